"""What a loss costs in a year. Alerts, the overview and the report all take it from here."""

from typing import NamedTuple

from pumpmon.config.settings import Config
from pumpmon.measure.sums import total
from pumpmon.store.costs import mean_prices
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.times import YEAR_MS, interval_end


class Yearly(NamedTuple):
    kwh_per_year: float | None = None
    cost_per_year: float | None = None


def excess_between(efficiency: float, better: float) -> float:
    """The extra kWh for each kWh that reaches the water."""
    return 1 / efficiency - 1 / better


def yearly_cost(tx: Transaction, config: Config, pump: StoredPump, time_ms: int, excess_per_water_kwh: float) -> Yearly:
    """For as much work as the pump did in the year up to then, or at the rate of the time on record.

    Time with no readings counts as idle, since panels are switched off with their pumps.
    """
    end_ms = interval_end(time_ms)
    year = (end_ms - YEAR_MS, end_ms)
    pumps = [pump, *pumps_named(tx, pump.pump.members if pump.pump else ()).values()]  # a header's is its station's
    sums, stored = total(period_totals(tx, each, [year])[0].sums for each in pumps), extent(tx, pump)
    if not stored or sums.water_kwh <= 0:
        return Yearly()
    # Water that was counted while the head or the power was unknown took work too.
    whole = max((sums.gallons - sums.stopped_gallons) / min(sums.head_gallons, sums.paired_gallons), 1.0)
    on_record_ms = min(end_ms - stored[0], YEAR_MS)
    kwh = excess_per_water_kwh * sums.water_kwh * whole * YEAR_MS / max(on_record_ms, 1)
    tariff = config.settings.tariff
    return Yearly(kwh, kwh * mean_prices(tx, pumps, [year], tariff, config.zone)[0] if tariff else None)
