"""Reads and writes stored samples, leaving their intervals to the caller."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec import json

from pumpmon.measure.sample import RUNNING, Inputs, Members, Sample
from pumpmon.record import names_of, values_of
from pumpmon.store import checkpoints
from pumpmon.store.database import Database, Transaction, insert_rows, is_postgres, run_many, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import FLAGS, IN_RANGE, SAMPLE_COLUMNS
from pumpmon.times import END_OF_TIME, INTERVAL_MS, now_ms

_PAGE = 5000
_SELECT = f"SELECT {', '.join(SAMPLE_COLUMNS)} FROM samples WHERE pump_id = ?"
_FLAG_INDEXES = [index for index, name in enumerate(names_of(Sample)) if name in FLAGS]
_INPUTS_INDEX = names_of(Sample).index("inputs")
_MEMBERS_INDEX = names_of(Sample).index("members")
_CHECKPOINT_INDEX = names_of(Sample).index("checkpoint")
_FIRST_INPUT = SAMPLE_COLUMNS.index(names_of(Inputs)[0])
# The database fills these columns with 0, so an insert can leave them out.
_ZERO_BY_DEFAULT = {
    "power_estimated",
    "energy_estimated",
    "imported",
    "restarted",
    "from_counters",
    "set_aside",
    "withdrawn",
    "withdrawn_ms",
}
# Each of these says how far a sample reaches back, to claim that time for a counter or to withdraw it.
_CLAIMS = ("counted_kwh_ms", "counted_gal_ms", "withdrawn_ms")
_CLOCK_SLACK_MS = 60_000  # A sample that is further in the future than this was made with a wrong clock.


def _sample(name: str, row: Sequence[Any]) -> Sample:
    values: list[Any] = [name, *row[:_FIRST_INPUT]]
    values.insert(_INPUTS_INDEX, Inputs(*row[_FIRST_INPUT:]))
    for index in _FLAG_INDEXES:  # SQLite gives numbers
        values[index] = None if values[index] is None else bool(values[index])
    if values[_MEMBERS_INDEX] is not None:
        values[_MEMBERS_INDEX] = Members.from_lists(json.decode(values[_MEMBERS_INDEX]))
    values.insert(_CHECKPOINT_INDEX, None)
    return Sample(*values)


def insert(tx: Transaction, pumps: Mapping[str, StoredPump], samples: Sequence[Sample]) -> None:
    if not samples:
        return
    columns: dict[str, Sequence[Any]] = dict(
        zip(names_of(Sample), zip(*map(values_of, samples), strict=True), strict=True)
    )
    columns |= zip(names_of(Inputs), zip(*map(values_of, columns.pop("inputs")), strict=True), strict=True)
    columns["pump_id"] = [pumps[name].id for name in columns.pop("pump")]
    if any(columns.pop("checkpoint")):
        checkpoints.save(tx, pumps, samples)
    if any(columns["members"]):
        columns["members"] = [json.encode(each).decode() if each else None for each in columns["members"]]
    # Binding values is the main cost of an insert. So a column that is null throughout is left out, and one that has
    # the same integer throughout is written into the statement.
    same = {name: values[0] for name, values in columns.items() if values.count(values[0]) == len(values)}
    fixed = {name: value for name, value in same.items() if value is None or type(value) in (int, bool)}
    fixed.pop("time_ms", None)  # at least one column must be bound
    varying = {name: values for name, values in columns.items() if name not in fixed}
    # The drivers are much slower with a bool than with an int, and `+flag` converts it with no call for each row.
    varying |= {name: [flag if flag is None else +flag for flag in varying[name]] for name in FLAGS & varying.keys()}
    constants = {
        name: int(value)
        for name, value in fixed.items()
        if value is not None and (value or name not in _ZERO_BY_DEFAULT)
    }
    insert_rows(tx, "samples", list(varying), list(zip(*varying.values(), strict=True)), constants)


def remove(tx: Transaction, pump: StoredPump, samples: Sequence[Sample]) -> None:
    run_many(tx, "DELETE FROM samples WHERE pump_id = ? AND time_ms = ?", [(pump.id, each.time_ms) for each in samples])


def page(tx: Transaction, pump: StoredPump, low: int, high: int, limit: int = _PAGE) -> list[Sample]:
    """Returns the first samples from `low` up to but not including `high`."""
    sql = f"{_SELECT} AND time_ms >= ? AND time_ms < ? ORDER BY time_ms LIMIT ?"
    return [_sample(pump.name, row) for row in run_sql(tx, sql, (pump.id, low, high, limit))]


def first_of_each_interval(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[Sample]:
    """Returns a thin selection of a range's samples, however often the pump is polled."""
    first = (
        "SELECT min(time_ms) FROM samples AS later WHERE later.pump_id = intervals.pump_id"
        f" AND later.time_ms >= start_ms AND later.time_ms < start_ms + {INTERVAL_MS}"
    )
    sql = f"{_SELECT} AND time_ms IN (SELECT ({first}) FROM intervals WHERE {IN_RANGE}) ORDER BY time_ms"
    return [_sample(pump.name, row) for row in run_sql(tx, sql, (pump.id, pump.id, low, high))]


def last_with_status(tx: Transaction, pump: StoredPump, status: str, low: int, high: int, limit: int) -> list[Sample]:
    """Returns the latest samples in a range that have a status, newest first."""
    sql = f"{_SELECT} AND time_ms >= ? AND time_ms < ? AND status = ? ORDER BY time_ms DESC LIMIT ?"
    return [_sample(pump.name, row) for row in run_sql(tx, sql, (pump.id, low, high, status, limit))]


def last_sound_run_ms(tx: Transaction, pump: StoredPump, before_ms: int) -> int | None:
    """Returns the time of the last sample in which the pump ran and no check set anything aside."""
    sql = (
        "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms < ? AND status = ? AND set_aside = 0"
        " ORDER BY time_ms DESC LIMIT 1"
    )
    return next((row[0] for row in run_sql(tx, sql, (pump.id, before_ms, RUNNING))), None)


def between(tx: Transaction, pump: StoredPump, low: int, high: int, size: int = _PAGE) -> Iterator[Sample]:
    """Yields every sample in a range, fetching `size` at a time."""
    while samples := page(tx, pump, low, high, size):
        yield from samples
        if len(samples) < size:
            return
        low = samples[-1].time_ms + 1


def paged(database: Database, pump: StoredPump, low: int, high: int, size: int = 2000) -> Iterator[Sample]:
    """Does as `between`, but keeps no transaction open, so that the caller can write meanwhile."""
    while True:
        with database.reading() as tx:
            samples = page(tx, pump, low, high, size)
        yield from samples
        if len(samples) < size:
            return
        low = samples[-1].time_ms + 1


def at(tx: Transaction, pump: StoredPump, time_ms: int) -> Sample | None:
    return next(iter(page(tx, pump, time_ms, time_ms + 1, 1)), None)


def last_few_before(tx: Transaction, pump: StoredPump, time_ms: int, count: int) -> list[Sample]:
    """Returns the last samples before a time, newest first."""
    rows = run_sql(tx, f"{_SELECT} AND time_ms < ? ORDER BY time_ms DESC LIMIT ?", (pump.id, time_ms, count))
    return [_sample(pump.name, row) for row in rows]


def last_before(tx: Transaction, pump: StoredPump, time_ms: int) -> Sample | None:
    return next(iter(last_few_before(tx, pump, time_ms, 1)), None)


def latest(tx: Transaction, pump: StoredPump) -> Sample | None:
    """Returns the newest sample, passing over any that a wrong clock left in the future."""
    return last_before(tx, pump, now_ms() + _CLOCK_SLACK_MS) or last_before(tx, pump, END_OF_TIME)


def times(tx: Transaction, pump: StoredPump, low: int, high: int) -> set[int]:
    sql = "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ?"
    return {row[0] for row in run_sql(tx, sql, (pump.id, low, high))}


def nth_time(tx: Transaction, pump: StoredPump, low: int, skipped: int) -> int | None:
    """Returns the time of the first sample from `low` on, after skipping `skipped` of them."""
    sql = "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms >= ? ORDER BY time_ms LIMIT 1 OFFSET ?"
    return next((row[0] for row in run_sql(tx, sql, (pump.id, low, skipped))), None)


def _greatest(tx: Transaction, *columns: str) -> str:
    return f"{'greatest' if is_postgres(tx) else 'max'}({', '.join(columns)})"


def earliest_claim(tx: Transaction, pump: StoredPump, low: int, high: int, before_ms: int) -> int | None:
    """Returns the start of the earliest claim that a range's samples make, if that is before `before_ms`."""
    start = f"time_ms - {_greatest(tx, *_CLAIMS)}"
    sql = f"SELECT min({start}) FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ? AND {start} < ?"
    found: int | None = run_sql(tx, sql, (pump.id, low, high, before_ms))[0][0]
    return found


def latest_reaching(tx: Transaction, pump: StoredPump, low: int, high: int) -> int | None:
    """Returns the time of the last sample in a range whose step or claim reaches back before the range."""
    start = f"time_ms - {_greatest(tx, 'coalesce(step_ms, 0)', *_CLAIMS)}"
    sql = f"SELECT max(time_ms) FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ? AND {start} < ?"
    found: int | None = run_sql(tx, sql, (pump.id, low, high, low))[0][0]
    return found


def imported_around(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[Sample]:
    """Returns the imported samples in a range, and the sample that follows the range if that is imported too."""
    sql = f"{_SELECT} AND time_ms >= ? AND time_ms < ? AND imported ORDER BY time_ms"
    inside = [_sample(pump.name, row) for row in run_sql(tx, sql, (pump.id, low, high))]
    return inside + [sample for sample in page(tx, pump, high, END_OF_TIME, 1) if sample.imported]


def is_last_of_its_lane(tx: Transaction, pump: StoredPump, sample: Sample) -> bool:
    """Returns whether no later sample is in the same lane, or is imported and so could join it."""
    sql = "SELECT 1 FROM samples WHERE pump_id = ? AND time_ms > ? AND (imported OR lane = ?) LIMIT 1"
    return not run_sql(tx, sql, (pump.id, sample.time_ms, sample.lane))
