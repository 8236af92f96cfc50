"""InfluxDB 2's annotated CSV: tables one after another, each with its own header and defaults."""

from collections.abc import Iterator, Sequence

from pumpmon.errors import InputError
from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.source import Row

_OF_THE_QUERY = ("", "result", "table", "_start", "_stop")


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
            if str(cells[0]).startswith("#") or not any(cells):
                defaults = cells if cells[0] == "#default" else defaults if any(cells) else []
            elif _is_header(cells):
                names = cells
                if not kept:
                    kept = [name for name in names if name not in _OF_THE_QUERY]
                    yield number, list(kept)
            else:
                given = {name: cell for name, cell in zip(names, cells, strict=False) if cell != ""}
                row = dict(zip(names, defaults, strict=False)) | given
                yield number, [row.get(name, "") for name in kept]
