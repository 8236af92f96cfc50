"""The formulas against published answers, each within the rounding of its source."""

import pytest
from pytest import approx

from pumpmon import formulas as f
from pumpmon.config.pumps import Kyz


def test_head_between_gauges_as_doe_measur():
    head = f.field_head_ft(
        50,
        suction_psi=5,
        rise_ft=1 - 5,
        discharge_velocity_fps=f.pipe_velocity_fps(2000, 15),
        suction_velocity_fps=f.pipe_velocity_fps(2000, 17.9),
        discharge_loss_k=1,
        suction_loss_k=1,
    )
    assert head == approx(100.3959322495, rel=1e-3)


def test_a_water_surface_has_no_velocity():
    velocity = 8.025  # one foot of velocity head
    assert f.field_head_ft(0, suction_velocity_fps=velocity, suction_loss_k=0.5) == approx(0.5, rel=1e-3)
    assert f.field_head_ft(0, suction_psi=0, suction_velocity_fps=velocity, suction_loss_k=0.5) == approx(
        -0.5, rel=1e-3
    )


def test_efficiency_as_doe_measur():
    assert f.wire_to_water_efficiency(f.water_hp(1840, 174.85), f.kw_to_hp(80)) == approx(0.7573311, rel=1e-3)
    assert f.water_hp(1800, 125, 1.5) / 125 == approx(0.6815806613, rel=1e-3)


def test_electrical_power_as_doe_measur():
    assert f.input_kw(800, 40, 0.85) == approx(47.111781, rel=1e-4)
    assert f.input_kw(800, 40, 0.85, phases=1) * 8640 == approx(235008, rel=1e-5)
    assert f.input_hp(800, 40, 0.85) == approx(47111.781 / 746, rel=1e-4)


def test_nebraska_criterion_as_unl_and_nc_state():
    assert f.nebraska_rating(0.75 * 0.88) == approx(1, rel=1e-3)
    assert 0.88 * f.kw_to_hp(1) == approx(1.18, rel=1e-3)
    efficiency = 0.86 / f.nebraska_rating(1)
    assert (efficiency, efficiency / 0.9) == approx((0.57, 0.63), rel=8e-3)


def test_energy_per_volume_as_washington_code_and_uc_extension():
    perfect_kw = f.hp_to_kw(f.water_hp(1000, 1))
    assert 1000 / f.kwh_per_kgal(perfect_kw, 1000) == approx(318_600, rel=1e-3)
    assert f.water_hp(325_851, 100) * 33_000 == approx(271_922_600, rel=2e-3)


def test_disk_meters_as_apogee_and_berkeley_lab():
    assert f.input_kw_from_meter(7.2, 1, 10, 30) == approx(8.6, rel=6e-3)
    assert f.input_kw_from_meter(7.2, 1, 1, 600) * 1000 == approx(43.2, rel=1e-4)


@pytest.mark.parametrize(
    ("ke", "counts_per_pulse", "multiplier", "counts", "seconds", "kw", "tolerance"),
    [
        ("2.4 kWh", 1, 1, 210, 900, 2016, 1e-5),  # Electric Power Generation, Transmission, and Distribution
        ("3.2 kWh", 0.5, 1, 1, 3600, 6.4, 1e-5),  # the same: a counter of closures sees every other pulse
        ("0.2222 kWh", 1, 1, 2, 1, 1600, 0.011),  # Schneider CM4000, three wires
        ("0.11 kWh", 0.5, 1, 2, 1, 1600, 0.011),  # and two
        ("0.00138 kWh", 1, 80 * 4, 1, 1, 1600, 0.007),  # Schneider FA212575, on the meter's side
        ("1 kWh", 1, (20 / 5) * (7200 / 120), 1, 3600, 240, 1e-5),  # NAVFAC MO-221
    ],
)
def test_kyz_constants(ke, counts_per_pulse, multiplier, counts, seconds, kw, tolerance):
    meter = Kyz(count="io.kyz", ke=ke, counts_per_pulse=counts_per_pulse, multiplier=multiplier)
    assert counts * meter.kwh_per_count * 3600 / seconds == approx(kw, rel=tolerance)


@pytest.mark.parametrize(
    "call",
    [
        lambda: f.wire_to_water_efficiency(1, 0),
        lambda: f.kwh_per_kgal(1, 0),
        lambda: f.input_kw(480, 1, 1, phases=2),
        lambda: f.pipe_velocity_fps(1, 0),
        lambda: f.input_hp_from_meter(1, 1, 1, 0),
    ],
)
def test_impossible_arguments_are_errors(call):
    with pytest.raises(ValueError, match="must be"):
        call()
