"""Rows as CSV or JSON text, a piece at a time."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pumpmon import units
from pumpmon.query.scope import Row

_PIECE_CHARACTERS = 64_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _tidy(value: Any) -> Any:
    """Drop the last digits of a float, which are only the noise of binary arithmetic."""
    return float(f"{value:.12g}") if isinstance(value, float) else value


def shown(row: Row, system: units.System) -> Row:
    """Return a row as it is sent out: in the chosen units, and with its floats tidied."""
    return {name: _tidy(value) for name, value in units.convert(row, system).items()}


def json_text(rows: Iterable[Row], system: units.System) -> Iterator[str]:
    piece = ""
    is_first = True
    for row in rows:
        piece += ("[\n" if is_first else ",\n") + json.dumps(shown(row, system))
        is_first = False
        if len(piece) > _PIECE_CHARACTERS:
            yield piece
            piece = ""
    yield piece + ("[]\n" if is_first else "\n]\n")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        value = " + ".join(value)
    # A spreadsheet would run text that starts like a formula. An apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def csv_text(rows: Iterable[Row], fields: Sequence[str], system: units.System, is_ascii: bool) -> Iterator[str]:
    """Yield CSV. Unless its text is all ASCII, it starts with a byte-order mark, by which Excel knows UTF-8."""
    names = [units.field(name, system)[0] for name in fields]
    buffer = io.StringIO("" if is_ascii else "\ufeff")
    buffer.seek(0, io.SEEK_END)
    writer = csv.writer(buffer)
    writer.writerow(names)
    for row in rows:
        converted = shown(row, system)
        writer.writerow([_cell(converted[name]) for name in names])
        if buffer.tell() > _PIECE_CHARACTERS:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()
