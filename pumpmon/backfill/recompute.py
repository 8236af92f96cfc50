"""Recompute: measures stored samples again from their inputs, with today's constants and checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pumpmon.alerts.judging import rejudge, reset
from pumpmon.backfill.findings import Findings
from pumpmon.backfill.replay import Replay
from pumpmon.backfill.shared_meters import adopt_earlier_samples, rehearsal, split_again, totals
from pumpmon.config.settings import Config
from pumpmon.measure.checks import Verdict
from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import INCOMPLETE, RUNNING, Sample
from pumpmon.measure.sums import Sums, total
from pumpmon.store import baselines
from pumpmon.store import samples as stored
from pumpmon.store.database import Database
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump, pumps_named, register, stored_pumps
from pumpmon.store.revisions import BATCH, Revisions

_SPANS_OF_A_DRY_RUN = 100_000  # These are kept in memory, for a counter to claim.
_MOVED_SHARE = 0.005  # A baseline would notice this relative change in efficiency.


@dataclass
class Recomputed:
    """What a recompute did for one pump."""

    pump: str
    before: Sums
    after: Sums = field(default_factory=Sums)
    samples: int = 0
    changed: int = 0
    made_incomplete: int = 0
    findings: Findings = field(default_factory=Findings)
    relearned_from_ms: int | None = None
    _moved: int = 0  # running samples whose efficiency changed, less those whose did not

    def count(self, old: Sample, new: Sample, verdicts: Sequence[Verdict]) -> None:
        self.samples += 1
        if _figures(new) != _figures(old):
            self.changed += 1
        if new.status == INCOMPLETE and old.status != INCOMPLETE and not new.set_aside:
            self.made_incomplete += 1
        self.findings.add(new, verdicts)
        if old.status == new.status == RUNNING and old.efficiency_pct and new.efficiency_pct:
            self._moved += 1 if abs(new.efficiency_pct / old.efficiency_pct - 1) > _MOVED_SHARE else -1

    @property
    def has_moved_efficiency(self) -> bool:
        """Whether the efficiency changed in most of the running samples."""
        return self._moved > 0


def recompute(
    config: Config,
    database: Database,
    pump: StoredPump,
    low: int,
    high: int,
    dry_run: bool,
    progress: Callable[[int], None],
) -> Recomputed:
    """Measure one pump's samples from `low` up to `high` again, and then judge its alerts again."""
    with database.reading() as tx:
        pump = stored_pumps(tx, pump.name)[pump.name]
        is_from_the_purge = pump.purged_ms > 0 and low <= (stored.nth_time(tx, pump, pump.purged_ms, 0) or 0)
        low = min(max(low, pump.purged_ms), high)
        result = Recomputed(pump.name, before=period_totals(tx, pump, [(low, high)])[0].sums)
    revisions = Revisions(None if dry_run else database, pump)
    replay = Replay(config, database, pump)
    preview = Ledger(low=low, high=high)
    for old, made in replay.run(low):
        new = _within(old, made, low, high)
        if new.lane is None and replay.sampler.metering:
            replay.sampler.metering.settle()
        if dry_run:
            preview.add(new)
        if old.time_ms < low:
            continue
        revisions.change(old, new)
        if old.time_ms >= high:
            break
        result.count(old, new, replay.sampler.verdicts)
        if not result.samples % BATCH:
            result.after.add(total(preview.take().sums.values()))
            preview.forget(_SPANS_OF_A_DRY_RUN, unclaimed_only=False)
            revisions.apply()
            progress(old.time_ms)
    revisions.apply(is_last=True)
    if dry_run:
        result.after.add(total(preview.take().sums.values()))
        return result
    with database.writing() as tx:
        register(tx, {pump.name: config.pump_tables[pump.name]})
        result.after = period_totals(tx, pump, [(low, high)])[0].sums
        learned_from_purged = baselines.load(tx, pump).learn_from_ms < pump.purged_ms
    if pump.header_name:  # Its station is judged when it has been split again.
        return result
    if result.has_moved_efficiency and is_from_the_purge and learned_from_purged:
        # Purged time keeps the old constant, so a baseline that is learned from it would see a drop.
        result.relearned_from_ms = pump.purged_ms
        reset(database, config, pump, pump.purged_ms, None)
    elif revisions.earliest_ms is not None:
        rejudge(database, config, pump, revisions.earliest_ms)
    return result


def recompute_station(
    config: Config,
    database: Database,
    names: Sequence[str],
    low: int,
    high: int,
    dry_run: bool,
    progress: Callable[[int], None],
) -> list[Recomputed]:
    """Recompute a station that shares instruments.

    `names` are its pumps and then its header, whose figures are the whole station's.
    """
    with database.reading() as tx:
        known = pumps_named(tx, names)
        before = totals(database, [known[name] for name in names], low, high) if len(known) == len(names) else None
    if dry_run:
        with rehearsal(config, database, names, low, high) as scratch:
            results = recompute_station(config, scratch, names, low, high, False, progress)
    else:
        with database.writing() as tx:
            known = register(tx, {name: config.pump_tables[name] for name in names})
        pumps = [known[name] for name in names]
        from_ms = adopt_earlier_samples(config, database, pumps, low)
        results = [recompute(config, database, pump, max(low, from_ms), high, False, progress) for pump in pumps]
        split_again(config, database, pumps, low, high)
        for result, sums in zip(results, totals(database, pumps, low, high), strict=True):
            result.after = sums
    for result, sums in zip(results, before or (), strict=False):
        result.before = sums
    with database.reading() as tx:
        for pump in stored_pumps(tx).values():
            if pump.header_name == names[-1] and pump.name not in names:  # It has been taken out of the station.
                retired = period_totals(tx, pump, [(low, high)])[0].sums
                header = results[-1]
                header.before = total([header.before, retired])
                header.after = total([header.after, retired])
    return results


def _within(old: Sample, new: Sample, low: int, high: int) -> Sample:
    """Give the new sample as far as it concerns the time from `low` to `high`, and the old one for the rest.

    A sample's account belongs to the time before it, and its figures to the time after.
    """
    account = old
    if low < old.time_ms and old.reach_ms < high:
        account = new
        # The ledger cannot replace what release 1.0 added up.
        if old.lane is None and new.reach_ms < (earliest_ms := min(low, old.reach_ms)):
            account = new.cut_at(earliest_ms)
    figures = new if low <= old.time_ms < high else old
    return figures.with_account_of(account)


def _figures(sample: Sample) -> tuple[object, ...]:
    return sample.status, sample.flow_gpm, sample.head_ft, sample.input_kw, sample.counted_kwh, sample.counted_gal
