"""Gathers the history and the charts of a pump's page, and of a station's."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from textwrap import shorten
from typing import Any

from pumpmon.labels import is_estimate
from pumpmon.measure.nameplate.curve import curve_of
from pumpmon.outputs.web import charts
from pumpmon.outputs.web.site import MAX_HISTORY_ROWS
from pumpmon.outputs.web.views import Context
from pumpmon.outputs.web.wet_wells import wet_well_charts
from pumpmon.query import alerts, history, status, trends
from pumpmon.query.bands import band_in_words
from pumpmon.query.bills import bills_for_a_page
from pumpmon.query.combinations import combinations
from pumpmon.query.explain import explanation_if_any
from pumpmon.query.history import total
from pumpmon.query.lacking import left_out_note
from pumpmon.query.logbook import log_rows
from pumpmon.query.scope import Row, Scope
from pumpmon.query.wells import with_pumping_lift
from pumpmon.query.wet_wells import why_no_flow
from pumpmon.store.database import Transaction
from pumpmon.times import DAY_MS, Period
from pumpmon.units import System

# A chart cannot be read with more than these.
_MOST_BARS = 2000
_MOST_COMBINATIONS = 8
_MOST_ALERTS = 50
_MOST_MARKS, _LONGEST_MARK = 50, 60  # The length is in characters.
# A running mean is over a day of hours, or a week of days. Each entry is the periods in it, and the days they make.
_RUNNING_MEANS = {"hour": (24, 1), "day": (7, 7)}


def _window(scope: Scope) -> tuple[str, str]:
    return scope.time(scope.low) or "", scope.time(scope.high) or ""


def _marked(tx: Transaction, scope: Scope, system: System, drawn: dict[str, charts.Chart]) -> dict[str, charts.Chart]:
    """Add the logbook's entries to each chart that runs over time."""
    marks = [
        {"at": charts.wall_time(row["time"]), "kind": row["kind"], "text": shorten(row["message"], _LONGEST_MARK)}
        for row in log_rows(tx, scope, system)[:_MOST_MARKS]
    ]
    return {name: chart | {"marks": marks} if "range" in chart else chart for name, chart in drawn.items()}


def _bar_period(scope: Scope, asked: Period | None) -> Period:
    """Return the period asked for, unless that would be too many bars to see."""
    days = ((scope.high or 0) - (scope.low or 0)) / DAY_MS
    if asked == "month" or (asked == "day" and days <= _MOST_BARS) or (asked == "hour" and days * 24 <= _MOST_BARS):
        return asked
    return "hour" if days <= 4 else "day" if days <= 200 else "month"


def _makers_curve(scope: Scope, speed: float | None) -> list[Row]:
    """Return the head at the surface that a new pump would give, at the speed that the points are brought to."""
    pump = scope.settings_of(scope.pumps[0])
    if pump is None or (curve := curve_of(pump)) is None:
        return []
    rows = []
    for flow, head in curve.heads:
        ratio = pump.speed_ratio(speed) or 1.0
        with contextlib.suppress(ValueError):  # A flow outside the table of column losses is left out.
            internal_ft = pump.turbine.internal_ft(flow * ratio) if pump.turbine else 0.0
            rows.append({"flow_gpm": flow * ratio, "head_ft": head * ratio**2 - internal_ft})
    return rows


def pump_past(tx: Transaction, scope: Scope, system: System, by: Period | None) -> Context:
    window, by = _window(scope), _bar_period(scope, by)
    resolution, rows = trends.trend(tx, scope)
    if resolution != "sample":
        rows = trends.with_partial_periods_flagged(tx, scope, rows, resolution)
    bars = rows if by == resolution else _periods(tx, scope, by)
    settings = scope.settings_of(scope.pumps[0])
    estimates = {
        "flow_estimated": settings is not None and (settings.estimates_flow or bool(settings.wet_well)),
        "power_estimated": settings is not None and settings.estimates_power,
    }
    alert_spans = [
        {
            "from": charts.wall_time(alert["opened"]),
            "to": charts.wall_time(alert["closed"] or window[1]),
            "label": alert["kind"],
        }
        for alert in alerts.list_alerts(tx, scope)[:_MOST_ALERTS]
    ]

    def chart(field: str, title: str, **more: Any) -> charts.Chart:
        # A short chart has little room beside its axis.
        axis, name = (f"{title}, est.", f"{title}, estimated") if is_estimate(field, estimates) else (title, title)
        return charts.over_time(
            charts.axis(field, system, axis), [charts.series(name, rows, field, system)], window, **more
        )

    efficiency = chart("efficiency_pct", "Efficiency", alertSpans=alert_spans, leastSpan=10)
    efficiency["series"].append(charts.series("Expected", rows, "expected_efficiency_pct", system, "reference"))
    intensity = [charts.series(f"Each {by}", bars, "kwh_per_kgal", system)]
    if periods := _periods_in_running_mean(scope, by):
        means = charts.running_mean(bars, "kwh_per_kgal", periods)
        intensity.append(charts.series(f"Mean of {periods} {by}s", means, "kwh_per_kgal", system, "mean"))
    (baseline,) = alerts.baseline_rows(tx, scope)
    unit_ratio = settings.speed_ratio(1) if settings and isinstance(settings.speed, str) else None
    speed = baseline["speed"] or (1 / unit_ratio if unit_ratio else None)
    recent = trends.recent_points(tx, scope, speed)
    layers = (
        ("Maker's curve", "curve", _makers_curve(scope, speed)),
        ("Baseline", "reference", baseline["curve"]),
        ("Last 7 days of the range", "points", recent),
    )
    whole = total(tx, scope)
    efficiency_pct = whole["efficiency_pct"] if whole else None
    drawn = {
        "efficiency": efficiency,
        "intensity": charts.over_time(
            charts.axis("kwh_per_kgal", system, "Energy, estimated" if any(estimates.values()) else ""),
            intensity,
            window,
            leastSpan=_least_span(intensity),
        ),
        "flow": chart("flow_gpm", "Flow", fromZero=True),
        "head": chart("head_ft", "Head", leastSpan=_least_span([charts.series("", rows, "head_ft", system)])),
        "power": chart("input_kw", "Power", fromZero=True),
        "plane": charts.against_flow(system, "head_ft", layers),
        **_well_charts(tx, scope, system, rows if resolution in ("day", "month") else None),
        **({} if scope.station_of(scope.pumps[0]) else wet_well_charts(tx, scope, system, window)),
    }
    return {
        "total": whole,
        **bills_for_a_page(tx, scope),
        "why_no_flow": why_no_flow(tx, scope),
        "band_note": band_in_words(tx, scope, efficiency_pct) if efficiency_pct else None,
        "waterfall": charts.waterfall(explanation_if_any(tx, scope, system), system),
        "by": by,
        "resolution": resolution,
        "one_speed": speed,
        "charts": _marked(tx, scope, system, drawn),
    }


def _periods(tx: Transaction, scope: Scope, by: Period) -> list[Row]:
    rows = trends.while_running(history.history(tx, scope, by, MAX_HISTORY_ROWS))
    return trends.with_partial_periods_flagged(tx, scope, rows, by)


def _periods_in_running_mean(scope: Scope, by: Period) -> int | None:
    """Return how many periods a running mean covers, or None if the range is too short for one."""
    periods, days = _RUNNING_MEANS.get(by, (None, 0))
    return periods if (scope.high or 0) - (scope.low or 0) > 3 * days * DAY_MS else None


def _least_span(lines: Sequence[charts.Chart]) -> float:
    """Return the least height of a chart's scale, on which a change of 5 % is plain to see and noise is not."""
    known = [value for line in lines for value in line["y"] if value is not None]
    return charts.LEAST_SPAN_SHARE * abs(float(median(known or [0])))


def _well_charts(tx: Transaction, scope: Scope, system: System, rows: list[Row] | None) -> dict[str, charts.Chart]:
    rows = with_pumping_lift(history.history(tx, scope, "day") if rows is None else rows)
    if not any(row["static_lift_ft"] is not None for row in rows):
        return {}
    levels = [
        charts.series(name, rows, field, system, "readings")
        for name, field in (("At rest", "static_lift_ft"), ("Pumping", "pumping_lift_ft"))
    ]
    capacity = [charts.series("Specific capacity", rows, "specific_capacity_gpm_ft", system, "readings")]
    return {
        "levels": charts.over_time(
            charts.axis("head_ft", system, "Depth to water"), levels, _window(scope), isDepth=True
        ),
        "capacity": charts.over_time(
            charts.axis("specific_capacity_gpm_ft", system),
            capacity,
            _window(scope),
            leastSpan=2 * _least_span(capacity),
        ),
    }


def station_past(tx: Transaction, scope: Scope, system: System, by: Period | None) -> Context:
    window, by = _window(scope), _bar_period(scope, by)
    each = [replace(scope, pumps=[pump], station=None) for pump in scope.pumps]
    by_pump = {own.pumps[0].name: _periods(tx, own, by) for own in each}
    sets = combinations(tx, scope)
    periods = _periods_in_running_mean(scope, by)
    busiest = [tuple(row["pumps"]) for row in sets.rows[:_MOST_COMBINATIONS]]

    def chart(field: str, style: str, **more: Any) -> charts.Chart:
        shown = by_pump
        if periods and style == "line":  # Without a mean, pumps that take turns would each be a row of dashes.
            shown = {name: charts.running_mean(rows, field, periods) for name, rows in by_pump.items()}
            style = "mean"
        lines = [charts.series(name, rows, field, system, style) for name, rows in shown.items()]
        scale = {} if style == "bar" else {"leastSpan": _least_span(lines)}
        return charts.over_time(charts.axis(field, system), lines, window, **scale, **more)

    drawn = {
        "intensity": chart("kwh_per_kgal", "line"),
        "efficiency": chart("efficiency_pct", "line"),
        "energy": chart("kwh", "bar", period=by),
        "sets": charts.against_flow(
            system, "kwh_per_kgal", [(" + ".join(names), "line", sets.by_flow[names]) for names in busiest]
        ),
        **wet_well_charts(tx, scope, system, window),
    }
    return {
        "total": total(tx, scope),
        **bills_for_a_page(tx, scope),
        "why_no_flow": why_no_flow(tx, scope),
        "by": by,
        "left_out_note": left_out_note(scope),
        "combinations": sets,
        "mean_of": periods,
        "waterfall": charts.waterfall(explanation_if_any(tx, scope, system), system),
        "alerts": alerts.list_alerts(tx, replace(scope, low=None, high=None), only_open=True),
        "pumps": [now | {"total": total(tx, own)} for own, now in zip(each, status.status(tx, scope), strict=True)],
        "charts": _marked(tx, scope, system, drawn),
    }
