"""`[tariff]` and `[tariffs.NAME]`: what the utility charges."""

import re
from bisect import bisect_right
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from pumpmon import units
from pumpmon.config.fields import Fraction, Months, Number, Table, Whole, one_of

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MOST_CHANGES = 200
_MOST_PRICE = 1e9

Price = Annotated[Number, Field(ge=-_MOST_PRICE, le=_MOST_PRICE)]  # A credit for use at some hours is negative.
Charge = Annotated[Number, Field(ge=0, le=_MOST_PRICE)]


def _short_day(name: Any) -> Any:
    return name[:3] if isinstance(name, str) and name.lower().endswith("day") else name


def _date(written: object) -> date:
    try:
        if not isinstance(written, datetime):
            return written if isinstance(written, date) else date.fromisoformat(str(written).strip())
    except ValueError:
        pass
    raise ValueError(f'"{written}" is not a date, such as 2026-07-04')


Date = Annotated[date, PlainValidator(_date)]
Weekday = Annotated[str, one_of(*WEEKDAYS), BeforeValidator(_short_day)]


class PricePeriod(Table):
    """A time-of-use period. What it leaves out does not restrict it."""

    price_per_kwh: Price | None = None
    demand_per_kw: Charge = 0.0
    months: Months | None = None
    weekdays: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    from_hour: Annotated[Number, Field(ge=0, lt=24, multiple_of=0.25)] = 0
    to_hour: Annotated[Number, Field(ge=0, le=24, multiple_of=0.25)] = 24

    @model_validator(mode="after")
    def _has_a_charge(self) -> Self:
        if self.price_per_kwh is None and not self.demand_per_kw:
            raise ValueError("a period needs price_per_kwh, demand_per_kw or both")
        return self


class Limit(NamedTuple):
    """Where a block ends: at so many kWh in a bill, or so many for each kW of demand or each hp."""

    kwh: float
    per: str  # "", "kw" or "hp"


def _limit(text: object) -> Limit:
    match = re.fullmatch(r"(.*?)(?:\s*(?:/|per )\s*(kw|hp))?", str(text).strip(), re.I | re.S)
    assert match is not None
    if (kwh := units.parse(re.sub(r"(?<=\d),(?=\d{3}\b)", "", match[1]), "energy")) <= 0:
        raise ValueError("must be above zero")
    return Limit(kwh, (match[2] or "").lower())


class Block(Table):
    up_to: Annotated[Limit, PlainValidator(_limit)]
    price_per_kwh: Charge


class Ratchet(Table):
    share: Fraction
    months: Annotated[Whole, Field(ge=1, le=36)]


class PowerFactor(Table):
    """Demand is billed 1 % higher for each 1 % by which the power factor on the bill is under the least allowed."""

    billed: Fraction
    least: Fraction


class Rates(Table):
    """A tariff's keys at one time."""

    price_per_kwh: Charge | None = None
    currency: Annotated[str, Field(max_length=8)] = "USD"
    demand_per_kw: Charge = 0.0
    fixed_per_month: Charge = 0.0
    per_hp_month: Charge = 0.0
    billing_day: Annotated[Whole, Field(ge=1, le=31)] = 1
    demand_minutes: Literal[15, 30] = 15
    holidays: frozenset[Date] = frozenset()
    ratchet: Ratchet | None = None
    power_factor: PowerFactor | None = None
    blocks: tuple[Block, ...] = ()
    prices_file: Annotated[str, Field(min_length=1)] | None = None
    periods: tuple[PricePeriod, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.price_per_kwh is None and (self.blocks or not self.prices_file):
            raise ValueError("needs price_per_kwh" + (", for the energy past its last block" if self.blocks else ""))
        for lower, higher in pairwise(block.up_to for block in self.blocks):
            if lower.per == higher.per and higher.kwh <= lower.kwh:
                raise ValueError("each block's up_to counts from the bill's first kWh, so it must be above the last")
        if self.ratchet and not self.needs_the_peak:
            raise ValueError("a ratchet acts on the demand over all hours, so it needs demand_per_kw beside it")
        return self

    @property
    def needs_the_peak(self) -> bool:
        """Whether a charge rests on the highest demand over all hours."""
        return self.demand_per_kw > 0 or any(block.up_to.per == "kw" for block in self.blocks)

    @property
    def charges_for_demand(self) -> bool:
        return self.needs_the_peak or any(period.demand_per_kw for period in self.periods)

    @property
    def prices_the_hour(self) -> bool:
        """Whether the price of a kWh may differ within a day."""
        return bool(self.prices_file) or any(
            period.price_per_kwh is not None and period.from_hour != period.to_hour % 24 for period in self.periods
        )

    @property
    def needs_the_horsepower(self) -> bool:
        return self.per_hp_month > 0 or any(block.up_to.per == "hp" for block in self.blocks)

    def money(self, amount: float) -> str:
        symbol = {"USD": "$", "EUR": "€", "GBP": "£"}.get(self.currency.upper(), self.currency)
        number = f"{abs(amount):,.{0 if abs(amount) >= 100 else 3 if 0 < abs(amount) < 1 else 2}f}"
        return ("-" if amount < 0 else "") + (f"{number} {symbol}" if symbol.isalpha() else symbol + number).strip()


class DatedRates(Rates):
    """A tariff's whole keys from a date on."""

    first_day: Annotated[Date, Field(alias="from")]


class Tariff(Rates):
    changes: Annotated[tuple[DatedRates, ...], Field(max_length=_MOST_CHANGES)] = ()  # in order of date

    @model_validator(mode="before")
    @classmethod
    def _with_whole_changes(cls, table: Any) -> Any:
        """A change is written with only the keys that differ from its date on."""
        written = table.get("changes") if isinstance(table, dict) else None
        if not isinstance(written, list) or not all(isinstance(each, dict) for each in written):
            return table
        keys = {key: value for key, value in table.items() if key != "changes"}
        Rates.model_validate(keys)  # A mistake in these is told once, and not again for each change.
        whole = []
        for change in sorted(written, key=lambda each: str(each.get("from"))):
            if "currency" in change:
                raise ValueError("the currency cannot change on a date")
            whole.append(keys | change)
            keys |= {key: value for key, value in change.items() if key != "from"}
        return table | {"changes": whole}

    @property
    def versions(self) -> tuple[Rates, ...]:
        return self, *self.changes

    def on(self, day: date) -> Rates:
        """Return the rates that hold on a local date."""
        return self.versions[bisect_right(self.changes, day, key=lambda change: change.first_day)]

    def as_of(self, day: date) -> "Tariff":
        """Return a tariff in which one date's rates hold for all time."""
        rates = self.on(day)
        return Tariff.model_construct(**{key: getattr(rates, key) for key in Rates.model_fields})

    @property
    def flat_price(self) -> float | None:
        """The price of a kWh, if that is all that there is to it."""
        has_more = self.changes or self.periods or self.blocks or self.prices_file
        return (
            None if has_more or self.demand_per_kw or self.fixed_per_month or self.per_hp_month else self.price_per_kwh
        )
