from dataclasses import replace

import pytest
from pytest import approx

from pumpmon.alerts.lifecycle import advance
from pumpmon.alerts.replay import replay
from pumpmon.alerts.rules import Rules
from pumpmon.times import END_OF_TIME
from tests.support.station import OFF, ON, PLAIN, T0, steady

LIMITS = 'min_efficiency = "70 %"\n'
LEGS = 'volts = ["d.volts", "480 V", "480 V"]\n'


def alerts_for(bench, keys, *stretches):
    """Each stretch is its values and its length in seconds. Gives kind, opened, closed and recurrences."""
    made, rows, second = bench(PLAIN + keys), [], 0
    for values, length in stretches:
        rows += steady({"volts": 480} | values, second, second + length)
        second += length
    made.feed(rows)
    with made.database.reading() as tx:
        found = replay(tx, made.config, made.pumps["p"], END_OF_TIME)
    return [
        (a.kind, (a.opened_ms - T0) / 1000, a.closed_ms and (a.closed_ms - T0) / 1000, a.recurrences) for a in found
    ]


@pytest.mark.parametrize(
    ("keys", "change", "kind"),
    [
        (LIMITS, {"kw": 60}, "efficiency_low"),
        ('max_energy_intensity = "0.24 kWh/m3"', {"kw": 60}, "energy_intensity_high"),
        (LIMITS, {"flow": 2}, "no_flow"),
        (LIMITS, {"head": "loop fault"}, "no_data"),
        (LIMITS, {"kw": 20}, "implausible"),
        (LEGS, {"volts": 455}, "voltage_unbalance"),
    ],
)
def test_each_rule_opens_after_the_delay_and_closes(bench, keys, change, kind):
    found = alerts_for(bench, keys, (ON, 600), (ON | change, 60), (ON, 540), (ON | change, 600), (ON, 600))
    assert found == [(kind, approx(1335, abs=20), approx(1945, abs=30), 0)]


def test_an_alert_outlasts_a_stop_and_a_return_to_just_over_the_limit(bench):
    low, marginal = ON | {"kw": 60}, ON | {"kw": 52.9}
    assert [each[2] for each in alerts_for(bench, LIMITS, (low, 600), (OFF, 7200), (marginal, 3600))] == [None]


def test_starts_and_a_sensor_that_is_off_with_the_pump_raise_nothing(bench):
    assert alerts_for(bench, LIMITS, *[({"kw": 0.1}, 600), (ON | {"flow": 0}, 50), (ON, 300)] * 5) == []


def test_a_limit_crossed_in_every_run_is_one_alert(bench):
    found = alerts_for(bench, LIMITS, *[(ON, 600), (ON | {"kw": 60}, 600), (OFF, 600)] * 6)
    assert [(kind, closed, again) for kind, _, closed, again in found] == [("efficiency_low", None, 1)]


def test_a_flow_meter_that_is_stuck_through_every_stop_is_one_alert(bench):
    found = alerts_for(bench, "", *[(ON, 600), (OFF | {"flow": 990}, 600)] * 4, (OFF, 600))
    assert [(kind, closed is not None) for kind, _, closed, _ in found] == [("implausible", True)]


def test_how_soon_an_alert_could_open_is_the_delay_less_the_evidence_so_far(bench):
    made = bench(PLAIN)
    rules, soonest_s = Rules(made.config.pumps["p"], 120_000, "us"), []
    for sample in made.measure(steady(ON, 0, 100) + steady({}, 100, 300)):
        has_opened = bool(rules.check(sample))
        soonest_s.append("opens" if has_opened else rules.soonest_ms / 1000)
    assert soonest_s == [*[120] * 10, *range(120, 0, -10), "opens", *[120] * 7]


HOUR, DAY = 3600, 86400
IDLING = ON | {"flow": 0, "kw": 6}


def told(bench, keys, *stretches, step_s=300):
    """Gives each event that sends a message, with its time in hours, and the latest alert."""
    made, rows, second = bench(keys, spacing_s=step_s), [], 0
    for values, length in stretches:
        rows += steady({"volts": 480} | values, second, second + length, step_s)
        second += length
    rules, events, latest = Rules(made.config.pumps["p"], 120_000, "us"), [], {}
    alert = None
    with made.database.reading() as tx:
        for change in (change for sample in made.measure(rows) for change in rules.check(sample)):
            ((alert, event),) = advance(tx, made.config, made.pumps["p"], latest.get, change)
            latest[alert.kind] = replace(alert, id=1)
            if event:
                events.append((event, (change.time_ms - T0) / 1000 / HOUR))
    return events, alert


@pytest.mark.parametrize(
    ("night", "kind"),
    [
        (IDLING, "no_flow"),
        (ON | {"head": "loop fault"}, "no_data"),
        (ON | {"kw": 20}, "implausible"),
        (ON | {"volts": 455}, "voltage_unbalance"),
    ],
)
def test_a_fault_of_each_night_is_one_alert_that_closes_once_it_is_mended(bench, night, kind):
    events, alert = told(bench, PLAIN + LEGS, *[(ON, 18 * HOUR), (night, 6 * HOUR)] * 5, (ON, 3 * DAY))
    assert [event for event, _ in events] == ["opened", "closed", "back again", "closed"]
    # The last night ends at 120 hours, and the pauses were of 18.
    assert (alert.kind, alert.recurrences, events[-1][1]) == (kind, 4, approx(120 + 3 * 18, abs=1))


def test_a_drive_that_idles_is_told_what_it_wastes_and_which_keys_would_allow_it(bench):
    _, alert = told(bench, PLAIN, *[(ON, 18 * HOUR), (IDLING, 6 * HOUR)] * 3, (ON, HOUR))
    assert "wasted 36.0 kWh" in alert.message  # 6 kW for 6 hours
    assert "`idle_power`" in alert.cause
    assert "`settle`" in alert.cause


def test_single_failed_reads_do_not_keep_a_mended_fault_open(bench):
    lost = ON | {"head": "loop fault"}
    events, _ = told(bench, PLAIN, *[(ON, HOUR), (lost, HOUR)] * 2, *[(ON, HOUR), (lost, 300)] * 5)
    assert events[-1] == ("closed", approx(4 + 3, abs=0.3))


def test_a_well_that_pumps_to_waste_and_then_runs_dry_is_announced_again(bench):
    to_waste = ON | {"flow": 0}
    events, _ = told(bench, PLAIN, *[(OFF, HOUR), (to_waste, 600), (ON, HOUR)] * 4, (to_waste, 2 * HOUR), step_s=60)
    assert [event for event, _ in events] == ["opened", "closed", "back again", "worse"]


@pytest.mark.parametrize("stop_s", [12 * HOUR, 17 * DAY])
def test_an_odd_row_on_each_side_of_a_stop_is_no_alert(bench, stop_s):
    odd = (ON | {"kw": 20}, 900)
    assert told(bench, PLAIN, (ON, DAY), odd, (OFF, stop_s), odd, (ON, DAY), step_s=900)[0] == []


@pytest.mark.parametrize(
    ("fault", "is_named"), [(OFF | {"flow": 990}, True), (ON | {"kw": 20}, True), (ON | {"head": -50}, False)]
)
def test_flow_after_tank_is_named_where_a_tank_would_explain_the_readings(bench, fault, is_named):
    _, alert = told(bench, PLAIN, (ON, HOUR), (fault, HOUR))
    assert (alert.kind, "flow_after_tank = true" in alert.cause) == ("implausible", is_named)


def test_a_tank_that_fills_while_nobody_draws_water_is_no_alert(bench):
    keys = PLAIN + "flow_after_tank = true"
    assert told(bench, keys, (ON | {"flow": 0}, HOUR), (ON | {"flow": 300}, HOUR))[0] == []


def test_a_pump_with_no_gauge_has_its_limit_of_energy(bench):
    keys = 'flow = "d.flow"\npower = "d.kw"\nmax_energy_intensity = "0.9 kWh/kgal"'
    _, alert = told(bench, keys, (ON, HOUR), (ON | {"kw": 60}, HOUR))
    assert (alert.kind, alert.efficiency_pct) == ("energy_intensity_high", None)
    assert "1.010 kWh/kgal" in alert.message  # 60 kW for 59,400 gal an hour


def test_a_deep_well_with_no_gauge_is_not_taken_to_be_dry(bench):
    # 100 gpm at 2,200 ft is 41 kW in the water, or 59 % of 70 kW.
    assert told(bench, 'flow = "d.flow"\npower = "d.kw"', ({"flow": 100, "kw": 70}, HOUR))[0] == []
