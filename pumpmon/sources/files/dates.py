"""Dates and times of day as files write them, before any time zone is applied."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from pumpmon.times import DAY_MS

Order = Literal["day", "month", "year"]  # which comes first in 01/02/03

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25569  # Excel's serial number for 1 January 1970
# A bare number is taken for a time only if it falls from about 1980 to 2100.
_EARLIEST_SERIAL, _LATEST_SERIAL = _EXCEL_EPOCH_DAYS + 3653, 73050
_EARLIEST_UNIX_MS, _LATEST_UNIX_MS = 3e11, 4.1e12
_MS_PER_UNIX_UNIT = (1000, 1, 1e-3, 1e-6)  # seconds, milliseconds, microseconds and nanoseconds
_LONGEST_RANGE_CHARS = 100  # a longer cell is not searched for "A to B"
_NEARBY_DAYS = 5  # a last number that moves by less than this, while the others stay, is the day
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d{1,2})(?::(?P<second>\d{1,2})(?:[.,:](?P<fraction>\d+))?)?|(?=\s*[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<zone>(?:utc|gmt)?\s*[-+]\d{1,2}(?::?\d\d)?$|z$|[a-z]{3,4}$)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_RANGE = re.compile(r"(.*\d:\d\d.*?|.*\d{4}.*?)\s+(?:to|[-–—])\s+(.*\d.*)")
_MONTH = re.compile(r"((?:19|20)\d\d)[-/](\d\d)|(\d\d?)[-/]((?:19|20)\d\d)")
_SHORT_MONTH = re.compile(r"([a-z]{3})-(\d\d)")  # Jan-24, as Excel shows a month
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(z?))?")  # 20250601T0615


class Day(NamedTuple):
    """A date's three numbers as written, and their order where the text itself settles it."""

    first: int
    second: int
    third: int
    order: Order | None

    def number(self, order: Order | None) -> int | None:
        """Return the days since 1970, or None if there is no such date. `order` applies if the text gave none."""
        first, second, third = self[:3]
        by_order = {"day": (third, second, first), "month": (third, first, second), "year": (first, second, third)}
        year, month, day = by_order[self.order or order or "day"]
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            return date(year, month, day).toordinal() - _EPOCH_DAY
        except (ValueError, OverflowError):
            return None


class Stamp(NamedTuple):
    """The date, time of day and zone in a cell. Each is None if the cell does not give it."""

    day: Day | None
    time_ms: int | None  # since midnight
    zone: int | str | None  # an offset in milliseconds, or an abbreviation


def parse_stamp(cell: str) -> Stamp | None:
    """Return the date or time that a cell's text holds, or None. For "A to B", return A."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'=").strip('"').lower()
    if start := range_start(text):
        return start
    if compact := _COMPACT.fullmatch(text):
        time = f"{compact[4]}:{compact[5]}:{compact[6] or 0}{compact[7]}" if compact[4] else ""
        text = f"{compact[1]}-{compact[2]}-{compact[3]} {time}"
    match = _TIME.search(text)
    rest = f"{text[: match.start()].rstrip('t')} {text[match.end() :]}" if match else text
    day = _parse_day(rest) if rest.strip() else None
    if (rest.strip() and day is None) or not (match or day):
        return None
    if match is None:
        return Stamp(day, None, None)
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    time_ms = ((hour * 60 + minute) * 60 + second) * 1000 + round(1000 * float(f"0.{match['fraction'] or 0}"))
    return Stamp(day, time_ms, _zone(match["zone"])) if minute < 60 and second < 61 and time_ms <= DAY_MS else None


def range_start(text: str) -> Stamp | None:
    """Return the A of "A to B", if both have a time of day or neither has. `text` is in lower case."""
    halves = _RANGE.fullmatch(text) if len(text) < _LONGEST_RANGE_CHARS else None
    if not halves:
        return None
    start, end = parse_stamp(halves[1]), parse_stamp(halves[2])
    return start if start and end and (start.time_ms is None) == (end.time_ms is None) else None


def range_end(cell: str) -> str | None:
    """Return the text of the B in "A to B", or None if the cell is no such range."""
    text = cell.strip().lower()
    halves = _RANGE.fullmatch(text) if range_start(text) else None
    return halves[2] if halves else None


def is_a_month(cell: str) -> bool:
    return _month_in(cell.strip().lower()) is not None


def _month_in(text: str) -> list[str] | None:
    """If the text names a month and no day, return the three words of that month's first date."""
    if month := _MONTH.fullmatch(text):
        return [month[1] or month[4], month[2] or month[3], "1"]
    if (month := _SHORT_MONTH.fullmatch(text)) and month[1] in _MONTHS:
        return ["1", month[1], f"20{month[2]}"]
    words = _words(text)
    if len(words) == 2 and any(word[:3] in _MONTHS for word in words) and any(map(_is_a_year, words)):
        return ["1", *(words if _is_a_year(words[1]) else reversed(words))]
    return None


def _words(text: str) -> list[str]:
    words = [word for word in re.split(r"[\s,./_年月日년월일-]+", text) if word]
    return re.findall(r"\d+|[a-z]+", words[0]) if len(words) == 1 else words


def _zone(text: str | None) -> int | str | None:
    """Return a zone's offset in milliseconds, or the text itself if it is an abbreviation such as "cst"."""
    if text in ("z", "utc", "gmt"):
        return 0
    if offset := re.search(r"([-+])(\d{1,2}?):?(\d\d)?$", text or ""):
        hours, minutes = int(offset[2]), int(offset[3] or 0)
        return (-1 if offset[1] == "-" else 1) * (hours * 60 + minutes) * 60_000
    return text


@lru_cache(maxsize=1024)
def _parse_day(text: str) -> Day | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.strip()))
    words = _month_in(text.strip()) or _words(text)
    if len(words) != 3:
        return None
    numbers = [word for word in words if word.isdecimal() and len(word) in (1, 2, 4)]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(numbers) == 2 and months:
        year_first = len(numbers[0]) == 4
        day = Day(int(numbers[0]), months[0], int(numbers[1]), "year" if year_first else "day")
    elif len(numbers) == 3 and (len(numbers[0]) == 4 or len(numbers[2]) > 1):  # a year has at least two digits
        day = Day(int(numbers[0]), int(numbers[1]), int(numbers[2]), "year" if len(numbers[0]) == 4 else None)
    else:
        return None
    return day if any(day.number(order) is not None for order in ("day", "month", "year")) else None


def _is_a_year(word: str) -> bool:
    return len(word) == 4 and word.isdecimal()


def numeric_moment(value: float) -> tuple[int, bool] | None:
    """Read an Excel serial or a Unix time. Return milliseconds since 1970 and whether they are UTC, or None."""
    if _EARLIEST_SERIAL < value < _LATEST_SERIAL:
        exact_ms = (value - _EXCEL_EPOCH_DAYS) * DAY_MS
        # A serial printed to five or six decimals misses its second by a little, so it is rounded to the second.
        # One that falls on a whole 10 ms is taken as exact.
        is_inexact = abs(exact_ms - round(exact_ms, -1)) > 0.01
        return int(round(exact_ms, -3 if is_inexact else -1)), False
    for scale in _MS_PER_UNIX_UNIT:
        if _EARLIEST_UNIX_MS < value * scale < _LATEST_UNIX_MS:
            return round(value * scale), True
    return None


def settle_order(days: Iterable[Day]) -> Order | None:
    """Return the order that a file's dates show, or None if they could be read two ways.

    It reads no more of them than it needs.
    """
    found: Order | None = None
    previous: Day | None = None
    order_matters = False  # it does not for a date such as 03/03/2025
    for day in days:
        if day.order or day == previous:
            continue
        if day.third < 100 and previous and previous[:2] == day[:2] and abs(day.third - previous.third) < _NEARBY_DAYS:
            return "year"
        if found is None and day.first > 12:
            found = "day"
        elif found is None and day.second > 12:
            found = "month"
        # With a two-digit year, it takes a second date to rule out that the year comes first.
        if found and (day.third > 99 or previous):
            return found
        previous = day
        order_matters = order_matters or day.first != day.second
    return found or (None if order_matters else "day")
