"""How far a healthy pump's residuals scatter about its curves by chance.

The scatter has three time scales. Some is new in each point, some is common to a few hours, and some is
common to a whole day. Averaging removes only the shorter ones, so the standard error of a mean depends on
how long a time it covers. All figures are standard deviations, as shares of the efficiency.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pumpmon.times import DAY_MS

OUTLIER_SIGMAS = 4  # a value this many standard deviations out is an outlier

# No instruments are trusted to be steadier than this, however they behaved while they were watched.
_LEAST_NOISE = 0.003
_LEAST_BY_DAY = 0.005
_PRIOR_DAYS = 5  # _LEAST_BY_DAY is averaged in with the days that were seen, and counts as this many
_POINTS_ALIKE = 8  # so many points in a row are taken to share one error by the hour
_SIGMAS_PER_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


def spread(values: ArrayLike) -> float:
    """Return a standard deviation that a few outliers do not move."""
    array = np.asarray(values)
    return float(_SIGMAS_PER_MAD * np.median(np.abs(array - np.median(array)))) if array.size else 0.0


def noise_of(values: ArrayLike) -> float:
    """Return the scatter that is new in each value of a series. A trend or a step does not add to it."""
    return spread(np.diff(values)) / math.sqrt(2)


class Scatter(NamedTuple):
    """The scatter at each time scale. It is saved by position."""

    noise: float  # new in each point
    by_hour: float  # common to points that are near in time; it includes `by_day`
    by_day: float  # common to a whole day's points

    @classmethod
    def of(cls, times_ms: Sequence[int], residuals: Sequence[float], noise: float) -> "Scatter":
        """Estimate the scatter from a healthy pump's residuals, whose `noise` is known already."""
        noise = max(noise, _LEAST_NOISE)
        total = spread(residuals)
        limit = OUTLIER_SIGMAS * max(total, noise)
        days = defaultdict(list)
        for time_ms, residual in zip(times_ms, residuals, strict=True):
            days[time_ms // DAY_MS].append(min(max(residual, -limit), limit))
        day_variance = _variance_between(list(days.values()), noise)
        hour_variance = max(total**2 - noise**2, day_variance)
        return cls(noise=noise, by_hour=math.sqrt(hour_variance), by_day=math.sqrt(day_variance))

    @property
    def within_a_day(self) -> float:
        """The scatter of one point about the mean of its day."""
        return math.sqrt(self.noise**2 + self.by_hour**2 - self.by_day**2)

    def of_hours(self, points: float) -> float:
        """Return the standard error of the mean of a few points in a row."""
        return math.sqrt(self.by_hour**2 + self.noise**2 / points)

    def of_a_day(self, points: float) -> float:
        """Return the standard error of the mean of one day's points."""
        within = (self.by_hour**2 - self.by_day**2) / max(points / _POINTS_ALIKE, 1) + self.noise**2 / points
        return math.sqrt(self.by_day**2 + within)


def _variance_between(days: Sequence[Sequence[float]], noise: float) -> float:
    """Return the variance of the days' mean residuals, less what the noise of their points explains."""
    squares = [float(np.mean(day)) ** 2 - noise**2 / len(day) for day in days]
    weights = [1 / (_LEAST_BY_DAY**2 + noise**2 / len(day)) for day in days]
    seen = float(np.average(squares, weights=weights))
    with_the_prior = (seen * len(days) + _LEAST_BY_DAY**2 * _PRIOR_DAYS) / (len(days) - 1 + _PRIOR_DAYS)
    return max(with_the_prior, _LEAST_BY_DAY**2)
