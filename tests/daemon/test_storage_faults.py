"""Short fault runs on the real process. benchmarks/faults.py makes the long ones."""

import sqlite3
from contextlib import closing

import pytest

from tests.support import faults
from tests.support.postgres import Postgres
from tests.support.process import rows, run, until

NOTHING_LOST = {"lost": 0, "duplicated": 0, "uncounted": 0}


def test_kill_9_duplicates_nothing_and_the_counter_carries_on(rig):
    made = rig()
    result = faults.kill_repeatedly(made, kills=3, seed=1)
    assert result.items() >= {"duplicated": 0, "integrity": "ok", "uncounted": 0, "rebuild_difference": 0}.items()
    assert result["lost"] <= 3 * 20  # two seconds of polls a kill


def test_postgres_stops_and_the_daemon_restarts_meanwhile(rig):
    postgres = Postgres()
    try:
        made = rig(url=postgres.new_database())
        assert faults.stop_postgres(made, postgres, seconds=2).items() >= NOTHING_LOST.items()
    finally:
        postgres.remove()
    assert [daemon.log.count("WARNING database") for daemon in made.daemons] == [1, 1]


def test_sqlite_is_locked(rig):
    assert faults.lock_sqlite(rig(), seconds=3).items() >= NOTHING_LOST.items()


def test_the_disk_fills_and_is_cleared(rig, tmp_path):
    with faults.small_disk(tmp_path / "disk") as mounted:
        if not mounted:
            pytest.skip("mounting a small file system needs root")
        made = rig(url=f"sqlite:///{tmp_path}/disk/p.db", top=f'spool = "{tmp_path}/disk/p.spool"')
        result = faults.fill_disk(made, tmp_path / "disk", seconds=1)
    assert result.items() >= (NOTHING_LOST | {"status": "database or disk is full"}).items()


def test_at_the_cap_every_sample_is_kept_or_counted(rig, tmp_path):
    made = rig(url=f"sqlite:///{tmp_path}/later/p.db", top="spool_limit = 10")
    daemon = made.start().wait_for("at its limit of 10 samples")
    until(lambda: made.status_file["lost"])
    assert "could not be kept" in run(made.folder, "status").stderr
    (tmp_path / "later").mkdir()
    daemon.wait_for("being kept again").stop()
    lost, twice = made.account()
    assert (rows(made.folder, "status")[0]["lost_samples"], twice) == (len(lost), [])


@pytest.mark.parametrize("offset", [0, 4096 * 3], ids=["header", "middle"])
def test_a_damaged_file_is_left_alone_and_samples_wait(rig, offset):
    made = rig()
    made.start().stop()
    path, first_run = made.folder / "pumpmon.db", len(made.served)
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 8192)
    damaged = path.read_bytes()
    daemon = made.start().wait_for("Move it aside")
    made.poll_on(10)
    assert path.read_bytes() == damaged
    path.rename(path.with_suffix(".bad"))
    daemon.wait_for("can be written again").stop()
    assert made.stored_polls() == list(range(first_run + 1, len(made.served) + 1))


def test_a_damaged_spool_is_set_aside(rig):
    made = rig()
    made.config.spool_path.write_bytes(b"not a database" * 500)
    made.start().stop()
    assert made.account() == ([], [])
    assert len(list(made.folder.glob("*.damaged-*"))) == 1


def test_a_newer_schema_stops_the_daemon_before_it_polls(rig):
    made = rig()
    with closing(sqlite3.connect(made.folder / "pumpmon.db")) as connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')"
        )
    assert "newer" in run(made.folder, "run", "--for", "30s", status=1).stderr
