"""Stored baselines, and the steady running that they learn from and judge."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from pumpmon.measure import points
from pumpmon.measure.points import UNSEEN_STOP_MS, Interval, OperatingPoint
from pumpmon.store.database import Transaction, lock, run_many, run_sql
from pumpmon.store.days import summed_to_ms, will_change
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import IN_RANGE, baselines, intervals
from pumpmon.times import DAY_MS, INTERVAL_MS, day_start

# This gives the time of the one coarse row that an interval's figures come from, or null if they come from finer
# samples. The interval's last sample counts as coarse if its step is longer than an interval, or if it was purged.
_ROW_MS = (
    f"CASE WHEN steady_s > 0 AND last_sample_ms >= start_ms + {INTERVAL_MS} AND coalesce("
    "(SELECT step_ms FROM samples WHERE samples.pump_id = intervals.pump_id AND time_ms = last_sample_ms),"
    f" {2 * INTERVAL_MS}) > {INTERVAL_MS} THEN last_sample_ms END"
)
_INTERVAL_COLUMNS = ", ".join(_ROW_MS if name == "row_ms" else name for name in Interval._fields)
_LEAST_STEADY_S = 12 * 3600  # a stretch with less steady running is too short to count as a pump's best


class StoredBaseline(NamedTuple):
    learn_from_ms: int = 0
    learn_to_ms: int | None = None  # None learns for `learn_for`
    judged_to_ms: int = 0
    state: str | None = None


def load(tx: Transaction, pump: StoredPump, to_change: bool = False) -> StoredBaseline:
    """Returns a pump's baseline. With `to_change`, others who would change it wait until the transaction ends."""
    if to_change:
        lock(tx, pump.id)
    rows = run_sql(tx, f"SELECT {', '.join(StoredBaseline._fields)} FROM baselines WHERE pump_id = ?", (pump.id,))
    return StoredBaseline(*rows[0]) if rows else StoredBaseline()


def save(tx: Transaction, pump: StoredPump, baseline: StoredBaseline) -> None:
    if not tx.execute(sa.update(baselines).where(baselines.c.pump_id == pump.id).values(baseline._asdict())).rowcount:
        tx.execute(sa.insert(baselines).values(pump_id=pump.id, **baseline._asdict()))


def operating_points(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[OperatingPoint]:
    """Returns the steady running of the intervals that start in a range."""
    sql = f"SELECT {_INTERVAL_COLUMNS} FROM intervals WHERE {IN_RANGE} ORDER BY start_ms"
    rows = run_sql(tx, sql, (pump.id, low - UNSEEN_STOP_MS, high))  # the time before shows whether it had stopped
    return [point for point in points.operating_points(map(Interval._make, rows)) if point.start_ms >= low]


def counter_to_rate_ratios(
    tx: Transaction, pump: StoredPump, point: OperatingPoint
) -> tuple[float | None, float | None]:
    """Returns the ratio of the counted total to the total from the rates, for energy and for water.

    Only those of a point's intervals that were steady throughout are used.
    """
    ratios = ", ".join(f"sum({name}) / nullif(sum(steady_{name}), 0)" for name in ("kwh", "gallons"))
    sql = f"SELECT {ratios} FROM intervals WHERE {IN_RANGE} AND steady_s > {INTERVAL_MS / 1000 - 1}"
    ((energy, water),) = run_sql(tx, sql, (pump.id, point.start_ms, point.end_ms))
    return energy, water


def best_stretch(tx: Transaction, pump: StoredPump, low: int, high: int, length_ms: int) -> tuple[int, float] | None:
    """Finds the stretch of `length_ms` in which a pump did best against its baseline.

    Returns the stretch's start, and the ratio of its efficiency to the expected efficiency.
    """
    rows = f"SELECT start_ms, expected_kwh, judged_kwh, steady_s FROM {{}} WHERE {IN_RANGE}"
    sql = (
        "SELECT min(start_ms), sum(expected_kwh) / sum(judged_kwh)"
        f" FROM ({rows.format('days')} UNION ALL {rows.format('intervals')}) AS either"
        f" GROUP BY start_ms / {length_ms}"
        f" HAVING sum(judged_kwh) > 0 AND sum(steady_s) >= {_LEAST_STEADY_S} ORDER BY 2 DESC LIMIT 1"
    )
    low, high = day_start(low + DAY_MS - 1), day_start(high)
    summed_ms = min(max(summed_to_ms(tx, pump), low), high)
    found = run_sql(tx, sql, (pump.id, low, summed_ms, pump.id, summed_ms, high))
    return next(((start_ms, ratio) for start_ms, ratio in found), None)


def next_interval(tx: Transaction, pump: StoredPump, time_ms: int) -> int | None:
    """Returns the start of a pump's first interval at or after a time."""
    sql = "SELECT min(start_ms) FROM intervals WHERE pump_id = ? AND start_ms >= ?"
    start: int | None = run_sql(tx, sql, (pump.id, time_ms))[0][0]
    return start


def record_expected(tx: Transaction, pump: StoredPump, ratios: Sequence[tuple[OperatingPoint, float]]) -> None:
    """Store the energy that a healthy pump would have used, given each point's actual over expected efficiency."""
    will_change(tx, {pump.id: min(point.start_ms for point, _ in ratios)} if ratios else {})
    sql = f"UPDATE intervals SET judged_kwh = steady_kwh, expected_kwh = steady_kwh * ? WHERE {IN_RANGE}"
    run_many(tx, sql, [(ratio, pump.id, point.start_ms, point.end_ms) for point, ratio in ratios])


def forget_expected(tx: Transaction, pump: StoredPump, from_ms: int) -> None:
    will_change(tx, {pump.id: from_ms})
    judged = (intervals.c.pump_id == pump.id, intervals.c.start_ms >= from_ms, intervals.c.judged_kwh.is_not(None))
    tx.execute(sa.update(intervals).where(*judged).values(judged_kwh=None, expected_kwh=None))
