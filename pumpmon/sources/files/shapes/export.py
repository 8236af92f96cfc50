"""What `pumpmon export` wrote, in either system of units."""

from collections.abc import Sequence
from typing import Any

from pumpmon import units
from pumpmon.measure.sample import Inputs
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.numbers import number_reader
from pumpmon.sources.files.shapes import Shape, TableSpec

# Its inputs, then the figures that stand in where a pump is now given them directly.
_COLUMNS = (*Inputs._fields, "flow_gpm", "head_ft", "input_kw")


class Export(Shape):
    def __init__(self, table: TableSpec) -> None:
        self._places = [_place_and_factor(table.layout, name) for name in _COLUMNS]
        super().__init__(table, [place[0] for place in self._places if place])
        self._read = number_reader(self.decimal, None)

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        written, pumps = str(cells[self._layout.tag or 0]), self._table.pumps
        pump = written if written in pumps else written.removeprefix("'")
        if pump not in pumps:
            self._report.skipped.add("of pumps that are not configured", number)
            return
        self._report.found.add(pump)
        values = []
        for place in self._places:
            value = place and self._value(self._read, cells, place[0], number)
            values.append(value / place[1] if place and value is not None else None)
        self._table.sorter.export(pump, _COLUMNS).add((time_ms, self._index, number, *values))


def _place_and_factor(layout: Layout, name: str) -> tuple[int, float] | None:
    for shown, factor in ((name, 1.0), units.field(name, "metric")):
        if found := layout.columns_named(shown):
            return found[0], factor
    return None
