"""InfluxDB 2's annotated CSV: tables one after another, each with its own header and defaults."""

from collections.abc import Iterator, Sequence

from pumpmon.errors import InputError
from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.source import Row

_QUERY_COLUMNS = ("", "result", "table", "_start", "_stop")  # these describe the query, and are left out


def _is_header(cells: Sequence[object]) -> bool:
    return list(cells[1:3]) == ["result", "table"] and "_time" in cells


class Influx(Reshaped):
    name = "InfluxDB annotated CSV"

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        return any(_is_header(cells) for _, cells in head[:10])

    def rows(self) -> Iterator[Row]:
        kept: list[str] = []  # the first table's columns, by which the later ones are read
        names: list[str] = []
        defaults: list[str] = []
        for number, cells in self._inner_rows():
            if cells[1:3] == ["error", "reference"]:
                raise InputError(f"{self.path}: line {number}: the query failed here, so the file is not whole")
            if not any(cells):  # a blank row ends a table
                defaults = []
            elif str(cells[0]).startswith("#"):
                if cells[0] == "#default":
                    defaults = cells
            elif _is_header(cells):
                names = cells
                if not kept:
                    kept = [name for name in names if name not in _QUERY_COLUMNS]
                    yield number, list(kept)
            else:
                given = {name: cell for name, cell in zip(names, cells, strict=False) if cell != ""}
                row = dict(zip(names, defaults, strict=False)) | given
                yield number, [row.get(name, "") for name in kept]
