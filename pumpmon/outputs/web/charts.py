"""The data of each chart, which static/charts.js draws. A null is a gap."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

from pumpmon import units
from pumpmon.labels import heading
from pumpmon.query.explain import ExplainedChange, signed
from pumpmon.query.scope import Row
from pumpmon.units import System

Chart = dict[str, Any]

# A scale spans at least this much, so that a change that is only noise looks small.
LEAST_SPAN_SHARE = 0.12  # of a line chart's values
_LEAST_WATERFALL_SPAN_SHARE = 0.04
_LEAST_SPARKLINE_SPAN_POINTS = 10

_CAUSES = {
    "efficiency": "Efficiency",
    "head": "Head",
    "static_level": "Static level",
    "drawdown": "Drawdown",
    "discharge_head": "Discharge head",
    "work_shift": "Which pumps ran",
    "idle_energy": "Idle energy",
    "unknown": "Not known",
}


def axis(field: str, system: System, title: str = "") -> str:
    name = units.field(field, system)[0]
    return f"{title or ('Energy' if field == 'kwh_per_kgal' else heading(name))} ({units.symbol(name)})"


def values(rows: Iterable[Row], field: str, system: System) -> list[float | None]:
    factor = units.field(field, system)[1]
    return [None if (value := row[field]) is None else float(f"{value * factor:.5g}") for row in rows]


def wall_time(iso: str) -> str:
    """Drop a time's offset, so that a chart shows the station's own clock whatever the zone of the browser."""
    return iso[:19]


def series(name: str, rows: Sequence[Row], field: str, system: System, style: str = "line") -> Chart:
    """Return one line of a chart. `partial` lists the periods that the range or the present cuts short, by index."""
    return {
        "partial": [index for index, row in enumerate(rows) if row.get("is_partial")],
        "name": name,
        "style": style,
        "x": [wall_time(row["start"]) for row in rows],
        "y": values(rows, field, system),
    }


def running_mean(rows: Sequence[Row], field: str, periods: int) -> list[Row]:
    """Return a figure's mean over each whole period and those just before it, weighted by the water pumped."""
    found = []
    for index, row in enumerate(rows):
        window = [
            each for each in rows[max(index + 1 - periods, 0) : index + 1] if each[field] and not each["is_partial"]
        ]
        gallons = sum(each["gallons"] for each in window)
        is_known = gallons and not row["is_partial"] and index + 1 >= periods
        mean = sum(each[field] * each["gallons"] for each in window) / gallons if is_known else None
        found.append({"start": row["start"], field: mean})
    return found


def waterfall(explanation: ExplainedChange | None, system: System) -> list[Row]:
    """Return a bar for each period and each cause, placed in per cent. The scale starts just under the lowest."""
    if explanation is None:
        return []
    before, after, causes = explanation
    levels = list(accumulate((row["kwh_per_kgal"] for row in causes), initial=before["kwh_per_kgal"]))
    spread = max(max(levels) - min(levels), _LEAST_WATERFALL_SPAN_SHARE * max(levels))
    floor, width = min(levels) - 0.3 * spread, 1.35 * spread

    def bar(label: str, one: float, other: float, style: str, **more: str) -> Row:
        position = {"left": 100 * (min(one, other) - floor) / width, "width": 100 * abs(other - one) / width}
        return {"label": label, "style": style, **position, **more}

    def end(label: str, row: Row) -> Row:
        figure = units.show(row["kwh_per_kgal"], "kwh_per_kgal", system)
        days = row["start"][:10], row["end"][:10]
        return bar(label, floor, row["kwh_per_kgal"], "end", figure=figure, note=" to ".join(days))

    steps = [
        bar(
            _CAUSES[row["cause"]],
            low,
            high,
            "warn" if high > low else "useful",
            figure=signed(high - low, system),
            note=row["message"],
        )
        for row, (low, high) in zip(causes, pairwise(levels), strict=True)
    ]
    return [end("Before", before), *steps, end("This period", after)]


def over_time(y_title: str, lines: list[Chart], window: tuple[str, str], **more: Any) -> Chart:
    return {"yTitle": y_title, "series": lines, "range": [wall_time(end) for end in window], **more}


def against_flow(system: System, field: str, layers: Iterable[tuple[str, str, Sequence[Row]]]) -> Chart:
    """Return a chart of a field against flow. Each layer is a name, a style and its points."""
    drawn = [
        {"name": name, "style": style, "x": values(rows, "flow_gpm", system), "y": values(rows, field, system)}
        for name, style, rows in layers
        if rows
    ]
    return {"xTitle": axis("flow_gpm", system), "yTitle": axis(field, system), "series": drawn}


def svg_path(line: Sequence[float | None], box: tuple[float, float, float, float], scale: tuple[float, float]) -> str:
    """Draw evenly spaced values across a box of left, right, top and bottom, whose height spans `scale`."""
    left, right, top, bottom = box
    lowest, highest = scale
    path = ""
    for index, value in enumerate(line):
        if value is None:
            continue
        x = left + index * (right - left) / max(len(line) - 1, 1)
        y = bottom - (value - lowest) / (highest - lowest) * (bottom - top)
        is_joined = index > 0 and line[index - 1] is not None
        path += f"L{x:.1f} {y:.1f}" if is_joined else f"M{x:.1f} {y:.1f}h0"
    return path


def sparkline(rows: Sequence[Row]) -> dict[str, str] | None:
    """Return the SVG paths of the efficiency and the expected efficiency, or None with too little to draw."""
    lines = {field: values(rows, field, "us") for field in ("efficiency_pct", "expected_efficiency_pct")}
    known = [value for line in lines.values() for value in line if value is not None]
    if len(rows) < 2 or not known:
        return None
    middle, half = (max(known) + min(known)) / 2, max(max(known) - min(known), _LEAST_SPARKLINE_SPAN_POINTS) / 2
    return {field: svg_path(line, (2, 118, 2, 30), (middle - half, middle + half)) for field, line in lines.items()}
