"""Prices a load by a tariff, a quarter of an hour at a time."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpmon.config.tariff import Tariff
from pumpmon.times import DAY_MS, INTERVAL_MS, interval_end, local, periods


class Load(NamedTuple):
    """The energy and the demand in every interval from a start. An interval for which nothing is stored has 0."""

    start_ms: int
    kwh: NDArray[np.float64]
    demand_kw: NDArray[np.float64]
    is_stored: NDArray[np.bool_]

    def index_at(self, time_ms: int) -> int:
        """The index of the first interval that starts at or after a time."""
        return min(max((interval_end(time_ms) - self.start_ms) // INTERVAL_MS, 0), len(self.kwh))


def charges_of(load: Load, months: Sequence[tuple[int, int]], tariff: Tariff, zone: tzinfo) -> NDArray[np.float64]:
    """The money for each interval. A month's demand charge is shared among its kWh, so days add up to their month."""
    charges = np.zeros_like(load.kwh)
    for start, end in months:
        month = slice(load.index_at(start), load.index_at(end))
        if intervals := np.count_nonzero(load.is_stored[month]):
            kwh = load.kwh[month].sum()
            mean_kw = 4 * kwh / intervals
            peak_kw = max(mean_kw, load.demand_kw[month].max())
            demand_per_kwh = tariff.demand_per_kw * peak_kw / kwh if kwh > 0 else 0.0
            charges[month] = load.kwh[month] * (_energy_prices(tariff, zone, start, end) + demand_per_kwh)
    return charges


@lru_cache(maxsize=360)
def _energy_prices(tariff: Tariff, zone: tzinfo, low: int, high: int) -> NDArray[np.float64]:
    """The price of a kWh in each interval of a month."""
    prices: list[float] = []
    for start, end in periods(low, high, "day", zone):
        noon = local(start + DAY_MS // 2, zone)
        of_day = tariff.prices[noon.month, noon.weekday()]
        if end - start == DAY_MS:
            prices += of_day
        else:  # The clocks change on this day.
            times = (local(time, zone) for time in range(interval_end(start), end, INTERVAL_MS))
            prices += [of_day[time.hour * 4 + time.minute // 15] for time in times]
    return np.array(prices)
