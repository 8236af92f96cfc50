"""A displacement pump's motor, and a curve in special materials."""

from collections.abc import Mapping
from typing import Annotated, TypeVar

from pydantic import Field

from pumpmon import formulas
from pumpmon.analysis.commissioning.working import WorkingLine
from pumpmon.config.fields import Feet, Fraction, Table, Whole, measured
from pumpmon.config.machine import Displacement, Gpm, Material
from pumpmon.errors import InputError
from pumpmon.formulas.displacement import RELIEF_PSI
from pumpmon.query.calc.plant import Calculation, OptionProblems
from pumpmon.units import System, show

Model = TypeVar("Model", bound=Table)
Psi = Annotated[float, measured("pressure"), Field(ge=0)]


class _Rotary(Table):
    flow: Gpm | None = None
    displacement: Displacement | None = None
    speed: Annotated[float, measured("rotation"), Field(gt=0)] | None = None
    pressure: Psi
    relief: Psi = RELIEF_PSI
    viscosity: Annotated[float, measured("viscosity")] | None = None
    mechanical_efficiency: Fraction | None = None
    series: Whole | None = None


class _BestPoint(Table):
    flow: Gpm
    head: Feet
    efficiency: Fraction
    pump_type: str
    bowl_material: Material = "standard"
    impeller_material: Material = "standard"


def _checked(model: type[Model], typed: Mapping[str, str]) -> Model:
    problems = OptionProblems()
    options = problems.validate(model, typed, "")
    problems.raise_any()
    assert options is not None
    return options


def displacement(typed: Mapping[str, str], system: System) -> Calculation:
    """Work out a rotary pump's brake power, and the size of its motor."""
    pump = _checked(_Rotary, typed)
    flow = pump.flow
    how = "as given"
    if flow is None and pump.displacement and pump.speed:
        flow = formulas.displacement_flow_gpm(pump.displacement, pump.speed)
        how = f"{pump.displacement:g} gal per 100 revolutions × {pump.speed:g} rpm"
    if flow is None:
        raise InputError("give --flow, or --displacement with --speed")
    if (pump.viscosity is None) == (pump.mechanical_efficiency is None):
        raise InputError("give one of --viscosity and --mechanical-efficiency")
    try:
        efficiency = pump.mechanical_efficiency or formulas.mechanical_efficiency(pump.viscosity or 0)
        bhp = formulas.displacement_bhp(flow, pump.pressure, efficiency, pump.relief)
        motor = None if pump.series is None else formulas.displacement_motor_hp(bhp, pump.series)
    except ValueError as error:
        raise InputError(str(error)) from None
    total_psi = pump.pressure + pump.relief
    steps = [
        WorkingLine("Flow", how, show(flow, "flow_gpm", system)),
        WorkingLine(
            "Pressure",
            f"with {show(pump.relief, 'psi_psi', system)} for the relief valve",
            show(total_psi, "psi_psi", system),
        ),
        WorkingLine(
            "Mechanical efficiency",
            f"at {pump.viscosity:,.0f} SSU" if pump.viscosity else "as given",
            f"{100 * efficiency:.1f} %",
        ),
        WorkingLine(
            "Brake power", f"{flow:.4g} gpm × {total_psi:.4g} psi × 0.00058 ÷ {efficiency:.3g}", f"{bhp:.3f} hp"
        ),
    ]
    if motor:
        steps.append(WorkingLine("Motor", f"the next standard size for series {pump.series}", f"{motor:.3g} hp"))
    row = {"flow_gpm": flow, "pressure_psi": pump.pressure, "relief_psi": pump.relief}
    return row | {"mechanical_efficiency_pct": 100 * efficiency, "brake_hp": bhp, "motor_hp": motor}, steps


def material(typed: Mapping[str, str], system: System) -> Calculation:
    """Correct a best efficiency point for bowls and impellers in special materials."""
    point = _checked(_BestPoint, typed)
    try:
        multiplier = formulas.material_multiplier(point.pump_type, point.bowl_material, point.impeller_material)
    except ValueError as error:
        raise InputError(str(error)) from None
    names = {"flow_gpm": "Flow", "head_ft": "Head", "efficiency_pct": "Efficiency"}
    before = (point.flow, point.head, 100 * point.efficiency)
    row = dict(zip(names, formulas.with_material(*before, multiplier), strict=True))
    steps = [
        WorkingLine(
            "Multiplier", f"{point.bowl_material} bowls, {point.impeller_material} impellers", f"{multiplier:.4g}"
        )
    ]
    steps += [
        WorkingLine(label, f"{show(old, name, system)} × {multiplier:.4g}", show(row[name], name, system))
        for (name, label), old in zip(names.items(), before, strict=True)
    ]
    return row | {"multiplier": multiplier}, steps
