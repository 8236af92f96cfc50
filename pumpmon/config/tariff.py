"""`[tariff]`: what energy costs."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pumpmon.config.fields import Number, Table, Whole, one_of

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _short_day(name: Any) -> Any:
    return name[:3] if isinstance(name, str) and name.lower().endswith("day") else name


class PricePeriod(Table):
    """A time-of-use period. What it leaves out does not restrict it."""

    price_per_kwh: Number
    months: Annotated[tuple[Annotated[Whole, Field(ge=1, le=12)], ...], Field(min_length=1)] | None = None
    weekdays: (
        Annotated[tuple[Annotated[str, one_of(*WEEKDAYS), BeforeValidator(_short_day)], ...], Field(min_length=1)]
        | None
    ) = None
    from_hour: Annotated[Number, Field(ge=0, lt=24, multiple_of=0.25)] = 0
    to_hour: Annotated[Number, Field(ge=0, le=24, multiple_of=0.25)] = 24

    def covers(self, month: int, weekday: int, hour: float) -> bool:
        """Whether an hour of a day is within it. Monday is weekday 0."""
        overnight = self.to_hour <= self.from_hour
        started, ended = hour >= self.from_hour, hour >= self.to_hour
        return (
            (self.months is None or month in self.months)
            and (self.weekdays is None or WEEKDAYS[weekday] in self.weekdays)
            and ((started or not ended) if overnight else (started and not ended))
        )


class Tariff(Table):
    price_per_kwh: Annotated[Number, Field(ge=0)]
    currency: Annotated[str, Field(max_length=8)] = "USD"
    demand_per_kw: Annotated[Number, Field(ge=0)] = 0.0
    periods: tuple[PricePeriod, ...] = ()

    @cached_property
    def prices(self) -> dict[tuple[int, int], list[float]]:
        """By month and weekday (Monday is 0), the price in each quarter hour of the day."""
        return {
            (month, weekday): [
                next((each for each in self.periods if each.covers(month, weekday, quarter / 4)), self).price_per_kwh
                for quarter in range(96)
            ]
            for month in range(1, 13)
            for weekday in range(7)
        }

    @cached_property
    def depends_on_the_hour(self) -> bool:
        return self.demand_per_kw > 0 or any(len(set(day)) > 1 for day in self.prices.values())

    def money(self, amount: float) -> str:
        symbol = {"USD": "$", "EUR": "€", "GBP": "£"}.get(self.currency.upper(), self.currency)
        number = f"{abs(amount):,.{0 if abs(amount) >= 100 else 3 if 0 < abs(amount) < 1 else 2}f}"
        return ("-" if amount < 0 else "") + (f"{number} {symbol}" if symbol.isalpha() else symbol + number).strip()
