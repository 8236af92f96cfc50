"""Adds entries to the logbook and removes them, with what follows from each.

The time that a sounding changes is only marked here. `backfill/soundings.py` measures it again, wherever the pump's
configuration is at hand.
"""

from dataclasses import replace
from typing import NamedTuple

from pumpmon.alerts import judging
from pumpmon.alerts.present import bring_up_to_date
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.measure.soundings import Levels
from pumpmon.query.entries import Asked, checked, the_one_named
from pumpmon.query.logbook import log_row
from pumpmon.query.scope import NotFound, Row, Scope, select
from pumpmon.store import baselines, logbook
from pumpmon.store.database import Database, Transaction
from pumpmon.store.logbook import NOTE, REPAIR, SOUNDING, Entry
from pumpmon.store.pumps import StoredPump, register, revise, stored_pumps
from pumpmon.units import System


class Done(NamedTuple):
    row: Row
    remarks: list[str]  # for whoever wrote it


def add(
    database: Database, config: Config, pump: str | None, station: str | None, asked: Asked, system: System
) -> Done:
    with database.writing() as tx:
        scope = select(tx, config, pump, station)
        if not (named := _its_pump(scope)).id:  # It has stored nothing yet.
            register(tx, {name: config.pump_tables[name] for name in config.measured_with(named.name)})
            scope = select(tx, config, pump, station)
        entry, owner, remarks = checked(tx, scope, _its_pump(scope), asked)
        baseline = baselines.load(tx, owner, to_change=True)
        resets = entry.kind == REPAIR and entry.time_ms >= baseline.learn_from_ms and not scope.lacks(owner)
        if resets:
            entry = replace(entry, learn_from_ms=baseline.learn_from_ms, learn_to_ms=baseline.learn_to_ms)
        entry = logbook.add(tx, entry)
        _mark_its_time(tx, config, owner, entry)
        _reword_alerts(tx, config, owner, entry)
    if resets:
        judging.reset(database, config, owner, entry.time_ms, None)
        remarks.append("Its baseline is learned anew from then.")
    return Done(log_row(scope, owner, entry, system), remarks)


def remove(database: Database, config: Config, entry_id: int, system: System) -> Done:
    """Remove an entry, and undo what it did."""
    with database.writing() as tx:
        if (entry := logbook.by_id(tx, entry_id)) is None:
            raise NotFound(f"the logbook has no entry {entry_id}")
        scope = select(tx, config)
        owner = next(pump for pump in stored_pumps(tx).values() if pump.id == entry.pump_id)
        baseline = baselines.load(tx, owner, to_change=True)
        _mark_its_time(tx, config, owner, entry)
        logbook.remove(tx, entry)
        _reword_alerts(tx, config, owner, entry)
        # A later repair that would go back to this one's baseline must now go back further.
        for later in logbook.entries(tx, [owner.id], [REPAIR]) if entry.learn_from_ms is not None else ():
            if later.learn_from_ms == entry.time_ms:
                logbook.update(tx, replace(later, learn_from_ms=entry.learn_from_ms, learn_to_ms=entry.learn_to_ms))
        has_a_twin = any(each.time_ms == entry.time_ms for each in logbook.entries(tx, [owner.id], [REPAIR]))
    remarks = []
    if entry.learn_from_ms is not None and baseline.learn_from_ms == entry.time_ms and not has_a_twin:
        judging.reset(database, config, owner, entry.learn_from_ms, entry.learn_to_ms)
        remarks.append("Its baseline is the earlier one again.")
    return Done(log_row(scope, owner, entry, system), remarks)


def _its_pump(scope: Scope) -> StoredPump:
    if (pump := the_one_named(scope)) is None:
        raise InputError("name the pump that the entry is about" if scope.pumps else "there are no pumps yet")
    return pump


def _measured_with(tx: Transaction, pump: StoredPump) -> list[StoredPump]:
    if pump.header_name is None:
        return [pump]
    return [each for each in stored_pumps(tx).values() if each.header_name == pump.header_name]


def _mark_its_time(tx: Transaction, config: Config, owner: StoredPump, entry: Entry) -> None:
    """Ask for the time that rests on a stored sounding to be measured again."""
    for pump in _measured_with(tx, owner) if entry.kind == SOUNDING else ():
        soundings, dated = logbook.soundings(tx, pump), pump.dated_settings_in(config)
        if dated and entry.sounding in soundings:
            logbook.ask_to_measure(tx, pump, *Levels(dated, soundings, entry.time_ms).range_of(entry.time_ms))


def _reword_alerts(tx: Transaction, config: Config, owner: StoredPump, entry: Entry) -> None:
    revise(tx, owner)  # The pages keep their figures until this changes.
    for pump in _measured_with(tx, owner) if entry.kind not in (NOTE, REPAIR, SOUNDING) else ():
        bring_up_to_date(tx, config, pump)
