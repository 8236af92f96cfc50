"""Learns a pump's baseline, then judges each operating point by it, for `efficiency_drop` and `clogging`."""

import math
from dataclasses import dataclass, field

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from pumpmon.analysis.curves.model import Comparison
from pumpmon.analysis.detector import drop
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.analysis.detector.decision import Decision, Shortfalls
from pumpmon.analysis.detector.shortfall import Shortfall
from pumpmon.analysis.detector.track import Fetch, Track
from pumpmon.analysis.findings import EFFICIENCY_DROP, Change
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

_FORMAT = 2  # of the saved state. Release 1.0's has no number
LEAST_POINTS = 4


@dataclass
class DetectorState:
    first_ms: int | None = None  # the first and the last point learned from
    last_ms: int = 0
    learned_ms: int = 0
    points: int = 0
    day: int = 0
    track: Track = field(default_factory=Track)
    losses: Shortfalls = field(default_factory=Shortfalls)
    told_to_ms: int = 0  # release 1.0 judged up to here, and what it said stands


_STATE = TypeAdapter(DetectorState)


def is_of_release_1(saved: str | None) -> bool:
    found = from_json(saved or "{}")
    return bool(saved) and ("format" not in found or "stands_in" in found)


class Detector:
    def __init__(self, saved: str | None, fetch: Fetch, learn_for_ms: int, learn_to_ms: int | None) -> None:
        self._fetch, self._learn_for_ms, self._learn_to_ms = fetch, learn_for_ms, learn_to_ms
        self.ratios: list[tuple[OperatingPoint, float]] = []  # each judged point's efficiency over its expected
        found = from_json(saved) if saved else {}
        self.baseline: Baseline | None = None
        if "format" in found:
            self.baseline = Baseline.restore(found["baseline"]) if found["baseline"] else None
            self.state = _STATE.validate_python(found["state"])
            return
        # Of release 1.0's state, only the time that it learned from is of use.
        old = found.get("state", {})
        self.state = DetectorState(**{name: old[name] for name in ("first_ms", "last_ms", "learned_ms") if name in old})
        if found.get("baseline"):
            self.finish_learning()

    def save(self, stands_in: bool = False) -> str:
        """It `stands_in` for a state of release 1.0, whose past is yet to be gone over."""
        saved = {"format": _FORMAT, "baseline": self.baseline and self.baseline.save(), "state": self.state}
        return to_json(saved | {"stands_in": True} if stands_in else saved).decode()

    def step(self, point: OperatingPoint) -> Change | None:
        """Take the next point. There is a change for each while a loss is open, and one when it is over."""
        if self.baseline is None and not self._learn(point):
            return None
        baseline, state = self.baseline, self.state
        assert baseline is not None
        if (day := point.start_ms // DAY_MS) != state.day:
            self._end_the_day(baseline)
            state.day = day
        if (compared := self._record(baseline, point)) is None:
            return None
        was_open = state.losses.open
        Decision(baseline, self._fetch, state.track, state.losses, (point, compared)).make()
        if shortfall := state.losses.open:
            return Change(shortfall.kind, point.end_ms, shortfall.finding(state.track.runs.pattern, point.end_ms))
        return Change(was_open.kind, point.end_ms, None) if was_open else None

    def take_over(self, since_ms: int, efficiency: float, expected: float) -> str:
        """Carry on a drop that is open already, until healthy running ends it. Returns the kind that it is."""
        losses, told_to_ms = self.state.losses, self.state.told_to_ms
        if losses.open is None:
            losses.open = shortfall = Shortfall(
                kind=EFFICIENCY_DROP, since_ms=since_ms, episode_ms=since_ms, low_ms=told_to_ms
            )
            shortfall.low_points, shortfall.efficiency, shortfall.expected = 1, efficiency, expected
            shortfall.count(self.baseline.judged(self._fetch(since_ms, told_to_ms)) if self.baseline else [])
        return losses.open.kind

    def _learn(self, point: OperatingPoint) -> bool:
        """Count a point toward `learn_for`. Returns whether learning ended before it."""
        state, learn_to_ms = self.state, self._learn_to_ms
        enough = state.learned_ms >= self._learn_for_ms if learn_to_ms is None else point.start_ms >= learn_to_ms
        if enough and state.points >= LEAST_POINTS:
            return self.finish_learning()
        if state.first_ms is None:
            state.first_ms, state.learned_ms = point.start_ms, point.end_ms - point.start_ms
        else:  # days on which the pump did not run teach nothing, and do not count
            state.learned_ms += min(point.start_ms - state.last_ms, DAY_MS)
        state.last_ms, state.points = point.start_ms, state.points + 1
        return False

    def finish_learning(self) -> bool:
        points = self._fetch(self.state.first_ms or 0, self.state.last_ms + 1)
        if len(points) < LEAST_POINTS:
            return False
        self.baseline, self.state.losses.clear_ms = Baseline.learn(points), points[0].start_ms
        for point in points:
            self._record(self.baseline, point)
        return True

    def _record(self, baseline: Baseline, point: OperatingPoint) -> Comparison | None:
        compared = baseline.curves.compare(point)
        self.state.track.add(point, compared, baseline, self._fetch)
        if compared and baseline.knows(compared):
            self.ratios.append((point, math.exp(compared.residual)))
        return compared

    def _end_the_day(self, baseline: Baseline) -> None:
        """Nothing is learned from a pump that is known to be unwell."""
        track, shortfall, day, curves = self.state.track, self.state.losses.open, self.state.day, baseline.curves
        if day <= baseline.last_day or (shortfall and shortfall.kind == EFFICIENCY_DROP):
            return
        if baseline.extend(track.clean_running(self._fetch, day * DAY_MS, (day + 1) * DAY_MS)):
            track.days = drop.against_new_curves(track.days, curves, baseline.curves)
