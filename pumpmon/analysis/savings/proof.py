"""Works out a saving from the days on each side of a repair, with a band at 95 %."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from pumpmon.analysis.savings import guideline_14
from pumpmon.analysis.savings.unrepaired import Adjusted, Day
from pumpmon.times import DAY_MS, YEAR_MS

LEAST_DAYS = 3  # of pumping, on each side
MOST_DAYS_BEFORE = 90
_LENGTHS = (MOST_DAYS_BEFORE, 60, 45, 30, 21, 14, 10, 7, 5)  # of the days before that are tried, the longest first
_SAME_STATE = 0.004  # Days whose mean is within this share of the last few, beyond their noise, are of the same wear.
_LEAST_SCATTER = 0.003
# A short record understates how far one day follows another, so at least this much is assumed.
_LEAST_CORRELATION, _MOST_CORRELATION = 0.5, 0.95
_ADJUSTMENT_ERROR = 0.35  # A curve that is carried to other heads may misjudge their effect by this share of it.
_LATEST_ENTRY_DAYS, _PLAINLY_BETTER = 21, 0.04  # A repair may be logged so late, and shows as this share less energy.
_MONTH_MS = YEAR_MS / 12


class Drift(NamedTuple):
    """How far each kind of reading may have moved between the two sides, as a share of it, at 95 %."""

    flow_and_power: float
    head: float


class Proof(NamedTuple):
    """Each share is of what the unrepaired pump would have used after the repair."""

    saved: float
    uncertainty: float
    adjustment: float  # the share of more energy that the conditions would have taken, than before the repair
    cv_rmse: float
    guideline_14: float  # its band, at 90 %

    @property
    def is_shown(self) -> bool:
        return abs(self.saved) > self.uncertainty


def _scale(days: Sequence[Day]) -> float:
    return sum(day.kwh for day in days) / sum(day.modelled for day in days)


def last_of_one_state(days: Sequence[Day]) -> Sequence[Day]:
    """Return as many of the last days as show the pump as it was at the end. Earlier ones were of less wear."""
    logs = [math.log(day.kwh / day.modelled) for day in days[-MOST_DAYS_BEFORE:]]
    noise = median(abs(one - other) for one, other in pairwise(logs))  # It is near one day's standard deviation.
    allowed, at_the_end = _SAME_STATE + 2 * noise / math.sqrt(LEAST_DAYS), median(logs[-LEAST_DAYS:])
    return next((days[-n:] for n in _LENGTHS if abs(fmean(logs[-n:]) - at_the_end) <= allowed), days[-LEAST_DAYS:])


def better_from(days: Sequence[Day]) -> int | None:
    """Return the start of one of the last days from which the pump was plainly better, as if the repair was then."""
    logs = [math.log(day.kwh / day.modelled) for day in days]
    steps = [
        (median(logs[at - LEAST_DAYS : at]) - max(logs[at:]), days[at].start_ms)
        for at in range(max(len(days) - _LATEST_ENTRY_DAYS, LEAST_DAYS), len(days))
    ]
    size, start_ms = max(steps, default=(0.0, 0))
    return start_ms if size > _PLAINLY_BETTER else None


def prove(adjusted: Adjusted, drift: Drift) -> Proof:
    before, after = adjusted.before, adjusted.after
    scale = _scale(before)
    used, modelled = [day.kwh for day in before], [scale * day.modelled for day in before]
    cv = guideline_14.cv_rmse(used, modelled, parameters=1)
    correlation = guideline_14.autocorrelation([one - other for one, other in zip(used, modelled, strict=True)])
    worth = [
        max(guideline_14.independent(len(days), min(max(correlation, _LEAST_CORRELATION), _MOST_CORRELATION)), 1.0)
        for days in (before, after)
    ]
    standard_error = max(cv, _LEAST_SCATTER) * math.sqrt(sum(1 / days for days in worth))
    per_gallon = [sum(day.modelled for day in days) / sum(day.gallons for day in days) for days in (before, after)]
    adjustment = per_gallon[1] / per_gallon[0] - 1
    # Instruments are taken to drift through their whole tolerance within a year, and on as a random walk.
    years = (fmean(day.start_ms for day in after) - fmean(day.start_ms for day in before)) / YEAR_MS
    drifted = math.hypot(drift.flow_and_power, adjusted.by_head * drift.head) * math.sqrt(max(years, 1.0))
    months = min((after[-1].start_ms + DAY_MS - after[0].start_ms) / _MONTH_MS, 12)
    freedom = len(before) - 1
    return Proof(
        saved=1 - _scale(after) / scale,
        uncertainty=math.hypot(
            guideline_14.student_t(0.975, freedom) * standard_error,
            drifted,
            _ADJUSTMENT_ERROR * adjustment,
            adjusted.uncertainty,
        ),
        adjustment=adjustment,
        cv_rmse=cv,
        guideline_14=guideline_14.uncertainty(
            t=guideline_14.student_t(0.95, freedom),
            factor=guideline_14.daily_factor(months),
            cv=cv,
            before=len(before),
            after=len(after),
            correlation=min(correlation, _MOST_CORRELATION),
        ),
    )
