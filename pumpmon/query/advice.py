"""The advice for a scope as rows, best first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pumpmon.alerts.present import present_well_alert
from pumpmon.alerts.well import present_decline
from pumpmon.analysis.advice import combination, duties, listing, repair
from pumpmon.analysis.advice.listing import Advice
from pumpmon.analysis.bills.yearly import Yearly
from pumpmon.analysis.diagnosis import words
from pumpmon.analysis.diagnosis.table import Circumstances, Trouble
from pumpmon.query.pump_facts import FactReader, common_fall, stations_of
from pumpmon.query.scope import Row, Scope
from pumpmon.query.timing import timing_advice
from pumpmon.query.wet_wells import check_valve_advice
from pumpmon.store.costs import duty_at
from pumpmon.store.database import Transaction
from pumpmon.store.history import running_intervals
from pumpmon.times import DAY_MS, END_OF_TIME, interval_end
from pumpmon.units import System

FIELDS = ("kind", "pump", "station", "message", "kwh_per_year", "cost_per_year", "payback_years", "explanations")
_DUTIES_MS = 30 * DAY_MS


def advise(tx: Transaction, scope: Scope, system: System) -> list[Row]:
    """The advice as rows, for programs."""
    return [
        {
            "kind": each.kind,
            "pump": each.pump,
            "station": each.station,
            "message": each.message,
            **each.yearly._asdict(),
            "payback_years": each.payback_years,
            "explanations": list(each.explanations),
        }
        for each in advice(tx, scope, system)
    ]


def advice(
    tx: Transaction, scope: Scope, system: System, stations: list[list[FactReader]] | None = None
) -> list[Advice]:
    """The advice in its parts, for the outputs that lay it out."""
    asked = {pump.name for pump in scope.pumps}
    found = []
    for station in stations or stations_of(tx, scope):
        whole, end_ms = station[0].scope, max(reader.end_ms for reader in station)
        timing = timing_advice(tx, whole, [reader.pump for reader in station], end_ms, system)
        for each in (*_of_a_station(station, system), *timing):
            reader = next((reader for reader in station if reader.pump.name == each.pump), station[0])
            found.append(replace(each, basis=duty_at(tx, scope.config, reader.pump, end_ms).basis))
    found = [each for each in found if each.pump in asked or (each.pump is None and each.saves_on & asked)]
    found.sort(key=lambda each: -(each.yearly.cost_per_year or each.yearly.kwh_per_year or 0))
    for each in found:
        each.price(scope.config.any_tariff, found)
    return found


def repairs_of(reader: FactReader, station: Sequence[FactReader]) -> list[repair.Repair]:
    """Each target that a pump falls short of, with what reaching it would save."""
    targets = repair.targets(reader.facts, [each.facts for each in station])
    repairs = [target.priced(reader.work) for target in targets]
    return [each for each in repairs if (each.saving.kwh_per_year or 0) > 0]


def _of_a_station(station: Sequence[FactReader], system: System) -> Iterator[Advice]:
    first = station[0]
    name = first.scope.station_of(first.pump)
    if fall := common_fall(station):  # Nothing can be said of one pump while what they share may be wrong.
        if fall.kwh_per_year and fall.explanation_names:
            header = next(header for header in first.scope.headers if header.id == fall.pump_id)
            known, yearly = first.known(Trouble.DROP, fall, header), Yearly(fall.kwh_per_year, fall.cost_per_year)
            check = listing.of_a_common_fall(
                [each.facts for each in station], name, yearly, fall.explanation_names, known
            )
            yield from _unless_settled(check, known)
        return
    yield from check_valve_advice(station, name)
    for reader in station:
        facts = reader.facts
        if repairs := repairs_of(reader, station):
            yield from _unless_settled(listing.of_a_repair(facts, name, repair.likeliest(repairs)), facts.known)
        if facts.clogs and facts.waste:
            yield from _unless_settled(listing.of_clogging(facts, name, facts.waste), facts.known)
        yield from _of_a_well(reader, name)
    if other_pumps := _of_a_combination(station, name, system):
        yield from _unless_settled(other_pumps, *(reader.facts.known for reader in station))


def _unless_settled(advice: Advice, *known: Circumstances) -> list[Advice]:
    return [] if any(advice.is_settled_by(each.answers) for each in known) else [advice]


def _of_a_well(reader: FactReader, station_name: str | None) -> list[Advice]:
    tx, config, pump = reader.tx, reader.scope.config, reader.pump
    alert = present_well_alert(tx, config, pump, reader.as_of_ms)
    if alert is None or not alert.kwh_per_year:
        return []
    change = present_decline(tx, config, pump, reader.as_of_ms or END_OF_TIME)
    finding = change.finding if change else None
    names = alert.explanation_names
    if names is None:  # An earlier release stored it.
        names = (finding and finding.explanations) or ("nearby_well", "well_screen")
    known = reader.known(Trouble.WELL_DECLINE, alert)._replace(constants=())
    summary = finding.summary if finding else "Its specific capacity is under its best"
    yearly = Yearly(alert.kwh_per_year, alert.cost_per_year)
    return _unless_settled(listing.of_a_well(pump.name, station_name, summary, yearly, names, known), known)


def _of_a_combination(station: Sequence[FactReader], name: str | None, system: System) -> Advice | None:
    pumps = [reader.facts for reader in station]
    # A pump that only seems to have fallen would be given less work for nothing.
    if len(pumps) < 2 or any(pump.shortfall and words.may_be_unreal(pump.shortfall.explanations) for pump in pumps):
        return None
    if len(combination.abilities_of(pumps)) < 2:
        return None
    high = interval_end(max(reader.end_ms for reader in station))
    low = min(max(station[0].scope.low or 0, high - _DUTIES_MS), high)
    intervals = {each.pump.name: running_intervals(each.tx, each.pump, low, high, duties.COLUMNS) for each in station}
    saving = combination.saving(pumps, duties.duties_of(intervals, low, high))
    if saving is None:
        return None
    # Which pumps would set the peak is not worked out, so no change in the demand is claimed.
    years = [reader.work._replace(has_a_drive=False).cost_of(saving.per_water_kwh) for reader in station]
    yearly = Yearly(*(sum(filter(None, amounts)) or None for amounts in zip(*years, strict=True)))
    return listing.of_a_combination(pumps, name, saving, yearly, system)
