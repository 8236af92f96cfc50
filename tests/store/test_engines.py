"""TimescaleDB and Citus give what SQLite gives. These run only where PUMPMON_TEST_POSTGRES names such a server."""

import csv
import io
import json
import os
import re
import shutil
import subprocess
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from threading import Event
from urllib.parse import quote

import httpx
import pytest
import sqlalchemy as sa
from pytest import approx

from pumpmon.config.load import load_config
from pumpmon.store.appender import Appender
from pumpmon.store.database import Database
from pumpmon.store.migrate import REVISIONS
from pumpmon.store.schema import metadata
from pumpmon.times import DAY_MS, now_ms
from tests.support.engines import TimescaleDB, sql
from tests.support.process import PATIENCE_S, free_port, rows, run, until
from tests.support.station import ON, PLAIN, Bench, steady
from tests.test_releases import FIXTURES, check_the_monday

pytestmark = pytest.mark.skipif(
    not os.environ.get("PUMPMON_TEST_POSTGRES"), reason="set PUMPMON_TEST_POSTGRES to a TimescaleDB or Citus server"
)

RELEASE_1_1 = "56b097b"
CONVERSIONS_OF_1_1 = {
    "TimescaleDB": """
        CREATE EXTENSION timescaledb;
        SELECT create_hypertable('samples', 'time_ms', chunk_time_interval => 604800000, migrate_data => true);
        ALTER TABLE samples SET (timescaledb.compress, timescaledb.compress_segmentby = 'pump_id',
            timescaledb.compress_orderby = 'time_ms');
        SELECT compress_chunk(c) FROM show_chunks('samples') c;""",
    "Citus": """
        SELECT create_distributed_table(name, 'pump_id') FROM unnest(ARRAY['samples', 'intervals', 'days', 'day_loads',
            'parts', 'part_pumps', 'well_readings', 'station_curves']) AS name;""",
}
# These tables hold nothing that depends on when a command was run.
MEASURED = ("samples", "intervals", "days", "parts", "part_pumps", "well_readings")
RIVER = "river (simulated)"
SPARE = """
[pumps.spare]
flow = "plc.flow"
suction_pressure = "plc.suction"
discharge_pressure = "plc.discharge"
power = "plc.power"
"""
TODAY = date.today()


def days_ago(count):
    return str(TODAY - timedelta(count))


def nearly(value):
    """Allows for rounding in every number of some JSON, since two databases may add in a different order."""
    if isinstance(value, dict):
        return {key: nearly(each) for key, each in value.items()}
    if isinstance(value, list):
        return [nearly(each) for each in value]
    return approx(value, rel=1e-6, abs=1e-6) if isinstance(value, float) else value


def totals(history):
    return [[row[name] for name in ("pump", "kwh", "gallons", "efficiency_pct", "run_hours")] for row in history]


def stored(url, name):
    """Returns a table's rows by their keys."""
    table = metadata.tables[name]
    with closing(Database(url)) as database, database.reading() as tx:
        return {tuple(row[: len(table.primary_key)]): tuple(row) for row in tx.execute(sa.select(table))}


def check_same_rows(url, expected_url, tables):
    for name in tables:
        found, expected = stored(url, name), stored(expected_url, name)
        assert found.keys() == expected.keys(), name
        for key, row in expected.items():
            assert found[key] == row or list(found[key]) == nearly(list(row)), name


class Pair:
    """Two folders with one configuration. The first keeps its SQLite file, and the second names a server."""

    def __init__(self, original, folder, server, url):
        self.server, self.url = server, url
        self.on_sqlite = shutil.copytree(original, folder / "sqlite")
        self.on_engine = shutil.copytree(original, folder / "engine", ignore=shutil.ignore_patterns("*.db*"))
        self.folders = self.on_sqlite, self.on_engine
        self.sqlite_url = f"sqlite:///{self.on_sqlite}/pumpmon.db"
        path = self.on_engine / "pumpmon.toml"
        path.write_text(path.read_text().replace("sqlite:///pumpmon.db", url))

    def configure(self, old, new):
        for path in (folder / "pumpmon.toml" for folder in self.folders):
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new, 1))

    def run(self, *args):
        assert self.server.is_converted(self.url)
        return [run(folder, *args) for folder in self.folders]

    def rows(self, *args):
        """Returns a command's rows, which must be the same on both, and must not be none."""
        expected, found = (json.loads(done.stdout) for done in self.run(*args, "--format", "json"))
        assert expected, args
        assert found == expected or found == nearly(expected), args
        return found

    def check_rows(self, tables=MEASURED):
        check_same_rows(self.url, self.sqlite_url, tables)

    def check_the_demos_figures(self):
        period = ("--from", days_ago(85), "--to", f"{days_ago(1)} 10:07")
        for command in ("history", "bill", "alerts replay", "advise"):
            self.rows(*command.split(), *period)
        self.rows("history", "--by", "hour", "--station", RIVER, "--from", days_ago(30), "--to", days_ago(28))
        self.rows("combinations", "--station", RIVER, *period)
        self.rows("explain", "--from", days_ago(21), "--to", days_ago(1))
        self.rows("export", "--from", days_ago(30), "--to", days_ago(20))


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run(folder, "demo", "--dir", "demo", "--port", 0, "--for", "1s")
    return folder / "demo"


@pytest.fixture
def demo(demo_folder, tmp_path, postgres):
    pair = Pair(demo_folder, tmp_path, postgres, postgres.new_database())
    run(pair.on_sqlite, "db", "copy", pair.url)
    return pair


def test_the_demos_figures(demo):
    demo.check_the_demos_figures()
    demo.rows("savings", "--to", days_ago(1))
    demo.rows("log", "list")


def test_a_backup_and_a_copy_hold_every_row(demo, postgres):
    run(demo.on_engine, "db", "backup", "backup.db")
    run(demo.on_engine, "db", "copy", second := postgres.new_database())
    assert postgres.is_converted(second)
    for url in (demo.url, f"sqlite:///{demo.on_engine}/backup.db", second):
        check_same_rows(url, demo.sqlite_url, metadata.tables)


def test_the_dashboard(demo, background):
    period = {"from": days_ago(60), "to": days_ago(1)}
    pumps = load_config(demo.on_sqlite / "pumpmon.toml").pumps
    pages = [f"/pumps/{name}" for name, pump in pumps.items() if not pump.members]
    pages += [f"/stations/{quote(name)}" for name in {pump.station for pump in pumps.values()}]
    answers = []
    for folder in demo.folders:
        address = f"127.0.0.1:{free_port()}"
        background("serve", "--listen", address, folder=folder).wait_for(address)
        with httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=PATIENCE_S) as client:
            for page in ("/", "/alerts", "/report", "/metrics", "/api/v1/pumps", *pages):
                assert client.get(page).status_code == 200, page
            routes = ("history", "combinations", "advise", "bill", "log")
            answers.append([client.get(f"/api/v1/{route}", params=period).json() for route in routes])
            assert all(isinstance(answer, list) and answer for answer in answers[-1])
    assert answers[1] == nearly(answers[0])


def test_imports_into_the_past(demo, tmp_path):
    period = ("--from", days_ago(45), "--to", days_ago(30))
    exported = list(csv.DictReader(io.StringIO(run(demo.on_sqlite, "export", "--pump", "booster-2", *period).stdout)))
    (before,) = demo.rows("history", "--by", "total", "--pump", "booster-2", *period)
    demo.configure("\n[web]", f"{SPARE}\n[web]")
    for pump, options in (("spare", ()), ("booster-2", ("--replace",))):
        with (tmp_path / "rows.csv").open("w") as file:
            writer = csv.DictWriter(file, exported[0])
            writer.writeheader()
            writer.writerows(row | {"pump": pump, "meter_kw": 1.1 * float(row["meter_kw"])} for row in exported)
        demo.rows("import", tmp_path / "rows.csv", "--pump", pump, *options)
        (after,) = demo.rows("history", "--by", "total", "--pump", pump, *period)
        assert after["kwh"] == approx(1.1 * before["kwh"], rel=0.01)
    demo.check_rows()


def test_recompute_and_rename(demo):
    total = ("history", "--by", "total", "--to", days_ago(1), "--pump")
    (before,) = demo.rows(*total, "well-1")
    demo.configure("multiplier = 10 ", "multiplier = 11 ")
    demo.configure('power = "river.power"', 'power = "river.power"\nspecific_gravity = 1.02')
    demo.run("recompute")
    assert demo.rows(*total, "well-1")[0]["kwh"] == approx(1.1 * before["kwh"], rel=0.001)
    demo.check_rows()
    (before,) = demo.rows(*total, "river-2")
    demo.run("db", "rename", "river-2", "intake")
    demo.configure("[pumps.river-2]", "[pumps.intake]")
    assert demo.rows(*total, "intake")[0]["kwh"] == approx(before["kwh"])
    demo.check_rows()


def test_the_daemon_polls_and_purges(demo, background):
    history = ("history", "--from", days_ago(85), "--to", days_ago(1))
    before, began_ms = demo.rows(*history), now_ms()
    address = re.search(r"127.0.0.1:\d+", background("simulate", "--port", 0).wait_for("Ctrl-C").log)[0]
    path = demo.on_engine / "pumpmon.toml"
    path.write_text('keep_samples = "30 d"\n' + re.sub(r"(?<=tcp://)127.0.0.1:\d+", address, path.read_text()))
    daemon = background("run", folder=demo.on_engine)
    # Each pump keeps its last sample before the time that is purged.
    old = f"SELECT count(*) - count(DISTINCT pump_id) FROM samples WHERE time_ms < {began_ms - 31 * DAY_MS}"
    new = f"SELECT count(DISTINCT pump_id) FROM samples WHERE time_ms > {began_ms}"
    until(lambda: sql(demo.url, old) == [(0,)], about=lambda: daemon.log)
    until(lambda: sql(demo.url, new) == sql(demo.url, "SELECT count(*) FROM pumps"), about=lambda: daemon.log)
    daemon.stop()
    assert "ERROR" not in daemon.log
    young = {key for key in stored(demo.sqlite_url, "samples") if key[1] > began_ms - 29 * DAY_MS}
    assert young <= stored(demo.url, "samples").keys()
    assert totals(rows(demo.on_engine, *history)) == nearly(totals(before))


def test_a_backup_is_of_one_moment_while_samples_arrive(tmp_path, postgres, monkeypatch):
    # TimescaleDB keeps no snapshot across a compression, and its policy leaves the present week alone.
    monkeypatch.setattr(postgres, "settle", lambda url: None)
    start_ms = now_ms()
    made = Bench(tmp_path, postgres.new_database(), {f"p{number}": PLAIN for number in range(8)})
    is_done = Event()

    def keep_storing():
        with closing(Database(made.config.database)) as database:
            appender, second = Appender(database, made.pumps), 0
            while not is_done.is_set():
                appender.add([each for name in made.pumps for each in made.measure([(second, ON)], name, start_ms)])
                second += 10

    with closing(made.database), ThreadPoolExecutor() as pool:
        storing = pool.submit(keep_storing)
        try:
            until(lambda: storing.done() or made.sql("SELECT count(*) FROM intervals")[0][0])
            for number in range(3):
                run(tmp_path, "db", "backup", f"{number}.db")
        finally:
            is_done.set()
        storing.result()
    for number in range(3):
        with closing(Database(f"sqlite:///{tmp_path}/{number}.db")) as backup, backup.reading() as tx:
            steps = tx.exec_driver_sql("SELECT count(*) - 1 FROM samples GROUP BY pump_id ORDER BY pump_id").scalars()
            kwh = tx.exec_driver_sql("SELECT sum(kwh) FROM intervals GROUP BY pump_id ORDER BY pump_id").scalars()
            assert list(kwh) == approx([50 * count * 10 / 3600 for count in steps])


def test_a_station_counts_once_what_two_pumps_read_from_the_same_meters(tmp_path, postgres):
    made = Bench(tmp_path, postgres.new_database(), dict.fromkeys("ab", PLAIN + 'station = "s"'))
    with closing(made.database):
        # The first hour is a repeat, the second differs, and in the third only one pump is read.
        made.feed(steady(ON, 0, 7201), "a")
        made.feed(steady(ON, 0, 3600) + steady(ON | {"kw": 60}, 3600, 10_801), "b")
        assert made.total(station="s")["kwh"] == approx(50 + (50 + 60) + 60)


def test_a_rename_that_rewrites_very_many_samples(demo):
    """TimescaleDB refuses to decompress over 100,000 rows for one statement, unless it is told otherwise."""
    header = "pump_id = (SELECT id FROM pumps WHERE name LIKE 'river%(station)')"
    names = [name for name in metadata.tables["samples"].columns.keys() if name != "time_ms"]  # noqa: SIM118
    sql(
        demo.url,
        f"INSERT INTO samples (time_ms, {', '.join(names)}) SELECT time_ms - shift, {', '.join(names)}"
        f" FROM (SELECT * FROM samples WHERE {header} AND members LIKE '%river-2%' ORDER BY time_ms LIMIT 1) first,"
        " generate_series(1, 110000) shift",
    )
    demo.server.settle(demo.url)
    assert demo.server.is_converted(demo.url)
    naming = "SELECT count(*) FROM samples WHERE members LIKE '%{}%'"
    ((count,),) = sql(demo.url, naming.format("river-2"))
    run(demo.on_engine, "db", "rename", "river-2", "intake")
    assert sql(demo.url, naming.format("intake")) == [(count,)]
    assert count > 110_000


def test_the_policy_compresses_each_old_chunk_by_itself(demo_folder, tmp_path, postgres):
    if not isinstance(postgres, TimescaleDB):
        pytest.skip("only TimescaleDB has a compression policy")
    pair = Pair(demo_folder, tmp_path, postgres, postgres.empty_database())
    run(pair.on_sqlite, "db", "copy", pair.url)
    postgres.convert(pair.url)
    # PostgreSQL 15.20 has each job of TimescaleDB 2.28.3 fail once its work is committed, so either end will do.
    job = "SELECT 1 FROM timescaledb_information.job_stats WHERE hypertable_name = 'samples'"
    until(lambda: sql(pair.url, f"{job} AND total_successes + total_failures > 0"))
    chunks = sql(pair.url, "SELECT range_end_integer, is_compressed FROM timescaledb_information.chunks ORDER BY 1")
    assert [is_compressed for _, is_compressed in chunks] == [end_ms < now_ms() - 7 * DAY_MS for end_ms, _ in chunks]
    assert len(chunks) > 90 / 7
    pair.check_rows()


@pytest.fixture(scope="module")
def release_1_1(tmp_path_factory):
    """Runs a command of release 1.1, which is taken from the repository's history."""
    source = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE_1_1], cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip(f"release 1.1 is commit {RELEASE_1_1}, which this checkout lacks")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source, filter="data")
    return lambda folder, *args: run(folder, *args, env=os.environ | {"PYTHONPATH": str(source)})


def upgraded(original, tmp_path, server, release_1_1):
    """Returns pair whose databases were made by release 1.1, and upgraded after the tables were converted."""
    pair = Pair(original, tmp_path, server, server.empty_database())
    release_1_1(pair.on_sqlite, "db", "copy", pair.url)
    sql(pair.url, CONVERSIONS_OF_1_1[type(server).__name__])
    assert sql(pair.url, "SELECT version_num FROM alembic_version") == [("0009",)]
    history = ("history", "--by", "total", "--to", days_ago(1))
    before = json.loads(release_1_1(pair.on_engine, *history, "--format", "json").stdout)
    for done in pair.run("db", "upgrade"):
        assert f"now at schema {REVISIONS[-1]}" in done.stderr
    pair.check_rows(metadata.tables)
    assert totals(pair.rows(*history)) == nearly(totals(before))
    return pair


def test_the_upgrade_of_the_fixture_of_1_1(tmp_path, postgres, release_1_1):
    pair = upgraded(FIXTURES / "1.1", tmp_path, postgres, release_1_1)
    check_the_monday(pair.on_engine)
    for done in pair.run("run", "--for", "1s"):
        assert "ERROR" not in done.stderr
    _, counted = pair.rows("history", "--by", "total", "--from", "2025-07-01", "--to", "2025-07-01 04:00")
    assert counted["kwh"] == approx(54 * 4)  # The fourth hour was in the spool.


def test_the_upgrade_of_the_demo_of_1_1(tmp_path, postgres, release_1_1):
    release_1_1(tmp_path, "demo", "--dir", "demo", "--port", 0, "--for", "1s")
    pair = upgraded(tmp_path / "demo", tmp_path, postgres, release_1_1)
    pair.check_the_demos_figures()
    # This fills the new columns and tables, first as the upgrade leaves them, and then as the manual converts them.
    for old, new in ((10, 11), (11, 12)):
        pair.configure(f"multiplier = {old} ", f"multiplier = {new} ")
        pair.run("recompute", "--pump", "well-1", "--from", days_ago(30))
        pair.check_rows()
        assert stored(pair.url, "checkpoints").keys() == stored(pair.sqlite_url, "checkpoints").keys() != set()
        postgres.convert(pair.url)
