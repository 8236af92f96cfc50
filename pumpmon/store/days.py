"""Sums for each pump and day of UTC, so that a long period reads a few days' intervals and not all of them.

They depend on no time zone or tariff. The table `summed_to` has the time up to which each pump's days are valid.
Whoever changes an earlier interval sets that time back, and the days are summed again later. Meanwhile readers use the
intervals.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from pumpmon.store.database import Database, Transaction, insert_rows, is_postgres, run_many, run_sql
from pumpmon.store.pumps import StoredPump, stored_pumps
from pumpmon.store.schema import DAY_SUMS, IN_RANGE
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS, day_start, now_ms

PER_DAY = DAY_MS // INTERVAL_MS
# An interval's demand is its kWh × 4, unless the clock repeated an hour and so put more than 900 s into it.
DEMAND_KW = (
    "(kwh - untimed_kwh) * CASE WHEN paired_s > 900 THEN 3600 / paired_s"
    " WHEN run_s > 901 AND energy_s > 900 THEN 3600 / energy_s ELSE 4 END"
)
# These columns of a day are worked out from each interval. The others have a column of the same name there.
_FROM_AN_INTERVAL = {
    # This is the energy that moved no water. It can be told only where the head is known for 98 % of the water.
    "idle_kwh": "CASE WHEN head_gallons + 1 >= 0.98 * (paired_gallons - stopped_gallons)"
    " THEN paired_kwh - powered_kwh ELSE 0 END",
    # This is all the energy of an interval in which at most a gallon moved.
    "waterless_kwh": "CASE WHEN paired_gallons <= 1 THEN paired_kwh ELSE 0 END",
    "peak_kw": DEMAND_KW,
}
_AT_ONCE_MS = 60 * DAY_MS  # the most that one transaction sums, so that other writers do not wait long


def aggregate(name: str, of_intervals: bool) -> str:
    """Returns the SQL that totals one of a day's columns over rows of intervals, or else of days."""
    function = "max" if name == "peak_kw" else "sum"
    value = _FROM_AN_INTERVAL.get(name, name) if of_intervals else name
    return f"{function}({value})"


def summed_to_ms(tx: Transaction, pump: StoredPump) -> int:
    """Returns the time up to which a pump's days can be used.

    It is 0 for a pump with a twin, since its days include the intervals that only repeat the twin's.
    """
    found = run_sql(tx, "SELECT to_ms FROM summed_to WHERE pump_id = ?", (pump.id,))
    return found[0][0] if found and pump.twin_id is None else 0


def _lock_summed_to(tx: Transaction, pump_ids: list[int]) -> dict[int, int]:
    """Returns the time up to which each pump's days are valid, by id, and locks those rows."""
    sql = f"SELECT pump_id, to_ms FROM summed_to WHERE pump_id IN ({', '.join(map(str, pump_ids))}) ORDER BY pump_id"
    return dict(run_sql(tx, f"{sql} FOR UPDATE" if is_postgres(tx) else sql))


def will_change(tx: Transaction, earliest_ms: Mapping[int, int]) -> None:
    """Invalidate each pump's days from a time on, given by pump id. Call this before any change to intervals."""
    summed = _lock_summed_to(tx, list(earliest_ms)) if earliest_ms else {}
    earlier = [
        (day_start(max(earliest_ms[pump], 0)), pump) for pump, to_ms in summed.items() if earliest_ms[pump] < to_ms
    ]
    run_many(tx, "UPDATE summed_to SET to_ms = ? WHERE pump_id = ?", earlier)


def _due(tx: Transaction, pump: StoredPump, from_ms: int) -> tuple[int, int] | None:
    """Returns the range of days that have ended and are not yet summed.

    A pump's last day is left out, since more may be added to it.
    """
    edge = f"SELECT start_ms FROM intervals WHERE {IN_RANGE} ORDER BY start_ms {{}} LIMIT 1"
    first, last = (run_sql(tx, edge.format(order), (pump.id, from_ms, now_ms() - HOUR_MS)) for order in ("ASC", "DESC"))
    if not first or not last:
        return None
    low, high = day_start(first[0][0]), day_start(last[0][0])
    return (low, high) if low < high else None


def sum_some(database: Database, pump: StoredPump) -> int:
    """Sum a pump's next days in one transaction. Returns how many, which is 0 when none is left."""
    with database.reading() as tx:
        if _due(tx, pump, summed_to_ms(tx, pump)) is None:
            return 0
    with database.writing() as tx:
        from_ms = _lock_summed_to(tx, [pump.id]).get(pump.id)
        if from_ms is None or (due := _due(tx, pump, from_ms)) is None:
            return 0
        low, high = due[0], min(due[1], due[0] + _AT_ONCE_MS)
        for table in ("days", "day_loads"):
            run_sql(tx, f"DELETE FROM {table} WHERE {IN_RANGE}", (pump.id, from_ms, high))
        sums = ", ".join(f"coalesce({aggregate(name, of_intervals=True)}, 0)" for name in DAY_SUMS)
        one_day = f"SELECT ?, ?, {sums} FROM intervals WHERE {IN_RANGE}"
        loads = _loads(tx, pump, low, high)
        starts = [(pump.id, start, pump.id, start, start + DAY_MS) for _, start, _, _ in loads]
        run_many(tx, f"INSERT INTO days (pump_id, start_ms, {', '.join(DAY_SUMS)}) {one_day}", starts)
        insert_rows(tx, "day_loads", ("pump_id", "start_ms", "kwh", "demand_kw"), loads)
        run_sql(tx, "UPDATE summed_to SET to_ms = ? WHERE pump_id = ?", (high, pump.id))
    return (high - low) // DAY_MS


def _loads(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[tuple[int, int, bytes, bytes | None]]:
    """Returns the rows of `day_loads` for a range.

    Each has a day's kWh and its demand by interval, with NaN for a missing interval. The demand is None where it is
    simply 4 × the kWh all day.
    """
    by_day: dict[int, np.ndarray] = defaultdict(lambda: np.full((2, PER_DAY), np.nan, "<f8"))
    sql = f"SELECT start_ms, kwh, {DEMAND_KW} FROM intervals WHERE {IN_RANGE}"
    rows = np.array(run_sql(tx, sql, (pump.id, low, high)), float).reshape(-1, 3)
    days, slots = np.divmod(rows[:, 0].astype(np.int64) // INTERVAL_MS, PER_DAY)
    for day in np.unique(days).tolist():
        by_day[day][:, slots[days == day]] = rows[days == day, 1:].T
    return [
        (pump.id, day * DAY_MS, kwh.tobytes(), None if np.array_equal(4 * kwh, kw, equal_nan=True) else kw.tobytes())
        for day, (kwh, kw) in by_day.items()
    ]


def sum_all(database: Database, pump: StoredPump) -> None:
    while sum_some(database, pump):
        pass


def sum_every_pump(database: Database, progress: Callable[[int, int], None]) -> None:
    """Sum all the days that are due. If it is interrupted, the next call carries on from there."""
    with database.reading() as tx:
        due = {pump: found for pump in stored_pumps(tx).values() if (found := _due(tx, pump, summed_to_ms(tx, pump)))}
    days_done = 0
    days_due = sum(high - low for low, high in due.values()) // DAY_MS
    for pump in due:
        while days := sum_some(database, pump):
            days_done += days
            progress(days_done, days_due)
