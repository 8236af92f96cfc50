"""Measures how far a figure has moved between two stretches of time, and how far it moves by chance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.curves.scatter import OUTLIER_SIGMAS, spread
from pumpmon.times import DAY_MS

_LEAST_DAYS = 3  # Fewer do not show how days differ, so each day is then taken to be as uncertain as one value.
_VALUES_ALIKE = 4  # So many values in a row are taken to share one error.
_LEAST_ERROR = 0.002  # No instrument is trusted to be steadier than this share.

Series = Sequence[tuple[int, float]]  # times in ms, each with a value


class Shift(NamedTuple):
    """A change, as a natural log or as a share, with its standard error."""

    size: float
    error: float

    def widened(self, *errors: float) -> "Shift":
        """Return the same change, with some more independent errors."""
        return Shift(self.size, math.hypot(self.error, *errors))

    @property
    def is_real(self) -> bool:
        """Whether it is over three standard errors."""
        return abs(self.size) > 3 * self.error


def shift_between(before: Series, after: Series) -> Shift | None:
    """Return the change in a figure's mean, or None if either side has no value.

    The way in which the earlier days differ among themselves shows how far the mean moves by chance.
    """
    if len(before) < 2 or not after:
        return None
    was, is_now = _clipped(before), _clipped(after)
    _, day_of, counts = np.unique([ms // DAY_MS for ms, _ in before], return_inverse=True, return_counts=True)
    day_means = np.bincount(day_of, was) / counts
    within_a_day = float(np.var(was - day_means[day_of]))
    if len(counts) >= _LEAST_DAYS:
        by_day = float(np.average((day_means - was.mean()) ** 2, weights=counts)) * len(counts) / (len(counts) - 1)
    else:
        by_day = float(was.var(ddof=1))
    days_after = len({ms // DAY_MS for ms, _ in after})
    # Part of a day is less sure than a whole one, since it may be all of one end of a run.
    missing = max(1 - len(after) / (days_after * float(np.median(counts))), 0)
    variance = by_day * (1 / len(counts) + 1 / days_after)
    variance += within_a_day * missing / max(len(after) / _VALUES_ALIKE, 1)
    return Shift(float(is_now.mean() - was.mean()), math.hypot(math.sqrt(variance), _LEAST_ERROR))


def _clipped(series: Series) -> np.ndarray:
    """Return the values with any outlier pulled in, since a row that takes in a stop can show anything."""
    values = np.array([value for _, value in series])
    # Half a standard deviation is the least spread, so that a figure with two levels keeps both.
    middle, limit = np.median(values), OUTLIER_SIGMAS * max(spread(values), float(values.std()) / 2)
    clipped: np.ndarray = np.clip(values, middle - limit, middle + limit)
    return clipped
