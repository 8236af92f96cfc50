"""What a repair saved, against the same well of tests/support/plant.py with no repair."""

import pytest
from pytest import approx

from pumpmon.analysis.savings import guideline_14
from tests.support.plant import CONSTANT, MEASURED, TOP, from_the_onset, judged, plant_rows, readings
from tests.support.process import rows, run

REPAIR_DAY, DAYS = 15, 35


def stated(bench, state, keys=MEASURED):
    made = bench(keys, top=TOP, spacing_s=900)
    made.feed(plant_rows(DAYS, lambda day, _: state(day)))
    run(made.folder, "log", "add", "--repair", "--cost", 3000, "--at", "2025-06-17", "--note", "New <rings>")
    (row,) = rows(made.folder, "savings")
    return made, row


def true_kwh(state, unrepaired):
    """Each hour's water, at what a gallon would have taken less what it took."""
    saved = 0
    for day in range(REPAIR_DAY, DAYS):
        for hours in range(12):
            new, old = (readings(hours + 0.5, **each(day + 0.5)) for each in (state, unrepaired))
            saved += new["flow"] * old["kw"] / old["flow"] - new["kw"]
    return saved


@pytest.mark.parametrize("ft_a_day", [0, 0.5, -0.5])
def test_the_saving_is_for_the_same_water_whatever_the_level_does(bench, ft_a_day):
    def unrepaired(day):
        return {"leak": 0.15, "lower_ft": ft_a_day * day}

    def state(day):
        return unrepaired(day) | ({"leak": 0} if day >= REPAIR_DAY else {})

    made, row = stated(bench, state)
    saved = true_kwh(state, unrepaired)
    assert row["shown"]
    assert row["kwh_saved"] == approx(saved, abs=row["kwh_saved_uncertainty"] / 2)
    assert row["kwh_saved_uncertainty"] < saved / 3
    assert row["cost_saved"] == approx(0.1 * row["kwh_saved"])
    assert row["kwh_per_year"] == approx(saved * 365 / (DAYS - REPAIR_DAY), rel=0.2)
    assert row["payback_years"] == approx(3000 / (0.1 * row["kwh_per_year"]))
    run(made.folder, "report", "-o", "report.html")
    page = (made.folder / "report.html").read_text().partition("Before and after a repair")[2]
    assert f"{row['kwh_saved']:,.0f} ± {row['kwh_saved_uncertainty']:,.0f} kWh" in page
    assert "New &lt;rings&gt;" in page


@pytest.mark.parametrize("keys", [MEASURED, CONSTANT, 'flow = "d.flow"\npower = "d.kw"'])
def test_a_rising_water_table_is_no_saving(bench, keys):
    _, row = stated(bench, lambda day: {"leak": 0.15, "lower_ft": -1.2 * day}, keys)
    assert row["after_kwh_per_kgal"] < 0.98 * row["before_kwh_per_kgal"]
    assert (row["shown"], row["cost_saved"], row["payback_years"]) == (False, None, None)
    assert "not yet shown" in row["message"]


def test_the_unrepaired_pump_is_as_worn_as_it_was_at_the_end(bench):
    def state(day):
        return {"leak": 0 if day < 8 or day >= REPAIR_DAY else 0.15}

    _, row = stated(bench, state)
    assert row["kwh_saved"] == approx(true_kwh(state, lambda _: {"leak": 0.15}), rel=0.1)


def test_a_repair_that_made_it_worse_says_so(bench):
    _, row = stated(bench, lambda day: {"kw": 8} if day >= REPAIR_DAY else {})
    assert row["kwh_saved"] == approx(-8 * 12 * (DAYS - REPAIR_DAY), rel=0.05)
    assert not row["shown"]
    assert "more" in row["message"]


def test_a_valve_that_is_opened_later_is_not_the_repairs_doing(bench):
    def rows_of(day, hours):
        """The valve is after the gauge, so it shows only while the pump runs."""
        values = readings(hours, valve_ft=(valve_ft := 25 if day < REPAIR_DAY + 7 else 0))
        return values | {"psi": values["psi"] + valve_ft * (values["flow"] / 1000) ** 2 / 2.31}

    made = bench(MEASURED, top=TOP, spacing_s=900)
    times = [(at, at / 3600 % 24 - 6) for at in range(0, DAYS * 86_400, 900)]
    made.feed([(at, rows_of(at / 86_400, hours if 0 <= hours < 12 else None)) for at, hours in times])
    run(made.folder, "log", "add", "--repair", "--at", "2025-06-17")
    (row,) = rows(made.folder, "savings")
    assert row["after_kwh_per_kgal"] < 0.98 * row["before_kwh_per_kgal"]
    assert row["kwh_saved"] == approx(0, abs=row["kwh_saved_uncertainty"] / 2)


def test_a_repair_that_is_logged_late_or_that_missed_the_cause_says_so(bench):
    made, row = stated(bench, lambda day: {"leak": 0.15 if day < REPAIR_DAY - 4 else 0})
    assert "already better from about 2025-06-13" in row["message"]
    made.database.close()
    (made.folder / "pumpmon.db").unlink()
    made, _, _ = judged(bench, from_the_onset(leak=0.15), days=25)
    run(made.folder, "log", "add", "--repair", "--at", "2025-06-20")
    assert "That is still under the" in rows(made.folder, "savings")[0]["message"]


def test_entries_of_one_day_are_one_job(bench):
    made, alone = stated(bench, lambda day: {"leak": 0.15 if day < REPAIR_DAY else 0})
    run(made.folder, "log", "add", "--repair", "--cost", 500, "--at", "2025-06-17")
    (row,) = rows(made.folder, "savings")
    assert (row["cost"], row["kwh_saved"]) == (3500, alone["kwh_saved"])


def test_guideline_14_on_a_worked_year():
    """These were worked separately, by least squares and the formulas of CalTRACK 4.3.2."""
    million_gallons = [10, 12, 15, 20, 26, 30, 32, 30, 24, 18, 13, 10]
    kwh = [15_600, 18_100, 23_200, 30_100, 39_900, 45_200, 49_000, 45_400, 36_900, 27_100, 20_300, 15_200]
    cv = guideline_14.cv_rmse(kwh, [258.8 + 1512.06 * each for each in million_gallons], parameters=2)
    assert cv == approx(0.01170, abs=1e-5)
    band = guideline_14.uncertainty(guideline_14.student_t(0.95, 10), 1.26, cv, before=12, after=6, correlation=0)
    assert 183_000 * band == approx(2155, abs=2)
    assert (guideline_14.independent(365, 0.5), guideline_14.daily_factor(12)) == approx((121.67, 1.3925), abs=0.005)
    band = guideline_14.uncertainty(guideline_14.student_t(0.95, 363), 1.3925, 0.08, 365, 365, correlation=0.5)
    assert band / 0.10 == approx(0.168, abs=0.001)
