"""The entry point: learns a pump's baseline, and then judges each operating point by it.

A caller makes a `Detector` from the state that it saved last, gives `step` each new point in order of
time, and stores what `save` returns. Until there is a baseline, `step` only counts the points. After that,
it compares each with the curves, adds it to the `Track`, and has a `Decision` made on it. As each day
ends, the baseline may learn from that day.
"""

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

_FORMAT = 3  # of the saved state. A state saved by release 1.0 has no format number
LEAST_POINTS = 4  # no baseline is learned from fewer


@dataclass
class DetectorState:
    """All that the detector remembers between points, apart from the baseline."""

    # These four describe the learning period.
    first_ms: int | None = None  # the start of its first point
    last_ms: int = 0  # and of its last
    learned_ms: int = 0  # how much of `learn_for` has passed
    points: int = 0

    day: int = 0  # that of the latest point, in days since 1970
    track: Track = field(default_factory=Track)
    losses: Shortfalls = field(default_factory=Shortfalls)  # "losses" means shortfalls, and is the name that is saved
    told_to_ms: int = 0  # an earlier release judged the points up to this time, so they open and close no alerts again


_STATE = TypeAdapter(DetectorState)


def is_of_release_1(saved: str | None) -> bool:
    """Return whether a state was saved by release 1.0, or stands in for one that was."""
    if not saved:
        return False
    found = from_json(saved)
    return "format" not in found or "stands_in" in found


def must_be_learned_again(saved: str | None, level_is_assumed: bool) -> bool:
    """Return whether a state is of release 1.0, or of release 1.1 where that may have taken drawdown for clogging."""
    return is_of_release_1(saved) or (level_is_assumed and from_json(saved or "{}").get("format") == 2)


class Detector:
    """Finds `efficiency_drop` and `clogging` in one pump's operating points."""

    def __init__(
        self, saved: str | None, fetch: Fetch, learn_for_ms: int, learn_to_ms: int | None, level_is_assumed: bool
    ) -> None:
        """Resume from `saved`, if any. Learning ends at `learn_to_ms`, or after `learn_for_ms` if that is None."""
        self._fetch = fetch
        self._learn_for_ms = learn_for_ms
        self._learn_to_ms = learn_to_ms
        self._level_is_assumed = level_is_assumed
        # For the caller to store: each point that has an expected efficiency, with its own efficiency over that.
        self.ratios: list[tuple[OperatingPoint, float]] = []
        self.baseline: Baseline | None = None
        found = from_json(saved) if saved else {}
        if "format" in found:
            self.baseline = Baseline.restore(found["baseline"]) if found["baseline"] else None
            self.state = _STATE.validate_python(found["state"])
            return
        # This is a new pump, or a state of release 1.0, of which only the learning period is of use.
        old = found.get("state", {})
        self.state = DetectorState(**{name: old[name] for name in ("first_ms", "last_ms", "learned_ms") if name in old})
        if found.get("baseline"):
            self.finish_learning()

    def save(self, stands_in: bool = False) -> str:
        """Return the state as JSON. It `stands_in` for one of release 1.0 until the pump's past is judged again."""
        saved = {"format": _FORMAT, "baseline": self.baseline.save() if self.baseline else None, "state": self.state}
        if stands_in:
            saved["stands_in"] = True
        return to_json(saved).decode()

    def step(self, point: OperatingPoint) -> Change | None:
        """Take the next point. Return a change for each point while a shortfall is open, and one when it closes."""
        if self.baseline is None and not self._learn(point):
            return None
        baseline, state = self.baseline, self.state
        assert baseline is not None
        if (day := point.start_ms // DAY_MS) != state.day:
            self._learn_from_the_day(baseline, state.day)
            state.day = day
        if (compared := self._compare_and_track(baseline, point)) is None:
            return None
        was_open = state.losses.open
        Decision(baseline, self._fetch, state.track, state.losses, (point, compared)).make()
        if shortfall := state.losses.open:
            return Change(shortfall.kind, point.end_ms, shortfall.finding(state.track.runs.pattern, point.end_ms))
        return Change(was_open.kind, point.end_ms, None) if was_open else None

    def take_over(self, since_ms: int, efficiency: float, expected: float) -> str:
        """Carry on a drop that an earlier release left open, until healthy running ends it. Return the kind now open.

        If the detector has found a shortfall of its own, that one is kept.
        """
        shortfalls = self.state.losses
        if shortfalls.open is None:
            shortfalls.open = Shortfall(
                kind=EFFICIENCY_DROP,
                since_ms=since_ms,
                episode_ms=since_ms,
                low_ms=self.state.told_to_ms,
                low_points=1,
                efficiency=efficiency,
                expected=expected,
            )
            if self.baseline:
                shortfalls.open.count(self.baseline.judged(self._fetch(since_ms, self.state.told_to_ms)))
        return shortfalls.open.kind

    def _learn(self, point: OperatingPoint) -> bool:
        """Count a point into the learning period, or end the period before it. Return whether there is a baseline."""
        state = self.state
        if self._learn_to_ms is None:
            is_over = state.learned_ms >= self._learn_for_ms
        else:
            is_over = point.start_ms >= self._learn_to_ms
        if is_over and state.points >= LEAST_POINTS:
            return self.finish_learning()
        if state.first_ms is None:
            state.first_ms = point.start_ms
            state.learned_ms = point.end_ms - point.start_ms
        else:  # days on which the pump did not run teach nothing, so a gap counts as one day at most
            state.learned_ms += min(point.start_ms - state.last_ms, DAY_MS)
        state.last_ms = point.start_ms
        state.points += 1
        return False

    def finish_learning(self) -> bool:
        """Make the baseline from the learning period so far. Return False if that has too few points."""
        points = self._fetch(self.state.first_ms or 0, self.state.last_ms + 1)
        if len(points) < LEAST_POINTS:
            return False
        self.baseline = Baseline.learn(points, self._level_is_assumed)
        self.state.losses.clear_ms = points[0].start_ms
        for point in points:
            self._compare_and_track(self.baseline, point)
        return True

    def _compare_and_track(self, baseline: Baseline, point: OperatingPoint) -> Comparison | None:
        compared = baseline.curves.compare(point)
        self.state.track.add(point, compared, baseline, self._fetch)
        if compared and baseline.knows(compared):
            self.ratios.append((point, math.exp(compared.residual)))
        return compared

    def _learn_from_the_day(self, baseline: Baseline, day: int) -> None:
        """Offer the baseline a day that has just ended. Nothing is learned while a drop is open."""
        shortfall = self.state.losses.open
        if day <= baseline.last_day or (shortfall and shortfall.kind == EFFICIENCY_DROP):
            return
        track = self.state.track
        old_curves = baseline.curves
        if baseline.extend(track.clean_running(self._fetch, day * DAY_MS, (day + 1) * DAY_MS)):
            track.days = drop.against_new_curves(track.days, old_curves, baseline.curves)
