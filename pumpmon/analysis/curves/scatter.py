"""How far a healthy pump's readings scatter about its curves. All figures are shares of the efficiency."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pumpmon.times import DAY_MS

# No instruments are trusted to be steadier than this, however they behaved while they were watched.
_LEAST_NOISE, _LEAST_BY_DAY = 0.003, 0.005
_DAYS_OF_TRUST = 5  # the weight of that least figure, beside the days that were seen
_POINTS_ALIKE = 8  # in a row, which share the scatter by the hour
_WILD = 4  # times the scatter


def spread(values: ArrayLike) -> float:
    """A standard deviation that a few wild values do not move."""
    array = np.asarray(values)
    return float(1.4826 * np.median(np.abs(array - np.median(array)))) if array.size else 0.0


def noise_of(values: ArrayLike) -> float:
    """The part of a series' scatter that is new in each value. A trend or a step does not add to it."""
    return spread(np.diff(values)) / math.sqrt(2)


class Scatter(NamedTuple):
    noise: float  # new in each point
    by_hour: float  # what points near in time have in common
    by_day: float  # and what a whole day's have

    @classmethod
    def of(cls, times_ms: Sequence[int], residuals: Sequence[float], noise: float) -> "Scatter":
        noise, whole = max(noise, _LEAST_NOISE), spread(residuals)
        limit, by_day = _WILD * max(whole, noise), defaultdict(list)
        for time_ms, residual in zip(times_ms, residuals, strict=True):
            by_day[time_ms // DAY_MS].append(min(max(residual, -limit), limit))
        squares = [float(np.mean(day)) ** 2 - noise**2 / len(day) for day in by_day.values()]
        weights = [1 / (_LEAST_BY_DAY**2 + noise**2 / len(day)) for day in by_day.values()]
        seen = float(np.average(squares, weights=weights))
        of_days = (seen * len(squares) + _LEAST_BY_DAY**2 * _DAYS_OF_TRUST) / (len(squares) - 1 + _DAYS_OF_TRUST)
        of_days = max(of_days, _LEAST_BY_DAY**2)
        return cls(noise=noise, by_hour=math.sqrt(max(whole**2 - noise**2, of_days)), by_day=math.sqrt(of_days))

    @property
    def within_a_day(self) -> float:
        return math.sqrt(self.noise**2 + self.by_hour**2 - self.by_day**2)

    def of_hours(self, points: float) -> float:
        """The standard error of the mean of some points in a row."""
        return math.sqrt(self.by_hour**2 + self.noise**2 / points)

    def of_a_day(self, points: float) -> float:
        within = (self.by_hour**2 - self.by_day**2) / max(points / _POINTS_ALIKE, 1) + self.noise**2 / points
        return math.sqrt(self.by_day**2 + within)
