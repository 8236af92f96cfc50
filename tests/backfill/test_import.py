from contextlib import closing

import pytest
from pytest import approx

from tests.support.faults import Rig
from tests.support.importing import load_into, samples_of
from tests.support.process import rows, run
from tests.support.station import OFF, ON, PLAIN, as_csv, steady

COUNTED = PLAIN + 'energy = "d.kwh"\n'
INTERVALS = "SELECT * FROM intervals ORDER BY pump_id, start_ms"


def counted(start_s, end_s, step_s):
    return [(second, ON | {"kwh": 100 + second / 72}) for second in range(start_s, end_s, step_s)]


def test_importing_twice_changes_nothing(bench_on_both):
    bench, text = bench_on_both(COUNTED), as_csv(counted(0, 7201, 60))
    assert load_into(bench, text, dry_run=True).outcomes[0].stored == 121
    assert samples_of(bench) == []
    load_into(bench, text)
    first = samples_of(bench), bench.sql(INTERVALS)
    assert load_into(bench, text).outcomes[0].stored == 0
    assert (samples_of(bench), bench.sql(INTERVALS)) == first
    assert bench.total()["kwh"] == approx(100)


@pytest.mark.parametrize("keys", [PLAIN, COUNTED], ids=["rates", "counter"])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (0, 2, 1)])
def test_files_join_up_in_any_order(bench, keys, order):
    made = bench(keys)
    for day in order:
        load_into(made, as_csv(counted(day * 86400, (day + 1) * 86400, 900)))
    assert [row["kwh"] for row in made.history("day")] == approx([1200, 1200, 1200 - 12.5])
    assert made.total()["coverage_pct"] == approx(100)


@pytest.mark.parametrize("keys", [PLAIN, COUNTED], ids=["rates", "counter"])
def test_an_import_fills_a_gap_in_polling_and_leaves_the_polled_samples(bench_on_both, keys):
    bench = bench_on_both(keys)
    bench.feed(counted(5, 3606, 10) + counted(14_405, 18_006, 10))
    result = load_into(bench, as_csv(counted(0, 18_000, 60)))
    assert result.outcomes[0].stored == 1 + 180
    assert len(samples_of(bench)) == 2 * 361 + 181
    assert bench.total()["kwh"] == approx(18_005 / 72, abs=0.4)


def test_a_daemon_that_starts_after_an_import_does_not_count_the_gap_again(bench):
    made = bench(COUNTED)
    made.feed(counted(0, 3601, 10))
    load_into(made, as_csv(counted(3610, 14_400, 10)))
    made.feed(counted(14_400, 18_001, 10))
    assert made.total()["kwh"] == approx(250)


def test_replace_overwrites_only_the_time_that_the_rows_cover(bench_on_both):
    bench = bench_on_both(PLAIN)
    bench.feed(steady(ON, 0, 18_001))
    text = as_csv(steady(ON | {"kw": 60}, 3600, 7201, 300) + steady(ON | {"kw": 70}, 10_800, 14_401, 300))
    assert load_into(bench, text).outcomes[0].stored == 0
    assert load_into(bench, text, replace=True).outcomes[0].replaced == 2 * 361
    assert [row["kwh"] for row in bench.history("hour")] == approx([50, 60, 50, 70, 50], abs=0.06)


def test_part_run_averages_count_in_totals_but_not_as_steady_running(bench):
    made, idle = bench(PLAIN), OFF | {"flow": -0.6}
    part = {"flow": 330, "head": 167, "kw": 16.8}
    load_into(made, as_csv(list(zip(range(0, 7200, 900), [idle, part, ON, ON, ON, part, idle, idle], strict=True))))
    total = made.total()
    assert (total["kwh"], total["gallons"], total["starts"]) == approx(((0.4 + 33.6 + 150) / 4, 15 * (660 + 2970), 1))
    assert made.sql("SELECT sum(steady_s), sum(steady_gallons) FROM intervals") == [approx((2700, 45 * 990))]


def test_a_pump_with_no_columns_of_its_own_in_the_file_is_left_alone(bench):
    other = 'volume = "d.gallons"\nhead = "d.head"\nenergy = "d.kwh"'
    made = bench({"p": PLAIN, "shares a column": other, "none": other.replace('"d.head"', '"9 ft"')})
    assert [outcome.pump for outcome in load_into(made, as_csv(steady(ON, 0, 60))).outcomes] == ["p"]


@pytest.mark.parametrize("system", ["us", "metric"])
def test_an_export_imports_to_the_same_history(tmp_path, bench, system):
    made = bench({"a": COUNTED, "=b": PLAIN})
    made.feed(counted(0, 3601, 10), "a")
    made.feed(steady(OFF, 0, 600) + steady(ON, 600, 3601), "=b")
    before = rows(tmp_path, "history", "--by", "15min")
    (tmp_path / "out.csv").write_text(run(tmp_path, "export", "--units", system).stdout)
    made.config.path.write_text(made.config.path.read_text().replace("pumpmon.db", "new.db"))
    assert "722 rows read, 722 samples stored, 0 rows skipped" in run(tmp_path, "import", "out.csv").stderr
    assert rows(tmp_path, "history", "--by", "15min") == [approx(row) for row in before]


def test_import_beside_a_running_daemon(tmp_path, serve, database_url):
    with closing(Rig(tmp_path, serve(), url=database_url)) as rig:
        rig.config.path.write_text(
            rig.text.replace('"gpm"', '"gpm", column = "flow"').replace('"kW"', '"kW", column = "kw"')
        )
        daemon = rig.start()
        (tmp_path / "old.csv").write_text(as_csv(steady(ON, 0, 120_001)))
        run(tmp_path, "import", "old.csv", "--timezone", "UTC")
        daemon.stop()
    assert rig.account() == ([], [])
    assert rows(tmp_path, "history", "--by", "total", "--to", "2025-07-01")[0]["kwh"] == approx(50 * 120_030 / 3600)


def cycling(second):
    return second % 7200 < 2700


@pytest.mark.parametrize("step_s", [3600, 86400])
def test_fast_columns_are_averaged_over_a_slow_counters_steps(bench, step_s):
    made = bench('volume = "d.gallons"\nhead = "d.head"\npower = "d.kw"')
    fast = [(at, {"kw": 50 * cycling(at), "head": 200 if cycling(at) else 150}) for at in range(0, 172_801, 60)]
    slow = [(at, {"gallons": 16.5 * (at // 7200 * 2700 + min(at % 7200, 2700))}) for at in range(0, 172_801, step_s)]
    load_into(made, as_csv(fast), as_csv(slow))
    total = made.total()
    assert (total["kwh"], total["kwh_per_kgal"], total["efficiency_pct"]) == approx((900, 50 / 59.4, 74.6))


def test_a_change_of_logging_rate_leaves_no_gap(bench):
    made = bench(PLAIN)
    power = [(at, {"kw": 50}) for at in (*range(0, 86400, 900), *range(86400, 108_001, 60))]
    load_into(made, as_csv(power), as_csv(steady({"flow": 990, "head": 200}, 0, 108_001, 60)))
    assert (made.total()["kwh"], made.total()["coverage_pct"]) == approx((1500, 100))


def test_part_runs_in_a_row_are_not_steady_running(bench):
    made = bench(PLAIN)
    shares = [0, 1, 1, 1, 0.6, 0.5, 0.8, 1, 1, 0.3, 0]
    load_into(
        made, as_csv([(900 * at, {"flow": 990 * f, "head": 150 + 50 * f, "kw": 50 * f}) for at, f in enumerate(shares)])
    )
    assert made.sql("SELECT sum(steady_s), sum(steady_kwh) FROM intervals") == [approx((3600, 50))]
