"""Finds a table's header, its shape and its time columns among a file's first rows."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import groupby, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pumpmon.errors import InputError, nearest
from pumpmon.sources.files.dates import Stamp, is_a_month, numeric_moment, range_start
from pumpmon.sources.files.durations import Duration, find_duration
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.numbers import is_no_value, is_number
from pumpmon.sources.files.options import Options
from pumpmon.sources.files.source import HEAD_ROWS, Row, Source, Stamped
from pumpmon.sources.files.timestamps import Clock, number_of, stamp_of
from pumpmon.times import DAY_MS

_EXPORT_COLUMNS = {"time", "pump", "status", "meter_kw"}
_TAG = re.compile(r"(tag|var|variable|point|item|signal|sensor|channel|parameter)_?(name|id|path)?|name")
_VALUE = re.compile(r"(var|tag|point|float|real)?_?(value|val|wert|reading)")
_QUALITY = re.compile(r".*quality.*|validity|valid|status|qual")
_TIME_NAME = re.compile(r".*(time|date|epoch|unix|stamp|zeit|datum|fecha|hora|heure).*|ts?|utc")
_END_NAME = re.compile(r".*(end|stop).*")
_END_WORD = re.compile(r"(?i:(?<![a-z])end(s|ing|time|date)?(?![a-z]))|[a-z]End|^HE$")
_STOP_WORD = re.compile(r"(?i:(?<![a-z])(stop(ped|time)?|off|to|until|finish(ed)?)(?![a-z]))|[a-z](Stop|Off)")
_START_WORD = re.compile("start|begin", re.I)
_HOUR_NAME = re.compile(r"h(ou)?r(end(ing)?|beginning|start(ing)?|ofday)?|he|stunde|hora|heure")
_NUMBERED = re.compile(r"(.+)#(\d+)")
_BY_POSITION = re.compile(r"column([1-9]\d*)")
_LEAST_ALIKE_ROWS = 4  # this many rows running, each with a time in the same column, are data even with no number
_ROWS_TO_DATA = 8  # data starts fewer than this many rows below its header, past any rows of units
_SAMPLE_ROWS = 60  # the rows from which a column's kind is judged

# What a column of times holds. A "moment" is a date with a time of day, and a "serial" is the same as an Excel or Unix
# number. A "fraction" is a time of day as a share of the day.
_TimeKind = Literal["moment", "serial", "date", "time", "fraction"]


class TableShape(StrEnum):
    """How a table is laid out, in the words of the import's report."""

    WIDE = "a column per tag"
    LONG = "a row per tag and time"
    EXPORT = "a pumpmon export"


class NoTable(InputError):
    """The file is text of some other kind."""


@dataclass(frozen=True)
class Layout:
    """Where things are in a table. Columns are given by their index."""

    shape: TableShape
    line: int  # the header's line number, or 0 if there is none
    names: list[str]  # the header's cells
    below: list[list[Any]]  # the rows between the header and the data, which may give units
    data: list[Row]  # the first data rows
    times: tuple[int, ...] = ()  # one column, or a date's and a time's
    other_times: tuple[int, ...] = ()  # further columns that hold a date with a time
    dated: bool = True  # False if the times are only times of day
    tag: int | None = None  # the column that names each row's tag, or in an export its pump
    value: int | None = None  # with `quality`, only in a table that has a row per tag and time
    quality: int | None = None
    clock: Clock | None = None  # set if the time of day is a plain number
    stamped: Stamped | None = None  # set if each row is a period: which end of it the time is
    ends: tuple[int, ...] = ()  # the columns that say where each row's period ends, if any do
    duration: Duration | None = None  # the column of each row's running time, if there is one
    ends_with_its_day: bool = False  # whether each row's date is the last day of its period

    def columns_named(self, wanted: str) -> list[int]:
        """Return the columns with a folded name, or failing that, those with that name and a unit in brackets."""
        for fold in (folded, without_unit):
            if found := [at for at, name in enumerate(self.names) if fold(name) == wanted]:
                return found
        if numbered := _NUMBERED.fullmatch(wanted):  # "Flow #2" is the second column named "Flow"
            number = int(numbered[2])
            return self.columns_named(numbered[1])[number - 1 : number] if number else []
        if (position := _BY_POSITION.fullmatch(wanted)) and int(position[1]) <= len(self.names):
            return [int(position[1]) - 1]
        return []

    def chosen_column(self, name: str, option: str, path: Path) -> int:
        """Return the column that the user named with `option`, or raise an error that lists the nearest names."""
        if found := self.columns_named(folded(name)):
            return found[0]
        close = ", ".join(f'"{each}"' for each in nearest(name, filter(None, self.names), most=3, cutoff=0))
        raise InputError(f'{path}: {option}: there is no column "{name}"; the nearest are {close}')


def _filled_count(cells: Sequence[Any]) -> int:
    return sum(cell != "" and not str(cell).isspace() for cell in cells)


def _is_time(cell: Any) -> bool:
    number = number_of(cell)
    return bool(stamp_of(cell) or (number is not None and numeric_moment(number)))


def _which_are_data(rows: Sequence[Row]) -> list[bool]:
    """Return whether each row is data: it has a time, and either a number or the same form as its neighbours."""
    # A row's form is the column of its first time, and its width.
    forms = [(next((at for at, cell in enumerate(cells) if _is_time(cell)), None), len(cells)) for _, cells in rows]
    run_lengths: list[int] = []  # for each row, how many rows running have its form
    for _, run in groupby(forms):
        length = len(list(run))
        run_lengths += [length] * length
    return [
        time is not None
        and (
            run_length >= _LEAST_ALIKE_ROWS
            or any(is_number(cell) or is_no_value(cell) for at, cell in enumerate(cells) if at != time and cell != "")
        )
        for (_, cells), (time, _), run_length in zip(rows, forms, run_lengths, strict=True)
    ]


class _HeaderRank(NamedTuple):
    """How likely a row is to be the header. Rows are compared by these fields in turn, and the greatest wins."""

    has_data_below: bool
    known_names: int
    names_a_time: bool
    filled_cells: int
    earliness: int


def find_layout(source: Source, wanted: Collection[str], options: Options) -> Layout:
    """Return the layout of a source's table. `wanted` has the folded names of the columns or tags being looked for."""
    rows = [row for row in islice(source.rows(), HEAD_ROWS) if _filled_count(row[1])]
    is_data = _which_are_data(rows)
    wanted_names = {*wanted, *(numbered[1] for name in wanted if (numbered := _NUMBERED.fullmatch(name)))}

    def rank(at: int) -> _HeaderRank:
        cells = rows[at][1]
        names = {folded(cell) for cell in cells}
        known_names = len((names | {without_unit(cell) for cell in cells}) & wanted_names)
        if names >= _EXPORT_COLUMNS or (_columns_matching(cells, _TAG) and _columns_matching(cells, _VALUE)):
            known_names += 2  # the header of an export or of a long table has none of the wanted names
        return _HeaderRank(
            has_data_below=any(is_data[at + 1 : at + _ROWS_TO_DATA]),
            known_names=known_names,
            names_a_time=bool(_columns_matching(cells, _TIME_NAME)),
            filled_cells=_filled_count(cells),
            earliness=-at,
        )

    header = max((at for at in range(len(rows)) if not is_data[at]), key=rank, default=None)
    if any(is_data):
        data = [row for row, ok in zip(rows, is_data, strict=True) if ok]
        width = len(data[0][1])
        is_a_title = header is not None and (rows[header][0] > data[0][0] or 2 * rank(header).filled_cells < width)
        has_no_header = header is None or (is_a_title and not rank(header).known_names)
        if has_no_header and any(map(_BY_POSITION.fullmatch, wanted)):
            names = [f"column {at + 1}" for at in range(width)]
            return _understood(source, Layout(TableShape.WIDE, 0, names, below=[], data=data), wanted, options)
        if header is None:
            advice = "give each point the number of its column, as in column = 3"
            raise InputError(f"{source.path}: has no row of column names above its data; {advice}")
    if header is None or not (rank(header).has_data_below or rank(header).known_names):
        raise NoTable(f"{source.path}: no table with a header and times is in its first {HEAD_ROWS} lines")
    data = [row for row, ok in zip(rows[header:], is_data[header:], strict=True) if ok]
    # A short file may hold nothing but times, as when its instruments were all off.
    data = data or [row for row in rows[header + 1 :] if any(map(stamp_of, row[1]))]
    if not data:
        example = ""
        if header + 1 < len(rows):
            number, cells = rows[header + 1]
            example = f', such as "{cells[0]}" on line {number}'
        raise InputError(f"{source.path}: no row under the header has a time that can be read{example}")
    header_line, header_cells = rows[header]
    layout = Layout(
        shape=TableShape.WIDE,
        line=header_line,
        names=[" ".join(str(cell).split()) for cell in header_cells],
        below=[cells for number, cells in rows[header + 1 :] if number < data[0][0]],
        data=data,
    )
    return _understood(source, layout, wanted, options)


def _understood(source: Source, layout: Layout, wanted: Collection[str], options: Options) -> Layout:
    layout = _with_times(source, layout, options.time_columns)
    layout = _with_periods(source, layout, options)
    if not layout.ends and (duration := find_duration(layout.names, [row[1] for row in layout.data], layout.times)):
        layout = replace(layout, duration=duration)
        if options.runs:
            layout = replace(layout, stamped="start", ends=(duration.column,), ends_with_its_day=False)
    return _with_shape(source, layout, wanted, options.value_column)


def _columns_matching(names: Sequence[Any], pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(names) if pattern.fullmatch(without_unit(name))]


def _with_shape(source: Source, layout: Layout, wanted: Collection[str], value_column: str | None) -> Layout:
    """Return the layout with its shape, and with its tag, value and quality columns if it is not a wide table."""
    names = layout.names
    if {folded(name) for name in names} >= _EXPORT_COLUMNS:
        return replace(layout, shape=TableShape.EXPORT, tag=layout.columns_named("pump")[0])
    if not value_column and not source.stamped and any(map(layout.columns_named, wanted)):
        return layout
    holding_tags = Counter(at for _, cells in layout.data for at, cell in enumerate(cells) if folded(cell) in wanted)
    tags = [at for at, _ in holding_tags.most_common(1)] or _columns_matching(names, _TAG)
    quality = _columns_matching(names, _QUALITY)
    if value_column:
        values = [layout.chosen_column(value_column, "--value-column", source.path)]
    else:
        values = _columns_matching(names, _VALUE)
    if len(values) != 1 and holding_tags:
        taken = {*tags, *quality, *layout.times, *layout.other_times}
        values = [_value_column(source, layout, values or [at for at in range(len(names)) if at not in taken], tags[0])]
    if not tags or len(values) != 1:
        return layout
    return replace(layout, shape=TableShape.LONG, tag=tags[0], value=values[0], quality=next(iter(quality), None))


def _value_column(source: Source, layout: Layout, columns: Sequence[int], tag: int) -> int:
    """Return the one among `columns` that holds numbers which change.

    A meter's serial number is a number too, but it stays the same for each tag.
    """
    rows = [cells for _, cells in layout.data if len(cells) > max(*columns, tag, 0)]
    numeric = [at for at in columns if any(is_number(cells[at]) for cells in rows)]
    tag_count = len({cells[tag] for cells in rows})
    changing = [at for at in numeric if len({(cells[tag], cells[at]) for cells in rows}) > tag_count]
    for found in (columns, changing, numeric if len(columns) == len(numeric) else ()):
        if len(found) == 1:
            return found[0]
    names = " or ".join(f'"{layout.names[at]}"' for at in changing or columns)
    raise InputError(f"{source.path}: which column holds the values, {names or 'if any'}? Say with --value-column")


def _with_periods(source: Source, layout: Layout, options: Options) -> Layout:
    """Return the layout with whether each row is a period, and if so, which end of it the row's time is."""
    if source.times_are_starts:
        return replace(layout, stamped="start")
    given = options.stamped
    says_end = any(_END_WORD.search(layout.names[at]) for at in layout.times)
    if options.time_columns and any(_START_WORD.search(name) for name in layout.names):
        says_end = False  # the user chose the end column over the start column, and wants the rows at those times
    if layout.clock == "hour" and 0 not in (hours := _clock_numbers(layout)):
        if given != "start" and (given or says_end or 24 in hours):
            # The time reader gives the start of each such hour.
            return replace(layout, clock="hour ending", stamped="start")
        if not given:
            question = f'is hour 1 in "{layout.names[layout.times[1]]}" the one that ends at 01:00?'
            raise InputError(f"{source.path}: {question} Add --stamped end if so, or else --stamped start")
    first_cells = layout.data[0][1]
    if any(range_start(str(first_cells[at]).strip().lower()) for at in layout.times if at < len(first_cells)):
        return replace(layout, stamped="start", ends=layout.times)
    column = layout.times[-1]
    stamps = [stamp for _, cells in layout.data if column < len(cells) and (stamp := stamp_of(cells[column]))]
    says_end = says_end or _runs_to_24(layout, stamps)
    stamped = given or source.stamped or ("end" if says_end else "start" if layout.ends else None)
    if len(layout.times) == 1 and stamped != "end" and is_a_month(str(first_cells[column])):
        return replace(layout, stamped=stamped, ends=layout.times)
    are_dates = len(layout.times) == 1 and not any(stamp.time_ms for stamp in stamps)
    dates_differ = len({stamp.day for stamp in stamps}) == len(stamps)
    are_last_days = says_end and stamped == "end" and are_dates and dates_differ
    return replace(layout, stamped=stamped, ends_with_its_day=are_last_days)


def _clock_numbers(layout: Layout) -> set[float | None]:
    """Return the numbers in the first rows of the column that gives the time of day."""
    column = layout.times[1]
    return {number_of(cells[column]) for _, cells in layout.data if column < len(cells)}


def _runs_to_24(layout: Layout, stamps: Sequence[Stamp]) -> bool:
    """Return whether the times of day reach 24:00 and are never 00:00, which shows that they are ends."""
    if layout.clock == "0615":
        times = _clock_numbers(layout)
        return 2400 in times and 0 not in times
    times_ms = {stamp.time_ms for stamp in stamps}
    return DAY_MS in times_ms and 0 not in times_ms


def _clock(name: str, cells: Sequence[Any], chosen: bool) -> Clock | None:
    """Return how a column of whole numbers gives the time of day, or None. `chosen` means that the user named it."""
    numbers = [number for cell in cells if (number := number_of(cell)) is not None]
    if len(numbers) < len(cells) / 2 or not all(number >= 0 and number.is_integer() for number in numbers):
        return None
    is_hour = bool(_HOUR_NAME.fullmatch(without_unit(name).replace("_", "").replace("-", "")))
    if not (is_hour or chosen or without_unit(name) in ("time", "timeofday", "hhmm", "zeit", "endtime", "starttime")):
        return None
    is_padded = any(isinstance(cell, str) and len(cell.strip()) == 4 and cell.strip().isdecimal() for cell in cells)
    if max(numbers) <= 25 and not is_padded:  # a day has 25 hours when the clock goes back
        return "hour" if is_hour or chosen else None
    return "0615" if all(number <= 2400 and number % 100 < 60 for number in numbers) else None


def _time_kind(name: str, cells: list[Any], chosen: bool) -> _TimeKind | None:
    """Return the kind of time that a column holds, or None. `chosen` means that the user named it."""
    stamps = [stamp for cell in cells if (stamp := stamp_of(cell))]
    numbers = [number for cell in cells if (number := number_of(cell)) is not None]
    # A number is a time only under a name that says so: a counter can look like one.
    named = chosen or bool(_TIME_NAME.fullmatch(without_unit(name)))
    if len(stamps) > len(cells) / 2 and (named or not numbers):
        if not any(stamp.day for stamp in stamps):
            return "time"
        return "moment" if any(stamp.time_ms for stamp in stamps) else "date"
    if named and numbers and all(map(numeric_moment, numbers)):
        are_excel_days = all(number < 1e5 and number.is_integer() for number in numbers)  # a Unix time is far larger
        return "date" if are_excel_days else "serial"
    return "fraction" if named and numbers and all(0 <= number <= 1 for number in numbers) else None


def _with_times(source: Source, layout: Layout, chosen_names: Sequence[str]) -> Layout:
    """Return the layout with its time columns. `chosen_names` are those that the user gave with --time-column."""
    chosen = [layout.chosen_column(name, "--time-column", source.path) for name in chosen_names]
    sample = [cells for _, cells in layout.data[:_SAMPLE_ROWS]]
    columns = {
        at: [cells[at] for cells in sample if at < len(cells) and cells[at] != ""] for at in range(len(layout.names))
    }
    kinds = {at: _time_kind(layout.names[at], cells, at in chosen) for at, cells in columns.items() if cells}
    # Whole numbers are a time of day only beside dates that repeat.
    dates_repeat = any(kind == "date" and len(set(columns[at])) < len(columns[at]) for at, kind in kinds.items())
    clock_of = {at: _clock(layout.names[at], columns[at], at in chosen) for at in kinds if dates_repeat}
    kinds |= {at: "time" for at, clock in clock_of.items() if clock}

    def of_kind(*wanted: _TimeKind) -> list[int]:
        """Return the columns of these kinds, likeliest first: chosen, then changing, then not named as an end."""
        return sorted(
            (at for kind in wanted for at in kinds if kinds[at] == kind),
            key=lambda at: (
                at not in chosen,
                len(set(columns[at])) == 1,
                at in _columns_matching(layout.names, _END_NAME) or bool(_STOP_WORD.search(layout.names[at])),
            ),
        )

    moments, dates, clocks = of_kind("moment", "serial"), of_kind("date"), of_kind("time", "fraction")
    # The best is a moment, then a date with a time of day, then either alone. One that never changes goes last.
    candidates = [(at,) for at in moments[:1]] + [(day, clock) for day in dates[:1] for clock in clocks[:1]]
    candidates += [(at,) for at in (*dates[:1], *of_kind("time")[:1])]
    candidates.sort(key=lambda candidate: len(sample) > 1 and all(len(set(columns[at])) == 1 for at in candidate))
    times = next((candidate for candidate in candidates if set(chosen) <= set(candidate)), None)
    if times is None:
        what = (
            f'"{chosen_names[0]}" does not hold times'
            if chosen
            else "no column holds times; name one with --time-column"
        )
        raise InputError(f"{source.path}: {what}")
    layout = replace(layout, times=times, dated=kinds[times[0]] != "time", clock=clock_of.get(times[-1]))
    others = tuple(at for at in moments if at not in times and not chosen)
    return replace(layout, other_times=others, ends=_end_columns(layout, kinds))


def _end_columns(layout: Layout, kinds: Mapping[int, _TimeKind | None]) -> tuple[int, ...]:
    """Return for each time column the column of the same kind that is headed as an end, or () if there is none.

    A date column with no such twin serves for both the start and the end.
    """
    names = layout.names
    ends = [at for at, kind in kinds.items() if kind and (_END_WORD.search(names[at]) or _STOP_WORD.search(names[at]))]
    twins = [next((end for end in ends if kinds[end] == kinds[at]), at) for at in layout.times]
    return tuple(twins) if twins[-1] != layout.times[-1] and not set(ends) & set(layout.times) else ()


def split_by_time_column(layout: Layout, wanted: Collection[str]) -> list[tuple[Layout, list[str]]]:
    """Return a layout for each time column, with the wanted names that it gives the times of.

    Most tables give one. A table headed Time, Flow, Time, Power gives two.
    """
    times = sorted({*layout.other_times, layout.times[0]})
    names_by_time: dict[int, list[str]] = {}  # under -1 are the names with no time column to their left
    if len(layout.times) == 1 and layout.shape is TableShape.WIDE:
        for name in wanted:
            if found := layout.columns_named(name):
                time_column = max((time for time in times if time < found[0]), default=-1)
                names_by_time.setdefault(time_column, []).append(name)
    if len(names_by_time) < 2 or -1 in names_by_time:
        return [(layout, list(wanted))]
    return [(replace(layout, times=(time,), other_times=(), ends=()), names) for time, names in names_by_time.items()]
