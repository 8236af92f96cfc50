"""How far an efficiency may be out because of its instruments, by the root of the sum of their squares.

These errors are systematic, so more readings do not shrink them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.config.accuracy import Accuracy, Tolerance
from pumpmon.config.pumps import Pump
from pumpmon.measure.sample import Inputs, Sample
from pumpmon.measure.wiring import COLUMNS

_NAMES = {
    "flow": "the flow",
    "volume": "the totalizer",
    "head": "the head",
    "discharge_pressure": "the discharge pressure",
    "suction_pressure": "the suction pressure",
    "lift": "the level",
    "water_level": "the level",
    "discharge_elevation": "the discharge gauge's height",
    "suction_elevation": "the suction gauge's height",
    "power": "the power",
    "volts": "the volts",
    "amps": "the amps",
    "power_factor": "the power factor",
    "energy": "the energy meter",
    "kyz": "the utility's meter",
}
_PRESSURES, _HEIGHTS = ("discharge_pressure", "suction_pressure"), ("discharge_elevation", "suction_elevation")
_ELECTRICAL = ("volts", "amps", "power_factor")
# A propeller meter; transmitters of 0.25 % on spans of 200 psi and 200 ft; a class 0.5 meter on class 1 CTs.
_TYPICAL = Accuracy.model_validate(
    dict.fromkeys(("flow", "volume"), "2 %")
    | dict.fromkeys(_PRESSURES, "0.5 psi")
    | dict.fromkeys(("lift", "water_level"), "0.5 ft")
    | dict.fromkeys(("power", "energy", "kyz"), "1.1 %")
    | {"head": "1 %", "volts": "0.5 %", "amps": "1 %", "power_factor": "1 %"}
)
_TYPICAL_IF_SET = Accuracy.model_validate(
    dict.fromkeys(("flow", "head", "power", "amps"), "10 %")
    | dict.fromkeys((*_PRESSURES, "lift", "power_factor"), "5 %")
    | {"water_level": "5 ft", "volts": "3 %"}
)
_TYPICAL_OF_A_DRIVE = Tolerance("5 %", share=0.05)


class Instrument(NamedTuple):
    key: str
    tolerance: Tolerance
    is_assumed: bool
    is_shared: bool = False  # with the other pumps of its station

    @property
    def name(self) -> str:
        return _NAMES[self.key]


class Band(NamedTuple):
    """Each instrument's part, as a share of the efficiency at 95 %."""

    parts: dict[Instrument, float]

    @property
    def share(self) -> float:
        return math.hypot(*self.parts.values())

    @property
    def largest(self) -> Instrument:
        return max(self.parts, key=self.parts.__getitem__)

    def points(self, efficiency_pct: float, uncertainty: float = 0.0) -> float:
        """`doubt` is that of a share of a station's meter, as a share of 1."""
        return math.hypot(efficiency_pct * self.share, 100 * uncertainty)

    def source(self, efficiency_pct: float, uncertainty: float = 0.0) -> str:
        """The key of the input that adds most."""
        return "shared" if 100 * uncertainty > efficiency_pct * self.parts[self.largest] else self.largest.key

    def in_words(self, efficiency_pct: float, uncertainty: float = 0.0) -> str:
        largest = self.largest
        words = f"most from {largest.name} (± {largest.tolerance.written})"
        words = (
            "most from sharing its station's meters" if self.source(efficiency_pct, uncertainty) == "shared" else words
        )
        assumed = [f"{each.name[4:]} ± {each.tolerance.written}" for each in self.parts if each.is_assumed]
        return words + (f". Typical accuracies are assumed: {', '.join(assumed)}" if assumed else "")


class Instruments:
    """Those behind one pump's efficiency. `other` gives what it does not have: its header, or a header's first pump."""

    def __init__(self, pump: Pump, other: Pump | None = None, were_read: bool = False) -> None:
        """With `were_read`, constants are readings that someone has typed."""
        self._tables, self._were_read = [each.accuracy for each in (pump, other) if each], were_read
        flow, head, power = (other if other and key in pump.elsewhere else pump for key in ("flow", "head", "power"))
        self._own, self._gravity, self._head, self._power = pump, pump.specific_gravity, head, power
        self.of_flow = self._one_of(flow, *(("flow", "volume") if flow.flow or not flow.volume else ("volume", "flow")))
        keys = [key for key in ("head", *_PRESSURES, "lift", "water_level") if getattr(head, key) is not None]
        keys = ["head"] if self._given("head") and not any(map(self._given, keys)) else keys
        self.of_head = [self._one_of(head, key) for key in (*keys, *filter(self._given, _HEIGHTS))]
        self.of_power = list(self._of_power(power))

    def of_the_level(self) -> Instrument:
        return self._one_of(self._head, "lift" if self._head.lift is not None else "water_level")

    def _given(self, key: str) -> Tolerance | None:
        return next(filter(None, (getattr(table, key) for table in self._tables)), None)

    def _one_of(self, pump: Pump, key: str, *or_else: str) -> Instrument:
        """An accuracy that is given for another source of the same quantity stands in."""
        for each in (key, *or_else):
            if given := self._given(each):
                return Instrument(each, given, is_assumed=False, is_shared=pump is not self._own)
        is_set = key in pump.constant_inputs or (key == "flow" and pump.estimates_flow)
        typical = getattr(_TYPICAL_IF_SET if is_set and not self._were_read else _TYPICAL, key)
        is_a_drives = key in ("power", "energy") and pump.power_at != "supply"
        return Instrument(
            key, _TYPICAL_OF_A_DRIVE if is_a_drives else typical, is_assumed=True, is_shared=pump is not self._own
        )

    def _of_power(self, pump: Pump) -> Iterator[Instrument]:
        is_counted = (pump.energy or pump.kyz) and not isinstance(pump.power, str)
        if pump.power is None and pump.amps and not self._given("power"):
            yield from (self._one_of(pump, key) for key in _ELECTRICAL)
        elif is_counted:
            yield self._one_of(pump, "energy" if pump.energy else "kyz", "power")
        else:
            yield self._one_of(pump, "power", "energy", "kyz")

    @property
    def needs_readings(self) -> bool:
        """Whether the band rests on more than the flow, the head and the power."""
        of_head = any(each.tolerance.share and each.key != "head" for each in self.of_head if not each.is_assumed)
        return of_head or any(each.tolerance.amount and each.key in _ELECTRICAL for each in self.of_power)

    def band(self, flow_gpm: float, head_ft: float, input_kw: float, readings: Sequence[Inputs] = ()) -> Band:
        parts = {self.of_flow: _share(self.of_flow.tolerance, flow_gpm)}
        for each in self.of_head:  # head is a sum, so its parts are combined in feet
            per_unit = formulas.pressure_head_ft(1, self._gravity) if each.key in _PRESSURES else 1.0
            reading = head_ft if each.key == "head" else _reading(self._head, each.key, readings)
            feet = per_unit * each.tolerance.at(head_ft / per_unit if reading is None else reading)
            parts[each] = feet / max(abs(head_ft), 1e-9)
        for each in self.of_power:
            reading = _reading(self._power, each.key, readings) if each.key in _ELECTRICAL else input_kw
            parts[each] = _share(each.tolerance, reading)
        return Band(parts)

    def at(self, sample: Sample, of_its_header: Inputs | None = None) -> Band | None:
        if not sample.efficiency_pct:
            return None
        readings = [sample.inputs, *filter(None, [of_its_header])]
        return self.band(sample.flow_gpm or 0, sample.head_ft or 0, sample.input_kw or 0, readings)


def _reading(pump: Pump, key: str, readings: Sequence[Inputs]) -> float | None:
    source = next(iter(pump.sources(key)))
    found = (getattr(each, COLUMNS[key]) for each in readings) if isinstance(source, str) else [source]
    return next((value for value in found if value is not None), None)


def _share(tolerance: Tolerance, reading: float | None) -> float:
    return tolerance.share + (tolerance.amount / abs(reading) if reading else 0.0)
