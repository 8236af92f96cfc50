"""One station of four pumps every 10 s: its writes, its memory, and the disk that samples take. Beside 1.1."""

import os
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import quote

import httpx

from benchmarks.releases import checkout
from benchmarks.rig import POINTS, Server, configuration, daemon, modbus_server, watch
from pumpmon.measure.sampler import Sampler
from pumpmon.store.appender import Appender
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import register
from tests.support.broker import PASSWORD, Broker
from tests.support.process import free_port
from tests.support.station import T0, write_config

STEPS, SECONDS = 50_000, int(os.environ.get("SECONDS_A_RUN", 600))
SAMPLES = {"running": [True], "stopped": [False], "running, with suction and speed": [True, True]}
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


def of_a_release(old, folder, options):
    """Its own benchmark has the same function."""
    code = "from pathlib import Path; from benchmarks.station import bytes_a_sample;"
    code += f"print(bytes_a_sample(Path('{folder}'), *{options}))"
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=old, env=os.environ | {"PYTHONPATH": ""}))


def live(folder, server, source, more="", asked=()):
    """`asked` are paths that are asked for every 10 s, as an open page or Prometheus does."""
    port, ended = free_port(), threading.Event()
    top = f'[web]\nlisten = "127.0.0.1:{port}"\n[alerts]\nnotify = ["json://127.0.0.1:{free_port()}"]\n{more}'

    def get(*paths):
        for path in paths:
            httpx.get(f"http://127.0.0.1:{port}/{path}", trust_env=False, timeout=60).raise_for_status()

    def keep_asking():
        while not ended.wait(10):
            get(*asked)

    with daemon(folder, configuration(server, 4, "10 s", top), source) as running:
        get("", "pumps/p0", "static/plotly.min.js")
        with ThreadPoolExecutor() as pool:
            asking = pool.submit(keep_asking)
            try:
                return watch(running.process.pid, server, SECONDS, warm_up=30)
            finally:
                ended.set()
                asking.result()


def main(folder):
    old = checkout(folder)
    for title, options in SAMPLES.items():
        size, was = bytes_a_sample(folder / title, *options), of_a_release(old, folder / f"old {title}", options)
        print(f"{title}: {size:.0f} bytes a sample, {size * 3.1536:.0f} MB a pump-year at 10 s; 1.1 {was:.0f} bytes")
    side_by_side(folder, old)


def side_by_side(folder, old):
    broker = Broker(folder / "broker").start()
    outlets = f'[scada]\nlisten = "127.0.0.1:{free_port()}"\n'
    outlets += f'[mqtt]\nurl = "mqtt://pumps:{quote(PASSWORD, safe="")}@127.0.0.1:{broker.port}"'
    pages = ("?live=1", "pumps/p0?live=1")
    cases = {
        "1.1": [old],
        "1.1, with two pages open": [old, "", pages],
        "now": [None],
        "with SCADA and MQTT": [None, outlets],
        "with two pages open": [None, "", pages],
        "with the metrics scraped": [None, "", ["metrics"]],
    }
    with ExitStack() as stack:
        stack.callback(broker.stop)
        # These fork, so they are started before any thread has a socket open.
        servers = {title: stack.enter_context(modbus_server()) for title in cases}
        pool = stack.enter_context(ThreadPoolExecutor(len(cases)))
        runs = {title: pool.submit(live, folder / title, servers[title], *options) for title, options in cases.items()}
        for title, run in runs.items():
            used = run.result()
            print(f"{title}: {used.megabytes[-1]} MB, {used.core_pct} % of a core, writes {used.written_a_day_mb} MB/d")
