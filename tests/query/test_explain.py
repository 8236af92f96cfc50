"""A foot of head at 62 % takes 0.00314 / 0.62 kWh for each 1000 gal."""

import random

import pytest
from pytest import approx

from pumpmon.alerts.judging import rejudge
from tests.support.importing import load_into
from tests.support.plant import CONSTANT, judged
from tests.support.process import rows, run
from tests.support.sharing import SharedBench
from tests.support.station import OFF, ON, PLAIN, steady
from tests.support.truth.station import plain_station
from tests.support.well import a_well, after, well_rows

PER_FT = 0.00314 / 0.62
DAY = 86400


def causes(made, *options, start="2025-06-04", end="2025-06-06"):
    found = rows(made.folder, "explain", "--from", start, "--to", end, *options)
    return {row["cause"]: row["kwh_per_kgal"] for row in found}


def change(made, start="2025-06-04", end="2025-06-06", **options):
    before, now = made.total(end=start, **options), made.total(start=start, end=end, **options)
    return now["kwh_per_kgal"] - before["kwh_per_kgal"]


@pytest.mark.parametrize(
    ("well", "cause", "amount"),
    [
        ({"static_ft": after(2, 169.85, 149.85)}, "static_level", 20 * PER_FT),
        ({"capacity": after(2, 15, 19.98)}, "drawdown", 0.051),
        ({"psi": after(2, 70, 60)}, "discharge_head", 23.1 * PER_FT),
        ({"efficiency": after(2, 0.55, 0.62)}, "efficiency", 318.48 * 0.00314 * (1 / 0.55 - 1 / 0.62)),
        ({"idle_kw": after(2, 0.45, 0)}, "idle_energy", 0.45 * 16 / 288),
    ],
)
def test_each_cause_at_a_well_is_told_from_the_others(bench, well, cause, amount):
    found = causes(a_well(bench, well_rows(5, **well)))
    nothing = dict.fromkeys(("efficiency", "static_level", "drawdown", "discharge_head", "idle_energy"), 0)
    assert found == approx(nothing | {cause: amount}, abs=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_the_rows_sum_to_the_change(bench, seed):
    chance = random.Random(seed)
    ranges = {
        "static_ft": (100, 200),
        "capacity": (10, 30),
        "efficiency": (0.4, 0.7),
        "hours": (1, 22),
        "idle_kw": (0, 0.4),
    }
    figures = {name: [chance.uniform(*ends) for _ in range(5)].__getitem__ for name, ends in ranges.items()}
    readings = well_rows(5, 0.01, seed, **figures)
    for _, values in readings[chance.randrange(300) :][:60]:
        values["psi"] = "Bad"
    made = a_well(bench, readings)
    assert sum(causes(made).values()) == approx(change(made))


def test_time_with_no_head_is_not_called_idle(bench_on_both):
    made = bench_on_both(PLAIN, spacing_s=300)
    no_head = {"flow": 990, "kw": 60}
    made.feed(steady(ON, 0, 3 * DAY, 300) + steady(no_head, 3 * DAY, 4 * DAY + 1, 300))
    found = causes(made)
    assert found == approx({"efficiency": 0, "head": 0, "idle_energy": 0, "unknown": 5 / 59.4}, abs=0.001)


def test_work_that_shifts_to_the_worse_pump(bench):
    made = bench(dict.fromkeys("ab", PLAIN + 'station = "s"'), spacing_s=300)
    worse, off = ON | {"kw": 60}, OFF | {"kw": 0}
    made.feed(steady(ON, 0, 3 * DAY, 300) + steady(off, 3 * DAY, 4 * DAY + 1, 300), "a")
    made.feed(steady(off, 0, 3 * DAY, 300) + steady(worse, 3 * DAY, 4 * DAY + 1, 300), "b")
    # Half of the water now takes 10 kW more, at 59,400 gal an hour.
    expected = {"efficiency": 0, "head": 0, "work_shift": 5 / 59.4, "idle_energy": 0}
    assert causes(made, "--station", "s") == approx(expected, abs=0.001)
    assert "that b pumped rose from 0.0 to 50.0 %" in run(made.folder, "explain", "--from", "2025-06-04").stdout


@pytest.mark.parametrize("sets", [None, [(), (0, 1)]], ids=["told apart", "always together"])
def test_a_station_that_shares_its_meters(tmp_path, sets):
    station = plain_station(2, sets=sets, days=4.1, leaks=lambda pump, day: 0.1 * (pump == 1 and day > 2))
    with SharedBench(tmp_path / "s", station.configuration()) as made:
        made.load(station.rows())
        found = causes(made, "--station", "s")
        assert sum(found.values()) == approx(change(made, station="s"))
    assert found.keys() <= {"efficiency", "head", "work_shift", "idle_energy"}
    assert max(found, key=found.get) == "efficiency"


def test_with_nothing_before_there_is_nothing_to_compare(bench, client):
    made = bench(PLAIN, spacing_s=300)
    assert "nothing is stored" in run(made.folder, "explain", status=2).stderr
    load_into(made, "time,flow,head,kw\n2025-06-02 00:00,990,200,50\n2025-06-02 00:05,990,200,50")
    assert "nothing to compare" in run(made.folder, "explain", "--from", "2025-06-02", status=2).stderr
    assert client(made).get("/api/v1/explain?from=2025-06-02").status_code == 400


def messages(made, start, end):
    return {row["cause"]: row["message"] for row in rows(made.folder, "explain", "--from", start, "--to", end)}


def test_a_pump_that_is_back_at_its_expected_efficiency_is_not_blamed(bench):
    made, _, _ = judged(bench, lambda day, _: {"lower_ft": -14 * (8 <= day < 12)}, CONSTANT, days=16)
    assert "It is now as expected" in messages(made, "2025-06-14", "2025-06-18")["efficiency"]


def test_it_says_how_little_it_rests_on(bench):
    made = bench(PLAIN, spacing_s=300)
    made.feed(steady(ON, 0, 3 * 3600, 300) + steady(ON | {"head": 150}, 2 * DAY, 4 * DAY + 1, 300))
    assert all("covers only 6 %" in text for text in messages(made, "2025-06-04", "2025-06-06").values())


def test_a_well_with_its_alert_is_said_to_be_clogging(bench):
    made = a_well(bench, well_rows(24, capacity=after(12, 15, 19.98)))
    rejudge(made.database, made.config, made.pumps["p"], 0)
    assert "The well is clogging" in messages(made, "2025-06-14", "2025-06-26")["drawdown"]
