"""Follows a pump's runs for the pattern of clogging: efficiency falls within runs, and is back after a stop.

`curves.runs` measures one run's fall. This module keeps the last few runs, notes whether each fall was
gone at the next start, and holds a `Pattern` while enough of them were. The pattern also tells the
tests in `drop` how much of a shortfall the clogging explains.
"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from pumpmon.analysis.curves.model import Comparison
from pumpmon.analysis.curves.runs import Run, mean_deviation
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS

# There is a pattern when efficiency fell in 3 of the last 12 runs, by a median of 4 % of itself.
_LEAST_FALLING_RUNS = 3
_KEPT_RUNS = 12  # the present run is one of them
_LEAST_USUAL_FALL = 0.04

# It is over after 4 days with no fall, if in that time the pump has run for as long as 3 of its falling runs.
_CLEAR_MS = 4 * DAY_MS
_CLEAR_RUNS = 3

_ALLOWED_TIMES_DEEPEST = 1.5  # a fall of more than this many times the deepest is no longer the usual clog
_MOST_LEFT_BY_A_STOP = 0.06  # as a share of the efficiency


class PastRun(NamedTuple):
    """What is kept of a run that was long enough to show a fall."""

    start_ms: int
    end_ms: int
    first_residual: float  # the mean of its first half hour
    fall: float  # of the residual, from then to its end; 0 if there was none beyond chance
    came_back: bool = False  # over half of the fall was gone at the next start


class Pattern(NamedTuple):
    """The evidence that a pump clogs, and by how much."""

    since_ms: int
    last_ms: int  # the end of the last run that fell
    total_falls: int  # the runs that fell since `since_ms`
    falling_runs: int  # those among the recent runs
    recent_runs: int
    usual_fall: float  # the median, as a share of the efficiency
    usual_hours: float  # the median length of a run that fell
    allowed: float  # clogging explains a residual as far under 0 as this

    @property
    def allowed_at_a_start(self) -> float:
        """How far under 0 a run's first residuals may be, since a stop does not always clear the whole clog."""
        return min(self.usual_fall / 2, _MOST_LEFT_BY_A_STOP)


@dataclass
class RecentRuns:
    """The present run, and the last few that were long enough to show a fall."""

    present: Run | None = None
    past: list[PastRun] = field(default_factory=list)
    awaits_a_start: bool = False  # a start has yet to settle whether the last of `past` came back
    pattern: Pattern | None = None
    clean_ms: int = 0  # the running time since a run last showed a fall

    def add(self, point: OperatingPoint, compared: Comparison | None, baseline: Baseline) -> None:
        """Take the next point, and bring `pattern` up to date."""
        if self.present is None or not self.present.goes_on_to(point):
            if ended := self._present_so_far(baseline):
                self.past = [*self.past, ended][-(_KEPT_RUNS - 1) :]
                self.awaits_a_start = True
            self.present = Run(point.start_ms, point.end_ms)
        run = self.present
        run.add(point, compared)
        if self.awaits_a_start and run.first:
            last = self.past[-1]
            came_back = mean_deviation(run.first).residual > last.first_residual - last.fall / 2
            self.past[-1] = last._replace(came_back=came_back)
            self.awaits_a_start = run.is_fresh_at(point.end_ms)
        so_far = self._present_so_far(baseline)
        if so_far and so_far.fall:
            self.clean_ms = 0
        else:
            self.clean_ms += point.end_ms - point.start_ms
        self._update_the_pattern(so_far)
        if self.pattern and self._is_over(self.pattern, point.end_ms):
            self.past = []
            self.awaits_a_start = False
            self.pattern = None

    def _present_so_far(self, baseline: Baseline) -> PastRun | None:
        """Return the present run as if it ended now, or None if it is too short to show a fall."""
        run = self.present
        if run is None or not run.can_show_a_fall:
            return None
        return PastRun(
            start_ms=run.start_ms,
            end_ms=run.end_ms,
            first_residual=mean_deviation(run.first).residual,
            fall=run.fall(baseline.curves, baseline.scatter.noise),
        )

    def _update_the_pattern(self, present: PastRun | None) -> None:
        """Start the pattern, or renew its figures.

        The present run counts toward it, though no stop has cleared that run yet. But it does not set what
        is `allowed`, or a new fault would excuse itself.
        """
        cleared = [run for run in self.past if run.fall and run.came_back]
        falling = [*cleared, present] if present and present.fall else cleared
        pattern = self.pattern
        if pattern and (later := [run for run in falling if run.end_ms > pattern.last_ms]):
            not_yet_counted = [run for run in later if run.start_ms >= pattern.last_ms]
            pattern = pattern._replace(last_ms=later[-1].end_ms, total_falls=pattern.total_falls + len(not_yet_counted))
        usual_fall = 1 - math.exp(-median(run.fall for run in falling)) if falling else 0.0
        if len(falling) >= _LEAST_FALLING_RUNS and usual_fall >= _LEAST_USUAL_FALL:
            pattern = Pattern(
                since_ms=pattern.since_ms if pattern else falling[0].start_ms,
                last_ms=falling[-1].end_ms,
                total_falls=pattern.total_falls if pattern else len(falling),
                falling_runs=len(falling),
                recent_runs=len(self.past) + 1 if present else len(self.past),
                usual_fall=usual_fall,
                usual_hours=median(run.end_ms - run.start_ms for run in falling) / HOUR_MS,
                allowed=_ALLOWED_TIMES_DEEPEST * max(run.fall for run in cleared),
            )
        self.pattern = pattern

    def _is_over(self, pattern: Pattern, time_ms: int) -> bool:
        has_run_clean = self.clean_ms > _CLEAR_RUNS * pattern.usual_hours * HOUR_MS
        return has_run_clean and time_ms - pattern.last_ms > _CLEAR_MS
