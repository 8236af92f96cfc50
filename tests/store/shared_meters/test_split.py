"""Each pump's figures from a station's meters, against what the pumps really did."""

import numpy as np
import pytest
from pytest import approx

from tests.support.truth.station import SUBSTEPS, plain_station

TOGETHER = [(), (0, 1)]


def figures(row):
    return row["kwh"], row["gallons"], row["efficiency_pct"]


def test_the_station_is_exact_from_its_first_minutes(shared):
    bench = shared(plain_station(2))
    running = {"flow": 1980, "psi": 150 / 2.31, "lift": 50, "kw": 100, "run0": 1, "run1": 1}
    bench.poll([(seconds, running) for seconds in range(0, 181, 10)], 10)
    # 1,980 gpm × 200 ft / 3960 is 100 hp, or 74.6 kW.
    assert figures(bench.total(station="s")) == approx((5, 5940, 74.6), rel=2e-3)
    assert [(row["efficiency_pct"], row["kwh_per_kgal"], row["shared"]) for row in bench.history()] == [
        (None, None, True)
    ] * 2


def test_a_pump_that_runs_alone_is_measured_and_the_standing_load_is_no_pumps(shared, database_url):
    station = plain_station(sets=[(), (0,), (1,), (2,)], days=1, spacing_s=60)
    bench = shared(station, url=database_url)
    bench.load(station.rows())
    rows = bench.history()
    for at, row in enumerate(rows):
        assert figures(row) == approx(station.totals([at]), rel=0.012)
    assert bench.total(station="s")["kwh"] - sum(row["kwh"] for row in rows) == approx(48, rel=0.1)
    assert not any(row["shared"] for row in bench.samples() if row["status"] == "running")


@pytest.mark.parametrize("power", ["rate", "own"])
def test_samples_have_their_shares_and_those_sum_to_the_meter(shared, power):
    station = plain_station(power=power)
    bench, rows = shared(station), station.rows()
    bench.load(rows)
    by_pump = [bench.samples(pump=name) for name in station.names]
    checked = 0
    for (_, read), moment, *samples in zip(rows, station.moments[::SUBSTEPS], *by_pump, strict=True):
        if sum(sample["status"] == "running" for sample in samples) == sum(moment.speeds) > 1:
            assert sum(sample["flow_gpm"] for sample in samples) == approx(read["flow"])
            assert [sample["flow_gpm"] for sample in samples] == approx(moment.gpm, rel=0.04)
            assert [sample["shared"] for sample in samples] == [speed > 0 for speed in moment.speeds]
            checked += 1
    assert checked > 100


def test_pumps_that_always_run_together_are_withheld_until_one_runs_alone(shared):
    together = plain_station(2, sets=TOGETHER, days=5)
    bench = shared(together)
    bench.poll(together.rows(), 300)
    assert figures(bench.total(station="s")) == approx(together.totals(), rel=0.01)
    assert [(row["efficiency_pct"], row["kwh_per_kgal"]) for row in bench.history()] == [(None, None)] * 2
    assert {row["efficiency_pct"] for row in bench.samples(pump="p0")} == {None}
    assert "never run without p1" in (note := bench.status()["p0"]["split_note"])
    assert "run p0 alone" in note

    alone = plain_station(2, sets=[(0,)], days=0.1)
    bench.poll([(seconds + 5 * 86400, values) for seconds, values in alone.rows()], 300, at_once=3)
    assert [row["split_note"] for row in bench.status().values()] == [None, None]
    for at, row in enumerate(bench.history(end="2025-06-04")):
        true = together.totals([at], (0, 2))[2]
        assert abs(row["efficiency_pct"] - true) < min(row["efficiency_uncertainty_pct"], 2)


def test_combinations(shared):
    station = plain_station(sets=[(), (0,), (0, 1), (1, 2)], spacing_s=60, days=1)
    bench = shared(station)
    bench.load(station.rows())
    found = bench.combinations(station="s")
    assert found.keys() == {"p0", "p0+p1", "p1+p2"}
    for name, row in found.items():
        own = [each for each in station.moments if name == "+".join(f"p{at}" for at in range(3) if each.speeds[at])]
        hours = len(own) * 60 / SUBSTEPS / 3600
        gpm, kw = (sum(sum(getattr(each, key)) for each in own) / len(own) for key in ("gpm", "kw"))
        assert (row["run_hours"], row["mean_flow_gpm"]) == approx((hours, gpm), rel=0.02)
        assert row["kwh_per_kgal"] == approx((kw + 2) / gpm / 0.06, rel=0.01)


def misses(station, rows, days=(0, 99)):
    """The pumps whose efficiency is stated, and is further out than its band."""
    errors = [abs((row["efficiency_pct"] or np.nan) - station.totals([at], days)[2]) for at, row in enumerate(rows)]
    return [row["pump"] for row, error in zip(rows, errors, strict=True) if error > row["efficiency_uncertainty_pct"]]


def test_the_standing_load_is_found_from_counters_alone(shared):
    station = plain_station(2, flow="counter", power="counter", idle_kw=3, spacing_s=900, days=4)
    bench = shared(station)
    bench.load(station.rows())
    assert bench.total(station="s")["coverage_pct"] > 99
    for at, row in enumerate(bench.history()):
        assert row["efficiency_pct"] == approx(station.totals([at])[2], abs=1.5)


def test_a_standing_load_that_varies_widens_the_band(shared):
    station = plain_station(2, sets=[(), (0,), (1,)], idle_kw=0)
    bench, rows = shared(station), station.rows()
    for _, values in rows:  # a heater, which the pumps' own heat switches off
        values["kw"] += 0 if values["run0"] or values["run1"] else 3 * (values["lift"] > 49.9)
    bench.load(rows)
    assert all(row["efficiency_pct"] for row in bench.history())
    assert misses(station, bench.history()) == []


def test_a_pump_that_fails_outright_spoils_no_earlier_day(shared):
    def leaks(pump, day):
        return 1.0 * (pump == 1 and day > 4)

    station = plain_station(2, sets=[(), (0,), (0, 1)], spacing_s=900, days=7, leaks=leaks)
    bench = shared(station)
    bench.load(station.rows())
    before = bench.history(end="2025-06-05")
    assert [row["efficiency_pct"] for row in before] == approx(
        [station.totals([at], (0, 3))[2] for at in (0, 1)], abs=1.5
    )
    assert {(alert["pump"], alert["kind"]) for alert in bench.replayed()} >= {("p1", "no_flow")}
    assert {alert["pump"] for alert in bench.replayed()} == {"p1"}


def test_a_run_state_that_is_upside_down_gives_no_efficiency(shared):
    station = plain_station(2, spacing_s=900, days=4)
    bench, rows = shared(station), station.rows()
    for _, values in rows:
        values["run1"] = 1 - values["run1"]
    bench.load(rows)
    assert [row["efficiency_pct"] for row in bench.history()] == [None, None]


def test_sql_gives_no_ratio_for_pumps_that_cannot_be_told_apart(shared):
    station = plain_station(2, sets=TOGETHER)
    bench = shared(station)
    bench.load(station.rows())
    ratio = "100 * sum(water_kwh) / nullif(sum(powered_kwh), 0)"
    assert bench.sql(f"SELECT {ratio} FROM intervals JOIN pumps ON id = pump_id WHERE name = 'p0'") == [(None,)]
    assert bench.sql(f"SELECT {ratio} FROM intervals") == [(approx(station.totals()[2], rel=0.01),)]
