"""The advice on when to pump, for the pumps of one station."""

from collections.abc import Iterator, Sequence

import numpy as np

from pumpmon.analysis.advice import timing
from pumpmon.analysis.advice.listing import Advice
from pumpmon.analysis.advice.off_peak import Delivery, off_peak
from pumpmon.analysis.advice.peak import peak
from pumpmon.analysis.bills.load import together
from pumpmon.analysis.bills.typical_year import TypicalYear
from pumpmon.measure.sums import total
from pumpmon.query.scope import Scope
from pumpmon.store.accounts import Account, accounts_of
from pumpmon.store.costs import hides_its_peaks, typical_year_of
from pumpmon.store.database import Transaction
from pumpmon.store.history import period_totals, running_intervals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, INTERVAL_MS, YEAR_MS, interval_end, local
from pumpmon.units import System

_LEAST_RECORD_MS = 7 * DAY_MS  # Less does not show a whole week of the tariff.
_DELIVERY_FROM_MS = (60 * DAY_MS, YEAR_MS)  # The shorter is used if the station ran enough in it.


def timing_advice(
    tx: Transaction, scope: Scope, pumps: Sequence[StoredPump], time_ms: int, system: System
) -> Iterator[Advice]:
    headers = [header for header in scope.headers if header.id and header.name in {pump.header_name for pump in pumps}]
    for account in accounts_of(scope.config, [*pumps, *headers], scope.every):
        rates = account.tariff.on(local(time_ms, scope.zone).date()) if account.tariff else None
        storages = {name: each.storage for name, each in account.settings.items() if each and each.storage}
        if rates is None or not (rates.charges_for_demand or (storages and rates.prices_the_hour)):
            continue
        past_year = (interval_end(time_ms) - YEAR_MS, interval_end(time_ms))
        sums = [period_totals(tx, pump, [past_year])[0].sums for pump in account.pumps]
        if max(each.energy_s for each in sums) < 0.95 * _LEAST_RECORD_MS / 1000 or hides_its_peaks(total(sums)):
            continue
        if (year := typical_year_of(tx, account, time_ms)) is None:
            continue
        if storages and (advice := _off_peak(tx, account, year, storages, time_ms, system)):
            yield advice
        if found := peak(year, {name: year.loads[name].demand_kw for name in account.settings}):
            yield timing.of_a_peak(account.only_pump, account.station, found, year.service)


def _off_peak(
    tx: Transaction, account: Account, year: TypicalYear, storages: dict[str, float], time_ms: int, system: System
) -> Advice | None:
    """Pumps that each give a storage are taken to fill the same one."""
    pumps = [pump for pump in account.pumps if pump.name in storages]
    high = interval_end(time_ms)
    delivery = next(filter(None, (_delivery(tx, pumps, high - ms, high) for ms in _DELIVERY_FROM_MS)), None)
    movable, storage_gal = together(year.loads[pump.name] for pump in pumps), min(storages.values())
    if delivery is None or not movable.kwh.any() or (found := off_peak(year, movable, delivery, storage_gal)) is None:
        return None
    only_pump = pumps[0].name if len(pumps) == 1 else None
    return timing.of_off_peak(only_pump, account.station, set(storages), found, storage_gal, system)


def _delivery(tx: Transaction, pumps: Sequence[StoredPump], low: int, high: int) -> Delivery | None:
    amounts = np.zeros((2, (high - low) // INTERVAL_MS))
    for pump in pumps:
        if rows := running_intervals(tx, pump, low, high, ("start_ms", "paired_kwh", "paired_gallons")):
            starts_ms, *columns = np.array(rows, float).T
            amounts[:, ((starts_ms - low) // INTERVAL_MS).astype(int)] += columns
    return Delivery.of(*amounts)
