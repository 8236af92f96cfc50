import pytest
from pytest import approx

from tests.support.station import OFF, ON, PLAIN, at, steady

ZONE = 'timezone = "America/Chicago"\n[tariff]\nprice_per_kwh = 0.10\n'
PERIODS = """
[[tariff.periods]]
price_per_kwh = 0.30
months = [6, 7, 8]
weekdays = ["Mon", "tue", "wednesday", "thu", "fri"]
from_hour = 14
to_hour = 18.5
[[tariff.periods]]
price_per_kwh = 0.05
from_hour = 22
to_hour = 6
"""


def days_from(bench, tariff, first, days):
    made = bench(PLAIN, top=ZONE + tariff, spacing_s=900)
    made.feed(steady(ON, 0, days * 86400 + 1, 900), start=at(first))
    return made


def test_a_flat_price(bench):
    total = days_from(bench, "", "2025-06-02T00:00-05:00", 1).total()
    assert (total["cost"], total["cost_per_kgal"]) == approx((120, 5 / 59.4))


def test_time_of_use_by_month_weekday_and_local_hour(bench_on_both):
    made = days_from(bench_on_both, PERIODS, "2025-05-30T00:00-05:00", 4)  # Friday in May to Monday in June
    plain_day, summer_weekday = 50 * (8 * 0.05 + 16 * 0.10), 50 * (8 * 0.05 + 11.5 * 0.10 + 4.5 * 0.30)
    assert [row["cost"] for row in made.history("day")] == approx([plain_day] * 3 + [summer_weekday])
    assert made.total(start="2025-06-02 18:00", end="2025-06-02 19:00")["cost"] == approx(25 * 0.30 + 25 * 0.10)


@pytest.mark.parametrize(("first", "night_hours"), [("2025-03-09T00:00-06:00", 7), ("2025-11-02T00:00-05:00", 9)])
def test_time_of_use_on_the_days_that_clocks_change(bench, first, night_hours):
    assert days_from(bench, PERIODS, first, 2).history("day")[0]["cost"] == approx(
        50 * (night_hours * 0.05 + 16 * 0.10)
    )


def two_pumps_over_a_months_end(bench_on_both):
    bench = bench_on_both(dict.fromkeys("ab", PLAIN + 'station = "s"'), top=ZONE + "demand_per_kw = 10", spacing_s=900)
    start, idle = at("2025-06-29T00:00-05:00"), OFF | {"kw": 0}
    bench.feed(steady(ON, 0, 86400, 900) + steady(ON | {"kw": 40}, 86400, 3 * 86400 + 1, 900), "a", start)
    bench.feed([*steady(idle, 0, 86400, 900), (86400, ON), *steady(idle, 87300, 3 * 86400 + 1, 900)], "b", start)
    return bench


def test_a_demand_charge_is_on_each_months_peak_and_days_sum_to_the_month(bench_on_both):
    bench = two_pumps_over_a_months_end(bench_on_both)
    assert [row["cost"] for row in bench.history("month", pump="a")] == approx([216 + 500, 96 + 400])
    assert [row["cost"] for row in bench.history("month", station="s")] == approx([217.25 + 900, 96 + 400])
    assert sum(row["cost"] for row in bench.history("day", pump="a", end="2025-07-01")) == approx(716)


@pytest.mark.parametrize("days_at_once", [1, 2, 400])
def test_costs_and_peaks_are_whole_when_a_range_is_read_in_pieces(bench_on_both, monkeypatch, days_at_once):
    monkeypatch.setattr("pumpmon.store.costs._BILLS_AT_ONCE", 1)
    monkeypatch.setattr("pumpmon.store.loads._AT_ONCE_MS", days_at_once * 86_400_000)
    bench = two_pumps_over_a_months_end(bench_on_both)
    # June has 2,172.5 kWh and a peak of 40 + 50 kW. July has 960 kWh and 40 kW.
    row = bench.total(station="s")
    assert (row["cost"], row["peak_kw"]) == approx((217.25 + 900 + 96 + 400, 90))
    assert [row["peak_kw"] for row in bench.history("day", station="s")] == approx([50, 90, 40])
