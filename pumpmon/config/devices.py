"""`[devices.NAME]` and its points."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from pumpmon import units
from pumpmon.config.fields import Number, Seconds, Table, Whole, one_of

# Each type's size in 16-bit words.
REGISTERS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "int64": 4, "uint64": 4, "float32": 2, "float64": 4}
REGISTERS |= {"int48": 3, "uint48": 3, "bcd16": 1, "bcd32": 2, "signmag16": 1, "signmag32": 2}
POWER_LOCATIONS = ("supply", "drive-output", "shaft")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
TABLES = ("holding", "input", "coil", "discrete")
BIT_TABLES = ("coil", "discrete")

Address = Annotated[Whole, Field(ge=0, le=65535)]


def from_register(register: int) -> tuple[str, int] | None:
    """Return the table and wire address that a manual's number, such as 40001 or 300001, stands for."""
    digits = str(register)
    table = {"4": "holding", "3": "input"}.get(digits[0])
    if table and len(digits) in (5, 6) and 1 <= int(digits[1:]) <= 65536:
        return table, int(digits[1:]) - 1
    return None


def registers_of(type_name: str, register_bits: int) -> int:
    """Return how many registers of this width a type takes, rounded up."""
    return math.ceil(16 * REGISTERS[type_name] / register_bits)


def _column_name(column: object) -> object:
    """Turn a column's number into the name by which it is looked up."""
    if type(column) is not int:
        return column
    if column < 1:
        raise ValueError("columns are counted from 1")
    return f"column {column}"


class RegisterTerm(Table):
    """One of a point's `parts`: a number in one or more registers, which is scaled and added to the others."""

    address: Address
    type: Annotated[str, one_of(*REGISTERS)]
    order: Annotated[str, one_of(*ORDERS)] | None = None  # the point's, unless given
    scale: Number = 1.0
    invalid: tuple[Whole | Number, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _refuse_register(cls, table: Any) -> Any:
        if isinstance(table, dict) and "register" in table:
            raise ValueError("a part takes the zero-based address; 40001 is address = 0")
        return table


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
    bit: Annotated[Whole, Field(ge=0, le=63)] | None = None
    parts: Annotated[tuple[RegisterTerm, ...], Field(max_length=16)] = ()
    exponent_address: Address | None = None
    decimals_address: Address | None = None
    invalid_when: Annotated[str, Field(min_length=1)] | None = None
    form: Annotated[str, one_of("number", "power-factor")] = "number"
    invalid: tuple[Whole | Number, ...] = ()
    rollover: Annotated[Whole, Field(gt=1)] | None = None
    refresh: Annotated[Seconds, Field(gt=0, le=86_400)] | None = None
    unit: Annotated[units.Unit, PlainValidator(lambda text: units.unit(str(text)))] = units.unit("")
    column: Annotated[str, Field(min_length=1), BeforeValidator(_column_name)] | None = None
    per_row: bool = False
    # The loader copies this from the point's device.
    where: Annotated[tuple[tuple[str, str], ...], Field(exclude=True)] = ()

    @model_validator(mode="before")
    @classmethod
    def _address_from_register(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("register"), int):
            return table
        if "address" in table:
            raise ValueError("give address or register, not both")
        found = from_register(table["register"])
        if found is None:
            raise ValueError("register takes a number such as 40001 or 30001; for any other, use address")
        modbus_table, address = found
        if str(table.get("table", modbus_table)).lower() != modbus_table:
            raise ValueError(f"register {table['register']} is in the {modbus_table} table; leave table out")
        return {**table, "table": modbus_table, "address": address}

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        """Give a `bit` the type uint16 unless it has one, and give a point with `parts` their lowest address."""
        if not isinstance(table, dict):
            return table
        if "bit" in table and "parts" not in table and table.keys() & {"address", "register"}:
            return {"type": "uint16"} | table
        if not isinstance(parts := table.get("parts"), list):
            return table
        if table.keys() & {"address", "register", "type", "bit"}:
            raise ValueError("parts stands in place of address, register, type and bit")
        if not parts:
            raise ValueError("parts is empty")
        addresses = [part.get("address") for part in parts if isinstance(part, dict)]
        return table | {"address": min((at for at in addresses if type(at) is int and 0 <= at < 65536), default=0)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.address is None and self.column is None:
            raise ValueError("needs an address to poll, or a column to import")
        if self.address is not None and self.table not in BIT_TABLES and self.type is None and not self.parts:
            raise ValueError(f"needs a type: one of {', '.join(REGISTERS)}")
        if self.table in BIT_TABLES and (self.type or self.parts or self.scale_address is not None):
            raise ValueError(f"a {self.table} is one bit, so it takes no type, bit, parts, exponent or decimals")
        if self.address is not None and self.address + self.size > 65536:
            raise ValueError(f"a {self.type or 'part'} at {self.address} runs past the last address, 65535")
        if self.bit is not None and (self.type is None or "int" not in self.type or self.bit >= 16 * self.size):
            raise ValueError(f"bit {self.bit} needs an address, and a whole-number type that is wide enough for it")
        if self.exponent_address is not None and self.decimals_address is not None:
            raise ValueError("give exponent_address or decimals_address, not both")
        if any(part.scale == 0 for part in self.parts):
            raise ValueError("a part's scale cannot be zero")
        if (self.raw is None) != (self.range is None):
            raise ValueError("raw and range go together, as in raw = [4000, 20000], range = [0, 200]")
        if self.raw and self.model_fields_set & {"scale", "offset"}:
            raise ValueError("give scale and offset, or raw and range, not both")
        if any(ends and ends[0] == ends[1] for ends in (self.raw, self.range)):
            raise ValueError("the two ends of raw, and of range, must differ")
        if self.per_row and (
            self.column is None or self.unit.kind not in ("energy", "volume") or self.offset or self.raw
        ):
            raise ValueError("per_row is for a column of energy or volume, with no offset or raw span")
        if self.refresh and self.unit.kind not in ("energy", "volume", "count"):
            raise ValueError("refresh is for a counter: a point whose unit is one of energy, volume or counts")
        if self.scale == 0:
            raise ValueError("scale cannot be zero")
        return self

    @property
    def size(self) -> int:
        """How many 16-bit registers, or bits, it takes."""
        return self.registers(16)

    def registers(self, register_bits: int) -> int:
        """Return how many addresses it takes, on a device whose registers have this many bits."""
        if self.parts:
            end = max(part.address + registers_of(part.type, register_bits) for part in self.parts)
            return end - (self.address or 0)
        return registers_of(self.type, register_bits) if self.type else 1

    @property
    def types(self) -> list[str]:
        return [part.type for part in self.parts] or ([self.type] if self.type else [])

    @property
    def scale_address(self) -> int | None:
        """The address of the register that says where the decimal point is, if there is one."""
        return self.decimals_address if self.exponent_address is None else self.exponent_address

    @property
    def one_count(self) -> float | None:
        """The smallest step of its raw value, or None if it is a float or its decimal point can move."""
        if not self.types or self.scale_address is not None or any("float" in name for name in self.types):
            return None
        return min((abs(part.scale) for part in self.parts), default=1.0)

    @property
    def counts_to(self) -> int | None:
        """The raw value at which a counter starts again from zero, if that is known."""
        if self.rollover or self.one_count is None or self.type is None:
            return self.rollover
        if self.type.startswith("bcd"):
            return int(10 ** (4 * self.size))
        sign_bits = 1 if self.type.startswith("signmag") else 0
        return 1 << (16 * self.size - sign_bits)

    @cached_property
    def gain(self) -> float:
        """What one raw count is worth in the point's unit."""
        if self.raw and self.range:
            return (self.range[1] - self.range[0]) / (self.raw[1] - self.raw[0])
        return self.scale


class RequestLimits(Table):
    """What a device accepts in one request."""

    max_registers: Annotated[Whole, Field(ge=1, le=125)] = 125
    max_gap: Annotated[Whole, Field(ge=0, le=123)] = 16
    register_bits: Literal[16, 32] = 16

    @property
    def most_registers(self) -> int:
        """The most registers that one request may ask for, given that a reply holds 250 bytes."""
        return min(self.max_registers, 250 * 8 // self.register_bits)


class Profile(RequestLimits):
    """The points of one model of instrument."""

    description: str = ""
    sources: tuple[str, ...] = ()
    confirmed: str = ""
    hardware_tested: bool = False
    notes: str = ""
    phases: Annotated[Whole, Field(ge=1, le=3)] = 3
    power_at: Annotated[str, one_of(*POWER_LOCATIONS)] | None = None  # only a drive has it
    points: dict[str, Point]


class Device(RequestLimits):
    link: str | None = None
    unit_id: Annotated[Whole, Field(ge=0, le=255)] = 1
    profile: str | None = None
    where: dict[str, str | Whole] = Field(default_factory=dict)
    points: dict[str, Point] = Field(default_factory=dict)
