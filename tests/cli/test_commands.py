"""The real command, against the simulator."""

import csv
import io
import json
import os
import re
import signal

import pytest
from pytest import approx

from tests.support.process import rows, run, until
from tests.support.station import ON, PLAIN, steady


@pytest.fixture
def simulated(tmp_path, background):
    simulator = background("simulate", "--port", 0).wait_for("Ctrl-C")
    run(tmp_path, "init")
    path = tmp_path / "pumpmon.toml"
    address = re.search(r"127.0.0.1:\d+", simulator.log)[0]
    path.write_text(path.read_text().replace("127.0.0.1:5020", address).replace('"10 s"', '"200 ms"'))
    yield simulator
    simulator.stop()


def test_from_init_to_history(tmp_path, simulated):
    assert "valid: 1 link, 3 devices, 3 pumps" in run(tmp_path, "check").stderr
    reading = rows(tmp_path, "read")
    assert reading["points"]["drive.volts_ab"] == {"value": approx(479, abs=3), "unit": "V", "error": None}
    assert [(pump["status"], pump["hints"]) for pump in reading["pumps"]] == [
        ("settling", []),
        ("running", []),
        ("running", []),
    ]
    assert not (tmp_path / "pumpmon.db").exists()

    run(tmp_path, "run", "--for", "2s")
    assert [row["pump"] for row in rows(tmp_path, "status")] == ["booster-1", "booster-2", "well-1"]
    (total,) = rows(tmp_path, "history", "--pump", "booster-2", "--by", "total")
    assert total["efficiency_pct"] == approx(74, abs=2)  # the model's pump peaks at 74 %
    (metric,) = rows(tmp_path, "history", "--pump", "booster-2", "--by", "total", "--units", "metric")
    assert metric["kwh_per_m3"] == approx(total["kwh_per_kgal"] / 3.785411784)
    exported = list(csv.DictReader(io.StringIO(run(tmp_path, "export", "--pump", "booster-2").stdout)))
    assert {row["status"] for row in exported} == {"running"}
    assert "kWh/kgal" in run(tmp_path, "history", "--station", "hill").stdout


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_flushes_and_exits_cleanly(tmp_path, simulated, background, stop):
    daemon = background("run").wait_for("polling")
    until(lambda: rows(tmp_path, "export"))
    daemon.process.send_signal(stop)
    assert daemon.process.wait(30) == 0
    polls = {device["device"]: device["polls"] for device in rows(tmp_path, "status", "--devices")}
    assert len(rows(tmp_path, "export", "--pump", "well-1")) == polls["well"]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "pumpmon.toml").write_text("# mine")
    assert "already exists" in run(tmp_path, "init", status=2).stderr
    assert (tmp_path / "pumpmon.toml").read_text() == "# mine"


def test_a_missing_configuration_says_what_to_do(tmp_path):
    done = run(tmp_path, "history", status=2, env=os.environ | {"PUMPMON_CONFIG": "other.toml"})
    assert (done.stdout, done.stderr.partition(";")[0]) == ("", "other.toml: no such file")


def test_queries_before_the_first_run_create_nothing(tmp_path):
    run(tmp_path, "init")
    assert rows(tmp_path, "history") == []
    assert [path.name for path in tmp_path.iterdir()] == ["pumpmon.toml"]


def test_an_old_sample_shows_as_stale(tmp_path, bench):
    bench(PLAIN).feed(steady(ON, 0, 60))
    assert "STALE" in run(tmp_path, "status").stdout


def test_names_stay_text_in_csv(tmp_path, bench):
    name = "=SUM(1,2) Süd"
    bench({name: PLAIN}).feed(steady(ON, 0, 20), name)
    for command in ("export", "history", "status"):
        text = run(tmp_path, command, "--format", "csv").stdout
        assert text.startswith("\ufeff")
        assert next(csv.DictReader(io.StringIO(text[1:])))["pump"] == f"'{name}"
    assert json.loads(run(tmp_path, "export", "--format", "json").stdout)[0]["pump"] == name
