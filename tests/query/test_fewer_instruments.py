"""A station with one pump that has all three instruments, one with no gauge, and one with only a power meter."""

import pytest
from pytest import approx

from pumpmon.backfill.summary import summary_of, warnings_on
from pumpmon.measure.sums import Sums
from pumpmon.outputs.web.report import report_page
from pumpmon.query.explain import explain
from pumpmon.query.present import present
from pumpmon.query.scope import select
from tests.support.station import ON, PLAIN, steady

DAY = 86400
PUMPS = {
    "whole": PLAIN + 'station = "s"',
    "no-gauge": 'flow = "e.flow"\npower = "e.kw"\nstation = "s"',
    "power-only": 'power = "f.kw"\nstation = "s"',
}
POINTS = """timezone = "UTC"
[devices.e.points]
flow = { column = "e flow", unit = "gpm" }
kw = { column = "e kw", unit = "kW" }
[devices.f.points]
kw = { column = "f kw", unit = "kW" }
"""


@pytest.fixture
def station(bench):
    """On the second day the first pump draws 60 kW in place of 50."""
    made = bench(PUMPS, top=POINTS, spacing_s=900)
    made.feed(steady(ON, 0, DAY, 900) + steady(ON | {"kw": 60}, DAY, 2 * DAY + 1, 900), "whole")
    made.feed(steady({"flow": 510, "kw": 30}, 0, 2 * DAY + 1, 900), "no-gauge", device="e")
    made.feed(steady({"kw": 20}, 0, 2 * DAY + 1, 900), "power-only", device="f")
    return made


def test_a_pump_with_only_a_power_meter_is_fully_covered(station):
    row = station.total(pump="power-only")
    assert (row["kwh"], row["run_hours"], row["coverage_pct"]) == approx((20 * 48, 48, 100))
    assert (row["gallons"], row["kwh_per_kgal"], row["efficiency_pct"]) == (None, None, None)


def test_an_import_does_not_warn_of_the_flow_that_a_pump_lacks():
    sums = Sums(kwh=20, energy_s=3600, run_s=3600)
    assert summary_of(sums, 3600, lacks_flow=True).coverage_pct == 100
    assert list(warnings_on(sums, 3600, is_on_change=False, lacks_flow=True)) == []


def test_a_station_sets_only_the_energy_of_metered_pumps_against_its_water(station):
    # The two flow meters show 1,500 gpm, or 90,000 gal an hour.
    row = station.total(station="s")
    assert (row["kwh"], row["kwh_per_kgal"], row["coverage_pct"]) == approx((105 * 48, 85 / 90, 100))
    with station.database.reading() as tx:
        now = present(tx, select(tx, station.config))[1]["s"].row
    assert (now["input_kw"], now["kwh_per_kgal"], now["efficiency_pct"]) == approx((110, 1, 100 * 37.3 / 60), rel=1e-3)
    assert now["flow_gpm"] is None


def test_a_change_in_the_gauged_pump_counts_for_its_share_of_the_water(station):
    with station.database.reading() as tx:
        rows = explain(tx, select(tx, station.config, start="2025-06-03", end="2025-06-04"), "us").rows
    changes = {row["cause"]: row["kwh_per_kgal"] for row in rows}
    assert changes["efficiency"] == approx(10 / 90)
    assert "unknown" not in changes


def test_the_pages_leave_out_what_a_pump_cannot_have(station, client):
    web = client(station)
    for path in ("/", "/stations/s", "/pumps/no-gauge", "/pumps/power-only", "/report", "/metrics"):
        reply = web.get(path)
        assert (reply.status_code, ">None<" in reply.text) == (200, False)
    page = web.get("/pumps/no-gauge").text
    assert ("A pressure gauge would add" in page, "Efficiency now" in page, "learning" in page) == (True, False, False)
    assert "A flow meter would add" in web.get("/pumps/power-only").text
    assert "leave out power-only." in web.get("/stations/s").text
    with station.database.reading() as tx:
        assert "Nebraska" not in report_page(tx, select(tx, station.config, pump="no-gauge"), "us", None)
