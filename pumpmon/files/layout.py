"""Finds a table's header, its shape and its time columns among a file's first rows."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Literal

from pumpmon.errors import InputError, nearest
from pumpmon.files.dates import numeric_moment
from pumpmon.files.names import folded, without_unit
from pumpmon.files.numbers import is_no_value, is_number
from pumpmon.files.source import HEAD_ROWS, Row, Source
from pumpmon.files.timestamps import number_of, stamp_of

Shape = Literal["a column per tag", "a row per tag and time", "a pumpmon export"]

_EXPORT = {"time", "pump", "status", "meter_kw"}
_TAG = re.compile(r"(tag|var|variable|point|item|signal|sensor|channel|parameter)_?(name|id|path)?|name")
_VALUE = re.compile(r"(var|tag|point|float|real)?_?(value|val|wert|reading)")
_QUALITY = re.compile(r".*quality.*|validity|valid|status|qual")
_TIME_NAME = re.compile(r".*(time|date|epoch|unix|stamp|zeit|datum|fecha|hora|heure).*|ts?|utc")
_END_NAME = re.compile(r".*(end|stop).*")
_ROWS_TO_DATA = 8
_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Layout:
    shape: Shape
    line: int  # of the header
    names: list[str]
    below: list[list[Any]]  # the rows between the header and the data, which may give units
    data: list[Row]  # the first data rows
    times: tuple[int, ...] = ()  # one column, or a date's and a time's
    other_times: tuple[int, ...] = ()
    dated: bool = True
    tag: int | None = None
    value: int | None = None
    quality: int | None = None

    def columns_named(self, wanted: str) -> list[int]:
        """The columns with a folded name; or else with that name and a unit in brackets."""
        for fold in (folded, without_unit):
            if found := [at for at, name in enumerate(self.names) if fold(name) == wanted]:
                return found
        return []


def _filled(cells: Sequence[Any]) -> int:
    return sum(cell != "" and not str(cell).isspace() for cell in cells)


def _is_time(cell: Any) -> bool:
    number = number_of(cell)
    return bool(stamp_of(cell) or (number is not None and numeric_moment(number)))


def _is_data(cells: Sequence[Any]) -> bool:
    time = next((at for at, cell in enumerate(cells) if _is_time(cell)), None)
    others = (cell for at, cell in enumerate(cells) if at != time and cell != "")
    return time is not None and any(is_number(cell) or is_no_value(cell) for cell in others)


def find_layout(source: Source, wanted: Collection[str], time_columns: Sequence[str]) -> Layout:
    rows = [row for row in islice(source.rows(), HEAD_ROWS) if _filled(row[1])]
    is_data = [_is_data(cells) for _, cells in rows]

    def rank(at: int) -> tuple[bool, int, bool, int, int]:
        cells = rows[at][1]
        names = {folded(cell) for cell in cells}
        known = len((names | {without_unit(cell) for cell in cells}) & set(wanted))
        known += 2 * (names >= _EXPORT or bool(_named(cells, _TAG) and _named(cells, _VALUE)))
        timed = bool(_named(cells, _TIME_NAME))
        return any(is_data[at + 1 : at + _ROWS_TO_DATA]), known, timed, _filled(cells), -at

    header = max((at for at in range(len(rows)) if not is_data[at]), key=rank, default=None)
    if header is None and any(is_data):
        raise InputError(f"{source.path}: has no row of column names above its data")
    if header is None or not (rank(header)[0] or rank(header)[1]):
        raise InputError(f"{source.path}: no table with a header and times is in its first {HEAD_ROWS} lines")
    data = [row for row, ok in zip(rows[header:], is_data[header:], strict=True) if ok]
    if not data:
        example = (
            f', such as "{rows[header + 1][1][0]}" on line {rows[header + 1][0]}' if header + 1 < len(rows) else ""
        )
        raise InputError(f"{source.path}: no row under the header has a time that can be read{example}")
    below = [cells for number, cells in rows[header + 1 :] if number < data[0][0]]
    layout = Layout("a column per tag", rows[header][0], [str(cell).strip() for cell in rows[header][1]], below, data)
    return _with_shape(_with_times(source, layout, time_columns), wanted)


def _named(names: Sequence[Any], pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(names) if pattern.fullmatch(without_unit(name))]


def _with_shape(layout: Layout, wanted: Collection[str]) -> Layout:
    names = layout.names
    if {folded(name) for name in names} >= _EXPORT:
        return replace(layout, shape="a pumpmon export", tag=layout.columns_named("pump")[0])
    if any(layout.columns_named(name) for name in wanted):
        return layout
    holding_tags = Counter(at for _, cells in layout.data for at, cell in enumerate(cells) if folded(cell) in wanted)
    tags = [at for at, _ in holding_tags.most_common(1)] or _named(names, _TAG)
    quality = _named(names, _QUALITY)
    values = _named(names, _VALUE)
    if not values and holding_tags:
        taken = {*tags, *quality, *layout.times, *layout.other_times}
        values = [at for at, cell in enumerate(layout.data[0][1]) if at not in taken and is_number(cell)]
    if not tags or len(values) != 1:
        return layout
    return replace(
        layout, shape="a row per tag and time", tag=tags[0], value=values[0], quality=next(iter(quality), None)
    )


def _kind(name: str, cells: list[Any], chosen: bool) -> str | None:
    """Whether a column's cells are moments, dates, times of day, or none of these."""
    stamps = [stamp for cell in cells if (stamp := stamp_of(cell))]
    numbers = [number for cell in cells if (number := number_of(cell)) is not None]
    # A number is a time only under a name that says so: a counter can look like one.
    named = chosen or bool(_TIME_NAME.fullmatch(without_unit(name)))
    if len(stamps) > len(cells) / 2 and (named or not numbers):
        if not any(stamp.day for stamp in stamps):
            return "time"
        return "moment" if any(stamp.time_ms for stamp in stamps) else "date"
    if named and numbers and all(map(numeric_moment, numbers)):
        return "date" if all(number < 1e5 and number.is_integer() for number in numbers) else "serial"
    return "fraction" if named and numbers and all(0 <= number <= 1 for number in numbers) else None


def _with_times(source: Source, layout: Layout, chosen_names: Sequence[str]) -> Layout:
    chosen = []
    for name in chosen_names:
        if not (found := layout.columns_named(folded(name))):
            close = ", ".join(f'"{each}"' for each in nearest(name, filter(None, layout.names), 3, 0))
            raise InputError(f'{source.path}: --time-column: there is no column "{name}"; the nearest are {close}')
        chosen.append(found[0])
    sample = [cells for _, cells in layout.data[:_SAMPLE_ROWS]]
    columns = {
        at: [cells[at] for cells in sample if at < len(cells) and cells[at] != ""] for at in range(len(layout.names))
    }
    kinds = {at: _kind(layout.names[at], cells, at in chosen) for at, cells in columns.items() if cells}

    def of_kind(*wanted: str) -> list[int]:
        """The likeliest first: one that was chosen, one that moves, a start before an end."""
        return sorted(
            (at for kind in wanted for at in kinds if kinds[at] == kind),
            key=lambda at: (at not in chosen, len(set(columns[at])) == 1, at in _named(layout.names, _END_NAME)),
        )

    moments, dates, clocks = of_kind("moment", "serial"), of_kind("date"), of_kind("time", "fraction")
    options = [(at,) for at in moments[:1]] + [(day, clock) for day in dates[:1] for clock in clocks[:1]]
    options += [(at,) for at in (*dates[:1], *of_kind("time")[:1])]
    options.sort(key=lambda option: len(sample) > 1 and all(len(set(columns[at])) == 1 for at in option))
    times = next((option for option in options if set(chosen) <= set(option)), None)
    if times is None:
        what = (
            f'"{chosen_names[0]}" does not hold times'
            if chosen
            else "no column holds times; name one with --time-column"
        )
        raise InputError(f"{source.path}: {what}")
    others = tuple(at for at in moments if at not in times and not chosen)
    return replace(layout, times=times, other_times=others, dated=kinds[times[0]] != "time")


def parts_of(layout: Layout, wanted: Collection[str]) -> list[tuple[Layout, list[str]]]:
    """The layout with the names wanted; or, for Time, Flow, Time, Power, one for each time and what follows it."""
    times = sorted({*layout.other_times, layout.times[0]})
    groups: dict[int, list[str]] = {}
    for name in wanted if len(layout.times) == 1 and layout.shape == "a column per tag" else ():
        for at in layout.columns_named(name)[:1]:
            groups.setdefault(max((time for time in times if time < at), default=-1), []).append(name)
    if len(groups) < 2 or -1 in groups:
        return [(layout, list(wanted))]
    return [(replace(layout, times=(time,), other_times=()), names) for time, names in groups.items()]
