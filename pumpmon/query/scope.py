"""What a query is about: which pumps, and which times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

from pumpmon.analysis.uncertainty import Instruments
from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, suggest
from pumpmon.measure.sample import Sample
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump, stored_pumps
from pumpmon.times import iso, parse_range

Row = dict[str, Any]


class NotFound(InputError):
    """There is no pump, station or alert of that name."""


@dataclass(frozen=True)
class Scope:
    config: Config
    pumps: list[StoredPump]
    station: str | None = None
    low: int | None = None
    high: int | None = None
    whole: bool = True  # no pump or station was named
    headers: Sequence[StoredPump] = ()  # of every station that shares instruments
    held: Mapping[str, Sample] = field(default_factory=dict)  # by pump, the latest that the daemon has yet to store
    with_bills: bool = True  # costs and peaks, which take longest. Without, they are left unknown
    _instruments: dict[int, Instruments] = field(default_factory=dict, compare=False)  # shared with its copies

    @property
    def own_headers(self) -> list[StoredPump]:
        """Those whose station is wholly within it."""
        names = {pump.name for pump in self.pumps}
        return [
            header
            for header in self.headers
            if header.id
            and (self.station or self.whole)
            and (self.station_of(header) == self.station or names.issuperset(self._members_of(header)))
        ]

    def _members_of(self, header: StoredPump) -> Sequence[str]:
        settings = self.settings_of(header)
        return settings.members if settings else ()

    @property
    def counted(self) -> list[StoredPump]:
        """Its pumps as they are summed: one that names all of another's meters does not count them again."""
        ids = {pump.name: pump.id for pump in self.pumps}
        twins = [(settings.twin_of if settings else None) or "" for settings in map(self.settings_of, self.pumps)]
        return [
            replace(pump, twin_id=ids[twin]) if twin in ids else pump
            for pump, twin in zip(self.pumps, twins, strict=True)
        ]

    def of_station(self, station: str) -> "Scope":
        pumps = [pump for pump in self.pumps if self.station_of(pump) == station]
        return replace(self, pumps=pumps, station=station, whole=False)

    @property
    def zone(self) -> tzinfo:
        return self.config.zone

    @property
    def is_ascii(self) -> bool:
        """Whether every name that its rows can hold is plain ASCII."""
        names = [f"{pump.name}{self.station_of(pump)}{self.settings_of(pump)}" for pump in (*self.pumps, *self.headers)]
        return "".join(names).isascii()

    def time(self, time_ms: int | None) -> str | None:
        return None if time_ms is None else iso(time_ms, self.zone)

    def station_of(self, pump: StoredPump) -> str | None:
        return self.config.pumps[pump.name].station if pump.name in self.config.pumps else pump.station

    def settings_of(self, pump: StoredPump) -> Pump | None:
        return pump.settings_in(self.config)

    def instruments_of(self, settings: Pump) -> Instruments:
        if (found := self._instruments.get(id(settings))) is None:
            name = settings.header or next(iter(settings.members), "")
            stored = next((each.pump for each in (*self.headers, *self.pumps) if each.name == name), None)
            found = self._instruments[id(settings)] = Instruments(settings, self.config.pumps.get(name) or stored)
        return found


def select(
    tx: Transaction,
    config: Config,
    pump: str | None = None,
    station: str | None = None,
    start: str | None = None,
    end: str | None = None,
) -> Scope:
    """The scope that the options --pump, --station, --from and --to describe."""
    if pump and station:
        raise InputError("give a pump or a station, not both")
    # A pump that is configured but has stored nothing yet has no id, and no rows.
    known = {name: StoredPump(0, name, each.station, None, None, 0) for name, each in config.pumps.items()}
    known |= stored_pumps(tx)
    headers = [
        each
        for name, each in known.items()
        if each.is_a_header or (name in config.pumps and config.pumps[name].members)
    ]
    known = {name: each for name, each in known.items() if each not in headers}
    everything = Scope(config, [known[name] for name in sorted(known)])
    pumps = everything.pumps
    if pump:
        if pump not in known:
            raise NotFound(f'there is no pump "{pump}"{suggest(pump, known)}')
        pumps = [known[pump]]
    elif station:
        stations = sorted({name for each in pumps if (name := everything.station_of(each))})
        if station not in stations:
            raise NotFound(f'there is no station "{station}"{suggest(station, stations)}')
        pumps = [each for each in pumps if everything.station_of(each) == station]
    low, high = parse_range(start, end, config.zone)
    return Scope(config, pumps, station or None, low, high, whole=not (pump or station), headers=headers)
