"""How a column behaves, where that shows it to be other than what it is being read as."""

from itertools import islice, pairwise
from statistics import median

from pumpmon.sources.files.sorter import Stream

_ROWS, _FEW_ROWS = 5000, 24
_LEAST_FALLS, _FALLS_SHARE, _KEPT_SHARE, _WIDEST = 2, 0.1, 0.3, 20
_LONG_STEP, _LONG_SHARE, _REPEATS_SHARE = 5, 0.3, 0.05


def _column(stream: Stream, at: int) -> list[tuple[int, float]]:
    return [(row[0], row[at]) for row in islice(stream.rows(), _ROWS) if row[at] is not None]


def holds_amounts(stream: Stream, at: int) -> bool:
    """A running total keeps what it gains. One that is cleared every day still climbs for rows on end."""
    values = [value for _, value in _column(stream, at)]
    changes = [(before, after) for before, after in pairwise(values) if before != after]
    gained = sum(after - before for before, after in changes if after > before)
    if not gained or values[-1] - values[0] > _KEPT_SHARE * gained or min(values) < 0:
        return False
    if max(values) > _WIDEST * median(value for value in values if value):
        return False  # a counter that is misread or has glitches, which the checks see to
    slips = sum(before / 2 < after < before for before, after in changes)
    leaps = sum(not before for before, _ in changes)  # from nothing to all that it reaches
    climbs = sum(0 < before < after for before, after in changes)
    return slips >= max(_LEAST_FALLS, _FALLS_SHARE * len(changes)) or (leaps >= _LEAST_FALLS and not climbs)


def may_hold_amounts(stream: Stream, at: int) -> bool:
    """Too few rows to be sure of, such as a year's bills, of which one is a little under the one before."""
    values = [value for _, value in _column(stream, at)]
    return len(values) <= _FEW_ROWS and any(before / 2 < after < before for before, after in pairwise(values))


def holds_totals(stream: Stream, at: int) -> bool:
    """It rises row after row and never falls, for longer than any season does."""
    rows = _column(stream, at)
    changes = [after[1] - before[1] for before, after in pairwise(rows) if after[1] != before[1]]
    return len(changes) >= _FEW_ROWS and min(changes) > 0


def looks_logged_on_change(stream: Stream, at: int) -> bool:
    """It hardly ever repeats a value, and much of its time is in steps far longer than its usual."""
    rows = _column(stream, at)
    steps = [later[0] - earlier[0] for earlier, later in pairwise(rows)]
    if len(steps) < 4 or sum(earlier[1] == later[1] for earlier, later in pairwise(rows)) > _REPEATS_SHARE * len(steps):
        return False
    usual = sorted(steps)[len(steps) // 4]
    long = [step for step in steps if step > _LONG_STEP * usual]
    return len(long) > 1 and sum(long) > _LONG_SHARE * sum(steps)
