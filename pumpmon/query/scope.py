"""What a query is about: which pumps, and which times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

from pumpmon.analysis.uncertainty import Instruments
from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.errors import InputError, suggest
from pumpmon.measure.sample import Sample
from pumpmon.measure.soundings import Levels, Sounding
from pumpmon.store import logbook
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump, stored_pumps
from pumpmon.times import iso, now_ms, parse_range

Row = dict[str, Any]


class NotFound(InputError):
    """There is no pump, station or alert of that name."""


class Held(NamedTuple):
    """What a daemon is holding back from the database, which its own outputs can show without having it stored."""

    samples: Mapping[str, Sample]  # each pump's latest
    report: Mapping[str, Any]  # the collector's, as `StoredCollector` has it


NOTHING_HELD = Held({}, {})


@dataclass(frozen=True)
class Scope:
    """The pumps and the range of time that a query is about, with the configuration to read them by."""

    config: Config
    pumps: list[StoredPump]
    station: str | None = None  # If this is set, the pumps are added up as one.
    low: int | None = None  # the start in ms, inclusive
    high: int | None = None  # the end in ms, exclusive
    whole: bool = True  # No pump or station was named.
    headers: Sequence[StoredPump] = ()  # Every station's header is here, whether or not its pumps are in `pumps`.
    every: Sequence[StoredPump] = ()  # all the pumps that there are, but for headers
    held: Held = NOTHING_HELD
    with_bills: bool = True  # Costs and peaks take longest to work out. Without this, they are left unknown.
    soundings: Mapping[str, Sequence[Sounding]] = field(default_factory=dict)  # by the name of a pump or a header
    _levels: dict[str, Levels] = field(default_factory=dict, compare=False)  # the latest that each pump has needed
    _instruments: dict[int, Instruments] = field(default_factory=dict, compare=False)  # Copies share this cache.

    @property
    def own_headers(self) -> list[StoredPump]:
        """The stored headers whose stations are wholly within the scope."""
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
        """The pumps as they are summed. One that names all of another's meters is given that pump as its twin.

        The store then leaves out the intervals in which it only repeats the twin.
        """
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
        """Whether every name that the scope's rows can hold is plain ASCII."""
        names = [f"{pump.name}{self.station_of(pump)}{self.settings_of(pump)}" for pump in (*self.pumps, *self.headers)]
        return "".join(names).isascii()

    def time(self, time_ms: int | None) -> str | None:
        return None if time_ms is None else iso(time_ms, self.zone)

    def station_of(self, pump: StoredPump) -> str | None:
        return self.config.pumps[pump.name].station if pump.name in self.config.pumps else pump.station

    def settings_of(self, pump: StoredPump) -> Pump | None:
        """Return a pump's settings as of the end of the range, or as of now."""
        return pump.settings_in(self.config, None if self.high is None else min(self.high - 1, now_ms()))

    def lacks(self, pump: StoredPump) -> tuple[str, ...]:
        """Return which of "flow" and "head" a pump has no source for."""
        settings = self.settings_of(pump)
        return settings.lacks if settings else ()

    def instruments_of(self, settings: Pump) -> Instruments:
        if (found := self._instruments.get(id(settings))) is None:
            name = settings.header or next(iter(settings.members), "")
            stored = next((each.pump for each in (*self.headers, *self.pumps) if each.name == name), None)
            found = self._instruments[id(settings)] = Instruments(settings, self.config.pumps.get(name) or stored)
        return found

    def instruments_at(self, name: str, settings: Pump, time_ms: int) -> Instruments:
        """Return a pump's instruments at a time, when its level may have been sounded."""
        instruments, levels = self.instruments_of(settings), self.levels_at(name, settings, time_ms)
        return instruments.as_sounded(levels, time_ms) if levels else instruments

    def levels_at(self, name: str, settings: Pump, time_ms: int) -> Levels | None:
        """Return the soundings that hold for a pump's head at a time, if it has any."""
        name = (settings.header or name) if "head" in settings.elsewhere else name
        if name not in self.soundings:
            return None
        levels = self._levels.get(name)
        if levels is None or not levels.low <= time_ms < levels.high:
            stored = next((each.pump for each in (*self.headers, *self.pumps) if each.name == name), None)
            dated = self.config.pumps.get(name) or stored or settings
            levels = self._levels[name] = Levels(dated, self.soundings[name], time_ms)
        return levels


def select(
    tx: Transaction,
    config: Config,
    pump: str | None = None,
    station: str | None = None,
    start: str | None = None,
    end: str | None = None,
) -> Scope:
    """Return the scope that the options --pump, --station, --from and --to describe."""
    if pump and station:
        raise InputError("give a pump or a station, not both")
    # A pump that is configured but has stored nothing yet has no id, and no rows.
    known = {
        name: StoredPump(id=0, name=name, station=each.station, settings=None, collector=None, purged_ms=0)
        for name, each in config.pumps.items()
    }
    known |= stored_pumps(tx)
    soundings = logbook.soundings_by_pump(tx, known.values())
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
    return Scope(
        config,
        pumps,
        station=station or None,
        low=low,
        high=high,
        whole=not (pump or station),
        headers=headers,
        every=everything.pumps,
        soundings=soundings,
    )
