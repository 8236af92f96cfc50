"""Changes to one pump's stored past, applied in short transactions that keep its intervals right."""

from pumpmon.measure.intervals import Ledger
from pumpmon.measure.sample import Sample
from pumpmon.store import samples as stored
from pumpmon.store.appender import insert_samples
from pumpmon.store.database import Database, run_many
from pumpmon.store.intervals import add_sums, predecessor, rebuild
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME

BATCH = 5000


class Revisions:
    """Gathers additions and removals. With no database it is a dry run, and drops them."""

    def __init__(self, database: Database | None, pump: StoredPump) -> None:
        self._database, self._pump = database, pump
        self._added: list[Sample] = []
        self._removed: list[Sample] = []
        self.earliest_ms: int | None = None  # of the time whose sums have changed

    def add(self, sample: Sample) -> None:
        self._added.append(sample)

    def remove(self, sample: Sample) -> None:
        self._removed.append(sample)

    def change(self, old: Sample, new: Sample) -> None:
        if new != old:
            self.remove(old)
            self.add(new)

    @property
    def is_full(self) -> bool:
        return max(len(self._added), len(self._removed)) >= BATCH

    def apply(self) -> None:
        added, removed, pump = self._added, self._removed, self._pump
        self._added, self._removed = [], []
        if not added and not removed:
            return
        low = min(sample.reach_ms for sample in (*added, *removed))
        self.earliest_ms = low if self.earliest_ms is None else min(self.earliest_ms, low)
        if self._database is None:
            return
        with self._database.writing() as tx:
            keys = [(pump.id, sample.time_ms) for sample in removed]
            run_many(tx, "DELETE FROM samples WHERE pump_id = ? AND time_ms = ?", keys)
            insert_samples(tx, {pump.name: pump}, added)
            if removed:
                last = max(sample.time_ms for sample in (*added, *removed))
                # The last sample's rates reach on to the next one.
                following = stored.page(tx, pump, last + 1, END_OF_TIME, 1)
                rebuild(
                    tx, pump, low, max([last, *(each.time_ms - each.gap_ms for each in following if each.step_ms)]) + 1
                )
            else:
                ledger, previous = Ledger(), None
                for sample in added:
                    ledger.add(predecessor(tx, pump, sample, previous), sample)
                    previous = sample
                add_sums(tx, {pump.id: ledger})
