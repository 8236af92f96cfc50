"""Gives a pump its water where the flow meter is after a tank, and so shows the demand.

The tank is as full at one stop as at the next. So what was metered between two stops is what the pump moved in the
run between them. The same holds for two starts.
"""

import math
from dataclasses import dataclass

from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.sample import POWER, Inputs, Tick
from pumpmon.times import HOUR_MS

_LONG_RUN_MS = 6 * HOUR_MS  # After this much running, what the tank holds is small beside what has been pumped.


@dataclass(slots=True)
class _Cycle:
    total_gal: float | None  # the totalizer as it began
    ms: int = 0
    run_ms: int = 0
    rated_gal: float | None = 0.0  # None once the flow has gone unread
    most_gal: float = 0.0  # that its energy could have lifted

    def claim(self, total_gal: float | None) -> Claim | None:
        gallons = self.rated_gal
        if self.total_gal is not None and total_gal is not None and total_gal > self.total_gal:
            gallons = total_gal - self.total_gal
        return Claim(gallons, self.ms) if gallons and gallons <= self.most_gal else None


@dataclass
class Tank:
    kw_per_gpm_ft: float
    volume_factor: float
    since_stop: _Cycle | None = None
    since_start: _Cycle | None = None  # only until its run has been claimed
    # These are as of the last sample.
    demand_gpm: float | None = None
    kw: float | None = 0.0
    head_ft: float | None = None
    powered: bool | None = None
    is_switched: bool = True  # `since_start` began at a real start, and not in the middle of a run.

    def claim(self, tick: Tick, values: Inputs, metered: Metered) -> Claim | None:
        """Take in a sample, and give the pump's water for any time that it settles."""
        if tick.jump_ms:
            self.since_stop = self.since_start = None
        most_gal, powered = self._most_gal(tick, metered), metered.powered
        for cycle in filter(None, (self.since_stop, self.since_start)):
            self._extend(cycle, tick, most_gal)
        was, total_gal = self.powered, values.volume_gal and values.volume_gal * self.volume_factor
        _, self.head_ft, self.kw = metered.shown.rates
        self.demand_gpm, self.powered = values.meter_flow_gpm, was if powered is None else powered
        claim = Claim(0.0, tick.held_ms) if was is False and not tick.gap_ms else None
        run = self.since_start
        if run and run.run_ms >= _LONG_RUN_MS:
            claim, self.since_stop = run.claim(total_gal), None
            self.since_start, self.is_switched = _Cycle(total_gal), True
        elif was and powered is False:
            if self.since_stop and (claim := self.since_stop.claim(total_gal)):
                claim, self.since_start = claim._replace(span_ms=run.ms if run else claim.span_ms), None
            self.since_stop = _Cycle(total_gal)
        elif powered and (not was or run is None):
            claim = (run.claim(total_gal) if run and self.is_switched else None) or claim
            self.since_start, self.is_switched = _Cycle(total_gal), was is False
        return claim if claim and claim.span_ms else None

    def _most_gal(self, tick: Tick, metered: Metered) -> float:
        """Give the most water that the energy of the last step could have lifted."""
        if metered.from_counters & POWER:  # A counter's rate lags, so its own amounts are used.
            kwh = metered.kwh.amount if metered.kwh else 0.0
        elif self.kw is None or tick.gap_ms:
            return math.inf
        else:
            kwh = self.kw * tick.elapsed_ms / HOUR_MS
        if not kwh:
            return 0.0
        return 60 * kwh / (self.head_ft * self.kw_per_gpm_ft) if self.head_ft and self.head_ft > 0 else math.inf

    def _extend(self, cycle: _Cycle, tick: Tick, most_gal: float) -> None:
        minutes = tick.elapsed_ms / 60_000
        cycle.ms += tick.elapsed_ms
        cycle.run_ms += tick.held_ms if self.powered else 0
        cycle.most_gal += most_gal
        if cycle.rated_gal is not None:
            is_known = self.demand_gpm is not None and not tick.gap_ms
            cycle.rated_gal = cycle.rated_gal + max(self.demand_gpm or 0.0, 0.0) * minutes if is_known else None
