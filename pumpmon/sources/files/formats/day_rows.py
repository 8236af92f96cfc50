"""A row for each day, or for each day and channel, with a column for each time of day."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.source import Row, Source
from pumpmon.sources.files.timestamps import stamp_of
from pumpmon.times import DAY_MS, HOUR_MS

_LEAST_COLUMNS = 12  # a row with this many different times of day is taken for the header
_HOUR_ENDING = re.compile(r"(?:he|hour ending) ?(\d\d?)", re.I)


def _times_of_day(cells: Sequence[Any]) -> dict[int, int]:
    """Return each column's time of day in milliseconds since midnight, or {} if the row is not such a header."""
    stamps = {at: stamp_of(cell) for at, cell in enumerate(cells) if isinstance(cell, str) and ":" in cell}
    times = {at: stamp.time_ms or 0 for at, stamp in stamps.items() if stamp and stamp.day is None}
    if not times:
        hours = {at: _HOUR_ENDING.fullmatch(str(cell).strip()) for at, cell in enumerate(cells)}
        times = {at: int(hour[1]) * HOUR_MS for at, hour in hours.items() if hour and 1 <= int(hour[1]) <= 24}
    return times if len(set(times.values())) >= _LEAST_COLUMNS else {}


class DayRows(Reshaped):
    name = "a row for each day"

    def __init__(self, inner: Source, wanted: Collection[str]) -> None:
        super().__init__(inner)
        self._wanted = wanted
        self._line, self._header = next(row for row in inner.rows() if _times_of_day(row[1]))
        times = _times_of_day(self._header)
        # A day whose columns start after midnight and run to the next one is labelled by their ends.
        self._are_ends = next(iter(times.values())) > 0 and list(times.values())[-1] % DAY_MS == 0
        starts = [0, *list(times.values())[:-1]] if self._are_ends else times.values()
        self._starts = {at: f"{ms // HOUR_MS:02}:{ms // 60_000 % 60:02}" for at, ms in zip(times, starts, strict=True)}
        self._others = [at for at in range(len(self._header)) if at not in times]
        self.stamped = "start"
        self.times_are_starts = self._are_ends  # ends have been turned into starts, and must not be moved again

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        return any(_times_of_day(cells) for _, cells in head if len(cells) > _LEAST_COLUMNS)

    def rows(self) -> Iterator[Row]:
        names = [self._header[at] for at in self._others]
        yield self._line, ["Tag", "Time of day", "Value", *names]
        for number, cells in self._inner_rows():
            if number <= self._line or len(cells) <= min(self._starts) or cells == self._header:
                continue
            cells += [""] * (len(self._header) - len(cells))
            others = [cells[at] for at in self._others]
            tag = self._tag(others)
            for at, start in self._starts.items():
                yield number, [tag, start, cells[at], *others]

    def _tag(self, cells: Sequence[Any]) -> str:
        """Return the name of a row's channel: a wanted name, or else its first word.

        A file whose rows name no channel holds one quantity, which is given the tag "Value".
        """
        for cell in cells:
            if folded(cell) in self._wanted or without_unit(cell) in self._wanted:
                return str(cell)
        words = [cell for cell in cells if isinstance(cell, str) and cell[:1].isalpha() and not stamp_of(cell)]
        if words:
            return words[0]
        if "value" not in self._wanted:
            raise InputError(f'{self.path}: its rows name no channel; give its point column = "Value"')
        return "Value"
