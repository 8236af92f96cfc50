"""Finds a table's header, its shape and its time columns among a file's first rows."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, Literal

from pumpmon.errors import InputError, nearest
from pumpmon.sources.files.dates import Stamp, is_a_month, numeric_moment, range_start
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.numbers import is_no_value, is_number
from pumpmon.sources.files.options import Options
from pumpmon.sources.files.source import HEAD_ROWS, Row, Source, Stamped
from pumpmon.sources.files.timestamps import Clock, number_of, stamp_of
from pumpmon.times import DAY_MS

Shape = Literal["a column per tag", "a row per tag and time", "a pumpmon export"]

_EXPORT = {"time", "pump", "status", "meter_kw"}
_TAG = re.compile(r"(tag|var|variable|point|item|signal|sensor|channel|parameter)_?(name|id|path)?|name")
_VALUE = re.compile(r"(var|tag|point|float|real)?_?(value|val|wert|reading)")
_QUALITY = re.compile(r".*quality.*|validity|valid|status|qual")
_TIME_NAME = re.compile(r".*(time|date|epoch|unix|stamp|zeit|datum|fecha|hora|heure).*|ts?|utc")
_END_NAME = re.compile(r".*(end|stop).*")
_END_WORD = re.compile(r"(?i:(?<![a-z])end(s|ing|time|date)?(?![a-z]))|[a-z]End|^HE$")
_START_WORD = re.compile("start|begin", re.I)
_HOUR_NAME = re.compile(r"h(ou)?r(end(ing)?|beginning|start(ing)?|ofday)?|he|stunde|hora|heure")
_NUMBERED = re.compile(r"(.+)#(\d+)")
_ROWS_OF_WORDS = 4  # in a row, each with a time, make a table that has no number yet
_ROWS_TO_DATA = 8
_SAMPLE_ROWS = 60


class NoTable(InputError):
    """The file is text of some other kind."""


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
    clock: Clock | None = None
    stamped: Stamped | None = None
    ends: tuple[int, ...] = ()  # the columns that say where each row's period ends, if any do
    ends_with_its_day: bool = False  # its time is the last day of its period

    def columns_named(self, wanted: str) -> list[int]:
        """The columns with a folded name; or else with that name and a unit in brackets."""
        for fold in (folded, without_unit):
            if found := [at for at, name in enumerate(self.names) if fold(name) == wanted]:
                return found
        if numbered := _NUMBERED.fullmatch(wanted):  # "Flow #2"
            return self.columns_named(numbered[1])[int(numbered[2]) - 1 :][:1] if int(numbered[2]) else []
        return []


def _filled(cells: Sequence[Any]) -> int:
    return sum(cell != "" and not str(cell).isspace() for cell in cells)


def _is_time(cell: Any) -> bool:
    number = number_of(cell)
    return bool(stamp_of(cell) or (number is not None and numeric_moment(number)))


def _which_are_data(rows: Sequence[Row]) -> list[bool]:
    """A row of data has a time, and a number or the look of its neighbours."""
    forms = [(next((at for at, cell in enumerate(cells) if _is_time(cell)), None), len(cells)) for _, cells in rows]
    lengths = [length for _, run in groupby(forms) for length in [len(list(run))] for _ in range(length)]
    return [
        time is not None
        and (
            alike >= _ROWS_OF_WORDS
            or any(is_number(cell) or is_no_value(cell) for at, cell in enumerate(cells) if at != time and cell != "")
        )
        for (_, cells), (time, _), alike in zip(rows, forms, lengths, strict=True)
    ]


def find_layout(source: Source, wanted: Collection[str], options: Options) -> Layout:
    rows = [row for row in islice(source.rows(), HEAD_ROWS) if _filled(row[1])]
    is_data = _which_are_data(rows)
    plain = {*wanted, *(numbered[1] for name in wanted if (numbered := _NUMBERED.fullmatch(name)))}

    def rank(at: int) -> tuple[bool, int, bool, int, int]:
        cells = rows[at][1]
        names = {folded(cell) for cell in cells}
        known = len((names | {without_unit(cell) for cell in cells}) & plain)
        known += 2 * (names >= _EXPORT or bool(_named(cells, _TAG) and _named(cells, _VALUE)))
        timed = bool(_named(cells, _TIME_NAME))
        return any(is_data[at + 1 : at + _ROWS_TO_DATA]), known, timed, _filled(cells), -at

    header = max((at for at in range(len(rows)) if not is_data[at]), key=rank, default=None)
    if header is None and any(is_data):
        raise InputError(f"{source.path}: has no row of column names above its data")
    if header is None or not (rank(header)[0] or rank(header)[1]):
        raise NoTable(f"{source.path}: no table with a header and times is in its first {HEAD_ROWS} lines")
    data = [row for row, ok in zip(rows[header:], is_data[header:], strict=True) if ok]
    if not data:
        example = (
            f', such as "{rows[header + 1][1][0]}" on line {rows[header + 1][0]}' if header + 1 < len(rows) else ""
        )
        raise InputError(f"{source.path}: no row under the header has a time that can be read{example}")
    below = [cells for number, cells in rows[header + 1 :] if number < data[0][0]]
    layout = Layout(
        "a column per tag", rows[header][0], [" ".join(str(cell).split()) for cell in rows[header][1]], below, data
    )
    layout = _with_stamps(source, _with_times(source, layout, options.time_columns), options)
    return _with_shape(source, layout, wanted, options.value_column)


def _named(names: Sequence[Any], pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(names) if pattern.fullmatch(without_unit(name))]


def _with_shape(source: Source, layout: Layout, wanted: Collection[str], value_column: str | None) -> Layout:
    names = layout.names
    if {folded(name) for name in names} >= _EXPORT:
        return replace(layout, shape="a pumpmon export", tag=layout.columns_named("pump")[0])
    if not value_column and not source.stamped and any(map(layout.columns_named, wanted)):
        return layout
    holding_tags = Counter(at for _, cells in layout.data for at, cell in enumerate(cells) if folded(cell) in wanted)
    tags = [at for at, _ in holding_tags.most_common(1)] or _named(names, _TAG)
    quality = _named(names, _QUALITY)
    values = [_chosen(source, layout, "--value-column", value_column)] if value_column else _named(names, _VALUE)
    if len(values) != 1 and holding_tags:
        taken = {*tags, *quality, *layout.times, *layout.other_times}
        values = [_value_column(source, layout, values or [at for at in range(len(names)) if at not in taken], tags[0])]
    if not tags or len(values) != 1:
        return layout
    return replace(
        layout, shape="a row per tag and time", tag=tags[0], value=values[0], quality=next(iter(quality), None)
    )


def _value_column(source: Source, layout: Layout, columns: Sequence[int], tag: int) -> int:
    """The one column of numbers that change. A meter's number is a number too, but stays as it is for each tag."""
    rows = [cells for _, cells in layout.data if len(cells) > max(*columns, tag, 0)]
    numeric = [at for at in columns if any(is_number(cells[at]) for cells in rows)]
    tags = len({cells[tag] for cells in rows})
    changing = [at for at in numeric if len({(cells[tag], cells[at]) for cells in rows}) > tags]
    for found in (columns, changing, numeric if len(columns) == len(numeric) else ()):
        if len(found) == 1:
            return found[0]
    names = " or ".join(f'"{layout.names[at]}"' for at in changing or columns)
    raise InputError(f"{source.path}: which column holds the values, {names or 'if any'}? Say with --value-column")


def _chosen(source: Source, layout: Layout, option: str, name: str) -> int:
    if found := layout.columns_named(folded(name)):
        return found[0]
    close = ", ".join(f'"{each}"' for each in nearest(name, filter(None, layout.names), 3, 0))
    raise InputError(f'{source.path}: {option}: there is no column "{name}"; the nearest are {close}')


def _with_stamps(source: Source, layout: Layout, options: Options) -> Layout:
    """Whether each row is a period, and which end of it the time is."""
    given, says_end = options.stamped, any(_END_WORD.search(layout.names[at]) for at in layout.times)
    if options.time_columns and any(_START_WORD.search(name) for name in layout.names):
        says_end = False  # the user has passed the start over, and wants the rows at their ends
    if source.times_are_starts:
        return replace(layout, stamped="start")
    if layout.clock == "hour":
        hours = {number_of(cells[layout.times[1]]) for _, cells in layout.data if len(cells) > layout.times[1]}
        if 0 not in hours and given != "start" and (given or says_end or 24 in hours):
            return replace(layout, clock="hour ending", stamped="start")
        if 0 not in hours and not given:
            question = f'is hour 1 in "{layout.names[layout.times[1]]}" the one that ends at 01:00?'
            raise InputError(f"{source.path}: {question} Add --stamped end if so, or else --stamped start")
    first = layout.data[0][1]
    is_a_range = any(range_start(str(first[at]).strip().lower()) for at in layout.times if at < len(first))
    stamps = [stamp for _, cells in layout.data for cell in cells[layout.times[-1] :][:1] if (stamp := stamp_of(cell))]
    says_end = says_end or _runs_to_24(layout, stamps)
    stamped = "start" if is_a_range else given or source.stamped or ("end" if says_end else None)
    if is_a_range or (len(layout.times) == 1 and stamped != "end" and is_a_month(str(first[layout.times[0]]))):
        return replace(layout, stamped=stamped, ends=layout.times)
    is_a_day = len(layout.times) == 1 and not any(stamp.time_ms for stamp in stamps)
    is_its_last = says_end and stamped == "end" and is_a_day and len({s.day for s in stamps}) == len(stamps)
    return replace(layout, stamped=stamped, ends_with_its_day=is_its_last)


def _runs_to_24(layout: Layout, stamps: Sequence[Stamp]) -> bool:
    """Times of day that reach 24:00, and are never 00:00, are ends."""
    if layout.clock == "0615":
        times = {number_of(cells[layout.times[1]]) for _, cells in layout.data if len(cells) > layout.times[1]}
        return 2400 in times and 0 not in times
    times_ms = {stamp.time_ms for stamp in stamps}
    return DAY_MS in times_ms and 0 not in times_ms


def _clock(name: str, cells: Sequence[Any], chosen: bool) -> Clock | None:
    """How a column of whole numbers gives the time of day, if it does."""
    numbers = [number for cell in cells if (number := number_of(cell)) is not None]
    if len(numbers) < len(cells) / 2 or not all(number >= 0 and number.is_integer() for number in numbers):
        return None
    is_hour = bool(_HOUR_NAME.fullmatch(without_unit(name).replace("_", "").replace("-", "")))
    if not (is_hour or chosen or without_unit(name) in ("time", "timeofday", "hhmm", "zeit", "endtime", "starttime")):
        return None
    is_padded = any(isinstance(cell, str) and len(cell.strip()) == 4 and cell.strip().isdecimal() for cell in cells)
    if max(numbers) <= 25 and not is_padded:
        return "hour" if is_hour or chosen else None
    return "0615" if all(number <= 2400 and number % 100 < 60 for number in numbers) else None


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
    chosen = [_chosen(source, layout, "--time-column", name) for name in chosen_names]
    sample = [cells for _, cells in layout.data[:_SAMPLE_ROWS]]
    columns = {
        at: [cells[at] for cells in sample if at < len(cells) and cells[at] != ""] for at in range(len(layout.names))
    }
    kinds = {at: _kind(layout.names[at], cells, at in chosen) for at, cells in columns.items() if cells}
    # Whole numbers are a time of day only beside dates that repeat.
    dates_repeat = any(kind == "date" and len(set(columns[at])) < len(columns[at]) for at, kind in kinds.items())
    plain = {at: _clock(layout.names[at], columns[at], at in chosen) for at in kinds if dates_repeat}
    kinds |= {at: "time" for at, clock in plain.items() if clock}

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
    layout = replace(layout, times=times, other_times=others, dated=kinds[times[0]] != "time")
    return replace(layout, clock=plain.get(times[-1]), ends=_end_columns(layout, kinds))


def _end_columns(layout: Layout, kinds: Mapping[int, str | None]) -> tuple[int, ...]:
    """Each time column's twin that is headed as an end. A date with no twin serves for both ends."""
    ends = [at for at, kind in kinds.items() if kind and _END_WORD.search(layout.names[at])]
    twins = [next((end for end in ends if kinds[end] == kinds[at]), at) for at in layout.times]
    return tuple(twins) if twins[-1] != layout.times[-1] and not set(ends) & set(layout.times) else ()


def parts_of(layout: Layout, wanted: Collection[str]) -> list[tuple[Layout, list[str]]]:
    """The layout with the names wanted; or, for Time, Flow, Time, Power, one for each time and what follows it."""
    times = sorted({*layout.other_times, layout.times[0]})
    groups: dict[int, list[str]] = {}
    for name in wanted if len(layout.times) == 1 and layout.shape == "a column per tag" else ():
        for at in layout.columns_named(name)[:1]:
            groups.setdefault(max((time for time in times if time < at), default=-1), []).append(name)
    if len(groups) < 2 or -1 in groups:
        return [(layout, list(wanted))]
    return [(replace(layout, times=(time,), other_times=(), ends=()), names) for time, names in groups.items()]
