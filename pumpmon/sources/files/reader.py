"""Reads one file into the sorter, and notes what it understood and what it passed over."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.errors import InputError, nearest
from pumpmon.sources.files.conventions import Options, data_rows, date_order, time_reader_for
from pumpmon.sources.files.ends import Ends, day_after
from pumpmon.sources.files.layout import find_layout, parts_of
from pumpmon.sources.files.names import folded
from pumpmon.sources.files.opening import open_source
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.shapes import Shape, TableSpec
from pumpmon.sources.files.shapes.export import Export
from pumpmon.sources.files.shapes.long import Long
from pumpmon.sources.files.shapes.wide import Wide
from pumpmon.sources.files.sorter import Sorter
from pumpmon.sources.files.timestamps import NoSuchDate, NoTime, TimeReader
from pumpmon.sources.files.unpacking import UnpackedFile

_SHAPES: dict[str, Callable[[TableSpec], Shape]] = {
    "a column per tag": Wide,
    "a row per tag and time": Long,
    "a pumpmon export": Export,
}
_MOST_EXAMPLES = 20


def read_file(
    member: UnpackedFile,
    points: Collection[Point],
    pumps: Collection[str],
    options: Options,
    sorter: Sorter,
    first_index: int,
    progress: Callable[[float], None],
) -> Iterator[FileReport]:
    """Read a file once for each `where`, and for each of its parts where columns have times of their own.

    `points` are those that are wanted. `pumps` may be taken from an export.
    """
    every = {folded(point.column): point for point in points}
    source = open_source(member, {_unnumbered(name) for name in every} | every.keys(), options.encoding)
    whole, index = find_layout(source, every, options), first_index
    for where in dict.fromkeys(point.where for point in points) or [()]:
        wanted = {folded(point.column): point for point in points if point.where == where}
        for layout, names in parts_of(whole, wanted):
            own = {name: wanted[name] for name in names}
            table = TableSpec(source, layout, own, pumps, options, sorter, FileReport(source.path), index)
            if where and layout.shape == "a column per tag" and not any(map(layout.columns_named, own)):
                yield replace(table.report, names=set(layout.names))  # the device's columns are in another file
            else:
                yield FileReader(table, dict(where)).read(progress)
            index += 1


def _unnumbered(name: str) -> str:
    return name.partition("#")[0] or name


class FileReader:
    def __init__(self, table: TableSpec, where: Mapping[str, str]) -> None:
        self.report, self._source, self._layout, self._options = table.report, table.source, table.layout, table.options
        self._order = date_order(table.source, table.layout, table.options)
        self._time_reader = time_reader_for(table.source, table.layout, self._order, table.options)
        self._shape = _SHAPES[table.layout.shape](table)
        by_the_wall = TimeReader(table.layout.times, self._order, UTC, table.options.day, False, table.layout.clock)
        self._ends = Ends(table.layout, by_the_wall, table.options.zone) if table.layout.ends else None
        is_an_export = table.layout.shape == "a pumpmon export"
        self._where = {} if is_an_export else {self._column_for(name): value for name, value in where.items()}
        self._others: set[str] = set()  # what the rows that were not wanted held instead

    def _column_for(self, name: str) -> int:
        if found := self._layout.columns_named(folded(name)):
            return found[0]
        close = ", ".join(f'"{each}"' for each in nearest(name, filter(None, self._layout.names), 3, 0))
        raise InputError(f'{self.report.path}: where: there is no column "{name}"; the nearest are {close}')

    def _is_wanted(self, cells: Sequence[Any]) -> bool:
        for at, value in self._where.items():
            cell = cells[at] if at < len(cells) else ""
            written = f"{cell:.15g}" if isinstance(cell, float) else cell
            if written != value and folded(written) != folded(value):
                if len(self._others) < _MOST_EXAMPLES:
                    self._others.add(written.strip())
                return False
        return True

    def read(self, progress: Callable[[float], None]) -> FileReport:
        """Give the sorter its rows."""
        report, layout, time_reader = self.report, self._layout, self._time_reader
        width, tag = len(layout.names), layout.tag
        first_ms, last_ms = 2**62, 0
        for number, cells in data_rows(self._source, layout):
            if (not any(cells) and 0.0 not in cells) or (self._where and not self._is_wanted(cells)):
                continue
            report.rows += 1
            if not report.rows % 4096:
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
            wanted, seen = (
                ", ".join(f'"{each}"' for each in some) for some in (self._where.values(), sorted(self._others))
            )
            raise InputError(f"{report.path}: where: no row has {wanted}; its rows have {seen}")
        if not last_ms:
            raise InputError(f"{report.path}: none of its rows can be used: {'; '.join(report.skipped.described())}")
        report.first_ms, report.last_ms = first_ms, last_ms
        self._describe()
        return report

    def _check_header(self, number: int, cells: Sequence[Any]) -> None:
        """Exports that were pasted together repeat the header, and it had better be the same one."""
        names, again = [folded(name) for name in self._layout.names], [folded(cell) for cell in cells]
        if sum(name in names for name in again if name) > 1 and any(
            name and name in names and (at >= len(names) or names[at] != name) for at, name in enumerate(again)
        ):
            raise InputError(f"{self.report.path}: line {number}: the columns change order here; split the file in two")

    def _describe(self) -> None:
        layout, report = self._layout, self.report
        times = " and ".join(f'"{layout.names[at]}"' for at in layout.times)
        zone = "with their own offsets" if self._time_reader.zoned else f"in {self._options.zone}"
        order = f", {self._order} first" if self._order and layout.dated else ""
        mark = "point" if self._shape.decimal == "." else "comma"
        report.understood += [
            f"{self._source.description}, decimal {mark}; {layout.shape}, with the header on line {layout.line}",
            f"times from {times}{order}, {zone}",
        ]
        if layout.value is not None:
            report.understood.append(f'values from "{layout.names[layout.value]}"; --value-column chooses another')
        if layout.stamped:
            end = "end" if layout.clock == "hour ending" else layout.stamped
            report.understood.append(f"each row is a period, stamped at its {end}; --stamped says otherwise")
        report.understood += [f'only rows with "{value}" in "{layout.names[at]}"' for at, value in self._where.items()]
        report.understood += self._shape.quality.described(report.path)
        for at in layout.other_times:
            report.understood.append(f'"{layout.names[at]}" also holds times; --time-column chooses it')
