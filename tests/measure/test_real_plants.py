"""Sound plants that are not the textbook's. Each pumps 1,000 gpm against 200 ft with 60 kW: 1 kWh for 1,000 gal."""

import math

import pytest
from pytest import approx

from tests.support.importing import load_into
from tests.support.station import PLAIN, as_csv
from tests.support.untidy import alert_kinds, changed, readings

HOUR, DAY = 3600, 86_400
EFFICIENCY = 62.8


@pytest.mark.parametrize(
    "keys", [PLAIN, PLAIN + 'volume = "d.gallons"', PLAIN.replace('flow = "d.flow"', 'volume = "d.gallons"')]
)
def test_a_flow_meter_that_reads_two_per_cent_at_rest(bench, keys):
    rows, at_rest_s = readings(2 * DAY, 60, lambda at: at % DAY < 2 * HOUR), 0
    for _, row in rows:
        row["gallons"] += at_rest_s / 3
        at_rest_s += 0 if row["flow"] else 60
        row["flow"] = row["flow"] or 20
    made = bench(keys, spacing_s=60)
    samples = made.feed(rows)
    assert (made.total()["kwh_per_kgal"], made.total()["coverage_pct"]) == approx((1, 100), rel=0.005)
    assert (alert_kinds(made), "check its zero" in samples[600].reason) == ([], True)


def test_water_that_passes_a_stopped_booster_is_counted(bench):
    rows = readings(4 * HOUR, 60, lambda at: at < 2 * HOUR)
    made = bench(PLAIN, spacing_s=60)
    made.feed(changed(rows, lambda *_: {"flow": 300, "head": 0.9}, 2 * HOUR))
    assert (made.total()["gallons"], alert_kinds(made)) == (approx(120 * 1300, rel=0.005), [])


def test_water_with_no_power_is_told_with_the_head_that_was_read(bench):
    rows = changed(readings(HOUR, noise=0), lambda *_: {"kw": 0, "head": 120}, HOUR / 2)
    assert bench(PLAIN).measure(rows)[-1].reason == "1000 gpm at 120.0 ft with no power (0.00 kW)"


def means(minutes, size):
    groups = [minutes[at : at + size] for at in range(0, len(minutes) - 1, size)]
    return [(rows[0][0], {key: sum(row[key] for _, row in rows) / size for key in rows[0][1]}) for rows in groups]


def test_means_that_all_hold_a_stop_give_no_efficiency(bench):
    made = bench(PLAIN)
    result = load_into(made, as_csv(means(readings(3 * DAY, 60, lambda at: at % 2580 < 1200), 60)))
    assert (made.total()["kwh_per_kgal"], made.total()["efficiency_pct"]) == (approx(1, rel=0.005), None)
    assert (made.total()["run_hours"], made.total()["starts"]) == (None, None)
    assert any("export finer rows" in note for note in result.notes)


def test_the_whole_rows_of_long_runs_give_the_efficiency(bench):
    made = bench(PLAIN)
    load_into(made, as_csv(means(readings(3 * DAY, 60, lambda at: 1200 <= at % 15_000 < 6000), 15)))
    assert (made.total()["efficiency_pct"], made.total()["head_ft"]) == approx((EFFICIENCY, 200), rel=0.005)


def test_a_flow_meter_after_a_tank(bench):
    rows = changed(readings(6 * HOUR, on=lambda at: 600 <= at % 1200 < 900), lambda at, _: {"flow": 250 + at % 7 - 3})
    made = bench(PLAIN + "flow_after_tank = true")
    made.feed(rows)
    assert (made.total()["kwh_per_kgal"], made.total()["efficiency_pct"]) == approx((1, EFFICIENCY), rel=0.01)
    assert alert_kinds(made) == []


def test_a_constant_flow_is_no_witness_against_a_power_meter(bench):
    rows = [(HOUR * hour, {"kw": (30 if hour > 48 and hour % 3 == 0 else 3) + hour % 5 / 100}) for hour in range(241)]
    made = bench('flow = "20 gpm"\nhead = "200 ft"\npower = "d.kw"', spacing_s=HOUR)
    made.feed(rows)
    assert made.total()["kwh"] == approx(sum(row["kw"] for _, row in rows[:-1]))


def test_a_drive_whose_speed_is_not_read_keeps_its_efficiency(bench):
    """The pressure is held while the demand swings, and the efficiency falls off at night."""
    rows = []
    for at in range(0, 7 * DAY + 1, 900):
        gpm = 550 + 400 * math.sin(2 * math.pi * at / DAY) + at % 11
        head_ft = 130 + gpm / 100
        rows.append((at, {"flow": gpm, "head": head_ft, "kw": 3 + gpm * head_ft / 4000}))
    made = bench(PLAIN, spacing_s=900)
    made.feed(rows)
    water_kwh, kwh = sum(row["flow"] * row["head"] / 5310 for _, row in rows), sum(row["kw"] for _, row in rows)
    assert made.total()["efficiency_pct"] == approx(100 * water_kwh / kwh, rel=0.01)


def test_a_pump_under_power_with_no_flow_in_coarse_rows(bench):
    rows = changed(readings(DAY, 900), lambda *_: {"flow": 0}, 6 * HOUR, 12 * HOUR)
    made = bench('flow = "d.flow"\nhead = "d.head"\nenergy = "d.kwh"', spacing_s=900)
    made.feed(rows)
    assert (made.total()["kwh"], made.total()["gallons"]) == approx((24 * 60, 18 * 60_000), rel=0.005)


def test_a_heater_beside_a_false_zero_moves_no_water(bench):
    rows = readings(8 * HOUR, 60, lambda at: at < 2 * HOUR)
    rows = changed(rows, lambda at, _: {"flow": 20 + at % 7 / 10, "kw": 3 if at > 4 * HOUR else 0}, 2 * HOUR)
    made = bench(PLAIN, spacing_s=60)
    made.feed(rows)
    assert made.total()["gallons"] == approx(120_000, rel=0.005)


def test_hourly_registers_alone_give_no_peak_for_short_runs(bench):
    rows = readings(2 * DAY, 60, lambda at: 1000 <= at % 11_000 < 3000)
    by_second = dict(rows)
    rows = changed(rows, lambda at, _: {key: by_second[at - at % HOUR][key] for key in ("kwh", "gallons")})
    made = bench('head = "d.head"\nenergy = "d.kwh"\nvolume = "d.gallons"', spacing_s=60)
    made.feed(rows)
    assert (made.total()["kwh_per_kgal"], made.total()["peak_kw"]) == (approx(1, rel=0.01), None)


def test_a_long_silence_in_a_log_of_changes_is_told(bench):
    rows = [(at, {key: row[key] for key in ("flow", "head", "kw")}) for at, row in readings(3 * DAY, 600)]
    result = load_into(bench(PLAIN), as_csv([row for row in rows if not HOUR < row[0] < 2 * DAY]), on_change=True)
    assert any("no value changed for 47" in note and "2025-06-02 01:00" in note for note in result.notes), result.notes


def short_runs(step_s):
    """Snapshots of runs of four minutes, which do not keep step with the rows."""
    return readings(2 * DAY, 20, lambda at: 600 <= at % 1340 < 840)[:: step_s // 20]


@pytest.mark.parametrize("step_s", [60, 300, 900])
def test_counted_water_is_not_set_against_the_head_at_rest(bench, step_s):
    made = bench('head = "d.head"\nenergy = "d.kwh"\nvolume = "d.gallons"', spacing_s=step_s)
    made.feed(short_runs(step_s))
    assert made.total()["efficiency_pct"] in (None, approx(EFFICIENCY, rel=0.01))
    assert (made.total()["kwh_per_kgal"], alert_kinds(made)) == (approx(1, rel=0.005), [])


def test_runs_between_snapshots_give_no_efficiency_or_peak(bench):
    made = bench(PLAIN.replace('flow = "d.flow"', 'volume = "d.gallons"'), spacing_s=300)
    made.feed(short_runs(300))
    total = made.total()
    assert (total["kwh_per_kgal"], total["efficiency_pct"], total["peak_kw"]) == (approx(1, rel=0.03), None, None)


def test_a_flow_at_rest_that_is_too_large_for_a_false_zero_is_water_with_no_gauge(bench):
    rows = readings(6 * HOUR, 60, lambda at: HOUR <= at < 2 * HOUR)
    made = bench('flow = "d.flow"\npower = "d.kw"', spacing_s=60)
    made.feed(changed(rows, lambda at, row: {"flow": row["flow"] or 250 + at % 7 - 3}))
    assert made.total(start="2025-06-02 01:00")["gallons"] == approx(60_000 + 4 * 15_000, rel=0.01)
