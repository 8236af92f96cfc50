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

_MOST_LANES = 10  # No more lanes than this are taken to lie over the same time.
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


class _Remeasurer:
    """Keeps a sampler for each lane of samples, since setting the clock back lays two lanes over the same time."""

    def __init__(self, config: Config, database: Database, name: str) -> None:
        self._config, self._name = config, name
        self._members_at = MembersAt(config, database, name) if config.pumps[name].members else None
        self._samplers: dict[int, Sampler] = {}
        self.sampler: Sampler | None = None  # the one that measured the last sample

    def _lane_of(self, old: Sample) -> int:
        """Give a sample's lane. Release 1.0 stored none, but its steps say which sample each one follows."""
        if old.lane is not None:
            return old.lane
        ends = {lane: sampler.timeline.time_ms or 0 for lane, sampler in self._samplers.items()}
        latest = max(ends, default=0)
        if old.step_ms:
            return next((lane for lane, end_ms in ends.items() if end_ms == old.time_ms - old.step_ms), latest)
        # Release 1.0 moved its polls on by 1 ms each time that the clock was set back, which shows in the last digit.
        if latest in ends and (old.time_ms - ends[latest]) % 10 == 1:
            return latest + 1
        return latest

    def _with_its_members(self, old: Sample) -> Sample:
        """Give a header's sample with its pumps as they are now stored.

        A pump that has since left the station, or has no sample at that time, stays as it was.
        """
        if self._members_at is None:
            return old
        new = self._members_at(old.time_ms)
        if old.members is None or not old.members.each:
            return old._replace(members=new)
        known = {each.name: each for each in new.each if self._members_at.has(each.name, old.time_ms)}
        by_name = {each.name: each for each in old.members.each} | known
        return old._replace(members=new._replace(each=tuple(by_name.values())))

    def _open_lane(self, lane: int, old: Sample, following: Sample | None) -> None:
        """Make a sampler for a new lane, which starts with what the last sampler has learned."""
        # A first sample has no step to tell the spacing by. If the next has none either, 1 ms stands for unknown.
        stepped = old if old.step_ms else following or old
        spacing_ms = (stepped.step_ms or 1) - stepped.gap_ms
        sampler = Sampler(self._name, self._config.pumps[self._name], self._config.points, spacing_ms or 1)
        if self.sampler:
            sampler.learn_from(self.sampler)
        sampler.timeline.lane = lane
        self._samplers[lane] = sampler
        if len(self._samplers) > _MOST_LANES:
            del self._samplers[min(self._samplers.keys() - {lane})]

    def measure(self, old: Sample, following: Sample | None) -> Sample:
        """Measure a stored sample again, with its lane's sampler."""
        lane = self._lane_of(old)
        is_first = lane not in self._samplers
        if is_first:
            self._open_lane(lane, old, following)
        self.sampler = self._samplers[lane]
        if old.step_ms and self.sampler.timeline.usual_ms == 1:
            self.sampler.timeline.expect(old.held_ms or 1)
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
    """Measure one pump's samples from `low` up to `high` again, and then judge its alerts again."""
    with database.reading() as tx:
        pump = stored_pumps(tx, pump.name)[pump.name]
        is_from_the_purge = pump.purged_ms > 0 and low <= (stored.nth_time(tx, pump, pump.purged_ms, 0) or 0)
        low = min(max(low, pump.purged_ms), high)
        result = Recomputed(pump.name, before=period_totals(tx, pump, [(low, high)])[0].sums)
    revisions = Revisions(None if dry_run else database, pump)
    remeasurer = _Remeasurer(config, database, pump.name)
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
