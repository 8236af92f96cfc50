"""Reads a wet well's levels, and which of its pumps ran, from one pump's samples."""

from typing import NamedTuple

from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.pumps import StoredPump


class Moment(NamedTuple):
    time_ms: int
    step_ms: int | None
    gap_ms: int
    powered: bool | None
    others_running: float | None
    water_level_ft: float | None
    input_kw: float | None


def last_moments(tx: Transaction, pump: StoredPump, low: int, high: int, most: int) -> list[Moment]:
    """Returns up to `most` of the last samples in a range, in order of time."""
    sql = f"SELECT {', '.join(Moment._fields)} FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ?"
    rows = run_sql(tx, f"{sql} ORDER BY time_ms DESC LIMIT ?", (pump.id, low, high, most))
    return [Moment._make(row) for row in reversed(rows)]
