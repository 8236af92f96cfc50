"""Recompute: measures stored samples again from their inputs, with today's constants."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pumpmon.alerts.judging import rejudge
from pumpmon.backfill.merge import stored_from
from pumpmon.config.settings import Config
from pumpmon.measure.intervals import Ledger, Sums, total
from pumpmon.measure.sample import INCOMPLETE, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.store.database import Database
from pumpmon.store.pumps import StoredPump, register
from pumpmon.store.revisions import BATCH, Revisions

_CHAINS = 4


@dataclass
class Recomputed:
    pump: str
    samples: int = 0
    changed: int = 0
    made_incomplete: int = 0
    before: Sums = Sums()  # noqa: RUF009 - a tuple
    after: Sums = Sums()  # noqa: RUF009


class _Chain(NamedTuple):
    """A run of samples that each follow the last. A step back of the clock lays two over the same time."""

    sampler: Sampler
    old: Sample
    new: Sample


def recompute(
    config: Config,
    database: Database,
    pump: StoredPump,
    low: int,
    high: int,
    dry_run: bool,
    progress: Callable[[int], None],
) -> Recomputed:
    low = max(low, pump.purged_ms)
    result, revisions = Recomputed(pump.name), Revisions(None if dry_run else database, pump)
    chains: dict[int, _Chain] = {}  # by the time of their last sample
    before, after = Ledger(low, high), Ledger(low, high)

    def settle() -> None:
        nonlocal before, after
        result.before = total([result.before, *before.sums.values()])
        result.after = total([result.after, *after.sums.values()])
        before, after = Ledger(low, high), Ledger(low, high)
        revisions.apply()

    for old in stored_from(database, pump, low):
        chain = chains.pop(old.time_ms - old.step_ms, None) if old.step_ms else None
        sampler = (
            chain.sampler if chain else Sampler(pump.name, config.pumps[pump.name], config.points, old.step_ms or 1)
        )
        new = sampler.from_stored(old)
        if chain is None:
            new = new.with_step_of(old)
        # A sample's counts belong to the time before it, and its rates to the time after.
        counts_inside = low < old.time_ms and old.reach_ms < high
        figures = new if low <= old.time_ms < high else old
        new = figures.with_step_of(new if counts_inside else old)
        if old.time_ms >= low:
            before.add(chain.old if chain else None, old)
            after.add(chain.new if chain else None, new)
            revisions.change(old, new)
            if old.time_ms >= high:
                break
            result.samples += 1
            result.changed += new != old
            result.made_incomplete += new.status == INCOMPLETE != old.status
            if not result.samples % BATCH:
                settle()
                progress(old.time_ms)
        chains[old.time_ms] = _Chain(sampler, old, new)
        if len(chains) > _CHAINS:
            del chains[min(chains)]
    settle()
    if not dry_run:
        with database.writing() as tx:
            register(tx, {pump.name: config.pump_tables[pump.name]})
        if revisions.earliest_ms is not None:
            rejudge(database, config, pump, revisions.earliest_ms)
    return result
