"""The demo's configuration and its past, which goes through the real decoding, measuring and storing."""

from contextlib import closing
from functools import partial
from pathlib import Path

from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from pumpmon.config.load import load_config
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Readings
from pumpmon.measure.shared_meters.group import groups
from pumpmon.shipped import CONFIG
from pumpmon.simulator.station import RIVER_WEAR, Station
from pumpmon.sources.modbus.decode import decode
from pumpmon.store.appender import Appender
from pumpmon.store.days import sum_all
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register
from pumpmon.store.shared_meters.learning import learn
from pumpmon.store.spool import Spool
from pumpmon.times import DAY_MS, now_ms

DAYS = 90
STEP_MS, _OLD_STEP_MS, _RECENT_MS = 300_000, 900_000, 3 * DAY_MS
_AT_ONCE = 5000  # samples
_RIVER_WEAR_DAYS = 24
_WEAR_DAYS, _WEAR = 55, 0.11
_WELL_DAYS, _WELL_LOSS = 70, 0.28
_RAGS_DAYS, _RAGS_PER_HOUR = 20, 0.03


def demo_config(folder: Path, modbus_port: int = 5020, web_port: int = 0) -> Config:
    """Write what `init` would, with the example of shared meters, polling faster and labelled as simulated."""
    text, river = ((CONFIG / name).read_text() for name in ("pumpmon.toml", "shared-meters.toml"))
    text += "\n" + river[river.index("[devices.river]") :].replace("[stations.river]", '[stations."river (simulated)"]')
    text = text.replace('poll_every = "10 s"', 'poll_every = "2 s"').replace(":5020", f":{modbus_port}")
    for station in ("north", "hill", "river"):
        text = text.replace(f'station = "{station}"', f'station = "{station} (simulated)"')
    for name, cost in (("well-1", 14_000), ("river-2", 6000)):
        text = text.replace(f"[pumps.{name}]\n", f"[pumps.{name}]\nrepair_cost = {cost}\n")
    text += f'\n[tariff]\nprice_per_kwh = 0.12\n\n[web]\nlisten = "127.0.0.1:{web_port}"\n'
    (folder / "pumpmon.toml").write_text(text)
    return load_config(folder / "pumpmon.toml")


def _readings(config: Config, station: Station) -> Readings:
    readings = {}
    for name, device in config.polled_points.items():
        point, data = config.points[name], station.registers[config.devices[device].unit_id]
        start = 2 * (point.address or 0)
        readings[name] = decode(point, data[start : start + 2 * point.size])
    return readings


def make_history(config: Config, days: int = DAYS) -> Station:
    """Store the days up to now, in which two pumps wear, one rags up and a well clogs. Returns the station then."""
    end = now_ms()
    station, together = Station(end - days * DAY_MS, config.zone), groups(config, config.pumps, _OLD_STEP_MS)
    with closing(open_database(config.database)) as database:
        with database.writing() as tx:
            pumps = register(tx, config.pump_tables)
        appender, samples = Appender(database, pumps), []
        while station.time_ms < end:
            station.advance(station.time_ms + (STEP_MS if end - station.time_ms <= _RECENT_MS else _OLD_STEP_MS))
            days_ago = (end - station.time_ms) / DAY_MS
            station.pumps["well-1"].faults["wear"] = _WEAR * max(1 - days_ago / _WEAR_DAYS, 0)
            station.pumps["river-2"].faults["wear"] = RIVER_WEAR * (days_ago < _RIVER_WEAR_DAYS)
            station.well_loss = _WELL_LOSS * min(max((_WELL_DAYS - days_ago) / _WELL_DAYS, 0), 1)
            station.rags_per_hour = _RAGS_PER_HOUR * (days_ago < _RAGS_DAYS)
            readings = _readings(config, station)
            samples += [sample for group in together for sample in group.from_readings(station.time_ms, readings)]
            if len(samples) >= _AT_ONCE or station.time_ms >= end:
                appender.add(samples)
                samples = []
        for pump in pumps.values():
            if pump.is_a_header:
                learn(database, pump)
        for pump in pumps.values():
            judge(database, config, pump, end, partial(record, config, pump))
            sum_all(database, pump)
    with closing(Spool(config.spool_path)) as spool:
        spool.append([], {name: sampler.save() for group in together for name, sampler in group.samplers.items()})
    for tank in station.tanks.values():
        tank.filling, tank.high_ft = True, max(tank.high_ft, tank.level_ft + 2)
    return station
