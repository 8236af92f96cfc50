"""Measures again, and judges again, the time that a sounding has changed."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from pumpmon.alerts.present import bring_up_to_date
from pumpmon.backfill.constants import as_it_was_measured
from pumpmon.backfill.recompute import recompute, recompute_station
from pumpmon.config.settings import Config
from pumpmon.store import logbook
from pumpmon.store.database import Database, Transaction
from pumpmon.store.logbook import ToMeasure
from pumpmon.store.pumps import pumps_named, revise, stored_collectors, stored_pumps

Group = tuple[str, ...]  # a pump, or a station's pumps and then their header


def work_for(tx: Transaction, config: Config, collector_id: str | None = None) -> dict[Group, list[ToMeasure]]:
    """Return the time that is this process's to measure again.

    A pump's live collector does that for it, as it must first take up the sounding and store what it has polled.
    """
    if not (waiting := logbook.yet_to_measure(tx)):
        return {}
    others = {each.id for each in stored_collectors(tx).values() if each.alive and each.id != collector_id}
    pumps = {pump.id: pump for pump in stored_pumps(tx).values()}
    found = defaultdict(list)
    for each in waiting:
        pump = pumps[each.pump_id]
        if pump.name in config.pumps and pump.collector not in others:
            found[config.measured_with(pump.name)].append(each)
    return found


def measure_again(
    config: Config,
    database: Database,
    names: Group,
    work: Sequence[ToMeasure],
    progress: Callable[[int], None] = lambda _: None,
) -> None:
    with database.reading() as tx:
        as_it_was, pumps = as_it_was_measured(tx, config, names), pumps_named(tx, names)
    for low, high in _merged(work):
        if len(names) == 1:
            recompute(as_it_was, database, pumps[names[0]], low, high, False, progress)
        else:
            recompute_station(as_it_was, database, names, low, high, False, progress)
    with database.writing() as tx:
        for pump in pumps_named(tx, names).values():
            revise(tx, pump)
            bring_up_to_date(tx, config, pump)
        for each in work:
            logbook.mark_as_measured(tx, each)


def _merged(work: Sequence[ToMeasure]) -> list[tuple[int, int]]:
    ranges: list[tuple[int, int]] = []
    for each in sorted(work, key=lambda each: each.start_ms):
        if ranges and each.start_ms <= ranges[-1][1]:
            ranges[-1] = ranges[-1][0], max(ranges[-1][1], each.end_ms)
        else:
            ranges.append((each.start_ms, each.end_ms))
    return ranges
