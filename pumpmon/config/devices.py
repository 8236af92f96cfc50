"""`[devices.NAME]` and its points."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from pumpmon import units
from pumpmon.config.fields import Number, Table, Whole, one_of

REGISTERS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "int64": 4, "uint64": 4, "float32": 2, "float64": 4}
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
TABLES = ("holding", "input", "coil", "discrete")
BIT_TABLES = ("coil", "discrete")

Address = Annotated[Whole, Field(ge=0, le=65535)]


def from_register(register: int) -> tuple[str, int] | None:
    """The table and wire address that a manual's 4xxxx, 3xxxx or six-digit number stands for."""
    digits = str(register)
    table = {"4": "holding", "3": "input"}.get(digits[0])
    if table and len(digits) in (5, 6) and 1 <= int(digits[1:]) <= 65536:
        return table, int(digits[1:]) - 1
    return None


class Point(Table):
    """One value that a device offers."""

    address: Address | None = None
    register_number: Annotated[Whole | None, Field(alias="register")] = None
    table: Annotated[str, one_of(*TABLES)] = "holding"
    type: Annotated[str, one_of(*REGISTERS)] | None = None
    order: Annotated[str, one_of(*ORDERS)] = "ABCD"
    scale: Number = 1.0
    offset: Number = 0.0
    raw: tuple[Number, Number] | None = None
    range: tuple[Number, Number] | None = None
    exponent_address: Address | None = None
    form: Annotated[str, one_of("number", "power-factor")] = "number"
    invalid: tuple[Whole | Number, ...] = ()
    rollover: Annotated[Whole, Field(gt=1)] | None = None
    unit: Annotated[units.Unit, PlainValidator(lambda text: units.unit(str(text)))] = units.unit("")
    column: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _place_register(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("register"), int):
            return table
        if "address" in table:
            raise ValueError("give address or register, not both")
        place = from_register(table["register"])
        if place is None:
            raise ValueError("register takes a number such as 40001 or 30001; for any other, use address")
        if str(table.get("table", place[0])).lower() != place[0]:
            raise ValueError(f"register {table['register']} is in the {place[0]} table; leave table out")
        return {**table, "table": place[0], "address": place[1]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.address is None and self.column is None:
            raise ValueError("needs an address to poll, or a column to import")
        if self.address is not None and self.table not in BIT_TABLES and self.type is None:
            raise ValueError(f"needs a type: one of {', '.join(REGISTERS)}")
        if self.table in BIT_TABLES and (self.type or self.exponent_address is not None):
            raise ValueError(f"a {self.table} is one bit, so it takes no type or exponent")
        if self.address is not None and self.address + self.size > 65536:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address, 65535")
        if (self.raw is None) != (self.range is None):
            raise ValueError("raw and range go together, as in raw = [4000, 20000], range = [0, 200]")
        if self.raw and self.model_fields_set & {"scale", "offset"}:
            raise ValueError("give scale and offset, or raw and range, not both")
        if any(ends and ends[0] == ends[1] for ends in (self.raw, self.range)):
            raise ValueError("the two ends of raw, and of range, must differ")
        if self.scale == 0:
            raise ValueError("scale cannot be zero")
        return self

    @property
    def size(self) -> int:
        """How many registers, or bits, it takes."""
        return REGISTERS[self.type] if self.type else 1

    @cached_property
    def gain(self) -> float:
        """What one raw count is worth in the point's unit."""
        if self.raw and self.range:
            return (self.range[1] - self.range[0]) / (self.raw[1] - self.raw[0])
        return self.scale


class Limits(Table):
    """What a device accepts in one request."""

    max_registers: Annotated[Whole, Field(ge=1, le=125)] = 125
    max_gap: Annotated[Whole, Field(ge=0, le=123)] = 16


class Profile(Limits):
    """The points of one model of instrument."""

    description: str = ""
    sources: tuple[str, ...] = ()
    hardware_tested: bool = False
    notes: str = ""
    phases: Annotated[Whole, Field(ge=1, le=3)] = 3
    points: dict[str, Point]


class Device(Limits):
    link: str | None = None
    unit_id: Annotated[Whole, Field(ge=0, le=255)] = 1
    profile: str | None = None
    points: dict[str, Point] = Field(default_factory=dict)
