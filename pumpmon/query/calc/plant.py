"""A pump test from typed figures. They are checked, and measured, as a configured pump's constants are."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import Field

from pumpmon import formulas
from pumpmon.analysis.commissioning.hints import hints
from pumpmon.analysis.commissioning.working import HEAD_LINE, WorkingLine, loss_steps, losses_of, working
from pumpmon.analysis.uncertainty import Instruments
from pumpmon.config.fields import Feet, Fraction, KilowattHours, Positive, Table, is_point_name
from pumpmon.config.machine import Turbine
from pumpmon.config.problems import Problems
from pumpmon.config.pumps import NEEDS_FLOW, NEEDS_HEAD, NEEDS_POWER, Pump, key_problems
from pumpmon.errors import InputError
from pumpmon.measure.sample import IMPLAUSIBLE, Inputs, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.query.samples import FIGURES, band_fields
from pumpmon.units import System, show

Calculation = tuple[dict[str, Any], list[WorkingLine]]  # the figures, and the working that leads to them


class OptionProblems(Problems):
    """Collects problems, and names each by its command-line option in place of its configuration key."""

    def __init__(self) -> None:
        super().__init__("")

    def add(self, key: str, message: str) -> None:
        name = key.removeprefix("turbine").lstrip(".").replace("accuracy.", "accuracy ")
        super().add(f"--{name.replace('_', '-')}" if name else "", message)


class _Disk(Table):
    """A timing of the utility meter's disk."""

    kh: KilowattHours
    multiplier: Positive
    revolutions: Positive
    seconds: Positive


class _Design(Table):
    """A turbine's figures at the bowls, from which its head at the surface and its power are predicted."""

    bowl_head: Annotated[Feet, Field(gt=0)] | None = None
    bowl_efficiency: Fraction | None = None


def _take(options: dict[str, Any], model: type[Table]) -> dict[str, Any]:
    """Remove the options that are fields of a model, and return them."""
    return {key: options.pop(key) for key in model.model_fields if key in options}


def _accuracies(typed: Iterable[str], problems: OptionProblems) -> dict[str, str]:
    """Turn options such as "flow=2 %" into a pump's table of accuracies."""
    accuracies = {}
    for text in typed:
        key, equals, value = text.partition("=")
        if equals:
            accuracies[key.strip().replace("-", "_")] = value
        else:
            problems.add("accuracy", f'"{text}" must name its input, as in "flow=2 %"')
    return accuracies


def plant_figures(typed: Mapping[str, Any], system: System, turbine: bool) -> Calculation:
    """Check the typed options as a pump's configuration, and return the fields of its sample with the working."""
    table: dict[str, Any] = dict(typed)
    problems = OptionProblems()
    steps = []
    for key in [key for key, value in typed.items() if is_point_name(value)]:
        problems.add(key, f'"{table.pop(key)}" is not a number with its unit')
    table["accuracy"] = _accuracies(table.pop("accuracy", ()), problems)
    design = problems.validate(_Design, _take(table, _Design), "") or _Design()
    if disk_table := _take(table, _Disk):
        if table.keys() & {"power", "amps"}:
            problems.add("", "give the power one way: --power, --volts with --amps, or the meter's --kh")
        table["power"] = "1 kW"  # This stands in if the timing is wrong, so that the power is not also called missing.
        if disk := problems.validate(_Disk, disk_table, ""):
            hp = formulas.input_hp_from_meter(1000 * disk.kh, disk.multiplier, disk.revolutions, disk.seconds)
            table["power"] = f"{hp} hp"
            how = f"4.826 × {1000 * disk.kh:g} Wh × {disk.multiplier:g} × {disk.revolutions:g} ÷ {disk.seconds:g} s"
            steps.append(WorkingLine("Meter", how, show(hp, "input_hp")))
    if table.get("phases") in ("1", "3"):
        table["phases"] = int(table["phases"])
    has_power = bool(table.keys() & {"power", "volts", "amps", "power_factor"})
    if turbine:
        table["turbine"] = _take(table, Turbine)
        if "flow" in table:
            table["turbine"].setdefault("loss_flow", table["flow"])
    if design.bowl_head and table.keys() & {"head", "discharge_pressure"}:
        problems.add("bowl_head", "give this, or the head at the surface, not both")
    elif design.bowl_head:
        table["head"] = f"{design.bowl_head} ft"
    if design.bowl_efficiency and has_power:
        problems.add("bowl_efficiency", "give this to predict the power, or the power to measure this, not both")
    pump = problems.validate(Pump, table | {"idle_power": "0 kW"}, "")
    keys = set(table)
    if turbine and not has_power:  # A turbine's heads and thrust need no power.
        keys.add("power")
    for problem in key_problems(keys, needs_all=True):
        problems.add("", _OPTIONS_FOR_WHAT_IS_MISSING.get(problem, problem))
    problems.raise_any()
    assert pump is not None
    return _measure(pump, design, steps, system)


_OPTIONS_FOR_WHAT_IS_MISSING = {
    NEEDS_FLOW: "give --flow",
    NEEDS_HEAD: "give --head, or --discharge-pressure with --lift, --suction-pressure or --water-level",
    NEEDS_POWER: "give --power; or --volts, --amps and --power-factor; "
    "or --kh, --multiplier, --revolutions and --seconds",
}


def _sample(pump: Pump) -> Sample:
    """Measure a pump whose inputs are all constants. They were read by hand, so none counts as an estimate."""
    sample = Sampler("test", pump, {}, 1).from_inputs(0, Inputs(), {})
    if sample.input_kw is None:  # A turbine's heads and thrust need no power.
        assert isinstance(pump.flow, float)
        sample = sample._replace(status="running", reason=None, flow_gpm=pump.flow)
    return sample._replace(flow_estimated=False, power_estimated=False)


def _measure(pump: Pump, design: _Design, steps: list[WorkingLine], system: System) -> Calculation:
    assert isinstance(pump.flow, float)
    if pump.turbine:
        try:
            internal_ft = pump.turbine.internal_ft(pump.flow)
        except ValueError as error:
            raise InputError(f"{error}; or give --column-loss") from None
        if design.bowl_head:
            pump = pump.model_copy(update={"head": formulas.discharge_head_ft(design.bowl_head, 0, internal_ft)})
    predicted = {}
    if design.bowl_efficiency:
        predicted = _predict(pump, design.bowl_efficiency)
        steps += [
            WorkingLine(label, how, show(predicted[name], name, system))
            for name, label, how in _PREDICTED
            if name in predicted
        ]
        if pump.motor_efficiency:
            kw = formulas.hp_to_kw(formulas.input_hp_from_bhp(predicted["total_bhp"], pump.motor_efficiency))
            pump = pump.model_copy(update={"power": kw})
    sample = _sample(pump)
    row: dict[str, Any] = {"time": None, "pump": None, "status": sample.status, "reason": sample.reason}
    row |= {name: getattr(sample, name) for name in (*FIGURES, "flow_estimated", "power_estimated")}
    row |= vars(losses_of(pump, sample)) | predicted
    band = None if predicted else Instruments(pump, were_read=True).at(sample)
    row |= {"nebraska_pct": None, **band_fields(band, sample.efficiency_pct or 0)}
    source = "predicted" if predicted else "from the meter" if steps else ""
    for step in working(pump, sample, system, band, power_source=source):
        if design.bowl_head and step.label == HEAD_LINE:
            step = step._replace(how="bowl head less the losses above the bowls")
        steps.append(step)
    steps += loss_steps(pump, sample, system)
    if sample.efficiency_pct and sample.status != IMPLAUSIBLE:
        rating = row["nebraska_pct"] = 100 * formulas.nebraska_rating(sample.efficiency_pct / 100)
        steps.append(WorkingLine("Nebraska rating", "of 0.885 water hp·h per kWh", show(rating, "rating_pct")))
    return row | {"hints": hints(pump, sample, {})}, steps


_PREDICTED = (
    ("bowl_bhp", "Bowl BHP", "flow × bowl head ÷ 3960 ÷ bowl efficiency"),
    ("field_bhp", "Field BHP", "plus the line shaft's friction"),
    ("total_bhp", "Predicted total BHP", "plus the thrust bearing, and any gear"),
    ("predicted_kwh_per_kgal", "Predicted intensity", "head × 0.00315 ÷ (pump × motor efficiency)"),
)


def _predict(pump: Pump, bowl_efficiency: float) -> dict[str, float]:
    """Predict a turbine's brake power, and its kWh per 1000 gal, from the efficiency of its bowls."""
    sample = _sample(pump)
    losses = losses_of(pump, sample)
    assert pump.turbine is not None
    bowl = formulas.bowl_bhp(sample.flow_gpm or 0, losses.bowl_head_ft or 0, bowl_efficiency, pump.specific_gravity)
    field = formulas.field_bhp(bowl, losses.shaft_loss_hp or 0)
    gear = formulas.gear_loss_hp(bowl) if pump.turbine.right_angle_gear else 0.0
    total = formulas.total_bhp(field, losses.thrust_bearing_loss_hp or 0, gear)
    figures = {"bowl_bhp": bowl, "field_bhp": field, "total_bhp": total}
    if pump.motor_efficiency and sample.head_ft and (sample.water_hp or 0) > 0:
        efficiency = formulas.field_efficiency(sample.water_hp or 0, total)
        head = sample.head_ft * pump.specific_gravity
        figures["predicted_kwh_per_kgal"] = formulas.predicted_kwh_per_kgal(head, efficiency, pump.motor_efficiency)
    return figures
