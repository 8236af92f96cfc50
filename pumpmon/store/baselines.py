"""Stored baselines, and the steady running that they learn from and judge."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from pumpmon.measure.sums import STEADY_FIELDS, OperatingPoint, operating_point
from pumpmon.store.database import Transaction, lock, run_many, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import baselines, intervals


class StoredBaseline(NamedTuple):
    learn_from_ms: int = 0
    learn_to_ms: int | None = None  # None learns for `learn_for`
    judged_to_ms: int = 0
    state: str | None = None


def load(tx: Transaction, pump: StoredPump, to_change: bool = False) -> StoredBaseline:
    if to_change:
        lock(tx, pump.id)
    row = tx.execute(sa.select(baselines).where(baselines.c.pump_id == pump.id)).first()
    return StoredBaseline(*row[1:]) if row else StoredBaseline()


def save(tx: Transaction, pump: StoredPump, baseline: StoredBaseline) -> None:
    if not tx.execute(sa.update(baselines).where(baselines.c.pump_id == pump.id).values(baseline._asdict())).rowcount:
        tx.execute(sa.insert(baselines).values(pump_id=pump.id, **baseline._asdict()))


def operating_points(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[OperatingPoint]:
    """The steady running of each interval that starts in a range."""
    sql = (
        f"SELECT start_ms, {', '.join(STEADY_FIELDS)} FROM intervals"
        " WHERE pump_id = ? AND start_ms >= ? AND start_ms < ? AND steady_s > 0 ORDER BY start_ms"
    )
    return [point for row in run_sql(tx, sql, (pump.id, low, high)) if (point := operating_point(*row))]


def next_interval(tx: Transaction, pump: StoredPump, time_ms: int) -> int | None:
    sql = "SELECT min(start_ms) FROM intervals WHERE pump_id = ? AND start_ms >= ?"
    start: int | None = run_sql(tx, sql, (pump.id, time_ms))[0][0]
    return start


def record_expected(tx: Transaction, pump: StoredPump, ratios: Sequence[tuple[int, float]]) -> None:
    """For each interval's start, its steady running's actual efficiency over the expected."""
    sql = (
        "UPDATE intervals SET judged_kwh = steady_kwh, expected_kwh = steady_kwh * ? WHERE pump_id = ? AND start_ms = ?"
    )
    run_many(tx, sql, [(ratio, pump.id, start) for start, ratio in ratios])


def forget_expected(tx: Transaction, pump: StoredPump, from_ms: int) -> None:
    judged = (intervals.c.pump_id == pump.id, intervals.c.start_ms >= from_ms, intervals.c.judged_kwh.is_not(None))
    tx.execute(sa.update(intervals).where(*judged).values(judged_kwh=None, expected_kwh=None))
