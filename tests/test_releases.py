"""Every later version must open a release's configuration, database and spool to the same figures.

In 1.0 both wells move 990 gpm at 200 ft for a Monday, and for an hour more that is still in the
spool. well-1 draws 50 kW, and 60 from 18:00. well-2 counts 150 pulses of 90 Wh every 15 minutes.
"""

import shutil
from pathlib import Path

import pytest
from pytest import approx

from tests.support.process import rows, run


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(Path(__file__).parent / "fixtures/1.0", tmp_path / "release")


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


def test_its_figures(release):
    check_the_monday(release)


def test_its_figures_on_postgres(release, postgres):
    url, path = postgres.new_database(), release / "pumpmon.toml"
    run(release, "db", "copy", url)
    path.write_text(path.read_text().replace("sqlite:///pumpmon.db", url))
    check_the_monday(release)


def test_the_daemon_carries_on_from_its_spool(release):
    assert "ERROR" not in run(release, "run", "--for", "1s").stderr
    hour = rows(release, "history", "--by", "total", "--from", "2025-06-03", "--to", "2025-06-03 01:00")
    assert [row["kwh"] for row in hour] == approx([60, 54])
