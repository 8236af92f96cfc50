"""NEM12, the interval data of Australia's electricity market (AEMO's Meter Data File Format).

A 200 record names a meter's channel, its unit and its interval. Each 300 record after it is one
day, in market time, which is UTC+10 all year. 400 records give the quality of its intervals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from pumpmon.errors import InputError
from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.source import Row

_MINUTES_A_DAY = 1440
# Null stands for no reading, and an estimate is a forecast. A substitute is what the bill is made from.
_NO_READING = ("N", "E")


@dataclass
class _DayRecord:
    line: int
    channel: list[str]  # its 200 record
    date: str
    values: list[str]
    updated: str

    @property
    def key(self) -> tuple[str, str, str]:
        return self.channel[1], self.channel[4], self.date

    def rows(self) -> Iterator[Row]:
        nmi, suffix, unit, minutes = self.channel[1], self.channel[4], self.channel[7], int(self.channel[8])
        for at, value in enumerate(self.values):
            hour, minute = divmod(at * minutes, 60)
            time = f"{self.date[:4]}-{self.date[4:6]}-{self.date[6:]} {hour:02}:{minute:02}+10:00"
            yield self.line, [time, suffix, value and f"{value} {unit}", nmi]


class Nem12(Reshaped):
    name, stamped, holds_amounts, times_are_starts = "NEM12", "start", True, True

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        return any([str(cell).strip().upper() for cell in cells[:2]] == ["100", "NEM12"] for _, cells in head[:5]) or (
            len(head) > 1 and (head[0][1][0], head[1][1][0]) == ("200", "300")  # as some retailers send it
        )

    @cached_property
    def _standing(self) -> dict[tuple[str, str, str], int]:
        """A day may be sent again, corrected. For each meter, channel and day, the line of the latest."""
        latest: dict[tuple[str, str, str], tuple[str, int]] = {}
        for day in self._days():
            latest[day.key] = max(latest.get(day.key, ("", 0)), (day.updated, day.line))
        return {key: line for key, (_, line) in latest.items()}

    def rows(self) -> Iterator[Row]:
        yield 0, ["Time", "Channel", "Value", "NMI"]
        for day in self._days():
            if self._standing[day.key] == day.line:
                yield from day.rows()

    def _days(self) -> Iterator[_DayRecord]:
        channel: list[str] = []
        day = None
        for number, written in self._inner_rows():
            cells = [str(cell).strip() for cell in written]
            if day and cells[0] != "400":
                yield day
                day = None
            try:
                if cells[0] == "200":
                    channel = cells
                elif cells[0] == "300":
                    day = _day(number, channel, cells)
                elif day and cells[3].startswith(_NO_READING):
                    for at in range(int(cells[1]) - 1, int(cells[2])):
                        day.values[at] = ""
            except (ValueError, IndexError, ZeroDivisionError):
                what = f"this {cells[0]} record does not fit NEM12, or the interval of the 200 record before it"
                raise InputError(f"{self.path}: line {number}: {what}") from None
        if day:
            yield day


def _day(line: int, channel: list[str], cells: list[str]) -> _DayRecord:
    count = _MINUTES_A_DAY // int(channel[8])
    values, quality = cells[2 : 2 + count], cells[2 + count]
    if not quality[:1].isalpha() or any(value[:1].isalpha() for value in values):
        raise ValueError
    values = [""] * count if quality.startswith(_NO_READING) else values
    return _DayRecord(line, channel, cells[1], values, updated="".join(cells[5 + count : 6 + count]))
