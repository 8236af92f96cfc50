"""Sets a well's latest runs against its best, each at a like time into the run, a like flow and a like rest."""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.wells.readings import WellReading
from pumpmon.times import DAY_MS, HOUR_MS

_RUNS, _LEAST_RUNS = 7, 3  # to a median
_LATELY_MS = 60 * DAY_MS
# A lower flow, or a shorter rest, flatters a well. So a run is not set against one that had much less of either.
_LIKE_FLOW, _LIKE_REST, _ENOUGH_REST_MS = 0.95, 0.7, 4 * HOUR_MS
_ERRORS = 2.0


class Decline(NamedTuple):
    share: float  # of its best specific capacity
    scatter: float  # of that share, at 95 %
    since_ms: int  # the first of the runs that show it
    now: WellReading  # the means of those
    best: WellReading  # and of the best like runs

    @property
    def extra_lift_ft(self) -> float:
        return self.now.drawdown_ft * self.share


class Record:
    """All of a well's drawdowns, in order of time."""

    def __init__(self, readings: Sequence[WellReading]) -> None:
        self._readings = [each for each in readings if each.age_ms]
        self._columns = WellReading(*np.array(self._readings, float).reshape(-1, len(WellReading._fields)).T)

    def decline_at(self, time_ms: int) -> Decline | None:
        """None where too few of its latest runs have any to be set against."""
        end = int(np.searchsorted(self._columns.start_ms, time_ms))
        recent = self._readings[max(end - 4 * _RUNS, 0) : end]
        starts = sorted({each.start_ms for each in recent if each.start_ms > recent[-1].start_ms - _LATELY_MS})[-_RUNS:]
        pairs = {}
        # Of a run's readings the one at an hour stands, as a well is most often tested then.
        for each in sorted(recent, key=lambda each: -abs(math.log(each.age_ms / HOUR_MS) - 0.1)):
            if each.start_ms in starts and (best := self._best_like(each, starts[0])):
                pairs[each.start_ms] = each, best
        if len(pairs) < _LEAST_RUNS:
            return None
        ratios = {start: now.specific_capacity / best.specific_capacity for start, (now, best) in pairs.items()}
        middle = median(ratios.values())
        spread = 1.48 * median(abs(ratio - middle) for ratio in ratios.values())
        typical = sorted(pairs, key=lambda start: abs(ratios[start] - middle))[: len(pairs) // 2 + 1]
        now, best = (_mean([pairs[start][side] for start in typical]) for side in (0, 1))
        return Decline(1 - middle, _ERRORS * spread / math.sqrt(len(pairs)), min(typical), now, best)

    def _best_like(self, reading: WellReading, before_ms: int) -> WellReading | None:
        """The middle one of the best stretch of like runs."""
        columns = self._columns
        flows, rests = np.divide(columns.flow_gpm, reading.flow_gpm), np.asarray(columns.rest_ms)
        is_like = (flows >= _LIKE_FLOW) & np.equal(columns.age_ms, reading.age_ms)
        is_like &= rests >= min(_LIKE_REST * reading.rest_ms, _ENOUGH_REST_MS)
        places = np.flatnonzero(is_like & np.less(columns.start_ms, before_ms))
        if len(places) < _LEAST_RUNS:
            return None
        capacities = np.take(columns.flow_gpm, places) / np.take(columns.drawdown_ft, places)
        # The longer the record, the more runs to a stretch, or the best would be only the luckiest.
        size = min(max(_RUNS, len(places) // 20), len(places))
        stretches = np.arange(0, len(places) - size + 1, size // 2)[:, None] + np.arange(size)
        middles = np.take_along_axis(stretches, np.argsort(capacities[stretches], axis=1), 1)[:, (size - 1) // 2]
        return self._readings[int(places[middles[np.argmax(capacities[middles])]])]


def _mean(readings: Sequence[WellReading]) -> WellReading:
    figures = {name: fmean(getattr(each, name) for each in readings) for name in WellReading._fields[3:]}
    return min(readings)._replace(**figures)  # type: ignore[arg-type]
