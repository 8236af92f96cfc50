"""Makes one pump's samples, in order of time. Polling, import and recompute all come through here."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import Any

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.metering import BY_RATE, Metering, Rates
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import IMPLAUSIBLE, INCOMPLETE, RUNNING, SETTLING, STOPPED, Inputs, Readings, Sample
from pumpmon.measure.screening import Screen
from pumpmon.measure.status import StatusJudge
from pumpmon.measure.wiring import Wiring
from pumpmon.nameplate.estimate import estimate_flow

HOLD_SPACINGS = 3
COARSE_MS = 300_000  # rows this far apart are likely to be averages


class Sampler:
    """One pump's measuring state: the spacing of its samples, its counters, and whether it is on."""

    def __init__(self, name: str, pump: Pump, points: Mapping[str, Point], spacing_ms: int) -> None:
        self.name = name
        self._pump = pump
        self._plant = Plant(pump)
        self._wiring = Wiring(pump, points)
        self._metering = Metering(pump, points) if pump.energy or pump.kyz or pump.volume else None
        self.counters = self._metering.counters if self._metering else {}
        self._idle_kw = pump.idle_kw
        self._estimated = pump.estimates_flow
        self._settle_ms = pump.settle * 1000
        self._gravity = None if pump.specific_gravity == 1 else pump.specific_gravity
        self._judge = StatusJudge(self._plant, self.counters)
        self._steps = deque([spacing_ms] * 5, maxlen=5)
        self._usual_ms = spacing_ms
        self._screen = Screen(pump)
        self._time_ms: int | None = None
        self._skew_ms = 0
        self._clock_ms = 0  # time elapsed, whatever the wall clock did
        self._powered: bool | None = None
        self._switched_ms: int | None = None
        self._counted_gpm = 0.0

    def expect(self, spacing_ms: int) -> None:
        """Take this as the usual spacing from here on."""
        self._steps.extend([spacing_ms] * 5)

    def from_stored(self, sample: Sample, keep_gap: bool = True) -> Sample:
        """A stored sample, measured again from its inputs."""
        gap_ms = sample.gap_ms if keep_gap and sample.step_ms else None
        made = self.from_inputs(sample.time_ms, sample.inputs, {}, 0, gap_ms)
        # Why an input was missing is known only to the stored reason.
        same = made.status == sample.status and made.status in (INCOMPLETE, STOPPED)
        return made._replace(reason=sample.reason) if same else made

    def from_readings(self, time_ms: int, readings: Readings, skew_ms: int = 0) -> Sample:
        inputs, missing = self._wiring.gather(readings)
        return self.from_inputs(time_ms, inputs, missing, skew_ms)

    def from_inputs(
        self,
        time_ms: int,
        inputs: Inputs,
        missing: Mapping[str, str],
        skew_ms: int = 0,
        known_gap_ms: int | None = None,
    ) -> Sample:
        """The next sample. `skew_ms` is the sum of the wall clock's jumps so far."""
        step_ms, gap_ms = self._step(time_ms, skew_ms, known_gap_ms)
        values = self._plant.with_constants(inputs)
        now, refusal = self._momentary(values)
        now, doubts = self._screen.screened(now, values)
        if refusal or doubts:
            missing = {**missing, **(doubts or {"flow": f"not estimated: {refusal}"})}
        flow, head, kw = now
        powered = waiting = instant_head = instant_kw = None
        kwh = gallons = BY_RATE
        if self._metering:
            metered = self._metering.update(self._clock_ms, (step_ms or 0) - gap_ms, gap_ms > 0, values, now)
            (flow, head, kw), averaged, powered, waiting, kwh, gallons = metered
            if averaged:
                instant_head, instant_kw = now.head_ft, now.input_kw
            if now.flow_gpm is None:
                self._counted_gpm = flow or 0.0
        if kw is not None:
            powered = (kw if now.input_kw is None else now.input_kw) > self._idle_kw
        elif waiting and powered is None:
            powered = self._powered
        if self._estimated and not powered:
            flow = None if powered is None else 0.0
        started = powered is True and self._powered is False
        if powered is not None and powered != self._powered:
            self._switched_ms = None if self._powered is None else self._clock_ms
            self._powered = powered
        settling = self._switched_ms is not None and self._clock_ms - self._switched_ms < self._settle_ms
        status, reason = self._judge.status(values, Rates(flow, head, kw), powered, settling, waiting, missing)
        if self._metering and status in (RUNNING, SETTLING) and (discord := self._metering.discord):
            status, reason = IMPLAUSIBLE, discord
        coarse = self._usual_ms >= COARSE_MS and now.flow_gpm and now.input_kw and status in (RUNNING, SETTLING)
        if coarse and self._screen.is_part_run(now.flow_gpm or 0, now.input_kw or 1, values.speed):
            status, reason = SETTLING, "an average over part of a run"
        # fmt: off
        return Sample(
            self.name, time_ms, status, reason, flow, head, kw, self._gravity, self._estimated, powered, started,
            step_ms, gap_ms, instant_head, instant_kw, *kwh, *gallons, inputs,
        )
        # fmt: on

    def _step(self, time_ms: int, skew_ms: int, known_gap_ms: int | None) -> tuple[int | None, int]:
        """The time since the last sample, and how much of it is a gap."""
        last_ms, jump_ms = self._time_ms, skew_ms - self._skew_ms
        self._time_ms, self._skew_ms = time_ms, skew_ms
        if last_ms is None:
            return None, 0
        step_ms = time_ms - last_ms - jump_ms
        self._usual_ms = usual_ms = sorted(self._steps)[2]
        self._clock_ms += step_ms if step_ms > 0 else usual_ms
        if jump_ms or step_ms <= 0:
            return None, 0
        self._steps.append(step_ms)
        return step_ms, max(step_ms - HOLD_SPACINGS * usual_ms, 0) if known_gap_ms is None else known_gap_ms

    def _momentary(self, values: Inputs) -> tuple[Rates, str | None]:
        """Flow, head and power from this sample alone, and why there is no estimate if one was wanted."""
        pump, plant = self._pump, self._plant
        kw = plant.power_kw(values)
        found: float | str | None = None if pump.flow is None else values.meter_flow_gpm
        if pump.flow is None and self._estimated:
            found = estimate_flow(pump, values.speed, values.speed_rpm, partial(plant.head_ft, values))
        flow, refusal = (None, found) if isinstance(found, str) else (found and max(found, 0.0), None)
        if self._estimated and kw is not None and kw <= self._idle_kw:
            flow = 0.0
        # A totalizer's last rate is near enough for the velocity head.
        head = plant.head_ft(values, self._counted_gpm if flow is None and pump.volume else flow)
        return Rates(flow, head, kw), refusal

    def save(self) -> dict[str, Any]:
        """What the next run needs to carry on from the last sample."""
        return {
            "time_ms": self._time_ms,
            "clock_ms": self._clock_ms,
            "powered": self._powered,
            "switched_ms": self._switched_ms,
            "screen": self._screen.save(),
            "counters": self._metering.save() if self._metering else {},
        }

    def restore(self, saved: Mapping[str, Any], skew_ms: int = 0) -> None:
        self._time_ms, self._clock_ms, self._skew_ms = saved["time_ms"], saved["clock_ms"], skew_ms
        self._powered, self._switched_ms = saved["powered"], saved["switched_ms"]
        self._screen.restore(saved["screen"])
        if self._metering:
            self._metering.restore(saved["counters"])
