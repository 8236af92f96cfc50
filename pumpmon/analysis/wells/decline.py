"""Measures how far a well's specific capacity has declined from its best.

Specific capacity depends on the time into the run, on the flow and on the rest before the run. So each of
the latest runs is set only against earlier runs that are *like* it in all three, and against the best
stretch of those. The decline is the median of these comparisons. `readings` explains the terms.
"""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.wells.readings import AGES_MS, WellReading
from pumpmon.times import DAY_MS, HOUR_MS

_RUNS = 7  # each median is of this many runs, where there are so many
_LEAST_RUNS = 3  # the fewest whose median one bad run cannot set
_RECENT_READINGS = 4 * _RUNS  # enough to hold those runs, as each has up to three
_LATELY_MS = 60 * DAY_MS  # a run that is this much older than the last is not one of the latest
# A stretch is at least a twentieth of the like runs, or in a long record the best would be only the luckiest.
_STRETCHES_END_TO_END = 20

# A lower flow or a shorter rest flatters a well. So a like run must have had these shares of the flow and the rest.
_LIKE_FLOW_SHARE = 0.95
_LIKE_REST_SHARE = 0.7
_ENOUGH_REST_MS = 4 * HOUR_MS  # a rest this long is like any longer one

# Each run is judged at one age, the last of these that it has. A well is most often tested at an hour.
_AGES_BY_RISING_PREFERENCE = (AGES_MS[0], AGES_MS[2], AGES_MS[1])

_SIGMAS_PER_MAD = 1.48  # a normal distribution's standard deviation over its median absolute deviation
_ERRORS_AT_95 = 2.0  # standard errors, for 95 % confidence


class Decline(NamedTuple):
    share: float  # of its best specific capacity that the well has lost
    scatter: float  # the uncertainty of that share at 95 %, from how the runs differ
    since_ms: int  # the start of the first typical run. The typical runs are the half nearest to the median
    now: WellReading  # the mean of the typical runs
    best: WellReading  # the mean of the runs that they were set against

    @property
    def extra_lift_ft(self) -> float:
        """How much less drawdown the well would have at its best, at today's flow."""
        return self.now.drawdown_ft * self.share


class Record:
    """All of a well's readings of drawdown, in order of time."""

    def __init__(self, readings: Sequence[WellReading]) -> None:
        self._readings = [each for each in readings if each.age_ms]
        # Each field of this one holds an array, with an entry for each reading.
        self._columns = WellReading(*np.array(self._readings, float).reshape(-1, len(WellReading._fields)).T)

    def decline_at(self, time_ms: int) -> Decline | None:
        """Return the decline that the latest runs before a time show, or None if too few of them have like runs."""
        latest, best = self._latest_and_best(time_ms)
        if len(latest) < _LEAST_RUNS:
            return None
        ratios = {start: latest[start].specific_capacity / best[start].specific_capacity for start in latest}
        middle = median(ratios.values())
        spread = _SIGMAS_PER_MAD * median(abs(ratio - middle) for ratio in ratios.values())
        typical = sorted(ratios, key=lambda start: abs(ratios[start] - middle))[: len(ratios) // 2 + 1]
        return Decline(
            share=1 - middle,
            scatter=_ERRORS_AT_95 * spread / math.sqrt(len(ratios)),
            since_ms=min(typical),
            now=_mean([latest[start] for start in typical]),
            best=_mean([best[start] for start in typical]),
        )

    def _latest_and_best(self, time_ms: int) -> tuple[dict[int, WellReading], dict[int, WellReading]]:
        """Return a reading of each of the latest runs, and the best that is like it. Both are by the run's start."""
        end = int(np.searchsorted(self._columns.start_ms, time_ms))
        recent = self._readings[max(end - _RECENT_READINGS, 0) : end]
        starts = sorted({each.start_ms for each in recent if each.start_ms > recent[-1].start_ms - _LATELY_MS})[-_RUNS:]
        latest, best = {}, {}
        for each in sorted(recent, key=lambda each: _AGES_BY_RISING_PREFERENCE.index(each.age_ms)):
            if each.start_ms in starts and (like := self._best_like(each, before_ms=starts[0])):
                latest[each.start_ms] = each
                best[each.start_ms] = like
        return latest, best

    def _best_like(self, reading: WellReading, before_ms: int) -> WellReading | None:
        """Return the median reading of the best stretch of earlier runs that are like this one, if there are enough."""
        columns = self._columns
        is_like = (
            np.less(columns.start_ms, before_ms)
            & np.equal(columns.age_ms, reading.age_ms)
            & (np.divide(columns.flow_gpm, reading.flow_gpm) >= _LIKE_FLOW_SHARE)
            & np.greater_equal(columns.rest_ms, min(_LIKE_REST_SHARE * reading.rest_ms, _ENOUGH_REST_MS))
        )
        like = np.flatnonzero(is_like)
        if len(like) < _LEAST_RUNS:
            return None
        capacities = np.take(columns.flow_gpm, like) / np.take(columns.drawdown_ft, like)
        # Each row of `stretches` holds the indexes in `like` of one stretch. The stretches overlap by half.
        size = min(max(_RUNS, len(like) // _STRETCHES_END_TO_END), len(like))
        stretches = np.arange(0, len(like) - size + 1, size // 2)[:, None] + np.arange(size)
        by_capacity = np.take_along_axis(stretches, np.argsort(capacities[stretches], axis=1), axis=1)
        medians = by_capacity[:, (size - 1) // 2]
        best_median = medians[np.argmax(capacities[medians])]
        return self._readings[int(like[best_median])]


def _mean(readings: Sequence[WellReading]) -> WellReading:
    """Return the mean levels and flow of some readings, with the times of the earliest."""
    return min(readings)._replace(
        static_ft=fmean(each.static_ft for each in readings),
        drawdown_ft=fmean(each.drawdown_ft for each in readings),
        flow_gpm=fmean(each.flow_gpm for each in readings),
    )
