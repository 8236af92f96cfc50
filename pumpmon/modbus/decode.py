"""Register bytes to readings."""

import math
import struct

from pumpmon.config.devices import Point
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

_LARGEST_EXPONENT = 10


def in_order(data: bytes, order: str) -> bytes:
    """A value's bytes, most significant first. CDAB reverses the words; BADC swaps within each."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    words = [data[at : at + 2] for at in range(0, len(data), 2)]
    return b"".join(reversed(words) if order == "CDAB" else (word[::-1] for word in words))


def raw_value(data: bytes, type_name: str, order: str) -> float:
    value: float = _STRUCTS[type_name].unpack(in_order(data, order))[0]
    return value


def decode(point: Point, data: bytes, exponent: bytes | None = None) -> Reading:
    """A point's value in its own unit from its registers (or one byte for a bit), or why it has none."""
    raw = raw_value(data, point.type, point.order) if point.type else data[0]
    if point.invalid:
        bits = int.from_bytes(in_order(data, point.order))
        if bits in point.invalid or raw in point.invalid:
            return f"the device reports no value (0x{bits:X})"
    if not math.isfinite(raw):
        return f"the device reports no value ({raw})"
    if exponent is not None:
        power = int.from_bytes(exponent, signed=True)
        if abs(power) > _LARGEST_EXPONENT:
            return f"its exponent, {power}, is out of range"
        raw *= 10.0**power
    return scaled(point, raw)
