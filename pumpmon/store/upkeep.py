"""Purging old samples, and copying a database."""

from collections.abc import Callable, Iterator
from typing import Any

import sqlalchemy as sa

from pumpmon.errors import InputError, PumpmonError
from pumpmon.store import checkpoints
from pumpmon.store import samples as stored
from pumpmon.store.database import (
    COPYING,
    Database,
    Transaction,
    advance_id_sequences,
    insert_rows,
    is_postgres,
    run_sql,
)
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import collectors, metadata, pumps, samples
from pumpmon.times import DAY_MS, interval_start

_PURGE_BATCH = 2000  # samples in one transaction, so that storing never waits long
_COPY_BATCH = 5000  # rows in memory at once
_SUM_TOLERANCE = 1e-9  # relative, since two databases may add in a different order and so round differently


def purge_before(tx: Transaction, pump: StoredPump, keep_ms: int, now_ms: int) -> int | None:
    """Returns the time before which a pump's samples are older than `keep_ms`, or None if none is.

    A wrong clock leaves a gap, and must not make samples seem old. So age is counted back along the samples, a day at a
    time, and a gap of over a day adds nothing to it.
    """
    oldest_ms = stored.nth_time(tx, pump, 0, 0)
    newest = stored.last_before(tx, pump, now_ms + 1)
    if oldest_ms is None or newest is None:
        return None
    time_ms, left_ms = newest.time_ms, keep_ms
    while time_ms - left_ms > oldest_ms:
        earlier_ms = stored.nth_time(tx, pump, time_ms - DAY_MS, 0) or 0
        if earlier_ms <= time_ms - left_ms:
            return time_ms - left_ms
        if earlier_ms < time_ms:
            time_ms, left_ms = earlier_ms, left_ms - (time_ms - earlier_ms)
        else:
            before_the_gap = stored.last_before(tx, pump, time_ms)
            assert before_the_gap is not None
            # Readings that are days apart by design hold for their whole step.
            after_the_gap = stored.at(tx, pump, time_ms)
            held_ms = (after_the_gap.step_ms or 0) - after_the_gap.gap_ms if after_the_gap else 0
            if held_ms >= left_ms:
                return time_ms - left_ms
            time_ms, left_ms = before_the_gap.time_ms, left_ms - held_ms
    return None


def purge_some(database: Database, pump: StoredPump, before_ms: int) -> bool:
    """Delete one batch of a pump's samples from before a time. Returns whether there may be more."""
    cutoff = interval_start(before_ms)
    with database.writing() as tx:
        # The last sample before the cutoff stays: its rates reach into the first interval after it.
        kept = stored.last_before(tx, pump, cutoff)
        sql = "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms < ? ORDER BY time_ms LIMIT ?"
        to_delete = run_sql(tx, sql, (pump.id, kept.time_ms, _PURGE_BATCH)) if kept else []
        if to_delete:
            tx.execute(
                sa.update(pumps).where(pumps.c.id == pump.id, pumps.c.purged_ms < cutoff).values(purged_ms=cutoff)
            )
            tx.execute(sa.delete(samples).where(samples.c.pump_id == pump.id, samples.c.time_ms <= to_delete[-1][0]))
            if last := checkpoints.last_before(tx, pump, to_delete[-1][0]):  # It holds what the purged time taught.
                checkpoints.remove(tx, pump, 0, last.time_ms)
    return len(to_delete) == _PURGE_BATCH


def copy(source: Database, target: Database, progress: Callable[[int, int], None]) -> dict[str, int]:
    """Copy one moment of a database into an empty one, all or nothing. Returns each table's count of rows."""
    with source.reading(COPYING) as reader, target.writing(COPYING) as writer:
        reader.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ" if is_postgres(reader) else "BEGIN")
        if writer.scalar(sa.select(sa.func.count()).select_from(pumps)):
            raise InputError(f"{target.name} already holds pumps; copy into an empty database")
        expected = {table: _digest(reader, table) for table in metadata.tables.values()}
        done = 0
        rows_in_all = sum(digest[0] for digest in expected.values())
        writer.execute(sa.delete(collectors))
        for table, digest in expected.items():
            for rows in _pages(source, reader, table):
                insert_rows(writer, table.name, table.columns.keys(), rows)
                done += len(rows)
                progress(done, rows_in_all)
            for wanted, got in zip(digest, _digest(writer, table), strict=True):
                if abs((wanted or 0) - (got or 0)) > _SUM_TOLERANCE * abs(wanted or 0):
                    raise PumpmonError(f"the copy of {table.name} does not add up to the original, and was undone")
        writer.execute(sa.update(collectors).values(running=False))
        advance_id_sequences(writer)
    return {table.name: digest[0] for table, digest in expected.items()}


def _digest(tx: Transaction, table: sa.Table) -> tuple[Any, ...]:
    """Returns the count of rows, the count of values in each column, and the sum of each column of numbers."""
    numbers = [column for column in table.columns if isinstance(column.type, sa.Integer | sa.Double)]
    sums = [sa.func.sum(sa.func.abs(sa.cast(column, sa.Double))) for column in numbers]
    return tuple(
        tx.execute(sa.select(sa.func.count(), *map(sa.func.count, table.columns), *sums).select_from(table)).one()
    )


def _pages(database: Database, tx: Transaction, table: sa.Table) -> Iterator[list[tuple[Any, ...]]]:
    query = sa.select(table).order_by(*table.primary_key).execution_options(yield_per=_COPY_BATCH)
    with database.explained():
        for rows in tx.execute(query).partitions():
            yield [tuple(row) for row in rows]
