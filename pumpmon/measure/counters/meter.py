"""One counter as the pump uses it: in kWh or gallons, and beside the pump's other instruments."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.measure.checks import COUNTERS_STEP, Verdict
from pumpmon.measure.checks.comparison import Compared, CounterAgainstRate
from pumpmon.measure.checks.counts import CARRY_TOLERANCE, Carry
from pumpmon.measure.checks.steps import advance
from pumpmon.measure.counters.account import Claim
from pumpmon.measure.counters.counter import Bounds, Counter, State
from pumpmon.measure.counters.evidence import Witness
from pumpmon.measure.counters.window import Window
from pumpmon.measure.sample import COUNTER_READING, ENERGY, FINE_STEP_MS, FLOW, POWER, VOLUME, Inputs, Rates, Tick
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import COLUMNS
from pumpmon.times import HOUR_MS

VOUCHING_TOLERANCE = 2  # beyond the range of energy per gallon that the pump has shown

_PROBLEMS = {
    State.SUSPECT: "jumped; waiting to see if it counts on from there",
    State.STUCK: "is not advancing",
    State.ERRATIC: "jumps about; check its address, type and word order",
}


class Scene(NamedTuple):
    """What the instruments other than counters showed at one sample."""

    rates: Rates = Rates()
    estimates: int = 0  # which of FLOW and POWER rest on a constant or a curve
    sign: bool | None = None  # whether the pump runs, if something quicker than a counter can tell


class Meter:
    """`worth` is the kWh or gallons in one of the counter's units, and `bounds` are in those an hour."""

    def __init__(self, key: str, point: Point, worth: float, bounds: Bounds, usual: Usual) -> None:
        self.key, self.worth, self._usual, self.is_volume = key, worth, usual, key == "volume"
        self.rate_flag, self.count_flag = (FLOW, VOLUME) if self.is_volume else (POWER, ENERGY)
        self.place = Inputs._fields.index(COLUMNS[key])
        self.counter = Counter(point, Bounds._make(bound / worth for bound in bounds))
        self._running_per_hour = 2 * bounds.standing
        self.moves = self.counter.moves
        self.window = Window(self.moves)
        self._comparison = CounterAgainstRate(key)
        self.state = self._state_before = State.NEW
        self.claim: Claim | None = None  # at this sample
        self.moved: float | None = None  # since its last reading, believed or not. None if it went back
        self.carry: Carry | None = None  # its last claim across a gap
        self._last_value: float | None = None
        self._claimed_ms = 0  # when it last claimed an amount
        self._unseen_ms = 0  # the part of its last move in which it was not read

    @property
    def is_sound(self) -> bool:
        return self.counter.is_read and self.state not in _PROBLEMS

    def rest_with(self, tick: Tick, inputs: Inputs) -> int:
        """How long it has rested, or had before it moved at this reading."""
        return self.counter.still_ms + tick.elapsed_ms * (inputs[self.place] == self._last_value)

    def per_hour(self, rates: Rates) -> float | None:
        """Its quantity's rate, in kWh or gallons an hour."""
        if not self.is_volume:
            return rates.input_kw
        return None if rates.flow_gpm is None else 60 * rates.flow_gpm

    def witness(self, tick: Tick, before: Scene, now: Scene, stand_ins: Rates) -> Witness:
        """What the rates say of a step. `stand_ins` are those that the ledger has for it."""
        hours, estimates = tick.held_ms / HOUR_MS / self.worth, before.estimates | now.estimates
        signs = [sign for sign in (before.sign, now.sign) if sign is not None]
        throughout = bool(before.sign and now.sign)
        first, last, stand_in = self.per_hour(before.rates), self.per_hour(now.rates), self.per_hour(stand_ins)
        per_hour, least, most = None, 0.0, 0.0
        # No flow under power may be a fault of the very meter that holds this counter.
        is_dry = self.is_volume and throughout and not self._usual.is_flowing(max(first or 0.0, last or 0.0) / 60)
        if first is not None and last is not None and not estimates & self.rate_flag and not is_dry:
            per_hour, least = max(first, last) / self.worth, min(first, last) * hours * throughout
        elif ratios := self._usual.kwh_per_gal(now.rates.head_ft, CARRY_TOLERANCE):
            # The other quantity's rate implies an amount of this one's.
            others = [(end.rates.input_kw if self.is_volume else end.rates.flow_gpm) or 0.0 for end in (before, now)]
            low, high = (1 / ratios[1], 1 / ratios[0]) if self.is_volume else (60 * ratios[0], 60 * ratios[1])
            most = max(others) * hours * high * VOUCHING_TOLERANCE
            if throughout and not estimates & ~self.rate_flag:
                least = min(others) * hours * low
        return Witness(
            running=any(signs) if signs else None,
            throughout=throughout,
            stand_in=None if stand_in is None else stand_in * hours,
            per_hour=per_hour,
            least=least,
            most=most,
        )

    def update(self, tick: Tick, value: float | None, witness: Witness) -> None:
        self.counter.has_run = self._usual.peak_kw > 0 or self.moves.fastest * self.worth > self._running_per_hour
        claim = self.counter.update(tick, value, witness)
        self._state_before, self.state = self.state, self.counter.state
        self.claim = claim = claim and claim._replace(amount=claim.amount * self.worth)
        if claim and claim.amount:
            self._claimed_ms = tick.now_ms
            self._unseen_ms = claim.span_ms if claim.unwatched_ms else min(claim.span_ms, tick.elapsed_ms)
        if claim and claim.unwatched_ms > tick.held_ms:
            lag_ms = self.moves.refresh_ms if self.moves.is_slow else 0
            doubt = (self.moves.count + self.moves.fastest * lag_ms / HOUR_MS) * self.worth
            self.carry = Carry(claim.amount, doubt, tick.now_ms - claim.span_ms, tick.now_ms)
        self.moved = 0.0
        if value is not None:
            last, self._last_value, modulus = self._last_value, value, self.counter.modulus
            moved = None if last is None else advance(last, value, modulus)
            self.moved = None if moved is None or moved > (modulus or math.inf) / 2 else moved * self.worth

    def check_state(self, tick: Tick, powered: bool | None, gives_totals: bool, has_stand_in: bool) -> Verdict | None:
        """The verdict on a counter that is not following the pump."""
        state, is_new = self.state, self.state is not self._state_before
        # A counter that is cleared or drains while the pump is stopped misses nothing.
        if state not in _PROBLEMS or not self.counter.is_read or (state is State.SUSPECT and powered is False):
            return None
        set_aside, withdrawn, back_ms = COUNTER_READING, 0, self.counter.still_ms
        if state is State.ERRATIC and gives_totals:
            set_aside, withdrawn = COUNTER_READING | self.count_flag, self.count_flag
            back_ms = tick.now_ms - self.counter.erratic_since_ms + tick.elapsed_ms
        elif state is State.STUCK and gives_totals and self._unseen_ms > FINE_STEP_MS:
            withdrawn, back_ms = self.count_flag, back_ms + self._unseen_ms  # it may have stuck at any time in that
        elif state is State.STUCK and gives_totals and not has_stand_in:
            withdrawn = self.rate_flag  # that it counted nothing did not mean a stop
        reason = f"the {self.key.removesuffix('.count')} counter {_PROBLEMS[state]}"
        return Verdict(COUNTERS_STEP, reason, None, set_aside, withdrawn * is_new, back_ms * is_new)

    def check_last_carry(self, tick: Tick) -> Verdict | None:
        """A counter that goes back straight after a gap may have ended it with an odd reading."""
        carry, has_gone_back = self.carry, self.moved is None and self.state is State.SUSPECT
        if not carry or not has_gone_back or self._state_before is State.SUSPECT or not self._last_value:
            return None
        if not carry.amount or carry.end_ms != self._claimed_ms:
            return None
        reason = f"the {self.key.removesuffix('.count')} counter went back on what it showed after a gap"
        return Verdict(
            COUNTERS_STEP, reason, None, withdrawn=self.count_flag, withdrawn_ms=tick.now_ms - carry.start_ms
        )

    def check_against_rate(self, tick: Tick, held: Scene, is_snapshot: bool, ran: tuple[bool, bool]) -> Verdict | None:
        is_unused = self.state in (State.STUCK, State.ERRATIC)
        step = Compared(
            moved=self.moved,
            one_count=self.moves.count * self.worth,
            per_hour=self.per_hour(held.rates),
            ran=ran,
            is_excused=is_snapshot or is_unused or bool(held.estimates & self.rate_flag),
            carries=self.claim is not None and self.claim.unwatched_ms > FINE_STEP_MS,
        )
        return self._comparison.check(tick, step)

    @property
    def trusted_claim(self) -> Claim | None:
        return None if self.state is State.ERRATIC or self._comparison.disputed else self.claim

    def save(self) -> dict[str, Any]:
        comparison = self._comparison.disputed, self._comparison.warned, self._comparison.agreed_ms
        return {"counter": self.counter.save(), "comparison": comparison, "unseen_ms": self._unseen_ms}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if self.counter.restore(saved["counter"]):
            self.counter.account.ahead += saved.get("ahead", 0.0) / self.worth
            self._comparison.disputed, self._comparison.warned, self._comparison.agreed_ms = saved["comparison"]
            self.state, self._unseen_ms = self.counter.state, saved.get("unseen_ms", 0)
