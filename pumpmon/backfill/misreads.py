"""Signs, in the rows as a whole, that a file is not what it is being read as."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product

from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.sources.files.feeds import COUNTER_KEYS
from pumpmon.sources.files.habits import holds_amounts, holds_totals, looks_logged_on_change, may_hold_amounts
from pumpmon.sources.files.names import column_key
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import Stream

# More than a clock that is set back explains.
_MANY_REPEATS, _MANY_REPEATS_SHARE = 5, 0.2


def check_lengths(stream: Stream, files: Sequence[FileReport]) -> None:
    if stream.stamped and not stream.states_lengths and len(rows := list(islice(stream.rows(), 2))) == 1:
        raise InputError(
            f"{files[rows[0][1]].path}: has one row, and nothing says how long its period is; give the file before "
            "it too, whose rows are not stored twice"
        )


def pass_over_repeats(stream: Stream, files: Sequence[FileReport]) -> None:
    """Loggers' files may overlap, and differ where they do. A period has only one amount, whichever file gives it."""
    differing: Counter[int] = Counter()  # by file
    many = max(2 if stream.stamped else _MANY_REPEATS, _MANY_REPEATS_SHARE * stream.rows_in_all)
    for row, kept in stream.repeats():
        (_, file, line), is_same = row[:3], row[3:] == kept[3:]
        files[file].skipped.add(
            "repeated" if is_same else "that repeat a time with other values; the first stands", line
        )
        differing[file] += not is_same and (file == kept[1] or bool(stream.stamped))
        if differing[file] >= many:
            first = f"{kept[2]}" if file == kept[1] else f"{kept[2]} of {files[kept[1]].path}"
            raise InputError(
                f"{files[file].path}: many rows share a time and differ in their values, such as lines {first} and "
                f"{line}; if they are of several sites, choose one with `where` on the device, and if the time is in "
                "two columns, name both with --time-column"
            )


def check_habits(config: Config, name: str, streams: Iterable[Stream], is_on_change: bool) -> Iterator[str]:
    """Refuses amounts that are taken for a counter, and yields warnings."""
    for stream, key in product(streams, ("energy", "volume", "flow", "power")):
        point = config.points.get(getattr(config.pumps[name], key))
        if point is None or column_key(point) not in stream.columns:
            continue
        at, where = 3 + stream.columns.index(column_key(point)), f"{config.key_of(name)}.{key}"
        if point.per_row:
            if holds_totals(stream, at):
                raise InputError(
                    f'{where}: "{point.column}" only ever rises, like a running total and not like the '
                    "amount used in each row; take per_row off its point"
                )
            continue
        can_go_round = point.rollover or (point.counts_to and point.size == 1)
        if key in COUNTER_KEYS and not can_go_round and holds_amounts(stream, at):
            raise InputError(
                f'{where}: "{point.column}" rises and falls like the amount used in each row, not like a '
                "running total; give its point per_row = true, or its `rollover` if it is a counter that goes round"
            )
        if key in COUNTER_KEYS and not can_go_round and may_hold_amounts(stream, at):
            yield (
                f'warning: {name}: "{point.column}" is read as a running total, but falls; if it is the amount used in '
                "each row, give its point per_row = true and import with --replace"
            )
        if key not in COUNTER_KEYS and not is_on_change and looks_logged_on_change(stream, at):
            yield (
                f'warning: {name}: "{point.column}" looks logged only when it changes, and its long steps are taken '
                "as gaps; if each value holds until the next, add --on-change"
            )
