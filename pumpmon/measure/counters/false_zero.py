"""Takes out of a totalizer's claims what it counts while no water moves, because its meter's zero is out."""

from dataclasses import dataclass

from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.flow_at_rest import FALSE_ZERO, FlowAtRest
from pumpmon.measure.counters.marks import Tally
from pumpmon.measure.counters.meter import Meter
from pumpmon.measure.sample import FINE_STEP_MS, KW_PER_GPM_FT, Inputs, Rates, Tick
from pumpmon.times import DAY_MS

_STEADY_SHARE = 1 / 3  # A drift shows in this much of the time at rest. A stray count is of a short run.


@dataclass
class FalseZero:
    volume: Meter
    energy: Meter | None
    flow_at_rest: FlowAtRest
    # These add up the recent moves that lay wholly within a stop.
    gallons: float = 0.0
    ms: float = 0.0
    seen_ms: int = 0  # when the last of them was
    rest_ms: float = 0.0  # all the recent time at rest

    def leave_out(self, tick: Tick, inputs: Inputs, now: Rates, stopped_ms: int | None) -> Verdict | None:
        """Change the totalizer's claim. `stopped_ms` is when the pump stopped, or None if it is not stopped."""
        counter, claim = self.volume.counter, self.volume.claim
        self.rest_ms *= max(1 - tick.elapsed_ms / DAY_MS, 0.0)
        self.rest_ms += 0 if stopped_ms is None else tick.held_ms
        if not claim or not counter.moved:
            return None
        seen = counter.read.since(counter.marks[-2].tally)
        began_ms = tick.now_ms - seen.ms - counter.refresh.known_lag_ms
        if stopped_ms is not None and began_ms >= stopped_ms and self._is_no_water(tick, inputs, now, seen):
            kept = max(1 - (tick.now_ms - self.seen_ms) / DAY_MS, 0.0)
            self.gallons, self.ms = kept * self.gallons + counter.moved * self.volume.worth, kept * self.ms + seen.ms
            self.seen_ms = tick.now_ms
            self.volume.claim, counter.moved = claim._replace(amount=0.0), 0.0
            return FALSE_ZERO
        # A move that holds some running holds the same drift for the rest of its time.
        if not seen.unwatched_ms and (gpm := self._drift_gpm(tick)):
            at_rest_ms: float = seen.ms - seen.run_ms
            if self.flow_at_rest.rows_hold_stops:
                at_rest_ms = seen.ms * self.flow_at_rest.share_at_rest(60_000 * claim.amount / (seen.ms or 1))
            drift = min(gpm * at_rest_ms / 60_000, claim.amount)
            self.volume.claim = claim._replace(amount=claim.amount - drift)
            counter.moved -= drift / self.volume.worth
        return None

    def _drift_gpm(self, tick: Tick) -> float:
        """A totalizer may have a cutoff, so it must have drifted itself. A rate beside it then tells more finely."""
        if not self.ms:
            return 0.0
        own_gpm = 60_000 * self.gallons / self.ms
        if (rate_gpm := self.flow_at_rest.zero_gpm) and own_gpm > rate_gpm / 2:
            return rate_gpm
        is_steady = self.ms >= _STEADY_SHARE * self.rest_ms and tick.now_ms - self.seen_ms < DAY_MS
        return own_gpm if is_steady else 0.0

    def _is_no_water(self, tick: Tick, inputs: Inputs, now: Rates, seen: Tally) -> bool:
        gallons = (self.volume.counter.moved or 0.0) * self.volume.worth
        gpm = 60_000 * gallons / (seen.ms or 1)
        if seen.unwatched_ms or now.flow_gpm or not self.flow_at_rest.is_no_water(gpm, now.head_ft):
            return False
        if tick.held_ms <= FINE_STEP_MS:
            return True
        # Between two snapshots of a stopped pump there may be a whole run, which the other instruments then betray.
        kwh = self.energy.claim.amount if self.energy and self.energy.claim else seen.kwh
        is_paid_for = kwh >= gallons * (now.head_ft or self.flow_at_rest.usual.head_ft) * KW_PER_GPM_FT / 60 > 0
        return inputs.meter_flow_gpm != 0 and not is_paid_for
