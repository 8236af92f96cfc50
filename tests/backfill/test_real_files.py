"""Real exports, unedited: from KWB-R/kwb.logger and OleksiiPrykhodko/siegraph, both under the MIT licence."""

import pytest
from pytest import approx

from tests.support.process import rows, run

WELL = """
timezone = "Europe/Berlin"
[devices.log.points]
flow = { column = "MEASURE", unit = "m3/h" }
pressure = { column = "Druck", unit = "bar" }
kw = { column = "P(SUM)", unit = "kW" }
kwh = { column = "WH", unit = "kWh" }
[pumps.metered]
flow = "log.flow"
discharge_pressure = "log.pressure"
lift = "0 m"
power = "log.kw"
[pumps.counter]
flow = "log.flow"
discharge_pressure = "log.pressure"
lift = "0 m"
energy = "log.kwh"
"""


def test_the_three_raw_files_of_the_well_test(tmp_path, field_data):
    (tmp_path / "pumpmon.toml").write_text(WELL)
    run(tmp_path, "import", *field_data.glob("well-test/example_*.txt"), "--date", "2013-09-09", "--day-first")
    found = rows(tmp_path, "history", "--by", "total", "--from", "2013-09-09 12:34:03", "--to", "2013-09-09 13:12:29")
    assert [(row["kwh"], row["gallons"], row["kwh_per_kgal"], row["efficiency_pct"]) for row in found] == [
        approx((22.27, 15_411, 1.445, 61.9), rel=0.01)
    ] * 2


@pytest.mark.parametrize(
    ("name", "columns", "options", "count", "first", "last"),
    [
        (
            "wincc_MainArchive0.csv",
            ("Tag6", "Tag7"),
            ["--month-first"],
            66,
            ("2023-02-10T17:45:20", 6429, 1936),
            ("2023-02-10T17:50:47", 7063, 5106),
        ),
        (
            "example_FLUKE_1730_1.txt",
            ("Vrms_AN_avg", "Vrms_BN_avg"),
            [],
            16,  # The last of its 15 rows holds until its end, where an empty sample closes it.
            ("2014-04-14T17:09:12", 230, None),
            ("2014-04-14T17:09:27", None, None),
        ),
        (
            "example_NIVUS_PCM4_ALT.TXT",
            ("Durchfluss [l/s]", "Füllstand [m]"),
            [],
            276,
            ("2014-03-27T10:04:00", 0, 0.032),
            ("2014-04-08T16:26:00", None, 0.079),
        ),
    ],
)
def test_logger_files(tmp_path, field_data, name, columns, options, count, first, last):
    points = f'a = {{ column = "{columns[0]}", unit = "gpm" }}\nb = {{ column = "{columns[1]}", unit = "ft" }}'
    (tmp_path / "pumpmon.toml").write_text(
        f'[devices.d.points]\n{points}\n[pumps.p]\nflow = "d.a"\nhead = "d.b"\npower = "900 kW"'
    )
    run(tmp_path, "import", field_data / "logger-files" / name, *options)
    found = [(row["time"][:19], row["meter_flow_gpm"], row["meter_head_ft"]) for row in rows(tmp_path, "export")]
    assert (len(found), found[0], found[-1]) == (count, first, last)
