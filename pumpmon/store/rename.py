"""Gives a pump another name, with all that is stored of it."""

import json

import sqlalchemy as sa

from pumpmon.errors import InputError, suggest
from pumpmon.measure.sums import SUM_FIELDS
from pumpmon.store import earlier_settings
from pumpmon.store import samples as stored
from pumpmon.store.database import Refusal, Transaction, run_sql
from pumpmon.store.days import will_change
from pumpmon.store.intervals import rebuild
from pumpmon.store.pumps import StoredPump, register, revise, stored_collectors, stored_pumps
from pumpmon.store.schema import (
    alerts,
    baselines,
    checkpoints,
    day_loads,
    days,
    intervals,
    logbook,
    part_pumps,
    parts,
    pumps,
    samples,
    silences,
    station_curves,
    summed_to,
    to_measure,
    well_readings,
)
from pumpmon.store.schema import earlier_settings as earlier_settings_table
from pumpmon.store.shared_meters import combinations
from pumpmon.store.shared_meters.interval_shares import settle
from pumpmon.times import END_OF_TIME, interval_start, now_ms


def rename_pump(tx: Transaction, old_name: str, new_name: str) -> bool:
    """Rename a pump. Returns whether the new name had a history already, which now follows on from the old one's."""
    known = register(tx, {})
    collectors = stored_collectors(tx)
    if old_name not in known:
        raise InputError(f'the database has no pump "{old_name}"{suggest(old_name, known)}')
    if not new_name.strip() or new_name == old_name:
        raise InputError("the new name must not be blank, or the same as the old one")
    old, new = known[old_name], known.get(new_name)
    for pump in filter(None, (old, new)):
        if (collector := collectors.get(pump.collector or "")) and collector.alive:
            raise Refusal(f'a daemon on {collector.host} is writing "{pump.name}"; stop it, and then rename the pump')
    revise(tx, old)
    is_joined = new is not None and _join(tx, old, new)
    tx.execute(sa.update(pumps).where(pumps.c.id == old.id).values(name=new_name))
    if old.header_name and (header := known.get(old.header_name)):
        _rename_in_its_station(tx, header, old_name, new_name, new is not None)
    return is_joined


def _rename_in_its_station(tx: Transaction, header: StoredPump, old_name: str, new_name: str, is_joined: bool) -> None:
    """Rename a pump where the rest of its station refers to it.

    A header's samples, combinations and curves name its pumps, and each pump's settings name its header.
    """
    revise(tx, header)
    for pump in stored_pumps(tx).values():
        table = json.loads(pump.settings or "{}")
        if table.get("header") == old_name:
            table["header"] = new_name
        elif old_name in table.get("members", ()):
            table["members"] = [new_name if name == old_name else name for name in table["members"]]
        else:
            continue
        tx.execute(sa.update(pumps).where(pumps.c.id == pump.id).values(settings=json.dumps(table)))
    own = part_pumps.c.pump_id == header.id
    # An interval that has both names would have each combination twice, so it is rebuilt.
    both_ms = tx.scalar(sa.select(sa.func.min(part_pumps.c.start_ms)).where(own, part_pumps.c.pump == new_name))
    if both_ms is not None:
        combinations.remove(tx, header, both_ms, both_ms + 1)
    old, new = (json.dumps(name, ensure_ascii=False) for name in (old_name, new_name))
    if is_joined:
        # Curves that take the two names for two pumps are wrong. The caller must have them learned again.
        has_both = (station_curves.c.standing.contains(name, autoescape=True) for name in (old, new))
        tx.execute(sa.delete(station_curves).where(station_curves.c.pump_id == header.id, *has_both))
    for column in (samples.c.members, parts.c.pumps, part_pumps.c.pumps, station_curves.c.standing):
        renamed = sa.update(column.table).where(column.table.c.pump_id == header.id)
        tx.execute(renamed.values({column: sa.func.replace(column, old, new)}))
    tx.execute(sa.update(part_pumps).where(own, part_pumps.c.pump == old_name).values(pump=new_name))
    if both_ms is not None:
        rebuild(tx, header, both_ms, both_ms + 1)
        settle(tx, header, both_ms, both_ms + 1)


def _join(tx: Transaction, old: StoredPump, new: StoredPump) -> bool:
    """Move what was stored under the new name to the old pump, which keeps its baseline.

    Returns whether the new name had any samples.
    """
    last = stored.last_before(tx, old, END_OF_TIME)
    first_ms = stored.nth_time(tx, new, 0, 0)
    if first_ms is not None and (new.purged_ms or new.is_a_header or (last and first_ms <= last.time_ms)):
        raise InputError(
            f'"{new.name}" has a history that does not simply follow that of "{old.name}", so nothing was changed'
        )
    will_change(tx, {old.id: 0})
    columns = ", ".join(SUM_FIELDS)
    run_sql(
        tx,
        f"INSERT INTO intervals (pump_id, start_ms, last_sample_ms, {columns})"
        f" SELECT ?, start_ms, last_sample_ms, {columns} FROM intervals WHERE pump_id = ?"
        " ON CONFLICT (pump_id, start_ms) DO UPDATE SET last_sample_ms = excluded.last_sample_ms, "
        + ", ".join(f"{name} = intervals.{name} + excluded.{name}" for name in SUM_FIELDS),
        (old.id, new.id),
    )
    # Of two open alerts of a kind, only the later would ever be closed.
    kinds_of_new = sa.select(alerts.c.kind).where(alerts.c.pump_id == new.id)
    superseded = (alerts.c.pump_id == old.id, alerts.c.closed_ms.is_(None), alerts.c.kind.in_(kinds_of_new))
    tx.execute(sa.update(alerts).where(*superseded).values(closed_ms=now_ms()))
    silenced = sa.select(silences.c.kind).where(silences.c.pump_id == new.id)
    tx.execute(sa.delete(silences).where(silences.c.pump_id == old.id, silences.c.kind.in_(silenced)))
    tx.execute(
        sa.delete(well_readings).where(
            well_readings.c.pump_id == old.id, well_readings.c.start_ms >= interval_start(first_ms or END_OF_TIME)
        )
    )
    for pump in (old, new):
        if pump.settings:
            earlier_settings.keep(tx, pump.id, pump.settings)
    for table in (alerts, silences, logbook, to_measure, earlier_settings_table):
        tx.execute(sa.update(table).where(table.c.pump_id == new.id).values(pump_id=old.id))
    # These rows are copied and then deleted, since Citus lets no update change the column that it distributes by.
    for table in (samples, well_readings):
        columns = ", ".join(column.name for column in table.columns if column.name != "pump_id")
        copies = f"SELECT ?, {columns} FROM {table.name} WHERE pump_id = ?"
        run_sql(tx, f"INSERT INTO {table.name} (pump_id, {columns}) {copies}", (old.id, new.id))
    for table in (samples, well_readings, intervals, checkpoints, baselines, days, day_loads, summed_to):
        tx.execute(sa.delete(table).where(table.c.pump_id == new.id))
    tx.execute(sa.delete(pumps).where(pumps.c.id == new.id))
    latest = {"station": new.station, "settings": new.settings, "collector": new.collector}
    tx.execute(sa.update(pumps).where(pumps.c.id == old.id).values(latest))
    return first_ms is not None
