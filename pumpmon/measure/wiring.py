"""Picks a pump's inputs out of the readings, in stored units."""

from collections.abc import Mapping
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.config.devices import Point
from pumpmon.config.fields import device_of
from pumpmon.config.pumps import INPUT_KINDS, Pump
from pumpmon.measure.sample import Inputs, Reading, Readings
from pumpmon.measure.scaling import power_factor, scaled, signed_read_as_unsigned, unless_invalid

# The field of Inputs that each key fills. Speed's depends on its unit.
COLUMNS = {
    "flow": "meter_flow_gpm",
    "volume": "volume_gal",
    "head": "meter_head_ft",
    "discharge_pressure": "discharge_psi",
    "suction_pressure": "suction_psi",
    "lift": "lift_ft",
    "water_level": "water_level_ft",
    "power": "meter_kw",
    "volts": "volts",
    "amps": "amps",
    "power_factor": "power_factor",
    "energy": "energy_kwh",
    "kyz.count": "kyz_count",
    "running": "running",
}
SPEED_COLUMNS = {"frequency": "speed_hz", "rotation": "speed_rpm", "ratio": "speed_pct"}

_ABSURD = 1e15  # No instrument on a pump reads this much, but a wrong word order often gives it.
_ABSURDLY_SMALL = 1e-45  # No float32 is this small, but a float64 in the wrong word order often is.
_NEGLIGIBLE = 1e-12  # A filter leaves such values as it dies away. They are too small to divide by, so they are 0.
_INPUT_COUNT = len(Inputs._fields)
_UNBALANCE_INDEX = Inputs._fields.index("volts_unbalance_pct")
_DEAD_LEGS_INDEX = Inputs._fields.index("dead_amps_legs")
_LIVE_VOLTS = 50  # Below this the supply is off, so its unbalance means nothing.
_DEAD_SHARE = 0.1  # A leg is dead if it carries less than this share of the busiest leg's amps.
_HAS_NO_VALUE_CODE = ("flow", "head", "discharge_pressure", "suction_pressure", "lift", "water_level", "power")
# This is the raw value of a register with every bit set, by the point's type. A PLC or a historian may pass a 16-bit
# register's code on as a float, or in a file's column, which has no type.
_ALL_ONES: dict[str | None, float] = {
    "uint32": 2.0**32 - 1,
    "uint16": 2.0**16 - 1,
    "float32": 2.0**16 - 1,
    "float64": 2.0**16 - 1,
    None: 2.0**16 - 1,
}


def _all_ones(point: Point) -> Reading | None:
    """Give what a point reads with every bit set, if that may be a device's code for no value."""
    # On a span of raw values, the top of the register may be the top of the range.
    is_plain = not point.raw and not point.parts and point.bit is None and point.decimals_address is None
    return scaled(point, _ALL_ONES[point.type]) if point.type in _ALL_ONES and is_plain else None


def _dead_legs(amps: list[float]) -> float | None:
    """Count the legs that carry next to no current beside the busiest, or give None if there are none."""
    most = max(map(abs, amps))
    return float(sum(abs(leg) < _DEAD_SHARE * most for leg in amps)) or None


class _Wire(NamedTuple):
    """What feeds one field of Inputs."""

    key: str  # in the pump's configuration
    field_index: int
    legs: list[tuple[str | float, float]]  # each point's name or constant, and its factor to the stored unit
    only_point: str  # the point's name if there is just one and it needs only that factor, and otherwise empty
    factor: float  # the first leg's


class Wiring:
    """Which points feed which of one pump's inputs."""

    def __init__(self, pump: Pump, points: Mapping[str, Point]) -> None:
        wires = []
        self.no_value_codes: dict[str, float] = {}  # by field of Inputs: what it reads with every bit set
        for key in INPUT_KINDS:
            sources = pump.sources(key)
            units = {name: points[name].unit for name in sources if isinstance(name, str)}
            if not units:
                continue
            if key == "speed":
                column = SPEED_COLUMNS[units[sources[0]].kind]
                legs = [(sources[0], 1.0)]
            else:
                column = COLUMNS[key]
                legs = [(leg, units[leg].size if leg in units else 1.0) for leg in sources]
            first, factor = legs[0]
            only_point = first if len(legs) == 1 and key != "power_factor" else ""
            wires.append(_Wire(key, Inputs._fields.index(column), legs, only_point, factor))
            if key in _HAS_NO_VALUE_CODE and isinstance(code := _all_ones(points[first]), float):
                self.no_value_codes[column] = code * factor
        self._wires = [(*wire,) for wire in wires]  # `gather` is hot, and a plain tuple unpacks faster.
        self._points = points
        # A poll has already checked each point against its `invalid_when` status, but a file's rows are checked here.
        statuses = {name: f"{device_of(name)}.{points[name].invalid_when}" for name in pump.point_names}
        self._statuses = {
            name: status for name, status in statuses.items() if status in points and points[status].column
        }
        self.columns = [Inputs._fields[wire.field_index] for wire in wires]

    def _checked_by_status(self, readings: Readings) -> dict[str, Reading]:
        return {
            name: unless_invalid(readings[name], status, readings.get(status, "not read"))
            for name, status in self._statuses.items()
            if name in readings
        }

    def gather(self, readings: Readings) -> tuple[Inputs, dict[str, str]]:
        """Give the inputs, and by key the reason for each that is missing. Legs are averaged."""
        values: list[float | None] = [None] * _INPUT_COUNT
        missing = {}
        if self._statuses:
            readings = {**readings, **self._checked_by_status(readings)}
        for key, index, legs, only_point, factor in self._wires:
            first = readings.get(only_point)
            # Nearly every input is one sound reading, so that case has a short cut.
            if type(first) is float and (_NEGLIGIBLE < first < _ABSURD or not first):
                values[index] = first * factor
                continue
            found = []
            for name, factor in legs:
                reading = readings.get(name, "not read") if isinstance(name, str) else name
                if isinstance(reading, str):
                    missing[key] = f"{name}: {reading}"
                    break
                is_a_power_factor = key == "power_factor" and isinstance(name, str)
                if is_a_power_factor and (why := signed_read_as_unsigned(self._points[str(name)], reading)):
                    missing[key] = f"{name}: {why}"
                    break
                if reading and not _ABSURDLY_SMALL < abs(reading) < _ABSURD:
                    missing[key] = f"{name}: {reading:g} is beyond any real value"
                    break
                found.append(reading * factor if abs(reading) > _NEGLIGIBLE else 0.0)
            else:
                value = found[0] if len(found) == 1 else sum(found) / len(found)
                values[index] = power_factor(value) if key == "power_factor" else value
                if values[index] is None:
                    missing[key] = f"{legs[0][0]}: {value:g} is not a power factor"
                elif len(found) == 3 and key == "volts" and value > _LIVE_VOLTS:
                    values[_UNBALANCE_INDEX] = 100 * formulas.voltage_unbalance(*found)
                elif len(found) == 3 and key == "amps":
                    values[_DEAD_LEGS_INDEX] = _dead_legs(found)
        return Inputs._make(values), missing
