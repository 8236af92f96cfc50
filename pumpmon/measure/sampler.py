"""Makes one pump's samples, in order of time. Polling, import and recompute all come through here."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic_core import to_json

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure import state
from pumpmon.measure.amounts import able_to_take_amounts, wired_to_amounts
from pumpmon.measure.checks import Verdict, together
from pumpmon.measure.counters.marks import Claim, Scene
from pumpmon.measure.counters.metering import Metered, Metering
from pumpmon.measure.counters.shown import Shown
from pumpmon.measure.rates import RateSource
from pumpmon.measure.running_share import RunningShare
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import (
    FLOW,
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
from pumpmon.measure.status import status_of, status_without
from pumpmon.measure.tank import Tank
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import Wiring
from pumpmon.times import DAY_MS

_FULL_SAVE_EVERY_MS = 600_000  # The whole state is large, so it goes to the spool only this often.
_SAMPLES_PER_CHECKPOINT = 50  # A checkpoint is made each day, unless it would save measuring fewer samples than this.
_NOT_OF_MEASURING = {"accuracy", "repair_cost", "min_efficiency", "max_energy_intensity", "station"}


def fingerprint(pump: Pump, points: Mapping[str, Point]) -> int:
    """Return a number that changes with the settings that a pump is measured by."""
    own_points = [
        points[name].model_dump(exclude_defaults=True, warnings=False)
        for name in sorted(pump.point_names)
        if name in points
    ]
    settings = pump.model_dump(exclude=_NOT_OF_MEASURING, exclude_defaults=True, warnings=False)
    return zlib.crc32(repr((settings, own_points)).encode())


@dataclass
class _Latest:
    sample: Sample | None = None
    checkpoint_day: int = 0
    samples_since: int = 0  # that checkpoint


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
    ) -> None:
        """`amounts` are the points whose readings will be rates, made from a file's amounts for each row."""
        self.fingerprint = fingerprint(pump, points)
        self._spacing_ms = spacing_ms
        self._wiring = Wiring(wired_to_amounts(pump, amounts), points)
        pump = able_to_take_amounts(pump, points)
        self._tank = Tank(KW_PER_GPM_FT * pump.specific_gravity) if pump.flow_after_tank else None
        if self._tank:  # Its meter says nothing of the pump from moment to moment.
            pump = pump.model_copy(update={"flow": None, "volume": None, "curve": (), "displacement": None})
        self.name = name
        self._imported = imported
        self._is_in_a_station = pump.header is not None
        self._gravity = None if pump.specific_gravity == 1 else pump.specific_gravity
        self._idle_kw = pump.idle_kw
        self._energy_is_estimated = pump.energy_is_past_the_supply
        self.timeline = Timeline(spacing_ms)
        self._runs = Runs(settle_ms=round(pump.settle * 1000))
        self._usual = Usual()
        self._screening = Screening(pump, self._wiring, self.timeline, self._runs, self._usual)
        self._source = RateSource(pump, self._usual)
        has_a_counter = pump.energy or pump.kyz or pump.volume
        self.awaits_a_counter = False  # The last sample lacks a rate only because a counter has moved too little.
        self.metering = (
            Metering(self._source.plant, points, self._usual, self._screening.flow_at_rest) if has_a_counter else None
        )
        self._running_share = RunningShare(self._source.assumed, pump.idle_kw) if self._source.assumed else None
        self._not_its_own = not_its_own(pump)
        self.members: Members | None = None  # for a header, its pumps at the time of the next sample
        self._latest = _Latest()
        self._has_restarted = False
        self._fully_saved: tuple[int, set[str]] | None = None  # when, and the faults then

    @property
    def verdicts(self) -> list[Verdict]:
        """The checks' verdicts on the last sample."""
        return self._screening.verdicts

    def from_readings(
        self, time_ms: int, readings: Readings, skew_ms: int = 0, known_gap_ms: int | None = None
    ) -> Sample:
        """Make the next sample from readings, which are keyed by the name of their point."""
        inputs, missing = self._wiring.gather(readings, time_ms)
        return self.from_inputs(time_ms, inputs, missing, skew_ms, known_gap_ms)

    def from_stored(self, sample: Sample, as_it_was: bool = True) -> Sample:
        """Measure a stored sample again from its inputs. With `as_it_was`, its gap or jump of the clock is kept."""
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
        made = self.from_inputs(sample.time_ms, sample.inputs, {}, skew_ms, gap_ms)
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
        """Make the next sample from inputs.

        `missing` says, by key, why an input could not be read. `skew_ms` is the sum of the wall clock's jumps so
        far. `known_gap_ms` is how much of the step is a gap, if the caller knows.
        """
        screening, last = self._screening, self._latest.sample
        tick = self.timeline.tick(time_ms, skew_ms, known_gap_ms)
        self._source.plant.has_coarse_rows = self.timeline.is_coarse

        values = self._source.plant.with_constants(screening.check_readings(tick, inputs))
        counted_gpm = (last.flow_gpm or 0.0) if last else 0.0
        now, estimates, refusal = self._source.momentary(values, counted_gpm)
        if self.members:
            now, unsummed = with_sums(now, self.members)
            values = values._replace(running=run_signal(self.members))
            missing = {**missing, **unsummed}
        if self.metering:
            now = self.metering.without_a_lone_snapshot(now, values, self.timeline.usual_ms)
        now = screening.check_rates(tick, now, values, counted_gpm)
        if values.running is not None:
            values = screening.check_run_signal(tick, now.without(estimates), values)
        now = screening.check_flow(tick, now, self._source.sign_of_running(now, values))

        metered = self._meter(tick, values, now, estimates)
        if self._running_share and last:
            metered = self._running_share.with_claim(tick, last, metered, self.metering)
            metered = screening.check_assumed_rate(tick, metered, self._source.assumed)
        shown = metered.shown
        self.awaits_a_counter = bool(shown.waiting_for)
        gallons = metered.gallons or self._water_at_rest(tick)
        started = self._runs.follow(tick, metered.powered)
        if self._tank:
            gallons = self._tank.claim(tick, values, shown.rates, metered.powered)
        if self.members and last and last.members and last.members.running != self.members.running:
            self._runs.follow_a_change(tick, shown.window_ms)
        if metered.powered:
            self._runs.flow_was_known = shown.rates.flow_gpm is not None or bool(shown.waiting_for & FLOW)
        screening.check_figures(tick, metered, values, estimates)
        # A station needs its pumps' heads as they were read, and judges such rows by their run states.
        has_no_head = screening.check_the_row(tick, metered, last, values) and not self._is_in_a_station

        if refusal:
            missing = {**missing, "flow": f"not estimated: {refusal}"}
        judge = partial(status_without, self._not_its_own) if self._not_its_own else status_of
        status, reason = judge(metered, screening.verdicts, missing, self._runs.is_settling(tick), estimates)
        screening.learn(tick, status, shown.rates, inputs)
        # This does the same as calling the class, which is three times as slow with keywords.
        sample = Sample.__new__(
            Sample,
            pump=self.name,
            time_ms=time_ms,
            status=status,
            reason=reason,
            inputs=inputs,
            flow_gpm=shown.rates.flow_gpm,
            head_ft=None if has_no_head else shown.rates.head_ft,
            input_kw=shown.rates.input_kw,
            specific_gravity=self._gravity,
            powered=metered.powered,
            started=started,
            flow_estimated=estimates & FLOW > 0,
            power_estimated=estimates & POWER > 0 or self._adds_losses(values),
            energy_estimated=self._energy_is_estimated,
            imported=self._imported,
            restarted=self._has_restarted,
            lane=self.timeline.lane,
            step_ms=tick.elapsed_ms if tick.elapsed_ms and not tick.jump_ms else None,
            gap_ms=tick.gap_ms,
            members=self.members,
        )
        if self.metering or gallons or metered.kwh or screening.verdicts:
            sample = self._with_claims(sample, now, metered, gallons)
        self._has_restarted = False
        latest = self._latest
        latest.sample = sample
        latest.samples_since += 1
        if time_ms // DAY_MS == latest.checkpoint_day or latest.samples_since < _SAMPLES_PER_CHECKPOINT:
            return sample
        latest.checkpoint_day, latest.samples_since = time_ms // DAY_MS, 0
        return sample._replace(checkpoint=to_json(self.checkpoint()).decode())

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
            self.metering.lose_sight(tick, withdrawn_ms)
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
        if now.input_kw is None and shown.rates.input_kw is not None and values.running is None:
            powered = shown.rates.input_kw > self._idle_kw
        rates = source.while_running(shown.rates, powered)
        if rates is shown.rates and powered == metered.powered:
            return metered
        return metered._replace(shown=shown._replace(rates=rates), powered=powered)

    def _water_at_rest(self, tick: Tick) -> Claim | None:
        """Claim no water for a stopped pump whose flow meter is unread, provided that it worked in the run before."""
        last = None if self._not_its_own & FLOW else self._latest.sample
        if last is None or last.status != STOPPED or not self._runs.flow_was_known or tick.held_ms < tick.elapsed_ms:
            return None
        is_unread = last.flow_gpm is None and last.inputs.volume_gal is None and not last.set_aside & VOLUME
        return Claim(0.0, tick.held_ms) if is_unread else None

    def _parts(self, to_scale: bool) -> state.Parts:
        """Return all that carries state, less what holds learned amounts unless `to_scale` is set."""
        parts = {"timeline": self.timeline, "runs": self._runs, "latest": self._latest}
        parts |= self._screening.parts(to_scale) | self._wiring.parts(to_scale)
        if self._tank and to_scale:
            parts["tank"] = self._tank
        if self._running_share and to_scale:
            parts["running share"] = self._running_share
        return parts | self.metering.parts(to_scale) if self.metering else parts

    def checkpoint(self) -> dict[str, Any]:
        """Return the whole state, as of the last sample."""
        parts = state.save(self._parts(to_scale=True))
        return {"fingerprint": self.fingerprint, "spacing_ms": self._spacing_ms, "parts": parts}

    def take_over(self, checkpoint: Mapping[str, Any]) -> None:
        """Carry on from a checkpoint. Amounts that were learned under other settings may be on a wrong scale."""
        to_scale = checkpoint.get("fingerprint", self.fingerprint) == self.fingerprint
        state.restore(self._parts(to_scale), checkpoint["parts"])
        self.timeline.skew_ms = 0  # That was of another process's clock.
        for meter in self.metering.meters if self.metering and not to_scale else ():
            meter.counter.fastest = 0.0

    def learn_from(self, checkpoint: Mapping[str, Any]) -> None:
        """Start with what a checkpoint knows of the pump, but with no last sample and no counter's reading."""
        self.take_over(checkpoint)
        self._forget_the_last_sample()

    def _forget_the_last_sample(self) -> None:
        self.timeline.time_ms = self._latest.sample = None
        if self.metering:
            self.metering.resume({}, self.timeline.now_ms, self._runs.powered)

    def save(self) -> dict[str, Any]:
        """Give the daemon's next run what it needs to carry on. `store/spool_formats.py` reads older forms."""
        self._fully_saved = self.timeline.now_ms, self._faults()
        return self._position() | {"habits": self.checkpoint()}

    def save_changes(self) -> dict[str, Any]:
        """Do as `save`, but mostly give only the few values without which a crash would lose something."""
        if self._fully_saved:
            saved_ms, checks = self._fully_saved
            is_recent = self.timeline.now_ms - saved_ms < _FULL_SAVE_EVERY_MS
            if is_recent and checks == self._faults():
                return self._position()
        return self.save()

    def _faults(self) -> set[str]:
        return {verdict.check for verdict in self.verdicts if verdict.set_aside}

    def _position(self) -> dict[str, Any]:
        timeline, runs = self.timeline, self._runs
        return {
            "time_ms": timeline.time_ms,
            "clock": (timeline.now_ms, timeline.jumped_ms, timeline.lane),
            "runs": (runs.powered, runs.settled_ms, runs.flow_was_known),
            "positions": self.metering.positions() if self.metering else {},
        }

    def restore(self, saved: Mapping[str, Any], skew_ms: int = 0) -> None:
        """Carry on from what `save` gave, after a restart of the daemon."""
        timeline, runs = self.timeline, self._runs
        if checkpoint := saved.get("habits"):
            self.take_over(checkpoint)
            if checkpoint.get("spacing_ms") != self._spacing_ms:
                timeline.expect(self._spacing_ms)
        if saved["time_ms"] is None:  # It has only what was learned, as when its spool has been lost.
            self._forget_the_last_sample()
        elif timeline.time_ms != saved["time_ms"]:  # It crashed, some samples after the checkpoint.
            timeline.time_ms, self._latest.sample = saved["time_ms"], None
            timeline.now_ms, timeline.jumped_ms, timeline.lane = saved["clock"]
            runs.powered, runs.settled_ms, runs.flow_was_known = saved["runs"]
            if self.metering:
                self.metering.resume(saved["positions"], timeline.now_ms, runs.powered)
        timeline.skew_ms = skew_ms
        self._has_restarted = True
        if self.metering:
            self.metering.note_restart()
