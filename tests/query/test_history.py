"""The rules of measurement, on both databases."""

import random

import pytest
from pytest import approx

from pumpmon.errors import InputError
from pumpmon.query.history import history
from pumpmon.query.scope import select
from pumpmon.times import now_ms
from tests.support.station import OFF, ON, PLAIN, at, steady

COUNTED = PLAIN + 'energy = "d.kwh"\nvolume = "d.gallons"'


def test_a_period_is_a_ratio_of_sums(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(steady(ON, 0, 3600) + steady({"flow": 198, "head": 200, "kw": 25}, 3600, 7201))
    row = bench.total()
    assert (row["kwh"], row["gallons"]) == approx((75, 71_280))
    assert (row["kwh_per_kgal"], row["efficiency_pct"]) == approx((75 / 71.28, 100 * (37.3 + 7.46) / 75))
    assert (row["head_ft"], row["run_hours"], row["peak_kw"], row["coverage_pct"]) == approx((200, 2, 50, 100))


def test_idle_energy_counts_on_the_bill_but_not_in_efficiency(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(steady(OFF, 0, 3600) + steady(ON, 3600, 7200) + steady(OFF | {"flow": 0.4}, 7200, 10801))
    row = bench.total()
    assert (row["kwh"], row["efficiency_pct"], row["run_hours"], row["starts"]) == approx((50.4, 74.6, 1, 1))
    assert row["kwh_per_kgal"] == approx(50.4 / 59.4, rel=1e-5)  # The trickle at rest is no water.
    assert [hour["kwh_per_kgal"] is None for hour in bench.history("hour")] == [True, False, True]


def test_a_ratio_uses_only_the_time_when_both_sides_are_known(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(steady(ON, 0, 3600) + steady({"head": 200, "kw": 50}, 3600, 7201))
    row = bench.total()
    assert (row["kwh"], row["gallons"], row["kwh_per_kgal"], row["coverage_pct"]) == approx(
        (100, 59_400, 50 / 59.4, 50)
    )
    assert bench.history("hour")[1]["gallons"] is None


def test_a_rate_holds_for_three_spacings_and_then_there_is_a_gap(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(steady(ON, 0, 601) + steady(ON, 7200, 7801))
    assert bench.total()["kwh"] == approx(50 * 1230 / 3600)
    empty = bench.history("hour")[1]
    assert (empty["kwh"], empty["efficiency_pct"], empty["coverage_pct"]) == (None, None, 0)


def counted(seconds):
    return [(second, ON | {"kwh": 500 + second * 51 / 3600, "gallons": second * 16.0}) for second in seconds]


def test_counters_take_precedence_and_carry_across_a_gap_evenly(bench_on_both):
    bench = bench_on_both(COUNTED)
    bench.feed(counted([*range(0, 601, 10), *range(10_200, 10_801, 10)]))
    for row in bench.history("hour"):
        assert (row["kwh"], row["gallons"], row["kwh_per_kgal"], row["coverage_pct"]) == approx(
            (51, 57_600, 51 / 57.6, 100)
        )


def test_a_rate_stands_in_for_a_counter_and_the_total_still_follows_the_counter(bench_on_both):
    bench = bench_on_both(COUNTED)
    rows = counted(range(0, 10_801, 10))
    for _, values in rows[100:900]:
        del values["kwh"]
    bench.feed(rows[:800])
    assert bench.history("hour")[1]["kwh"] == approx(50)
    bench.feed(rows[800:])
    assert (bench.total()["kwh"], bench.total()["coverage_pct"]) == approx((153, 100), rel=2e-3)
    assert bench.total()["kwh"] == approx(153)


def test_a_stuck_counter_gives_way_to_the_rate(bench):
    made = bench(PLAIN + 'energy = "d.kwh"')
    made.feed(steady(ON | {"kwh": 100}, 0, 7201))
    assert made.history("hour")[1]["kwh"] == approx(50)


def test_implausible_time_is_in_no_figure(bench_on_both):
    bench = bench_on_both(PLAIN)
    samples = bench.feed(steady(ON, 0, 3600) + steady(ON | {"kw": 20}, 3600, 7201))
    assert samples[-1].efficiency_pct == approx(186.5)
    row = bench.total()
    assert (row["efficiency_pct"], row["kwh"], row["implausible_hours"]) == approx((74.6, 50, 1))
    assert (row["kwh_per_kgal"], row["set_aside_hours"], row["coverage_pct"]) == approx((50 / 59.4, 1, 50))


def test_a_station_is_its_pumps_summed_with_their_shared_peak(bench_on_both):
    bench = bench_on_both({"a": PLAIN + 'station = "s"', "b": PLAIN + 'station = "s"', "other": PLAIN})
    small = {"flow": 198, "head": 200, "kw": 25}
    bench.feed(steady(ON, 0, 1800) + steady(OFF | {"kw": 0}, 1800, 3601), "a")
    bench.feed(steady(small | {"kw": 10}, 0, 1800) + steady(small, 1800, 3601), "b")
    bench.feed(steady(ON, 0, 3601), "other")
    row = bench.total(station="s")
    assert (row["station"], row["kwh"], row["peak_kw"]) == ("s", approx(42.5), approx(60))
    assert (row["kwh_per_kgal"], row["efficiency_pct"]) == approx((42.5 / 41.58, 100 * (18.65 + 7.46) / 42.5))


@pytest.mark.parametrize(("month", "day", "hours"), [("2025-03", 8, 23), ("2025-11", 1, 25)])
def test_days_are_local_and_sum_to_the_month(bench_on_both, month, day, hours):
    bench = bench_on_both(PLAIN, top='timezone = "America/Chicago"', spacing_s=900)
    start = at(f"{month}-01T00:00{'-06:00' if hours == 23 else '-05:00'}")
    bench.feed(steady(ON, 0, 20 * 86400, 900), start=start)
    days = bench.history("day")
    assert (days[day]["kwh"], days[day]["coverage_pct"], days[0]["kwh"]) == approx((50 * hours, 100, 1200))
    assert sum(row["kwh"] for row in days) == approx(bench.history("month")[0]["kwh"])
    assert sum(row["kwh"] for row in bench.history("week")) == approx(bench.history("year")[0]["kwh"])


def test_hours_follow_a_zone_that_is_off_the_hour(bench):
    made = bench(PLAIN, top='timezone = "Asia/Kathmandu"')
    made.feed(steady(ON, 0, 7201))
    assert [(row["start"][11:], round(row["kwh"], 6)) for row in made.history("hour")] == [
        ("05:00:00+05:45", 12.5),
        ("06:00:00+05:45", 50),
        ("07:00:00+05:45", 37.5),
    ]


def test_any_range_is_exact(bench_on_both):
    bench, chance = bench_on_both(PLAIN), random.Random(4)
    powers = [chance.uniform(40, 60) for _ in range(721)]
    bench.feed([(10 * step, ON | {"kw": kw}) for step, kw in enumerate(powers)])
    for _ in range(15):
        low, high = sorted(chance.sample(range(7200), 2))
        start, end = (f"2025-06-02 {s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in (low, high))
        expected = sum(powers[second // 10] for second in range(low, high)) / 3600
        for by in ("total", "15min", "day"):
            assert sum(row["kwh"] for row in bench.history(by, start=start, end=end)) == approx(expected)


def test_the_interval_in_progress_is_included(bench):
    made = bench(PLAIN)
    made.feed(steady(ON, 0, 31), start=now_ms() - 30_000)
    assert sum(row["kwh"] for row in made.history("day")) == approx(50 * 30 / 3600)
    assert made.total()["peak_kw"] == approx(50)


def test_wrong_requests(bench):
    made = bench(PLAIN)
    made.feed(steady(ON, 0, 7201))
    with pytest.raises(InputError, match='no pump "q"'):
        made.history(pump="q")
    with pytest.raises(InputError, match="is not a time"):
        made.history(start="yesterday")
    with made.database.reading() as tx, pytest.raises(InputError, match="limit of 5 rows"):
        history(tx, select(tx, made.config), "15min", max_rows=5)
