"""Keeps the 15-minute intervals in step with the samples."""

from collections.abc import Mapping, Sequence
from functools import partial

from pumpmon.measure.ledger import Ledger, OutOfReach, Postings
from pumpmon.measure.sample import Sample
from pumpmon.measure.sums import SUM_FIELDS, Sums, total, values_of
from pumpmon.store import samples as stored
from pumpmon.store.adding import Adder
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.days import will_change
from pumpmon.store.ledger_feed import LedgerFeed
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import IN_RANGE, intervals
from pumpmon.store.shared_meters import combinations
from pumpmon.times import END_OF_TIME, interval_end, interval_start

_SAMPLES_AT_ONCE = 10_000  # A rebuild takes this many as one stretch, so that few claims have to be foreseen at once.
_SPANS_KEPT = 400  # A ledger keeps this many for a counter to claim, which is over an hour of polls at 10 s.

_INTERVALS = Adder(intervals, SUM_FIELDS, latest=["last_sample_ms"])


def add_sums(tx: Transaction, by_pump_id: Mapping[int, Postings]) -> None:
    rows = [
        (pump_id, start, postings.last_ms[start], *values_of(sums))
        for pump_id, postings in by_pump_id.items()
        for start, sums in postings.sums.items()
    ]
    will_change(tx, {pump_id: min(postings.sums) for pump_id, postings in by_pump_id.items() if postings.sums})
    _INTERVALS.add(tx, rows)
    combinations.add(tx, by_pump_id)


def open_ledger(tx: Transaction, pump: StoredPump, first: Sample) -> Ledger | None:
    """Returns a ledger that carries on from a pump's last sample.

    Returns None if anything is stored after the start of `first`'s step.
    """
    is_last = not stored.page(tx, pump, first.time_ms - (first.step_ms or 1) + 1, END_OF_TIME, 1)
    return Ledger(is_whole=False) if is_last else None


def post(tx: Transaction, pump: StoredPump, ledger: Ledger, samples: Sequence[Sample]) -> Postings | None:
    """Returns what the next samples add to the intervals, or None if the ledger cannot tell and must be dropped."""
    ledger.find = partial(stored.at, tx, pump)
    try:
        for sample in samples:
            ledger.add(sample)
    except OutOfReach:
        return None
    postings = ledger.take()
    ledger.forget(_SPANS_KEPT)
    return postings


def last_contributor(tx: Transaction, pump: StoredPump, low: int, high: int) -> int:
    """Returns the time of the latest sample that affects a range's sums, or the range's end if that is later.

    A counter's claim on the range can come long after it.
    """
    sql = f"SELECT max(last_sample_ms) FROM intervals WHERE {IN_RANGE}"
    return max(run_sql(tx, sql, (pump.id, interval_start(low), high))[0][0] or 0, high)


def postings_from_samples(tx: Transaction, pump: StoredPump, low: int, high: int) -> Postings:
    """Returns the sums for exactly `low` to `high`, worked out from the stored samples."""
    return LedgerFeed(tx, pump, low, high, last_contributor(tx, pump, low, high)).sums()


def sum_samples(tx: Transaction, pump: StoredPump, low: int, high: int) -> Sums:
    return total(postings_from_samples(tx, pump, low, high).sums.values())


def rebuild(tx: Transaction, pump: StoredPump, low: int, high: int) -> Ledger | None:
    """Make the intervals that overlap a range anew; those whose samples were purged are kept.

    Returns a ledger that can carry on from the samples in the range, if none in their lane follows them.
    """
    low, high = max(interval_start(low), pump.purged_ms), interval_end(high)
    ledger = None
    # Samples that are new, and not yet in the intervals, may reach back over any of the range.
    last_ms = last_contributor(tx, pump, low, high)
    while low < high:
        end = min(interval_end((stored.nth_time(tx, pump, low, _SAMPLES_AT_ONCE) or high) + 1), high)
        # Later samples that reach back into this stretch must be read anyway, so it is extended to take them in.
        if reaching_ms := stored.latest_reaching(tx, pump, end, last_ms + 1):
            end = min(interval_end(reaching_ms + 1), high)
        feed = LedgerFeed(tx, pump, low, end, stored.latest_reaching(tx, pump, end, last_ms + 1) or end)
        will_change(tx, {pump.id: low})
        run_sql(tx, f"DELETE FROM intervals WHERE {IN_RANGE}", (pump.id, low, end))
        if pump.is_a_header:
            combinations.remove(tx, pump, low, end)
        ledger = feed.stream(lambda postings: add_sums(tx, {pump.id: postings}))
        low = end
    if ledger:
        ledger.carry_on(_SPANS_KEPT)
    return ledger
