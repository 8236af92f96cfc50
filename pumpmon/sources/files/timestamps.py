"""Turns a row's time cells into UTC, even in the hour that local clocks repeat."""

from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, Literal

from pumpmon.sources.files.dates import Order, Stamp, numeric_moment, parse_stamp
from pumpmon.times import DAY_MS, HOUR_MS, local, now_ms

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - local times are counted from a midnight with no zone
_CACHE_SIZE = 100_000  # parsed cells; this holds every second of a day

Clock = Literal["0615", "hour", "hour ending"]  # the ways that a column gives the time of day as a plain number


class NoTime(ValueError):
    """A row has no usable time. The message is the reason."""


class NoSuchDate(NoTime):
    """A date that is possible only with day and month the other way round."""


def stamp_of(cell: Any) -> Stamp | None:
    """Return the date or time in a cell. A workbook gives a date such as 20250601 as a float."""
    return parse_stamp(f"{cell:.0f}" if isinstance(cell, float) and cell > 1e7 else str(cell))


def number_of(cell: Any) -> float | None:
    try:
        return cell if isinstance(cell, float) else float(cell.replace(",", "."))
    except ValueError:
        return None


# Milliseconds since 1970 or since midnight, whether they include a date, and the zone if one is given.
_ParsedCell = tuple[int, bool, int | str | None]


class TimeReader:
    """Reads the times of one file's rows, in the file's order."""

    def __init__(
        self,
        columns: Sequence[int],
        *,
        order: Order | None,
        zone: tzinfo,
        day: date | None,
        clock: Clock | None,
        descending: bool = False,
        counted_days: Collection[Any] = (),
        are_ends: bool = False,
    ) -> None:
        """`day` is the first row's date, for times that have none. `descending` means that the newest row is first.

        On `counted_days`, hours are counted from midnight, and not read off the clock. `are_ends` means that the times
        are the ends of periods.
        """
        self._columns, self._order, self._zone, self._clock = columns, order, zone, clock
        self._descending = descending
        self._counted_days = counted_days
        self._are_ends = are_ends and not descending
        self._first_hour = 1 if clock == "hour ending" else 0  # the number of the hour that starts at midnight
        self._day_ms = (day - _EPOCH.date()).days * DAY_MS if day else None
        self._parsed_cells: dict[Any, _ParsedCell] = {}
        self._offsets: dict[int, int | None] = {}  # each day's UTC offset, or None if the clock changes in or near it
        # The last local time, the step to it, and whether the clock had gone back by then.
        self._last_by_series: dict[Any, tuple[int, int, bool]] = {}
        self._time_of_day: dict[Any, tuple[int, int]] = {}  # by series: the last row's day, and its time
        self._latest_ms = now_ms() + DAY_MS
        # A moment in each quarter of the past year gives the zone's abbreviations, such as "cst" and "cdt".
        seasons = [local(now_ms() - quarters * 91 * DAY_MS, zone) for quarters in range(4)]
        self._abbreviations = {(moment.tzname() or "").lower(): _offset_ms(moment) for moment in seasons}
        self.zoned = False  # whether the file gives its own offsets

    def read(self, cells: Sequence[Any], series: object = None) -> int:
        """Return a row's time in UTC, or raise NoTime. `series` is the row's tag, in a long table."""
        first = cells[self._columns[0]]
        halves: Sequence[Any] = ()
        if first in self._counted_days and (hour := number_of(cells[self._columns[1]])) is not None:
            midnight_ms = self._parsed(first)[0]
            return midnight_ms - self._offset(midnight_ms, 0) + round(hour - self._first_hour) * HOUR_MS
        if len(self._columns) > 1:
            halves = (first, cells[self._columns[1]])
        elif isinstance(first, str):
            # Dates and times of day each recur, so their halves are parsed once.
            halves = first.split("T" if first[10:11] == "T" else " ", 1)
        try:
            day_ms, dated, _ = self._parsed(halves[0])
            time_ms, also_dated, zone = self._by_the_clock(halves[1]) if self._clock else self._parsed(halves[1])
            if not dated or (also_dated and len(self._columns) == 1):
                raise NoTime("no time")
            local_ms = day_ms - day_ms % DAY_MS + (time_ms % DAY_MS if also_dated else time_ms)
            if self._are_ends:
                local_ms = self._as_an_end(local_ms, series)
        except (NoTime, IndexError):
            if len(self._columns) > 1:
                raise
            # The cell is not a date and then a time, so it is parsed whole.
            local_ms, dated, zone = self._parsed(first)
            if not dated:
                local_ms = self._on_given_day(local_ms, series)
        if zone is None:
            time_ms = self._to_utc(local_ms, series)
        elif isinstance(zone, str) and zone not in self._abbreviations:
            raise NoTime(f"the zone {zone.upper()} is not the one in use; see --timezone")
        else:
            time_ms = local_ms - (self._abbreviations[zone] if isinstance(zone, str) else zone)
            self.zoned = True
        if not DAY_MS < time_ms < self._latest_ms:
            raise NoTime("a time in the future" if time_ms > DAY_MS else "a time before 1970")
        return time_ms

    def _as_an_end(self, local_ms: int, series: object) -> int:
        """Return a period's end, moved on a day if it is a day's last period stamped 00:00 with that day's date."""
        _, last_ms = self._time_of_day.get(series, (0, 0))
        self._time_of_day[series] = 0, local_ms
        is_the_days_last = local_ms % DAY_MS == 0 and DAY_MS / 2 <= last_ms - local_ms < DAY_MS
        return local_ms + DAY_MS if is_the_days_last else local_ms

    def _by_the_clock(self, cell: Any) -> _ParsedCell:
        """Read a time of day that is a plain number, such as 0615 or 7.

        An hour that is named by its end is given by its start, which daylight saving never skips.
        """
        number = number_of(cell)
        if number is None or not number.is_integer():
            raise NoTime("no time")
        hour, minute = divmod(int(number), 100) if self._clock == "0615" else (int(number), 0)
        time_ms = (hour - self._first_hour) * HOUR_MS + minute * 60_000
        if minute >= 60 or time_ms < 0 or hour * 60 + minute > 24 * 60:
            raise NoTime("no time")
        return time_ms, False, None

    def _parsed(self, cell: Any) -> _ParsedCell:
        if (part := self._parsed_cells.get(cell)) is None:
            if len(self._parsed_cells) > _CACHE_SIZE:
                self._parsed_cells.clear()
            part = self._parsed_cells[cell] = self._parse(cell)
        return part

    def _parse(self, cell: Any) -> _ParsedCell:
        number = number_of(cell)
        if number is not None and (moment := numeric_moment(number)):
            time_ms, is_utc = moment
            return time_ms, True, 0 if is_utc else None
        if number is not None and 0 <= number <= 1 and len(self._columns) > 1:  # a share of the day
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
        """Give a date to a time of day. The first row's is --date, and each midnight that passes moves it on."""
        if self._day_ms is None:
            raise NoTime("no date")
        day_ms, last_ms = self._time_of_day.get(series, (self._day_ms, time_ms))
        if abs(time_ms - last_ms) > DAY_MS / 2 and (time_ms > last_ms) == self._descending:
            day_ms += -DAY_MS if self._descending else DAY_MS
        self._time_of_day[series] = day_ms, time_ms
        return day_ms + time_ms

    def _to_utc(self, local_ms: int, series: object) -> int:
        """Convert a local time. In the hour that repeats, the order of the rows tells the first from the second."""
        day = local_ms // DAY_MS
        if day not in self._offsets:
            ends = {self._offset(day * DAY_MS - HOUR_MS, 0), self._offset((day + 1) * DAY_MS + HOUR_MS, 1)}
            self._offsets[day] = ends.pop() if len(ends) == 1 else None
        if (offset := self._offsets[day]) is not None:
            return local_ms - offset
        early, late = self._offset(local_ms, fold=0), self._offset(local_ms, fold=1)
        if early < late:
            raise NoTime("a time that daylight saving skips; if the logger ignores it, set --timezone")
        # The file's times step back where the clock did. Hourly rows repeat a time instead.
        last_ms, last_step, turned = self._last_by_series.get(series, (None, 0, False))
        step = 0 if last_ms is None else (local_ms - last_ms) * (-1 if self._descending else 1)
        turns_here = step < 0 or (step == 0 and last_step >= early - late)
        turned = early != late and last_ms is not None and (turned or turns_here)
        self._last_by_series[series] = local_ms, step, turned
        return local_ms - (late if turned != self._descending else early)

    def _offset(self, local_ms: int, fold: int) -> int:
        """Return the UTC offset at a local time. `fold` is 0 for the offset before a change, and 1 for after."""
        try:
            return _offset_ms((_EPOCH + timedelta(milliseconds=local_ms)).replace(tzinfo=self._zone, fold=fold))
        except OverflowError:
            raise NoTime("no time") from None


def _offset_ms(moment: datetime) -> int:
    return round((moment.utcoffset() or timedelta()).total_seconds() * 1000)
