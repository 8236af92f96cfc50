"""What a waste of energy costs in a year. Alerts, the advice, the overview and the report all take it from here.

The power after a repair is what the pump drew before its drop, or what its maker's curve or a like pump shows. A
drive is taken to be slowed to the same flow. Where none of these tells, no change in demand is claimed.
"""

from collections.abc import Collection
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.bills.calendar import Span
from pumpmon.analysis.bills.hours import months_in_words
from pumpmon.analysis.bills.load import Load
from pumpmon.analysis.bills.typical_year import TypicalYear
from pumpmon.measure.sums import Sums
from pumpmon.times import DAY_MS, YEAR_MS, local, periods
from pumpmon.units import finite

ALL_YEAR = "if it runs like this all year"
_WHOLE_RUN = 0.9  # An interval with a smaller share of the running power holds a stop.
_NEARLY_A_YEAR_MS = YEAR_MS - 7 * DAY_MS


class Yearly(NamedTuple):
    kwh_per_year: float | None = None
    cost_per_year: float | None = None

    def payback_years(self, outlay: float | None) -> float | None:
        cost = self.cost_per_year
        return outlay / cost if outlay is not None and cost and cost > 0 else None

    def less(self, other: "Yearly") -> "Yearly":
        return Yearly(*(None if own is None else own - (its or 0.0) for own, its in zip(self, other, strict=True)))


def excess_between(efficiency: float, better: float) -> float:
    """The extra kWh that an efficiency takes, beside a better one, for each kWh that reaches the water."""
    return 1 / efficiency - 1 / better


class Duty(NamedTuple):
    """Which of the record stands for a year's work."""

    spans: list[Span]
    times: float  # so many times over
    basis: str  # says so, to follow a yearly figure


def duty_of(record: Span, season: Collection[int] | None, zone: tzinfo) -> Duty:
    """Return the duty that a record of up to a year shows."""
    low, high = record
    on_record_ms = max(high - low, 1)
    if on_record_ms >= _NEARLY_A_YEAR_MS:
        return Duty([record], YEAR_MS / on_record_ms, "if it runs as in the past year")
    if season is None:
        return Duty([record], YEAR_MS / on_record_ms, ALL_YEAR)
    months = [span for span in periods(high - YEAR_MS, high, "month", zone) if local(span[0], zone).month in season]
    season_ms = sum(min(end, high) - max(start, high - YEAR_MS) for start, end in months)
    spans = [(max(start, low), min(end, high)) for start, end in months if end > low]
    if sum(end - start for start, end in spans) < DAY_MS:  # All that it has done so far was out of season.
        spans = [record]
    times = season_ms / max(sum(end - start for start, end in spans), 1)
    return Duty(spans, times, f"over its season, {months_in_words(sorted(season))}")


def changed(whole: Load, own: Load, kwh_times: float, kw_times: float, running_kw: float) -> Load:
    """Return a meter's load if one pump's energy, and its power while it runs, were so many times as much.

    The two differ where the pump would also run for longer or shorter. That changes no demand, unless its runs are
    so short that a quarter hour holds a stop.
    """
    demand_times = np.where(own.demand_kw < _WHOLE_RUN * running_kw, kwh_times, kw_times)
    return whole.plus(own.kwh * (kwh_times - 1), own.demand_kw * (demand_times - 1))


def running_kw_of(sums: Sums) -> float:
    return 3600 * sums.powered_kwh / sums.run_s if sums.run_s > 0 else 0.0


class YearOfWork(NamedTuple):
    """The work that a pump does in a year, and what puts a price on its energy."""

    sums: Sums  # over the spans of its duty
    duty: Duty
    has_a_drive: bool = False  # It would be slowed to the same flow, so its power changes as its energy does.
    flat_price: float | None = None
    year: TypicalYear | None = None  # of its meter, under any other tariff
    own: Load | None = None  # its part of that year

    def saving(self, kwh: float, kw_times: float | None = 1.0) -> Yearly:
        """What so much less energy in a year comes to. The pump's running power would be `kw_times` as much.

        With None for that, it would run for the same hours as it does now.
        """
        if self.year is None or self.own is None or (own_kwh := float(self.own.kwh.sum())) <= 0:
            return Yearly(kwh, None if self.flat_price is None else kwh * self.flat_price)
        kwh_times = 1 - kwh / own_kwh
        if kw_times is None or self.has_a_drive:
            kw_times = kwh_times
        # The better of the two pumps does not run for longer, whatever else has changed its power.
        kw_times = max(kw_times, kwh_times) if kwh > 0 else min(kw_times, kwh_times)
        after = changed(self.year.whole, self.own, kwh_times, kw_times, running_kw_of(self.sums))
        return Yearly(kwh, finite(self.year.saved_by(after)))

    def energy_alone(self, kwh: float) -> Yearly:
        """What so much less energy in a year comes to, with no change in the power."""
        return self._replace(has_a_drive=False).saving(kwh)

    @property
    def gallons(self) -> float:
        return (self.sums.gallons - self.sums.stopped_gallons) * self.duty.times

    def cost_of(self, excess_per_water_kwh: float, kw_times: float | None = 1.0) -> Yearly:
        """What an excess costs for a whole year of such work.

        Time with no readings counts as idle, since panels are switched off with their pumps.
        """
        sums = self.sums
        if sums.water_kwh <= 0:
            return Yearly()
        # Water that was counted while the head or the power was unknown took work too.
        all_over_known = max((sums.gallons - sums.stopped_gallons) / min(sums.head_gallons, sums.paired_gallons), 1.0)
        return self.saving(excess_per_water_kwh * sums.water_kwh * all_over_known * self.duty.times, kw_times)
