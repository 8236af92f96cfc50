import re

from pytest import approx

from pumpmon.outputs.web.report import report_page
from pumpmon.outputs.web.slow_figures import SlowFigures
from pumpmon.outputs.web.views import overview
from pumpmon.query.scope import select
from tests.support.detecting import QUICK, duty, fed, replayed, watched, well_rows


def test_months_with_the_panel_off_are_not_priced(bench):
    rows = well_rows(380, lambda day: duty(extra_kw=6 * (day > 372)), hours=(0, 24), step_s=3600)
    (alert,) = replayed(fed(bench, [row for row in rows if not 140 < row[0] / 86_400 < 353], top=QUICK))
    assert alert.kwh_per_year == approx(6 * 24 * (365 - 213), rel=0.05)


def test_nor_are_the_hours_in_which_the_flow_meter_is_off(bench):
    rows = well_rows(16, lambda day: duty(extra_kw=6 * (day > 8)), lambda day: {"head": 200, "kw": 0}, hours=(6, 12))
    (alert,) = replayed(fed(bench, rows, top=QUICK))
    assert alert.kwh_per_year == approx(6 * 6 * 365, rel=0.05)


def test_the_figure_follows_the_loss_as_it_is_measured(bench):
    made = fed(bench, well_rows(17, lambda day: duty(extra_kw=20 if 8 < day < 8.3 else 5 * (day > 8))), top=QUICK)
    (first,) = watched(made, 8.3)
    assert "if it lasts" in first.message
    (later,) = watched(made, 17)
    assert "if it lasts" not in later.message
    assert (first.kwh_per_year, later.kwh_per_year) == approx((20 * 12 * 365, 5 * 12 * 365), rel=0.1)
    assert len(made.sql("SELECT * FROM outbox")) == 1


def test_the_alert_the_overview_and_the_report_show_one_figure(bench):
    made = fed(bench, well_rows(20, lambda day: duty(extra_kw=max(day - 8, 0))), top=QUICK)
    (alert,) = watched(made, 20)
    with made.database.reading() as tx:
        scope = select(tx, made.config)
        (wasteful,), page = overview(tx, scope, "us", SlowFigures())["wasteful"], report_page(tx, scope, "us", None)
    assert wasteful["cost_per_year"] == alert.cost_per_year
    money = re.search(r"\$[\d,]+", alert.message)[0]
    assert re.search(r"Its own baseline.*?(\$[\d,]+)", page, re.DOTALL)[1] == money


def test_the_figure_follows_wear_that_goes_on(bench):
    rows = well_rows(90, lambda day: duty(extra_kw=0.1 * max(day - 10, 0)), step_s=3600)
    (alert,) = replayed(fed(bench, rows, top=QUICK))
    assert alert.kwh_per_year == approx(8 * 12 * 365, rel=0.15)
