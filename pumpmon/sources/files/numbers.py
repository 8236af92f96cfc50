"""Numbers as spreadsheets and loggers write them."""

import math
import re
import unicodedata
from collections.abc import Callable

from pumpmon.sources.files.names import unit_in_cell
from pumpmon.units import Unit

_NO_VALUE = re.compile(
    r"|-+|—|–|\?+|\*+|n/?a|nil|null|none|[-+]?(nan|inf(inity)?)|bad.*|err(or)?|no ?data|#.*|-?1\.#\w+|<null>", re.I
)
_STATES = dict.fromkeys(("on", "run", "running", "true"), 1.0) | dict.fromkeys(("off", "stop", "stopped", "false"), 0.0)
_NUMBER = re.compile(r"([-+]?)\s*([\d.,' ’_]*\d[.,]?)([eE][-+]?\d+)?(-?)\s*(\D.*)?")
_SPACERS = re.compile(r"(?<=\d)[' ’](?=\d{3}(?!\d))")
_WRITTEN = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}


class Unreadable(ValueError):
    """A cell is neither a number nor a word for no value."""


class OtherDecimal(ValueError):
    """A number has the decimal mark that the rest of its file does not."""


def _parts(cell: str) -> tuple[int, str, str, str] | None:
    """A number's sign, digits, exponent and what follows it."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'=").strip('"\u200b\u200e').replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if _NO_VALUE.fullmatch(text) or not (match := _NUMBER.fullmatch(text)):
        return None
    return -1 if "-" in (match[1], match[4]) else 1, _SPACERS.sub("", match[2]), match[3] or "", match[5] or ""


def decimal_marks(cell: object) -> list[str]:
    """The decimal marks with which a cell that has a point or a comma is a number."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell) or not (parts := _parts(cell)):
        return []
    return (
        []
        if parts[3] and not unit_in_cell(parts[3])
        else [mark for mark in _WRITTEN if _WRITTEN[mark].fullmatch(parts[1])]
    )


def is_number(cell: object) -> bool:
    return isinstance(cell, float) or bool((parts := _parts(str(cell))) and (not parts[3] or unit_in_cell(parts[3])))


def is_no_value(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def number_reader(decimal: str, unit: Unit | None, converts: bool = False) -> Callable[[str | float], float | None]:
    """A function from a cell to its number, or None for no value. It raises Unreadable or OtherDecimal.

    With `converts`, a cell may name another unit of the same kind.
    """
    grouping = "," if decimal == "." else "."

    def read(cell: str | float) -> float | None:
        if isinstance(cell, float):
            return cell
        if grouping not in cell and "_" not in cell:
            try:
                value = float(cell if decimal == "." else cell.replace(",", "."))
            except ValueError:
                pass
            else:
                return value if math.isfinite(value) else None
        if is_no_value(cell):
            return None
        if (state := _STATES.get(cell.strip().lower())) is not None and not (state and unit and unit.name):
            return state
        parts = _parts(cell)
        if parts is None:
            raise Unreadable
        sign, digits, exponent, suffix = parts
        factor, given = 1.0, unit_in_cell(suffix)
        if suffix == "%" and unit is not None and not unit.name:
            factor = 0.01
        elif suffix and unit and given and given.kind == unit.kind and converts:
            factor = given.size / unit.size
        elif suffix and (unit is None or given != unit):
            raise Unreadable
        if not _WRITTEN[decimal].fullmatch(digits):
            raise OtherDecimal if _WRITTEN[grouping].fullmatch(digits) else Unreadable
        return sign * float(digits.replace(grouping, "").replace(",", ".") + exponent) * factor

    return read
