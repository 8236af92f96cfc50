"""A row for each tag and time."""

from collections.abc import Sequence
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.names import folded, unit_in_cell, without_unit
from pumpmon.sources.files.shapes import Reader, Shape, TableSpec
from pumpmon.sources.files.sorter import Stream

_MOST_NAMES = 5000


class Long(Shape):
    def __init__(self, table: TableSpec) -> None:
        self._tag, self._at = table.layout.tag or 0, table.layout.value or 0
        super().__init__(table, [self._at])
        self._by_tag: dict[Any, tuple[Stream, Reader] | None] = {}
        self._unit_columns = [at for word in ("unit", "units") for at in table.layout.columns_named(word)]
        self._units: dict[Any, Any] = {}  # by tag, as first written

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        tag = cells[self._tag]
        if tag not in self._by_tag:
            self._meet(tag, cells)
        if (target := self._by_tag[tag]) is None:
            self._report.skipped.add("of tags that no pump uses", number)
        else:
            for at in self._unit_columns:
                self._check_unit(tag, cells[at], number)
            self._add(target[0], (time_ms, self._index, number, self._value(target[1], cells, self._at, number)))

    def _check_unit(self, tag: Any, cell: Any, number: int) -> None:
        if cell == "" or (first := self._units.setdefault(tag, cell)) == cell:
            return
        if (was := unit_in_cell(first)) and (now := unit_in_cell(cell)) and was != now:
            raise InputError(
                f'{self._report.path}: line {number}: the unit of "{tag}" changes from {first} to {cell}; split the '
                "file there, and import each part with its own unit on the point"
            )

    def _meet(self, tag: Any, cells: Sequence[Any]) -> None:
        if len(self._by_tag) > _MOST_NAMES:
            self._by_tag.clear()
        else:
            self._report.names.add(str(tag).strip())
        name = next((name for name in (folded(tag), without_unit(tag)) if name in self._table.wanted), None)
        self._by_tag[tag] = (self._stream([name]), self._reader(name)) if name else None
        if name and name not in self._report.found:
            self._found(name, str(tag), [unit_in_cell(cells[at]) for at in self._unit_columns])
