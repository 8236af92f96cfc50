"""Opens, follows and closes a pump's loss. It has a drop or clogging open, never both, so none is counted twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pumpmon.analysis.curves.model import USUAL_PIPE_SLOPE
from pumpmon.analysis.curves.runs import mean_deviation
from pumpmon.analysis.detector import drop
from pumpmon.analysis.detector.baseline import Baseline, Judged
from pumpmon.analysis.detector.clogging import Pattern
from pumpmon.analysis.detector.shortfall import CLEAR_AFTER_SHORT_MS, Shortfall
from pumpmon.analysis.detector.track import Fetch, Track
from pumpmon.analysis.findings import CLOGGING, EFFICIENCY_DROP
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

_ONSET_WITHIN_MS = 30 * DAY_MS
_WORSE_AFTER_MS = 2 * DAY_MS  # then a sudden fall below the lowest so far is a new drop
_PIPE_FROM_MS, _DAYS_BEFORE_MS = DAY_MS, 7 * DAY_MS


@dataclass
class Shortfalls:
    open: Shortfall | None = None
    clear_ms: int = 0  # no loss is traced back past this
    closed_ms: int = 0  # of the last drop
    episodes: int = 0  # and how many it had


@dataclass
class Decision:
    """Made for one point, which the track has already."""

    baseline: Baseline
    fetch: Fetch
    track: Track
    losses: Shortfalls
    judged: Judged

    @property
    def _point(self) -> OperatingPoint:
        return self.judged[0]

    def make(self) -> None:
        track, shortfall, pattern = self.track, self.losses.open, self.track.runs.pattern
        if shortfall:
            shortfall.count([self.judged])
        sudden = drop.sudden(track.recent, self.baseline, pattern.allowed if pattern else 0.0)
        slow = 0.0 if sudden else drop.slow(track.days, self.baseline, track.allowed_at_a_start)
        # The days' means stay low for a while after a repair, so the latest running has to agree.
        if sudden or (slow and track.latest < -slow / 2):
            self._note_a_drop(sudden or slow, bool(sudden))
        elif shortfall and shortfall.kind == EFFICIENCY_DROP:
            self._see_if_it_is_over(shortfall, pattern)
        elif pattern is None:
            self.losses.open = None
        elif shortfall is None:
            self._open_clogging(pattern)

    def _since(self, low: int) -> list[Judged]:
        low = max(low, self._point.start_ms - _ONSET_WITHIN_MS)
        return [*self.baseline.judged(self.fetch(low, self._point.start_ms)), self.judged]

    def _note_a_drop(self, depth: float, is_sudden: bool) -> None:
        losses, shortfall, pattern = self.losses, self.losses.open, self.track.runs.pattern
        if shortfall is None or shortfall.kind != EFFICIENCY_DROP:
            usual = pattern.allowed if pattern and is_sudden else 0.0
            is_back = self._point.end_ms - losses.closed_ms < CLEAR_AFTER_SHORT_MS
            low = _since_its_onset(self._since(losses.clear_ms), -(depth + usual) / 2)
            self._open_a_drop(low, is_sudden, episodes=losses.episodes + 1 if is_back else 1)
        elif shortfall.has_recovered and shortfall.is_sudden:
            shortfall.episodes += 1
            shortfall.start_episode(_since_its_onset(self._since(shortfall.low_ms), -depth / 2), is_sudden=True)
        elif self._point.end_ms - shortfall.episode_ms > _WORSE_AFTER_MS and (
            deeper := drop.sudden(self.track.recent, self.baseline, allowed=shortfall.deepest[0])
        ):
            low = _since_its_onset(self._since(shortfall.episode_ms), -(deeper + shortfall.deepest[0]) / 2)
            self._open_a_drop(low, is_sudden=True, episodes=1)
        else:
            has_lasted = shortfall.low_ms < shortfall.since_ms + _PIPE_FROM_MS <= self._point.end_ms
            shortfall.note_low([self.judged])
            if has_lasted and shortfall.is_sudden and shortfall.episodes == 1:
                self._learn_the_pipe(shortfall)

    def _open_a_drop(self, low: Sequence[Judged], is_sudden: bool, episodes: int) -> None:
        self.losses.open = shortfall = Shortfall(kind=EFFICIENCY_DROP, since_ms=low[0][0].start_ms, episodes=episodes)
        shortfall.start_episode(low, is_sudden)
        shortfall.count(low)

    def _learn_the_pipe(self, shortfall: Shortfall) -> None:
        """A day of a sudden drop shows how the system answered it, and so where a healthy pump would be running."""
        before = self.fetch(shortfall.since_ms - _DAYS_BEFORE_MS, shortfall.since_ms)
        after = self.fetch(shortfall.since_ms, self._point.end_ms)
        if (slope := self.baseline.curves.pipe_slope_between(before, after)) is not None:
            self.baseline.curves = replace(self.baseline.curves, pipe_slope=slope)
            self._open_a_drop(self._since(shortfall.since_ms), is_sudden=True, episodes=1)

    def _open_clogging(self, pattern: Pattern) -> None:
        judged = self._since(pattern.since_ms)
        self.losses.open = Shortfall(kind=CLOGGING, since_ms=judged[0][0].start_ms)
        self.losses.open.count(judged)
        self._forget_the_pipe()

    def _see_if_it_is_over(self, shortfall: Shortfall, pattern: Pattern | None) -> None:
        track, run, end_ms = self.track, self.track.runs.present, self._point.end_ms
        is_healthy = -track.latest < min(
            shortfall.depth / 2, pattern.allowed_at_a_start if pattern else shortfall.depth
        )
        shortfall.healthy_points = shortfall.healthy_points + 1 if is_healthy else 0
        if pattern and is_healthy:
            # A fall beyond the usual clog stays a drop until a stop has cleared it.
            if shortfall.depth <= pattern.allowed or (run and run.start_ms >= shortfall.low_ms):
                self._open_clogging(pattern)
        elif shortfall.has_been_clear_long_enough(end_ms) and self._days_agree(shortfall):
            self.losses.open, self.losses.episodes, track.days = None, shortfall.episodes, []
            self.losses.closed_ms = self.losses.clear_ms = end_ms
            self._forget_the_pipe()

    def _forget_the_pipe(self) -> None:
        self.baseline.curves = replace(self.baseline.curves, pipe_slope=USUAL_PIPE_SLOPE)

    def _days_agree(self, shortfall: Shortfall) -> bool:
        """A drop that took days to show closes when days are clear of it. Half of a deep one is still a drop."""
        track = self.track
        if shortfall.depth > 2 * drop.SUDDEN_LEAST or not track.days:
            return mean_deviation(track.recent).residual > -drop.SUDDEN_LEAST / 4
        lately, _ = drop.mean_of_days(track.days[-drop.CLEAR_DAYS :], self.baseline)
        return lately.residual > -min(shortfall.depth / 3, drop.SUDDEN_LEAST / 4)


def _since_its_onset(judged: Sequence[Judged], level: float) -> Sequence[Judged]:
    """The last stretch of some running that is, taken together, furthest under a residual."""
    onset, deepest, under = len(judged) - 1, 0.0, 0.0
    for at in reversed(range(len(judged))):
        # One wild point far back must not pass for the start.
        under += min(level - judged[at][1].residual, abs(level) * 3)
        if under > deepest:
            onset, deepest = at, under
    return judged[onset:]
