"""Turns the bytes of registers into readings."""

import math
import struct
from collections.abc import Callable, Collection
from functools import cache, partial

from pumpmon.config.devices import REGISTERS, Point
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import scaled

_LETTERS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_STRUCTS = {name: struct.Struct(">" + letter) for name, letter in _LETTERS.items()}

_LARGEST_EXPONENT = 10  # a larger power of ten, or number of decimals, is taken for a bad reading


def in_order(data: bytes, order: str) -> bytes:
    """Return a value's bytes, most significant first. CDAB reverses the words, and BADC swaps within each."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    words = [data[at : at + 2] for at in range(0, len(data), 2)]
    return b"".join(reversed(words) if order == "CDAB" else (word[::-1] for word in words))


def raw_value(data: bytes, type_name: str, order: str) -> float:
    """Return the number that some bytes hold, before scaling, or NaN if they are no value of that type."""
    data = in_order(data, order)
    if type_name in _STRUCTS:
        value: float = _STRUCTS[type_name].unpack(data)[0]
        return value
    if type_name.startswith("bcd"):
        return int(digits) if (digits := data.hex()).isdecimal() else math.nan
    if type_name.startswith("signmag"):
        is_negative, magnitude = divmod(int.from_bytes(data), 1 << (8 * len(data) - 1))
        return -magnitude if is_negative else magnitude
    return int.from_bytes(data, signed=type_name.startswith("int"))


def _raw_or_why_not(data: bytes, type_name: str | None, order: str, invalid: Collection[float]) -> Reading:
    """Return the raw number, or the reason that there is none. A coil or discrete input has no type."""
    raw = raw_value(data, type_name, order) if type_name else data[0]
    if invalid:
        bits = int.from_bytes(in_order(data, order))
        if bits in invalid or raw in invalid:
            return f"the device reports no value (0x{bits:X})"
    if math.isfinite(raw):
        return raw
    if type_name and type_name.startswith("bcd"):
        return f"0x{in_order(data, order).hex().upper()} has a digit that is not BCD"
    return f"the device reports no value ({raw})"


def _sum_of_parts(point: Point, data: bytes, register_bytes: int) -> Reading:
    """Return the sum of a point's `parts`, each times its own scale, or the reason that there is none."""
    total = 0.0
    for part in point.parts:
        start = register_bytes * (part.address - (point.address or 0))
        own = data[start : start + 2 * REGISTERS[part.type]]
        if isinstance(raw := _raw_or_why_not(own, part.type, part.order or point.order, part.invalid), str):
            return raw
        total += raw * part.scale
    return f"the device reports no value ({total:g})" if total in point.invalid else total


def decode(point: Point, data: bytes, scale_data: bytes | None = None, register_bytes: int = 2) -> Reading:
    """Return a point's value in its own unit, or the reason that it has none.

    `data` is its registers, or one byte for a bit. `scale_data` is the register that holds its exponent or its number
    of decimals.
    """
    if point.parts:
        raw = _sum_of_parts(point, data, register_bytes)
    else:
        # A bit may be asked of a 32-bit register with no type.
        type_name = "uint32" if point.bit is not None and len(data) > 2 * point.size else point.type
        raw = _raw_or_why_not(data, type_name, point.order, point.invalid)
    if isinstance(raw, str):
        return raw
    if point.bit is not None:
        raw = int(raw) >> point.bit & 1
    if scale_data is not None:
        power = int.from_bytes(scale_data, signed=True)
        is_exponent = point.exponent_address is not None
        lowest = -_LARGEST_EXPONENT if is_exponent else 0
        if not lowest <= power <= _LARGEST_EXPONENT:
            return f"its {'exponent' if is_exponent else 'number of decimals'}, {power}, is out of range"
        raw = raw * 10.0**power if is_exponent else raw / 10**power
    return scaled(point, raw)


def decoder(point: Point, register_bytes: int = 2) -> Callable[[bytes], Reading]:
    """Return a function that does as `decode` for a point with no exponent or decimals, and is quick for most."""
    is_plain = not (point.parts or point.invalid or point.raw) and point.bit is None and point.form == "number"
    if is_plain and point.type in _STRUCTS:
        return _plain_decoder(point.type, point.order, point.scale, point.offset)
    return partial(decode, point, register_bytes=register_bytes)


@cache
def _plain_decoder(type_name: str, order: str, scale: float, offset: float) -> Callable[[bytes], Reading]:
    """Like points share one, which then stays in the processor's cache."""
    unpack = _STRUCTS[type_name].unpack

    def decode_plain(data: bytes) -> Reading:
        raw: float = unpack(data if order == "ABCD" else in_order(data, order))[0]
        return raw * scale + offset if math.isfinite(raw) else _raw_or_why_not(data, type_name, order, ())

    return decode_plain
