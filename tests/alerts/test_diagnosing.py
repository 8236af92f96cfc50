import math

import pytest

from tests.support.detecting import QUICK, duty, fed, replayed, well_rows
from tests.support.station import PLAIN

ONSET = 8.5


def diagnosed(bench, faulty, friction_ft=55, rest_ft=None, keys=PLAIN, **options):
    def running(day):
        return faulty(friction_ft) if day >= ONSET else duty(friction_ft)

    def at_rest(day):
        return {"flow": 0, "head": rest_ft(day) if rest_ft else 220 - friction_ft, "kw": 0}

    (alert,) = replayed(fed(bench, well_rows(11, running, at_rest, **options), keys, top=QUICK))
    return alert.suspect, alert.explanation_names


def reading(name, factor):
    return lambda friction_ft: duty(friction_ft) | {name: factor * duty(friction_ft)[name]}


def leaking(friction_ft):
    return duty(friction_ft, flow_left=0.85)


def test_a_pressure_that_never_moves_may_be_held_and_so_accuses_no_flow_meter(bench):
    assert diagnosed(bench, reading("flow", 0.85)) == ("unknown", ("bypass", "flow_meter", "leakage"))


@pytest.mark.parametrize("faulty", [leaking, lambda friction_ft: duty(friction_ft, head_left=0.82)])
def test_less_water_means_less_friction(bench, faulty):
    assert diagnosed(bench, faulty)[0] == "pump"


@pytest.mark.parametrize("faulty", [leaking, reading("flow", 0.85)])
@pytest.mark.parametrize("options", [{}, {"hours": (0, 24)}, {"rest_ft": lambda day: 0}], ids=["", "no stop", "drains"])
def test_with_no_friction_to_go_by_it_names_the_check(bench, faulty, options):
    suspect, explanations = diagnosed(bench, faulty, friction_ft=1, **options)
    assert suspect == "unknown"
    assert {"flow_meter", "leakage"} <= set(explanations)


def test_the_head_at_rest_checks_the_gauge(bench):
    def low(friction_ft):
        return duty(friction_ft) | {"head": 220 - 30}

    assert diagnosed(bench, low, rest_ft=lambda day: 165 - 30 * (day >= ONSET)) == ("instrument", ("gauge",))


def test_a_valve_that_holds_the_flow_does_not_make_the_gauge_guilty(bench):
    assert diagnosed(bench, lambda friction_ft: duty(friction_ft) | {"head": 190})[0] == "pump"


def test_drag_or_the_power_meter_needs_a_second_source(bench):
    assert diagnosed(bench, reading("kw", 1.08)) == ("unknown", ("other_load", "power_meter", "drag"))


@pytest.mark.parametrize(("is_real", "expected"), [(True, "pump"), (False, "instrument")])
@pytest.mark.parametrize("second", ['energy = "d.kwh"', 'volts = "d.volts"\namps = "d.amps"\npower_factor = "d.pf"'])
def test_a_second_source_of_power_settles_it(bench, second, is_real, expected):
    rows, kwh = well_rows(11, noise=0.002), 0.0
    for seconds, row in rows:
        extra = 1.07 if seconds >= ONSET * 86_400 else 1.0
        true_kw = row["kw"] * (extra if is_real else 1.0)
        row |= {"kw": row["kw"] * extra, "kwh": kwh, "volts": 480, "pf": 0.85, "amps": true_kw / 0.7067}
        kwh += true_kw / 4
    (alert,) = replayed(fed(bench, rows, PLAIN + second, top=QUICK))
    assert alert.suspect == expected


def test_a_totalizer_contradicts_its_rate_where_the_pipe_cannot(bench):
    rows, gallons = well_rows(11, lambda day: duty(1), hours=(0, 24), noise=0.002), 0.0
    for seconds, row in rows:
        row["gallons"], gallons = gallons, gallons + 15 * row["flow"]
        row["flow"] *= 0.93 if seconds >= ONSET * 86_400 else 1.0
    (alert,) = replayed(fed(bench, rows, PLAIN + 'volume = "d.gallons"', top=QUICK))
    assert (alert.suspect, "totalizer" in alert.cause) == ("instrument", True)


@pytest.mark.parametrize("seed", range(3))
def test_a_level_that_swings_by_more_than_the_friction_blames_nobody(bench, seed):
    def level(day):
        return 6 * math.sin(2 * math.pi * day + seed)

    def readings(day):
        row = duty(8, rise_ft=level(day))
        if day % 0.5 > 0.3:
            return {"flow": 0, "head": 212 + level(day), "kw": 0}
        return row | {"flow": row["flow"] * (0.87 if day >= ONSET else 1)}

    (alert,) = replayed(fed(bench, well_rows(12, readings, hours=(0, 24), seed=seed), top=QUICK))
    assert alert.suspect != "pump"
