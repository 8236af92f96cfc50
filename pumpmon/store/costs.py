"""Reads the stored energy that `analysis.bills` puts a price on."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import NamedTuple

from pumpmon.analysis.bills.bill import Bill, Service, bills_of
from pumpmon.analysis.bills.calendar import Span, billing_spans
from pumpmon.analysis.bills.load import Load, together
from pumpmon.analysis.bills.typical_year import TypicalYear, cost_of_use, typical_year
from pumpmon.analysis.bills.yearly import Duty, YearOfWork, changed, duty_of, running_kw_of
from pumpmon.analysis.figures import is_untimed
from pumpmon.config.settings import Config
from pumpmon.config.tariff import Tariff
from pumpmon.errors import InputError
from pumpmon.measure.sums import Sums, total
from pumpmon.store.accounts import Account, account_of
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals, summed
from pumpmon.store.loads import load_of, stored_range
from pumpmon.store.pumps import StoredPump, pumps_of_station
from pumpmon.times import DAY_MS, YEAR_MS, interval_end, interval_start
from pumpmon.units import finite

_BILLS_AT_ONCE = 26  # so that memory does not grow with the years
_POWER_OVER_MS = 14 * DAY_MS
# Daily or monthly readings do not show the hours of use, or the peak. So a charge that depends on those is withheld
# when more than this share of the running is in long rows.
_MOST_LONG_ROW_SHARE = 0.6


def hides_its_hours(sums: Sums) -> bool:
    return sums.long_row_s > _MOST_LONG_ROW_SHARE * sums.run_s


def hides_its_peaks(sums: Sums) -> bool:
    """Say whether the readings are too coarse to show a demand, as those of a counter that seldom moves are."""
    return hides_its_hours(sums) or is_untimed(sums)


def _looks_back(tariff: Tariff) -> int:
    return max(rates.ratchet.months if rates.ratchet else 0 for rates in tariff.versions)


def billed(tx: Transaction, account: Account, low: int, high: int) -> Iterator[tuple[Load, Service, list[Bill]]]:
    """Yield, some at a time, the bills that overlap a range and the record. A bad file of prices raises InputError."""
    assert account.tariff is not None
    low, high = stored_range(tx, account.pumps, low, high)
    back = _looks_back(account.tariff)
    spans = billing_spans(account.tariff, account.config.zone, low, high, earlier=back) if low < high else []
    for first in range(back, len(spans), _BILLS_AT_ONCE):
        some = spans[first - back : first + _BILLS_AT_ONCE]
        load = load_of(tx, account.pumps, some[0][0], some[-1][1])
        service = account.service(load)
        yield load, service, bills_of(load, some, service)[back:]


class SpanCost(NamedTuple):
    """The share of the bills that falls in a span of time. What cannot be worked out is NaN."""

    price_per_kwh: float
    by_time: float  # the charges that do not follow the energy


def costs_of(tx: Transaction, account: Account, spans: Sequence[Span]) -> list[SpanCost]:
    """Return the cost of each of some consecutive spans."""
    tariff = account.tariff
    if tariff is None or tariff.flat_price is not None:
        return [SpanCost(nan if tariff is None or tariff.flat_price is None else tariff.flat_price, 0.0)] * len(spans)
    sums, at = [[0.0, 0.0, 0.0] for _ in spans], 0
    try:
        for load, _, bills in billed(tx, account, spans[0][0], spans[-1][1]):
            for bill in bills:
                own = load._replace(start_ms=bill.start_ms, kwh=load.kwh[load.during(bill.start_ms, bill.end_ms)])
                while at < len(spans) and spans[at][0] < bill.end_ms:
                    within = own.during(interval_start(spans[at][0]), spans[at][1])
                    for index, amounts in enumerate((bill.by_use, own.kwh, bill.by_time)):
                        sums[at][index] += float(amounts[within].sum())
                    if spans[at][1] > bill.end_ms:
                        break
                    at += 1
    except InputError:  # `pumpmon bill` and `pumpmon check` say what is wrong with the file of prices.
        return [SpanCost(nan, nan)] * len(spans)
    return [SpanCost(by_use / kwh if kwh > 1e-6 else 0.0, by_time) for by_use, kwh, by_time in sums]


def _record(tx: Transaction, pumps: Sequence[StoredPump], time_ms: int) -> Span:
    """Return as much of the year up to a time as any of the pumps has on record."""
    end_ms = interval_end(time_ms)
    first_ms = min((found[0] for pump in pumps if (found := extent(tx, pump))), default=end_ms)
    return min(max(first_ms, end_ms - YEAR_MS), end_ms - 1), end_ms


def duty_at(tx: Transaction, config: Config, pump: StoredPump, time_ms: int) -> Duty:
    settings = pump.settings_in(config)
    return duty_of(_record(tx, [pump], time_ms), settings.season if settings else None, config.zone)


def typical_year_of(tx: Transaction, account: Account, time_ms: int) -> TypicalYear | None:
    """Return an account's year as of a time, or None if its file of prices cannot be used."""
    record = _record(tx, account.pumps, time_ms)
    loads = {pump.name: load_of(tx, [pump], *record) for pump in account.pumps}
    seasons = [settings.season if settings else None for settings in account.settings.values()]
    season = {month for each in seasons for month in each or ()} if seasons and all(seasons) else None
    try:
        return typical_year(loads, record, account.service(next(iter(loads.values()))), season)
    except InputError:
        return None


def _own_and_account(tx: Transaction, config: Config, pump: StoredPump) -> tuple[list[StoredPump], Account]:
    """Return a pump, or a header with its whole station, and the account that it is on."""
    neighbours = pumps_of_station(tx, pump.station)
    members = [each for each in neighbours if pump.pump and each.name in pump.pump.members]
    return [pump, *members], account_of(config, pump, neighbours)


def year_of_work(tx: Transaction, config: Config, pump: StoredPump, time_ms: int) -> YearOfWork:
    """Return the work that a pump does in a year, as of a time. A header's is that of its whole station."""
    pumps, account = _own_and_account(tx, config, pump)
    duty, settings, tariff = duty_at(tx, config, pump, time_ms), pump.settings_in(config), account.tariff
    sums = total(period_totals(tx, each, [span])[0].sums for each in pumps for span in duty.spans)
    work = YearOfWork(sums, duty, has_a_drive=settings is not None and isinstance(settings.speed, str))
    if tariff is None or tariff.flat_price is not None:
        return work._replace(flat_price=tariff.flat_price if tariff else None)
    year = typical_year_of(tx, account, time_ms)
    if year is None or (hides_its_hours(sums) and year.service.tariff.prices_the_hour):
        return work
    return work._replace(year=year, own=together(year.loads[each.name] for each in pumps if each.name in year.loads))


def power_before(tx: Transaction, pump: StoredPump, since_ms: int, time_ms: int) -> float:
    """Return a pump's running power before a time, over what it has lately been. That is 1 if either is unknown."""
    since_ms, time_ms = interval_start(since_ms), interval_end(time_ms)
    before = _last_running_kw(tx, pump, since_ms - YEAR_MS, since_ms)
    lately = _last_running_kw(tx, pump, since_ms, time_ms)
    return before / lately if before and lately else 1.0


def _last_running_kw(tx: Transaction, pump: StoredPump, low: int, high: int) -> float | None:
    """Return the mean steady power of a range's last two weeks, or of all of it if the pump was idle then."""
    for start_ms in (max(low, high - _POWER_OVER_MS), low):
        (sums,) = summed(tx, pump, [(start_ms, high)], ("steady_kwh", "steady_s"))
        if sums and all(sums):
            return 3600 * sums[0] / sums[1]
    return None


def cost_saved(
    tx: Transaction, config: Config, pump: StoredPump, span: Span, kwh: float, kw_times: float | None
) -> float | None:
    """Return how much more the bills of a span would have been, had a pump used so much more energy in it.

    Its running power would have been `kw_times` as much, or with None, as much more as its energy.
    """
    _, account = _own_and_account(tx, config, pump)
    tariff, sums = account.tariff, period_totals(tx, pump, [span])[0].sums
    if tariff is None or tariff.flat_price is not None:
        return None if tariff is None or tariff.flat_price is None else kwh * tariff.flat_price
    if hides_its_hours(sums) and any(rates.prices_the_hour for rates in tariff.versions):
        return None
    back = _looks_back(tariff)
    spans = billing_spans(tariff, config.zone, *span, earlier=back)
    whole, own = (load_of(tx, pumps, spans[0][0], spans[-1][1]) for pumps in (account.pumps, [pump]))
    for amounts in (own.kwh, own.demand_kw):
        amounts[: own.index_at(span[0])] = amounts[own.index_at(span[1]) :] = 0
    kwh_times = 1 + kwh / sums.kwh
    unrepaired = changed(whole, own, kwh_times, min(kw_times or kwh_times, kwh_times), running_kw_of(sums))
    try:
        service = account.service(whole)
    except InputError:
        return None
    before, after = (cost_of_use(bills_of(load, spans, service)[back:]) for load in (unrepaired, whole))
    return finite(before - after)
