"""The logbook's entries, and the time that its soundings leave to be measured again."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import sqlalchemy as sa

from pumpmon.measure.soundings import Sounding, constant_key
from pumpmon.store.database import Transaction, new_id, run_sql
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.store.schema import logbook, to_measure
from pumpmon.times import now_ms

NOTE, REPAIR, SOUNDING, RULED_OUT, FOUND = "note", "repair", "sounding", "ruled_out", "found"


@dataclass(frozen=True)
class Entry:
    id: int
    pump_id: int
    time_ms: int
    written_ms: int
    kind: str
    key: str | None = None  # the constant that was sounded, or the explanation that was settled
    value: float | None = None  # a sounding in ft or psi, or what a repair cost
    text: str | None = None
    drop_ms: int | None = None  # when the trouble began that was open at its time
    reached_ms: int | None = None  # as in a Sounding
    # A repair that reset the baseline keeps the range that was learned from before, so that it can be removed again.
    learn_from_ms: int | None = None
    learn_to_ms: int | None = None

    @property
    def sounding(self) -> Sounding:
        return Sounding(self.time_ms, self.key or "", self.value or 0.0, self.drop_ms, self.reached_ms)


class ToMeasure(NamedTuple):
    pump_id: int
    start_ms: int
    asked_ms: int
    end_ms: int


def add(tx: Transaction, entry: Entry) -> Entry:
    entry = replace(entry, id=new_id(tx, "logbook"))
    tx.execute(sa.insert(logbook).values(asdict(entry)))
    return entry


def update(tx: Transaction, entry: Entry) -> None:
    tx.execute(sa.update(logbook).where(logbook.c.id == entry.id).values(asdict(entry)))


def remove(tx: Transaction, entry: Entry) -> None:
    tx.execute(sa.delete(logbook).where(logbook.c.id == entry.id))


def by_id(tx: Transaction, entry_id: int) -> Entry | None:
    row = tx.execute(sa.select(logbook).where(logbook.c.id == entry_id)).first() if 0 < entry_id < 2**31 else None
    return Entry(**row._mapping) if row else None


def entries(tx: Transaction, pump_ids: Collection[int], kinds: Collection[str] = ()) -> list[Entry]:
    """Returns some pumps' entries in order of time, of some kinds or of all."""
    query = sa.select(logbook).where(logbook.c.pump_id.in_(list(pump_ids))).order_by(logbook.c.time_ms, logbook.c.id)
    return [Entry(**row._mapping) for row in tx.execute(query.where(logbook.c.kind.in_(kinds)) if kinds else query)]


def version(tx: Transaction) -> tuple[int, int]:
    """Returns a value that changes whenever an entry is added or removed."""
    ((count, written_ms),) = run_sql(tx, "SELECT count(*), coalesce(max(written_ms), 0) FROM logbook")
    return count, written_ms


def soundings(tx: Transaction, pump: StoredPump) -> list[Sounding]:
    """Returns a pump's soundings, with its station's if its constant is the station's."""
    header = pumps_named(tx, [pump.header_name]).values() if pump.header_name else ()
    return soundings_by_pump(tx, [pump, *header]).get(pump.name, [])


def soundings_by_pump(tx: Transaction, pumps: Collection[StoredPump]) -> dict[str, list[Sounding]]:
    """Returns the same for each pump that has any. A pump's header must be among them."""
    by_id = defaultdict(list)
    for entry in entries(tx, [pump.id for pump in pumps], [SOUNDING]):
        by_id[entry.pump_id].append(entry.sounding)
    by_name, found = {pump.name: pump for pump in pumps}, {}
    for pump in pumps if by_id else ():
        own = by_id.get(pump.id, [])
        header = by_name.get(pump.header_name or "")
        if header and header.id != pump.id and header.id in by_id and _has_the_level_of(pump, header):
            own = sorted([*own, *by_id[header.id]], key=lambda each: each.time_ms)
        if own:
            found[pump.name] = own
    return found


def _has_the_level_of(pump: StoredPump, header: StoredPump) -> bool:
    if pump.pump is None or header.pump is None:
        return False
    key = constant_key(pump.pump)
    return "head" in pump.pump.elsewhere or bool(key and getattr(pump.pump, key) == getattr(header.pump, key))


def ask_to_measure(tx: Transaction, pump: StoredPump, low: int, high: int) -> None:
    sql = "INSERT INTO to_measure (pump_id, start_ms, asked_ms, end_ms) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
    run_sql(tx, sql, (pump.id, low, now_ms(), high))


def yet_to_measure(tx: Transaction) -> list[ToMeasure]:
    return [ToMeasure(*row) for row in tx.execute(sa.select(to_measure).order_by(to_measure.c.start_ms))]


def mark_as_measured(tx: Transaction, done: ToMeasure) -> None:
    run_sql(tx, "DELETE FROM to_measure WHERE pump_id = ? AND start_ms = ? AND asked_ms = ?", done[:3])
