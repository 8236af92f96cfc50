"""Reads the stored energy that `analysis.bills` puts a price on."""

from collections.abc import Sequence
from datetime import tzinfo

from pumpmon.analysis.bills.charges import charges_of
from pumpmon.analysis.bills.yearly import YearOfWork
from pumpmon.config.settings import Config
from pumpmon.config.tariff import Tariff
from pumpmon.measure.sums import Sums, total
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals
from pumpmon.store.loads import load_of, stored_range
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.times import YEAR_MS, interval_end, interval_start, periods

_MONTHS_AT_ONCE = 14  # so that memory does not grow with the years


def mean_prices(
    tx: Transaction, pumps: Sequence[StoredPump], spans: Sequence[tuple[int, int]], tariff: Tariff, zone: tzinfo
) -> list[float]:
    """What a kWh cost in each of some consecutive spans, for pumps behind one meter."""
    if not tariff.periods and not tariff.demand_per_kw:
        return [tariff.price_per_kwh] * len(spans)
    months = list(periods(*stored_range(tx, pumps, spans[0][0], spans[-1][1]), "month", zone))
    money, kwh = [0.0] * len(spans), [0.0] * len(spans)
    for first in range(0, len(months), _MONTHS_AT_ONCE):
        some = months[first : first + _MONTHS_AT_ONCE]
        low, high = some[0][0], some[-1][1]
        load = load_of(tx, pumps, low, high)
        charges = charges_of(load, some, tariff, zone)
        for at, (start, end) in enumerate(spans):
            if start < high and end > low:
                span = slice(load.index_at(max(interval_start(start), low)), load.index_at(min(end, high)))
                money[at] += float(charges[span].sum())
                kwh[at] += float(load.kwh[span].sum())
    return [cost / used if used > 1e-6 else tariff.price_per_kwh for cost, used in zip(money, kwh, strict=True)]


def year_of_work(tx: Transaction, config: Config, pump: StoredPump, time_ms: int) -> YearOfWork:
    """The work that a pump did in the year up to a time. A header's is that of its whole station."""
    end_ms = interval_end(time_ms)
    year = (end_ms - YEAR_MS, end_ms)
    stored = extent(tx, pump)
    if stored is None:
        return YearOfWork(Sums(), on_record_ms=0, price_per_kwh=None)
    pumps = [pump, *pumps_named(tx, pump.pump.members if pump.pump else ()).values()]
    tariff = config.settings.tariff
    return YearOfWork(
        sums=total(period_totals(tx, each, [year])[0].sums for each in pumps),
        on_record_ms=min(end_ms - stored[0], YEAR_MS),
        price_per_kwh=mean_prices(tx, pumps, [year], tariff, config.zone)[0] if tariff else None,
    )
