"""Gives a pump its water where the flow meter is after a tank, and so shows the demand.

The tank is as full at one start as at the next. So what was metered between two starts is what the pump moved.
"""

from dataclasses import dataclass

from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.sample import Inputs, Rates, Tick
from pumpmon.times import HOUR_MS

_LONG_RUN_MS = 6 * HOUR_MS  # After this much running, what the tank holds is small beside what has been pumped.


@dataclass(slots=True)
class _Cycle:
    began_at_a_start: bool
    total_gal: float | None  # the totalizer as it began
    ms: int = 0
    run_ms: int = 0
    rated_gal: float | None = 0.0  # None once the flow has gone unread
    most_gal: float = 0.0  # that its energy could have lifted


@dataclass
class Tank:
    kw_per_gpm_ft: float
    cycle: _Cycle | None = None
    demand_gpm: float | None = None  # at the last sample
    most_gpm: float | None = 0.0  # that the pump could move then, where that can be told
    was_running: bool = False

    def claim(self, tick: Tick, values: Inputs, rates: Rates, powered: bool | None, started: bool) -> Claim | None:
        """Take in a sample, and give the water of the cycle that it ends, if it ends one."""
        cycle = self.cycle
        if cycle and not tick.jump_ms:
            self._extend(cycle, tick)
        _, head, kw = rates
        self.demand_gpm, self.was_running = values.meter_flow_gpm, bool(powered)
        self.most_gpm = 0.0 if powered is False else kw / head / self.kw_per_gpm_ft if kw and head else None
        is_long = cycle is not None and cycle.run_ms >= _LONG_RUN_MS
        if cycle and not tick.jump_ms and not started and not is_long:
            return None
        self.cycle = _Cycle(started or is_long, values.volume_gal)
        if cycle is None or tick.jump_ms or not (cycle.began_at_a_start or is_long):
            return None
        gallons = cycle.rated_gal
        if cycle.total_gal is not None and values.volume_gal is not None and values.volume_gal > cycle.total_gal:
            gallons = values.volume_gal - cycle.total_gal
        return Claim(gallons, cycle.ms) if gallons and 0 < gallons <= cycle.most_gal else None

    def _extend(self, cycle: _Cycle, tick: Tick) -> None:
        minutes = tick.elapsed_ms / 60_000
        cycle.ms += tick.elapsed_ms
        cycle.run_ms += tick.held_ms if self.was_running else 0
        cycle.most_gal += float("inf") if self.most_gpm is None or tick.gap_ms else self.most_gpm * minutes
        if cycle.rated_gal is not None:
            is_known = self.demand_gpm is not None and not tick.gap_ms
            cycle.rated_gal = cycle.rated_gal + max(self.demand_gpm or 0.0, 0.0) * minutes if is_known else None
