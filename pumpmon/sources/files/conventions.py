"""What must hold for a whole file: day and month order, the decimal mark, and which way time runs.

Where the file does not show one of these, the user is asked. Nothing is guessed.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo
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

__all__ = ["Options", "data_rows", "date_order", "decimal_mark", "time_reader_for", "wall_clock_reader", "zone_of"]

_UTC_HEADING = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+−]\s*(?!0+:?0*\b)\d)", re.I)


def data_rows(source: Source, layout: Layout) -> Iterator[Row]:
    """Return the source's rows from the one after the header."""
    rows = source.rows()
    for number, _ in rows if layout.line else ():
        if number == layout.line:
            break
    return rows


def date_order(source: Source, layout: Layout, options: Options) -> Order | None:
    """Return whether the day, month or year comes first in the file's dates, or None if that cannot matter."""
    column, first_cells = layout.times[0], layout.data[0][1]
    first = stamp_of(first_cells[column]) if column < len(first_cells) else None
    if options.order or (first and (first.day is None or first.day.order)):
        return options.order
    example: list[Any] = []  # the line and text of the first date that could be read both ways

    def days() -> Iterator[Day]:
        last_word = None
        for number, cells in data_rows(source, layout):
            cell = cells[column] if column < len(cells) else ""
            if not isinstance(cell, str):
                continue
            # The first word is the date, which need be parsed only when it changes.
            first_word = cell.strip().partition(" ")[0]
            if first_word == last_word or first_word.isdecimal():
                continue
            last_word = first_word
            for stamp in (stamp_of(cell), stamp_of(range_end(cell) or "")):
                if stamp and stamp.day:
                    if not example and stamp.day.first != stamp.day.second:
                        example.extend((number, cell.strip()))
                    yield stamp.day

    if order := settle_order(days()):
        return order
    raise InputError(
        f'{source.path}: line {example[0]}: "{example[1]}" could have the day or the month first, and no other '
        "date in the file tells; add --day-first or --month-first"
    )


def decimal_mark(source: Source, layout: Layout, columns: Sequence[int], options: Options) -> str:
    """Return "." or ",", from the first number in `columns` that can be read only one way.

    If every such number is like 1,234, the first rows of the other columns are tried.
    """
    if options.decimal:
        return options.decimal
    ambiguous: tuple[int, str] | None = None
    for number, cells in data_rows(source, layout):
        for cell in (cells[at] for at in columns if at < len(cells)):
            if len(marks := decimal_marks(cell)) == 1:
                return marks[0]
            if marks and source.point_decimal and "." in cell:
                return "."
            if marks and not ambiguous:
                ambiguous = number, cell.strip()
    if ambiguous is None:
        return "."
    other_cells = (cell for _, cells in layout.data for at, cell in enumerate(cells) if at not in layout.times)
    if len(shown := {marks[0] for cell in other_cells if len(marks := decimal_marks(cell)) == 1}) == 1:
        return shown.pop()
    raise InputError(
        f'{source.path}: line {ambiguous[0]}: "{ambiguous[1]}" could be a decimal or thousands, and no other '
        "number in the file tells; add --decimal point or --decimal comma"
    )


def time_reader_for(source: Source, layout: Layout, order: Order | None, options: Options) -> TimeReader:
    """Return the reader that turns this table's times into UTC."""
    if not layout.dated and options.day is None:
        raise InputError(
            f'{source.path}: "{layout.names[layout.times[0]]}" has times with no date; add --date YYYY-MM-DD'
        )
    descending = _is_newest_first(layout, wall_clock_reader(layout, order, options))
    return TimeReader(
        layout.times,
        order=order,
        zone=zone_of(layout, options),
        day=options.day,
        clock=layout.clock,
        descending=descending,
        counted_days=_counted_days(source, layout) if layout.clock in ("hour", "hour ending") else (),
        are_ends=layout.stamped == "end",
    )


def zone_of(layout: Layout, options: Options) -> tzinfo:
    """Return the zone of the times that give no offset. A heading may say that they are in UTC."""
    says_utc = any(_UTC_HEADING.search(layout.names[at]) for at in layout.times)
    return UTC if says_utc and not options.zone_was_chosen else options.zone


def wall_clock_reader(layout: Layout, order: Order | None, options: Options) -> TimeReader:
    """Return a reader that takes local times as they are written, with no daylight saving."""
    return TimeReader(layout.times, order=order, zone=UTC, day=options.day, clock=layout.clock)


def _is_newest_first(layout: Layout, reader: TimeReader) -> bool:
    """Return whether time steps backward more often than forward in the first rows."""
    times = []
    for number, cells in layout.data:
        try:
            times.append(reader.read(cells, series=number))  # a series of its own, so that no row affects the next
        except (NoTime, IndexError):
            continue
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not layout.dated:  # a step over midnight is taken the shorter way round the clock
        steps = [(step + DAY_MS // 2) % DAY_MS - DAY_MS // 2 for step in steps]
    return sum(step < 0 for step in steps) > sum(step > 0 for step in steps)


def _counted_days(source: Source, layout: Layout) -> set[Any]:
    """Return the dates with 23 or 25 hours numbered straight through, as some files have when the clock changes."""
    first = 1 if layout.clock == "hour ending" else 0
    day, hour = layout.times
    hours: dict[Any, set[float | None]] = defaultdict(set)
    for _, cells in data_rows(source, layout):
        if len(cells) > max(day, hour):
            hours[cells[day]].add(number_of(cells[hour]))
    whole = [set(range(first, first + count)) for count in (23, 25)]
    return {date for date, seen in hours.items() if seen in whole and stamp_of(date)}
