"""The maker's curve: its head and efficiency at any speed, and the flow that a head implies."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from pumpmon import formulas
from pumpmon.config.machine import CurvePoint
from pumpmon.config.pumps import Pump
from pumpmon.formulas.tables import interpolate

PREFERRED_FLOW = (0.7, 1.2)  # of best-efficiency flow: ANSI/HI 9.6.3
# Where head falls more slowly than this with flow, 1 % of error in head is over 5 % in flow.
_LEAST_STEEPNESS = 0.2
_SAME_FLOW_RATIO = 1.01  # If the curve meets a head at flows further apart than this, the flow cannot be told.
_PIECES = 8  # The curve is drawn with this many straight lines between each two of the maker's points.

Points = list[tuple[float, float]]  # flow in gpm, and head in ft or efficiency


class Curve:
    """The maker's points, smoothed and derated by the multiplier for the pump's materials."""

    def __init__(self, points: Sequence[CurvePoint], multiplier: float) -> None:
        rated = [point for point in points if point.efficiency is not None]
        best = max(rated, key=lambda point: point.efficiency or 0) if len(rated) > 2 else None
        reference_gpm = (best or points[len(points) // 2]).flow or 1

        def derated(flow: float, value: float) -> tuple[float, float]:
            """Derate a point for a special material. The derating is nothing at shut-off, and grows with flow."""
            return flow * multiplier, value * (1 - (1 - multiplier) * flow / reference_gpm)

        self.heads = _smoothed([derated(point.flow, point.head) for point in points])
        self._efficiencies = _smoothed([derated(point.flow, point.efficiency or 0) for point in rated]) if best else []
        self.best_gpm = best.flow * multiplier if best else None

    def head_ft(self, flow_gpm: float, speed: float) -> float | None:
        """Give the head at a share of rated speed, by the affinity laws. It is None beyond the maker's points."""
        head = _at(self.heads, flow_gpm / speed)
        return None if head is None else head * speed**2

    def efficiency(self, flow_gpm: float, speed: float) -> float | None:
        """Give the efficiency at a share of rated speed. It is None where the maker gives none."""
        efficiency = _at(self._efficiencies, flow_gpm / speed)
        return formulas.efficiency_at_speed(efficiency, speed) if efficiency else None

    def flow_gpm(self, head_ft: float, speed: float, extra_ft: float = 0.0) -> float:
        """Give the flow at which the head is `head_ft` plus `extra_ft` × gpm², or raise ValueError to say why not."""
        net_heads = [(flow * speed, head * speed**2 - extra_ft * (flow * speed) ** 2) for flow, head in self.heads]
        crossings = [
            (one, other)
            for one, other in pairwise(net_heads)
            if min(one[1], other[1]) <= head_ft <= max(one[1], other[1])
        ]
        if not crossings:
            raise ValueError(
                f"a head of {head_ft:.1f} ft is {'above' if head_ft > net_heads[0][1] else 'below'} the curve"
            )
        flows = []
        for (flow0, head0), (flow1, head1) in crossings:
            fall = (head0 - head1) / (flow1 - flow0)
            # A piece that does not fall gives NaN, which fails the test of steepness.
            flows.append(flow0 + (head0 - head_ft) / fall if fall > 0 else math.nan)
            if not fall * flows[-1] >= _LEAST_STEEPNESS * head_ft or flows[-1] > _SAME_FLOW_RATIO * flows[0]:
                raise ValueError(f"the curve is too flat at {head_ft:.1f} ft to tell the flow")
        return flows[0]


def curve_of(pump: Pump) -> Curve | None:
    return _curve(pump.curve, pump.material_multiplier) if pump.curve else None


_curve = lru_cache(maxsize=4096)(Curve)


def _at(points: Points, flow: float) -> float | None:
    """Interpolate at a flow, or give None beyond the points."""
    return interpolate(flow, points, "flow") if points and points[0][0] <= flow <= points[-1][0] else None


def _smoothed(points: Points) -> Points:
    """Add points along the parabolas through each three neighbours, as straight lines would cut under a curve."""
    dense = []
    for at, ((x0, y0), (x1, y1)) in enumerate(pairwise(points)):
        triples = [points[first : first + 3] for first in (at - 1, at) if 0 <= first <= len(points) - 3]
        for piece in range(_PIECES):
            x = x0 + (x1 - x0) * piece / _PIECES
            y = sum(_parabola(triple, x) for triple in triples) / len(triples)
            dense.append((x, min(max(y, min(y0, y1)), max(y0, y1))))
    return [*dense, points[-1]]


def _parabola(points: Points, x: float) -> float:
    """Give the value at `x` of the parabola through three points, by Lagrange's formula."""
    return sum(y * math.prod((x - other) / (own - other) for other, _ in points if other != own) for own, y in points)
