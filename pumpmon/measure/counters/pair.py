"""What a pump's energy counter and its totalizer say of each other."""

from dataclasses import dataclass, field

from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.checks.counts import CARRY_TOLERANCE, HiddenStop, unlike_this_pump
from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.meter import Meter
from pumpmon.measure.counters.pace import MANY
from pumpmon.measure.counters.steps import VOUCHING_TOLERANCE
from pumpmon.measure.sample import FINE_STEP_MS, HEAD, LONG_ROW_MS, Inputs, Tick
from pumpmon.measure.timeline import COARSE_MS
from pumpmon.measure.usual import Usual
from pumpmon.times import HOUR_MS

_SAME_TIME = 3  # Two moves say nothing of each other if one is for over this many times as long.


@dataclass
class Pair:
    energy: Meter
    volume: Meter
    usual: Usual
    idle_kw: float
    hidden_stop: HiddenStop = field(default_factory=HiddenStop)

    def go_together(self, tick: Tick, inputs: Inputs, head_ft: float | None) -> bool:
        """Say, before their update, whether both have moved by amounts that could be this pump's."""
        amounts = []
        for meter in (self.energy, self.volume):
            counter = meter.counter
            if (value := getattr(inputs, meter.column)) is None or not counter.marks:
                return False
            moved = value - counter.marks[-1].value
            amounts.append(meter.worth * (moved if moved >= 0 else moved + (counter.register.modulus or 0)))
        kwh, gallons = amounts
        opened = [meter.counter.marks[-1].open.ms for meter in (self.energy, self.volume)]
        lag_ms = max(meter.counter.refresh.lag_ms for meter in (self.energy, self.volume))
        if tick.now_ms - min(opened) > _SAME_TIME * (tick.now_ms - max(opened) + lag_ms):
            return False
        ratios = self.usual.kwh_per_gal(head_ft, VOUCHING_TOLERANCE)
        return ratios is not None and gallons > 0 and ratios[0] <= kwh / gallons <= ratios[1]

    def owed_for(self, tick: Tick, mover: Meter, head_ft: float | None) -> float:
        """With no rates, only a move of one can say what the other should have counted while it stood still."""
        still = self.energy if mover is self.volume else self.volume
        ratios, counter = self.usual.kwh_per_gal(head_ft, CARRY_TOLERANCE), mover.counter
        if not ratios or not counter.moved or not mover.claim or not still.counter.marks:
            return 0.0
        # Between polls, a register may be a step late with what it shows.
        span_ms = mover.claim.span_ms + (tick.elapsed_ms if tick.elapsed_ms <= FINE_STEP_MS else 0)
        if counter.read.ms - still.counter.latest.tally.ms < max(span_ms, counter.refresh.lag_ms):
            return 0.0
        # However many of the mover's steps are added up, their sum is out by one count at most.
        amount = (counter.moved - (0.0 if still.counter.owed.amount else counter.count)) * mover.worth
        if mover is self.energy:
            waited_ms = counter.marks[-1].tally.ms - counter.marks[-2].tally.ms
            amount -= self.idle_kw * max(span_ms, waited_ms) / HOUR_MS
        return max(amount * still.for_each_of_the_other(ratios)[0], 1e-12)

    def check_carries(self, tick: Tick, head_ft: float | None) -> Verdict | None:
        """Compare the two when the second of them has claimed a gap."""
        energy, volume = self.energy, self.volume
        kwh, gallons = energy.carry, volume.carry
        if not kwh or not gallons or max(kwh.end_ms, gallons.end_ms) < tick.now_ms:
            return None
        ratios = self.usual.kwh_per_gal(head_ft, CARRY_TOLERANCE)
        if not ratios or min(kwh.end_ms, gallons.end_ms) <= max(kwh.start_ms, gallons.start_ms):
            return None
        # What one of the two covers and the other does not could hold anything.
        apart_ms = abs(kwh.start_ms - gallons.start_ms) + abs(kwh.end_ms - gallons.end_ms)
        kwh = kwh._replace(error=kwh.error + apart_ms * energy.counter.fastest * energy.worth)
        gallons = gallons._replace(error=gallons.error + apart_ms * volume.counter.fastest * volume.worth)
        return unlike_this_pump(tick, kwh, gallons, ratios, self.idle_kw)

    def check_hidden_stops(self, tick: Tick) -> Verdict | None:
        """Check a pump that has no other sign of running."""
        if tick.gap_ms:
            self.hidden_stop = HiddenStop()
        if claim := self._start_in_a_row(tick):
            reason = "a run began within the row, so its head is partly that at rest"
            return Verdict(PART_OF_A_RUN, reason, None, withdrawn=HEAD, withdrawn_ms=claim.span_ms)
        moves = []
        for meter in (self.energy, self.volume):
            if not meter.counter.refresh.is_slow or (pace := meter.pace) is None:
                return None
            moves.append((pace.least_per_hour if meter.counter.moved else None, pace.took_ms))
        return self.hidden_stop.check(moves)

    def _start_in_a_row(self, tick: Tick) -> Claim | None:
        """Return the totalizer's claim, if it is the first after a stop and the rows are coarse."""
        counter = self.volume.counter
        if not COARSE_MS <= tick.held_ms <= LONG_ROW_MS or (counter.moved or 0.0) <= MANY * counter.count:
            return None
        waited_ms = counter.marks[-1].tally.ms - counter.marks[-2].tally.ms
        lag_ms = counter.refresh.known_lag_ms
        return self.volume.claim if waited_ms > max(lag_ms, 1.5 * tick.held_ms) else None
