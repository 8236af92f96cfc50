"""The command that shows bills."""

from typing import Annotated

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
from pumpmon.cli.output import note, print_rows, print_wrapped
from pumpmon.labels import ESTIMATE_FLAGS, estimate_note


def bill(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    tariff: Annotated[str | None, typer.Option(help="Price the same use by this one of the named tariffs.")] = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show each bill's energy, demand and fixed charges, to lay beside the utility's own."""
    from pumpmon.query import bills

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        rows = bills.bill_rows(tx, scope, tariff)
    brief = [name for name in bills.FIELDS if name not in ("peak_time", "note", "shared", *ESTIMATE_FLAGS)]
    empty = "Nothing is stored for that, of any pump that has a tariff."
    print_rows(rows, bills.FIELDS, format, system(units, loaded), brief=brief, empty=empty)
    if format != Format.TABLE or loaded.any_tariff is None:
        return
    for row in rows:
        if sentences := [*bills.demand_sentences(row, loaded.any_tariff), *filter(None, [row["note"]])]:
            print(f"\n{row['pump'] or row['station']}, from {row['start'][:10]}:")
            print_wrapped("\n".join(sentences), "  ")
    if estimates := estimate_note(rows):
        note(estimates)
