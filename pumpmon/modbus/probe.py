"""Looks at a device with no configuration: its raw words, where a known value is, and who answers."""

import math
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from pumpmon.config.devices import BIT_TABLES, ORDERS, REGISTERS
from pumpmon.modbus.connection import Request
from pumpmon.modbus.decode import raw_value
from pumpmon.modbus.errors import NoReply, Refused
from pumpmon.modbus.link import LinkClient

_BLOCK = 60
_SCALES = (1, 0.1, 0.01, 0.001, 0.0001, 10, 100, 1000)
_FLOAT_SCALES = (1, 0.001, 1000)
_NEAR = 0.02

# By address: a register's two bytes, a bit's one, or why it could not be read.
Words = Mapping[int, bytes | str]


async def read_range(link: LinkClient, unit_id: int, table: str, address: int, count: int) -> Words:
    """Read a range, halving any request that the device refuses."""
    words: dict[int, bytes | str] = {}
    end = address + count
    pending = [(start, min(_BLOCK, end - start)) for start in reversed(range(address, end, _BLOCK))]
    while pending:
        start, size = pending.pop()
        try:
            data = await link.read(Request(unit_id, table, start, size))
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
                bytes([data[at // 8] >> at % 8 & 1]) if table in BIT_TABLES else data[2 * at : 2 * at + 2]
            )
    if table not in BIT_TABLES:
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
    for type_name, size in REGISTERS.items():
        parts = [part for at in range(size) if isinstance(part := words.get(address + at), bytes) and len(part) == 2]
        if len(parts) == size:
            for order in ORDERS if size > 1 else ("ABCD", "BADC"):
                yield type_name, order, raw_value(b"".join(parts), type_name, order)


def find(words: Words, target: float) -> list[dict[str, Any]]:
    """The ways of reading the words that come within 2 % of a value, likeliest first."""
    matches = []
    for address in words:
        for type_name, order, raw in decodings(words, address):
            for scale in _FLOAT_SCALES if "float" in type_name else _SCALES:
                if math.isfinite(raw) and (off := abs(abs(raw * scale) - abs(target)) / abs(target)) <= _NEAR:
                    # A near miss in a common layout beats a hit in a rare one.
                    rarity = (order in ("BADC", "DCBA")) + (REGISTERS[type_name] == 4) + ("float" not in type_name) / 2
                    row = {"address": address, "type": type_name, "order": order, "scale": scale, "value": raw * scale}
                    matches.append((rarity + (scale > 1) + off / _NEAR, row))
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
