"""Straight lines through a wet well's levels. Times are in seconds, and levels in feet."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Level = tuple[float, float]  # a time, and the level then

LEAST_LEVELS = 3
_LEVELS_FOR_THIRDS = 9
_DRAWN_WITHIN = 0.05  # Steps that are alike within this share lie on a line that was drawn, not measured.


class Line(NamedTuple):
    time_s: float  # its middle
    level_ft: float  # there
    slope: float  # in feet a second
    error: float  # the standard error of that, from the noise
    # These compare the slopes of its parts.
    bend: float  # that of its last part, less that of its first
    spread: float  # the greatest less the least
    spread_error: float

    def at(self, time_s: float) -> float:
        return self.level_ft + self.slope * (time_s - self.time_s)


def _fit(levels: Sequence[Level]) -> tuple[float, float, float, float]:
    """Return the mean time, the mean level, the slope by least squares, and its standard error for a noise of 1."""
    time_s = sum(time for time, _ in levels) / len(levels)
    level_ft = sum(level for _, level in levels) / len(levels)
    squares = sum((time - time_s) ** 2 for time, _ in levels)
    slope = sum((time - time_s) * (level - level_ft) for time, level in levels) / squares
    return time_s, level_ft, slope, squares**-0.5


def noise_of(levels: Sequence[Level]) -> float:
    """Return the standard deviation of a reading, from how far each lies from the line between its neighbours."""
    squares = []
    for (early_s, early_ft), (time_s, level_ft), (late_s, late_ft) in zip(levels, levels[1:], levels[2:], strict=False):
        share = (time_s - early_s) / (late_s - early_s)
        squares.append((level_ft - early_ft - share * (late_ft - early_ft)) ** 2 / (1 + share**2 + (1 - share) ** 2))
    return math.sqrt(sum(squares) / len(squares))


def line_of(levels: Sequence[Level], noise_ft: float) -> Line | None:
    if len(levels) < LEAST_LEVELS:
        return None
    time_s, level_ft, slope, error = _fit(levels)
    count = 3 if len(levels) >= _LEVELS_FOR_THIRDS else 2
    edges = [round(part * (len(levels) - 1) / count) for part in range(count + 1)]
    parts = [_fit(levels[first : last + 1]) for first, last in pairwise(edges)]
    slopes = [part[2] for part in parts]
    return Line(
        time_s=time_s,
        level_ft=level_ft,
        slope=slope,
        error=noise_ft * error,
        bend=slopes[-1] - slopes[0],
        spread=max(slopes) - min(slopes),
        spread_error=noise_ft * math.hypot(parts[0][3], parts[-1][3]),
    )


def is_drawn(levels: Sequence[Level]) -> bool:
    """Say whether the levels around a start or a stop go straight on, as those that a historian fills in do."""
    slopes = [(late_ft - early_ft) / (late_s - early_s) for (early_s, early_ft), (late_s, late_ft) in pairwise(levels)]
    return max(slopes) - min(slopes) < _DRAWN_WITHIN * abs(slopes[0])
