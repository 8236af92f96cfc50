"""A column for each tag."""

from collections.abc import Sequence
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.names import folded, unit_in_cell
from pumpmon.sources.files.shapes import Reader, Shape, TableSpec
from pumpmon.sources.files.sorter import Stream

_ENOUGH_ROWS, _SPARSE = 8, 0.55


class Wide(Shape):
    def __init__(self, table: TableSpec) -> None:
        table.report.names.update(filter(None, table.layout.names))
        columns = {name: at for name in table.wanted if (at := _column_of(table, name)) is not None}
        super().__init__(table, list(columns.values()))
        for name, at in columns.items():
            self._note_its_unit(name, at)
        # A column that is mostly blank is logged at a slower rate of its own, and is joined by time.
        rows, dense = [cells for _, cells in table.layout.data], {}
        self._groups: list[tuple[Stream, list[tuple[int, Reader]], bool]] = []
        for name, at in columns.items():
            filled = sum(at < len(cells) and cells[at] != "" for cells in rows)
            is_sparse = len(rows) >= _ENOUGH_ROWS and 1 < filled <= _SPARSE * len(rows)
            if is_sparse or table.options.on_change:
                self._groups.append((self._stream([name]), [(at, self._reader(name))], True))
            else:
                dense[name] = at, self._reader(name)
        if dense:
            self._groups.append((self._stream(list(dense)), list(dense.values()), False))

    def _note_its_unit(self, name: str, at: int) -> None:
        layout = self._layout
        units_given, first = [unit_in_cell(cells[at]) for cells in layout.below if at < len(cells)], layout.data[0][1]
        if at + 1 < min(len(layout.names), len(first)) and folded(layout.names[at + 1]) in ("unit", "units"):
            units_given.append(unit_in_cell(first[at + 1]))
        self._found(name, layout.names[at], units_given)

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        for stream, columns, sparse in self._groups:
            if not sparse or cells[columns[0][0]] != "":
                row: list[float | None] = [time_ms, self._index, number]
                for at, read in columns:
                    row.append(self._value(read, cells, at, number))
                self._add(stream, tuple(row))


def _column_of(table: TableSpec, name: str) -> int | None:
    """Beside "Flow #2", a plain "Flow" is the first."""
    found, column = table.layout.columns_named(name), table.wanted[name].column
    if len(found) > 1 and not any(other.startswith(f"{name}#") for other in table.wanted):
        advice = f'write "{column} #1" or "{column} #2"'
        raise InputError(f'{table.report.path}: {len(found)} columns are named "{column}"; {advice}')
    return found[0] if found else None
