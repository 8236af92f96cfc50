"""Commands that change the past."""

from __future__ import annotations

import datetime
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon.cli.options import (
    ConfigOption,
    DryRunOption,
    Format,
    FormatOption,
    FromOption,
    PumpOption,
    ToOption,
    UnitsOption,
    load,
    seconds,
    system,
)
from pumpmon.cli.output import Row, note, print_rows, progress_bar
from pumpmon.errors import InputError
from pumpmon.labels import ESTIMATE_FLAGS
from pumpmon.times import END_OF_TIME, iso

if TYPE_CHECKING:
    from pumpmon.backfill.importing import Result
    from pumpmon.backfill.recompute import Recomputed
    from pumpmon.config.settings import Config

_COMPARED = ("kwh", "gallons", "kwh_per_kgal", "efficiency_pct", "head_ft")
_ESTIMATE_FLAGS = (*ESTIMATE_FLAGS, "shared")  # A table shows these as a tilde, not as columns.


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Stamped(StrEnum):
    START = "start"
    END = "end"


def import_(
    files: Annotated[
        list[Path], typer.Argument(help="CSV, TSV, workbooks, Green Button XML or NEM12; also in .gz or .zip.")
    ],
    config: ConfigOption = None,
    pump: PumpOption = None,
    dry_run: DryRunOption = False,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite stored samples that the rows cover.")] = False,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2025.")] = None,
    date: Annotated[str | None, typer.Option(help="The first row's date, for times with none: YYYY-MM-DD.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of the files' times. Default: as configured.")] = None,
    time_column: Annotated[list[str] | None, typer.Option(help="The column of times; twice for date and time.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252. Default: worked out.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(case_sensitive=False, help="How to read 1,234.")] = None,
    good_quality: Annotated[list[str] | None, typer.Option(help="A quality code that means good. Repeatable.")] = None,
    tolerance: Annotated[str | None, typer.Option(help="How old a reading from another file or tag may be.")] = None,
    on_change: Annotated[bool, typer.Option("--on-change", help="Each value holds until its tag's next.")] = False,
    runs: Annotated[bool, typer.Option("--runs", help="Each row is a run; the pump is stopped between.")] = False,
    stamped: Annotated[
        Stamped | None, typer.Option(case_sensitive=False, help="Which end of its period a row's time is.")
    ] = None,
    value_column: Annotated[
        str | None, typer.Option(help="The column of values, in a file with a row per tag.")
    ] = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Load exported history into the points that name a `column`."""
    from pumpmon.backfill.importing import import_files
    from pumpmon.backfill.request import request_for
    from pumpmon.backfill.summary import Summary, summary_of
    from pumpmon.config.fields import time_zone
    from pumpmon.config.watch import ImportOptions
    from pumpmon.measure.sample import STATUSES

    loaded = load(config)
    tolerance_s = seconds(tolerance, "--tolerance")
    try:
        day = datetime.date.fromisoformat(date) if date else None
    except ValueError:
        raise InputError(f'--date: "{date}" is not a date; write it as 2025-06-01') from None
    chosen = ImportOptions.model_construct(
        pump=pump,
        replace=replace,
        day_first=day_first,
        date=day,
        timezone=time_zone(timezone) if timezone else None,
        time_column=tuple(time_column or ()),
        encoding=encoding,
        decimal=decimal.value if decimal else None,
        good_quality=tuple(good_quality or ()),
        tolerance=tolerance_s,
        on_change=on_change,
        runs=runs,
        stamped=stamped.value if stamped else None,
        value_column=value_column,
    )
    request = request_for(loaded, chosen, files, dry_run)
    with progress_bar() as show:
        result = import_files(loaded, request, show)
    _note_files(loaded, result)
    rows = [
        {"pump": outcome.pump, "stored": outcome.stored, "replaced": outcome.replaced}
        | {
            name: iso(time_ms, loaded.zone) if time_ms else time_ms
            for name, time_ms in (("first", outcome.first_ms), ("last", outcome.last_ms))
        }
        | {status: outcome.statuses[status] for status in STATUSES}
        | summary_of(outcome.sums, outcome.seconds, "flow" in loaded.pumps[outcome.pump].lacks)._asdict()
        for outcome in result.outcomes
    ]
    counts = ("pump", "stored", "replaced", "first", "last", *STATUSES)
    shown_in = system(units, loaded)
    print_rows(rows, (*counts, *Summary._fields), format, shown_in, brief=counts)
    read = sum(file.rows for file in result.files)
    skipped = sum(file.skipped.counts.total() for file in result.files)
    stored = sum(outcome.stored for outcome in result.outcomes)
    verb = "would be stored" if dry_run else "stored"
    note(f"{read:,} rows read, {stored:,} samples {verb}, {skipped:,} rows skipped.")
    if format == Format.TABLE and stored:
        print()
        figures = [name for name in Summary._fields if name not in _ESTIMATE_FLAGS]
        print_rows(rows, ("pump", *figures), format, shown_in)
    for line in result.warnings:
        note(line)
    if dry_run:
        note("This was a dry run: nothing was changed.")


def _note_files(config: Config, result: Result) -> None:
    for file in result.files:
        if file.first_ms is None or file.last_ms is None:
            continue
        note(f"{file.path}: {file.rows:,} rows, {iso(file.first_ms, config.zone)} to {iso(file.last_ms, config.zone)}")
        lines = [*file.understood, *(f"warning: {warning}" for warning in file.warnings)]
        lines += [f"rows skipped: {line}" for line in file.skipped.described()]
        lines += [f"values left empty: {line}" for line in file.emptied.described()]
        for line in lines:
            note(f"  {line}")
    for line in result.notes:
        note(line)


def recompute(
    config: ConfigOption = None,
    pump: PumpOption = None,
    start: FromOption = None,
    end: ToOption = None,
    dry_run: DryRunOption = False,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Apply corrected constants and the checks to stored samples, and show the totals before and after."""
    from pumpmon.backfill.constants import overwritten
    from pumpmon.backfill.recompute import recompute as recompute_pump
    from pumpmon.backfill.recompute import recompute_station
    from pumpmon.backfill.request import pump_names
    from pumpmon.store import earlier_settings
    from pumpmon.store.history import extent
    from pumpmon.store.migrate import open_existing
    from pumpmon.store.pumps import pumps_named
    from pumpmon.times import parse_range

    loaded = load(config)
    names = pump_names(loaded, pump)
    low, high = parse_range(start, end, loaded.zone)
    rows: list[Row] = []
    with closing(open_existing(loaded.database)) as database, progress_bar() as show:
        for group in dict.fromkeys(map(loaded.measured_with, names)):
            with database.reading() as tx:
                known = pumps_named(tx, group)
                if not (extents := [found for each in known.values() if (found := extent(tx, each))]):
                    continue
                for constant in overwritten(tx, loaded, group, low or 0, high or END_OF_TIME):
                    note(f"warning: {constant.described(loaded.zone)}")

            def progress(time_ms: int, name: str = group[-1], stored: tuple[int, int] = extents[0]) -> None:
                show(f"Recomputing {name}", time_ms - stored[0], stored[1] - stored[0])

            asked = low or 0, high or END_OF_TIME, dry_run, progress
            if len(group) == 1:
                results = [recompute_pump(loaded, database, known[group[0]], *asked)]
            else:
                results = recompute_station(loaded, database, group, *asked)
            if not dry_run:
                with database.writing() as tx:
                    for each in pumps_named(tx, group).values():
                        earlier_settings.forget(tx, each.id, low or 0, high or END_OF_TIME)
            for result in results:
                rows += _before_and_after(result)
                _note_recomputed(loaded, result)
                if result.pump in known and (purged_ms := known[result.pump].purged_ms) > (low or 0):
                    note(f"{result.pump}: time before {iso(purged_ms, loaded.zone)} was purged, and stays as it was")
    fields = ("pump", "when", "samples", "changed", *_COMPARED)
    print_rows(rows, (*fields, *_ESTIMATE_FLAGS), format, system(units, loaded), brief=fields)
    note(
        "This was a dry run: nothing was changed."
        if dry_run
        else "Reload a running daemon, so that it uses the new constants too."
    )


def _before_and_after(result: Recomputed) -> list[Row]:
    from pumpmon.analysis.figures import period_figures

    rows = []
    for when, sums in (("before", result.before), ("after", result.after)):
        shown = period_figures(sums)
        row = {
            "pump": result.pump,
            "when": when,
            "samples": result.samples,
            "changed": result.changed if when == "after" else 0,
        }
        # A dry run adds up in another order, which must not show as a difference.
        totals = {name: None if shown[name] is None else float(f"{shown[name]:.9g}") for name in _COMPARED}
        rows.append(row | totals | {name: shown[name] for name in _ESTIMATE_FLAGS})
    return rows


def _note_recomputed(config: Config, result: Recomputed) -> None:
    for line in result.findings.described(config.zone):
        note(f"warning: {result.pump}: {line}")
    if result.relearned_from_ms is not None:
        note(f"{result.pump}: its baseline is learned again, from the first time that could be corrected")
    if result.made_incomplete:
        note(f"warning: {result.pump}: {result.made_incomplete:,} samples lack an input that the pump now needs")
