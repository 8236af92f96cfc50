"""Seeded pumps of many shapes, whose true curves are known."""

import json
import random

import pytest
from pytest import approx

from pumpmon.analysis.curves.best import learn
from pumpmon.analysis.curves.model import Curves
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import INTERVAL_MS


class Pump:
    def __init__(self, seed):
        chance = self.chance = random.Random(seed)
        self.gpm, self.ft, self.peak = chance.uniform(100, 9000), chance.uniform(30, 600), chance.uniform(0.55, 0.8)
        self.shutoff, self.middle = chance.uniform(1.15, 1.55), chance.uniform(0.8, 1.1)

    def point(self, at, share, speed, noise=0.0):
        """At a share of its best flow."""
        true = (
            self.gpm * share * speed,
            self.ft * (self.shutoff - (self.shutoff - 1) * share**2) * speed**2,
            self.gpm * self.ft / 5308 / self.peak * (self.shutoff - (self.shutoff - 1) * share**2) / (2 - share),
        )
        flow, head, kw = (value * self.chance.gauss(1, noise) for value in (*true[:2], true[2] * speed**3))
        return OperatingPoint(
            start_ms=at * INTERVAL_MS,
            end_ms=(at + 1) * INTERVAL_MS,
            seconds=900,
            flow_gpm=flow,
            head_ft=head,
            input_kw=kw,
            efficiency=flow * head / 5308 / kw,
            speed=60 * speed,
        )


@pytest.mark.parametrize("seed", range(12))
def test_the_curves_are_the_pumps_across_flows_and_speeds(seed):
    pump = Pump(seed)
    duties = [(pump.middle + pump.chance.uniform(-0.2, 0.2), pump.chance.uniform(0.75, 1)) for _ in range(80)]
    curves, _ = learn([pump.point(at, *duties[at // 8], noise=0.007) for at in range(640)])
    curves = Curves.restore(json.loads(json.dumps(curves.save())))
    for share in (pump.middle - 0.15, pump.middle, pump.middle + 0.15):
        for speed in (0.8, 0.95):
            true = pump.point(0, share, speed)
            assert curves.compare(true).expected == approx(pump.peak * share * (2 - share), rel=0.01)
            flow_offset, head, *_ = curves.scaled(true)
            assert curves.head_share(flow_offset) == approx(head, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_noise_at_one_place_teaches_no_slope(seed):
    pump = Pump(seed)
    curves, _ = learn([pump.point(at, pump.middle, 1, noise=0.01) for at in range(1400)])
    elsewhere = curves.compare(pump.point(0, pump.middle - 0.15, 1))
    assert abs(elsewhere.residual) < 3 * curves.standard_error(elsewhere.flow_offset, elsewhere.log_speed)
    assert curves.standard_error(elsewhere.flow_offset, elsewhere.log_speed) > 0.015
