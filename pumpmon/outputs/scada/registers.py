"""The map of SCADA's registers, and their contents. No released address may ever move."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pumpmon import units
from pumpmon.analysis.findings import KINDS
from pumpmon.config.outlets import MOST_BLOCKS, Scada
from pumpmon.config.settings import Config
from pumpmon.errors import suggest
from pumpmon.measure.sample import IMPLAUSIBLE, INCOMPLETE, SETTLING, STATUSES, STOPPED
from pumpmon.query.present import MARKS
from pumpmon.query.scope import NotFound, Row

BLOCK = 50  # registers. The first two are the server's own; then a pump's and a station's take turns
CONSTANT, VERSION = 1234.567, 1
NO_DATA, GOOD, STALE, WITHHELD, NOT_STEADY = range(5)
_FORMATS = {"uint16": "H", "uint32": "I", "float32": "f"}
_LARGEST_FLOAT = 3e38


class Register(NamedTuple):
    offset: int
    field: str
    type: str


OF_THE_SERVER = (Register(0, "constant", "float32"), Register(2, "version", "uint16"), Register(3, "tick", "uint16"))
_WORDS = ("quality", "status", "tick", "open_alerts", "alert_bits", "mark_bits")
_FIGURES: tuple[str, ...] = (
    "efficiency_pct",
    "expected_efficiency_pct",
    "kwh_per_kgal",
    "flow_gpm",
    "head_ft",
    "input_kw",
)
_FIGURES += ("today_kwh", "today_gallons", "efficiency_uncertainty_pct")
OF_A_BLOCK = (
    *(Register(at, name, "uint16") for at, name in enumerate(_WORDS)),
    Register(6, "age_s", "uint32"),
    *(Register(8 + 2 * at, name, "float32") for at, name in enumerate(_FIGURES)),
)


class Owner(NamedTuple):
    pump: str | None = None
    station: str | None = None


def owners(config: Config, scada: Scada) -> dict[int, Owner]:
    """By the number of its block. With no list, they are in the order of the configuration."""
    configured = {name: pump for name, pump in config.pumps.items() if not pump.members}
    pumps = list(configured) if scada.pumps is None else scada.pumps
    named = dict.fromkeys(pump.station for pump in configured.values() if pump.station)
    stations = list(named) if scada.stations is None else scada.stations
    found = {2 * at: Owner(pump=name) for at, name in enumerate(pumps[:MOST_BLOCKS], 1) if name}
    return found | {2 * at + 1: Owner(station=name) for at, name in enumerate(stations[:MOST_BLOCKS], 1) if name}


def map_rows(config: Config, scada: Scada) -> Iterator[Row]:
    blocks: dict[int, Owner] = {0: Owner(), **owners(config, scada)}
    for block, owner in sorted(blocks.items()):
        for each in OF_A_BLOCK if block else OF_THE_SERVER:
            address, name = block * BLOCK + each.offset, units.field(each.field, config.settings.units)[0]
            yield owner._asdict() | {
                "field": name,
                "address": address,
                "register": (40_001 if address < 9999 else 400_001) + address,
                "type": each.type,
                "order": None if each.type == "uint16" else scada.order,
                "unit": units.symbol(name) or None,
            }


def chosen_rows(config: Config, pump: str | None, station: str | None) -> list[Row]:
    """The map, or of it the server's own registers and one pump's or station's."""
    rows = list(map_rows(config, config.settings.scada or Scada()))
    for key, name in (("pump", pump), ("station", station)):
        if name and name not in (names := {row[key] for row in rows if row[key]}):
            raise NotFound(f'the map has no {key} "{name}"{suggest(name, names)}')
    wanted = (None, None), (pump, None), (None, station)
    return [row for row in rows if not (pump or station) or (row["pump"], row["station"]) in wanted]


def of_the_server(seconds: float, order: str) -> bytes:
    return _packed(OF_THE_SERVER, {"constant": CONSTANT, "version": VERSION, "tick": int(seconds) % 2**16}, order)


def of_a_block(row: Row | None, alerts: Sequence[Row], tick: int, system: units.System, order: str) -> bytes:
    """A figure that is not known is NaN, which no limit or trend can take for a reading."""
    values: dict[str, float] = dict.fromkeys(_WORDS, 0) | {"age_s": 2**32 - 1} | dict.fromkeys(_FIGURES, math.nan)
    if row and row["status"]:
        kinds = {alert["kind"] for alert in alerts}
        values |= {
            "quality": _quality(row),
            "status": 0 if row["stale"] else 1 + STATUSES.index(row["status"]),
            "tick": tick % 2**16,
            "open_alerts": min(len(alerts), 2**16 - 1),
            "alert_bits": sum(1 << at for at, kind in enumerate(KINDS) if kind in kinds),
            "mark_bits": sum(1 << at for at, mark in enumerate(MARKS) if row[mark]),
            "age_s": min(int(row["age_s"]), 2**32 - 1),
        }
        known = {name: row[name] * units.field(name, system)[1] for name in _FIGURES if row[name] is not None}
        values |= {name: value for name, value in known.items() if abs(value) < _LARGEST_FLOAT}
    return _packed(OF_A_BLOCK, values, order)


def _quality(row: Row) -> int:
    if row["stale"]:
        return STALE
    if row["status"] == SETTLING:
        return NOT_STEADY
    is_withheld = row["status"] != STOPPED and row["efficiency_pct"] is None
    return WITHHELD if is_withheld or row["status"] in (INCOMPLETE, IMPLAUSIBLE) else GOOD


def _packed(registers: Sequence[Register], values: Mapping[str, float], order: str) -> bytes:
    data = bytearray(2 * BLOCK)
    for each in registers:
        packed = struct.pack(f">{_FORMATS[each.type]}", values[each.field])
        in_order = packed if len(packed) == 2 else bytes(packed["ABCD".index(letter)] for letter in order)
        data[2 * each.offset : 2 * each.offset + len(packed)] = in_order
    return bytes(data)
