import random
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pumpmon.store import samples as stored
from pumpmon.store.appender import Appender
from pumpmon.store.database import Refusal, StoreError
from pumpmon.store.intervals import rebuild
from pumpmon.store.migrate import open_database
from pumpmon.store.schema import metadata
from pumpmon.times import END_OF_TIME
from tests.support.station import OFF, ON, PLAIN, T0, Bench, steady

INTERVALS = "SELECT * FROM intervals ORDER BY pump_id, start_ms"
DERIVED = {"water_hp", "input_hp", "efficiency_pct", "kwh_per_kgal"}


def test_the_migrations_make_the_tables_that_queries_expect(bench_on_both):
    with bench_on_both(PLAIN).database.reading() as tx:
        for table in metadata.tables.values():
            made = [column["name"] for column in sa.inspect(tx).get_columns(table.name)]
            assert {name for name in made if table.name != "samples" or name not in DERIVED} == set(
                table.columns.keys()
            )


def test_samples_come_back_as_they_were_stored_and_sql_sees_the_same_figures(bench_on_both):
    bench = bench_on_both(PLAIN + "specific_gravity = 1.1")
    samples = bench.feed([(0, OFF), (10, ON), (20, {"kw": "it's 100% \\ gone\t"})])
    with bench.database.reading() as tx:
        assert list(stored.between(tx, bench.pumps["p"], 0, END_OF_TIME, size=2)) == samples
    found = bench.sql("SELECT water_hp, input_hp, efficiency_pct, kwh_per_kgal FROM samples ORDER BY time_ms")
    assert found[1] == approx((55, 50 / 0.746, 82.06, 50 / 59.4))
    assert found[0][2:] == found[2][2:] == (None, None)


def test_samples_offered_twice_are_stored_once(bench_on_both):
    bench = bench_on_both(PLAIN)
    samples = bench.measure(steady(ON, 0, 3601))
    bench.appender.add(samples[:200])
    assert len(Appender(bench.database, bench.pumps).add(samples[100:])) == 161
    assert bench.total()["kwh"] == approx(50)


def test_samples_and_intervals_are_one_transaction(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.sql("ALTER TABLE intervals RENAME TO elsewhere")
    with pytest.raises(StoreError):
        bench.feed(steady(ON, 0, 100))
    assert bench.sql("SELECT count(*) FROM samples") == [(0,)]


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_live_intervals_equal_a_rebuild_and_the_counters_own_totals(tmp_path_factory, seed):
    chance = random.Random(seed)
    bench = Bench(tmp_path_factory.mktemp("sums"), "sqlite:///p.db", PLAIN + 'energy = "d.kwh"\nvolume = "d.gallons"')
    second, kwh, gallons, values, rows = 0, 100.0, 0.0, ON, []
    for step in range(200):
        full = values | {"kwh": kwh, "gallons": gallons}
        rows.append(
            (second, {key: value for key, value in full.items() if step < 3 or step > 196 or chance.random() > 0.1})
        )
        elapsed = chance.choice([10] * 12 + [20, 45, 4000])
        second, kwh, gallons = (
            second + elapsed,
            kwh + values["kw"] * elapsed / 3600,
            gallons + values["flow"] * elapsed / 60,
        )
        values = chance.choice([ON, OFF]) if step > 3 and chance.random() < 0.05 else values
    samples = bench.measure(rows)
    for start in range(0, 200, 7):
        bench.appender.add(samples[start : start + 7])
    live, total = bench.sql(INTERVALS), bench.total()
    assert (total["kwh"], total["gallons"]) == approx((rows[-1][1]["kwh"] - 100, rows[-1][1]["gallons"]))
    middle = T0 + chance.randrange(second) * 1000
    with bench.database.writing() as tx:
        rebuild(tx, bench.pumps["p"], 0, middle)
        rebuild(tx, bench.pumps["p"], middle, END_OF_TIME)
    assert bench.sql(INTERVALS) == [approx(row, abs=1e-5) for row in live]
    bench.database.close()


def test_a_newer_schema_is_refused(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Refusal, match="schema 9999, which is newer"):
        open_database(bench.config.database)


def test_a_refused_sqlite_file_is_untouched(tmp_path):
    path = tmp_path / "new.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')"
        )
    before = path.read_bytes()
    with pytest.raises(Refusal):
        open_database(f"sqlite:///{path}")
    assert path.read_bytes() == before


def test_a_failed_connection_shows_no_password():
    with pytest.raises(StoreError) as caught:
        open_database("postgresql://user:hunter22@127.0.0.1:1/name")
    assert "hunter22" not in str(caught.value)
    assert "127.0.0.1:1/name" in str(caught.value)


def test_a_counter_carries_across_a_gap_in_time_that_the_clock_repeats(bench_on_both):
    bench = bench_on_both(PLAIN + 'energy = "d.kwh"')
    samples = []
    for elapsed_s in (*range(0, 1300, 10), *range(1600, 2000, 10)):
        skew_ms = 0 if elapsed_s < 1200 else -899_999  # back 15 minutes, and into the next lane
        readings = {f"d.{name}": value for name, value in (ON | {"kwh": 500 + 50 * elapsed_s / 3600}).items()}
        samples.append(bench.samplers["p"].from_readings(T0 + 1000 * elapsed_s + skew_ms, readings, skew_ms))
    for sample in samples:
        bench.appender.add([sample])
    assert bench.total()["kwh"] == approx(50 * 1990 / 3600)
