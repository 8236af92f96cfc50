"""Each pump's whole measuring state, once a day, from which its later samples can be measured again."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pydantic_core import from_json

from pumpmon.measure.sample import Sample
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS


class Checkpoint(NamedTuple):
    time_ms: int  # of the last sample that it has taken in
    state: dict[str, Any]


def save(tx: Transaction, pumps: Mapping[str, StoredPump], samples: Iterable[Sample]) -> None:
    """Store the checkpoints that some samples carry."""
    sql = (
        "INSERT INTO checkpoints (pump_id, start_ms, time_ms, state) VALUES (?, ?, ?, ?)"
        " ON CONFLICT (pump_id, start_ms) DO UPDATE SET time_ms = excluded.time_ms, state = excluded.state"
    )
    for sample in samples:
        if sample.checkpoint:
            day_ms = sample.time_ms - sample.time_ms % DAY_MS
            run_sql(tx, sql, (pumps[sample.pump].id, day_ms, sample.time_ms, zlib.compress(sample.checkpoint.encode())))


def last_before(tx: Transaction, pump: StoredPump, time_ms: int) -> Checkpoint | None:
    sql = (
        "SELECT time_ms, state FROM checkpoints WHERE pump_id = ? AND start_ms < ? AND time_ms < ?"
        " ORDER BY start_ms DESC LIMIT 1"
    )
    rows = run_sql(tx, sql, (pump.id, time_ms, time_ms))
    return Checkpoint(rows[0][0], from_json(zlib.decompress(rows[0][1]))) if rows else None


def remove(tx: Transaction, pump: StoredPump, low: int, high: int) -> None:
    run_sql(tx, "DELETE FROM checkpoints WHERE pump_id = ? AND time_ms >= ? AND time_ms < ?", (pump.id, low, high))
