"""How a pump has done against its baseline lately: by the point, by the day and by the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pumpmon.analysis.curves.model import Comparison
from pumpmon.analysis.curves.runs import Deviation, fresh, mean_deviation, split_into_runs
from pumpmon.analysis.detector import drop
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.analysis.detector.clogging import RecentRuns
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS

# Returns the operating points of a range again, so that the saved state need not hold them.
Fetch = Callable[[int, int], Sequence[OperatingPoint]]

_LATEST_POINTS = 4


@dataclass
class Track:
    recent: list[Deviation] = field(default_factory=list)
    days: list[drop.DayMean] = field(default_factory=list)  # of a pump that clogs, only each run's start
    runs: RecentRuns = field(default_factory=RecentRuns)

    def add(self, point: OperatingPoint, compared: Comparison | None, baseline: Baseline, fetch: Fetch) -> None:
        clogged_before = bool(self.runs.pattern)
        self.runs.add(point, compared, baseline)
        if compared is None:
            return
        deviation, clogs, run = Deviation.of(point, compared), bool(self.runs.pattern), self.runs.present
        self.recent = [*self.recent[1 - drop.SUDDEN_POINTS[-1] :], deviation]
        if clogs != clogged_before:
            self._judge_the_days_again(baseline, fetch, point.start_ms + 1)
        elif baseline.knows(compared) and (not clogs or (run and run.is_fresh_at(point.start_ms))):
            self.days = drop.with_deviation(self.days, deviation, baseline, self.allowed_at_a_start)

    def _judge_the_days_again(self, baseline: Baseline, fetch: Fetch, to_ms: int) -> None:
        low, self.days = self.days[0].mean.start_ms if self.days else to_ms - DAY_MS, []
        for point, compared in baseline.judged(self.clean_running(fetch, low, to_ms)):
            if baseline.knows(compared):
                self.days = drop.with_deviation(
                    self.days, Deviation.of(point, compared), baseline, self.allowed_at_a_start
                )

    def clean_running(self, fetch: Fetch, low: int, high: int) -> Sequence[OperatingPoint]:
        if not self.runs.pattern:
            return fetch(low, high)
        runs = split_into_runs(fetch(low - 3 * HOUR_MS, high))
        return [point for run in runs for point in fresh(run) if point.start_ms >= low]

    @property
    def allowed_at_a_start(self) -> float:
        return self.runs.pattern.allowed_at_a_start if self.runs.pattern else 0.0

    @property
    def latest(self) -> float:
        """The residual of the last hour or so, or of a pump that clogs, its latest start's."""
        run = self.runs.present
        deviations = run.first if self.runs.pattern and run and run.first else self.recent[-_LATEST_POINTS:]
        return mean_deviation(deviations).residual
