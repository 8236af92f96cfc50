"""The data of each chart, which static/charts.js draws. A null is a gap."""

from collections.abc import Iterable, Sequence
from typing import Any

from pumpmon import units
from pumpmon.labels import heading
from pumpmon.query.scope import Row
from pumpmon.units import System

Chart = dict[str, Any]


def axis(field: str, system: System, title: str = "") -> str:
    name = units.field(field, system)[0]
    return f"{title or heading(name)} ({units.symbol(name)})"


def values(rows: Iterable[Row], field: str, system: System) -> list[float | None]:
    factor = units.field(field, system)[1]
    return [None if (value := row[field]) is None else float(f"{value * factor:.5g}") for row in rows]


def wall_time(iso: str) -> str:
    """The station's own clock time, whatever the zone of the browser."""
    return iso[:19]


def series(name: str, rows: Sequence[Row], field: str, system: System, style: str = "line") -> Chart:
    return {
        "name": name,
        "style": style,
        "x": [wall_time(row["start"]) for row in rows],
        "y": values(rows, field, system),
    }


def over_time(y_title: str, lines: list[Chart], window: tuple[str, str], **more: Any) -> Chart:
    return {"yTitle": y_title, "series": lines, "range": [wall_time(end) for end in window], **more}


def plane(system: System, layers: Iterable[tuple[str, str, Sequence[Row]]]) -> Chart:
    """Head against flow. Each layer is a name, a style and its points."""
    drawn = [
        {"name": name, "style": style, "x": values(rows, "flow_gpm", system), "y": values(rows, "head_ft", system)}
        for name, style, rows in layers
        if rows
    ]
    return {"xTitle": axis("flow_gpm", system), "yTitle": axis("head_ft", system), "series": drawn}


def svg_path(line: Sequence[float | None], box: tuple[float, float, float, float], scale: tuple[float, float]) -> str:
    """Evenly spaced values across a box of left, right, top and bottom, whose height spans `scale`."""
    (left, right, top, bottom), path = box, ""
    for at, value in enumerate(line):
        if value is not None:
            x, y = (
                left + at * (right - left) / max(len(line) - 1, 1),
                bottom - (value - scale[0]) / (scale[1] - scale[0]) * (bottom - top),
            )
            path += f"L{x:.1f} {y:.1f}" if at and line[at - 1] is not None else f"M{x:.1f} {y:.1f}h0"
    return path


def sparkline(rows: Sequence[Row]) -> dict[str, str] | None:
    """SVG paths of efficiency and its expected, on a scale of at least 10 points so that noise looks small."""
    lines = {field: values(rows, field, "us") for field in ("efficiency_pct", "expected_efficiency_pct")}
    known = [value for line in lines.values() for value in line if value is not None]
    if len(rows) < 2 or not known:
        return None
    middle, half = (max(known) + min(known)) / 2, max(max(known) - min(known), 10) / 2
    return {field: svg_path(line, (2, 118, 2, 30), (middle - half, middle + half)) for field, line in lines.items()}
