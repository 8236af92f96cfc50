"""A shortfall of efficiency that is open: when it began, how large it is, and the finding that tells of it.

A shortfall is either a drop or clogging. Both add up the energy of all the running since they began,
which gives their cost. A drop also has *episodes*: if the pump recovers and falls again before the drop
has closed, or soon after, that is another episode of the same drop.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.analysis.detector.baseline import Judged
from pumpmon.analysis.detector.clogging import Pattern
from pumpmon.analysis.findings import CLOGGING, Episode, Finding, Measured
from pumpmon.times import DAY_MS, HOUR_MS

# Energy is kept for this many days of running before today. A longer mean would lag behind wear or a repair.
SUDDENLY = "has fallen suddenly"  # A stored alert has only these words to show that.
_MEASURED_DAYS = 14
_MEMORY_POINTS = 100  # a drop's present efficiency is a moving average over about this many points

# These are counts of healthy points in a row.
_POINTS_TO_END_AN_EPISODE = 4
_POINTS_TO_CLOSE = 8

# A short episode may be one of a series, as when rags catch now and then, so the drop waits longer to close.
_LASTING_MS = 12 * HOUR_MS  # an episode that is shorter than this is short
_CLEAR_AFTER_LASTING_MS = 6 * HOUR_MS
CLEAR_AFTER_SHORT_MS = 4 * DAY_MS

_EVIDENCE_MS = 5 * DAY_MS  # the length of the stretch in which a drop's cause is looked for
_SAME_DEPTH_WITHIN = 0.3  # a drop is unchanged while its depth is within this share of its first depth


class _DayEnergy(NamedTuple):
    start_ms: int
    kwh: float = 0.0
    water_kwh: float = 0.0
    excess_kwh: float = 0.0  # beyond what a healthy pump would have used for the same water power


@dataclass
class Shortfall:
    kind: str  # EFFICIENCY_DROP or CLOGGING
    since_ms: int
    days: list[_DayEnergy] = field(default_factory=list)  # of all its running, whether low or not
    episodes: int = 1
    # The greatest depth of any one point, before today and today. A fault is deeper at some duties than at
    # others, so it is this, and not the mean depth, that a new fault must pass.
    deepest: tuple[float, float] = (0.0, 0.0)

    # The other fields describe a drop's latest episode. A point is "low" if the tests found the drop at it.
    episode_ms: int = 0  # when it began
    is_sudden: bool = False
    first_depth: float = 0.0  # the depth over its first days
    low_ms: int = 0  # the end of its last low point
    low_points: int = 0
    mean_kw: float = 0.0  # this and the next two are moving averages over its low points
    efficiency: float = 0.0
    expected: float = 0.0
    healthy_points: int = 0  # in a row, up to now

    @property
    def depth(self) -> float:
        """The log of the expected efficiency over the present one, which is near to the share that is lost."""
        return math.log(self.expected / self.efficiency) if self.low_points else 0.0

    @property
    def deepest_before_today(self) -> float:
        return self.deepest[0]

    def count(self, judged: Sequence[Judged]) -> None:
        """Add points to the days' energy, and to `deepest`."""
        for point, compared in judged:
            if not self.days or self.days[-1].start_ms // DAY_MS != point.start_ms // DAY_MS:
                self.days = [*self.days[-_MEASURED_DAYS:], _DayEnergy(point.start_ms)]
                self.deepest = (max(self.deepest), 0.0)
            day = self.days[-1]
            self.days[-1] = day._replace(
                kwh=day.kwh + point.kwh,
                water_kwh=day.water_kwh + point.kwh * point.efficiency,
                excess_kwh=day.excess_kwh + point.kwh * (1 - point.efficiency / compared.expected),
            )
            before_today, today = self.deepest
            self.deepest = (before_today, max(today, -compared.residual))

    def note_low(self, low: Sequence[Judged]) -> None:
        """Add low points to the episode's moving averages. The efficiencies are weighted by power."""
        for point, compared in low:
            self.low_ms = point.end_ms
            self.low_points += 1
            self.healthy_points = 0
            by_time = 1 / min(self.low_points, _MEMORY_POINTS)
            self.mean_kw += by_time * (point.input_kw - self.mean_kw)
            by_power = by_time * point.input_kw / self.mean_kw
            self.efficiency += by_power * (point.efficiency - self.efficiency)
            self.expected += by_power * (compared.expected - self.expected)
            if point.start_ms - self.episode_ms < _EVIDENCE_MS:
                self.first_depth = self.depth

    def start_episode(self, low: Sequence[Judged], is_sudden: bool) -> None:
        """Begin the moving averages afresh, from an episode's first low points."""
        first_point, _ = low[0]
        self.episode_ms = first_point.start_ms
        self.is_sudden = is_sudden
        self.low_points = 0
        self.note_low(low)

    @property
    def has_recovered(self) -> bool:
        """Whether the latest episode has ended, though the drop is still open."""
        return self.healthy_points >= _POINTS_TO_END_AN_EPISODE

    def has_been_clear_long_enough(self, time_ms: int) -> bool:
        """Return whether the drop may close. That takes healthy running, as a stopped pump gives no evidence."""
        is_short = self.episodes > 1 or self.low_ms - self.episode_ms < _LASTING_MS
        wait_ms = CLEAR_AFTER_SHORT_MS if is_short else _CLEAR_AFTER_LASTING_MS
        return self.healthy_points >= _POINTS_TO_CLOSE and time_ms - self.low_ms >= wait_ms

    def finding(self, pattern: Pattern | None, time_ms: int) -> Finding:
        """Return the shortfall's figures and words, as they are at a time."""
        water_kwh = sum(day.water_kwh for day in self.days)
        excess_kwh = sum(day.excess_kwh for day in self.days)
        measured = Measured(excess_per_water_kwh=excess_kwh / water_kwh, over_ms=time_ms - self.days[0].start_ms)
        if self.kind == CLOGGING and pattern:
            kwh = sum(day.kwh for day in self.days)
            hours = f"{pattern.usual_hours:.1f}" if pattern.usual_hours < 3 else f"{pattern.usual_hours:.0f}"
            return Finding(
                since_ms=self.since_ms,
                summary=(
                    f"Efficiency falls within runs and returns after a stop. In {pattern.falling_runs} of its last "
                    f"{pattern.recent_runs} runs it lost about {100 * pattern.usual_fall:.0f} % after {hours} hours"
                ),
                efficiency=water_kwh / kwh,
                expected=water_kwh / (kwh - excess_kwh),
                measured=measured,
                recurrences=pattern.total_falls - 1,
            )
        figures = f"{100 * self.efficiency:.1f} %, where {100 * self.expected:.1f} % is expected"
        return Finding(
            since_ms=self.since_ms,
            summary=f"Efficiency {self._how_it_fell} to {figures}",
            efficiency=self.efficiency,
            expected=self.expected,
            measured=measured,
            recurrences=self.episodes - 1,
            episode=self._days_of_evidence,
        )

    @property
    def _how_it_fell(self) -> str:
        if self.episodes > 1:
            return "keeps falling, and recovering,"
        if self.has_recovered:
            return "fell for a time"
        return SUDDENLY if self.is_sudden else "has fallen"

    @property
    def _days_of_evidence(self) -> Episode:
        """The days that best show the drop's cause.

        For a sudden drop that has not changed since, they are its first, when nothing else has had time to
        change. For any other, they are its latest.
        """
        if self.is_sudden and abs(self.depth - self.first_depth) < _SAME_DEPTH_WITHIN * self.first_depth:
            return Episode(self.episode_ms, min(self.episode_ms + _EVIDENCE_MS, self.low_ms))
        return Episode(max(self.episode_ms, self.low_ms - _EVIDENCE_MS), self.low_ms)
