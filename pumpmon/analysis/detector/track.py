"""How a pump has done against its baseline lately: by the point, by the day and by the run.

These are the inputs of the three tests: `drop.sudden` reads the points, `drop.slow` the days, and
`clogging` the runs. For a pump that clogs, a day's mean is of each run's first half hour alone, so
that wear can still be seen beneath the clogging.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pumpmon.analysis.curves.model import Comparison
from pumpmon.analysis.curves.runs import Deviation, fresh, mean_deviation, split_into_runs
from pumpmon.analysis.detector import drop
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.analysis.detector.clogging import RecentRuns
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS

# Returns the operating points from one time up to another, in ms, so that the saved state need not hold them.
Fetch = Callable[[int, int], Sequence[OperatingPoint]]

_KEPT_POINTS = max(drop.SUDDEN_POINTS)
_LATEST_POINTS = 4  # an hour of running
_LOOK_BACK_MS = 3 * HOUR_MS  # fetched before a range, so that a run that is under way does not seem to start with it


@dataclass
class Track:
    recent: list[Deviation] = field(default_factory=list)
    days: list[drop.DayMean] = field(default_factory=list)  # of the points that have an expected efficiency
    runs: RecentRuns = field(default_factory=RecentRuns)

    def add(self, point: OperatingPoint, compared: Comparison | None, baseline: Baseline, fetch: Fetch) -> None:
        """Take the next point. One with no comparison only carries its run on."""
        clogged_before = self.runs.pattern is not None
        self.runs.add(point, compared, baseline)
        if compared is None:
            return
        deviation = Deviation.of(point, compared)
        self.recent = [*self.recent, deviation][-_KEPT_POINTS:]
        clogs = self.runs.pattern is not None
        run = self.runs.present
        is_clean = not clogs or (run is not None and run.is_fresh_at(point.start_ms))
        if clogs != clogged_before:
            self._rebuild_the_days(baseline, fetch, point.start_ms + 1)
        elif is_clean and baseline.knows(compared):
            self.days = drop.with_deviation(self.days, deviation, baseline, self.allowed_at_a_start)

    def _rebuild_the_days(self, baseline: Baseline, fetch: Fetch, to_ms: int) -> None:
        """Work out the days' means again, since clogging that begins or ends changes which points belong in them."""
        from_ms = self.days[0].mean.start_ms if self.days else to_ms - DAY_MS
        self.days = []
        for point, compared in baseline.judged(self.clean_running(fetch, from_ms, to_ms)):
            if baseline.knows(compared):
                deviation = Deviation.of(point, compared)
                self.days = drop.with_deviation(self.days, deviation, baseline, self.allowed_at_a_start)

    def clean_running(self, fetch: Fetch, from_ms: int, to_ms: int) -> Sequence[OperatingPoint]:
        """Return the points of a range: all of them, or those of each run's first half hour if the pump clogs."""
        if not self.runs.pattern:
            return fetch(from_ms, to_ms)
        runs = split_into_runs(fetch(from_ms - _LOOK_BACK_MS, to_ms))
        return [point for run in runs for point in fresh(run) if point.start_ms >= from_ms]

    @property
    def allowed_at_a_start(self) -> float:
        """The depth that clogging explains in a run's first half hour. It is 0 for a pump that does not clog."""
        return self.runs.pattern.allowed_at_a_start if self.runs.pattern else 0.0

    @property
    def latest_residual(self) -> float:
        """The mean residual of the last few points, or of the latest run's first half hour if the pump clogs."""
        run = self.runs.present
        deviations = run.first if self.runs.pattern and run and run.first else self.recent[-_LATEST_POINTS:]
        return mean_deviation(deviations).residual
