"""The check of a counter against the rate that is read beside it.

A *leg* runs from one change of the counter to the next, so coarse counts and slow refreshes cannot tilt it. Legs are
added into a *block*, until that is so long that the timing of its ends cannot matter. Each block agrees or disagrees.

A counter is not checked against a rate that comes from a constant or a curve. Nor is it checked against imported
rates that may be snapshots in place of means. Snapshots are suspected when both counters fall short of their rates by
the same factor, or when rows over 15 minutes apart have two counters and only one rate.
"""

import math
from dataclasses import dataclass, field

from pumpmon.measure.checks import COUNTER_AGAINST_RATE, Verdict
from pumpmon.measure.sample import ENERGY, FINE_STEP_MS, FLOW, IMPLAUSIBLE, POWER, VOLUME, Tick
from pumpmon.record import Record
from pumpmon.times import HOUR_MS

DISPUTE, WARNING = 0.1, 0.03  # shares of the rate
_IN_A_ROW = 3  # So many blocks must disagree the same way, since one alone may be a late refresh.
_GROSS = 3  # One will do if it is out by this factor, unless a run could hide between two readings.
_LEAST_LAG_MS = 10_000  # No register, or gateway before it, is trusted to be prompter than this.
# A block is judged when the rate has given this many times its timing error, or when the difference is plain sooner.
_LONG_ENOUGH, _PLAIN = 10, 3
_LONGEST = 100  # One that is still too near the limit to judge at this many times its error is taken to agree.
_OTHER_LOADS = 0.1  # of the running power: what an energy meter may count for the building while the pump is stopped
_MOST_BRIDGED = 0.25  # For this share of a leg, the last rate will do for one that was not read.
_SAME_SHARE = 1.3  # Two counters that are out by factors this near are out alike.
_WARNING_KEEPS = 0.95  # of the earlier blocks, as each new one is added


class RateStep(Record, frozen=True):
    """One step, by the counter and by the rate. Amounts are in kWh or gallons."""

    per_hour: float | None  # at its start
    next_per_hour: float | None
    was_running: bool
    moved: float | None  # None if the counter's step is not known
    one_count: float
    lag_ms: int  # how old the counter's reading may be, even just as it changes
    carries: bool  # The counter has just claimed a gap.


@dataclass(slots=True)
class _Amounts:
    counted: float = 0.0
    rated: float = 0.0
    variance: float = 0.0  # of their difference, from not knowing just when things happened
    other_loads: float = 0.0  # how much of what was counted may be theirs
    ms: int = 0
    run_ms: int = 0
    unread_ms: int = 0

    def add(self, other: "_Amounts", keeping: float = 1.0) -> None:
        self.counted = keeping * self.counted + other.counted
        self.rated = keeping * self.rated + other.rated
        self.other_loads = keeping * self.other_loads + other.other_loads
        self.variance = keeping**2 * self.variance + other.variance

    @property
    def for_the_pump(self) -> float:
        return max(min(self.counted, self.rated), self.counted - self.other_loads)

    def differ(self, share: float, error: float) -> bool:
        return abs(self.for_the_pump - self.rated) > share * self.rated + error

    @property
    def ratio(self) -> float:
        return self.for_the_pump / self.rated if self.rated else 1e6


@dataclass
class CounterAgainstRate:
    key: str
    has_had_a_rate: bool = False
    disputed: float | None = None  # the counter over the rate, while they disagree
    warned: float | None = None
    leg: _Amounts | None = None  # None after a break, until the counter next changes
    block: _Amounts = field(default_factory=_Amounts)
    ratio: float = 1.0  # of the latest block, as far as it has got
    end_error: float = 0.0  # how far the counter may be from the rate at one of its changes
    last_per_hour: float = 0.0
    pace: float = 0.0  # of the rate while the pump last ran, for each millisecond
    disagreements: list[float] = field(default_factory=list)  # the ratios of the blocks since they last agreed
    differing: _Amounts = field(default_factory=_Amounts)  # those blocks together
    agreed: _Amounts = field(default_factory=_Amounts)  # the recent blocks that agreed
    since_ms: int | None = None  # the start of the first leg since they last agreed
    is_told: bool = False  # The dispute's time has been withdrawn.

    def add(self, tick: Tick, step: RateStep) -> None:
        if not self.has_had_a_rate:
            self.has_had_a_rate, self.since_ms = True, tick.now_ms - tick.elapsed_ms
        if step.carries and self.disagreements:  # No rate will come to clear the counter of the gap.
            self.disputed = self.disagreements[-1]
        if step.moved is None or tick.held_ms < tick.elapsed_ms:
            self.break_off()
            return  # A change that is first seen after a gap is of unknown age, and no place to start from.
        if leg := self.leg:
            self._extend(leg, tick, step)
        if step.moved:
            if leg:
                self._close(leg, tick, step, step.moved)
            self.leg = _Amounts()

    def _extend(self, leg: _Amounts, tick: Tick, step: RateStep) -> None:
        hours = tick.held_ms / HOUR_MS
        if step.per_hour is None:
            leg.unread_ms += tick.held_ms if step.was_running else 0
        else:
            self.last_per_hour = step.per_hour
        per_hour = self.last_per_hour if step.was_running or step.per_hour is not None else 0.0
        leg.rated += per_hour * hours
        leg.ms += tick.held_ms
        leg.run_ms += tick.held_ms if step.was_running else 0
        if step.next_per_hour is not None:  # The rate changed at some time within the step.
            leg.variance += ((step.next_per_hour - per_hour) * hours / 2) ** 2

    def _close(self, leg: _Amounts, tick: Tick, step: RateStep, moved: float) -> None:
        # A move with no running is an idle load, unless a start or a whole run may lie between two readings.
        has_run = leg.run_ms or (step.next_per_hour or 0) > 2 * self.last_per_hour or tick.held_ms > FINE_STEP_MS
        if has_run and self.since_ms is None:
            self.since_ms = tick.now_ms - leg.ms
        if not has_run or leg.unread_ms > _MOST_BRIDGED * leg.run_ms:
            self.break_off()
            return
        pace = self.pace = leg.rated / leg.run_ms if leg.run_ms else self.pace
        leg.counted = moved
        leg.other_loads = 0.0 if self.key == "volume" else _OTHER_LOADS * pace * (leg.ms - leg.run_ms)
        if not leg.run_ms:  # A run that no reading saw is a matter of timing, and no fault.
            leg.variance += (leg.for_the_pump - leg.rated) ** 2
        lag_ms = max(step.lag_ms, min(tick.held_ms, FINE_STEP_MS), _LEAST_LAG_MS)
        self.end_error = pace * lag_ms + step.one_count
        self.block.add(leg)
        self.ratio = self.block.ratio

    def break_off(self) -> None:
        """The errors at the ends of separate stretches are independent, so they add as squares."""
        if self.leg and self.block.rated:
            self.block.variance += self.end_error**2
            self.end_error = 0.0
        self.leg = None

    def check(self, tick: Tick, others_ratio: float | None) -> Verdict | None:
        """Judge the block if it is long enough. `others_ratio` is given where the rates may be snapshots."""
        block, since_ms = self.block, self.since_ms
        error = math.sqrt(block.variance + self.end_error**2)
        passed = None
        # The end of a gross fault is plain sooner than a small one could be found.
        was_out_by = min(abs((self.disputed or 1) - 1), 1)
        is_long = block.rated >= _LONG_ENOUGH * error or was_out_by * block.rated >= _PLAIN * error
        if block.rated and block.differ(DISPUTE, error if is_long else _PLAIN * error):
            self.block = _Amounts()
            if not _are_out_alike(block.ratio, others_ratio):
                self._disagree(block, is_polled=tick.held_ms <= FINE_STEP_MS)
        elif block.rated and is_long and (not block.differ(DISPUTE, 0) or block.rated >= _LONGEST * error):
            self.block = _Amounts()
            passed = self._agree(tick, block, error)
        elif block.rated and self.disputed and abs(block.ratio - self.disputed) < abs(block.ratio - 1):
            self.block = _Amounts()  # The fault goes on, and must not weigh on the block that shows its end.
        return self._verdict(0 if since_ms is None else tick.now_ms - since_ms, passed)

    def _disagree(self, block: _Amounts, is_polled: bool) -> None:
        self.differing.add(block)
        self.disagreements = last = [*self.disagreements[1 - _IN_A_ROW :], block.ratio]
        is_gross = is_polled and not 1 / _GROSS < block.ratio < _GROSS
        if is_gross or (len(last) == _IN_A_ROW and (max(last) < 1 or min(last) > 1)):
            self.disputed = block.ratio

    def _agree(self, tick: Tick, block: _Amounts, error: float) -> float | None:
        """Return the ratio of any disagreement that has ended short of a dispute, and that has not been made up."""
        differing, passed = self.differing, None
        if self.disagreements:
            differing.counted += block.for_the_pump - block.rated
            is_real = differing.differ(DISPUTE, math.sqrt(differing.variance + error**2))
            passed = differing.ratio if is_real and self.disputed is None and tick.held_ms <= FINE_STEP_MS else None
            self.agreed, self.differing = _Amounts(), _Amounts()
        else:
            self.agreed.add(block, keeping=_WARNING_KEEPS)
        agreed = self.agreed
        is_out = agreed.differ(WARNING, 0) and agreed.differ(0, _PLAIN * math.sqrt(agreed.variance + self.end_error**2))
        self.warned = agreed.ratio if is_out else None
        self.disputed, self.disagreements, self.since_ms, self.is_told = None, [], None, False
        return passed

    def _verdict(self, back_ms: int, passed: float | None) -> Verdict | None:
        if (ratio := self.disputed or passed or self.warned) is None:
            return None
        rate, both = ("flow", FLOW | VOLUME) if self.key == "volume" else ("power", POWER | ENERGY)
        reason = f"{self.key} counts {ratio:.3g} times what the {rate} gives"
        if self.disputed is not None:
            back_ms, self.is_told = 0 if self.is_told else back_ms, True
            reason += "; check the unit and scale of both"
            return Verdict(COUNTER_AGAINST_RATE, reason, IMPLAUSIBLE, both, withdrawn=both, withdrawn_ms=back_ms)
        if passed is not None:
            return Verdict(COUNTER_AGAINST_RATE, f"for a while, {reason}", None, withdrawn=both, withdrawn_ms=back_ms)
        return Verdict(COUNTER_AGAINST_RATE, reason, None)


def _are_out_alike(ratio: float, other: float | None) -> bool:
    if other is None or (ratio < 1) != (other < 1) or abs(other - 1) < DISPUTE / 2:
        return False
    return max(ratio, other) < _SAME_SHARE * min(ratio, other)
