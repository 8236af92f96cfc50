"""Prices a load by a tariff, as the utility would. A charge that cannot be worked out is NaN."""

from collections.abc import Sequence
from datetime import timedelta, tzinfo
from functools import lru_cache
from itertools import groupby
from math import nan
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.bills.calendar import Span, midnight_ms, period_prices, slots_of, table_of
from pumpmon.analysis.bills.load import Amounts, Indexes, Load, Mask
from pumpmon.config.tariff import PricePeriod, Rates, Tariff
from pumpmon.times import DAY_MS, INTERVAL_MS, local


class Service(NamedTuple):
    """What a bill needs, beside the load."""

    tariff: Tariff
    zone: tzinfo
    hp: float = nan  # of the connected motors
    pays_the_fixed_charge: bool = True  # One pump of several behind a meter does not.
    listed_prices: Amounts | None = None  # those of a file, for each of the load's intervals, or NaN where it has none


class Demand(NamedTuple):
    """One demand charge of a bill."""

    period: PricePeriod | None  # None is for all hours
    peak_kw: float
    peak_ms: int | None  # the start of the quarter hour, or half hour, that set it
    billed_kw: float  # after any ratchet, or any rise for the power factor
    cost: float


class Bill(NamedTuple):
    start_ms: int
    end_ms: int
    kwh: float
    peak_kw: float
    peak_ms: int | None
    energy_cost: float
    demands: list[Demand]
    fixed_cost: float
    # These share all of its cost among its intervals, so that days add up to their bill.
    by_use: Amounts
    by_time: Amounts

    @property
    def demand_cost(self) -> float:
        return sum(demand.cost for demand in self.demands)


class _Part(NamedTuple):
    """The days of a bill that have one set of rates."""

    rates: Rates
    intervals: slice
    share: float  # of the bill's days
    # These are for the whole bill, as if these rates held throughout.
    prices: Amounts  # NaN where no period sets one
    demand_periods: list[tuple[PricePeriod, Mask]]


class _Use(NamedTuple):
    """The load within one bill."""

    start_ms: int
    kwh: Amounts
    demand_kw: Amounts
    is_stored: Mask

    @property
    def stored_intervals(self) -> int:
        return int(np.count_nonzero(self.is_stored)) or 1

    def peak(self, minutes: int, within: Mask | None = None) -> tuple[float, int | None]:
        """Return the highest demand, and when it began. Half hours are those of the clock."""
        demand_kw = self.demand_kw if minutes == 15 else self.demand_kw.reshape(-1, 2).mean(axis=1).repeat(2)
        demand_kw = demand_kw if within is None else demand_kw * within
        at = int(demand_kw.argmax())
        peak_kw = float(demand_kw[at])
        # Energy that cannot be timed sets no peak, but the peak is never below the mean.
        mean_kw = 4 * float(self.kwh.sum()) / self.stored_intervals if within is None else 0.0
        if peak_kw <= 0 or mean_kw > peak_kw * (1 + 1e-9):
            return max(mean_kw, 0.0), None
        return peak_kw, self.start_ms + at * INTERVAL_MS


def bills_of(load: Load, spans: Sequence[Span], service: Service, repeats: bool = False) -> list[Bill]:
    """Return the bill for each of some consecutive spans, all of which the load covers.

    A ratchet looks back over those spans only. With `repeats`, they are a year that has come round before.
    """
    parts = [_parts(service.tariff, service.zone, *span) for span in spans]
    during = [load.during(*span) for span in spans]
    uses = [
        _Use(start_ms, load.kwh[within], load.demand_kw[within], load.is_stored[within])
        for (start_ms, _), within in zip(spans, during, strict=True)
    ]
    peaks = [use.peak(own[-1].rates.demand_minutes) for use, own in zip(uses, parts, strict=True)]
    peaks_kw = [peak_kw for peak_kw, _ in peaks]
    bills = []
    for at, use in enumerate(uses):
        earlier_kw = [*(peaks_kw if repeats else ()), *peaks_kw[:at]]
        listed = None if service.listed_prices is None else service.listed_prices[during[at]]
        bills.append(_bill(spans[at], use, peaks[at], earlier_kw, parts[at], service._replace(listed_prices=listed)))
    return bills


def _bill(
    span: Span,
    use: _Use,
    peak: tuple[float, int | None],
    earlier_kw: Sequence[float],
    parts: Sequence[_Part],
    service: Service,
) -> Bill:
    """Where the rates change within a bill, each monthly charge is prorated by the days."""
    kwh = float(use.kwh.sum())
    by_use = np.zeros_like(use.kwh)
    demands: list[Demand] = []
    energy_cost = fixed_cost = without_use = 0.0
    for part in parts:
        rates, days = part.rates, part.intervals
        raised = 1 + max(rates.power_factor.least - rates.power_factor.billed, 0) if rates.power_factor else 1.0
        least_kw = rates.ratchet.share * max(earlier_kw[-rates.ratchet.months :], default=0) if rates.ratchet else 0.0
        billed_kw = raised * max(peak[0], least_kw)

        prices = np.where(np.isnan(part.prices), _base_price(rates, kwh, billed_kw, service.hp), part.prices)
        if rates.prices_file and service.listed_prices is not None:
            prices = np.where(np.isnan(service.listed_prices), prices, service.listed_prices)
        for_energy = np.where(use.kwh[days] == 0, 0.0, use.kwh[days] * prices[days])
        by_use[days] += for_energy
        energy_cost += float(for_energy.sum())

        # Each demand charge is shared among the kWh of its hours.
        charged = []
        if rates.demand_per_kw:
            charged.append((Demand(None, *peak, billed_kw, part.share * rates.demand_per_kw * billed_kw), use.kwh))
        for period, within in part.demand_periods:
            peak_kw, peak_ms = use.peak(rates.demand_minutes, within)
            cost = part.share * period.demand_per_kw * raised * peak_kw
            charged.append((Demand(period, peak_kw, peak_ms, raised * peak_kw, cost), use.kwh * within))
        for demand, its_kwh in charged:
            demands.append(demand)
            if (total := its_kwh.sum()) > 0:
                by_use += demand.cost / total * its_kwh
            else:
                without_use += demand.cost

        for_the_motors = rates.per_hp_month * service.hp if rates.per_hp_month else 0.0
        fixed_cost += part.share * (for_the_motors + (rates.fixed_per_month if service.pays_the_fixed_charge else 0.0))
    by_time = np.where(use.is_stored, (fixed_cost + without_use) / use.stored_intervals, 0.0)
    return Bill(*span, kwh, *peak, energy_cost, _merged(demands), fixed_cost, by_use, by_time)


def _base_price(rates: Rates, kwh: float, billed_kw: float, hp: float) -> float:
    """Return the mean price of a kWh outside the periods. All of a bill's kWh count toward its blocks."""
    if rates.price_per_kwh is None:
        return nan
    if kwh <= 0 or not rates.blocks:
        return rates.price_per_kwh
    cost = priced_kwh = 0.0
    for block in rates.blocks:
        limit_kwh = block.up_to.kwh * {"": 1.0, "kw": billed_kw, "hp": hp}[block.up_to.per]
        within_kwh = float(np.clip(limit_kwh, priced_kwh, kwh)) - priced_kwh
        cost += within_kwh * block.price_per_kwh
        priced_kwh += within_kwh
    return (cost + (kwh - priced_kwh) * rates.price_per_kwh) / kwh


def _merged(demands: Sequence[Demand]) -> list[Demand]:
    """Make one of the charges that differ only in their price, before and after a change."""
    merged: dict[object, Demand] = {}
    for demand in demands:
        period = demand.period
        hours = period and (period.months, period.weekdays, period.from_hour, period.to_hour)
        merged[hours] = demand._replace(cost=demand.cost + merged[hours].cost) if hours in merged else demand
    return list(merged.values())


@lru_cache(maxsize=360)
def _parts(tariff: Tariff, zone: tzinfo, start_ms: int, end_ms: int) -> list[_Part]:
    first_day = local(start_ms + DAY_MS // 2, zone).date()
    days = [first_day + timedelta(count) for count in range(round((end_ms - start_ms) / DAY_MS))]
    parts = []
    for _, group in groupby(days, key=lambda day: id(tariff.on(day))):
        own = list(group)
        rates = tariff.on(own[0])
        low, high = ((midnight_ms(day, zone) - start_ms) // INTERVAL_MS for day in (own[0], own[-1] + timedelta(1)))
        slots = slots_of(rates.holidays, zone, start_ms, end_ms)
        prices = period_prices(rates).ravel()[slots]
        parts.append(_Part(rates, slice(low, high), len(own) / len(days), prices, demand_periods(rates, slots)))
    return parts


def demand_periods(rates: Rates, slots: Indexes) -> list[tuple[PricePeriod, Mask]]:
    """Return each period with a demand charge that covers some of the slots, and which of them it covers."""
    covered = [(period, table_of(period).ravel()[slots]) for period in rates.periods if period.demand_per_kw]
    return [(period, within) for period, within in covered if within.any()]
