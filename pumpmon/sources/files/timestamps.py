"""A row's time cells as UTC, through the hour that local clocks repeat."""

from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, Literal

from pumpmon.sources.files.dates import Order, Stamp, numeric_moment, parse_stamp
from pumpmon.times import DAY_MS, HOUR_MS, local, now_ms

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - local times are counted from a midnight with no zone
_CACHE_SIZE = 100_000

Clock = Literal["0615", "hour", "hour ending"]  # the ways that a column gives the time of day as a plain number


class NoTime(ValueError):
    """A row has no usable time. The message is the reason."""


class NoSuchDate(NoTime):
    """A date that is possible only with day and month the other way round."""


def stamp_of(cell: Any) -> Stamp | None:
    return parse_stamp(f"{cell:.0f}" if isinstance(cell, float) and cell > 1e7 else str(cell))


def number_of(cell: Any) -> float | None:
    try:
        return cell if isinstance(cell, float) else float(cell.replace(",", "."))
    except ValueError:
        return None


# Milliseconds since 1970 or since midnight, whether they include a date, and the zone if one is given.
_Part = tuple[int, bool, int | str | None]


class TimeReader:
    """Reads the times of one file's rows, in the file's order."""

    def __init__(
        self,
        columns: Sequence[int],
        order: Order | None,
        zone: tzinfo,
        day: date | None,
        descending: bool,
        clock: Clock | None = None,
        counted_days: Collection[Any] = (),
        are_ends: bool = False,
    ) -> None:
        """On `counted_days`, hours are counted from midnight, and not read off the clock."""
        self._columns, self._order, self._zone, self._descending = columns, order, zone, descending
        self._clock, self._counted_days, self._are_ends = clock, counted_days, are_ends and not descending
        self._day_ms = (day - _EPOCH.date()).days * DAY_MS if day else None
        self._parts: dict[Any, _Part] = {}
        self._offsets: dict[int, int | None] = {}
        self._last: dict[Any, tuple[int, int, bool]] = {}  # by series: local time, step, past the turn
        self._time_of_day: dict[Any, tuple[int, int]] = {}
        self._latest_ms = now_ms() + DAY_MS
        seasons = [local(now_ms() - months * 91 * DAY_MS, zone) for months in range(4)]
        self._abbreviations = {(moment.tzname() or "").lower(): _offset_ms(moment) for moment in seasons}
        self.zoned = False  # whether the file gives its own offsets

    def read(self, cells: Sequence[Any], series: object = None) -> int:
        """A row's time. `series` tells apart the tags of a file that has a row for each."""
        first = cells[self._columns[0]]
        halves: Sequence[Any] = ()
        if first in self._counted_days and (hour := number_of(cells[self._columns[1]])) is not None:
            midnight_ms = self._part(first)[0]
            return midnight_ms - self._offset(midnight_ms, 0) + round(hour - (self._clock == "hour ending")) * HOUR_MS
        if len(self._columns) > 1:
            halves = (first, cells[self._columns[1]])
        elif isinstance(first, str):
            # Dates and times of day each recur, so their halves are parsed once.
            halves = first.split("T" if first[10:11] == "T" else " ", 1)
        try:
            day_ms, dated, _ = self._part(halves[0])
            time_ms, twice, zone = self._by_the_clock(halves[1]) if self._clock else self._part(halves[1])
            if not dated or (twice and len(self._columns) == 1):
                raise NoTime("no time")
            local_ms = day_ms - day_ms % DAY_MS + (time_ms % DAY_MS if twice else time_ms)
            if self._are_ends:
                local_ms = self._as_an_end(local_ms, series)
        except (NoTime, IndexError):
            if len(self._columns) > 1:
                raise
            local_ms, dated, zone = self._part(first)
            if not dated:
                local_ms = self._on_given_day(local_ms, series)
        if zone is None:
            time_ms = self._to_utc(local_ms, series)
        elif isinstance(zone, str) and zone not in self._abbreviations:
            raise NoTime(f"the zone {zone.upper()} is not the one in use; see --timezone")
        else:
            time_ms, self.zoned = local_ms - (self._abbreviations[zone] if isinstance(zone, str) else zone), True
        if not DAY_MS < time_ms < self._latest_ms:
            raise NoTime("a time in the future" if time_ms > DAY_MS else "a time before 1970")
        return time_ms

    def _as_an_end(self, local_ms: int, series: object) -> int:
        """A day's last period may be stamped 00:00, and keep its own date."""
        _, last_ms = self._time_of_day.get(series, (0, 0))
        self._time_of_day[series] = 0, local_ms
        is_the_days_last = not local_ms % DAY_MS and DAY_MS / 2 <= last_ms - local_ms < DAY_MS
        return local_ms + DAY_MS * is_the_days_last

    def _by_the_clock(self, cell: Any) -> _Part:
        """An hour that is named by its end is given by its start, which daylight saving never skips."""
        number = number_of(cell)
        if number is None or not number.is_integer():
            raise NoTime("no time")
        hour, minute = divmod(int(number), 100) if self._clock == "0615" else (int(number), 0)
        time_ms = (hour - (self._clock == "hour ending")) * HOUR_MS + minute * 60_000
        if minute >= 60 or not 0 <= time_ms <= DAY_MS - (self._clock == "hour ending"):
            raise NoTime("no time")
        return time_ms, False, None

    def _part(self, cell: Any) -> _Part:
        if (part := self._parts.get(cell)) is None:
            if len(self._parts) > _CACHE_SIZE:
                self._parts.clear()
            part = self._parts[cell] = self._parse(cell)
        return part

    def _parse(self, cell: Any) -> _Part:
        number = number_of(cell)
        if number is not None and (moment := numeric_moment(number)):
            return moment[0], True, 0 if moment[1] else None
        if number is not None and 0 <= number <= 1 and len(self._columns) > 1:
            return round(number * 86400) * 1000, False, None
        stamp = stamp_of(cell)
        if stamp is None:
            raise NoTime("no time")
        if stamp.day is None:
            return stamp.time_ms or 0, False, stamp.zone
        day = stamp.day.number(self._order)
        if day is None:
            raise NoSuchDate(str(cell).strip())
        return day * DAY_MS + (stamp.time_ms or 0), True, stamp.zone

    def _on_given_day(self, time_ms: int, series: object) -> int:
        """A time with no date: --date is the first row's, and each midnight moves it on."""
        if self._day_ms is None:
            raise NoTime("no date")
        day_ms, last_ms = self._time_of_day.get(series, (self._day_ms, time_ms))
        if abs(time_ms - last_ms) > DAY_MS / 2 and (time_ms > last_ms) == self._descending:
            day_ms += -DAY_MS if self._descending else DAY_MS
        self._time_of_day[series] = day_ms, time_ms
        return day_ms + time_ms

    def _to_utc(self, local_ms: int, series: object) -> int:
        day = local_ms // DAY_MS
        if day not in self._offsets:
            ends = {self._offset(day * DAY_MS - HOUR_MS, 0), self._offset((day + 1) * DAY_MS + HOUR_MS, 1)}
            self._offsets[day] = ends.pop() if len(ends) == 1 else None
        if (offset := self._offsets[day]) is not None:
            return local_ms - offset
        early, late = self._offset(local_ms, 0), self._offset(local_ms, 1)
        if early < late:
            raise NoTime("a time that daylight saving skips; if the logger ignores it, set --timezone")
        # The file turns back on itself where the clock did. Hourly rows only stand still.
        last_ms, last_step, turned = self._last.get(series, (None, 0, False))
        step = 0 if last_ms is None else (local_ms - last_ms) * (-1 if self._descending else 1)
        turned = (
            early != late and last_ms is not None and (turned or step < 0 or (step == 0 and last_step >= early - late))
        )
        self._last[series] = local_ms, step, turned
        return local_ms - (late if turned != self._descending else early)

    def _offset(self, local_ms: int, fold: int) -> int:
        try:
            return _offset_ms((_EPOCH + timedelta(milliseconds=local_ms)).replace(tzinfo=self._zone, fold=fold))
        except OverflowError:
            raise NoTime("no time") from None


def _offset_ms(moment: datetime) -> int:
    return round((moment.utcoffset() or timedelta()).total_seconds() * 1000)
