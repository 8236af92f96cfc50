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
from pumpmon.query.present import ESTIMATE_FLAGS
from pumpmon.query.scope import NotFound, Row

# A block has this many registers. Blocks 0 and 1 are the server's own. After them, pumps have the even blocks and
# stations the odd ones.
BLOCK_SIZE = 50
CONSTANT = 1234.567  # A client that reads this value has the addresses and the byte order right.
VERSION = 1
NO_DATA, GOOD, STALE, WITHHELD, NOT_STEADY = range(5)
_FORMATS = {"uint16": "H", "uint32": "I", "float32": "f"}
_LARGEST_FLOAT = 3e38  # A float32 holds little more than this.


class Register(NamedTuple):
    offset: int
    field: str
    type: str


SERVER_REGISTERS = (Register(0, "constant", "float32"), Register(2, "version", "uint16"), Register(3, "tick", "uint16"))
_INTEGERS = ("quality", "status", "tick", "open_alerts", "alert_bits", "mark_bits")
_FIGURES = (
    "efficiency_pct",
    "expected_efficiency_pct",
    "kwh_per_kgal",
    "flow_gpm",
    "head_ft",
    "input_kw",
    "today_kwh",
    "today_gallons",
    "efficiency_uncertainty_pct",
)
BLOCK_REGISTERS = (
    *(Register(index, name, "uint16") for index, name in enumerate(_INTEGERS)),
    Register(6, "age_s", "uint32"),
    *(Register(8 + 2 * index, name, "float32") for index, name in enumerate(_FIGURES)),
)


class Owner(NamedTuple):
    """The pump or the station whose figures a block holds. The server's own block has neither."""

    pump: str | None = None
    station: str | None = None


def owners(config: Config, scada: Scada) -> dict[int, Owner]:
    """Return each block's owner, by the block's number. With no list in [scada], they are in the configured order."""
    configured = {name: pump for name, pump in config.pumps.items() if not pump.members}
    pumps = list(configured) if scada.pumps is None else scada.pumps
    named = dict.fromkeys(pump.station for pump in configured.values() if pump.station)
    stations = list(named) if scada.stations is None else scada.stations
    found = {2 * index: Owner(pump=name) for index, name in enumerate(pumps[:MOST_BLOCKS], 1) if name}
    return found | {2 * index + 1: Owner(station=name) for index, name in enumerate(stations[:MOST_BLOCKS], 1) if name}


def map_rows(config: Config, scada: Scada) -> Iterator[Row]:
    blocks: dict[int, Owner] = {0: Owner(), **owners(config, scada)}
    for block, owner in sorted(blocks.items()):
        for each in BLOCK_REGISTERS if block else SERVER_REGISTERS:
            address = block * BLOCK_SIZE + each.offset
            name = units.field(each.field, config.settings.units)[0]
            yield owner._asdict() | {
                "field": name,
                "address": address,
                "register": (40_001 if address < 9999 else 400_001) + address,
                "type": each.type,
                "order": None if each.type == "uint16" else scada.order,
                "unit": units.symbol(name) or None,
            }


def chosen_rows(config: Config, pump: str | None, station: str | None) -> list[Row]:
    """Return the whole map, or only the server's own registers and those of one pump or station."""
    rows = list(map_rows(config, config.settings.scada or Scada()))
    for key, name in (("pump", pump), ("station", station)):
        if name and name not in (names := {row[key] for row in rows if row[key]}):
            raise NotFound(f'the map has no {key} "{name}"{suggest(name, names)}')
    wanted = (None, None), (pump, None), (None, station)
    return [row for row in rows if not (pump or station) or (row["pump"], row["station"]) in wanted]


def server_block(seconds: float, order: str) -> bytes:
    return _packed(SERVER_REGISTERS, {"constant": CONSTANT, "version": VERSION, "tick": int(seconds) % 2**16}, order)


def owner_block(row: Row | None, alerts: Sequence[Row], tick: int, system: units.System, order: str) -> bytes:
    """Return a pump's or a station's block. An unknown figure is NaN, which nothing can take for a reading."""
    values: dict[str, float] = dict.fromkeys(_INTEGERS, 0) | {"age_s": 2**32 - 1} | dict.fromkeys(_FIGURES, math.nan)
    if row and row["status"]:
        kinds = {alert["kind"] for alert in alerts}
        values |= {
            "quality": _quality(row),
            "status": 0 if row["stale"] else 1 + STATUSES.index(row["status"]),
            "tick": tick % 2**16,
            "open_alerts": min(len(alerts), 2**16 - 1),
            "alert_bits": sum(1 << index for index, kind in enumerate(KINDS) if kind in kinds),
            "mark_bits": sum(1 << index for index, flag in enumerate(ESTIMATE_FLAGS) if row[flag]),
            "age_s": min(int(row["age_s"]), 2**32 - 1),
        }
        known = {name: row[name] * units.field(name, system)[1] for name in _FIGURES if row[name] is not None}
        values |= {name: value for name, value in known.items() if abs(value) < _LARGEST_FLOAT}
    return _packed(BLOCK_REGISTERS, values, order)


def _quality(row: Row) -> int:
    if row["stale"]:
        return STALE
    if row["status"] == SETTLING:
        return NOT_STEADY
    is_withheld = row["status"] != STOPPED and row["efficiency_pct"] is None
    return WITHHELD if is_withheld or row["status"] in (INCOMPLETE, IMPLAUSIBLE) else GOOD


def _packed(registers: Sequence[Register], values: Mapping[str, float], order: str) -> bytes:
    data = bytearray(2 * BLOCK_SIZE)
    for each in registers:
        packed = struct.pack(f">{_FORMATS[each.type]}", values[each.field])
        in_order = packed if len(packed) == 2 else bytes(packed["ABCD".index(letter)] for letter in order)
        data[2 * each.offset : 2 * each.offset + len(packed)] = in_order
    return bytes(data)
