"""Reads a well as a tester would: its level after a rest, and then its drawdown at set times into the run.

The *static level* is the depth to the water while the pump is stopped. The *drawdown* is how much deeper
the water is while it runs, and the *specific capacity* is the flow per foot of drawdown. Drawdown grows
as a run goes on, so it is read at fixed *ages* of the run, which lets one run be compared with another.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS

AGES_MS = (INTERVAL_MS, HOUR_MS, 4 * HOUR_MS)  # the times into a run at which its drawdown is read
LEAST_REST_MS = HOUR_MS  # a run after a shorter rest gives no reading
FULL_REST_MS = 12 * HOUR_MS  # a longer rest counts as this long

_FULL_REST_INTERVALS = FULL_REST_MS // INTERVAL_MS
_FIRST_HOUR_INTERVALS = HOUR_MS // INTERVAL_MS + 1  # the first of a run is seldom whole
_RUN_INTERVALS = AGES_MS[-1] // INTERVAL_MS + 3  # enough to have a mean on each side of the last age
_EARLY_INTERVALS = 2 * HOUR_MS // INTERVAL_MS  # a run's full flow is the upper quartile of these

# A level that rose by more than this share of the drawdown, in the last half of its rest, is still recovering.
_RECOVERING_SHARE = 0.1
_LEAST_CHANGE_FT = 0.3  # a level that moves by no more than this is taken to be still
_FULL_FLOW_SHARE = 0.85  # an interval with less of the run's full flow is taken to hold a start or a stop
_NEARLY_ALL = 0.98  # this share of a time counts as the whole of it


class Levels(NamedTuple):
    """What is stored of one interval. The fields are named after the columns that they are read from."""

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
        """Whether the pump was stopped throughout, and the level was read."""
        return self.run_s <= 0 and self.resting_depth_s > 0

    @property
    def resting_ft(self) -> float:
        return self.resting_depth_ft_s / self.resting_depth_s


class WellReading(NamedTuple):
    """The well at one age of one run. The fields are named after the columns that they are stored in."""

    start_ms: int  # of the interval in which the run began
    age_ms: int  # one of AGES_MS, or 0 for a reading that has only the static level
    rest_ms: int  # how long the pump was stopped before the run, up to FULL_REST_MS
    static_ft: float
    drawdown_ft: float = 0.0
    flow_gpm: float = 0.0

    @property
    def specific_capacity(self) -> float:
        """The flow per foot of drawdown, in gpm/ft."""
        return self.flow_gpm / self.drawdown_ft


class _RunningMeans(NamedTuple):
    """The means of one interval's running."""

    age_ms: float  # the time into the run at the middle of that running
    depth_ft: float
    flow_gpm: float


def readings(intervals: Sequence[Levels]) -> Iterator[WellReading]:
    """Yield all the readings that some intervals give. The intervals must be in order of time."""
    for unbroken in _split_at_gaps(intervals):
        stretches = [list(alike) for _, alike in groupby(unbroken, lambda each: each.is_at_rest)]
        for stretch, following in pairwise([*stretches, []]):
            if stretch[0].is_at_rest:
                yield from _daily_static_levels(stretch)
                yield from _readings_of_a_run(rest=stretch[-_FULL_REST_INTERVALS:], run=following)


def _split_at_gaps(intervals: Sequence[Levels]) -> list[list[Levels]]:
    groups: list[list[Levels]] = []
    for each in intervals:
        if groups and each.start_ms == groups[-1][-1].start_ms + INTERVAL_MS:
            groups[-1].append(each)
        else:
            groups.append([each])
    return groups


def _daily_static_levels(rest: Sequence[Levels]) -> Iterator[WellReading]:
    """Yield the static level at each midnight UTC of a long rest, once the well has had a full rest."""
    for each in rest[_FULL_REST_INTERVALS:]:
        if each.start_ms % DAY_MS == 0:
            yield WellReading(each.start_ms, age_ms=0, rest_ms=FULL_REST_MS, static_ft=each.resting_ft)


def _readings_of_a_run(rest: Sequence[Levels], run: Sequence[Levels]) -> Iterator[WellReading]:
    """Yield the static level and the drawdown at each age that the run reached, if the well had recovered first."""
    rest_ms = len(rest) * INTERVAL_MS
    means = _at_full_flow(list(_running_means(run)))
    if rest_ms < LEAST_REST_MS or not means:
        return
    static_ft = rest[-1].resting_ft
    late_rise_ft = rest[len(rest) // 2 - 1].resting_ft - static_ft
    early_drawdown_ft = max(each.depth_ft for each in means[:_FIRST_HOUR_INTERVALS]) - static_ft
    if late_rise_ft > max(_RECOVERING_SHARE * early_drawdown_ft, _LEAST_CHANGE_FT):
        return
    static = WellReading(run[0].start_ms, age_ms=0, rest_ms=rest_ms, static_ft=static_ft)
    yield static
    for age_ms in AGES_MS:
        for before, after in pairwise(means):
            if before.age_ms <= age_ms < after.age_ms:
                share = (age_ms - before.age_ms) / (after.age_ms - before.age_ms)
                depth_ft = before.depth_ft + share * (after.depth_ft - before.depth_ft)
                flow_gpm = before.flow_gpm + share * (after.flow_gpm - before.flow_gpm)
                if depth_ft - static_ft > _LEAST_CHANGE_FT and flow_gpm > 0:
                    yield static._replace(age_ms=age_ms, drawdown_ft=depth_ft - static_ft, flow_gpm=flow_gpm)


def _at_full_flow(means: list[_RunningMeans]) -> list[_RunningMeans]:
    """Return the first stretch of a run that is at its full flow.

    An imported mean over an hour in which the pump started or stopped has only a share of the flow and of the
    drawdown. The flow that is missing at the start shows how late the pump really started, which corrects the ages.
    """
    if not means:
        return []
    early_flows = sorted(each.flow_gpm for each in means[:_EARLY_INTERVALS])
    full_gpm = early_flows[3 * len(early_flows) // 4]
    found: list[_RunningMeans] = []
    late_ms = 0.0
    for each in means:
        if each.flow_gpm >= _FULL_FLOW_SHARE * full_gpm:
            found.append(each._replace(age_ms=each.age_ms - late_ms))
        elif found:
            break
        else:
            late_ms += INTERVAL_MS * (1 - each.flow_gpm / full_gpm)
    return found


def _running_means(run: Sequence[Levels]) -> Iterator[_RunningMeans]:
    """Yield each interval's means, for as long as the pump runs with no stop, and its level and flow are known."""
    age_ms = 0.0
    for index, each in enumerate(run[:_RUN_INTERVALS]):
        is_first = index == 0
        is_known = each.run_s > 0 and each.pumping_depth_s > 0 and each.volume_s >= _NEARLY_ALL * each.run_s
        has_restarted = each.starts > (1 if is_first else 0)
        if not is_known or each.long_row_s or has_restarted:
            return
        run_ms = 1000 * each.run_s
        yield _RunningMeans(
            age_ms=age_ms + run_ms / 2,
            depth_ft=each.pumping_depth_ft_s / each.pumping_depth_s,
            flow_gpm=60 * each.gallons / each.run_s,
        )
        age_ms += run_ms
        has_stopped = not is_first and run_ms < _NEARLY_ALL * INTERVAL_MS
        if has_stopped:
            return
