"""Opens, follows and closes a pump's shortfall, by what the tests in `drop` and `clogging` say.

A pump has a drop open, or clogging, or neither. It never has both, so that no energy is counted twice.
After each point, the first of these that holds decides what happens:

1. A test finds a drop, beyond what any clogging explains. The drop is opened, or carried on.
2. A drop is open. Once the pump is healthy again, it closes, or becomes clogging if the runs show that pattern.
3. Otherwise, clogging is open for just as long as the runs show its pattern.
"""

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

_ONSET_WITHIN_MS = 30 * DAY_MS  # a shortfall's start is looked for no further back than this
_MOST_ONSET_WEIGHT = 3  # times the onset's level. It caps each point, so that one outlier cannot pass for the start
_WORSE_AFTER_MS = 2 * DAY_MS  # once an episode is this old, a sudden fall below its lowest is a new drop

# The pipe's slope is learned from the first day of a sudden drop, against the week before it.
_PIPE_AFTER_MS = DAY_MS
_PIPE_BEFORE_MS = 7 * DAY_MS

# These are for closing a drop. The first two are shares of the efficiency.
_DEEP_DROP = 2 * drop.SUDDEN_LEAST  # half of a deeper one would still be a sudden drop
_RECOVERED_WITHIN = drop.SUDDEN_LEAST / 4
_RECOVERED_DAYS = 4  # of running, whose mean must show that a shallow drop is over


@dataclass
class Shortfalls:
    """The shortfall that is open, if any, and what is remembered of the last drop."""

    open: Shortfall | None = None
    clear_ms: int = 0  # no new drop is traced back past this time
    closed_ms: int = 0  # when the last drop closed
    episodes: int = 0  # how many episodes the last drop had


@dataclass
class Decision:
    """The decision on one point, which must be in `track` already. `make` leaves its result in `shortfalls`."""

    baseline: Baseline
    fetch: Fetch
    track: Track
    shortfalls: Shortfalls
    judged: Judged

    @property
    def _point(self) -> OperatingPoint:
        return self.judged[0]

    def make(self) -> None:
        track = self.track
        shortfall = self.shortfalls.open
        pattern = track.runs.pattern
        if shortfall:
            shortfall.count([self.judged])
        sudden_depth = drop.sudden(track.recent, self.baseline, pattern.allowed if pattern else 0.0)
        slow_depth = 0.0 if sudden_depth else drop.slow(track.days, self.baseline, track.allowed_at_a_start)
        if sudden_depth:
            self._note_a_drop(sudden_depth, is_sudden=True)
        # The days' means stay low for a while after a repair, so the latest running has to agree with them.
        elif slow_depth and track.latest_residual < -slow_depth / 2:
            self._note_a_drop(slow_depth, is_sudden=False)
        elif shortfall and shortfall.kind == EFFICIENCY_DROP:
            self._see_if_the_drop_is_over(shortfall, pattern)
        elif pattern is None:
            self.shortfalls.open = None
        elif shortfall is None:
            self._open_clogging(pattern)

    def _judged_since(self, from_ms: int) -> list[Judged]:
        """Fetch and compare the points from a time up to this point, and including it."""
        from_ms = max(from_ms, self._point.start_ms - _ONSET_WITHIN_MS)
        return [*self.baseline.judged(self.fetch(from_ms, self._point.start_ms)), self.judged]

    def _note_a_drop(self, depth: float, is_sudden: bool) -> None:
        """Act on a drop that a test has found. It is a new drop, a new episode, a deeper drop, or more of the same.

        Each is taken to begin where the residual passed half-way from its level before to its level now.
        """
        shortfalls = self.shortfalls
        shortfall = shortfalls.open
        if shortfall is None or shortfall.kind != EFFICIENCY_DROP:
            pattern = self.track.runs.pattern
            depth_before = pattern.allowed if pattern and is_sudden else 0.0
            low = _from_the_onset(self._judged_since(shortfalls.clear_ms), -(depth + depth_before) / 2)
            is_a_recurrence = self._point.end_ms - shortfalls.closed_ms < CLEAR_AFTER_SHORT_MS
            self._open_a_drop(low, is_sudden, episodes=shortfalls.episodes + 1 if is_a_recurrence else 1)
        elif shortfall.has_recovered and shortfall.is_sudden:
            shortfall.episodes += 1
            shortfall.start_episode(_from_the_onset(self._judged_since(shortfall.low_ms), -depth / 2), is_sudden=True)
        elif new_depth := self._sudden_worsening(shortfall):
            half_way = -(new_depth + shortfall.deepest_before_today) / 2
            low = _from_the_onset(self._judged_since(shortfall.episode_ms), half_way)
            self._open_a_drop(low, is_sudden=True, episodes=1)
        else:
            completes_its_first_day = shortfall.low_ms < shortfall.since_ms + _PIPE_AFTER_MS <= self._point.end_ms
            shortfall.note_low([self.judged])
            if completes_its_first_day and shortfall.is_sudden and shortfall.episodes == 1:
                self._learn_the_pipe(shortfall)

    def _sudden_worsening(self, shortfall: Shortfall) -> float:
        """Return the depth of a sudden drop below the lowest that the open drop has been, or 0 if there is none."""
        if self._point.end_ms - shortfall.episode_ms <= _WORSE_AFTER_MS:
            return 0.0
        return drop.sudden(self.track.recent, self.baseline, allowed=shortfall.deepest_before_today)

    def _open_a_drop(self, low: Sequence[Judged], is_sudden: bool, episodes: int) -> None:
        """Open a drop in place of whatever is open. `low` is its points so far."""
        first_point, _ = low[0]
        shortfall = Shortfall(kind=EFFICIENCY_DROP, since_ms=first_point.start_ms, episodes=episodes)
        shortfall.start_episode(low, is_sudden)
        shortfall.count(low)
        self.shortfalls.open = shortfall

    def _learn_the_pipe(self, shortfall: Shortfall) -> None:
        """Learn the pipe's slope from how a sudden drop moved the pump, and measure the drop again by it.

        The slope decides where a healthy pump would be running, and so what efficiency is expected.
        """
        before = self.fetch(shortfall.since_ms - _PIPE_BEFORE_MS, shortfall.since_ms)
        after = self.fetch(shortfall.since_ms, self._point.end_ms)
        if (slope := self.baseline.curves.pipe_slope_between(before, after)) is not None:
            self.baseline.curves = replace(self.baseline.curves, pipe_slope=slope)
            self._open_a_drop(self._judged_since(shortfall.since_ms), is_sudden=True, episodes=1)

    def _forget_the_pipe(self) -> None:
        self.baseline.curves = replace(self.baseline.curves, pipe_slope=USUAL_PIPE_SLOPE)

    def _open_clogging(self, pattern: Pattern) -> None:
        judged = self._judged_since(pattern.since_ms)
        first_point, _ = judged[0]
        self.shortfalls.open = Shortfall(kind=CLOGGING, since_ms=first_point.start_ms)
        self.shortfalls.open.count(judged)
        self._forget_the_pipe()

    def _see_if_the_drop_is_over(self, shortfall: Shortfall, pattern: Pattern | None) -> None:
        """Count the point as healthy or not. Then close the drop, or turn it into clogging, if it is time to."""
        healthy_within = min(shortfall.depth / 2, pattern.allowed_at_a_start if pattern else shortfall.depth)
        is_healthy = -self.track.latest_residual < healthy_within
        shortfall.healthy_points = shortfall.healthy_points + 1 if is_healthy else 0
        if pattern and is_healthy:
            # A fall beyond the usual clog stays a drop until a stop has cleared it.
            run = self.track.runs.present
            has_stopped_since = run is not None and run.start_ms >= shortfall.low_ms
            if shortfall.depth <= pattern.allowed or has_stopped_since:
                self._open_clogging(pattern)
        elif shortfall.has_been_clear_long_enough(self._point.end_ms) and self._is_back_at_the_baseline(shortfall):
            self._close_the_drop(shortfall)

    def _is_back_at_the_baseline(self, shortfall: Shortfall) -> bool:
        """Return whether next to nothing is left of a drop, since a point counts as healthy with half of it left.

        The last few points can show that of a deep drop. A shallow one took days to show, and takes days to clear.
        """
        track = self.track
        if shortfall.depth > _DEEP_DROP or not track.days:
            return mean_deviation(track.recent).residual > -_RECOVERED_WITHIN
        lately, _ = drop.mean_of_days(track.days[-_RECOVERED_DAYS:], self.baseline)
        return lately.residual > -min(shortfall.depth / 3, _RECOVERED_WITHIN)

    def _close_the_drop(self, shortfall: Shortfall) -> None:
        self.shortfalls.open = None
        self.shortfalls.episodes = shortfall.episodes
        self.shortfalls.closed_ms = self.shortfalls.clear_ms = self._point.end_ms
        self.track.days = []  # their means still hold the drop, and would open it again
        self._forget_the_pipe()


def _from_the_onset(judged: Sequence[Judged], level: float) -> Sequence[Judged]:
    """Return the points from the one at which the residual went under `level` to stay.

    This is a cumulative sum (CUSUM), run backwards. The onset is the point from which the residuals
    add up to the most under that level.
    """
    onset = len(judged) - 1
    sum_under = most_under = 0.0
    for index in reversed(range(len(judged))):
        _, compared = judged[index]
        sum_under += min(level - compared.residual, abs(level) * _MOST_ONSET_WEIGHT)
        if sum_under > most_under:
            onset, most_under = index, sum_under
    return judged[onset:]
