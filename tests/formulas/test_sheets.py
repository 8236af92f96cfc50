"""The makers' own examples and tables."""

import pytest
from pytest import approx

from pumpmon import formulas as f


def test_armstrongs_thrust():
    assert f.thrust_lb(12.5, 450, f.shaft_weight_lb_per_ft(1.5), 50, 25.5, 5) == approx(6053, rel=1e-4)


@pytest.mark.parametrize(("bowl", "printed"), [("standard", (718, 37.6, 80.2)), ("bronze", (703, 36.9, 78.6))])
def test_armstrongs_bronze_cases(bowl, printed):
    flow, head, efficiency = f.with_material(725, 38, 0.81, f.material_multiplier("10dk", bowl, "bronze"))
    assert (round(flow), round(head, 1), round(100 * efficiency, 1)) == printed


def test_the_rotary_pump_sheet():
    bhp = f.displacement_bhp(round(f.displacement_flow_gpm(14.8, 340)), 30, f.mechanical_efficiency(30_000))
    assert (round(bhp, 3), f.displacement_motor_hp(bhp, 100)) == (4.677, 5)
    assert (f.displacement_motor_hp(0.2, 100), f.mechanical_efficiency(25_000)) == (2, approx(0.33))


@pytest.mark.parametrize(
    ("flow", "column", "least", "most"),
    [(150, 4, 5.7, 5.7), (500, 6, 3.7, 5.0), (1100, 8, 4.35, 6.5), (3400, 12, 4.1, 4.8), (3200, 12, 3.65, 4.3)],
)
def test_column_friction_is_the_middle_of_the_tables_range(flow, column, least, most):
    assert f.column_friction(flow, column, 100) == approx(((least + most) / 2, least, most))


def test_the_prediction_agrees_with_the_measured_figure_within_its_constant():
    kw = f.hp_to_kw(f.input_hp_from_bhp(f.bowl_bhp(1000, 300, 0.8), 0.9))
    assert f.predicted_kwh_per_kgal(300, 0.8, 0.9) / f.kwh_per_kgal(kw, 1000) == approx(1.0033, abs=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: f.column_friction(399, 8, 100),
        lambda: f.column_friction(1801, 8, 100),
        lambda: f.column_friction(30, 2.5, 100),
        lambda: f.shaft_friction_hp(1.5, 100, 1170),
        lambda: f.shaft_friction_hp(1.375, 100, 1760),
        lambda: f.thrust_bearing_loss_hp(1000, 1760, "286TP"),
        lambda: f.material_multiplier("4HO", bowl="steel"),
        lambda: f.material_multiplier("9XX"),
        lambda: f.mechanical_efficiency(4999),
        lambda: f.displacement_motor_hp(10.1, 100),
        lambda: f.displacement_motor_hp(1, 60),
    ],
)
def test_outside_a_table_is_an_error(call):
    with pytest.raises(ValueError, match=r"table|over the"):
        call()


def test_every_function_has_a_doctest():
    assert [name for name in f.__all__ if name.islower() and ">>>" not in getattr(f, name).__doc__] == []
