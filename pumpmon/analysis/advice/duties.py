"""The flows and heads that a station has met, with like intervals taken together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pumpmon.times import INTERVAL_MS

# Intervals are alike within these shares.
_FLOW_BIN, _HEAD_BIN, _SPEED_BIN = 0.05, 0.03, 0.04
_ONE_HEADER = 0.05  # Pumps whose heads differ by a greater share do not lift the same water.
# An interval counts with this much steady running of one pump. Several must each have run for nearly all of it,
# or they may have taken turns.
_ALONE_S, _THROUGHOUT_S = 60, 0.9 * INTERVAL_MS / 1000
COLUMNS = (
    *("start_ms", "long_row_s", "steady_s", "steady_gallons", "steady_kwh", "steady_water_kwh"),
    *("steady_head_ft_s", "steady_speed_s", "speed_known_s"),
)

IntervalsByPump = Mapping[str, Sequence[Sequence[float]]]  # each row has COLUMNS


class Duty(NamedTuple):
    hours: float
    flow_gpm: float
    head_ft: float  # 0 where the pumps' heads differ
    water_kwh: float
    kwh: dict[str, float]  # of each pump that ran


def duties_of(intervals: IntervalsByPump, low: int, high: int) -> list[Duty]:
    """The duties in a range, from the intervals in which the same pumps ran throughout."""
    _, seconds, gallons, kwh, water_kwh, head_ft_s, speed_s, speed_known_s = _steady_table(intervals, low, high)
    ran = ~np.isnan(seconds)
    hours = np.nanmin(seconds, axis=1) / 3600
    gpm = np.nansum(60 * gallons / seconds, axis=1)
    heads = head_ft_s / seconds
    is_one_header = np.nanmax(heads, axis=1) < (1 + _ONE_HEADER) * np.nanmin(heads, axis=1)
    head_ft = np.where(is_one_header, np.nanmean(heads, axis=1), 0.0)
    speeds = speed_s / np.where(speed_s > 0, speed_known_s, np.nan)
    first_speeds = speeds[np.arange(len(speeds)), np.argmax(speed_s > 0, axis=1), np.newaxis]

    # Intervals of one duty have a like flow and head, speeds in a like proportion, and the same pumps.
    keys = [np.log(gpm) / _FLOW_BIN, np.log(np.where(is_one_header, head_ft, 1)) / _HEAD_BIN]
    keys += [*np.nan_to_num(np.log(speeds / first_speeds) / _SPEED_BIN).T, *ran.T]
    bins, bin_of = np.unique(np.round(keys).astype(int).T, axis=0, return_inverse=True)

    def added_up(per_hour: np.ndarray) -> list[float]:
        sums: list[float] = np.bincount(bin_of.ravel(), np.nan_to_num(per_hour) * hours, len(bins)).tolist()
        return sums

    all_hours, gpm_hours, head_hours = added_up(np.ones_like(hours)), added_up(gpm), added_up(head_ft)
    all_water_kwh = added_up(np.nansum(3600 * water_kwh / seconds, axis=1))
    own_kwh = [added_up(own_kw) for own_kw in (3600 * kwh / seconds).T]
    return [
        Duty(
            hours=all_hours[at],
            flow_gpm=gpm_hours[at] / all_hours[at],
            head_ft=head_hours[at] / all_hours[at],
            water_kwh=all_water_kwh[at],
            kwh={name: own[at] for name, own, has_run in zip(intervals, own_kwh, running, strict=True) if has_run},
        )
        for at, running in enumerate(bins[:, -len(intervals) :].tolist())
    ]


def _steady_table(intervals: IntervalsByPump, low: int, high: int) -> np.ndarray:
    """The steady intervals, indexed by column, interval and pump. A pump that did not run has NaN."""
    table = np.full((len(COLUMNS) - 1, (high - low) // INTERVAL_MS + 1, len(intervals)), np.nan)
    for index, rows in enumerate(intervals.values()):
        if rows:
            starts, *columns = np.array(rows, float).T
            table[:, ((starts - low) // INTERVAL_MS).astype(int), index] = columns
    long_row_s, seconds, gallons, _, _, head_ft_s, _, _ = table
    running = np.count_nonzero(~np.isnan(seconds), axis=1)
    least_s = np.where(running > 1, _THROUGHOUT_S, _ALONE_S)[:, np.newaxis]
    is_unsteady = (seconds < least_s) | (np.abs(long_row_s) > 0) | (gallons <= 0) | (head_ft_s <= 0)
    steady: np.ndarray = table[:, (running > 0) & ~is_unsteady.any(axis=1)]
    return steady
