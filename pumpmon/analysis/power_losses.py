"""Where the input power goes between wire and water, and how the pump stands against its maker's curve.

The motor's efficiency splits the input power into the motor's loss and the brake horsepower (BHP) at its
shaft. What the water does not get of that is the pump's loss. For a vertical turbine with a `turbine` table,
the pump's loss is split further, among the thrust bearing, line shaft, gear, bowls and column.

All of this follows from flow, head, power and the nameplate, so it is worked out when asked for and not stored.

On a drive, the losses in the shaft and the thrust bearing are scaled with the speed.
"""

from dataclasses import dataclass

from pumpmon import formulas
from pumpmon.config.pumps import Pump
from pumpmon.formulas.turbine import GEAR_LOSS
from pumpmon.measure.nameplate.curve import curve_of

# These losses and the water power add up to the input power.
_LOSS_LABELS = {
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
    """The figures at one duty. Each is None where the nameplate does not say enough to give it."""

    total_bhp: float | None = None
    field_efficiency_pct: float | None = None  # the water power over the BHP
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
    bep_flow_pct: float | None = None  # the flow over that at the best efficiency point (BEP)
    curve_efficiency_pct: float | None = None  # a new pump's at this flow, by the maker's curve
    efficiency_shortfall_pct: float | None = None  # in points under that
    head_shortfall_pct: float | None = None  # as a share of a new pump's head at this flow
    losses_note: str | None = None  # why figures are missing, or cannot be right


def losses(pump: Pump, flow_gpm: float, head_ft: float, input_kw: float | None, speed: float | None) -> PowerLosses:
    """Return the losses at one duty, and how that duty compares with the maker's curve."""
    found = PowerLosses()
    ratio = pump.speed_ratio(speed)
    water_hp = formulas.water_hp(flow_gpm, head_ft, pump.specific_gravity)
    if pump.motor_efficiency and input_kw:
        input_hp = formulas.kw_to_hp(input_kw)
        found.total_bhp = input_hp * pump.motor_efficiency
        found.motor_loss_hp = input_hp - found.total_bhp
        found.pump_loss_hp = found.total_bhp - water_hp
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
    """Replace the pump's one loss by those of a vertical turbine. The bowls' loss is what the others leave."""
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
        bowl_and_gear_hp = found.total_bhp - found.thrust_bearing_loss_hp - found.shaft_loss_hp
        bowl_bhp = bowl_and_gear_hp / (1 + GEAR_LOSS) if turbine.right_angle_gear else bowl_and_gear_hp
        bowl_water_hp = formulas.water_hp(flow_gpm, bowl_ft, pump.specific_gravity)
        found.gear_loss_hp = bowl_and_gear_hp - bowl_bhp
        found.bowl_loss_hp = bowl_bhp - bowl_water_hp
        found.bowl_efficiency_pct = 100 * bowl_water_hp / bowl_bhp if bowl_bhp > 0 else None


def _add_curve(found: PowerLosses, pump: Pump, flow_gpm: float, head_ft: float, ratio: float) -> None:
    """Add the comparison with the maker's curve at this speed, if the pump has such a curve."""
    if (curve := curve_of(pump)) is None:
        return
    found.bep_flow_pct = 100 * flow_gpm / ratio / curve.best_gpm if curve.best_gpm else None
    # A turbine's curve is that of its bowls.
    head = found.bowl_head_ft if pump.turbine else head_ft
    efficiency = found.bowl_efficiency_pct if pump.turbine else found.field_efficiency_pct
    if new_efficiency := curve.efficiency(flow_gpm, ratio):
        found.curve_efficiency_pct = 100 * new_efficiency
        found.efficiency_shortfall_pct = None if efficiency is None else 100 * new_efficiency - efficiency
    # A flow that was read off the curve is on it, whatever the pump's state.
    if head and not pump.estimates_flow and (new_head := curve.head_ft(flow_gpm, ratio)):
        found.head_shortfall_pct = 100 * (1 - head / new_head)


def breakdown(found: PowerLosses, water_hp: float | None) -> list[tuple[str, float]]:
    """Return the label and the hp of each loss, and last of the water power. It is empty if they are not all known."""
    if water_hp is None or (found.pump_loss_hp is None and found.bowl_loss_hp is None):
        return []
    lost = [(label, hp) for name, label in _LOSS_LABELS.items() if (hp := getattr(found, name))]
    return [*lost, ("Water", water_hp)]
