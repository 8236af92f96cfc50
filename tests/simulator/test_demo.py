import json
import re

from pytest import approx

from pumpmon.shipped import CONFIG
from tests.support.process import rows, run


def test_the_demo_makes_90_labelled_days_and_polls_on(tmp_path):
    done = run(tmp_path, "demo", "--dir", "demo", "--for", "1s")
    assert "SIMULATED" in done.stderr
    assert "Now (simulated)" in done.stdout
    days = rows(tmp_path / "demo", "history", "--station", "north (simulated)")
    assert len(days) in (90, 91, 92)
    assert days[1]["efficiency_pct"] == approx(68, abs=1.5)  # the model's healthy peak
    assert days[-2]["efficiency_pct"] < 63
    (drive,) = rows(tmp_path / "demo", "history", "--pump", "booster-1", "--by", "total")
    assert (drive["set_aside_hours"], drive["run_hours"]) == (0, approx(90 * 24, abs=2))  # Its drive never stops.
    assert all(device["polls"] for device in rows(tmp_path / "demo", "status", "--devices"))
    alerts = sorted(
        ((each["pump"], each["kind"], each["closed"]) for each in rows(tmp_path / "demo", "alerts", "list")), key=str
    )
    # At some times of day, the first rags open a drop that closes again before the pattern shows.
    assert [each for each in alerts if each[:2] != ("booster-2", "efficiency_drop") or not each[2]] == [
        ("booster-2", "clogging", None),
        ("river-2", "efficiency_drop", None),
        ("well-1", "efficiency_drop", None),
        ("well-1", "well_decline", None),
    ]
    advice = rows(tmp_path / "demo", "advise")
    assert {row["kind"] for row in advice} == {
        "repair",
        "check",
        "clogging",
        "combination",
        "well",
        "off_peak",
        "check_valve",
    }
    # Wear with a clogging well looks like a meter.
    assert next(row["pump"] for row in advice if row["kind"] == "check") == "well-1"
    (saving,) = rows(tmp_path / "demo", "savings")
    assert (saving["pump"], saving["shown"]) == ("booster-1", True)
    assert len(rows(tmp_path / "demo", "log", "list")) == 3
    assert "not empty" in run(tmp_path, "demo", "--dir", "demo", status=2).stderr


def test_an_injected_fault_shows_in_the_readings(tmp_path, background):
    simulator = background("simulate", "--port", 0, "--fault", "booster-2=drag:20", "--fault", "well-1=dead-sensor")
    address = re.search(r"127.0.0.1:\d+", simulator.wait_for("Ctrl-C").log)[0]
    (tmp_path / "pumpmon.toml").write_text((CONFIG / "pumpmon.toml").read_text().replace("127.0.0.1:5020", address))
    well, _, booster = json.loads(run(tmp_path, "read", "--format", "json", status=1).stdout)["pumps"]
    assert "loop fault" in well["reason"]
    assert booster["efficiency_pct"] == approx(0.8 * 74, abs=2)
    assert 'did you mean "wear"' in run(tmp_path, "simulate", "--fault", "well-1=waer", status=2).stderr
