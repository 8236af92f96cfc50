"""Reads quantities as people type them, and shows figures in US or metric units.

A "field" is a figure's name that ends in its unit, such as `flow_gpm`. Figures are stored in US units.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from pumpmon.errors import InputError, nearest
from pumpmon.formulas import hp_to_kw

System = Literal["us", "metric"]

_GAL_PER_M3 = 1 / 0.003785411784
_GAL_PER_FT3 = 1728 / 231
_GAL_PER_ACRE_FT = 43560 * _GAL_PER_FT3
_FT_PER_M = 1 / 0.3048
_PSI_PER_KPA = 1 / 6.894757293168
_LB_PER_KG = 1 / 0.45359237

# The units of each kind, as their spellings and their size. The first is the stored unit, and sizes are in that unit.
_SIZES: dict[str, dict[str, float]] = {
    "flow": {
        "gpm|gal/min|usgpm": 1,
        "gph|gal/h|gal/hr": 1 / 60,
        "gpd|gal/d|gal/day": 1 / 1440,
        "MGD": 1e6 / 1440,
        "cfs|ft3/s": _GAL_PER_FT3 * 60,
        "L/s|lps|l/sec": _GAL_PER_M3 * 0.06,
        "L/min|lpm": _GAL_PER_M3 / 1000,
        "L/h": _GAL_PER_M3 / 60000,
        "m3/h|m3/hr|m3h|cmh": _GAL_PER_M3 / 60,
        "m3/min": _GAL_PER_M3,
        "m3/s": _GAL_PER_M3 * 60,
        "m3/d|m3/day": _GAL_PER_M3 / 1440,
        "ML/d|MLD": _GAL_PER_M3 * 1000 / 1440,
    },
    "pressure": {
        "psi|psig": 1,
        "bar|barg": 100 * _PSI_PER_KPA,
        "mbar": _PSI_PER_KPA / 10,
        "kPa|kPag": _PSI_PER_KPA,
        "MPa": 1000 * _PSI_PER_KPA,
        "Pa": _PSI_PER_KPA / 1000,
        "ftH2O": 9.80665 * 0.3048 * _PSI_PER_KPA,
        "mH2O": 9.80665 * _PSI_PER_KPA,
    },
    "length": {
        "ft|feet|foot": 1,
        "in|inch|inches": 1 / 12,
        "m|meter|meters|metre|metres": _FT_PER_M,
        "cm": _FT_PER_M / 100,
        "mm": _FT_PER_M / 1000,
    },
    "area": {"ft2|sqft": 1, "m2|sqm": _FT_PER_M**2},
    "volume": {
        "gal|gallon|gallons": 1,
        "kgal": 1000,
        "MG|Mgal": 1e6,
        "ft3|cf": _GAL_PER_FT3,
        "ccf": 100 * _GAL_PER_FT3,
        "acre-ft|acre-feet|acre-foot|acreft|ac-ft|af": _GAL_PER_ACRE_FT,
        "acre-in": _GAL_PER_ACRE_FT / 12,
        "L": _GAL_PER_M3 / 1000,
        "m3": _GAL_PER_M3,
        "ML": _GAL_PER_M3 * 1000,
    },
    "power": {"kW": 1, "W": 0.001, "MW": 1000, "hp": hp_to_kw(1)},
    "energy": {"kWh": 1, "Wh": 0.001, "MWh": 1000},
    "voltage": {"V|volt|volts|VAC": 1, "kV": 1000},
    "current": {"A|amp|amps": 1, "mA": 0.001, "kA": 1000},
    "frequency": {"Hz": 1},
    "rotation": {"rpm|r/min": 1},
    "ratio": {"": 1, "%|pct|percent": 0.01},
    "count": {"count|counts|pulse|pulses": 1},
    "duration": {
        "s|sec|second|seconds": 1,
        "ms": 0.001,
        "min|minute|minutes": 60,
        "h|hr|hour|hours": 3600,
        "d|day|days": 86400,
        "w|week|weeks": 604800,
        "y|year|years": 365 * 86400,
    },
    "energy intensity": {
        "kWh/kgal|kWh/1000gal": 1,
        "kWh/MG": 0.001,
        "kWh/acre-ft": 1000 / _GAL_PER_ACRE_FT,
        "kWh/m3": 1000 / _GAL_PER_M3,
        "kWh/ML": 1 / _GAL_PER_M3,
    },
    "weight": {"lb|lbs": 1, "kg": _LB_PER_KG},
    "weight per length": {"lb/ft": 1, "kg/m": _LB_PER_KG / _FT_PER_M},
    "displacement": {"gal/100rev": 1, "gal/rev": 100, "L/rev": _GAL_PER_M3 / 10, "L/100rev": _GAL_PER_M3 / 1000},
    "viscosity": {"SSU|SUS": 1},
}
KINDS = tuple(_SIZES)
_EXAMPLES = {
    "length": ("ft", "m"),
    "flow": ("gpm", "L/s"),
    "energy": ("Wh", "kWh"),
    "duration": ("s", "min"),
    "ratio": ("%",),
}
_QUANTITY = re.compile(
    r"([-+]?(?:[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.,].*)?", re.S
)
_FRACTION = re.compile(r"(?:(\d+)[ -])?(\d+)/([1-9]\d*)(?=\s*[A-Za-z])")


@dataclass(frozen=True)
class Unit:
    name: str
    kind: str
    size: float  # in the stored unit of its kind


def _key(spelling: str) -> str:
    return re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", spelling)).lower()


_UNITS = {
    kind: {
        _key(spelling): Unit(names.split("|")[0], kind, size)
        for names, size in sizes.items()
        for spelling in names.split("|")
    }
    for kind, sizes in _SIZES.items()
}


def spellings(kind: str) -> list[str]:
    """Return the usual spelling of each unit of a kind."""
    return [name for names in _SIZES[kind] if (name := names.split("|")[0])]


def find_unit(spelling: str) -> Unit | None:
    """Return the unit of any kind that has this spelling, in any letter case, or None."""
    key = _key(spelling)
    return next((units[key] for units in _UNITS.values() if key in units), None)


def unit(spelling: str, *kinds: str) -> Unit:
    """Return the unit with this spelling, or raise InputError. It must be of one of `kinds`, if any are given."""
    for kind in kinds or KINDS:
        if found := _UNITS[kind].get(_key(spelling)):
            return found
    choices = [name for kind in kinds or KINDS for name in spellings(kind)]
    if other := find_unit(spelling):
        wanted = " or ".join(kinds)
        raise InputError(f'"{spelling}" is a unit of {other.kind}, not of {wanted}; use {", ".join(choices)}')
    if _key(spelling) in ("psia", "bara"):
        raise InputError(f'"{spelling}" is absolute; give gauge pressure, using `offset` on a point')
    if _key(spelling) in ("va", "kva", "kvar", "kvah", "kvarh"):
        raise InputError(f'"{spelling}" is not real power or energy; use the register in W, kW or kWh')
    if match := nearest(spelling, choices):
        raise InputError(f'"{spelling}" is not a known unit; did you mean "{match[0]}"?')
    raise InputError(f'"{spelling}" is not a known unit' + (f"; use {', '.join(choices)}" if kinds else ""))


def quantity(text: object, *kinds: str) -> tuple[float, Unit]:
    """Read text such as "120 ft" or "1 1/2 in". Return its value in the stored unit, and the unit as typed."""
    typed = str(text).strip().replace("−", "-")
    if fraction := _FRACTION.match(typed):
        whole, numerator, denominator = (int(part or 0) for part in fraction.groups())
        typed = f"{whole + numerator / denominator}{typed[fraction.end() :]}"
    match = _QUANTITY.fullmatch(typed)
    if not match or not math.isfinite(number := float(match[1].replace(",", ""))):
        if re.match(r"[-+]?\d+,\d", typed):
            raise InputError(f'"{text}" has a decimal comma; write "{typed.replace(",", ".", 1)}"')
        raise InputError(f'"{text}" is not a number with a unit, such as "10 {spellings(kinds[0])[0]}"')
    if not match[2] and "ratio" not in kinds:
        names = _EXAMPLES.get(kinds[0]) or spellings(kinds[0])[:2]
        examples = " or ".join(f'"{match[1]} {name}"' for name in names)
        raise InputError(f'"{text}" needs a unit, such as {examples}')
    found = unit(match[2] or "", *kinds)
    # "1,250 bar" is 1.25 bar to half the world. Only flows and the like run to thousands.
    if re.fullmatch(r"[-+]?\d+,\d{3}", match[1]) and found.name not in ("gpm", "gal", "ft", "lb", "rpm", "SSU"):
        raise InputError(f'"{text}" can be read two ways; leave the comma out or use a decimal point')
    return number * found.size, found


def parse(text: object, kind: str) -> float:
    """Return the value of text such as "120 ft" in the stored unit of its kind."""
    return quantity(text, kind)[0]


# The end of a US field's name, its metric ending, and the factor. The first that matches is used.
_METRIC = (
    ("per_kgal", "per_m3", _GAL_PER_M3 / 1000),
    ("gallons", "m3", 1 / _GAL_PER_M3),
    ("_gpm_ft", "_m3h_m", 60 / _GAL_PER_M3 * _FT_PER_M),
    ("_gpm", "_m3h", 60 / _GAL_PER_M3),
    ("_gal", "_m3", 1 / _GAL_PER_M3),
    ("_psi", "_bar", 0.01 / _PSI_PER_KPA),
    ("_ft", "_m", 0.3048),
    ("_lb", "_kg", 1 / _LB_PER_KG),
    ("_loss_hp", "_loss_kw", hp_to_kw(1)),
    ("water_hp", "water_kw", hp_to_kw(1)),
)
# The end of a field's name, and how its unit is printed. The first that matches is used.
_SYMBOLS = (
    ("kwh_per_kgal", "kWh/kgal"),
    ("kwh_per_m3", "kWh/m³"),
    ("gpm_ft", "gpm/ft"),
    ("m3h_m", "m³/h/m"),
    ("gallons", "gal"),
    ("gpm", "gpm"),
    ("m3h", "m³/h"),
    ("m3", "m³"),
    ("kwh", "kWh"),
    ("kw", "kW"),
    ("bhp", "hp"),
    ("pct", "%"),
    ("hours", "h"),
    ("volts", "V"),
    ("amps", "A"),
    ("hz", "Hz"),
    *((same, same) for same in ("gal", "psi", "bar", "ft", "m", "lb", "kg", "hp", "rpm", "ms", "s")),
)


@cache
def field(name: str, system: System) -> tuple[str, float]:
    """Return what a US field is called in a display system, and the factor for its value."""
    if system == "metric":
        for ending, replacement, factor in _METRIC:
            if name.endswith(ending):
                return name.removesuffix(ending) + replacement, factor
    return name, 1.0


def symbol(name: str) -> str:
    """Return the unit that a field's name ends in, as it is printed."""
    return next((shown for ending, shown in _SYMBOLS if f"_{name}".endswith(f"_{ending}")), "")


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def convert(row: Mapping[str, Any], system: System) -> dict[str, Any]:
    """Return a row of US fields with the names and values of a display system."""
    converted = {}
    for us_name, value in row.items():
        name, factor = field(us_name, system)
        if isinstance(value, list):
            value = [convert(each, system) if isinstance(each, dict) else each for each in value]
        shown = value if value is None or factor == 1 else value * factor
        # Every output passes through here, so this keeps NaN and infinity out of them all.
        converted[name] = finite(shown) if isinstance(shown, float) else shown
    return converted


def rounded(value: float, name: str = "") -> str:
    """Return a number as text, with about the digits that field instruments deserve."""
    if name.endswith("_pct"):
        return f"{value:z,.1f}"
    size = abs(value)
    # A ratio such as kWh per 1000 gal changes by little, so it keeps three decimals up to 10.
    three_decimals_below = 10 if "_per_" in name else 1
    if size >= 1000 or size == 0:
        decimals = 0
    elif size >= 10:
        decimals = 1
    elif size >= three_decimals_below:
        decimals = 2
    else:
        decimals = 3
    return f"{value:z,.{decimals}f}"


def show(value: float, name: str, system: System = "us") -> str:
    """Return the value of a US field as text with its unit, such as "78.8 m"."""
    name, factor = field(name, system)
    return f"{rounded(value * factor, name)} {symbol(name)}".strip()
