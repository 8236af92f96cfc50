"""The stored curves of a station's pumps, for each block of time in which any ran."""

from collections.abc import Sequence

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from pumpmon.analysis.shared_meters.learned import BLOCK_MS, BlockSummary, FittedBlock, StationCurves
from pumpmon.store.database import Transaction, insert_rows, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME

_SUMMARY = TypeAdapter(BlockSummary)
_RANGE = "FROM station_curves WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?"


def replace(tx: Transaction, header: StoredPump, low: int, high: int, blocks: Sequence[FittedBlock]) -> None:
    run_sql(tx, f"DELETE {_RANGE}", (header.id, low, high))
    rows = [
        (header.id, summary.start_ms, to_json(summary).decode(), to_json(curves.save()).decode())
        for summary, curves in blocks
        if low <= summary.start_ms < high
    ]
    if rows:
        insert_rows(tx, "station_curves", ("pump_id", "start_ms", "standing", "curves"), rows)


def summaries(tx: Transaction, header: StoredPump, low: int, high: int) -> list[BlockSummary]:
    rows = run_sql(tx, f"SELECT standing {_RANGE} ORDER BY start_ms", (header.id, low, high))
    return [_SUMMARY.validate_json(row[0]) for row in rows]


def covering(tx: Transaction, header: StoredPump, low: int, high: int) -> list[FittedBlock]:
    """The blocks of a range, and the one that holds at its start. Before them all, the first holds."""
    first = f"coalesce((SELECT max(start_ms) {_RANGE}), 0)"
    sql = f"SELECT standing, curves {_RANGE.replace('>= ?', f'>= {first}')} ORDER BY start_ms"
    rows = run_sql(tx, sql, (header.id, header.id, 0, low + 1, high))
    if not rows:
        later = f"SELECT standing, curves {_RANGE} ORDER BY start_ms LIMIT 1"
        rows = run_sql(tx, later, (header.id, high, min(high + 4 * BLOCK_MS, END_OF_TIME)))
    found = []
    for written, curves in rows:
        summary = _SUMMARY.validate_json(written)
        found.append(FittedBlock(summary, StationCurves.restore(list(summary.conditions), from_json(curves))))
    return found
