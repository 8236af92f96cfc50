"""Learns the curves of a pump at its best, from running that may not all be healthy.

Curves through every point would take a clog or a bad day for normal. So `learn` alternates between
fitting the curves and choosing the points to fit them to. It leaves out:

- all but the first half hour of each run, if the pump clogs;
- days that are well under the better days;
- outliers.

It also detects a *hidden drive*, which is one that varies the pump's speed while that speed is not read.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pumpmon.analysis.curves.fit import falls, fit, through_one_duty
from pumpmon.analysis.curves.model import Comparison, Curves
from pumpmon.analysis.curves.runs import Run, fresh, split_into_runs
from pumpmon.analysis.curves.scatter import OUTLIER_SIGMAS, noise_of, spread
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

_ROUNDS = 3  # of fitting and choosing
_LEAST_POINTS = 4  # a choice that leaves fewer is not used
_FALLING_RUNS = 2  # if efficiency falls in this many runs, the pump clogs, and only the start of any run is trusted

# However steady the readings are, a point or a day within these shares of the efficiency is kept.
_LEAST_OUTLIER = 0.02
_LEAST_BAD_DAY = 0.025
_GOOD_DAY_PERCENTILE = 80  # of the days' median residuals: the level that a bad day is measured from
_LEAST_DAYS = 4  # among fewer, no day is called bad

# Curves are suspect if efficiency rises by more than 0.5 % for 1 % more flow, toward a peak of over 75 %.
_STEEP_EFFICIENCY_SLOPE = 0.5
_HIGHEST_IMPLIED_PEAK = 0.75

_LEAST_HEAD_SCATTER = 0.01  # as a share of the head. Points that follow one curve more closely have one speed
_CLEARLY_MORE = 1.5  # one scatter must be this many times another to be evidence of a hidden drive

_Comparisons = Mapping[OperatingPoint, Comparison]


def learn(points: Sequence[OperatingPoint], level_is_assumed: bool = False) -> tuple[Curves, list[OperatingPoint]]:
    """Return the curves of the pump at its best, and the points that they were fitted to."""
    with_speed = [point for point in points if point.speed]
    if len(with_speed) > len(points) / 2:
        points = with_speed
    runs = split_into_runs(points)
    speed_is_hidden = _has_a_hidden_drive(points)
    clogs = not _looks_healthy(fit(points, speed_is_hidden))
    best = _if_enough(_clean_points(runs, clogs), or_else=points)

    def curves_so_far() -> Curves:
        return replace(_curves_through(best, speed_is_hidden, clogs), level_is_assumed=level_is_assumed)

    for _ in range(_ROUNDS):
        clogs, chosen = _choose(curves_so_far(), runs)
        best = _if_enough(chosen, or_else=best)
    return curves_so_far(), best


def _if_enough(points: list[OperatingPoint], or_else: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    return points if len(points) >= _LEAST_POINTS else list(or_else)


def _clean_points(runs: Sequence[Sequence[OperatingPoint]], clogs: bool) -> list[OperatingPoint]:
    """Return all the points of the runs, or only those of their first half hours if the pump clogs."""
    return [point for run in runs for point in (fresh(run) if clogs else run)]


def _curves_through(points: Sequence[OperatingPoint], speed_is_hidden: bool, clogs: bool) -> Curves:
    """Return the fitted curves if they are believable, and otherwise curves of the usual shape."""
    curves = fit(points, speed_is_hidden)
    is_believable = speed_is_hidden or (_looks_healthy(curves) if clogs else falls(curves))
    return curves if is_believable else through_one_duty(points)


def _looks_healthy(curves: Curves) -> bool:
    """Return whether curves are likely to be a healthy pump's, and not the path that a pump takes as it clogs.

    A clog lowers flow and efficiency together, which looks like a steep efficiency curve. A real curve is
    steep only far below its peak. Take it to be peak × (2x - x²), where x is the flow over that at the peak.
    A slope s = d ln(efficiency) / d ln(flow) then means that the pump is at 4(1 - s) / (2 - s)² of its peak.
    """
    _, slope = curves.slopes(0.0)
    implies_a_high_peak = curves.efficiency_at(0.0) * (2 - slope) ** 2 > _HIGHEST_IMPLIED_PEAK * 4 * (1 - slope)
    is_too_steep = slope > _STEEP_EFFICIENCY_SLOPE and implies_a_high_peak
    return falls(curves) and not is_too_steep


def _has_a_hidden_drive(points: Sequence[OperatingPoint]) -> bool:
    """Return whether flow and head follow no one curve, while the efficiency is that of one pump at many speeds."""
    one_speed = _curves_through(points, speed_is_hidden=False, clogs=False)
    scaled = [one_speed.scaled(point) for point in points]
    head_scatter = spread([head - one_speed.head_share(flow_offset) for flow_offset, head, _, _ in scaled])
    if one_speed.speed or head_scatter < _LEAST_HEAD_SCATTER:
        return False
    # Speed moves the power far more than the efficiency. A fault does the opposite.
    log_powers, log_efficiencies = np.log([(point.input_kw, point.efficiency) for point in points]).T
    if spread(log_powers) < _CLEARLY_MORE * spread(log_efficiencies):
        return False
    many_speeds = fit(points, speed_is_hidden=True)
    residuals = [compared.residual for point in points if (compared := many_speeds.compare(point))]
    return head_scatter > _CLEARLY_MORE * spread(residuals)


def _choose(curves: Curves, runs: Sequence[Sequence[OperatingPoint]]) -> tuple[bool, list[OperatingPoint]]:
    """Judge the runs by the curves so far. Return whether the pump clogs, and the points that show it at its best."""
    compared = {point: found for run in runs for point in run if (found := curves.compare(point))}
    noise = noise_of([found.residual for found in compared.values()])
    falling_runs = [run for run in runs if _fall_within(run, curves, compared, noise) > 0]
    clogs = len(falling_runs) >= _FALLING_RUNS
    clean = [point for point in _clean_points(runs, clogs) if point in compared]
    return clogs, _without_outliers(_without_bad_days(clean, compared), curves, compared)


def _fall_within(points: Sequence[OperatingPoint], curves: Curves, compared: _Comparisons, noise: float) -> float:
    run = Run(points[0].start_ms, points[0].end_ms)
    for point in points:
        run.add(point, compared.get(point))
    return run.fall(curves, noise)


def _without_bad_days(points: Sequence[OperatingPoint], compared: _Comparisons) -> list[OperatingPoint]:
    """Leave out each day whose median residual is under a good day's by more than days differ by chance."""
    by_day = defaultdict(list)
    for point in points:
        by_day[point.start_ms // DAY_MS].append(compared[point].residual)
    medians = {day: float(np.median(residuals)) for day, residuals in by_day.items()}
    if len(medians) < _LEAST_DAYS:
        return list(points)
    levels = list(medians.values())
    margin = max(OUTLIER_SIGMAS * math.sqrt(2) * noise_of(levels), _LEAST_BAD_DAY)
    least = np.percentile(levels, _GOOD_DAY_PERCENTILE) - margin
    return [point for point in points if medians[point.start_ms // DAY_MS] > least]


def _without_outliers(points: Sequence[OperatingPoint], curves: Curves, compared: _Comparisons) -> list[OperatingPoint]:
    """Leave out each point that is further from the median than the scatter and the curves' error explain."""
    residuals = [compared[point].residual / compared[point].noise_gain for point in points]
    middle = float(np.median(residuals or [0]))
    for_scatter = max(OUTLIER_SIGMAS * spread(residuals), _LEAST_OUTLIER)
    kept = []
    for point, residual in zip(points, residuals, strict=True):
        for_curves = OUTLIER_SIGMAS * curves.standard_error(compared[point].flow_offset, compared[point].log_speed)
        if abs(residual - middle) < for_scatter + for_curves:
            kept.append(point)
    return kept
