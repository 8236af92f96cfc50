"""Options that several commands share, and what they open."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon import units
from pumpmon.errors import InputError

if TYPE_CHECKING:
    from pumpmon.config.settings import Config
    from pumpmon.query.scope import Scope
    from pumpmon.store.database import Database, Transaction


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Units(StrEnum):
    US = "us"
    METRIC = "metric"


ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", help="The configuration. Default: $PUMPMON_CONFIG, else ./pumpmon.toml."),
]
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print the data.")]
UnitsOption = Annotated[Units | None, typer.Option("--units", case_sensitive=False, help="Default: as configured.")]
PumpOption = Annotated[str | None, typer.Option("--pump", help="Only this pump.")]
StationOption = Annotated[str | None, typer.Option("--station", help="This station's pumps.")]
FromOption = Annotated[str | None, typer.Option("--from", help="Inclusive: a date, a date and time, or an age (30d).")]
ToOption = Annotated[str | None, typer.Option("--to", help="Exclusive: a date, a date and time, or an age.")]
ForOption = Annotated[str | None, typer.Option("--for", help="Stop after this long, such as 30s.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Show what would be done, and change nothing.")]


def load(path: Path | None, with_secrets: bool = False, with_links: bool = False) -> Config:
    from pumpmon.config.load import config_path, load_config

    return load_config(config_path(path), with_secrets, with_links or with_secrets)


def system(chosen: Units | None, config: Config | None) -> units.System:
    """Return the units that --units asks for, or else the configured ones."""
    if chosen:
        return chosen.value
    return config.settings.units if config else "us"


def seconds(text: str | None, option: str = "--for") -> float | None:
    """Parse a length of time typed on the command line, where "5m" can only be minutes."""
    if text is None:
        return None
    try:
        value = units.parse(re.sub(r"(?<=\d)m$", "min", text), "duration")
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if not 0 <= value <= 1e10:
        raise InputError(f'{option}: "{text}" is out of range')
    return value


def finish_migrating(config: Config, database: Database) -> None:
    """Learn the baselines and add up the days after an upgrade. Queries are right without this, but slow."""
    from pumpmon.alerts.judging import stand_in_for_release_1
    from pumpmon.cli.output import progress_bar
    from pumpmon.store.days import sum_every_pump
    from pumpmon.store.pumps import stored_pumps

    with database.reading() as tx:
        pumps = stored_pumps(tx).values()
    with progress_bar() as show:
        for done, pump in enumerate(pumps):
            show("Learning baselines; after Ctrl-C, `db upgrade` carries on", done, len(pumps))
            stand_in_for_release_1(database, config, pump)
        sum_every_pump(database, partial(show, "Adding up each day; after Ctrl-C, `db upgrade` carries on"))


@contextlib.contextmanager
def querying(
    config: Config,
    pump: str | None = None,
    station: str | None = None,
    start: str | None = None,
    end: str | None = None,
    writing: bool = False,
) -> Iterator[tuple[Transaction, Scope]]:
    from pumpmon.query.scope import select
    from pumpmon.store.migrate import open_existing

    with (
        contextlib.closing(open_existing(config.database, partial(finish_migrating, config))) as database,
        database.writing() if writing else database.reading() as tx,
    ):
        yield tx, select(tx, config, pump, station, start, end)
