"""A SQLite or PostgreSQL database: its transactions, and its failures in plain words."""

import contextlib
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from pumpmon.config.settings import SQLITE
from pumpmon.errors import PumpmonError

Transaction = sa.Connection

_BUSY_S = 10  # how long SQLite waits for another writer
_LOCK_SPACE = 1886743920  # "pump" in ASCII, which keeps these advisory locks apart from other programs'

# These are PostgreSQL's SQLSTATE codes.
_NEVER_ACCEPTED = ("22", "23", "54")  # the classes for a bad value, a broken constraint and an exceeded limit
_UNIQUE_VIOLATION = "23505"
_CHECK_VIOLATION = "23514"
_INTERNAL_ERROR = "XX000"

# Citus passes on a worker's refusal of a copied row as an internal error, so only its words tell what it was.
_REFUSED_ROW = re.compile(r"value out of range|violates (not-null|check) constraint")

# psycopg starts its message with the last host's error, and then lists every host's in this form.
_FAILED_HOST = re.compile(
    r"^- host: '(.*?)', port: (?:None|'?(\d*)'?), hostaddr: \S+: (?:connection .* failed: )?(.*)", re.M
)

_SQLITE_DUPLICATE_KEY = (
    sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY,
    sqlite3.SQLITE_CONSTRAINT_ROWID,
    sqlite3.SQLITE_CONSTRAINT_UNIQUE,
)


class Patience(NamedTuple):
    """How long PostgreSQL lets a transaction wait, in seconds."""

    statement_s: int
    idle_s: int  # between statements


# A dead collector's locks must be gone before its successor has waited long.
COLLECTING = Patience(statement_s=20, idle_s=20)
_WRITING = Patience(statement_s=60, idle_s=30)
_READING = Patience(statement_s=60, idle_s=3600)  # an export goes at its reader's pace
MIGRATING = Patience(statement_s=6 * 3600, idle_s=20)
COPYING = Patience(statement_s=6 * 3600, idle_s=6 * 3600)


class StoreError(PumpmonError):
    """The database cannot be used just now."""


class Damaged(StoreError):
    """The SQLite file is damaged."""


class Rejected(StoreError):
    """The database will not take these values, however often they are offered."""


class Refusal(PumpmonError):
    """This process must not write to the database, however long it waits."""


class Database:
    def __init__(self, url: str, patience: Patience | None = None) -> None:
        self._patience = patience
        self.path = Path(url.removeprefix(SQLITE)) if url.startswith(SQLITE) else None
        self._secrets: list[str] = []
        self._failures: tuple[type[Exception], ...] = (DBAPIError, sqlite3.Error)
        self.name = str(self.path)
        self.engine = self._sqlite(self.path) if self.path else self._postgres(url)

    def _sqlite(self, path: Path) -> sa.Engine:
        def connect() -> sqlite3.Connection:
            # To read a database in WAL mode SQLite creates two files beside it, which a user who may not write cannot
            # do. It needs neither if it is told that the database will not change.
            is_at_rest = path.exists() and not _can_write(path) and not Path(f"{path}-wal").exists()
            target = path.absolute().as_uri() + ("?immutable=1" if is_at_rest else "")
            connection = sqlite3.connect(target, _BUSY_S, isolation_level=None, check_same_thread=False, uri=True)
            connection.execute("PRAGMA journal_size_limit = 16777216")
            # 12 MB holds the last page of samples for each of a thousand pumps.
            connection.execute("PRAGMA cache_size = -12000")
            return connection

        if path.exists() and not _can_write(path):
            # An immutable connection would not see the writes of a daemon that starts later, so none is kept.
            return sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)
        return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, max_overflow=-1)

    def _postgres(self, text: str) -> sa.Engine:
        try:
            import psycopg

            from pumpmon.store import postgres
        except ImportError:
            raise PumpmonError("PostgreSQL needs its driver: install pumpmon with the [postgres] extra") from None
        url = postgres.parse_url(text)
        self._failures += (psycopg.Error,)
        self._secrets = [str(secret) for secret in (url.password, url.query.get("password")) if secret]
        self.name = postgres.name_of(url)
        return postgres.engine_for(url)

    @contextlib.contextmanager
    def reading(self, patience: Patience | None = None) -> Iterator[Transaction]:
        with self.explained(), self.engine.connect() as connection:
            if not self.path:
                self._begin_on_postgres(connection, patience or self._patience or _READING)
            yield connection

    @contextlib.contextmanager
    def writing(self, patience: Patience | None = None) -> Iterator[Transaction]:
        with self.explained(), self.engine.begin() as connection:
            if self.path:
                # Taking the lock first makes a busy database a wait, not a failure part-way.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                self._begin_on_postgres(connection, patience or self._patience or _WRITING)
            yield connection

    @staticmethod
    def _begin_on_postgres(connection: Transaction, patience: Patience) -> None:
        from pumpmon.store import postgres

        postgres.begin(connection, patience.statement_s, patience.idle_s)

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the drivers' errors into StoreErrors that hold no secret."""
        try:
            yield
        except self._failures as error:
            cause = _first_cause(error, self._failures)
            if is_damage(cause):
                raise self.damaged(str(cause)) from None
            reason = _in_one_line(cause)
            for secret in self._secrets:
                reason = reason.replace(secret, "***")
            if self.path and self.path.exists() and not _can_write(self.path):
                reason += ". This user may not write to it or to its folder; use the daemon's user"
            raise (Rejected if _is_never_accepted(cause) else StoreError)(f"{self.name}: {reason}") from None

    def damaged(self, cause: str) -> Damaged:
        return Damaged(
            f"{self.name} is damaged ({cause}) and has been left as it is. Move it aside with its -wal and -shm "
            f'files, then put a backup in its place, or what `sqlite3 FILE ".recover"` saves of it'
        )

    def close(self) -> None:
        self.engine.dispose()


def is_damage(error: BaseException) -> bool:
    """Returns whether an error is SQLite's report of a damaged file."""
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _can_write(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def _first_cause(error: BaseException, kinds: tuple[type[Exception], ...]) -> BaseException:
    """Returns the driver's first error. On a dead connection the rollback fails too, and its error says less."""
    while isinstance(earlier := getattr(error, "orig", None) or error.__context__, kinds):
        error = earlier
    return error


def _in_one_line(cause: BaseException) -> str:
    """Returns an error's first line, or if several hosts were tried, the first line of each one's error."""
    text = str(cause).strip()
    each_host = [f"{host}{port and ':'}{port}: {reason}" for host, port, reason in _FAILED_HOST.findall(text)]
    return re.sub(r"\s+", " ", "; ".join(each_host) or text.split("\n")[0])


def _is_never_accepted(cause: BaseException) -> bool:
    """Returns whether the same values would fail however often they were offered.

    A duplicate key is not such a case, since a commit can succeed after its client has given up on it.
    """
    if isinstance(cause, sqlite3.Error):
        is_duplicate = getattr(cause, "sqlite_errorcode", None) in _SQLITE_DUPLICATE_KEY
        return isinstance(cause, sqlite3.IntegrityError | sqlite3.DataError) and not is_duplicate
    if (state := getattr(cause, "sqlstate", None)) is None:
        # psycopg itself refused a value, such as a text with a NUL. It is optional, so its class is not imported.
        return type(cause).__name__ == "DataError"
    if state == _INTERNAL_ERROR:
        return bool(_REFUSED_ROW.search(_in_one_line(cause)))
    lacks_a_partition = state == _CHECK_VIOLATION and not cause.diag.constraint_name  # type: ignore[attr-defined]
    return state.startswith(_NEVER_ACCEPTED) and state != _UNIQUE_VIOLATION and not lacks_a_partition


def is_postgres(tx: Transaction) -> bool:
    return tx.dialect.name == "postgresql"


def run_sql(tx: Transaction, sql: str, values: Sequence[Any] = ()) -> Sequence[Any]:
    """Run a statement, written with ? for each value, and return its rows. It bypasses SQLAlchemy for speed."""
    cursor = tx.connection.cursor()
    try:
        cursor.execute(sql.replace("?", "%s") if is_postgres(tx) else sql, values)
        return cursor.fetchall() if cursor.description else []
    finally:
        cursor.close()


def run_many(tx: Transaction, sql: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """Run a statement, written with ? for each value, once for each row."""
    if rows:
        tx.exec_driver_sql(sql.replace("?", "%s") if is_postgres(tx) else sql, list(rows))


def insert_rows(
    tx: Transaction, table: str, columns: Sequence[str], rows: list[tuple[Any, ...]], fixed: Mapping[str, int] = {}
) -> None:
    """Insert many rows in each database's fastest way. `fixed` has the integer columns that all the rows share."""
    if not rows:
        return
    names = ", ".join([*columns, *fixed])
    if is_postgres(tx):
        cursor: Any = tx.connection.cursor()
        tail = tuple(fixed.values())
        with cursor, cursor.copy(f"COPY {table} ({names}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row + tail)
    else:
        values = ", ".join([*"?" * len(columns), *(f"{value:d}" for value in fixed.values())])
        tx.exec_driver_sql(f"INSERT INTO {table} ({names}) VALUES ({values})", rows)


def new_id(tx: Transaction, table: str) -> int:
    """Returns the id for a row that is about to be added. It takes no lock on PostgreSQL, so ids may have gaps."""
    sql = f"SELECT nextval('{table}_ids')" if is_postgres(tx) else f"SELECT coalesce(max(id), 0) + 1 FROM {table}"
    return int(run_sql(tx, sql)[0][0])


def advance_id_sequences(tx: Transaction) -> None:
    """Move PostgreSQL's sequences past rows that were added with ids of their own."""
    if is_postgres(tx):
        for table in ("pumps", "alerts", "outbox", "logbook"):
            run_sql(tx, f"SELECT setval('{table}_ids', coalesce(max(id), 0) + 1, false) FROM {table}")


def lock(tx: Transaction, key: int) -> None:
    """Take a lock until the transaction ends, waiting if need be. On SQLite, a writer is already alone."""
    if is_postgres(tx):
        tx.execute(sa.text(f"SELECT pg_advisory_xact_lock({_LOCK_SPACE}, :key)"), {"key": key})


def try_lock(tx: Transaction, key: int) -> bool:
    """Take a lock only if it is free. Returns whether it was."""
    if not is_postgres(tx):
        return True
    return bool(run_sql(tx, f"SELECT pg_try_advisory_xact_lock({_LOCK_SPACE}, ?)", (key,))[0][0])
