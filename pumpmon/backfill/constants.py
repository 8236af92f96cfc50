"""Sets the constants that stored time was measured with against those of the configuration."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import pairwise
from typing import Any, NamedTuple

from pydantic import ValidationError

from pumpmon.config.changes import flattened
from pumpmon.config.fields import is_point_name
from pumpmon.config.pumps import FILLED_IN, Change, Pump, tables_by_date
from pumpmon.config.settings import Config
from pumpmon.measure.memory import measuring_settings
from pumpmon.store import earlier_settings
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.times import END_OF_TIME, local, minute

Table = Mapping[str, Any]


class _Piece(NamedTuple):
    """A time in which neither the stored settings nor the configured ones change."""

    start_ms: int
    end_ms: int
    stored: Table
    configured: Table


class Overwritten(NamedTuple):
    """A constant that a recompute would replace with another."""

    table: str  # such as "pumps.well-1"
    key: str
    old: Any  # as it was written
    new: Any
    start_ms: int
    end_ms: int

    def described(self, zone: tzinfo) -> str:
        old, new = (json.dumps(value, ensure_ascii=False) for value in (self.old, self.new))
        end = local(self.end_ms + -self.end_ms % 1000, zone)
        return (
            f"{self.table}: {self.key} was {old} from {minute(self.start_ms, zone)} to {minute(self.end_ms, zone)}, "
            f"and this makes it {new}. If {old} was right then, put it back and add this table, with the time at which "
            f"it really changed:\n\n    [[{self.table}.changes]]\n    from = {end:%Y-%m-%dT%H:%M:%S}\n"
            f"    {self.key} = {new}\n"
        )


def _table_at(table: Table, time_ms: int) -> Table:
    return [dated for from_ms, dated in tables_by_date(table) if from_ms <= time_ms][-1]


def _pieces(tx: Transaction, pump: StoredPump, configured: Table) -> Iterator[_Piece]:
    for stretch in earlier_settings.stretches(tx, pump.id, pump.settings) if pump.settings else ():
        stored = json.loads(stretch.settings)
        dates = {from_ms for table in (stored, configured) for from_ms, _ in tables_by_date(table)}
        inner = sorted(date for date in dates if stretch.start_ms < date < stretch.end_ms)
        for start_ms, end_ms in pairwise([stretch.start_ms, *inner, stretch.end_ms]):
            yield _Piece(start_ms, end_ms, _table_at(stored, start_ms), _table_at(configured, start_ms))


def _read(table: Table) -> Pump | None:
    """Return a stored table as a pump, or None if this release cannot read it."""
    try:
        return Pump.model_validate(table)
    except ValidationError:
        return None


def _differences(piece: _Piece) -> Iterator[tuple[str, Any, Any]]:
    """Yield each key that is a constant in both tables, and whose value differs. "3 ft" and "36 in" do not."""
    pumps = [_read(piece.stored), _read(piece.configured)]
    old_values, new_values = (dict(flattened(measuring_settings(pump))) if pump else {} for pump in pumps)
    old, new = dict(flattened(piece.stored)), dict(flattened(piece.configured))
    for key in new.keys() | old.keys():
        if key.startswith("factors."):
            if old.get(key, 1) != new.get(key, 1):
                yield key, old.get(key, 1), new.get(key, 1)
        elif key in old and key in new and key not in FILLED_IN and old_values.get(key) != new_values.get(key):
            written = [
                each for value in (old[key], new[key]) for each in (value if isinstance(value, list) else [value])
            ]
            if None not in pumps and not any(map(is_point_name, written)) and key not in ("power_meter", "drive"):
                yield key, old[key], new[key]


def overwritten(tx: Transaction, config: Config, names: Sequence[str], low: int, high: int) -> list[Overwritten]:
    """Return the constants that recomputing a range would replace. `names` are one pump, or a station's."""
    found: list[Overwritten] = []
    known = pumps_named(tx, names)
    # A header comes first, since its pumps repeat the constants that they take from it.
    for name in sorted(known, key=lambda name: not config.pumps[name].members):
        of_the_station = {each[1:4] for each in map(_hashable, found) if each.table.startswith("stations.")}
        for piece in _pieces(tx, known[name], config.pump_tables[name]):
            start_ms, end_ms = max(piece.start_ms, low), min(piece.end_ms, high)
            for key, old, new in sorted(_differences(piece)) if start_ms < end_ms else ():
                if _is_dated(config.pump_tables[name], key, old, start_ms):
                    continue
                each = Overwritten(config.key_of(name), key, old, new, start_ms, end_ms)
                earlier = next((other for other in found if other[:4] == each[:4] and other.end_ms == start_ms), None)
                if earlier:
                    found[found.index(earlier)] = earlier._replace(end_ms=end_ms)
                elif _hashable(each)[1:4] not in of_the_station:
                    found.append(each)
    return found


def _is_dated(configured: Table, key: str, old: Any, time_ms: int) -> bool:
    """Say whether the configuration keeps the old value for an earlier time, so that its change is meant."""
    unset = 1 if key.startswith("factors.") else None
    earlier = [table for from_ms, table in tables_by_date(configured) if from_ms <= time_ms][:-1]
    return any(dict(flattened(table)).get(key, unset) == old for table in earlier)


def _hashable(each: Overwritten) -> Overwritten:
    return each._replace(old=repr(each.old), new=repr(each.new))


def as_it_was_measured(tx: Transaction, config: Config, names: Sequence[str]) -> Config:
    """Return the configuration with some pumps' constants as they were when each time was measured.

    So a sounding changes only the level, even if another constant has since been edited with no `changes` table.
    """
    pumps = dict(config.pumps)
    for name, stored in pumps_named(tx, names).items():
        dated, pieces = config.pumps[name], list(_pieces(tx, stored, config.pump_tables[name]))
        if not any(next(_differences(piece), None) for piece in pieces):
            continue
        changes = []
        for piece in pieces:
            old, new = _read(piece.stored), dated.at(piece.start_ms)
            is_wired_alike = old is not None and old.point_names == new.point_names
            changes.append(Change.model_construct(from_ms=piece.start_ms, pump=old if is_wired_alike else new))
        end_ms = min(pieces[-1].end_ms, END_OF_TIME)
        changes.append(Change.model_construct(from_ms=end_ms, pump=dated.at(end_ms).model_copy()))
        changes += [change for change in dated.changes if change.from_ms > end_ms]
        pumps[name] = changes[0].pump.model_copy(update={"changes": tuple(changes)})
    return replace(config, pumps=pumps)
