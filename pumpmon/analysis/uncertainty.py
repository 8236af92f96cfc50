"""The error band of an efficiency: how far it may be out because of its instruments.

`Instruments` finds which instruments one pump's efficiency rests on, and the tolerance of each. That is the
one in the pump's `accuracy` table, or else a typical one. At a given flow, head and power, it turns each
tolerance into a share of the efficiency. The `Band` is the root of the sum of the squares of those shares.

These errors are systematic, so more readings do not shrink them.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.config.accuracy import Accuracy, Tolerance
from pumpmon.config.pumps import Pump
from pumpmon.measure.sample import Inputs, Sample
from pumpmon.measure.soundings import Levels
from pumpmon.measure.wiring import COLUMNS
from pumpmon.times import DAY_MS, span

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
_PRESSURES = ("discharge_pressure", "suction_pressure")
_HEIGHTS = ("discharge_elevation", "suction_elevation")
_ELECTRICAL = ("volts", "amps", "power_factor")

# These are assumed for an input that is read. They are the tolerances of a propeller meter, of 0.25 % transmitters
# with spans of 200 psi and 200 ft, and of a class 0.5 power meter on class 1 CTs.
_TYPICAL = Accuracy.model_validate(
    dict.fromkeys(("flow", "volume"), "2 %")
    | dict.fromkeys(_PRESSURES, "0.5 psi")
    | dict.fromkeys(("lift", "water_level"), "0.5 ft")
    | dict.fromkeys(("power", "energy", "kyz"), "1.1 %")
    | {"head": "1 %", "volts": "0.5 %", "amps": "1 %", "power_factor": "1 %"}
)
# These are assumed for an input that is a constant in the configuration, or an estimate.
_TYPICAL_IF_CONSTANT = Accuracy.model_validate(
    dict.fromkeys(("flow", "head", "power", "amps"), "10 %")
    | dict.fromkeys((*_PRESSURES, "lift", "power_factor"), "5 %")
    | {"water_level": "5 ft", "volts": "3 %"}
)
_TYPICAL_OF_A_DRIVE = Tolerance("5 %", share=0.05)  # for the power or the energy that a drive reports
# A wet well's volume rests on its area, and on its level sensor if it has one, or else on the height between floats.
_TYPICAL_OF_A_WET_WELL = {True: Tolerance("3 %", share=0.03), False: Tolerance("6 %", share=0.06)}
_BETWEEN_FLOATS = Tolerance("1 ft", amount=1.0)
# A fresh sounding has this share of a constant's tolerance, for the tape and for the drawdown within a run. It is no
# better than a constant after a season, and levels come round again, so it gets no worse than twice that.
_FRESH_SHARE, _AS_OLD_AS_A_CONSTANT_MS, _OLDEST_SHARE = 0.2, 90 * DAY_MS, 2.0


class Instrument(NamedTuple):
    """One input that an efficiency rests on."""

    key: str  # in the pump's configuration
    tolerance: Tolerance
    is_assumed: bool  # the tolerance is a typical one, since none is configured
    is_shared: bool = False  # with the other pumps of its station

    @property
    def name(self) -> str:
        return _NAMES[self.key]


class Band(NamedTuple):
    """The error band of one efficiency, at 95 %.

    Its methods take a further `uncertainty`, which is that of splitting a station's meters among its pumps.
    That one is an amount of efficiency, so 0.01 is one point.
    """

    parts: dict[Instrument, float]  # what each instrument contributes, as a share of the efficiency
    is_of_a_wet_well: bool = False  # The further uncertainty is then that of its cycles.

    @property
    def share(self) -> float:
        """The whole band of the instruments, as a share of the efficiency."""
        return math.hypot(*self.parts.values())

    @property
    def largest(self) -> Instrument:
        return max(self.parts, key=self.parts.__getitem__)

    def points(self, efficiency_pct: float, uncertainty: float = 0.0) -> float:
        """Return the ± of an efficiency, in percentage points."""
        return math.hypot(efficiency_pct * self.share, 100 * uncertainty)

    def source(self, efficiency_pct: float, uncertainty: float = 0.0) -> str:
        """Return the key of the input that adds most, or "shared" if the split of a station's meters adds more."""
        if not self._is_mostly_from_sharing(efficiency_pct, uncertainty):
            return self.largest.key
        return "flow" if self.is_of_a_wet_well else "shared"

    def in_words(self, efficiency_pct: float, uncertainty: float = 0.0) -> str:
        """Say what adds most to the band, and which tolerances are assumed."""
        if self._is_mostly_from_sharing(efficiency_pct, uncertainty):
            words = "most from " + (
                "its wet well's cycles" if self.is_of_a_wet_well else "sharing its station's meters"
            )
        else:
            words = f"most from {self.largest.name} (± {self.largest.tolerance.written})"
        assumed = [
            f"{each.name.removeprefix('the ')} ± {each.tolerance.written}" for each in self.parts if each.is_assumed
        ]
        return f"{words}. Typical accuracies are assumed: {', '.join(assumed)}" if assumed else words

    def _is_mostly_from_sharing(self, efficiency_pct: float, uncertainty: float) -> bool:
        return 100 * uncertainty > efficiency_pct * self.parts[self.largest]


class Instruments:
    """The instruments that one pump's efficiency rests on."""

    def __init__(self, pump: Pump, other: Pump | None = None, were_read: bool = False) -> None:
        """`other` has the instruments that the pump lacks: it is the pump's header, or a header's first pump.

        With `were_read`, constants are readings that someone has typed, and have an instrument's tolerance.
        """
        self._pump = pump
        self._accuracy_tables = [each.accuracy for each in (pump, other) if each]
        self._were_read = were_read

        def owner_of(quantity: str) -> Pump:
            return other if other and quantity in pump.elsewhere else pump

        self._head_owner = owner_of("head")
        self._power_owner = owner_of("power")
        self.of_flow = self._flow_instrument(owner_of("flow"))
        self.of_head = self._head_instruments(self._head_owner)
        self.of_power = self._power_instruments(self._power_owner)

    def as_sounded(self, levels: Levels, time_ms: int) -> "Instruments":
        """Return these with the tolerance of a sounded level in place of the constant's, if one holds then."""
        age_ms = levels.age_ms(time_ms)
        if age_ms is None:
            return self
        sounded = copy(self)
        sounded.of_head = [_aged(each, levels, age_ms) if each.key == levels.key else each for each in self.of_head]
        return sounded

    def of_the_level(self) -> Instrument:
        return self._instrument(self._head_owner, "lift" if self._head_owner.lift is not None else "water_level")

    def _flow_instrument(self, owner: Pump) -> Instrument:
        if owner.volume and not owner.flow:
            return self._instrument(owner, "volume", or_else=["flow"])
        return self._instrument(owner, "flow", or_else=["volume"])

    def _head_instruments(self, owner: Pump) -> list[Instrument]:
        keys = [key for key in ("head", *_PRESSURES, "lift", "water_level") if getattr(owner, key) is not None]
        # An accuracy that is given for the whole head is used, unless one of the head's inputs has its own.
        if self._configured("head") and not any(self._configured(key) for key in keys):
            keys = ["head"]
        keys += [key for key in _HEIGHTS if self._configured(key)]
        return [self._instrument(owner, key) for key in keys]

    def _power_instruments(self, owner: Pump) -> list[Instrument]:
        if owner.power is None and owner.amps and not self._configured("power"):
            return [self._instrument(owner, key) for key in _ELECTRICAL]
        reads_power = isinstance(owner.power, str)
        if (owner.energy or owner.kyz) and not reads_power:
            return [self._instrument(owner, "energy" if owner.energy else "kyz", or_else=["power"])]
        return [self._instrument(owner, "power", or_else=["energy", "kyz"])]

    def _configured(self, key: str) -> Tolerance | None:
        """Return the tolerance that the configuration gives for an input. The pump's own table comes first."""
        tolerances = (getattr(table, key) for table in self._accuracy_tables)
        return next((tolerance for tolerance in tolerances if tolerance), None)

    def _instrument(self, owner: Pump, key: str, or_else: Sequence[str] = ()) -> Instrument:
        """Return an input with its tolerance. One that is configured for a key in `or_else` beats a typical one."""
        is_shared = owner is not self._pump
        for each in (key, *or_else):
            if tolerance := self._configured(each):
                return Instrument(each, tolerance, is_assumed=False, is_shared=is_shared)
        is_constant = key in owner.constant_inputs or (key == "flow" and owner.estimates_flow)
        if key in ("power", "energy") and owner.power_at != "supply":
            typical = _TYPICAL_OF_A_DRIVE
        elif key == "flow" and owner.wet_well:
            typical = _TYPICAL_OF_A_WET_WELL[isinstance(owner.water_level, str)]
        elif key == "water_level" and is_constant and owner.wet_well:
            typical = _BETWEEN_FLOATS
        elif is_constant and not self._were_read:
            typical = getattr(_TYPICAL_IF_CONSTANT, key)
        else:
            typical = getattr(_TYPICAL, key)
        return Instrument(key, typical, is_assumed=True, is_shared=is_shared)

    @property
    def needs_readings(self) -> bool:
        """Whether `band` needs the inputs' own readings, as it does for a tolerance of 1 % of a pressure."""
        of_head = any(each.tolerance.share and each.key != "head" for each in self.of_head if not each.is_assumed)
        of_power = any(each.tolerance.amount and each.key in _ELECTRICAL for each in self.of_power)
        return of_head or of_power

    def band(self, flow_gpm: float, head_ft: float, input_kw: float, readings: Sequence[Inputs] = ()) -> Band:
        """Return the band at a duty. An input's reading is taken from the first of `readings` that has it."""
        parts = {self.of_flow: _as_a_share(self.of_flow.tolerance, flow_gpm)}
        for each in self.of_head:  # head is a sum, so each input's error is found in feet, and set against the whole
            ft_per_unit = formulas.pressure_head_ft(1, self._pump.specific_gravity) if each.key in _PRESSURES else 1.0
            reading = head_ft if each.key == "head" else _reading(self._head_owner, each.key, readings)
            if reading is None:  # the input is then taken to make up the whole head
                reading = head_ft / ft_per_unit
            parts[each] = ft_per_unit * each.tolerance.at(reading) / max(abs(head_ft), 1e-9)
        for each in self.of_power:
            reading = _reading(self._power_owner, each.key, readings) if each.key in _ELECTRICAL else input_kw
            parts[each] = _as_a_share(each.tolerance, reading)
        return Band(parts, is_of_a_wet_well=self._pump.wet_well is not None)

    def at(self, sample: Sample, of_its_header: Inputs | None = None) -> Band | None:
        """Return the band of a sample's efficiency, or None if it has no efficiency."""
        if not sample.efficiency_pct:
            return None
        readings = [sample.inputs, of_its_header] if of_its_header else [sample.inputs]
        band = self.band(sample.flow_gpm or 0, sample.head_ft or 0, sample.input_kw or 0, readings)
        band.parts[self.of_flow] = math.hypot(band.parts[self.of_flow], sample.flow_uncertainty or 0.0)
        return band


def _aged(constant: Instrument, levels: Levels, age_ms: int) -> Instrument:
    """A sounding is out by a little at once, and then by as much as the level may have moved since."""
    of_a_constant = constant.tolerance.at(levels.constant)
    share = min(_FRESH_SHARE + (1 - _FRESH_SHARE) * age_ms / _AS_OLD_AS_A_CONSTANT_MS, _OLDEST_SHARE)
    amount = max(share * of_a_constant, levels.fastest_per_ms * min(age_ms, _AS_OLD_AS_A_CONSTANT_MS))
    unit = "psi" if levels.key in _PRESSURES else "ft"
    return constant._replace(tolerance=Tolerance(f"{amount:.1f} {unit}, {span(age_ms)} from a sounding", amount=amount))


def _reading(pump: Pump, key: str, readings: Sequence[Inputs]) -> float | None:
    """Return an input's value: its constant, or the first reading of it if it comes from a point."""
    source = next(iter(pump.sources(key)))
    values = (getattr(each, COLUMNS[key]) for each in readings) if isinstance(source, str) else [source]
    return next((value for value in values if value is not None), None)


def _as_a_share(tolerance: Tolerance, reading: float | None) -> float:
    """Return a tolerance as a share of a reading. With no reading, a tolerance that is an amount is left out."""
    return tolerance.share + (tolerance.amount / abs(reading) if reading else 0.0)
