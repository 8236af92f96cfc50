"""Commands for the care of the database."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from pumpmon.cli.options import ConfigOption, finish_migrating, load
from pumpmon.cli.output import note, progress_bar
from pumpmon.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Upgrade, back up or copy the database, or rename a pump in it.")


@app.command()
def upgrade(config: ConfigOption = None) -> None:
    """Bring the schema up to date. A SQLite file is backed up first."""
    from pumpmon.store import migrate
    from pumpmon.store.database import Database

    loaded = load(config)
    with closing(Database(loaded.database)) as database:
        found, _ = migrate.upgrade(database)
        finish_migrating(loaded, database)
    newest = migrate.REVISIONS[-1]
    note(f"{database.name} is {'already' if found == newest else 'now'} at schema {newest}.")


@app.command()
def backup(
    target: Annotated[Path | None, typer.Argument(help="A new file. Default: a dated one beside the data.")] = None,
    config: ConfigOption = None,
) -> None:
    """Write the database to a SQLite file. Safe while the daemon runs."""
    from pumpmon.config.settings import SQLITE
    from pumpmon.store.catching_up import catch_up
    from pumpmon.store.database import Database
    from pumpmon.store.migrate import backup_sqlite
    from pumpmon.times import local, now_ms

    loaded = load(config)
    with closing(Database(loaded.database)) as database:
        beside = database.path or loaded.path
        name = f"{beside.stem}-{local(now_ms(), loaded.zone):%Y%m%d-%H%M%S}.db"
        if target is None:
            target = beside.with_name(name)
        elif target.is_dir():
            target = target / name
        if target.exists():
            raise InputError(f"{target}: already exists, and was left as it is")
        if not target.parent.is_dir():
            raise InputError(f"{target}: the folder {target.parent} does not exist")
        _require_data(loaded.database)
        if database.path:
            catch_up(database)
            backup_sqlite(database, target)
        else:
            unfinished = target.with_name(target.name + ".partial")
            try:
                _copy(loaded.database, f"{SQLITE}{unfinished}")
                unfinished.replace(target)
            finally:
                unfinished.unlink(missing_ok=True)
    note(f"Backed {database.name} up to {target}.")


@app.command()
def copy(
    url: Annotated[str, typer.Argument(help="An empty database: postgresql://user@host/name or sqlite:///FILE.")],
    config: ConfigOption = None,
) -> None:
    """Copy everything to another database, and verify it by counts and sums."""
    from pumpmon.config.settings import database_url

    loaded = load(config)
    try:
        database_url(url)
    except InputError as error:
        raise InputError(f"the target {error}") from None
    _require_data(loaded.database)
    counts = _copy(loaded.database, url)
    note(f"Copied and verified {counts['samples']:,} samples and {counts['intervals']:,} intervals.")
    note(f"To use the copy, set `database` in {loaded.path}.")


@app.command()
def rename(
    old: Annotated[str, typer.Argument(help="The pump's name in the database.")],
    new: Annotated[str, typer.Argument(help="Its new name.")],
    config: ConfigOption = None,
) -> None:
    """Rename a pump, with its history, baseline and alerts. Stop its daemon first."""
    from pumpmon.backfill.shared_meters import learn_its_station_again
    from pumpmon.store.database import MIGRATING
    from pumpmon.store.migrate import open_database
    from pumpmon.store.rename import rename_pump
    from pumpmon.store.spool import Spool
    from pumpmon.store.status_file import StatusFile

    loaded = load(config)
    _require_data(loaded.database)
    with ExitStack() as stack:
        if has_spool := loaded.spool_path.exists():
            stack.enter_context(closing(StatusFile(loaded.spool_path)))  # Its lock keeps a daemon out.
        database = stack.enter_context(closing(open_database(loaded.database)))
        with database.writing(MIGRATING) as tx:
            is_joined = rename_pump(tx, old, new)
            if has_spool:
                stack.enter_context(closing(Spool(loaded.spool_path))).rename(old, new)
        if is_joined:
            learn_its_station_again(loaded, database, new)
    message = f'"{old}" is now "{new}".'
    if is_joined:
        message += " What was stored under the new name follows on from it."
    note(message)
    if new not in loaded.pumps:
        note(f'Rename it in its collector\'s configuration too, before that is started: [pumps."{new}"].')


def _require_data(url: str) -> None:
    from pumpmon.config.settings import SQLITE

    if url.startswith(SQLITE) and not Path(url.removeprefix(SQLITE)).exists():
        raise InputError(f"{url.removeprefix(SQLITE)}: no such database")


def _copy(source_url: str, target_url: str) -> dict[str, int]:
    from pumpmon.store import upkeep
    from pumpmon.store.migrate import open_database

    with (
        closing(open_database(source_url)) as source,
        closing(open_database(target_url)) as target,
        progress_bar() as show,
    ):
        return upkeep.copy(source, target, lambda done, total: show("Copying", done, total))
