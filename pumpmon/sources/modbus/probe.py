"""Looks at a device with no configuration: its raw words, where a known value is, and who answers."""

import math
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from pumpmon.config.devices import BIT_TABLES, ORDERS, REGISTERS
from pumpmon.sources.modbus.decode import raw_value
from pumpmon.sources.modbus.errors import NoReply, Refused
from pumpmon.sources.modbus.frames import Request
from pumpmon.sources.modbus.link import LinkClient

_BLOCK = 60
_SCALES = (1, 0.1, 0.01, 0.001, 0.0001, 10, 100, 1000)
_FLOAT_SCALES = (1, 0.001, 1000)
_NEAR = 0.02

# By address: a register's bytes, a bit's one, or why it could not be read.
Words = Mapping[int, bytes | str]


async def read_range(link: LinkClient, unit_id: int, table: str, address: int, count: int, width: int = 2) -> Words:
    """Read a range, halving any request that the device refuses. `width` is a register's, in bytes."""
    words: dict[int, bytes | str] = {}
    end = address + count
    pending = [(start, min(_BLOCK, end - start)) for start in reversed(range(address, end, _BLOCK))]
    while pending:
        start, size = pending.pop()
        try:
            data = await link.read(Request(unit_id, table, start, size, width))
        except Refused as refusal:
            if not refusal.of_range:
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
    first = min(words)
    for at in range(first + 1, max(words), 2):
        if isinstance(words[at], str) and isinstance(words[at + 1], str):
            try:
                data = await link.read(Request(unit_id, table, at, 2))
            except Refused:
                continue
            words[at], words[at + 1] = data[:2], data[2:]


def decodings(words: Words, address: int) -> Iterator[tuple[str, str, float]]:
    """Each type and order that can be read at an address, with its value."""
    first = words.get(address)
    width = len(first) if isinstance(first, bytes) else 0
    for type_name, size in REGISTERS.items() if width > 1 else ():
        parts = [part for at in range(2 * size // width) if isinstance(part := words.get(address + at), bytes)]
        if len(data := b"".join(parts)) == 2 * size:
            for order in ORDERS if size > 1 else ("ABCD", "BADC"):
                yield type_name, order, raw_value(data, type_name, order)


def find(words: Words, target: float) -> list[dict[str, Any]]:
    """The ways of reading the words that come within 2 % of a value, likeliest first."""
    matches = []
    for address in words:
        readings = list(decodings(words, address))
        plain = {(REGISTERS[name], order, raw) for name, order, raw in readings if name.startswith("uint")}
        for type_name, order, raw in readings:
            is_rare = type_name.startswith(("bcd", "signmag"))
            if is_rare and (REGISTERS[type_name], order, raw) in plain:
                continue
            for scale in _FLOAT_SCALES if "float" in type_name else _SCALES:
                if math.isfinite(raw) and (off := abs(abs(raw * scale) - abs(target)) / abs(target)) <= _NEAR:
                    # A near miss in a common layout beats a hit in a rare one.
                    rarity = (order in ("BADC", "DCBA")) + (REGISTERS[type_name] > 2) + ("float" not in type_name) / 2
                    row = {"address": address, "type": type_name, "order": order, "scale": scale, "value": raw * scale}
                    matches.append((rarity + is_rare / 2 + (scale > 1) + off / _NEAR, row))
    return [row for _, row in sorted(matches, key=lambda match: match[0])]


async def scan(
    link: LinkClient, unit_ids: Iterable[int], table: str, address: int
) -> AsyncIterator[tuple[int, str | None]]:
    """Each unit id with what it answered, or None. A refusal still shows that a device is there."""
    for unit_id in unit_ids:
        try:
            await link.read(Request(unit_id, table, address, 2))
            yield unit_id, "answers"
        except Refused as refusal:
            yield unit_id, None if refusal.by_gateway else f"answers with {refusal}"
        except NoReply:
            yield unit_id, None
