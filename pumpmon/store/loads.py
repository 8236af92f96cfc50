"""The energy and the demand of some pumps together, interval by interval."""

from collections.abc import Sequence

import numpy as np

from pumpmon.analysis.bills.load import Load
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.days import DEMAND_KW, PER_DAY, summed_to_ms
from pumpmon.store.history import extent, intervals_of
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, INTERVAL_MS, day_start, interval_start

_AT_ONCE_MS = 400 * DAY_MS  # so that memory does not grow with the years


def stored_range(tx: Transaction, pumps: Sequence[StoredPump], low: int, high: int) -> tuple[int, int]:
    """A range, cut down to the time for which anything of the pumps is stored."""
    stored = [found for pump in pumps if (found := extent(tx, pump))] or [(low, low)]
    low = max(low, min(first for first, _ in stored) - INTERVAL_MS)
    return low, max(min(high, max(last for _, last in stored) + INTERVAL_MS), low)


def load_of(tx: Transaction, pumps: Sequence[StoredPump], low: int, high: int) -> Load:
    """The pumps' load together, over the whole days of UTC that cover a range."""
    low, high = day_start(low), day_start(high + DAY_MS - 1)
    whole, is_stored = np.zeros((2, (high - low) // INTERVAL_MS)), np.zeros((high - low) // INTERVAL_MS, bool)
    for pump in pumps:
        own, summed_ms = np.full_like(whole, np.nan), min(max(summed_to_ms(tx, pump), low), high)
        sql = "SELECT start_ms, kwh, demand_kw FROM day_loads WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?"
        if days := run_sql(tx, sql, (pump.id, low, summed_ms)):
            by_day, indexes = own.reshape(2, -1, PER_DAY), [(row[0] - low) // DAY_MS for row in days]
            by_day[0, indexes] = np.frombuffer(b"".join(row[1] for row in days), "<f8").reshape(-1, PER_DAY)
            own[1] = 4 * own[0]
            for index, (_, _, demand_kw) in zip(indexes, days, strict=True):
                if demand_kw is not None:
                    by_day[1, index] = np.frombuffer(demand_kw, "<f8")
        sql = f"SELECT start_ms, kwh, {DEMAND_KW} {intervals_of(pump)}"
        rows = np.array(run_sql(tx, sql, (pump.id, summed_ms, high)), float).reshape(-1, 3)
        own[:, ((rows[:, 0] - low) // INTERVAL_MS).astype(int)] = rows[:, 1:].T
        has_a_value = ~np.isnan(own[0])
        np.add(whole, own, out=whole, where=has_a_value)
        is_stored |= has_a_value
    return Load(low, whole[0], whole[1], is_stored)


def peaks_kw(tx: Transaction, pumps: Sequence[StoredPump], spans: Sequence[tuple[int, int]]) -> list[float]:
    """The highest demand of the whole intervals in each of some consecutive spans."""
    (first, last), peaks = stored_range(tx, pumps, spans[0][0], spans[-1][1]), [0.0] * len(spans)
    for low in range(day_start(first), last, _AT_ONCE_MS):
        load = load_of(tx, pumps, low, high := min(low + _AT_ONCE_MS, last))
        for at, (start, end) in enumerate(spans):
            if start < high and end > low:
                inside = load.demand_kw[load.index_at(start) : load.index_at(interval_start(end))]
                peaks[at] = float(inside.max(initial=peaks[at]))
    return peaks
