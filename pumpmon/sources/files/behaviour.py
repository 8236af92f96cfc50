"""Tests of how a column's values behave, which can show that it is being read as the wrong kind of thing."""

from collections.abc import Sequence
from itertools import islice, pairwise
from statistics import median

from pumpmon.sources.files.sorter import Stream

Series = Sequence[tuple[int, float]]  # times and values, in order of time

_ROWS_EXAMINED = 5000
_FEW_ROWS = 24  # two years of monthly bills, so more rises in a row than a season explains

# A running total keeps what it gains, and seldom falls by only a little. Amounts do the opposite.
_MOST_KEPT_SHARE = 0.3  # of the sum of its rises, that a column of amounts may end above its start
_LEAST_FALLS = 2
_LEAST_FALLS_SHARE = 0.1  # of its changes
_MOST_TIMES_MEDIAN = 20  # a value further above the median is a counter's glitch, and no amount

# A tag that is logged on change has long waits between rows, and seldom the same value twice running.
_LONG_STEP_TIMES_USUAL = 5
_LEAST_LONG_SHARE = 0.3  # of its time
_MOST_REPEATS_SHARE = 0.05  # of its steps
_LEAST_STEPS = 4  # to have a lower quartile


def series_of(stream: Stream, at: int) -> Series:
    """Return the time and value of each of the first rows that has a value."""
    return [(row[0], row[at]) for row in islice(stream.rows(), _ROWS_EXAMINED) if row[at] is not None]


def is_empty(stream: Stream, at: int) -> bool:
    return all(row[at] is None for row in stream.rows())


def holds_amounts(rows: Series) -> bool:
    """Return whether a column holds the amount used in each row, and not a running total.

    A total that is cleared every day is not taken for amounts, because it still climbs for rows on end.
    """
    values = [value for _, value in rows]
    changes = [(before, after) for before, after in pairwise(values) if before != after]
    gained = sum(after - before for before, after in changes if after > before)
    if not gained or values[-1] - values[0] > _MOST_KEPT_SHARE * gained or min(values) < 0:
        return False
    if max(values) > _MOST_TIMES_MEDIAN * median(value for value in values if value):
        return False  # a counter that is misread or has glitches, which the checks see to
    small_falls = sum(before / 2 < after < before for before, after in changes)
    rises_from_zero = sum(before == 0 for before, _ in changes)
    climbs = sum(0 < before < after for before, after in changes)
    if small_falls >= max(_LEAST_FALLS, _LEAST_FALLS_SHARE * len(changes)):
        return True
    # Amounts may also go from zero to their full size in one row, and back, with no climb between.
    return rises_from_zero >= _LEAST_FALLS and not climbs


def may_hold_amounts(rows: Series) -> bool:
    """Return whether a column that is too short to be sure of, such as a year's bills, ever falls by under half."""
    values = [value for _, value in rows]
    return len(values) <= _FEW_ROWS and any(before / 2 < after < before for before, after in pairwise(values))


def holds_totals(rows: Series) -> bool:
    """Return whether a column rises and never falls, for longer than any season does."""
    changes = [after[1] - before[1] for before, after in pairwise(rows) if after[1] != before[1]]
    return len(changes) >= _FEW_ROWS and min(changes) > 0


def looks_logged_on_change(rows: Series) -> bool:
    """Return whether a column seldom repeats a value, and spends much of its time in steps far longer than usual."""
    steps = [later[0] - earlier[0] for earlier, later in pairwise(rows)]
    repeats = sum(earlier[1] == later[1] for earlier, later in pairwise(rows))
    if len(steps) < _LEAST_STEPS or repeats > _MOST_REPEATS_SHARE * len(steps):
        return False
    usual = sorted(steps)[len(steps) // 4]
    long = [step for step in steps if step > _LONG_STEP_TIMES_USUAL * usual]
    return len(long) > 1 and sum(long) > _LEAST_LONG_SHARE * sum(steps)
