"""Makes room for polled samples that arrive where something is stored already.

The result is what it would have been had they come first: a poll that read something is kept, and an imported row is
kept only where there is no such poll.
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
    low: int  # the start of the range whose sums change
    high: int


def make_room(tx: Transaction, pump: StoredPump, samples: Sequence[Sample]) -> Room:
    """Remove or cut back what some polled samples displace. The caller stores them and rebuilds the intervals."""
    low, high = min(sample.reach_ms for sample in samples), max(sample.time_ms for sample in samples) + 1
    imported = stored.imported_around(tx, pump, min(sample.time_ms - (sample.step_ms or 0) for sample in samples), high)
    times = stored.times(tx, pump, min(sample.time_ms for sample in samples), high) - {row.time_ms for row in imported}
    kept, displaced = [], []
    for sample in samples:
        if sample.time_ms in times:  # the spool offers again what it could not record as delivered
            continue
        if sample.is_empty and any(_covers(row, sample.time_ms) for row in imported):
            continue
        times.add(sample.time_ms)
        if not sample.is_empty:
            from_ms = _covered_from_ms(sample)
            displaced += [row for row in imported if from_ms <= row.time_ms <= sample.time_ms]
        if sample.step_ms is None and (after_gap := _poll_after_a_false_gap(tx, pump, sample)):
            # The time in that gap is only now passing, so no stored sample may reach back into it.
            until_ms = last_contributor(tx, pump, sample.time_ms, after_gap.time_ms) + 1
            across = [
                each
                for each in stored.between(tx, pump, after_gap.time_ms, until_ms)
                if each.reach_ms < after_gap.time_ms
            ]
            stored.remove(tx, pump, across)
            stored.insert(tx, {pump.name: pump}, [each.cut_at(after_gap.time_ms) for each in across])
            low, high = min(low, *(each.reach_ms for each in across)), max(high, until_ms)
        kept.append(_clear_of_release_1(tx, pump, sample) if sample.gap_ms else sample)
    stored.remove(tx, pump, displaced)
    if kept and imported and kept[-1].lane is not None:
        # The imported rows join the polls' lane, since the ledger counts a second once in each lane.
        sql = (
            "UPDATE samples SET lane = ? WHERE pump_id = ? AND time_ms >= ? AND time_ms <= ? AND imported AND lane <> ?"
        )
        run_sql(tx, sql, (kept[-1].lane, pump.id, imported[0].time_ms, imported[-1].time_ms, kept[-1].lane))
    return Room(kept, min([low, *(row.reach_ms for row in displaced)]), high)


def _covered_from_ms(sample: Sample) -> int:
    """Returns the start of a sample's step, or the sample's own time if the step has a gap."""
    return sample.time_ms if sample.gap_ms else sample.time_ms - (sample.step_ms or 0)


def _covers(row: Sample, time_ms: int) -> bool:
    return _covered_from_ms(row) <= time_ms <= row.time_ms


def _poll_after_a_false_gap(tx: Transaction, pump: StoredPump, sample: Sample) -> Sample | None:
    """Returns the next stored poll, if most of the gap before it still lies ahead of `sample`.

    That poll was made while the clock was wrongly set forward.
    """
    for later in stored.page(tx, pump, sample.time_ms + 1, END_OF_TIME, 1):
        step_ms = later.step_ms or 0
        if later.imported or not 0 < later.gap_ms / 2 < later.time_ms - sample.time_ms < step_ms:
            continue
        # A gap that is shorter than the clock's step back cannot be where the clock went wrong.
        if stored.is_last_of_its_lane(tx, pump, later._replace(time_ms=sample.time_ms + step_ms)):
            return later
    return None


def _clear_of_release_1(tx: Transaction, pump: StoredPump, sample: Sample) -> Sample:
    """Returns a sample cut short of any other that lies in its gap, if release 1.0 made either of them.

    The ledger cannot replace what release 1.0 added up, so that time would be counted twice.
    """
    other = stored.last_before(tx, pump, sample.time_ms)
    if other is None or other.time_ms <= sample.time_ms - (sample.step_ms or 0):
        return sample
    return sample.cut_at(other.time_ms) if None in (other.lane, sample.lane) else sample
