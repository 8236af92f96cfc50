"""Turns detectors' changes into alerts: opening, refreshing, reopening and closing them, and their words."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from pumpmon.alerts.condition import RECURS_WITHIN_MS
from pumpmon.analysis.bills.yearly import Yearly, excess_between
from pumpmon.analysis.diagnosis.table import BY_NAME, Where
from pumpmon.analysis.findings import (
    CLOGGING,
    EFFICIENCY_DROP,
    FAULT_KINDS,
    LIMIT_KINDS,
    SHORTFALL_KINDS,
    Change,
    Finding,
)
from pumpmon.config.settings import Config
from pumpmon.labels import roughly, with_suspect
from pumpmon.store.alerts import Alert
from pumpmon.store.costs import power_before, year_of_work
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, minute, span

Event = Literal["opened", "back again", "worse", "closed"]
Latest = Callable[[str], Alert | None]  # It gives the pump's latest alert of a kind.
Outcome = tuple[Alert, Event | None]

_ENOUGH_FOR_A_YEAR_MS = 7 * DAY_MS  # A cost that was measured for less time is stated with "if it lasts".
_WORSE = 0.96  # People are told again below this share of the efficiency that was last stated.


def advance(tx: Transaction, config: Config, pump: StoredPump, latest_of: Latest, change: Change) -> list[Outcome]:
    """The alerts that a change leaves, and what there is to tell of each."""
    finding = change.finding
    latest = latest_of(change.kind)
    # A pump has a drop or clogging open, never both, so either kind carries on from the other.
    rivals = map(latest_of, SHORTFALL_KINDS) if change.kind in SHORTFALL_KINDS else [latest]
    still_open = next((alert for alert in rivals if alert and alert.closed_ms is None), None)
    if finding is None:
        return [(replace(still_open, closed_ms=change.time_ms), "closed")] if still_open else []
    event: Event | None
    if still_open and still_open.kind == change.kind and _is_worse(still_open, finding):
        alert, event = replace(still_open, since_ms=finding.since_ms, acknowledged_ms=None), "worse"
    elif still_open and finding.is_worse:
        alert, event = replace(still_open, acknowledged_ms=None), "worse"
    elif still_open and finding.has_returned:
        alert, event = replace(still_open, recurrences=still_open.recurrences + 1), None
    elif still_open and still_open.kind == change.kind:
        alert, event = still_open, None
    elif latest and _recurs(latest, change):
        alert = replace(latest, closed_ms=None, acknowledged_ms=None, recurrences=latest.recurrences + 1)
        event = "back again"
    elif still_open and change.kind == CLOGGING:  # The drop has turned out to be one of a pattern.
        since_ms = min(still_open.since_ms, finding.since_ms)
        alert, event = replace(still_open, kind=CLOGGING, since_ms=since_ms, acknowledged_ms=None), "opened"
    else:
        alert = Alert(
            id=0,
            pump_id=pump.id,
            kind=change.kind,
            since_ms=finding.since_ms,
            opened_ms=change.time_ms,
            closed_ms=None,
            acknowledged_ms=None,
            recurrences=0,
            message="",
        )
        event = "opened"
    outcome = _described(tx, config, pump, alert, finding, change.time_ms), event
    if still_open and still_open.id != alert.id:
        return [(replace(still_open, closed_ms=change.time_ms), None), outcome]
    return [outcome]


def _recurs(closed: Alert, change: Change) -> bool:
    """Whether a change reopens an alert that has closed, in place of opening another."""
    if change.time_ms - (closed.closed_ms or 0) >= RECURS_WITHIN_MS:
        return False
    is_a_recurring_drop = change.kind == EFFICIENCY_DROP and bool(change.finding and change.finding.recurrences)
    return is_a_recurring_drop or change.kind in (*LIMIT_KINDS, *FAULT_KINDS, CLOGGING)


def _is_worse(alert: Alert, finding: Finding) -> bool:
    """Whether a new drop has come on top of one that is open."""
    is_lower = 100 * (finding.efficiency or 1.0) < _WORSE * (alert.efficiency_pct or 0.0)
    is_new = finding.since_ms > max(alert.opened_ms, alert.since_ms) and not finding.recurrences
    return alert.kind == EFFICIENCY_DROP and is_new and is_lower


def _described(
    tx: Transaction, config: Config, pump: StoredPump, alert: Alert, finding: Finding, time_ms: int
) -> Alert:
    recurrences = max(alert.recurrences, finding.recurrences)
    message = f"{finding.summary}, since {minute(alert.since_ms, config.zone)}"
    message += f" (recurring: {recurrences + 1} times)." if recurrences else "."
    if finding.remark:
        message += f" {finding.remark}"
    excess = 0.0
    if finding.measured:
        excess = finding.measured.excess_per_water_kwh
    elif finding.efficiency and finding.expected:
        excess = excess_between(finding.efficiency, finding.expected)
    yearly = Yearly()
    if finding.uses_less_energy:
        message += " But each gallon takes less energy than it did, so there is no extra cost."
    elif excess > 0:
        work = year_of_work(tx, config, pump, time_ms)
        # A pump that clogs sets its peak at the start of a run, while it is still clear.
        has_other_power = work.year is not None and alert.kind != CLOGGING
        yearly = work.cost_of(excess, power_before(tx, pump, alert.since_ms, time_ms) if has_other_power else 1.0)
        message += _cost_in_words(config, finding, yearly, work.duty.basis)
    settings = pump.settings_in(config)
    if finding.efficiency and settings and (settings.estimates_flow or settings.wet_well):
        message += " These figures rest on an estimated flow."
    if finding.efficiency and settings and settings.estimates_power:
        message += " These figures rest on an estimated power."
    return replace(
        alert,
        recurrences=recurrences,
        message=message,
        cause=finding.cause,
        suspect=finding.suspect,
        explanations=None if finding.explanations is None else " ".join(finding.explanations),
        efficiency_pct=None if finding.efficiency is None else 100 * finding.efficiency,
        expected_efficiency_pct=None if finding.expected is None else 100 * finding.expected,
        kwh_per_year=yearly.kwh_per_year,
        cost_per_year=yearly.cost_per_year,
    )


def _cost_in_words(config: Config, finding: Finding, yearly: Yearly, basis: str) -> str:
    kwh, cost = yearly
    tariff, measured = config.any_tariff, finding.measured
    if kwh is None:
        return ""
    money = f" and {tariff.money(roughly(cost))}" if tariff and cost and cost > 0 else ""
    provisos = [basis]
    if measured is None or measured.over_ms < _ENOUGH_FOR_A_YEAR_MS:
        provisos.append("if it lasts")
    places = {BY_NAME[name].where for name in finding.explanations or ()}
    if Where.INSTRUMENTS in places:
        provisos.append("if the readings are right")
    if "assumed_head" in (finding.explanations or ()):
        provisos.append("if the head is as configured")
    if "speed" in (finding.explanations or ()):
        provisos.append("if its speed has not been changed")
    words = f" That is about {roughly(kwh):,.0f} kWh{money} more a year, {' and '.join(provisos)}"
    words += f" (measured over {span(measured.over_ms)})." if measured else "."
    if cost is not None and cost <= 0 < kwh and tariff and tariff.flat_price is None:
        words += " Its demand is lower, so the bills are no higher."
    return words


def words(config: Config, subject: str, alert: Alert, event: Event) -> tuple[str, str]:
    """The title and body of the message for an event."""
    title = f"pumpmon: {subject}: {alert.kind} {event}"
    if alert.closed_ms is None:
        cause = with_suspect(alert.suspect, alert.cause)
        return title, f"{subject}: {alert.message}" + (f"\n\n{cause}" if cause else "")
    lasted = span(alert.closed_ms - alert.since_ms)
    return (
        title,
        f"{subject}: cleared at {minute(alert.closed_ms, config.zone)}, after {lasted}.\n\nIt was: {alert.message}",
    )
