"""A SQLite or PostgreSQL database: its transactions, and its failures in plain words."""

import contextlib
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, IntegrityError

from pumpmon.config.settings import SQLITE
from pumpmon.errors import InputError, PumpmonError

Transaction = sa.Connection

_BUSY_S = 10
_POSTGRES_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 30,
    "tcp_user_timeout": 30_000,
    "application_name": "pumpmon",
}


class StoreError(PumpmonError):
    """The database cannot be used just now."""


class Damaged(StoreError):
    """The SQLite file is damaged."""


class Duplicate(StoreError):
    """A row with that key is already stored."""


class Refusal(PumpmonError):
    """This process must not write to the database, however long it waits."""


class Database:
    def __init__(self, url: str) -> None:
        self.path = Path(url.removeprefix(SQLITE)) if url.startswith(SQLITE) else None
        self._secrets: list[str] = []
        self._failures: tuple[type[Exception], ...] = (DBAPIError, sqlite3.Error)
        self.name = str(self.path)
        self.engine = self._sqlite(self.path) if self.path else self._postgres(url)

    def _sqlite(self, path: Path) -> sa.Engine:
        def connect() -> sqlite3.Connection:
            connection = sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)
            connection.execute("PRAGMA journal_size_limit = 16777216")
            # Room for the page at the end of each of a thousand pumps' samples.
            connection.execute("PRAGMA cache_size = -12000")
            return connection

        return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, max_overflow=-1)

    def _postgres(self, text: str) -> sa.Engine:
        try:
            url = sa.make_url(text).set(drivername="postgresql+psycopg")
            if "@" in f"{url.host}{url.database}":
                raise ValueError
        except (ArgumentError, ValueError):
            raise InputError("database: the URL is not valid; in a password, write @ as %40 and / as %2F") from None
        try:
            import psycopg
        except ImportError:
            raise PumpmonError("PostgreSQL needs its driver: install pumpmon with the [postgres] extra") from None
        self._failures += (psycopg.Error,)
        self._secrets = [str(secret) for secret in (url.password, url.query.get("password")) if secret]
        self.name = f"postgresql://{url.host or ''}{f':{url.port}' if url.port else ''}/{url.database or ''}"
        options = {key: value for key, value in _POSTGRES_DEFAULTS.items() if key not in url.query}
        return sa.create_engine(url, connect_args=options, pool_pre_ping=True, max_overflow=-1)

    @contextlib.contextmanager
    def reading(self) -> Iterator[Transaction]:
        with self.explained(), self.engine.connect() as connection:
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[Transaction]:
        with self.explained(), self.engine.begin() as connection:
            if self.path:
                # Taking the lock first makes a busy database a wait, not a failure part-way.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the drivers' errors into StoreErrors that hold no secret."""
        try:
            yield
        except self._failures as error:
            cause = getattr(error, "orig", None) or error
            if getattr(cause, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise self.damaged(str(cause)) from None
            reason = re.sub(r"\s+", " ", str(cause).strip().split("\n")[0])
            for secret in self._secrets:
                reason = reason.replace(secret, "***")
            duplicate = isinstance(error, IntegrityError) or getattr(cause, "sqlstate", "") == "23505"
            raise (Duplicate if duplicate else StoreError)(f"{self.name}: {reason}") from None

    def damaged(self, cause: str) -> Damaged:
        return Damaged(
            f"{self.name} is damaged ({cause}) and has been left as it is. Move it aside with its -wal and -shm "
            f'files, then put a backup in its place, or what `sqlite3 FILE ".recover"` saves of it'
        )

    def close(self) -> None:
        self.engine.dispose()


def is_postgres(tx: Transaction) -> bool:
    return tx.dialect.name == "postgresql"


def run_sql(tx: Transaction, sql: str, values: Sequence[Any] = ()) -> Sequence[Any]:
    """The rows of a hot query, written with ? for each value, at the driver's own speed."""
    cursor = tx.connection.cursor()
    try:
        cursor.execute(sql.replace("?", "%s") if is_postgres(tx) else sql, values)
        return cursor.fetchall() if cursor.description else []
    finally:
        cursor.close()


def run_many(tx: Transaction, sql: str, rows: list[tuple[Any, ...]]) -> None:
    """Run a statement, written with ? for each value, once for each row."""
    if rows:
        tx.exec_driver_sql(sql.replace("?", "%s") if is_postgres(tx) else sql, rows)


def insert_rows(
    tx: Transaction, table: str, columns: Sequence[str], rows: list[tuple[Any, ...]], fixed: Mapping[str, int] = {}
) -> None:
    """Insert many rows in each database's fastest way. `fixed` has whole numbers that are the same in them all."""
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


def lock(tx: Transaction, key: int) -> None:
    """Wait for others who hold this lock. On SQLite, a writing transaction is already alone."""
    if is_postgres(tx):
        tx.execute(sa.text("SELECT pg_advisory_xact_lock(1886743920, :key)"), {"key": key})
