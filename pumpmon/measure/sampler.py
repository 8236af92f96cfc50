"""Makes one pump's samples, in order of time. Polling, import and recompute all come through here.

readings ─ checks ─ rates ─ checks ─ counters ─ checks ─ sample
"""

from collections.abc import Mapping
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.account import Claim
from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.rates import (
    DeadGauge,
    PartRun,
    Spike,
    WaterWithNoPower,
    beyond_the_motor,
    over_100_percent,
    reversed_meter,
    reversed_power,
)
from pumpmon.measure.checks.readings import AllZeros, Frozen, no_value_code
from pumpmon.measure.metering import Metered, Metering
from pumpmon.measure.rates import RateSource
from pumpmon.measure.sample import (
    FLOW,
    IMPLAUSIBLE,
    INCOMPLETE,
    KW_PER_GPM_FT,
    NO_FLOW_EFFICIENCY,
    POWER,
    RUNNING,
    SETTLING,
    STOPPED,
    VOLUME,
    Inputs,
    Rates,
    Readings,
    Sample,
    Tick,
)
from pumpmon.measure.status import status_of
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.usual import Usual
from pumpmon.measure.wiring import Wiring

COARSE_MS = 300_000  # rows this far apart are likely to be averages


class Sampler:
    """One pump's measuring state. `verdicts` are those on the last sample."""

    def __init__(
        self, name: str, pump: Pump, points: Mapping[str, Point], spacing_ms: int, imported: bool = False
    ) -> None:
        self.name, self._pump, self._imported = name, pump, imported
        self.timeline = Timeline(spacing_ms)
        self._wiring = Wiring(pump, points)
        self._usual = Usual()
        self._source = RateSource(pump, self._usual)
        self.metering = Metering(pump, points, self._usual) if pump.energy or pump.kyz or pump.volume else None
        self._idle_kw, self._settle_ms = pump.idle_kw, round(pump.settle * 1000)
        self._kw_per_gpm_ft = KW_PER_GPM_FT * pump.specific_gravity
        self._all_zeros, self._frozen = AllZeros(), Frozen(self._wiring.columns)
        self._dead_gauge, self._spike, self._no_power = DeadGauge(), Spike(), WaterWithNoPower()
        self._part_run = PartRun()
        self.verdicts: list[Verdict] = []
        self._last: Sample | None = None
        self._last_inputs = Inputs()  # that were not all zeros
        self._powered: bool | None = None  # as last known
        self._settled_ms = 0  # when the last start or stop will have settled
        self._saw_last_run = True  # its flow was known

    def from_readings(self, time_ms: int, readings: Readings, skew_ms: int = 0) -> Sample:
        inputs, missing = self._wiring.gather(readings)
        return self.from_inputs(time_ms, inputs, missing, skew_ms)

    def from_stored(self, sample: Sample, as_it_was: bool = True) -> Sample:
        """A stored sample, measured again from its inputs. With `as_it_was`, its gap or change of the clock stands."""
        timeline, gap_ms = self.timeline, None
        skew_ms, since_ms = timeline.skew_ms, sample.time_ms - (timeline.time_ms or sample.time_ms)
        if as_it_was and sample.step_ms == since_ms:
            gap_ms = sample.gap_ms
        elif as_it_was and sample.step_ms is None and since_ms > 1:
            skew_ms += max(since_ms - timeline.usual_ms, 1)
        made = self.from_inputs(sample.time_ms, sample.inputs, {}, skew_ms, gap_ms)
        # Why an input was missing is known only to the stored reason.
        same = made.status == sample.status and made.status in (INCOMPLETE, STOPPED) and not self.verdicts
        reason = sample.reason if same and not sample.set_aside else made.reason
        return made._replace(reason=reason, imported=sample.imported)

    def from_inputs(
        self,
        time_ms: int,
        inputs: Inputs,
        missing: Mapping[str, str],
        skew_ms: int = 0,
        known_gap_ms: int | None = None,
    ) -> Sample:
        """The next sample. `skew_ms` is the sum of the wall clock's jumps so far."""
        tick = self.timeline.tick(time_ms, skew_ms, known_gap_ms)
        self.verdicts = []
        values = self._source.plant.with_constants(self._check_readings(tick, inputs))
        counted_gpm = self._last.flow_gpm or 0.0 if self._last else 0.0
        now, estimates, refusal = self._source.momentary(values, counted_gpm)
        if refusal:
            missing = {**missing, "flow": f"not estimated: {refusal}"}
        if self.metering:
            now = self.metering.without_a_lone_snapshot(now, values, self.timeline.usual_ms)
        now = self._check_rates(tick, now, values)
        metered = self._meter(tick, values, now, estimates)
        started = self._follow(tick, metered.powered)
        self._check_figures(tick, metered, values, estimates)
        settling = tick.now_ms < self._settled_ms
        status, reason = status_of(metered, self.verdicts, missing, settling, estimates)
        self._learn(tick, status, metered, inputs)
        self._last = self._sample(time_ms, tick, inputs, now, metered, estimates, status, reason, started)
        return self._last

    def _note(self, verdict: Verdict | None) -> Verdict | None:
        if verdict:
            # Nothing can be taken back from before the clock last jumped.
            verdict = verdict._replace(withdrawn_ms=min(verdict.withdrawn_ms, self.timeline.unbroken_ms))
            self.verdicts.append(verdict)
        return verdict

    def _check_readings(self, tick: Tick, inputs: Inputs) -> Inputs:
        """The inputs, less those that cannot be trusted."""
        trusted = inputs
        if verdict := self._note(self._all_zeros.check(tick, inputs, self._last_inputs, self._powered)):
            trusted = trusted._replace(**dict.fromkeys(verdict.inputs))
        elif any(inputs):
            self._last_inputs = inputs
        if verdict := self._note(no_value_code(trusted, self._wiring.no_value_codes)):
            trusted = trusted._replace(**dict.fromkeys(verdict.inputs))
        settling = tick.now_ms <= self._settled_ms
        if verdict := self._note(self._frozen.check(tick, trusted, bool(self._powered), settling)):
            trusted = trusted._replace(**dict.fromkeys(verdict.inputs))
        return trusted

    def _check_rates(self, tick: Tick, now: Rates, values: Inputs) -> Rates:
        """The momentary rates, less those that cannot be right."""
        if verdict := self._note(beyond_the_motor(now, self._pump.motor_power)):
            now = now.without(verdict.set_aside)
        if verdict := self._note(self._dead_gauge.check(now, values.discharge_psi, self._usual, self._idle_kw)):
            now = now.without(verdict.set_aside)
        if verdict := self._note(
            self._spike.check(now, self._usual, self._kw_per_gpm_ft, self.timeline.usual_ms >= COARSE_MS)
        ):
            now = now.without(verdict.set_aside)
        if now.input_kw is None and self._source.plant.is_reversed(values):
            self._note(reversed_power(values.meter_kw or 0.0))
        if now.flow_gpm is not None and now.input_kw is not None:
            self._check_for_power(tick, now, 0)
        return now

    def _check_for_power(self, tick: Tick, rates: Rates, window_ms: int) -> None:
        coast_ms = self._settle_ms if self._powered else self._settled_ms - tick.now_ms
        self._note(
            self._no_power.check(tick, rates, self._usual, self._idle_kw, self._kw_per_gpm_ft, coast_ms, window_ms)
        )

    def _meter(self, tick: Tick, values: Inputs, now: Rates, estimates: int) -> Metered:
        """The rates with what counters add to them, and whether the pump is under power."""
        source = self._source
        sign = source.sign_of_running(now, values)
        if self.metering is None:
            return Metered(rates=source.while_running(now, sign), powered=sign)
        set_aside = 0
        for verdict in self.verdicts:
            set_aside |= verdict.set_aside
            self.metering.lose_sight(tick, verdict.withdrawn, verdict.withdrawn_ms)
        trusted = now.without(set_aside) if set_aside else now
        trusted_sign = source.sign_of_running(trusted, values) if set_aside else sign
        if trusted_sign is not None:
            trusted = source.while_running(trusted, trusted_sign)
        metered = self.metering.update(tick, values, trusted, estimates, trusted_sign)
        for verdict in metered.verdicts:
            self._note(verdict)
        if any(verdict.status == IMPLAUSIBLE and verdict.set_aside & POWER for verdict in self.verdicts):
            return metered._replace(rates=now, powered=sign, window_ms=0, from_counters=0)  # shown as they were read
        kw, powered = metered.rates.input_kw, metered.powered
        if kw is not None and now.input_kw is None:
            powered = kw > self._idle_kw
        return metered._replace(rates=source.while_running(metered.rates, powered), powered=powered)

    def _follow(self, tick: Tick, powered: bool | None) -> bool:
        """Keep track of starts and stops. Returns whether this is a start."""
        if powered is None or powered == self._powered:
            return False
        was, self._powered = self._powered, powered
        self._settled_ms = 0 if was is None else tick.now_ms + self._settle_ms
        return was is False

    def _check_figures(self, tick: Tick, metered: Metered, values: Inputs, estimates: int) -> None:
        """The checks on the figures as they will be shown."""
        rates = metered.rates
        if metered.from_counters and not metered.waiting_for:
            self._check_for_power(tick, rates, metered.window_ms)
        if not metered.powered:
            return
        # Only the first of a run of such verdicts need take back the whole window.
        is_told = self._last is not None and self._last.status == IMPLAUSIBLE
        window_ms = metered.window_ms and (tick.held_ms if is_told else metered.window_ms)
        self._note(over_100_percent(rates, self._kw_per_gpm_ft, window_ms, estimates))
        self._note(reversed_meter(rates, values, self._kw_per_gpm_ft, tick.now_ms < self._settled_ms))
        is_coarse = self.timeline.usual_ms >= COARSE_MS and not metered.from_counters
        if is_coarse and rates.flow_gpm and rates.input_kw and rates.head_ft is not None and not self.verdicts:
            has_drive = isinstance(self._pump.speed, str)
            self._note(self._part_run.check(rates.flow_gpm, rates.input_kw, values.speed, has_drive))

    def _learn(self, tick: Tick, status: str, metered: Metered, inputs: Inputs) -> None:
        flow, head, kw = metered.rates
        if status == STOPPED and not self.verdicts and tick.now_ms >= self._settled_ms - self.timeline.usual_ms:
            self._all_zeros.see_at_rest(inputs)
        if metered.powered:
            self._saw_last_run = flow is not None or bool(metered.waiting_for & FLOW)
        if status in (RUNNING, SETTLING) and flow and head and kw:
            efficiency = flow * head * self._kw_per_gpm_ft / kw
            if efficiency > NO_FLOW_EFFICIENCY:
                self._usual.learn(flow, head, kw, efficiency, tick.held_ms)
                self._usual.discharge_psi = inputs.discharge_psi or 0.0

    def _water_at_rest(self, tick: Tick) -> Claim | None:
        """A stopped pump moves no water, whatever has become of a flow meter that worked while it ran."""
        last = self._last
        if last is None or last.status != STOPPED or not self._saw_last_run or tick.held_ms < tick.elapsed_ms:
            return None
        is_unread = last.flow_gpm is None and last.inputs.volume_gal is None and not last.set_aside & VOLUME
        return Claim(0.0, tick.held_ms) if is_unread else None

    def _sample(
        self,
        time_ms: int,
        tick: Tick,
        inputs: Inputs,
        now: Rates,
        metered: Metered,
        estimates: int,
        status: str,
        reason: str | None,
        started: bool,
    ) -> Sample:
        set_aside = withdrawn = withdrawn_ms = 0
        for verdict in self.verdicts:
            set_aside |= verdict.set_aside
            if verdict.withdrawn and verdict.withdrawn_ms:
                withdrawn, withdrawn_ms = withdrawn | verdict.withdrawn, max(withdrawn_ms, verdict.withdrawn_ms)
        kwh, gallons = metered.kwh, metered.gallons or self._water_at_rest(tick)
        gravity = self._pump.specific_gravity
        return Sample(
            pump=self.name,
            time_ms=time_ms,
            status=status,
            reason=reason,
            inputs=inputs,
            flow_gpm=metered.rates.flow_gpm,
            head_ft=metered.rates.head_ft,
            input_kw=metered.rates.input_kw,
            specific_gravity=None if gravity == 1 else gravity,
            powered=metered.powered,
            started=started,
            flow_estimated=bool(estimates & FLOW),
            power_estimated=bool(estimates & POWER),
            imported=self._imported,
            from_counters=metered.from_counters,
            instant_head_ft=now.head_ft if metered.window_ms else None,
            instant_kw=now.input_kw if metered.window_ms and not self._source.power_is_set else None,
            set_aside=set_aside,
            withdrawn=withdrawn,
            withdrawn_ms=withdrawn_ms,
            lane=self.timeline.lane,
            step_ms=None if tick.jump_ms else tick.elapsed_ms or None,
            gap_ms=tick.gap_ms,
            counted_kwh=kwh.amount if kwh else None,
            counted_kwh_ms=kwh.span_ms if kwh else 0,
            counted_gal=gallons.amount if gallons else None,
            counted_gal_ms=gallons.span_ms if gallons else 0,
        )

    def _remembering(self) -> dict[str, Any]:
        return {"usual": self._usual, "zeros": self._all_zeros, "gauge": self._dead_gauge}

    def save(self) -> dict[str, Any]:
        """What the next run needs to carry on from the last sample."""
        timeline = self.timeline
        return {
            "time_ms": timeline.time_ms,
            "clock": (timeline.now_ms, timeline.jumped_ms, timeline.lane),
            "run": (self._powered, self._settled_ms, self._saw_last_run),
            "frozen": self._frozen.save(),
            "counters": self.metering.save() if self.metering else {},
            **{key: list(vars(part).values()) for key, part in self._remembering().items()},
        }

    def learn_from(self, other: "Sampler") -> None:
        """Start with what another sampler knows of the pump, but with no last sample and no counter's reading."""
        saved = other.save()
        for counter in (meter["counter"] for meter in saved["counters"].values()):
            for key in counter.keys() - {"identity", "moves"}:
                del counter[key]
            counter["level"] = None
        self.restore(saved | {"time_ms": None})
        self.timeline.expect(other.timeline.usual_ms)

    def restore(self, saved: Mapping[str, Any], skew_ms: int = 0) -> None:
        timeline = self.timeline
        timeline.time_ms, timeline.skew_ms = saved["time_ms"], skew_ms
        timeline.now_ms, timeline.jumped_ms, timeline.lane = saved["clock"]
        self._powered, self._settled_ms, self._saw_last_run = saved["run"]
        self._frozen.restore(saved["frozen"])
        for key, part in self._remembering().items():
            vars(part).update(zip(vars(part), saved[key], strict=False))
        if self.metering:
            self.metering.restore(saved["counters"], self._powered)
