"""The stored curves of a station's pumps, for each block of time in which any ran.

The column `standing` holds a block's summary, and `curves` holds its curves. Both are JSON.
"""

from collections.abc import Sequence

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from pumpmon.analysis.shared_meters.learned import BLOCK_MS, BlockSummary, FittedBlock, StationCurves
from pumpmon.store.database import Transaction, insert_rows, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME

_SUMMARY = TypeAdapter(BlockSummary)
_RANGE = "FROM station_curves WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?"
_LOOK_AHEAD_MS = 4 * BLOCK_MS  # The first block holds for a range that ends up to this long before it.


def replace(tx: Transaction, header: StoredPump, low: int, high: int, blocks: Sequence[FittedBlock]) -> None:
    """Replace the stored blocks that start in a range with those of `blocks` that do."""
    run_sql(tx, f"DELETE {_RANGE}", (header.id, low, high))
    rows = [
        (header.id, summary.start_ms, to_json(summary).decode(), to_json(curves.save()).decode())
        for summary, curves in blocks
        if low <= summary.start_ms < high
    ]
    if rows:
        insert_rows(tx, "station_curves", ("pump_id", "start_ms", "standing", "curves"), rows)


def summaries(tx: Transaction, header: StoredPump, low: int, high: int) -> list[BlockSummary]:
    """Read the summaries of the blocks that start in a range, in order of time."""
    rows = run_sql(tx, f"SELECT standing {_RANGE} ORDER BY start_ms", (header.id, low, high))
    return [_SUMMARY.validate_json(row[0]) for row in rows]


def covering(tx: Transaction, header: StoredPump, low: int, high: int) -> list[FittedBlock]:
    """Read the blocks that start in a range, and the one that holds at its start.

    If there is none of either, the first block soon after the range stands in.
    """
    holding_at_start = f"coalesce((SELECT max(start_ms) {_RANGE}), 0)"
    sql = (
        "SELECT standing, curves FROM station_curves"
        f" WHERE pump_id = ? AND start_ms >= {holding_at_start} AND start_ms < ? ORDER BY start_ms"
    )
    rows = run_sql(tx, sql, (header.id, header.id, 0, low + 1, high))
    if not rows:
        later = f"SELECT standing, curves {_RANGE} ORDER BY start_ms LIMIT 1"
        rows = run_sql(tx, later, (header.id, high, min(high + _LOOK_AHEAD_MS, END_OF_TIME)))
    found = []
    for summary_json, curves_json in rows:
        summary = _SUMMARY.validate_json(summary_json)
        found.append(FittedBlock(summary, StationCurves.restore(list(summary.conditions), from_json(curves_json))))
    return found
