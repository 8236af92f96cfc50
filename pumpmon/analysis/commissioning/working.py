"""A sample's *working*: its arithmetic, line by line, so that it can be checked by hand.

The lines go from flow and head to water power, input power and efficiency, and then to what the nameplate
adds. They explain the figures that `measure` worked out, so a change to a formula there needs one here.
A figure that rests on an estimate starts with a tilde.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.analysis.power_losses import PowerLosses, breakdown, losses
from pumpmon.analysis.uncertainty import Band
from pumpmon.config.pumps import Pump
from pumpmon.config.sums import Sum
from pumpmon.labels import ESTIMATE_FLAGS, is_estimate
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import RUNNING, SETTLING, Inputs, Sample
from pumpmon.measure.soundings import Levels
from pumpmon.measure.wiring import COLUMNS
from pumpmon.units import System, rounded, show

HEAD_LINE = "Head"  # the label of the line that adds up the head
# By `power_at`: where the power is read, and what is added to it to give the power at the supply.
_PAST_THE_SUPPLY = {
    "drive-output": ("the drive's output", "its losses"),
    "shaft": ("the shaft", "the motor's and the drive's losses"),
}
# Each is a field of PowerLosses, with its label and how it is worked out.
_NAMEPLATE_LINES = (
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
_FROM_POWER_ALONE = ("total_bhp", "motor_load_pct")  # the others are estimates if the flow is


class WorkingLine(NamedTuple):
    label: str
    how: str  # the formula, or where the figure came from
    result: str  # with its unit


def losses_of(pump: Pump | None, sample: Sample) -> PowerLosses:
    """Return the power losses at a sample. They are all None unless it is a sample of sound running."""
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
    levels: Levels | None = None,
) -> list[WorkingLine]:
    """Return the lines for which the sample has figures.

    `uncertainty` is what a share of a station's meters adds to the `band`. `power_source`, if it is given,
    is the words for where a reading of power came from. `levels` are the soundings that the sample was measured by.
    """
    lines = _Working(pump, sample, system, power_source, levels).lines(band, uncertainty)
    return [*lines, *_nameplate_lines(pump, sample, system)]


def _nameplate_lines(pump: Pump, sample: Sample, system: System) -> Iterator[WorkingLine]:
    found = losses_of(pump, sample)
    turbine = pump.turbine
    if turbine and turbine.column_loss is None and found.bowl_head_ft is not None:
        friction = formulas.column_friction(sample.flow_gpm or 0, turbine.column_diameter or 0, turbine.column_length)
        estimate, least, most = (show(feet, "head_ft", system) for feet in friction)
        yield WorkingLine("Column friction", f"an estimate; the table gives {least} to {most}", estimate)
    for name, label, how in _NAMEPLATE_LINES:
        if (value := getattr(found, name)) is not None:
            shown = show(value, name, system)
            is_estimated = sample.flow_estimated and name not in _FROM_POWER_ALONE
            yield WorkingLine(label, how, f"~{shown}" if is_estimated else shown)


def loss_steps(pump: Pump, sample: Sample, system: System) -> list[WorkingLine]:
    """Return a line for each power loss and one for the water power. Together they make the input power."""

    def line(label: str, hp: float) -> WorkingLine:
        percent = 100 * hp / (sample.input_hp or 1)
        return WorkingLine(label, f"{percent:4.1f} % of the input", show(hp, "water_hp", system))

    powers = breakdown(losses_of(pump, sample), sample.water_hp)
    if not powers:
        return []
    *lost, water = powers
    return [*(line(f"{label} loss", hp) for label, hp in lost), line(*water)]


def _terms_or(source: object, words: str) -> str:
    """Return the terms of a sum, or these words for any other source."""
    return source.in_words if isinstance(source, Sum) else words


class _Working:
    """Writes the lines from one sample's readings up to its efficiency."""

    def __init__(self, pump: Pump, sample: Sample, system: System, power_source: str, levels: Levels | None) -> None:
        self.pump = pump
        self.sample = sample
        self.system = system
        self.power_source = power_source
        self.plant = Plant(pump)
        self.values: Inputs = self.plant.with_constants(sample.inputs)
        self.by_soundings = ""
        if levels and levels.age_ms(sample.time_ms) is not None:
            self.values = self.values._replace(**{COLUMNS[levels.key]: levels.at(sample.time_ms)})
            self.by_soundings = ", by the soundings"

    def show(self, value: float, name: str) -> str:
        """Format a value as the field `name` is formatted, with a tilde if that field is an estimate."""
        flags = {flag: getattr(self.sample, flag) for flag in ESTIMATE_FLAGS}
        shown = show(value, name, self.system)
        return f"~{shown}" if is_estimate(name, flags) else shown

    def lines(self, band: Band | None, uncertainty: float) -> Iterator[WorkingLine]:
        sample = self.sample
        if sample.flow_gpm is not None:
            yield WorkingLine("Flow", self._flow_source(), self.show(sample.flow_gpm, "flow_gpm"))
        yield from self._head_lines()
        if sample.water_hp is not None:
            yield WorkingLine("Water power", self._water_formula(), self.show(sample.water_hp, "water_hp"))
        if (kw := sample.input_kw) is not None:
            yield WorkingLine("Input power", self._power_formula(kw), self.show(kw, "input_kw"))
            if self.system == "us":
                yield WorkingLine("Input HP", "kW ÷ 0.746", self.show(formulas.kw_to_hp(kw), "input_hp"))
        if (efficiency := sample.efficiency_pct) is not None:
            yield WorkingLine("Efficiency", "water power ÷ input power", self.show(efficiency, "efficiency_pct"))
        if band and efficiency:
            points = band.points(efficiency, uncertainty)
            yield WorkingLine("Error band", band.in_words(efficiency, uncertainty), f"± {points:.1f} points")
        if sample.kwh_per_kgal is not None:
            yield WorkingLine("Energy intensity", "input power ÷ flow", self.show(sample.kwh_per_kgal, "kwh_per_kgal"))

    def _noting_any_average(self, how: str) -> str:
        """Add to a rate's source that it was averaged, as it is when it must match a counter's window."""
        is_averaged = self.sample.instant_head_ft is not None or self.sample.instant_kw is not None
        return f"{how}, averaged over the counter's window" if is_averaged else how

    def _source_elsewhere(self, quantity: str) -> str | None:
        """Say where a quantity comes from if the pump has no instrument for it. Return None if it has."""
        if quantity not in self.pump.elsewhere:
            return None
        return "from its pumps' own" if self.pump.members else "its part of the station's"

    def _flow_source(self) -> str:
        if source := self._source_elsewhere("flow"):
            return source
        if self.sample.flow_estimated:
            if self.pump.wet_well:
                return "an estimate, from the wet well in its last runs"
            if self.pump.flow:
                return "an estimate, from a set figure"
            return "an estimate, from the curve" if self.pump.curve else "an estimate, from displacement and speed"
        if isinstance(self.pump.flow, float):
            return "as given"
        if self.values.meter_flow_gpm is None:
            return _terms_or(self.pump.volume, "from the totalizer")
        return self._noting_any_average(_terms_or(self.pump.flow, "metered"))

    def _head_lines(self) -> Iterator[WorkingLine]:
        sample = self.sample
        if "head" in self.pump.lacks:
            return
        if source := self._source_elsewhere("head"):
            how = source
        elif self.pump.head is not None:
            how = "as given"
        else:
            how = "the sum of the parts"
            yield from self._head_terms()
        if sample.head_ft is not None:
            now_ft = sample.head_ft if sample.instant_head_ft is None else sample.instant_head_ft
            yield WorkingLine(HEAD_LINE, how, self.show(now_ft, "head_ft"))
            if now_ft != sample.head_ft:
                yield WorkingLine("Mean head", "over the counter's window", self.show(sample.head_ft, "head_ft"))

    def _head_terms(self) -> Iterator[WorkingLine]:
        """Yield the terms that add up to the head: pressures, then height, then velocity heads."""
        pump, values = self.pump, self.values
        if values.discharge_psi is not None:
            yield self._pressure_line("Discharge pressure", values.discharge_psi, sign=1)
        if values.suction_psi is not None:
            yield self._pressure_line("Less suction pressure", values.suction_psi, sign=-1)
        has_a_suction_gauge = pump.suction_pressure is not None
        rise_ft = self.plant.rise_ft(values)
        if rise_ft is not None and not has_a_suction_gauge:
            yield WorkingLine(
                "Lift", f"water surface up to the gauge{self.by_soundings}", self.show(rise_ft, "head_ft")
            )
        elif rise_ft:
            yield WorkingLine("Elevation", "suction gauge up to discharge gauge", self.show(rise_ft, "head_ft"))
        # Water at a suction gauge has one velocity head already, which the pump does not have to supply.
        suction_factor = pump.suction_loss_k - 1 if has_a_suction_gauge else pump.suction_loss_k
        sides = (
            ("Discharge", pump.discharge_diameter, 1 + pump.discharge_loss_k),
            ("Suction", pump.suction_diameter, suction_factor),
        )
        for side, diameter, factor in sides:
            if diameter and self.sample.flow_gpm is not None:
                velocity = formulas.pipe_velocity_fps(self.sample.flow_gpm, diameter)
                how = f"{factor:g} × ({self.show(velocity, 'head_ft')}/s)² ÷ 2g"
                head_ft = factor * formulas.velocity_head_ft(velocity)
                yield WorkingLine(f"{side} velocity", how, self.show(head_ft, "head_ft"))

    def _pressure_line(self, label: str, psi: float, sign: int) -> WorkingLine:
        gravity = self.pump.specific_gravity
        head_per_pressure = "2.31" if self.system == "us" else "10.21"  # ft per psi, or m per bar
        how = f"{self.show(psi, 'pressure_psi')} × {head_per_pressure}"
        if gravity != 1:
            how += f" ÷ {gravity:g}"
        return WorkingLine(label, how, self.show(sign * formulas.pressure_head_ft(psi, gravity), "head_ft"))

    def _water_formula(self) -> str:
        factors = [self.show(self.sample.flow_gpm or 0, "flow_gpm"), self.show(self.sample.head_ft or 0, "head_ft")]
        if self.pump.specific_gravity != 1:
            factors.append(f"{self.pump.specific_gravity:g}")
        divisor = "3960" if self.system == "us" else "367.5"  # gpm × ft per hp, or m³/h × m per kW
        return f"{' × '.join(factors)} ÷ {divisor}"

    def _power_formula(self, kw: float) -> str:
        """Say where the input power came from, or how it was worked out."""
        pump, values = self.pump, self.values
        is_metered = values.meter_kw is not None
        is_counted_past_the_supply = self.sample.power_estimated and pump.energy_is_past_the_supply
        if self.plant.is_past_the_supply and (is_metered or is_counted_past_the_supply):
            where, added = _PAST_THE_SUPPLY[pump.power_at]
            reading = "counted" if values.meter_kw is None else show(values.meter_kw, "input_kw", self.system)
            return f"{reading} at {where} + {added}"
        if source := self._source_elsewhere("power"):
            return source
        if is_metered and not self.plant.is_reversed(values):
            usual_source = _terms_or(pump.power, "metered") if isinstance(pump.power, str) else "as given"
            return self._noting_any_average(self.power_source or usual_source)
        if values.volts is not None and values.amps is not None and values.power_factor is not None:
            volts = self.show(self.plant.line_volts(values.volts), "volts")
            factors = [volts, self.show(values.amps, "amps"), rounded(values.power_factor)]
            return " × ".join(["1.732", *factors] if pump.phases == 3 else factors)
        if values.energy_kwh is None and pump.kyz:
            per_minute = kw / 60 / pump.kyz.kwh_per_count
            return f"{rounded(per_minute)} counts/min × {1000 * pump.kyz.kwh_per_count:g} Wh"
        return _terms_or(pump.energy, "from the energy meter")
