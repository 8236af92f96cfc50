"""`[[pumps.NAME.changes]]` and `[[stations.NAME.changes]]`: constants that differ from a date on.

A station's changes may reach its pumps, and a pump's may reach its station's header. So the tables are completed anew
for each date. Each completed table then lists, under `changes`, the keys that differ from each date on.

Always read a constant through `Pump.at(time)`, or its changes are missed.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import date, datetime, tzinfo
from typing import Any, NamedTuple

from pumpmon.config.fields import is_point_name
from pumpmon.config.problems import Problems
from pumpmon.config.pumps import FILLED_IN
from pumpmon.config.stations import Tables
from pumpmon.times import END_OF_TIME, to_ms

_WIRING = ("station", "power_meter", "drive", "power_at", "flow_after_tank", "changes", *FILLED_IN)
_NOT_A_CONSTANT = "only a constant can change on a date, and this says what is read"
_MOST_CHANGES = 200  # for one table

Complete = Callable[[Tables, Tables], Tables]  # It takes pumps and stations, and gives pumps and headers.


class Written(NamedTuple):
    """One table of changes."""

    from_ms: int
    keys: dict[str, Any]


def take_changes(
    problems: Problems, section: str, tables: Tables, zone: Callable[[], tzinfo]
) -> dict[str, list[Written]]:
    """Take `changes` out of some tables, and return them by name and in order of time."""
    found = {}
    for name, table in tables.items():
        key, written = f"{section}.{name}.changes", table.pop("changes", [])
        if not isinstance(written, list) or not all(isinstance(each, dict) for each in written):
            problems.add(key, f"must be tables, each written as [[{key}]]")
        elif len(written) > _MOST_CHANGES:
            problems.add(key, f"has over {_MOST_CHANGES} tables; monthly soundings belong in `pumpmon log`")
        elif written:
            changes = filter(None, (_read(problems, key, table, each, zone()) for each in written))
            found[name] = sorted(changes, key=lambda change: change.from_ms)
    return found


def _read(
    problems: Problems, key: str, table: Mapping[str, Any], change: dict[str, Any], zone: tzinfo
) -> Written | None:
    keys = dict(change)
    from_ms = start_ms(keys.pop("from", None), zone)
    if from_ms is None:
        problems.add(f"{key}.from", "must be a date or a time, such as 2025-06-03 or 2025-06-03T10:00:00")
        return None
    if not keys:
        problems.add(key, "names no constant beside `from`")
    earlier = dict(flattened(table))
    wired = [
        name
        for name, value in flattened(keys)
        if name.partition(".")[0] in _WIRING
        or (value != earlier.get(name) and (_names_a_point(value) or _names_a_point(earlier.get(name))))
    ]
    for name in wired:
        problems.add(f"{key}.{name}", _NOT_A_CONSTANT)
    if "tariff" in keys:
        problems.add(f"{key}.tariff", "cannot change here; put the new rates in the tariff's own `changes`")
    return None if wired else Written(from_ms, keys)


def start_ms(written: object, zone: tzinfo) -> int | None:
    """Read a TOML date or time, with or without quotes. One with no offset is local."""
    try:
        moment = datetime.fromisoformat(written.isoformat() if isinstance(written, date) else str(written).strip())
        return min(max(to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone)), 0), END_OF_TIME)
    except (ValueError, OverflowError):
        return None


def _names_a_point(value: object) -> bool:
    return any(map(_names_a_point, value)) if isinstance(value, list) else is_point_name(value)


def flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each value of a table with its dotted key, such as "kyz.multiplier"."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in flattened(value))
        else:
            yield key, value


def _merged(table: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table with some keys replaced. A table within it keeps the keys that are not named."""
    merged = dict(table)
    for key, value in keys.items():
        is_nested = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if is_nested else value
    return merged


def _as_of(tables: Tables, changes: Mapping[str, list[Written]], time_ms: int) -> Tables:
    dated = {}
    for name, table in tables.items():
        dated[name] = dict(table)
        for change in changes.get(name, ()):
            if change.from_ms <= time_ms:
                dated[name] = _merged(dated[name], change.keys)
    return dated


def dated_keys(
    pumps: Tables,
    stations: Tables,
    changes: tuple[Mapping[str, list[Written]], Mapping[str, list[Written]]],
    complete: Complete,
) -> dict[str, list[dict[str, Any]]]:
    """Return the `changes` of each completed table. `changes` has those of the pumps, and those of the stations."""
    of_pumps, of_stations = changes
    found: dict[str, list[dict[str, Any]]] = {}
    for own_pumps, own_station in _groups(pumps, stations):
        written = [
            *(of_pumps.get(name, ()) for name in own_pumps),
            *(of_stations.get(name, ()) for name in own_station),
        ]
        if not (times := sorted({change.from_ms for each in written for change in each})):
            continue
        before = complete(_as_of(own_pumps, {}, 0), _as_of(own_station, {}, 0))
        for time_ms in times:
            after = complete(_as_of(own_pumps, of_pumps, time_ms), _as_of(own_station, of_stations, time_ms))
            for name, table in after.items():
                if keys := {key: value for key, value in table.items() if value != before.get(name, {}).get(key)}:
                    found.setdefault(name, []).append({"from": time_ms, **keys})
            before = after
    return found


def _groups(pumps: Tables, stations: Tables) -> Iterator[tuple[Tables, Tables]]:
    """Yield each station's pumps with its own table, if it has one, and each other pump by itself."""
    grouped: dict[tuple[str, str], Tables] = {}
    for name, table in pumps.items():
        key = ("station", str(table["station"])) if "station" in table else ("pump", name)
        grouped.setdefault(key, {})[name] = table
    for (kind, name), own in grouped.items():
        yield own, {name: stations[name]} if kind == "station" and name in stations else {}
