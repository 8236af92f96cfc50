"""Tests of whether efficiency is under its baseline by more than chance. Each gives the depth, as a share, or 0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.curves.runs import Deviation, mean_deviation
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.times import DAY_MS

# A drop must pass both a least size and a number of standard errors.
SUDDEN_LEAST, _SUDDEN_ERRORS = 0.04, 4.5
_SLOW_LEAST, _SLOW_ERRORS = 0.02, 4.0
_STEP_LEAST = 0.012
_STEP_ERRORS = {2: 4.5, 3: 3.7, 4: 3.7, 7: 4.5}  # by the days that it is judged over
SUDDEN_POINTS = (2, 4, 8)
CLEAR_DAYS = 4
_DAYS_BEFORE_A_STEP = 24
_KEPT_DAYS = max(_STEP_ERRORS) + 1 + _DAYS_BEFORE_A_STEP
_MISFIT_PER_FLOW_OFFSET = 0.03  # of parabolas that are carried far
_WILD = 4  # times the scatter: no one point counts for more in its day


class DayMean(NamedTuple):
    points: int
    mean: Deviation


def with_deviation(days: Sequence[DayMean], deviation: Deviation, baseline: Baseline, allowed: float) -> list[DayMean]:
    """The last days of running, with one more point."""
    limit = 2 * allowed + max(_WILD * baseline.scatter.of_hours(1) * deviation.noise_gain, SUDDEN_LEAST)
    deviation = deviation._replace(residual=min(max(deviation.residual, -limit), limit))
    if not days or days[-1].mean.start_ms // DAY_MS != deviation.start_ms // DAY_MS:
        return [*days[1 - _KEPT_DAYS :], DayMean(1, deviation)]
    points, mean = days[-1]
    return [*days[:-1], DayMean(points + 1, mean_deviation([mean, deviation], [points, 1]))]


def against_new_curves(days: Sequence[DayMean], old: Curves, new: Curves) -> list[DayMean]:
    def moved(mean: Deviation) -> Deviation:
        change = new.efficiency_at(mean.flow_offset, mean.log_speed) / old.efficiency_at(
            mean.flow_offset, mean.log_speed
        )
        return mean._replace(residual=mean.residual - math.log(change))

    return [DayMean(points, moved(mean)) for points, mean in days]


def sudden(recent: Sequence[Deviation], baseline: Baseline, allowed: float = 0.0) -> float:
    """Over the last few points, beyond a loss that is `allowed`."""
    if recent[-1].residual > -allowed - SUDDEN_LEAST / 2:
        return 0.0
    for count in SUDDEN_POINTS:
        # The lowest is left out, since one row that takes in a stop can be anything.
        deviations = sorted(recent[-count:], key=lambda deviation: deviation.residual)[1:]
        if len(deviations) < count - 1:
            break
        mean = mean_deviation(deviations)
        scatter = baseline.scatter.of_hours(len(deviations)) * mean.noise_gain
        error = math.hypot(scatter, _uncertainty(mean, baseline))
        limit = max(SUDDEN_LEAST, _SUDDEN_ERRORS * error)
        mostly = sum(deviation.residual < -allowed - limit / 2 for deviation in deviations) > 2 * len(deviations) / 3
        if mean.residual < -allowed - limit and mostly:
            return -mean.residual
    return 0.0


def slow(days: Sequence[DayMean], baseline: Baseline, allowed: float = 0.0) -> float:
    """Over the last few days: against the curves, and against the days before them."""
    for count, step_errors in _STEP_ERRORS.items():
        last, earlier = days[-count:], days[-count - 1 - _DAYS_BEFORE_A_STEP : -count - 1]
        if len(last) < count or sum(day.mean.residual for day in last) > -count * (allowed + _STEP_LEAST / 3):
            continue
        mean, error = mean_of_days(last, baseline)
        if sum(day.mean.residual < mean.residual / 3 - allowed / 2 for day in last) <= 0.6 * count:
            continue
        if -mean.residual > max(_SLOW_LEAST, _SLOW_ERRORS * math.hypot(error, _uncertainty(mean, baseline))):
            return -mean.residual
        # An error in the curves is much the same from one week to the next, so a step shows through it.
        if len(earlier) > 2 and -mean.residual > _STEP_LEAST / 2:
            before, its_error = mean_of_days(earlier, baseline)
            uncertainty = baseline.curves.standard_error(
                mean.flow_offset, mean.log_speed, against=(before.flow_offset, before.log_speed)
            )
            uncertainty = math.hypot(uncertainty, _MISFIT_PER_FLOW_OFFSET * (mean.flow_offset - before.flow_offset))
            if before.residual - mean.residual > max(
                _STEP_LEAST, step_errors * math.hypot(error, its_error, uncertainty)
            ):
                return -mean.residual
    return 0.0


def _uncertainty(mean: Deviation, baseline: Baseline) -> float:
    return math.hypot(
        baseline.curves.standard_error(mean.flow_offset, mean.log_speed), _MISFIT_PER_FLOW_OFFSET * mean.flow_offset
    )


def mean_of_days(days: Sequence[DayMean], baseline: Baseline) -> tuple[Deviation, float]:
    """With the standard error that a healthy pump would give its residual."""
    weights = [(baseline.scatter.of_a_day(day.points) * day.mean.noise_gain) ** -2 for day in days]
    return mean_deviation([day.mean for day in days], weights), sum(weights) ** -0.5
