"""Splits operating points into runs, and measures the fall of efficiency within a run.

A pump that clogs, as when rags build up, gets worse as it runs and is cleared by a stop. So a run's
*fall* is the mean residual of its first half hour, when it is *fresh*, less that of its latest hour.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from pumpmon.analysis.curves.model import Comparison, Curves
from pumpmon.measure.points import UNSEEN_STOP_MS, OperatingPoint
from pumpmon.times import HOUR_MS

FRESH_MS = HOUR_MS // 2  # a pump is taken to be clean for this long after a start

# A fall counts only if it reaches both a share of the efficiency and a number of standard errors.
_LEAST_FALL = 0.03
_FALL_ERRORS = 2.5
_LEAST_LATEST_POINTS = 2  # one point alone may be an outlier
# Behind a constant level, drawdown lowers the apparent efficiency in every run, though seldom by this share.
_MOST_FROM_DRAWDOWN = 0.2


class Deviation(NamedTuple):
    """What is kept of a point's `Comparison`, or of the mean of several. It is saved by position."""

    start_ms: int
    residual: float
    flow_offset: float
    log_speed: float
    noise_gain: float
    extra_power: float = 0.0  # Release 1.1 did not save this.

    @classmethod
    def of(cls, point: OperatingPoint, compared: Comparison) -> "Deviation":
        return cls(
            start_ms=point.start_ms,
            residual=compared.residual,
            flow_offset=compared.flow_offset,
            log_speed=compared.log_speed,
            noise_gain=compared.noise_gain,
            extra_power=compared.extra_power,
        )

    @property
    def duty(self) -> tuple[float, float]:
        """The flow offset and the log speed, in the order that the methods of `Curves` take them."""
        return self.flow_offset, self.log_speed


def mean_deviation(deviations: Sequence[Deviation], weights: Sequence[float] | None = None) -> Deviation:
    """Return the mean of each figure, with the time of the first deviation."""
    _, *columns = zip(*deviations, strict=True)
    return Deviation(deviations[0].start_ms, *(fmean(column, weights) for column in columns))


def without_the_lowest(deviations: Sequence[Deviation]) -> list[Deviation]:
    """Leave out the lowest residual, since an imported row that takes in a stop can show any efficiency."""
    return sorted(deviations, key=lambda deviation: deviation.residual)[1:]


@dataclass
class Run:
    """Steady running with no stop. The fields are saved by name."""

    start_ms: int
    end_ms: int
    first: list[Deviation] = field(default_factory=list)  # its first half hour
    latest: list[Deviation] = field(default_factory=list)  # its latest hour, if that is after the first half hour

    def goes_on_to(self, point: OperatingPoint) -> bool:
        """Return whether the next point is of this same run."""
        return point.start_ms - self.end_ms <= UNSEEN_STOP_MS and not point.has_a_start

    def is_fresh_at(self, time_ms: int) -> bool:
        return time_ms - self.start_ms < FRESH_MS

    def add(self, point: OperatingPoint, compared: Comparison | None) -> None:
        self.end_ms = point.end_ms
        if compared and self.is_fresh_at(point.start_ms):
            self.first.append(Deviation.of(point, compared))
        elif compared:
            within_the_hour = [deviation for deviation in self.latest if deviation.start_ms >= point.end_ms - HOUR_MS]
            # Where points are an hour or more apart, the one before is kept, so that there are still two.
            self.latest = [*(within_the_hour or self.latest[-1:]), Deviation.of(point, compared)]

    @property
    def can_show_a_fall(self) -> bool:
        return bool(self.first) and len(self.latest) >= _LEAST_LATEST_POINTS

    def fall(self, curves: Curves, noise: float) -> float:
        """Return how far the residual has fallen since the start, or 0 if chance or drawdown could explain that."""
        if not self.can_show_a_fall:
            return 0.0
        trusted = without_the_lowest(self.latest)
        first, latest = mean_deviation(self.first), mean_deviation(trusted)
        if (fall := first.residual - latest.residual) < _LEAST_FALL:
            return 0.0
        # Drawdown moves a pump along its power curve, so a fall that is mostly extra power is no drawdown.
        is_mostly_power = latest.extra_power - first.extra_power > fall / 2
        if curves.level_is_assumed and fall < _MOST_FROM_DRAWDOWN and not is_mostly_power:
            return 0.0
        from_noise = noise * latest.noise_gain * math.sqrt(1 / len(self.first) + 1 / len(trusted))
        from_curves = curves.standard_error(*latest.duty, against=first.duty)
        if fall < _FALL_ERRORS * math.hypot(from_noise, from_curves):
            return 0.0
        # The fall is real. If it is still growing, the last points measure it better than the hour's mean does.
        return max(fall, first.residual - mean_deviation(self.latest[-_LEAST_LATEST_POINTS:]).residual)


def split_into_runs(points: Iterable[OperatingPoint]) -> list[list[OperatingPoint]]:
    """Group points, which must be in order of time, by the run that they are of."""
    runs: list[list[OperatingPoint]] = []
    for point in points:
        if runs and Run(runs[-1][0].start_ms, runs[-1][-1].end_ms).goes_on_to(point):
            runs[-1].append(point)
        else:
            runs.append([point])
    return runs


def fresh(run: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    """Return the points of a run's first half hour."""
    return [point for point in run if point.start_ms - run[0].start_ms < FRESH_MS]
