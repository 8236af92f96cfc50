"""A TimescaleDB or Citus server that is running already, whose databases are converted as the manual says."""

import contextlib
import re
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

from pumpmon.store.database import Database
from pumpmon.store.migrate import open_database
from tests.support import forks

MANUAL = Path(__file__).parents[2] / "docs/engines.md"
_WHOLLY_COMPRESSED = 1  # A chunk that has changed since it was compressed has another status.


def printed(heading):
    """Returns the statements that the manual prints under a heading."""
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", MANUAL.read_text(), re.S | re.M)[1]
    return re.search(r"```sql\n(.*?)```", section, re.S)[1]


def sql(url, statements):
    """Runs statements, and returns the rows of the first."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statements)
        return cursor.fetchall() if cursor.description else None


def server_at(url):
    ((libraries,),) = sql(url, "SHOW shared_preload_libraries")
    for kind in (TimescaleDB, Citus):
        if kind.__name__.lower() in libraries:
            return kind(url)
    raise ValueError("PUMPMON_TEST_POSTGRES must name a server that has loaded timescaledb or citus")


class Engine:
    """Stands in for `Postgres`. It changes only the databases that it has made."""

    def __init__(self, url):
        self._address = urlsplit(url)
        self.port = self._address.port or 5432
        self._nodes = [self._address]
        self._made = []

    def url(self, name, node=None):
        return (node or self._address)._replace(path=f"/{name}").geturl()

    def empty_database(self, options=""):
        name = f"test_{uuid.uuid4().hex}"
        self._made.append(name)
        for node in self._nodes:
            sql(node.geturl(), f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def new_database(self, options=""):
        """Returns the URL of a database that is migrated and converted."""
        url = self.empty_database(options)
        open_database(url).close()
        self.convert(url)
        return url

    def convert(self, url):
        sql(url, printed(type(self).__name__))

    def settle(self, url):
        """Brings a database to the state that it would reach if it were left alone."""

    @contextlib.contextmanager
    def serving_a_test(self, monkeypatch):
        """Settles the test's databases after each transaction and command, and drops them at the end."""
        writing, run = Database.writing, forks.run

        def settle_all():
            for name in self._made:
                self.settle(self.url(name))

        @contextlib.contextmanager
        def write_and_settle(database, *args):
            with writing(database, *args) as tx:
                yield tx
            if not database.path:
                settle_all()

        def run_and_settle(*args):
            done = run(*args)
            settle_all()
            return done

        monkeypatch.setenv("PGSSLMODE", "disable")  # Citus turns TLS on, and a test's proxy must read what it passes.
        monkeypatch.setattr(Database, "writing", write_and_settle)
        monkeypatch.setattr(forks, "run", run_and_settle)
        yield
        while self._made:
            name = self._made.pop()
            for node in self._nodes:
                sql(node.geturl(), f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


class TimescaleDB(Engine):
    def settle(self, url):
        """Compresses every chunk, even the newest, unless an open transaction is using it."""
        with psycopg.connect(url, autocommit=True, options="-c lock_timeout=100ms") as connection:
            if not connection.execute("SELECT 1 FROM pg_extension WHERE extname = 'timescaledb'").fetchone():
                return
            with contextlib.suppress(psycopg.errors.LockNotAvailable):
                connection.execute("SELECT compress_chunk(chunk) FROM show_chunks('samples') AS chunk")

    def is_converted(self, url):
        """Returns whether there are samples, and every one is in a compressed chunk."""
        statuses = "SELECT DISTINCT _timescaledb_functions.chunk_status(chunk) FROM show_chunks('samples') AS chunk"
        return sql(url, statuses) == [(_WHOLLY_COMPRESSED,)]


class Citus(Engine):
    """Each new database has the same nodes as the one that is named."""

    def __init__(self, url):
        super().__init__(url)
        self._coordinator, *self._workers = sql(url, "SELECT nodename, nodeport FROM pg_dist_node ORDER BY groupid")
        user = self._address.netloc.rpartition("@")[0]
        self._nodes += [self._address._replace(netloc=f"{user}@{host}:{port}") for host, port in self._workers]

    def empty_database(self, options=""):
        url = super().empty_database(options)
        for node in self._nodes:
            sql(self.url(self._made[-1], node), "CREATE EXTENSION citus")
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("SELECT citus_set_coordinator_host(%s, %s)", self._coordinator)
            for worker in self._workers:
                connection.execute("SELECT citus_add_node(%s, %s)", worker)
        return url

    def is_converted(self, url):
        """Returns whether every worker holds shards of the samples."""
        holders = sql(url, "SELECT nodename, nodeport FROM citus_shards WHERE table_name = 'samples'::regclass")
        return set(holders) == set(self._workers)
