"""Gathers what the pages show of the present, from the query layer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from pumpmon.analysis.commissioning.working import losses_of, working
from pumpmon.analysis.power_losses import breakdown
from pumpmon.measure.sample import IMPLAUSIBLE, INCOMPLETE
from pumpmon.outputs.web.slow_figures import SlowFigures
from pumpmon.query import alerts, logbook, status
from pumpmon.query.entries import sounded_key
from pumpmon.query.lacking import one_more_instrument
from pumpmon.query.savings import savings_rows
from pumpmon.query.scope import Row, Scope
from pumpmon.store.database import Transaction
from pumpmon.store.shared_meters.sample_shares import latest
from pumpmon.times import now_ms
from pumpmon.units import System

DEFAULT_DAYS = 30
_ADVICE_SHOWN = 5  # overview.html shows this many pieces of advice.
_ENTRIES_SHOWN = 8

Context = dict[str, Any]
Order = Literal["attention", "name", "efficiency", "energy"]


def _attention(row: Row) -> tuple[bool, bool, float]:
    """Sort pumps with bad or missing readings first, then those with alerts, then by the energy that they waste."""
    is_troubled = row["status"] in (INCOMPLETE, IMPLAUSIBLE) or (row["stale"] and row["collector"])
    return not is_troubled, not row["open_alerts"], -(row["kwh_per_year"] or 0)


_SORT_KEYS: dict[str, Callable[[Row], Any]] = {
    "attention": _attention,
    "name": lambda row: 0,  # The rows come in order of name, and the sort is stable.
    "efficiency": lambda row: (row["month"] or {}).get("efficiency_pct") or math.inf,
    "energy": lambda row: -((row["month"] or {}).get("kwh") or 0),
}


def in_order(stations: list[Context], order: Order, find: str) -> list[Context]:
    """Sort the pumps whose name or station holds some text. A station goes where its first pump does."""
    key = _SORT_KEYS[order]
    wanted = find.strip().casefold()
    found = []
    for station in stations:
        rows = [row for row in station["pumps"] if wanted in f"{row['pump']} {station['name'] or ''}".casefold()]
        if rows:
            found.append(station | {"pumps": sorted(rows, key=key)})
    return sorted(found, key=lambda station: key(station["pumps"][0]))


def overview(tx: Transaction, scope: Scope, system: System, slow: SlowFigures) -> Context:
    figures = slow.of(tx, scope, system)
    month = figures or {"made_ms": now_ms(), "pumps": {}, "stations": {}, "whole": None, "advice": []}
    open_alerts = alerts.list_alerts(tx, scope, only_open=True)
    advised = {(each.pump, each.station, each.alert_kind) for each in month["advice"][:_ADVICE_SHOWN]}
    unknown = dict.fromkeys(("month", "trend", "kwh_per_year", "cost_per_year", "misread"))
    rows = [row | month["pumps"].get(row["pump"], unknown) for row in status.status(tx, scope)]
    stations: dict[str | None, Context] = {}
    for row in rows:
        name = row["station"]
        station = stations.setdefault(name, {"name": name, "month": month["stations"].get(name), "pumps": []})
        station["pumps"].append(row)
    # A collector's pumps share its trouble with storage, so one row stands for them all.
    storage_troubles = {
        (row["collector"], row["storage_error"]): row
        for row in rows
        if row["storage_error"] or row["lost_samples"] or row["rejected_samples"]
    }
    return {
        "stations": sorted(stations.values(), key=lambda station: (station["name"] is None, station["name"])),
        "is_being_worked_out": figures is None,
        "month": month["whole"],
        "month_age_s": (now_ms() - month["made_ms"]) / 1000,
        "count": len(rows),
        "misread": [row for row in rows if row["misread"]],
        "learning": status.still_learning(rows),
        "alerts": open_alerts,
        "advice": month["advice"],
        # The advice says what to do about the rest.
        "urgent": [row for row in open_alerts if (row["pump"], row["station"], row["kind"]) not in advised],
        "wasteful": sorted(
            (row for row in rows if row["kwh_per_year"]), key=lambda row: -(row["cost_per_year"] or row["kwh_per_year"])
        ),
        "empty": not any(row["time"] for row in rows),
        "storage": list(storage_troubles.values()),
        "undelivered": list(dict.fromkeys(row["message_error"] for row in rows if row["message_error"])),
    }


def pump_now(tx: Transaction, scope: Scope, system: System) -> Context:
    (pump,) = scope.pumps
    settings = scope.settings_of(pump)
    sample, share = latest(tx, pump, scope.held.samples)
    if share.is_withheld:
        sample = None
    steps = []
    if sample and settings:
        band = scope.instruments_at(pump.name, settings, sample.time_ms).at(sample, share.inputs)
        levels = scope.levels_at(pump.name, settings, sample.time_ms)
        steps = working(settings, sample, system, band, share.uncertainty, levels=levels)
    return {
        "now": status.status(tx, scope)[0],
        "lacks": scope.lacks(pump),
        "one_more_instrument": one_more_instrument(scope, pump),
        "breakdown": breakdown(losses_of(settings, sample), sample.water_hp) if sample else [],
        "is_being_measured_again": logbook.is_being_measured_again(tx, scope),
        "steps": steps,
        "alerts": alerts.list_alerts(tx, replace(scope, low=None, high=None), only_open=True),
    }


def logbook_card(tx: Transaction, scope: Scope, system: System) -> Context:
    """Gather the logbook of a pump's page or a station's. It is of all time, whatever range the charts show."""
    ever = replace(scope, low=None, high=None)
    key = sounded_key(scope)
    return {
        "sounded": {"key": key, "field": logbook.SOUNDED_FIELDS[key]} if key else None,
        "entries": logbook.log_rows(tx, ever, system),
        "most_entries": _ENTRIES_SHOWN,
        "savings": savings_rows(tx, ever, system),
    }
