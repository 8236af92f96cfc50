"""Faults that real instruments have, each with the figures that are right in spite of it."""

import random
import struct

import pytest
from pytest import approx

from tests.support.importing import load_into
from tests.support.process import rows as command_rows
from tests.support.process import run
from tests.support.station import POINTS, as_csv, at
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

NOISE = pytest.mark.parametrize("noise", [0.003, 0], ids=["noisy", "exact"])


def cycling(second):
    return second % HOUR < 1800


@NOISE
@pytest.mark.parametrize("step_s", [10, 60])
def test_a_gateway_that_repeats_its_last_words(bench, noise, step_s):
    made, rows = bench(RATES + ENERGY + VOLUME, spacing_s=step_s), readings(4200, step_s, lambda at: at < 1200, noise)
    samples = made.feed(changed(rows, lambda *_: dict(rows)[600], 600, 3600))
    assert (made.total()["kwh"], made.total()["gallons"]) == approx((20, 20_000), rel=0.005)
    assert (samples[3000 // step_s].status, samples[3000 // step_s].input_kw) == ("incomplete", None)
    assert "frozen" in samples[3000 // step_s].reason
    assert "no_data" in alert_kinds(made)


def test_a_historian_that_repeats_one_row(bench, tmp_path):
    made, rows = bench(RATES), readings(48 * HOUR, 900, lambda at: at >= 6 * HOUR)
    (tmp_path / "in.csv").write_text(as_csv(changed(rows, lambda *_: dict(rows)[8 * HOUR], 8 * HOUR)))
    assert 'the check "frozen" set aside readings for 40 h' in run(tmp_path, "import", "in.csv").stderr
    total = made.total()
    assert (total["kwh"], total["set_aside_hours"]) == approx((9 * 15, 39.75), rel=0.005)
    assert "The checks set readings aside for 40 h" in run(tmp_path, "history").stderr


@pytest.mark.parametrize(
    "value",
    [lambda at: 60, lambda at: 60 + (at < 600 and at % 20 == 0), lambda at: 50 + min(at, 1000) / 100],
    ids=["never varied", "flickered in its last digit", "rose to a level"],
)
def test_a_reading_that_never_wavered_is_not_frozen(bench, value):
    rows = changed(readings(4 * HOUR, noise=0), lambda at, _: {"kw": value(at)})
    assert {sample.status for sample in bench(RATES).measure(rows)} == {"running"}


@NOISE
@pytest.mark.parametrize("on", [lambda at: True, lambda at: at >= 1200], ids=["running", "stopped"])
def test_a_gateway_that_answers_zeros(bench, noise, on):
    made = bench(RATES + ENERGY)
    made.feed(changed(readings(HOUR, on=on, noise=noise), lambda _, row: dict.fromkeys(row, 0), 900, 2700))
    total = made.total()
    assert (total["kwh_per_kgal"], total["efficiency_pct"]) == approx((1, EFFICIENCY), rel=0.012)
    assert (total["kwh"], total["coverage_pct"]) == approx((60 if on(0) else 40, 50), rel=0.012)


def test_zeros_that_looked_like_a_stop_are_withdrawn_when_the_counter_comes_back(bench):
    made = bench(RATES.replace('"d.head"', '"200 ft"') + ENERGY)
    made.feed(changed(readings(HOUR, on=lambda at: at >= 1200), lambda _, row: dict.fromkeys(row, 0), 900, 2700))
    assert (made.total()["kwh"], made.total()["kwh_per_kgal"]) == approx((40, 1), rel=0.005)


@NOISE
@pytest.mark.parametrize("step_s", [10, 300])
@pytest.mark.parametrize("at_rest", [1000, 6553.5, 65_535])
def test_a_flow_that_goes_on_while_the_pump_is_stopped(bench, noise, step_s, at_rest):
    made = bench(RATES, spacing_s=step_s)
    made.feed(changed(readings(6 * HOUR, step_s, cycling, noise), lambda _, row: {"flow": row["flow"] or at_rest}))
    assert (made.total()["kwh_per_kgal"], made.total()["gallons"]) == approx((1, 180_000), rel=0.005)
    assert alert_kinds(made) == ["implausible"]


def test_a_flow_meter_that_sticks_in_mid_run(bench):
    made = bench(RATES)
    made.feed(changed(readings(6 * HOUR, on=cycling), lambda *_: {"flow": 1000}, HOUR + 600))
    assert (made.total()["kwh_per_kgal"], made.total()["kwh"]) == approx((1, 180), rel=0.005)
    assert alert_kinds(made) == ["no_data"]


@pytest.mark.parametrize("keys", [WATER, RATES])
def test_a_counter_that_could_have_gone_round_during_an_outage(bench, keys):
    point = '[devices.e.points]\nkwh = { column = "n", address = 0, type = "uint16", rollover = 1000, unit = "kWh" }'
    made = bench(keys + 'energy = "e.kwh"', top=f'timezone = "UTC"\n{point}')
    rows = [row for row in readings(21 * HOUR) if not 1800 < row[0] < 20.5 * HOUR]
    sampler, start = made.samplers["p"], at("2025-06-02T00:00+00:00")
    for second, row in rows:
        values = {f"d.{name}": value for name, value in row.items()} | {"e.kwh": row["kwh"] // 1 % 1000}
        made.appender.add([sampler.from_readings(start + 1000 * second, values)])
    assert (made.total()["kwh"], made.total()["coverage_pct"]) == (approx(60, abs=2), approx(100 / 21, abs=0.2))


@pytest.mark.parametrize("keys", [COUNTERS_ONLY, RATES + ENERGY + VOLUME])
def test_a_totalizer_that_clears_at_midnight_during_an_outage(bench, keys):
    rows = changed(readings(36 * HOUR, 60), lambda at, _: {"gallons": round(at % DAY / 0.06)})
    made = bench(keys, spacing_s=60)
    made.feed([row for row in rows if not 3 * HOUR < row[0] < 33 * HOUR])
    total = made.total()
    assert (total["kwh_per_kgal"], total["kwh"], total["gallons"]) == approx((1, 36 * 60, 360_000), rel=0.01)
    assert total["coverage_pct"] < 20


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [0.001, 0.1, 1])
def test_energy_on_a_wrong_register(bench, seed, scale):
    chance, made = random.Random(seed), bench(RATES + ENERGY)

    def two_words(*_):
        return {"kwh": scale * (65_536 * chance.randint(878, 882) + chance.randint(878, 882))}

    samples = made.feed(changed(readings(1800), two_words))
    assert (made.total()["kwh"], made.total()["kwh_per_kgal"]) == approx((30, 1), rel=0.01)
    assert "the energy counter jumps about" in samples[-1].reason
    assert alert_kinds(made) == ["implausible"]


def test_a_float32_total_that_has_outgrown_its_precision(bench):
    total, rows = 30e6, []
    for second, row in readings(HOUR, 1):
        rows.append((second, row | {"gallons": total}))
        (total,) = struct.unpack("f", struct.pack("f", total + 1000 / 60 / 10))
        total += 9 * 2
    made = bench(RATES + VOLUME, spacing_s=1)
    samples = made.feed(rows)
    found = made.total()
    assert (found["kwh_per_kgal"], found["efficiency_pct"], found["gallons"]) == (None, None, None)
    assert found["kwh"] == approx(60, rel=0.001)
    assert "volume counts 1.2 times what the flow gives" in samples[600].reason
    assert alert_kinds(made) == ["implausible"]


@pytest.mark.parametrize(("factor", "is_told"), [(1.02, False), (1.05, True), (0.95, True)])
def test_status_warns_of_a_counter_that_is_a_little_out(bench, tmp_path, factor, is_told):
    made = bench(RATES + ENERGY)
    made.feed(changed(readings(HOUR), lambda _, row: {"kwh": factor * row["kwh"]}))
    (row,) = command_rows(tmp_path, "status")
    assert (row["status"], row["reason"]) == (
        "running",
        f"energy counts {factor} times what the power gives" if is_told else None,
    )
    assert (made.total()["kwh"], alert_kinds(made)) == (approx(60 * factor), [])


@pytest.mark.parametrize("step_s", [10, 60])
@pytest.mark.parametrize("start", [100_000, 50_000_000])
def test_a_net_totalizer_that_runs_back_after_each_stop(bench, start, step_s):
    def net(second, _):
        cycles, into = divmod(second, 1800)
        return {"gallons": start + round(9000 * cycles + min(into, 600) / 0.06 - min(max(into - 660, 0), 120) / 0.12)}

    made = bench('head = "d.head"\npower = "d.kw"\n' + VOLUME, spacing_s=step_s)
    made.feed(changed(readings(4 * HOUR, step_s, lambda at: at % 1800 < 600), net))
    assert (made.total()["efficiency_pct"], made.total()["gallons"]) == approx((EFFICIENCY, 80_000), rel=0.003)
    assert alert_kinds(made) == []


@pytest.mark.parametrize("keys", [COUNTERS_ONLY, 'flow = "1000 gpm"\nhead = "200 ft"\n' + ENERGY])
@pytest.mark.parametrize(
    ("row_s", "hours"),
    [(30 * DAY, [240, 250, 240, 400, 260, 255]), (DAY, [8, 8, 8, 8, 12]), (30 * DAY, [0, 2, 500, 3])],
)
def test_a_busy_period_is_no_leap(bench, keys, row_s, hours):
    made, so_far = bench(keys), [sum(hours[:count]) for count in range(len(hours) + 1)]
    rows = [(row_s * n, {"head": 200, "kwh": 900 + 60 * h, "gallons": 7000 + 60_000 * h}) for n, h in enumerate(so_far)]
    load_into(made, as_csv(rows))
    assert made.total()["kwh"] == approx(60 * sum(hours))


def test_two_hand_readings_far_apart(bench):
    made, later = bench(COUNTERS_ONLY), {"head": 200, "kwh": 301_000, "gallons": 305e6}
    load_into(made, as_csv([(-600 * DAY, {"head": 200, "kwh": 1000, "gallons": 5e6}), (-4 * DAY, later)]))
    total = made.total()
    assert (total["kwh"], total["gallons"], total["efficiency_pct"]) == approx((300_000, 300e6, EFFICIENCY))


@NOISE
@pytest.mark.parametrize("phase", [0, 0.4, 0.99])
@pytest.mark.parametrize("refresh_s", [900, HOUR])
def test_a_register_that_is_seldom_refreshed(bench, noise, refresh_s, phase):
    def refreshed(second, _):
        return {"kwh": round(5000.3 + (second + round(phase * refresh_s)) // refresh_s * refresh_s / 60, 3)}

    made = bench(WATER + ENERGY)
    samples = made.feed(changed(readings(6 * HOUR, noise=noise), refreshed))
    assert (made.total()["kwh_per_kgal"], made.total()["peak_kw"]) == approx((1, 60), rel=0.005)
    assert {sample.status for sample in samples[3 * refresh_s // 10 :]} == {"running"}
    assert alert_kinds(made) == []


@pytest.mark.parametrize("keys", [WATER, RATES, RATES.replace('"d.head"', '"200 ft"')])
def test_a_counter_that_is_reset_while_the_pump_is_idle(bench, keys):
    made, rows = bench(keys + ENERGY, spacing_s=300), readings(7 * DAY, 300, lambda at: not HOUR <= at < 6.5 * DAY)
    made.feed(changed(rows, lambda _, row: {"kwh": round(row["kwh"] - 5060, 3)}, 2 * DAY))
    assert (made.total()["kwh"], made.total()["coverage_pct"]) == approx((13 * 60, 100), rel=0.002)
    assert alert_kinds(made) == []


@pytest.mark.parametrize("flow", ['flow = "d.flow"\n', VOLUME])
@pytest.mark.parametrize("power", ['power = "60 kW"', 'volts = "480 V"\namps = "90.211 A"\npower_factor = 0.8'])
def test_a_set_power_counts_only_while_water_moves(bench, tmp_path, flow, power):
    made = bench(f'{flow}head = "d.head"\n{power}', spacing_s=60)
    samples = made.feed(readings(3 * DAY, 60, lambda at: 6 * HOUR <= at % DAY < 14 * HOUR))
    total = made.total()
    assert (total["kwh"], total["run_hours"], total["efficiency_pct"]) == approx((1440, 24, EFFICIENCY), rel=0.005)
    assert total["power_estimated"]
    assert samples[600].power_estimated
    shown = run(tmp_path, "history", "--by", "total")
    assert ("~1,44" in shown.stdout, "estimated power" in shown.stderr) == (True, True)


def test_short_runs_with_a_flow_meter_that_is_off_at_rest(bench):
    made, rows = bench(RATES), readings(4 * HOUR, on=lambda at: at % 900 < 180)
    samples = made.feed(changed(rows, lambda _, row: {"flow": row["flow"] or "no reply"}))
    total = made.total()
    assert (total["peak_kw"], total["mean_flow_gpm"], total["kwh_per_kgal"]) == approx((12, 200, 1), rel=0.005)
    assert (samples[30].status, samples[30].flow_gpm) == ("stopped", None)


@pytest.mark.parametrize("together_from_s", [0, 2 * HOUR])
def test_two_pumps_on_one_meter_that_once_ran_together(bench, together_from_s):
    both = changed(readings(DAY, 300), lambda _, row: {"flow": 2 * row["flow"], "kw": 2 * row["kw"]}, together_from_s)
    rows = [*both[: together_from_s // 300 + 12], *readings(DAY, 300, start_s=together_from_s + HOUR)]
    samples = bench(RATES, spacing_s=300).measure(rows)
    assert {sample.status for sample in samples[together_from_s // 300 + 14 :]} == {"running"}


SOUND_LEGS = {"v1": 480, "v2": 480, "v3": 480, "a1": 84.9, "a2": 84.9, "a3": 84.9}  # 60 kW at a power factor of 0.85
LEGS = "".join(f'{name} = {{ column = "{name}", unit = "{name[0].upper()}" }}\n' for name in SOUND_LEGS)
BY_LEGS = WATER + 'volts = ["d.v1", "d.v2", "d.v3"]\namps = ["d.a1", "d.a2", "d.a3"]\npower_factor = 0.85\n'


@pytest.mark.parametrize("dead", ["a2", "v3"])
@pytest.mark.parametrize(
    ("more", "meter_kw", "kwh"),
    [("", 60, 30), ('power = "d.kw"', 40, 30), ('power = "d.kw"', 60, 60)],
    ids=["by the legs", "by the same meter", "by another meter"],
)
def test_a_dead_leg_does_not_pass_for_a_third_less_power(bench, monkeypatch, dead, more, meter_kw, kwh):
    monkeypatch.setattr("tests.support.station.POINTS", POINTS + LEGS)
    made, rows = bench(BY_LEGS + more), changed(readings(HOUR, noise=0), lambda *_: SOUND_LEGS | {"head": 100})
    samples = made.feed(changed(rows, lambda *_: {dead: 0, "kw": meter_kw}, 1800))
    assert (made.total()["kwh"], made.total()["kwh_per_kgal"]) == approx((kwh, 1), rel=0.001)
    assert ("one leg" in (samples[-1].reason or "")) == (kwh == 30)


@pytest.mark.parametrize("head", [-23_000, 700_000])
@pytest.mark.parametrize("keys", [COUNTERS_ONLY, WATER + ENERGY, 'head = "d.head"\npower = "d.kw"\n' + VOLUME])
def test_one_wild_head_beside_a_counter_spoils_nothing(bench, keys, head):
    made = bench(keys)
    made.feed(changed(readings(HOUR), lambda *_: {"head": head}, 1800, 1801))
    total = made.total()
    assert (total["head_ft"], total["efficiency_pct"], total["kwh"]) == approx((200, EFFICIENCY, 60), rel=0.002)


def test_a_stray_reading_does_not_end_a_freeze(bench):
    rows = changed(readings(2 * HOUR, on=lambda at: at < HOUR), lambda *_: {"flow": 1001.5}, HOUR // 2)
    rows = changed(rows, lambda at, _: {"flow": 40_000} if at % 200 == 0 else {}, HOUR)
    made = bench(WATER + 'power = "60 kW"')
    made.feed(rows)
    assert (made.total()["gallons"], made.total()["kwh"]) == approx((30_000, 30), rel=0.02)
