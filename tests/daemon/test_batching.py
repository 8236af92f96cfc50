"""Samples that are held back from SQLite, to spare the disk, are never missed by anyone who asks."""

import random
import re
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest
from pytest import approx

from pumpmon.daemon import batching
from pumpmon.store.holding import Hold, request_held_samples, take_over
from tests.support.broker import PASSWORD, Broker
from tests.support.process import free_port, run, until
from tests.support.station import ON, PLAIN, T0


def last_in_the_file(made, name="pumpmon.db"):
    with closing(sqlite3.connect(made.folder / name)) as connection:
        return connection.execute("SELECT coalesce(max(kyz_count), 0) FROM samples").fetchone()[0]


def until_some_are_held(made):
    """Returns the number of a poll that is safe in the spool, but not in the database."""
    until(lambda: len(made.served) >= last_in_the_file(made) + 5 and (made.folder / "pumpmon.db-held").exists())
    return len(made.served) - 3


def test_commands_pages_and_outlets_see_them_and_a_kill_loses_none(rig, tmp_path, request, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    broker, port = Broker(tmp_path / "broker"), free_port()
    request.addfinalizer(broker.start().stop)
    mqtt = f'[mqtt]\nurl = "mqtt://pumps:${{BROKER_PASSWORD}}@127.0.0.1:{broker.port}"'
    made = rig(top=f'[web]\nlisten = "127.0.0.1:{port}"\n{mqtt}')
    made.config.path.write_text(made.text.replace("100 ms", "1 s").replace("1.4", "14"))
    daemon = made.start()

    until_some_are_held(made)
    state = broker.next_state(wanted=lambda state: state["kyz_count"] > last_in_the_file(made) + 2)
    assert (state["stale"], state["collecting"], state["efficiency_pct"]) == (False, True, approx(74.6))

    held = until_some_are_held(made)
    (status,) = httpx.get(f"http://127.0.0.1:{port}/api/v1/pumps", trust_env=False, timeout=60).json()
    assert status["kyz_count"] >= held

    held = until_some_are_held(made)
    assert held in made.stored_polls()

    held = until_some_are_held(made)
    daemon.kill()
    run(made.folder, "db", "backup", "saved.db")
    assert last_in_the_file(made, "saved.db") >= held
    assert made.stored_polls()[:held] == list(range(1, held + 1))
    made.start().stop()
    assert (made.account()[1], made.rebuild_difference()) == ([], approx(0, abs=1e-6))
    assert "WARNING database" not in made.daemons[-1].log
    assert not (made.folder / "pumpmon.db-held").exists()


def test_what_refreshes_itself_shows_them_and_leaves_them_held(rig):
    port = free_port()
    made = rig(top=f'[web]\nlisten = "127.0.0.1:{port}"')
    made.config.path.write_text(made.text.replace("100 ms", "1 s").replace("1.4", "14"))
    made.start()
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client:

        def ask_while_they_stay_held():
            """The daemon also stores of its own accord, and the test then tries again."""
            until_some_are_held(made)
            stored = last_in_the_file(made)
            replies = [client.get(path).raise_for_status() for path in ("/", "/alerts", "/pumps/p?live=1", "/metrics")]
            return last_in_the_file(made) == stored and (replies[-1].text, len(made.served) - stored)

        metrics, polls_held = until(ask_while_they_stay_held)
    age_s = float(re.search(r"^pumpmon_sample_age_seconds\S* (\S+)", metrics, re.M)[1])
    assert age_s < polls_held - 2
    assert float(re.search(r"^pumpmon_efficiency_pct\S* (\S+)", metrics, re.M)[1]) == approx(74.6)


def test_a_second_daemon_is_refused_though_the_first_reports_seldom(rig, tmp_path):
    first, second = (rig(name, url=f"sqlite:///{tmp_path}/first/pumpmon.db") for name in ("first", "second"))
    first.config.path.write_text(first.text.replace("100 ms", "1 s"))
    first.start()
    until_some_are_held(first)
    with closing(sqlite3.connect(first.folder / "pumpmon.db")) as connection, connection:
        connection.execute("UPDATE collectors SET seen_ms = seen_ms - 100000")
    assert "already being written" in run(second.folder, "run", "--for", "30s", status=1).stderr


def test_a_reader_gives_up_on_a_daemon_that_hangs_and_takes_nothing_over_from_it(tmp_path):
    database, spool = tmp_path / "a.db", tmp_path / "a.spool"
    hold = Hold(database, spool)
    assert hold.begin()
    assert not Hold(database, spool).begin()
    request_held_samples(database)
    assert (hold.is_on, hold.is_wanted, take_over(database)) == (True, False, None)
    hold.end()
    assert take_over(database) is None


@pytest.mark.parametrize(("next_alert_s", "polls"), [(600, 12), (120, 12), (40, 4), (28, 3), (10, 0)])
def test_a_wait_ends_with_the_poll_that_could_raise_an_alert(tmp_path, bench, monkeypatch, next_alert_s, polls):
    monkeypatch.setattr(batching, "_AFTER_START_S", 0)
    made = bench(PLAIN)
    backlog = SimpleNamespace(limit=10**6, size=0, newest_ms=T0, spool_fault=SimpleNamespace(reason=None))

    def poll(_):
        backlog.newest_ms += 10_000 + random.Random(backlog.newest_ms).randint(-5, 5)

    waiting = batching.Batching(tmp_path / "a.db", tmp_path / "a.spool", backlog, SimpleNamespace(wait=poll))
    waiting.note_stored(made.measure([(0, ON)])[0])
    waiting.wait(made.config, next_alert_s, lambda: False)
    waiting.release()
    assert round((backlog.newest_ms - T0) / 10_000) == polls
