"""The spool: a local SQLite file that every sample passes through on its way to the database.

Each pump's measuring state is saved in the same transaction as its samples, so a restart carries
its counters on from exactly the last sample that was kept.
"""

import contextlib
import logging
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
from pydantic_core import from_json, to_json

from pumpmon.measure.sample import Sample
from pumpmon.store.database import Refusal, StoreError, is_damage
from pumpmon.store.spool_formats import read_sample, read_state
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")


def _recreate(table: str) -> str:
    """Returns the SQL that creates a table of states, keeping the rows of any that is there.

    Earlier formats have these tables WITHOUT ROWID, which spills a row of their size onto further pages.
    """
    columns = "(pump TEXT PRIMARY KEY, state TEXT NOT NULL)"
    return f"""CREATE TABLE IF NOT EXISTS {table} {columns}; CREATE TABLE anew {columns};
    INSERT INTO anew SELECT * FROM {table}; DROP TABLE {table}; ALTER TABLE anew RENAME TO {table};"""


# A batch is a compressed JSON list of Samples, each a list in field order. So a change of fields needs a new format.
FORMAT = 6
# Each poll rewrites a few pages, so the smaller they are, the less it wears the disk.
_PAGE_BYTES = 512
_SCHEMA = f"""
PRAGMA page_size = {_PAGE_BYTES};
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS batches (id INTEGER PRIMARY KEY, size INTEGER NOT NULL, samples BLOB NOT NULL);
{_recreate("states")}
{_recreate("habits")}
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_SET_STATE = "INSERT INTO {} VALUES (?, ?) ON CONFLICT (pump) DO UPDATE SET state = excluded.state"
# To change the page size rewrites the file, so with this many samples waiting it is left until a later start.
_MOST_SAMPLES_TO_REWRITE = 10_000
_MOST_FREE_PAGES = 8000  # 4 MB; with more, the space is given back to the disk
_MOST_SAMPLES_CACHED = 10_000  # bounds the memory that `_recent` takes

States = Mapping[str, Mapping[str, Any]]


def _rows(packed: str | bytes) -> Any:
    """Unpack a batch. Earlier formats kept it as text, not compressed."""
    return from_json(zlib.decompress(packed) if isinstance(packed, bytes) else packed)


class Spool:
    """A queue of samples on disk, safe to share between threads. Any call can raise StoreError, as on a full disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0  # samples waiting
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._last_id = 0
        self._delivered_id = 0
        self._recent: dict[int, Sequence[Sample]] = {}  # batches by id, which then need not be read back

    @contextlib.contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                with self._connection or self._open() as connection:
                    yield connection
            except sqlite3.Error as error:
                if is_damage(error):
                    self._set_aside()
                raise StoreError(f"{self.path}: {error}") from None

    def _open(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
        try:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise Refusal(f"{self.path} was written by a newer pumpmon; upgrade, so that it can be emptied")
            if version < FORMAT:
                connection.executescript(_SCHEMA)
            size, last_id = connection.execute("SELECT sum(size), max(id) FROM batches").fetchone()
            page_bytes = connection.execute("PRAGMA page_size").fetchone()[0]
            if page_bytes != _PAGE_BYTES and (size or 0) < _MOST_SAMPLES_TO_REWRITE:
                with contextlib.suppress(sqlite3.OperationalError):  # as on a full disk
                    connection.executescript(f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {_PAGE_BYTES}; VACUUM")
            connection.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8388608; PRAGMA wal_autocheckpoint = 8000"
            )
        except BaseException:
            connection.close()
            raise
        self.size = size or 0
        self._last_id = max(last_id or 0, self._last_id)
        self._connection = connection
        return connection

    def _set_aside(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        self.size = 0
        self._recent = {}
        kept = f"{self.path}.damaged-{now_ms()}"
        for ending in ("", "-wal", "-shm"):
            with contextlib.suppress(OSError):
                Path(f"{self.path}{ending}").rename(kept + ending)
        log.error("the spool was damaged; it is kept as %s, and a new one is started", kept)

    def states(self) -> dict[str, dict[str, Any]]:
        with self._opened() as connection:
            rows = connection.execute("SELECT pump, state FROM states")
            states = {pump: from_json(state) for pump, state in rows}
            for pump, learned in connection.execute("SELECT pump, state FROM habits"):
                states[pump]["habits"] = from_json(learned)
        return {pump: read_state(state) for pump, state in states.items()}

    def append(self, samples: Sequence[Sample], states: States) -> None:
        """Save samples, and each pump's state after them, in one transaction.

        A state's "habits" key holds the pump's whole checkpoint, or the bytes of its JSON. That is saved only now and
        then. It has a table of its own, so a state that leaves the key out keeps the value that was last saved.
        """
        packed = zlib.compress(msgspec.json.encode(samples), 1)
        rows, learned = [], []
        for pump, state in states.items():
            if "habits" in state:
                state = dict(state)
                habits = state.pop("habits")
                learned.append((pump, (habits if isinstance(habits, bytes) else to_json(habits)).decode()))
            rows.append((pump, to_json(state).decode()))
        with self._opened() as connection:
            batch_id = self._last_id + 1
            if samples:
                connection.execute("INSERT INTO batches VALUES (?, ?, ?)", (batch_id, len(samples), packed))
            connection.executemany(_SET_STATE.format("states"), rows)
            connection.executemany(_SET_STATE.format("habits"), learned)
            connection.commit()
            self._last_id = batch_id
            self.size = self.size + len(samples)
            if samples and self.size <= _MOST_SAMPLES_CACHED:
                self._recent[batch_id] = samples

    def oldest(self, about: int) -> tuple[int, list[Sample]]:
        """Returns the id of the last batch read, to pass to `delivered`, and roughly `about` of the oldest samples."""
        samples: list[Sample] = []
        last_batch_id = self._delivered_id
        with self._opened() as connection:
            rows = connection.execute("SELECT id, samples FROM batches WHERE id > ? ORDER BY id", (last_batch_id,))
            for batch_id, packed in rows:
                samples += self._recent.get(batch_id) or self._read(batch_id, packed)
                last_batch_id = batch_id
                if len(samples) >= about:
                    break
            rows.close()
        return last_batch_id, samples

    def _read(self, batch_id: int, packed: str | bytes) -> list[Sample]:
        try:
            return [read_sample(row) for row in _rows(packed)]
        except (ValueError, TypeError, zlib.error):
            kept = Path(f"{self.path}.damaged-batch-{batch_id}")
            if not kept.exists():
                log.error("some samples in the spool cannot be read; they are kept as %s", kept)
                with contextlib.suppress(OSError):
                    kept.write_bytes(packed if isinstance(packed, bytes) else str(packed).encode())
            return []

    def delivered(self, last_batch_id: int, count: int) -> None:
        """Forget the samples that the database now holds. On a full disk, their rows are deleted by a later call."""
        with self._lock:
            self._delivered_id = last_batch_id
            self.size = max(self.size - count, 0)
            self._recent = {batch_id: batch for batch_id, batch in self._recent.items() if batch_id > last_batch_id}
        with contextlib.suppress(StoreError), self._opened() as connection:
            connection.execute("DELETE FROM batches WHERE id <= ?", (last_batch_id,))
            connection.commit()
            if self._delivered_id == self._last_id:
                self.size = 0  # a batch that could not be read was not among the count
            if connection.execute("PRAGMA freelist_count").fetchone()[0] > _MOST_FREE_PAGES:
                connection.executescript("PRAGMA incremental_vacuum")

    def rename(self, old: str, new: str) -> None:
        """Give a pump's waiting samples and its state to another name.

        If the new name has a state already, that one is the later and is kept.
        """
        with self._opened() as connection:
            for table in ("states", "habits"):
                connection.execute(f"UPDATE OR IGNORE {table} SET pump = ? WHERE pump = ?", (new, old))
                connection.execute(f"DELETE FROM {table} WHERE pump = ?", (old,))
            for (batch_id,) in connection.execute("SELECT id FROM batches").fetchall():
                (packed,) = connection.execute("SELECT samples FROM batches WHERE id = ?", (batch_id,)).fetchone()
                rows = [[new if name == old else name, *rest] for name, *rest in _rows(packed)]
                # A header's samples name its members too, each as the first item of a list.
                text = to_json(rows).replace(b"[" + to_json(old) + b",", b"[" + to_json(new) + b",")
                connection.execute("UPDATE batches SET samples = ? WHERE id = ?", (zlib.compress(text), batch_id))

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
                self._connection = None
