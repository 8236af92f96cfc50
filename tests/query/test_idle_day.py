"""An import's report and `history` give a period the same figures."""

from pytest import approx

from pumpmon.backfill.summary import Summary, summary_of, warnings_on
from pumpmon.measure.sums import Sums
from tests.support.importing import load_into
from tests.support.station import OFF, ON, PLAIN, as_csv, steady

DAY_S = 86400


def import_a_day(bench, readings):
    """Import a day of unchanging readings, and return the report's figures and the same ones from `history`."""
    made = bench(PLAIN)
    (outcome,) = load_into(made, as_csv(steady(readings, 0, DAY_S + 1, 300))).outcomes
    row = made.total()
    return summary_of(outcome.sums, outcome.seconds)._asdict(), {name: row[name] for name in Summary._fields}


def test_an_idle_day_with_a_trickle_has_no_kwh_per_1000_gal_in_either(bench):
    reported, in_history = import_a_day(bench, OFF | {"flow": 0.4})
    assert reported == approx(in_history)
    assert (reported["kwh"], reported["gallons"]) == approx((0.2 * 24, 0))
    assert reported["kwh_per_kgal"] is None


def test_a_day_of_pumping_has_the_same_figures_in_both(bench):
    reported, in_history = import_a_day(bench, ON)
    assert reported == approx(in_history)
    assert (reported["kwh_per_kgal"], reported["efficiency_pct"]) == approx((50 / 59.4, 74.6))


def test_an_impossible_efficiency_is_withheld_but_still_warned_of():
    sums = Sums(water_kwh=150, powered_kwh=100, run_s=3600, paired_s=3600)
    assert summary_of(sums, 3600).efficiency_pct is None
    (warning,) = warnings_on(sums, 3600, is_on_change=False)
    assert "an efficiency of 150.0 % is unlikely" in warning
