"""Commands for alerts, and for the baselines that they compare against."""

from contextlib import closing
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
    seconds,
    system,
)
from pumpmon.cli.output import Row, count_of, note, print_rows, print_wrapped
from pumpmon.errors import InputError, PumpmonError
from pumpmon.labels import cell, with_suspect
from pumpmon.times import END_OF_TIME, minute

alerts_app = typer.Typer(no_args_is_help=True, help="List, acknowledge, silence, test or replay alerts.")
baseline_app = typer.Typer(no_args_is_help=True, help="Show or reset what each pump is compared against.")


def _print_alerts(rows: list[Row], format: Format, empty: str) -> None:
    from pumpmon.query.alerts import ALERT_FIELDS

    if format != Format.TABLE or not rows:
        print_rows(rows, ALERT_FIELDS, format, empty=empty)
        return
    for row in rows:
        times = [
            f"{name.replace('_', ' ')} {cell(name, row)}"
            for name in ("opened", "closed", "acknowledged", "silenced_until")
            if row[name]
        ]
        heading = (row["id"], "" if row["closed"] else "OPEN", row["pump"], row["kind"], ", ".join(times))
        print("  ".join(str(item) for item in heading if item))
        for text in filter(None, (row["message"], with_suspect(row["suspect"], row["cause"]))):
            print_wrapped(text, "    ")


@alerts_app.command("list")
def list_(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open.")] = False,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """List alerts, newest first."""
    from pumpmon.query.alerts import list_alerts

    with querying(load(config), pump, station, start, end) as (tx, scope):
        if_none = "There are no alerts."
        if not all(pump.collector or pump.name in scope.config.watched_pumps for pump in scope.pumps):
            if_none += " An import opens none; `pumpmon alerts replay` shows those that its rows would have opened."
        _print_alerts(list_alerts(tx, scope, only_open), format, if_none)


@alerts_app.command()
def ack(ids: Annotated[list[int], typer.Argument(help="The alerts' ids.")], config: ConfigOption = None) -> None:
    """Mark alerts as seen. They stay open until they clear."""
    from pumpmon.query.alerts import acknowledge

    with querying(load(config), writing=True) as (tx, _):
        for alert_id in ids:
            acknowledge(tx, alert_id)
    note(f"Acknowledged {', '.join(map(str, ids))}.")


@alerts_app.command()
def silence(
    duration: Annotated[str, typer.Option("--for", help="How long, such as 8h. 0s ends a silence.")],
    alert_id: Annotated[int | None, typer.Argument(metavar="[ID]", help="Only this alert's pump and kind.")] = None,
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    kind: Annotated[str | None, typer.Option(help="Only this kind of alert.")] = None,
) -> None:
    """Hold back messages for a while. Alerts still open and close."""
    from pumpmon.query import alerts as query

    loaded = load(config)
    duration_s = seconds(duration) or 0.0
    with querying(loaded, pump, station, writing=True) as (tx, scope):
        until_ms = query.silence(tx, scope, alert_id, kind, duration_s)
    note(f"Silenced until {minute(until_ms, loaded.zone)}." if duration_s else "The silence is ended.")


@alerts_app.command("test")
def send_test(config: ConfigOption = None) -> None:
    """Send a test message to each receiver in `notify`."""
    from pumpmon.alerts.receivers import Letter, check_receivers, recipients, send

    loaded = load(config, with_secrets=True)
    if not loaded.settings.alerts.notify:
        raise InputError(f'{loaded.path}: alerts.notify is empty; add [alerts] with notify = ["mailtos://..."]')
    check_receivers(loaded)
    letter = Letter(title="pumpmon: test", body="This is a test. Alerts from pumpmon will arrive here.", closing=True)
    failed = False
    for recipient in (each for url in loaded.settings.alerts.notify for each in recipients(loaded, url)):
        sent = send(recipient, letter)
        note(f"{recipient.label}: {'sent' if sent else 'FAILED; check its address, its password and the network'}")
        failed |= not sent
    count = sum(len(recipients(loaded, url)) for url in loaded.settings.alerts.notify)
    note(f"That is {count_of(count, 'recipient')}. If you listed more, check each address, and the commas.")
    if failed:
        raise PumpmonError("Not every receiver was reached.")


@alerts_app.command()
def replay(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: FromOption = None,
    end: ToOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show what would have opened over the stored history, and when. Sends and changes nothing."""
    from pumpmon.alerts.replay import replay as replay_pump
    from pumpmon.query.alerts import alert_rows

    with querying(load(config), pump, station, start, end) as (tx, scope):
        pumps = [*scope.pumps, *scope.own_headers]
        high = scope.high or END_OF_TIME
        found = [alert for each in pumps for alert in replay_pump(tx, scope.config, each, high)]
    _print_alerts(
        alert_rows(scope, sorted(found, key=lambda alert: alert.opened_ms)), format, "No alert would have opened."
    )


@baseline_app.command()
def show(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Show what each pump's baseline has learned."""
    from pumpmon.query.alerts import BASELINE_FIELDS, baseline_rows

    loaded = load(config)
    with querying(loaded, pump, station) as (tx, scope):
        print_rows(
            baseline_rows(tx, scope), BASELINE_FIELDS, format, system(units, loaded), empty="There are no pumps yet."
        )


@baseline_app.command()
def reset(
    config: ConfigOption = None,
    pump: PumpOption = None,
    station: StationOption = None,
    start: Annotated[str | None, typer.Option("--from", help="Learn from this time. Default: now.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Learn up to this time. Default: for `learn_for`.")] = None,
) -> None:
    """Learn a pump's baseline anew, as after a repair. Closes its drop or clogging alert."""
    from pumpmon.alerts import judging
    from pumpmon.query.scope import select
    from pumpmon.store.migrate import open_existing

    loaded = load(config)
    with closing(open_existing(loaded.database)) as database:
        with database.reading() as tx:
            scope = select(tx, loaded, pump, station, start, end)
        if scope.whole and len(scope.pumps) > 1:
            raise InputError("name the pump with --pump: a reset makes a worn pump's present state its normal")
        if not any(each.id for each in scope.pumps):
            raise InputError("nothing is stored yet, so there is no baseline to reset")
        for each in (each for each in scope.pumps if each.id):
            if lacks := scope.lacks(each):
                note(f"{each.name}: it has no baseline, as it has no source of {' or '.join(lacks)}.")
                continue
            judging.reset(database, loaded, each, scope.low, scope.high)
            since = minute(scope.low, loaded.zone) if scope.low else "now"
            note(f"{each.name}: the baseline is learned anew from {since}.")
        for header in scope.own_headers:
            judging.reset(database, loaded, header, scope.low, None)
