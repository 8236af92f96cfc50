"""Looking things up in printed tables. Outside a table is an error, never an extrapolation."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from typing import TypeVar

Size = TypeVar("Size", int, float)


def interpolate(x: float, points: Sequence[tuple[float, float]], name: str) -> float:
    """A straight line between the two points around x. The points are in order of x."""
    if not points[0][0] <= x <= points[-1][0]:
        raise ValueError(f"a {name} of {x:,.0f} is outside the table, {points[0][0]:,.0f} to {points[-1][0]:,.0f}")
    at = max(bisect_left(points, x, key=lambda point: point[0]), 1)
    (x0, y0), (x1, y1) = points[at - 1], points[at]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def nearest_size(inches: float, sizes: Collection[Size], tolerance: float, name: str) -> Size:
    """The listed size that a measure stands for, such as 8 for 200 mm."""
    size = min(sizes, key=lambda each: abs(each - inches))
    if not abs(inches / size - 1) <= tolerance:
        raise ValueError(
            f"a {inches:.3g} in {name} is not in the table, which has {', '.join(f'{each:g}' for each in sizes)} in"
        )
    return size
