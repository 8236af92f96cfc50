import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from pytest import approx

from pumpmon.measure.sample import Inputs, Sample
from pumpmon.record import names_of
from pumpmon.store import spool
from pumpmon.store.intervals import rebuild
from pumpmon.store.migrate import REVISIONS
from pumpmon.store.pumps import stored_pumps
from pumpmon.store.upkeep import purge_some
from pumpmon.times import END_OF_TIME, HOUR_MS, now_ms
from tests.support.faults import Rig
from tests.support.process import rows, run, until
from tests.support.station import OFF, ON, PLAIN, T0, steady

DAY = steady(OFF, 0, 3600) + steady(ON, 3600, 36_001)


def test_a_purge_keeps_the_intervals_and_no_rebuild_erases_them(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(DAY)
    before, batches = bench.history("hour"), 1
    while purge_some(bench.database, bench.pumps["p"], T0 + 8 * HOUR_MS + 5000):
        batches += 1
    assert (batches, bench.sql("SELECT count(*) FROM samples")) == (2, [(2 * 360 + 2,)])
    with bench.database.writing() as tx:
        rebuild(tx, stored_pumps(tx)["p"], 0, END_OF_TIME)
    assert bench.history("hour") == [approx(row) for row in before]


def test_the_daemon_purges_only_when_asked(tmp_path, bench, serve):
    old = bench(PLAIN, spacing_s=3600)
    start = now_ms() // HOUR_MS * HOUR_MS - 240 * HOUR_MS
    old.feed(steady(ON, 0, 240 * 3600 + 1, 3600), start=start)
    first_days = f"SELECT count(*) FROM samples WHERE time_ms < {start + 100 * HOUR_MS}"
    for top, kept in (("", 100), ('keep_samples = "3 d"', 0)):
        with closing(Rig(tmp_path, serve(), top=top)) as rig:
            daemon = rig.start()
            until(lambda kept=kept: old.sql(first_days) == [(kept,)])
            daemon.stop()
    assert old.sql(f"SELECT count(*) FROM samples WHERE time_ms <= {start + 240 * HOUR_MS}")[0][0] in (72, 73, 74, 75)
    assert old.sql(f"SELECT sum(kwh) FROM intervals WHERE start_ms < {start + 240 * HOUR_MS}") == [approx((12_000,))]


def test_copy_to_postgres_and_back(tmp_path, bench, postgres):
    bench(PLAIN).feed(DAY)
    original = rows(tmp_path, "export"), rows(tmp_path, "history")
    text, url = (tmp_path / "pumpmon.toml").read_text(), postgres.new_database()
    assert "verified 3,601 samples" in run(tmp_path, "db", "copy", url).stderr
    assert "already holds pumps" in run(tmp_path, "db", "copy", url, status=2).stderr
    (tmp_path / "pumpmon.toml").write_text(text.replace("sqlite:///pumpmon.db", url))
    run(tmp_path, "db", "backup", "back.db")
    (tmp_path / "pumpmon.toml").write_text(text.replace("pumpmon.db", "back.db"))
    assert (rows(tmp_path, "export"), rows(tmp_path, "history")) == original


def test_backup_while_the_daemon_runs(tmp_path, serve):
    with closing(Rig(tmp_path, serve())) as rig:
        daemon = rig.start()
        until(rig.stored_polls)
        run(tmp_path, "db", "backup", "copy.db")
        assert "already exists" in run(tmp_path, "db", "backup", "copy.db", status=2).stderr
        daemon.stop()
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        polls = [row[0] for row in copy.execute("SELECT kyz_count FROM samples ORDER BY time_ms")]
    assert polls == list(range(1, max(len(polls), 1) + 1))
    assert rig.account() == ([], [])


def test_upgrade_backs_up_and_keeps_the_data(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures/1.0/pumpmon.db", tmp_path / "old.db")
    (tmp_path / "pumpmon.toml").write_text('database = "sqlite:///old.db"')
    assert f"now at schema {REVISIONS[-1]}" in run(tmp_path, "db", "upgrade").stderr
    assert rows(tmp_path, "history", "--by", "total")[0]["kwh"] == approx(1260)
    with closing(sqlite3.connect(tmp_path / "old.db.schema-0002.backup")) as backup:
        assert backup.execute("SELECT version_num, count(*) FROM alembic_version, samples").fetchone() == ("0002", 194)


def test_the_spool_returns_samples_in_order_after_a_restart(tmp_path, bench):
    samples = bench(PLAIN).measure(DAY[355:365])
    with closing(spool.Spool(tmp_path / "s")) as first:
        for at in (0, 5):
            first.append(samples[at : at + 5], {"p": {"at": at}})
    with closing(spool.Spool(tmp_path / "s")) as second:
        assert (second.states(), second.size) == ({"p": {"at": 5}}, 10)
        last_batch_id, oldest = second.oldest(3)
        second.delivered(last_batch_id, len(oldest))
        assert oldest + second.oldest(100)[1] == samples


def test_the_spools_format_number_changes_with_the_samples_fields():
    assert (spool.FORMAT, len(names_of(Sample)), len(names_of(Inputs))) == (6, 35, 20)


def test_the_manuals_queries(bench_on_both):
    bench = bench_on_both({"well-1": PLAIN})
    bench.feed(DAY, "well-1")
    text = (Path(__file__).parents[2] / "docs/operation.md").read_text()
    grafana = {"$__from": str(T0), "$__to": str(T0 + 24 * HOUR_MS)}
    totals, daily, points = (
        bench.sql(re.sub(r"\$__\w+", lambda match: grafana[match[0]], query))
        for query in re.findall(r"```sql\n(.*?)```", text, re.S)
    )
    assert totals == [approx(("well-1", 450.2, 534_600, 450.2 / 534.6, 74.6))]
    assert daily == [approx((T0, 450.2 / 534.6))]
    assert (len(points), points[0][1]) == (3241 - 6, approx(74.6))


def test_a_state_without_habits_keeps_the_last_that_had_some(tmp_path):
    with closing(spool.Spool(tmp_path / "s")) as kept:
        kept.append([], {"p": {"at": 1, "habits": {"usual": [60]}}})
        kept.append([], {"p": {"at": 2}})
        kept.rename("p", "q")
        assert kept.states() == {"q": {"at": 2, "habits": {"usual": [60]}}}
