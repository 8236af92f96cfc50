"""Makes room for polled samples that arrive where something is stored already.

The result is what it would have been had they come first: a poll that read something stands, and an
imported row stands where there is no such poll.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pumpmon.measure.sample import Sample
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.intervals import last_contributor
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME


class Room(NamedTuple):
    samples: list[Sample]  # those to store
    low: int  # the time whose sums change
    high: int


def make_room(tx: Transaction, pump: StoredPump, samples: Sequence[Sample]) -> Room:
    low, high = min(sample.reach_ms for sample in samples), max(sample.time_ms for sample in samples) + 1
    rows = stored.imported_around(tx, pump, min(sample.time_ms - (sample.step_ms or 0) for sample in samples), high)
    times = stored.times(tx, pump, min(sample.time_ms for sample in samples), high) - {row.time_ms for row in rows}
    kept, displaced = [], []
    for sample in samples:
        # The spool offers again what it could not mark as delivered.
        if sample.time_ms in times or (sample.is_empty and any(_holds(row, sample.time_ms) for row in rows)):
            continue
        times.add(sample.time_ms)
        if not sample.is_empty:
            held_from_ms = sample.time_ms - (0 if sample.gap_ms else sample.step_ms or 0)
            displaced += [row for row in rows if held_from_ms <= row.time_ms <= sample.time_ms]
        if sample.step_ms is None and (false_gap := _gap_that_is_yet_to_pass(tx, pump, sample)):
            until_ms = last_contributor(tx, pump, sample.time_ms, false_gap.time_ms) + 1
            across = [
                each
                for each in stored.between(tx, pump, false_gap.time_ms, until_ms)
                if each.reach_ms < false_gap.time_ms
            ]
            stored.remove(tx, pump, across)
            stored.insert(tx, {pump.name: pump}, [each.cut_at(false_gap.time_ms) for each in across])
            low, high = min(low, *(each.reach_ms for each in across)), max(high, until_ms)
        kept.append(_clear_of_release_1(tx, pump, sample) if sample.gap_ms else sample)
    stored.remove(tx, pump, displaced)
    if kept and rows and kept[-1].lane is not None:
        sql = (
            "UPDATE samples SET lane = ? WHERE pump_id = ? AND time_ms >= ? AND time_ms <= ? AND imported AND lane <> ?"
        )
        run_sql(tx, sql, (kept[-1].lane, pump.id, rows[0].time_ms, rows[-1].time_ms, kept[-1].lane))
    return Room(kept, min([low, *(row.reach_ms for row in displaced)]), high)


def _holds(row: Sample, time_ms: int) -> bool:
    """Whether a time is at an imported row, or in the step before it."""
    return row.time_ms - (0 if row.gap_ms else row.step_ms or 0) <= time_ms <= row.time_ms


def _gap_that_is_yet_to_pass(tx: Transaction, pump: StoredPump, sample: Sample) -> Sample | None:
    """A poll whose gap lies mostly ahead of the clock as it is now. It was made with a wrong clock."""
    for later in stored.page(tx, pump, sample.time_ms + 1, END_OF_TIME, 1):
        step_ms = later.step_ms or 0
        if later.imported or not 0 < later.gap_ms / 2 < later.time_ms - sample.time_ms < step_ms:
            continue
        # A gap that is shorter than the clock's step back cannot be where the clock went wrong.
        if stored.is_last_of_its_lane(tx, pump, later._replace(time_ms=sample.time_ms + step_ms)):
            return later
    return None


def _clear_of_release_1(tx: Transaction, pump: StoredPump, sample: Sample) -> Sample:
    """The ledger cannot replace what release 1.0 added up, so a carry stops short of what fills its gap."""
    other = stored.last_before(tx, pump, sample.time_ms)
    if other is None or other.time_ms <= sample.time_ms - (sample.step_ms or 0):
        return sample
    return sample.cut_at(other.time_ms) if None in (other.lane, sample.lane) else sample
