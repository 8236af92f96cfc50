"""Recompute: measures stored samples again from their inputs, with today's constants and checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

from pumpmon.alerts.judging import rejudge, reset
from pumpmon.backfill.findings import Findings
from pumpmon.backfill.merge import stored_from
from pumpmon.backfill.shared_meters import MembersAt, adopt_earlier_samples, rehearsal, split_again, totals
from pumpmon.config.settings import Config
from pumpmon.measure.checks import Verdict
from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import INCOMPLETE, RUNNING, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.sums import Sums, total
from pumpmon.store import baselines
from pumpmon.store import samples as stored
from pumpmon.store.database import Database
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump, pumps_named, register, stored_pumps
from pumpmon.store.revisions import BATCH, Revisions

_LANES = 10  # that can lie over one another
_SPANS_OF_A_DRY_RUN = 100_000  # kept in memory, for a counter to claim
_MOVED = 0.005  # a change in efficiency that a baseline would notice


@dataclass
class Recomputed:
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
        self.changed += _figures(new) != _figures(old)
        self.made_incomplete += new.status == INCOMPLETE != old.status and not new.set_aside
        self.findings.add(new, verdicts)
        if old.status == new.status == RUNNING and old.efficiency_pct and new.efficiency_pct:
            self._moved += 1 if abs(new.efficiency_pct / old.efficiency_pct - 1) > _MOVED else -1

    @property
    def has_moved_efficiency(self) -> bool:
        return self._moved > 0


class _Remeasurer:
    """A sampler for each lane of samples, since a step back of the clock lays two lanes over the same time."""

    def __init__(self, config: Config, database: Database, name: str) -> None:
        self._config, self._name = config, name
        self._members_at = MembersAt(config, database, name) if config.pumps[name].members else None
        self._samplers: dict[int, Sampler] = {}
        self.sampler: Sampler | None = None  # that measured the last sample

    def _lane_of(self, old: Sample) -> int:
        """Release 1.0 stored no lanes, but its steps say which sample each one follows."""
        if old.lane is not None:
            return old.lane
        ends = {lane: sampler.timeline.time_ms or 0 for lane, sampler in self._samplers.items()}
        if old.step_ms:
            return next(
                (lane for lane, end_ms in ends.items() if end_ms == old.time_ms - old.step_ms), max(ends, default=0)
            )
        # Its polls changed their last digit each time that the clock was set back.
        last_ms = ends.get(lane := max(ends, default=0))
        return lane + (last_ms is not None and (old.time_ms - last_ms) % 10 == 1)

    def _with_its_members(self, old: Sample) -> Sample:
        """A header takes its pumps as they are now. One that has since left, or has no sample, stays as it was."""
        if self._members_at is None:
            return old
        new = self._members_at(old.time_ms)
        if old.members is None or not old.members.each:
            return old._replace(members=new)
        known = {each.name: each for each in new.each if self._members_at.has(each.name, old.time_ms)}
        by_name = {each.name: each for each in old.members.each} | known
        return old._replace(members=new._replace(each=tuple(by_name.values())))

    def measure(self, old: Sample, following: Sample | None) -> Sample:
        lane = self._lane_of(old)
        if is_first := lane not in self._samplers:
            config, before = self._config, self.sampler
            stepped = old if old.step_ms else following or old  # a first sample has no step to tell the spacing by
            spacing_ms = (stepped.step_ms or 1) - stepped.gap_ms
            self._samplers[lane] = Sampler(self._name, config.pumps[self._name], config.points, spacing_ms or 1)
            if before:
                self._samplers[lane].learn_from(before)
            self._samplers[lane].timeline.lane = lane
            if len(self._samplers) > _LANES:
                del self._samplers[min(self._samplers.keys() - {lane})]
        self.sampler = self._samplers[lane]
        if old.step_ms and self.sampler.timeline.usual_ms == 1:
            self.sampler.timeline.expect(old.step_ms - old.gap_ms or 1)
        new = self.sampler.from_stored(self._with_its_members(old))
        # How much time really passed over a change of the clock was known only then.
        if is_first or old.step_ms is None:
            new = new.with_account_of(old._replace(started=new.started or old.started))
        return new._replace(lane=None if is_first and old.step_ms and old.lane is None else lane)


def recompute(
    config: Config,
    database: Database,
    pump: StoredPump,
    low: int,
    high: int,
    dry_run: bool,
    progress: Callable[[int], None],
) -> Recomputed:
    with database.reading() as tx:
        pump = stored_pumps(tx, pump.name)[pump.name]
        is_from_the_purge = pump.purged_ms > 0 and low <= (stored.nth_time(tx, pump, pump.purged_ms, 0) or 0)
        low = min(max(low, pump.purged_ms), high)
        result = Recomputed(pump.name, before=period_totals(tx, pump, [(low, high)])[0].sums)
    revisions, remeasurer = Revisions(None if dry_run else database, pump), _Remeasurer(config, database, pump.name)
    preview = Ledger(low=low, high=high)
    for old, following in pairwise(chain(stored_from(database, pump, low), [None])):
        assert old is not None
        new = _within(old, remeasurer.measure(old, following), low, high)
        assert remeasurer.sampler is not None
        if new.lane is None and remeasurer.sampler.metering:
            remeasurer.sampler.metering.settle()
        if dry_run:
            preview.add(new)
        if old.time_ms < low:
            continue
        revisions.change(old, new)
        if old.time_ms >= high:
            break
        result.count(old, new, remeasurer.sampler.verdicts)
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
    if pump.header_name:  # its station is judged when it has been split again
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
    """`names` are its pumps and then its header, whose figures are the whole station's."""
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
            if pump.header_name == names[-1] and pump.name not in names:  # it has been taken out of the station
                retired = period_totals(tx, pump, [(low, high)])[0].sums
                results[-1].before, results[-1].after = (
                    total([each, retired]) for each in (results[-1].before, results[-1].after)
                )
    return results


def _within(old: Sample, new: Sample, low: int, high: int) -> Sample:
    """A sample's account belongs to the time before it, and its figures to the time after."""
    if low < old.time_ms and old.reach_ms < high:
        # The ledger cannot replace what release 1.0 added up.
        account = (
            new.cut_at(min(low, old.reach_ms)) if old.lane is None and new.reach_ms < min(low, old.reach_ms) else new
        )
    else:
        account = old
    return (new if low <= old.time_ms < high else old).with_account_of(account)


def _figures(sample: Sample) -> tuple[object, ...]:
    return sample.status, sample.flow_gpm, sample.head_ft, sample.input_kw, sample.counted_kwh, sample.counted_gal
