"""Finds a column that says how long the pump ran in each row, such as "Runtime (min)"."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from pumpmon import units
from pumpmon.sources.files.numbers import decimal_marks, number_reader
from pumpmon.sources.files.timestamps import stamp_of

_NAME = re.compile(r"duration|run.?(time|hours|hrs|min)|(hours|hrs|minutes|time).?(run|on\b|pumped)", re.I)
_SHORT_UNITS = {"hrs": "h", "mins": "min", "secs": "s"}


class Duration(NamedTuple):
    column: int
    unit_ms: float | None  # None if it is written as 1:30:00

    def ms_in(self, cells: Sequence[Any]) -> int:
        """Return a row's duration, or 0 if it cannot be read."""
        cell = cells[self.column] if self.column < len(cells) else ""
        if self.unit_ms is None:
            return (stamp.time_ms or 0) if (stamp := stamp_of(cell)) and not stamp.day else 0
        try:
            return round((number_reader(next(iter(decimal_marks(cell)), "."), None)(cell) or 0) * self.unit_ms)
        except ValueError:
            return 0


def find_duration(names: Sequence[str], rows: Sequence[Sequence[Any]], times: Sequence[int]) -> Duration | None:
    """An hour meter is no such column, and is known by its never falling."""
    for at, name in enumerate(names):
        if at in times or not _NAME.search(name):
            continue
        named = (units.find_unit(_SHORT_UNITS.get(word, word)) for word in re.findall("[a-z]+", name.lower()))
        unit_ms = next((1000 * unit.size for unit in named if unit and unit.kind == "duration"), None)
        for duration in (Duration(at, None), Duration(at, unit_ms)):
            lengths = [duration.ms_in(cells) for cells in rows]
            rises = [later > earlier for earlier, later in pairwise(lengths) if later != earlier]
            if any(lengths) and (len(rises) < 3 or 0 < sum(rises) < len(rises)):
                return duration
    return None
