"""Sound stations whose readings resemble a fault. No check may set them aside, and no figure may suffer."""

import math
import random

import pytest
from pytest import approx

from tests.support.importing import load_into
from tests.support.station import as_csv
from tests.support.untidy import (
    COUNTERS_ONLY,
    DAY,
    EFFICIENCY,
    ENERGY,
    HOUR,
    RATES,
    VOLUME,
    WATER,
    alert_kinds,
    changed,
    readings,
)

EVERYTHING = RATES + ENERGY + VOLUME


def snapshots(rows, step_s):
    return [row for row in rows if row[0] % step_s == 0]


@pytest.mark.parametrize("keys", [EVERYTHING, WATER + ENERGY, COUNTERS_ONLY])
@pytest.mark.parametrize("step_s", [60, 300, 900])
def test_a_standing_load_and_starts_between_rows(bench, keys, step_s):
    rows = readings(15 * 14_460, 60, lambda at: 1260 <= at % 14_460 < 3240)  # each start is a minute later in its row
    rows = changed(rows, lambda at, row: {"kw": row["kw"] + 1.5, "kwh": round(row["kwh"] + at / 2400, 1)})
    made = bench(keys + 'motor_power = "100 hp"', spacing_s=step_s)
    made.feed(snapshots(rows, step_s))
    total = made.total()
    assert total["kwh"] == approx(15 * (33 + 1.5 * 14_460 / HOUR), abs=0.5)
    assert total["efficiency_pct"] == approx(EFFICIENCY * 60 / 61.5, rel=0.025)
    assert total["peak_kw"] < 63
    assert total["starts"] in (14, 15)  # counters alone may not have shown a stop before the first
    assert "gallons" not in keys or made.history("15min")[0]["gallons"] == 0


def test_readings_that_a_deadband_holds_through_each_night(bench):
    chance, held, rows = random.Random(1), {}, []
    for at in range(0, 4 * DAY + 1, 60):
        swing = 0.1 * math.sin(at / 1500) + chance.gauss(0, 0.01) if at % DAY < 16 * HOUR else 0
        speed = 0.85 + swing
        for name, value in {"flow": 1000 * speed, "head": 200 * speed**2, "kw": 60 * speed**3}.items():
            if abs(value / held.get(name, 1) - 1) > 0.01:
                held[name] = round(value, 2)
        rows.append((at, dict(held)))
    made = bench(RATES, spacing_s=60)
    made.feed(rows)
    assert (made.total()["coverage_pct"], alert_kinds(made)) == (approx(100), [])


def test_a_damped_flow_meter_runs_on_after_each_stop(bench):
    shown, rows = 0.0, []
    for at, row in readings(4 * HOUR, on=lambda at: 600 <= at % 1800 < 1200):
        shown += (row["flow"] - shown) * (1 - math.exp(-10 / 60))
        rows.append((at, row | {"flow": round(shown, 1)}))
    made = bench(RATES)
    made.feed(rows)
    assert (made.total()["kwh_per_kgal"], alert_kinds(made)) == (approx(1, rel=0.005), [])


def test_a_first_run_that_begins_slowly(bench):
    speeds = [0.35] * 30 + [1] * 330
    rows, gallons = [], 1000.0
    for at, speed in enumerate(speeds):
        rows.append((10 * at, {"head": 200 * speed**2, "kw": 60 * speed**3, "gallons": round(gallons)}))
        gallons += speed * 1000 / 6
    made = bench('head = "d.head"\npower = "d.kw"\n' + VOLUME)
    made.feed(rows)
    assert (made.total()["kwh"], alert_kinds(made)) == (approx(55, rel=0.01), [])


def test_a_drive_that_ramps_up_from_all_zeros(bench):
    def row(at):
        speed = min(max(at % (2 * HOUR) - 1800, 0) / 120, 1) * (at % (2 * HOUR) < HOUR)
        return at, {"flow": 1000 * speed, "head": 200 * speed**2, "kw": 60 * speed**3}

    made = bench(RATES + 'motor_power = "100 hp"')
    made.feed([row(at) for at in range(0, 4 * HOUR + 1, 10)])
    assert (made.total()["coverage_pct"], made.total()["starts"], alert_kinds(made)) == (approx(100, abs=0.5), 2, [])


def test_a_counter_of_40_kwh_a_count(bench):
    made, rows = bench(EVERYTHING, spacing_s=60), readings(2 * DAY, 60, lambda at: at % (4 * HOUR) < 6900)
    made.feed(changed(rows, lambda _, row: {"kwh": row["kwh"] // 40 * 40}))
    assert (made.total()["kwh"], made.total()["peak_kw"]) == approx((1380, 60), rel=0.03)
    assert alert_kinds(made) == []


@pytest.mark.parametrize("keys", [EVERYTHING, COUNTERS_ONLY + 'flow = "d.flow"', COUNTERS_ONLY + 'power = "d.kw"'])
def test_daily_readings_that_are_taken_while_the_pump_runs(bench, keys):
    made = bench(keys)
    load_into(made, as_csv(snapshots(readings(30 * DAY, HOUR, lambda at: at % DAY < 8 * HOUR), DAY)))
    total = made.total()
    assert (total["kwh"], total["gallons"], total["efficiency_pct"]) == approx((14_400, 14.4e6, EFFICIENCY), rel=0.005)
    assert (total["run_hours"], total["starts"]) == (None, None)


@pytest.mark.parametrize("dead", [("kw", "kwh"), ("flow", "gallons")])
def test_a_meter_that_reads_zero_for_hours_catches_up_where_the_pump_ran(bench, dead):
    made, rows = bench(EVERYTHING, spacing_s=60), readings(DAY, 60, lambda at: at % (4 * HOUR) < 2 * HOUR)
    made.feed(changed(rows, lambda *_: dict.fromkeys(dead, 0), 3 * HOUR, 9 * HOUR))
    total = made.total()
    assert (total["kwh"], total["gallons"], total["peak_kw"]) == approx((720, 720_000, 60), rel=0.01)
