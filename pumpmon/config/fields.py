"""The kinds of value that configuration keys take."""

import math
import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from pumpmon import units
from pumpmon.errors import InputError, suggest


class Table(BaseModel):
    """A TOML table. Unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True)
class Speed:
    """A speed in the unit that it was given in, because Hz, rpm and % do not convert without the motor's rating."""

    value: float
    kind: str  # "frequency" (Hz), "rotation" (rpm) or "ratio" (a fraction of rated speed)


SPEED_KINDS = ("frequency", "rotation", "ratio")


def measured(kind: str) -> BeforeValidator:
    """Return a validator that turns text such as "120 ft" into a float in the stored unit."""
    return BeforeValidator(lambda text: units.parse(text, kind))


def one_of(*choices: str) -> BeforeValidator:
    """Return a validator that accepts one of the choices, in any letter case."""

    def choose(text: object) -> str:
        for choice in choices:
            if str(text).strip().lower() == choice.lower():
                return choice
        raise ValueError(f'"{text}" is not allowed{suggest(str(text), choices)}')

    return BeforeValidator(choose)


def at_least(seconds: float, shown: str) -> AfterValidator:
    def check(value: float) -> float:
        if value < seconds:
            raise ValueError(f'must be at least "{shown}"')
        return value

    return AfterValidator(check)


def time_zone(name: object) -> tzinfo:
    try:
        return ZoneInfo(str(name).strip())
    except (KeyError, ValueError, OSError):
        if same := [zone for zone in available_timezones() if zone.lower() == str(name).strip().lower()]:
            return ZoneInfo(same[0])
        zones = [zone for zone in available_timezones() if "/" in zone or zone == "UTC"]
        # An abbreviation such as CST is not a misspelt name, so the nearest spelling would be no help.
        suggestion = suggest(str(name), zones) if len(str(name)) > 3 else ""
        hint = suggestion or '; write one such as "America/Chicago"'
        raise InputError(f'"{name}" is not a time zone{hint}') from None


def listed(value: object) -> object:
    """Let a single string stand for a list of one."""
    return [value] if isinstance(value, str) else value


def _number(value: object) -> object:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _inches(text: object) -> float:
    return units.parse(text, "length") * 12


def _fraction(text: object) -> float:
    value = units.parse(text, "ratio")
    if not 0 < value <= 1:
        raise ValueError(f'"{text}" must be a percentage such as "92 %", or a fraction such as 0.92')
    return value


def _speed(text: object) -> Speed:
    value, unit = units.quantity(text, *SPEED_KINDS)
    if not unit.name:
        raise ValueError(f'"{text}" needs a unit: Hz, rpm or %')
    if value <= 0:
        raise ValueError("must be above zero")
    return Speed(value, unit.kind)


def is_point_name(value: object) -> bool:
    """Return whether a value reads as "device.point", and not as a quantity such as "2.5 bar"."""
    return isinstance(value, str) and "." in value and not re.match(r"\s*[-+−]?[\d,]*(\.\d|\.?\s)", value)


def device_of(name: str) -> str:
    return name.strip().rpartition(".")[0]


def point_name(value: object) -> str:
    if not is_point_name(value):
        raise ValueError(f'"{value}" is not a point; write it as "device.point"')
    return str(value).strip()


def constant_or_point(value: object, kind: str) -> Any:
    if is_point_name(value):
        return point_name(value)
    if isinstance(value, str) and re.match(r"\s*[^\W\d]", value):
        raise ValueError(f'"{value}" is neither a point ("device.point") nor a number with its unit')
    if kind == "speed":
        return _speed(value)
    if kind == "ratio":
        return _fraction(value)
    constant = units.parse(value, kind)
    if kind not in ("length", "pressure") and not 0 < constant < math.inf:
        raise ValueError("must be above zero")
    return constant


def source(kind: str) -> PlainValidator:
    """Return a validator that keeps a point's name as a string, and turns a constant into a float or a Speed."""
    return PlainValidator(lambda value: constant_or_point(value, kind))


def legs(kind: str) -> PlainValidator:
    """Return a validator for one point or constant, or for a list with one for each of up to three legs."""

    def read(value: object) -> tuple[Any, ...]:
        values = value if isinstance(value, list) else [value]
        if not 1 <= len(values) <= 3:
            raise ValueError("takes one value, or a list with one for each of up to three legs")
        return tuple(constant_or_point(leg, kind) for leg in values)

    return PlainValidator(read)


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Months = Annotated[tuple[Annotated[Whole, Field(ge=1, le=12)], ...], Field(min_length=1)]
Fraction = Annotated[float, BeforeValidator(_fraction)]
Seconds = Annotated[float, measured("duration"), Field(ge=0, le=1e10)]
Feet = Annotated[float, measured("length")]
Inches = Annotated[float, BeforeValidator(_inches), Field(gt=0)]
Kilowatts = Annotated[float, measured("power"), Field(ge=0)]
KilowattHours = Annotated[float, measured("energy"), Field(gt=0)]
RatedSpeed = Annotated[Speed, PlainValidator(_speed)]
PointName = Annotated[str, PlainValidator(point_name)]
