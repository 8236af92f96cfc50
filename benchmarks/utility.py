"""A hundred pumps with two years stored and a tariff, beside release 1.1 on the same data.

Release 1.0 makes the database, whose few tables are simple to multiply, and each later release upgrades it.
"""

import os
import re
import shutil
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

import httpx

from benchmarks.queries import TARIFF, timed
from benchmarks.releases import checkout, command
from benchmarks.rig import POINTS, Server, configuration
from pumpmon.times import DAY_MS, interval_start, now_ms
from tests.support.process import free_port, until

PUMPS, TO_A_STATION, DAYS = 100, 4, 730
ROUNDS = 5
ROUTES = {
    "history by month": "api/v1/history?by=month",
    "the yearly report": "report?from=365d",
    "the overview": "",
}


def columns(database, table, first):
    return ", ".join(column[1] for column in database.execute(f"PRAGMA table_info({table})").fetchall()[first:])


def make(old, folder, pumps, times=1):
    """One pump's two years are imported, and repeated so many times. Its records are then copied to the rest."""
    folder.mkdir()
    text = configuration(Server(1, None), pumps, "10 s", TARIFF)
    text = re.sub(r"\[pumps\.p(\d+)\]", lambda name: f'{name[0]}\nstation = "s{int(name[1]) // TO_A_STATION}"', text)
    text = re.sub(r"points\.(\w+) = \{", r'points.\1 = { column = "\1",', text)
    (folder / "pumpmon.toml").write_text(text)
    end, lines = interval_start(now_ms()), [f"time,{','.join(POINTS)}"]
    for step, time_ms in enumerate(range(end - DAYS * DAY_MS, end, 900_000)):
        values = {
            name: mean * (1 + (step * (7 + at) % 11 - 5) / 1000) for at, (name, (mean, _)) in enumerate(POINTS.items())
        }
        values |= {} if step % 96 < 66 else {"flow": 0, "amps": 0.2}
        lines.append(f"{time.strftime('%FT%TZ', time.gmtime(time_ms / 1000))},{','.join(map(str, values.values()))}")
    (folder / "rows.csv").write_text("\n".join(lines))
    subprocess.run(**command(old, folder, "import", "rows.csv", "--pump", "p0"), check=True, capture_output=True)
    with closing(sqlite3.connect(folder / "pumpmon.db")) as database, database:
        (first,) = database.execute("SELECT id FROM pumps WHERE name = 'p0'").fetchone()
        for back_ms in range(DAYS * DAY_MS, times * DAYS * DAY_MS, DAYS * DAY_MS):
            moved = f"pump_id, start_ms - {back_ms}, last_sample_ms - {back_ms}, {columns(database, 'intervals', 3)}"
            database.execute(
                f"INSERT INTO intervals SELECT {moved} FROM intervals WHERE start_ms >= {end - DAYS * DAY_MS}"
            )
        for at in range(1, pumps):
            row = "SELECT ?, ?, ?, settings FROM pumps WHERE id = ?"
            database.execute(
                f"INSERT OR REPLACE INTO pumps (id, name, station, settings) {row}",
                (1000 + at, f"p{at}", f"s{at // TO_A_STATION}", first),
            )
            for table, which in (
                ("intervals", ""),
                ("baselines", ""),
                ("samples", f"AND time_ms > {end - 3 * DAY_MS}"),
            ):
                rest = columns(database, table, 1)
                database.execute(
                    f"INSERT INTO {table} SELECT {1000 + at}, {rest} FROM {table} WHERE pump_id = {first} {which}"
                )


@contextmanager
def serving(source, folder):
    port = free_port()
    server = subprocess.Popen(
        **command(source, folder, "serve", "--listen", f"127.0.0.1:{port}"), stderr=subprocess.PIPE
    )
    try:
        until(server.stderr.readline)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=600) as client:
            client.get("alerts")
            yield client, server.pid
    finally:
        server.kill()


def peak_mb(pid):
    return round(1.024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000)


def first_visits(sites):
    """The first overview of each of several new servers: its answer, and then the one that has every figure."""
    answers, wholes = {name: [] for name in sites}, {name: [] for name in sites}
    for _ in range(ROUNDS):
        for name, site in sites.items():
            with serving(*site) as (client, _):
                began = time.perf_counter()
                page = client.get("").raise_for_status().text
                answers[name].append(1000 * (time.perf_counter() - began))
                while "being worked out" in page:
                    time.sleep(0.5)
                    page = client.get("").raise_for_status().text
                wholes[name].append(1000 * (time.perf_counter() - began))
    for name in sites:
        print(f"a new server's overview, {name}: {spread(answers[name])}; whole after {spread(wholes[name])}")


def spread(times):
    return f"{median(times):,.0f} ms ({min(times):,.0f} to {max(times):,.0f})"


def compare(sites):
    """The sites take turns at each route, so that a change in the machine's speed falls on them all."""
    with ExitStack() as stack:
        servers = {name: stack.enter_context(serving(*site)) for name, site in sites.items()}
        for title, path in ROUTES.items():
            taken = {name: [] for name in servers}
            for _ in range(1 + ROUNDS):
                for name, (client, _) in servers.items():
                    taken[name].append(timed(lambda get=client.get, path=path: get(path).raise_for_status(), 1))
            for name, (_, *later) in taken.items():
                print(f"{title}, {name}: {spread(later)}", flush=True)
        print("at most", "; ".join(f"{name}: {peak_mb(pid)} MB" for name, (_, pid) in servers.items()))


def upgrade(source, folder):
    subprocess.run(**command(source, folder, "db", "upgrade"), check=True, capture_output=True)


def main(folder):
    maker, old, new = checkout(folder, "1.0"), checkout(folder, "1.1"), os.getcwd()
    make(maker, folder / "old", PUMPS)
    upgrade(old, folder / "old")
    shutil.copytree(folder / "old", folder / "new", ignore=shutil.ignore_patterns("*.backup"))
    seconds = timed(lambda: upgrade(new, folder / "new"), 1) / 1000
    print(f"the upgrade of {PUMPS} pumps' two years from 1.1: {seconds:.0f} s", flush=True)
    sites = {"1.1": (old, folder / "old"), "now": (new, folder / "new")}
    first_visits(sites)
    for times in (1, 10):
        make(maker, site := folder / f"times-{times}", PUMPS // 10, times)
        upgrade(new, site)
        sites[f"{PUMPS // 10} pumps for {2 * times} years"] = new, site
    compare(sites)
