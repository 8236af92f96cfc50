"""How fields are named and rounded for people, in tables and on pages."""

import re
from collections.abc import Mapping
from typing import Any

from pumpmon import units

_HEADINGS = {
    "kwh": "Energy",
    "gallons": "Volume",
    "m3": "Volume",
    "kwh_per_kgal": "Intensity",
    "kwh_per_m3": "Intensity",
    "expected_efficiency_pct": "Expected",
    "cost_per_kgal": "Cost/kgal",
    "cost_per_m3": "Cost/m³",
    "cost_per_year": "Cost/year",
    "total_bhp": "Total BHP",
    "unit_id": "Unit id",
    "volts": "Volts",
    "amps": "Amps",
}
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d)(:\d\d)[.\d]*[-+][\d:]+")
_TO_THE_SECOND = ("time", "last_good")
# These follow from the flow, so they are estimates when it is.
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
)


def roughly(value: float) -> float:
    """A forecast, to the three digits that it deserves at the most."""
    return float(f"{value:.3g}")


def heading(name: str) -> str:
    if name in _HEADINGS:
        return _HEADINGS[name]
    return (name.rpartition("_")[0] if units.symbol(name) else name).replace("_", " ").capitalize()


def cell(name: str, row: Mapping[str, Any]) -> str:
    """A field of a row as text. Unknown is a dash, and an estimate starts with a tilde."""
    value = row[name]
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        mark = "~" if row.get("flow_estimated") and name.startswith(_FROM_FLOW) else ""
        decimals = 2 if name == "cost" else 1 if name.endswith(("_pct", "_hours")) else None
        decimals = 0 if name.endswith("_gpm") and abs(value) >= 100 else decimals
        return mark + (units.rounded(value, name) if decimals is None else f"{value:z,.{decimals}f}")
    if isinstance(value, str) and (moment := _ISO_TIME.fullmatch(value)):
        return f"{moment[1]} {moment[2]}{moment[3] if name in _TO_THE_SECOND else ''}"
    return str(value)
