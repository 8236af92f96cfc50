"""Finds readings which show that a device has been given the wrong profile.

A profile is the register map of one model of meter or drive. The wrong one still reads numbers, but from
the wrong registers, so it shows as a frequency or a power factor that no such device would report.
"""

from collections.abc import Iterator

from pumpmon.config.devices import Device
from pumpmon.measure.sample import Readings

_LEAST_SUPPLY_HZ, _MOST_SUPPLY_HZ = 45, 65  # a supply is at 50 or 60 Hz
_MOST_DRIVE_HZ = 600  # far above any pump's speed
# Above these, a meter is plainly on a live supply, or plainly has a load.
_LIVE_VOLTS = 50
_LOAD_AMPS = 2
_LOAD_KW = 0.5
_LEAST_POWER_FACTOR = 0.01  # less than this is a reading of 0


def misfits(name: str, device: Device, is_a_drive: bool, readings: Readings) -> list[str]:
    """Return one message if a device's readings do not fit its profile, and otherwise none."""
    if not device.profile:
        return []
    values = {
        point_name: reading * point.unit.size
        for point_name, point in device.points.items()
        if isinstance(reading := readings.get(f"{name}.{point_name}"), float | int)
    }
    signs = list(_signs(values, is_a_drive))
    advice = "check the model against `pumpmon profiles`, and the device's word order"
    return [f'the profile "{device.profile}" does not fit {name}: {" and ".join(signs)}; {advice}'] if signs else []


def _signs(values: dict[str, float], is_a_drive: bool) -> Iterator[str]:
    """Yield the words for each impossible reading. `values` are by the name of the point."""

    def largest(prefix: str) -> float:
        return max((abs(value) for name, value in values.items() if name.startswith(prefix)), default=0.0)

    # Capacitors draw amps at no power, so amps show a load only where the power is not read.
    is_loaded = abs(values["power"]) > _LOAD_KW if "power" in values else largest("amps") > _LOAD_AMPS
    hertz = values.get("frequency")
    if hertz is not None and is_a_drive:
        if abs(hertz) > _MOST_DRIVE_HZ:
            yield f"its frequency reads {hertz:g} Hz"
    elif hertz is not None:
        # A meter whose supply is off may rightly read 0 Hz.
        is_live = hertz != 0 or is_loaded or largest("volts") > _LIVE_VOLTS
        if is_live and not _LEAST_SUPPLY_HZ <= hertz <= _MOST_SUPPLY_HZ:
            yield f"its frequency reads {hertz:g} Hz, far from 50 or 60"
    if is_loaded and values.get("power_factor", 1) < _LEAST_POWER_FACTOR:
        yield "its power factor reads 0 under load"
