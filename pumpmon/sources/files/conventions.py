"""What must hold for a whole file: day and month order, the decimal mark, and which way time runs.

Where the file does not show one of these, the user is asked. Nothing is guessed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC
from itertools import pairwise
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.dates import Day, Order, range_end, settle_order
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.numbers import decimal_marks
from pumpmon.sources.files.options import Options
from pumpmon.sources.files.source import Row, Source
from pumpmon.sources.files.timestamps import NoTime, TimeReader, number_of, stamp_of
from pumpmon.times import DAY_MS

__all__ = ["Options", "data_rows", "date_order", "decimal_mark", "time_reader_for"]


def data_rows(source: Source, layout: Layout) -> Iterator[Row]:
    rows = source.rows()
    for number, _ in rows:
        if number == layout.line:
            break
    return rows


def date_order(source: Source, layout: Layout, options: Options) -> Order | None:
    column = layout.times[0]
    first = stamp_of(layout.data[0][1][column]) if column < len(layout.data[0][1]) else None
    if options.order or (first and (first.day is None or first.day.order)):
        return options.order
    example: list[Any] = []

    def days() -> Iterator[Day]:
        last = None
        for number, cells in data_rows(source, layout):
            cell = cells[column] if column < len(cells) else ""
            if isinstance(cell, str) and (start := cell.strip().partition(" ")[0]) != last and not start.isdecimal():
                last, stamp = start, stamp_of(cell)
                if stamp and stamp.day:
                    if not example and stamp.day.first != stamp.day.second:
                        example.extend((number, cell.strip()))
                    yield stamp.day
                if (end := stamp_of(range_end(cell) or "")) and end.day:
                    yield end.day

    if order := settle_order(days()):
        return order
    raise InputError(
        f'{source.path}: line {example[0]}: "{example[1]}" could have the day or the month first, and no other '
        "date in the file tells; add --day-first or --month-first"
    )


def decimal_mark(source: Source, layout: Layout, columns: Sequence[int], options: Options) -> str:
    if options.decimal:
        return options.decimal
    doubtful: tuple[int, str] | None = None
    for number, cells in data_rows(source, layout):
        for cell in (cells[at] for at in columns if at < len(cells)):
            if len(marks := decimal_marks(cell)) == 1:
                return marks[0]
            if marks and source.point_decimal and "." in cell:
                return "."
            if marks and not doubtful:
                doubtful = number, cell.strip()
    if doubtful is None:
        return "."
    rest = (cell for _, cells in layout.data for at, cell in enumerate(cells) if at not in layout.times)
    if len(shown := {marks[0] for cell in rest if len(marks := decimal_marks(cell)) == 1}) == 1:
        return shown.pop()
    raise InputError(
        f'{source.path}: line {doubtful[0]}: "{doubtful[1]}" could be a decimal or thousands, and no other '
        "number in the file tells; add --decimal point or --decimal comma"
    )


def time_reader_for(source: Source, layout: Layout, order: Order | None, options: Options) -> TimeReader:
    if not layout.dated and options.day is None:
        raise InputError(
            f'{source.path}: "{layout.names[layout.times[0]]}" has times with no date; add --date YYYY-MM-DD'
        )
    plain, times = TimeReader(layout.times, order, UTC, options.day, False, layout.clock), []
    for number, cells in layout.data:
        try:
            times.append(plain.read(cells, number))
        except (NoTime, IndexError):
            continue
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not layout.dated:
        steps = [(step + DAY_MS // 2) % DAY_MS - DAY_MS // 2 for step in steps]
    descending = sum(step < 0 for step in steps) > sum(step > 0 for step in steps)
    counted_days = _counted_days(source, layout) if layout.clock in ("hour", "hour ending") else ()
    are_ends = layout.stamped == "end"
    return TimeReader(layout.times, order, options.zone, options.day, descending, layout.clock, counted_days, are_ends)


def _counted_days(source: Source, layout: Layout) -> set[Any]:
    """The dates whose hours are numbered straight through, to 23 or to 25, as some files do when the clock changes."""
    first, (day, hour) = int(layout.clock == "hour ending"), layout.times
    hours: dict[Any, set[float | None]] = defaultdict(set)
    for _, cells in data_rows(source, layout):
        if len(cells) > max(day, hour):
            hours[cells[day]].add(number_of(cells[hour]))
    whole = [set(range(first, first + count)) for count in (23, 25)]
    return {date for date, seen in hours.items() if seen in whole and stamp_of(date)}
