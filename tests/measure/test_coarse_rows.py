"""Rows that are far enough apart to hold a start, a stop, or a whole day's running."""

import pytest
from pytest import approx

from tests.support.importing import load_into
from tests.support.station import as_csv
from tests.support.untidy import COUNTERS_ONLY, DAY, EFFICIENCY, ENERGY, HOUR, RATES, VOLUME, WATER, changed, readings

SET_POWER, SET_FLOW = 'head = "d.head"\npower = "60 kW"\n', 'head = "d.head"\nflow = "1000 gpm"\n'
FLAT = 'timezone = "UTC"\n[tariff]\nprice_per_kwh = 0.10\n'
DEMAND = FLAT + "demand_per_kw = 10\n"
COUNTS, UNROUND = ("kwh", "gallons"), 1.0000137  # round totals would pass for those of a coarse counter


def every(step_s, minutes, as_means=False):
    """One of so many rows a minute apart. The head is that of the running pump, as from a historian's filter."""
    rows = []
    for at, values in minutes[:: step_s // 60]:
        inside = [each for _, each in minutes[at // 60 : (at + step_s) // 60]]
        means = {name: sum(each[name] for each in inside) / len(inside) for name in ("flow", "kw") if as_means}
        rows.append((at, values | means | {"head": 200} | {name: values[name] * UNROUND for name in COUNTS}))
    return rows


@pytest.mark.parametrize(("step_s", "run_s", "cycle_s"), [(900, 1800, 4980), (HOUR, 13_800, 24_600)])
@pytest.mark.parametrize(
    "keys", [SET_POWER + VOLUME, SET_FLOW + ENERGY, SET_POWER + 'flow = "d.flow"', SET_FLOW + 'power = "d.kw"']
)
def test_an_assumed_rate_holds_for_the_part_of_a_row_that_the_pump_ran(bench, keys, step_s, run_s, cycle_s):
    made, minutes = bench(keys, spacing_s=step_s), readings(5 * DAY, 60, lambda at: at % cycle_s < run_s)
    made.feed(every(step_s, minutes, as_means=True))
    total, true_kwh = made.total(), minutes[-1][1]["kwh"] - 5000
    assert (total["kwh"], total["gallons"], total["kwh_per_kgal"]) == approx((true_kwh, 1000 * true_kwh, 1), rel=0.025)
    assert (total["power_estimated"], total["flow_estimated"]) == ("60 kW" in keys, "1000 gpm" in keys)


def test_daily_readings_do_not_tell_how_long_a_set_power_held(bench):
    made = bench(SET_POWER + VOLUME, spacing_s=DAY)
    samples = made.feed(every(DAY, readings(10 * DAY, 60, lambda at: at % DAY < 8 * HOUR)))
    total = made.total()
    assert (total["kwh"], total["kwh_per_kgal"], total["efficiency_pct"]) == (None, None, None)
    assert total["gallons"] == approx(4_800_000, rel=1e-4)
    assert "too far apart to tell how long a set power held" in samples[-1].reason


@pytest.mark.parametrize(("tariff", "cost"), [(DEMAND, None), (FLAT, approx(480, abs=0.1))])
def test_daily_readings_give_no_peak_and_no_cost_that_rests_on_one(bench, tariff, cost):
    made = bench(COUNTERS_ONLY, top=tariff, spacing_s=DAY)
    made.feed(every(DAY, readings(10 * DAY, 60, lambda at: at % DAY < 8 * HOUR)))
    assert (made.total()["kwh"], made.total()["peak_kw"], made.total()["cost"]) == (approx(4800, abs=1), None, cost)


def test_energy_that_is_spread_over_a_gap_sets_no_peak(bench):
    keys = RATES + ENERGY + 'station = "s"'
    made = bench({"a": keys, "b": keys}, top=DEMAND, spacing_s=300)
    in_turn = [readings(2 * DAY, 300, lambda at, turn=turn: at // (4 * HOUR) % 2 == turn, noise=0) for turn in (0, 1)]
    made.feed([row for row in in_turn[0] if not 5 * HOUR < row[0] < 15 * HOUR], "a")
    made.feed(in_turn[1], "b")
    total = made.total(station="s")
    assert (total["kwh"], total["peak_kw"], total["cost"]) == approx((48 * 60, 60, 288 + 600), rel=0.04)


def test_a_counter_that_was_read_late_sets_no_peak(bench):
    made, rows = bench(WATER + 'power = "d.kw"\n' + ENERGY, spacing_s=900), readings(DAY, 900, noise=0)
    made.feed(changed(rows, lambda _, values: {"kwh": values["kwh"] + 4}, 10 * HOUR, 10 * HOUR + 1))
    assert (made.total()["kwh"], made.total()["peak_kw"]) == approx((24 * 60, 60), rel=0.005)


@pytest.mark.parametrize("typo", [300, -300])
def test_a_mistyped_hand_reading_spoils_neither_of_its_days(bench, typo):
    made = bench(COUNTERS_ONLY, spacing_s=DAY)
    rows = changed(readings(20 * DAY, HOUR, lambda at: at % DAY < 8 * HOUR)[::24], lambda *_: {"head": 200})
    made.feed(changed(rows, lambda _, values: {"kwh": values["kwh"] + typo}, 10 * DAY, 11 * DAY))
    stated = [row["efficiency_pct"] for row in made.history("day") if row["efficiency_pct"]]
    assert stated == approx([EFFICIENCY] * 17, rel=0.001)


def test_counters_that_are_read_on_different_days_keep_their_own_times(bench):
    made, days = bench(COUNTERS_ONLY), readings(360 * DAY, 600, lambda at: at % DAY < 2 * HOUR + at / 800)[::144]
    rows = [
        (at, {"head": 200, "kwh": values["kwh"] if day % 30 else "", "gallons": "" if day % 30 else values["gallons"]})
        for day, (at, values) in enumerate(days)
        if day % 30 in (0, 11)
    ]
    load_into(made, as_csv(rows))
    assert [row["kwh_per_kgal"] for row in made.history("month")[3:-1]] == approx([1] * 8, rel=0.02)


def test_a_flow_that_the_motor_could_not_give_adds_no_water_though_no_peak_was_ever_learned(bench):
    """It runs for one hour in six, which is too short for its kWh counter ever to give a rate."""
    keys = 'flow = "d.flow"\nhead = "d.head"\nenergy = "d.kwh"\nmotor_power = "55 kW"'
    made, rows, kwh = bench(keys, spacing_s=HOUR), [], 1000
    for hour in range(73):
        is_running = hour % 6 == 2
        flow = 6 * 990 if hour == 41 else 990 * is_running
        rows.append((hour * HOUR, {"flow": flow, "head": 200 if is_running else 170, "kwh": kwh}))
        kwh += 50 * is_running
    samples = made.feed(rows)
    assert "beyond the motor" in samples[41].reason
    assert (made.total()["gallons"], made.total()["kwh"]) == approx((12 * 990 * 60, 12 * 50))
