import math

import pytest
from pytest import approx

from pumpmon.alerts.judging import judge, rejudge
from pumpmon.alerts.watch import Watch
from pumpmon.store import alerts, outbox
from pumpmon.times import DAY_MS, HOUR_MS
from tests.support.detecting import TOP, day_of, fed, replayed
from tests.support.process import rows, run
from tests.support.pump import DAY_S, STEP_S, from_day, pump_rows
from tests.support.station import PLAIN, T0


def test_a_healthy_pump_stays_quiet_as_the_water_level_moves(bench):
    made = fed(bench, pump_rows(120, lift=lambda day: 40 * math.sin(day / 80)))
    rejudge(made.database, made.config, made.pumps["p"], 0)
    last = made.history("week")[-2]
    assert last["efficiency_pct"] < 64  # its peak is 70, so a fixed limit would have cried wolf
    assert last["expected_efficiency_pct"] == approx(last["efficiency_pct"], abs=0.6)
    assert replayed(made) == []


@pytest.mark.parametrize(
    ("factors", "named", "not_named"),
    [
        ({"kw": 1 / 0.88}, ("drag", "power_meter"), "leakage"),
        ({"flow": 0.88}, ("flow_meter",), "drag"),
        ({"head": 0.88}, ("valve", "impeller"), "drag"),
    ],
)
def test_a_sudden_drop_is_found_within_the_hour_with_its_cause_and_cost(bench, factors, named, not_named):
    (alert,) = replayed(fed(bench, pump_rows(23, from_day(20.5, **factors))))
    assert (alert.kind, alert.closed_ms, day_of(alert.since_ms)) == ("efficiency_drop", None, approx(20.5, abs=0.02))
    assert alert.opened_ms - T0 - 20.5 * DAY_MS <= HOUR_MS
    assert (alert.efficiency_pct, alert.expected_efficiency_pct) == approx((61.6, 70), abs=1.5)
    assert set(named) <= set(alert.explanation_names)
    assert not_named not in alert.explanation_names
    # 37.7 kW into the water for 12 hours a day, at 61.6 % in place of 70.
    assert (alert.kwh_per_year, alert.cost_per_year) == approx((32_150, 3215), rel=0.2)


def test_slow_wear_is_found_and_the_baseline_does_not_follow_it_down(bench):
    made = fed(bench, pump_rows(140, lambda day: {"kw": 1 + max(day - 20, 0) / 120 * 0.06}))
    (alert,) = replayed(made)
    assert 20 < day_of(alert.since_ms) < day_of(alert.opened_ms) < 100
    assert alert.expected_efficiency_pct == approx(70, abs=0.3)


def test_a_new_operating_point_is_said_to_be_new_and_then_learned(bench):
    made = fed(bench, pump_rows(30, lift=lambda day: 42 * (day > 20)))
    rejudge(made.database, made.config, made.pumps["p"], 0)
    days = made.history("day")
    assert days[20]["expected_efficiency_pct"] is None
    assert days[25]["expected_efficiency_pct"] == approx(days[25]["efficiency_pct"], abs=0.8)
    assert replayed(made) == []


def test_ragging_is_one_recurring_alert(bench):
    def rags(day):
        return {"flow": 1 - 0.26 * (day % 1 - 0.25)} if 20 < day < 40 and int(day) % 2 else {}

    (alert,) = replayed(fed(bench, pump_rows(50, rags)))
    assert (alert.kind, alert.recurrences) == ("clogging", 9)
    assert "recurring" in alert.message
    assert 40 < day_of(alert.closed_ms) < 46


def test_stopping_does_not_close_it_but_a_repair_does(bench):
    entries = [row for row in pump_rows(45, from_day(20, 40, kw=1.15)) if not 23 * DAY_S < row[0] < 38 * DAY_S]
    (alert,) = replayed(fed(bench, entries))
    assert 40 < day_of(alert.closed_ms) < 42


@pytest.mark.parametrize(
    ("factors", "kind"), [({"head": math.nan}, "no_data"), ({"flow": 0.001}, "no_flow"), ({"kw": 0.5}, "implausible")]
)
def test_a_dead_sensor_is_never_an_efficiency_alert(bench, factors, kind):
    made = fed(bench, pump_rows(25, from_day(20, **factors)), PLAIN + 'min_efficiency = "60 %"')
    assert {alert.kind for alert in replayed(made)} == {kind}


def test_live_watching_through_restarts_equals_a_replay(bench_on_both):
    bench = bench_on_both(
        PLAIN, top=TOP + '\n[alerts]\nnotify = "json://127.0.0.1:1"\nlearn_for = "3 d"', spacing_s=STEP_S
    )
    samples = bench.measure(pump_rows(9, from_day(5, 7, kw=1.15)))
    for start in range(0, len(samples), 10):
        watch = Watch(bench.config, bench.database, bench.pumps, lambda: None)
        watch.see(bench.appender.add(samples[start : start + 10]))
        watch.judge_some(600)
    with bench.database.reading() as tx:
        (live,), (again,) = alerts.find(tx), replayed(bench)
        assert [message.closing for message in outbox.messages_of(tx, None, [live.pump_id])] == [False, True]
    assert (live.opened_ms, live.closed_ms) == (again.opened_ms, again.closed_ms)


def test_baseline_commands_and_replay_change_only_what_they_should(tmp_path, bench):
    made = fed(bench, pump_rows(40, from_day(20, kw=1.1))[:-40])
    assert rows(tmp_path, "baseline", "show")[0]["state"] == "learning"
    judge(made.database, made.config, made.pumps["p"], T0 + 40 * DAY_MS, None)
    (shown,) = rows(tmp_path, "baseline", "show")
    assert (shown["state"], shown["efficiency_pct"], shown["scatter_pct"]) == (
        "learned",
        approx(70, abs=0.2),
        approx(0.87, abs=0.15),
    )
    (status,) = rows(tmp_path, "status")
    assert (status["efficiency_pct"], status["expected_efficiency_pct"]) == approx((63.6, 70), abs=1.5)

    stored = made.sql("SELECT * FROM baselines")
    assert [row["kind"] for row in rows(tmp_path, "alerts", "replay")] == ["efficiency_drop"]
    assert (made.sql("SELECT * FROM baselines"), rows(tmp_path, "alerts", "list")) == (stored, [])

    assert (
        "baseline was kept"
        in run(tmp_path, "baseline", "reset", "--from", "2024-01-01", "--to", "2024-02-01", status=2).stderr
    )
    run(tmp_path, "baseline", "reset", "--from", "2025-06-25", "--to", "2025-07-02")
    assert rows(tmp_path, "baseline", "show")[0]["efficiency_pct"] == approx(63.6, abs=0.3)
    assert made.history("day")[21]["expected_efficiency_pct"] == approx(70, abs=0.3)


def test_import_learns_a_baseline_and_sends_nothing(tmp_path, bench):
    made = bench(PLAIN, top='[alerts]\nnotify = "json://127.0.0.1:1"')
    lines = [
        f"{T0 // 1000 + second},{','.join(map(str, values.values()))}"
        for second, values in pump_rows(25, from_day(20, kw=1.2))
    ]
    (tmp_path / "old.csv").write_text("\n".join(["time,flow,head,kw", *lines]))
    run(tmp_path, "import", "old.csv")
    assert rows(tmp_path, "baseline", "show")[0]["state"] == "learned"
    assert made.sql("SELECT count(*) FROM outbox") == [(0,)]


def test_a_drop_is_still_found_when_the_speed_signal_has_died(bench):
    entries = [(at, row | {"speed": 60 * (at < 18 * DAY_S)}) for at, row in pump_rows(23, from_day(20, kw=1.15))]
    (alert,) = replayed(fed(bench, entries, PLAIN + 'speed = "d.speed"'))
    assert alert.expected_efficiency_pct == approx(70, abs=0.5)
    assert "its `speed`" in alert.cause
