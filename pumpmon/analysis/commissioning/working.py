"""A sample's arithmetic, step by step, so that it can be checked by hand."""

from collections.abc import Iterator
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.analysis.power_losses import PowerLosses, breakdown, losses
from pumpmon.analysis.uncertainty import Band
from pumpmon.config.pumps import Pump
from pumpmon.labels import ESTIMATE_MARKS, is_estimate
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import RUNNING, SETTLING, Inputs, Sample
from pumpmon.units import System, rounded, show

_PAST_THE_SUPPLY = {
    "drive-output": ("the drive's output", "its losses"),
    "shaft": ("the shaft", "the motor's and the drive's losses"),
}


class WorkingLine(NamedTuple):
    label: str
    how: str
    result: str


def losses_of(pump: Pump | None, sample: Sample) -> PowerLosses:
    """The losses at a sample, if it is one of sound running."""
    flow, head = sample.flow_gpm, sample.head_ft
    if pump is None or sample.status not in (RUNNING, SETTLING) or not flow or not head:
        return PowerLosses()
    return losses(pump, flow, head, sample.input_kw, sample.inputs.speed)


def working(
    pump: Pump,
    sample: Sample,
    system: System,
    band: Band | None = None,
    uncertainty: float = 0.0,
    power_source: str = "",
) -> list[WorkingLine]:
    """The steps for which the sample has figures. `doubt` is that of its share of a station's meters."""
    steps = list(_Working(pump, sample, system, power_source).steps())
    if band and (efficiency := sample.efficiency_pct):
        step = WorkingLine(
            "Error band", band.in_words(efficiency, uncertainty), f"± {band.points(efficiency, uncertainty):.1f} points"
        )
        steps.insert([each.label for each in steps].index("Efficiency") + 1, step)
    return [*steps, *_nameplate_steps(pump, sample, system)]


_NAMEPLATE_STEPS = (
    ("total_bhp", "Total BHP", "input HP × motor efficiency"),
    ("motor_load_pct", "Motor load", "of its rating"),
    ("field_efficiency_pct", "Field efficiency", "water power ÷ total BHP"),
    ("bowl_head_ft", "Bowl head", "head + losses in the column and discharge head"),
    ("thrust_lb", "Thrust", "K × bowl head + shaft + impellers"),
    ("bowl_efficiency_pct", "Bowl efficiency", "the bowls' water power ÷ their BHP"),
    ("bep_flow_pct", "Best-efficiency flow", "70 to 120 % is preferred"),
    ("curve_efficiency_pct", "A new pump's efficiency", "by the maker's curve at this flow"),
    ("efficiency_shortfall_pct", "Efficiency shortfall", "a new pump's efficiency less this one's"),
    ("head_shortfall_pct", "Head shortfall", "under a new pump's at this flow"),
)


def _nameplate_steps(pump: Pump, sample: Sample, system: System) -> Iterator[WorkingLine]:
    found, turbine = losses_of(pump, sample), pump.turbine
    if turbine and turbine.column_loss is None and found.bowl_head_ft is not None:
        friction = formulas.column_friction(sample.flow_gpm or 0, turbine.column_diameter or 0, turbine.column_length)
        estimate, least, most = (show(feet, "head_ft", system) for feet in friction)
        yield WorkingLine("Column friction", f"an estimate; the table gives {least} to {most}", estimate)
    for name, label, how in _NAMEPLATE_STEPS:
        if (value := getattr(found, name)) is not None:
            yield WorkingLine(
                label,
                how,
                "~" * (sample.flow_estimated and "load" not in name and "bhp" not in name) + show(value, name, system),
            )


def loss_steps(pump: Pump, sample: Sample, system: System) -> list[WorkingLine]:
    """The parts of the input power, which add up to it."""
    parts = breakdown(losses_of(pump, sample), sample.water_hp)
    how = "% of the input"
    return [
        WorkingLine(
            label if label == "Water" else f"{label} loss",
            f"{100 * hp / (sample.input_hp or 1):4.1f} {how}",
            show(hp, "water_hp", system),
        )
        for label, hp in parts
    ]


class _Working:
    def __init__(self, pump: Pump, sample: Sample, system: System, power_source: str) -> None:
        self.pump, self.sample, self.system, self.power_source = pump, sample, system, power_source
        self.plant = Plant(pump)
        self.values: Inputs = self.plant.with_constants(sample.inputs)
        self.averaged = sample.instant_head_ft is not None or sample.instant_kw is not None

    def show(self, value: float, name: str) -> str:
        marks = {mark: getattr(self.sample, mark) for mark in ESTIMATE_MARKS}
        return "~" * is_estimate(name, marks) + show(value, name, self.system)

    def steps(self) -> Iterator[WorkingLine]:
        sample = self.sample
        if sample.flow_gpm is not None:
            yield WorkingLine("Flow", self._flow_source(), self.show(sample.flow_gpm, "flow_gpm"))
        if self.pump.head is None and not self._elsewhere("head"):
            yield from self._head_parts()
        if sample.head_ft is not None:
            how = "as given" if self.pump.head is not None else "the sum of the parts"
            how = self._elsewhere("head") or how
            now_ft = sample.head_ft if sample.instant_head_ft is None else sample.instant_head_ft
            yield WorkingLine("Head", how, self.show(now_ft, "head_ft"))
            if now_ft != sample.head_ft:
                yield WorkingLine("Mean head", "over the counter's window", self.show(sample.head_ft, "head_ft"))
        if sample.water_hp is not None:
            yield WorkingLine("Water power", self._water_formula(), self.show(sample.water_hp, "water_hp"))
        yield from self._power()
        if sample.efficiency_pct is not None:
            yield WorkingLine(
                "Efficiency", "water power ÷ input power", self.show(sample.efficiency_pct, "efficiency_pct")
            )
        if sample.kwh_per_kgal is not None:
            yield WorkingLine("Energy intensity", "input power ÷ flow", self.show(sample.kwh_per_kgal, "kwh_per_kgal"))

    def _mean(self) -> str:
        return ", averaged over the counter's window" if self.averaged else ""

    def _elsewhere(self, quantity: str) -> str | None:
        where = "from its pumps' own" if self.pump.members else "its part of the station's"
        return where if quantity in self.pump.elsewhere else None

    def _flow_source(self) -> str:
        if where := self._elsewhere("flow"):
            return where
        if self.sample.flow_estimated:
            source = "a set figure" if self.pump.flow else "the curve" if self.pump.curve else "displacement and speed"
            return f"an estimate, from {source}"
        if isinstance(self.pump.flow, float):
            return "as given"
        return "from the totalizer" if self.values.meter_flow_gpm is None else "metered" + self._mean()

    def _pressure(self, label: str, psi: float, sign: int) -> WorkingLine:
        gravity = self.pump.specific_gravity
        how = f"{self.show(psi, 'psi_psi')} × {'2.31' if self.system == 'us' else '10.21'}"
        head_ft = sign * formulas.pressure_head_ft(psi, gravity)
        return WorkingLine(label, how + (f" ÷ {gravity:g}" if gravity != 1 else ""), self.show(head_ft, "head_ft"))

    def _head_parts(self) -> Iterator[WorkingLine]:
        pump, values, flow = self.pump, self.values, self.sample.flow_gpm
        if values.discharge_psi is not None:
            yield self._pressure("Discharge pressure", values.discharge_psi, 1)
        if values.suction_psi is not None:
            yield self._pressure("Less suction pressure", values.suction_psi, -1)
        rise_ft = self.plant.rise_ft(values)
        if rise_ft is not None and pump.suction_pressure is None:
            yield WorkingLine("Lift", "water surface up to the gauge", self.show(rise_ft, "head_ft"))
        elif rise_ft:
            yield WorkingLine("Elevation", "suction gauge up to discharge gauge", self.show(rise_ft, "head_ft"))
        suction_k = pump.suction_loss_k - (pump.suction_pressure is not None)
        sides = (
            ("Discharge", pump.discharge_diameter, 1 + pump.discharge_loss_k),
            ("Suction", pump.suction_diameter, suction_k),
        )
        for side, diameter, factor in sides:
            if diameter and flow is not None:
                velocity = formulas.pipe_velocity_fps(flow, diameter)
                how = f"{factor:g} × ({self.show(velocity, 'head_ft')}/s)² ÷ 2g"
                yield WorkingLine(
                    f"{side} velocity", how, self.show(factor * formulas.velocity_head_ft(velocity), "head_ft")
                )

    def _water_formula(self) -> str:
        flow, head = (self.show(self.sample.flow_gpm or 0, "flow_gpm"), self.show(self.sample.head_ft or 0, "head_ft"))
        gravity = f" × {self.pump.specific_gravity:g}" if self.pump.specific_gravity != 1 else ""
        return f"{flow} × {head}{gravity} ÷ {'3960' if self.system == 'us' else '367.5'}"

    def _power(self) -> Iterator[WorkingLine]:
        pump, values, kw = self.pump, self.values, self.sample.input_kw
        if kw is None:
            return
        if where := self._elsewhere("power"):
            how = where
        elif values.meter_kw is not None and not self.plant.is_reversed(values):
            how = (self.power_source or ("metered" if isinstance(pump.power, str) else "as given")) + self._mean()
        elif values.volts is not None and values.amps is not None and values.power_factor is not None:
            volts = self.show(self.plant.line_volts(values.volts), "volts")
            factors = [volts, self.show(values.amps, "amps"), rounded(values.power_factor)]
            how = " × ".join(["1.732", *factors] if pump.phases == 3 else factors)
        elif values.energy_kwh is None and pump.kyz:
            per_minute = kw / 60 / pump.kyz.kwh_per_count
            how = f"{rounded(per_minute)} counts/min × {1000 * pump.kyz.kwh_per_count:g} Wh"
        else:
            how = "from the energy meter"
        is_counted = values.meter_kw is None and self.sample.power_estimated and pump.energy_is_past_the_supply
        if self.plant.is_past_the_supply and (values.meter_kw is not None or is_counted):
            place, added = _PAST_THE_SUPPLY[pump.power_at]
            reading = "counted" if values.meter_kw is None else show(values.meter_kw, "input_kw", self.system)
            how = f"{reading} at {place} + {added}"
        yield WorkingLine("Input power", how, self.show(kw, "input_kw"))
        if self.system == "us":
            yield WorkingLine("Input HP", "kW ÷ 0.746", self.show(formulas.kw_to_hp(kw), "input_hp"))
