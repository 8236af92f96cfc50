import json
import random

import pytest

from pumpmon.measure.sampler import Sampler
from tests.support.station import OFF, ON, PLAIN, Bench, kyz

BOTH = PLAIN + 'energy = "d.kwh"\nvolume = "d.gallons"\n'


def station(tmp_path, keys=BOTH, spacing_s=10):
    return Bench(tmp_path, f"sqlite:///{tmp_path}/p.db", keys, spacing_s=spacing_s)


def running(start_s, end_s, energy=1.0, volume=1.0):
    """50 kW and 990 gpm, with counters that are out by these factors."""
    for at in range(start_s, end_s, 10):
        kwh = 50 * energy * at / 3600
        yield at, ON | {"kwh": 500 + kwh, "pulses": int(100 * kwh), "gallons": 9000 + 990 * volume * at / 60}


@pytest.mark.parametrize(
    ("keys", "slip", "reason"),
    [
        (BOTH, {"energy": 1 / 40}, "energy counts 0.025 times what the power gives"),
        (BOTH, {"energy": 1.732}, "energy counts 1.73 times what the power gives"),
        (PLAIN + kyz(), {"energy": 2}, "kyz.count counts 2 times what the power gives"),
        (BOTH, {"volume": 0.001}, "volume counts 0.001 times what the flow gives"),
    ],
)
def test_a_counter_on_another_scale_than_its_rate_is_implausible(tmp_path, keys, slip, reason):
    bench = station(tmp_path, keys)
    samples = bench.feed(running(0, 3600, **slip))
    assert {sample.status for sample in samples[36:]} == {"implausible"}
    assert samples[-1].reason.startswith(reason)
    assert bench.total()["implausible_hours"] > 0.9


def test_the_disagreement_outlasts_a_restart_and_ends_when_it_is_mended(tmp_path):
    bench = station(tmp_path)
    bench.measure(running(0, 600, energy=0.5))
    saved = json.loads(json.dumps(bench.samplers["p"].memory.save()))
    bench.samplers["p"] = Sampler("p", bench.config.pumps["p"], bench.config.points, 10_000)
    bench.samplers["p"].memory.restore(saved)
    mended = [(at, values | {"kwh": values["kwh"] - 25 * 600 / 3600}) for at, values in running(600, 1200)]
    samples = bench.measure(mended)
    assert (samples[0].status, samples[-1].status) == ("implausible", "running")


@pytest.mark.parametrize("seed", range(20))
def test_right_counters_never_disagree_however_coarse_late_or_interrupted(tmp_path, seed):
    chance = random.Random(seed)
    step_s, refresh_s = chance.choice([5, 10, 60, 900]), chance.choice([1, 60, 300, 900])
    run_s, rest_s, grain = chance.choice([130, 700, 5000]), chance.choice([70, 3000]), chance.choice([0.01, 1, 10])
    building_kw = chance.choice([0, 5])

    def run_until(at):
        cycles, rest = divmod(at, run_s + rest_s)
        return cycles * run_s + min(rest, run_s)

    rows = []
    for at in range(0, 2000 * step_s, step_s):
        shown = at - at % refresh_s
        kwh, gallons = (50 * run_until(shown) + building_kw * shown) / 3600, 990 * run_until(shown) / 60
        counts = {"kwh": 500 + kwh // grain * grain, "gallons": 9000 + gallons // (100 * grain) * 100 * grain}
        rows.append((at, (ON if at % (run_s + rest_s) < run_s else OFF) | (counts if chance.random() > 0.05 else {})))
    statuses = {sample.status for sample in station(tmp_path, spacing_s=step_s).measure(rows)}
    assert "implausible" not in statuses
    assert statuses & {"running", "settling"}


def test_a_register_that_is_refreshed_seldom_is_waited_for_if_the_configuration_says_so(tmp_path):
    def reasons(key):
        point = f'[devices.e.points]\nkwh = {{ column = "kwh", unit = "kWh"{key} }}'
        made = Bench(tmp_path, f"sqlite:///{tmp_path}/{len(key)}.db", PLAIN + 'energy = "e.kwh"', point, 60)
        sampler, found = made.samplers["p"], set()
        for minute in range(12 * 60):
            values = {f"d.{name}": value for name, value in ON.items()} | {"e.kwh": 500.0 + 100 * (minute // 120)}
            found.add(sampler.from_readings(60_000 * minute, values).reason)
        made.database.close()
        return found

    assert "the energy counter is not advancing" in reasons("")
    assert reasons(', refresh = "2 h"') == {None}
