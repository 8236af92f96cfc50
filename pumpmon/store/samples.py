"""Reads stored samples."""

from collections.abc import Iterator, Sequence
from typing import Any

from pumpmon.measure.sample import Inputs, Sample
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import SAMPLE_COLUMNS
from pumpmon.times import END_OF_TIME, now_ms

_PAGE = 5000
_SELECT = f"SELECT {', '.join(SAMPLE_COLUMNS)} FROM samples WHERE pump_id = ?"
_FLAGS = SAMPLE_COLUMNS.index("flow_estimated")
_INPUTS = SAMPLE_COLUMNS.index(Inputs._fields[0])
_CLOCK_SLACK_MS = 60_000


def _sample(name: str, row: Sequence[Any]) -> Sample:
    estimated, powered, started = row[_FLAGS : _FLAGS + 3]
    flags = (bool(estimated), None if powered is None else bool(powered), bool(started))
    return Sample._make((name, *row[:_FLAGS], *flags, *row[_FLAGS + 3 : _INPUTS], Inputs._make(row[_INPUTS:])))


def page(tx: Transaction, pump: StoredPump, low: int, high: int, limit: int = _PAGE) -> list[Sample]:
    """The first samples from `low` up to but not including `high`."""
    sql = f"{_SELECT} AND time_ms >= ? AND time_ms < ? ORDER BY time_ms LIMIT ?"
    return [_sample(pump.name, row) for row in run_sql(tx, sql, (pump.id, low, high, limit))]


def between(tx: Transaction, pump: StoredPump, low: int, high: int, size: int = _PAGE) -> Iterator[Sample]:
    """Every sample in a range, fetched `size` at a time."""
    while samples := page(tx, pump, low, high, size):
        yield from samples
        if len(samples) < size:
            return
        low = samples[-1].time_ms + 1


def at(tx: Transaction, pump: StoredPump, time_ms: int) -> Sample | None:
    return next(iter(page(tx, pump, time_ms, time_ms + 1, 1)), None)


def last_before(tx: Transaction, pump: StoredPump, time_ms: int) -> Sample | None:
    rows = run_sql(tx, f"{_SELECT} AND time_ms < ? ORDER BY time_ms DESC LIMIT 1", (pump.id, time_ms))
    return _sample(pump.name, rows[0]) if rows else None


def latest(tx: Transaction, pump: StoredPump) -> Sample | None:
    """The newest sample, passing over any that a wrong clock left in the future."""
    return last_before(tx, pump, now_ms() + _CLOCK_SLACK_MS) or last_before(tx, pump, END_OF_TIME)


def times(tx: Transaction, pump: StoredPump, low: int, high: int) -> set[int]:
    sql = "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ?"
    return {row[0] for row in run_sql(tx, sql, (pump.id, low, high))}
