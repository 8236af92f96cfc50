"""Adds the motor's and the drive's losses back to power that is measured past the supply."""

from pumpmon import formulas
from pumpmon.config.pumps import Pump

_USUAL_DRIVE_EFFICIENCY = 0.97  # This is usual for a drive of 20 hp or more, near full load.


def supply_kw(pump: Pump, metered_kw: float) -> float:
    """Give the power drawn from the supply, for a power that is measured at the pump's `power_at`.

    Nothing is added at rest: a stopped drive's own few watts are not seen, and what it shows is no load on the
    motor.
    """
    if pump.power_at == "supply" or metered_kw <= pump.idle_kw:
        return metered_kw
    output_kw = metered_kw + _motor_loss_kw(pump, metered_kw) if pump.power_at == "shaft" else metered_kw
    return output_kw / _drive_efficiency(pump, output_kw)


def _motor_loss_kw(pump: Pump, shaft_kw: float) -> float:
    if not pump.motor_power:
        return shaft_kw / (pump.motor_efficiency or 1.0) - shaft_kw
    rated_hp = formulas.kw_to_hp(pump.motor_power)
    efficiency = pump.motor_efficiency or formulas.nominal_motor_efficiency(rated_hp)
    return formulas.hp_to_kw(formulas.motor_loss_hp(formulas.kw_to_hp(shaft_kw), rated_hp, efficiency))


def _drive_efficiency(pump: Pump, output_kw: float) -> float:
    if not pump.motor_power:
        return pump.drive_efficiency or _USUAL_DRIVE_EFFICIENCY
    rated_hp = formulas.kw_to_hp(pump.motor_power)
    at_this_load = formulas.drive_efficiency(rated_hp, output_kw / pump.motor_power)
    if pump.drive_efficiency is None:
        return at_this_load
    # The table's losses are scaled to meet the given figure at full load.
    scale = (1 / pump.drive_efficiency - 1) / (1 / formulas.drive_efficiency(rated_hp) - 1)
    return 1 / (1 + scale * (1 / at_this_load - 1))
