"""One PostgreSQL that many share, and that may be behind a proxy, a pooler or an odd encoding."""

from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from pytest import approx

from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from pumpmon.analysis.findings import NO_FLOW, Change, Finding
from pumpmon.store import alerts
from pumpmon.store.appender import Appender
from pumpmon.store.database import Database, Patience, Refusal, StoreError
from pumpmon.store.postgres import name_of, parse_url
from pumpmon.store.pumps import claim, register, report_in, revisions, stored_collectors
from pumpmon.times import HOUR_MS
from tests.support.process import free_port, rows, run, until
from tests.support.proxy import Proxy
from tests.support.station import ON, PLAIN, T0, Bench, steady

HASTY = Patience(statement_s=2, idle_s=1)
NOTIFY = '[alerts]\nnotify = ["json://127.0.0.1:1"]'


def test_one_collectors_open_transaction_holds_up_nothing_that_another_does(tmp_path, postgres):
    made = Bench(tmp_path, postgres.new_database(), {"a": PLAIN, "b": PLAIN}, top=NOTIFY)

    def all_it_writes(tx, name):
        register(tx, {name: {"station": name}, f"new-{name}": None})
        claim(tx, name, [name, f"new-{name}"])
        report_in(tx, name, "host", True, {})
        revisions(tx, [made.pumps[name].id])
        record(made.config, made.pumps[name], tx, Change(NO_FLOW, T0, Finding(T0, "Dry")))

    with closing(made.database), closing(Database(made.config.database, Patience(5, 30))) as other:
        with made.database.writing() as stuck:
            all_it_writes(stuck, "a")
            with other.writing() as tx:
                all_it_writes(tx, "b")
            Appender(other, made.pumps).add(made.measure(steady(ON, 0, 3601), "b"))
            judge(other, made.config, made.pumps["b"], T0 + HOUR_MS, None)
        with other.writing() as tx:
            assert sorted(alert.id for alert in alerts.find(tx)) == [1, 2]
            assert sorted(each.name for each in stored_collectors(tx).values()) == ["host-a", "host-b"]
            with pytest.raises(Refusal, match="already being written"):
                claim(tx, "b", ["a"])
        assert made.total(pump="b")["kwh"] == approx(50)


def test_both_ends_give_up_on_a_silent_line_and_a_new_one_is_made(postgres):
    url = postgres.new_database()
    open_transactions = f"SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = {postgres.port}"
    with (
        closing(Proxy(postgres.port)) as proxy,
        closing(Database(url.replace(f":{postgres.port}/", f":{proxy.port}/"), HASTY)) as database,
        psycopg.connect(url, autocommit=True) as direct,
    ):
        proxy.silence_after = b"pg_advisory_xact_lock"
        with pytest.raises(StoreError, match="no answer for 7 s"), database.writing() as tx:
            tx.exec_driver_sql(f"SELECT pg_advisory_xact_lock({postgres.port})")
        until(lambda: direct.execute(open_transactions).fetchone() == (0,))
        proxy.restore()
        with pytest.raises(StoreError, match="statement timeout"), database.reading() as tx:
            tx.exec_driver_sql("SELECT pg_sleep(60)")
        assert proxy.connections == 2


@pytest.mark.parametrize(
    ("text", "hosts", "ports", "password"),
    [
        ("postgresql://u:s3,cret@a:5433,b/d", "a,b", "5433,5432", "s3,cret"),
        ("postgres://[::1]:1,[::2]:2/d?sslmode=require", "::1,::2", "1,2", None),
        ("postgresql://u:a,b@host/d?prepare_threshold=None", None, None, "a,b"),
    ],
)
def test_a_url_may_name_several_hosts(text, hosts, ports, password):
    url = parse_url(text)
    assert (url.query.get("host"), url.query.get("port"), url.password, url.database) == (hosts, ports, password, "d")
    assert name_of(url) == f"postgresql://{hosts or 'host'}/d"


@pytest.mark.parametrize("kind", ["SQL_ASCII", "pooled"])
def test_the_commands_on_an_odd_database(tmp_path, request, postgres, kind):
    if kind == "pooled":
        url = request.getfixturevalue("pgbouncer").new_database() + "?prepare_threshold=None"
    else:
        url = postgres.new_database("TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'")
    with closing((made := Bench(tmp_path, url, {"Brücke": PLAIN})).database):
        for hour in range(8):  # often enough for a driver to want to prepare its statements
            made.feed(steady(ON, 3600 * hour, 3600 * (hour + 1)), "Brücke")
    run(tmp_path, "db", "backup", "copy.db")
    (total,) = rows(tmp_path, "history", "--by", "total")
    assert (total["pump"], total["kwh"]) == ("Brücke", approx(400, rel=0.001))


def test_each_hosts_error_is_told_and_no_password(own_postgres):
    postgres = own_postgres  # The test changes who may log in.
    url, down = postgres.new_database(), free_port()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE ROLE guarded LOGIN PASSWORD 'right'")
        rules = Path(connection.execute("SHOW hba_file").fetchone()[0])
        rules.write_text("host all guarded 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
        connection.execute("SELECT pg_reload_conf()")
    both = f"postgresql://guarded:hunter22@127.0.0.1:{postgres.port},127.0.0.1:{down}/postgres"

    def error():
        try:
            with closing(Database(both)) as database, database.reading():
                return None  # The server has yet to read its new rules.
        except StoreError as failure:
            return str(failure)

    said = until(error)
    assert f'127.0.0.1:{postgres.port}: FATAL: password authentication failed for user "guarded"; ' in said
    assert said.endswith(f"127.0.0.1:{down}: Connection refused")
    assert "hunter22" not in said
