"""Puts each piece of advice into words."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pumpmon import units
from pumpmon.analysis.advice.combination import PumpChange, Saving
from pumpmon.analysis.advice.facts import PumpFacts, Waste
from pumpmon.analysis.advice.repair import MAKERS_CURVE, Repair
from pumpmon.analysis.bills.yearly import Yearly
from pumpmon.analysis.findings import CLOGGING, UNKNOWN
from pumpmon.config.tariff import Tariff
from pumpmon.labels import roughly
from pumpmon.units import System, show

_MOST_CHANGES = 3
_SPEED_FIELDS = {"frequency": "speed_hz", "rotation": "speed_rpm", "ratio": "speed_pct"}


@dataclass
class Advice:
    kind: str
    pump: str | None
    station: str | None
    words: str
    yearly: Yearly
    saves_on: set[str] = field(default_factory=set)  # the pumps whose waste it would do away with
    repair_cost: float | None = None

    @property
    def title(self) -> str:
        if self.pump is None:
            return f"changing which pumps run at {self.station}"
        return f"{'repairing' if self.kind == 'repair' else 'clearing'} {self.pump}"

    @property
    def payback_years(self) -> float | None:
        cost = self.yearly.cost_per_year
        return self.repair_cost / cost if self.repair_cost is not None and cost else None

    def message(self, tariff: Tariff | None, everything: Sequence["Advice"]) -> str:
        kwh, cost = self.yearly
        message = f"{self.words} That would save about {roughly(kwh or 0):,.0f} kWh"
        if tariff and cost:
            message += f" and {tariff.money(roughly(cost))}"
        message += " a year"
        if self.payback_years is not None:
            message += f", and pay back in {self.payback_years:.1f} years"
        message += "."
        if rivals := [each.title for each in everything if each is not self and each.saves_on & self.saves_on]:
            message += f" It is an alternative to {', and to '.join(rivals)}: the savings do not add up."
        return message


def of_a_repair(pump: PumpFacts, station: str | None, repair: Repair) -> Advice:
    target = repair.target
    restored = f"{100 * target.restored:.1f} %"
    words = f"Have {pump.name} repaired. It gives {100 * target.efficiency:.1f} %, where "
    if target.peer:
        words += f"{target.peer} gives {restored} at the same head. First make sure that they are the same model."
    elif target.name == MAKERS_CURVE:
        words += f"by its maker's curve a new one would give {restored}. First check its instruments."
        if target.assumed_motor:
            words += f" Its motor is taken to be {100 * target.assumed_motor:.0f} % efficient; give motor_efficiency."
    else:
        words += f"it used to give {restored}."
        if pump.shortfall and pump.shortfall.suspect == UNKNOWN:
            words += " First rule out its instruments, as its alert says."
    if kwh := repair.new_duty_kwh:
        words += f" Restored, it would run at another flow or speed, which {'takes back' if kwh > 0 else 'adds'} "
        words += f"{roughly(abs(kwh)):,.0f} kWh a year. The saving allows for this."
    return Advice("repair", pump.name, station, words, repair.saving, {pump.name}, pump.settings.repair_cost)


def of_clogging(pump: PumpFacts, station: str | None, waste: Waste) -> Advice:
    words = (
        f"Stop {pump.name} briefly during its long runs, or have its intake and impeller cleared. It clogs as it "
        f"runs, and so gives {100 * waste.efficiency:.1f} % where a clean pump gives {100 * waste.expected:.1f} %."
    )
    if pump.shortfall and pump.shortfall.suspect == UNKNOWN:
        words += " Its level is a set figure, so first rule out drawdown."
    return Advice(CLOGGING, pump.name, station, words, waste.yearly, {pump.name})


def of_a_well(pump: PumpFacts, station: str | None, summary: str, yearly: Yearly) -> Advice:
    return Advice("well", pump.name, station, f"Have the well at {pump.name} rehabilitated. {summary}.", yearly)


def of_a_combination(
    pumps: Sequence[PumpFacts], station: str | None, saving: Saving, yearly: Yearly, system: System
) -> Advice:
    speed_fields = {pump.name: _SPEED_FIELDS.get(pump.settings.speed_kind or "", "") for pump in pumps}
    shown = saving.changes[:_MOST_CHANGES]
    sentences = [f"Change which pumps run, to use {100 * saving.share:.0f} % less energy."]
    sentences += [_change_in_words(change, speed_fields, system) for change in shown]
    share_shown = sum(change.kwh for change in shown) / sum(change.kwh for change in saving.changes)
    if share_shown < 0.95:
        sentences.append(f"Those give {100 * share_shown:.0f} % of the saving, and smaller changes the rest.")
    return Advice("combination", None, station, " ".join(sentences), yearly, saving.relieved)


def _change_in_words(change: PumpChange, speed_fields: dict[str, str], system: System) -> str:
    flow_field, factor = units.field("flow_gpm", system)
    unit = units.symbol(flow_field)
    least, most, usual = (f"{float(f'{gpm * factor:.2g}'):,g}" for gpm in (*change.flows_gpm, change.flow_gpm))
    names = sorted(change.better.input_kw)
    words = f"At about {most} {unit}" if least == most else f"From {least} to {most} {unit}"
    words += f", run {' with '.join(names)}"
    if speeds := [
        show(change.better.speeds[name], speed_fields[name]) for name in names if name in change.better.speeds
    ]:
        are_alike = len(speeds) == len(names) > 1 and len(set(speeds)) == 1
        example = f"each at {speeds[0]}" if are_alike else " and ".join(speeds)
        words += f" ({example})" if least == most else f" ({example} for {usual} {unit})"
    instead_of = "their usual speeds" if set(names) == set(change.ran) else " with ".join(change.ran)
    return f"{words} in place of {instead_of}."
