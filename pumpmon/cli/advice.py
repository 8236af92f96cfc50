"""Commands that say why the cost changed, and what to do about it."""

import string
import textwrap
from typing import TYPE_CHECKING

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
from pumpmon.cli.output import aligned, note, print_rows, print_wrapped
from pumpmon.labels import cell, estimate_note
from pumpmon.units import show

if TYPE_CHECKING:
    from pumpmon.analysis.advice.listing import Advice


def explain(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Split the change in kWh per 1000 gal, since the period before, among its causes."""
    from pumpmon.query import explain as query

    loaded = load(config)
    shown_in = system(units, loaded)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        before, after, rows = query.explain(tx, scope, shown_in)
    if format != Format.TABLE:
        print_rows(rows, query.FIELDS, format, shown_in)
    else:
        ends = [
            [label, show(row["kwh_per_kgal"], "kwh_per_kgal", shown_in), f"{cell('start', row)} to {cell('end', row)}"]
            for label, row in (("Before", before), ("After", after))
        ]
        causes = [[f"  {row['cause']}", query.signed(row["kwh_per_kgal"], shown_in), row["message"]] for row in rows]
        print(aligned([ends[0], *causes, ends[1]], (False, True, False)))
    if estimates := estimate_note([before, after], opening="These figures"):
        note(estimates)


def advise(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """List what is worth doing, best first, with what it would save in a year."""
    from pumpmon.query import advice, status

    loaded = load(config)
    with querying(loaded, pump, station, start, end) as (tx, scope):
        if format != Format.TABLE:
            print_rows(advice.advise(tx, scope, system(units, loaded)), advice.FIELDS, format)
            return
        items = advice.advice(tx, scope, system(units, loaded))
        learning = status.still_learning(status.status(tx, scope))
    for number, item in enumerate(items, 1):
        _print_advice(number, item)
    if not items:
        note("Nothing was found whose saving is greater than its own uncertainty.")
    elif loaded.any_tariff is None:
        note("Add a [tariff] to see these in money, and their payback.")
    if learning:
        note(learning)


def _print_advice(number: int, item: "Advice") -> None:
    if number > 1:
        print()
    print_wrapped(item.action, f"{number}. ")
    for sentences in (item.money, item.reason):
        print_wrapped(sentences, "   ")
    if item.changes:
        speed = "Speed" if any(change.speed for change in item.changes) else ""
        table = aligned([("At a flow of", "Run", speed, "In place of"), *item.changes], [False] * 4)
        print(textwrap.indent(table, "     "))
    for letter, step in zip(string.ascii_lowercase, item.steps, strict=False):
        print_wrapped(step.text, f"   {letter}. ")
