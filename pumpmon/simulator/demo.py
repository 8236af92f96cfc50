"""The demo's configuration and its past, which goes through the real decoding, measuring and storing."""

from contextlib import closing
from functools import partial
from pathlib import Path

from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from pumpmon.config.load import load_config
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Readings
from pumpmon.measure.sampler import Sampler
from pumpmon.modbus.decode import decode
from pumpmon.shipped import CONFIG
from pumpmon.simulator.station import Station
from pumpmon.store.appender import Appender
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register
from pumpmon.store.spool import Spool
from pumpmon.times import DAY_MS, now_ms

DAYS = 90
STEP_MS = 300_000
_WEAR_DAYS, _WEAR = 55, 0.11


def demo_config(folder: Path, modbus_port: int = 5020, web_port: int = 0) -> Config:
    """Write the configuration that `init` would, polling faster and labelled as simulated."""
    text = (CONFIG / "pumpmon.toml").read_text()
    text = text.replace('poll_every = "10 s"', 'poll_every = "2 s"').replace(":5020", f":{modbus_port}")
    for station in ("north", "hill"):
        text = text.replace(f'station = "{station}"', f'station = "{station} (simulated)"')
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
    """Store the days up to now, in which the well wears. Returns the station as they leave it."""
    end = now_ms()
    station = Station(end - days * DAY_MS, config.zone)
    samplers = [Sampler(name, pump, config.points, STEP_MS) for name, pump in config.pumps.items()]
    with closing(open_database(config.database)) as database:
        with database.writing() as tx:
            pumps = register(tx, config.pump_tables)
        appender = Appender(database, pumps)
        for day in range(station.time_ms, end, DAY_MS):
            samples = []
            for time_ms in range(day + STEP_MS, day + DAY_MS + 1, STEP_MS):
                station.pumps["well-1"].faults["wear"] = _WEAR * max(1 - (end - time_ms) / (_WEAR_DAYS * DAY_MS), 0)
                station.advance(time_ms)
                readings = _readings(config, station)
                samples += [sampler.from_readings(time_ms, readings) for sampler in samplers]
            appender.add(samples)
        for name in config.pumps:
            judge(database, config, pumps[name], end, partial(record, config, pumps[name]))
    with closing(Spool(config.spool_path)) as spool:
        spool.append([], {sampler.name: sampler.save() for sampler in samplers})
    for tank in station.tanks.values():
        tank.filling, tank.high_ft = True, max(tank.high_ft, tank.level_ft + 2)
    return station
