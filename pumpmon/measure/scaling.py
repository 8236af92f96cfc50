"""Turns a raw number into a reading in its point's unit."""

from pumpmon.config.devices import Point
from pumpmon.measure.sample import Reading

# NAMUR NE 43: on a 4-20 mA loop, 3.8 to 20.5 mA is a reading and the rest is a fault.
_LOWEST_MA, _HIGHEST_MA = 3.8, 20.5
_SIGN_BIT = 0x8000


def power_factor(value: float) -> float | None:
    """Give a power factor's magnitude, from a signed, four-quadrant (1 to 2) or percentage value."""
    size = abs(value)
    if size <= 1:
        return size
    if size <= 2:
        return 2 - size
    return size / 100 if size <= 100 else None


def signed_read_as_unsigned(point: Point, value: float) -> str | None:
    """Give the reason to refuse a power factor, if its register's top bit seems to be a minus sign."""
    if point.type != "uint16" or point.raw or value * point.unit.size <= 2 or value / point.gain < _SIGN_BIT:
        return None
    return f'{value:g} is not a power factor; it may be negative, so try type = "int16" or "signmag16"'


def unless_invalid(reading: Reading, status_name: str, status: Reading) -> Reading:
    """Give the reading if its status point is 0, and otherwise the reason that there is none."""
    if isinstance(reading, str) or status == 0:
        return reading
    if isinstance(status, str):
        return f"its status is unknown: {status}"
    return f"no value while {status_name} is {status:g}"


def scaled(point: Point, raw: float) -> Reading:
    """Give a raw number in its point's unit, or the reason that it is no reading."""
    if point.raw and point.range:
        share = (raw - point.raw[0]) / (point.raw[1] - point.raw[0])
        milliamps = round(4 + 16 * share, 6)
        if not _LOWEST_MA <= milliamps <= _HIGHEST_MA:
            return f"loop fault: raw {raw:g} is {milliamps:.1f} mA on a 4-20 mA span"
        value = point.range[0] + share * (point.range[1] - point.range[0])
    else:
        value = raw * point.scale + point.offset
    if point.form == "power-factor":
        magnitude = power_factor(value) if abs(value) <= 2 else None
        if magnitude is None:
            return signed_read_as_unsigned(point, value) or f"{value:g} is not a power factor"
        return magnitude
    return value
