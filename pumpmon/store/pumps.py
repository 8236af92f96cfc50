"""The pumps that a database knows, and the collectors that write them."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from pydantic import ValidationError

from pumpmon.config.pumps import Pump
from pumpmon.store.database import Refusal, Transaction, is_postgres, lock, run_sql
from pumpmon.store.schema import collectors, pumps
from pumpmon.times import now_ms

# A collector that has not been heard from for this long has given up its pumps.
LEASE_MS = 30_000
_REGISTER_LOCK = -1


@dataclass(frozen=True)
class StoredPump:
    id: int
    name: str
    station: str | None
    settings: str | None
    collector: str | None
    purged_ms: int  # samples before this have been purged, and only their intervals remain

    @cached_property
    def pump(self) -> Pump | None:
        """Its configuration when it was last written, unless that needs a later pumpmon."""
        try:
            return Pump.model_validate(json.loads(self.settings or "null"))
        except ValidationError:
            return None


@dataclass(frozen=True)
class Collector:
    id: str
    host: str
    seen_ms: int
    alive: bool
    report: dict[str, Any]


def stored_pumps(tx: Transaction, only: str | None = None) -> dict[str, StoredPump]:
    query = sa.select(*(pumps.c[field.name] for field in fields(StoredPump)))
    rows = tx.execute(query if only is None else query.where(pumps.c.name == only))
    return {row.name: StoredPump(**row._mapping) for row in sorted(rows, key=lambda row: row.name)}


def revise(tx: Transaction, pump: StoredPump) -> None:
    """Say that a pump's past is being changed. Its collector waits for this transaction, and no other does."""
    run_sql(tx, "UPDATE pumps SET revision = revision + 1 WHERE id = ?", (pump.id,))


def revisions(tx: Transaction, pump_ids: Collection[int]) -> dict[int, int]:
    """How often each pump's past has been changed. None of them can be again until the transaction ends."""
    sql = f"SELECT id, revision FROM pumps WHERE id IN ({', '.join(map(str, pump_ids)) or 'NULL'})"
    return dict(run_sql(tx, sql + " FOR SHARE" * is_postgres(tx)))


def register(tx: Transaction, tables: Mapping[str, Mapping[str, Any] | None]) -> dict[str, StoredPump]:
    """Add pumps or update their settings. A table of None adds a name and changes nothing else."""
    lock(tx, _REGISTER_LOCK)
    known = stored_pumps(tx)
    next_id = max((pump.id for pump in known.values()), default=0) + 1
    for name, table in tables.items():
        values = {"station": table.get("station"), "settings": json.dumps(table)} if table else {}
        if name not in known:
            tx.execute(sa.insert(pumps).values(id=next_id, name=name, **values))
            next_id += 1
        elif values and values["settings"] != known[name].settings:
            tx.execute(sa.update(pumps).where(pumps.c.name == name).values(values))
    return stored_pumps(tx)


def _shared_now_ms(tx: Transaction) -> int:
    """The server's time where there is one, since collectors' clocks need not agree."""
    if is_postgres(tx):
        return int(tx.scalar(sa.text("SELECT extract(epoch FROM clock_timestamp()) * 1000")))
    return now_ms()


def stored_collectors(tx: Transaction) -> dict[str, Collector]:
    now = _shared_now_ms(tx)
    return {
        row.id: Collector(
            row.id, row.host, row.seen_ms, row.running and abs(now - row.seen_ms) < LEASE_MS, json.loads(row.report)
        )
        for row in tx.execute(sa.select(collectors))
    }


def claim(tx: Transaction, collector_id: str, names: Collection[str]) -> None:
    """Make these pumps, and no others, this collector's. A pump that a live collector holds is refused."""
    lock(tx, _REGISTER_LOCK)
    holders = {row.name: row.collector for row in tx.execute(sa.select(pumps.c.name, pumps.c.collector))}
    taken = [name for name in names if holders.get(name) != collector_id]
    others = stored_collectors(tx) if taken else {}
    for name in taken:
        if (other := others.get(holders.get(name) or "")) and other.alive:
            raise Refusal(
                f'pump "{name}" is already being written by another pumpmon daemon, on {other.host}. Stop that '
                f"one, or give this pump another name; if it has just died, wait {LEASE_MS // 1000} s"
            )
    given_up = [name for name, holder in holders.items() if holder == collector_id and name not in names]
    for changed, holder in ((taken, collector_id), (given_up, None)):
        if changed:
            tx.execute(sa.update(pumps).where(pumps.c.name.in_(changed)).values(collector=holder))


def report_in(tx: Transaction, collector_id: str, host: str, running: bool, report: Mapping[str, Any]) -> None:
    values = {"host": host, "seen_ms": _shared_now_ms(tx), "running": running, "report": json.dumps(report)}
    if not tx.execute(sa.update(collectors).where(collectors.c.id == collector_id).values(values)).rowcount:
        tx.execute(sa.insert(collectors).values(id=collector_id, **values))
