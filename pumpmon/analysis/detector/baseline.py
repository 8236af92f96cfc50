"""What a pump is compared against: its curves at its best, and how far its readings scatter about them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from pumpmon.analysis.curves import best, fit
from pumpmon.analysis.curves.model import Comparison, Curves
from pumpmon.analysis.curves.scatter import Scatter, noise_of
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

# Where the curves are less certain than this share, or than the readings, there is no expected efficiency.
# A pump that clogs is seen clean only at its starts, and loses far more than this leaves in doubt.
_KNOWN_WITHIN, _KNOWN_FROM_STARTS = 0.015, 0.035
# A step of the curves is learned on so many days and then left alone, so that they cannot follow a pump down.
_DAYS_TO_A_STEP = 8
_NEW_SHARE = 0.25  # of a day's running, at steps that are still being learned, for the day to be worth learning
_LONGEST_WEAR_DAYS = 365

Judged = tuple[OperatingPoint, Comparison]


@dataclass
class Baseline:
    curves: Curves
    scatter: Scatter
    known_within: float
    days_by_step: dict[str, int]
    ranges: dict[str, list[float]]  # the least and the most flow, head and speed
    last_day: int

    @classmethod
    def learn(cls, points: Sequence[OperatingPoint]) -> "Baseline":
        curves, at_its_best = best.learn(points)
        compared = {point: found for point in points if (found := curves.compare(point))}
        residuals = {point: found.residual / found.noise_gain for point, found in compared.items()}
        healthy = {point.start_ms: residuals[point] for point in at_its_best if point in residuals}
        scatter = Scatter.of(list(healthy), list(healthy.values()), noise_of(list(residuals.values())))
        least = _KNOWN_WITHIN if len(at_its_best) > len(points) / 2 else _KNOWN_FROM_STARTS
        baseline = cls(
            curves,
            scatter,
            known_within=max(least, scatter.by_hour),
            days_by_step={},
            ranges={},
            last_day=points[-1].start_ms // DAY_MS,
        )
        for _, day in groupby(at_its_best, lambda point: point.start_ms // DAY_MS):
            baseline._count(list(day))
        return baseline

    def extend(self, day: Sequence[OperatingPoint]) -> bool:
        """Learn from a later day of healthy running, if it went somewhere new. Returns whether it did."""
        day = [point for point in day if point.speed or not self.curves.speed]
        if not day:
            return False
        steps, number = fit.bins_of(self.curves, day), day[-1].start_ms // DAY_MS
        new = sum(step.points for step in steps if self.days_by_step.get(step.name, 0) < _DAYS_TO_A_STEP)
        days_since = min(max(number - self.last_day, 1), _LONGEST_WEAR_DAYS)
        if new < _NEW_SHARE * len(day) or (curves := fit.extend(self.curves, day, self.scatter, days_since)) is None:
            return False
        self.curves, self.last_day = curves, number
        self._count(day)
        return True

    def _count(self, day: Sequence[OperatingPoint]) -> None:
        visited = Counter(step.name for step in fit.bins_of(self.curves, day))
        self.days_by_step = dict(Counter(self.days_by_step) + visited)
        for name in ("flow_gpm", "head_ft", "speed"):
            if values := [value for point in day if (value := getattr(point, name))]:
                values += self.ranges.get(name, [])
                self.ranges[name] = [min(values), max(values)]

    def judged(self, points: Sequence[OperatingPoint]) -> list[Judged]:
        return [(point, compared) for point in points if (compared := self.curves.compare(point))]

    def knows(self, compared: Comparison) -> bool:
        return self.curves.standard_error(compared.flow_offset, compared.log_speed) <= self.known_within

    def save(self) -> dict[str, Any]:
        return vars(self) | {"curves": self.curves.save()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Baseline":
        parts: dict[str, Any] = {"curves": Curves.restore(saved["curves"]), "scatter": Scatter(*saved["scatter"])}
        return cls(**saved | parts)
