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
# The quality N (null) means no reading, and E (estimate) is a forecast. Substitutes are kept, as the bill uses them.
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
        """The meter's NMI, the channel's suffix, and the date."""
        return self.channel[1], self.channel[4], self.date

    def rows(self) -> Iterator[Row]:
        nmi, suffix, unit, minutes = self.channel[1], self.channel[4], self.channel[7], int(self.channel[8])
        for at, value in enumerate(self.values):
            hour, minute = divmod(at * minutes, 60)
            time = f"{self.date[:4]}-{self.date[4:6]}-{self.date[6:]} {hour:02}:{minute:02}+10:00"
            yield self.line, [time, suffix, f"{value} {unit}" if value else "", nmi]


class Nem12(Reshaped):
    name = "NEM12"
    stamped = "start"
    holds_amounts = True
    times_are_starts = True

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        if any([str(cell).strip().upper() for cell in cells[:2]] == ["100", "NEM12"] for _, cells in head[:5]):
            return True
        # Some retailers leave out the 100 record.
        return len(head) > 1 and [cells[0] for _, cells in head[:2]] == ["200", "300"]

    @cached_property
    def _latest_lines(self) -> dict[tuple[str, str, str], int]:
        """The line of the latest record for each meter, channel and day. A day may be sent again, corrected."""
        latest: dict[tuple[str, str, str], tuple[str, int]] = {}
        for day in self._days():
            latest[day.key] = max(latest.get(day.key, ("", 0)), (day.updated, day.line))
        return {key: line for key, (_, line) in latest.items()}

    def rows(self) -> Iterator[Row]:
        yield 0, ["Time", "Channel", "Value", "NMI"]
        for day in self._days():
            if self._latest_lines[day.key] == day.line:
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
    """Read a 300 record, given the 200 record before it."""
    count = _MINUTES_A_DAY // int(channel[8])
    values, quality = cells[2 : 2 + count], cells[2 + count]
    if not quality[:1].isalpha() or any(value[:1].isalpha() for value in values):
        raise ValueError
    if quality.startswith(_NO_READING):
        values = [""] * count
    return _DayRecord(
        line=line, channel=channel, date=cells[1], values=values, updated="".join(cells[5 + count : 6 + count])
    )
