"""Turns detectors' changes into alerts: opening, refreshing, reopening and closing them, and their words."""

from dataclasses import replace
from typing import Literal

from pumpmon.alerts.finding import EFFICIENCY_DROP, Change, Finding
from pumpmon.alerts.rules import RECURRING_KINDS, RECURS_WITHIN_MS
from pumpmon.config.settings import Config
from pumpmon.labels import roughly
from pumpmon.store.alerts import Alert
from pumpmon.store.costs import mean_prices
from pumpmon.store.database import Transaction
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import YEAR_MS, interval_end, minute, span

Event = Literal["opened", "back again", "closed"]


def yearly_loss(
    tx: Transaction, config: Config, pump: StoredPump, time_ms: int, finding: Finding
) -> tuple[float | None, float | None]:
    """The extra kWh and money in a year of lifting as much water as in the year up to then."""
    year = (interval_end(time_ms) - YEAR_MS, interval_end(time_ms))
    sums = period_totals(tx, pump, [year])[0].sums
    if not finding.efficiency or not finding.expected or not sums.energy_s:
        return None, None
    water_kwh = sums.water_kwh * YEAR_MS / 1000 / (sums.paired_s or sums.energy_s)
    kwh = water_kwh * (1 / finding.efficiency - 1 / finding.expected) * finding.share_of_time
    tariff = config.settings.tariff
    return kwh, kwh * mean_prices(tx, [pump], [year], tariff, config.zone)[0] if tariff else None


def advance(
    tx: Transaction, config: Config, pump: StoredPump, latest: Alert | None, change: Change
) -> tuple[Alert | None, Event | None]:
    """The alert that a change leaves, given the latest of its kind, and what there is to tell of it."""
    finding, is_open = change.finding, latest is not None and latest.closed_ms is None
    if finding is None:
        return (replace(latest, closed_ms=change.time_ms), "closed") if latest and is_open else (None, None)
    event: Event | None = None
    alert = latest
    if alert is None or (not is_open and not _recurs(alert, change)):
        alert, event = Alert(0, pump.id, change.kind, finding.since_ms, change.time_ms, None, None, 0, ""), "opened"
    elif not is_open:
        alert, event = (
            replace(alert, closed_ms=None, acknowledged_ms=None, recurrences=alert.recurrences + 1),
            "back again",
        )
    recurrences = max(alert.recurrences, finding.recurrences)
    kwh, cost = yearly_loss(tx, config, pump, change.time_ms, finding) if finding.expected else (None, None)
    message = f"{finding.summary}, since {minute(alert.since_ms, config.zone)}"
    message += f" (recurring: {recurrences + 1} times)." if recurrences else "."
    if kwh is not None:
        tariff = config.settings.tariff
        money = f" and {tariff.money(roughly(cost))}" if tariff and cost is not None else ""
        message += f" At this pump's duty that is about {roughly(kwh):,.0f} kWh{money} more a year."
    settings = config.pumps.get(pump.name) or pump.pump
    if finding.efficiency and settings and settings.estimates_flow:
        message += " These figures rest on an estimated flow."
    if finding.efficiency and settings and settings.estimates_power:
        message += " These figures rest on an estimated power."
    percents = [None if value is None else 100 * value for value in (finding.efficiency, finding.expected)]
    figures = {
        "efficiency_pct": percents[0],
        "expected_efficiency_pct": percents[1],
        "kwh_per_year": kwh,
        "cost_per_year": cost,
    }
    return replace(alert, recurrences=recurrences, message=message, cause=finding.cause, **figures), event  # type: ignore[arg-type]


def _recurs(closed: Alert, change: Change) -> bool:
    lately = change.time_ms - (closed.closed_ms or 0) < RECURS_WITHIN_MS
    return lately and (
        change.kind in RECURRING_KINDS
        or (change.kind == EFFICIENCY_DROP and bool(change.finding and change.finding.recurrences))
    )


def words(config: Config, subject: str, alert: Alert, event: Event) -> tuple[str, str]:
    """The title and body of the message for an event."""
    title = f"pumpmon: {subject}: {alert.kind} {event}"
    if alert.closed_ms is None:
        return title, f"{subject}: {alert.message}" + (f"\n\n{alert.cause}" if alert.cause else "")
    lasted = span(alert.closed_ms - alert.since_ms)
    return (
        title,
        f"{subject}: cleared at {minute(alert.closed_ms, config.zone)}, after {lasted}.\n\nIt was: {alert.message}",
    )
