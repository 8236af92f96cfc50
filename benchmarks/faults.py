"""Kills, outages, a lock, a full disk and a backlog, on the real process."""

import os
import random
import sqlite3
import time
from contextlib import closing

import psutil

from pumpmon.measure.sampler import Sampler
from pumpmon.store.spool import Spool
from tests.support import faults
from tests.support.modbus import Server
from tests.support.postgres import Postgres
from tests.support.process import rows
from tests.support.station import T0

BACKLOG = 1_000_000
BATCH = 4  # as a station of four pumps fills it


def backlog_waits(rig):
    with closing(sqlite3.connect(rig.config.spool_path, timeout=30)) as spool:
        (first_batch,) = spool.execute("SELECT min(id) FROM batches").fetchone()
    return first_batch is not None and first_batch <= BACKLOG // BATCH


def drain(rig):
    noise = random.Random(1).gauss  # the spool is compressed, so readings that repeat would flatter its size
    sampler = Sampler("old", rig.config.pumps["p"], rig.config.points, 10_000)
    with closing(Spool(rig.config.spool_path)) as spool:
        for first in range(0, BACKLOG, BATCH):
            readings = (
                {"d.polls": 100 * at, "d.flow": noise(990, 2), "d.kw": noise(50, 0.1)}
                for at in range(first, first + BATCH)
            )
            spool.append([sampler.from_readings(T0 + 10_000 * at, each) for at, each in enumerate(readings, first)], {})
    size_mb = rig.config.spool_path.stat().st_size / 1e6
    daemon = rig.start(env=os.environ)  # not a fork, whose memory would include all that its parent imported
    began, memory = time.monotonic(), []
    while backlog_waits(rig):
        memory.append(psutil.Process(daemon.process.pid).memory_info().rss / 1e6)
        time.sleep(0.5)
    took_s = time.monotonic() - began
    rig.poll_on(20)
    daemon.stop()
    (total,) = rows(rig.folder, "history", "--by", "total", "--pump", "old")
    gaps = [later - earlier for earlier, later in zip(rig.served, rig.served[1:], strict=False)]
    return {
        "spool_mb": round(size_mb),
        "drained_in_s": round(took_s),
        "backlog_counts_missing": round(100 * (BACKLOG - 1) - total["kwh"] * 1000 / faults.WH_PER_POLL),
        "polls_per_s": round(len(gaps) / sum(gaps), 2),
        "longest_gap_s": round(max(gaps), 3),
        "mb_by_quarter": [round(memory[len(memory) * quarter // 4 - 1]) for quarter in (1, 2, 3, 4)],
        "lost_or_duplicated": sum(map(len, rig.account())),
    }


def main(folder):
    def show(title, work, **options):
        with closing(faults.Rig(folder / title, Server().listen(), **options)) as rig:
            print(f"{title}: {work(rig)}", flush=True)
        rig.server.stop()

    show("50 kills", lambda rig: faults.kill_repeatedly(rig, kills=50, seed=2))
    postgres = Postgres(durable=True)
    try:
        show(
            "PostgreSQL stopped 60 s", lambda rig: faults.stop_postgres(rig, postgres, 60), url=postgres.new_database()
        )
    finally:
        postgres.remove()
    show("SQLite locked 30 s", lambda rig: faults.lock_sqlite(rig, 30))
    with faults.small_disk(disk := folder / "disk") as mounted:
        if mounted:
            paths = {"url": f"sqlite:///{disk}/p.db", "top": f'spool = "{disk}/p.spool"'}
            show("disk full 30 s", lambda rig: faults.fill_disk(rig, disk, 30), **paths)
        else:
            print("disk full: not run, as mounting a small file system needs root")
    show("backlog of a million", drain)
