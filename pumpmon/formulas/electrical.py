"""Input power and plant efficiency. Source: Goulds Pumps' formula sheet, unless another is named."""

from pumpmon.formulas.hydraulics import require_positive

KW_PER_HP = 0.746
ROOT_THREE = 1.732
NEBRASKA_WATER_HP_HOURS_PER_KWH = 0.885


def hp_to_kw(hp: float) -> float:
    """hp × 0.746.

    >>> round(hp_to_kw(100), 1)
    74.6
    """
    return hp * KW_PER_HP


def kw_to_hp(kw: float) -> float:
    """kW / 0.746.

    >>> round(kw_to_hp(74.6), 1)
    100.0
    """
    return kw / KW_PER_HP


def input_kw(volts: float, amps: float, power_factor: float, phases: int = 3) -> float:
    """1.732 × V × I × PF / 1000, with volts line to line. Single phase drops the 1.732.

    >>> round(input_kw(480, 100, 0.85), 2)
    70.67
    """
    if phases not in (1, 3):
        raise ValueError(f"phases must be 1 or 3, not {phases}")
    return (ROOT_THREE if phases == 3 else 1.0) * volts * amps * power_factor / 1000


def input_hp(volts: float, amps: float, power_factor: float, phases: int = 3) -> float:
    """1.732 × V × I × PF / 746, with volts line to line. Single phase drops the 1.732.

    >>> round(input_hp(480, 100, 0.85), 1)
    94.7
    """
    return kw_to_hp(input_kw(volts, amps, power_factor, phases))


def input_hp_from_meter(kh_wh: float, multiplier: float, revolutions: float, seconds: float) -> float:
    """From timing a utility meter's disk: 4.826 × Kh × M × R / T, with Kh in Wh per revolution.

    >>> round(input_hp_from_meter(1.8, 160, 10, 130), 1)
    106.9
    """
    require_positive(seconds=seconds)
    return 4.826 * kh_wh * multiplier * revolutions / seconds


def input_kw_from_meter(kh_wh: float, multiplier: float, revolutions: float, seconds: float) -> float:
    """`input_hp_from_meter` in kW.

    >>> round(input_kw_from_meter(7.2, 1, 10, 30), 2)
    8.64
    """
    return hp_to_kw(input_hp_from_meter(kh_wh, multiplier, revolutions, seconds))


def wire_to_water_efficiency(water_hp: float, input_hp: float) -> float:
    """Overall plant efficiency as a fraction: water HP / input HP. It is not clamped.

    >>> wire_to_water_efficiency(50, 80)
    0.625
    """
    require_positive(input_hp=input_hp)
    return water_hp / input_hp


def kwh_per_kgal(input_kw: float, flow_gpm: float) -> float:
    """Energy per 1000 gallons at a steady power and flow: kW / (gpm × 60 / 1000).

    >>> kwh_per_kgal(90, 1000)
    1.5
    """
    require_positive(flow_gpm=flow_gpm)
    return input_kw * 1000 / (flow_gpm * 60)


def nebraska_rating(efficiency: float) -> float:
    """Wire-to-water efficiency as a fraction of the Nebraska criterion, 0.885 water hp·h per kWh.

    Source: University of Nebraska, Pumping Plant Performance Criteria.

    >>> round(nebraska_rating(0.66), 2)
    1.0
    """
    return efficiency / KW_PER_HP / NEBRASKA_WATER_HP_HOURS_PER_KWH


def voltage_unbalance(*legs_volts: float) -> float:
    """The largest deviation from the mean, as a fraction of the mean. Source: NEMA MG-1.

    >>> round(voltage_unbalance(460, 467, 450), 4)
    0.0196
    """
    mean_volts = sum(legs_volts) / len(legs_volts)
    require_positive(mean_volts=mean_volts)
    return max(abs(leg - mean_volts) for leg in legs_volts) / mean_volts
