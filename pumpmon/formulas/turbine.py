"""From the bowls of a vertical turbine to its motor. Sources: Armstrong F51.183 and Goulds Pumps' sheet."""

import re

from pumpmon.formulas.hydraulics import require_positive, water_hp
from pumpmon.formulas.tables import nearest_size

GEAR_LOSS = 0.04

# By shaft size in inches: the rpm that it is listed at, its hp per 100 ft there, and its lb per ft.
_SHAFTS = {
    0.75: (3460, 0.60, 1.50),
    1.0: (1760, 0.53, 2.67),
    1.25: (1760, 0.79, 4.17),
    1.5: (1760, 1.14, 6.01),
    1 + 11 / 16: (1760, 1.43, 7.60),
    1 + 15 / 16: (1760, 1.83, 10.02),
    2.25: (1760, 2.40, 13.52),
}
_SLIP = 0.04  # motors of one pole count differ in speed by this much
# The first and last motor frame, and hp per 100 rpm per 1000 lb.
_BEARINGS = (
    (182, 215, 0.0059),
    (254, 254, 0.0071),
    (256, 258, 0.0085),
    (324, 326, 0.0132),
    (364, 365, 0.0148),
    (404, 425, 0.0165),
    (444, 505, 0.0170),
)
_ANY_BEARING = 0.0075


def bowl_head_ft(discharge_head_ft: float, lift_ft: float, internal_loss_ft: float) -> float:
    """Discharge head + lift + the losses in the column and the discharge head.

    >>> bowl_head_ft(138.5, 120, 9)
    267.5
    """
    return discharge_head_ft + lift_ft + internal_loss_ft


def discharge_head_ft(bowl_head_ft: float, lift_ft: float, internal_loss_ft: float) -> float:
    """Bowl head − lift − the losses in the column and the discharge head.

    >>> discharge_head_ft(267.5, 120, 9)
    138.5
    """
    return bowl_head_ft - lift_ft - internal_loss_ft


def discharge_head_loss_ft(flow_gpm: float, known_loss_ft: float, known_flow_gpm: float) -> float:
    """A loss known at one flow, scaled with flow squared.

    >>> discharge_head_loss_ft(500, 2.0, 1000)
    0.5
    """
    require_positive(known_flow_gpm=known_flow_gpm)
    return known_loss_ft * (flow_gpm / known_flow_gpm) ** 2


def bowl_bhp(flow_gpm: float, bowl_head_ft: float, bowl_efficiency: float, specific_gravity: float = 1.0) -> float:
    """Laboratory brake horsepower: gpm × bowl head × SG / (3960 × efficiency).

    >>> bowl_bhp(990, 200, 0.8)
    62.5
    """
    require_positive(bowl_efficiency=bowl_efficiency)
    return water_hp(flow_gpm, bowl_head_ft, specific_gravity) / bowl_efficiency


def field_bhp(bowl_bhp: float, shaft_friction_hp: float) -> float:
    """Laboratory BHP + line shaft friction.

    >>> field_bhp(62.5, 2.25)
    64.75
    """
    return bowl_bhp + shaft_friction_hp


def total_bhp(field_bhp: float, thrust_bearing_loss_hp: float, gear_loss_hp: float = 0.0) -> float:
    """Field BHP + thrust bearing loss + any gear's loss: what the motor delivers.

    >>> total_bhp(64.75, 0.75)
    65.5
    """
    return field_bhp + thrust_bearing_loss_hp + gear_loss_hp


def gear_loss_hp(bowl_bhp: float) -> float:
    """A right-angle gear and its flexible shaft: 4 % of the bowl BHP.

    >>> gear_loss_hp(62.5)
    2.5
    """
    return GEAR_LOSS * bowl_bhp


def shaft_friction_hp(diameter_in: float, length_ft: float, rpm: float) -> float:
    """The table's hp per 100 ft × length / 100. It lists 3/4 in at 3460 rpm, and 1 to 2 1/4 in at 1760.

    >>> round(shaft_friction_hp(1.5, 200, 1760), 2)
    2.28
    """
    listed_rpm, hp, _ = _SHAFTS[size := nearest_size(diameter_in, _SHAFTS, 0.02, "shaft")]
    if not abs(rpm / listed_rpm - 1) <= _SLIP:
        raise ValueError(f"the table has a {size:g} in shaft at {listed_rpm} rpm only, not at {rpm:g}")
    return hp * length_ft / 100


def shaft_weight_lb_per_ft(diameter_in: float) -> float:
    """From the same table.

    >>> shaft_weight_lb_per_ft(1.5)
    6.01
    """
    return _SHAFTS[nearest_size(diameter_in, _SHAFTS, 0.02, "shaft")][2]


def thrust_lb(
    thrust_factor: float,
    bowl_head_ft: float,
    shaft_lb_per_ft: float,
    column_ft: float,
    impeller_lb: float = 0.0,
    stages: int = 1,
) -> float:
    """K × bowl head + shaft weight × column length + impeller weight × stages, with K in lb per ft.

    >>> round(thrust_lb(12.5, 450, 6.01, 50, impeller_lb=25.5, stages=5))
    6053
    """
    return thrust_factor * bowl_head_ft + shaft_lb_per_ft * column_ft + impeller_lb * stages


def thrust_bearing_loss_hp(thrust_lb: float, rpm: float, frame: str | None = None) -> float:
    """A factor × rpm / 100 × thrust / 1000. The factor is the motor frame's, or else 0.0075.

    >>> round(thrust_bearing_loss_hp(6053, 1760), 2), round(thrust_bearing_loss_hp(6053, 1760, "444TP"), 2)
    (0.8, 1.81)
    """
    factor = _ANY_BEARING
    if frame is not None:
        number = int(match[1]) if (match := re.fullmatch(r"\D*(\d{3})\D*", frame)) else 0
        factor = next((each for first, last, each in _BEARINGS if first <= number <= last), 0.0)
        if not factor:
            listed = ", ".join(f"{first}-{last}TP" if first < last else f"{first}TP" for first, last, _ in _BEARINGS)
            raise ValueError(f'the frame "{frame}" is not in the table, which has {listed}')
    return factor * rpm / 100 * thrust_lb / 1000


def field_efficiency(water_hp: float, total_bhp: float) -> float:
    """Water HP / total BHP.

    >>> field_efficiency(50, 62.5)
    0.8
    """
    require_positive(total_bhp=total_bhp)
    return water_hp / total_bhp


def input_hp_from_bhp(total_bhp: float, motor_efficiency: float) -> float:
    """Total BHP / motor efficiency.

    >>> round(input_hp_from_bhp(65.5, 0.92), 1)
    71.2
    """
    require_positive(motor_efficiency=motor_efficiency)
    return total_bhp / motor_efficiency


def predicted_kwh_per_kgal(head_ft: float, pump_efficiency: float, motor_efficiency: float) -> float:
    """Head × 0.00315 / (pump efficiency × motor efficiency). The printed constant is 0.33 % high.

    >>> round(predicted_kwh_per_kgal(200, 0.75, 0.88), 3)
    0.955
    """
    require_positive(pump_efficiency=pump_efficiency, motor_efficiency=motor_efficiency)
    return head_ft * 0.00315 / (pump_efficiency * motor_efficiency)


def torque_lb_ft(hp: float, rpm: float) -> float:
    """hp × 5250 / rpm.

    >>> torque_lb_ft(100, 1750)
    300.0
    """
    require_positive(rpm=rpm)
    return hp * 5250 / rpm
