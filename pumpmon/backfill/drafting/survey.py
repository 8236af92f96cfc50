"""Lists the columns of some files, with their units and their first values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date
from itertools import islice
from pathlib import Path
from typing import Any

from pumpmon.backfill.drafting.headings import names_a_multiplier, read_heading
from pumpmon.errors import InputError
from pumpmon.sources.files.conventions import data_rows, date_order, decimal_mark, wall_clock_reader
from pumpmon.sources.files.layout import Layout, NoTable, TableShape, find_layout
from pumpmon.sources.files.names import as_text, folded, unit_in_cell
from pumpmon.sources.files.numbers import is_no_value, is_number, number_reader, unit_after
from pumpmon.sources.files.options import Options
from pumpmon.sources.files.quality import Quality
from pumpmon.sources.files.reader import open_source
from pumpmon.sources.files.source import Source
from pumpmon.sources.files.timestamps import NoTime, stamp_of
from pumpmon.sources.files.unpacking import members
from pumpmon.units import Unit

_ROWS_READ = 20_000
_MOST_SITES = 50
_SITE_NAME = re.compile(r"(pump|well|site|station|bore|asset)(#|no\.?|number|name|id)?")
# How a time is read matters little here, so what `import` would ask about is settled either way.
_OPTIONS = Options(zone=UTC, day=date(2000, 1, 1), stamped="start")

Where = tuple[tuple[str, str], ...]  # a heading, and the value under it in the rows of one site


@dataclass
class Column:
    """A column of a wide table, or a tag of a long one."""

    name: str | int  # as a point's `column` gives it
    where: Where = ()
    unit: Unit | None = None  # if one is written in its cells, or beside them
    has_a_multiplier: bool = False  # Such as "(thousands)" is written under its heading.
    holds_amounts: bool = False  # by its file's format
    series: list[tuple[int, float]] = field(default_factory=list)


@dataclass
class Survey:
    columns: list[Column] = field(default_factory=list)
    has_ends: bool = False  # Some file has a column of stop times, or of running times.
    warnings: list[str] = field(default_factory=list)


def survey(paths: Iterable[Path]) -> Survey:
    found = Survey()
    known: dict[tuple[str, Where], tuple[Column, Path]] = {}
    for member in (member for path in paths for member in members(path)):
        try:
            source = open_source(member, (), encoding=None)
            layout = _layout_of(source)
        except NoTable:
            if member.is_one_of_several:
                continue
            raise
        except InputError as error:  # The reader suggests options of `import`, which this command does not have.
            raise InputError(re.sub(r"[;.]? \w[^;.?]* --.*", "", str(error))) from None
        found.has_ends |= bool(layout.duration) or (layout.ends not in ((), layout.times) and not source.stamped)
        for column in _columns_of(source, layout):
            first, path = known.setdefault((folded(column.name), column.where), (column, member.name))
            if first is column:
                found.columns.append(column)
            elif _disagree(first, column):
                found.warnings.append(
                    f"{path} and {member.name} have other values under the same headings at the same times; "
                    "if they are of different pumps, give each its own configuration"
                )
            else:
                first.series = sorted((dict(column.series) | dict(first.series)).items())
    found.warnings = list(dict.fromkeys(found.warnings))
    return found


def _disagree(one: Column, other: Column) -> bool:
    values = dict(one.series)
    return sum(values.get(time_ms, value) != value for time_ms, value in other.series) > len(other.series) / 4


def _layout_of(source: Source) -> Layout:
    """Find the layout with no names to look for. Tags are known by what they say, such as "Flow"."""
    layout = find_layout(source, {"column2"} if _has_no_headings(source) else (), _OPTIONS)
    if layout.shape is TableShape.EXPORT:
        raise InputError(f"{source.path}: is pumpmon's own export, which needs the configuration that it was made with")
    if layout.shape is TableShape.WIDE:
        for at in _columns_of_words(layout):
            tags = {str(cells[at]) for _, cells in layout.data if at < len(cells)}
            if len({heading.key for tag in tags if (heading := read_heading(tag)).key}) > 1:
                return find_layout(source, set(map(folded, tags)), _OPTIONS)
    return layout


def _has_no_headings(source: Source) -> bool:
    first = next((cells for _, cells in source.rows() if sum(cell != "" for cell in cells) > 1), [])
    return any(map(stamp_of, first)) and all(cell == "" or stamp_of(cell) or is_number(cell) for cell in first)


def _columns_of_words(layout: Layout) -> Iterator[int]:
    for at in range(len(layout.names)):
        cells = [cells[at] for _, cells in layout.data if at < len(cells)]
        if at not in layout.times and not any(is_number(cell) or is_no_value(cell) for cell in cells):
            yield at


def _site_column(layout: Layout) -> int | None:
    """Find the column that tells apart rows with the same time and tag, as those of several sites are."""
    rows = [cells for _, cells in layout.data if len(cells) >= len(layout.names)]
    known = [*layout.times, *([] if layout.tag is None else [layout.tag])]

    def repeats(columns: Sequence[int]) -> int:
        return len(rows) - len({tuple(cells[at] for at in columns) for cells in rows})

    sizes = {at: len({cells[at] for cells in rows}) for at in range(len(layout.names)) if at != layout.value}
    if repeats(known) <= len(rows) / 5:  # In a log of runs, the pumps take turns.
        named = (at for at in sizes if at != layout.tag and _SITE_NAME.fullmatch(folded(layout.names[at])))
        return next((at for at in named if 1 < sizes[at] <= _MOST_SITES and not _is_on_or_off(rows, at)), None)
    fitting = [at for at, size in sizes.items() if 1 < size <= _MOST_SITES and repeats([*known, at]) <= len(rows) / 20]
    return min(fitting, key=lambda at: sizes[at], default=None)


def _is_on_or_off(rows: Sequence[Sequence[Any]], at: int) -> bool:
    return any(folded(as_text(cells[at])) in ("0", "off", "false", "stop", "stopped") for cells in rows)


def _columns_of(source: Source, layout: Layout) -> list[Column]:
    site = _site_column(layout)
    width = len(layout.names)
    valued = [at for at in range(width) if at not in {*layout.times, *layout.other_times, *layout.ends, site}]
    valued = [layout.value] if layout.value is not None else [at for at in valued if layout.names[at]]
    unit_columns = [at for at, name in enumerate(layout.names) if folded(name) in ("unit", "units", "uom")]
    names = _names_of(layout)
    quality, time_of = Quality(layout, ()), _time_reader(source, layout)
    cells_of: dict[tuple[str | int, Where], list[tuple[int, Any]]] = defaultdict(list)
    beside: dict[tuple[str | int, Where], list[Any]] = {}  # the cells that may give each column's unit
    for _, cells in islice(data_rows(source, layout), _ROWS_READ):
        if len(cells) < width or (time_ms := time_of(cells)) is None:
            continue
        where = () if site is None else ((layout.names[site], as_text(cells[site])),)
        for at in valued:
            key = names[at] if layout.tag is None else str(cells[layout.tag]).strip(), where
            if key not in beside:
                beside[key] = [cells[each] for each in unit_columns if layout.tag is not None or each == at + 1]
                beside[key] += [row[at] for row in layout.below if at < len(row)]
            is_good = at not in quality.columns or quality.is_good(quality.columns[at], cells[quality.columns[at]])
            cells_of[key].append((time_ms, cells[at] if is_good else ""))
    decimal = "."
    with suppress(InputError):
        decimal = decimal_mark(source, layout, valued, _OPTIONS)
    return [
        _column(Column(*key, holds_amounts=source.holds_amounts), cells, beside[key], decimal)
        for key, cells in cells_of.items()
    ]


def _names_of(layout: Layout) -> list[str | int]:
    """Give each column's name, numbered as in "Flow #2" if it is repeated, or its number if there are no headings."""
    if not layout.line:
        return list(range(1, len(layout.names) + 1))
    keys = list(map(folded, layout.names))
    return [
        f"{name} #{keys[: at + 1].count(keys[at])}" if keys.count(keys[at]) > 1 else name
        for at, name in enumerate(layout.names)
    ]


def _time_reader(source: Source, layout: Layout) -> Callable[[Sequence[Any]], int | None]:
    try:
        order = date_order(source, layout, _OPTIONS)
    except InputError:
        order = "month"
    reader = wall_clock_reader(layout, order, _OPTIONS)

    def time_of(cells: Sequence[Any]) -> int | None:
        try:
            return reader.read(cells)
        except NoTime:
            return None

    return time_of


def _column(column: Column, cells: list[tuple[int, Any]], beside: list[Any], decimal: str) -> Column:
    """Give a column its unit and its numbers. A unit in the cells is the one beside most of those that are not 0."""
    in_cells = Counter(unit for _, cell in cells if (unit := unit_after(cell)) and str(cell).strip()[0] != "0")
    unit = next(filter(None, [*map(unit_in_cell, beside), *(unit for unit, _ in in_cells.most_common(1))]), None)
    # Plain numbers among ones with a unit may be in another.
    is_mixed = in_cells and any(is_number(cell) and not unit_after(cell) for _, cell in cells)
    read = number_reader(decimal, unit, converts=True)
    series = {}
    for time_ms, cell in cells:
        with suppress(ValueError):
            if (value := read(cell)) is not None:
                series[time_ms] = value
    has_a_multiplier = any(names_a_multiplier(str(cell)) for cell in beside)
    return replace(
        column, unit=None if is_mixed else unit, has_a_multiplier=has_a_multiplier, series=sorted(series.items())
    )
