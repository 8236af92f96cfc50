"""Connections to PostgreSQL on which both the client and the server put a limit on every wait."""

import logging
import re
import time
from collections.abc import Generator
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from pumpmon.errors import InputError

# The pool would log a traceback for each dead connection, whose error is raised anyway.
logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)

_GRACE_S = 5  # for the server to say that its own deadline has passed
_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 30,
    "tcp_user_timeout": 30_000,
    "application_name": "pumpmon",
    "client_encoding": "UTF8",  # else a SQL_ASCII database's text arrives as bytes
}
_HOSTS = re.compile(r"(?P<start>[^/]*//(?:.*@)?)(?P<hosts>[^@/?]*,[^@/?]*)(?P<rest>[/?][^@]*)?")
_HOST_AND_PORT = re.compile(r"\[?(?P<host>.*?)\]?(?::(?P<port>\d+))?")


class BoundedConnection(psycopg.Connection[Any]):
    """Gives up on a server that stays silent. TCP cannot tell, if a proxy acknowledges what it never passes on."""

    silence_s: float = 25

    def wait(self, gen: Any, *args: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *args, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass psycopg's steps on, and fail once the socket has been silent for too long.

        psycopg resumes its steps several times a second, with what the socket is ready for, or with nothing.
        """
        answered_at = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    answered_at = time.monotonic()
                elif time.monotonic() - answered_at > self.silence_s:
                    self.close()
                    raise psycopg.OperationalError(f"no answer for {self.silence_s:g} s")
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


def parse_url(text: str) -> sa.URL:
    """Parse a URL with one host, or with several as libpq writes them: `user@first:5432,second:5432/name`."""
    query = {}
    if several := _HOSTS.fullmatch(text):
        hosts = [found for host in several["hosts"].split(",") if (found := _HOST_AND_PORT.fullmatch(host.strip()))]
        query = {
            "host": ",".join(each["host"] for each in hosts),
            "port": ",".join(each["port"] or "5432" for each in hosts),
        }
        text = several["start"] + (several["rest"] or "")
    try:
        url = sa.make_url(text).set(drivername="postgresql+psycopg")
        if "@" in f"{url.host}{url.database}":
            raise ValueError
    except (ArgumentError, ValueError):
        raise InputError("database: the URL is not valid; in a password, write @ as %40 and / as %2F") from None
    # No statement is ever prepared, since a pooler in transaction mode would lose it.
    return url.difference_update_query(["prepare_threshold"]).update_query_dict(query)


def name_of(url: sa.URL) -> str:
    """Returns a URL that is fit to show, with no user or password."""
    hosts = url.host or ",".join(url.normalized_query.get("host", ()))
    port = f":{url.port}" if url.port else ""
    return f"postgresql://{hosts}{port}/{url.database or ''}"


def engine_for(url: sa.URL) -> sa.Engine:
    options: dict[str, Any] = dict(_DEFAULTS)
    if "," in ",".join(url.normalized_query.get("host", ())):
        options["target_session_attrs"] = "primary"
    engine = sa.create_engine(
        url,
        connect_args={key: value for key, value in options.items() if key not in url.query},
        isolation_level="AUTOCOMMIT",  # `begin` opens each transaction
        pool_pre_ping=True,
        max_overflow=-1,
        use_native_hstore=False,
    )

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, args: list[Any], given: dict[str, Any]) -> BoundedConnection:
        return BoundedConnection.connect(*args, **given, prepare_threshold=None)

    @sa.event.listens_for(engine, "checkin")
    def forget_patience(connection: BoundedConnection | None, record: object) -> None:
        if connection is not None:
            connection.silence_s = BoundedConnection.silence_s

    return engine


def begin(tx: sa.Connection, statement_s: int, idle_s: int) -> None:
    """Open a transaction that the server ends if a statement, or a wait for the next, takes too long.

    The limits are set for the transaction and not for the session, so that they pass through a pooler.
    """
    connection = tx.connection.driver_connection
    assert isinstance(connection, BoundedConnection)
    connection.silence_s = statement_s + _GRACE_S
    limits = {"statement_timeout": statement_s, "idle_in_transaction_session_timeout": idle_s}
    if connection.info.server_version >= 120_000:  # PostgreSQL 12 added this setting
        limits["tcp_user_timeout"] = max(statement_s, idle_s)
    tx.exec_driver_sql("BEGIN" + "".join(f"; SET LOCAL {name} = '{seconds}s'" for name, seconds in limits.items()))
