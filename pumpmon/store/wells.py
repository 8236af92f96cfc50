"""A well's readings. They are worked out from its intervals, and are stored because they are far fewer."""

from pumpmon.analysis.wells.readings import AGES_MS, FULL_REST_MS, Levels, WellReading, readings
from pumpmon.store.database import Transaction, insert_rows, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import IN_RANGE
from pumpmon.times import INTERVAL_MS, interval_start

RUN_MS = AGES_MS[-1] + 3 * INTERVAL_MS  # A run can give a reading up to this long after it began.


def between(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[WellReading]:
    sql = f"SELECT {', '.join(WellReading._fields)} FROM well_readings WHERE {IN_RANGE} ORDER BY start_ms, age_ms"
    return list(map(WellReading._make, run_sql(tx, sql, (pump.id, low, high))))


def refresh(tx: Transaction, pump: StoredPump, low: int, high: int) -> bool:
    """Work out the readings again after a range's intervals have changed or ended. Returns whether any changed."""
    low = interval_start(low) - RUN_MS
    sql = f"SELECT {', '.join(Levels._fields)} FROM intervals WHERE {IN_RANGE} ORDER BY start_ms"
    intervals = list(map(Levels._make, run_sql(tx, sql, (pump.id, low - FULL_REST_MS, high))))
    found = [each for each in readings(intervals) if each.start_ms >= low]
    if found == between(tx, pump, low, high):
        return False
    run_sql(tx, f"DELETE FROM well_readings WHERE {IN_RANGE}", (pump.id, low, high))
    if found:
        insert_rows(tx, "well_readings", ("pump_id", *WellReading._fields), [(pump.id, *each) for each in found])
    return True


def last_drawdown_ms(tx: Transaction, pump: StoredPump, high: int) -> int | None:
    """Returns the start of the last run before `high` that gave a drawdown."""
    sql = f"SELECT start_ms FROM well_readings WHERE {IN_RANGE} AND age_ms > 0 ORDER BY start_ms DESC LIMIT 1"
    return next((row[0] for row in run_sql(tx, sql, (pump.id, 0, high))), None)


def usual_age_ms(tx: Transaction, pump: StoredPump) -> int:
    """Returns the time into a run at which all of a well's figures are shown.

    It is an hour if at least half of the runs last so long, and otherwise 15 minutes.
    """
    sql = "SELECT age_ms, count(*) FROM well_readings WHERE pump_id = ? GROUP BY age_ms"
    counts = dict(run_sql(tx, sql, (pump.id,)))
    quarter_hour_ms, hour_ms = AGES_MS[:2]
    return hour_ms if 2 * counts.get(hour_ms, 0) >= counts.get(quarter_hour_ms, 0) else quarter_hour_ms


def pumping_depth_ft(tx: Transaction, pump: StoredPump, low: int, high: int) -> float | None:
    """Returns the mean depth to the water while pumping, weighted by the volume that was lifted."""
    sql = (
        "SELECT sum(head_gallons * pumping_depth_ft_s / pumping_depth_s) / nullif(sum(head_gallons), 0)"
        f" FROM intervals WHERE {IN_RANGE} AND pumping_depth_s > 0"
    )
    depth_ft: float | None = run_sql(tx, sql, (pump.id, interval_start(low), high))[0][0]
    return depth_ft
