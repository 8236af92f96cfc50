"""`[pumps.NAME.accuracy]`: the uncertainty of each input, at 95 % confidence."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import PlainValidator

from pumpmon import units
from pumpmon.config.fields import Table

_LARGEST_SHARE = 0.5


@dataclass(frozen=True)
class Tolerance:
    written: str
    share: float = 0.0  # of the reading
    amount: float = 0.0  # in the stored unit

    def at(self, reading: float) -> float:
        return self.share * abs(reading) + self.amount


def parse_tolerance(text: object, *kinds: str) -> Tolerance:
    """Read "2 %", "0.5 psi" or "0.25 % of 200 psi". With no `kinds` of unit, only the first form is allowed."""
    written = str(text).strip().removeprefix("±").removeprefix("+/-").strip()
    first, of, span = written.partition(" of ")
    value, unit = units.quantity(first, "ratio", *(() if of else kinds))
    if value < 0 or (unit.kind == "ratio" and value > _LARGEST_SHARE):
        or_an_amount = ", or an amount with its unit" if kinds else ""
        raise ValueError(f'"{text}" must be from 0 to 50 %, such as "2 %"{or_an_amount}')
    if of and span.strip() != "reading":
        if not kinds:
            raise ValueError(f'"{text}" must be a share of the reading, such as "2 %"')
        return Tolerance(written, amount=value * abs(units.quantity(span, *kinds)[0]))
    return Tolerance(written, share=value) if unit.kind == "ratio" else Tolerance(written, amount=value)


def _tolerance(*kinds: str) -> PlainValidator:
    return PlainValidator(lambda text: parse_tolerance(text, *kinds))


class Accuracy(Table):
    flow: Annotated[Tolerance | None, _tolerance("flow")] = None
    volume: Annotated[Tolerance | None, _tolerance()] = None
    head: Annotated[Tolerance | None, _tolerance("length")] = None
    discharge_pressure: Annotated[Tolerance | None, _tolerance("pressure")] = None
    suction_pressure: Annotated[Tolerance | None, _tolerance("pressure")] = None
    lift: Annotated[Tolerance | None, _tolerance("length")] = None
    water_level: Annotated[Tolerance | None, _tolerance("length")] = None
    discharge_elevation: Annotated[Tolerance | None, _tolerance("length")] = None
    suction_elevation: Annotated[Tolerance | None, _tolerance("length")] = None
    power: Annotated[Tolerance | None, _tolerance("power")] = None
    volts: Annotated[Tolerance | None, _tolerance("voltage")] = None
    amps: Annotated[Tolerance | None, _tolerance("current")] = None
    power_factor: Annotated[Tolerance | None, _tolerance()] = None
    energy: Annotated[Tolerance | None, _tolerance()] = None
    kyz: Annotated[Tolerance | None, _tolerance()] = None
