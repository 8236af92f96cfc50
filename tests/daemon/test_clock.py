"""The wall clock jumps under the real process, by libfaketime."""

import pytest

from tests.support.process import rows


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
