"""`[stations.NAME]`: instruments that a station's pumps share.

They are measured as one more pump, the station's *header*. Each table comes out of here saying which of
flow, head and power it gets from `elsewhere`: a pump from its header, and a header from its pumps.

Where two pumps of a station name one meter, there is a warning, and one of three things is done meanwhile. If
something shows which pump runs, the station is measured as if it had the table. If nothing does, each pump shows the
whole, and the station counts it once. If the meter cannot be shared out at all, the station counts it twice.
"""

import json
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from pumpmon.config.problems import Problems
from pumpmon.config.pumps import HEAD_KEYS, MONEY_KEYS, SUCTION_SIDE, named_points
from pumpmon.config.sums import SUM_KEYS, Term
from pumpmon.errors import suggest

Tables = dict[str, dict[str, Any]]

# These keys describe the instruments for each quantity.
KEYS = {
    "flow": ("flow", "volume"),
    "head": ("head", *HEAD_KEYS, "discharge_loss_k", "suction_loss_k"),
    "power": (
        "power_meter",
        "power",
        "volts",
        "amps",
        "power_factor",
        "phases",
        "volts_between",
        "corner_grounded",
        "energy",
        "kyz",
    ),
}
_STATION_KEYS = (
    *(*KEYS["flow"], *KEYS["head"], *KEYS["power"]),
    *("specific_gravity", "idle_power", "settle", "accuracy", "factors", "changes"),
    *(*MONEY_KEYS, "wet_well"),
)
# A table has a meter for a quantity if it has any of these keys.
_METER_KEYS = {"flow": ("flow", "volume"), "power": ("power", "amps", "energy", "kyz.count")}
# These keys correct the head for the velocity at the gauges, so they need the flow there.
_VELOCITY_KEYS = ("discharge_diameter", "suction_diameter", "discharge_loss_k", "suction_loss_k")
_SUFFIX = " (station)"


class _Repair(NamedTuple):
    """What to use in place of tables that name one meter more than once."""

    shared: dict[str, Any] | None  # the station's table, if it is to have one
    pumps: Tables
    outcome: str  # a sentence for the warning


def header_name(station: str) -> str:
    return station + _SUFFIX


def station_keys(problems: Problems, name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keys of a table that a station may have, and report each other key as a problem."""
    for key in table:
        if key not in _STATION_KEYS:
            problems.add(f"stations.{name}.{key}", f"is not a key of a station{suggest(key, _STATION_KEYS)}")
    return {key: value for key, value in table.items() if key in _STATION_KEYS}


def with_headers(problems: Problems, stations: Tables, pumps: Tables) -> tuple[Tables, list[str]]:
    """Give every pump's table and then every header's, and a warning for each station that names a meter twice."""
    pumps = dict(pumps)
    headers = {}
    warnings = []
    by_station = defaultdict(list)
    for name, table in pumps.items():
        if isinstance(station := table.get("station"), str):
            by_station[station].append(name)
    for station in stations.keys() - by_station.keys():
        problems.add(f"stations.{station}", f'no pump has station = "{station}"{suggest(station, by_station)}')
    for station, names in by_station.items():
        shared, handed_down = _handed_down(stations.get(station))
        own = {name: _inheriting(handed_down, pumps[name]) for name in names}
        pumps |= own
        for problem in _added_twice(own):
            problems.add(f"stations.{station}", problem)
        if twice := _named_twice(own, shared or {}):
            shared, own, outcome = _counted_once(shared, own, twice)
            warnings.append(_warning(station, {name: pumps[name] for name in twice}, outcome))
            pumps |= own
        if shared is None:
            continue
        if header_name(station) in pumps:
            problems.add(f"pumps.{header_name(station)}", "is the name of its station's own readings; choose another")
        members = {name: _member(station, shared, table) for name, table in own.items()}
        for name, table in members.items():
            for problem in _problems(table):
                problems.add(f"pumps.{name}", problem)
        pumps |= members
        headers[header_name(station)] = _header(station, shared, members)
    return pumps | headers, warnings


def _handed_down(shared: dict[str, Any] | None) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """Give what is left of a station's table for its header, if it needs one, and the keys that go to its pumps.

    A wet well's pumps each work out their own flow and head, so they need a header only to share a power meter.
    """
    if not shared:
        return shared, {}
    has_a_wet_well = "wet_well" in shared and not _measures(shared, "flow")
    if shared.keys() <= set(MONEY_KEYS) or (has_a_wet_well and not _measures(shared, "power")):
        return None, _without(shared, KEYS["power"])
    of_its_pumps = {key: value for key, value in shared.items() if key in (*MONEY_KEYS, "wet_well")}
    return _without(shared, ["wet_well"]), of_its_pumps


def _inheriting(handed_down: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    inherited = _without(handed_down, KEYS["head"]) | _inherited_head_keys(handed_down, table, shares_flow=False)
    if "head" in table:
        inherited = _without(inherited, set(KEYS["head"]) - {"water_level"})
    return inherited | dict(table)


def _keys_for(table: Mapping[str, Any], quantity: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in KEYS[quantity]}


def _without(table: Mapping[str, Any], keys: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _measures(table: Mapping[str, Any], quantity: str) -> bool:
    """Say whether a table names enough instruments to measure flow, head or power."""
    if quantity == "head":
        return "head" in table or ("discharge_pressure" in table and any(key in table for key in SUCTION_SIDE))
    return any(key.partition(".")[0] in table for key in _METER_KEYS[quantity])


def _header(station: str, shared: Mapping[str, Any], members: Tables) -> dict[str, Any]:
    """Give the table of a station's header. It takes from its pumps whatever the station does not measure."""
    summed = [quantity for quantity in KEYS if not _measures(shared, quantity)]
    own = dict(shared)
    if "head" in summed:
        own = _without(shared, KEYS["head"])
        if isinstance(factors := shared.get("factors"), dict):
            own["factors"] = _without(factors, KEYS["head"])
    return {**own, "station": station, "members": list(members), "elsewhere": summed}


def _member(station: str, shared: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    """Give a pump's table with the keys that it inherits from its station, and what it takes from the header."""
    elsewhere = [quantity for quantity in _METER_KEYS if _measures(shared, quantity) and not _measures(table, quantity)]
    shares_flow = "flow" in elsewhere
    # The velocity at the station's gauges is that of its whole flow, which only the header knows.
    needs_station_flow = shares_flow or (_measures(table, "flow") and any(key in shared for key in _VELOCITY_KEYS))
    inherited = {key: shared[key] for key in ("specific_gravity", "settle") if key in shared}
    if needs_station_flow and _measures(shared, "head") and not _keys_for(table, "head"):
        elsewhere.append("head")
    elif "head" not in table:
        inherited |= _inherited_head_keys(shared, table, shares_flow)
    if factors := _inherited_factors(shared, table, inherited):
        table = {**table, "factors": factors | table.get("factors", {})}
    return {**inherited, **table, "header": header_name(station), "elsewhere": elsewhere}


def _inherited_factors(
    shared: Mapping[str, Any], table: Mapping[str, Any], inherited: Container[str]
) -> dict[str, Any]:
    """Give the factors that go with the station's gauges which a pump reads."""
    factors = shared.get("factors")
    if not isinstance(factors, dict) or not isinstance(table.get("factors", {}), dict):
        return {}
    return {key: factor for key, factor in factors.items() if key in inherited and key not in table}


def _inherited_head_keys(shared: Mapping[str, Any], table: Mapping[str, Any], shares_flow: bool) -> dict[str, Any]:
    """Give the station's keys for head, less those that a pump cannot use or that its own keys replace."""
    left_out: list[str] = []
    if shares_flow:
        left_out += _VELOCITY_KEYS
    if _keys_for(table, "head"):
        left_out.append("head")
    if any(key in table for key in SUCTION_SIDE):
        left_out += [*SUCTION_SIDE, "suction_elevation"]
    if "lift" in table:
        left_out.append("discharge_elevation")
    return _without(_keys_for(shared, "head"), left_out)


def _meter_points(table: Mapping[str, Any], quantity: str) -> set[str]:
    """Give the points that a table names for its flow meter, or for its power meter. A whole sum counts as one."""
    sums = {key: table[key] for key in SUM_KEYS if key in _METER_KEYS[quantity] and isinstance(table.get(key), list)}
    points = {name for key, name in named_points(_without(table, sums)) if key in _METER_KEYS[quantity]}
    return points | {" ".join(sorted(str(Term.of(each)) for each in terms)) for terms in sums.values()}


def _added_twice(pumps: Tables) -> Iterator[str]:
    """Yield a problem for each point that two pumps add in different sums, as the station would count it twice."""

    def terms(table: Mapping[str, Any], key: str) -> set[Term]:
        value = table.get(key, [])
        return set(map(Term.of, value if isinstance(value, list) else [value]))

    for (first, one), (second, other) in combinations(pumps.items(), 2):
        for key in SUM_KEYS:
            if terms(one, key) != terms(other, key):
                for name in sorted(name for name, sign in terms(one, key) & terms(other, key) if sign > 0):
                    yield f'{first} and {second} both add "{name}" to their {key}, so it would be counted twice'


def _can_tell_if_it_runs(table: Mapping[str, Any]) -> bool:
    return any(
        key in ("running", "speed", *_METER_KEYS["flow"], *_METER_KEYS["power"]) for key, _ in named_points(table)
    )


def _problems(member: Mapping[str, Any]) -> Iterator[str]:
    if {"flow", "power"}.intersection(member["elsewhere"]) and not _can_tell_if_it_runs(member):
        yield "shares its station's meters, so something must show that it runs: running, speed, or its own power"
    if "flow" in member["elsewhere"] and (keys := [key for key in _VELOCITY_KEYS if key in member]):
        yield f"has no flow meter to give the velocity at its own gauges, so leave out {', '.join(keys)}"


def _named_twice(pumps: Tables, shared: Mapping[str, Any]) -> list[str]:
    """Give the pumps that name a flow or power point which another pump, or their station, names too."""
    twice = set()
    for (first, one), (second, other) in combinations([*pumps.items(), ("", shared)], 2):
        if any(_meter_points(one, quantity) & _meter_points(other, quantity) for quantity in _METER_KEYS):
            twice |= {first, second}
    return [name for name in pumps if name in twice]


def _in_common(pumps: Tables) -> dict[str, Any]:
    """Give the keys of each quantity that all these pumps take from the same instruments."""
    first, *others = pumps.values()
    same = [
        each for each in _METER_KEYS if all(_meter_points(first, each) & _meter_points(other, each) for other in others)
    ]
    if all(_keys_for(first, "head") == _keys_for(other, "head") for other in others):
        same.append("head")
    return {key: value for quantity in same for key, value in _keys_for(first, quantity).items()}


def _counted_once(shared: dict[str, Any] | None, pumps: Tables, twice: list[str]) -> _Repair:
    """Rewrite a station and its pumps so that a meter which the pumps in `twice` name is counted once, if it can be."""
    members = {name: pumps[name] for name in twice} if shared is None else pumps
    station = (_in_common(members) if len(members) > 1 else {}) | (shared or {})
    moved = {name: _without_the_stations(table, station) for name, table in members.items()}
    is_past_the_supply = any(table.get("power_at", "supply") != "supply" for table in members.values())
    can_move = not (is_past_the_supply and _measures(station, "power")) and not _named_twice(moved, station)
    # Pumps that are left with the same points would always seem to run together.
    own_points = {frozenset(named_points(_without(table, KEYS["head"]))) for table in moved.values()}
    can_tell_apart = all(map(_can_tell_if_it_runs, moved.values())) and len(own_points) == len(moved)
    if can_move and can_tell_apart:
        gravity = {key: value for key, value in members[twice[0]].items() if key == "specific_gravity"}
        outcome = "The station counts it once, and shares it out among them. What release 1.0 stored needs `recompute`"
        return _Repair(gravity | station, moved, outcome)
    if shared is None and _measures(station, "flow") and _measures(station, "power"):
        twins = {name: pumps[name] | {"twin_of": twice[0]} for name in twice[1:]}
        return _Repair(None, twins, "The station counts it once, but each of them shows the whole")
    return _Repair(shared, pumps, "It cannot be shared out, so the station's totals count it twice")


def _without_the_stations(table: Mapping[str, Any], station: Mapping[str, Any]) -> dict[str, Any]:
    """Give a pump's table without the instruments that its station names too, or the keys that depend on them."""
    keys: list[str] = []
    if _meter_points(table, "flow") & _meter_points(station, "flow"):
        keys += [*KEYS["flow"], *_VELOCITY_KEYS]
    if _meter_points(table, "power") & _meter_points(station, "power"):
        keys += [*KEYS["power"], "power_at", "drive"]
    if _keys_for(table, "head") == _keys_for(station, "head"):
        keys += KEYS["head"]
    return _without(table, keys)


def _warning(station: str, pumps: Tables, outcome: str) -> str:
    """Word the warning of a meter that is named twice, with the table to write instead."""
    first = next(iter(pumps.values()))
    shared = _in_common(pumps)
    if "power_meter" in shared:
        shared = _without(shared, KEYS["power"]) | {"power_meter": first["power_meter"]}
    is_a_bare_key = station.replace("-", "").replace("_", "").isalnum() and station.isascii()
    name = station if is_a_bare_key else json.dumps(station)
    lines = [f"[stations.{name}]", *(f"{key} = {_as_toml(value)}" for key, value in shared.items())]
    return (
        f'station "{station}": one meter is named more than once, by {" and ".join(pumps)}. {outcome}. Move what they '
        "share from the pumps to this table, and give each pump `running`, a speed or its own power:\n\n"
    ) + "\n".join(lines)


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_as_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
