"""Pump arithmetic on plain floats: the public Python API.

The names in `__all__` are kept from release to release; the submodules are not. Constants are
those the trade prints (3960, 2.31, 0.746, 1.732), so that a hand calculation agrees. Efficiencies
are fractions. An argument outside a formula's or a table's range raises ValueError.
"""

from pumpmon.formulas.electrical import (
    hp_to_kw,
    input_hp,
    input_hp_from_meter,
    input_kw,
    input_kw_from_meter,
    kw_to_hp,
    kwh_per_kgal,
    nebraska_rating,
    voltage_unbalance,
    wire_to_water_efficiency,
)
from pumpmon.formulas.hydraulics import (
    field_head_ft,
    pipe_area_in2,
    pipe_velocity_fps,
    pressure_head_ft,
    velocity_head_ft,
    water_hp,
)

__all__ = [
    "field_head_ft",
    "hp_to_kw",
    "input_hp",
    "input_hp_from_meter",
    "input_kw",
    "input_kw_from_meter",
    "kw_to_hp",
    "kwh_per_kgal",
    "nebraska_rating",
    "pipe_area_in2",
    "pipe_velocity_fps",
    "pressure_head_ft",
    "velocity_head_ft",
    "voltage_unbalance",
    "water_hp",
    "wire_to_water_efficiency",
]
