"""The daemon and the dashboard."""

from __future__ import annotations

import logging
import os
from typing import Annotated

import typer

from pumpmon.cli.options import ConfigOption, ForOption, finish_migrating, load, seconds
from pumpmon.cli.output import note


def _log_with_times() -> None:
    # The journal stamps lines itself.
    pattern = "%(levelname)s %(message)s" if "JOURNAL_STREAM" in os.environ else "%(asctime)s %(levelname)s %(message)s"
    for handler in logging.getLogger("pumpmon").handlers:
        handler.setFormatter(logging.Formatter(pattern, "%Y-%m-%d %H:%M:%S"))


def stop_quietly_on_signals() -> None:
    """Exit at once on a signal. Until the daemon's own handlers are in place, there is nothing to flush."""
    import signal
    import sys

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)


def run(config: ConfigOption = None, duration: ForOption = None) -> None:
    """Poll or watch a folder, measure and store until stopped. SIGHUP reloads the configuration."""
    stop_quietly_on_signals()
    import asyncio

    from pumpmon.daemon.service import Daemon

    loaded = load(config, with_secrets=True)
    duration_s = seconds(duration)
    _log_with_times()
    asyncio.run(Daemon(loaded).run(duration_s))


def serve(
    config: ConfigOption = None,
    listen: Annotated[str | None, typer.Option(help="ADDRESS:PORT. Default: web.listen, else 127.0.0.1:8750.")] = None,
    duration: ForOption = None,
) -> None:
    """Serve the dashboard and the API, without polling. With `notify`, it tells of collectors that go silent."""
    stop_quietly_on_signals()
    import signal
    import threading
    import time
    from contextlib import ExitStack, closing

    from pumpmon.alerts.receivers import check_receivers
    from pumpmon.config.addresses import listen_address
    from pumpmon.config.settings import Web
    from pumpmon.daemon.messenger import CentreMessenger
    from pumpmon.daemon.sounder import Sounder
    from pumpmon.outputs.web.app import WebServer
    from pumpmon.outputs.web.site import Site
    from pumpmon.store.migrate import open_database

    loaded = load(config, with_secrets=True)
    duration_s = seconds(duration)
    address = listen_address(listen) if listen else (loaded.settings.web or Web()).listen
    check_receivers(loaded)
    _log_with_times()
    signal.signal(signal.SIGHUP, lambda *_: note("`serve` reads its configuration only at the start; restart it."))
    with (
        closing(open_database(loaded.database, lambda migrated: finish_migrating(loaded, migrated))) as database,
        ExitStack() as stack,
    ):
        server = WebServer(Site(lambda: loaded, database), address)
        messenger = CentreMessenger(loaded, database)
        messenger.start()
        stack.callback(messenger.stop, patience_s=5)
        if loaded.pumps:
            sounder = Sounder(lambda: loaded, database)
            sounder.start()
            stack.callback(sounder.stop, patience_s=2)
        # Where there are pumps to poll or a folder to watch, `run` feeds MQTT and SCADA.
        if (loaded.settings.mqtt or loaded.settings.scada) and not (loaded.polled_pumps or loaded.settings.watch):
            from pumpmon.outputs.feed import Feed

            feed = Feed(lambda: loaded, database, progress=lambda: time.monotonic() // 2)
            feed.start()
            stack.callback(feed.stop)
        try:
            server.start()
            note(f"The dashboard is at {server.address} Ctrl-C stops.")
            threading.Event().wait(None if duration_s is None else min(duration_s, threading.TIMEOUT_MAX))
        finally:
            server.stop()
