"""Looks at a device with no configuration: its raw words, where a known value is, and who answers."""

import math
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from pumpmon.config.devices import BIT_TABLES, ORDERS, REGISTERS
from pumpmon.sources.modbus.decode import raw_value
from pumpmon.sources.modbus.errors import NoReply, Refused
from pumpmon.sources.modbus.frames import Request
from pumpmon.sources.modbus.link import LinkClient

_REGISTERS_PER_READ = 60
_SCALES = (1, 0.1, 0.01, 0.001, 0.0001, 10, 100, 1000)
_FLOAT_SCALES = (1, 0.001, 1000)
_RARE_TYPES = ("bcd", "signmag")
_NEAR = 0.02  # the share by which a decoded value may differ from the one being looked for

# For each address: a register's bytes, one byte for a bit, or why it could not be read.
Words = Mapping[int, bytes | str]


async def read_range(link: LinkClient, unit_id: int, table: str, address: int, count: int, width: int = 2) -> Words:
    """Read a range, halving any request that the device refuses. `width` is a register's, in bytes."""
    words: dict[int, bytes | str] = {}
    end = address + count
    pending = [
        (start, min(_REGISTERS_PER_READ, end - start)) for start in reversed(range(address, end, _REGISTERS_PER_READ))
    ]
    while pending:
        start, size = pending.pop()
        try:
            data = await link.read(Request(unit_id, table, start, size, width))
        except Refused as refusal:
            if not refusal.blames_the_range:
                raise
            if size == 1:
                words[start] = str(refusal)
            else:
                # Many meters refuse to start or end inside a two-word value, which may lie at odd addresses.
                half = 1 if size == 2 else max(size // 4 * 2, 2)
                pending += [(start + half, size - half), (start, half)]
            continue
        for at in range(size):
            words[start + at] = (
                bytes([data[at // 8] >> at % 8 & 1]) if table in BIT_TABLES else data[width * at : width * (at + 1)]
            )
    if table not in BIT_TABLES and width == 2:
        await _retry_pairs(link, unit_id, table, words)
    return dict(sorted(words.items()))


async def _retry_pairs(link: LinkClient, unit_id: int, table: str, words: dict[int, bytes | str]) -> None:
    """Read refused registers again in pairs, one address along from the pairs that were already tried."""
    first = min(words)
    for at in range(first + 1, max(words), 2):
        if isinstance(words[at], str) and isinstance(words[at + 1], str):
            try:
                data = await link.read(Request(unit_id, table, at, 2))
            except Refused:
                continue
            words[at], words[at + 1] = data[:2], data[2:]


def decodings(words: Words, address: int) -> Iterator[tuple[str, str, float]]:
    """Yield each type and byte order that can be read at an address, with its value."""
    first = words.get(address)
    width = len(first) if isinstance(first, bytes) else 0
    if width < 2:  # it is a bit, or was not read
        return
    for type_name, size in REGISTERS.items():
        parts = [part for at in range(2 * size // width) if isinstance(part := words.get(address + at), bytes)]
        if len(data := b"".join(parts)) == 2 * size:
            for order in ORDERS if size > 1 else ("ABCD", "BADC"):
                yield type_name, order, raw_value(data, type_name, order)


def find(words: Words, target: float) -> list[dict[str, Any]]:
    """Return the ways of reading the words that come within 2 % of `target`, likeliest first."""
    matches = []
    for address in words:
        readings = list(decodings(words, address))
        unsigned = {(REGISTERS[name], order, raw) for name, order, raw in readings if name.startswith("uint")}
        for type_name, order, raw in readings:
            if type_name.startswith(_RARE_TYPES) and (REGISTERS[type_name], order, raw) in unsigned:
                continue  # the plain type reads the same
            for scale in _FLOAT_SCALES if "float" in type_name else _SCALES:
                if math.isfinite(raw) and (miss := abs(abs(raw * scale) - abs(target)) / abs(target)) <= _NEAR:
                    row = {"address": address, "type": type_name, "order": order, "scale": scale, "value": raw * scale}
                    matches.append((_rarity(type_name, order, scale) + miss / _NEAR, row))
    return [row for _, row in sorted(matches, key=lambda match: match[0])]


def _rarity(type_name: str, order: str, scale: float) -> float:
    """Return a penalty for an unusual layout, so that a near miss in a common one ranks above a hit in a rare one."""
    penalties = (
        (order in ("BADC", "DCBA"), 1.0),
        (REGISTERS[type_name] > 2, 1.0),
        (scale > 1, 1.0),
        ("float" not in type_name, 0.5),
        (type_name.startswith(_RARE_TYPES), 0.5),
    )
    return sum(penalty for applies, penalty in penalties if applies)


async def scan(
    link: LinkClient, unit_ids: Iterable[int], table: str, address: int
) -> AsyncIterator[tuple[int, str | None]]:
    """Yield each unit id with what it answered, or None. A refusal still shows that a device is there."""
    for unit_id in unit_ids:
        try:
            await link.read(Request(unit_id, table, address, 2))
            yield unit_id, "answers"
        except Refused as refusal:
            yield unit_id, None if refusal.by_gateway else f"answers with {refusal}"
        except NoReply:
            yield unit_id, None
