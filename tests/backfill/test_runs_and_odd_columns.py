"""Logs with a row for each run, dates in pieces, files with no headings, and warnings that name their cause."""

import random
import re
from datetime import datetime, timedelta

import pytest
from pytest import approx

from tests.support.process import rows, run

START = datetime(2025, 3, 1)
FLOW = 'flow = { column = "Flow", unit = "gpm" }'
SET_POWER = 'flow = "d.flow"\nhead = "140 ft"\npower = "38 kW"'
METERED = FLOW + '\nkw = { column = "kW", unit = "kW" }', 'flow = "d.flow"\nhead = "140 ft"\npower = "d.kw"'


def imported(folder, points, pump, lines, *options, status=0):
    (folder / "pumpmon.toml").write_text(f'timezone = "UTC"\n[devices.d.points]\n{points}\n[pumps.p]\n{pump}\n')
    (folder / "data.csv").write_text("\n".join(lines) + "\n")
    return run(folder, "import", "data.csv", *options, status=status).stderr


def total(folder):
    return rows(folder, "history", "--by", "total")[0]


def some_runs(seed, longest_min):
    """Return the start, stop and flow of each. One follows the last within a minute, as after a restart."""
    chance, start, runs = random.Random(seed), START, []
    for number in range(60):
        stop = start + timedelta(minutes=chance.randint(2, longest_min))
        runs.append((start, stop, round(chance.gauss(1000, 30))))
        start = stop + timedelta(minutes=1 if number == 5 else chance.randint(20, 2000))
    return runs


def hours(runs):
    return sum((stop - start).total_seconds() for start, stop, _ in runs) / 3600


def gallons(runs):
    return sum(gpm * (stop - start).total_seconds() / 60 for start, stop, gpm in runs)


FORMS = {
    "Start,Stop,Flow": "{start:%Y-%m-%d %H:%M},{stop:%Y-%m-%d %H:%M},{gpm}",
    "Flow,Time Off,Time On": "{gpm},{stop:%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M}",
    "Date,From,To,Flow": "{start:%Y-%m-%d},{start:%H:%M},{stop:%H:%M},{gpm}",
}


@pytest.mark.parametrize("longest_min", [6, 900])
@pytest.mark.parametrize("header", FORMS)
def test_a_row_holds_until_its_end(tmp_path, header, longest_min):
    runs = some_runs(longest_min, longest_min)
    lines = [header, *(FORMS[header].format(start=start, stop=stop, gpm=gpm) for start, stop, gpm in runs)]
    assert "--runs" in imported(tmp_path, FLOW, SET_POWER, lines)
    assert total(tmp_path)["gallons"] == approx(gallons(runs), rel=0.01)
    imported(tmp_path, FLOW, SET_POWER, lines, "--runs", "--replace")
    found = total(tmp_path)
    assert (found["gallons"], found["kwh"]) == (approx(gallons(runs), rel=1e-3), approx(38 * hours(runs), rel=0.01))
    assert (found["run_hours"], found["starts"]) == (approx(hours(runs), rel=1e-3), 59)
    assert found["coverage_pct"] > 99


def test_runs_with_the_amounts_that_each_used(tmp_path):
    runs = some_runs(1, 300)
    lines = [f"{each[0]},{each[1]},{gallons([each])},{hours([each]) * each[2] / 25}" for each in runs]
    points = "\n".join(f'{unit} = {{ column = "{unit}", unit = "{unit}", per_row = true }}' for unit in ("gal", "kWh"))
    pump = 'volume = "d.gal"\nenergy = "d.kWh"\nhead = "140 ft"'
    imported(tmp_path, points, pump, ["Start,Stop,gal,kWh", *lines], "--runs")
    found = total(tmp_path)
    assert (found["gallons"], found["kwh_per_kgal"]) == approx((gallons(runs), 1000 / 60 / 25), rel=1e-3)


def test_runs_need_their_stops(tmp_path):
    lines = ["Time,Flow", "2025-03-01 00:00,5", "2025-03-01 01:00,6"]
    assert "start and stop" in imported(tmp_path, FLOW, SET_POWER, lines, "--runs", status=2)


def test_no_more_time_is_set_aside_than_the_file_has(tmp_path):
    runs = some_runs(2, 900)
    said = imported(tmp_path, FLOW, SET_POWER, ["Time,Flow", *(f"{start},{gpm}" for start, _, gpm in runs)])
    assert 0 < float(re.search(r"set aside readings for ([\d.]+) d", said)[1]) <= (runs[-1][0] - START).days + 1


def quarter_hours(line):
    chance = random.Random(3)
    flows = [round(chance.gauss(1000, 5)) * (row % 16 < 8) for row in range(97)]
    return flows[:-1], [
        line.format(time=START + timedelta(minutes=15 * row), gpm=gpm, kw=gpm / 26) for row, gpm in enumerate(flows)
    ]


def test_a_negative_flow_is_no_stop(tmp_path):
    flows, lines = quarter_hours("{time},-{gpm}")
    assert "factors = { flow = -1 }" in imported(tmp_path, FLOW, SET_POWER, ["Time,Flow", *lines])
    assert total(tmp_path)["coverage_pct"] < 60
    imported(tmp_path, FLOW, SET_POWER + "\nfactors = { flow = -1 }", ["Time,Flow", *lines], "--replace")
    assert total(tmp_path)["gallons"] == approx(15 * sum(flows))


def test_an_empty_column_is_named(tmp_path):
    said = imported(tmp_path, *METERED, ["Time,Flow,kW", *quarter_hours("{time},,{kw}")[1]])
    assert '"Flow" is empty' in said
    assert "--on-change" not in said


@pytest.mark.parametrize("above", [[], ["Well 4"], ["Time,Flow,kW"]])
def test_columns_by_number(tmp_path, above):
    flows, lines = quarter_hours("{time},{gpm},{kw}")
    imported(tmp_path, METERED[0].replace('"Flow"', "2").replace('n = "kW"', "n = 3"), METERED[1], [*above, *lines])
    assert (total(tmp_path)["gallons"], total(tmp_path)["kwh"]) == approx((15 * sum(flows), sum(flows) / 26 / 4))


def test_a_file_with_no_headings_says_how_to_read_it(tmp_path):
    assert "column = 3" in imported(tmp_path, *METERED, quarter_hours("{time},{gpm},{kw}")[1], status=2)


@pytest.mark.parametrize("month", ["{0.month}", "{0:%B}", "{0:%b}"])
def test_a_year_and_a_month_in_columns_of_their_own(tmp_path, month):
    used = {datetime(2024, number, 1): 9000 + 700 * (number % 5) for number in range(1, 13)}
    lines = [f"{first.year},{month.format(first)},{kwh}" for first, kwh in used.items()]
    points = 'kwh = { column = "kWh", unit = "kWh", per_row = true }'
    imported(tmp_path, points, 'energy = "d.kwh"', ["Year,Month,kWh", *lines])
    assert [row["kwh"] for row in rows(tmp_path, "history", "--by", "month")][:12] == approx([*used.values()])


def test_a_time_in_five_columns(tmp_path):
    flows, lines = quarter_hours("{time.day},{time.month},{time.year},{time.hour},{time.minute},{gpm},{kw}")
    imported(tmp_path, *METERED, ["Day,Month,Year,Hour,Minute,Flow,kW", *lines])
    first = rows(tmp_path, "history", "--by", "day")[0]
    assert (first["start"][:10], first["gallons"]) == ("2025-03-01", approx(15 * sum(flows)))


def test_pumps_that_never_run_alone_are_told_so(tmp_path):
    _, lines = quarter_hours("{time},{gpm},{kw},{gpm},{gpm}")
    points = METERED[0] + '\na = { column = "A" }\nb = { column = "B" }'
    pumps = f'station = "s"\nrunning = "d.a"\n[pumps.q]\nstation = "s"\nrunning = "d.b"\n[stations.s]\n{METERED[1]}'
    said = imported(tmp_path, points, pumps, ["Time,Flow,kW,A,B", *lines])
    assert "never runs alone" in said
    assert "--on-change" not in said
