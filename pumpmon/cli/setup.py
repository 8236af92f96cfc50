"""Commands for setting a station up."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpmon import units
from pumpmon.cli.options import ConfigOption, Format, FormatOption, UnitsOption, load, seconds, system
from pumpmon.cli.output import aligned, count_of, note, print_rows, print_steps
from pumpmon.errors import InputError, PumpmonError

if TYPE_CHECKING:
    from pumpmon.config.settings import Config
    from pumpmon.daemon.checkup import Checkup


def check(config: ConfigOption = None) -> None:
    """Validate the configuration, without touching the network."""
    from pumpmon.alerts.receivers import check_receivers
    from pumpmon.sources.modbus.poller import link_pollers, used_points

    loaded = load(config, with_secrets=True)
    check_receivers(loaded)
    if loaded.settings.mqtt:
        from pumpmon.outputs.mqtt.client import new_client

        new_client(loaded)
    for tariff in filter(None, (loaded.settings.tariff, *loaded.settings.tariffs.values())):
        if any(rates.prices_file for rates in tariff.versions):
            from pumpmon.store.accounts import listed_prices

            listed_prices(loaded, tariff, start_ms=0, count=0)  # This raises if a file cannot be used.
    every = loaded.settings.poll_every
    for name, poller in link_pollers(loaded, used_points(loaded)).items():
        if poller.serial_seconds > every:
            note(
                f"warning: links.{name}: its reads take about {poller.serial_seconds:.2f} s, more than poll_every "
                f"({every:g} s), so polls will be skipped; lengthen poll_every, or raise the baud rate"
            )
    for name, pump in loaded.polled_pumps.items():
        for point in pump.point_names:
            if point not in loaded.polled_points:
                note(f'warning: {loaded.key_of(name)}: "{point}" has no link or address, so polling leaves it missing')
    if loaded.settings.scada and not loaded.pumps:
        note("Only the database knows the names under [scada]; `pumpmon status` checks them.")
    if (watch := loaded.settings.watch) and not loaded.resolve(watch.folder).is_dir():
        note(f"warning: watch.folder: there is no folder {loaded.resolve(watch.folder)}; `run` will wait for it")
    for warning in loaded.warnings:
        note(f"warning: {warning}\n")
    pumps = sum(not pump.members for pump in loaded.pumps.values())
    counts = {"link": len(loaded.links), "device": len(loaded.devices), "pump": pumps}
    listed = ", ".join(count_of(count, noun) for noun, count in counts.items())
    note(f"{loaded.path} is valid: {listed}.")


def profiles(
    name: Annotated[str | None, typer.Argument(help="Print this profile, as a start for your own.")] = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
    config: ConfigOption = None,
) -> None:
    """List the shipped device profiles."""
    from pumpmon.config.profiles import profile_path, read_profile, shipped_profiles

    if name:
        read_profile(name, Path())  # This raises if there is no such profile, or it is not valid.
        print(profile_path(name, Path()).read_text(errors="replace"), end="")
        return
    rows = []
    for each in shipped_profiles():
        profile, _ = read_profile(each, Path())
        row = {"name": each, "description": profile.description, "hardware_tested": profile.hardware_tested}
        rows.append(row | {"points": " ".join(profile.points), "confirmed": profile.confirmed})
    print_rows(rows, list(rows[0]), format, brief=("name", "description", "hardware_tested"))


def read(
    config: ConfigOption = None,
    duration: Annotated[
        str | None, typer.Option("--for", help="Keep polling this long, so that counters show their rate.")
    ] = None,
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
) -> None:
    """Poll once and show the working and any likely mistake. Stores nothing."""
    import asyncio

    from pumpmon.daemon.checkup import read_station
    from pumpmon.query.formats import shown
    from pumpmon.query.samples import SAMPLE_FIELDS, sample_row
    from pumpmon.query.scope import Scope

    loaded = load(config, with_links=True)
    if not loaded.polled_points:
        raise InputError(
            f"{loaded.path}: no device has a link and a point with an address, so there is nothing to read"
        )
    checkup = asyncio.run(read_station(loaded, seconds(duration) or 0.0))
    shown_in = system(units, loaded)
    points = _points(loaded, checkup)
    rows = [
        sample_row(Scope(loaded, []), loaded.pumps[sample.pump], sample, checkup.shares[sample.pump])
        | {"hints": checkup.hints[sample.pump]}
        for sample in checkup.samples
    ]
    if format == Format.JSON:
        found: dict[str, Any] = {"points": points, "pumps": [], "stations": []}
        for row, sample in zip(rows, checkup.samples, strict=True):
            named = row | {"station": loaded.pumps[sample.pump].station} if sample.members else row
            found["stations" if sample.members else "pumps"].append(shown(named, shown_in))
        print(json.dumps(found, indent=2))
    elif format == Format.CSV:
        print_rows(rows, SAMPLE_FIELDS, format, shown_in)
    else:
        _print_checkup(loaded, checkup, points, shown_in)
    if format != Format.TABLE:
        for pump, hints in checkup.hints.items():
            for hint in hints:
                note(f"check {pump}: {hint}")
        for hint in checkup.other_misfits:
            note(f"check: {hint}")
    if checkup.unread:
        more = f" (and {len(checkup.unread) - 1} more)" if len(checkup.unread) > 1 else ""
        raise PumpmonError(f"could not read {checkup.unread[0]}{more}: {checkup.readings[checkup.unread[0]]}")


def _points(config: Config, checkup: Checkup) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "value": None if isinstance(reading, str) else float(f"{reading:.15g}"),
            "unit": config.points[name].unit.name or None,
            "error": reading if isinstance(reading, str) else None,
        }
        for name, reading in checkup.readings.items()
    }


def _reading_text(value: float | None) -> str:
    """Show six digits, or up to twelve of a large value such as a counter's."""
    if value is None:
        return "-"
    return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.12g}"


def _print_checkup(config: Config, checkup: Checkup, points: dict[str, dict[str, Any]], shown_in: units.System) -> None:
    from pumpmon.analysis.commissioning.working import loss_steps, working
    from pumpmon.query.scope import Scope

    lines = [["Point", "Value", ""]]
    for name, point in points.items():
        lines.append([name, _reading_text(point["value"]), point["error"] or point["unit"] or ""])
    print(aligned(lines, (False, True, False)))
    for hint in checkup.other_misfits:
        print(f"CHECK: {hint}")
    for sample in checkup.samples:
        print(f"\n{sample.pump}: {sample.status}" + (f", {sample.reason}" if sample.reason else ""))
        pump = config.pumps[sample.pump].at(sample.time_ms)
        if checkup.shares[sample.pump].is_split:
            print("  It shares the station's meters with another that runs. `pumpmon status` has its share.")
        else:
            band = Scope(config, []).instruments_of(pump).at(sample, checkup.shares[sample.pump].inputs)
            print_steps([*working(pump, sample, shown_in, band), *loss_steps(pump, sample, shown_in)], "  ")
        for hint in checkup.hints[sample.pump]:
            print(f"  CHECK: {hint}")
        if sample.pump in checkup.awaiting_a_counter:
            print("  A counter's rate needs time: try `pumpmon read --for 2min`.")
