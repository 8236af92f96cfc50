"""Reads a well as a tester would: its level after a rest, and then its drawdown at set times into the run."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS

AGES_MS = (INTERVAL_MS, HOUR_MS, 4 * HOUR_MS)
LEAST_REST_MS, FULL_REST_MS = HOUR_MS, 12 * HOUR_MS
# A level that rose by more than this share of the drawdown, in the last half of its rest, is still recovering.
_RECOVERING, _STILL_FT = 0.1, 0.3
_LESS_FLOW = 0.85
_WHOLLY = 0.98  # of an interval


class Levels(NamedTuple):
    """What is stored of one interval."""

    start_ms: int
    run_s: float
    long_row_s: float
    starts: float
    gallons: float
    volume_s: float
    pumping_depth_ft_s: float
    pumping_depth_s: float
    resting_depth_ft_s: float
    resting_depth_s: float

    @property
    def is_at_rest(self) -> bool:
        return self.run_s <= 0 < self.resting_depth_s

    @property
    def resting_ft(self) -> float:
        return self.resting_depth_ft_s / self.resting_depth_s


class WellReading(NamedTuple):
    start_ms: int  # of the interval in which the run began
    age_ms: int  # into the run. At 0 it has only the static level
    rest_ms: int  # before it, up to FULL_REST_MS
    static_ft: float
    drawdown_ft: float = 0.0
    flow_gpm: float = 0.0

    @property
    def specific_capacity(self) -> float:
        return self.flow_gpm / self.drawdown_ft


class _RunningMeans(NamedTuple):
    """The means of one interval's running."""

    age_ms: float
    depth_ft: float
    flow_gpm: float


def readings(intervals: Sequence[Levels]) -> Iterator[WellReading]:
    """From intervals in order of time."""
    for _, unbroken in groupby(enumerate(intervals), lambda each: each[1].start_ms - each[0] * INTERVAL_MS):
        stretches = [list(alike) for _, alike in groupby((each for _, each in unbroken), lambda each: each.is_at_rest)]
        for rest, run in pairwise([*stretches, []]):
            if rest[0].is_at_rest:
                yield from _each_day_of(rest)
                yield from _of_a_run(rest[-FULL_REST_MS // INTERVAL_MS :], run)


def _each_day_of(rest: Sequence[Levels]) -> Iterator[WellReading]:
    for each in rest[FULL_REST_MS // INTERVAL_MS :]:
        if each.start_ms % DAY_MS == 0:
            yield WellReading(each.start_ms, age_ms=0, rest_ms=FULL_REST_MS, static_ft=each.resting_ft)


def _of_a_run(rest: Sequence[Levels], run: Sequence[Levels]) -> Iterator[WellReading]:
    rest_ms, marks = len(rest) * INTERVAL_MS, _of_whole_rows(list(_marks(run)))
    if rest_ms < LEAST_REST_MS or not marks:
        return
    static_ft, midway_ft = rest[-1].resting_ft, rest[len(rest) // 2 - 1].resting_ft
    deepest_ft = max(mark.depth_ft for mark in marks[: AGES_MS[1] // INTERVAL_MS + 1])
    if midway_ft - static_ft > max(_RECOVERING * (deepest_ft - static_ft), _STILL_FT):
        return
    reading = WellReading(run[0].start_ms, age_ms=0, rest_ms=rest_ms, static_ft=static_ft)
    yield reading
    for age_ms in AGES_MS:
        for before, after in pairwise(marks):
            if before.age_ms <= age_ms < after.age_ms:
                share = (age_ms - before.age_ms) / (after.age_ms - before.age_ms)
                depth_ft, gpm = (one + share * (other - one) for one, other in zip(before[1:], after[1:], strict=True))
                if depth_ft - static_ft > _STILL_FT and gpm > 0:
                    yield reading._replace(age_ms=age_ms, drawdown_ft=depth_ft - static_ft, flow_gpm=gpm)


def _of_whole_rows(marks: list[_RunningMeans]) -> list[_RunningMeans]:
    """A mean over an hour in which the pump started or stopped has less flow, and only so much of the drawdown."""
    early, found, short_ms = marks[: 2 * HOUR_MS // INTERVAL_MS], [], 0.0
    full_gpm = sorted(mark.flow_gpm for mark in early)[3 * len(early) // 4] if early else 0.0
    for mark in marks:
        if mark.flow_gpm >= _LESS_FLOW * full_gpm:
            found.append(mark._replace(age_ms=mark.age_ms - short_ms))
        elif found:
            break
        else:
            short_ms += INTERVAL_MS * (1 - mark.flow_gpm / full_gpm)
    return found


def _marks(run: Sequence[Levels]) -> Iterator[_RunningMeans]:
    """For as long as the pump runs with no stop, and its level and flow are known."""
    age_ms = 0.0
    for at, each in enumerate(run[: AGES_MS[-1] // INTERVAL_MS + 3]):
        is_known = each.pumping_depth_s > 0 and each.volume_s >= _WHOLLY * each.run_s > 0
        if not is_known or each.long_row_s or each.starts > (at == 0):
            return
        depth_ft = each.pumping_depth_ft_s / each.pumping_depth_s
        yield _RunningMeans(age_ms + 500 * each.run_s, depth_ft, flow_gpm=60 * each.gallons / each.run_s)
        age_ms += 1000 * each.run_s
        if at and 1000 * each.run_s < _WHOLLY * INTERVAL_MS:
            return
