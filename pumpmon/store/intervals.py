"""Keeps the 15-minute intervals in step with the samples."""

from collections.abc import Iterable, Mapping

from pydantic_core import to_json

from pumpmon.measure.intervals import Ledger, Sums
from pumpmon.measure.sample import Sample
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction, is_postgres, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.times import interval_end, interval_start

_COLUMNS = ("pump_id", "start_ms", "last_sample_ms", *Sums._fields)
_INSERT = f"INSERT INTO intervals ({', '.join(_COLUMNS)}) "
_OR_ADD = (
    " ON CONFLICT (pump_id, start_ms) DO UPDATE SET"
    " last_sample_ms = {latest}(intervals.last_sample_ms, excluded.last_sample_ms), "
    + ", ".join(f"{name} = intervals.{name} + excluded.{name}" for name in Sums._fields)
)
_SQLITE = f"{_INSERT} VALUES ({', '.join('?' * len(_COLUMNS))}) {_OR_ADD.format(latest='max')}"
# One JSON value costs the client far less than a statement for each row.
_FROM_JSON = ", ".join(f"(r->>{at})::{'bigint' if at < 3 else 'float8'}" for at in range(len(_COLUMNS)))
_POSTGRES = f"{_INSERT} SELECT {_FROM_JSON} FROM jsonb_array_elements(?::jsonb) r {_OR_ADD.format(latest='greatest')}"


def add_sums(tx: Transaction, ledgers: Mapping[int, Ledger]) -> None:
    """Add each pump's new sums, by pump id, to its intervals."""
    rows = [
        (pump_id, start, ledger.last_ms[start], *sums)
        for pump_id, ledger in ledgers.items()
        for start, sums in ledger.sums.items()
    ]
    if rows and is_postgres(tx):
        run_sql(tx, _POSTGRES, (to_json(rows).decode(),))
    elif rows:
        tx.exec_driver_sql(_SQLITE, rows)


def predecessor(tx: Transaction, pump: StoredPump, sample: Sample, likely: Sample | None) -> Sample | None:
    """The sample at the start of this one's step. After a change of the clock it need not be its neighbour."""
    if not sample.step_ms:
        return None
    time_ms = sample.time_ms - sample.step_ms
    return likely if likely is not None and likely.time_ms == time_ms else stored.at(tx, pump, time_ms)


def last_contributor(tx: Transaction, pump: StoredPump, low: int, high: int) -> int:
    """The time of the latest sample that adds to a range; a counter's can come long after it."""
    sql = "SELECT max(last_sample_ms) FROM intervals WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?"
    return max(run_sql(tx, sql, (pump.id, interval_start(low), high))[0][0] or 0, high)


def sum_samples(tx: Transaction, pump: StoredPump, low: int, high: int) -> Ledger:
    """The sums for exactly `low` to `high`, straight from the samples."""
    ledger, previous = Ledger(low, high), None
    for sample in _contributors(tx, pump, low, high):
        ledger.add(predecessor(tx, pump, sample, previous), sample)
        previous = sample
    return ledger


def _contributors(tx: Transaction, pump: StoredPump, low: int, high: int) -> Iterable[Sample]:
    yield from stored.between(tx, pump, low, high)
    following = stored.page(tx, pump, high, 2**62, 1)
    yield from following
    if following:
        later = stored.between(tx, pump, following[0].time_ms + 1, last_contributor(tx, pump, low, high) + 1)
        yield from (sample for sample in later if sample.reach_ms < high)


def rebuild(tx: Transaction, pump: StoredPump, low: int, high: int) -> None:
    """Make the intervals that overlap a range anew. Those whose samples were purged are kept."""
    low, high = max(interval_start(low), pump.purged_ms), interval_end(high)
    if low < high:
        if is_postgres(tx):
            # Sums that a collector added between the reading and the writing would be wiped out.
            tx.exec_driver_sql("LOCK TABLE intervals IN SHARE ROW EXCLUSIVE MODE")
        ledger = sum_samples(tx, pump, low, high)
        run_sql(tx, "DELETE FROM intervals WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?", (pump.id, low, high))
        add_sums(tx, {pump.id: ledger})
