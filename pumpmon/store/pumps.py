"""The pumps that a database knows, and the collectors that write them."""

import json
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from pydantic import ValidationError

from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.store import earlier_settings
from pumpmon.store.database import Refusal, Transaction, is_postgres, new_id, run_sql
from pumpmon.store.schema import collectors, pumps
from pumpmon.times import now_ms

# A collector that has not reported for this long has given up its pumps.
LEASE_MS = 30_000


@dataclass(frozen=True)
class StoredPump:
    id: int
    name: str
    station: str | None
    settings: str | None
    collector: str | None
    purged_ms: int  # samples before this have been purged, and only their intervals remain
    # A twin is a pump with the same meters. A station's sums leave out those intervals of this pump that only repeat
    # its twin's. This field is not stored.
    twin_id: int | None = None

    @cached_property
    def pump(self) -> Pump | None:
        """Returns its configuration when it was last written, or None if it has none that this release can read."""
        try:
            return Pump.model_validate(json.loads(self.settings or "null"))
        except ValidationError:
            return None

    def dated_settings_in(self, config: Config) -> Pump | None:
        """Returns its settings in a configuration, or the stored ones if the configuration does not have it."""
        return config.pumps.get(self.name) or self.pump

    def settings_in(self, config: Config, time_ms: int | None = None) -> Pump | None:
        """Returns those of its settings that hold at a time, or else now."""
        dated = self.dated_settings_in(config)
        return dated.at(now_ms() if time_ms is None else time_ms) if dated and dated.changes else dated

    @cached_property
    def header_name(self) -> str | None:
        """Returns the name of its station's header, if it has one. A header gives its own name."""
        table = json.loads(self.settings or "{}")
        name: str | None = self.name if table.get("members") else table.get("header")
        return name

    @property
    def is_a_header(self) -> bool:
        return self.header_name == self.name


@dataclass(frozen=True)
class StoredCollector:
    id: str
    host: str
    name: str  # the host's name, with the start of the id added if another collector has the same host
    seen_ms: int
    silent_ms: int
    running: bool  # it has not said that it was stopping
    report: dict[str, Any]

    @property
    def alive(self) -> bool:
        return self.running and abs(self.silent_ms) < LEASE_MS


def stored_pumps(tx: Transaction, only: str | None = None) -> dict[str, StoredPump]:
    return _pumps(tx, sa.true()) if only is None else pumps_named(tx, [only])


def pumps_named(tx: Transaction, names: Collection[str]) -> dict[str, StoredPump]:
    return _pumps(tx, pumps.c.name.in_(list(names))) if names else {}


def pumps_of_station(tx: Transaction, station: str | None) -> list[StoredPump]:
    """Returns a station's pumps, and its header."""
    return list(_pumps(tx, pumps.c.station == station).values()) if station else []


def _pumps(tx: Transaction, which: sa.ColumnElement[bool]) -> dict[str, StoredPump]:
    columns = [pumps.c[field.name] for field in fields(StoredPump) if field.name != "twin_id"]
    rows = tx.execute(sa.select(*columns).where(which))
    return {row.name: StoredPump(**row._mapping) for row in sorted(rows, key=lambda row: row.name)}


def revise(tx: Transaction, pump: StoredPump) -> None:
    """Record that a pump's past is being changed. Only that pump's collector waits for this transaction."""
    run_sql(tx, "UPDATE pumps SET revision = revision + 1 WHERE id = ?", (pump.id,))


def revisions(tx: Transaction, pump_ids: Collection[int]) -> dict[int, int]:
    """Returns how often each pump's past has been changed, and blocks further changes until the transaction ends."""
    sql = f"SELECT id, revision FROM pumps WHERE id IN ({', '.join(map(str, pump_ids)) or 'NULL'})"
    return dict(run_sql(tx, f"{sql} FOR SHARE" if is_postgres(tx) else sql))


def changes_to_the_past(tx: Transaction) -> int:
    """Returns a count that rises whenever any pump's past is changed."""
    return int(tx.scalar(sa.select(sa.func.sum(pumps.c.revision))) or 0)


def register(tx: Transaction, tables: Mapping[str, Mapping[str, Any] | None]) -> dict[str, StoredPump]:
    """Add pumps or update their settings, and return every stored pump. A table of None only adds the name."""
    known = stored_pumps(tx)
    for name, table in tables.items():
        values = {"station": table.get("station"), "settings": json.dumps(table)} if table else {}
        if name not in known:
            sql = "INSERT INTO pumps (id, name, station, settings) VALUES (?, ?, ?, ?) ON CONFLICT (name) DO NOTHING"
            run_sql(tx, sql, (new_id(tx, "pumps"), name, values.get("station"), values.get("settings")))
            run_sql(tx, "INSERT INTO summed_to SELECT id, 0 FROM pumps WHERE name = ? ON CONFLICT DO NOTHING", (name,))
        elif values and values["settings"] != known[name].settings:
            if settings := known[name].settings:
                earlier_settings.keep(tx, known[name].id, settings)
            tx.execute(sa.update(pumps).where(pumps.c.name == name).values(values))
    return stored_pumps(tx)


def _shared_now_ms(tx: Transaction) -> int:
    """Returns the server's time where there is a server, since collectors' clocks need not agree."""
    if is_postgres(tx):
        return int(tx.scalar(sa.text("SELECT extract(epoch FROM clock_timestamp()) * 1000")))
    return now_ms()


def stored_collectors(tx: Transaction) -> dict[str, StoredCollector]:
    now = _shared_now_ms(tx)
    rows = tx.execute(sa.select(collectors)).all()
    in_use = set(tx.scalars(sa.select(pumps.c.collector).distinct()))
    hosts = Counter(row.host for row in rows if row.id in in_use)
    return {
        row.id: StoredCollector(
            id=row.id,
            host=row.host,
            name=row.host if hosts[row.host] <= 1 else f"{row.host}-{row.id[:6]}",
            seen_ms=row.seen_ms,
            silent_ms=now - row.seen_ms,
            running=bool(row.running),
            report=json.loads(row.report),
        )
        for row in rows
    }


def claim(tx: Transaction, collector_id: str, names: Collection[str]) -> list[str]:
    """Make these pumps, and no others, this collector's. A pump that a live collector holds is refused.

    Only the rows that change hands are locked, so that no other collector can be held up. Returns the names given up.
    """
    concerned = sa.or_(pumps.c.collector == collector_id, pumps.c.name.in_(list(names)))
    holders = {
        row.name: row.collector for row in tx.execute(sa.select(pumps.c.name, pumps.c.collector).where(concerned))
    }
    taken = [name for name in names if holders.get(name) != collector_id]
    given_up = [name for name, holder in holders.items() if holder == collector_id and name not in names]
    if taken:
        _refuse_if_held(tx, collector_id, taken)
        tx.execute(sa.update(pumps).where(pumps.c.name.in_(taken)).values(collector=collector_id))
    if given_up:
        own = pumps.c.name.in_(given_up), pumps.c.collector == collector_id
        tx.execute(sa.update(pumps).where(*own).values(collector=None))
    return given_up


def _refuse_if_held(tx: Transaction, collector_id: str, names: Collection[str]) -> None:
    query = sa.select(pumps.c.name, pumps.c.collector).where(pumps.c.name.in_(list(names))).order_by(pumps.c.id)
    holders = tx.execute(query.with_for_update()).all()
    others = stored_collectors(tx)
    for name, holder in holders:
        if holder != collector_id and (other := others.get(holder)) and other.alive:
            raise Refusal(
                f'pump "{name}" is already being written by another pumpmon daemon, on {other.host}. Stop that '
                f"one, or give this pump another name; if it has just died, wait {LEASE_MS // 1000} s"
            )


def report_in(tx: Transaction, collector_id: str, host: str, running: bool, report: Mapping[str, Any]) -> None:
    """Store a collector's report, which renews its lease on its pumps."""
    values = {"host": host, "seen_ms": _shared_now_ms(tx), "running": running, "report": json.dumps(report)}
    if not tx.execute(sa.update(collectors).where(collectors.c.id == collector_id).values(values)).rowcount:
        tx.execute(sa.insert(collectors).values(id=collector_id, **values))
