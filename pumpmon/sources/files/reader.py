"""Reads one file into the sorter, and notes what it understood and what it passed over."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.encoding import unicode_encoding
from pumpmon.errors import InputError
from pumpmon.sources.files.conventions import (
    Options,
    data_rows,
    date_order,
    time_reader_for,
    wall_clock_reader,
    zone_of,
)
from pumpmon.sources.files.formats.date_parts import DateParts
from pumpmon.sources.files.formats.day_rows import DayRows
from pumpmon.sources.files.formats.green_button import GreenButton
from pumpmon.sources.files.formats.influx import Influx
from pumpmon.sources.files.formats.nem12 import Nem12
from pumpmon.sources.files.formats.tables import split_by_heading
from pumpmon.sources.files.layout import TableShape, find_layout, split_by_time_column
from pumpmon.sources.files.names import as_text, folded
from pumpmon.sources.files.periods import PeriodEnds, day_after
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.shapes import ExportReader, LongReader, ShapeReader, TableSpec, WideReader
from pumpmon.sources.files.sorter import Sorter
from pumpmon.sources.files.source import Sheet, Source, Text
from pumpmon.sources.files.timestamps import NoSuchDate, NoTime
from pumpmon.sources.files.unpacking import UnpackedFile

_SHAPE_READERS: dict[TableShape, Callable[[TableSpec], ShapeReader]] = {
    TableShape.WIDE: WideReader,
    TableShape.LONG: LongReader,
    TableShape.EXPORT: ExportReader,
}
_MOST_EXAMPLES = 20  # the other values that an error lists, when no row fits a device's `where`
_PROGRESS_EVERY_ROWS = 4096
_HEAD_BYTES, _HEAD_ROWS = 1_000_000, 50  # how much of a file is looked at to tell its format


def read_file(
    member: UnpackedFile,
    points: Collection[Point],
    pumps: Collection[str],
    options: Options,
    sorter: Sorter,
    first_index: int,
    progress: Callable[[float], None],
) -> Iterator[FileReport]:
    """Read a file into the sorter, and yield a report for each pass over it.

    There is a pass for each `where` among the `points`, for each heading if the file's tables differ, and for each time
    column if columns have times of their own. `pumps` names those whose rows may be taken from an export. `first_index`
    is the first report's index among all the import's reports.
    """
    every = {folded(point.column): point for point in points}
    sought = {_unnumbered(name) for name in every} | every.keys()
    opened = open_source(member, sought, options.encoding)
    sources = split_by_heading(opened, sought) if isinstance(opened, Text | Sheet) else [opened]
    layouts = [(source, find_layout(source, every, options)) for source in sources]
    index = first_index
    for (source, whole), where in product(layouts, dict.fromkeys(point.where for point in points) or [()]):
        wanted = {folded(point.column): point for point in points if point.where == where}
        for layout, names in split_by_time_column(whole, wanted):
            own = {name: wanted[name] for name in names}
            table = TableSpec(
                source=source,
                layout=layout,
                wanted=own,
                pumps=pumps,
                options=options,
                sorter=sorter,
                report=FileReport(source.path),
                index=index,
            )
            if where and layout.shape is TableShape.WIDE and not any(map(layout.columns_named, own)):
                yield replace(table.report, names=set(layout.names))  # the device's columns are in another file
            else:
                yield FileReader(table, dict(where)).read(progress)
            index += 1


def _unnumbered(name: str) -> str:
    """Return "flow" for "flow#2"."""
    return name.partition("#")[0] or name


def open_source(member: UnpackedFile, wanted: Collection[str], encoding: str | None) -> Source:
    """Return the source for a file, chosen by what the file holds and not by its name.

    `wanted` has the folded names being looked for, which settle the code page, the delimiter and the sheet.
    """
    with member.file.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{member.name}: is empty")
    start = head[:2000].decode(unicode_encoding(head) or "latin-1", "replace").lstrip("\ufeff \r\n")
    if start.startswith(("<?xml", "<feed")) or (start.startswith("<") and ":feed" in start):
        return GreenButton(member.name, member.file)
    is_a_workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))  # xlsx and ods, and xls
    table = (
        Sheet(member.name, member.file, wanted)
        if is_a_workbook
        else Text(member.name, member.file, head, wanted, encoding)
    )
    rows = list(islice(table.rows(), _HEAD_ROWS))
    if Nem12.fits(rows):
        return Nem12(table, wanted)
    for reshaped in (Influx, DateParts):
        if reshaped.fits(rows):
            return reshaped(table)
    return DayRows(table, wanted) if DayRows.fits(rows) else table


class FileReader:
    """Makes one pass over a table: reads each row's time, and hands the row to the reader for the table's shape."""

    def __init__(self, table: TableSpec, where: Mapping[str, str]) -> None:
        source, layout, options = table.source, table.layout, table.options
        self._source, self._layout, self._options = source, layout, options
        self.report = table.report
        self._order = date_order(source, layout, options)
        self._time_reader = time_reader_for(source, layout, self._order, options)
        self._shape = _SHAPE_READERS[layout.shape](table)
        if options.runs and not (layout.ends and layout.stamped == "start"):
            headings = '"Start" and "Stop", or "Start" and "Runtime (min)"'
            raise InputError(f"{source.path}: --runs needs each row's start and stop, under such as {headings}")
        has_rates = any(point.unit.kind in ("flow", "power", "current") for point in table.wanted.values())
        if layout.duration and has_rates and not options.runs:
            self.report.warnings.append(
                f'"{layout.names[layout.duration.column]}" is not used, and each rate is held until the next row; '
                "if the rates are for the running time alone, add --runs"
            )
        self._ends: PeriodEnds | None = None
        if layout.ends:
            self._ends = PeriodEnds(layout, wall_clock_reader(layout, self._order, options), options.zone)
        self._where: dict[int, str] = {}  # the value that a wanted row has in each of these columns
        if layout.shape is not TableShape.EXPORT:
            self._where = {layout.chosen_column(name, "where", source.path): value for name, value in where.items()}
        self._unwanted_values: set[str] = set()  # what the other rows held there

    def _is_wanted(self, cells: Sequence[Any]) -> bool:
        for at, value in self._where.items():
            written = as_text(cells[at]) if at < len(cells) else ""
            if written != value and folded(written) != folded(value):
                if len(self._unwanted_values) < _MOST_EXAMPLES:
                    self._unwanted_values.add(written)
                return False
        return True

    def read(self, progress: Callable[[float], None]) -> FileReport:
        """Give the sorter its rows."""
        report, layout, time_reader = self.report, self._layout, self._time_reader
        width = len(layout.names)
        tag = layout.tag
        first_ms, last_ms = 2**62, 0
        for number, cells in data_rows(self._source, layout):
            is_blank = not any(cells) and 0.0 not in cells
            if is_blank or (self._where and not self._is_wanted(cells)):
                continue
            report.rows += 1
            if report.rows % _PROGRESS_EVERY_ROWS == 0:
                progress(self._source.progress)
            cut_short = False
            if len(cells) < width:
                cut_short = self._source.ends_mid_line
                cells += [""] * (width - len(cells))
            try:
                time_ms = time_reader.read(cells, None if tag is None else cells[tag])
            except NoSuchDate as error:
                raise InputError(
                    f'{report.path}: line {number}: "{error}" is no date with the {self._order} first'
                ) from None
            except NoTime as error:
                self._check_header(number, cells)
                report.skipped.add(f"with {error}", number)
                continue
            if len(cells) > width and any(str(cell).strip() for cell in cells[width:]):
                report.skipped.add("with more cells than the header", number)
            elif cut_short and len(layout.data[0][1]) >= width:
                report.skipped.add("cut short", number)
            else:
                if layout.ends_with_its_day:
                    time_ms = day_after(time_ms, self._options.zone)
                elif self._ends:
                    self._shape.length_ms = self._ends.length_ms(time_ms, cells)
                self._shape.take(time_ms, number, cells)
                if time_ms < first_ms:
                    first_ms = time_ms
                if time_ms > last_ms:
                    last_ms = time_ms
        if not report.rows and self._where:
            wanted = ", ".join(f'"{value}"' for value in self._where.values())
            seen = ", ".join(f'"{value}"' for value in sorted(self._unwanted_values))
            raise InputError(f"{report.path}: where: no row has {wanted}; its rows have {seen}")
        if not last_ms:
            raise InputError(f"{report.path}: none of its rows can be used: {'; '.join(report.skipped.described())}")
        report.first_ms, report.last_ms = first_ms, last_ms
        report.origins = self._source.origins
        self._describe()
        return report

    def _check_header(self, number: int, cells: Sequence[Any]) -> None:
        """Refuse a row that repeats the header with its columns in another order, as exports pasted together may."""
        names = [folded(name) for name in self._layout.names]
        repeated = [(at, name) for at, name in enumerate(map(folded, cells)) if name and name in names]
        if len(repeated) > 1 and any(at >= len(names) or names[at] != name for at, name in repeated):
            raise InputError(f"{self.report.path}: line {number}: the columns change order here; split the file in two")

    def _describe(self) -> None:
        """Add to the report how the table was understood."""
        layout, report = self._layout, self.report
        times = " and ".join(f'"{layout.names[at]}"' for at in layout.times)
        zone = "with their own offsets" if self._time_reader.zoned else f"in {zone_of(layout, self._options)}"
        order = f", {self._order} first" if self._order and layout.dated else ""
        mark = "point" if self._shape.decimal == "." else "comma"
        header = f"the header on line {layout.line}" if layout.line else "no header"
        report.understood += [
            f"{self._source.description}, decimal {mark}; {layout.shape}, with {header}",
            f"times from {times}{order}, {zone}",
        ]
        if layout.value is not None:
            report.understood.append(f'values from "{layout.names[layout.value]}"; --value-column chooses another')
        if layout.stamped == "start" and layout.ends and layout.ends != layout.times and not self._source.stamped:
            between = "the pump is stopped" if self._options.runs else "nothing is known; if it is stopped, add --runs"
            report.understood.append(f'each row ends by "{layout.names[layout.ends[-1]]}"; between rows, {between}')
        elif layout.stamped:
            end = "end" if layout.clock == "hour ending" else layout.stamped
            report.understood.append(f"each row is a period, stamped at its {end}; --stamped says otherwise")
        report.understood += [f'only rows with "{value}" in "{layout.names[at]}"' for at, value in self._where.items()]
        report.understood += self._source.remarks
        report.understood += self._shape.quality.described(report.path)
        for at in sorted({*layout.other_times} - {*layout.ends}):
            report.understood.append(f'"{layout.names[at]}" also holds times; --time-column chooses it')
