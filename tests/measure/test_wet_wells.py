"""Flow from a wet well, against a lift station whose true flows are known."""

import json
import re
from functools import cache

import numpy as np
import pytest
from pytest import approx

from pumpmon.alerts.replay import replay
from pumpmon.backfill.recompute import recompute
from pumpmon.errors import InputError
from pumpmon.measure.shared_meters.group import groups
from pumpmon.measure.wet_well.cycles import by_times
from pumpmon.query.advice import advise
from pumpmon.query.scope import select
from pumpmon.shipped import CONFIG
from pumpmon.simulator.lift_station import LiftStation as Simulated
from pumpmon.times import END_OF_TIME, iso
from tests.support.lift_station import GAUGE, WELL, LiftStation, configuration, measured
from tests.support.modbus import words
from tests.support.polling import Polling
from tests.support.process import rows, run
from tests.support.station import T0, write_config

FLOATS = 'wet_well = { diameter = "8 ft", band = "3 ft" }\nwater_level = "4.5 ft"\n' + GAUGE
WITH_AN_INLET = WELL.replace(" }", ', inlet_level = "5 ft" }') + GAUGE


@cache
def ordinary(poll_s=15):
    station = LiftStation(poll_s=poll_s)
    return station, list(station.rows(0.6))


def totals(made):
    return {row["pump"]: row for row in made.history()}


def assert_right(made, station, within):
    for name, row in totals(made).items():
        truth = station.truth[name]
        assert (row["gallons"], row["efficiency_pct"]) == approx((truth.gallons, truth.efficiency_pct), rel=within)
        assert row["flow_estimated"]


def advice(made):
    with made.database.reading() as tx:
        return advise(tx, select(tx, made.config), "us")


def alerts(made):
    with made.database.reading() as tx:
        return [(name, each) for name in "ab" for each in replay(tx, made.config, made.pumps[name], END_OF_TIME)]


def test_a_flow_from_times():
    """A band of 1,128 gal, with fills of 12 and 8 minutes around a run of 4."""
    assert by_times(1128, 720, 240, 480) == approx((117.5, 399.5))


@pytest.mark.parametrize(
    ("keys", "poll_s", "within"), [(WELL + GAUGE, 5, 0.01), (WELL + GAUGE, 30, 0.02), (FLOATS, 15, 0.03)]
)
def test_each_pumps_water_and_efficiency(bench_on_both, keys, poll_s, within):
    station, readings = ordinary(poll_s)
    made = measured(bench_on_both, readings, keys)
    assert_right(made, station, within)
    assert (alerts(made), advice(made)) == ([], [])


def test_pumps_behind_one_power_meter(bench):
    station, readings = ordinary()
    made = measured(bench, readings, f'{WELL}{GAUGE}power = "e.both"', pump='running = "e.run_{name}"')
    assert_right(made, station, 0.02)


def test_with_no_gauge_there_is_an_energy_for_the_water(bench):
    station, readings = ordinary()
    row, truth = totals(measured(bench, readings, WELL))["a"], station.truth["a"]
    assert (row["kwh_per_kgal"], row["efficiency_pct"]) == (approx(1000 * truth.kwh / truth.gallons, rel=0.01), None)


def test_only_levels_under_a_flooded_inlet_are_used(bench):
    station = LiftStation(pipe_gallons_per_ft=700)
    assert_right(measured(bench, list(station.rows(0.8)), WITH_AN_INLET), station, 0.03)


def with_levels(readings, change):
    levels = change([second for second, _ in readings], [row["level"] for _, row in readings])
    return [(second, row | {"level": float(level)}) for (second, row), level in zip(readings, levels, strict=True)]


def drawn(times, levels):
    return np.interp(times, times[::8], levels[::8]).round(2)


TRAPS = {
    "give wet_well its inlet_level": lambda: list(LiftStation(pipe_gallons_per_ft=700).rows(0.6)),
    "come in pulses": lambda: list(LiftStation(inflow=lambda second: 100 + 150 * (second % 1020 < 240)).rows(0.6)),
    "export the raw readings": lambda: with_levels(ordinary()[1], drawn),
    "poll or log more often": lambda: ordinary()[1][::12],
    "check the level sensor": lambda: with_levels(ordinary()[1], lambda times, _: [4.0] * len(times)),
    "a drive holds the level": lambda: [(at, row | {"a": 4.0 + at % 7 / 100, "b": 0.0}) for at, row in ordinary()[1]],
}


@pytest.mark.parametrize("cure", TRAPS)
def test_a_flow_that_cannot_be_trusted_is_withheld_with_its_cure(bench, cure):
    made = measured(bench, TRAPS[cure]())
    row = totals(made)["a"]
    assert (row["gallons"], row["kwh_per_kgal"], row["efficiency_pct"]) == (None, None, None)
    assert row["kwh"] > 0
    ((reason,),) = made.sql("SELECT reason FROM samples WHERE pump_id = 1 AND powered ORDER BY time_ms DESC LIMIT 1")
    assert cure in reason
    assert alerts(made) == []


def test_pumps_that_run_together_share_what_they_really_give(bench):
    """Alone, each gives about 400 gpm. Together they give 470."""
    station = LiftStation(inflow=lambda second: 100 + 325 * min(max(second - 15_000, 0) / 5000, 1))
    made = measured(bench, list(station.rows(1)))
    ((gpm,),) = made.sql("SELECT avg(flow_gpm) FROM samples WHERE powered AND others_running > 0")
    assert gpm == approx(243, rel=0.05)
    for name, row in totals(made).items():
        assert row["gallons"] < 1.03 * station.truth[name].gallons


def test_water_that_runs_back_is_a_leaking_check_valve(bench):
    station = LiftStation(drains_back_gal=290)
    made = measured(bench, list(station.rows(0.6)), top="[tariff]\nprice_per_kwh = 0.1")
    assert_right(made, station, 0.02)
    (row,) = advice(made)
    starts, gallons = (sum(each[field] for each in made.history()) for field in ("starts", "gallons"))
    kwh = sum(each.kwh for each in station.truth.values()) * 365 / 0.6 * 290 * starts / gallons
    assert row["kind"] == "check_valve"
    assert (row["kwh_per_year"], row["cost_per_year"]) == approx((kwh, 0.1 * kwh), rel=0.15)


def test_a_loss_of_flow_is_pinned_on_its_pump(bench):
    station = LiftStation(poll_s=30, flow_left=lambda name, days: 0.8 if name == "b" and days > 2.5 else 1.0)
    made = measured(bench, list(station.rows(3.2)), top='[alerts]\nlearn_for = "2 d"')
    assert [(name, alert.kind) for name, alert in alerts(made)] == [("b", "efficiency_drop")]


def test_a_clog_that_comes_and_goes_is_clogging(bench):
    def flow_left(name, days):
        return 0.7 if name == "a" and days > 2.3 and days % 1 > 0.7 else 1.0

    made = measured(
        bench, list(LiftStation(poll_s=30, flow_left=flow_left).rows(5.2)), top='[alerts]\nlearn_for = "2 d"'
    )
    ((name, alert),) = alerts(made)
    assert (name, alert.kind) == ("a", "clogging")
    assert "rags" in alert.explanation_names


def test_recompute_from_within_a_run_changes_nothing(bench):
    made = measured(bench, ordinary()[1])
    before = totals(made)
    within_a_run = next(second for second, row in ordinary()[1] if second > 30_000 and row["a"])
    recompute(made.config, made.database, made.pumps["a"], T0 + 1000 * (within_a_run + 60), END_OF_TIME, False, print)
    assert totals(made)["a"]["gallons"] == approx(before["a"]["gallons"], rel=1e-6)


def test_polled_with_a_restart_in_a_run_it_agrees_with_an_import(tmp_path, serve):
    server, simulated = serve(), Simulated(T0)
    text = (
        (CONFIG / "lift-station.toml")
        .read_text()
        .replace("tcp://127.0.0.1:5020", server.url)
        .replace("unit_id = 5", "")
    )
    text = 'timezone = "UTC"\n' + re.sub(r"^(\w+) = \{ address", r'\1 = { column = "\1", address', text, flags=re.M)
    samples, lines, restarts = [], ["time,level,pressure,power1,power2"], 0
    with Polling(tmp_path, text) as polling:
        together = groups(polling.config, polling.config.pumps, 15_000)
        for time_ms in range(T0, T0 + 3 * 3_600_000, 15_000):
            server.set(0, words("16s", simulated.advance(time_ms)))
            readings = polling.poll()
            lines.append(
                ",".join(
                    [
                        iso(time_ms, polling.config.zone),
                        *(repr(readings[f"lift.{name}"]) for name in lines[0].split(",")[1:]),
                    ]
                )
            )
            samples += [sample for group in together for sample in group.from_readings(time_ms, readings)]
            if time_ms > T0 + 7_200_000 and not restarts and samples[-1].status == "running":
                saved = {
                    name: json.dumps(each.memory.save()) for group in together for name, each in group.samplers.items()
                }
                together, restarts = groups(polling.config, polling.config.pumps, 15_000), 1
                for group in together:
                    for name, sampler in group.samplers.items():
                        sampler.memory.restore(json.loads(saved[name]))
    (tmp_path / "rows.csv").write_text("\n".join(lines))
    run(tmp_path, "import", "rows.csv")
    for name in ("lift-1", "lift-2"):
        imported = rows(tmp_path, "export", "--pump", name)
        polled = [sample.flow_gpm for sample in samples if sample.pump == name]
        assert [row["flow_gpm"] for row in imported] == approx(polled)
        assert max(filter(None, polled)) > 300
    assert restarts


@pytest.mark.parametrize(
    ("station", "pump", "problem"),
    [
        ('wet_well = { inlet_level = "5 ft" }\nwater_level = "e.level"', 'power = "e.a"', "needs its diameter"),
        ('wet_well = { area = "5 m2" }', 'power = "e.a"', "height between them"),
        (WELL, 'power = "5 kW"', "shows when it runs"),
        (WELL, 'power = "e.{name}"\nflow = "300 gpm"', "leave out flow"),
    ],
)
def test_a_mistake_in_a_wet_well(tmp_path, station, pump, problem):
    pumps, tables = configuration(station, pump)
    with pytest.raises(InputError, match=problem):
        write_config(tmp_path, tables + "".join(f"\n[pumps.{name}]\n{keys}" for name, keys in pumps.items()))


def test_a_long_run_at_another_pressure_is_not_given_the_old_flow(bench):
    """The pump is so blocked that it cannot keep up with the inflow."""
    station = LiftStation(flow_left=lambda name, days: 0.1 if days > 0.5 else 1.0)
    made = measured(bench, list(station.rows(0.8)))
    for name, row in totals(made).items():
        assert row["gallons"] < 1.05 * station.truth[name].gallons
    assert "implausible" in {alert.kind for _, alert in alerts(made)}


def test_the_surge_at_each_start_is_counted(bench):
    station = LiftStation(surge_gal=100)  # which is about 7 % of a run
    made = measured(bench, list(station.rows(0.6)))
    assert totals(made)["a"]["gallons"] == approx(station.truth["a"].gallons, rel=0.02)


def test_a_soft_start_is_no_leaking_check_valve(bench):
    """For 20 s before each run, the motor draws a third of its power and moves no water."""
    station, readings = ordinary(5)
    ramped = []
    for (second, row), (_, later) in zip(readings, readings[4:], strict=False):
        ramped.append((second, row | {name: later[name] / 3 for name in "ab" if later[name] and not row[name]}))
    made = measured(bench, ramped)
    assert totals(made)["a"]["gallons"] == approx(station.truth["a"].gallons, rel=0.02)
    assert advice(made) == []
