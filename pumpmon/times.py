"""Times as people type them, and the local periods that history is cut into.

A time is a whole number of milliseconds since 1970 UTC.
"""

import re
import time
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Literal

from pumpmon.errors import InputError

Period = Literal["15min", "hour", "day", "week", "month", "year", "total"]

INTERVAL_MS = 900_000
HOUR_MS = 3_600_000
DAY_MS = 86_400_000
YEAR_MS = 365 * DAY_MS
END_OF_TIME = 32_503_680_000_000  # the year 3000

_AGE_MS = {"s": 1000, "min": 60_000, "h": HOUR_MS, "d": DAY_MS, "w": 7 * DAY_MS, "y": YEAR_MS}


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def machine_zone() -> tzinfo:
    from tzlocal import get_localzone

    try:
        return get_localzone()
    except (KeyError, ValueError, OSError):
        return UTC


def to_ms(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


def local(time_ms: int, zone: tzinfo = UTC) -> datetime:
    return datetime.fromtimestamp(time_ms / 1000, zone)


def iso(time_ms: int, zone: tzinfo) -> str:
    return local(time_ms, zone).isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds")


def minute(time_ms: int, zone: tzinfo) -> str:
    """Return a local time to the minute, for use in a sentence."""
    return f"{local(time_ms, zone):%Y-%m-%d %H:%M}"


def span(duration_ms: float) -> str:
    """Return a length of time for use in a sentence, such as "3 h"."""
    for name, size in (("d", DAY_MS), ("h", HOUR_MS), ("min", 60_000)):
        if duration_ms >= 2 * size:
            return f"{duration_ms / size:.0f} {name}"
    return f"{max(duration_ms, 0) / 1000:.0f} s"


def parse_time(text: str, zone: tzinfo, option: str) -> int:
    """Read a date, a date and time, or an age such as "30d". `option` names it in an error."""
    if age := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|min|h|d|w|y)", text.strip().lower()):
        return max(now_ms() - round(float(age[1]) * _AGE_MS[age[2]]), 1)
    try:
        moment = datetime.fromisoformat(text.strip())
        return min(max(to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone)), 1), END_OF_TIME)
    except (ValueError, OverflowError):
        raise InputError(
            f'{option}: "{text}" is not a time; write 2025-06-01, "2025-06-01 14:30" or an age such as 30d'
        ) from None


def parse_range(start: str | None, end: str | None, zone: tzinfo) -> tuple[int | None, int | None]:
    """Read `--from` and `--to`."""
    low = parse_time(start, zone, "from") if start else None
    high = parse_time(end, zone, "to") if end else None
    if low is not None and high is not None and low >= high:
        raise InputError(f'from ("{start}") must be before to ("{end}"), which is not included')
    return low, high


def interval_start(time_ms: int) -> int:
    """Return the start of the 15-minute interval that a time is in."""
    return time_ms - time_ms % INTERVAL_MS


def day_start(time_ms: int) -> int:
    """Return the start of the UTC day that a time is in."""
    return time_ms - time_ms % DAY_MS


def interval_end(time_ms: int) -> int:
    """Return the first interval boundary at or after a time."""
    return time_ms + -time_ms % INTERVAL_MS


def previous_period_start(low: int, high: int, zone: tzinfo) -> int:
    """Return the start of the period that ends at `low` and is as long as `low` to `high`.

    A period of whole calendar months is matched by as many months.
    """
    start, end = local(low, zone), local(high, zone)
    if all((edge.day, edge.hour, edge.minute, edge.second) == (1, 0, 0, 0) for edge in (start, end)):
        months = 12 * (end.year - start.year) + end.month - start.month
        year, month = divmod(12 * start.year + start.month - 1 - months, 12)
        return to_ms(start.replace(year=max(year, 1970), month=month + 1))
    return 2 * low - high


def periods(low: int, high: int, by: Period, zone: tzinfo) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each whole local period that overlaps `low` to `high`."""
    edges = iter((low, high)) if by == "total" else _edges(low, by, zone)
    start = next(edges)
    while start < high:
        end = next(edges)
        yield start, end
        start = end


def _edges(low: int, by: Period, zone: tzinfo) -> Iterator[int]:
    """Yield the start of the period that `low` is in, and then that of every later period."""
    moment = local(low, zone)
    if by == "15min":
        yield from range(interval_start(low), END_OF_TIME, INTERVAL_MS)
    elif by == "hour":
        yield from range(to_ms(moment.replace(minute=0, second=0, microsecond=0)), END_OF_TIME, HOUR_MS)
    else:
        day = _first_day(moment.date(), by)
        while True:
            yield to_ms(datetime(day.year, day.month, day.day, tzinfo=zone))
            day = _first_day(day + timedelta({"day": 1, "week": 7, "month": 31, "year": 366}[by]), by)


def _first_day(day: date, by: Period) -> date:
    if by == "week":
        return day - timedelta(day.weekday())
    if by == "month":
        return day.replace(day=1)
    return day.replace(month=1, day=1) if by == "year" else day
