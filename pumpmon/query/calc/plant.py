"""A pump test from typed figures. They are checked, and measured, as a configured pump's constants are."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from pumpmon import formulas
from pumpmon.analysis.commissioning.hints import hints
from pumpmon.analysis.commissioning.working import WorkingLine, loss_steps, losses_of, working
from pumpmon.analysis.uncertainty import Instruments
from pumpmon.config.fields import Feet, Fraction, KilowattHours, Positive, Table, is_point_name
from pumpmon.config.machine import Turbine
from pumpmon.config.problems import Problems
from pumpmon.config.pumps import Pump, combination_problems
from pumpmon.errors import InputError
from pumpmon.measure.sample import IMPLAUSIBLE, Inputs, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.query.samples import FIGURES, band_fields
from pumpmon.units import System, show

Result = tuple[dict[str, Any], list[WorkingLine]]


class OptionProblems(Problems):
    """Problems named by their option."""

    def __init__(self) -> None:
        super().__init__("")

    def add(self, key: str, message: str) -> None:
        name = key.removeprefix("turbine").lstrip(".").replace("accuracy.", "accuracy ")
        super().add(name and f"--{name.replace('_', '-')}", message)


class _Disk(Table):
    kh: KilowattHours
    multiplier: Positive
    revolutions: Positive
    seconds: Positive


class _Design(Table):
    bowl_head: Annotated[Feet, Field(gt=0)] | None = None
    bowl_efficiency: Fraction | None = None


def _take(options: dict[str, Any], model: type[Table]) -> dict[str, Any]:
    return {key: options.pop(key) for key in model.model_fields if key in options}


def plant_figures(typed: Mapping[str, Any], system: System, turbine: bool) -> Result:
    """The fields of a sample, and the working."""
    table: dict[str, Any] = dict(typed)
    problems, steps = OptionProblems(), []
    for key in [key for key, value in typed.items() if is_point_name(value)]:
        problems.add(key, f'"{table.pop(key)}" is not a number with its unit')
    pairs = [each.partition("=") for each in table.pop("accuracy", ())]
    for written in ("".join(pair) for pair in pairs if not pair[1]):
        problems.add("accuracy", f'"{written}" must name its input, as in "flow=2 %"')
    table["accuracy"] = {key.strip().replace("-", "_"): value for key, equals, value in pairs if equals}
    design = problems.validate(_Design, _take(table, _Design), "") or _Design()
    if disk_table := _take(table, _Disk):
        if table.keys() & {"power", "amps"}:
            problems.add("", "give the power one way: --power, --volts with --amps, or the meter's --kh")
        table["power"] = "1 kW"
        if disk := problems.validate(_Disk, disk_table, ""):
            hp = formulas.input_hp_from_meter(1000 * disk.kh, disk.multiplier, disk.revolutions, disk.seconds)
            table["power"] = f"{hp} hp"
            how = f"4.826 × {1000 * disk.kh:g} Wh × {disk.multiplier:g} × {disk.revolutions:g} ÷ {disk.seconds:g} s"
            steps.append(WorkingLine("Meter", how, show(hp, "input_hp")))
    if table.get("phases") in ("1", "3"):
        table["phases"] = int(table["phases"])
    powered = bool(table.keys() & {"power", "volts", "amps", "power_factor"})
    if turbine:
        table["turbine"] = _take(table, Turbine)
        table["turbine"] |= (
            {"loss_flow": table["flow"]} if "flow" in table and "loss_flow" not in table["turbine"] else {}
        )
    if design.bowl_head and table.keys() & {"head", "discharge_pressure"}:
        problems.add("bowl_head", "give this, or the head at the surface, not both")
    elif design.bowl_head:
        table["head"] = f"{design.bowl_head} ft"
    if design.bowl_efficiency and powered:
        problems.add("bowl_efficiency", "give this to predict the power, or the power to measure this, not both")
    pump = problems.validate(Pump, table | {"idle_power": "0 kW"}, "")
    for problem in combination_problems(table.keys() | ({"power"} if turbine and not powered else set())):
        problems.add("", _NEEDS.get(problem.partition(":")[0], problem))
    problems.raise_any()
    assert pump is not None
    return _measure(pump, design, steps, system)


_NEEDS = {
    "needs its flow": "give --flow",
    "needs its head": "give --head, or --discharge-pressure with --lift, --suction-pressure or --water-level",
    "needs its power": "give --power; or --volts, --amps and --power-factor; "
    "or --kh, --multiplier, --revolutions and --seconds",
}


def _sample(pump: Pump) -> Sample:
    sample = Sampler("test", pump, {}, 1).from_inputs(0, Inputs(), {})
    if sample.input_kw is None:  # a turbine's heads and thrust need no power
        assert isinstance(pump.flow, float)
        sample = sample._replace(status="running", reason=None, flow_gpm=pump.flow)
    return sample._replace(flow_estimated=False, power_estimated=False)


def _measure(pump: Pump, design: _Design, steps: list[WorkingLine], system: System) -> Result:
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
    row |= (
        {name: getattr(sample, name) for name in (*FIGURES, "flow_estimated", "power_estimated")}
        | vars(losses_of(pump, sample))
        | predicted
    )
    band = None if predicted else Instruments(pump, were_read=True).at(sample)
    row |= {"nebraska_pct": None, **band_fields(band, sample.efficiency_pct or 0)}
    source = "predicted" if predicted else "from the meter" if steps else ""
    steps += [
        step._replace(how="bowl head less the losses above the bowls")
        if design.bowl_head and step.label == "Head"
        else step
        for step in working(pump, sample, system, band, power_source=source)
    ]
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
    sample = _sample(pump)
    found = losses_of(pump, sample)
    assert pump.turbine is not None
    bowl = formulas.bowl_bhp(sample.flow_gpm or 0, found.bowl_head_ft or 0, bowl_efficiency, pump.specific_gravity)
    field = formulas.field_bhp(bowl, found.shaft_loss_hp or 0)
    gear = formulas.gear_loss_hp(bowl) * pump.turbine.right_angle_gear
    total = formulas.total_bhp(field, found.thrust_bearing_loss_hp or 0, gear)
    figures = {"bowl_bhp": bowl, "field_bhp": field, "total_bhp": total}
    if pump.motor_efficiency and sample.head_ft and (sample.water_hp or 0) > 0:
        efficiency = formulas.field_efficiency(sample.water_hp or 0, total)
        head = sample.head_ft * pump.specific_gravity
        figures["predicted_kwh_per_kgal"] = formulas.predicted_kwh_per_kgal(head, efficiency, pump.motor_efficiency)
    return figures
