"""Matches column names, and finds the units written in them."""

import re
import unicodedata

from pumpmon import units
from pumpmon.config.devices import Point

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def folded(name: object) -> str:
    """Return a name as it is compared: in lower case, with no spaces or invisible characters."""
    return re.sub(r"[\s\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", str(name))).casefold()


def as_text(cell: object) -> str:
    """Return a cell as text. A workbook's number 12 is "12", as it would be in a CSV file."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def column_key(point: Point) -> str:
    """Return the name of a point's column in a stream.

    It includes the device's `where`, because two devices may take different rows of one column.
    """
    return "\n".join([folded(point.column or ""), *(f"{name}={value}" for name, value in point.where)])


def without_unit(name: object) -> str:
    """Return a folded name without the brackets at its end, so that "Flow (gpm)" gives "flow"."""
    return folded(_BRACKETED.sub("", str(name)))


def unit_in_name(name: object, kind: str) -> units.Unit | None:
    """Return the unit of "Flow (gpm)", "Flow [gpm]" or "flow_gpm". `kind` is the kind of unit that is expected."""
    text = str(name).strip()
    if bracketed := _BRACKETED.search(text):
        return units.find_unit(bracketed[1]) if bracketed[1].strip() else None
    # One or two letters at the end are as likely a phase or a side, as in amps_a or psi_in.
    last = re.split(r"[ _,]", text)[-1]
    unit = units.find_unit(last) if last != text and (len(last) > 2 or last.lower() == "kw") else None
    if unit and unit.kind in ("length", "duration") and unit.kind != kind:
        return None  # it is an ordinary word, as in "kWh Meter"
    return unit


def unit_in_cell(cell: object) -> units.Unit | None:
    text = str(cell).strip(" []()")
    return units.find_unit(text) if text else None
