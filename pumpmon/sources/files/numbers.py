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
# The groups are a sign, the digits, an exponent, a trailing minus sign, and any text after the number.
_NUMBER = re.compile(r"([-+]?)\s*([\d.,' ’_]*\d[.,]?)([eE][-+]?\d+)?(-?)\s*(\D.*)?")
_SPACERS = re.compile(r"(?<=\d)[' ’](?=\d{3}(?!\d))")  # between thousands, as in 1'234 or 1 234
_DIGITS_BY_DECIMAL_MARK = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}


class Unreadable(ValueError):
    """A cell is neither a number nor a word for no value."""


class OtherDecimal(ValueError):
    """A number has the decimal mark that the rest of its file does not."""


def _split_number(cell: str) -> tuple[int, str, str, str] | None:
    """Return a number's sign, digits, exponent and the text after it, or None if the cell is no number."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'=").strip('"\u200b\u200e').replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if _NO_VALUE.fullmatch(text) or not (match := _NUMBER.fullmatch(text)):
        return None
    sign = -1 if "-" in (match[1], match[4]) else 1
    return sign, _SPACERS.sub("", match[2]), match[3] or "", match[5] or ""


def decimal_marks(cell: object) -> list[str]:
    """Return the decimal marks with which a cell is a number. A cell with no point or comma gives none."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell) or not (number := _split_number(cell)):
        return []
    _, digits, _, suffix = number
    if suffix and not unit_in_cell(suffix):
        return []
    return [mark for mark, pattern in _DIGITS_BY_DECIMAL_MARK.items() if pattern.fullmatch(digits)]


def is_number(cell: object) -> bool:
    """Return whether a cell is a number, alone or with a unit."""
    if isinstance(cell, float):
        return True
    if not (number := _split_number(str(cell))):
        return False
    *_, suffix = number
    return not suffix or unit_in_cell(suffix) is not None


def unit_after(cell: object) -> Unit | None:
    """Return the unit of a cell such as "45 psi"."""
    number = _split_number(cell) if isinstance(cell, str) else None
    return unit_in_cell(number[3]) if number else None


def is_no_value(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def number_reader(decimal: str, unit: Unit | None, converts: bool = False) -> Callable[[str | float], float | None]:
    """Return a function that gives a cell's number, or None for no value, and raises Unreadable or OtherDecimal.

    With `converts`, a cell may name another unit of the same kind as `unit`.
    """
    grouping = "," if decimal == "." else "."

    def read(cell: str | float) -> float | None:
        if isinstance(cell, float):
            return cell
        # Most cells are plain numbers. Underscores are kept out, because float() would read 1_000.
        if grouping not in cell and "_" not in cell:
            try:
                value = float(cell if decimal == "." else cell.replace(",", "."))
            except ValueError:
                pass
            else:
                return value if math.isfinite(value) else None
        if is_no_value(cell):
            return None
        # "Off" is 0 in any unit, but "on" is 1 only for a point with no unit.
        if (state := _STATES.get(cell.strip().lower())) is not None and not (state and unit and unit.name):
            return state
        parts = _split_number(cell)
        if parts is None:
            raise Unreadable
        sign, digits, exponent, suffix = parts
        given = unit_in_cell(suffix)
        factor = 1.0
        if suffix == "%" and unit is not None and not unit.name:
            factor = 0.01
        elif suffix and unit and given and given.kind == unit.kind and converts:
            factor = given.size / unit.size
        elif suffix and (unit is None or given != unit):
            raise Unreadable
        if not _DIGITS_BY_DECIMAL_MARK[decimal].fullmatch(digits):
            raise OtherDecimal if _DIGITS_BY_DECIMAL_MARK[grouping].fullmatch(digits) else Unreadable
        return sign * float(digits.replace(grouping, "").replace(",", ".") + exponent) * factor

    return read
