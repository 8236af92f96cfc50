import pytest

from tests.support.truth.station import UNLIKE, Machine, plain_station

LEARN = '[alerts]\nlearn_for = "4 d"'
NEVER_ALONE = [(), (0,), (2,), (0, 1), (1, 2), (0, 2)]


def who(alerts):
    return [(alert["pump"], alert["station"], alert["kind"], alert["closed"]) for alert in alerts]


@pytest.mark.parametrize("power", ["rate", "own"])
def test_a_leak_is_pinned_on_a_pump_that_never_runs_alone(shared, power):
    station = plain_station(
        sets=NEVER_ALONE, power=power, spacing_s=900, days=12, leaks=lambda pump, day: 0.08 * (pump == 1 and day > 8)
    )
    bench = shared(station, top=LEARN)
    bench.poll(station.rows(), 900, at_once=24)
    still_open = [alert for alert in bench.alerts() if not alert["closed"]]
    assert who(still_open) == [("p1", "s", "efficiency_drop", None)]
    assert {alert["pump"] for alert in bench.alerts()} <= {"p1", None}
    assert still_open[0]["efficiency_pct"] / still_open[0]["expected_efficiency_pct"] == pytest.approx(0.92, abs=0.025)


def test_a_flow_meter_that_reads_low_is_one_alert_until_it_is_put_right(shared):
    station = plain_station(spacing_s=900, days=14)
    bench, rows = shared(station, top=LEARN), station.rows()
    for _, values in rows[8 * 96 : 11 * 96]:
        values["flow"] *= 0.9
    bench.poll(rows[: 11 * 96], 900, at_once=24)
    assert who(bench.alerts()) == who(bench.replayed()) == [(None, "s", "efficiency_drop", None)]
    assert bench.alerts()[0]["suspect"] == "instrument"
    bench.poll(rows[11 * 96 :], 900, at_once=24)
    (alert,) = bench.alerts()
    assert alert["closed"]


@pytest.mark.parametrize("power", ["rate", "own"])
def test_a_pump_that_cannot_make_the_head_has_no_flow(shared, power):
    machines = [UNLIKE[0], Machine(500, 1.03, 0.7)]
    station = plain_station(machines=machines, sets=[(), (0,), (1,), (0, 1)], ft_per_pump=25, power=power)
    assert not any(moment.gpm[1] for moment in station.moments if all(moment.speeds))
    bench = shared(station)
    bench.poll(station.rows(), 300, at_once=6)
    assert {(alert["pump"], alert["kind"]) for alert in bench.alerts()} == {("p1", "no_flow")}


def test_a_dead_meter_is_the_stations_alert_and_not_every_pumps(shared):
    station = plain_station(faults=["dead flow"], sets=[(0,), (0, 1), (1, 2)])
    bench = shared(station)
    bench.poll(station.rows(), 300)
    assert [(alert["pump"], alert["kind"]) for alert in bench.alerts()] == [(None, "no_data")]


@pytest.mark.parametrize("stuck_at", [0.0, 1.0])
def test_a_run_state_that_sticks_gives_no_pump_a_wrong_efficiency(shared, stuck_at):
    station = plain_station(days=4)
    bench, rows = shared(station), station.rows()
    for _, values in rows[3 * 288 :]:
        values["run1"] = stuck_at
    bench.load(rows)
    for at, row in enumerate(bench.history(start="2025-06-05")):
        true, band = station.totals([at], (3, 4))[2], row["efficiency_uncertainty_pct"] or 0
        assert row["efficiency_pct"] is None or abs(row["efficiency_pct"] - true) < max(band, 0.05 * true), row["pump"]
    for at, row in enumerate(bench.history(end="2025-06-04")):
        assert row["efficiency_pct"] == pytest.approx(station.totals([at], (0, 2))[2], abs=1)


def test_one_pump_that_falls_as_another_is_mended_is_no_fault_of_the_station(shared):
    def leaks(pump, day):
        return 0.1 * (pump == (day < 8))

    station = plain_station(2, spacing_s=900, days=12, leaks=leaks)
    bench = shared(station, top=LEARN)
    bench.load(station.rows())
    assert who(bench.replayed()) == [("p0", "s", "efficiency_drop", None)]


def test_a_shared_meter_that_drifts_slowly_is_cleared_by_no_pump(shared):
    station = plain_station(2, spacing_s=900, days=26)
    bench, rows = shared(station, top=LEARN), station.rows()
    for at, (_, values) in enumerate(rows[6 * 96 :]):
        values["flow"] *= 1 - 0.06 * at / (20 * 96)
    bench.load(rows)
    alerts = bench.replayed()
    assert alerts
    assert all("flow_meter" in alert["explanations"] and alert["suspect"] != "pump" for alert in alerts)
