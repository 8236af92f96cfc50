"""Changes to one pump's stored past, applied in short transactions that keep its intervals right."""

from dataclasses import replace

from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import Sample
from pumpmon.store import checkpoints
from pumpmon.store import samples as stored
from pumpmon.store.database import Database, Transaction, run_sql
from pumpmon.store.intervals import add_sums, last_contributor, open_ledger, post, rebuild
from pumpmon.store.pumps import StoredPump, revise
from pumpmon.store.shared_meters.interval_shares import header_of, settle
from pumpmon.times import END_OF_TIME, HOUR_MS

BATCH = 5000  # samples in one transaction, which the pump's collector must wait for
_LONG_CLAIM_MS = 2 * HOUR_MS  # A batch's rebuild is put off if a claim on it comes from further ahead than this.


class Revisions:
    """Gathers additions and removals, in order of time. With no database it is a dry run, and drops them."""

    def __init__(self, database: Database | None, pump: StoredPump) -> None:
        self._database = database
        self._pump = pump
        self._added: list[Sample] = []
        self._removed: list[Sample] = []
        self._checkpointed: list[Sample] = []  # samples that stand as they are, but have a new checkpoint
        self._outdated_ms: int | None = None  # The checkpoints from this time on are yet to be removed.
        self._ledger: Ledger | None = None
        self._put_off: tuple[int, int] | None = None  # a range whose intervals are yet to be rebuilt
        self.earliest_ms: int | None = None  # the earliest time whose sums have changed

    def add(self, sample: Sample) -> None:
        self._added.append(sample)

    def remove(self, sample: Sample) -> None:
        self._removed.append(sample)

    def change(self, old: Sample, new: Sample) -> None:
        if new.checkpoint:
            self._checkpointed.append(new)
            new = new._replace(checkpoint=None)
        if new != old:
            self.remove(old)
            self.add(new)

    def outdate_checkpoints(self, from_ms: int) -> None:
        """Remove the stored checkpoints from a time on, as they were made without the readings that are now added."""
        self._outdated_ms = from_ms

    @property
    def is_full(self) -> bool:
        return len(self._added) >= BATCH or len(self._removed) >= BATCH

    def apply(self, is_last: bool = False) -> None:
        """Store what has been gathered. The last call must set `is_last`, so that no rebuild is left put off."""
        added, removed = self._added, self._removed
        checkpointed, outdated_ms = self._checkpointed, self._outdated_ms
        self._added, self._removed, self._checkpointed, self._outdated_ms = [], [], [], None
        if changed := [*added, *removed]:
            low = min(sample.reach_ms for sample in changed)
            self.earliest_ms = low if self.earliest_ms is None else min(self.earliest_ms, low)
        if self._database is None or not (changed or checkpointed or self._put_off):
            return
        with self._database.writing() as tx:
            revise(tx, self._pump)
            # A purge may have run since the last transaction. It cannot advance during this one, which has locked the
            # pump's row. Purged time keeps its intervals as they are, and gets no sample back.
            ((purged_ms,),) = run_sql(tx, "SELECT purged_ms FROM pumps WHERE id = ?", (self._pump.id,))
            pump = self._pump = replace(self._pump, purged_ms=purged_ms)
            if outdated_ms is not None:
                checkpoints.remove(tx, pump, outdated_ms, END_OF_TIME)
            checkpoints.save(tx, {pump.name: pump}, checkpointed)
            added = [sample for sample in added if sample.time_ms >= purged_ms]
            removed = [sample for sample in removed if sample.time_ms >= purged_ms]
            if not (added or removed or self._put_off):
                return
            is_posted = bool(added) and not removed and self._post(tx, added)
            stored.remove(tx, pump, removed)
            stored.insert(tx, {pump.name: pump}, added)
            if not is_posted:
                self._rebuild(tx, [*added, *removed], is_last)

    def _post(self, tx: Transaction, samples: list[Sample]) -> bool:
        """Add samples to the intervals with no rebuild, if they come after all that is stored. Returns whether so."""
        opened = open_ledger(tx, self._pump, samples[0])
        ledger = self._ledger
        self._ledger = None  # it is kept only if these samples are posted
        if opened is None or self._put_off:
            return False
        ledger = ledger or opened
        if not ledger.is_followed_by(samples) or not (postings := post(tx, self._pump, ledger, samples)):
            return False
        add_sums(tx, {self._pump.id: postings})
        if header := header_of(tx, self._pump):
            settle(tx, header, min(sample.reach_ms for sample in samples), samples[-1].time_ms + 1)
        self._ledger = ledger
        return True

    def _rebuild(self, tx: Transaction, changed: list[Sample], is_last: bool) -> None:
        edges = [
            *(self._put_off or ()),
            *(time for sample in changed for time in (sample.reach_ms, sample.time_ms + 1)),
        ]
        low, high = min(edges), max(edges)
        # The last sample's rates reach on to the next one.
        following = stored.page(tx, self._pump, high, END_OF_TIME, 1)
        last_ms = last_contributor(tx, self._pump, low, high)
        self._ledger = self._put_off = None
        if last_ms > high + _LONG_CLAIM_MS and not is_last:
            # A counter's claim spans all of this. To share it out anew for each batch would take quadratic time.
            self._put_off = low, high
            return
        reached = [each.time_ms - each.gap_ms for each in following if each.step_ms]
        claimed_from_ms = stored.earliest_claim(tx, self._pump, high, last_ms + 1, high)
        if claimed_from_ms is not None:
            low = min(low, claimed_from_ms)
            reached.append(last_ms)
        high = max([high, *reached])
        ledger = rebuild(tx, self._pump, low, high)
        if header := header_of(tx, self._pump):
            settle(tx, header, low, high)
        if ledger and changed and not following:
            self._ledger = ledger.only_for(max(changed, key=lambda sample: sample.time_ms))
