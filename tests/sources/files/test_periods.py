"""Each amount falls in its own period, and is set against that period's means."""

import io
import zipfile
from datetime import datetime, timedelta

import pytest
from pytest import approx

from pumpmon.errors import InputError
from tests.support.importing import load_into

POINTS = """timezone = "America/Chicago"
[devices.f.points]
kwh = { column = "kwh", unit = "kWh", per_row = true }
gal = { column = "gal", unit = "kgal", per_row = true }
"""


@pytest.fixture
def made(bench):
    return bench('energy = "f.kwh"\nvolume = "f.gal"\nhead = "200 ft"', top=POINTS)


def table(heading, times, kwh=6000):
    return "\n".join([f"{heading},kwh,gal", *(f"{time},{kwh},{kwh}" for time in times)])


def by(made, period):
    return {row["start"][5:10]: row["kwh"] for row in made.history(period) if row["kwh"]}


@pytest.mark.parametrize(
    ("heading", "files"),
    [
        ("Month", [["2025-01", "2025-02"], ["2025-03"]]),
        ("Month", [["Jan-25"], ["Feb-25", "Mar-25"]]),
        ("Date", [["2025-01-01", "2025-02-01"], ["2025-02-01", "2025-03-01"]]),
        ("Month Ending", [["2025-01-31", "2025-02-28", "2025-03-31"]]),
        ("Start Date,End Date", [["2025-01-01,2025-01-31"], ["2025-02-01,2025-02-28", "2025-03-01,2025-03-31"]]),
        ("Start Date,End Date", [["2025-01-01,2025-02-01", "2025-02-01,2025-03-01", "2025-03-01,2025-04-01"]]),
        ("Bill", [["01/01/2025 - 01/31/2025", "02/01/2025 - 02/28/2025", "03/01/2025 - 03/31/2025"]]),
    ],
)
def test_each_bill_is_in_its_own_month(made, heading, files):
    for times in files:
        load_into(made, table(heading, times))
    assert by(made, "month") == approx({"01-01": 6000, "02-01": 6000, "03-01": 6000})


def test_a_file_may_end_on_the_short_day_of_spring(made):
    for days in ((8, 9), (10, 11)):
        load_into(made, table("Date", [f"2025-03-{day:02}" for day in days], 600))
    assert by(made, "day") == approx(dict.fromkeys(("03-08", "03-09", "03-10", "03-11"), 600))


@pytest.mark.parametrize(
    ("heading", "day", "times"),
    [
        ("Date,Hour Ending", "2025-11-02", range(1, 26)),
        ("Date,Hour Ending", "2025-03-09", range(1, 24)),
        ("Date,Hour Ending", "2025-06-13", [f"{hour}.0" for hour in range(1, 25)]),
        ("Date,End Time", "2025-06-13", [f"{hour % 24:02}:00" for hour in range(1, 25)]),
        ("Date,Time", "2025-06-13", [f"{hour:02}00" for hour in range(1, 25)]),
        ("Date,Start Time,End Time", "2025-06-13", [f"{hour:02}:00,{hour:02}:59" for hour in range(24)]),
    ],
)
def test_a_days_hours_all_fall_in_it(made, heading, day, times):
    load_into(made, table(heading, [f"{day},{time}" for time in times], 30))
    assert by(made, "day") == approx({day[5:]: 30 * len(times)})
    assert (made.total()["peak_kw"], made.total()["coverage_pct"]) == approx((30, 100))


@pytest.mark.parametrize("hours", [1, 24])
@pytest.mark.parametrize("late_minutes", [0, 2])
def test_slow_amounts_are_set_against_the_mean_of_a_faster_flow(bench, hours, late_minutes):
    made, start = bench('energy = "f.kwh"\nflow = "d.flow"\nhead = "200 ft"', top=POINTS), datetime(2025, 6, 13)
    is_on = [70 <= step % 288 < 148 for step in range(3 * 288)]  # 500 gpm and 30 kW, for 6.5 hours a day
    flows = [f"{start + timedelta(minutes=5 * at + late_minutes)},{500 * on}" for at, on in enumerate(is_on)]
    size = 12 * hours
    used = [f"{start + timedelta(minutes=5 * at)},{2.5 * sum(is_on[at : at + size])}" for at in range(0, 864, size)]
    load_into(made, "\n".join(["time,flow", *flows]), "\n".join(["time,kwh", *used]))
    total = made.total()
    assert (total["kwh"], total["gallons"], total["kwh_per_kgal"]) == approx((585, 585_000, 1), rel=0.003)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Period,kwh,gal\n01/01/2025 to 02/01/2025,5,5", "could have the day or the month first"),
        (table("Date", ["2025-06-13"]), "nothing says how long its period is"),
        ("Month,kwh,gal\n2025-01,20,20\n2025-01,30,30\n2025-02,20,20\n2025-02,30,30", "many rows share a time"),
        (
            "\n".join(["Date,kwh,gal", *(f"2025-06-{day:02},{day}00,{day}00" for day in range(1, 31))]),
            "take per_row off",
        ),
        ("time,tag,value,unit\n2025-06-13,kwh,5,kWh\n2025-06-14,kwh,5,MWh", 'unit of "kwh" changes from kWh to MWh'),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(made, text, words):
    with pytest.raises(InputError, match=words):
        load_into(made, text)


def test_an_archive_may_hold_a_note_beside_its_table(made):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as files:
        files.writestr("readme.txt", "Your usage is in the other file.")
        files.writestr("usage.csv", table("Month", ["2025-01"]))
    load_into(made, archive.getvalue())
    assert made.total()["kwh"] == approx(6000)


def utility(bench, column):
    point = f'[devices.u.points]\nkwh = {{ column = "{column}", unit = "kWh", per_row = true }}'
    return bench('energy = "u.kwh"\nflow = "d.flow"\nhead = "200 ft"', top=f'timezone = "UTC"\n{point}')


FLOW = "\n".join(["time,flow", *(f"2025-06-13 {hour:02}:00,{500 + hour}" for hour in range(24))])


def test_green_button_by_the_hour_and_by_the_day_counts_once(bench):
    def reading(hour, hours):
        period = f"<duration>{3600 * hours}</duration><start>{1749772800 + 3600 * hour}</start>"
        return f"<IntervalReading><timePeriod>{period}</timePeriod><value>{30_000 * hours}</value></IntervalReading>"

    blocks = (reading(0, 24), "".join(reading(hour, 1) for hour in range(24)))
    entries = ["<ReadingType><uom>72</uom></ReadingType>", *(f"<IntervalBlock>{b}</IntervalBlock>" for b in blocks)]
    made = utility(bench, "delivered")
    load_into(made, f"<feed>{''.join(f'<entry>{entry}</entry>' for entry in entries)}</feed>", FLOW)
    assert (made.total()["kwh"], made.total()["peak_kw"]) == approx((720, 30))


def test_a_nem12_day_that_is_sent_again_replaces_the_first(bench):
    days = [f"300,20250613,{f'{kwh},' * 48}{quality},,,2025061{sent}000000," for kwh, quality, sent in
            ((12, "S14", 4), (15, "A", 6))]  # fmt: skip
    made = utility(bench, "E1")
    load_into(made, "\n".join(["100,NEM12,202507010000,A,B", "200,N1,E1,1,E1,N1,M1,KWH,30,", *days, "900"]), FLOW)
    assert made.total()["kwh"] == approx(720)
