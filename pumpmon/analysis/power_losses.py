"""Where the input power goes between wire and water, and how the pump stands against its maker's curve.

These follow from flow, head, power and the pump's nameplate, so they are worked out when asked for.
"""

from dataclasses import dataclass

from pumpmon import formulas
from pumpmon.config.pumps import Pump
from pumpmon.formulas.turbine import GEAR_LOSS
from pumpmon.measure.nameplate.curve import curve_of

# The parts that add up to the input power, as far as the nameplate lets them be told apart.
PARTS = {
    "motor_loss_hp": "Motor",
    "gear_loss_hp": "Gear",
    "thrust_bearing_loss_hp": "Thrust bearing",
    "shaft_loss_hp": "Line shaft",
    "bowl_loss_hp": "Bowl",
    "column_loss_hp": "Column and head",
    "pump_loss_hp": "Pump",
}


@dataclass
class PowerLosses:
    total_bhp: float | None = None
    field_efficiency_pct: float | None = None
    motor_load_pct: float | None = None
    bowl_head_ft: float | None = None
    thrust_lb: float | None = None
    bowl_efficiency_pct: float | None = None
    motor_loss_hp: float | None = None
    gear_loss_hp: float | None = None
    thrust_bearing_loss_hp: float | None = None
    shaft_loss_hp: float | None = None
    bowl_loss_hp: float | None = None
    column_loss_hp: float | None = None
    pump_loss_hp: float | None = None  # all but the motor's, for a pump with no turbine table
    bep_flow_pct: float | None = None
    curve_efficiency_pct: float | None = None
    efficiency_shortfall_pct: float | None = None
    head_shortfall_pct: float | None = None
    losses_note: str | None = None


def losses(pump: Pump, flow_gpm: float, head_ft: float, input_kw: float | None, speed: float | None) -> PowerLosses:
    found, ratio = PowerLosses(), pump.speed_ratio(speed)
    water_hp = formulas.water_hp(flow_gpm, head_ft, pump.specific_gravity)
    if pump.motor_efficiency and input_kw:
        input_hp = formulas.kw_to_hp(input_kw)
        found.total_bhp = input_hp * pump.motor_efficiency
        found.motor_loss_hp, found.pump_loss_hp = input_hp - found.total_bhp, found.total_bhp - water_hp
        found.field_efficiency_pct = 100 * formulas.field_efficiency(water_hp, found.total_bhp)
        found.motor_load_pct = 100 * formulas.hp_to_kw(found.total_bhp) / pump.motor_power if pump.motor_power else None
    if ratio and pump.turbine:
        try:
            _add_turbine(found, pump, flow_gpm, head_ft, ratio)
        except ValueError as error:
            found.losses_note = f"{error}; give column_loss and loss_flow"
    if ratio:
        _add_curve(found, pump, flow_gpm, head_ft, ratio)
    if max(found.field_efficiency_pct or 0, found.bowl_efficiency_pct or 0) > 100:
        found.losses_note = (
            "these losses leave the pump over 100 % efficient, so a reading or a nameplate figure is wrong"
        )
    return found


def _add_turbine(found: PowerLosses, pump: Pump, flow_gpm: float, head_ft: float, ratio: float) -> None:
    turbine = pump.turbine
    assert turbine is not None
    internal_ft = turbine.internal_ft(flow_gpm)
    found.bowl_head_ft = bowl_ft = head_ft + internal_ft
    found.thrust_lb = formulas.thrust_lb(
        turbine.thrust_factor,
        bowl_ft,
        turbine.shaft_lb_per_ft,
        turbine.column_length,
        turbine.impeller_weight,
        turbine.stages,
    )
    found.thrust_bearing_loss_hp = formulas.thrust_bearing_loss_hp(
        found.thrust_lb, pump.shaft_rpm * ratio, turbine.motor_frame
    )
    found.shaft_loss_hp = turbine.shaft_hp(pump.shaft_rpm) * ratio
    found.column_loss_hp = formulas.water_hp(flow_gpm, internal_ft, pump.specific_gravity)
    found.pump_loss_hp = None
    if found.total_bhp is not None:
        geared = found.total_bhp - found.thrust_bearing_loss_hp - found.shaft_loss_hp
        bowl_bhp = geared / (1 + GEAR_LOSS * turbine.right_angle_gear)
        bowl_water_hp = formulas.water_hp(flow_gpm, bowl_ft, pump.specific_gravity)
        found.gear_loss_hp, found.bowl_loss_hp = geared - bowl_bhp, bowl_bhp - bowl_water_hp
        found.bowl_efficiency_pct = 100 * bowl_water_hp / bowl_bhp if bowl_bhp > 0 else None


def _add_curve(found: PowerLosses, pump: Pump, flow_gpm: float, head_ft: float, ratio: float) -> None:
    if (curve := curve_of(pump)) is None:
        return
    found.bep_flow_pct = 100 * flow_gpm / ratio / curve.best_gpm if curve.best_gpm else None
    # A turbine's curve is that of its bowls.
    head, efficiency = (
        (found.bowl_head_ft, found.bowl_efficiency_pct) if pump.turbine else (head_ft, found.field_efficiency_pct)
    )
    if new_efficiency := curve.efficiency(flow_gpm, ratio):
        found.curve_efficiency_pct = 100 * new_efficiency
        found.efficiency_shortfall_pct = None if efficiency is None else 100 * new_efficiency - efficiency
    # A flow that was read off the curve is on it, whatever the pump's state.
    if head and not pump.estimates_flow and (new_head := curve.head_ft(flow_gpm, ratio)):
        found.head_shortfall_pct = 100 * (1 - head / new_head)


def breakdown(found: PowerLosses, water_hp: float | None) -> list[tuple[str, float]]:
    """Each part of the input power in hp, with the water's last. Empty where they cannot all be told."""
    if water_hp is None or (found.pump_loss_hp is None and found.bowl_loss_hp is None):
        return []
    return [*((label, hp) for name, label in PARTS.items() if (hp := getattr(found, name))), ("Water", water_hp)]
