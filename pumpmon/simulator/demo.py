"""Makes the demo's configuration and its history. The history goes through the real decoding, measuring and storing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from pumpmon.config.load import load_config
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Readings, Sample
from pumpmon.measure.shared_meters.group import Group, groups
from pumpmon.query import log_writing
from pumpmon.query.entries import Asked
from pumpmon.shipped import CONFIG
from pumpmon.simulator import lift_station
from pumpmon.simulator.station import RIVER_WEAR, Station
from pumpmon.sources.modbus.decode import decode
from pumpmon.store.appender import Appender
from pumpmon.store.days import sum_all
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register, stored_pumps
from pumpmon.store.shared_meters.learning import learn
from pumpmon.store.spool import Spool
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS, interval_start, now_ms

DAYS = 90
_RIVER_DAYS = 50  # Shared meters take the most work, so that station's history is shorter.

# The demo's start takes time for each reading, so the past is read only as often as the dashboard's charts show it:
# by the sample for 6 hours, by the interval for 2 days, and by the hour before that.
_FINE_STEP_MS = 300_000
_FINE_FOR_MS = 6 * HOUR_MS
_INTERVALS_FOR_MS = 2 * DAY_MS
_SAMPLES_AT_ONCE = 5000
# A lift station's runs take minutes, so it is read often, and has only a short past.
_LIFT_STEP_MS, _LIFT_FOR_MS = 30_000, 30 * HOUR_MS
_DRAINS_BACK_GAL = 110  # through its leaking check valve

# Each fault begins so many days ago, which leaves the pump healthy time to learn a baseline from.
_RIVER_WEAR_DAYS = 24  # river-2 wears all at once
_WEAR_DAYS = 55  # well-1 wears steadily
_WEAR = 0.11  # the share of its flow that it has lost by now
_WELL_DECLINE_DAYS = 70  # its well clogs steadily
_WELL_DECLINE = 0.28  # the share of its specific capacity that is gone by now
_RAGS_DAYS = 20  # booster-2 gathers rags in each run
_RAGS_PER_HOUR = 0.03  # the share of its head that they take
_REPAIRED_DAYS = 70  # booster-1 was worn until then
_WEAR_REPAIRED = 0.2

_TARIFF = """
[tariff]
price_per_kwh = 0.09
demand_per_kw = 8
fixed_per_month = 45

[[tariff.periods]]
price_per_kwh = 0.19
weekdays = ["mon", "tue", "wed", "thu", "fri"]
from_hour = 16
to_hour = 20

[stations."north (simulated)"]
storage = "0.4 MG"
"""

# Each entry of the logbook, with its pump.
_LOGBOOK = (
    ("booster-1", Asked(at=f"{_REPAIRED_DAYS}d", repair=True, cost=4800, note="New impeller and wear rings.")),
    ("well-1", Asked(at="26d", note="Packing adjusted. A little sand in the sample tap.")),
    ("booster-2", Asked(at="9d", note="The screen on the suction side is torn. A new one is on order.")),
)


def demo_config(folder: Path, modbus_port: int = 5020, web_port: int = 0) -> Config:
    """Write what `init` would, with two more examples, polling faster and labelled as simulated."""
    text = (CONFIG / "pumpmon.toml").read_text()
    for example, station in (("shared-meters", "river"), ("lift-station", "elm")):
        tables = (CONFIG / f"{example}.toml").read_text()
        tables = tables[tables.index("[devices.") :]
        text += "\n" + tables.replace(f"[stations.{station}]", f'[stations."{station} (simulated)"]')
    text = text.replace('poll_every = "10 s"', 'poll_every = "2 s"').replace(":5020", f":{modbus_port}")
    for station in ("north", "hill", "river", "elm"):
        text = text.replace(f'station = "{station}"', f'station = "{station} (simulated)"')
    for name, cost in (("well-1", 14_000), ("river-2", 6000)):
        text = text.replace(f"[pumps.{name}]\n", f"[pumps.{name}]\nrepair_cost = {cost}\n")
    text += f'{_TARIFF}\n[web]\nlisten = "127.0.0.1:{web_port}"\n'
    (folder / "pumpmon.toml").write_text(text)
    return load_config(folder / "pumpmon.toml")


def _readings(config: Config, registers: Mapping[int, bytes], names: Iterable[str]) -> Readings:
    """Decode some points from the registers, as a poll would."""
    readings = {}
    for name in names:
        point = config.points[name]
        data = registers[config.devices[config.polled_points[name]].unit_id]
        start = 2 * (point.address or 0)
        readings[name] = decode(point, data[start : start + 2 * point.size])
    return readings


def _step_ms(station: Station, end_ms: int) -> int:
    """Give the time from the station's last reading to its next."""
    left_ms = end_ms - station.time_ms
    if left_ms <= _FINE_FOR_MS:
        return min(_FINE_STEP_MS, left_ms)
    # A well's level falls fast in the first hour of a run, and hourly readings would misjudge its drawdown.
    if left_ms <= _INTERVALS_FOR_MS or station.well_is_in_its_first_hour:
        return INTERVAL_MS
    return HOUR_MS


def _set_faults(station: Station, days_ago: float) -> None:
    station.pumps["well-1"].faults["wear"] = _WEAR * max(1 - days_ago / _WEAR_DAYS, 0)
    station.pumps["river-2"].faults["wear"] = RIVER_WEAR if days_ago < _RIVER_WEAR_DAYS else 0.0
    station.pumps["booster-1"].faults["wear"] = _WEAR_REPAIRED if days_ago > _REPAIRED_DAYS else 0.0
    station.well_decline = _WELL_DECLINE * max(1 - days_ago / _WELL_DECLINE_DAYS, 0)
    station.rags_per_hour = _RAGS_PER_HOUR if days_ago < _RAGS_DAYS else 0.0


def _batches(config: Config, station: Station, together: Sequence[Group], end_ms: int) -> Iterator[list[Sample]]:
    """Run the station on to `end_ms`, and give its pumps' samples a batch at a time."""
    samples: list[Sample] = []
    _set_faults(station, (end_ms - station.time_ms) / DAY_MS)
    while station.time_ms < end_ms:
        step_ms = _step_ms(station, end_ms)
        station.advance(station.time_ms + step_ms)
        days_ago = (end_ms - station.time_ms) / DAY_MS
        _set_faults(station, days_ago)
        readings = _readings(config, station.registers, config.polled_points)
        for group in together:
            if len(group.samplers) > 1 and days_ago > _RIVER_DAYS:
                continue
            for sampler in group.samplers.values():
                # Otherwise a long step after short ones would be taken for a gap.
                sampler.timeline.expect(max(step_ms, _FINE_STEP_MS))
            samples += group.from_readings(station.time_ms, readings)
        if len(samples) >= _SAMPLES_AT_ONCE or station.time_ms >= end_ms:
            yield samples
            samples = []


def _lift_samples(config: Config, station: Station, together: Sequence[Group]) -> list[Sample]:
    """Run the lift station through its last hours, up to the time of the rest."""
    lift = station.lift_station
    names = {name for pump in lift.pumps for name in config.pumps[pump].point_names}
    lift.time_ms, lift.drains_back_gal = station.time_ms - _LIFT_FOR_MS, _DRAINS_BACK_GAL
    samples = []
    for time_ms in range(lift.time_ms, station.time_ms + 1, _LIFT_STEP_MS):
        readings = _readings(config, {lift_station.UNIT_ID: lift.advance(time_ms)}, names)
        samples += [sample for group in together for sample in group.from_readings(time_ms, readings)]
    return samples


def make_history(config: Config, days: int = DAYS) -> Station:
    """Store the days up to now, with their faults and their logbook. Returns the station then."""
    end = now_ms()
    # Readings that fall on the intervals' edges are quicker to add up, as no step has to be split.
    station = Station(interval_start(end - days * DAY_MS), config.zone)
    lifting = groups(config, station.lift_station.pumps, _LIFT_STEP_MS)
    together = groups(config, {name: pump for name, pump in config.pumps.items() if not pump.wet_well}, HOUR_MS)
    with closing(open_database(config.database)) as database:
        with database.writing() as tx:
            pumps = register(tx, config.pump_tables)
        appender = Appender(database, pumps)
        for samples in _batches(config, station, together, end):
            appender.add(samples)
        appender.add(_lift_samples(config, station, lifting))
        for pump in pumps.values():
            if pump.is_a_header:
                learn(database, pump)
        for name, asked in _LOGBOOK:
            log_writing.add(database, config, name, None, asked, config.settings.units)
        with database.reading() as tx:
            pumps = stored_pumps(tx)
        for pump in pumps.values():
            judge(database, config, pump, end, partial(record, config, pump))
            sum_all(database, pump)
    with closing(Spool(config.spool_path)) as spool:
        samplers = [sampler for group in (*together, *lifting) for sampler in group.samplers.values()]
        spool.append([], {sampler.name: sampler.memory.save() for sampler in samplers})
    # The pumps that fill tanks are started, so that the dashboard opens on pumps that run.
    for tank in station.tanks.values():
        tank.filling = True
        tank.high_ft = max(tank.high_ft, tank.level_ft + 2)
    return station
