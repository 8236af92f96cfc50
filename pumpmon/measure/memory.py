"""Saves and restores what a sampler carries from one sample to the next, for a restart, an import or a recompute."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import to_json

from pumpmon.config.devices import Point
from pumpmon.config.pumps import MONEY_KEYS, Pump
from pumpmon.measure import state
from pumpmon.measure.counters.metering import Metering
from pumpmon.measure.runs import Runs
from pumpmon.measure.sample import Sample
from pumpmon.measure.screening import Screening
from pumpmon.measure.soundings import Sounding
from pumpmon.measure.timeline import Timeline
from pumpmon.measure.wiring import Wiring
from pumpmon.times import DAY_MS

_FULL_SAVE_EVERY_MS = 600_000  # The whole state is large, so it goes to the spool only this often.
_SAMPLES_PER_CHECKPOINT = 50  # A checkpoint is made each day, unless it would save measuring fewer samples than this.
_NO_FAULTS: set[str] = set()
_NOT_OF_MEASURING = {"accuracy", "repair_cost", "min_efficiency", "max_energy_intensity", "station", "changes"}
_NOT_OF_MEASURING |= set(MONEY_KEYS)


def fingerprint(pump: Pump, points: Mapping[str, Point]) -> int:
    """Return a number that changes with the settings that a pump is measured by."""
    own_points = [
        points[name].model_dump(exclude_defaults=True, warnings=False)
        for name in sorted(pump.point_names)
        if name in points
    ]
    settings = [(0, pump), *((change.from_ms, change.pump) for change in pump.changes)]
    measuring = [(from_ms, measuring_settings(dated)) for from_ms, dated in settings]
    return zlib.crc32(repr((measuring, own_points)).encode())


def measuring_settings(pump: Pump) -> dict[str, Any]:
    """Return those of a pump's settings at one time that its samples rest on."""
    return pump.model_dump(exclude=_NOT_OF_MEASURING, exclude_defaults=True, warnings=False)


@dataclass(slots=True)
class _Latest:
    sample: Sample | None = None
    checkpoint_day: int = 0
    samples_since: int = 0  # that checkpoint


@dataclass(slots=True)
class Memory:
    fingerprint: int
    spacing_ms: int
    timeline: Timeline
    runs: Runs
    wiring: Wiring
    screening: Screening
    metering: Metering | None
    others: state.Parts  # Any further parts, which hold learned amounts.
    soundings: Sequence[Sounding] = ()
    latest: _Latest = field(default_factory=_Latest)
    has_restarted: bool = False  # since the last sample
    _fully_saved: tuple[int, set[str]] | None = None  # when, and the faults then

    def keep(self, sample: Sample) -> Sample:
        """Remember a new sample, and return it with a checkpoint if one is due."""
        latest, day = self.latest, sample.time_ms // DAY_MS
        latest.sample, self.has_restarted = sample, False
        latest.samples_since += 1
        if day == latest.checkpoint_day or latest.samples_since < _SAMPLES_PER_CHECKPOINT:
            return sample
        latest.checkpoint_day, latest.samples_since = day, 0
        return sample._replace(checkpoint=to_json(self.checkpoint()).decode())

    def _parts(self, to_scale: bool) -> state.Parts:
        """Return all that carries state, less what holds learned amounts unless `to_scale` is set."""
        parts = {"timeline": self.timeline, "runs": self.runs, "latest": self.latest}
        parts |= self.screening.parts(to_scale) | self.wiring.parts(to_scale)
        if to_scale:
            parts |= self.others
        return parts | self.metering.parts(to_scale) if self.metering else parts

    def checkpoint(self) -> dict[str, Any]:
        """Return the whole state, as of the last sample."""
        parts = state.save(self._parts(to_scale=True))
        return {"fingerprint": self.fingerprint, "spacing_ms": self.spacing_ms, "parts": parts}

    def take_over(self, checkpoint: Mapping[str, Any], has_its_constants: bool = True) -> None:
        """Carry on from a checkpoint. Amounts that were learned under other settings may be on a wrong scale."""
        to_scale = has_its_constants and checkpoint.get("fingerprint", self.fingerprint) == self.fingerprint
        state.restore(self._parts(to_scale), checkpoint["parts"])
        self.timeline.skew_ms = 0  # That was of another process's clock.
        for meter in self.metering.meters if self.metering and not to_scale else ():
            meter.counter.fastest = 0.0

    def learn_from(self, checkpoint: Mapping[str, Any]) -> None:
        """Start with what a checkpoint knows of the pump, but with no last sample and no counter's reading."""
        self.take_over(checkpoint)
        self._forget_the_last_sample()

    def _forget_the_last_sample(self) -> None:
        self.timeline.time_ms = self.latest.sample = None
        if self.metering:
            self.metering.resume({}, self.timeline.now_ms, self.runs.powered)

    def save(self) -> dict[str, Any]:
        """Give the daemon's next run what it needs to carry on. `store/spool_formats.py` reads older forms."""
        self._fully_saved = self.timeline.now_ms, self._faults()
        return self._position() | {"habits": self.checkpoint() | {"soundings": list(self.soundings)}}

    def save_changes(self) -> dict[str, Any]:
        """Do as `save`, but mostly give only the few values without which a crash would lose something."""
        if self._fully_saved:
            saved_ms, checks = self._fully_saved
            is_recent = self.timeline.now_ms - saved_ms < _FULL_SAVE_EVERY_MS
            if is_recent and checks == self._faults():
                return self._position()
        return self.save()

    def take_up(self, soundings: Sequence[Sounding]) -> None:
        """Measure by these soundings from the next sample on."""
        self.soundings, self._fully_saved = soundings, None

    def _faults(self) -> set[str]:
        verdicts = self.screening.verdicts
        return {verdict.check for verdict in verdicts if verdict.set_aside} if verdicts else _NO_FAULTS

    def _position(self) -> dict[str, Any]:
        timeline, runs = self.timeline, self.runs
        return {
            "time_ms": timeline.time_ms,
            "clock": (timeline.now_ms, timeline.jumped_ms, timeline.lane),
            "runs": (runs.powered, runs.settled_ms, runs.flow_was_known),
            "positions": self.metering.positions() if self.metering else {},
        }

    def restore(self, saved: Mapping[str, Any], skew_ms: int = 0) -> None:
        """Carry on from what `save` gave, after a restart of the daemon."""
        timeline, runs = self.timeline, self.runs
        if checkpoint := saved.get("habits"):
            self.take_over(checkpoint)
            # The database may be out of reach for a while, so the spool keeps the soundings too.
            self.soundings = [Sounding(*each) for each in checkpoint.get("soundings", ())]
            if checkpoint.get("spacing_ms") != self.spacing_ms:
                timeline.expect(self.spacing_ms)
        if saved["time_ms"] is None:  # It has only what was learned, as when its spool has been lost.
            self._forget_the_last_sample()
        elif timeline.time_ms != saved["time_ms"]:  # It crashed, some samples after the checkpoint.
            timeline.time_ms, self.latest.sample = saved["time_ms"], None
            timeline.now_ms, timeline.jumped_ms, timeline.lane = saved["clock"]
            runs.powered, runs.settled_ms, runs.flow_was_known = saved["runs"]
            if self.metering:
                self.metering.resume(saved["positions"], timeline.now_ms, runs.powered)
        timeline.skew_ms = skew_ms
        self.has_restarted = True
        if self.metering:
            self.metering.note_restart()
