"""Holds every file's rows in a temporary SQLite file, to sort them by time in flat memory.

Nothing is stored until all the files are here, so a refused file stores nothing.
"""

import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from itertools import islice, pairwise
from statistics import median_low
from typing import Any, TypeVar

_ROWS_PER_INSERT = 500
_ROWS_FOR_SPACING = 5000
_DEFAULT_SPACING_MS = 60_000  # for a stream with only one time
LENGTH = "\0length"  # the last column of a stream whose file says where each period ends

# A time, the index of its file, its line, and then a value or None for each of its stream's columns.
SortedRow = tuple[Any, ...]
FIRST_VALUE = 3  # the index of a row's first value
Timed = TypeVar("Timed", bound=tuple[Any, ...])

SPACING_STEPS = 5


def with_spacing(rows: Iterable[Timed], usual_ms: int) -> Iterator[tuple[Timed, int]]:
    """Yield each row with its local spacing, which is the median of the five steps around it.

    A row's first item is its time. A lone row gets `usual_ms`.
    """
    steps: deque[int] = deque(maxlen=SPACING_STEPS)
    waiting: deque[Timed] = deque()
    spacing_ms = usual_ms
    for row in rows:
        if waiting:
            steps.append(step := row[0] - waiting[-1][0])
            if step != spacing_ms or len(steps) < SPACING_STEPS:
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
        self.columns, self.zone = columns, zone
        self.states_lengths = columns[-1] == LENGTH
        self.stamped = stamped  # "start" or "end", where each row is a period
        self.holds_runs = False  # Each period is a run, and the pump is stopped in between.
        self._connection, self._table = connection, table
        self._pending: list[SortedRow] = []
        self._is_indexed = False
        # Nearly every file is in order with no time repeated, and then needs no sorting.
        self._is_in_order = True
        self._last_ms = -1
        self.size = 0  # the rows in the table, without those still pending
        connection.execute(
            f"CREATE TABLE {table} (time, file, line, {', '.join(f'v{at}' for at in range(len(columns)))})"
        )

    def add(self, row: SortedRow) -> None:
        self._pending.append(row)
        if row[0] <= self._last_ms:
            self._is_in_order = False
        self._last_ms = row[0]
        if len(self._pending) >= _ROWS_PER_INSERT:
            self._flush()

    def _flush(self) -> None:
        placeholders = ", ".join("?" * (FIRST_VALUE + len(self.columns)))
        self._connection.executemany(f"INSERT INTO {self._table} VALUES ({placeholders})", self._pending)
        self.size += len(self._pending)
        self._pending = []

    def _in_order(self, what: str) -> sqlite3.Cursor:
        self._flush()
        if self._is_in_order:
            return self._connection.execute(f"SELECT {what} FROM {self._table} ORDER BY rowid")
        if not self._is_indexed:
            self._connection.execute(f"CREATE INDEX {self._table}_time ON {self._table} (time)")
            self._is_indexed = True
        return self._connection.execute(f"SELECT {what} FROM {self._table} ORDER BY time, rowid")

    @property
    def spacing_ms(self) -> int:
        """The usual time between rows, from the first few thousand."""
        if self.states_lengths:
            return int(median_low(row[-1] for row in islice(self.rows(), _ROWS_FOR_SPACING)) if self.rows_in_all else 1)
        times = [row[0] for row in islice(self._in_order("time"), _ROWS_FOR_SPACING)]
        steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
        return int(median_low(steps)) if steps else _DEFAULT_SPACING_MS

    @property
    def rows_in_all(self) -> int:
        return self.size + len(self._pending)

    @property
    def extent(self) -> tuple[int, int]:
        """The first and last times."""
        self._flush()
        first, last = self._connection.execute(f"SELECT min(time), max(time) FROM {self._table}").fetchone()
        return first or 0, last or 0

    def rows(self) -> Iterator[SortedRow]:
        """Yield the rows in order of time. Of several rows with one time, only the first in the files is given."""
        last = None
        for row in self._in_order("*"):
            if row[0] != last:
                last = row[0]
                yield row

    def _from(self, files: Sequence[int]) -> str:
        self._flush()
        return f"FROM {self._table} WHERE file IN ({', '.join(map(str, files))})"

    def rows_of(self, files: Sequence[int]) -> Iterator[SortedRow]:
        """Return every row of some files in order of time, with those that repeat a time."""
        return self._connection.execute(f"SELECT * {self._from(files)} ORDER BY time, rowid")

    def replace_rows(self, files: Sequence[int], rows: Iterable[SortedRow]) -> None:
        """Put `rows`, which may be made from `rows_of` as they go, in place of those files' rows."""
        run, old = self._connection.execute, self._from(files)
        run(f"CREATE TABLE made AS SELECT * {old} LIMIT 0")
        self._connection.executemany(f"INSERT INTO made VALUES (?, ?, ?{', ?' * len(self.columns)})", rows)
        self.size -= run(f"DELETE {old}").rowcount
        self.size += run(f"INSERT INTO {self._table} SELECT * FROM made").rowcount
        run("DROP TABLE made")
        self._is_in_order = False

    def repeats(self) -> Iterator[tuple[SortedRow, SortedRow]]:
        """Yield each row that `rows` leaves out, paired with the row that it gives for that time."""
        self._in_order("time").close()  # this writes the pending rows, and builds the index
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
    """All the streams of one import."""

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
