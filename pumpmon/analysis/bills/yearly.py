"""What a waste of energy costs in a year. Alerts, the advice, the overview and the report all take it from here."""

from typing import NamedTuple

from pumpmon.measure.sums import Sums
from pumpmon.times import YEAR_MS


class Yearly(NamedTuple):
    kwh_per_year: float | None = None
    cost_per_year: float | None = None

    def times(self, share: float) -> "Yearly":
        return Yearly(*(None if amount is None else amount * share for amount in self))


def excess_between(efficiency: float, better: float) -> float:
    """The extra kWh that an efficiency takes, beside a better one, for each kWh that reaches the water."""
    return 1 / efficiency - 1 / better


class YearOfWork(NamedTuple):
    """The work that a pump did in a year, or in as much of one as is on record."""

    sums: Sums
    on_record_ms: int
    price_per_kwh: float | None  # None without a tariff

    def for_each_gallon(self, kwh_per_gallon: float) -> Yearly:
        """What so much energy for each gallon comes to, in a whole year of such work."""
        kwh = kwh_per_gallon * (self.sums.gallons - self.sums.stopped_gallons) * YEAR_MS / max(self.on_record_ms, 1)
        return Yearly(kwh, None if self.price_per_kwh is None else kwh * self.price_per_kwh)

    def cost_of(self, excess_per_water_kwh: float) -> Yearly:
        """What an excess costs for a whole year of such work.

        Time with no readings counts as idle, since panels are switched off with their pumps.
        """
        sums = self.sums
        if sums.water_kwh <= 0:
            return Yearly()
        # Water that was counted while the head or the power was unknown took work too.
        all_over_known = max((sums.gallons - sums.stopped_gallons) / min(sums.head_gallons, sums.paired_gallons), 1.0)
        kwh = excess_per_water_kwh * sums.water_kwh * all_over_known * YEAR_MS / max(self.on_record_ms, 1)
        return Yearly(kwh, None if self.price_per_kwh is None else kwh * self.price_per_kwh)
