"""Savings, against what the same water would have taken with the change made."""

import math
import random

import pytest
from pytest import approx

from pumpmon.alerts.judging import rejudge
from tests.support.process import rows, run
from tests.support.sharing import SharedBench
from tests.support.station import OFF, PLAIN
from tests.support.truth.station import KW_PER_GPM_FT, Machine, plain_station

TARIFF = 'timezone = "UTC"\n[tariff]\nprice_per_kwh = 0.12\n[alerts]\nlearn_for = "3 d"'
CURVE = 'curve = [["500 gpm", "235 ft", "64 %"], ["1000 gpm", "200 ft", "80 %"], ["1400 gpm", "150 ft", "70 %"]]\n'
KW = 400_000 / 8760
UNITS = {"flow": "gpm", "head": "ft", "kw": "kW", "speed": "Hz"}


def station(bench, pumps):
    """Pumps, each with instruments of its own and some more keys."""
    points = "\n".join(f'{name} = {{ column = "{name}", unit = "{unit}" }}' for name, unit in UNITS.items())
    devices = "".join(f"\n[devices.{name}.points]\n{points}" for name in pumps)
    tables = {name: f'station = "s"\n{PLAIN}{keys}'.replace('"d.', f'"{name}.') for name, keys in pumps.items()}
    return bench(tables, top=TARIFF + devices, spacing_s=900)


def feed(made, pump, days, running, **usual):
    """`running` gives a day's readings, or None, for an hour of it."""
    chance, readings = random.Random(pump), []
    for step in range(days * 96 + 1):
        values = running(step // 96, step % 96 / 4)
        values = {"head": 200, **usual, **values} if values is not None else OFF | {"head": 200, "kw": 0}
        readings.append((900 * step, {name: value * chance.gauss(1, 0.002) for name, value in values.items()}))
    made.feed(readings, pump, device=pump if pump in made.config.devices else "d")
    rejudge(made.database, made.config, made.pumps[pump], 0)


def at(efficiency, kw=KW):
    return {"flow": efficiency * kw / 200 / KW_PER_GPM_FT, "kw": kw}


def test_a_pump_restored_from_58_to_72_per_cent(bench_on_both, client):
    made = bench_on_both(PLAIN + "repair_cost = 25000", top=TARIFF, spacing_s=900)
    feed(made, "p", 12, lambda day, _: at(0.58) if day > 4 else at(0.72, KW * 58 / 72))
    (row,) = rows(made.folder, "advise")
    assert (row["kind"], row["pump"]) == ("check", "p")  # More power for the same flow and head may be the power meter.
    assert (row["cost_per_year"], row["payback_years"]) == approx((9333, 2.7), rel=0.01)
    assert row["kwh_per_year"] == approx(rows(made.folder, "alerts", "replay")[0]["kwh_per_year"], rel=1e-3)
    assert client(made).get("/api/v1/advise").json() == [row]
    assert rows(made.folder, "advise", "--to", "2025-06-06") == []


@pytest.mark.parametrize("days_since", [2, 7])
def test_a_pump_that_has_just_been_repaired_is_left_alone(bench, days_since):
    made = station(bench, {"a": "", "twin": ""})
    feed(made, "a", 16 + days_since, lambda day, hour: at(0.62 if 6 < day < 16 else 0.72) if hour < 8 else None)
    feed(made, "twin", 16 + days_since, lambda _, hour: at(0.72) if hour > 16 else None)
    assert [row for row in rows(made.folder, "advise") if row["kind"] in ("repair", "check")] == []


def test_a_pump_that_was_mended_and_has_worn_again_is_held_to_its_best(bench):
    made = bench(PLAIN, top=TARIFF, spacing_s=900)
    efficiency = {day: 0.7 if 5 <= day < 33 else 0.6 for day in range(51)}
    feed(made, "p", 50, lambda day, hour: at(efficiency[day], KW * 0.6 / efficiency[day]) if hour < 6 else None)
    (row,) = rows(made.folder, "advise")
    assert row["kwh_per_year"] == approx(100_000 * (1 - 60 / 70), rel=0.05)
    made.sql("UPDATE summed_to SET to_ms = 0")  # as after an upgrade that was interrupted
    assert rows(made.folder, "advise")[0]["kwh_per_year"] == approx(row["kwh_per_year"])


@pytest.mark.parametrize("motor", ["motor_efficiency = 0.9", 'motor_power = "75 hp"'])
def test_a_pump_that_was_worn_from_the_start_is_found_by_its_makers_curve(bench, motor):
    made = bench(dict.fromkeys(("worn", "sound"), PLAIN + CURVE + motor), top=TARIFF, spacing_s=900)
    new = 0.8 * (0.9 if "efficiency" in motor else 0.954 - 0.1)  # it may be a submersible
    water_kw = 1000 * 200 * KW_PER_GPM_FT
    feed(made, "worn", 3, lambda *_: at(0.58, water_kw / 0.58))
    feed(made, "sound", 3, lambda *_: at(new - 0.02, water_kw / (new - 0.02)))
    (row,) = rows(made.folder, "advise")
    assert (row["pump"], row["kwh_per_year"]) == ("worn", approx(8760 * water_kw * (1 / 0.58 - 1 / new), rel=0.03))


def test_a_like_pump_shows_wear_and_a_standby_ranks_low(bench):
    made = station(bench, dict.fromkeys(("sound", "worn", "standby", "small"), ""))
    feed(made, "sound", 4, lambda *_: at(0.72))
    feed(made, "worn", 4, lambda *_: at(0.62))
    feed(made, "standby", 4, lambda _, hour: at(0.5) if hour < 1.5 else None)
    feed(made, "small", 4, lambda *_: at(0.55, KW / 2))
    repairs = [row for row in rows(made.folder, "advise") if row["kind"] == "check"]
    assert [row["pump"] for row in repairs] == ["worn", "standby"]
    assert repairs[0]["explanations"][0] == "other_model"
    assert repairs[0]["kwh_per_year"] == approx(400_000 * (1 - 62 / 72), rel=0.03)
    assert "where sound gives 72.0 %" in repairs[0]["message"]


@pytest.mark.parametrize(
    ("keys", "other"), [('accuracy.flow = "10 %"', ""), ('motor_power = "60 hp"', 'motor_power = "75 hp"')]
)
def test_nothing_is_advised_on_doubtful_meters_or_for_another_model(bench, keys, other):
    made = station(bench, {"a": keys, "b": other})
    feed(made, "a", 3, lambda *_: at(0.72))
    feed(made, "b", 3, lambda *_: at(0.66))
    assert rows(made.folder, "advise") == []


def test_a_repair_and_a_change_of_lead_are_alternatives(bench):
    made = station(bench, dict.fromkeys("ab", ""))
    feed(made, "a", 4, lambda day, _: at(0.72, 40) if day % 2 else None)
    feed(made, "b", 4, lambda day, _: None if day % 2 else at(0.6, 48))
    found = {row["kind"]: row for row in rows(made.folder, "advise")}
    assert [row["kwh_per_year"] for row in found.values()] == approx([8 * 8760 / 2] * 2, rel=0.03)
    assert "run a in place of b" in found["combination"]["message"]
    assert "alternative to repairing b" in found["combination"]["message"]
    assert "alternative to changing which pumps run at s" in found["check"]["message"]
    assert found["combination"]["explanations"] == ["separate_mains"]


@pytest.mark.parametrize("is_well_run", [False, True])
def test_two_drives_that_run_where_one_would_do(bench, is_well_run):
    machine = Machine(1000, 1.35, 0.72)

    def duty(gpm):
        speed = math.sqrt((0.8 + 0.35 * (gpm / 1000) ** 2) / 1.35)
        return dict(zip(("flow", "kw"), machine.at(160, speed), strict=True)) | {"speed": 60 * speed}

    def demand(hour):
        return 1300 + 500 * math.sin(hour * math.pi / 12)

    def pumps(day, hour):
        one, two = duty(demand(hour))["kw"], 2 * duty(demand(hour) / 2)["kw"]
        return 1 if one < two and (is_well_run or day < 2) else 2

    made = station(bench, dict.fromkeys("ab", 'speed = "d.speed"'))
    for at_, name in enumerate("ab"):

        def running(day, hour, at_=at_):
            return duty(demand(hour) / count) if (count := pumps(day, hour)) == 2 or day % 2 == at_ else None

        feed(made, name, 8, running, head=160)
    wasted = (
        sum(max(2 * duty(gpm / 2)["kw"] - duty(gpm)["kw"], 0) for gpm in (demand(step / 4) for step in range(96))) / 4
    )
    found = [(row["kind"], row["kwh_per_year"]) for row in rows(made.folder, "advise")]
    assert found == ([] if is_well_run else [("combination", approx(wasted * 365 * 6 / 8, rel=0.12))])


def test_clogging_that_was_imported(bench):
    made = bench(PLAIN, top=TARIFF, spacing_s=900)
    feed(made, "p", 9, lambda day, hour: at(0.7 - 0.012 * (hour % 12) * (day > 3)) if hour % 12 < 10 else None)
    (row,) = rows(made.folder, "advise")
    assert (row["kind"], row["kwh_per_year"]) == ("clogging", approx(400_000 * 20 / 24 * 0.06 / 0.7, rel=0.15))


def test_a_shared_meter_that_reads_low_is_no_reason_to_repair(tmp_path):
    station = plain_station(2, spacing_s=900, days=9)
    readings = station.rows()
    for _, values in readings[5 * 96 :]:
        values["flow"] *= 0.9
    with SharedBench(tmp_path / "s", station.configuration(), top='[alerts]\nlearn_for = "3 d"') as made:
        made.load(readings)
    (row,) = rows(made.folder, "advise")
    assert (row["kind"], row["pump"], row["station"]) == ("check", None, "s")
    assert "flow_meter" in row["explanations"]
    assert not {"leakage", "impeller", "drag"}.intersection(row["explanations"])


def test_a_pump_that_is_still_learning_gets_no_clean_bill_of_health(tmp_path, bench, client):
    made = station(bench, {"new": "", "known": ""})
    feed(made, "new", 1, lambda *_: at(0.7))
    feed(made, "known", 6, lambda *_: at(0.7))
    warning = "still being learned for new, so"
    assert warning in run(tmp_path, "advise").stderr
    assert warning not in run(tmp_path, "advise", "--pump", "known").stderr
    page = client(made).get("/").text
    assert (warning in page, "nothing to do" in page) == (True, False)
    assert "alerts replay" in run(tmp_path, "alerts", "list").stderr
