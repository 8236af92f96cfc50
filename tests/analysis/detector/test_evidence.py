"""What is, and is not, enough to call a drop."""

import math

import pytest
from pytest import approx

from tests.support.detecting import HEALTHY_PCT, QUICK, day_of, duty, efficiency_pct, fed, replayed, watched, well_rows
from tests.support.station import PLAIN

ALL_DAY = (0, 24)


@pytest.mark.parametrize("noise", [0.0005, 0.01])
@pytest.mark.parametrize("head_left", [0.88, 0.8, 0.72])
def test_a_fallen_head_curve_is_never_a_new_operating_point(bench, head_left, noise):
    rows = well_rows(12, lambda day: duty(head_left=head_left if day >= 7 else 1), hours=ALL_DAY, noise=noise)
    made = fed(bench, rows, top=QUICK)
    (alert,) = watched(made, 12)
    assert (alert.kind, alert.closed_ms, alert.suspect) == ("efficiency_drop", None, "pump")
    assert 7 < day_of(alert.opened_ms) <= 7 + 1 / 24
    assert alert.efficiency_pct == approx(efficiency_pct(duty(head_left=head_left)), abs=0.4)
    assert made.history("day")[11]["expected_efficiency_pct"] == approx(HEALTHY_PCT, abs=0.5)


def test_less_flow_at_the_same_head_is_a_fault(bench):
    def running(day):
        return {"flow": 800, "head": 200, "kw": 57.6} if day >= 7.5 else {"flow": 1000, "head": 200, "kw": 60}

    (alert,) = replayed(fed(bench, well_rows(9, running), top=QUICK))
    assert 7.5 < day_of(alert.opened_ms) <= 7.5 + 1 / 24
    assert (alert.efficiency_pct, alert.expected_efficiency_pct) == approx((52.3, 62.8), abs=0.4)


@pytest.mark.parametrize("minutes_past", [0, 7, 38])
@pytest.mark.parametrize(("low_rows", "alerts"), [(1, 0), (2, 1)])
def test_one_hourly_row_is_one_piece_of_evidence(bench, minutes_past, low_rows, alerts):
    def running(day):
        return {"flow": 670 if 0 <= round(24 * day) - 178 < low_rows else 1000, "head": 200, "kw": 60}

    rows = [(second + 60 * minutes_past, values) for second, values in well_rows(11, running, step_s=3600)]
    assert len(replayed(fed(bench, rows, top=QUICK))) == alerts


@pytest.mark.parametrize(
    "healthy_change",
    [
        lambda day: duty(rise_ft=0 if day < 8 else 45),
        lambda day: duty(rise_ft=0 if day < 8 else -60),
        lambda day: duty(rise_ft=2.5 * max(day - 6, 0)),
    ],
    ids=["throttled", "opened", "falling level"],
)
def test_a_move_along_the_curve_is_no_drop_and_is_learned(bench, healthy_change):
    made = fed(bench, well_rows(22, healthy_change), top=QUICK)
    assert watched(made, 22) == []
    assert made.history("day")[20]["expected_efficiency_pct"] == approx(efficiency_pct(healthy_change(20.5)), rel=0.02)


@pytest.mark.parametrize("is_wired", [True, False])
def test_a_drive_is_judged_at_each_speed_whether_or_not_that_is_read(bench, is_wired):
    def running(day):
        speed = 0.94 + 0.06 * math.sin(17 * day)
        return duty(friction_ft=80, speed=speed, extra_kw=7 * (day >= 12.5)) | {"speed": 60 * speed}

    (alert,) = replayed(fed(bench, well_rows(14, running), PLAIN + 'speed = "d.speed"' * is_wired, top=QUICK))
    assert 12.5 < day_of(alert.opened_ms) <= 12.5 + 2 / 24


def test_bad_days_while_learning_are_not_the_baseline(bench):
    (alert,) = replayed(fed(bench, well_rows(17, lambda day: duty(flow_left=0.85 if day > 6 else 1))))
    assert alert.expected_efficiency_pct == approx(HEALTHY_PCT, abs=0.5)
    assert day_of(alert.since_ms) == approx(6.25, abs=0.05)


def test_a_new_fall_on_top_of_an_open_drop_is_told(bench):
    made = fed(bench, well_rows(15, lambda day: duty(extra_kw=4 * (day > 7) + 16 * (day > 13.5))), top=QUICK)
    (alert,) = watched(made, 15)
    assert [title for (title,) in made.sql("SELECT title FROM outbox ORDER BY id")] == [
        "pumpmon: p: efficiency_drop opened",
        "pumpmon: p: efficiency_drop worse",
    ]
    assert alert.efficiency_pct == approx(HEALTHY_PCT * 59 / 79, abs=0.4)


def holding_pressure(day, head_left=1.0):
    """A drive keeps 150 ft while the demand swings."""
    flow = 700 + 300 * math.sin(2 * math.pi * day)
    speed = math.sqrt((150 / head_left + 80e-6 * flow**2) / 300)
    return {"flow": flow, "head": 150, "kw": 30 * speed**3 + 0.029 * flow * speed**2, "speed": 60 * speed}


@pytest.mark.parametrize("speed", ['speed = "d.speed"', ""])
def test_a_fault_that_costs_more_at_some_hours_is_told_once_and_priced_whole(bench, speed):
    rows = well_rows(18, lambda day: holding_pressure(day, 0.82 if day > 7 else 1), hours=ALL_DAY)
    made = fed(bench, rows, PLAIN + speed, top=QUICK)
    (alert,) = watched(made, 18)
    assert made.sql("SELECT title FROM outbox") == [("pumpmon: p: efficiency_drop opened",)]
    extra_kw = sum(holding_pressure(at / 96, 0.82)["kw"] - holding_pressure(at / 96)["kw"] for at in range(96)) / 96
    assert alert.kwh_per_year == approx(8760 * extra_kw, rel=0.2)


def test_a_speed_that_is_wrong_is_named(bench):
    rows = well_rows(10, lambda day: duty(speed=0.85 if day > 8 else 1) | {"speed": 60})
    (alert,) = replayed(fed(bench, rows, PLAIN + 'speed = "d.speed"', top=QUICK))
    assert (alert.suspect, "speed" in alert.explanation_names) == ("unknown", True)
