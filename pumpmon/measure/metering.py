"""A pump's counters together: what each is told of the other instruments, and the rates that they stand in for."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.account import Claim
from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.counts import CARRY_TOLERANCE, DISPUTE, Carry, CounterAgainstRate, unlike_this_pump
from pumpmon.measure.checks.rates import OVERLOAD
from pumpmon.measure.checks.steps import advance
from pumpmon.measure.counters import Bounds, Counter, State
from pumpmon.measure.evidence import FINE_STEP_MS, Witness
from pumpmon.measure.sample import (
    COUNTER_READING,
    ENERGY,
    FLOW,
    HEAD,
    POWER,
    RATES,
    VOLUME,
    Inputs,
    Rates,
    Tick,
)
from pumpmon.measure.usual import Usual
from pumpmon.measure.window import ENOUGH, LONGEST_MS, Mean, Window
from pumpmon.measure.wiring import COLUMNS
from pumpmon.times import HOUR_MS

# Bounds for a pump that has not been seen running, and for any pump at all.
_ASSUMED_KW, _ASSUMED_GPM = 1000, 20_000
_CEILING_KW, _CEILING_GPM = 100_000, 2_000_000
_STANDING_KW = 2.0
_VOUCHING_TOLERANCE = 2  # beyond the range of energy per gallon that the pump has shown
_HIDES_A_STOP_MS = 300_000  # a register that is refreshed more seldom than this
_STEADY_PACE = 0.1
_SAME_SHARE = 1.3

_PROBLEMS = {
    State.SUSPECT: "jumped; waiting to see if it counts on from there",
    State.STUCK: "is not advancing",
    State.ERRATIC: "jumps about; check its address, type and word order",
}


class Metered(NamedTuple):
    rates: Rates
    powered: bool | None
    from_counters: int = 0
    window_ms: int = 0  # of the means in `rates`, if they are means
    waiting_for: int = 0  # the rates that a sound counter has yet to show
    waiting: str | None = None
    kwh: Claim | None = None
    gallons: Claim | None = None
    verdicts: tuple[Verdict, ...] = ()


class _Meter:
    """One counter as the pump uses it. `worth` is the kWh or gallons in one of its units."""

    def __init__(self, key: str, point: Point, worth: float, bounds: Bounds) -> None:
        self.key, self.worth, self.is_volume = key, worth, key == "volume"
        self.place = Inputs._fields.index(COLUMNS[key])
        self.counter = Counter(point, Bounds._make(bound / worth for bound in bounds))
        self.moves = self.counter.moves
        self.window = Window(self.moves)
        self.comparison = CounterAgainstRate(key)
        self.last_value: float | None = None
        self.state = State.NEW
        self.last_claim_ms = 0  # of its last move, where that was one reading to the next or spanned a gap
        self.carry: Carry | None = None
        self.mean: Mean | None = None
        self.paces = (0.0, 0.0)  # at its last two moves

    @property
    def is_sound(self) -> bool:
        return self.counter.is_read and self.state not in _PROBLEMS

    def per_hour(self, rates: Rates) -> float | None:
        """Its quantity's rate, in kWh or gallons an hour."""
        if not self.is_volume:
            return rates.input_kw
        return None if rates.flow_gpm is None else 60 * rates.flow_gpm

    def save(self) -> dict[str, Any]:
        comparison = self.comparison.disputed, self.comparison.warned, self.comparison.agreed_ms
        return {"counter": self.counter.save(), "comparison": comparison, "last_claim_ms": self.last_claim_ms}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if self.counter.restore(saved["counter"]):
            self.counter.account.ahead += saved.get("ahead", 0.0) / self.worth
            self.comparison.disputed, self.comparison.warned, self.comparison.agreed_ms = saved["comparison"]
            self.state, self.last_claim_ms = self.counter.state, saved.get("last_claim_ms", 0)


class Metering:
    def __init__(self, pump: Pump, points: Mapping[str, Point], usual: Usual) -> None:
        self._pump, self._usual, self._idle_kw = pump, usual, pump.idle_kw
        energy = Bounds(
            standing=max(pump.idle_kw, _STANDING_KW),
            assumed=pump.motor_power or _ASSUMED_KW,
            ceiling=OVERLOAD * pump.motor_power if pump.motor_power else _CEILING_KW,
        )
        self._meters = []
        if pump.energy:
            self._meters.append(_Meter("energy", points[pump.energy], 1.0, energy))
        if pump.kyz:
            self._meters.append(_Meter("kyz.count", points[pump.kyz.count], pump.kyz.kwh_per_count, energy))
        # The first gives the totals, and a second only stands in for it.
        self._energy_meters = list(self._meters)
        self._energy = self._meters[0] if self._meters else None
        self._volume = None
        if pump.volume:
            water = Bounds(standing=0.0, assumed=60 * _ASSUMED_GPM, ceiling=60 * _CEILING_GPM)
            self._volume = _Meter("volume", points[pump.volume], 1.0, water)
            self._meters.append(self._volume)
        self._held = self._stand_ins = Rates()
        self._held_estimates = 0
        self._sign: bool | None = None
        self._powered: bool | None = None
        self._switched_ms = 0

    def without_a_lone_snapshot(self, now: Rates, inputs: Inputs, spacing_ms: int) -> Rates:
        """A rate at one moment of a long row cannot be set against a counter's mean. Two counters then do better."""
        if spacing_ms <= LONGEST_MS or (now.flow_gpm is None) == (now.input_kw is None):
            return now
        has_both = all(meter and inputs[meter.place] is not None for meter in (self._energy, self._volume))
        return now.without(FLOW | POWER) if has_both else now

    def update(self, tick: Tick, inputs: Inputs, now: Rates, estimates: int, sign: bool | None) -> Metered:
        """Take one sample's counters. `sign` is whether the pump runs, if something quicker than they can tell."""
        if sign != self._sign:
            self._switched_ms = tick.now_ms
        vouched = self._go_together(inputs, now)
        claims, verdicts = {}, []
        for meter in self._meters:
            value = inputs[meter.place]
            claim = meter.counter.update(tick, value, self._witness(meter, tick, now, estimates, sign, vouched))
            if claim and claim.amount:
                meter.last_claim_ms = max(claim.unwatched_ms and claim.span_ms, min(claim.span_ms, tick.elapsed_ms))
            claims[meter] = claim and claim._replace(amount=claim.amount * meter.worth)
        self._tell_each_of_the_other(now)
        powered = self._is_powered(tick, now, sign)
        moved = {meter: self._advance(meter, inputs[meter.place]) for meter in self._meters}
        are_snapshots = self._show_unseen_stops(tick, moved)
        for meter in self._meters:
            verdicts.append(self._problem(meter, tick, powered is not False))
            if meter is self._energy or meter is self._volume:
                verdicts.append(self._compare(meter, tick, moved[meter], powered, are_snapshots))
            if meter.state is State.ERRATIC or meter.comparison.disputed:
                claims[meter] = None
        kwh = claims[self._energy] if self._energy else None
        gallons = claims[self._volume] if self._volume else None
        if self._energy and self._volume:
            verdicts.append(self._check_carries(tick, now, ((self._energy, kwh), (self._volume, gallons))))
            verdicts.append(self._check_hidden_stops(tick, sign))
        metered = self._rates(tick, now, powered)
        self._held, self._held_estimates, self._sign, self._powered = now, estimates, sign, powered
        # Pulses that stand in for the kWh counter are a rate like any other.
        self._stand_ins = now if metered.from_counters & POWER else now._replace(input_kw=metered.rates.input_kw)
        if now.input_kw is not None:
            self._stand_ins = now
        return metered._replace(kwh=kwh, gallons=gallons, verdicts=tuple(filter(None, verdicts)))

    def _witness(
        self, meter: _Meter, tick: Tick, now: Rates, estimates: int, sign: bool | None, vouched: bool
    ) -> Witness:
        held, hours, flag = self._held, tick.held_ms / HOUR_MS / meter.worth, FLOW if meter.is_volume else POWER
        estimates |= self._held_estimates
        ends = [end for end in (self._sign, sign) if end is not None]
        throughout = bool(self._sign and sign)
        before, after, stand_in = meter.per_hour(held), meter.per_hour(now), meter.per_hour(self._stand_ins)
        per_hour, least, most = None, 0.0, 0.0
        if before is not None and after is not None and not estimates & flag:
            per_hour, least = max(before, after) / meter.worth, min(before, after) * hours * throughout
        elif ratios := self._usual.kwh_per_gal(now.head_ft, CARRY_TOLERANCE):
            # The other quantity's rate implies an amount of this one's.
            others = [each.input_kw if meter.is_volume else each.flow_gpm for each in (held, now)]
            low, high = (1 / ratios[1], 1 / ratios[0]) if meter.is_volume else (60 * ratios[0], 60 * ratios[1])
            most = max(other or 0.0 for other in others) * hours * high * _VOUCHING_TOLERANCE
            if throughout and not estimates & ~flag:
                least = min(other or 0.0 for other in others) * hours * low
        return Witness(
            running=any(ends) if ends else None,
            throughout=throughout,
            seemed_running=bool(self._powered),
            stand_in=None if stand_in is None else stand_in * hours,
            per_hour=per_hour,
            least=least,
            most=most,
            is_blind=len(ends) < 2 and not any(other.is_sound for other in self._meters if other is not meter),
            vouched=vouched,
        )

    def _go_together(self, inputs: Inputs, now: Rates) -> bool:
        """Whether the kWh counter and the totalizer have both moved, by amounts that could be this pump's."""
        amounts = []
        for meter in (self._energy, self._volume):
            if meter is None or (value := inputs[meter.place]) is None or meter.counter.level is None:
                return False
            amounts.append(meter.worth * (advance(meter.counter.level, value, meter.counter.modulus) or 0.0))
        ratios = self._usual.kwh_per_gal(now.head_ft or self._held.head_ft, _VOUCHING_TOLERANCE)
        return bool(ratios and amounts[1] and ratios[0] <= amounts[0] / amounts[1] <= ratios[1])

    def _tell_each_of_the_other(self, now: Rates) -> None:
        """Where a quantity has no rate, the counter of that quantity is what can say that the other should move."""
        energy, volume = self._energy, self._volume
        if energy and volume and now.input_kw is None and now.flow_gpm is None:
            least, most = self._usual.kwh_per_gal(now.head_ft, CARRY_TOLERANCE) or (0.0, 0.0)
            if volume.moves.amount:
                gallons = volume.moves.amount - volume.moves.count
                energy.counter.expect(least * gallons / energy.worth, volume.moves.took_ms)
            if energy.moves.amount and most:
                standing = self._idle_kw * energy.moves.took_ms / HOUR_MS
                kwh = (energy.moves.amount - energy.moves.count) * energy.worth - standing
                volume.counter.expect(max(kwh, 0.0) / most, energy.moves.took_ms)

    def _is_powered(self, tick: Tick, now: Rates, sign: bool | None) -> bool | None:
        if sign or (sign is not None and now.input_kw is not None):
            return sign
        meters = [meter for meter in self._meters if meter.counter.is_read]
        if sign is False:  # energy that is used with no flow, or no speed, is still a pump under power
            since_ms = tick.now_ms - self._switched_ms
            meters = [m for m in meters if not m.is_volume and m.moves.rest_ms + m.moves.took_ms <= since_ms]
            return any(map(self._is_moving, meters))
        prompt = [meter for meter in meters if not meter.moves.is_slow and meter.counter.state not in _PROBLEMS]
        if any(map(self._is_moving, prompt or meters)):
            return True
        # It takes a second move to tell a pace.
        is_too_soon = any(meter.moves.amount and not meter.moves.has_a_pace for meter in meters)
        has_told = any(m.counter.state not in _PROBLEMS and (m.moves.rest_ms or m.moves.amount) for m in meters)
        return False if has_told and not is_too_soon else None

    def _is_moving(self, meter: _Meter) -> bool:
        moves = meter.moves
        if not moves.took_ms or moves.is_overdue:
            return False
        if meter.is_volume:
            return self._usual.is_flowing(moves.at_best_per_hour / 60)
        return moves.per_hour * meter.worth > self._idle_kw

    def _problem(self, meter: _Meter, tick: Tick, powered: bool) -> Verdict | None:
        was, meter.state = meter.state, meter.counter.state
        # A counter that is cleared or drains while the pump is stopped misses nothing.
        if meter.state not in _PROBLEMS or not meter.counter.is_read or (meter.state is State.SUSPECT and not powered):
            return None
        reason = f"the {meter.key.removesuffix('.count')} counter {_PROBLEMS[meter.state]}"
        verdict = Verdict("counter's step", reason, None, set_aside=COUNTER_READING)
        if meter.state is State.ERRATIC and meter in (self._energy, self._volume):
            counts = VOLUME if meter.is_volume else ENERGY
            verdict = verdict._replace(set_aside=counts | COUNTER_READING)
            if was is not State.ERRATIC:
                back_ms = tick.now_ms - meter.counter.erratic_since_ms + tick.elapsed_ms
                verdict = verdict._replace(withdrawn=counts, withdrawn_ms=back_ms)
        if meter.state is State.STUCK and was is not State.STUCK:
            if meter.last_claim_ms > FINE_STEP_MS:  # it may have stuck at any time in its last move
                back_ms = meter.moves.rest_ms + meter.last_claim_ms
                verdict = verdict._replace(withdrawn=VOLUME if meter.is_volume else ENERGY, withdrawn_ms=back_ms)
            elif meter.per_hour(self._stand_ins) is None:  # that it counted nothing did not mean a stop
                verdict = verdict._replace(
                    withdrawn=FLOW if meter.is_volume else POWER, withdrawn_ms=meter.moves.rest_ms
                )
        return verdict

    @staticmethod
    def _advance(meter: _Meter, value: float | None) -> float | None:
        """How far a counter went since its last reading, believed or not. None if it went back."""
        if value is None:
            return 0.0
        last, meter.last_value, modulus = meter.last_value, value, meter.counter.modulus
        moved = None if last is None else advance(last, value, modulus)
        return None if moved is None or moved > (modulus or math.inf) / 2 else moved * meter.worth

    def _show_unseen_stops(self, tick: Tick, moved: Mapping[_Meter, float | None]) -> bool:
        """Whether both counters fall short of their rates by one factor, over a step long enough to hide a stop."""
        shares = []
        for meter in (self._energy, self._volume):
            if meter is None or tick.held_ms <= FINE_STEP_MS or not (per_hour := meter.per_hour(self._held)):
                return False
            shares.append((moved[meter] or 0.0) * HOUR_MS / (per_hour * tick.held_ms))
        return 0 < max(shares) < min(1 - DISPUTE, _SAME_SHARE * min(shares))

    def _compare(
        self, meter: _Meter, tick: Tick, moved: float | None, powered: bool | None, are_snapshots: bool
    ) -> Verdict | None:
        is_estimate = self._held_estimates & (FLOW if meter.is_volume else POWER)
        is_witness = not is_estimate and not are_snapshots and meter.state is not State.STUCK
        return meter.comparison.check(
            tick,
            moved=moved,
            count=meter.moves.count * meter.worth,
            per_hour=meter.per_hour(self._held) if is_witness else None,
            ran=(bool(self._powered), bool(powered)),
        )

    def _check_carries(self, tick: Tick, now: Rates, claims: tuple[tuple[_Meter, Claim | None], ...]) -> Verdict | None:
        is_new = False
        for meter, claim in claims:
            if claim and claim.unwatched_ms > tick.held_ms:
                lag_ms = meter.moves.refresh_ms if meter.moves.is_slow else 0
                doubt = (meter.moves.count + meter.moves.fastest * lag_ms / HOUR_MS) * meter.worth
                meter.carry, is_new = Carry(claim.amount, doubt, tick.now_ms - claim.span_ms, tick.now_ms), True
        (energy, _), (volume, _) = claims
        kwh, gallons = energy.carry, volume.carry
        if not is_new or not kwh or not gallons:
            return None
        # What one of the two covers and the other does not could hold anything.
        apart_h = (abs(kwh.start_ms - gallons.start_ms) + abs(kwh.end_ms - gallons.end_ms)) / HOUR_MS
        kwh = kwh._replace(doubt=kwh.doubt + apart_h * energy.moves.fastest * energy.worth)
        gallons = gallons._replace(doubt=gallons.doubt + apart_h * volume.moves.fastest)
        ratios = self._usual.kwh_per_gal(now.head_ft, CARRY_TOLERANCE)
        overlap = min(kwh.end_ms, gallons.end_ms) > max(kwh.start_ms, gallons.start_ms)
        return unlike_this_pump(tick, kwh, gallons, ratios, self._idle_kw) if ratios and overlap else None

    def _check_hidden_stops(self, tick: Tick, sign: bool | None) -> Verdict | None:
        """With only slow registers to go by, the head while stopped cannot be kept out of a span that holds a stop."""
        if sign is not None or not all(m.moves.is_slow and m.moves.took_ms > _HIDES_A_STOP_MS for m in self._meters):
            return None
        for meter in self._meters:
            if meter.moves.amount:
                meter.paces = meter.paces[1], meter.moves.per_hour
        is_steady = all(abs(m.paces[1] - m.paces[0]) < _STEADY_PACE * m.paces[1] for m in self._meters)
        back_ms = max(meter.moves.took_ms * bool(meter.moves.amount) for meter in self._meters)
        if is_steady or not back_ms:
            return None
        reason = "the counters are refreshed too seldom to tell when the pump ran"
        return Verdict("hidden stop", reason, None, withdrawn=HEAD, withdrawn_ms=back_ms)

    def _rates(self, tick: Tick, now: Rates, powered: bool | None) -> Metered:
        """The rates, with those that only counters can give, and the others averaged beside them."""
        switched = powered != self._powered
        used = [meter for meter in self._energy_meters if now.input_kw is None and meter.counter.is_read]
        used = [meter for meter in used if meter.is_sound][:1] or used[:1]
        if self._volume and now.flow_gpm is None and self._volume.counter.is_read:
            used.append(self._volume)
        for meter in self._meters:
            # The finer of two counters follows the window of the coarser.
            coarser = [m.window.span_ms for m in used if m.window.counts() < meter.window.counts()]
            is_read = meter.counter.is_read and meter.state in (State.STARTING, State.FOLLOWING, State.STUCK)
            meter.window.advance(tick, self._held, is_read, bool(self._powered), switched, max(coarser, default=0))
        on_pulses = bool(used) and used[0] is not self._energy and not used[0].is_volume
        from_counters = POWER * bool(self._energy and now.input_kw is None and not on_pulses)
        from_counters |= FLOW * bool(self._volume and now.flow_gpm is None)
        found, beside = {}, None
        # Two counters that are refreshed at different times speak of the same time only while the pump is steady.
        is_rough = len(used) > 1 and any(meter.moves.is_slow for meter in used)
        for meter in used:
            meter.mean = meter.window.mean() if powered or not meter.moves.is_slow else None
            if meter.mean and is_rough and not self._keeps_its_pace(meter, meter.mean):
                meter.mean = None
            if meter.mean:
                found[meter.is_volume], beside = meter.mean.per_hour * meter.worth, beside or meter.mean
            elif self._counts_nothing(meter, powered):
                found[meter.is_volume] = 0.0
        # The rates are shown together or not at all, so that they are of one time.
        quiet = [meter for meter in used if meter.is_sound or powered is False]
        if any(meter.is_volume not in found for meter in quiet):
            waiting_for = sum(FLOW if meter.is_volume else POWER for meter in quiet)
            counts = min(min(int(meter.window.counts()) for meter in used), ENOUGH - 1)
            return Metered(now, powered, from_counters, 0, waiting_for, f"counted {counts} of {ENOUGH} for a rate")
        flow, head, kw = now
        if beside and powered:
            flow, head, kw = (
                value if None in (value, mean) else mean for value, mean in zip(now, beside.beside, strict=True)
            )
        rates = Rates(flow_gpm=found[True] / 60 if True in found else flow, head_ft=head, input_kw=found.get(False, kw))
        return Metered(rates, powered, from_counters, beside.span_ms if beside else 0)

    @staticmethod
    def _keeps_its_pace(meter: _Meter, mean: Mean) -> bool:
        moves = meter.moves
        doubt = _STEADY_PACE + (min(moves.step_ms, FINE_STEP_MS) / moves.took_ms if moves.is_slow else 0.0)
        in_counts = moves.count * HOUR_MS / moves.took_ms
        return abs(moves.at_best_per_hour - mean.per_hour) <= min(doubt, 0.5) * mean.per_hour + in_counts

    @staticmethod
    def _counts_nothing(meter: _Meter, powered: bool | None) -> bool:
        """No count is only an upper limit on the power of a pump that seems to be on, but it does mean no flow."""
        if powered:
            return meter.is_volume and meter.state is State.STUCK
        waited_ms = meter.moves.refresh_ms if meter.moves.is_slow else LONGEST_MS
        return meter.moves.rest_ms >= waited_ms and meter.moves.is_overdue and meter.is_sound

    def lose_sight(self, tick: Tick, withdrawn: int, back_ms: int) -> None:
        if withdrawn & RATES & ~HEAD:
            for meter in self._meters:
                meter.counter.lose_sight(tick, back_ms)

    def settle(self) -> None:
        for meter in self._meters:
            meter.counter.account.settle()

    def counted_kwh(self) -> dict[str, float]:
        """What each energy counter has counted since the first reading, if that is unbroken and ten counts or more."""
        return {
            meter.key.removesuffix(".count"): meter.moves.total * meter.worth
            for meter in self._energy_meters
            if meter.moves.breaks <= 1 and meter.moves.total >= 10 * meter.moves.count > 0
        }

    def save(self) -> dict[str, Any]:
        return {meter.key: meter.save() for meter in self._meters}

    def restore(self, saved: Mapping[str, Any], powered: bool | None) -> None:
        self._powered = powered
        for meter in self._meters:
            if meter.key in saved:
                meter.restore(saved[meter.key])
