"""A loss that is open: when it began, how large it is, and its words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.analysis.detector.baseline import Judged
from pumpmon.analysis.detector.clogging import Pattern
from pumpmon.analysis.findings import CLOGGING, Episode, Finding, Measured
from pumpmon.times import DAY_MS, HOUR_MS

# Of running. Beyond this, a mean since the start would be no measure of a loss that grows, or is half mended.
_MEASURED_DAYS = 14
_MEMORY_POINTS = 100  # for the level that it is at now
_HEALTHY_POINTS = 8
_LASTING_MS = 12 * HOUR_MS
# A short episode may be one of a series, as when rags catch now and then.
_CLEAR_AFTER_LASTING_MS, CLEAR_AFTER_SHORT_MS = 6 * HOUR_MS, 4 * DAY_MS
_FIRST_DAYS_MS, _STILL_ALIKE = 3 * DAY_MS, 0.3


class _DayEnergy(NamedTuple):
    start_ms: int
    kwh: float
    water_kwh: float
    excess_kwh: float


@dataclass
class Shortfall:
    kind: str
    since_ms: int
    days: list[_DayEnergy] = field(default_factory=list)  # all the running since then
    episodes: int = 1
    # The lowest that it has been, before today and today: a fault costs more at some duties than at others.
    deepest: tuple[float, float] = (0.0, 0.0)
    # Of its latest episode.
    episode_ms: int = 0
    is_sudden: bool = False
    first_depth: float = 0.0
    low_ms: int = 0  # when it was last seen
    low_points: int = 0
    mean_kw: float = 0.0
    efficiency: float = 0.0
    expected: float = 0.0
    healthy_points: int = 0  # in a row

    @property
    def depth(self) -> float:
        return math.log(self.expected / self.efficiency) if self.low_points else 0.0

    def count(self, judged: Sequence[Judged]) -> None:
        for point, compared in judged:
            if not self.days or self.days[-1].start_ms // DAY_MS != point.start_ms // DAY_MS:
                self.days = [*self.days[-_MEASURED_DAYS:], _DayEnergy(point.start_ms, 0.0, 0.0, 0.0)]
                self.deepest = (max(self.deepest), 0.0)
            day = self.days[-1]
            self.days[-1] = day._replace(
                kwh=day.kwh + point.kwh,
                water_kwh=day.water_kwh + point.kwh * point.efficiency,
                excess_kwh=day.excess_kwh + point.kwh * (1 - point.efficiency / compared.expected),
            )
            self.deepest = (self.deepest[0], max(self.deepest[1], -compared.residual))

    def note_low(self, low: Sequence[Judged]) -> None:
        for point, compared in low:
            self.low_ms, self.low_points, self.healthy_points = point.end_ms, self.low_points + 1, 0
            by_time = 1 / min(self.low_points, _MEMORY_POINTS)
            self.mean_kw += by_time * (point.input_kw - self.mean_kw)
            weight = by_time * point.input_kw / self.mean_kw
            self.efficiency += weight * (point.efficiency - self.efficiency)
            self.expected += weight * (compared.expected - self.expected)
            if point.start_ms - self.episode_ms < _FIRST_DAYS_MS:
                self.first_depth = self.depth

    def start_episode(self, low: Sequence[Judged], is_sudden: bool) -> None:
        self.episode_ms, self.is_sudden, self.low_points = low[0][0].start_ms, is_sudden, 0
        self.note_low(low)

    @property
    def has_recovered(self) -> bool:
        return self.healthy_points >= _HEALTHY_POINTS // 2

    def has_been_clear_long_enough(self, time_ms: int) -> bool:
        """Only healthy running ends a drop. A pump that merely stops gives no evidence either way."""
        is_short = self.episodes > 1 or self.low_ms - self.episode_ms < _LASTING_MS
        wait_ms = CLEAR_AFTER_SHORT_MS if is_short else _CLEAR_AFTER_LASTING_MS
        return self.healthy_points >= _HEALTHY_POINTS and time_ms - self.low_ms >= wait_ms

    def finding(self, pattern: Pattern | None, time_ms: int) -> Finding:
        kwh, water_kwh, excess_kwh = (sum(day[at] for day in self.days) for at in (1, 2, 3))
        measured = Measured(excess_kwh / water_kwh, time_ms - self.days[0].start_ms)
        if self.kind == CLOGGING and pattern:
            hours = f"{pattern.usual_hours:.{int(pattern.usual_hours < 3)}f} hours"
            return Finding(
                since_ms=self.since_ms,
                summary=(
                    f"Efficiency falls within runs and returns after a stop. In {pattern.losing_runs} of its last "
                    f"{pattern.of_runs} runs it lost about {100 * pattern.usual_loss:.0f} % after {hours}"
                ),
                efficiency=water_kwh / kwh,
                expected=water_kwh / (kwh - excess_kwh),
                measured=measured,
                recurrences=pattern.times - 1,
            )
        figures = f"{100 * self.efficiency:.1f} %, where {100 * self.expected:.1f} % is expected"
        return Finding(
            since_ms=self.since_ms,
            summary=f"Efficiency {self._how} to {figures}",
            efficiency=self.efficiency,
            expected=self.expected,
            measured=measured,
            recurrences=self.episodes - 1,
            episode=self._telling_days,
        )

    @property
    def _how(self) -> str:
        if self.episodes > 1:
            return "keeps falling, and recovering,"
        if self.has_recovered:
            return "fell for a time"
        return "has fallen suddenly" if self.is_sudden else "has fallen"

    @property
    def _telling_days(self) -> Episode:
        """A step's first days, in which nothing else has had time to change, as long as it is still as it was."""
        if self.is_sudden and abs(self.depth - self.first_depth) < _STILL_ALIKE * self.first_depth:
            return Episode(self.episode_ms, min(self.episode_ms + _FIRST_DAYS_MS, self.low_ms))
        return Episode(max(self.episode_ms, self.low_ms - _FIRST_DAYS_MS), self.low_ms)
