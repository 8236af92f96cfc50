"""Fault runs on the real process, against a device whose register counts its polls."""

import contextlib
import errno
import random
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing

from pumpmon.measure.sums import SUM_FIELDS
from pumpmon.store.intervals import rebuild
from pumpmon.store.migrate import open_database
from pumpmon.store.pumps import stored_pumps
from pumpmon.store.status_file import read_status_file
from pumpmon.times import END_OF_TIME
from tests.support.modbus import words
from tests.support.polling import one_device
from tests.support.process import PATIENCE_S, Background, rows, until
from tests.support.station import kyz, write_config

PUMP = """
polls = {{ address = 0, type = "uint32", unit = "count" }}
flow = {{ address = 2, type = "float32", unit = "gpm" }}
kw = {{ address = 4, type = "float32", unit = "kW" }}
[pumps.{name}]
flow = "d.flow"
head = "200 ft"
power = "d.kw"
"""
WH_PER_POLL = 1.4  # about 50 kW at ten polls a second


class Rig:
    """A daemon's folder, polling every 100 ms."""

    def __init__(self, folder, server, url="sqlite:///pumpmon.db", top="", name="p"):
        self.folder, self.server, self.name = folder, server, name
        self.served = []  # when each poll was answered
        self.daemons = []
        folder.mkdir(exist_ok=True)
        server.on_request = self._count
        pump = PUMP.format(name=name) + kyz("d.polls", WH_PER_POLL)
        self.text = f'database = "{url}"\npoll_every = "100 ms"\n{top}\n' + one_device(server, pump, timeout="5 s")
        self.config = write_config(folder, self.text)

    def _count(self, request):
        self.served.append(time.monotonic())
        self.server.set(0, words("Iff", len(self.served), 990, 50))

    def start(self, **options):
        self.daemons.append(Background(self.folder, "run", **options))
        self.daemons[-1].wait_for("polling")
        self.poll_on(3)
        return self.daemons[-1]

    def poll_on(self, polls):
        target = len(self.served) + polls
        until(lambda: len(self.served) >= target, PATIENCE_S + polls / 5, lambda: f"polls: {self.daemons[-1].log}")

    @property
    def status_file(self):
        return read_status_file(self.config.spool_path)

    def stored_polls(self):
        return [round(row["kyz_count"]) for row in rows(self.folder, "export", "--pump", self.name) if row["kyz_count"]]

    def account(self):
        """The polls that were served but not stored, and those stored twice."""
        stored = Counter(self.stored_polls())
        lost = [poll for poll in range(1, len(self.served) + 1) if poll not in stored]
        return lost, [poll for poll, times in stored.items() if times > 1]

    def uncounted_polls(self):
        """How far the stored energy is from the counter's, in counts."""
        stored = self.stored_polls()
        (total,) = rows(self.folder, "history", "--by", "total", "--pump", self.name)
        return round(max(stored) - min(stored) - total["kwh"] * 1000 / WH_PER_POLL, 3)

    def rebuild_difference(self):
        """The largest change that a rebuild from the samples makes to any interval."""
        query = f"SELECT start_ms, last_sample_ms, {', '.join(SUM_FIELDS)} FROM intervals ORDER BY pump_id, start_ms"
        with closing(open_database(self.config.database)) as database, database.writing() as tx:
            live = tx.exec_driver_sql(query).all()
            rebuild(tx, stored_pumps(tx)[self.name], 0, END_OF_TIME)
            pairs = zip(live, tx.exec_driver_sql(query).all(), strict=True)
            return max(abs(a - b) for old, new in pairs for a, b in zip(old, new, strict=True))

    def close(self):
        for daemon in self.daemons:
            daemon.kill()


def kill_repeatedly(rig, kills, seed):
    chance, killed = random.Random(seed), []
    for _ in range(kills):
        daemon = rig.start()
        time.sleep(chance.uniform(0, 2.5))
        killed.append(time.monotonic())
        daemon.kill()
    rig.start().stop()
    lost, twice = rig.account()
    with closing(sqlite3.connect(rig.folder / "pumpmon.db")) as connection:
        integrity = connection.execute("PRAGMA integrity_check").fetchone()[0]
    ages = [min(abs(kill - rig.served[poll - 1]) for kill in killed) for poll in lost]
    return {
        "polls": len(rig.served),
        "lost": len(lost),
        "oldest_lost_s": round(max(ages, default=0), 2),
        "duplicated": len(twice),
        "integrity": integrity,
        "uncounted": rig.uncounted_polls(),
        "rebuild_difference": round(rig.rebuild_difference(), 6),
    }


def stop_postgres(rig, postgres, seconds):
    daemon = rig.start()
    postgres.stop()
    time.sleep(seconds / 2)
    daemon.wait_for("wait in the spool").stop()
    daemon = rig.start()
    time.sleep(seconds / 2)
    postgres.start()
    daemon.wait_for("can be written again").stop()
    return _summary(rig)


def lock_sqlite(rig, seconds):
    daemon = rig.start()
    with closing(sqlite3.connect(rig.folder / "pumpmon.db", timeout=30, isolation_level=None)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        rig.poll_on(round(10 * seconds))
    rig.poll_on(15)
    daemon.stop()
    return _summary(rig)


@contextlib.contextmanager
def small_disk(folder):
    """A real file system of a few megabytes at `folder`. Yields False where one cannot be mounted."""
    folder.mkdir()
    mounted = not subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], capture_output=True
    ).returncode
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill_disk(rig, disk, seconds):
    daemon = rig.start()
    with (disk / "filler").open("wb", buffering=0) as filler:
        try:
            while True:
                filler.write(bytes(4096))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    daemon.wait_for("WARNING spool")
    rig.poll_on(round(10 * seconds))
    told = rows(rig.folder, "status")[0]["storage_error"]
    (disk / "filler").unlink()
    daemon.wait_for("spool: can be written again")
    rig.poll_on(15)
    daemon.stop()
    return _summary(rig) | {"status": told.rpartition(": ")[2]}


def _summary(rig):
    lost, twice = rig.account()
    return {"polls": len(rig.served), "lost": len(lost), "duplicated": len(twice), "uncounted": rig.uncounted_polls()}
