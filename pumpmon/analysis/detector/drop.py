"""Tests of whether efficiency is under its baseline by more than chance.

`sudden` looks at the last few points, for a fault such as a blockage. `slow` looks at the means of the
last few days, for wear or for a small step. Each returns the drop's *depth*, which is how far the mean
residual is under 0, or returns 0 if there is no drop. Each takes an `allowed` depth that is explained
already, as by clogging.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.curves.runs import Deviation, mean_deviation, without_the_lowest
from pumpmon.analysis.curves.scatter import OUTLIER_SIGMAS
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.times import DAY_MS

# A drop must reach both a least depth, as a share of the efficiency, and a number of standard errors.
SUDDEN_LEAST = 0.04
_SUDDEN_ERRORS = 4.5
SUDDEN_POINTS = (2, 4, 8)  # the numbers of points that are tried

_SLOW_LEAST = 0.02
_SLOW_ERRORS = 4.0

_STEP_LEAST = 0.012
_STEP_ERRORS_BY_DAYS = {2: 4.5, 3: 3.7, 4: 3.7, 7: 4.5}  # the keys are the numbers of days that `slow` tries
_DAYS_BEFORE_A_STEP = 24  # of running, that those days are set against
_LEAST_DAYS_BEFORE_A_STEP = 3
_KEPT_DAYS = max(_STEP_ERRORS_BY_DAYS) + 1 + _DAYS_BEFORE_A_STEP

_LOW_DAYS_SHARE = 0.6  # more than this share of the days must be low, so that one bad day is not a drop
_MISFIT_PER_FLOW_OFFSET = 0.03  # a parabola's error grows by this share of the efficiency as it is carried further


class DayMean(NamedTuple):
    """The mean deviation of one day's points."""

    points: int
    mean: Deviation


def with_deviation(days: Sequence[DayMean], deviation: Deviation, baseline: Baseline, allowed: float) -> list[DayMean]:
    """Return the last days' means with one more point added. It is clipped, so that no outlier sets a day's mean."""
    limit = 2 * allowed + max(OUTLIER_SIGMAS * baseline.scatter.of_hours(1) * deviation.noise_gain, SUDDEN_LEAST)
    deviation = deviation._replace(residual=min(max(deviation.residual, -limit), limit))
    if not days or days[-1].mean.start_ms // DAY_MS != deviation.start_ms // DAY_MS:
        return [*days, DayMean(1, deviation)][-_KEPT_DAYS:]
    points, mean = days[-1]
    return [*days[:-1], DayMean(points + 1, mean_deviation([mean, deviation], [points, 1]))]


def against_new_curves(days: Sequence[DayMean], old: Curves, new: Curves) -> list[DayMean]:
    """Return the days' means, with residuals that were against the `old` curves restated against the `new`."""

    def restated(mean: Deviation) -> Deviation:
        change = new.efficiency_at(*mean.duty) / old.efficiency_at(*mean.duty)
        return mean._replace(residual=mean.residual - math.log(change))

    return [DayMean(points, restated(mean)) for points, mean in days]


def mean_of_days(days: Sequence[DayMean], baseline: Baseline) -> tuple[Deviation, float]:
    """Return the days' mean, weighted by inverse variance, and the standard error that a healthy pump gives it."""
    weights = [(baseline.scatter.of_a_day(day.points) * day.mean.noise_gain) ** -2 for day in days]
    return mean_deviation([day.mean for day in days], weights), sum(weights) ** -0.5


def sudden(recent: Sequence[Deviation], baseline: Baseline, allowed: float = 0.0) -> float:
    """Return the depth of a drop in the last few points, or 0.

    Beyond what is `allowed`, their mean must pass the limit, and over two thirds of them must pass half of it.
    """
    if recent[-1].residual > -allowed - SUDDEN_LEAST / 2:  # the latest point is not low
        return 0.0
    for count in SUDDEN_POINTS:
        if len(recent) < count:
            break
        deviations = without_the_lowest(recent[-count:])
        mean = mean_deviation(deviations)
        from_scatter = baseline.scatter.of_hours(len(deviations)) * mean.noise_gain
        standard_error = math.hypot(from_scatter, _error_of_the_curves(mean, baseline))
        limit = max(SUDDEN_LEAST, _SUDDEN_ERRORS * standard_error)
        low = [deviation for deviation in deviations if deviation.residual < -allowed - limit / 2]
        if mean.residual < -allowed - limit and len(low) > 2 * len(deviations) / 3:
            return -mean.residual
    return 0.0


def slow(days: Sequence[DayMean], baseline: Baseline, allowed: float = 0.0) -> float:
    """Return the depth of a drop in the last few days, or 0.

    The days are set against the curves, and then against the days before them. An error in the curves is
    much the same from one week to the next, so the second test finds a step that is too small for the first.
    """
    for count, step_errors in _STEP_ERRORS_BY_DAYS.items():
        last = days[-count:]
        # This cheap test passes over a healthy pump's days, before their weighted mean is worked out.
        if len(last) < count or sum(day.mean.residual for day in last) > -count * (allowed + _STEP_LEAST / 3):
            continue
        mean, error = mean_of_days(last, baseline)
        low_days = [day for day in last if day.mean.residual < mean.residual / 3 - allowed / 2]
        if len(low_days) <= _LOW_DAYS_SHARE * count:
            continue
        depth = -mean.residual
        if depth > max(_SLOW_LEAST, _SLOW_ERRORS * math.hypot(error, _error_of_the_curves(mean, baseline))):
            return depth
        # The day between the two stretches is left out, as the step may have come part-way through it.
        earlier = days[: -count - 1][-_DAYS_BEFORE_A_STEP:]
        if len(earlier) >= _LEAST_DAYS_BEFORE_A_STEP and depth > _STEP_LEAST / 2:
            before, error_before = mean_of_days(earlier, baseline)
            standard_error = math.hypot(error, error_before, _error_of_the_curves_between(mean, before, baseline))
            if before.residual - mean.residual > max(_STEP_LEAST, step_errors * standard_error):
                return depth
    return 0.0


def _error_of_the_curves(mean: Deviation, baseline: Baseline) -> float:
    """Return the standard error of the expected efficiency at a duty: that of the fit, and the parabolas' misfit."""
    of_the_fit = baseline.curves.standard_error(mean.flow_offset, mean.log_speed)
    return math.hypot(of_the_fit, _MISFIT_PER_FLOW_OFFSET * mean.flow_offset)


def _error_of_the_curves_between(mean: Deviation, other: Deviation, baseline: Baseline) -> float:
    """Return the standard error of the difference between the expected efficiencies at two duties."""
    of_the_fit = baseline.curves.standard_error(mean.flow_offset, mean.log_speed, against=other.duty)
    return math.hypot(of_the_fit, _MISFIT_PER_FLOW_OFFSET * (mean.flow_offset - other.flow_offset))
