"""Rows that stand for a period: stamped at its start or its end, with means or with the amounts used in it.

`PeriodEnds` finds a period's length while a file is read. `as_periods` works on the rows once they are sorted.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta, tzinfo
from itertools import chain, pairwise
from typing import Any

from pumpmon.sources.files.dates import is_a_month, range_end
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.sorter import FIRST_VALUE, SortedRow, Stream, with_spacing
from pumpmon.sources.files.timestamps import NoTime, TimeReader, stamp_of
from pumpmon.times import DAY_MS, HOUR_MS, local, to_ms

_MISSED_ROW_SPACINGS = 1.5  # rows that are more spacings apart than this have one missing between them
_MONTH_MS = 30.44 * DAY_MS
_LAST_MINUTE_MS = 60_000

BETWEEN_RUNS = "between runs"  # In a log of runs, this stands for each value from a stop until the next start.

_RowPeriod = tuple[SortedRow, int, int]  # a row, with its start and its end


def day_after(time_ms: int, zone: tzinfo) -> int:
    """Return the same local time on the next day."""
    return to_ms(local(time_ms, zone) + timedelta(1))


class PeriodEnds:
    """Reads where a row's period ends, if the file says: in a column of its own, as "A to B", or by naming a month."""

    def __init__(self, layout: Layout, reader: TimeReader, zone: tzinfo) -> None:
        """`reader` must go by the wall clock, so that daylight saving does not come between a row's two times."""
        self._layout, self._reader, self._zone = layout, reader, zone

    def length_ms(self, start_ms: int, cells: Sequence[Any]) -> int:
        """Return the length of a row's period, or 0 if its end cannot be read."""
        layout = self._layout
        if layout.duration:
            return layout.duration.ms_in(cells)
        start = local(start_ms, self._zone)
        if layout.ends == layout.times and is_a_month(str(cells[layout.times[0]])):
            return to_ms(start.replace(year=start.year + start.month // 12, month=start.month % 12 + 1)) - start_ms
        # The end is copied into the time columns, where the reader looks.
        end_cells = list(cells)
        for time_column, end_column in zip(layout.times, layout.ends, strict=True):
            end_cells[time_column] = range_end(str(cells[end_column])) or cells[end_column]
        end = stamp_of(end_cells[layout.times[-1]])
        if end and end.day is None and len(layout.times) == 1:  # "2025-06-01 06:00 to 06:15"
            length_ms = (end.time_ms or 0) - 1000 * (3600 * start.hour + 60 * start.minute + start.second)
        else:
            try:
                length_ms = self._reader.read(end_cells) - self._reader.read(cells)
            except NoTime:
                return 0
        if end and end.day is None:
            # An end with no date may be past midnight. One that equals its start is a whole day if it is written
            # 24:00, and an hour if the clock goes back in between.
            hour_repeats = local(start_ms + HOUR_MS, self._zone).hour == start.hour
            return length_ms % DAY_MS or (DAY_MS if end.time_ms == DAY_MS else HOUR_MS * hour_repeats)
        if end and end.time_ms is None:  # a date with no time is the period's last day
            length_ms += DAY_MS
        if length_ms < DAY_MS or self._reader.zoned:
            return length_ms
        # Days are added on the local calendar, as the clock may change within them.
        return to_ms(start + timedelta(milliseconds=length_ms)) - start_ms


def as_periods(stream: Stream, amounts: Mapping[int, int], totals: Collection[int]) -> Iterator[SortedRow]:
    """Yield each row at its period's start, and an empty row wherever a period ends with none to follow it.

    `amounts` has the index of each amount, which becomes a rate, with the milliseconds in that rate's unit of time.
    `totals` has the index of each running total. A total was read at the stamp, so if that is the period's end it moves
    to the next row.
    """
    before: SortedRow | None = None
    before_end_ms = 0
    for row, start_ms, end_ms in _as_stated(stream) if stream.states_lengths else _by_spacing(stream):
        if before and before_end_ms < start_ms:
            yield _closing_row(stream, before, before_end_ms, totals)
            before = None
        values = [start_ms, *row[1:]]
        for at, per_ms in amounts.items():
            values[at] = None if row[at] is None else row[at] * per_ms / (end_ms - start_ms)
        if stream.stamped == "end":
            for at in totals:
                values[at] = before[at] if before else None
        yield tuple(values)
        before, before_end_ms = row, end_ms
    if before:
        yield _closing_row(stream, before, before_end_ms, totals)


def _closing_row(stream: Stream, last: SortedRow, time_ms: int, totals: Collection[int]) -> SortedRow:
    """Return the row that ends a stretch of periods. It is empty but for the totals that were read at that end."""
    kept = totals if stream.stamped == "end" else ()
    empty = BETWEEN_RUNS if stream.holds_runs else None
    return time_ms, *last[1:FIRST_VALUE], *(last[at] if at in kept else empty for at in range(FIRST_VALUE, len(last)))


def _as_stated(stream: Stream) -> Iterator[_RowPeriod]:
    """Yield each row with the period that its file states.

    A stated end may be the period's last day or minute, or the first of the next. The row that follows shows which,
    and a row with none close behind it is corrected as the one just before was. A run's stop is exact.
    """
    shown_ms = 0  # the correction that the last row showed
    for row, following in pairwise(chain(stream.rows(), [None])):
        assert row is not None
        start_ms, length_ms = row[0], row[-1]
        end_ms = start_ms + length_ms
        correction_ms, shown_ms = shown_ms, 0
        if following and -DAY_MS - HOUR_MS <= following[0] - end_ms <= _LAST_MINUTE_MS:
            correction_ms = shown_ms = following[0] - end_ms
        if -correction_ms < length_ms / 2 and not stream.holds_runs:  # a correction never takes half of a period away
            end_ms += correction_ms
        yield row, start_ms, min(end_ms, following[0]) if following else end_ms


def _by_spacing(stream: Stream) -> Iterator[_RowPeriod]:
    """Yield each row with a period that runs to the next row, or from the row before if rows are stamped at ends."""
    rows = with_spacing(stream.rows(), stream.spacing_ms)
    if stream.stamped == "end":
        before_ms = None
        for row, spacing_ms in rows:
            yield row, _other_end(row[0], -spacing_ms, before_ms, stream.zone), row[0]
            before_ms = row[0]
        return
    for this, following in pairwise(chain(rows, [None])):
        assert this is not None
        row, spacing_ms = this
        following_ms = following[0][0] if following else None
        yield row, row[0], _other_end(row[0], spacing_ms, following_ms, stream.zone)


def _other_end(time_ms: int, spacing_ms: int, neighbour_ms: int | None, zone: tzinfo) -> int:
    """Return the neighbouring row's time, or if that row is missing, the time that it would have had.

    A negative spacing looks backward. A spacing of whole days or months is counted on the local calendar.
    """
    if neighbour_ms is not None and abs(neighbour_ms - time_ms) <= _MISSED_ROW_SPACINGS * abs(spacing_ms):
        return neighbour_ms
    days, months = round(spacing_ms / DAY_MS), round(spacing_ms / _MONTH_MS)
    moment = local(time_ms, zone)
    if not days or abs(spacing_ms - days * DAY_MS) > HOUR_MS:
        return time_ms + spacing_ms
    if months and abs(spacing_ms - months * _MONTH_MS) < 3 * DAY_MS and moment.day <= 28:
        year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
        return to_ms(moment.replace(year=year, month=month + 1))
    return to_ms(moment + timedelta(days))
