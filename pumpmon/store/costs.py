"""Prices stored energy by a tariff."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import tzinfo
from itertools import accumulate

from pumpmon.config.tariff import Tariff
from pumpmon.store.database import Transaction
from pumpmon.store.history import demand
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, INTERVAL_MS, interval_start, local, periods


def mean_prices(
    tx: Transaction, pumps: Sequence[StoredPump], spans: Sequence[tuple[int, int]], tariff: Tariff, zone: tzinfo
) -> list[float]:
    """What a kWh cost in each of some consecutive spans, for pumps behind one meter.

    A month's demand charge is shared among its kWh, so that days add up to their month.
    """
    if not tariff.periods and not tariff.demand_per_kw:
        return [tariff.price_per_kwh] * len(spans)
    rows = demand(tx, pumps, spans[0][0] - 32 * DAY_MS, spans[-1][1] + 32 * DAY_MS)
    starts = [row[0] for row in rows]
    prices: list[float] = []
    for month_start, month_end in periods(starts[0], starts[-1] + 1, "month", zone) if rows else ():
        month = rows[len(prices) : bisect_left(starts, month_end)]
        kwh = sum(row[1] for row in month)
        extra = tariff.demand_per_kw * max(row[2] for row in month) / kwh if kwh > 0 else 0.0
        for day_start, day_end in periods(month_start, month_end, "day", zone) if month else ():
            times, noon = starts[len(prices) : bisect_left(starts, day_end)], local(day_start + DAY_MS // 2, zone)
            of_day = tariff.prices[noon.month, noon.weekday()]
            if day_end - day_start == DAY_MS:
                prices += [of_day[(time - day_start) // INTERVAL_MS] + extra for time in times]
            else:
                prices += [of_day[(at := local(time, zone)).hour * 4 + at.minute // 15] + extra for time in times]
    energy = [0.0, *accumulate(row[1] for row in rows)]
    money = [0.0, *accumulate(row[1] * price for row, price in zip(rows, prices, strict=True))]
    means = []
    for start, end in spans:
        first, last = bisect_left(starts, interval_start(start)), bisect_left(starts, end)
        kwh = energy[last] - energy[first]
        means.append((money[last] - money[first]) / kwh if kwh > 1e-6 else tariff.price_per_kwh)
    return means
