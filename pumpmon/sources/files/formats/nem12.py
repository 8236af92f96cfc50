"""NEM12, the interval data of Australia's electricity market (AEMO's Meter Data File Format).

A 200 record names a meter's channel, its unit and its interval. Each 300 record after it is one
day, in market time, which is UTC+10 all year. 400 records give the quality of its intervals.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import MAXYEAR, datetime, timedelta
from itertools import pairwise
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.formats import Reshaped
from pumpmon.sources.files.names import as_text, folded, unit_in_cell
from pumpmon.sources.files.origins import Origin
from pumpmon.sources.files.source import Row, Source
from pumpmon.sources.files.timestamps import number_of
from pumpmon.times import to_ms

_CHANNEL_FIELDS = 9  # a 200 record has at least these, the last of which is its interval
_UPDATED_DIGITS = 14  # some senders leave the seconds off the time of a record's update
_MINUTES_A_DAY = 1440
# The quality N (null) means no reading, and E (estimate) is a forecast. Substitutes are kept, as the bill uses them.
_NO_READING = ("N", "E")


@dataclass(frozen=True)
class _Channel:
    """A 200 record."""

    nmi: str
    suffix: str
    meter: str
    unit: str
    minutes: int


@dataclass
class _DayRecord:
    """A 300 record."""

    line: int
    channel: _Channel
    midnight: datetime
    values: list[str]
    updated: str

    def _start_of(self, interval: int) -> datetime:
        return self.midnight + timedelta(minutes=interval * self.channel.minutes)

    def origin(self, copy: int) -> Origin:
        used = [at for at, value in enumerate(self.values) if number_of(value)]
        use_ms = (to_ms(self._start_of(used[0])), to_ms(self._start_of(used[-1] + 1))) if used else None
        return Origin("NMI", self.channel.nmi, self.channel.meter, self.updated, copy, use_ms)

    def rows(self) -> Iterator[Row]:
        channel = self.channel
        times = (self._start_of(at).isoformat(" ", "minutes") for at in range(len(self.values) + 1))
        for (start, end), value in zip(pairwise(times), self.values, strict=True):
            yield self.line, [start, end, channel.suffix, f"{value} {channel.unit}" if value else "", channel.nmi]


def _fields(cells: Sequence[Any]) -> list[str]:
    """Return a record's fields as text, which a workbook may have turned into numbers."""
    return [as_text(cell) for cell in cells]


class Nem12(Reshaped):
    name = "NEM12"
    stamped = "start"
    holds_amounts = True
    times_are_starts = True

    def __init__(self, inner: Source, wanted: Collection[str]) -> None:
        super().__init__(inner)
        self._wanted = wanted
        if not any(self._days()):
            raise InputError(f"{self.path}: is NEM12, but has no 300 record, and so no readings")

    @staticmethod
    def fits(head: Sequence[Row]) -> bool:
        records = [fields for _, cells in head if any(fields := _fields(cells))]
        if any([field.upper() for field in fields[:2]] == ["100", "NEM12"] for fields in records[:5]):
            return True
        # Some senders leave out the 100 record.
        return any(
            (one[0], following[0]) == ("200", "300") and len(one) >= _CHANNEL_FIELDS and one[4][:1].isalpha()
            for one, following in pairwise(records[:5])
        )

    def rows(self) -> Iterator[Row]:
        origins: dict[int, Origin] = {}
        copies: Counter[tuple[str, str, datetime]] = Counter()
        yield 1, ["Time", "End time", "Channel", "Value", "NMI"]
        for day in self._days():
            if folded(day.channel.suffix) in self._wanted:
                self._check_unit(day.channel)
                key = day.channel.nmi, day.channel.suffix, day.midnight
                origins[day.line] = day.origin(copies[key])
                copies[key] += 1
            yield from day.rows()
        self.origins = origins

    def _check_unit(self, channel: _Channel) -> None:
        unit = unit_in_cell(channel.unit)
        if channel.unit and not (unit and unit.kind == "energy"):
            raise InputError(
                f'{self.path}: channel "{channel.suffix}" is in {channel.unit}, which is not real energy; '
                "use a channel in Wh, kWh or MWh"
            )

    def _days(self) -> Iterator[_DayRecord]:
        channel = None
        day = None
        for number, written in self._inner_rows():
            if not any(cells := _fields(written)):
                continue
            if day and cells[0] != "400":
                yield day
                day = None
            try:
                if cells[0] == "200":
                    channel = _Channel(cells[1], cells[4], cells[6], cells[7], int(cells[8]))
                elif cells[0] == "300":
                    day = _day(number, channel, cells)
                elif day and cells[3].startswith(_NO_READING):
                    for at in range(int(cells[1]) - 1, int(cells[2])):
                        day.values[at] = ""
            except (ValueError, IndexError):
                what = f"this {cells[0]} record does not fit NEM12, or the interval of the 200 record before it"
                raise InputError(f"{self.path}: line {number}: {what}") from None
        if day:
            yield day


def _day(line: int, channel: _Channel | None, cells: list[str]) -> _DayRecord:
    """Read a 300 record, given the 200 record before it."""
    if channel is None or channel.minutes <= 0 or _MINUTES_A_DAY % channel.minutes:
        raise ValueError
    count = _MINUTES_A_DAY // channel.minutes
    values, quality = cells[2 : 2 + count], cells[2 + count]
    if not quality[:1].isalpha() or any(value[:1].isalpha() for value in values):
        raise ValueError
    if quality.startswith(_NO_READING):
        values = [""] * count
    midnight = datetime.fromisoformat(f"{cells[1]}T00:00+10:00")
    if midnight.year == MAXYEAR:  # its last interval might end beyond the calendar
        raise ValueError
    updated = "".join(cells[5 + count : 6 + count]).ljust(_UPDATED_DIGITS, "0")
    return _DayRecord(line, channel, midnight, values, updated)
