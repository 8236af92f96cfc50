"""Makes one pump's samples, in order of time. Polling, import and recompute all come through here."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.amounts import able_to_take_amounts, wired_to_amounts
from pumpmon.measure.checks import Verdict, together
from pumpmon.measure.counters.marks import Claim, Scene
from pumpmon.measure.counters.metering import Metered, Metering
from pumpmon.measure.counters.shown import Shown
from pumpmon.measure.factors import as_read, factors_of, multiplied
from pumpmon.measure.memory import Memory, fingerprint
from pumpmon.measure.rates import RateSource
from pumpmon.measure.running_share import RunningShare
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import (
    FLOW,
    HEAD,
    IMPLAUSIBLE,
    INCOMPLETE,
    KW_PER_GPM_FT,
    POWER,
    STOPPED,
    VOLUME,
    Inputs,
    Members,
    Rates,
    Readings,
    Sample,
    Tick,
)
from pumpmon.measure.screening import Screening
from pumpmon.measure.shared_meters.members import not_its_own, run_signal, with_sums
from pumpmon.measure.soundings import Levels, Sounding
from pumpmon.measure.status import status_of, status_without
from pumpmon.measure.tank import Tank
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.usual import Usual
from pumpmon.measure.wet_well.estimate import OTHER_DUTY, RAMPING
from pumpmon.measure.wet_well.follower import Follower
from pumpmon.measure.wet_well.record import FIRST_RUNS
from pumpmon.measure.wiring import COLUMNS, Wiring


class Sampler:
    """Makes each of a pump's samples from its readings, and holds what is carried from one to the next."""

    def __init__(
        self,
        name: str,
        pump: Pump,
        points: Mapping[str, Point],
        spacing_ms: int,
        imported: bool = False,
        amounts: Collection[str] = (),
        soundings: Sequence[Sounding] = (),
    ) -> None:
        """`amounts` are the points whose readings will be rates, made from a file's amounts for each row."""
        self.name = name
        self._dated, self._points, self._spacing_ms = pump, points, spacing_ms
        self._imported, self._amounts = imported, amounts
        self._has_dates = bool(pump.changes)
        self._fingerprint = fingerprint(pump, points)
        self.awaits_a_counter = False  # The last sample lacks a rate only because a counter has moved too little.
        self.members: Members | None = None  # for a header, its pumps at the time of the next sample
        self._set_up(pump)
        self.memory.take_up(soundings)

    def _set_up(self, pump: Pump) -> None:
        """Make the parts anew, for the settings that hold at one time."""
        points, self._pump = self._points, pump
        self._levels: tuple[Sequence[Sounding], Levels] | None = None  # with the soundings that it was made from
        wired = wired_to_amounts(pump, self._amounts)
        self._wiring = Wiring(wired, points)
        pump = able_to_take_amounts(pump, points)
        self._factors = factors_of(self._pump, wired if self._amounts else pump)
        self._tank = (
            Tank(KW_PER_GPM_FT * pump.specific_gravity, pump.factor("volume")) if pump.flow_after_tank else None
        )
        if self._tank:  # Its meter says nothing of the pump from moment to moment.
            pump = pump.model_copy(update={"flow": None, "volume": None, "curve": (), "displacement": None})
        has_floats = not isinstance(pump.water_level, str)
        self._wet_well = Follower(pump.wet_well, has_floats) if pump.wet_well else None
        self._is_in_a_station = pump.header is not None
        self._idle_kw = pump.idle_kw
        self._energy_is_estimated = pump.energy_is_past_the_supply
        self.timeline = Timeline(self._spacing_ms)
        self._runs = Runs(settle_ms=round(pump.settle * 1000))
        self._usual = Usual()
        self._screening = Screening(pump, self._wiring, self.timeline, self._runs, self._usual, self._factors)
        self._source = RateSource(pump, self._usual)
        has_a_counter = pump.energy or pump.kyz or pump.volume
        self.metering = (
            Metering(self._source.plant, points, self._usual, self._screening.flow_at_rest) if has_a_counter else None
        )
        self._running_share = RunningShare(self._source.assumed, pump.idle_kw) if self._source.assumed else None
        self._not_its_own = not_its_own(pump)
        self._status_of = partial(status_without, self._not_its_own) if self._not_its_own else status_of
        self._blank = Sample(  # It has what all of this pump's samples share.
            pump=self.name,
            specific_gravity=None if pump.specific_gravity == 1 else pump.specific_gravity,
            energy_estimated=self._energy_is_estimated,
            imported=self._imported,
            factors=self._factors,
        )
        others = {"tank": self._tank, "running share": self._running_share, "wet well": self._wet_well}
        self.memory = Memory(
            fingerprint=self._fingerprint,
            spacing_ms=self._spacing_ms,
            timeline=self.timeline,
            runs=self._runs,
            wiring=self._wiring,
            screening=self._screening,
            metering=self.metering,
            others={name: part for name, part in others.items() if part},
        )

    def _move_to(self, time_ms: int) -> None:
        """Take up the constants that hold at a time, as a reload would."""
        if (pump := self._dated.at(time_ms)) is self._pump:
            return
        memory, metering, last_ms = self.memory, self.metering, self.timeline.time_ms
        # A state may have been restored into parts that were set up for another time than its own.
        has_changed = last_ms is not None and self._dated.at(last_ms) is not pump
        if last_ms is not None and has_changed and self._dated.at(last_ms) is not self._pump:
            self._move_to(last_ms)
            memory, metering = self.memory, self.metering
        self._set_up(pump)
        self.memory.take_over(memory.checkpoint(), has_its_constants=not has_changed)
        self.memory.take_up(memory.soundings)
        self.memory.has_restarted, self.timeline.skew_ms = memory.has_restarted, memory.timeline.skew_ms
        if self.metering and metering and last_ms is not None and has_changed and last_ms < time_ms:
            changed_ms = max(change.from_ms for change in self._dated.changes if change.from_ms <= time_ms)
            self.metering.blend_one_step(metering, share_before=(changed_ms - last_ms) / (time_ms - last_ms))

    def _with_its_level(self, values: Inputs, time_ms: int) -> Inputs:
        """Give the inputs with the sounded level in place of the constant."""
        soundings = self.memory.soundings
        if self._levels is None or self._levels[0] is not soundings:
            self._levels = soundings, Levels(self._dated, soundings, time_ms)
        levels = self._levels[1]
        return values._replace(**{COLUMNS[levels.key]: levels.at(time_ms)}) if levels.soundings else values

    @property
    def verdicts(self) -> list[Verdict]:
        """The checks' verdicts on the last sample."""
        return self._screening.verdicts

    def from_readings(
        self, time_ms: int, readings: Readings, skew_ms: int = 0, known_gap_ms: int | None = None
    ) -> Sample:
        """Make the next sample from readings, which are keyed by the name of their point."""
        if self._has_dates:
            self._move_to(time_ms)
        inputs, missing = self._wiring.gather(readings, time_ms)
        return self.from_inputs(time_ms, inputs, missing, skew_ms, known_gap_ms)

    def from_stored(self, sample: Sample, as_it_was: bool = True) -> Sample:
        """Measure a stored sample again from its inputs. With `as_it_was`, its gap or jump of the clock is kept."""
        if self._has_dates:
            self._move_to(sample.time_ms)
        timeline = self.timeline
        gap_ms = None
        skew_ms = timeline.skew_ms = 0
        since_ms = sample.time_ms - (timeline.time_ms or sample.time_ms)
        if as_it_was and sample.step_ms == since_ms:
            gap_ms = sample.gap_ms
        elif as_it_was and sample.step_ms is None and since_ms > 1:
            # The clock jumped here. One usual step is taken to have really passed, and the rest to be the jump.
            skew_ms = max(since_ms - timeline.usual_ms, 1)
        if sample.restarted and self.metering:
            self.metering.note_restart()
        self.members = sample.members
        made = self.from_inputs(sample.time_ms, as_read(sample.inputs, sample.factors), {}, skew_ms, gap_ms)
        timeline.skew_ms = 0
        # Why an input was missing is known only to the stored reason.
        same = made.status == sample.status and made.status in (INCOMPLETE, STOPPED) and not self.verdicts
        reason = sample.reason if same and not sample.set_aside else made.reason
        return made._replace(reason=reason, imported=sample.imported, restarted=sample.restarted)

    def from_inputs(
        self,
        time_ms: int,
        inputs: Inputs,
        missing: Mapping[str, str],
        skew_ms: int = 0,
        known_gap_ms: int | None = None,
    ) -> Sample:
        """Make the next sample from inputs as they were read.

        `missing` says, by key, why an input could not be read. `skew_ms` is the sum of the wall clock's jumps so
        far. `known_gap_ms` is how much of the step is a gap, if the caller knows.
        """
        if self._has_dates:
            self._move_to(time_ms)
        inputs = multiplied(inputs, self._factors) if self._factors else inputs
        screening, last = self._screening, self.memory.latest.sample
        tick = self.timeline.tick(time_ms, skew_ms, known_gap_ms)

        values, now, estimates, missing = self._momentary(tick, time_ms, inputs, missing)
        metered = self._meter(tick, values, now, estimates)
        if self._running_share and last:
            metered = self._running_share.with_claim(tick, last, metered, self.metering)
            metered = screening.check_assumed_rate(tick, metered, self._source.assumed)
        screening.flow_at_rest.note_the_head(now.head_ft, metered.powered)
        flow_uncertainty = None
        if self._wet_well:
            metered, flow_uncertainty = self._from_the_wet_well(self._wet_well, tick, values, now, metered)
            estimates |= FLOW
        gallons = (
            self._tank.claim(tick, values, metered) if self._tank else metered.gallons or self._water_at_rest(tick)
        )
        started = self._follow_the_runs(tick, metered)

        if metered.of_the_row and screening.check_the_row_for_a_spike(tick, metered, estimates) and self.metering:
            self.metering.restart_windows()
        screening.check_figures(tick, metered, last, values, estimates)
        # A station needs its pumps' heads as they were read, and judges such rows by their run states.
        has_no_head = screening.check_the_row(tick, metered, last, values) and not self._is_in_a_station
        status, reason = self._status_of(metered, screening.verdicts, missing, self._runs.is_settling(tick), estimates)
        rates = metered.shown.rates
        screening.learn(tick, status, rates, inputs)

        sample = self._blank._replace(
            time_ms=time_ms,
            status=status,
            reason=reason,
            inputs=inputs,
            flow_gpm=rates.flow_gpm,
            head_ft=None if has_no_head else rates.head_ft,
            input_kw=rates.input_kw,
            powered=metered.powered,
            started=started,
            flow_estimated=estimates & FLOW > 0,
            power_estimated=estimates & POWER > 0 or self._adds_losses(values),
            restarted=self.memory.has_restarted,
            lane=self.timeline.lane,
            step_ms=tick.elapsed_ms if tick.elapsed_ms and not tick.jump_ms else None,
            gap_ms=tick.gap_ms,
        )
        if self.members or self._wet_well:
            sample = sample._replace(members=self.members, flow_uncertainty=flow_uncertainty)
        if self.metering or gallons or metered.kwh or screening.verdicts:
            sample = self._with_claims(sample, now.without(HEAD) if has_no_head else now, metered, gallons)
        return self.memory.keep(sample)

    def _momentary(
        self, tick: Tick, time_ms: int, inputs: Inputs, missing: Mapping[str, str]
    ) -> tuple[Inputs, Rates, int, Mapping[str, str]]:
        """Give the trusted inputs with the constants, the trusted rates, the flags of the estimates, and `missing`."""
        screening, source, last = self._screening, self._source, self.memory.latest.sample
        source.plant.has_coarse_rows = self.timeline.is_coarse
        values = source.plant.with_constants(screening.check_readings(tick, inputs))
        if self.memory.soundings:
            values = self._with_its_level(values, time_ms)
        counted_gpm = (last.flow_gpm or 0.0) if last else 0.0
        now, estimates, refusal = source.momentary(values, counted_gpm)
        if self.members:
            now, unsummed = with_sums(now, self.members)
            values = values._replace(running=run_signal(self.members))
            missing = {**missing, **unsummed}
        if refusal:
            missing = {**missing, "flow": f"not estimated: {refusal}"}
        if self.metering:
            now = self.metering.without_a_lone_snapshot(now, values, self.timeline.usual_ms)
        now = screening.check_rates(tick, now, values, counted_gpm)
        if values.running is not None:
            values = screening.check_run_signal(tick, now.without(estimates), values)
        return values, screening.check_flow(tick, now, source.sign_of_running(now, values)), estimates, missing

    def _follow_the_runs(self, tick: Tick, metered: Metered) -> bool:
        """Take in whether the pump runs, and return whether it has just started."""
        shown, last = metered.shown, self.memory.latest.sample
        self.awaits_a_counter = shown.waiting_for > 0
        started = self._runs.follow(tick, metered.powered)
        if self.members and last and last.members and last.members.running != self.members.running:
            self._runs.follow_a_change(tick, shown.window_ms)
        if metered.powered:
            self._runs.flow_was_known = shown.rates.flow_gpm is not None or shown.waiting_for & FLOW > 0
        return started

    def _from_the_wet_well(
        self, follower: Follower, tick: Tick, values: Inputs, now: Rates, metered: Metered
    ) -> tuple[Metered, float | None]:
        """Give the figures with the last runs' flow, and with the water of a run that has just been measured."""
        kw = None if self._source.power_is_constant else now.input_kw
        claim = follower.follow(tick, values, metered.powered, kw)
        gpm, uncertainty, reason, withdrawn_ms = follower.estimate(kw, values)
        shown = metered.shown._replace(rates=metered.shown.rates._replace(flow_gpm=gpm))
        if gpm is None:
            shown = shown._replace(waiting_for=shown.waiting_for | FLOW, waiting=reason)
        if metered.powered and reason not in (None, FIRST_RUNS, RAMPING):
            # Such a run may be a blocked pump's, so it is set aside, which opens an alert.
            set_aside = FLOW if reason == OTHER_DUTY else 0
            verdict = Verdict("wet well", f"no flow: {reason}", None, set_aside=set_aside)
            self._screening.note(
                verdict._replace(withdrawn=FLOW, withdrawn_ms=withdrawn_ms) if withdrawn_ms else verdict
            )
        return metered._replace(shown=shown, gallons=claim), uncertainty

    def _adds_losses(self, values: Inputs) -> bool:
        """Whether the power that is shown was measured past the supply."""
        plant = self._source.plant
        if not plant.is_past_the_supply:
            return False
        if values.meter_kw is not None:
            return True
        return self._energy_is_estimated and plant.electrical_kw(values) is None

    def _with_claims(self, sample: Sample, now: Rates, metered: Metered, gallons: Claim | None) -> Sample:
        """Add what the counters and the checks have to tell the ledger."""
        kwh = metered.kwh
        is_averaged = metered.shown.window_ms > 0
        set_aside, withdrawn, withdrawn_ms = together(self.verdicts)
        if withdrawn & (FLOW | POWER) and sample.inputs.running is None:
            withdrawn |= self._source.assumed  # Only the other rate said that the pump ran.
        return sample._replace(
            from_counters=metered.from_counters,
            instant_head_ft=now.head_ft if is_averaged else None,
            instant_kw=now.input_kw if is_averaged and not self._source.power_is_constant else None,
            set_aside=set_aside,
            withdrawn=withdrawn,
            withdrawn_ms=withdrawn_ms,
            counted_kwh=kwh.amount if kwh else None,
            counted_kwh_ms=kwh.span_ms if kwh else 0,
            counted_gal=gallons.amount if gallons else None,
            counted_gal_ms=gallons.span_ms if gallons else 0,
        )

    def _meter(self, tick: Tick, values: Inputs, now: Rates, estimates: int) -> Metered:
        """Give the rates with what the counters add to them, and whether the pump is under power."""
        source, screening = self._source, self._screening
        sign = source.sign_of_running(now, values)
        if self.metering is None:
            return Metered(Shown(now if sign else source.while_running(now, sign)), sign)
        set_aside, withdrawn, withdrawn_ms = together(screening.verdicts)
        if withdrawn & (FLOW | POWER):
            self.metering.lose_sight(tick, withdrawn_ms, [name for each in screening.verdicts for name in each.inputs])
        trusted = now.without(set_aside) if set_aside else now
        trusted_sign = source.sign_of_running(trusted, values) if set_aside else sign
        if trusted_sign is not None:
            trusted = source.while_running(trusted, trusted_sign)
        metered, verdicts = self.metering.update(tick, values, Scene(trusted, estimates, trusted_sign))
        for verdict in filter(None, verdicts):
            screening.note(verdict)
        if any(verdict.status == IMPLAUSIBLE and verdict.set_aside & POWER for verdict in screening.verdicts):
            # Implausible rates are shown as they were read.
            return metered._replace(shown=Shown(now), powered=sign, from_counters=0)
        shown, powered = metered.shown, metered.powered
        # A counted power can show that a pump is off. At rest it is too rough to show that it is on.
        if (
            now.input_kw is None
            and shown.rates.input_kw is not None
            and values.running is None
            and powered is not False
        ):
            powered = shown.rates.input_kw > self._idle_kw
        rates = source.while_running(shown.rates, powered)
        if rates is shown.rates and powered == metered.powered:
            return metered
        return metered._replace(shown=shown._replace(rates=rates), powered=powered)

    def _water_at_rest(self, tick: Tick) -> Claim | None:
        """Claim the last step's water, where the flow meter says nothing true of the time that the pump was stopped."""
        last = None if self._not_its_own & FLOW or self._wet_well else self.memory.latest.sample
        if last is None or tick.held_ms < tick.elapsed_ms or last.inputs.volume_gal is not None:
            return None
        if last.status == STOPPED:  # A meter that is switched off with the pump must have worked in the run before.
            is_unread = last.flow_gpm is None and not last.set_aside & VOLUME and self._runs.flow_was_known
            return Claim(0.0, tick.held_ms) if is_unread else None
        at_rest, gpm = self._screening.flow_at_rest, last.inputs.meter_flow_gpm
        if at_rest.rows_hold_stops and at_rest.zero_gpm and gpm and last.flow_gpm and not last.set_aside & FLOW:
            return Claim(at_rest.without_its_zero(gpm) * tick.held_ms / 60_000, tick.held_ms)
        return None
