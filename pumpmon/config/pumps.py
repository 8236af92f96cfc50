"""`[pumps.NAME]`: where a pump's inputs come from, and its constants."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from pumpmon import formulas
from pumpmon.config.accuracy import Accuracy
from pumpmon.config.devices import POWER_LOCATIONS
from pumpmon.config.fields import (
    SPEED_KINDS,
    Feet,
    Fraction,
    Inches,
    KilowattHours,
    Kilowatts,
    Months,
    Number,
    PointName,
    Positive,
    RatedSpeed,
    Seconds,
    Speed,
    Table,
    device_of,
    is_point_name,
    legs,
    measured,
    one_of,
    source,
)
from pumpmon.config.machine import CurvePoints, Displacement, Material, Turbine
from pumpmon.config.sums import SUM_KEYS, Sum, Term, counter_or_sum, rate_or_sum
from pumpmon.config.wet_well import WetWell
from pumpmon.errors import suggest

# The kinds of unit that the point behind each input may have.
INPUT_KINDS: dict[str, tuple[str, ...]] = {
    "flow": ("flow",),
    "volume": ("volume",),
    "head": ("length",),
    "discharge_pressure": ("pressure",),
    "suction_pressure": ("pressure",),
    "lift": ("length",),
    "water_level": ("length",),
    "power": ("power",),
    "volts": ("voltage",),
    "amps": ("current",),
    "power_factor": ("ratio",),
    "energy": ("energy",),
    "kyz.count": ("count", "ratio"),
    "speed": SPEED_KINDS,
    "running": (),  # any
}
# These keys of a pump are set by the loader, and the user may not write them.
FILLED_IN = ("speed_kind", "status_points", "header", "members", "elsewhere", "twin_of", "neighbours")
# These keys bear only on money. A station's are handed down to its pumps.
MONEY_KEYS = ("tariff", "season", "storage")
_USUAL_TURBINE_RPM = 1760.0  # a four-pole motor at 60 Hz
# With no `idle_power`, a pump counts as stopped up to this share of its motor's rating, or with no rating, this power.
_IDLE_SHARE_OF_MOTOR = 0.03
_DEFAULT_IDLE_KW = 0.5
SUCTION_SIDE = ("suction_pressure", "lift", "water_level")
HEAD_KEYS = (
    "discharge_pressure",
    *SUCTION_SIDE,
    "discharge_elevation",
    "suction_elevation",
    "discharge_diameter",
    "suction_diameter",
)


class Kyz(Table):
    """A utility meter's pulses. Nothing has a default: each guess could be out by a factor of 2."""

    count: PointName
    multiplier: Positive
    kh: KilowattHours | None = None
    counts_per_revolution: Positive | None = None
    ke: KilowattHours | None = None
    counts_per_pulse: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set - {"count", "multiplier"}
        if given not in ({"kh", "counts_per_revolution"}, {"ke", "counts_per_pulse"}):
            raise ValueError("give kh with counts_per_revolution, or ke with counts_per_pulse")
        return self

    @property
    def kwh_per_count(self) -> float:
        energy, counts = self.kh or self.ke, self.counts_per_revolution or self.counts_per_pulse
        assert energy is not None
        assert counts is not None
        return energy * self.multiplier / counts


FACTOR_KEYS = tuple(key.removesuffix(".count") for key in INPUT_KINDS if key != "running")
COUNTER_FACTORS = ("volume", "energy", "kyz")
_LARGEST_FACTOR = 1e6


def _factors(table: object) -> tuple[tuple[str, float], ...]:
    if not isinstance(table, dict):
        raise ValueError("must be a table, such as { flow = 1.06 }")
    for key, factor in table.items():
        if key not in FACTOR_KEYS:
            raise ValueError(f'"{key}" is not an input{suggest(key, FACTOR_KEYS)}')
        is_a_number = isinstance(factor, int | float) and not isinstance(factor, bool)
        if not is_a_number or not 1 / _LARGEST_FACTOR <= abs(factor) <= _LARGEST_FACTOR:
            raise ValueError(f"{key} must be a number other than 0, such as 1.06")
        if factor < 0 and key in COUNTER_FACTORS:
            raise ValueError(f"{key} must be above zero, as a counter cannot be followed backward")
    return tuple((key, float(factor)) for key, factor in sorted(table.items()) if factor != 1)


def tables_by_date(table: Mapping[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield a loaded table as it stands from the beginning, and then from each of its changes on."""
    dated = {key: value for key, value in table.items() if key != "changes"}
    yield 0, dated
    for change in table.get("changes", ()):
        dated = dated | {key: value for key, value in change.items() if key != "from"}
        yield change["from"], dated


class Change(Table):
    """A pump's whole settings from a time on."""

    from_ms: int
    pump: "Pump"


class Pump(Table):
    """A pump's table. Each input is a point's name (a string) or a constant (a float in the stored unit).

    Power, energy, flow and volume may also be a `Sum`, which is a string too.
    """

    station: Annotated[str, Field(min_length=1)] | None = None

    flow: Annotated[str | float | None, rate_or_sum("flow")] = None
    volume: Annotated[str | None, counter_or_sum()] = None
    displacement: Displacement | None = None
    flow_after_tank: bool = False
    wet_well: WetWell | None = None

    head: Annotated[str | float | None, source("length")] = None
    discharge_pressure: Annotated[str | float | None, source("pressure")] = None
    suction_pressure: Annotated[str | float | None, source("pressure")] = None
    lift: Annotated[str | float | None, source("length")] = None
    water_level: Annotated[str | float | None, source("length")] = None
    discharge_elevation: Feet = 0.0
    suction_elevation: Feet = 0.0
    discharge_diameter: Inches | None = None
    suction_diameter: Inches | None = None
    discharge_loss_k: Annotated[Number, Field(ge=0)] = 0.0
    suction_loss_k: Annotated[Number, Field(ge=0)] = 0.0
    specific_gravity: Annotated[Number, Field(ge=0.3, le=5)] = 1.0

    power_meter: str | None = None
    drive: str | None = None
    power_at: Annotated[str, one_of(*POWER_LOCATIONS)] = "supply"
    drive_efficiency: Fraction | None = None
    running: PointName | None = None
    power: Annotated[str | float | None, rate_or_sum("power")] = None
    volts: Annotated[tuple[str | float, ...], legs("voltage")] = ()
    amps: Annotated[tuple[str | float, ...], legs("current")] = ()
    power_factor: Annotated[str | float | None, source("ratio")] = None
    phases: Literal[1, 3] = 3
    volts_between: Annotated[str, one_of("lines", "line-neutral")] = "lines"
    corner_grounded: bool = False
    energy: Annotated[str | None, counter_or_sum()] = None
    kyz: Kyz | None = None

    speed: Annotated[str | Speed | None, source("speed")] = None
    rated_speed: RatedSpeed | None = None
    rated_frequency: Annotated[float, measured("frequency"), Field(gt=0)] | None = None
    idle_power: Kilowatts | None = None
    settle: Seconds = 60.0

    motor_power: Annotated[Kilowatts, Field(gt=0)] | None = None
    motor_efficiency: Fraction | None = None
    turbine: Turbine | None = None
    curve: CurvePoints = ()
    pump_type: str | None = None
    bowl_material: Material = "standard"
    impeller_material: Material = "standard"

    accuracy: Accuracy = Accuracy()
    repair_cost: Annotated[Number, Field(ge=0, le=1e12)] | None = None
    tariff: Annotated[str, Field(min_length=1)] | None = None  # the name of one of `[tariffs]`
    season: Months | None = None
    storage: Annotated[float, measured("volume"), Field(gt=0)] | None = None

    min_efficiency: Fraction | None = None
    max_energy_intensity: Annotated[float, measured("energy intensity"), Field(gt=0)] | None = None

    factors: Annotated[tuple[tuple[str, float], ...], PlainValidator(_factors)] = ()  # by the key of an input
    changes: tuple[Change, ...] = ()  # in order of time. The other keys hold before the first: see `at`.

    # The kind of unit that `speed` is read in. The loader fills it in from the point.
    speed_kind: Annotated[str | None, Field(exclude=True)] = None
    # The points that are named by its own points' `invalid_when`. The loader fills these in.
    status_points: Annotated[tuple[str, ...], Field(exclude=True)] = ()
    # The loader fills these in too, for pumps that share instruments: see `config/stations.py`.
    header: Annotated[str | None, Field(exclude=True)] = None
    members: Annotated[tuple[str, ...], Field(exclude=True)] = ()  # a header's pumps
    # Which of flow, head and power a pump takes from its header, or a header from its pumps.
    elsewhere: Annotated[tuple[str, ...], Field(exclude=True)] = ()
    twin_of: Annotated[str | None, Field(exclude=True)] = None  # a pump that names all the same meters
    # For each other pump of its wet well, a point and the value in its stored unit above which that pump runs.
    neighbours: Annotated[tuple[tuple[str, float], ...], Field(exclude=True)] = ()

    @model_validator(mode="before")
    @classmethod
    def _with_whole_changes(cls, table: Any) -> Any:
        """A loaded table lists only the keys that differ at each date."""
        if not isinstance(table, dict) or not table.get("changes"):
            return table
        _, *later = tables_by_date(table)
        return table | {"changes": [{"from_ms": from_ms, "pump": dated} for from_ms, dated in later]}

    def at(self, time_ms: int) -> "Pump":
        """Return the settings that hold at a time."""
        count = bisect_right(self.changes, time_ms, key=lambda change: change.from_ms)
        return self.changes[count - 1].pump if count else self

    def factor(self, key: str) -> float:
        return dict(self.factors).get(key, 1.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, _ in self.factors:
            if not any(isinstance(source, str) for source in self.sources("kyz.count" if key == "kyz" else key)):
                raise ValueError(f"factors.{key} multiplies a reading, and its {key} is not read from a point")
        if self.turbine:
            try:
                self.turbine.shaft_hp(self.shaft_rpm)
            except ValueError as error:
                raise ValueError(f"{error}; check rated_speed, or give the turbine its shaft_loss") from None
        if self.min_efficiency and "head" in self.lacks:
            raise ValueError("min_efficiency needs the head; with no gauge, use max_energy_intensity")
        if (self.min_efficiency or self.max_energy_intensity) and ("flow" in self.lacks or self.flow_after_tank):
            raise ValueError("min_efficiency and max_energy_intensity need the pump's own flow from moment to moment")
        if self.corner_grounded and self.phases != 3:
            raise ValueError("corner_grounded is for a three-phase supply")
        if self.material_multiplier != 1 and not self.curve:
            raise ValueError("the materials apply to a curve, and there is none")
        if self.power_at != "supply" and self.power is None and self.energy is None:
            raise ValueError("power_at says where power or energy is measured; volts, amps and KYZ are the supply's")
        if self.power_at == "shaft" and not self.motor_power and not self.motor_efficiency:
            raise ValueError("power at the shaft needs motor_power or motor_efficiency, to add the motor's loss back")
        is_in_rpm = self._speed_kind == "rotation"
        needs_speed_ratio = self.curve or self.turbine or (self.displacement and not is_in_rpm)
        if needs_speed_ratio and self._speed_kind and not self._full_speed:
            wanted = "rated_speed in rpm" if is_in_rpm else "rated_speed in Hz, or rated_frequency,"
            raise ValueError(f"needs {wanted} to know what share of full speed it runs at")
        if self.displacement and not is_in_rpm and not self.rated_rpm:
            raise ValueError("displacement needs the pump's own speed in rpm, as speed or as rated_speed")
        return self

    @property
    def _speed_kind(self) -> str | None:
        if isinstance(self.speed, Speed):
            return self.speed.kind
        return self.speed_kind if self.speed else None

    @property
    def _full_speed(self) -> float | None:
        """Rated speed, in the unit that the speed is read in."""
        if self.rated_speed and self.rated_speed.kind == self._speed_kind:
            return self.rated_speed.value * (100 if self._speed_kind == "ratio" else 1)
        return {"ratio": 100.0, "frequency": self.rated_frequency}.get(self._speed_kind or "")

    def speed_ratio(self, speed: float | None) -> float | None:
        """Return the share of rated speed, given the reading if there is one. A pump with no `speed` runs at 1."""
        if self.speed is None:
            return 1.0
        if isinstance(self.speed, Speed):
            speed = self.speed.value * (100 if self.speed.kind == "ratio" else 1)
        return abs(speed) / self._full_speed if speed is not None and self._full_speed else None

    @property
    def rated_rpm(self) -> float | None:
        return self.rated_speed.value if self.rated_speed and self.rated_speed.kind == "rotation" else None

    @property
    def shaft_rpm(self) -> float:
        return self.rated_rpm or _USUAL_TURBINE_RPM

    @property
    def material_multiplier(self) -> float:
        if self.bowl_material == self.impeller_material == "standard":
            return 1.0
        if self.pump_type is None:
            raise ValueError("bowl_material and impeller_material need pump_type")
        return formulas.material_multiplier(self.pump_type, self.bowl_material, self.impeller_material)

    @property
    def constant_inputs(self) -> list[str]:
        return [key for key in INPUT_KINDS if any(not isinstance(source, str) for source in self.sources(key))]

    @property
    def power_is_constant(self) -> bool:
        """A constant power is what the pump draws while it runs, so it cannot tell whether the pump does."""
        return ("amps" if self.power is None else "power") in self.constant_inputs

    @property
    def is_split_phase(self) -> bool:
        """Whether its volts are the two halves of a single-phase supply, each read to the neutral between them."""
        return self.phases == 1 and self.volts_between == "line-neutral" and len(self.volts) == 2

    @property
    def level_point(self) -> str | None:
        return next((each for each in (self.lift, self.water_level) if isinstance(each, str)), None)

    @property
    def idle_kw(self) -> float:
        """The power at or below which the pump is stopped."""
        if self.idle_power is not None:
            return self.idle_power
        return _IDLE_SHARE_OF_MOTOR * self.motor_power if self.motor_power else _DEFAULT_IDLE_KW

    @property
    def estimates_flow(self) -> bool:
        """Whether its flow is assumed, and so cannot show wear. A wet well's is an estimate that can."""
        is_metered = isinstance(self.flow, str) or self.volume is not None or "flow" in self.elsewhere
        return not is_metered and not self.wet_well and "flow" not in self.lacks

    @property
    def lacks(self) -> tuple[str, ...]:
        """Which of flow and head it has no source for at all. The figures that need them are left empty."""
        has = {
            "flow": self.flow is not None or self.volume or self.curve or self.displacement or self.wet_well,
            "head": self.head is not None or self.discharge_pressure is not None,
        }
        return tuple(quantity for quantity, source in has.items() if not source and quantity not in self.elsewhere)

    @property
    def estimates_power(self) -> bool:
        """Whether its totals rest on a constant, or on losses that are added back."""
        if self.energy_is_past_the_supply or (self.power_at != "supply" and not self.energy and not self.kyz):
            return True
        keys = {"power"} if self.power is not None else {"volts", "amps", "power_factor"}
        return not self.energy and not self.kyz and bool(keys.intersection(self.constant_inputs))

    def _is_past_the_supply(self, source: object) -> bool:
        """Return whether a point is measured at a drive's output or at the shaft, and not on the supply.

        `power_at` applies only to the device that gives the power. Any other device is a meter on the supply.
        """
        first = self.power if self.power is not None else self.energy
        return self.power_at != "supply" and isinstance(source, str) and device_of(source) == device_of(str(first))

    @property
    def energy_is_past_the_supply(self) -> bool:
        return self._is_past_the_supply(self.energy)

    @property
    def amps_are_past_the_supply(self) -> bool:
        return any(map(self._is_past_the_supply, self.amps))

    def sources(self, key: str) -> tuple[Any, ...]:
        """Return what feeds one of the inputs in INPUT_KINDS: nothing, one source, or one for each leg or term."""
        if key == "kyz.count":
            return (self.kyz.count,) if self.kyz else ()
        value = getattr(self, key)
        if value is None:
            return ()
        if isinstance(value, Sum):
            return tuple(term.name for term in value.terms)
        return value if isinstance(value, tuple) else (value,)

    @property
    def point_names(self) -> list[str]:
        names = (name for key in INPUT_KINDS for name in self.sources(key) if isinstance(name, str))
        return list(dict.fromkeys([*names, *self.status_points, *(name for name, _ in self.neighbours)]))


def named_points(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each input key of a pump's table with each point that it names, even if the table has errors."""
    for key in INPUT_KINDS:
        if key == "kyz.count":
            kyz = table.get("kyz")
            value = kyz.get("count") if isinstance(kyz, dict) else None
        else:
            value = table.get(key)
        if key in SUM_KEYS and isinstance(value, list):
            value = [Term.of(each).name for each in value]
        for name in value if isinstance(value, list) else [value]:
            if is_point_name(name):
                yield key, str(name).strip()


NEEDS_FLOW = "needs its flow: give flow or volume, or without a meter curve or displacement"
NEEDS_HEAD = "needs its head: give head, or discharge_pressure with suction_pressure, lift or water_level"
NEEDS_POWER = "needs its power: give power_meter, drive, power, energy, kyz, or volts, amps and power_factor"


def key_problems(keys: set[str], elsewhere: Collection[str] = (), needs_all: bool = False) -> Iterator[str]:
    """Yield what is missing or contradictory in a pump that has these keys.

    Flow and head may be left out, unless `needs_all` is set. Sharing out a station's meters needs both.
    """
    keys = keys | set(elsewhere)
    needs_all = needs_all or bool(keys & {"header", "members"})
    if needs_all and not keys & {"flow", "volume", "curve", "displacement", "wet_well"}:
        yield NEEDS_FLOW
    if "flow_after_tank" in keys and not keys & {"flow", "volume"}:
        yield "flow_after_tank says where the flow meter is, so it needs flow or volume"

    if {"curve", "displacement"} <= keys:
        yield "give curve or displacement, not both"

    if "wet_well" in keys and "discharge_pressure" not in keys:  # The level is then only for the flow.
        keys = keys - {"water_level"}
    suction = [key for key in SUCTION_SIDE if key in keys]
    if "head" in keys:
        if parts := [key for key in HEAD_KEYS if key in keys]:
            yield f"head is the whole head, so leave out {', '.join(parts)}"
    elif "discharge_pressure" not in keys:
        reads_its_flow_off_a_curve = "curve" in keys and not keys & {"flow", "volume", "wet_well"}
        if needs_all or reads_its_flow_off_a_curve or keys.intersection(HEAD_KEYS):
            yield NEEDS_HEAD
    elif len(suction) != 1:
        yield 'discharge_pressure needs exactly one of suction_pressure, lift and water_level (lift may be "0 ft")'
    elif suction == ["lift"] and "discharge_elevation" in keys:
        yield "lift already runs up to the gauge, so leave out discharge_elevation, or use water_level"
    elif suction != ["suction_pressure"] and "suction_elevation" in keys:
        yield "suction_elevation is the height of a suction gauge, so it needs suction_pressure"
    for side in ("discharge", "suction"):
        if f"{side}_loss_k" in keys and f"{side}_diameter" not in keys:
            yield f"{side}_loss_k needs {side}_diameter"

    electrical = {"volts", "amps", "power_factor"}
    if not keys & {"power", "energy", "kyz", "power_meter", "drive"} and (missing := electrical - keys):
        if missing == electrical:
            yield NEEDS_POWER
        else:
            yield f"volts, amps and power_factor go together: add {' and '.join(sorted(missing))}"
