"""Picks a pump's inputs out of the readings, in stored units."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.fields import device_of
from pumpmon.config.pumps import INPUT_KINDS, Pump
from pumpmon.config.sums import SUM_KEYS, Sum
from pumpmon.measure.sample import Inputs, Reading, Readings
from pumpmon.measure.scaling import power_factor, scaled, signed_read_as_unsigned, unless_invalid
from pumpmon.measure.summed import SummedCounter, summed_rate
from pumpmon.measure.supply import Supply
from pumpmon.record import names_of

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
_INPUT_COUNT = len(names_of(Inputs))
_OTHERS_RUNNING = names_of(Inputs).index("others_running")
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


class _Wire(NamedTuple):
    """What feeds one field of Inputs."""

    key: str  # in the pump's configuration
    field_index: int
    legs: list[tuple[str | float, float]]  # each point's name or constant, and its signed factor to the stored unit
    only_point: str  # the point's name if there is just one and it needs only that factor, and otherwise empty
    factor: float  # the first leg's
    most: float  # A positive reading under this needs no check and no conversion.


class Wiring:
    """Which points feed which of one pump's inputs."""

    def __init__(self, pump: Pump, points: Mapping[str, Point]) -> None:
        wires = []
        self.no_value_codes: dict[str, float] = {}  # by field of Inputs: what it reads with every bit set
        self._sums: set[str] = set()  # the keys whose points are added
        self._term_codes: dict[str, Reading | None] = {}  # by a term's point: what it reads with every bit set
        self._counters: dict[str, SummedCounter] = {}  # by key
        self._supply = Supply(pump)
        for key in INPUT_KINDS:
            sources = pump.sources(key)
            units = {name: points[name].unit for name in sources if isinstance(name, str)}
            if not units:
                continue
            if key == "speed":
                column = SPEED_COLUMNS[units[sources[0]].kind]
                legs = [(sources[0], 1.0)]
            elif key in SUM_KEYS and isinstance(source := getattr(pump, key), Sum):
                column = COLUMNS[key]
                legs = [(name, sign * units[name].size) for name, sign in source.terms]
                self._note_a_sum(key, source, points)
            else:
                column = COLUMNS[key]
                legs = [(leg, units[leg].size if leg in units else 1.0) for leg in sources]
            first, factor = legs[0]
            only_point = sys.intern(first) if len(legs) == 1 else ""  # The readings' keys are interned too.
            most = 1 / factor if key == "power_factor" else _ABSURD
            wires.append(_Wire(key, names_of(Inputs).index(column), legs, only_point, factor, most))
            if key in _HAS_NO_VALUE_CODE and only_point and isinstance(code := _all_ones(points[first]), float):
                self.no_value_codes[column] = code * factor
        self._wires = [(*wire,) for wire in wires]  # `gather` is hot, and a plain tuple unpacks faster.
        self._points = points
        self._neighbours = None
        if pump.wet_well:
            self._neighbours = [(name, above / points[name].unit.size) for name, above in pump.neighbours]
        # A poll has already checked each point against its `invalid_when` status, but a file's rows are checked here.
        statuses = {name: f"{device_of(name)}.{points[name].invalid_when}" for name in pump.point_names}
        self._statuses = {
            name: status for name, status in statuses.items() if status in points and points[status].column
        }
        self.columns = [names_of(Inputs)[wire.field_index] for wire in wires]

    def _note_a_sum(self, key: str, source: Sum, points: Mapping[str, Point]) -> None:
        self._sums.add(key)
        # A sum would hide a term's code for no value from the check on inputs, so each is looked for here.
        self._term_codes |= {name: _all_ones(points[name]) for name, _ in source.terms}
        if key in ("energy", "volume"):
            self._counters[key] = SummedCounter(
                signs=[term.sign for term in source.terms], points=[points[term.name] for term in source.terms]
            )

    def parts(self, to_scale: bool) -> dict[str, Any]:
        """Return what carries state, less what was learned of the supply unless `to_scale` is set."""
        parts: dict[str, Any] = {
            f"sum {legs}": self._counters[key] for key, _, legs, *_ in self._wires if key in self._counters
        }
        return parts | {"supply": self._supply} if to_scale else parts

    def _checked_by_status(self, readings: Readings) -> dict[str, Reading]:
        return {
            name: unless_invalid(readings[name], status, readings.get(status, "not read"))
            for name, status in self._statuses.items()
            if name in readings
        }

    def gather(self, readings: Readings, time_ms: int) -> tuple[Inputs, dict[str, str]]:
        """Give the inputs, and by key the reason for each that is missing. Terms are added, and legs averaged."""
        values: list[float | None] = [None] * _INPUT_COUNT
        missing = {}
        supply_legs: dict[str, list[float]] = {}
        if self._statuses:
            readings = {**readings, **self._checked_by_status(readings)}
        for key, index, legs, only_point, factor, most in self._wires:
            first = readings.get(only_point)
            # Nearly every input is one sound reading, so that case has a short cut.
            if type(first) is float and (_NEGLIGIBLE < first < most or not first):
                values[index] = first * factor
                continue
            found = []
            for name, factor in legs:
                reading = readings.get(name, "not read") if isinstance(name, str) else name
                if isinstance(reading, str):
                    missing[key] = f"{name}: {reading}"
                    break
                if key in self._sums and reading == self._term_codes[str(name)]:
                    missing[key] = f"{name}: its register's largest value, which stands for none"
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
                if key in self._counters:
                    value = self._counters[key].add(found, time_ms)
                elif key in self._sums:
                    value = summed_rate(found)
                else:
                    value = found[0] if len(found) == 1 else sum(found) / len(found)
                values[index] = power_factor(value) if key == "power_factor" else value
                if values[index] is None:
                    missing[key] = f"{legs[0][0]}: {value:g} is not a power factor"
                elif len(found) > 1 and key in ("volts", "amps"):
                    supply_legs[key] = found
        if self._neighbours is not None:
            values[_OTHERS_RUNNING] = self._others_running(readings)
        inputs = Inputs(*values)
        return self._with_legs(inputs, supply_legs, missing) if supply_legs else inputs, missing

    def _others_running(self, readings: Readings) -> float | None:
        """Give a bit for each other pump of a wet well that runs, or None if that is not known of them all."""
        bits = 0
        for bit, (name, above) in enumerate(self._neighbours or ()):
            if isinstance(reading := readings.get(name, "not read"), str):
                return None
            if abs(reading) > above:
                bits += 1 << bit
        return float(bits)

    def _with_legs(self, inputs: Inputs, legs: Mapping[str, list[float]], missing: dict[str, str]) -> Inputs:
        """Give the inputs with what the supply's legs show, and note in `missing` why any volts are withheld."""
        volts = legs.get("volts", [] if inputs.volts is None else [inputs.volts])
        amps = legs.get("amps", [] if inputs.amps is None else [inputs.amps])
        found = self._supply.read(volts, amps, inputs.meter_kw, inputs.power_factor)
        if found.refusal:
            missing["volts"] = found.refusal
        return inputs._replace(
            volts=found.volts,
            amps=found.amps,
            volts_unbalance_pct=found.unbalance_pct,
            dead_amps_legs=found.dead_amps_legs,
        )
