"""Commands for the logbook, and for what its repairs saved."""

from __future__ import annotations

import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon.cli.options import (
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    PumpOption,
    StationOption,
    ToOption,
    UnitsOption,
    load,
    querying,
    system,
)
from pumpmon.cli.output import Row, note, print_rows, print_wrapped, progress_bar
from pumpmon.labels import cell, estimate_note

if TYPE_CHECKING:
    from pumpmon.config.settings import Config
    from pumpmon.query.log_writing import Done
    from pumpmon.store.database import Database
    from pumpmon.units import System

_PATIENCE_S, _EVERY_S = 30.0, 0.25  # in waiting for a daemon to measure again

app = typer.Typer(no_args_is_help=True, help="Keep a logbook of notes, soundings, checks and repairs.")


@app.command()
def add(
    config: ConfigOption = None,
    pump: Annotated[str | None, typer.Option(help="The pump that it is about.")] = None,
    station: Annotated[str | None, typer.Option(help="Or a station, for the instruments that its pumps share.")] = None,
    at: Annotated[str | None, typer.Option(help="A date and time, or an age such as 2h. Default: now.")] = None,
    text: Annotated[str | None, typer.Option("--note", help="Any text. It can go with one of those below.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="The pump or its well was repaired.")] = False,
    cost: Annotated[float | None, typer.Option(help="What the repair cost.")] = None,
    lift: Annotated[str | None, typer.Option(help='A sounding while it pumps, such as "135 ft".')] = None,
    water_level: Annotated[str | None, typer.Option(help="The same, for a pump that has `water_level`.")] = None,
    suction_pressure: Annotated[str | None, typer.Option(help="The same, for `suction_pressure`.")] = None,
    ruled_out: Annotated[str | None, typer.Option(help="An explanation that was checked, and is not it.")] = None,
    found: Annotated[str | None, typer.Option(help="An explanation that was checked, and is the cause.")] = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Add an entry."""
    from pumpmon.query import log_writing
    from pumpmon.query.entries import Asked
    from pumpmon.store.migrate import open_database

    loaded = load(config)
    asked = Asked(
        at=at,
        note=text,
        repair=repair,
        cost=cost,
        lift=lift,
        water_level=water_level,
        suction_pressure=suction_pressure,
        ruled_out=ruled_out,
        found=found,
    )
    with closing(open_database(loaded.database)) as database:
        done = log_writing.add(database, loaded, pump, station, asked, system(units, loaded))
        _finish(loaded, database, done, format, system(units, loaded))


@app.command()
def remove(
    entry_id: Annotated[int, typer.Argument(metavar="ID", help="The entry's id, from `log list`.")],
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Remove an entry, and undo what it did."""
    from pumpmon.query import log_writing
    from pumpmon.store.migrate import open_existing

    loaded = load(config)
    with closing(open_existing(loaded.database)) as database:
        done = log_writing.remove(database, loaded, entry_id, system(units, loaded))
        note("This entry is removed.")
        _finish(loaded, database, done, format, system(units, loaded))


@app.command("list")
def list_(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """List entries, newest first."""
    from pumpmon.query.logbook import log_rows

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        _print_entries(log_rows(tx, scope, system(units, loaded)), format, system(units, loaded))


def _print_entries(rows: list[Row], format: Format, shown_in: System) -> None:
    from pumpmon.query.logbook import FIELDS

    if format != Format.TABLE or not rows:
        print_rows(rows, FIELDS, format, shown_in, empty="The logbook has no entries for that.")
        return
    for row in rows:
        print(f"{row['id']}  {cell('time', row)[:16]}  {row['pump'] or row['station']}")
        print_wrapped(row["message"], "    ")


def _finish(config: Config, database: Database, done: Done, format: Format, shown_in: System) -> None:
    _print_entries([done.row], format, shown_in)
    for remark in done.remarks:
        note(remark)
    if done.row["kind"] == "sounding":
        note(_measure_again(config, database, done.row))


def _measure_again(config: Config, database: Database, row: Row) -> str:
    """Measure again the time that a sounding has changed, or wait for a daemon to. Return what came of it."""
    from pumpmon.backfill.soundings import measure_again, work_for
    from pumpmon.query.logbook import is_being_measured_again
    from pumpmon.query.scope import select
    from pumpmon.store.pumps import stored_collectors

    with database.reading() as tx:
        work = work_for(tx, config)
        scope = select(tx, config, row["pump"], None if row["pump"] else row["station"])
        collectors = stored_collectors(tx)
    with progress_bar() as show:
        for done, (names, ranges) in enumerate(work.items()):
            show(f"Measuring {names[-1]} again", done, len(work))
            measure_again(config, database, names, ranges)
    hosts = [each.host for pump in scope.pumps if (each := collectors.get(pump.collector or "")) and each.alive]
    give_up_at = time.monotonic() + (_PATIENCE_S if hosts else 0)
    while True:
        with database.reading() as tx:
            if not is_being_measured_again(tx, scope):
                return "The time that it affects has been measured and judged again."
        if time.monotonic() >= give_up_at:
            who = f"The daemon on {hosts[0]} is" if hosts else "When it next runs, the pump's own pumpmon will be"
            return f"{who} measuring again the time that it affects."
        time.sleep(_EVERY_S)


def savings(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show what each repair in the logbook has saved."""
    from pumpmon.query.savings import FIELDS, savings_rows

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        rows = savings_rows(tx, scope, system(units, loaded))
    if format != Format.TABLE or not rows:
        empty = "The logbook has no repair for that. Add one with `pumpmon log add --repair`."
        print_rows(rows, FIELDS, format, system(units, loaded), empty=empty)
        return
    for row in rows:
        print(f"{row['pump']}, repaired {cell('time', row)[:16]}")
        print_wrapped(row["message"], "    ")
    if estimates := estimate_note(rows, opening="These figures"):
        note(estimates)
