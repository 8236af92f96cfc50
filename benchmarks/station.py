"""One station of four pumps every 10 s, with the dashboard idle; and the disk that samples take."""

import random
from contextlib import closing

import httpx

from benchmarks.rig import POINTS, Server, configuration, daemon, modbus_server, watch
from pumpmon.measure.sampler import Sampler
from pumpmon.store.appender import Appender
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register
from tests.support.process import free_port
from tests.support.station import T0, write_config

STEPS = 50_000
BOOSTER = {
    'lift = "120 ft"': 'suction_pressure = "d{0}.suction"\nspeed = "d{0}.speed"',
    "points.flow": 'points.suction = {{ column = "s", unit = "psi" }}\n'
    'points.speed = {{ column = "n", unit = "Hz" }}\npoints.flow',
}


def bytes_a_sample(folder, running, booster=False):
    """The file's growth, with keys and intervals, as four pumps' samples arrive side by side."""
    folder.mkdir()
    text = configuration(Server(1, None), 4, "10 s")
    for old, new in BOOSTER.items() if booster else ():
        first, *rest = text.split(old)
        text = first + "".join(new.format(at) + part for at, part in enumerate(rest))
    config, chance = write_config(folder, text), random.Random(1)
    means = {name: mean for name, (mean, _) in POINTS.items()} | {"suction": 10, "speed": 55}
    means |= {} if running else {"flow": 0, "amps": 0.2}
    samplers = [Sampler(name, pump, config.points, 10_000) for name, pump in config.pumps.items()]
    with closing(open_database(config.database)) as database:
        with database.writing() as tx:
            appender = Appender(database, register(tx, config.pump_tables))
        for first in range(0, STEPS, 100):
            batch = []
            for step in range(first, first + 100):
                readings = {
                    f"d{at}.{name}": chance.gauss(mean, mean / 200) for at in range(4) for name, mean in means.items()
                }
                batch += [sampler.from_readings(T0 + 10_000 * step, readings) for sampler in samplers]
            appender.add(batch)
    return (folder / "pumpmon.db").stat().st_size / (4 * STEPS)


def main(folder):
    for title, options in (
        ("running", [True]),
        ("stopped", [False]),
        ("running, with suction and speed", [True, True]),
    ):
        size = bytes_a_sample(folder / title, *options)
        print(f"{title}: {size:.0f} bytes a sample, {size * 3.1536:.0f} MB a pump-year at 10 s", flush=True)
    port = free_port()
    top = f'[web]\nlisten = "127.0.0.1:{port}"\n[alerts]\nnotify = ["json://127.0.0.1:{free_port()}"]'
    with modbus_server() as server, daemon(folder / "live", configuration(server, 4, "10 s", top)) as running:
        for path in ("", "pumps/p0", "static/plotly.min.js"):
            httpx.get(f"http://127.0.0.1:{port}/{path}", trust_env=False).raise_for_status()
        usage = watch(running.process.pid, server, 300)
    print(f"idle: {usage.megabytes[-1]} MB, {usage.core_pct} % of a core, {usage.written_a_day_mb} MB written a day")
