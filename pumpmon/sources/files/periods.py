"""Rows that stand for a period: stamped at its start or its end, with means or with the amounts used in it."""

from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta, tzinfo
from itertools import chain, pairwise

from pumpmon.sources.files.sorter import SortedRow, Stream, with_spacing
from pumpmon.times import DAY_MS, HOUR_MS, local, to_ms

_MISSED = 1.5  # times the spacing: rows further apart have lost one between them
_VALUES = 3  # where they start in a row
_MONTH_MS = 30.44 * DAY_MS
_LAST_MINUTE_MS = 60_000

Period = tuple[SortedRow, int, int]  # a row, with its start and its end


def as_periods(stream: Stream, amounts: Mapping[int, int], totals: Collection[int]) -> Iterator[SortedRow]:
    """Each row at its period's start, and an empty one wherever a period ends with none to follow it.

    `amounts` are the places of amounts, which become rates, each with the milliseconds that its rate is for.
    `totals` are those of running totals, which were read at the stamp, whichever end that is.
    """
    before: SortedRow | None = None
    before_end_ms = 0
    for row, start_ms, end_ms in _as_stated(stream) if stream.states_lengths else _by_spacing(stream):
        if before and before_end_ms < start_ms:
            yield _closing(stream, before, before_end_ms, totals)
            before = None
        values = [start_ms, *row[1:]]
        for at, per_ms in amounts.items():
            values[at] = None if row[at] is None else row[at] * per_ms / (end_ms - start_ms)
        for at in totals if stream.stamped == "end" else ():
            values[at] = before[at] if before else None
        yield tuple(values)
        before, before_end_ms = row, end_ms
    if before:
        yield _closing(stream, before, before_end_ms, totals)


def _closing(stream: Stream, last: SortedRow, time_ms: int, totals: Collection[int]) -> SortedRow:
    read = totals if stream.stamped == "end" else ()
    return time_ms, *last[1:_VALUES], *(last[at] if at in read else None for at in range(_VALUES, len(last)))


def _as_stated(stream: Stream) -> Iterator[Period]:
    """An end may be the period's last day or minute, or the first of the next. The row that follows shows which."""
    slack_ms = 0
    for row, following in pairwise(chain(stream.rows(), [None])):
        assert row is not None
        end_ms = row[0] + row[-1]
        if following and -DAY_MS - HOUR_MS <= following[0] - end_ms <= _LAST_MINUTE_MS:
            slack_ms = following[0] - end_ms
        end_ms += slack_ms if -slack_ms < row[-1] / 2 else 0
        yield row, row[0], min(end_ms, following[0]) if following else end_ms


def _by_spacing(stream: Stream) -> Iterator[Period]:
    rows, zone = with_spacing(stream.rows(), stream.spacing_ms), stream.zone
    if stream.stamped == "end":
        for before, after in pairwise(chain([None], rows)):
            assert after is not None
            yield after[0], _other_end(after[0][0], -after[1], before[0][0] if before else None, zone), after[0][0]
        return
    for this, following in pairwise(chain(rows, [None])):
        assert this is not None
        yield this[0], this[0][0], _other_end(this[0][0], this[1], following[0][0] if following else None, zone)


def _other_end(time_ms: int, spacing_ms: int, neighbour_ms: int | None, zone: tzinfo) -> int:
    """The next row, or with a negative spacing the one before. Where that is missing, where it would have been."""
    if neighbour_ms is not None and abs(neighbour_ms - time_ms) <= _MISSED * abs(spacing_ms):
        return neighbour_ms
    days, months, moment = round(spacing_ms / DAY_MS), round(spacing_ms / _MONTH_MS), local(time_ms, zone)
    if not days or abs(spacing_ms - days * DAY_MS) > HOUR_MS:
        return time_ms + spacing_ms
    if months and abs(spacing_ms - months * _MONTH_MS) < 3 * DAY_MS and moment.day <= 28:
        year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
        return to_ms(moment.replace(year=year, month=month + 1))
    return to_ms(moment + timedelta(days))
