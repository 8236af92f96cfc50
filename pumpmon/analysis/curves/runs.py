"""Runs, and how much efficiency each loses between its first half hour and its latest hour."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from pumpmon.analysis.curves.model import Comparison, Curves
from pumpmon.measure.points import UNSEEN_STOP_MS, OperatingPoint
from pumpmon.times import HOUR_MS

FRESH_MS = HOUR_MS // 2  # a pump is taken to be clean for so long after a start
_LEAST_LOSS, _LOSS_ERRORS = 0.03, 2.5
_LEAST_POINTS = 2  # at the run's end, as one row may be wild


class Deviation(NamedTuple):
    """What is kept of a comparison."""

    start_ms: int
    residual: float
    flow_offset: float
    log_speed: float
    noise_gain: float

    @classmethod
    def of(cls, point: OperatingPoint, compared: Comparison) -> "Deviation":
        return cls(point.start_ms, compared.residual, compared.flow_offset, compared.log_speed, compared.noise_gain)


def mean_deviation(deviations: Sequence[Deviation], weights: Sequence[float] | None = None) -> Deviation:
    _, *columns = zip(*deviations, strict=True)
    return Deviation(deviations[0].start_ms, *(fmean(column, weights) for column in columns))


@dataclass
class Run:
    """Steady running with no stop."""

    start_ms: int
    end_ms: int
    first: list[Deviation] = field(default_factory=list)
    latest: list[Deviation] = field(default_factory=list)

    def goes_on_to(self, point: OperatingPoint) -> bool:
        return point.start_ms - self.end_ms <= UNSEEN_STOP_MS and not point.has_a_start

    def is_fresh_at(self, time_ms: int) -> bool:
        return time_ms - self.start_ms < FRESH_MS

    def add(self, point: OperatingPoint, compared: Comparison | None) -> None:
        self.end_ms = point.end_ms
        if compared and self.is_fresh_at(point.start_ms):
            self.first.append(Deviation.of(point, compared))
        elif compared:
            within_the_hour = [deviation for deviation in self.latest if deviation.start_ms >= point.end_ms - HOUR_MS]
            self.latest = [*(within_the_hour or self.latest[-1:]), Deviation.of(point, compared)]

    @property
    def can_show_a_loss(self) -> bool:
        return bool(self.first) and len(self.latest) >= _LEAST_POINTS

    def loss(self, curves: Curves, noise: float) -> float:
        """How far the residual has fallen since the start, or 0 if noise or doubt could explain that."""
        if not self.can_show_a_loss:
            return 0.0
        # The lowest is left out, since a row that takes in a stop can be anything.
        sound = sorted(self.latest, key=lambda deviation: deviation.residual)[1:]
        first, latest = mean_deviation(self.first), mean_deviation(sound)
        if (loss := first.residual - latest.residual) < _LEAST_LOSS:
            return 0.0
        from_noise = noise * latest.noise_gain * math.sqrt(1 / len(self.first) + 1 / len(sound))
        from_curves = curves.standard_error(
            latest.flow_offset, latest.log_speed, against=(first.flow_offset, first.log_speed)
        )
        if loss < _LOSS_ERRORS * math.hypot(from_noise, from_curves):
            return 0.0
        return max(loss, first.residual - mean_deviation(self.latest[-2:]).residual)


def split_into_runs(points: Iterable[OperatingPoint]) -> list[list[OperatingPoint]]:
    runs: list[list[OperatingPoint]] = []
    for point in points:
        if runs and Run(runs[-1][0].start_ms, runs[-1][-1].end_ms).goes_on_to(point):
            runs[-1].append(point)
        else:
            runs.append([point])
    return runs


def fresh(run: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    return [point for point in run if point.start_ms - run[0].start_ms < FRESH_MS]
