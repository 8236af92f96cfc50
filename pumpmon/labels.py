"""How fields are named and rounded for people, in tables and on pages."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pumpmon import units
from pumpmon.times import HOUR_MS, span

_HEADINGS = {
    "kwh": "Energy",
    "gallons": "Volume",
    "m3": "Volume",
    "kwh_per_kgal": "Intensity",
    "kwh_per_m3": "Intensity",
    "expected_efficiency_pct": "Expected",
    "efficiency_uncertainty_pct": "±",
    "cost_per_kgal": "Cost/kgal",
    "cost_per_m3": "Cost/m³",
    "cost_per_year": "Cost/year",
    "specific_capacity_gpm_ft": "Specific capacity",
    "specific_capacity_m3h_m": "Specific capacity",
    "total_bhp": "Total BHP",
    "unit_id": "Unit id",
    "volts": "Volts",
    "amps": "Amps",
}
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d)(:\d\d)[.\d]*[-+][\d:]+")
_TO_THE_SECOND = ("time", "last_good")  # other times are shown to the minute
# Fields whose names start with these follow from the flow, so they are estimates when it is.
_FROM_FLOW = (
    "flow_",
    "mean_flow",
    "gallons",
    "m3",
    "water_",
    "efficiency",
    "kwh_per_",
    "cost_per_kgal",
    "cost_per_m3",
    "nebraska",
    "specific_capacity",
)
_COSTS = ("cost", "energy_cost", "demand_cost")
# These follow from the power in the same way.
_FROM_POWER = ("kwh", "input_", "mean_kw", "peak_kw", "excess_", "efficiency", "nebraska", *_COSTS)
ESTIMATE_FLAGS = ("flow_estimated", "power_estimated")


def is_estimate(name: str, row: Mapping[str, Any]) -> bool:
    """Return whether a field of a row rests on an estimate, or on a share of a station's meters."""
    if name == "efficiency_uncertainty_pct":
        return False
    if row.get("shared") and name.startswith((*_FROM_FLOW, *_FROM_POWER)):
        return True
    if row.get("flow_estimated") and name.startswith(_FROM_FLOW):
        return True
    return bool(row.get("power_estimated")) and name.startswith(_FROM_POWER)


def estimate_note(rows: Sequence[Mapping[str, Any]], opening: str = "~ marks figures that") -> str | None:
    """Return a sentence on what the estimates in these rows rest on, or None if they have none."""
    estimated = [flag.removesuffix("_estimated") for flag in ESTIMATE_FLAGS if any(row.get(flag) for row in rows)]
    bases = []
    if estimated:
        bases.append(f"an estimated {' or '.join(estimated)}")
    if any(row.get("shared") for row in rows):
        bases.append("a share of a station's meters")
    return f"{opening} rest on {', or on '.join(bases)}." if bases else None


def set_aside_note(rows: Sequence[Mapping[str, Any]]) -> str | None:
    """Return a note on what the checks left out of these rows of history, or None if it is under a second."""
    set_aside_h, implausible_h = (sum(row[name] for row in rows) for name in ("set_aside_hours", "implausible_hours"))
    sentences = []
    if set_aside_h * HOUR_MS >= 1000:
        sentences.append(
            f"The checks set readings aside for {span(set_aside_h * HOUR_MS)}, and those are in no figure."
        )
    # Every implausible sample is set aside, unless it was stored before there were such checks.
    if (implausible_h - set_aside_h) * HOUR_MS >= 1000:
        sentences.append(
            f"{span((implausible_h - set_aside_h) * HOUR_MS)} of implausible samples are left out of efficiency, "
            "but count in the totals, which may be wrong; `pumpmon recompute` applies the checks to them."
        )
    return " ".join([*sentences, "Each sample's `reason` says why."]) if sentences else None


def with_suspect(suspect: str | None, cause: str | None) -> str | None:
    return f"Suspect: {suspect}. {cause}" if suspect else cause


def roughly(value: float) -> float:
    """Round a forecast to three significant digits, which is the most that it deserves."""
    return float(f"{value:.3g}")


def heading(name: str) -> str:
    """Return a field's column heading, without its unit."""
    if name in _HEADINGS:
        return _HEADINGS[name]
    return (name.rpartition("_")[0] if units.symbol(name) else name).replace("_", " ").capitalize()


def cell(name: str, row: Mapping[str, Any]) -> str:
    """Return a field of a row as text. An unknown value is a dash, and an estimate starts with a tilde."""
    value = row[name]
    if value is None:
        return "-"
    if isinstance(value, list):
        return " + ".join(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        text = _number_text(name, value)
        return f"~{text}" if is_estimate(name, row) else text
    if isinstance(value, str) and (moment := _ISO_TIME.fullmatch(value)):
        return f"{moment[1]} {moment[2]}{moment[3] if name in _TO_THE_SECOND else ''}"
    return str(value)


def _number_text(name: str, value: float) -> str:
    if name == "cost" or name.endswith("_cost"):
        return f"{value:z,.2f}"
    if name.endswith(("_pct", "_hours")):
        return f"{value:z,.1f}"
    if name.endswith("_gpm") and abs(value) >= 100:
        return f"{value:z,.0f}"
    return units.rounded(value, name)
