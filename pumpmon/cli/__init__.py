"""The command line: parse, call, print. Each command imports what it needs, to keep `--help` quick."""

import gc
import logging
import os
import sys
from typing import Annotated

import typer

from pumpmon import __version__
from pumpmon.cli import (
    advice,
    alerts,
    backfill,
    bills,
    calc,
    database,
    init,
    logbook,
    probe,
    queries,
    running,
    scada,
    setup,
    simulated,
)
from pumpmon.cli.spelling import spell_out_what_cannot_be_printed
from pumpmon.errors import PumpmonError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")

_PANELS = {
    "Try it": (simulated.demo, simulated.simulate),
    "Set up": (init.init, setup.check, setup.profiles, probe.probe, setup.read, scada.scada_map),
    "Run": (running.run, running.serve, queries.status),
    "Look back": (queries.history, bills.bill, queries.combinations, queries.export, queries.report),
    "Decide": (advice.explain, advice.advise, logbook.savings),
    "Change the past": (backfill.import_, backfill.recompute),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(command.__name__.rstrip("_").replace("_", "-"), rich_help_panel=panel)(command)
app.add_typer(alerts.alerts_app, name="alerts", rich_help_panel="Run")
app.add_typer(alerts.baseline_app, name="baseline", rich_help_panel="Run")
app.add_typer(logbook.app, name="log", rich_help_panel="Decide")
app.add_typer(calc.app, name="calc", rich_help_panel="Set up")
app.add_typer(database.app, name="db", rich_help_panel="Run")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pumpmon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Watch pumps' wire-to-water efficiency and kWh per 1000 gallons."""


def main() -> None:
    # The matrices are tiny, so more threads would only cost memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A tick or a batch makes thousands of objects that are soon freed. Collecting among them is wasted work.
    gc.set_threshold(50_000)
    spell_out_what_cannot_be_printed()
    handler = logging.StreamHandler()
    logging.getLogger("pumpmon").addHandler(handler)
    logging.getLogger("pumpmon").setLevel(logging.INFO)
    try:
        app(prog_name="pumpmon")
    except PumpmonError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"{error.filename or 'pumpmon'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(1)
