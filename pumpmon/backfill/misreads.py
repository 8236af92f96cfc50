"""Looks for signs, in the rows as a whole, that a file is not what it is being read as."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, product

from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.sources.files.behaviour import (
    holds_amounts,
    holds_totals,
    is_empty,
    looks_logged_on_change,
    may_hold_amounts,
    series_of,
)
from pumpmon.sources.files.feeds import COUNTER_KEYS
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import FIRST_VALUE, Stream

# A file is refused if this many rows, and this share of them all, repeat a time with other values. A clock that is
# set back does not explain so many.
_MANY_REPEATS, _MANY_REPEATS_SHARE = 5, 0.2
_MANY_REPEATED_PERIODS = 2  # The number is lower where each row is a period.


def check_lengths(stream: Stream, files: Sequence[FileReport]) -> None:
    """Refuse a lone row that stands for a period of unknown length."""
    if stream.stamped and not stream.states_lengths and len(rows := list(islice(stream.rows(), 2))) == 1:
        raise InputError(
            f"{files[rows[0][1]].path}: has one row, and nothing says how long its period is; give the file before "
            "it too, whose rows are not stored twice"
        )


def pass_over_repeats(stream: Stream, files: Sequence[FileReport]) -> None:
    """Report the rows that repeat a time as skipped, and refuse a file in which many of them differ.

    Loggers' files may overlap, and differ where they do, so that is allowed. But a period has only one amount,
    whichever file gives it.
    """
    differing: Counter[int] = Counter()  # by file
    many = max(_MANY_REPEATED_PERIODS if stream.stamped else _MANY_REPEATS, _MANY_REPEATS_SHARE * stream.rows_in_all)
    for row, kept in stream.repeats():
        _, file, line = row[:FIRST_VALUE]
        _, kept_file, kept_line = kept[:FIRST_VALUE]
        is_same = row[FIRST_VALUE:] == kept[FIRST_VALUE:]
        reason = "repeated" if is_same else "that repeat a time with other values; the first stands"
        files[file].skipped.add(reason, line)
        if not is_same and (file == kept_file or stream.stamped):
            differing[file] += 1
        if differing[file] >= many:
            first = f"{kept_line}" if file == kept_file else f"{kept_line} of {files[kept_file].path}"
            raise InputError(
                f"{files[file].path}: many rows share a time and differ in their values, such as lines {first} and "
                f"{line}; if they are of several sites, choose one with `where` on the device, and if the time is in "
                "two columns, name both with --time-column"
            )


def _is_net(config: Config, pump: Pump, key: str, stream: Stream) -> bool:
    """A meter with solar panels behind it runs backward at times. Another term of its sum then only rises."""
    terms = [column_key(config.points[name]) for name in pump.sources(key) if name in config.points]
    columns = [FIRST_VALUE + stream.columns.index(term) for term in terms if term in stream.columns]
    return key in COUNTER_KEYS and len(terms) > 1 and any(holds_totals(series_of(stream, at)) for at in columns)


def _empty_columns(config: Config, name: str, streams: Collection[Stream]) -> Iterator[str]:
    """Yield a warning for each of a pump's columns that has no number in any row."""
    for used in (config.points[each] for each in config.pumps[name].point_names):
        holding = [stream for stream in streams if column_key(used) in stream.columns]
        if holding and all(is_empty(each, FIRST_VALUE + each.columns.index(column_key(used))) for each in holding):
            yield f'warning: {name}: the column "{used.column}" is empty, or holds no number'


def check_columns(config: Config, name: str, streams: Collection[Stream], is_on_change: bool) -> Iterator[str]:
    """Check that each of a pump's columns behaves like what it is read as: a total, an amount or a rate.

    Raise InputError where it plainly does not, and yield a warning where it may not.
    """
    pump = config.pumps[name]
    yield from _empty_columns(config, name, streams)
    sources = [(key, source) for key in ("energy", "volume", "flow", "power") for source in pump.sources(key)]
    for stream, (key, source) in product(streams, sources):
        point = config.points.get(source)
        if point is None or column_key(point) not in stream.columns:
            continue
        series = series_of(stream, FIRST_VALUE + stream.columns.index(column_key(point)))
        where = f"{config.key_of(name)}.{key}"
        if point.per_row:
            if holds_totals(series):
                raise InputError(
                    f'{where}: "{point.column}" only ever rises, like a running total and not like the '
                    "amount used in each row; take per_row off its point"
                )
            continue
        if key in COUNTER_KEYS and stream.holds_runs:
            raise InputError(f'{where}: with --runs, "{point.column}" must be the amount that each run used (per_row)')
        can_fall = point.rollover or (point.counts_to and point.size == 1) or _is_net(config, pump, key, stream)
        if key in COUNTER_KEYS and not can_fall and holds_amounts(series):
            raise InputError(
                f'{where}: "{point.column}" rises and falls like the amount used in each row, not like a '
                "running total; give its point per_row = true, or its `rollover` if it is a counter that goes round"
            )
        if key in COUNTER_KEYS and not can_fall and may_hold_amounts(series):
            yield (
                f'warning: {name}: "{point.column}" is read as a running total, but falls; if it is the amount used in '
                "each row, give its point per_row = true and import with --replace"
            )
        if key not in COUNTER_KEYS and not is_on_change and looks_logged_on_change(series):
            yield (
                f'warning: {name}: "{point.column}" looks logged only when it changes, and its long steps are taken '
                "as gaps; if each value holds until the next, add --on-change"
            )
