"""Stores polled samples and their intervals in one transaction. A sample that is offered twice is stored once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pumpmon.measure.ledger import Ledger, Postings
from pumpmon.measure.sample import Sample
from pumpmon.store import samples as stored
from pumpmon.store.database import Database, Rejected, Transaction
from pumpmon.store.intervals import add_sums, open_ledger, post, rebuild
from pumpmon.store.overlap import make_room
from pumpmon.store.pumps import StoredPump, register, revisions, stored_pumps
from pumpmon.store.shared_meters.interval_shares import settle


class Appender:
    """Stores samples as they are polled.

    Nearly every sample follows its pump's last one, and a ledger in memory then says what it adds to the intervals. For
    any other sample, the intervals are rebuilt from what is stored.
    """

    def __init__(self, database: Database, pumps: Mapping[str, StoredPump]) -> None:
        self._database = database
        self._pumps = pumps
        self._ledgers: dict[str, Ledger] = {}
        self._revisions: dict[int, int] = {}  # by pump id, as the ledgers know them
        self._rebuilt: dict[str, list[int]] = defaultdict(list)  # by pump, the ends of each range that was rebuilt

    def add(self, samples: Sequence[Sample]) -> Sequence[Sample]:
        """Store samples, each pump's in the order they were made. Returns those that were new."""
        by_pump: dict[str, list[Sample]] = defaultdict(list)
        for sample in samples:
            by_pump[sample.pump].append(sample)
        if unknown := by_pump.keys() - self._pumps.keys():
            with self._database.writing() as tx:
                self._pumps = register(tx, dict.fromkeys(unknown))
        try:
            with self._database.writing() as tx:
                return self._add(tx, by_pump)
        except (ArithmeticError, ValueError) as error:
            self._ledgers.clear()
            raise Rejected(f"its figures cannot be added up ({type(error).__name__})") from None
        except BaseException:
            self._ledgers.clear()
            raise

    def _add(self, tx: Transaction, by_pump: Mapping[str, list[Sample]]) -> list[Sample]:
        stored_revisions = revisions(tx, [self._pumps[name].id for name in by_pump])
        following: list[Sample] = []
        others: list[Sample] = []
        postings: dict[int, Postings] = {}
        for name, samples in by_pump.items():
            pump = self._pumps[name]
            ledger = self._ledgers.pop(name, None)
            if self._revisions.get(pump.id) != stored_revisions.get(pump.id):
                ledger = None  # an import or a recompute has changed the past that it knew
                self._revisions[pump.id] = stored_revisions[pump.id]
            ledger = ledger or open_ledger(tx, pump, samples[0])
            if ledger and ledger.is_followed_by(samples) and (added := post(tx, pump, ledger, samples)):
                self._ledgers[name] = ledger
                postings[pump.id] = added
                following += samples
            else:
                others += self._add_among_others(tx, stored_pumps(tx, name)[name], samples)
        stored.insert(tx, self._pumps, following)
        add_sums(tx, postings)
        self._settle(tx, by_pump)
        return following + others

    def _settle(self, tx: Transaction, by_pump: Mapping[str, list[Sample]]) -> None:
        """For each station that shares instruments, share out again the time that has changed."""
        changed: dict[str, list[int]] = defaultdict(list)
        for name, samples in by_pump.items():
            rebuilt = self._rebuilt.pop(name, [])
            if (header := self._pumps[name].header_name) and header in self._pumps:
                changed[header] += [*rebuilt, *(time for each in samples for time in (each.reach_ms, each.time_ms + 1))]
        for header, times in changed.items():
            settle(tx, self._pumps[header], min(times), max(times))

    def _add_among_others(self, tx: Transaction, pump: StoredPump, samples: list[Sample]) -> list[Sample]:
        """Store samples that do not simply follow their pump's last, and rebuild their intervals.

        Returns those that were new.
        """
        added: list[Sample] = []
        ledger = None
        # The samples are split at each change of the clock, since those after it may overlap those before it.
        starts = [at for at, sample in enumerate(samples) if at == 0 or sample.step_ms is None]
        for start, end in zip(starts, [*starts[1:], len(samples)], strict=True):
            room = make_room(tx, pump, samples[start:end])
            stored.insert(tx, {pump.name: pump}, room.samples)
            ledger = rebuild(tx, pump, room.low, room.high)
            self._rebuilt[pump.name] += [room.low, room.high]
            added += room.samples
        if (
            ledger
            and added
            and added[-1].time_ms == samples[-1].time_ms
            and stored.is_last_of_its_lane(tx, pump, added[-1])
        ):
            self._ledgers[pump.name] = ledger.only_for(added[-1])
        return added
