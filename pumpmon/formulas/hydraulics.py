"""Head and water power. Source: Goulds Pumps' formula sheet, unless another is named."""

import math

FEET_PER_PSI = 2.31
GPM_FEET_PER_HP = 3960
GRAVITY_FT_S2 = 32.2
_GALLONS_PER_FT3 = 1728 / 231


def require_positive(**values: float) -> None:
    """Raise ValueError naming the first argument that is not above zero."""
    for name, value in values.items():
        if not value > 0:
            raise ValueError(f"{name} must be above zero, not {value:g}")


def water_hp(flow_gpm: float, head_ft: float, specific_gravity: float = 1.0) -> float:
    """Power delivered to the water: gpm × ft × SG / 3960.

    >>> water_hp(990, 200)
    50.0
    """
    return flow_gpm * head_ft * specific_gravity / GPM_FEET_PER_HP


def pressure_head_ft(pressure_psi: float, specific_gravity: float = 1.0) -> float:
    """A gauge pressure in feet of the pumped liquid: psi × 2.31 / SG.

    >>> pressure_head_ft(100)
    231.0
    """
    return pressure_psi * FEET_PER_PSI / specific_gravity


def pipe_area_in2(diameter_in: float) -> float:
    """The bore of a round pipe in square inches: π × d² / 4.

    >>> round(pipe_area_in2(8), 2)
    50.27
    """
    require_positive(diameter_in=diameter_in)
    return math.pi * diameter_in**2 / 4


def pipe_velocity_fps(flow_gpm: float, diameter_in: float) -> float:
    """Mean velocity in feet per second: flow / area, at 231 in³ to the gallon.

    >>> round(pipe_velocity_fps(1000, 8), 2)
    6.38
    """
    return flow_gpm / _GALLONS_PER_FT3 / 60 / (pipe_area_in2(diameter_in) / 144)


def velocity_head_ft(velocity_fps: float) -> float:
    """V² / 2g, with g = 32.2 ft/s².

    >>> round(velocity_head_ft(10), 2)
    1.55
    """
    return velocity_fps**2 / (2 * GRAVITY_FT_S2)


def field_head_ft(
    discharge_psi: float,
    *,
    suction_psi: float | None = None,
    rise_ft: float = 0.0,
    discharge_velocity_fps: float = 0.0,
    suction_velocity_fps: float = 0.0,
    discharge_loss_k: float = 0.0,
    suction_loss_k: float = 0.0,
    specific_gravity: float = 1.0,
) -> float:
    """The head that the pump adds, as in the US Department of Energy's MEASUR head tool.

    2.31 × (Pd − Ps) / SG + rise + (1 + kd) × Vd²/2g + (ks − 1) × Vs²/2g

    `rise_ft` runs from the suction gauge up to the discharge gauge. Without `suction_psi` it
    runs from the water surface (the lift), which is at rest, so the last term is ks × Vs²/2g.

    >>> round(field_head_ft(60, rise_ft=120), 1)
    258.6
    """
    suction_k = suction_loss_k if suction_psi is None else suction_loss_k - 1
    return (
        pressure_head_ft(discharge_psi - (suction_psi or 0.0), specific_gravity)
        + rise_ft
        + (1 + discharge_loss_k) * velocity_head_ft(discharge_velocity_fps)
        + suction_k * velocity_head_ft(suction_velocity_fps)
    )


def efficiency_at_speed(efficiency: float, speed_ratio: float) -> float:
    """A curve's efficiency at a share of its speed: 1 − (1 − efficiency) × (1 / share)^0.1. Source: EPANET.

    >>> round(efficiency_at_speed(0.8, 0.5), 4)
    0.7856
    """
    require_positive(speed_ratio=speed_ratio)
    return 1 - (1 - efficiency) * math.pow(speed_ratio, -0.1)


def fahrenheit_to_celsius(fahrenheit: float) -> float:
    """(°F − 32) × 5/9.

    >>> fahrenheit_to_celsius(212)
    100.0
    """
    return (fahrenheit - 32) * 5 / 9


def celsius_to_fahrenheit(celsius: float) -> float:
    """°C × 1.8 + 32.

    >>> celsius_to_fahrenheit(100)
    212.0
    """
    return celsius * 1.8 + 32
