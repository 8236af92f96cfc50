"""Opens a database, bringing its schema up to date."""

import atexit
import logging
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from pumpmon.config.settings import SQLITE
from pumpmon.shipped import MIGRATIONS
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import MIGRATING, Database, Refusal, StoreError, Transaction, lock

log = logging.getLogger("pumpmon")

REVISIONS = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
_MIGRATION_LOCK = 0
# A check reads the whole file, which on a large one would hold up the start for minutes.
_CHECK_UP_TO_BYTES = 64_000_000


def open_database(url: str, after_migrating: Callable[[Database], None] = lambda _: None) -> Database:
    """Open a database, creating or migrating it as needed. `after_migrating` is called if it had an older schema."""
    database = Database(url)
    try:
        found, _ = upgrade(database)
        if found not in (None, REVISIONS[-1]):
            after_migrating(database)
        catch_up(database)
    except BaseException:
        database.close()
        raise
    return database


def open_existing(url: str, after_migrating: Callable[[Database], None] = lambda _: None) -> Database:
    """Open a database as `open_database` does, but read a missing SQLite file as empty and do not create it."""
    if url.startswith(SQLITE) and not Path(url.removeprefix(SQLITE)).exists():
        log.warning("%s does not exist yet; `pumpmon run` or `pumpmon import` creates it", url.removeprefix(SQLITE))
        folder = tempfile.mkdtemp(prefix="pumpmon-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        url = f"{SQLITE}{folder}/empty.db"
    return open_database(url, after_migrating)


def revision(database: Database, tx: Transaction) -> str | None:
    """Returns the schema's revision, or None for an empty database. One from a later pumpmon is refused."""
    if not sa.inspect(tx).has_table("alembic_version"):
        return None
    found: str | None = tx.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found is not None and found not in REVISIONS:
        raise Refusal(
            f"{database.name} has schema {found}, which is newer than this pumpmon's {REVISIONS[-1]} or belongs "
            "to another program. It was left untouched: upgrade pumpmon, or name another database"
        )
    return found


def upgrade(database: Database, target: str = REVISIONS[-1]) -> tuple[str | None, Path | None]:
    """Migrate, backing a SQLite file up first. Returns the revision found and the backup's path."""
    if database.path and not database.path.parent.is_dir():
        raise StoreError(f"{database.name}: the folder {database.path.parent} does not exist")
    with database.reading() as tx:
        found = revision(database, tx)
        if found == target:
            return found, None
        if database.path:
            tx.exec_driver_sql("PRAGMA journal_mode = WAL")
    copy = None
    with database.writing(MIGRATING) as tx:
        lock(tx, _MIGRATION_LOCK)
        if not database.path:  # while a change waits for its table, everyone else waits behind it
            tx.exec_driver_sql("SET LOCAL lock_timeout = '25s'")
        if (found := revision(database, tx)) == target:
            return found, None
        if found and database.path:
            copy = database.path.with_name(f"{database.path.name}.schema-{found}.backup")
            backup_sqlite(database, copy)
            log.info("backed %s up to %s before migrating it", database.name, copy)
        _migrate(tx, target)
    return found, copy


def _migrate(tx: Transaction, target: str) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": tx})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, target)


def check_integrity(database: Database, however_large: bool) -> None:
    """Raise Damaged for a SQLite file that fails SQLite's own check."""
    path = database.path
    if path and path.exists() and (however_large or path.stat().st_size <= _CHECK_UP_TO_BYTES):
        with database.reading() as tx:
            verdict = str(tx.exec_driver_sql("PRAGMA quick_check(1)").scalar())
        if verdict != "ok":
            raise database.damaged(verdict.splitlines()[-1])


def backup_sqlite(database: Database, target: Path) -> None:
    """Copy one moment of a SQLite file while it is in use. The target appears only when whole."""
    assert database.path is not None
    partial = target.with_name(target.name + ".partial")
    try:
        with database.explained():
            with closing(sqlite3.connect(database.path)) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                verdict = copy.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise database.damaged(verdict.splitlines()[-1])
        partial.replace(target)
    except StoreError as error:
        raise type(error)(f"no backup was written to {target}: {error}") from None
    finally:
        partial.unlink(missing_ok=True)
