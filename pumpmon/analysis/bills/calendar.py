"""A tariff's calendar, in local time.

All that a tariff says of a quarter hour follows from its *slot*: its month, its weekday and its place in the day.
A *table* has a value for each slot.
"""

import calendar
from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pumpmon.analysis.bills.load import Amounts, Indexes, Mask
from pumpmon.config.tariff import WEEKDAYS, PricePeriod, Rates, Tariff
from pumpmon.times import DAY_MS, INTERVAL_MS, interval_end, local, periods, to_ms

PER_DAY = DAY_MS // INTERVAL_MS
TABLE_SHAPE = (12, 7, PER_DAY)
_SUNDAY = 6

Span = tuple[int, int]


def midnight_ms(day: date, zone: tzinfo) -> int:
    return to_ms(datetime(day.year, day.month, day.day, tzinfo=zone))


def billing_spans(tariff: Tariff, zone: tzinfo, low: int, high: int, earlier: int = 0) -> list[Span]:
    """Return the start and end of each bill that overlaps a range, and of so many bills before those."""
    first_day = local(low, zone).date() - timedelta(31 * (earlier + 2))
    starts = []
    for start in _billing_days(tariff, first_day.replace(day=1)):
        starts.append(midnight_ms(start, zone))
        if starts[-1] >= high:
            break
    spans = list(pairwise(starts))
    return spans[max(sum(end <= low for _, end in spans) - earlier, 0) :]


def _billing_days(tariff: Tariff, month: date) -> Iterator[date]:
    """Yield the day on which a bill starts in each month. A month that is too short for it takes its last."""
    while True:
        days = calendar.monthrange(month.year, month.month)[1]
        yield month.replace(day=min(tariff.on(month).billing_day, days))
        month += timedelta(days)


@lru_cache(maxsize=360)
def slots_of(holidays: frozenset[date], zone: tzinfo, low: int, high: int) -> Indexes:
    """Return the slot of each interval in some whole local days, as an index into a flattened table."""
    slots: list[Indexes] = []
    for start, end in periods(low, high, "day", zone):
        day = local(start + DAY_MS // 2, zone).date()
        first = ((day.month - 1) * 7 + (_SUNDAY if day in holidays else day.weekday())) * PER_DAY
        if end - start == DAY_MS:
            slots.append(first + np.arange(PER_DAY))
        else:  # The clocks change on this day.
            times = (local(time, zone) for time in range(interval_end(start), end, INTERVAL_MS))
            slots.append(first + np.array([time.hour * 4 + time.minute // 15 for time in times]))
    return np.concatenate(slots)


def table_of(period: PricePeriod) -> Mask:
    """Return which slots a period covers. One that runs over midnight goes by each hour's own day."""
    months = [period.months is None or month in period.months for month in range(1, 13)]
    weekdays = [period.weekdays is None or weekday in period.weekdays for weekday in WEEKDAYS]
    hours = np.arange(PER_DAY) / 4
    started, ended = hours >= period.from_hour, hours >= period.to_hour
    of_day = started | ~ended if period.to_hour <= period.from_hour else started & ~ended
    table: Mask = np.logical_and.outer(np.logical_and.outer(months, weekdays), of_day)
    return table


def period_prices(rates: Rates) -> Amounts:
    """Return a table of the price of the first period that fits, with NaN where none does."""
    prices = np.full(TABLE_SHAPE, np.nan)
    for period in reversed(rates.periods):
        if period.price_per_kwh is not None:
            prices[table_of(period)] = period.price_per_kwh
    return prices
