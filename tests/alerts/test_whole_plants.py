"""Nothing sound is pulled, and what is worn is still found."""

import math
import random

import pytest

from tests.support.plant import CONSTANT, MEASURED, from_the_onset, judged
from tests.support.process import rows, run


def one_alert_and_its_advice(bench, state, keys=MEASURED, **options):
    _, (alert,), advice = judged(bench, state, keys, **options)
    (row,) = [row for row in advice if set(row["explanations"]) >= set(alert.explanation_names)]
    return alert, row


def test_a_leak_is_a_repair_that_opens_with_a_look_above_ground(bench_on_both):
    alert, row = one_alert_and_its_advice(bench_on_both, from_the_onset(leak=0.12))
    assert (alert.suspect, row["kind"]) == ("pump", "repair")
    assert {"bypass", "leakage"} <= set(row["explanations"]) <= {"valve", "bypass", "impeller", "leakage"}
    action, money, _, *steps = row["message"].splitlines()
    assert action == "Have p repaired, unless a look above ground finds the cause."
    assert money.startswith("That would save about")
    assert "before the" in steps[0]
    assert "Only if those find nothing, have the pump opened" in steps[-1]


@pytest.mark.parametrize(
    ("fault", "cause", "suspect", "kind"),
    [
        ({"valve_ft": 35}, "valve", "pump", "repair"),
        ({"tee": 0.1}, "bypass", "unknown", "check"),  # The drawdown shows that the water does leave the well.
        ({"kw": 6}, "other_load", "unknown", "check"),  # as a pivot's booster, which runs only with the pump
        ({"flow_reads": 0.88}, "flow_meter", "instrument", "check"),
        ({"psi_reads": 0.8}, "gauge", "instrument", "check"),
        ({"kw_reads": 1.1}, "power_meter", "unknown", "check"),
    ],
)
def test_whatever_is_said_of_a_sound_pump_names_the_true_cause(bench, fault, cause, suspect, kind):
    alert, row = one_alert_and_its_advice(bench, from_the_onset(**fault))
    assert cause in alert.explanation_names
    assert (alert.suspect, row["kind"]) == (suspect, kind)


@pytest.mark.parametrize("keys", ["", 'running = "d.run"'], ids=["seems to run", "with a run signal"])
def test_power_that_rose_at_rest_too_is_another_load(bench, keys):
    alert, row = one_alert_and_its_advice(bench, from_the_onset(kw_at_rest=6), MEASURED + keys)
    assert (alert.explanation_names, row["kind"]) == (("other_load",), "check")
    assert "with the pump stopped, too" in alert.cause


@pytest.mark.parametrize("seed", range(4))
def test_behind_a_constant_a_falling_level_is_never_the_pump(bench, seed):
    state = from_the_onset(lower_ft=random.Random(seed).uniform(8, 30))
    alert, row = one_alert_and_its_advice(bench, state, CONSTANT, seed=seed)
    assert ("assumed_head" in alert.explanation_names, alert.suspect, row["kind"]) == (True, "unknown", "check")
    assert "if the head is as configured" in alert.message
    assert "measure the real `lift`" in row["message"]


def test_a_wet_season_behind_a_constant_is_no_reason_to_repair(bench):
    def state(day, _):
        return {"lower_ft": -14 * math.sin(math.pi * min(max(day - 6, 0) / 44, 1)) ** 2}

    made, alerts, advice = judged(bench, state, CONSTANT, days=66)
    assert [(row["kind"], "assumed_head" in row["explanations"]) for row in advice] == [("check", True)]
    assert all(alert.suspect == "unknown" for alert in alerts)
    report = run(made.folder, "report", "--from", "2025-06-02", "-o", "report.html") and made.folder / "report.html"
    assert "Check first</td>" in report.read_text()
    assert "then repair</td>" not in report.read_text()


def test_ordinary_drawdown_behind_a_constant_is_left_alone(bench):
    _, alerts, advice = judged(bench, lambda _, hours: {"lower_ft": 12 * math.log10((hours or 0) + 0.1)}, CONSTANT)
    assert (alerts, advice) == ([], [])


def test_a_filter_that_loads_in_each_run_is_checked_before_the_impeller(bench):
    alert, row = one_alert_and_its_advice(bench, lambda day, hours: {"valve_ft": 4 * (hours or 0) * (day > 6)})
    assert (alert.kind, row["explanations"][0], row["explanations"][-1]) == ("clogging", "valve", "rags")


def test_a_load_that_comes_and_goes_is_a_check_even_while_it_is_off(bench):
    alert, row = one_alert_and_its_advice(bench, lambda day, hours: {"kw": 8 * (day > 7 and 1 <= (hours or 0) < 5)})
    assert (alert.recurrences > 0, row["kind"], "other_load" in row["explanations"]) == (True, "check", True)


def test_a_leak_behind_a_valve_that_holds_the_pressure(bench):
    alert, row = one_alert_and_its_advice(bench, from_the_onset({"held_ft": 110}, leak=0.12))
    assert "leakage" in alert.explanation_names
    assert row["kwh_per_year"] > 0


def test_a_trimmed_impeller_costs_nothing_and_is_told_how_to_be_recorded(bench):
    _, (alert,), advice = judged(bench, from_the_onset(diameter=0.9))
    assert (alert.kwh_per_year, alert.cost_per_year, advice) == (None, None, [])
    assert "impeller" in alert.explanation_names
    assert "`pumpmon baseline reset --pump p`" in alert.cause


def test_an_alert_of_release_1_1_is_diagnosed_again_before_it_is_advice(bench):
    made, (alert,), _ = judged(bench, from_the_onset(lower_ft=20), CONSTANT)
    made.sql(
        "INSERT INTO alerts (id, pump_id, kind, since_ms, opened_ms, recurrences, message, suspect, efficiency_pct,"
        f" expected_efficiency_pct, kwh_per_year) VALUES (1, 1, 'efficiency_drop', {alert.since_ms}, {alert.opened_ms},"
        f" 0, '', 'pump', {alert.efficiency_pct}, {alert.expected_efficiency_pct}, 9000)"
    )
    (row,) = rows(made.folder, "advise")
    assert (row["kind"], "assumed_head" in row["explanations"]) == ("check", True)


def test_the_commands_lay_it_out(bench):
    made, _, _ = judged(bench, from_the_onset(kw_at_rest=6))
    assert run(made.folder, "advise").stdout.splitlines()[0].startswith("1. Check p before any repair")
    assert "\n   a. Another load on the power meter" in run(made.folder, "advise").stdout
    assert "\n    1. Another load on the power meter" in run(made.folder, "alerts", "replay").stdout
    by_kind = {row["kind"]: row["explanations"] for row in rows(made.folder, "alerts", "replay")}
    assert by_kind["efficiency_drop"] == ["other_load"]
