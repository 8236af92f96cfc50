"""A centrifugal pump on its curve, and what can go wrong with it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon import formulas

# These are the faults' default sizes, as shares.
FAULTS = {"wear": 0.08, "blockage": 0.12, "drag": 0.08, "flow-meter": 0.08, "dead-sensor": 1.0, "unbalance": 0.03}

_SHUTOFF = 1.3  # head at no flow, over head at best efficiency
_SHUTOFF_POWER = 0.45  # power at no flow, over power at best efficiency


class PumpState(NamedTuple):
    flow_gpm: float
    head_ft: float
    input_kw: float
    speed: float  # a share of rated speed


@dataclass
class Centrifugal:
    """Head falls with flow squared, and power rises to a flat top. Other speeds follow the affinity laws."""

    best_gpm: float
    best_ft: float
    efficiency: float  # wire to water, at best_gpm
    faults: dict[str, float] = field(default_factory=dict)

    def _condition(self) -> tuple[float, float]:
        """Give the share of the impeller's flow that leaves the pump, and the share of its head that is left."""
        return 1 - self.faults.get("wear", 0), 1 - self.faults.get("blockage", 0) - self.faults.get("rags", 0)

    def on_system(self, static_ft: float, friction: float) -> PumpState:
        """Give the state where the pump's curve at full speed meets the system's, static + friction × gpm²."""
        passed, head_share = self._condition()
        droop = head_share * (_SHUTOFF - 1) * self.best_ft / (passed * self.best_gpm) ** 2
        flow = math.sqrt(max(head_share * _SHUTOFF * self.best_ft - static_ft, 0) / (droop + friction))
        return self._duty(flow, static_ft + friction * flow**2, 1.0)

    def at_duty(self, flow_gpm: float, head_ft: float) -> PumpState:
        """Give the state at the speed at which a drive delivers this flow and head."""
        passed, head_share = self._condition()
        relative = flow_gpm / (passed * self.best_gpm)
        speed = math.sqrt((head_ft / (head_share * self.best_ft) + (_SHUTOFF - 1) * relative**2) / _SHUTOFF)
        return self._duty(flow_gpm, head_ft, speed)

    def flow_at(self, head_ft: float, speed: float) -> float:
        passed, head_share = self._condition()
        spare = _SHUTOFF * speed**2 - head_ft / (head_share * self.best_ft)
        return passed * self.best_gpm * math.sqrt(max(spare, 0) / (_SHUTOFF - 1))

    def at_speed(self, head_ft: float, speed: float) -> PumpState:
        return self._duty(self.flow_at(head_ft, speed), head_ft, speed)

    def _duty(self, flow_gpm: float, head_ft: float, speed: float) -> PumpState:
        relative = flow_gpm / (self._condition()[0] * self.best_gpm * speed)
        best_kw = formulas.hp_to_kw(formulas.water_hp(self.best_gpm, self.best_ft)) / self.efficiency
        # This curve passes through best_kw with the slope that puts the peak of efficiency there.
        share = _SHUTOFF_POWER + 0.7 * relative - 0.15 * relative**2
        return PumpState(flow_gpm, head_ft, best_kw * share * speed**3 / (1 - self.faults.get("drag", 0)), speed)


@dataclass
class Tank:
    """A tank whose float switches start and stop the pump that fills it."""

    gallons_per_ft: float
    low_ft: float
    high_ft: float
    level_ft: float
    filling: bool = True

    def advance(self, net_gpm: float, seconds: float) -> None:
        self.level_ft = max(self.level_ft + net_gpm * seconds / 60 / self.gallons_per_ft, 0.0)
        if self.level_ft <= self.low_ft:
            self.filling = True
        elif self.level_ft >= self.high_ft:
            self.filling = False
