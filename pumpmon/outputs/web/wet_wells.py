"""The charts of a wet well, for the page of its station or of its only pump."""

from dataclasses import replace

from pumpmon.outputs.web import charts
from pumpmon.query import trends, wet_wells
from pumpmon.query.history import history
from pumpmon.query.scope import Row, Scope
from pumpmon.store.database import Transaction
from pumpmon.times import DAY_MS, HOUR_MS, Period, parse_time
from pumpmon.units import System

_BY_HOUR_UP_TO_MS = 4 * DAY_MS
_WHOLE_PCT = 95  # With less of a period's water known, its inflow would seem too low.


def wet_well_charts(tx: Transaction, scope: Scope, system: System, window: tuple[str, str]) -> dict[str, charts.Chart]:
    if not (pumps := wet_wells.in_a_wet_well(scope)):
        return {}
    by: Period = "hour" if (scope.high or 0) - (scope.low or 0) <= _BY_HOUR_UP_TO_MS else "day"
    scope = replace(scope, with_bills=False)
    each = {pump.name: _whole_periods(tx, replace(scope, pumps=[pump], station=None), by) for pump in pumps}
    together = _whole_periods(tx, replace(scope, pumps=pumps, station=scope.station or "all"), by)
    inflow = [row if row["coverage_pct"] >= _WHOLE_PCT else row | {"mean_flow_gpm": None} for row in together]
    flows = [charts.series(name, _while_it_has_a_flow(rows), "flow_gpm", system) for name, rows in each.items()]
    starts = [charts.series(name, _starts_an_hour(scope, rows), "starts", system) for name, rows in each.items()]
    drawn = {
        "pump_flows": charts.over_time(
            charts.axis("flow_gpm", system, "Flow, estimated"), flows, window, fromZero=True
        ),
        "starts": charts.over_time("Starts an hour", starts, window, fromZero=True),
        "inflow": charts.over_time(
            charts.axis("flow_gpm", system, "Inflow, estimated"),
            [charts.series("Inflow", inflow, "mean_flow_gpm", system)],
            window,
            fromZero=True,
        ),
    }
    levels = wet_wells.sawtooth(tx, scope, pumps[0])
    if any(row["water_level_ft"] is not None for row in levels):
        line = charts.series("Level", levels, "water_level_ft", system, "mean")
        drawn["sawtooth"] = charts.over_time(
            charts.axis("water_level_ft", system, "Level"), [line], (levels[0]["start"], levels[-1]["start"])
        )
    return drawn


def _whole_periods(tx: Transaction, scope: Scope, by: Period) -> list[Row]:
    """Part of a period holds too few cycles to show a rate."""
    rows = trends.with_partial_periods_flagged(tx, scope, history(tx, scope, by), by)
    return [row for row in rows if not row["is_partial"]]


def _while_it_has_a_flow(rows: list[Row]) -> list[Row]:
    running = trends.while_running(rows)
    return [row if row["coverage_pct"] >= _WHOLE_PCT else row | {"flow_gpm": None} for row in running]


def _starts_an_hour(scope: Scope, rows: list[Row]) -> list[Row]:
    """The hours are those in which the pump was watched."""
    found = []
    for row in rows:
        start_ms, end_ms = (parse_time(row[edge], scope.zone, edge) for edge in ("start", "end"))
        hours = row["kwh"] / row["mean_kw"] if row["mean_kw"] else (end_ms - start_ms) / HOUR_MS
        found.append(row | {"starts": None if row["starts"] is None else row["starts"] / hours})
    return found
