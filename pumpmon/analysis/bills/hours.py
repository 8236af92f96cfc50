"""Puts the slots of a table into words, such as "16:00 to 21:00 on weekdays, June to September"."""

from collections import defaultdict
from collections.abc import Sequence

from pumpmon.analysis.bills.calendar import PER_DAY
from pumpmon.analysis.bills.load import Mask

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_USUAL_DAYS = {(0, 1, 2, 3, 4, 5, 6): "every day", (0, 1, 2, 3, 4): "on weekdays", (5, 6): "on weekends"}


def in_words(table: Mask) -> str:
    months_by_week: dict[str, list[int]] = defaultdict(list)
    for month, week in enumerate(table):
        if week.any():
            months_by_week[_week_in_words(week)].append(month + 1)
    return "; ".join(
        week if len(months) == len(_MONTHS) else f"{week}, {months_in_words(months)}"
        for week, months in months_by_week.items()
    )


def months_in_words(months: Sequence[int]) -> str:
    return _named([month in months for month in range(1, 13)], _MONTHS)


def _week_in_words(week: Mask) -> str:
    days_by_hours: dict[str, list[int]] = defaultdict(list)
    for weekday, day in enumerate(week):
        if day.any():
            runs = [f"{_clock(first)} to {_clock(last + 1)}" for first, last in _runs(day.tolist())]
            days_by_hours["all day" if day.all() else " and ".join(runs)].append(weekday)
    return " and ".join(
        f"{hours} {_USUAL_DAYS.get(tuple(days)) or 'on ' + _named([day in days for day in range(7)], _DAYS)}"
        for hours, days in days_by_hours.items()
    )


def _named(flags: Sequence[bool], names: Sequence[str]) -> str:
    return " and ".join(
        names[first] if first == last else f"{names[first]} to {names[last]}" for first, last in _runs(flags)
    )


def _runs(flags: Sequence[bool]) -> list[tuple[int, int]]:
    """Return the first and last index of each run of true flags. The last flag is next to the first."""
    count = len(flags)
    if all(flags):
        return [(0, count - 1)]
    firsts = [at for at in range(count) if flags[at] and not flags[at - 1]]
    lasts = [at for at in range(count) if flags[at] and not flags[(at + 1) % count]]
    return [(first, next((last for last in lasts if last >= first), lasts[0])) for first in firsts]


def _clock(quarter: int) -> str:
    return "24:00" if quarter == PER_DAY else f"{quarter // 4:02}:{15 * (quarter % 4):02}"
