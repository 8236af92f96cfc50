"""Readings that show a profile to be the wrong one for its device."""

from collections.abc import Iterator

from pumpmon.config.devices import Device
from pumpmon.measure.sample import Readings

_SUPPLY_HZ = (45, 65)
_MOST_DRIVE_HZ = 600
_LIVE_VOLTS, _LOAD_AMPS, _LOAD_KW = 50, 2, 0.5


def misfits(name: str, device: Device, is_a_drive: bool, readings: Readings) -> list[str]:
    values = {
        point_name: reading * point.unit.size
        for point_name, point in device.points.items()
        if isinstance(reading := readings.get(f"{name}.{point_name}"), float | int)
    }
    signs = list(_signs(values, is_a_drive)) if device.profile else []
    advice = "check the model against `pumpmon profiles`, and the device's word order"
    return [f'the profile "{device.profile}" does not fit {name}: {" and ".join(signs)}; {advice}'] if signs else []


def _signs(values: dict[str, float], is_a_drive: bool) -> Iterator[str]:
    def most(prefix: str) -> float:
        return max((abs(value) for name, value in values.items() if name.startswith(prefix)), default=0.0)

    # Capacitors draw amps at no power.
    hertz = values.get("frequency")
    is_loaded = abs(values["power"]) > _LOAD_KW if "power" in values else most("amps") > _LOAD_AMPS
    if hertz is not None and is_a_drive and abs(hertz) > _MOST_DRIVE_HZ:
        yield f"its frequency reads {hertz:g} Hz"
    # A meter whose supply is off may read none.
    is_live = bool(hertz) or is_loaded or most("volts") > _LIVE_VOLTS
    if hertz is not None and not is_a_drive and is_live and not _SUPPLY_HZ[0] <= hertz <= _SUPPLY_HZ[1]:
        yield f"its frequency reads {hertz:g} Hz, far from 50 or 60"
    if is_loaded and values.get("power_factor", 1) < 0.01:
        yield "its power factor reads 0 under load"
