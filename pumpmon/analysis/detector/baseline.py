"""What a pump is compared against: its curves at its best, and how far its readings scatter about them.

A baseline is learned once, from the pump's first days. After that it grows only where the pump runs at a
head or speed that is still new to it.
"""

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

# There is no expected efficiency where the curves' standard error is over both this share and the readings' scatter.
_KNOWN_WITHIN = 0.015
# A pump that clogs is seen clean only at its starts, so its curves are less certain. But its clogs are far deeper.
_KNOWN_WITHIN_FROM_STARTS = 0.035
# A bin is learned on this many days and then left alone, so that the curves cannot follow a pump down as it wears.
_DAYS_TO_LEARN_A_BIN = 8
_LEAST_NEW_SHARE = 0.25  # a day is learned only if this share of its points are in bins that are still being learned
_LONGEST_WEAR_DAYS = 365  # a longer time since the last day learned allows for no more wear than this does

Judged = tuple[OperatingPoint, Comparison]


@dataclass
class Baseline:
    curves: Curves
    scatter: Scatter
    known_within: float  # the largest standard error at which the curves still give an expected efficiency
    days_by_step: dict[str, int]  # the days learned in each bin. "Step" means bin, and is the name that is saved
    ranges: dict[str, list[float]]  # the least and the most flow, head and speed that were learned
    last_day: int  # the last that was learned, in days since 1970

    @classmethod
    def learn(cls, points: Sequence[OperatingPoint], level_is_assumed: bool) -> "Baseline":
        """Make a baseline from the points of the learning period, in order of time."""
        curves, at_its_best = best.learn(points, level_is_assumed)
        compared = {point: found for point in points if (found := curves.compare(point))}
        residuals = {point: found.residual / found.noise_gain for point, found in compared.items()}
        healthy = {point.start_ms: residuals[point] for point in at_its_best if point in residuals}
        scatter = Scatter.of(list(healthy), list(healthy.values()), noise_of(list(residuals.values())))
        was_mostly_healthy = len(at_its_best) > len(points) / 2
        baseline = cls(
            curves=curves,
            scatter=scatter,
            known_within=max(_KNOWN_WITHIN if was_mostly_healthy else _KNOWN_WITHIN_FROM_STARTS, scatter.by_hour),
            days_by_step={},
            ranges={},
            last_day=points[-1].start_ms // DAY_MS,
        )
        for _, day in groupby(at_its_best, lambda point: point.start_ms // DAY_MS):
            baseline._note_as_learned(list(day))
        return baseline

    def extend(self, day: Sequence[OperatingPoint]) -> bool:
        """Learn from a later day of healthy running, if enough of it is new. Return whether the curves changed."""
        if self.curves.speed:
            day = [point for point in day if point.speed]
        if not day:
            return False
        bins = fit.bins_of(self.curves, day)
        new_points = sum(each.points for each in bins if self.days_by_step.get(each.name, 0) < _DAYS_TO_LEARN_A_BIN)
        if new_points < _LEAST_NEW_SHARE * len(day):
            return False
        day_number = day[-1].start_ms // DAY_MS
        days_since = min(max(day_number - self.last_day, 1), _LONGEST_WEAR_DAYS)
        if (curves := fit.extend(self.curves, day, self.scatter, days_since)) is None:
            return False
        self.curves = curves
        self.last_day = day_number
        self._note_as_learned(day)
        return True

    def _note_as_learned(self, day: Sequence[OperatingPoint]) -> None:
        """Count one more day for each bin that the day visited, and widen the ranges to take it in."""
        visited = Counter(each.name for each in fit.bins_of(self.curves, day))
        self.days_by_step = dict(Counter(self.days_by_step) + visited)
        for name in ("flow_gpm", "head_ft", "speed"):
            if values := [value for point in day if (value := getattr(point, name))]:
                values += self.ranges.get(name, [])
                self.ranges[name] = [min(values), max(values)]

    def judged(self, points: Sequence[OperatingPoint]) -> list[Judged]:
        """Pair each point with its comparison, leaving out those that have none."""
        return [(point, compared) for point in points if (compared := self.curves.compare(point))]

    def knows(self, compared: Comparison) -> bool:
        """Return whether the curves are certain enough at a point's duty to give an expected efficiency."""
        return self.curves.standard_error(compared.flow_offset, compared.log_speed) <= self.known_within

    def save(self) -> dict[str, Any]:
        return vars(self) | {"curves": self.curves.save()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Baseline":
        nested: dict[str, Any] = {"curves": Curves.restore(saved["curves"]), "scatter": Scatter(*saved["scatter"])}
        return cls(**saved | nested)
