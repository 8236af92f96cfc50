"""The wall clock jumps under the real process, by libfaketime."""

import os
import shutil
import subprocess

import pytest

from tests.support.process import rows


@pytest.fixture
def fake_clock(tmp_path):
    if not shutil.which("faketime"):
        pytest.skip("install faketime to test clock jumps")
    library = subprocess.check_output(["faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD"], text=True).strip()
    path = tmp_path / "offset"

    def set_offset(offset):
        path.with_suffix(".new").write_text(offset)
        path.with_suffix(".new").replace(path)

    set_offset("+0")
    fake = {"FAKETIME_TIMESTAMP_FILE": str(path), "FAKETIME_NO_CACHE": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    return os.environ | fake | {"LD_PRELOAD": library}, set_offset


@pytest.mark.parametrize("offset", ["-1h", "-2", "+40d"])
def test_polling_goes_on_and_energy_is_counted_once(rig, fake_clock, offset):
    environment, set_offset = fake_clock
    made = rig()
    daemon = made.start(env=environment)
    made.poll_on(25)
    set_offset(offset)
    made.poll_on(25)
    daemon.stop()
    assert daemon.log.count("the clock jumped") == 1
    assert (made.account(), made.uncounted_polls()) == (([], []), 0)
    assert made.rebuild_difference() < 1e-6
    (total,) = rows(made.folder, "history", "--by", "total")
    assert total["gallons"] <= 990 * (made.served[-1] - made.served[0] + 1) / 60
