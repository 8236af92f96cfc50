"""Learns the curves of a pump at its best, which for one that clogs is not its mean."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pumpmon.analysis.curves.fit import falls, fit, through_one_duty
from pumpmon.analysis.curves.model import Comparison, Curves
from pumpmon.analysis.curves.runs import Run, fresh, split_into_runs
from pumpmon.analysis.curves.scatter import noise_of, spread
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

_ROUNDS = 3
_LEAST_POINTS = 4
_LOSING_RUNS = 2  # make it a habit, so that only the start of any run is trusted
_WILD = 4  # times the scatter
_LEAST_WILD, _LEAST_BAD_DAY = 0.02, 0.025
_STEEP, _HIGHEST_PEAK = 0.5, 0.75
_LOOSE_HEAD, _TIMES_LOOSER = 0.01, 1.5


def learn(points: Sequence[OperatingPoint]) -> tuple[Curves, list[OperatingPoint]]:
    """The curves, and the points that they rest on. Fitting and choosing take turns."""
    if sum(bool(point.speed) for point in points) > len(points) / 2:
        points = [point for point in points if point.speed]
    runs, is_hidden = split_into_runs(points), _has_a_hidden_drive(points)
    clogs = not _is_a_pump(fit(points, is_hidden))
    best = _enough([point for run in runs for point in (fresh(run) if clogs else run)], or_else=points)
    for _ in range(_ROUNDS):
        clogs, kept = _at_its_best(_curves_through(best, is_hidden, clogs), runs)
        best = _enough(kept, or_else=best)
    return _curves_through(best, is_hidden, clogs), best


def _enough(points: list[OperatingPoint], or_else: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    return points if len(points) >= _LEAST_POINTS else list(or_else)


def _curves_through(points: Sequence[OperatingPoint], speed_is_hidden: bool, clogs: bool) -> Curves:
    curves = fit(points, speed_is_hidden)
    is_believed = speed_is_hidden or (_is_a_pump(curves) if clogs else falls(curves))
    return curves if is_believed else through_one_duty(points)


def _is_a_pump(curves: Curves) -> bool:
    """Whether curves are likely to be one healthy pump's, and not the track of a pump as it clogs.

    Efficiency rises steeply with flow only far below its peak. Taken as the parabola 2x - x² of that
    peak, a slope s means that the pump is at 4(1 - s) / (2 - s)² of it.
    """
    slope = curves.slopes(0.0)[1]
    is_too_steep = slope > _STEEP and curves.efficiency_at(0.0) * (2 - slope) ** 2 > _HIGHEST_PEAK * 4 * (1 - slope)
    return falls(curves) and not is_too_steep


def _has_a_hidden_drive(points: Sequence[OperatingPoint]) -> bool:
    """Whether flow and head follow no one curve, while the efficiency is that of one pump at many speeds."""
    one_speed = _curves_through(points, speed_is_hidden=False, clogs=False)
    scaled = [one_speed.scaled(point) for point in points]
    off_the_curve = spread([head - one_speed.head_share(flow_offset) for flow_offset, head, _, _ in scaled])
    if one_speed.speed or off_the_curve < _LOOSE_HEAD:
        return False
    # Speed moves the power far more than the efficiency. A fault does the opposite.
    power, efficiency = np.log([(point.input_kw, point.efficiency) for point in points]).T
    if spread(power) < _TIMES_LOOSER * spread(efficiency):
        return False
    many_speeds = fit(points, speed_is_hidden=True)
    residuals = [compared.residual for point in points if (compared := many_speeds.compare(point))]
    return off_the_curve > _TIMES_LOOSER * spread(residuals)


def _at_its_best(curves: Curves, runs: Sequence[Sequence[OperatingPoint]]) -> tuple[bool, list[OperatingPoint]]:
    """Whether it clogs, and its points without: all after each run's start if so, bad days, and wild ones."""
    compared = {point: found for run in runs for point in run if (found := curves.compare(point))}
    noise = noise_of([found.residual for found in compared.values()])
    losing = [_loss(curves, run, compared, noise) > 0 for run in runs]
    clogs = sum(losing) >= _LOSING_RUNS
    kept = [point for run in runs for point in (fresh(run) if clogs else run) if point in compared]
    kept = _on_good_days(kept, compared)
    residuals = [compared[point].residual / compared[point].noise_gain for point in kept]
    middle, limit = float(np.median(residuals or [0])), max(_WILD * spread(residuals), _LEAST_WILD)
    return clogs, [
        point
        for point, residual in zip(kept, residuals, strict=True)
        if abs(residual - middle)
        < limit + _WILD * curves.standard_error(compared[point].flow_offset, compared[point].log_speed)
    ]


def _loss(
    curves: Curves, points: Sequence[OperatingPoint], compared: dict[OperatingPoint, Comparison], noise: float
) -> float:
    run = Run(points[0].start_ms, points[0].end_ms)
    for point in points:
        run.add(point, compared.get(point))
    return run.loss(curves, noise)


def _on_good_days(points: Sequence[OperatingPoint], compared: dict[OperatingPoint, Comparison]) -> list[OperatingPoint]:
    by_day = defaultdict(list)
    for point in points:
        by_day[point.start_ms // DAY_MS].append(compared[point].residual)
    medians = {day: float(np.median(residuals)) for day, residuals in by_day.items()}
    if len(medians) < _LEAST_POINTS:
        return list(points)
    levels = list(medians.values())
    least = np.percentile(levels, 80) - max(_WILD * math.sqrt(2) * noise_of(levels), _LEAST_BAD_DAY)
    return [point for point in points if medians[point.start_ms // DAY_MS] > least]
