"""Follows a pump's runs for the pattern of clogging: efficiency falls within runs, and is back after a stop."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from pumpmon.analysis.curves.model import Comparison
from pumpmon.analysis.curves.runs import Run, mean_deviation
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS

_OF_THE_LAST_RUNS, _LOSING_RUNS = 12, 3
_LEAST_USUAL_LOSS, _MOST_LEFT_BY_A_STOP = 0.04, 0.06
# It is over after this long with no loss, if the pump has run as long as several of the losing runs.
_CLEAR_MS, _CLEAR_RUNS = 4 * DAY_MS, 3
_DEEPER = 1.5  # times the deepest: a fall beyond this is no longer the usual clog


class PastRun(NamedTuple):
    start_ms: int
    end_ms: int
    first: float  # the residual of its first half hour
    loss: float  # from then to its end, as a log
    came_back: bool = False  # at the next start


class Pattern(NamedTuple):
    since_ms: int
    last_ms: int  # the end of the last run that lost
    times: int  # that a run has lost, since it began
    losing_runs: int
    of_runs: int
    usual_loss: float  # a share of the efficiency
    usual_hours: float
    allowed: float  # a residual down to this far is put down to the clog

    @property
    def allowed_at_a_start(self) -> float:
        """A stop does not always clear the whole of it."""
        return min(self.usual_loss / 2, _MOST_LEFT_BY_A_STOP)


@dataclass
class RecentRuns:
    """The present run, and the last few that were long enough to show a loss."""

    present: Run | None = None
    past: list[PastRun] = field(default_factory=list)
    awaits_a_start: bool = False  # to show whether the last of `past` came back
    pattern: Pattern | None = None
    clean_ms: int = 0  # of running, since a run last lost

    def add(self, point: OperatingPoint, compared: Comparison | None, baseline: Baseline) -> None:
        if self.present is None or not self.present.goes_on_to(point):
            if ended := self._so_far(baseline):
                self.past, self.awaits_a_start = [*self.past[2 - _OF_THE_LAST_RUNS :], ended], True
            self.present = Run(point.start_ms, point.end_ms)
        run = self.present
        run.add(point, compared)
        if self.awaits_a_start and run.first:
            last = self.past[-1]
            self.past[-1] = last._replace(came_back=mean_deviation(run.first).residual > last.first - last.loss / 2)
            self.awaits_a_start = run.is_fresh_at(point.end_ms)
        so_far = self._so_far(baseline)
        self.clean_ms = 0 if so_far and so_far.loss else self.clean_ms + point.end_ms - point.start_ms
        self._look_for_the_pattern(so_far, point.end_ms)

    def _so_far(self, baseline: Baseline) -> PastRun | None:
        run = self.present
        if run is None or not run.can_show_a_loss:
            return None
        loss = run.loss(baseline.curves, baseline.scatter.noise)
        return PastRun(start_ms=run.start_ms, end_ms=run.end_ms, first=mean_deviation(run.first).residual, loss=loss)

    def _look_for_the_pattern(self, present: PastRun | None, time_ms: int) -> None:
        """The present run counts toward it, though no stop has cleared it yet. It never sets what is allowed."""
        cleared = [run for run in self.past if run.loss and run.came_back]
        losing = [*cleared, present] if present and present.loss else cleared
        pattern = self.pattern
        if pattern and (later := [run for run in losing if run.end_ms > pattern.last_ms]):
            times = pattern.times + sum(run.start_ms >= pattern.last_ms for run in later)
            pattern = pattern._replace(last_ms=later[-1].end_ms, times=times)
        usual_loss = 1 - math.exp(-median(run.loss for run in losing)) if losing else 0.0
        if len(losing) >= _LOSING_RUNS and usual_loss >= _LEAST_USUAL_LOSS:
            pattern = Pattern(
                since_ms=pattern.since_ms if pattern else losing[0].start_ms,
                last_ms=losing[-1].end_ms,
                times=pattern.times if pattern else len(losing),
                losing_runs=len(losing),
                of_runs=len(self.past) + (present is not None),
                usual_loss=usual_loss,
                usual_hours=median(run.end_ms - run.start_ms for run in losing) / HOUR_MS,
                allowed=_DEEPER * max(run.loss for run in cleared),
            )
        self.pattern = pattern
        has_run_clean = pattern and self.clean_ms > _CLEAR_RUNS * pattern.usual_hours * HOUR_MS
        if pattern and has_run_clean and time_ms - pattern.last_ms > _CLEAR_MS:
            self.past, self.awaits_a_start, self.pattern = [], False, None
