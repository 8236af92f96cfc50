"""Loads a configuration file, and checks the references between its tables."""

import os
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Any

from pumpmon import units
from pumpmon.config import wet_well
from pumpmon.config.changes import dated_keys, take_changes
from pumpmon.config.devices import REGISTERS, Device, Point, Profile, RequestLimits
from pumpmon.config.fields import SPEED_KINDS, device_of
from pumpmon.config.links import Link
from pumpmon.config.outlets import Scada
from pumpmon.config.problems import Problems, read_toml
from pumpmon.config.profiles import drive_inputs, electrical_inputs, override, read_profile
from pumpmon.config.pumps import FILLED_IN, INPUT_KINDS, Pump, key_problems, named_points, tables_by_date
from pumpmon.config.settings import Config, Settings
from pumpmon.config.stations import Tables, station_keys, with_headers
from pumpmon.config.sums import SUM_KEYS
from pumpmon.config.watch import WatchedFolder
from pumpmon.errors import InputError, suggest
from pumpmon.times import machine_zone, minute

_SECTIONS = ("links", "devices", "pumps", "stations")
_STOPPED_UP_TO = {"running": 0.0, "speed": 1.0, "amps": 1.0}


def config_path(given: Path | None) -> Path:
    return given or Path(os.environ.get("PUMPMON_CONFIG") or "pumpmon.toml")


def load_config(path: Path, with_secrets: bool = True, with_links: bool = True) -> Config:
    """Return the configuration in a file, or raise an InputError that lists every problem in it.

    A command that neither sends nor serves passes `with_secrets=False`, so that their environment variables need not be
    set. One that polls nothing passes `with_links=False`, and goes without the links that name a variable.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file; `pumpmon init` writes one, and -c names another")
    return _Loader(path).load(with_secrets, with_links)


def _without_secrets(top: dict[str, Any]) -> dict[str, Any]:
    """Return the file's top table without any part for sending or serving that names a variable."""
    kept = {key: value for key, value in top.items() if key not in ("web", "mqtt") or "${" not in str(value)}
    if isinstance(alerts := top.get("alerts"), dict):
        unused = [key for key in ("notify", "heartbeat") if "${" in str(alerts.get(key))]
        kept["alerts"] = {key: value for key, value in alerts.items() if key not in unused}
    addresses = ("listen", "allow")  # These are checked against each other, so they go together.
    if isinstance(scada := top.get("scada"), dict) and any("${" in str(scada.get(key)) for key in addresses):
        kept["scada"] = {key: value for key, value in scada.items() if key not in addresses}
    return kept


def _take_links_with_variables(top: dict[str, Any]) -> Tables:
    """Remove the links that name a variable from the file's top table, and return them."""
    links = top.get("links")
    if not isinstance(links, dict):
        return {}
    return {name: links.pop(name) for name in list(links) if "${" in str(links[name])}


def _power_device(table: dict[str, Any]) -> str:
    """Return the device that gives a pump's or station's power, or failing that its energy."""
    return device_of(str(table.get("power", table.get("energy", ""))))


def _idle_kw(table: dict[str, Any]) -> float:
    """Return the power up to which a pump is stopped. Any mistake in its keys is reported with the pump's own."""
    try:
        return Pump.model_validate({key: table[key] for key in ("idle_power", "motor_power") if key in table}).idle_kw
    except ValueError:
        return 0.0


class _Loader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems = Problems(path)
        self.profiles: dict[str, tuple[Profile, dict[str, Any]]] = {}
        self.device_profiles: dict[str, Profile] = {}
        # A point whose table is wrong is kept as None, so that each use of its name is not another error.
        self.points: dict[str, Point | None] = {}
        self.device_points: dict[str, list[str]] = {}
        self.devices_with_unread_profile: set[str] = set()
        self._timezone: tzinfo | None = None

    def _zone(self) -> tzinfo:
        return self._timezone or machine_zone()

    def load(self, with_secrets: bool, with_links: bool) -> Config:
        problems = self.problems
        written = read_toml(self.path)
        unread_links = {} if with_links else _take_links_with_variables(written)
        problems.note_marks(written)
        problems.raise_any()
        top = problems.expand(written if with_secrets else _without_secrets(written))
        link_tables, device_tables, pump_tables, stations = (
            problems.tables(top.pop(key, {}), key) for key in _SECTIONS
        )
        settings = problems.validate(Settings, top, "", also=_SECTIONS)
        links = self._links(link_tables)
        link_names = link_tables | unread_links
        devices = {name: self._device(name, table, link_names, links) for name, table in device_tables.items()}
        self._timezone = settings.timezone if settings else None
        pump_tables, station_warnings = self._dated_tables(pump_tables, stations)
        pumps = {name: self._dated_pump(name, table) for name, table in pump_tables.items()}
        if settings:
            self._check_tariff_names(settings, pumps)
        if settings and settings.watch:
            self._check_watch(settings.watch, pump_tables)
        warnings = list(station_warnings)
        if settings and settings.scada:
            warnings += self._check_scada_blocks(settings.scada, pump_tables)
        problems.raise_any()
        assert settings is not None
        return Config(
            path=self.path,
            settings=settings,
            links=links,
            devices={name: device for name, device in devices.items() if device},
            pumps={name: pump for name, pump in pumps.items() if pump},
            pump_tables=pump_tables,
            drives=frozenset(filter(self._is_a_drive, devices)),
            warnings=warnings,
            station_warnings=station_warnings,
        )

    def _dated_tables(self, pumps: Tables, stations: Tables) -> tuple[Tables, list[str]]:
        """Do as `_complete_tables`, and give each table the keys that differ at each of its changes."""
        changes = (
            take_changes(self.problems, "pumps", pumps, self._zone),
            take_changes(self.problems, "stations", stations, self._zone),
        )
        dated = dated_keys(pumps, stations, changes, lambda *tables: self._complete_tables(*tables)[0])
        tables, warnings = self._complete_tables(pumps, stations)
        for name in dated.keys() & tables.keys():
            tables[name] |= {"changes": dated[name]}
        return tables, warnings

    def _complete_tables(self, pumps: Tables, stations: Tables) -> tuple[Tables, list[str]]:
        """Return the tables of the pumps and of their stations' headers, and any warnings.

        Each table gains the keys that its `power_meter`, `drive`, station and points imply.
        """
        for name, table in pumps.items():
            for key in table.keys() & FILLED_IN:
                self.problems.add(f"pumps.{name}.{key}", "is not a known key")
        pumps = {
            name: self._with_drive(name, self._with_power_meter(f"pumps.{name}", own)) for name, own in pumps.items()
        }
        for name, table in stations.items():
            stations[name] = self._with_power_meter(f"stations.{name}", station_keys(self.problems, name, table))
            if self._is_a_drive(_power_device(table)):
                self.problems.add(f"stations.{name}", "a drive's power is its own pump's; give that pump the `drive`")
        tables, warnings = with_headers(self.problems, stations, pumps)
        tables = {name: self._with_its_wet_well(name, tables) for name in tables}
        return {name: self._with_keys_from_points(table) for name, table in tables.items()}, warnings

    def _with_its_wet_well(self, name: str, tables: Tables) -> dict[str, Any]:
        """Return a pump's table with what shows that each other pump of its wet well runs, if it has one."""
        table = tables[name]
        if "wet_well" not in table:
            return table
        others = [
            other
            for other_name, other in sorted(tables.items())
            if other_name != name
            and "station" in table
            and all(other.get(key) == table.get(key) for key in ("station", "wet_well", "water_level"))
        ]
        neighbours = []
        for other in others:
            if sign := wet_well.sign_of_running(other):
                key, point = sign
                neighbours.append((point, _idle_kw(other) if key == "power" else _STOPPED_UP_TO[key]))
        return {"settle": wet_well.SETTLE} | table | {"neighbours": neighbours}

    def _check_tariff_names(self, settings: Settings, pumps: dict[str, Pump | None]) -> None:
        for name, pump in pumps.items():
            if pump and pump.tariff and pump.tariff not in settings.tariffs and not pump.members:
                hint = suggest(pump.tariff, settings.tariffs)
                self.problems.add(f"pumps.{name}.tariff", f"there is no [tariffs.{pump.tariff}]{hint}")

    def _check_watch(self, watch: WatchedFolder, tables: Tables) -> None:
        if watch.pump and watch.pump not in tables:
            self.problems.add("watch.pump", f'there is no pump "{watch.pump}"{suggest(watch.pump, tables)}')
            return
        asked = [watch.pump, tables[watch.pump].get("header")] if watch.pump else list(tables)
        used = [self.points.get(point) for name in asked if name in tables for _, point in named_points(tables[name])]
        # A point that is None has a problem of its own, which has been reported.
        if not any(point is None or point.column for point in used):
            self.problems.add("watch", "no pump uses a point with a `column`, so nothing can be imported")

    def _check_scada_blocks(self, scada: Scada, tables: Tables) -> Iterator[str]:
        """Check the names that `[scada]` lists, and yield warnings.

        A file with no pumps is a central computer's. Only the database knows its names, so they are checked later.
        """
        pumps = [name for name, table in tables.items() if not table.get("members")]
        stations = list(dict.fromkeys(str(table["station"]) for table in tables.values() if "station" in table))
        for key, listed, known in (("pumps", scada.pumps, pumps), ("stations", scada.stations, stations)):
            for name in (name for name in listed or () if name and tables and name not in known):
                hint = suggest(name, known) or '; to keep its block empty, write ""'
                self.problems.add(f"scada.{key}", f'there is no {key[:-1]} "{name}"{hint}')
            if listed is None and len(known) > 1:
                yield f"scada.{key} is left out, so their registers move if this file's order changes; list them there"
        if not tables and not scada.pumps and not scada.stations:
            self.problems.add("scada", "needs its list of pumps or stations, as this file has none")

    def _links(self, tables: dict[str, dict[str, Any]]) -> dict[str, Link]:
        links = {}
        ports: dict[str, str] = {}
        for name, table in tables.items():
            if link := self.problems.validate(Link, table, f"links.{name}"):
                links[name] = link
                if link.url.device and (first := ports.setdefault(link.url.device, name)) != name:
                    self.problems.add(f"links.{name}.url", f"links.{first} has this port; use one link for both")
        return links

    def _device(
        self, name: str, table: dict[str, Any], link_names: dict[str, Any], links: dict[str, Link]
    ) -> Device | None:
        key = f"devices.{name}"
        inherited = self._profile_of(name, table.get("profile"))
        point_tables = dict(inherited.get("points", {}))
        for point_name, changes in self.problems.tables(table.get("points", {}), f"{key}.points").items():
            point_tables[point_name] = override(point_tables.get(point_name, {}), changes)
        self.device_points[name] = list(point_tables)
        points = {}
        written = table.get("where")
        where = sorted((column, str(value)) for column, value in written.items()) if isinstance(written, dict) else []
        for point_name, point_table in point_tables.items():
            if "where" in point_table:
                self.problems.add(f"{key}.points.{point_name}.where", "belongs on the device")
            point = self.problems.validate(Point, point_table | {"where": where}, f"{key}.points.{point_name}")
            self.points[f"{name}.{point_name}"] = point
            if point:
                points[point_name] = point

        link = table.get("link")
        if isinstance(link, str) and link not in link_names:
            self.problems.add(f"{key}.link", f'there is no link "{link}"{suggest(link, link_names)}')
        if link is None and points and not any(point.column for point in points.values()):
            self.problems.add(key, "needs a link, because its points have addresses and no column")
        limits = {limit: inherited[limit] for limit in RequestLimits.model_fields if limit in inherited}
        device = self.problems.validate(Device, limits | table | {"points": points}, key)
        if device is None:
            return None
        if device.unit_id == 0 and device.link in links and links[device.link].url.framing != "tcp":
            self.problems.add(f"{key}.unit_id", "0 is the broadcast address, which no device answers")
        for point_name, point in points.items():
            self._check_point(key, device, point_name, point)
        return device

    def _check_point(self, device_key: str, device: Device, name: str, point: Point) -> None:
        key = f"{device_key}.points.{name}"
        size = point.registers(device.register_bits)
        # A profile's `parts` are read together whatever `max_registers` says, as the user may have set that for a
        # version of the profile that had none.
        limits = RequestLimits(register_bits=device.register_bits) if point.parts and device.profile else device
        if size > limits.most_registers:
            self.problems.add(f"{device_key}.max_registers", f"{name} alone takes {size} registers")
        if device.register_bits == 32 and any(REGISTERS[each] % 2 for each in point.types) and point.bit is None:
            self.problems.add(f"{key}.type", "with register_bits = 32, a type is 32 or 64 bits wide")
        if (status := point.invalid_when) is None:
            return
        names = [each for each in self.device_points[device_key.removeprefix("devices.")] if each != name]
        if status not in names:
            self.problems.add(
                f"{key}.invalid_when", f'this device has no other point "{status}"{suggest(status, names)}'
            )
        elif status in device.points and device.points[status].invalid_when:
            self.problems.add(f"{key}.invalid_when", f'"{status}" has an invalid_when of its own')
        elif status in device.points and point.address is not None and device.points[status].address is None:
            self.problems.add(f"{key}.invalid_when", f'"{status}" needs an address, to be read with this point')

    def _profile_of(self, device: str, name: object) -> dict[str, Any]:
        """Return the table of a device's profile as it was written, or {} if it has none that can be read."""
        if not isinstance(name, str):
            return {}
        try:
            if name not in self.profiles:
                self.profiles[name] = read_profile(name, self.path.parent)
        except InputError as error:
            for line in str(error).splitlines():
                self.problems.add(f"devices.{device}.profile", line)
            self.devices_with_unread_profile.add(device)
            return {}
        self.device_profiles[device], table = self.profiles[name]
        return table

    def _with_power_meter(self, where: str, table: dict[str, Any]) -> dict[str, Any]:
        """Return a pump's or station's table with the inputs that its `power_meter` stands for."""
        device = table.get("power_meter")
        key = f"{where}.power_meter"
        if not isinstance(device, str) or device in self.devices_with_unread_profile:
            return table
        if device not in self.device_points:
            self.problems.add(key, f'there is no device "{device}"{suggest(device, self.device_points)}')
            return table
        if self._is_a_drive(device):
            self.problems.add(key, f'"{device}" is a drive, and does not meter the supply; write drive = "{device}"')
            return table
        inputs = electrical_inputs(device, self.device_points[device])
        if any(isinstance(value := table.get(each), list) and len(value) > 1 for each in ("power", "energy")):
            # The meter sees only one term of the sum, so its own power, energy and amps are not the pump's.
            inputs = {each: value for each, value in inputs.items() if each == "volts"}
        keys = inputs.keys() | table.keys()
        if str(table.get("power_at", "supply")).lower() != "supply" and "power" in inputs and "power" not in table:
            self.problems.add(f"{where}.power_at", f'the power comes from "{device}", on the supply; leave it out')
        if not (keys & {"power", "energy", "kyz"} or keys >= {"volts", "amps", "power_factor"}):
            self.problems.add(key, f'"{device}" has no points named power, energy, or volts, amps and power_factor')
        if device in self.device_profiles and self.device_profiles[device].phases == 1:
            inputs["phases"] = 1
        return inputs | table

    def _is_a_drive(self, device: str) -> bool:
        return device in self.device_profiles and self.device_profiles[device].power_at is not None

    def _with_drive(self, name: str, table: dict[str, Any]) -> dict[str, Any]:
        """Return a pump's table with the inputs that its `drive` stands for."""
        device = table.get("drive")
        key = f"pumps.{name}.drive"
        if not isinstance(device, str):
            return self._with_power_at(table)
        if device not in self.device_points:
            self.problems.add(key, f'there is no device "{device}"{suggest(device, self.device_points)}')
            return table
        power_at = self.device_profiles[device].power_at if self._is_a_drive(device) else None
        wired = drive_inputs(device, self.device_points[device], power_at, table) | table
        gives_the_power = any(device_of(str(wired.get(source))) == device for source in ("power", "energy"))
        if gives_the_power and "power_at" not in wired:
            self.problems.add(key, f'"{device}" has no drive\'s profile, so say where its power is measured: power_at')
        elif not wired.keys() & {"power", "energy", "kyz", "amps"} and device not in self.devices_with_unread_profile:
            self.problems.add(key, f'"{device}" has no point named power or energy')
        return self._with_power_at(wired)

    def _with_power_at(self, table: dict[str, Any]) -> dict[str, Any]:
        """If the power is a drive's point, take `power_at` from its profile, even with no `drive` key."""
        device = _power_device(table)
        return {"power_at": self.device_profiles[device].power_at} | table if self._is_a_drive(device) else table

    def _with_keys_from_points(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return a pump's table with `status_points` and `speed_kind`, which follow from its points."""
        statuses = [
            f"{device_of(point_name)}.{point.invalid_when}"
            for _, point_name in named_points(table)
            if (point := self.points.get(point_name)) and point.invalid_when
        ]
        table = table | {"status_points": statuses} if statuses else table
        point = self.points.get(str(table.get("speed")).strip())
        return table | {"speed_kind": point.unit.kind} if point and point.unit.kind in SPEED_KINDS else table

    def _dated_pump(self, name: str, table: dict[str, Any]) -> Pump | None:
        """Check a pump as it stands at each date. Only the first date with a problem is told, as the rest repeat it."""
        key = f"stations.{table['station']}" if table.get("members") and "station" in table else f"pumps.{name}"
        problems_before, pump = len(self.problems.lines), None
        for from_ms, dated in tables_by_date(table):
            pump = self._pump(f"{key}.changes (from {minute(from_ms, self._zone())})" if pump else key, dated)
            if pump is None or len(self.problems.lines) > problems_before:
                return None
        return Pump.model_validate(table) if "changes" in table else pump

    def _pump(self, key: str, table: dict[str, Any]) -> Pump | None:
        pump = self.problems.validate(Pump, table, key)
        for input_key, point_name in named_points(table):
            if problem := self._point_problem(point_name, input_key):
                self.problems.add(f"{key}.{input_key}", problem)
        for input_key in SUM_KEYS:
            if isinstance(table.get(input_key), list):
                names = [each for of_key, each in named_points(table) if of_key == input_key]
                for problem in self._sum_problems(names):
                    self.problems.add(f"{key}.{input_key}", problem)
        profile = self.device_profiles.get(device_of(pump.energy)) if pump and pump.energy else None
        is_past_the_supply = profile is not None and profile.power_at not in (None, "supply")
        if pump and is_past_the_supply and pump.power and device_of(str(pump.power)) != device_of(pump.energy or ""):
            self.problems.add(
                f"{key}.energy", "is a drive's, and leaves out the losses that power takes in; leave it out"
            )
        of_its_wet_well = wet_well.problems_of(table) if "wet_well" in table else ()
        for problem in (*key_problems(set(table), table.get("elsewhere", ())), *of_its_wet_well):
            self.problems.add(key, problem)
        return pump

    def _sum_problems(self, names: list[str]) -> Iterator[str]:
        """Yield why these points cannot be added."""
        for name in names:
            if self._is_a_drive(device_of(name)):
                yield f'"{name}" is of a drive, whose readings are for its own motor alone, and cannot be in a list'
        if len({point.per_row for name in names if (point := self.points.get(name))}) > 1:
            yield "amounts for each row cannot be added to running totals; every point must have per_row, or none"

    def _point_problem(self, name: str, input_key: str) -> str | None:
        """Return why a point cannot feed one of a pump's inputs, or None if it can."""
        if name not in self.points:
            if name.rpartition(".")[0] in self.devices_with_unread_profile:
                return None
            return f'there is no point "{name}"{suggest(name, self.points)}'
        point = self.points[name]
        kinds = INPUT_KINDS[input_key]
        if input_key in ("volts", "amps", "power_factor") and self._is_a_drive(device_of(name)):
            return f'"{name}" is of a drive, whose motor-side volts and amps do not give the power from the supply'
        if point is None or input_key == "running":
            return None
        # A point with no unit counts as a ratio, but a speed must say whether it is in Hz, rpm or %.
        if point.unit.kind in kinds and (point.unit.name or input_key != "speed"):
            return None
        wanted = ", ".join(spelling for kind in kinds for spelling in units.spellings(kind))
        if not point.unit.name:
            return f'the point "{name}" needs a unit: one of {wanted}'
        return f'the point "{name}" is in {point.unit.name}, a unit of {point.unit.kind}; this needs {wanted}'
