"""The printable report: one file with its own styles and charts, and no script."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pumpmon.outputs.web import charts
from pumpmon.outputs.web.rendering import render
from pumpmon.query.report import report
from pumpmon.query.scope import Row, Scope
from pumpmon.query.wells import with_pumping_lift
from pumpmon.store.database import Transaction
from pumpmon.times import minute, now_ms
from pumpmon.units import System

_STATIC = Path(__file__).parent / "static"
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 330, 8, 120  # the edges of a chart's plot, in SVG units
_LABEL = {"hour": slice(5, 16), "day": slice(0, 10), "month": slice(0, 7)}  # what to show of an ISO time


def report_page(
    tx: Transaction, scope: Scope, system: System, repair_cost: float | None, simulated: bool = False
) -> str:
    figures = report(tx, scope, system, repair_cost)
    rows, by = figures["periods"], figures["by"]
    draw = partial(_drawing, by, system, figures["entries"])
    drawings = [draw(rows, "kwh_per_kgal"), draw(rows, "efficiency_pct", "expected_efficiency_pct")]
    if len(scope.pumps) == 1:
        levels = with_pumping_lift(figures["of_its_well"])
        drawings += [draw(levels, "static_lift_ft", "pumping_lift_ft"), draw(levels, "specific_capacity_gpm_ft")]
    return render(
        "report.html",
        name=scope.station or (scope.pumps[0].name if len(scope.pumps) == 1 else "All pumps"),
        station=scope.station_of(scope.pumps[0]) if len(scope.pumps) == 1 and not scope.station else None,
        config=scope.config,
        system=system,
        simulated=simulated,
        repair_cost=repair_cost,
        made=minute(now_ms(), scope.zone),
        waterfall=charts.waterfall(figures["explanation"], system),
        drawings=[drawing for drawing in drawings if drawing],
        styles="".join((_STATIC / name).read_text() for name in ("base.css", "report.css")),
        **figures,
    )


def _drawing(
    by: str, system: System, entries: Sequence[Row], rows: Sequence[Row], *fields: str
) -> dict[str, Any] | None:
    """Return an SVG line chart's title, ticks and paths, or None if there is too little to draw."""
    lines = [charts.values(rows, field, system) for field in fields]
    known = [value for line in lines for value in line if value is not None]
    if len(known) < 2:
        return None
    spread = max(max(known) - min(known), charts.LEAST_SPAN_SHARE * max(known)) or 1
    # A round step of tick least a third of the spread gives a handful of ticks.
    power = 10 ** math.floor(math.log10(spread / 3))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= spread / 3)
    middle = (max(known) + min(known)) / 2
    first, last = math.floor((middle - spread / 2) / step), math.ceil((middle + spread / 2) / step)
    box, scale = (_LEFT, _RIGHT, _TOP, _BOTTOM), (first * step, last * step)
    return {
        "title": f"{charts.axis(fields[0], system)} by {by}",
        "dotted": "while pumping" if "pumping_lift_ft" in fields else "expected",
        "ticks": [
            (f"{tick * step:.4g}", _BOTTOM - (tick - first) / (last - first) * (_BOTTOM - _TOP))
            for tick in range(first, last + 1)
        ],
        "marks": sorted(
            _LEFT + (_RIGHT - _LEFT) * index / max(len(rows) - 1, 1)
            for index, row in enumerate(rows)
            if any(row["start"][:19] <= entry["time"][:19] < row["end"][:19] for entry in entries)
        ),
        "paths": [charts.svg_path(line, box, scale) for line in lines],
        "ends": [row["start"][_LABEL[by]].replace("T", " ") for row in (rows[0], rows[-1])],
    }
