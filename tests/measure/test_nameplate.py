"""Losses, the maker's curve and estimated flow."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.analysis.commissioning.working import losses_of
from pumpmon.analysis.power_losses import breakdown, losses
from pumpmon.config.pumps import Pump
from pumpmon.errors import InputError
from tests.support.process import rows, run
from tests.support.station import OFF, ON, PLAIN, kyz, steady

TURBINE = {
    "column_length": "200 ft",
    "column_diameter": "8 in",
    "shaft_diameter": "1.5 in",
    "thrust_factor": 12.5,
    "stages": 5,
    "impeller_weight": "25.5 lb",
    "motor_frame": "404TP",
    "discharge_head_loss": "1 ft",
    "loss_flow": "1000 gpm",
}
# head = 260 − 60 × (gpm / 1000)²
CURVE = """curve = [["0 gpm", "260 ft", 0], ["500 gpm", "245 ft", "60 %"],
["1000 gpm", "200 ft", "80 %"], ["1500 gpm", "125 ft", "60 %"]]
"""
UNMETERED = 'head = "d.head"\npower = "d.kw"\n' + CURVE
DRIVEN = 'speed = "d.speed"\nrated_speed = "60 Hz"\n'


def test_a_turbines_losses_worked_by_hand():
    found = losses(Pump(motor_efficiency=0.92, motor_power="125 hp", turbine=TURBINE), 1000, 260, 74.6, None)
    # Column: (3.6 + 5.4) / 2 ft per 100. Thrust: 12.5 × 270 + 6.01 × 200 + 127.5. Shaft: 1.14 hp per 100 ft.
    bearing = 0.0165 * 17.6 * 4.7045
    assert (found.bowl_head_ft, found.thrust_lb, found.thrust_bearing_loss_hp) == approx((270, 4704.5, bearing))
    assert (found.total_bhp, found.motor_load_pct, found.field_efficiency_pct) == approx(
        (92, 73.6, 65.657 / 0.92), rel=1e-4
    )
    assert found.bowl_efficiency_pct == approx(100 * 68.182 / (92 - 2.28 - bearing), rel=1e-4)


@given(st.floats(400, 1800), st.floats(20, 600), st.floats(20, 400), st.booleans(), st.booleans())
def test_the_parts_sum_to_the_input(flow, head, kw, geared, turbine):
    pump = Pump(
        motor_efficiency=0.9, specific_gravity=1.05, turbine=TURBINE | {"right_angle_gear": geared} if turbine else None
    )
    parts = breakdown(losses(pump, flow, head, kw, None), flow * head * 1.05 / 3960)
    assert sum(hp for _, hp in parts) == approx(kw / 0.746)


def test_a_flow_outside_the_columns_table_gives_no_bowl_figures():
    found = losses(Pump(motor_efficiency=0.9, turbine=TURBINE), 300, 260, 30, None)
    assert (found.bowl_head_ft, found.bowl_efficiency_pct) == (None, None)
    assert "outside the table" in found.losses_note


def test_the_curve_at_another_speed(bench):
    made = bench(PLAIN + CURVE + DRIVEN + "motor_efficiency = 0.9")
    (sample,) = made.measure([(0, {"flow": 800, "head": 121.6, "kw": 30, "speed": 48})])
    found = losses_of(made.config.pumps["p"], sample)
    new = 100 * (1 - 0.2 * 1.25**0.1)
    assert (found.bep_flow_pct, found.head_shortfall_pct, found.curve_efficiency_pct) == approx((100, 5, new))
    assert found.efficiency_shortfall_pct == approx(new - 100 * 800 * 121.6 / 3960 * 0.746 / 27)


def test_materials_move_the_best_point_and_leave_shut_off(bench):
    made = bench(UNMETERED + 'pump_type = "10DK"\nbowl_material = "bronze"\nimpeller_material = "bronze"')
    assert made.measure([(0, {"head": 200 * 0.9702, "kw": 50})])[0].flow_gpm == approx(970.2)


def test_hours_outside_the_preferred_range(bench_on_both):
    bench = bench_on_both(PLAIN + CURVE + DRIVEN)
    stretches = [(990, 60), (650, 60), (650, 45), (1000, 45)]  # 99, 65, 87 and 133 % of best flow
    bench.feed(
        [
            row
            for hour, (flow, speed) in enumerate(stretches)
            for row in steady(ON | {"flow": flow, "speed": speed}, 3600 * hour, 3600 * hour + 3600)
        ]
    )
    assert [row["off_bep_hours"] for row in bench.history("hour")] == approx([0, 1, 0, 1], abs=0.01)


@pytest.mark.parametrize(
    ("head", "speed", "flow"), [(200, 60, 1000), (226.25, 60, 750), (128, 48, 800), (150.65, 60, 1350)]
)
def test_flow_from_the_curve(bench, head, speed, flow):
    (sample,) = bench(UNMETERED + DRIVEN).measure([(0, {"head": head, "kw": 60, "speed": speed})])
    assert (sample.flow_gpm, sample.flow_estimated, sample.status) == (approx(flow, rel=1e-3), True, "running")


def test_a_turbines_curve_is_read_at_its_bowl_head(bench):
    table = "\n".join(f"turbine.{key} = {value!r}" for key, value in TURBINE.items())
    assert bench(UNMETERED + table).measure([(0, {"head": 190, "kw": 60})])[0].flow_gpm == approx(1000, rel=1e-3)


@pytest.mark.parametrize(("head", "why"), [(250, "too flat"), (270, "above the curve"), (100, "below the curve")])
def test_an_estimate_is_refused_where_the_curve_cannot_tell(bench, head, why):
    (sample,) = bench(UNMETERED).measure([(0, {"head": head, "kw": 40})])
    assert (sample.status, sample.flow_gpm, sample.efficiency_pct) == ("incomplete", None, None)
    assert why in sample.reason


def test_a_stopped_pump_is_not_given_the_flow_of_its_static_head(bench):
    on_power, on_pulses = bench(UNMETERED), bench(f'head = "d.head"\n{CURVE}{kyz()}')
    assert on_power.measure([(0, OFF)])[0].flow_gpm == 0
    on_pulses.feed(steady(OFF | {"pulses": 7}, 0, 3601))
    assert on_pulses.total()["gallons"] == 0


def test_flow_from_displacement(bench):
    keys = 'head = "d.head"\npower = "d.kw"\ndisplacement = "14.8 gal/100 rev"\n'
    keys += 'speed = "d.speed"\nrated_speed = "340 rpm"\n'
    with pytest.raises(InputError, match="rated_frequency"):
        bench(keys)
    (sample,) = bench(keys + 'rated_frequency = "60 Hz"').measure([(0, {"head": 70, "kw": 2, "speed": 30})])
    assert sample.flow_gpm == approx(25.16)


def test_an_estimate_is_marked_in_every_output(tmp_path, bench):
    bench(UNMETERED).feed(steady(ON, 0, 3601))
    for command in ("status", "history", "export"):
        assert all(row["flow_estimated"] for row in rows(tmp_path, command))
        assert "~75.4" in run(tmp_path, command, "--format", "table").stdout
    run(tmp_path, "report")
    assert "has no flow meter" in (tmp_path / "report.html").read_text()
