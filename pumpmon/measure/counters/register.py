"""What the configuration says of a counter's register."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.sums import Sum
from pumpmon.measure.counters.pace import PROMPT, Refresh

_FLOAT32_EPSILON = 2**-23
_FLOAT64_PRECISION = 1e-12
_ROUNDING = 4e-7  # of the reading: a float32 can fall back by this much
_LATE = 1.1  # A register may be refreshed this many times as late as the configuration says.
_COARSEST_COUNT = 100_000  # in the point's unit: where the search for a float's count begins


class Bounds(NamedTuple):
    """What a pump can use in a millisecond, in kWh or gallons."""

    idle: float  # while it is stopped
    assumed: float  # until it has been seen running
    ceiling: float


class Register(NamedTuple):
    """Amounts are in the counter's own unit, which is its point's reading in stored units."""

    identity: str  # A saved reading is of use only to a register with the same one.
    is_volume: bool
    one_count: float | None  # what one count is worth, or None where that must be learned from the readings
    modulus: float | None
    refresh_ms: int  # 0 where it is not stated
    bounds: Bounds
    unit: float
    precision: float  # of a reading, as a share of it
    rounding: float

    @classmethod
    def of(cls, point: Point, bounds: Bounds) -> "Register":
        is_whole = point.one_count is not None
        gain = abs(point.gain) * point.unit.size
        layout = point.type or [(part.address, part.type, part.scale) for part in point.parts] or None
        return cls(
            identity=repr((point.address, layout, point.order, point.gain, point.unit.name)),
            is_volume=point.unit.kind == "volume",
            one_count=(point.one_count or 1.0) * gain if is_whole or point.unit.kind == "count" else None,
            modulus=point.counts_to * gain if point.counts_to else None,
            refresh_ms=round(1000 * (point.refresh or 0)),
            bounds=bounds,
            unit=point.unit.size,
            precision=_FLOAT32_EPSILON if point.type == "float32" else _FLOAT64_PRECISION,
            rounding=0.0 if is_whole else _ROUNDING,
        )

    @classmethod
    def named(cls, source: str, points: Mapping[str, Point], bounds: Bounds) -> "Register":
        """Give the register of a point, or of a sum. A sum has no rollover, and is as coarse and slow as any term."""
        if not isinstance(source, Sum):
            return cls.of(points[source], bounds)
        terms = [cls.of(points[term.name], bounds) for term in source.terms]
        return cls(
            identity=repr((source, [term.identity for term in terms])),
            is_volume=terms[0].is_volume,
            one_count=max((term.one_count for term in terms if term.one_count), default=None),
            modulus=None,
            refresh_ms=max(term.refresh_ms for term in terms),
            bounds=bounds,
            unit=max(term.unit for term in terms),
            precision=_FLOAT64_PRECISION,
            rounding=0.0,
        )

    def is_the_same(self, old: float, new: float) -> bool:
        return 0 <= old - new <= self.rounding * abs(old)

    def finer_count(self, count: float, value: float, amount: float) -> float:
        """A float's count is the last decimal place that its moves have used, or its precision if that is coarser."""
        if amount <= 0:
            return count
        finest = max(abs(value), amount) * self.precision
        count = count or _COARSEST_COUNT * self.unit
        while count > finest and (amount < count / 2 or abs(math.remainder(amount, count)) > 2 * finest):
            count /= 10
        return max(count, finest)

    def stated_refresh(self, lump: float, step_ms: int) -> Refresh:
        """Return the refresh that the configuration gives, for a register that has just moved by so much."""
        return PROMPT if self.refresh_ms <= step_ms else Refresh(round(_LATE * self.refresh_ms) + step_ms, lump)
