"""Why kWh per 1000 gal changed from one period to the next, by causes that add up to the change."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from pumpmon import units
from pumpmon.alerts.present import present_well_alert
from pumpmon.errors import InputError
from pumpmon.measure.sample import KW_PER_GPM_FT
from pumpmon.measure.sums import Sums
from pumpmon.query.causes import CauseSentences, Work, running_changes
from pumpmon.query.history import figures, total
from pumpmon.query.lacking import without
from pumpmon.query.scope import Row, Scope
from pumpmon.query.wells import well_figures
from pumpmon.store import wells
from pumpmon.store.database import Transaction
from pumpmon.store.history import Totals, extent, idle_kwh, period_totals, station_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, interval_end, interval_start, minute, previous_period_start
from pumpmon.units import System

FIELDS = ("cause", "kwh_per_kgal", "message")
CAUSES = ("efficiency", "head", "static_level", "drawdown", "discharge_head", "work_shift", "idle_energy", "unknown")
_DEFAULT_MS = 30 * DAY_MS
# What the causes leave unexplained is put down to efficiency if it is under this share of the kWh per 1000 gal.
_NEGLIGIBLE_SHARE = 0.005
_LEAST_COVERAGE_PCT = 50  # With less, what was recorded may be unlike the rest of the period, and each row says so.


class ExplainedChange(NamedTuple):
    """The two periods' rows of history, and a row for each cause of the change between them."""

    before: Row
    after: Row
    rows: list[Row]


class NothingToCompare(InputError):
    """One of the two periods has no kWh per 1000 gal."""


def explain(tx: Transaction, scope: Scope, system: System, known: Sequence[Row | None] = ()) -> ExplainedChange:
    """Explain the scope's range against the period before it. With no pump or station named, take all pumps together.

    A caller that already has the two periods' rows of history can give them as `known`.
    """
    if scope.whole and len(scope.pumps) > 1:
        scope = replace(scope, station="all")
    if scope.pumps and len(without(scope, "flow")) == len(scope.pumps):
        raise NothingToCompare("with no flow meter there is no kWh per 1000 gal, so there is nothing to explain")
    periods = _periods(tx, scope)
    known = known or [total(tx, replace(scope, low=low, high=high)) for low, high in periods]
    before, after = (_comparable(row, scope, period) for row, period in zip(known, periods, strict=True))
    pumps = (*scope.counted, *scope.own_headers)
    totals = [(period, {pump.name: period_totals(tx, pump, [period])[0] for pump in pumps}) for period in periods]
    works = [_works(tx, scope, period, by_pump) for period, by_pump in totals]
    if any(work is None for by_name in works for work in by_name.values()):
        works = [_works(tx, scope, period, by_pump, as_stations=True) for period, by_pump in totals]
    was, now = ({name: work for name, work in by_name.items() if work} for by_name in works)
    idle = [
        _idle_kwh_per_kgal(tx, scope, period, by_pump, worked.keys())
        for (period, by_pump), worked in zip(totals, works, strict=True)
    ]
    changes = running_changes(was, now)
    # A change in the pumps that have a gauge counts only for their share of the water.
    if ungauged := [name for name in without(scope, "head") if name not in without(scope, "flow")]:
        gauged_share = 1 - fmean(_share_of_the_water(ungauged, by_pump) for _, by_pump in totals)
        for cause in changes:
            changes[cause] *= gauged_share
    changes["idle_energy"] = idle[1] - idle[0]
    unexplained = after["kwh_per_kgal"] - before["kwh_per_kgal"] - sum(changes.values())
    is_negligible = abs(unexplained) < _NEGLIGIBLE_SHARE * after["kwh_per_kgal"] and "efficiency" in changes
    changes["efficiency" if is_negligible else "unknown"] += unexplained
    sentences = CauseSentences(was, now, idle, system, ungauged)
    caveat = _on_low_coverage(before, after)
    rows = [
        {"cause": cause, "kwh_per_kgal": changes[cause], "message": sentences.of(cause) + caveat}
        for cause in CAUSES
        if cause in changes
    ]
    return ExplainedChange(before, after, rows)


def _share_of_the_water(names: Collection[str], by_pump: dict[str, Totals]) -> float:
    gallons = {name: totals.sums.paired_gallons for name, totals in by_pump.items()}
    return sum(gallons[name] for name in names) / sum(gallons.values())


def _on_low_coverage(before: Row, after: Row) -> str:
    least_pct = min(before["coverage_pct"], after["coverage_pct"])
    if least_pct >= _LEAST_COVERAGE_PCT:
        return ""
    return f" Data covers only {least_pct:.0f} % of one period, so this may not be true of the whole."


def explanation_if_any(
    tx: Transaction, scope: Scope, system: System, known: Sequence[Row | None] = ()
) -> ExplainedChange | None:
    try:
        return explain(tx, scope, system, known)
    except NothingToCompare:
        return None


def signed(kwh_per_kgal: float, system: System) -> str:
    """Show a change in kWh per 1000 gal, with its sign and its unit."""
    name, factor = units.field("kwh_per_kgal", system)
    return f"{kwh_per_kgal * factor:+z.3f} {units.symbol(name)}"


def _periods(tx: Transaction, scope: Scope) -> list[tuple[int, int]]:
    """Return the period before, and the period to explain.

    With no start given, the second is the last 30 days, or the later half of what is stored if that is shorter.
    """
    if not (stored := [found for pump in (*scope.pumps, *scope.own_headers) if (found := extent(tx, pump))]):
        raise NothingToCompare("nothing is stored for that, so there is nothing to explain")
    first, last = min(low for low, _ in stored), interval_end(max(high for _, high in stored))
    high = scope.high or last
    low = interval_start(max(high - _DEFAULT_MS, (first + high) // 2)) if scope.low is None else scope.low
    return [(max(previous_period_start(low, high, scope.zone), 0), low), (low, high)]


def _comparable(row: Row | None, scope: Scope, period: tuple[int, int]) -> Row:
    if row is None or not row["kwh_per_kgal"]:
        low, high = (minute(edge, scope.zone) for edge in period)
        raise NothingToCompare(f"there is no kWh per 1000 gal from {low} to {high}, so there is nothing to compare")
    return row


def _works(
    tx: Transaction, scope: Scope, period: tuple[int, int], by_pump: dict[str, Totals], as_stations: bool = False
) -> dict[str, Work | None]:
    """Return the work of each pump that pumped, or None for one that has no efficiency or no head.

    With `as_stations`, the pumps on a header are taken as one, under the header's name.
    """
    pumps = {pump.name: pump for pump in (*scope.counted, *scope.own_headers)}
    totals = dict(by_pump)
    for header in scope.own_headers:
        remainder = totals.pop(header.name)
        if as_stations and remainder.sums != Sums():
            members = [totals.pop(name) for name in list(totals) if pumps[name].header_name == header.name]
            totals[header.name] = station_totals(remainder, members)
    return {
        name: _work(tx, scope, pumps[name], period, each)
        for name, each in totals.items()
        if each.sums.gallons > each.sums.stopped_gallons and not scope.lacks(pumps[name])
    }


def _work(tx: Transaction, scope: Scope, pump: StoredPump, period: tuple[int, int], totals: Totals) -> Work | None:
    row = figures([totals])
    settings = scope.settings_of(pump)
    if not row["efficiency_pct"] or not row["head_ft"] or row["head_ft"] < 0:
        return None
    efficiency = row["efficiency_pct"] / 100
    head_ft = row["head_ft"]
    well = {}
    static_ft = well_figures(tx, scope, pump, [period])[0].get("static_lift_ft")
    if settings and static_ft is not None and (depth_ft := wells.pumping_depth_ft(tx, pump, *period)) is not None:
        lift_ft = depth_ft + settings.discharge_elevation
        well = {"static_level": static_ft, "drawdown": lift_ft - static_ft, "discharge_head": head_ft - lift_ft}
    kwh_per_gal_ft = KW_PER_GPM_FT * (settings.specific_gravity if settings else 1) / 60
    return Work(
        gallons=totals.sums.paired_gallons,
        intensity=1000 * kwh_per_gal_ft * head_ft / efficiency,
        efficiency=efficiency,
        expected=row["expected_efficiency_pct"] / 100 if row["expected_efficiency_pct"] else None,
        head_ft=head_ft,
        well=well,
        well_has_declined=bool(well) and present_well_alert(tx, scope.config, pump, period[1]) is not None,
    )


def _idle_kwh_per_kgal(
    tx: Transaction, scope: Scope, period: tuple[int, int], by_pump: dict[str, Totals], worked: Collection[str]
) -> float:
    """Return the energy that moved no water, for each 1000 gal that were pumped.

    Where a header's pumps are explained one by one, this takes in the header's idle load while they run too.
    """
    pumps = [*scope.counted, *scope.own_headers]
    gallons = sum(totals.sums.paired_gallons for totals in by_pump.values())
    kwh = sum(idle_kwh(tx, pump, *period, pump.is_a_header and pump.name not in worked) for pump in pumps)
    return 1000 * kwh / gallons
