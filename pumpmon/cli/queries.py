"""Commands that print what is stored."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon import labels, times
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
from pumpmon.cli.output import Row, note, print_rows, table
from pumpmon.errors import InputError
from pumpmon.units import System

if TYPE_CHECKING:
    from pumpmon.config.settings import Config

_EFFICIENCY = ("efficiency_pct", "efficiency_uncertainty_pct", "expected_efficiency_pct")
_LIVE = ("flow_gpm", "head_ft", "input_kw", *_EFFICIENCY, "kwh_per_kgal")
_BRIEF_HISTORY = (
    *("kwh", "gallons", "kwh_per_kgal", *_EFFICIENCY, "head_ft", "run_hours"),
    *("static_lift_ft", "drawdown_ft", "specific_capacity_gpm_ft"),
    *("starts", "peak_kw", "coverage_pct", "cost", "cost_per_kgal"),
)


def status(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    devices: Annotated[bool, typer.Option("--devices", help="A row per device in place of per pump.")] = False,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show each pump's latest sample, and the health of its devices and storage."""
    from pumpmon.query import status as query
    from pumpmon.query.lacking import one_more_instrument
    from pumpmon.query.scada_names import unknown_names
    from pumpmon.store.database import StoreError

    loaded = load(config)
    try:
        with querying(loaded, pump, station) as (tx, scope):
            rows = query.status(tx, scope)
    except StoreError:
        _note_storage([_local_storage(loaded)])
        raise
    device_rows = list(query.devices_by_collector(rows).values())
    if devices:
        print_rows(device_rows, query.DEVICE_FIELDS, format, empty="No daemon has reported its devices yet.")
    elif format != Format.TABLE or not rows:
        print_rows(rows, query.STATUS_FIELDS, format, system(units, loaded), empty="There are no pumps yet.")
    else:
        print(status_table(rows, system(units, loaded)))
        if device_rows:
            print("\n" + table(device_rows, query.DEVICE_FIELDS, "us"))
        for each in scope.pumps:
            if sentence := one_more_instrument(scope, each):
                note(f"{each.name}: {sentence}")
    for error in unknown_names(scope).values():
        note(f"error: {error}")
    _note_storage([*rows, _local_storage(loaded)])
    for line in query.watch_errors(loaded):
        note(f"Watched folder: {line}")


def status_table(rows: list[Row], shown_in: System) -> str:
    """Lay out the rows of `status`, followed by a row for each station that has instruments of its own."""
    from pumpmon.config.stations import header_name
    from pumpmon.query.alerts import OUTSIDE
    from pumpmon.query.status import HEADER_FIELDS

    shown = []
    stations = {}
    for row in rows:
        notes = [row["reason"], row["split_note"]]
        if row["baseline"] == OUTSIDE:
            notes.append(f"running {OUTSIDE}")
        if row["internal_error"]:
            notes.append(f"INTERNAL ERROR: {row['internal_error']}")
        if row["open_alerts"]:
            notes.append("ALERT OPEN")
        shown.append(row | {"status": _status_text(row, row["status"]), "note": "; ".join(filter(None, notes)) or None})
        if row["station_status"]:
            own = dict.fromkeys(_LIVE) | {name: row[f"station_{name}"] for name in HEADER_FIELDS}
            own |= {"status": _status_text(row, own["status"]), "time": row["time"], "note": own["reason"]}
            stations[row["station"]] = own | {"pump": header_name(row["station"])}
    return table([*shown, *stations.values()], ("pump", "status", "time", *_LIVE, "note"), shown_in)


def _status_text(row: Row, status: str | None) -> str:
    if not status:
        return "no samples"
    return f"STALE, {status} {times.span(1000 * row['age_s'])} ago" if row["stale"] else status


def _local_storage(config: Config) -> Row:
    from pumpmon.query.status import storage_figures
    from pumpmon.store.mqtt_note import read_mqtt_note
    from pumpmon.store.status_file import read_status_file

    return storage_figures(read_status_file(config.spool_path)) | {"mqtt_error": read_mqtt_note(config.spool_path)}


def _note_storage(rows: list[Row]) -> None:
    lines = []
    for row in rows:
        if row["storage_error"]:
            lines.append(f"Storage: {row['storage_error']}")
        if row["waiting_samples"]:
            lines.append(f"Storage: {row['waiting_samples']:,} samples are waiting in the spool.")
        if row["lost_samples"]:
            lines.append(f"Storage: {row['lost_samples']:,} samples could not be kept and are lost.")
        if row["rejected_samples"]:
            lines.append(f"Storage: the database refused {row['rejected_samples']:,} samples; the log says why.")
        if row["message_error"]:
            lines.append(f"Messages: {row['message_error']}.")
        if row["mqtt_error"]:
            lines.append(f"MQTT broker: {row['mqtt_error']}.")
    for line in dict.fromkeys(lines):
        note(line)


def history(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    by: Annotated[
        times.Period, typer.Option(case_sensitive=False, help="The period of each row, in local time.")
    ] = "day",
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show energy, volume, kWh per 1000 gal and efficiency for each period."""
    from pumpmon.query import history as query
    from pumpmon.query.lacking import left_out_note
    from pumpmon.query.wet_wells import notes_on_no_flow

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        rows = query.history(tx, scope, by)
        unmeasured = notes_on_no_flow(tx, scope, rows) if format == Format.TABLE else []
    fields = query.history_fields(scope)
    period = ("start", "end") if by == "total" else ("start",)
    brief = (*period, "station" if scope.station else "pump", *_BRIEF_HISTORY)
    print_rows(rows, fields, format, system(units, loaded), brief=brief, is_ascii=scope.is_ascii)
    estimates = labels.estimate_note(rows) if format == Format.TABLE else None
    left_out = left_out_note(scope) if scope.station and format == Format.TABLE else None
    for line in filter(None, (estimates, left_out, *unmeasured, labels.set_aside_note(rows))):
        note(line)


def combinations(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show energy, volume and efficiency for each set of a station's pumps that ran together."""
    from pumpmon.query import combinations as query

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        rows, left_out, _ = query.combinations(tx, scope)
    empty = "No pump that has a `station` ran in that time."
    brief = [name for name in query.FIELDS if name not in labels.ESTIMATE_FLAGS]
    print_rows(rows, query.FIELDS, format, system(units, loaded), brief=brief, empty=empty)
    for line in filter(None, (labels.estimate_note(rows) if format == Format.TABLE else None, left_out)):
        note(line)


def export(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.CSV,
    units: UnitsOption = None,
) -> None:
    """Print every sample, with its inputs."""
    from pumpmon.query import samples as query

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        rows = query.sample_rows(tx, scope)
        brief = ("time", "pump", "status", *query.FIGURES, "reason")
        print_rows(rows, query.SAMPLE_FIELDS, format, system(units, loaded), brief=brief, is_ascii=scope.is_ascii)


def report(
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    repair_cost: Annotated[float | None, typer.Option(min=0, max=1e12, help="Of one pump, for the payback.")] = None,
    units: UnitsOption = None,
) -> None:
    """Write a printable report: one HTML file that needs nothing else."""
    from pumpmon.outputs.web.report import report_page

    loaded = load(config)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is a web page, so its name ends in .html; print it to get a PDF")
    with querying(loaded, pump, station, start, end) as (tx, scope):
        page = report_page(tx, scope, system(units, loaded), repair_cost)
    try:
        output.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    note(f"Wrote {output}.")
