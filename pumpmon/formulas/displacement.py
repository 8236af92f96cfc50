"""Rotary displacement pumps. Source: a rotary pump maker's sheet, "Determination of Pump Horsepower"."""

from pumpmon.formulas.hydraulics import require_positive
from pumpmon.formulas.tables import interpolate

RELIEF_PSI = 20.0

_EFFICIENCY_BY_SSU = (
    (5000, 0.50),
    (10_000, 0.42),
    (15_000, 0.38),
    (20_000, 0.35),
    (30_000, 0.31),
    (40_000, 0.29),
    (50_000, 0.27),
    (75_000, 0.25),
    (100_000, 0.20),
)
# By series: the hp that it needs with no load, and the most that it may be given.
_LIMITS = {20: (1 / 3, 3), 40: (0.75, 5), 80: (2, 10), 100: (2, 10), 120: (2, 10), 200: (5, 25), 220: (5, 25)}
_MOTORS = (1 / 3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 7.5, 10.0, 15.0, 20.0, 25.0)


def displacement_flow_gpm(gallons_per_100_revolutions: float, rpm: float) -> float:
    """Gallons per 100 revolutions × rpm / 100.

    >>> round(displacement_flow_gpm(14.8, 340))
    50
    """
    return gallons_per_100_revolutions * rpm / 100


def mechanical_efficiency(viscosity_ssu: float) -> float:
    """From the table, 5,000 to 100,000 SSU, interpolated.

    >>> round(mechanical_efficiency(30_000), 2)
    0.31
    """
    return interpolate(viscosity_ssu, _EFFICIENCY_BY_SSU, "viscosity in SSU")


def displacement_bhp(
    flow_gpm: float, pressure_psi: float, mechanical_efficiency: float, relief_psi: float = RELIEF_PSI
) -> float:
    """gpm × (psi + relief allowance) × 0.00058 / mechanical efficiency. A V-head pump takes no allowance.

    It is for sizing a motor, and never for a measured efficiency.

    >>> round(displacement_bhp(50, 30, 0.31), 3)
    4.677
    """
    require_positive(mechanical_efficiency=mechanical_efficiency)
    return flow_gpm * (pressure_psi + relief_psi) * 0.00058 / mechanical_efficiency


def displacement_motor_hp(brake_hp: float, series: int) -> float:
    """The smallest standard motor that covers the BHP and the series' need at no load.

    >>> displacement_motor_hp(4.677, 100)
    5.0
    """
    if series not in _LIMITS:
        raise ValueError(f"series {series} is not in the table, which has {', '.join(map(str, _LIMITS))}")
    least, most = _LIMITS[series]
    if not brake_hp <= most:
        raise ValueError(f"{brake_hp:.3g} BHP is over the {most} hp that a series {series} pump may be given")
    return next(motor for motor in _MOTORS if motor >= max(brake_hp, least))
