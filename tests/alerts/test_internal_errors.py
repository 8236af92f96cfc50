"""An unexpected exception in one pump's alerts, or in one station's fit."""

import logging

import pytest

from pumpmon.alerts import watch as watching
from pumpmon.alerts.shared_meters import watch as station_watching
from pumpmon.store.database import StoreError
from pumpmon.store.internal_errors import InternalErrors, reported_error
from tests.support.sharing import SharedBench
from tests.support.station import ON, PLAIN, steady
from tests.support.truth.station import plain_station

NO_POWER = {"flow": 990, "head": 200}
OPENED = "SELECT name, opened_ms / 1000 % 86400 FROM alerts JOIN pumps ON pumps.id = pump_id ORDER BY name"


class Watched:
    def __init__(self, bench):
        self.bench, self.errors = bench, InternalErrors()
        self.watch = watching.Watch(bench.config, bench.database, bench.pumps, lambda: None, self.errors)

    def poll(self, values, start_s, end_s):
        for row in steady(values, start_s, end_s):
            self.watch.see([sample for name in "ab" for sample in self.bench.feed([row], name)])
            while self.watch.judge_some(10):
                pass

    def error(self, name):
        return reported_error(self.errors.added_to({}), name, None)


@pytest.fixture
def two(bench, caplog):
    caplog.set_level(logging.INFO, "pumpmon")
    return Watched(bench({"a": PLAIN, "b": PLAIN}, top='poll_every = "10 s"\n[alerts]\ndelay = "60 s"'))


def break_for_a(patch, owner, name, pump_of, error=ZeroDivisionError):
    """Returns the pumps for which the function has then been called with success."""
    real, done = getattr(owner, name), []

    def broken(*args):
        if pump_of(args) == "a":
            raise error("broken")
        done.append(pump_of(args))
        return real(*args)

    patch.setattr(owner, name, broken)
    return done


def logged(caplog):
    """The counts of tracebacks and of ends."""
    return sum(bool(record.exc_info) for record in caplog.records), caplog.text.count("has ended")


@pytest.mark.parametrize(
    ("owner", "name", "pump_of", "retried_s"),
    [(watching.Rules, "check", lambda args: args[1].pump, 270), (watching, "record", lambda args: args[1].name, 270)],
)
def test_rules_that_raise_delay_no_other_pumps_alert(two, caplog, owner, name, pump_of, retried_s):
    with pytest.MonkeyPatch.context() as patch:
        break_for_a(patch, owner, name, pump_of)
        two.poll(NO_POWER, 0, 210)
    assert two.bench.sql(OPENED) == [("b", 60)]
    assert (two.error("a"), two.error("b")) == ("checking the alert rules failed (ZeroDivisionError: broken)", None)
    two.poll(NO_POWER, 210, 400)
    assert two.bench.sql(OPENED) == [("a", retried_s), ("b", 60)]
    assert (two.error("a"), logged(caplog)) == (None, (1, 1))


def test_a_detector_that_raises_skips_no_other(two, caplog):
    with pytest.MonkeyPatch.context() as patch:
        judged = break_for_a(patch, watching, "judge", lambda args: args[2].name)
        two.poll(ON, 890, 910)
    assert (judged, two.error("b")) == (["b", "b"], None)
    assert "ZeroDivisionError" in two.error("a")
    two.poll(ON, 1800, 1810)
    assert (two.error("a"), logged(caplog)) == (None, (1, 1))


def test_a_fault_of_the_database_is_raised(two, monkeypatch):
    break_for_a(monkeypatch, watching, "judge", lambda args: args[2].name, StoreError)
    with pytest.raises(StoreError):
        two.poll(ON, 0, 10)
    assert two.error("a") is None


def test_a_fit_that_raises_is_tried_again_and_skips_no_detector(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "pumpmon")
    station = plain_station(spacing_s=300, days=1)
    learn, tries = station_watching.learn_latest, []

    def fail_twice(database, header, now_ms):
        tries.append(now_ms)
        if len(tries) <= 2:
            raise ZeroDivisionError
        return learn(database, header, now_ms)

    monkeypatch.setattr(station_watching, "learn_latest", fail_twice)
    judged = break_for_a(monkeypatch, watching, "judge", lambda args: args[2].name)
    with SharedBench(tmp_path / "s", station.configuration()) as bench:
        bench.poll(station.rows()[:7], 300, at_once=1)
    assert [(each - tries[0]) / 1000 for each in tries] == [0, 900, 1800]
    assert (judged.count("p0"), logged(caplog)) == (3, (1, 1))
