"""One list for the whole system, best first, each row a sentence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from pumpmon import units
from pumpmon.alerts.cost import Yearly
from pumpmon.alerts.present import present_shortfall, present_well_alert
from pumpmon.analysis.findings import CLOGGING, INSTRUMENT, UNKNOWN
from pumpmon.labels import roughly
from pumpmon.query.advice import combination, repair
from pumpmon.query.advice.subject import LATELY_MS, Subject
from pumpmon.query.scope import Row, Scope, select
from pumpmon.store.database import Transaction
from pumpmon.units import System, show

FIELDS = ("kind", "pump", "station", "message", "kwh_per_year", "cost_per_year", "payback_years")
_MOST_CHANGES = 3
_SPEEDS = {"frequency": "speed_hz", "rotation": "speed_rpm", "ratio": "speed_pct"}


@dataclass
class _Advice:
    kind: str
    pump: str | None
    station: str | None
    words: str
    yearly: Yearly
    saves_on: set[str] = field(default_factory=set)  # the pumps whose losses it would do away with
    repair_cost: float | None = None

    @property
    def title(self) -> str:
        if self.pump is None:
            return f"changing which pumps run at {self.station}"
        return f"{'repairing' if self.kind == 'repair' else 'clearing'} {self.pump}"


def advise(tx: Transaction, scope: Scope, system: System, stations: list[list[Subject]] | None = None) -> list[Row]:
    asked = {pump.name for pump in scope.pumps}
    found = [each for subjects in stations or stations_of(tx, scope) for each in _of_a_station(subjects, system)]
    found = [each for each in found if each.pump in asked or (each.pump is None and each.saves_on & asked)]
    found.sort(key=lambda each: -(each.yearly.cost_per_year or each.yearly.kwh_per_year or 0))
    return [_row(scope, each, found) for each in found]


def stations_of(tx: Transaction, scope: Scope) -> list[list[Subject]]:
    """The pumps of each station that a scope touches. A pump in none is one by itself."""
    whole, grouped = replace(select(tx, scope.config), low=scope.low, high=scope.high), defaultdict(list)
    wanted = {scope.station_of(pump) or pump.id for pump in scope.pumps}
    for pump in whole.pumps:
        settings, key = whole.settings_of(pump), whole.station_of(pump) or pump.id
        if pump.id and settings and key in wanted and not settings.twin_of:
            grouped[key].append(Subject(tx, whole, pump, settings))
    last_ms = max((each.end_ms for subjects in grouped.values() for each in subjects), default=0)
    in_service = (
        [each for each in subjects if each.pump.name in scope.config.pumps or each.end_ms > last_ms - LATELY_MS]
        for subjects in grouped.values()
    )
    return [subjects for subjects in in_service if subjects and not _has_a_fault_of_its_own(subjects)]


def _has_a_fault_of_its_own(subjects: Sequence[Subject]) -> bool:
    """Nothing can be said of pumps whose shared instruments are in doubt."""
    first, names = subjects[0], {each.pump.header_name for each in subjects}
    headers = (header for header in first.scope.headers if header.name in names)
    return any(present_shortfall(first.tx, first.scope.config, header, first.as_of_ms) for header in headers)


def _of_a_station(subjects: Sequence[Subject], system: System) -> Iterator[_Advice]:
    station = subjects[0].scope.station_of(subjects[0].pump)
    for each in subjects:
        name, shortfall = each.pump.name, each.shortfall
        if targets := repair.targets(each, subjects):
            target = repair.likeliest(targets)
            words = _of_a_repair(each, target)
            yield _Advice("repair", name, station, words, target.yearly, {name}, each.settings.repair_cost)
        if shortfall and shortfall.kind == CLOGGING and shortfall.kwh_per_year:
            words = (
                f"Stop {name} briefly during its long runs, or have its intake and impeller cleared. It clogs as it "
                f"runs, and so gives {shortfall.efficiency_pct:.1f} % where a clean pump gives "
                f"{shortfall.expected_efficiency_pct:.1f} %."
            )
            words += " Its level is a set figure, so first rule out drawdown." * (shortfall.suspect == UNKNOWN)
            yield _Advice(
                CLOGGING, name, station, words, Yearly(shortfall.kwh_per_year, shortfall.cost_per_year), {name}
            )
        decline = present_well_alert(each.tx, each.scope.config, each.pump, each.as_of_ms)
        if decline and decline.kwh_per_year:
            words = f"Have the well at {name} rehabilitated. {decline.message.partition(', since')[0]}."
            yield _Advice("well", name, station, words, Yearly(decline.kwh_per_year, decline.cost_per_year))
    trusted = not any(each.shortfall and each.shortfall.suspect == INSTRUMENT for each in subjects)
    if len(subjects) > 1 and trusted and (saving := combination.saving(subjects)):
        yield _Advice(
            "combination", None, station, _of_changes(subjects, saving, system), saving.yearly, saving.relieved
        )


def _of_a_repair(subject: Subject, target: repair.Target) -> str:
    restored = f"{100 * target.restored:.1f} %"
    words = f"Have {subject.pump.name} repaired. It gives {100 * target.efficiency:.1f} %, where "
    if target.name != repair.MAKERS_CURVE and not target.peer:
        words += f"it used to give {restored}."
        words += " First rule out its instruments, as its alert says." * bool(
            subject.shortfall and subject.shortfall.suspect == UNKNOWN
        )
    elif target.peer:
        words += f"{target.peer} gives {restored} at the same head. First make sure that they are the same model."
    else:
        words += f"by its maker's curve a new one would give {restored}. First check its instruments."
        if target.assumed_motor:
            words += f" Its motor is taken to be {100 * target.assumed_motor:.0f} % efficient; give motor_efficiency."
    if kwh := target.new_duty_kwh:
        words += f" Restored, it would run at another flow or speed, which {'takes back' if kwh > 0 else 'adds'} "
        words += f"{roughly(abs(kwh)):,.0f} kWh a year. The saving allows for this."
    return words


def _about(flow_gpm: float, system: System) -> str:
    name, factor = units.field("flow_gpm", system)
    return f"{float(f'{flow_gpm * factor:.2g}'):,g} {units.symbol(name)}"


def _of_changes(subjects: Sequence[Subject], saving: combination.Saving, system: System) -> str:
    kinds, sentences = {each.pump.name: each.settings.speed_kind or "" for each in subjects}, []
    for change in saving.changes[:_MOST_CHANGES]:
        least, most, usual = (_about(gpm, system) for gpm in (*change.flows_gpm, change.flow_gpm))
        flows = f"At about {most}" if least == most else f"From {least.rpartition(' ')[0]} to {most}"
        names, speeds = sorted(change.better.input_kw), change.better.speeds
        each = [show(speeds[name], _SPEEDS.get(kinds[name], "")) for name in names if name in speeds]
        at = f"each at {each[0]}" if len(each) == len(names) > 1 and len(set(each)) == 1 else " and ".join(each)
        instead = (
            "in place of their usual speeds"
            if {*names} == {*change.ran}
            else f"in place of {' with '.join(change.ran)}"
        )
        example = f" ({at}{f' for {usual}' * (least != most)})" * bool(at)
        sentences.append(f"{flows}, run {' with '.join(names)}{example} {instead}.")
    shown = sum(change.kwh for change in saving.changes[:_MOST_CHANGES]) / sum(change.kwh for change in saving.changes)
    rest = f" Those give {100 * shown:.0f} % of the saving, and smaller changes the rest." * (shown < 0.95)
    return f"Change which pumps run, to use {100 * saving.share:.0f} % less energy. {' '.join(sentences)}{rest}"


def _row(scope: Scope, advice: _Advice, everything: Sequence[_Advice]) -> Row:
    (kwh, cost), tariff = advice.yearly, scope.config.settings.tariff
    payback = advice.repair_cost / cost if advice.repair_cost is not None and cost else None
    message = f"{advice.words} That would save about {roughly(kwh or 0):,.0f} kWh"
    message += f" and {tariff.money(roughly(cost))}" if tariff and cost else ""
    message += " a year" + (f", and pay back in {payback:.1f} years." if payback is not None else ".")
    if rivals := [each.title for each in everything if each is not advice and each.saves_on & advice.saves_on]:
        message += f" It is an alternative to {', and to '.join(rivals)}: the savings do not add up."
    names = {"kind": advice.kind, "pump": advice.pump, "station": advice.station, "message": message}
    return names | {"kwh_per_year": kwh, "cost_per_year": cost, "payback_years": payback}
