"""A well's figures. The worked values are of a 300 ft air line, at 65 psi at rest and 52 psi at 600 gpm."""

import pytest
from pytest import approx

from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from tests.support.process import rows
from tests.support.station import T0
from tests.support.well import KEYS, LEVEL, a_well, after, well_rows

FIGURES = ("static_lift_ft", "drawdown_ft", "specific_capacity_gpm_ft")
CLOGGED = after(20, 15, 600 / 30.03)


def kinds(made):
    return [alert["kind"] for alert in rows(made.folder, "alerts", "replay")]


@pytest.mark.parametrize(
    ("well", "expected"),
    [
        ({}, (149.85, 30.03, 19.98)),
        ({"gpm": 200, "capacity": 200 / 40}, (149.85, 40, 5)),
        ({"gpm": 30, "capacity": 20 / 40}, (149.85, 60, 0.5)),
        ({"by_time": 0.1, "hours": lambda day: 2 + 4 * day}, (149.85, 30.03, 19.98)),
    ],
)
def test_static_level_drawdown_and_specific_capacity(bench_on_both, well, expected):
    made = a_well(bench_on_both, well_rows(3, **well))
    for row in made.history("day"):
        assert [row[name] for name in FIGURES] == approx(expected, rel=0.004)


def test_a_level_as_an_elevation_and_in_metric(bench):
    made = bench(
        KEYS.replace('lift = "w', 'discharge_elevation = "1000 ft"\nwater_level = "w'), top=LEVEL, spacing_s=900
    )
    for seconds, values in well_rows(2):
        named = {f"d.{name}": value for name, value in values.items()} | {"w.lift": 1000 - values["lift"]}
        made.appender.add([made.samplers["p"].from_readings(T0 + 1000 * seconds, named)])
        judge(made.database, made.config, made.pumps["p"], T0 + 1000 * seconds, None)
    (row,) = rows(made.folder, "history", "--by", "total", "--units", "metric")
    # 19.98 gpm/ft is 4.538 m³/h for 0.3048 m.
    assert (row["static_lift_m"], row["specific_capacity_m3h_m"]) == approx((45.67, 14.89), rel=0.004)


@pytest.mark.parametrize("well", [{"hours": 23.5}, {"hours": 22, "recovery_h": 2}])
def test_a_level_that_is_still_recovering_is_no_static_level(bench, well):
    made = a_well(bench, well_rows(4, **well))
    assert [row["static_lift_ft"] for row in made.history("day")[1:]] == [None] * 3


def test_a_well_that_clogs_is_told_priced_and_closed(bench):
    capacity = after(30, 20, 15)
    made = a_well(bench, well_rows(40, 0.002, capacity=lambda day: 19.98 if day < 20 else capacity(day)))
    (alert,) = rows(made.folder, "alerts", "replay")
    assert (alert["kind"], alert["opened"][:10], alert["closed"][:10]) == ("well_decline", "2025-06-25", "2025-07-05")
    # 10 ft more lift at 62 % is 0.051 kWh for each 1000 gal, and it pumps 288 of those a day.
    (advice,) = rows(made.folder, "advise", "--to", "2025-07-01")
    assert advice["kwh_per_year"] == approx(0.051 * 288 * 365, rel=0.04)
    assert rows(made.folder, "advise") == []


def test_the_daemon_opens_it_and_advice_follows(bench):
    made = bench(KEYS, top=LEVEL, spacing_s=900)
    for seconds, values in well_rows(26, capacity=CLOGGED):
        named = {("w." if name == "lift" else "d.") + name: value for name, value in values.items()}
        made.appender.add([made.samplers["p"].from_readings(T0 + 1000 * seconds, named)])
        if seconds % 7200 == 0:
            pump = made.pumps["p"]
            judge(
                made.database,
                made.config,
                pump,
                T0 + 1000 * seconds,
                lambda *both, pump=pump: record(made.config, pump, *both),
            )
    (alert,), (advice,) = rows(made.folder, "alerts", "list"), rows(made.folder, "advise")
    assert (alert["kind"], advice["kind"], advice["kwh_per_year"]) == ("well_decline", "well", alert["kwh_per_year"])


@pytest.mark.parametrize(
    "well",
    [
        {"static_ft": lambda day: 150 + day},
        {"by_time": 0.15, "hours": after(20, 14, 2)},
        {"by_flow": 0.6, "gpm": after(20, 900, 600)},
        {"meter": after(20, 0.75, 1)},
        {"capacity": after(20, 18, 20)},
    ],
    ids=["a falling aquifer", "longer runs", "more flow", "a flow meter that reads low", "a tenth less"],
)
def test_what_is_no_decline(bench, well):
    assert "well_decline" not in kinds(a_well(bench, well_rows(32, 0.003, **well)))


@pytest.mark.parametrize(("accuracy", "expected"), [("2.31 ft", []), ("0.2 ft", ["well_decline"])])
def test_an_air_line_cannot_judge_ten_feet_of_drawdown(bench, accuracy, expected):
    made = a_well(bench, well_rows(28, capacity=after(20, 45, 60)), f'accuracy.lift = "{accuracy}"')
    assert kinds(made) == expected


def test_a_clogged_well_whose_flow_is_cut_back_is_still_held_to_its_best(bench):
    made = a_well(bench, well_rows(40, capacity=after(14, 10, 20), gpm=after(22, 380, 600)))
    (alert,) = rows(made.folder, "alerts", "replay", "--from", "2025-07-10")
    assert (alert["kind"], alert["closed"]) == ("well_decline", None)
    assert "50 % under its 20.0 gpm/ft" in alert["message"]


def test_an_hourly_mean_in_which_the_pump_started_is_not_its_drawdown(bench):
    quarters = [values for _, values in well_rows(4)][1:]  # so that it starts at 05:45
    hours = [quarters[at : at + 4] for at in range(0, len(quarters) - 3, 4)]
    means = [
        (3600 * at, {key: sum(each[key] for each in hour) / 4 for key in hour[0]}) for at, hour in enumerate(hours)
    ]
    assert a_well(bench, means).total()["drawdown_ft"] == approx(30.03, rel=0.01)
