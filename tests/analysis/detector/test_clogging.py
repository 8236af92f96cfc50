import pytest
from pytest import approx

from tests.support.detecting import HEALTHY_PCT, QUICK, day_of, duty, efficiency_pct, fed, replayed, watched, well_rows
from tests.support.process import run
from tests.support.station import PLAIN

# Each by the share of a 12-hour run that has passed.
CLOGS = {
    "choked": lambda share: duty(head_left=1 - 0.14 * share),
    "dragging": lambda share: duty(extra_kw=9 * share),
    "less flow": lambda share: duty() | {"flow": 1000 - 150 * share},
}


def into_the_run(day):
    return 2 * (day % 1 - 0.25)


@pytest.mark.parametrize("name", CLOGS)
def test_it_is_found_from_the_first_day_and_priced_against_the_clean_pump(bench, name):
    made = fed(bench, well_rows(10, lambda day: CLOGS[name](into_the_run(day))), top=QUICK)
    (alert,) = watched(made, 10)
    assert (alert.kind, alert.closed_ms, alert.suspect) == ("clogging", None, "pump")
    assert made.sql("SELECT title FROM outbox") == [("pumpmon: p: clogging opened",)]

    a_run = [CLOGS[name](quarter / 48) for quarter in range(48)]
    daily_kwh = sum(row["kw"] / 4 * (1 - efficiency_pct(row) / HEALTHY_PCT) for row in a_run)
    total = made.total()
    assert total["expected_efficiency_pct"] == approx(HEALTHY_PCT, abs=0.8)
    assert (total["excess_kwh"] / 10, alert.kwh_per_year / 365) == approx((daily_kwh, daily_kwh), rel=0.2)
    lost = int(alert.message.partition("lost about ")[2].split()[0])
    assert lost == approx(100 * (1 - efficiency_pct(a_run[-1]) / HEALTHY_PCT), abs=2.5)
    assert "after 12 hours" in alert.message
    assert alert.explanation_names[-1] == "rags"


def test_a_tank_that_fills_in_each_run_is_no_clog(bench):
    made = fed(bench, well_rows(12, lambda day: duty(rise_ft=72 * into_the_run(day))), top=QUICK)
    assert efficiency_pct(duty(rise_ft=72)) < 0.87 * HEALTHY_PCT
    assert replayed(made) == []


@pytest.mark.parametrize(("clog_kw", "head_left", "within_days"), [(6, 0.74, 2 / 24), (6, 0.91, 3), (15, 0.87, 3)])
def test_a_lasting_fault_in_a_pump_that_clogs_is_still_a_drop(bench, clog_kw, head_left, within_days):
    def running(day):
        return duty(head_left=head_left if day >= 8.5 else 1, extra_kw=clog_kw * into_the_run(day))

    clogging, drop = watched(fed(bench, well_rows(13, running), top=QUICK), 13)
    assert (clogging.kind, clogging.closed_ms) == ("clogging", drop.opened_ms)
    assert (drop.kind, drop.closed_ms) == ("efficiency_drop", None)
    assert 8.5 < day_of(drop.opened_ms) <= 8.5 + within_days


@pytest.mark.parametrize("drawdown_ft", [25, 55])
def test_with_a_constant_lift_it_is_drawdown_and_may_be_even_if_it_is_deep(bench, drawdown_ft):
    def running(day):
        row = duty(rise_ft=drawdown_ft * into_the_run(day))
        return {
            "flow": row["flow"],
            "kw": row["kw"],
            "psi": (row["head"] - 100 - drawdown_ft * into_the_run(day)) / 2.31,
        }

    rows = well_rows(8, running, at_rest=lambda day: {"flow": 0, "kw": 0, "psi": 43})
    keys = 'flow = "d.flow"\npower = "d.kw"\ndischarge_pressure = "d.psi"\nlift = "100 ft"'
    found = [
        (alert.suspect, "assumed_head" in alert.explanation_names)
        for alert in replayed(fed(bench, rows, keys, top=QUICK))
    ]
    assert found == ([] if drawdown_ft == 25 else [("unknown", True)])


def test_a_reset_closes_it_and_a_silence_names_it(tmp_path, bench):
    made = fed(bench, well_rows(8, lambda day: CLOGS["dragging"](into_the_run(day))), PLAIN, top=QUICK)
    watched(made, 8)
    run(tmp_path, "alerts", "silence", "--for", "1h", "--kind", "clogging")
    assert "Suspect: pump." in run(tmp_path, "alerts", "list").stdout
    run(tmp_path, "baseline", "reset")
    assert watched(made, 8)[0].closed_ms
