"""A whole year of load, at today's rates, made from as much as is on record."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property

import numpy as np

from pumpmon.analysis.bills.bill import Bill, Service, bills_of
from pumpmon.analysis.bills.calendar import Span, billing_spans, midnight_ms
from pumpmon.analysis.bills.load import Indexes, Load, together
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS, local, periods

_WEEKS_IN_A_YEAR = timedelta(weeks=52)


@dataclass(frozen=True)
class TypicalYear:
    """Twelve bills of one meter, which end with the one that the record ends in."""

    loads: Mapping[str, Load]  # by pump
    service: Service
    spans: Sequence[Span]
    days: Sequence[slice]  # the intervals of each local day
    recorded_ms: Indexes  # for each interval, the time on record that it repeats

    @cached_property
    def whole(self) -> Load:
        return together(self.loads.values())

    @cached_property
    def bills(self) -> list[Bill]:
        return bills_of(self.whole, self.spans, self.service, repeats=True)

    @cached_property
    def cost(self) -> float:
        """The charges that depend on the load."""
        return cost_of_use(self.bills)

    def saved_by(self, other: Load) -> float:
        """Return how much less the year would cost with another load, or NaN if that cannot be worked out."""
        return self.cost - cost_of_use(bills_of(other, self.spans, self.service, repeats=True))


def cost_of_use(bills: Sequence[Bill]) -> float:
    return sum(bill.energy_cost + bill.demand_cost for bill in bills)


def typical_year(
    loads: Mapping[str, Load], record: Span, service: Service, season: Collection[int] | None
) -> TypicalYear:
    """Return the year of some loads that cover the last 365 days of a record.

    A day that is not on record repeats one that is, of the same weekday if possible. Outside the season it is idle.
    """
    zone = service.zone
    service = service._replace(tariff=service.tariff.as_of(local(record[1] - 1, zone).date()))
    spans = billing_spans(service.tariff, zone, record[1] - 1, record[1], earlier=11)
    recorded = _days_on_record(record, zone)
    in_season = [day for day in recorded if season is None or day.month in season] or recorded
    pools = [[day for day in in_season if day.weekday() == weekday] or in_season for weekday in range(7)]
    on_record = set(recorded)
    times, days, at = [], [], 0
    for number, (start, end) in enumerate(periods(spans[0][0], spans[-1][1], "day", zone)):
        day = local(start + DAY_MS // 2, zone).date()
        source = next((each for each in (day, day - _WEEKS_IN_A_YEAR) if each in on_record), None)
        if source is None and (season is None or day.month in season):
            pool = pools[day.weekday()]
            source = pool[(number // 7 if pool is not in_season else number) % len(pool)]
        count = (end - start) // INTERVAL_MS
        first_ms = start if source == day else midnight_ms(source, zone) if source else -DAY_MS * 2
        times.append(first_ms + INTERVAL_MS * np.arange(count))
        days.append(slice(at, at := at + count))
    recorded_ms = np.concatenate(times)

    first = next(iter(loads.values()))
    indexes = (recorded_ms - first.start_ms) // INTERVAL_MS
    is_known = (indexes >= 0) & (indexes < len(first.kwh))
    indexes[~is_known] = 0
    if service.listed_prices is not None:
        service = service._replace(listed_prices=service.listed_prices[indexes])
    everywhere = np.ones(len(indexes), bool)
    repeated = {
        name: Load(spans[0][0], load.kwh[indexes] * is_known, load.demand_kw[indexes] * is_known, everywhere)
        for name, load in loads.items()
    }
    return TypicalYear(repeated, service, spans, days, recorded_ms)


def _days_on_record(record: Span, zone: tzinfo) -> list[date]:
    """Return the local days that are whole, but for an hour at either end, or with none, those that are begun."""
    low, high = record
    days = list(periods(low, high, "day", zone))
    whole = [(start, end) for start, end in days if start + HOUR_MS >= low and end - HOUR_MS <= high]
    return [local(start + DAY_MS // 2, zone).date() for start, _ in whole or days]
