"""A central computer, which knows its pumps only from the database."""

from dataclasses import replace

import pytest

from pumpmon.alerts import centre
from pumpmon.alerts.centre import Centre
from pumpmon.config.settings import Alerts
from pumpmon.store import alerts
from pumpmon.store.pumps import LEASE_MS, claim, report_in
from tests.support.process import run, until
from tests.support.station import PLAIN, write_config


def report(made, running):
    with made.database.writing() as tx:
        report_in(tx, "c", "host", running, {})
        claim(tx, "c", ["p"])


def open_alerts(made):
    with made.database.reading() as tx:
        return len(alerts.find(tx, only_open=True))


@pytest.fixture
def silent(bench, monkeypatch):
    """A bench whose collector has stopped, for which only a centre with `notify` has opened an alert."""
    monkeypatch.setattr(centre, "LEASE_MS", 0)
    made = bench(PLAIN, top='[alerts]\ndelay = "0 s"')
    report(made, running=False)
    Centre(made.config, made.database).check()
    assert open_alerts(made) == 0
    settings = made.config.settings.model_copy(update={"alerts": Alerts(notify="json://127.0.0.1:1", delay="0 s")})
    notifying = replace(made.config, settings=settings)
    Centre(notifying, made.database).check()
    assert open_alerts(made) == 1
    monkeypatch.setattr(centre, "LEASE_MS", LEASE_MS)
    made.notifying = Centre(notifying, made.database)
    return made


def test_its_alerts_still_close_once_notify_is_removed(silent, background):
    report(silent, running=True)
    serving = background("serve", "--listen", "127.0.0.1:0")
    until(lambda: report(silent, running=True) or open_alerts(silent) == 0)
    assert "closed" in serving.wait_for("alert 1").log
    serving.stop()


@pytest.mark.parametrize(("deference_s", "left_open"), [(3600, 1), (0, 0)])
def test_a_dashboard_gives_way_to_a_centre_that_will_send_the_closing(silent, monkeypatch, deference_s, left_open):
    monkeypatch.setattr(centre, "_DEFERENCE_S", deference_s)
    dashboard = Centre(silent.config, silent.database)
    dashboard.check()
    assert open_alerts(silent) == 1
    report(silent, running=True)
    dashboard.check()
    assert open_alerts(silent) == left_open
    silent.notifying.check()
    assert open_alerts(silent) == 0


def test_a_name_under_scada_that_the_database_lacks_is_an_error_that_stops_nothing(bench, background):
    made = bench({"well-1": PLAIN + 'station = "hill"'})
    write_config(made.folder, '[scada]\nlisten = "127.0.0.1:0"\npumps = ["well-1", "", "wel-1"]\nstations = ["hil"]')
    serving = background("serve", "--listen", "127.0.0.1:0").wait_for("the database has no", 2)
    for said in (serving.log, run(made.folder, "status").stderr):
        assert said.count("the database has no") == 2
        assert 'no pump "wel-1", so its registers hold no data; did you mean "well-1"?' in said
        assert 'no station "hil"' in said
    serving.stop()
