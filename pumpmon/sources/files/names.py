"""Column names, as they are matched and as they give their units."""

import re
import unicodedata

from pumpmon import units
from pumpmon.config.devices import Point

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def folded(name: object) -> str:
    """A name without its letter case, spaces and invisible marks."""
    return re.sub(r"[\s\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", str(name))).casefold()


def column_key(point: Point) -> str:
    """Tells a point's column from that of another device, which takes other rows of it."""
    return "\n".join([folded(point.column or ""), *(f"{name}={value}" for name, value in point.where)])


def without_unit(name: object) -> str:
    return folded(_BRACKETED.sub("", str(name)))


def unit_in_name(name: object, kind: str) -> units.Unit | None:
    """The unit of "Flow (gpm)", "Flow [gpm]" or "flow_gpm". A last word like "Meter" must fit the `kind`."""
    text = str(name).strip()
    if bracketed := _BRACKETED.search(text):
        return units.find_unit(bracketed[1]) if bracketed[1].strip() else None
    # One or two letters at the end are as likely a phase or a side, as in amps_a or psi_in.
    last = re.split(r"[ _,]", text)[-1]
    unit = units.find_unit(last) if last != text and (len(last) > 2 or last.lower() == "kw") else None
    return None if unit and unit.kind in ("length", "duration") and unit.kind != kind else unit  # "kWh Meter"


def unit_in_cell(cell: object) -> units.Unit | None:
    text = str(cell).strip(" []()")
    return units.find_unit(text) if text else None
