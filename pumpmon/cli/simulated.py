"""Commands that need no station."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpmon.cli.options import ForOption, UnitsOption, querying, seconds, system
from pumpmon.cli.output import note, table
from pumpmon.cli.queries import status_table
from pumpmon.cli.running import stop_quietly_on_signals
from pumpmon.errors import InputError
from pumpmon.units import System

if TYPE_CHECKING:
    from pumpmon.config.settings import Config
    from pumpmon.simulator.station import Station


def simulate(
    port: Annotated[int, typer.Option(min=0, max=65535, help="The Modbus TCP port, on 127.0.0.1.")] = 5020,
    fault: Annotated[
        list[str] | None,
        typer.Option(help="PUMP=KIND[:PERCENT]. Kinds: wear, blockage, drag, flow-meter, dead-sensor, unbalance."),
    ] = None,
    frozen: Annotated[bool, typer.Option("--frozen", help="Hold every register still.")] = False,
    duration: ForOption = None,
) -> None:
    """Serve a simulated station over Modbus TCP. `pumpmon init` writes its configuration."""
    stop_quietly_on_signals()
    import asyncio
    import math
    import signal

    from pumpmon.simulator.live import inject, serve_station
    from pumpmon.simulator.station import Station
    from pumpmon.times import machine_zone, now_ms

    station = Station(now_ms(), machine_zone())
    duration_s = seconds(duration)
    for each in fault or ():
        inject(station, each)

    async def serve_until_stopped() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            loop.add_signal_handler(number, stop.set)
        async with serve_station(station, port, frozen) as bound:
            note(f"Simulating {', '.join(station.pumps)} at tcp://127.0.0.1:{bound}. Ctrl-C stops.")
            loop.call_later(math.inf if duration_s is None else duration_s, stop.set)
            await stop.wait()

    asyncio.run(serve_until_stopped())


def demo(
    folder: Annotated[Path | None, typer.Option("--dir", help="Keep the demo's files in this new folder.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The dashboard's port. Default: 8750, or any that is free.")
    ] = None,
    duration: ForOption = None,
    units: UnitsOption = None,
) -> None:
    """Run a simulated station with 90 days of history. Needs no configuration."""
    stop_quietly_on_signals()
    import asyncio
    import tempfile

    from pumpmon.simulator.demo import DAYS, demo_config, make_history

    duration_s = seconds(duration)
    if folder and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"--dir: {folder} is not empty; simulated data needs a folder of its own")
    logging.getLogger("pumpmon").setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="pumpmon-demo-") as scratch:
        folder = folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        note(f"SIMULATED DATA: making {DAYS} days of history in {folder} ...")
        config = demo_config(folder)
        station = make_history(config)
        _print_recent(config, system(units, config))
        asyncio.run(_run_demo(folder, station, port, duration_s, system(units, config)))


def _usual_port() -> int:
    """Give the dashboard's usual port if it is free, or else 0 for any."""
    import socket

    from pumpmon.config.settings import Web

    try:
        with socket.create_server(Web().listen):
            return Web().listen[1]
    except OSError:
        return 0


def _print_recent(config: Config, shown_in: System) -> None:
    from pumpmon.query.history import history

    with querying(config, start="30d") as (tx, scope):
        fields = ("pump", "kwh", "gallons", "kwh_per_kgal", "efficiency_pct", "expected_efficiency_pct", "cost")
        print(f"\nThe last 30 days (simulated)\n{table(history(tx, scope, 'total'), fields, shown_in)}\n", flush=True)


async def _run_demo(
    folder: Path, station: Station, port: int | None, duration_s: float | None, shown_in: System
) -> None:
    import asyncio

    from rich.live import Live
    from rich.text import Text

    from pumpmon.daemon.service import Daemon
    from pumpmon.query.status import status
    from pumpmon.simulator.demo import demo_config
    from pumpmon.simulator.live import serve_station

    def latest() -> Text:
        with querying(config) as (tx, scope):
            return Text(f"Now (simulated)\n{status_table(status(tx, scope), shown_in)}\n", no_wrap=True)

    async with serve_station(station, 0) as modbus_port:
        config = demo_config(folder, modbus_port, _usual_port() if port is None else port)
        daemon = Daemon(config, simulated=True)
        assert daemon.web is not None
        note(f"The dashboard is at {daemon.web.address}")
        note(f"Try, in another terminal: pumpmon history --by month -c {config.path}\nCtrl-C stops.\n")
        running = asyncio.create_task(daemon.run(duration_s))
        with Live(auto_refresh=False) as live:
            if not live.console.is_terminal:
                live.console.width = 200
            while not running.done():
                await asyncio.wait([running], timeout=1)
                live.update(await asyncio.to_thread(latest), refresh=True)
        await running
