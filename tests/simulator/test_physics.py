import pytest
from pytest import approx

from pumpmon.simulator.physics import Centrifugal


def efficiency(duty):
    return duty.flow_gpm * duty.head_ft / 3960 * 0.746 / duty.input_kw


def test_efficiency_peaks_at_the_best_point():
    pump = Centrifugal(900, 330, 0.68)
    duties = [pump.on_system(static, 0) for static in (290, 330, 370)]
    assert (duties[1].flow_gpm, efficiency(duties[1])) == approx((900, 0.68))
    assert max(duties, key=efficiency) is duties[1]


def test_affinity_laws():
    pump = Centrifugal(900, 330, 0.68)
    full, half = pump.at_duty(900, 330), pump.at_duty(450, 330 / 4)
    assert (full.speed, half.speed, half.input_kw / full.input_kw) == approx((1, 0.5, 0.125))


@pytest.mark.parametrize("fault", ["wear", "blockage", "drag"])
def test_a_fault_costs_efficiency(fault):
    duty = Centrifugal(900, 330, 0.68, {fault: 0.1}).at_duty(800, 300)
    assert 0.86 < efficiency(duty) / efficiency(Centrifugal(900, 330, 0.68).at_duty(800, 300)) < 0.93
