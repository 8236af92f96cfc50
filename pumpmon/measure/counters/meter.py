"""One counter as the pump uses it: in kWh or gallons, and beside the pump's other instruments."""

from dataclasses import dataclass
from itertools import pairwise

from pumpmon.measure.checks import COUNTERS_STEP, Verdict
from pumpmon.measure.checks.comparison import DISPUTE, CounterAgainstRate
from pumpmon.measure.checks.counts import CARRY_TOLERANCE, Carry
from pumpmon.measure.counters.counter import Counter, Others, State
from pumpmon.measure.counters.marks import Claim, Mark, Scene, Tally
from pumpmon.measure.counters.pace import RECORD, Mean, Pace, Window, pace_of, slowest_running_pace
from pumpmon.measure.sample import (
    COUNTER_READING,
    ENERGY,
    FINE_STEP_MS,
    FLOW,
    POWER,
    RATES,
    VOLUME,
    Rates,
    Tick,
)
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import COLUMNS
from pumpmon.times import HOUR_MS, INTERVAL_MS

_COUNTS_OF_A_PEAK = 2  # With fewer in a quarter hour of running, one count more makes a peak far too high.
_TURNDOWN = 0.5  # A pump may slow to this share of its slowest recent pace.


@dataclass
class Meter:
    key: str
    counter: Counter
    comparison: CounterAgainstRate
    worth: float  # the kWh or gallons in one of the counter's units
    carry: Carry | None = None  # its last claim across a gap
    window: Window | None = None

    def __post_init__(self) -> None:
        self.is_volume = self.key == "volume"
        self.rate_flag, self.count_flag = (FLOW, VOLUME) if self.is_volume else (POWER, ENERGY)
        self.column = COLUMNS[self.key]  # its field of Inputs
        # These describe the latest sample.
        self.is_read = False
        self.claim: Claim | None = None
        self._state_before = State.FOLLOWING

    @property
    def is_sound(self) -> bool:
        return self.is_read and self.counter.state is State.FOLLOWING

    @property
    def one_count(self) -> float:
        """In kWh or gallons."""
        return self.counter.count * self.worth

    @property
    def trusted_claim(self) -> Claim | None:
        return None if self.counter.state is State.ERRATIC or self.comparison.disputed else self.claim

    @property
    def pace(self) -> Pace | None:
        """How it was going at its last move, in its own unit."""
        counter = self.counter
        return pace_of(counter.marks, counter.refresh, counter.count)

    def moves_too_seldom(self, now: Tally, is_watched: bool) -> bool:
        """Say whether it cannot time its amounts to a quarter hour. `is_watched` says that the runs are seen anyway."""
        counter, marks = self.counter, self.counter.marks
        is_coarse = 0 < counter.fastest * INTERVAL_MS < _COUNTS_OF_A_PEAK * counter.count
        if len(marks) < 3 or not (is_coarse or (not is_watched and counter.refresh.known_lag_ms > 2 * INTERVAL_MS)):
            return False
        # Only moves at one pace, one after another, show that the pump ran all the time.
        before, last = (
            (new.total - old.total) / max(new.tally.ms - old.tally.ms, 1) for old, new in pairwise(marks[-3:])
        )
        return abs(last - before) > DISPUTE * last or self.is_overdue(now)

    def per_hour_of_the_step(self, tick: Tick, more_counts: int) -> float | None:
        """Return its rate over the last step alone, with so many counts added, if that is known."""
        counter = self.counter
        if self.claim and self.claim.span_ms == tick.held_ms:
            amount = self.claim.amount
        elif more_counts > 0 and self.is_sound and counter.moved == 0 and not (counter.held or counter.refresh.lag_ms):
            amount = 0.0
        else:
            return None
        return max(amount + more_counts * self.one_count, 0.0) * HOUR_MS / tick.held_ms

    def per_hour(self, rates: Rates) -> float | None:
        """Return its quantity's rate, in kWh or gallons an hour."""
        if not self.is_volume:
            return rates.input_kw
        return None if rates.flow_gpm is None else 60 * rates.flow_gpm

    def for_each_of_the_other(self, kwh_per_gal: tuple[float, float]) -> tuple[float, float]:
        """Return the least and the most that it counts, in its own unit, for each gallon or kWh of the other."""
        least, most = kwh_per_gal
        return (
            (1 / most / self.worth, 1 / least / self.worth)
            if self.is_volume
            else (least / self.worth, most / self.worth)
        )

    def least_in(self, tick: Tick, before: Scene, now: Scene, usual: Usual) -> float:
        """Return what it must have counted in a step through which the pump ran, by its rate or by the other's."""
        ends, hours = (before.rates, now.rates), tick.held_ms / HOUR_MS
        first, last = self.per_hour(before.rates), self.per_hour(now.rates)
        is_metered = not (before.estimates | now.estimates) & self.rate_flag
        # No flow under power may be a fault of the very meter that holds this counter.
        is_dry = self.is_volume and not usual.is_flowing(max(first or 0.0, last or 0.0) / 60)
        if first is not None and last is not None and is_metered and not is_dry:
            return (1 - DISPUTE) * min(first, last) * hours / self.worth
        other = min((end.input_kw or 0.0) if self.is_volume else 60 * (end.flow_gpm or 0.0) for end in ends)
        ratios = usual.kwh_per_gal(now.rates.head_ft, CARRY_TOLERANCE)
        least = other * hours * self.for_each_of_the_other(ratios)[0] if ratios else 0.0
        if usual.most_kwh_per_gal or not other or tick.held_ms > FINE_STEP_MS:
            return least
        # Runs that are too short for a rate never show the pump's energy per gallon.
        return max(least, _TURNDOWN * slowest_running_pace(self.counter.marks) * tick.held_ms)

    def update(self, tick: Tick, value: float | None, others: Others) -> None:
        counter = self.counter
        self.is_read, self._state_before = value is not None, counter.state
        claim = counter.update(tick, value, others)
        self.claim = claim = claim and Claim(claim.amount * self.worth, claim.span_ms, claim.unwatched_ms)
        if claim and claim.unwatched_ms > tick.held_ms:
            lag_ms = counter.refresh.known_lag_ms
            error = (counter.count + counter.fastest * lag_ms) * self.worth
            has_wrapped = len(counter.marks) > 1 and counter.marks[-1].value < counter.marks[-2].value
            self.carry = Carry(claim.amount, error, tick.now_ms - claim.span_ms, tick.now_ms, has_wrapped)

    def check_state(self, tick: Tick, powered: bool | None, gives_totals: bool, has_a_rate: bool) -> Verdict | None:
        """Give the verdict on a counter that is not following the pump."""
        counter, state = self.counter, self.counter.state
        if counter.shows_a_false_stop and self.claim and gives_totals:
            reason = f"the {self.key.removesuffix('.count')} counter shows that the pump ran while it seemed stopped"
            return Verdict(COUNTERS_STEP, reason, None, withdrawn=RATES, withdrawn_ms=self.claim.span_ms)
        stale_ms, counter.stale_ms = counter.stale_ms, 0
        if stale_ms and gives_totals:
            reason = f"the {self.key.removesuffix('.count')} counter's reading after a gap may have been an old one"
            return Verdict(COUNTERS_STEP, reason, None, withdrawn=self.count_flag, withdrawn_ms=stale_ms)
        # A counter that is cleared while the pump is stopped misses nothing.
        if state is State.FOLLOWING or not self.is_read or (state is State.JUMPED and powered is False):
            return None
        latest = counter.latest
        set_aside, withdrawn, from_ms = COUNTER_READING, 0, latest.tally.ms
        if state is State.ERRATIC and gives_totals:
            set_aside, withdrawn, from_ms = (
                COUNTER_READING | self.count_flag,
                self.count_flag,
                counter.glitches.sound_until_ms[0],
            )
        elif state is State.STUCK and gives_totals and latest.unseen_ms > FINE_STEP_MS:
            withdrawn, from_ms = self.count_flag, from_ms - latest.unseen_ms  # It may have stuck at any time in that.
        elif state is State.STUCK and gives_totals and not has_a_rate:
            withdrawn = self.rate_flag  # That it counted nothing did not mean a stop.
        reason = f"the {self.key.removesuffix('.count')} counter {state}"
        if state is self._state_before:
            return Verdict(COUNTERS_STEP, reason, None, set_aside)
        return Verdict(COUNTERS_STEP, reason, None, set_aside, withdrawn, counter.read.ms - from_ms)

    def set_window(self, tick: Tick, switched_ms: int, wanted_ms: int) -> None:
        """Bring the window up to date, and drop the marks that nothing needs any more."""
        counter = self.counter
        from_ms = counter.unbroken_ms if counter.refresh.is_slow else max(counter.unbroken_ms, switched_ms)
        step_ms = tick.held_ms or (self.window.step_ms if self.window else 0)
        self.window = Window(from_ms, step_ms, counter.count, counter.refresh, wanted_ms)
        if (spare := len(counter.marks) - RECORD - 1) > 0:
            del counter.marks[: min(self.window.first_of(counter.marks), spare)]

    def _ends(self) -> tuple[Mark, Mark] | None:
        """Return the two marks that the live rate is timed between."""
        marks = self.counter.marks
        if self.window is None or len(marks) < 2:
            return None
        first = self.window.first_of(marks)
        # The first reading is no edge to time from if the counter then stood still.
        if not marks[first].is_a_change and first + 1 < len(marks):
            first += (
                marks[first + 1].tally.ms - marks[first].tally.ms > self.window.step_ms or self.window.refresh.is_slow
            )
        return marks[first], marks[-1]

    @property
    def window_counts(self) -> float:
        ends = self._ends()
        return (ends[1].total - ends[0].total) / self.counter.count + 1e-6 if ends and self.counter.count else 0.0

    @property
    def window_ms(self) -> int:
        ends = self._ends()
        return self.window.span_ms(ends[0].tally, ends[1].tally) if ends and self.window else 0

    def rest_ms(self, now: Tally) -> int:
        return now.ms - self.counter.latest.tally.ms if self.counter.marks else 0

    def is_overdue(self, now: Tally) -> bool:
        """Say whether it would have moved by now, had the pump gone on as it was."""
        pace = self.pace
        return pace is None or self.rest_ms(now) > pace.overdue_ms

    def mean(self, now: Tally, is_stopped: bool) -> Mean | None:
        """Return its live rate, if it has shown one and has not fallen silent since."""
        ends = self._ends()
        if ends is None or self.window is None or self.counter.held or self.is_overdue(now):
            return None
        return self.window.mean(*ends, now.ms, is_stopped)
