"""Makes one pump's samples, in order of time. Polling, import and recompute all come through here."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.amounts import able_to_take_amounts, wired_to_amounts
from pumpmon.measure.checks import Verdict, together
from pumpmon.measure.counters.account import Claim
from pumpmon.measure.counters.counted_rates import Shown
from pumpmon.measure.counters.meter import Scene
from pumpmon.measure.counters.metering import Metered, Metering
from pumpmon.measure.rates import RateSource
from pumpmon.measure.running_share import RunningShare
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import (
    FLOW,
    IMPLAUSIBLE,
    INCOMPLETE,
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
from pumpmon.measure.shared_meters.members import from_elsewhere, run_signal, with_sums
from pumpmon.measure.status import status_of, status_of_a_member
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import Wiring

_HABITS_EVERY_MS = 120_000


class Sampler:
    """One pump's measuring state."""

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
        self._wiring = Wiring(wired_to_amounts(pump, amounts), points)
        pump = able_to_take_amounts(pump, points)
        self.name, self._imported = name, imported
        self._gravity = None if pump.specific_gravity == 1 else pump.specific_gravity
        self._idle_kw, self._energy_is_estimated = pump.idle_kw, pump.energy_is_past_the_supply
        self.timeline, self._runs, self._usual = Timeline(spacing_ms), Runs(round(pump.settle * 1000)), Usual()
        self._screening = Screening(pump, self._wiring, self.timeline, self._runs, self._usual)
        self._source = RateSource(pump, self._usual)
        has_a_counter = pump.energy or pump.kyz or pump.volume
        self.metering = Metering(self._source.plant, points, self._usual) if has_a_counter else None
        self._part_rows = RunningShare(self._source.assumed, pump.idle_kw) if self._source.assumed else None
        self._elsewhere = 0 if pump.members else from_elsewhere(pump)
        self.members: Members | None = None  # for a header, its pumps at the time of the next sample
        self._last: Sample | None = None
        self._has_restarted, self._habits_saved_ms = False, 0

    @property
    def verdicts(self) -> list[Verdict]:
        """Those on the last sample."""
        return self._screening.verdicts

    def from_readings(
        self, time_ms: int, readings: Readings, skew_ms: int = 0, known_gap_ms: int | None = None
    ) -> Sample:
        inputs, missing = self._wiring.gather(readings)
        return self.from_inputs(time_ms, inputs, missing, skew_ms, known_gap_ms)

    def from_stored(self, sample: Sample, as_it_was: bool = True) -> Sample:
        """A stored sample, measured again from its inputs. With `as_it_was`, its gap or change of the clock stands."""
        timeline, gap_ms = self.timeline, None
        skew_ms, since_ms = timeline.skew_ms, sample.time_ms - (timeline.time_ms or sample.time_ms)
        if as_it_was and sample.step_ms == since_ms:
            gap_ms = sample.gap_ms
        elif as_it_was and sample.step_ms is None and since_ms > 1:
            skew_ms += max(since_ms - timeline.usual_ms, 1)
        if sample.restarted and self.metering:
            self.metering.note_restart()
        self.members = sample.members
        made = self.from_inputs(sample.time_ms, sample.inputs, {}, skew_ms, gap_ms)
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
        """The next sample. `skew_ms` is the sum of the wall clock's jumps so far."""
        screening, last = self._screening, self._last
        tick = self.timeline.tick(time_ms, skew_ms, known_gap_ms)
        self._source.plant.has_coarse_rows = self.timeline.is_coarse

        values = self._source.plant.with_constants(screening.of_readings(tick, inputs))
        now, estimates, refusal = self._source.momentary(values, counted_gpm=last.flow_gpm or 0.0 if last else 0.0)
        if self.members:
            now, unsummed = with_sums(now, self.members)
            values, missing = values._replace(running=run_signal(self.members)), {**missing, **unsummed}
        if self.metering:
            now = self.metering.without_a_lone_snapshot(now, values, self.timeline.usual_ms)
        now = screening.of_rates(tick, now, values)
        if values.running is not None:
            values = screening.of_the_run_signal(tick, now.without(estimates), values)

        metered = self._meter(tick, values, now, estimates)
        if self._part_rows and last:
            metered = self._part_rows.with_claim(tick, last, metered, self.metering)
            metered = screening.of_the_assumed(tick, metered, self._source.assumed)
        shown, gallons = metered.shown, metered.gallons or self._water_at_rest(tick)
        started = self._runs.follow(tick, metered.powered)
        if self.members and last and last.members and last.members.running != self.members.running:
            self._runs.follow_a_change(tick, shown.window_ms)
        if metered.powered:
            self._runs.flow_was_known = shown.rates.flow_gpm is not None or bool(shown.waiting_for & FLOW)
        screening.of_figures(tick, metered, values, estimates)

        if refusal:
            missing = {**missing, "flow": f"not estimated: {refusal}"}
        judge = partial(status_of_a_member, self._elsewhere) if self._elsewhere else status_of
        status, reason = judge(metered, screening.verdicts, missing, self._runs.is_settling(tick), estimates)
        screening.learn(tick, status, shown.rates, inputs)
        sample = Sample.__new__(  # the same as calling the class, which is three times as slow with keywords
            Sample,
            pump=self.name,
            time_ms=time_ms,
            status=status,
            reason=reason,
            inputs=inputs,
            flow_gpm=shown.rates.flow_gpm,
            head_ft=shown.rates.head_ft,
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
            step_ms=None if tick.jump_ms else tick.elapsed_ms or None,
            gap_ms=tick.gap_ms,
            members=self.members,
        )
        if self.metering or gallons or metered.kwh or screening.verdicts:
            sample = self._with_claims(sample, now, metered, gallons)
        self._last, self._has_restarted = sample, False
        return sample

    def _adds_losses(self, values: Inputs) -> bool:
        """Whether the power that is shown was measured past the supply."""
        plant = self._source.plant
        if not plant.is_past_the_supply or values.meter_kw is not None:
            return plant.is_past_the_supply
        return self._energy_is_estimated and plant.electrical_kw(values) is None

    def _with_claims(self, sample: Sample, now: Rates, metered: Metered, gallons: Claim | None) -> Sample:
        """Add what the counters and the checks have to tell the ledger."""
        kwh, is_averaged = metered.kwh, metered.shown.window_ms > 0
        set_aside, withdrawn, withdrawn_ms = together(self.verdicts)
        return sample._replace(
            from_counters=metered.from_counters,
            instant_head_ft=now.head_ft if is_averaged else None,
            instant_kw=now.input_kw if is_averaged and not self._source.power_is_set else None,
            set_aside=set_aside,
            withdrawn=withdrawn,
            withdrawn_ms=withdrawn_ms,
            counted_kwh=kwh.amount if kwh else None,
            counted_kwh_ms=kwh.span_ms if kwh else 0,
            counted_gal=gallons.amount if gallons else None,
            counted_gal_ms=gallons.span_ms if gallons else 0,
        )

    def _meter(self, tick: Tick, values: Inputs, now: Rates, estimates: int) -> Metered:
        """The rates with what counters add to them, and whether the pump is under power."""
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
            return metered._replace(shown=Shown(now), powered=sign, from_counters=0)  # as they were read
        shown, powered = metered.shown, metered.powered
        if now.input_kw is None and shown.rates.input_kw is not None and values.running is None:
            powered = shown.rates.input_kw > self._idle_kw
        rates = source.while_running(shown.rates, powered)
        if rates is shown.rates and powered == metered.powered:
            return metered
        return metered._replace(shown=shown._replace(rates=rates), powered=powered)

    def _water_at_rest(self, tick: Tick) -> Claim | None:
        """A stopped pump moves no water, whatever has become of a flow meter that worked while it ran."""
        last = None if self._elsewhere & FLOW else self._last
        if last is None or last.status != STOPPED or not self._runs.flow_was_known or tick.held_ms < tick.elapsed_ms:
            return None
        is_unread = last.flow_gpm is None and last.inputs.volume_gal is None and not last.set_aside & VOLUME
        return Claim(0.0, tick.held_ms) if is_unread else None

    def save(self) -> dict[str, Any]:
        """What the next run needs to carry on from the last sample. `store/spool_formats.py` reads older forms."""
        self._habits_saved_ms, self._screening.has_news = self.timeline.now_ms, bool(self.verdicts)
        return self._position() | {"habits": {"usual": list(vars(self._usual).values()), **self._screening.save()}}

    def save_changes(self) -> dict[str, Any]:
        """As `save`, but with the checks' habits only now and then, as they are most of it and change slowly."""
        is_due = self._screening.has_news or self.timeline.now_ms - self._habits_saved_ms >= _HABITS_EVERY_MS
        return self.save() if is_due else self._position()

    def _position(self) -> dict[str, Any]:
        timeline, runs = self.timeline, self._runs
        return {
            "time_ms": timeline.time_ms,
            "clock": (timeline.now_ms, timeline.jumped_ms, timeline.lane),
            "runs": (runs.powered, runs.settled_ms, runs.flow_was_known),
            "counters": self.metering.save() if self.metering else {},
        }

    def restore(self, saved: Mapping[str, Any], skew_ms: int = 0) -> None:
        timeline, runs = self.timeline, self._runs
        timeline.time_ms, timeline.skew_ms, self._has_restarted = saved["time_ms"], skew_ms, True
        timeline.now_ms, timeline.jumped_ms, timeline.lane = saved["clock"]
        runs.powered, runs.settled_ms, runs.flow_was_known = saved["runs"]
        if habits := saved.get("habits"):
            vars(self._usual).update(vars(Usual(*habits["usual"])))
            self._screening.restore(habits)
        if self.metering:
            self.metering.restore(saved["counters"], runs.powered)

    def learn_from(self, other: "Sampler") -> None:
        """Start with what another sampler knows of the pump, but with no last sample and no counter's reading."""
        saved = other.save()
        for meter in saved["counters"].values():
            meter["counter"] = {key: meter["counter"][key] for key in ("identity", "moves")} | {"level": None}
        self.restore(saved | {"time_ms": None})
        self.timeline.expect(other.timeline.usual_ms)
