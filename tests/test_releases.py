"""Every later version must open a release's configuration, database and spool to the same figures.

In 1.0 both wells move 990 gpm at 200 ft for a Monday, and for an hour more that is still in the
spool. well-1 draws 50 kW, and 60 from 18:00. well-2 counts 150 pulses of 90 Wh every 15 minutes.

schema-0003 holds that Monday, and three hours of 1 July at the first duty, with a fourth in the
spool. In the second hour well-1's power is frozen, and well-2 is not polled while its counter wraps.

1.1 holds all that, and two days of August. Each day x-a (50 kW) and x-b (60 kW) run for 16 hours, 8 of them
together, through one pair of meters, at 990 gpm each. x-well draws 30 ft down from 150 ft, at 600 gpm.

1.2 holds all that, and three days of September, with an hour more in the spool. y-well moves 990 gpm on 50 kW, which
is one counter less another. Its head is 200 ft, until a sounding makes it 220 on the second day. On the third its meter
reads 900 gpm, with a factor of 1.1. y-bare has only a power of 20 kW. y-lift empties a wet well at 300 gpm on 6 kW,
against an inflow of 100 gpm, for 8 hours.
"""

import shutil
from pathlib import Path

import pytest
from pytest import approx

from pumpmon.config.load import load_config
from pumpmon.measure.sampler import Sampler
from pumpmon.store.spool import Spool
from tests.support.process import rows, run

FIXTURES = Path(__file__).parent / "fixtures"
every_release = pytest.mark.parametrize("name", ["1.0", "schema-0003", "1.1", "1.2"])


@pytest.fixture
def release(tmp_path, name):
    return shutil.copytree(FIXTURES / name, tmp_path / "release")


def check_the_monday(folder):
    first, second = rows(folder, "history", "--to", "2025-06-03")
    assert (first["kwh"], first["gallons"], first["peak_kw"], first["coverage_pct"]) == approx(
        (1260, 1_425_600, 60, 100)
    )
    assert (first["kwh_per_kgal"], first["efficiency_pct"]) == approx((1260 / 1425.6, 100 * 37.3 * 24 / 1260))
    assert first["expected_efficiency_pct"] == approx(74.6, abs=0.1)
    assert first["cost"] == approx(0.10 * 1260 + 0.10 * (4 * 50 + 60) + 10 * 60)
    assert (second["kwh"], second["efficiency_pct"]) == approx((54 * 24, 100 * 37.3 / 54))
    (alert,) = rows(folder, "alerts", "list")
    assert (alert["pump"], alert["kind"], alert["since"]) == ("well-1", "efficiency_drop", "2025-06-02T18:00:00-05:00")
    assert rows(folder, "baseline", "show")[0]["efficiency_pct"] == approx(74.6, abs=0.1)
    sample = rows(folder, "export", "--pump", "well-1")[0]
    assert (sample["discharge_psi"], sample["volts"], sample["total_bhp"]) == approx((60, 480, 50 / 0.746 * 0.92))


@every_release
def test_its_figures(release):
    check_the_monday(release)


@every_release
def test_its_figures_on_postgres(release, postgres):
    url, path = postgres.new_database(), release / "pumpmon.toml"
    run(release, "db", "copy", url)
    path.write_text(path.read_text().replace("sqlite:///pumpmon.db", url))
    check_the_monday(release)


@pytest.mark.parametrize("name", ["1.1", "1.2"])
def test_its_shares_and_its_well(release):
    first, second, well = rows(release, "history", "--by", "total", "--from", "2025-08-04", "--to", "2025-09-01")
    assert (first["kwh"], second["kwh"], second["gallons"]) == approx((1600, 1920, 990 * 1920), rel=0.005)
    assert (first["shared"], first["efficiency_pct"]) == (True, approx(74.6, abs=0.5))
    assert (well["static_lift_ft"], well["specific_capacity_gpm_ft"]) == approx((150, 20))
    (station,) = rows(release, "history", "--by", "month", "--station", "hill")
    assert (station["kwh"], station["cost"]) == approx((3520, 352 + 10 * 110))


@pytest.mark.parametrize("name", ["1.2"])
def test_its_logbook_its_dated_factor_its_wet_well_and_its_spool(release):
    assert "ERROR" not in run(release, "run", "--for", "1s").stderr
    for _ in range(2):
        days = rows(release, "history", "--pump", "y-well", "--from", "2025-09-01", "--to", "2025-09-04 01:00")
        assert [day["kwh"] for day in days] == approx([1200, 1200, 1200, 50])
        assert [day["gallons"] for day in days] == approx([990 * 1440] * 3 + [990 * 60])
        assert [day["head_ft"] for day in days] == approx([200, 220, 220, 220])
        bare, lift, _ = rows(release, "history", "--from", "2025-09-01", "--to", "2025-09-02")
        assert (bare["kwh"], bare["gallons"]) == (approx(480), None)
        assert (lift["kwh"], lift["gallons"]) == approx((6 * 8 / 3, 100 * 480), rel=0.01)
        run(release, "recompute", "--from", "2025-09-01", "--to", "2025-09-05")
    entries = rows(release, "log", "list")
    assert [entry["kind"] for entry in entries] == ["repair", "ruled_out", "sounding", "note"]


@pytest.mark.parametrize("name", ["1.0"])
def test_the_daemon_carries_on_from_its_spool(release):
    assert "ERROR" not in run(release, "run", "--for", "1s").stderr
    hour = rows(release, "history", "--by", "total", "--from", "2025-06-03", "--to", "2025-06-03 01:00")
    assert [row["kwh"] for row in hour] == approx([60, 54])


@pytest.mark.parametrize("name", ["schema-0003", "1.1"])
def test_what_was_set_aside_or_carried_stays_so_when_the_spool_is_drained(release):
    assert "ERROR" not in run(release, "run", "--for", "1s").stderr
    first, second = rows(release, "history", "--by", "total", "--from", "2025-07-01", "--to", "2025-07-01 04:00")
    assert (first["kwh"], first["set_aside_hours"]) == approx((50 * (3 + 1 / 60), 59 / 60), rel=0.001)
    assert (second["kwh"], second["coverage_pct"], second["efficiency_pct"]) == approx((54 * 4, 75, 100 * 37.3 / 54))


@pytest.mark.parametrize("name", ["1.2"])
def test_a_saved_wet_well_knows_its_flow_at_once(release):
    config, spool = load_config(release / "pumpmon.toml"), Spool(release / "pumpmon.spool")
    saved = spool.states()["y-lift"]
    spool.close()
    sampler = Sampler("y-lift", config.pumps["y-lift"], config.points, 30_000)
    sampler.memory.restore(saved)
    sample = sampler.from_readings(saved["time_ms"] + 30_000, {"y.level": 5.0, "y.lift_kw": 6.0})
    assert sample.flow_gpm == approx(300, rel=0.02)


@pytest.mark.parametrize(
    ("name", "saved_count"), [("1.0", 13_000), ("schema-0003", 1_400), ("1.1", 1_400), ("1.2", 1_400)]
)
def test_a_saved_counter_carries_its_total_across_the_upgrade(release, saved_count):
    config, spool = load_config(release / "pumpmon.toml"), Spool(release / "pumpmon.spool")
    saved = spool.states()["well-2"]
    spool.close()
    sampler = Sampler("well-2", config.pumps["well-2"], config.points, 900_000)
    sampler.memory.restore(saved)
    two_hours_ms = 7_200_000
    sample = sampler.from_readings(saved["time_ms"] + two_hours_ms, {"io.flow": 990.0, "io.kyz": saved_count + 1200.0})
    assert (sample.counted_kwh, sample.counted_kwh_ms) == approx((2 * 54, two_hours_ms))
