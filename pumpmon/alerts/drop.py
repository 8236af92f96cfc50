"""The `efficiency_drop` detector: learns a baseline, then judges each interval of steady running by it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic_core import from_json, to_json

from pumpmon.alerts.baseline import RUNS, Baseline, Judgement
from pumpmon.alerts.cause import cause
from pumpmon.alerts.finding import EFFICIENCY_DROP, Change, Finding
from pumpmon.measure.sums import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS

# A drop must pass both a least size and a number of standard errors.
_SUDDEN_LEAST, _SUDDEN_ERRORS = 0.04, 5.0
_SLOW_LEAST, _SLOW_ERRORS = 0.02, 4.0
_SLOW_DAYS = (2, 3, 7)
_STEP_DAYS, _STEP_ERRORS = 12, 4.5
_FAR = 0.1  # along the curve
_KEPT_DAYS = 30
_LEAST_POINTS = 4

_HEALTHY_POINTS = 8
_LASTING_MS = 12 * HOUR_MS
# A short episode may be one of a series, as when rags build up in a run and clear at the next start.
_CLEAR_AFTER_LASTING_MS, _CLEAR_AFTER_SHORT_MS = 6 * HOUR_MS, 4 * DAY_MS

Fetch = Callable[[int, int], Sequence[OperatingPoint]]


class _Evidence(NamedTuple):
    """Sums over some judged intervals."""

    start_ms: int
    points: float
    residual: float
    doubt: float
    head_residual: float
    place: float
    efficiency: float

    def plus(self, other: "_Evidence") -> "_Evidence":
        return _Evidence(self.start_ms, *(mine + theirs for mine, theirs in zip(self[1:], other[1:], strict=True)))

    def scaled(self, factor: float) -> "_Evidence":
        return _Evidence(self.start_ms, *(value * factor for value in self[1:]))


def _mean(parts: Sequence[_Evidence]) -> _Evidence:
    total = _Evidence(parts[0].start_ms, *map(sum, list(zip(*parts, strict=True))[1:]))
    return total.scaled(1 / total.points)


def _mean_of_days(days: Sequence[_Evidence], baseline: Baseline) -> tuple[_Evidence, float]:
    """The mean of some days, and the variance that a healthy pump would give its residual."""
    weights = [1 / (baseline.day_scatter**2 + baseline.scatter**2 / day.points) for day in days]
    return _mean([day.scaled(weight / day.points) for day, weight in zip(days, weights, strict=True)]), 1 / sum(weights)


@dataclass
class _State:
    first_ms: int | None = None  # the first and the last interval learned from
    last_ms: int = 0
    learned_ms: int = 0
    points: int = 0
    day: int = 0
    recent: list[_Evidence] = field(default_factory=list)
    days: list[_Evidence] = field(default_factory=list)
    # While a drop is open:
    since_ms: int | None = None
    sudden: bool = False
    episodes: int = 0
    episode_ms: int = 0
    bad_ms: int = 0
    healthy_points: int = 0
    recovered: bool = False  # since the last sudden fall
    depth: float = 0.0
    worst: _Evidence | None = None
    closed_ms: int = 0


class DropDetector:
    """`fetch` returns the operating points of a range again, so that the saved state need not hold them."""

    def __init__(
        self, saved: str | None, fetch: Fetch, learn_for_ms: int, learn_to_ms: int | None, estimated: bool = False
    ) -> None:
        self._fetch, self._learn_for_ms, self._learn_to_ms, self._estimated = (
            fetch,
            learn_for_ms,
            learn_to_ms,
            estimated,
        )
        found = from_json(saved) if saved else {}
        self.baseline = Baseline.restore(found["baseline"]) if found.get("baseline") else None
        self.state = state = _State(**found.get("state", {}))
        state.recent, state.days = ([_Evidence(*each) for each in saved] for saved in (state.recent, state.days))
        self.ratios: list[tuple[int, float]] = []  # each judged interval's efficiency over its expected

    def save(self) -> str:
        return to_json({"baseline": self.baseline and self.baseline.save(), "state": vars(self.state)}).decode()

    def step(self, point: OperatingPoint) -> Change | None:
        """Take the next interval. There is a change for each that shows a drop, and one when the drop is over."""
        if self.baseline is None and not self._learn(point):
            return None
        baseline, state = self.baseline, self.state
        assert baseline is not None
        if (day := point.start_ms // DAY_MS) != state.day:
            # Nothing is learned from a pump that is known to be unwell.
            if state.since_ms is None and state.day > baseline.last_day:
                baseline.extend(self._fetch(state.day * DAY_MS, (state.day + 1) * DAY_MS))
            state.day = day
        judgement = baseline.judge(point)
        if judgement is None:
            return None
        self._record(point, judgement)
        end_ms = point.start_ms + INTERVAL_MS
        sudden = self._sudden(baseline)
        evidence = sudden or self._slow(baseline)
        recent = _mean(state.recent[-_LEAST_POINTS:])
        state.recovered = state.recovered or recent.residual > -_SUDDEN_LEAST / 4
        # The days' means stay low for a while after a repair, so the latest running has to agree.
        if evidence and (sudden or recent.residual < evidence.residual / 2):
            return Change(EFFICIENCY_DROP, end_ms, self._dropped(baseline, evidence, bool(sudden), end_ms))
        return Change(EFFICIENCY_DROP, end_ms, None) if state.since_ms and self._is_over(baseline, end_ms) else None

    def _learn(self, point: OperatingPoint) -> bool:
        """Count a point toward `learn_for`. Returns whether learning ended before it."""
        state = self.state
        enough = (
            state.learned_ms >= self._learn_for_ms if self._learn_to_ms is None else point.start_ms >= self._learn_to_ms
        )
        if state.first_ms is None or not enough or state.points < _LEAST_POINTS:
            # Days on which the pump did not run teach nothing, and do not count.
            state.learned_ms += INTERVAL_MS if state.first_ms is None else min(point.start_ms - state.last_ms, DAY_MS)
            state.first_ms, state.last_ms, state.points = (
                state.first_ms or point.start_ms,
                point.start_ms,
                state.points + 1,
            )
            return False
        return self.finish_learning()

    def finish_learning(self) -> bool:
        state = self.state
        points = self._fetch(state.first_ms or 0, state.last_ms + 1)
        if len(points) < _LEAST_POINTS:
            return False
        self.baseline = baseline = Baseline.learn(points)
        for point in points:
            if (judgement := baseline.judge(point)) and judgement.known:
                self.ratios.append((point.start_ms, math.exp(judgement.residual)))
        return True

    def _record(self, point: OperatingPoint, judgement: Judgement) -> None:
        state = self.state
        evidence = _Evidence(point.start_ms, 1, *judgement[1:], point.efficiency)
        state.recent = [*state.recent[1 - RUNS[-1] :], evidence]
        if not judgement.known:
            return
        self.ratios.append((point.start_ms, math.exp(judgement.residual)))
        if state.days and state.days[-1].start_ms // DAY_MS == state.day:
            state.days[-1] = state.days[-1].plus(evidence)
        else:
            state.days = [*state.days[1 - _KEPT_DAYS :], evidence]

    def _sudden(self, baseline: Baseline) -> _Evidence | None:
        recent = self.state.recent
        if recent[-1].residual > -_SUDDEN_LEAST / 2:
            return None
        for run, scatter in zip(RUNS, baseline.run_scatter, strict=True):
            mean = _mean(last := recent[-run:])
            limit = max(_SUDDEN_LEAST, _SUDDEN_ERRORS * math.hypot(scatter, mean.doubt))
            # Most of the run must be low: one wild interval is no drop.
            if (
                len(last) == run
                and mean.residual < -limit
                and sum(each.residual < -limit / 2 for each in last) > 0.7 * run
            ):
                return mean
        return None

    def _slow(self, baseline: Baseline) -> _Evidence | None:
        """The last days' mean against the baseline, and against the days before them."""
        every = self.state.days
        for count in _SLOW_DAYS:
            days = every[-count:]
            if len(days) < count or min(day.residual / day.points for day in days) > -_SLOW_LEAST / 2:
                continue
            mean, variance = _mean_of_days(days, baseline)
            if sum(day.residual / day.points < mean.residual / 3 for day in days) <= 0.6 * count:
                continue
            if -mean.residual > max(_SLOW_LEAST, _SLOW_ERRORS * math.sqrt(variance + mean.doubt**2)):
                return mean
            # An error in the curve is much the same from one week to the next, so a step shows through it.
            if len(earlier := every[-count - _STEP_DAYS : -count - 1]) > 2 and mean.residual < -_SLOW_LEAST / 2:
                before, its_variance = _mean_of_days(earlier, baseline)
                moved = min(abs(mean.place - before.place) / _FAR, 1) * mean.doubt
                if before.residual - mean.residual > max(
                    _SLOW_LEAST, _STEP_ERRORS * math.sqrt(variance + its_variance + moved**2)
                ):
                    return mean
        return None

    def _dropped(self, baseline: Baseline, evidence: _Evidence, sudden: bool, time_ms: int) -> Finding:
        state = self.state
        if state.since_ms is None:
            again = time_ms - state.closed_ms < _CLEAR_AFTER_SHORT_MS
            state.since_ms, state.sudden = self._onset(evidence, sudden)
            state.episodes, state.episode_ms = state.episodes + 1 if again else 1, state.since_ms
        elif state.sudden and sudden and state.recovered:
            state.episodes, state.episode_ms = state.episodes + 1, evidence.start_ms
        state.recovered = state.recovered and not sudden
        state.bad_ms, state.healthy_points, state.depth = time_ms, 0, evidence.residual
        # Once a drop has lasted, whole days give steadier figures than the last hour.
        whole_days = [day for day in state.days[-3:] if day.start_ms >= state.episode_ms]
        if len(whole_days) > 1 and _mean(whole_days).residual < evidence.residual / 2:
            evidence = _mean(whole_days)
        if state.episodes > 1:  # the figures of a loss that comes and goes are those of its last low point
            worst = state.worst and _Evidence(*state.worst)
            if not worst or (sudden and (worst.start_ms < state.episode_ms or evidence.residual < worst.residual)):
                worst = evidence
            state.worst = evidence = worst
        days_since = [day for day in state.days if day.start_ms // DAY_MS >= state.since_ms // DAY_MS]
        share = _mean(days_since).residual / evidence.residual if state.episodes > 1 and days_since else 1.0
        expected = evidence.efficiency * math.exp(-evidence.residual)
        how = (
            "keeps falling, and recovering,"
            if state.episodes > 1
            else "has fallen suddenly"
            if state.sudden
            else "has fallen"
        )
        slopes = baseline.slopes(evidence.place)
        return Finding(
            state.since_ms,
            f"Efficiency {how} to {100 * evidence.efficiency:.1f} %, where {100 * expected:.1f} % is expected",
            cause(
                evidence.residual, evidence.head_residual, slopes, baseline.head_scatter, state.sudden, self._estimated
            ),
            evidence.efficiency,
            expected,
            min(max(share, 0.0), 1.0),
            state.episodes - 1,
        )

    def _onset(self, evidence: _Evidence, sudden: bool) -> tuple[int, bool]:
        """When the drop began, and whether it came at once."""
        if sudden:
            return evidence.start_ms, True
        since_ms = evidence.start_ms
        for day in reversed(self.state.days):
            if day.start_ms < since_ms and day.residual / day.points > evidence.residual / 3:
                break
            since_ms = min(since_ms, day.start_ms)
        return since_ms, False

    def _is_over(self, baseline: Baseline, time_ms: int) -> bool:
        """Only healthy running ends a drop. A pump that merely stops gives no evidence either way."""
        state = self.state
        if state.recent[-1].residual > state.depth / 2:
            state.healthy_points += 1
        short = state.episodes > 1 or state.bad_ms - state.episode_ms < _LASTING_MS
        wait_ms = _CLEAR_AFTER_SHORT_MS if short else _CLEAR_AFTER_LASTING_MS
        if state.healthy_points < _HEALTHY_POINTS or time_ms - state.bad_ms < wait_ms:
            return False
        # It closes at half of what would open it, over days unless the drop was well out of the scatter.
        plain = -state.depth > _SUDDEN_ERRORS * baseline.run_scatter[-1]
        latest = _mean(state.recent if plain else state.days[-_SLOW_DAYS[-1] :] or state.recent)
        if latest.residual < max(-_SLOW_LEAST, state.depth) / 2:
            return False
        state.since_ms, state.closed_ms, state.days = None, time_ms, []
        return True
