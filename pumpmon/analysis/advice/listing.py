"""Puts each piece of advice into words: one line of what to do, the money, and then the steps.

`clogging` and `well` become a `check` if something else could explain their alert. Where two items would save the
same energy, each says that it is an alternative to the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from pumpmon import units
from pumpmon.analysis.advice.combination import PumpChange, Saving
from pumpmon.analysis.advice.facts import PumpFacts, Waste
from pumpmon.analysis.advice.repair import MAKERS_CURVE, Repair
from pumpmon.analysis.bills.yearly import ALL_YEAR, Yearly
from pumpmon.analysis.diagnosis import words
from pumpmon.analysis.diagnosis.table import BY_NAME, IN_THE_PUMP, Answers, Circumstances, Where, suspect_of
from pumpmon.analysis.findings import CLOGGING, EFFICIENCY_DROP, PUMP, WELL_DECLINE
from pumpmon.config.tariff import Tariff
from pumpmon.labels import roughly
from pumpmon.units import System, show

REPAIR, CHECK, WELL, COMBINATION = "repair", "check", "well", "combination"
CHECK_VALVE, OFF_PEAK, PEAK = "check_valve", "off_peak", "peak"
_OF_TIMING = (OFF_PEAK, PEAK)
_NO_ALTERNATIVE = {CHECK_VALVE, *_OF_TIMING}  # These can be done as well as any other.
_MOST_CHANGES = 3
_SPEED_FIELDS = {"frequency": "speed_hz", "rotation": "speed_rpm", "ratio": "speed_pct"}


class ChangeOfPumps(NamedTuple):
    """One row of a combination's table."""

    flow: str
    run: str
    speed: str
    in_place_of: str

    @property
    def sentence(self) -> str:
        speed = f" ({self.speed})" if self.speed else ""
        return f"At {self.flow}, run {self.run}{speed} in place of {self.in_place_of}."


@dataclass
class Advice:
    kind: str
    pump: str | None
    station: str | None
    action: str  # one line of what to do
    work: str  # what would bring the saving, such as "repairing well-1"
    reason: str
    yearly: Yearly
    explanations: tuple[str, ...] = ()
    steps: list[words.Step] = field(default_factory=list)
    changes: list[ChangeOfPumps] = field(default_factory=list)
    alert_kind: str | None = None  # the kind of alert that it answers
    saves_on: set[str] = field(default_factory=set)  # the pumps whose waste it would do away with
    repair_cost: float | None = None
    basis: str = ALL_YEAR  # what the yearly figures rest on
    money: str = ""  # `price` fills this in, once the other advice is known

    @property
    def payback_years(self) -> float | None:
        return self.yearly.payback_years(self.repair_cost)

    def is_settled_by(self, answers: Answers) -> bool:
        """Say whether a look has left nothing to check, or has shown that other pumps could not do the work."""
        if self.kind == COMBINATION:
            return "separate_mains" in answers.found
        return self.kind == CHECK and answers.found.issuperset(self.explanations)

    def price(self, tariff: Tariff | None, everything: Sequence["Advice"]) -> None:
        kwh, cost = self.yearly
        amounts = [] if self.kind in _OF_TIMING else [f"{roughly(kwh or 0):,.0f} kWh"]
        if tariff and cost and cost > 0:
            amounts.append(tariff.money(roughly(cost)))
        amount = f"about {' and '.join(amounts)} a year"
        payback = "" if self.payback_years is None else f", and pay back in {self.payback_years:.1f} years"
        if self.kind != CHECK:
            self.money = f"That would save {amount}{payback}, {self.basis}."
        elif words.points_below_ground(self.explanations):
            self.money = f"If the checks find nothing, {self.work} would save {amount}{payback}, {self.basis}."
        else:
            self.money = f"The readings show {amount} more than is needed, {self.basis}, but they point to no fault "
            self.money += "in a pump."
        if tariff and cost is not None and cost <= 0:
            self.money += f" It would not lower the bills: a higher demand would add {tariff.money(roughly(-cost))}."
        others = [each for each in everything if each is not self and each.saves_on & self.saves_on]
        overlapping = [each.work for each in others if {self.kind, each.kind} & _NO_ALTERNATIVE]
        if rivals := [each.work for each in others if each.work not in overlapping]:
            self.money += f" It is an alternative to {', and to '.join(rivals)}: the savings do not add up."
        if overlapping:
            self.money += f" It overlaps {', and '.join(overlapping)}: together they save less than their sum."

    @property
    def message(self) -> str:
        """All of it as plain text, with a line for each part."""
        steps = (f"{number}. {step.text}" for number, step in enumerate(self.steps, 1))
        return "\n".join([self.action, self.money, self.reason, *(each.sentence for each in self.changes), *steps])


def _check_first(name: str, explanations: Sequence[str]) -> str:
    """The line of what to do, where the work itself is not yet called for."""
    rows = [BY_NAME[each] for each in explanations]
    minutes = sum(row.minutes for row in rows if row.where not in (Where.IN_THE_PUMP, Where.IN_THE_WELL))
    return f"Check {name} before any repair. Checking takes about {words.duration(minutes)}."


def _unless_found_outside(explanations: Sequence[str], known: Circumstances) -> str:
    has_been_looked_at = any(known.answers) and IN_THE_PUMP.issuperset(explanations)
    return "" if has_been_looked_at else ", unless a look above ground finds the cause"


def of_a_repair(pump: PumpFacts, station: str | None, repair: Repair) -> Advice:
    target = repair.target
    restored = f"{100 * target.restored:.1f} %"
    reason = f"It gives {100 * target.efficiency:.1f} %, where "
    if target.peer:
        reason += f"{target.peer} gives {restored} at the same head."
    elif target.name == MAKERS_CURVE:
        reason += f"by its maker's curve a new one would give {restored}."
        if target.assumed_motor:
            reason += f" Its motor is taken to be {100 * target.assumed_motor:.0f} % efficient; give motor_efficiency."
    else:
        reason += f"its own past shows that it could give {restored}."
    if kwh := repair.new_duty_kwh:
        reason += f" Restored, it would run at another flow or speed, which {'takes back' if kwh > 0 else 'adds'} "
        reason += f"{roughly(abs(kwh)):,.0f} kWh a year. The saving allows for this."
    if target.is_the_pumps:
        action = f"Have {pump.name} repaired{_unless_found_outside(target.explanations, pump.known)}."
    else:
        action = _check_first(pump.name, target.explanations)
    return Advice(
        kind=REPAIR if target.is_the_pumps else CHECK,
        pump=pump.name,
        station=station,
        action=action,
        work=f"repairing {pump.name}",
        reason=reason,
        yearly=repair.saving,
        explanations=target.explanations,
        steps=words.steps(target.explanations, pump.known),
        alert_kind=EFFICIENCY_DROP,
        saves_on={pump.name},
        repair_cost=pump.settings.repair_cost,
    )


def of_clogging(pump: PumpFacts, station: str | None, waste: Waste) -> Advice:
    is_the_pumps = suspect_of(waste.explanations) == PUMP
    if is_the_pumps:
        action = f"Clear {pump.name} of rags or debris{_unless_found_outside(waste.explanations, pump.known)}."
    else:
        action = _check_first(pump.name, waste.explanations)
    return Advice(
        kind=CLOGGING if is_the_pumps else CHECK,
        pump=pump.name,
        station=station,
        action=action,
        work=f"clearing {pump.name}",
        reason=(
            f"It gets worse as each run goes on, and so gives {100 * waste.efficiency:.1f} %, where "
            f"{100 * waste.expected:.1f} % is expected."
        ),
        yearly=waste.yearly,
        explanations=waste.explanations,
        steps=words.steps(waste.explanations, pump.known),
        alert_kind=CLOGGING,
        saves_on={pump.name},
    )


def of_a_well(
    name: str, station: str | None, summary: str, yearly: Yearly, explanations: tuple[str, ...], known: Circumstances
) -> Advice:
    is_the_wells = "well_screen" in explanations and {"nearby_well", "well_screen"}.issuperset(explanations)
    if is_the_wells:
        unless = ", unless a nearby well is the cause" if "nearby_well" in explanations else ""
        action = f"Have the well at {name} rehabilitated{unless}."
    else:
        action = _check_first(f"the well at {name}", explanations)
    return Advice(
        kind=WELL if is_the_wells else CHECK,
        pump=name,
        station=station,
        action=action,
        work="rehabilitating the well",
        reason=f"{summary}.",
        yearly=yearly,
        explanations=explanations,
        steps=words.steps(explanations, known),
        alert_kind=WELL_DECLINE,
    )


def of_a_check_valve(pumps: Sequence[str], station: str | None, share: float, yearly: Yearly) -> Advice:
    where = pumps[0] if len(pumps) == 1 else station
    return Advice(
        kind=CHECK_VALVE,
        pump=pumps[0] if len(pumps) == 1 else None,
        station=station,
        action=f"Look for a leaking check valve at {where}, unless its main is meant to drain.",
        work="mending the check valve",
        reason=(
            f"The level rises straight after each stop, by about {100 * share:.0f} % of what was pumped, and that "
            "water is lifted again. Close each pump's discharge valve in turn, and see when the rise stops."
        ),
        yearly=yearly,
        saves_on=set(pumps),
    )


def of_a_common_fall(
    pumps: Sequence[PumpFacts], station: str | None, yearly: Yearly, explanations: tuple[str, ...], known: Circumstances
) -> Advice:
    constants = tuple(dict.fromkeys(key for pump in pumps for key in pump.known.constants))
    return Advice(
        kind=CHECK,
        pump=None,
        station=station,
        action=_check_first(f"what the pumps share at {station}", explanations),
        work="repairing the pumps",
        reason="Its efficiency has fallen, and the fall is no one pump's.",
        yearly=yearly,
        explanations=explanations,
        steps=words.steps(explanations, known._replace(constants=constants)),
        alert_kind=EFFICIENCY_DROP,
        saves_on={pump.name for pump in pumps},
    )


def of_a_combination(
    pumps: Sequence[PumpFacts], station: str | None, saving: Saving, yearly: Yearly, system: System
) -> Advice:
    speed_fields = {pump.name: _SPEED_FIELDS.get(pump.settings.speed_kind or "", "") for pump in pumps}
    shown = saving.changes[:_MOST_CHANGES]
    reason = "Other pumps or speeds would meet the same flows and heads for less."
    share_shown = sum(change.kwh for change in shown) / sum(change.kwh for change in saving.changes)
    if share_shown < 0.95:
        reason += f" These changes give {100 * share_shown:.0f} % of the saving, and smaller ones the rest."
    concerned = [pump for pump in pumps if pump.name in saving.relieved]
    is_ruled_out = any("separate_mains" in pump.known.answers.ruled_out for pump in pumps)
    explanations = () if is_ruled_out or all(map(_are_on_one_main, combinations(concerned, 2))) else ("separate_mains",)
    return Advice(
        kind=COMBINATION,
        pump=None,
        station=station,
        action=f"Change which pumps run at {station}, to use {100 * saving.share:.0f} % less energy.",
        work=f"changing which pumps run at {station}",
        reason=reason,
        yearly=yearly,
        explanations=explanations,
        steps=words.steps(explanations),
        changes=[_change(each, speed_fields, system) for each in sorted(shown, key=lambda each: each.flows_gpm)],
        saves_on=saving.relieved,
    )


def _are_on_one_main(pair: tuple[PumpFacts, PumpFacts]) -> bool:
    """Pumps feed one main if one flow meter or one discharge gauge serves them both."""
    one, other = pair
    gauge = one.settings.discharge_pressure or one.settings.head
    has_one_gauge = isinstance(gauge, str) and gauge == (other.settings.discharge_pressure or other.settings.head)
    return has_one_gauge or "flow" in one.quantities_shared_with(other)


def _change(change: PumpChange, speed_fields: dict[str, str], system: System) -> ChangeOfPumps:
    flow_field, factor = units.field("flow_gpm", system)
    unit = units.symbol(flow_field)
    least, most, usual = (f"{float(f'{gpm * factor:.2g}'):,g}" for gpm in (*change.flows_gpm, change.flow_gpm))
    names = sorted(change.better.input_kw)
    speeds = [show(change.better.speeds[name], speed_fields[name]) for name in names if name in change.better.speeds]
    are_alike = len(speeds) == len(names) > 1 and len(set(speeds)) == 1
    speed = f"each at {speeds[0]}" if are_alike else " and ".join(speeds)
    if speed and least != most:
        speed += f" for {usual} {unit}"
    return ChangeOfPumps(
        flow=f"about {most} {unit}" if least == most else f"{least} to {most} {unit}",
        run=" with ".join(names),
        speed=speed,
        in_place_of="their usual speeds" if set(names) == set(change.ran) else " with ".join(change.ran),
    )
