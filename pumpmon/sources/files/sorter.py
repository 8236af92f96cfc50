"""Holds every file's rows in a temporary SQLite file, to sort them by time in flat memory.

Nothing is stored until all the files are here, so a refused file stores nothing.
"""

import sqlite3
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from itertools import islice, pairwise
from statistics import median_low
from typing import Any, TypeVar

_BATCH = 5000
_EXAMPLES = 5
_DEFAULT_SPACING_MS = 60_000
LENGTH = "\0length"  # the last column of a stream whose file says where each period ends

# A time, the index of its file, its line, and then a value or None for each of its stream's columns.
SortedRow = tuple[Any, ...]
Timed = TypeVar("Timed", bound=tuple[Any, ...])


@dataclass
class Tally:
    """Rows by the reason that they were passed over, with the first few lines of each."""

    counts: Counter[str] = field(default_factory=Counter)
    lines: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] += 1
        if len(lines := self.lines[reason]) < _EXAMPLES:
            lines.append(line)

    def described(self) -> Iterator[str]:
        for reason, count in self.counts.items():
            lines = ", ".join(map(str, self.lines[reason])) + (", ..." if count > _EXAMPLES else "")
            yield f"{count:,} {reason} (line{'s' * (count > 1)} {lines})"


def with_spacing(rows: Iterable[Timed], usual_ms: int) -> Iterator[tuple[Timed, int]]:
    """Each row, whose first item is its time, with the median of the five steps around it."""
    steps: deque[int] = deque(maxlen=5)
    waiting: deque[Timed] = deque()
    spacing_ms = usual_ms
    for row in rows:
        if waiting:
            steps.append(step := row[0] - waiting[-1][0])
            if step != spacing_ms or len(steps) < 5:
                spacing_ms = sorted(steps)[(len(steps) - 1) // 2]
        waiting.append(row)
        if len(waiting) > 3:
            yield waiting.popleft(), spacing_ms
    yield from ((row, spacing_ms) for row in waiting)


class Stream:
    """Rows that have the same columns, from any number of files."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        table: str,
        columns: tuple[str, ...],
        stamped: str | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        self.columns, self.zone, self.states_lengths = columns, zone, columns[-1] == LENGTH
        self.stamped = stamped  # "start" or "end", where each row is a period
        self._connection, self._table = connection, table
        self._pending: list[SortedRow] = []
        self._sorted = False
        self._is_in_order, self._last_ms = True, -1  # as nearly every file is, with no time repeated
        self.size = 0
        connection.execute(
            f"CREATE TABLE {table} (time, file, line, {', '.join(f'v{at}' for at in range(len(columns)))})"
        )

    def add(self, row: SortedRow) -> None:
        self._pending.append(row)
        self._is_in_order, self._last_ms = self._is_in_order and row[0] > self._last_ms, row[0]
        if len(self._pending) >= _BATCH // 10:
            self._flush()

    def _flush(self) -> None:
        marks = ", ".join("?" * (3 + len(self.columns)))
        self._connection.executemany(f"INSERT INTO {self._table} VALUES ({marks})", self._pending)
        self.size += len(self._pending)
        self._pending = []

    def _in_order(self, what: str) -> sqlite3.Cursor:
        self._flush()
        if self._is_in_order:
            return self._connection.execute(f"SELECT {what} FROM {self._table} ORDER BY rowid")
        if not self._sorted:
            self._connection.execute(f"CREATE INDEX {self._table}_time ON {self._table} (time)")
            self._sorted = True
        return self._connection.execute(f"SELECT {what} FROM {self._table} ORDER BY time, rowid")

    @property
    def spacing_ms(self) -> int:
        """The usual time between rows, from the first few thousand."""
        if self.states_lengths:
            return int(median_low(row[-1] for row in islice(self.rows(), _BATCH)) if self.rows_in_all else 1)
        times = [row[0] for row in islice(self._in_order("time"), _BATCH)]
        steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
        return int(median_low(steps)) if steps else _DEFAULT_SPACING_MS

    @property
    def rows_in_all(self) -> int:
        return self.size + len(self._pending)

    @property
    def extent(self) -> tuple[int, int]:
        self._flush()
        first, last = self._connection.execute(f"SELECT min(time), max(time) FROM {self._table}").fetchone()
        return first or 0, last or 0

    def rows(self) -> Iterator[SortedRow]:
        """In order of time. Of rows with one time, the first in the files stands."""
        last = None
        for row in self._in_order("*"):
            if row[0] != last:
                last = row[0]
                yield row

    def repeats(self) -> Iterator[tuple[SortedRow, SortedRow]]:
        """Each row that `rows` leaves out, with the one that stands."""
        self._in_order("time").close()
        if self._is_in_order:
            return
        repeated = f"SELECT time FROM {self._table} GROUP BY time HAVING count(*) > 1"
        kept: SortedRow = (None,)
        for row in self._connection.execute(
            f"SELECT * FROM {self._table} WHERE time IN ({repeated}) ORDER BY time, rowid"
        ):
            if row[0] == kept[0]:
                yield row, kept
            else:
                kept = row


class Sorter:
    def __init__(self) -> None:
        # An empty name asks SQLite for a file of its own, deleted when it is closed.
        self._connection = sqlite3.connect("")
        self._connection.execute("PRAGMA journal_mode = OFF")
        self.streams: dict[tuple[tuple[str, ...], str | None], Stream] = {}  # by columns, and how they are stamped
        self.exports: dict[str, Stream] = {}  # by pump

    def stream(self, columns: tuple[str, ...], stamped: str | None, zone: tzinfo) -> Stream:
        if (columns, stamped) not in self.streams:
            table = f"s{len(self.streams)}"
            self.streams[columns, stamped] = Stream(self._connection, table, columns, stamped, zone)
        return self.streams[columns, stamped]

    def export(self, pump: str, columns: tuple[str, ...]) -> Stream:
        if pump not in self.exports:
            self.exports[pump] = Stream(self._connection, f"e{len(self.exports)}", columns)
        return self.exports[pump]

    def close(self) -> None:
        self._connection.close()
