"""All of a pump's counters, for one sample."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.comparison import CounterAgainstRate, RateStep
from pumpmon.measure.checks.counts import CARRY_TOLERANCE
from pumpmon.measure.checks.flow_at_rest import FlowAtRest, is_against_a_head, is_pushed_through
from pumpmon.measure.checks.rates import OVERLOAD
from pumpmon.measure.counters.counter import Counter, Others, State
from pumpmon.measure.counters.false_zero import FalseZero
from pumpmon.measure.counters.head_at_rest import HeadAtRest
from pumpmon.measure.counters.marks import Claim, Position, Scene, Tally
from pumpmon.measure.counters.meter import Meter
from pumpmon.measure.counters.pace import LONGEST_WINDOW_MS
from pumpmon.measure.counters.pair import Pair
from pumpmon.measure.counters.past_the_supply import PastTheSupply
from pumpmon.measure.counters.register import Bounds, Register
from pumpmon.measure.counters.shown import Shown, is_moving, runs_by_its_counters, shown_rates
from pumpmon.measure.counters.steps import VOUCHING_TOLERANCE
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import FINE_STEP_MS, FLOW, LATE, LONG_ROW_MS, POWER, UNTIMED, Inputs, Rates, Tick
from pumpmon.measure.timeline import COARSE_MS
from pumpmon.measure.usual import Usual
from pumpmon.record import Record
from pumpmon.times import HOUR_MS

# These are what any pump may draw: while stopped, before it has been seen running, and at the very most.
_ANY_IDLE_KW, _ANY_KW, _MOST_KW = 2.0, 1000.0, 100_000.0
_ANY_WATER = Bounds(idle=0.0, assumed=20_000 / 60_000, ceiling=2_000_000 / 60_000)  # from gpm


class Metered(Record, frozen=True):
    shown: Shown
    powered: bool | None
    from_counters: int = 0  # which of FLOW and POWER have no momentary value, and wait for a counter's claim
    kwh: Claim | None = None
    gallons: Claim | None = None
    of_the_row: Rates | None = None  # those of a coarse row, once its counts are in
    one_count: tuple[float, float] = (0.0, 0.0)  # in kWh and in gallons


def _meter(key: str, source: str, points: Mapping[str, Point], worth: float, bounds: Bounds) -> Meter:
    return Meter(key, Counter(Register.named(source, points, bounds)), CounterAgainstRate(key), worth)


@dataclass
class Metering:
    plant: Plant
    points: Mapping[str, Point]
    usual: Usual
    flow_at_rest: FlowAtRest
    # These are as they were at the last sample.
    tally: Tally = field(default_factory=Tally)
    before: Scene = field(default_factory=Scene)
    in_the_ledger: Rates = field(default_factory=Rates)  # the rates that it has for the step to come
    head_at_rest: HeadAtRest = field(default_factory=HeadAtRest)
    powered: bool | None = None
    sign_changed_ms: int = 0
    switched_ms: int = 0  # when it last started or stopped

    def __post_init__(self) -> None:
        pump, points = self.plant.pump, self.points
        self._idle_kw = pump.idle_kw
        self._worths_to_come: list[tuple[Meter, float]] = []
        rating_kw, most_kw = (
            (pump.motor_power, OVERLOAD * pump.motor_power) if pump.motor_power else (_ANY_KW, _MOST_KW)
        )
        bounds = Bounds(max(pump.idle_kw, _ANY_IDLE_KW) / HOUR_MS, rating_kw / HOUR_MS, most_kw / HOUR_MS)
        # The first of these gives the totals, and a second only stands in for it.
        self._for_energy = [_meter("energy", pump.energy, points, pump.factor("energy"), bounds)] if pump.energy else []
        if pump.kyz:
            worth = pump.kyz.kwh_per_count * pump.factor("kyz")
            self._for_energy.append(_meter("kyz.count", pump.kyz.count, points, worth, bounds))
        self._energy = next(iter(self._for_energy), None)
        self._volume = _meter("volume", pump.volume, points, pump.factor("volume"), _ANY_WATER) if pump.volume else None
        self.meters = [*self._for_energy, *filter(None, [self._volume])]
        self._for_totals = [meter for meter in (self._energy, self._volume) if meter]
        self.pair = (
            Pair(self._energy, self._volume, self.usual, pump.idle_kw) if self._energy and self._volume else None
        )
        self.false_zero = FalseZero(self._volume, self._energy, self.flow_at_rest) if self._volume else None
        self.past_the_supply = (
            PastTheSupply(self.plant, self._for_energy[0]) if pump.energy_is_past_the_supply else None
        )

    def without_a_lone_snapshot(self, now: Rates, inputs: Inputs, spacing_ms: int) -> Rates:
        """A rate at one moment of a long row cannot be set against a counter's mean. Two counters then do better."""
        if not self.pair or spacing_ms <= LONGEST_WINDOW_MS or (now.flow_gpm is None) == (now.input_kw is None):
            return now
        can_tell = all(
            getattr(inputs, meter.column) is not None and meter.counter.state is not State.ERRATIC
            for meter in self._for_totals
        )
        return now.without(FLOW | POWER) if can_tell else now

    def update(self, tick: Tick, inputs: Inputs, now: Scene) -> tuple[Metered, list[Verdict | None]]:
        if self.past_the_supply:
            self.past_the_supply.set_worth(tick, inputs, self.tally)
        self._take_readings(tick, inputs, now)
        while self._worths_to_come:
            meter, worth = self._worths_to_come.pop()
            meter.worth = worth
        tally = self.tally
        if now.sign != self.before.sign:
            self.sign_changed_ms = tally.ms
        powered = self._is_powered(tick, now) if inputs.running is None else now.sign
        if powered != self.powered:
            self.switched_ms = tally.ms
        stopped_ms = self.switched_ms if powered is False else None
        zero = self.false_zero.leave_out(tick, inputs, now.rates, stopped_ms) if self.false_zero else None
        verdicts = [zero, *self._check(tick, now, powered)]
        used = self._set_windows(tick, now.rates)
        shown = shown_rates(now.rates, used, tally, powered) if used else Shown(now.rates)
        flow, head, _ = shown.rates
        # Only counters can say that this is at rest.
        is_unjudged = now.rates.flow_gpm is None or (now.sign is None and not self.flow_at_rest.reads_zero)
        if flow and powered is False and is_unjudged and self.flow_at_rest.is_no_water(flow, head):
            shown = shown._replace(rates=shown.rates._replace(flow_gpm=0.0))
        # Pulses that stand in for the kWh counter are a rate like any other.
        on_pulses = any(meter is other for meter in used for other in self._for_energy[1:])
        needs_energy = self._energy is not None and now.rates.input_kw is None and not on_pulses
        needs_volume = self._volume is not None and now.rates.flow_gpm is None
        from_counters = (POWER if needs_energy else 0) | (FLOW if needs_volume else 0)
        if now.sign is None and all(meter.counter.refresh.is_slow for meter in self.meters):
            from_counters |= LATE
        if now.sign is None:
            verdicts.append(self._check_the_head(tick, now.rates.head_ft, powered))
        if needs_energy and self._energy and self._energy.moves_too_seldom(tally, is_watched=now.sign is not None):
            from_counters |= UNTIMED
        of_the_row = self._rates_of_the_row(tick, now.rates) if tick.held_ms >= COARSE_MS else None
        self.before, self.powered = now, powered
        self.in_the_ledger = now.rates._replace(input_kw=shown.rates.input_kw) if on_pulses else now.rates
        if now.sign is None and not powered:  # A rate that is no sign of running is only assumed, while the pump runs.
            flow, head, kw = self.in_the_ledger
            self.in_the_ledger = Rates(flow and 0.0, head, kw if on_pulses else kw and 0.0)
        metered = Metered(
            shown=shown,
            powered=powered,
            from_counters=from_counters,
            kwh=self._energy.trusted_claim if self._energy else None,
            gallons=self._volume.trusted_claim if self._volume else None,
            of_the_row=of_the_row,
            one_count=(
                self._energy.one_count if self._energy else 0.0,
                self._volume.one_count if self._volume else 0.0,
            ),
        )
        return metered, verdicts

    def _check_the_head(self, tick: Tick, head_ft: float | None, powered: bool | None) -> Verdict | None:
        """In fine steps few counts fall after a stop, and a low head that lasts is a drive's, so it stands."""
        volume = self._volume
        if volume is None or not volume.is_read or head_ft is None or not FINE_STEP_MS < tick.held_ms <= LONG_ROW_MS:
            return None
        if volume.counter.refresh.is_slow:  # A step with no count is then no sign of rest.
            return None
        # The ledger gives a step the head at its start, unless the pump started in it.
        steps_head_ft = head_ft if powered and not self.powered else self.before.rates.head_ft
        return self.head_at_rest.check(tick, head_ft, steps_head_ft, has_counted=not volume.rest_ms(self.tally))

    def _rates_of_the_row(self, tick: Tick, now: Rates) -> Rates | None:
        """Return the rates of the row that has just ended, with the least flow or most power that its counts allow."""
        flow, head, kw = self.before.rates
        if flow is not None and kw is not None:
            return None
        if flow is None and kw is None:  # A reading by hand has its head with the counts that end the row.
            head = now.head_ft
        if flow is None and self._volume and (gph := self._volume.per_hour_of_the_step(tick, -1)) is not None:
            flow = gph / 60
        if kw is None and self._energy:
            kw = self._energy.per_hour_of_the_step(tick, +1)
        return None if flow is None or kw is None else Rates(flow, head, kw)

    def _take_readings(self, tick: Tick, inputs: Inputs, now: Scene) -> None:
        before, (flow, head, kw) = self.before, now.rates
        has_a_sign = before.sign is not None or now.sign is not None
        is_working = bool(before.sign or now.sign) if has_a_sign else self.powered
        is_watched = has_a_sign or any(getattr(inputs, meter.column) is not None for meter in self.meters)
        is_at_rest = before.sign is False and now.sign is False
        self.tally = self.tally.after(tick, self.in_the_ledger, bool(self.powered), is_at_rest, is_watched)
        is_vouched = self.pair is not None and self.pair.go_together(
            tick, inputs, max(head or 0, before.rates.head_ft or 0)
        )
        ratios = self.usual.kwh_per_gal(head, CARRY_TOLERANCE)
        ran_throughout = before.sign and now.sign
        for meter in self.meters:
            if per_hour := meter.per_hour(now.rates):
                meter.counter.note_a_pace(per_hour / meter.worth / HOUR_MS, running_ms=0)
            least = meter.least_in(tick, before, now, self.usual) if ran_throughout else 0.0
            most = VOUCHING_TOLERANCE * meter.for_each_of_the_other(ratios)[1] if ratios else 0.0
            meter.update(
                tick,
                getattr(inputs, meter.column),
                Others(self.tally, meter.worth, is_working, least, most, is_vouched, has_a_sign),
            )
        if self.pair and flow is None and kw is None:
            energy, volume = self.pair.energy, self.pair.volume
            if not is_pushed_through(before.rates.head_ft, self.usual) and not self._water_is_no_sign(tick, head):
                energy.counter.owe(self.pair.owed_for(tick, volume, head))
            if inputs.running is None or before.sign:  # Otherwise its energy may be an idle load.
                volume.counter.owe(self.pair.owed_for(tick, energy, head))

    def _water_is_no_sign(self, tick: Tick, head_ft: float | None) -> bool:
        """Say whether the totalizer may move with the pump stopped, so that only the energy can show it running."""
        if not self.pair:
            return False
        if self.flow_at_rest.lets_water_pass if head_ft is None else not is_against_a_head(head_ft):
            return True
        # A trickle may be the meter's false zero. In a long row, it could as well be a short run.
        if tick.held_ms > LONG_ROW_MS or not self.pair.energy.is_sound:
            return False
        volume = self.pair.volume
        gpm = pace.likely_per_hour * volume.worth / 60 if (pace := volume.pace) else 0.0
        return self.flow_at_rest.is_no_water(gpm, head_ft)

    def _is_powered(self, tick: Tick, now: Scene) -> bool | None:
        tally = self.tally
        if now.sign is None:
            witnesses = self._for_energy if self._water_is_no_sign(tick, now.rates.head_ft) else self.meters
            return runs_by_its_counters(witnesses, tally, self.usual, self._idle_kw)
        if now.sign or now.rates.input_kw is not None:
            return now.sign
        # Energy that is used with no flow, or no speed, is still a pump under power.
        for meter in self._for_energy:
            if meter.is_read and (pace := meter.pace) and is_moving(meter, tally, self.usual, self._idle_kw):
                is_since_the_stop = meter.rest_ms(tally) + pace.took_ms <= tally.ms - self.sign_changed_ms
                if is_since_the_stop:
                    return True
        return False

    def _check(self, tick: Tick, now: Scene, powered: bool | None) -> list[Verdict | None]:
        verdicts = []
        for meter in self.meters:
            has_a_rate = meter.per_hour(self.in_the_ledger) is not None
            gives_totals = meter is self._energy or meter is self._volume
            verdicts.append(meter.check_state(tick, powered, gives_totals, has_a_rate))
        compared = [meter for meter in self._for_totals if self._compare(tick, meter, now)]
        # Where rows are far enough apart to hide a stop, two counters that are out alike show rates that are snapshots.
        can_be_snapshots = len(compared) == 2 and tick.held_ms > FINE_STEP_MS
        ratios = [meter.comparison.ratio for meter in reversed(compared)]
        for meter, others_ratio in zip(compared, ratios, strict=True):
            verdicts.append(meter.comparison.check(tick, others_ratio if can_be_snapshots else None))
        if self.pair:
            verdicts.append(self.pair.check_carries(tick, now.rates.head_ft))
            verdicts.append(self.pair.check_hidden_stops(tick) if now.sign is None else None)
        return verdicts

    def _compare(self, tick: Tick, meter: Meter, now: Scene) -> bool:
        """Give a counter's comparison this step. Return whether it has ever had a rate to be compared with."""
        counter, comparison = meter.counter, meter.comparison
        per_hour = None if self.before.estimates & meter.rate_flag else meter.per_hour(self.before.rates)
        if per_hour is None and not comparison.has_had_a_rate:
            return False
        step = RateStep(
            per_hour=per_hour,
            next_per_hour=meter.per_hour(now.rates),
            # A run signal that has just stuck must not hide the run from this check.
            was_running=self.powered is not False or (self.before.rates.input_kw or 0.0) > self._idle_kw,
            moved=None if counter.moved is None or counter.state is State.ERRATIC else counter.moved * meter.worth,
            one_count=meter.one_count,
            lag_ms=counter.register.refresh_ms or min(counter.refresh.lag_ms, max(tick.held_ms, FINE_STEP_MS)),
            carries=meter.claim is not None and meter.claim.unwatched_ms > FINE_STEP_MS,
        )
        comparison.add(tick, step)
        return True

    def _set_windows(self, tick: Tick, now: Rates) -> list[Meter]:
        """Return the counters that must give a rate, as nothing else does."""
        used = []
        if now.input_kw is None:
            read = [meter for meter in self._for_energy if meter.is_read]
            used = [meter for meter in read if meter.is_sound][:1] or read[:1]
        if self._volume and now.flow_gpm is None and self._volume.is_read:
            used.append(self._volume)
        # The finer of two counters follows the window of the coarser.
        coarser = min(used, key=lambda meter: meter.window_counts) if len(used) > 1 else None
        if coarser:
            coarser.set_window(tick, self.switched_ms, wanted_ms=0)
        for meter in self.meters:
            if meter is not coarser:
                meter.set_window(tick, self.switched_ms, wanted_ms=coarser.window_ms if coarser else 0)
        return used

    def lose_sight(self, tick: Tick, back_ms: int, unused_inputs: Collection[str]) -> None:
        """Take note, before the update, that the rates of the last while have been withdrawn."""
        for meter in self.meters:
            meter.counter.lose_sight(self.tally, max(back_ms - tick.elapsed_ms, 0))
            if meter.column in unused_inputs:
                meter.counter.doubt_a_frozen_reading(tick)

    def blend_one_step(self, before: "Metering", share_before: float) -> None:
        """A constant changed within the coming step, so some of what it counts is worth what it was before."""
        for meter, old in zip(self.meters, before.meters, strict=True):
            self._worths_to_come.append((meter, meter.worth))
            meter.worth += share_before * (old.worth - meter.worth)

    def restart_windows(self) -> None:
        """Keep a rate that has just been withdrawn out of the means that are shown from now on."""
        self.switched_ms = self.tally.ms

    def note_restart(self) -> None:
        for meter in self.meters:
            meter.counter.skipped_time.has_restarted = True

    def settle(self) -> None:
        """What the ledger has up to here will stand."""
        for meter in self.meters:
            meter.counter.settle(self.tally, meter.worth)

    @property
    def one_count(self) -> float:
        """What its first counter moves by, in kWh or gallons."""
        return self.meters[0].counter.grain * self.meters[0].worth

    def counted_kwh(self) -> dict[str, float]:
        """Return what each energy counter has counted since the first sample, if that is all known and ten counts."""
        counted = {}
        for meter in self._for_energy:
            counter = meter.counter
            if counter.marks and not counter.unbroken_ms and counter.marks[-1].total >= 10 * counter.count > 0:
                counted[meter.key.removesuffix(".count")] = counter.marks[-1].total * meter.worth
        return counted

    def parts(self, to_scale: bool) -> dict[str, Any]:
        """Return what carries state. A counter is named for its register, so that it never takes another's readings."""
        parts: dict[str, Any] = {"metering": self}
        for meter in self.meters:
            name = f"{meter.key} {meter.counter.register.identity}"
            parts[f"counter {name}"] = meter.counter
            if to_scale:
                parts |= {f"meter {name}": meter, f"comparison {name}": meter.comparison}
        others = {"pair": self.pair, "past the supply": self.past_the_supply, "false zero": self.false_zero}
        return parts | {name: part for name, part in others.items() if part and to_scale}

    def positions(self) -> dict[str, Position | None]:
        return {meter.key: meter.counter.position(self.tally, meter.worth) for meter in self.meters}

    def resume(self, positions: Mapping[str, Sequence[Any] | None], now_ms: int, powered: bool | None) -> None:
        """Carry on from positions that are later than the rest of the state."""
        missed = Tick(now_ms, elapsed_ms=now_ms - self.tally.ms, held_ms=0)
        self.tally = self.tally.after(missed, Rates(), was_running=False, is_at_rest=False, is_watched=False)
        self.before, self.in_the_ledger, self.powered = Scene(), Rates(), powered
        for meter in self.meters:
            saved = positions.get(meter.key)
            if saved and (position := Position(*saved)).identity == meter.counter.register.identity:
                meter.counter.resume(position, self.tally, meter.worth)
            else:
                meter.counter.forget_its_reading()
            meter.comparison.break_off()
