"""A reader for each shape of table: wide, long, and pumpmon's own export.

Each takes rows whose times have been read, turns their cells into numbers, and adds them to the sorter's streams.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pumpmon import units
from pumpmon.config.devices import Point
from pumpmon.errors import InputError
from pumpmon.measure.sample import Inputs
from pumpmon.record import names_of
from pumpmon.sources.files.conventions import Options, decimal_mark
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.names import column_key, folded, unit_in_cell, unit_in_name, without_unit
from pumpmon.sources.files.numbers import OtherDecimal, Unreadable, number_reader
from pumpmon.sources.files.quality import Quality
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import LENGTH, Sorter, Stream
from pumpmon.sources.files.source import Source

CellReader = Callable[[Any], float | None]

# A polled point's `invalid` codes are raw register values. Smaller ones than this could be true values in its column.
_LEAST_CODE = 999
# A column that is filled in no more than this share of the first rows is logged at a slower rate of its own.
_SPARSE_SHARE = 0.55
_LEAST_ROWS_FOR_SPARSE = 8
_MOST_NAMES = 5000  # the tags of a long table that are remembered, which bounds the memory
# An export gives a sample's inputs, then the figures that stand in for them where a pump is now given those directly.
_EXPORT_COLUMNS = (*names_of(Inputs), "flow_gpm", "head_ft", "input_kw")


@dataclass(frozen=True)
class TableSpec:
    """All that one pass over a table needs."""

    source: Source
    layout: Layout
    wanted: Mapping[str, Point]  # by folded column name
    pumps: Collection[str]  # the pumps whose rows may be taken from an export
    options: Options
    sorter: Sorter
    report: FileReport
    index: int  # the report's index among the import's reports, which each row carries as its file


class ShapeReader:
    """What the readers of every shape have in common."""

    def __init__(self, table: TableSpec, numeric: Sequence[int]) -> None:
        """`numeric` are the columns that hold its values."""
        self._table = table
        self._layout = table.layout
        self._report = table.report
        self._index = table.index
        self.quality = Quality(table.layout, table.options.good_quality)
        self.decimal = decimal_mark(table.source, table.layout, numeric, table.options) if numeric else "."
        self.length_ms = 0  # if the file states its periods' ends, the caller sets this before each `take`

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        """Add the row on line `number` to the sorter."""
        raise NotImplementedError

    def _stream(self, names: Sequence[str]) -> Stream:
        """Return the sorter's stream for the columns with these folded names."""
        points = [self._table.wanted[name] for name in names]
        stamped = self._layout.stamped or ("start" if any(point.per_row for point in points) else None)
        columns = tuple(map(column_key, points))
        if stamped == "start" and self._layout.ends:
            columns += (LENGTH,)
        stream = self._table.sorter.stream(columns, stamped, self._table.options.zone)
        stream.holds_runs = self._table.options.runs
        return stream

    def _add(self, stream: Stream, row: tuple[float | None, ...]) -> None:
        if not stream.states_lengths:
            stream.add(row)
        elif self.length_ms > 0:
            stream.add((*row, self.length_ms))
        else:
            self._report.skipped.add("with no end after their start", int(row[2] or 0))

    def _cell_reader(self, name: str) -> CellReader:
        point = self._table.wanted[name]
        read = number_reader(self.decimal, point.unit, converts=not _is_scaled(point))
        codes = {code for code in point.invalid if point.address is None or abs(code) >= _LEAST_CODE}
        if not codes:
            return read

        def read_unless_a_code(cell: Any) -> float | None:
            if (value := read(cell)) in codes:
                raise _NoValueCode
            return value

        return read_unless_a_code

    def _note_found(self, name: str, written: str, units_given: Sequence[units.Unit | None]) -> None:
        """Note that the file has a wanted column, headed `written`, and warn if its unit is not the point's."""
        point = self._table.wanted[name]
        self._report.found.add(name)
        if self._table.source.holds_amounts and not point.per_row:
            advice = "give its point per_row = true, and use it as the pump's energy"
            raise InputError(f'{self._report.path}: "{written}" holds the amount used in each interval; {advice}')
        given = next(filter(None, [*units_given, unit_in_name(written, point.unit.kind)]), None)
        if given and given != point.unit and not _is_scaled(point) and (given.kind, point.unit.kind) != ("ratio",) * 2:
            self._report.warnings.append(
                f'the file has "{written}" in {given.name}, but its point is in {point.unit.name or "no unit"}; '
                "the point's unit is used"
            )

    def _value(self, read: CellReader, cells: Sequence[Any], at: int, number: int) -> float | None:
        """Return the number in column `at`, or None if it has none, or its quality is bad."""
        report, names = self._report, self._layout.names
        if (column := self.quality.columns.get(at)) is not None and not self.quality.is_good(column, cells[column]):
            report.emptied.add(f"with {names[column]} {str(cells[column]).strip()[:30]}", number)
            return None
        try:
            return read(cells[at])
        except OtherDecimal:
            raise InputError(
                f'{report.path}: line {number}: "{cells[at]}" does not use the decimal mark "{self.decimal}" '
                "of the other numbers"
            ) from None
        except Unreadable:
            report.emptied.add(f'in "{names[at]}" that are not numbers', number)
        except _NoValueCode:
            report.emptied.add(f'in "{names[at]}" that are `invalid` codes', number)
        return None


class _NoValueCode(ValueError):
    """A cell holds one of its point's `invalid` codes."""


def _is_scaled(point: Point) -> bool:
    return point.address is None and bool(point.gain != 1 or point.offset)


class WideReader(ShapeReader):
    """Reads a table that has a column for each tag."""

    def __init__(self, table: TableSpec) -> None:
        table.report.names.update(filter(None, table.layout.names))
        columns = {name: at for name in table.wanted if (at := _column_of(table, name)) is not None}
        super().__init__(table, list(columns.values()))
        for name, at in columns.items():
            self._note_its_unit(name, at)
        rows = [cells for _, cells in table.layout.data]
        dense = {}
        # Each group is a stream, its columns, and whether blank cells are skipped. A sparse column has a stream of its
        # own, which is joined by time later. The dense columns share one.
        self._groups: list[tuple[Stream, list[tuple[int, CellReader]], bool]] = []
        for name, at in columns.items():
            is_filled = [at < len(cells) and cells[at] != "" for cells in rows]
            if table.options.on_change or (_is_sparse(is_filled) and not table.options.runs):
                self._groups.append((self._stream([name]), [(at, self._cell_reader(name))], True))
            else:
                dense[name] = at, self._cell_reader(name)
        if dense:
            self._groups.append((self._stream(list(dense)), list(dense.values()), False))

    def _note_its_unit(self, name: str, at: int) -> None:
        """Note a column as found, with any unit that is written under its heading or in a unit column beside it."""
        layout = self._layout
        units_given = [unit_in_cell(cells[at]) for cells in layout.below if at < len(cells)]
        first = layout.data[0][1]
        if at + 1 < min(len(layout.names), len(first)) and folded(layout.names[at + 1]) in ("unit", "units"):
            units_given.append(unit_in_cell(first[at + 1]))
        self._note_found(name, layout.names[at], units_given)

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        for stream, columns, sparse in self._groups:
            if not sparse or cells[columns[0][0]] != "":
                row: list[float | None] = [time_ms, self._index, number]
                for at, read in columns:
                    row.append(self._value(read, cells, at, number))
                self._add(stream, tuple(row))


def _is_sparse(is_filled: Sequence[bool]) -> bool:
    """Say whether a column is logged at a slower rate than its rows. One long stretch of blanks is only an outage."""
    filled = sum(is_filled)
    before_a_blank = sum(one and not following for one, following in pairwise(is_filled))
    is_mostly_blank = len(is_filled) >= _LEAST_ROWS_FOR_SPARSE and 1 < filled <= _SPARSE_SHARE * len(is_filled)
    return is_mostly_blank and before_a_blank >= filled / 4


def _column_of(table: TableSpec, name: str) -> int | None:
    """Return the column with a wanted name. If several have it and "Flow #2" is also wanted, "Flow" is the first."""
    found = table.layout.columns_named(name)
    column = table.wanted[name].column
    if len(found) > 1 and not any(other.startswith(f"{name}#") for other in table.wanted):
        advice = f'write "{column} #1" or "{column} #2"'
        raise InputError(f'{table.report.path}: {len(found)} columns are named "{column}"; {advice}')
    return found[0] if found else None


class LongReader(ShapeReader):
    """Reads a table that has a row for each tag and time. Each tag gets a stream of its own."""

    def __init__(self, table: TableSpec) -> None:
        self._tag_column, self._value_column = table.layout.tag or 0, table.layout.value or 0
        super().__init__(table, [self._value_column])
        self._by_tag: dict[Any, tuple[Stream, CellReader] | None] = {}  # None for a tag that is not wanted
        self._unit_columns = [at for word in ("unit", "units") for at in table.layout.columns_named(word)]
        self._units: dict[Any, Any] = {}  # by tag, as first written

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        tag = cells[self._tag_column]
        if tag not in self._by_tag:
            self._add_tag(tag, cells)
        if (target := self._by_tag[tag]) is None:
            self._report.skipped.add("of tags that no pump uses", number)
        else:
            for at in self._unit_columns:
                self._check_unit(tag, cells[at], number)
            stream, read = target
            self._add(stream, (time_ms, self._index, number, self._value(read, cells, self._value_column, number)))

    def _check_unit(self, tag: Any, cell: Any, number: int) -> None:
        if cell == "" or (first := self._units.setdefault(tag, cell)) == cell:
            return
        if (was := unit_in_cell(first)) and (now := unit_in_cell(cell)) and was != now:
            raise InputError(
                f'{self._report.path}: line {number}: the unit of "{tag}" changes from {first} to {cell}; split the '
                "file there, and import each part with its own unit on the point"
            )

    def _add_tag(self, tag: Any, cells: Sequence[Any]) -> None:
        """Look up a tag that has not been seen before."""
        if len(self._by_tag) > _MOST_NAMES:
            self._by_tag.clear()
        else:
            self._report.names.add(str(tag).strip())
        name = next((name for name in (folded(tag), without_unit(tag)) if name in self._table.wanted), None)
        self._by_tag[tag] = (self._stream([name]), self._cell_reader(name)) if name else None
        if name and name not in self._report.found:
            self._note_found(name, str(tag), [unit_in_cell(cells[at]) for at in self._unit_columns])


class ExportReader(ShapeReader):
    """Reads what `pumpmon export` wrote, in either system of units. Each pump gets a stream of its own."""

    def __init__(self, table: TableSpec) -> None:
        self._columns = [_column_and_factor(table.layout, name) for name in _EXPORT_COLUMNS]
        super().__init__(table, [at for at, _ in filter(None, self._columns)])
        self._read = number_reader(self.decimal, None)

    def take(self, time_ms: int, number: int, cells: Sequence[Any]) -> None:
        pumps = self._table.pumps
        written = str(cells[self._layout.tag or 0])
        # An export puts an apostrophe before a name that a spreadsheet would take for a formula.
        pump = written if written in pumps else written.removeprefix("'")
        if pump not in pumps:
            self._report.skipped.add("of pumps that are not configured", number)
            return
        self._report.found.add(pump)
        values: list[float | None] = []
        for column in self._columns:
            if column is None:
                values.append(None)
                continue
            at, factor = column
            value = self._value(self._read, cells, at, number)
            values.append(None if value is None else value / factor)
        self._table.sorter.export(pump, _EXPORT_COLUMNS).add((time_ms, self._index, number, *values))


def _column_and_factor(layout: Layout, name: str) -> tuple[int, float] | None:
    """Return the column of a US field or of its metric form, and what to divide by to get US units."""
    for shown, factor in ((name, 1.0), units.field(name, "metric")):
        if found := layout.columns_named(shown):
            return found[0], factor
    return None
