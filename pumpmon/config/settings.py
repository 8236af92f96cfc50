"""The top-level keys and small tables, and the whole configuration."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from pumpmon.config.addresses import is_loopback, listen_address, url_prefix
from pumpmon.config.devices import Device, Point
from pumpmon.config.fields import Seconds, Table, Whole, at_least, listed, one_of, time_zone
from pumpmon.config.links import Link
from pumpmon.config.outlets import Mqtt, Scada
from pumpmon.config.pumps import Pump
from pumpmon.config.tariff import Tariff
from pumpmon.config.watch import WatchedFolder
from pumpmon.errors import InputError
from pumpmon.times import machine_zone
from pumpmon.units import System

SQLITE = "sqlite:///"
_POSTGRES = ("postgresql://", "postgres://", "postgresql+psycopg://")


def database_url(url: str) -> str:
    """Check a database URL. It may hold a password, so the error does not repeat it."""
    if url.startswith(_POSTGRES) or (url.startswith(SQLITE) and url.removeprefix(SQLITE) not in ("", ":memory:")):
        return url
    raise InputError('must be a URL such as "sqlite:///pumpmon.db" or "postgresql://user@host/name"')


def _web_address(url: str) -> str:
    """Check the heartbeat's URL. It is a secret, so the error does not repeat it."""
    try:
        parts = urlsplit(url.strip())
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError('must be a URL that starts with "https://" or "http://"')
    return url.strip()


class Alerts(Table):
    notify: Annotated[tuple[str, ...], BeforeValidator(listed), Field(repr=False)] = ()
    heartbeat: Annotated[Annotated[str, AfterValidator(_web_address)] | None, Field(repr=False)] = None
    give_up_after: Annotated[Seconds, at_least(1, "1 s")] = 3 * 86400
    learn_for: Annotated[Seconds, at_least(3600, "1 h")] = 14 * 86400
    delay: Seconds = 120.0


class Web(Table):
    listen: Annotated[tuple[str, int], PlainValidator(listen_address)] = ("127.0.0.1", 8750)
    password: Annotated[str | None, Field(min_length=1, repr=False)] = None
    path: Annotated[str, AfterValidator(url_prefix)] = ""

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.password is None and not is_loopback(self.listen[0]):
            raise ValueError(f"listening on {self.listen[0]} opens the dashboard to other machines, so set a password")
        return self


class Settings(Table):
    database: Annotated[str, AfterValidator(database_url), Field(repr=False)] = "sqlite:///pumpmon.db"
    timezone: Annotated[tzinfo | None, PlainValidator(time_zone)] = None
    units: Annotated[System, one_of("us", "metric")] = "us"
    poll_every: Annotated[Seconds, at_least(0.1, "100 ms"), Field(le=86400)] = 10.0
    keep_samples: Annotated[Seconds, at_least(86400, "1 d")] | None = None
    spool: Annotated[str, Field(min_length=1)] | None = None
    spool_limit: Annotated[Whole, Field(ge=1)] = 2_000_000
    alerts: Alerts = Field(default_factory=Alerts)
    tariff: Tariff | None = None
    tariffs: dict[str, Tariff] = Field(default_factory=dict)
    web: Web | None = None
    mqtt: Mqtt | None = None
    scada: Scada | None = None
    watch: WatchedFolder | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_one_currency(cls, table: Any) -> Any:
        """Bills are added up, so a currency that is written in one tariff is that of them all."""
        named = table.get("tariffs") if isinstance(table, dict) else None
        if not isinstance(named, dict):
            return table
        tables = [each for each in (table.get("tariff"), *named.values()) if isinstance(each, dict)]
        currencies = [each["currency"] for each in tables if "currency" in each]
        if len({str(currency).upper() for currency in currencies}) > 1:
            raise ValueError("every tariff must have the same currency")
        for each in tables if currencies else ():
            each.setdefault("currency", currencies[0])
        return table


@dataclass(frozen=True)
class Config:
    path: Path
    settings: Settings
    links: dict[str, Link] = field(default_factory=dict)
    devices: dict[str, Device] = field(default_factory=dict)
    pumps: dict[str, Pump] = field(default_factory=dict)  # and after them, stations' headers
    # Each pump as it was written. The database keeps these for readers with no configuration.
    pump_tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    drives: frozenset[str] = frozenset()  # the devices with a drive's profile
    warnings: list[str] = field(default_factory=list)
    station_warnings: list[str] = field(default_factory=list)  # those of them that bear on the figures

    def key_of(self, name: str) -> str:
        """Return the key under which a pump or a header is written in the file, for use in messages."""
        return f"stations.{self.pumps[name].station}" if self.pumps[name].members else f"pumps.{name}"

    @property
    def any_tariff(self) -> Tariff | None:
        """One of the tariffs, to show money by, as they all have one currency."""
        return self.settings.tariff or next(iter(self.settings.tariffs.values()), None)

    def tariff_named(self, name: str | None) -> Tariff | None:
        """Return one of `[tariffs]`, or with no name, `[tariff]`."""
        return self.settings.tariffs.get(name) if name else self.settings.tariff

    def measured_with(self, name: str) -> tuple[str, ...]:
        """Return the pump's own name, or if it shares instruments, all its station's pumps and then their header."""
        header = self.pumps[name].header or name
        return *self.pumps[header].members, header

    @cached_property
    def points(self) -> dict[str, Point]:
        """Every point by its "device.point" name."""
        return {
            f"{name}.{point_name}": point
            for name, device in self.devices.items()
            for point_name, point in device.points.items()
        }

    @cached_property
    def polled_points(self) -> dict[str, str]:
        """The name of the device behind each point that can be polled."""
        return {
            f"{name}.{point_name}": name
            for name, device in self.devices.items()
            for point_name, point in device.points.items()
            if device.link and point.address is not None
        }

    @cached_property
    def polled_pumps(self) -> dict[str, Pump]:
        """The pumps that use a polled point. The rest are filled by import alone."""
        polled = {name for name, pump in self.pumps.items() if self.polled_points.keys() & pump.point_names}
        return {name: pump for name, pump in self.pumps.items() if polled.intersection(self.measured_with(name))}

    @cached_property
    def pumps_in_files(self) -> list[str]:
        """The pumps that the watched folder can fill."""
        watch = self.settings.watch
        if watch is None:
            return []
        asked = self.measured_with(watch.pump) if watch.pump else self.pumps
        named = {name for name in asked if any(self.points[each].column for each in self.pumps[name].point_names)}
        return [name for name in asked if named.intersection(self.measured_with(name))]

    @cached_property
    def watched_pumps(self) -> list[str]:
        """The pumps whose alerts come from the watched folder. A polled pump's come from its polls."""
        return [name for name in self.pumps_in_files if name not in self.polled_pumps]

    @cached_property
    def shared_levels(self) -> set[str]:
        """The points that give a level to more than one pump."""
        counts = Counter(pump.level_point for pump in self.pumps.values() if not pump.members)
        return {point for point, count in counts.items() if point and count > 1}

    @cached_property
    def zone(self) -> tzinfo:
        return self.settings.timezone or machine_zone()

    @property
    def database(self) -> str:
        """The database's URL, with a relative SQLite path made absolute."""
        url = self.settings.database
        return SQLITE + str(self.resolve(url.removeprefix(SQLITE))) if url.startswith(SQLITE) else url

    @property
    def spool_path(self) -> Path:
        return self.resolve(self.settings.spool or f"{self.path.stem}.spool")

    def resolve(self, path: str) -> Path:
        """Return a path made absolute, taking a relative one from the configuration file's folder."""
        return (self.path.parent / Path(path).expanduser()).absolute()
