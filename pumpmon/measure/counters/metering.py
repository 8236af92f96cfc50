"""All of a pump's counters, for one sample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.rates import OVERLOAD
from pumpmon.measure.counters.account import Claim
from pumpmon.measure.counters.counted_rates import Shown, is_moving, runs_by_its_counters, shown_rates
from pumpmon.measure.counters.counter import Bounds, State
from pumpmon.measure.counters.meter import Meter, Scene
from pumpmon.measure.counters.pair import Pair
from pumpmon.measure.counters.past_the_supply import PastTheSupply
from pumpmon.measure.counters.window import LONGEST_MS
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import FINE_STEP_MS, FLOW, LATE, POWER, Inputs, Rates, Tick
from pumpmon.measure.usual import Usual

# What any pump's counters can count in an hour, in kWh and in gallons.
_ANY_ENERGY = Bounds(standing=2.0, assumed=1000, ceiling=100_000)
_ANY_WATER = Bounds(standing=0.0, assumed=60 * 20_000, ceiling=60 * 2_000_000)


class Metered(NamedTuple):
    shown: Shown
    powered: bool | None
    from_counters: int = 0  # which of FLOW and POWER have no momentary value, and wait for a counter's claim
    kwh: Claim | None = None
    gallons: Claim | None = None
    of_the_row: Rates | None = None  # what two counters alone give for a long row


class Metering:
    def __init__(self, plant: Plant, points: Mapping[str, Point], usual: Usual) -> None:
        pump = plant.pump
        self._usual, self._idle_kw = usual, pump.idle_kw
        bounds = _ANY_ENERGY._replace(standing=max(pump.idle_kw, _ANY_ENERGY.standing))
        if pump.motor_power:
            bounds = bounds._replace(assumed=pump.motor_power, ceiling=OVERLOAD * pump.motor_power)
        # The first of these gives the totals, and a second only stands in for it.
        self._for_energy = [Meter("energy", points[pump.energy], 1.0, bounds, usual)] if pump.energy else []
        if pump.kyz:
            self._for_energy.append(Meter("kyz.count", points[pump.kyz.count], pump.kyz.kwh_per_count, bounds, usual))
        self._past_the_supply = PastTheSupply(plant, self._for_energy[0]) if pump.energy_is_past_the_supply else None
        self._energy = next(iter(self._for_energy), None)
        self._volume = Meter("volume", points[pump.volume], 1.0, _ANY_WATER, usual) if pump.volume else None
        self._meters = [*self._for_energy, *filter(None, [self._volume])]
        self._pair = Pair(self._energy, self._volume, usual, pump.idle_kw) if self._energy and self._volume else None
        # As they were at the last sample:
        self._before, self._stand_ins = Scene(), Rates()
        self._powered: bool | None = None
        self._sign_changed_ms = 0

    def without_a_lone_snapshot(self, now: Rates, inputs: Inputs, spacing_ms: int) -> Rates:
        """A rate at one moment of a long row cannot be set against a counter's mean. Two counters then do better."""
        if not self._pair or spacing_ms <= LONGEST_MS or (now.flow_gpm is None) == (now.input_kw is None):
            return now
        can_tell = all(
            inputs[meter.place] is not None and meter.state is not State.ERRATIC for meter in self._pair.meters
        )
        return now.without(FLOW | POWER) if can_tell else now

    def update(self, tick: Tick, inputs: Inputs, now: Scene) -> tuple[Metered, list[Verdict | None]]:
        if self._past_the_supply:
            self._past_the_supply.set_worth(tick, inputs)
        self._take_readings(tick, inputs, now)
        # A window that leaves out the stops must not join times in which they were told in different ways.
        if now.sign is not None and self._before.sign is None and tick.now_ms - self._sign_changed_ms > FINE_STEP_MS:
            for meter in self._meters:
                meter.moves.breaks += meter.moves.is_slow
        powered = self._is_powered(tick, now) if inputs.running is None else now.sign
        verdicts = self._check(tick, now, powered)
        used = self._advance_windows(tick, now.rates, powered)
        shown = shown_rates(now.rates, used, powered) if used else Shown(now.rates)
        # Pulses that stand in for the kWh counter are a rate like any other.
        on_pulses = any(meter in used for meter in self._for_energy[1:])
        needs_energy = self._energy is not None and now.rates.input_kw is None and not on_pulses
        needs_volume = self._volume is not None and now.rates.flow_gpm is None
        is_late = now.sign is None and all(meter.moves.is_slow for meter in self._meters)
        self._before, self._powered = now, powered
        self._stand_ins = now.rates._replace(input_kw=shown.rates.input_kw) if on_pulses else now.rates
        metered = Metered(
            shown=shown,
            powered=powered,
            from_counters=POWER * needs_energy | FLOW * needs_volume | LATE * is_late,
            kwh=self._energy.trusted_claim if self._energy else None,
            gallons=self._volume.trusted_claim if self._volume else None,
            of_the_row=self._pair.rates_of_a_long_row(tick, now.rates) if self._pair else None,
        )
        return metered, verdicts

    def _take_readings(self, tick: Tick, inputs: Inputs, now: Scene) -> None:
        before, (flow, head, kw) = self._before, now.rates
        vouched = self._pair is not None and self._pair.go_together(inputs, head or before.rates.head_ft)
        has_a_sign = before.sign is not None and now.sign is not None
        pair = self._pair if flow is None and kw is None else None
        was_at_rest = inputs.running is not None and before.sign is False  # so its energy may be a idle load
        # A counter that has rested is judged last, so that the other can first say what it should have counted.
        for meter in sorted(self._meters, key=lambda meter: meter.rest_with(tick, inputs)) if pair else self._meters:
            is_blind = not has_a_sign and not any(other.is_sound for other in self._meters if other is not meter)
            witness = meter.witness(tick, before, now, self._stand_ins)
            witness = witness._replace(seemed_running=bool(self._powered), is_blind=is_blind, vouched=vouched)
            meter.update(tick, inputs[meter.place], witness)
            if pair and not (was_at_rest and meter is self._energy):
                pair.tell_the_other(tick, meter, head)

    def _is_powered(self, tick: Tick, now: Scene) -> bool | None:
        if now.sign != self._before.sign:
            self._sign_changed_ms = tick.now_ms
        if now.sign is None:
            return runs_by_its_counters(self._meters, self._usual, self._idle_kw)
        if now.sign or now.rates.input_kw is not None:
            return now.sign
        # Energy that is used with no flow, or no speed, is still a pump under power.
        stopped_ms = tick.now_ms - self._sign_changed_ms
        since = [meter for meter in self._for_energy if meter.moves.rest_ms + meter.moves.pace_took_ms <= stopped_ms]
        return any(meter.counter.is_read and is_moving(meter, self._usual, self._idle_kw) for meter in since)

    def _check(self, tick: Tick, now: Scene, powered: bool | None) -> list[Verdict | None]:
        verdicts = []
        ran = bool(self._powered), bool(powered)
        is_snapshot = self._pair is not None and self._pair.show_unseen_stops(tick, self._before.rates)
        for meter in self._meters:
            gives_totals = meter is self._energy or meter is self._volume
            verdicts.append(meter.check_state(tick, powered, gives_totals, meter.per_hour(self._stand_ins) is not None))
            if gives_totals:
                verdicts += meter.check_last_carry(tick), meter.check_against_rate(tick, self._before, is_snapshot, ran)
        if self._pair:
            verdicts.append(self._pair.check_carries(tick, now.rates.head_ft))
            verdicts.append(self._pair.check_hidden_stops(tick) if now.sign is None else None)
        return verdicts

    def _advance_windows(self, tick: Tick, now: Rates, powered: bool | None) -> list[Meter]:
        """Returns the counters that must give a rate, as nothing else does."""
        used = [meter for meter in self._for_energy if now.input_kw is None and meter.counter.is_read]
        used = [meter for meter in used if meter.is_sound][:1] or used[:1]
        if self._volume and now.flow_gpm is None and self._volume.counter.is_read:
            used.append(self._volume)
        for meter in self._meters:
            # The finer of two counters follows the window of the coarser.
            coarser = [other.window.span_ms for other in used if other.window.counts() < meter.window.counts()]
            meter.window.advance(
                tick,
                held=self._before.rates,
                is_read=meter.is_sound or (meter.counter.is_read and meter.state is State.STUCK),
                was_running=bool(self._powered),
                switched=powered != self._powered,
                wanted_ms=max(coarser, default=0),
            )
        return used

    def lose_sight(self, tick: Tick, back_ms: int) -> None:
        """The rates of the last while have been withdrawn."""
        for meter in self._meters:
            meter.counter.lose_sight(tick, back_ms)

    def note_restart(self) -> None:
        for meter in self._meters:
            meter.counter.note_restart()

    def settle(self) -> None:
        """What the ledger has up to here will stand."""
        for meter in self._meters:
            meter.counter.account.settle()

    @property
    def one_count(self) -> float:
        """What its first counter moves by, in kWh or gallons."""
        return self._meters[0].moves.grain * self._meters[0].worth

    def counted_kwh(self) -> dict[str, float]:
        """What each energy counter has counted since its first reading, if that is unbroken and ten counts or more."""
        return {
            meter.key.removesuffix(".count"): meter.moves.total * meter.worth
            for meter in self._for_energy
            if meter.moves.breaks <= 1 and meter.moves.total >= 10 * meter.moves.count > 0
        }

    def save(self) -> dict[str, Any]:
        return {meter.key: meter.save() for meter in self._meters}

    def restore(self, saved: Mapping[str, Any], powered: bool | None) -> None:
        self._powered = powered
        for meter in self._meters:
            if meter.key in saved:
                meter.restore(saved[meter.key])
