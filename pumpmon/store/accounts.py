"""Which pumps are on one of the utility's bills, and under which tariff."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from pumpmon import formulas
from pumpmon.analysis.bills.bill import Service
from pumpmon.analysis.bills.calendar import midnight_ms
from pumpmon.analysis.bills.load import Load
from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.config.tariff import Tariff
from pumpmon.errors import InputError
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME, INTERVAL_MS

_DEARER_IN_ANY_CURRENCY = 5.0  # for a kWh, of dollars, euros or pounds


class Account(NamedTuple):
    """A station's pumps that have one tariff, with their header, or a pump that is in no station."""

    config: Config
    station: str | None
    pumps: list[StoredPump]
    tariff_name: str | None
    is_whole: bool = True  # Otherwise these are only some of the pumps behind the meter.

    @property
    def tariff(self) -> Tariff | None:
        return self.config.tariff_named(self.tariff_name)

    @property
    def settings(self) -> dict[str, Pump | None]:
        """Those of each pump, with no header or twin."""
        own = [pump for pump in self.pumps if not pump.is_a_header and pump.twin_id is None]
        # A pump that has left the configuration has left the station, unless this computer has no pumps of its own.
        own = [pump for pump in own if pump.name in self.config.pumps] or own
        return {pump.name: pump.settings_in(self.config) for pump in own}

    @property
    def only_pump(self) -> str | None:
        return next(iter(names)) if len(names := self.settings) == 1 else None

    def service(self, load: Load) -> Service:
        """Return what its bills need, or raise InputError if its file of prices cannot be used."""
        assert self.tariff is not None
        kw = sum(each.motor_power if each and each.motor_power else nan for each in self.settings.values())
        return Service(
            tariff=self.tariff,
            zone=self.config.zone,
            hp=kw / formulas.hp_to_kw(1),
            pays_the_fixed_charge=self.is_whole,
            listed_prices=listed_prices(self.config, self.tariff, load.start_ms, len(load.kwh)),
        )


def listed_prices(config: Config, tariff: Tariff, start_ms: int, count: int) -> np.ndarray | None:
    """Return the price that a tariff's files give to each of some intervals, or None if it has no file."""
    if not any(rates.prices_file for rates in tariff.versions):
        return None
    from pumpmon.sources.files.prices import read_prices

    listed, times = np.full(count, nan), start_ms + INTERVAL_MS * np.arange(count)
    starts = [0, *(midnight_ms(change.first_day, config.zone) for change in tariff.changes), END_OF_TIME]
    for rates, low, high in zip(tariff.versions, starts, starts[1:], strict=False):
        if not rates.prices_file:
            continue
        prices = read_prices(path := config.resolve(rates.prices_file), config.zone)
        usual = float(np.median(prices.prices))
        if rates.currency.upper() in ("USD", "EUR", "GBP") and usual > _DEARER_IN_ANY_CURRENCY:
            raise InputError(
                f"{path}: its prices are about {usual:.3g}, which is too much for a kWh; put their unit in the "
                'heading, such as "price (per MWh)" or "price (cents/kWh)"'
            )
        within = (times >= low) & (times < high)
        listed[within] = prices.of_intervals(start_ms, count)[within]
    return listed


def _key(config: Config, pump: StoredPump) -> tuple[str | None, str | None, str | None]:
    """Return a pump's station, its own name if it is in none, and the name of its tariff."""
    settings = pump.dated_settings_in(config)
    station = settings.station if settings else pump.station
    if settings and settings.members and not settings.tariff:  # A header is on the bill of its first pump.
        settings = config.pumps.get(settings.members[0], settings)
    return station, None if station else pump.name, settings.tariff if settings else None


def accounts_of(config: Config, pumps: Sequence[StoredPump], every: Sequence[StoredPump]) -> list[Account]:
    """Group some pumps by their bills. `every` has all the pumps that are stored."""
    grouped = defaultdict(list)
    for pump in pumps:
        grouped[_key(config, pump)].append(pump)
    names = {pump.name for pump in pumps}
    stations = {station for station, _, _ in grouped if station}
    left_out = {
        _key(config, pump)
        for pump in every
        if pump.station in stations and pump.name not in names and not pump.is_a_header
    }
    return [Account(config, key[0], own, key[2], is_whole=key not in left_out) for key, own in grouped.items()]


def account_of(config: Config, pump: StoredPump, every: Sequence[StoredPump]) -> Account:
    """Return the whole account that a pump is on. Of two that name the same meters, only one is in it."""

    def repeats_another(other: StoredPump) -> bool:
        settings, own = other.dated_settings_in(config), pump.dated_settings_in(config)
        return bool(settings and settings.twin_of) or (own is not None and own.twin_of == other.name)

    key = _key(config, pump)
    others = [each for each in every if each.name != pump.name and key[0] and _key(config, each) == key]
    return Account(config, key[0], [pump, *(each for each in others if not repeats_another(each))], key[2])
