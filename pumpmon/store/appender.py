"""Stores new samples and their intervals in one transaction, once however often they are offered."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pumpmon.measure.intervals import Ledger
from pumpmon.measure.sample import Sample
from pumpmon.store import samples as stored
from pumpmon.store.database import Database, Duplicate, Transaction, insert_rows
from pumpmon.store.intervals import add_sums, predecessor
from pumpmon.store.pumps import StoredPump, register
from pumpmon.store.schema import FLAGS, SAMPLE_COLUMNS
from pumpmon.times import CLOCK_LANES


def insert_samples(tx: Transaction, pumps: Mapping[str, StoredPump], samples: Sequence[Sample]) -> None:
    """Insert samples, leaving their intervals to the caller."""
    if not samples:
        return
    names, *fields, inputs = zip(*samples, strict=True)
    columns: dict[str, Sequence[Any]] = {"pump_id": [pumps[name].id for name in names]}
    columns |= dict(zip(SAMPLE_COLUMNS, (*fields, *zip(*inputs, strict=True)), strict=True))
    # Most columns are empty for any one pump, and binding a null costs as much as binding a value.
    used = {
        name: values for name, values in columns.items() if values[0] is not None or values.count(None) < len(values)
    }
    # The drivers are much slower with a bool than with its number.
    used |= {name: [flag if flag is None else +flag for flag in used[name]] for name in FLAGS & used.keys()}
    insert_rows(tx, "samples", list(used), list(zip(*used.values(), strict=True)))


class Appender:
    def __init__(self, database: Database, pumps: Mapping[str, StoredPump]) -> None:
        self._database = database
        self._pumps = pumps
        self._tails: dict[str, Sample] = {}

    def add(self, samples: Sequence[Sample]) -> Sequence[Sample]:
        """Store samples, each pump's in the order they were made. Returns those that were new."""
        if unknown := {sample.pump for sample in samples} - self._pumps.keys():
            with self._database.writing() as tx:
                self._pumps = register(tx, dict.fromkeys(unknown))
        try:
            with self._database.writing() as tx:
                self._add(tx, samples)
        except Duplicate:
            with self._database.writing() as tx:
                samples = self._unstored(tx, samples)
                self._add(tx, samples)
        return samples

    def _add(self, tx: Transaction, samples: Sequence[Sample]) -> None:
        ledgers: dict[int, Ledger] = defaultdict(Ledger)
        pumps, tails, rows = self._pumps, self._tails, []
        for sample in samples:
            pump, tail = pumps[sample.pump], tails.get(sample.pump)
            if sample.gap_ms:
                sample = self._without_overlap(tx, pump, sample)
            ledgers[pump.id].add(predecessor(tx, pump, sample, tail), sample)
            tails[sample.pump] = sample
            rows.append(sample)
        insert_samples(tx, pumps, rows)
        add_sums(tx, ledgers)

    @staticmethod
    def _without_overlap(tx: Transaction, pump: StoredPump, sample: Sample) -> Sample:
        """An import may have filled the gap that this sample's counters would carry across."""
        other = stored.last_before(tx, pump, sample.time_ms)
        step_start = sample.time_ms - (sample.step_ms or 0)
        if other is None or other.time_ms <= step_start:
            return sample
        # Samples from before the clock stepped back run across the gap's start in another lane, and fill nothing.
        (first,) = stored.page(tx, pump, step_start + 1, sample.time_ms, 1)
        repeated = first.reach_ms < step_start and (first.time_ms - sample.time_ms) % CLOCK_LANES
        return sample if repeated else sample.cut_at(other.time_ms)

    def _unstored(self, tx: Transaction, samples: Sequence[Sample]) -> list[Sample]:
        wanted: dict[str, list[int]] = defaultdict(list)
        for sample in samples:
            wanted[sample.pump].append(sample.time_ms)
        seen = {name: stored.times(tx, self._pumps[name], min(at), max(at) + 1) for name, at in wanted.items()}
        fresh = []
        for sample in samples:
            if sample.time_ms not in seen[sample.pump]:
                seen[sample.pump].add(sample.time_ms)
                fresh.append(sample)
        return fresh
