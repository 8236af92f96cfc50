"""Which settings each stretch of a pump's time was measured with.

Time that has no row here was measured with those in the table `pumps`. When they are replaced, it is given a row.
"""

from typing import NamedTuple

from pumpmon.store.database import Transaction, run_many, run_sql

_INSERT = "INSERT INTO earlier_settings (pump_id, start_ms, end_ms, settings) VALUES (?, ?, ?, ?)"


class Stretch(NamedTuple):
    start_ms: int
    end_ms: int
    settings: str  # a pump's table, as JSON


def _rows(tx: Transaction, pump_id: int) -> list[Stretch]:
    sql = "SELECT start_ms, end_ms, settings FROM earlier_settings WHERE pump_id = ? ORDER BY start_ms"
    return [Stretch(*row) for row in run_sql(tx, sql, (pump_id,))]


def _replace(tx: Transaction, pump_id: int, stretches: list[Stretch]) -> None:
    run_sql(tx, "DELETE FROM earlier_settings WHERE pump_id = ?", (pump_id,))
    run_many(tx, _INSERT, [(pump_id, *each) for each in stretches])


def stretches(tx: Transaction, pump_id: int, present: str) -> list[Stretch]:
    """Returns all the time from a pump's first sample to its last. `present` is its table in `pumps`."""
    first_ms, last_ms = (
        run_sql(tx, f"SELECT {end}(time_ms) FROM samples WHERE pump_id = ?", (pump_id,))[0][0] for end in ("min", "max")
    )
    if first_ms is None:
        return []
    found: list[Stretch] = []

    def extend_to(end_ms: int, settings: str) -> None:
        start_ms, end_ms = found[-1].end_ms if found else first_ms, min(end_ms, last_ms + 1)
        if start_ms < end_ms and found and found[-1].settings == settings:
            found[-1] = found[-1]._replace(end_ms=end_ms)
        elif start_ms < end_ms:
            found.append(Stretch(start_ms, end_ms, settings))

    for row in _rows(tx, pump_id):
        extend_to(row.start_ms, present)
        extend_to(row.end_ms, row.settings)
    extend_to(last_ms + 1, present)
    return found


def keep(tx: Transaction, pump_id: int, present: str) -> None:
    """Record what a pump's stored time was measured with, as its table in `pumps` is about to be replaced."""
    _replace(tx, pump_id, stretches(tx, pump_id, present))


def forget(tx: Transaction, pump_id: int, low: int, high: int) -> None:
    """Record that a range has been measured with the pump's present settings."""
    if rows := _rows(tx, pump_id):
        before = [row._replace(end_ms=min(row.end_ms, low)) for row in rows if row.start_ms < low]
        after = [row._replace(start_ms=max(row.start_ms, high)) for row in rows if row.end_ms > high]
        _replace(tx, pump_id, before + after)
