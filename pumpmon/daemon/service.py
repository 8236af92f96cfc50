"""Starts, reloads and stops the daemon's parts."""

import asyncio
import contextlib
import logging
import signal
import sys
import threading
import time
import uuid
from typing import TYPE_CHECKING, Any

from pumpmon.alerts.receivers import check_receivers
from pumpmon.config.load import load_config
from pumpmon.config.settings import Config, Web
from pumpmon.daemon import systemd
from pumpmon.daemon.clock import Clock
from pumpmon.daemon.collector import Collector
from pumpmon.daemon.folder.watcher import FolderWatcher
from pumpmon.daemon.learned import learned_states
from pumpmon.daemon.messenger import Messenger
from pumpmon.daemon.schedule import Schedule
from pumpmon.daemon.sounder import Polling, Sounder
from pumpmon.daemon.writer import Writer
from pumpmon.errors import InputError
from pumpmon.query.scope import NOTHING_HELD, Held
from pumpmon.store.backlog import Backlog
from pumpmon.store.database import StoreError
from pumpmon.store.mqtt_note import read_mqtt_note
from pumpmon.store.spool import Spool, States
from pumpmon.store.status_file import StatusFile

if TYPE_CHECKING:
    from pumpmon.outputs.feed import Feed
    from pumpmon.outputs.web.app import WebServer

log = logging.getLogger("pumpmon")

_CONNECT_PATIENCE_S = 1.5  # at a start, for the database to accept or refuse this daemon
_POLL_PATIENCE_S = 2.0  # at a stop or a reload, for the polls that are under way
_FLUSH_PATIENCE_S = 5.0  # at a stop, for the writer and then again for the messages
# Polling counts as stopped when no tick has come for this many periods, plus the slack.
_STOPPED_AFTER_PERIODS = 3
_STOPPED_SLACK_S = 5
# Python's default of 5 ms would let a busy writer or page hold up every socket call of a poll.
_SWITCH_INTERVAL_S = 0.0005


def _check(config: Config) -> None:
    if not config.polled_pumps and not config.settings.watch:
        raise InputError(f"{config.path}: no pump has a point on a link, so there is nothing to poll, and no [watch]")
    check_receivers(config)
    for warning in config.warnings:
        log.warning("%s", warning)


def _fixed_at_start(config: Config) -> tuple[object, ...]:
    """Returns the settings that a reload cannot change."""
    settings = config.settings
    addresses = [server.listen if server else None for server in (settings.web, settings.scada)]
    units_sent_out = settings.units if settings.mqtt or settings.scada else None
    return config.database, config.spool_path, addresses, settings.mqtt, units_sent_out


class Daemon:
    def __init__(self, config: Config, simulated: bool = False) -> None:
        _check(config)
        self.config = config
        self._status_file = StatusFile(config.spool_path)
        self._status_file.update(collector=self._status_file.values.get("collector") or uuid.uuid4().hex)
        self._spool = Spool(config.spool_path)
        self._backlog = Backlog(self._spool, self._status_file, config.settings.spool_limit)
        self._writer = Writer(config, self._backlog, self._status_file.values["collector"], self._report)
        self._messenger = Messenger(self._writer, self._status_file)
        self.web = self._web_server(config.settings.web, simulated) if config.settings.web else None
        self._feed = self._new_feed() if config.settings.mqtt or config.settings.scada else None
        self._wake = asyncio.Event()
        self._stopping = self._reloading = False
        self._ticked_at = time.monotonic()
        states: States = {}
        with contextlib.suppress(StoreError):  # the backlog reports a failing spool at its first write
            states = self._spool.states()
        self._writer.rejects.offer_again(lambda samples: self._spool.append(samples, {}))
        self._clock = Clock(max((state["time_ms"] for state in states.values()), default=None))
        states = {**learned_states(config.database, config.polled_pumps.keys() - states.keys()), **states}
        self._collector = Collector(config, self._clock, states, self._backlog.put)
        polling = Polling(
            collector_id=self._status_file.values["collector"],
            take_up=lambda soundings: self._collector.take_up(soundings),
            is_connected=lambda: bool(self._writer.pump_ids),
            progress=lambda: (self._writer.stored, self._backlog.size),
        )
        self._sounder = Sounder(lambda: self.config, self._writer.database, polling)
        self._folder = FolderWatcher(self._writer, self._status_file)

    def _web_server(self, web: Web, simulated: bool) -> "WebServer":
        from pumpmon.outputs.web.app import WebServer
        from pumpmon.outputs.web.site import Site

        site = Site(lambda: self.config, self._writer.database, self._trouble, simulated, held=self._held)
        return WebServer(site, web.listen)

    def _new_feed(self) -> "Feed":
        from pumpmon.outputs.feed import Feed

        writer = self._writer
        return Feed(lambda: self.config, writer.database, lambda: writer.progress, self._held)

    def _held(self) -> Held:
        samples = self._writer.batching.held
        return Held(samples, self._writer.report()) if samples else NOTHING_HELD

    def _trouble(self) -> str | None:
        """Returns what is wrong with the daemon, if anything, for the web server to show."""
        if not self._is_polling():
            return "polling has stopped"
        if self._writer.problem:
            return "storing has stopped"
        if self.config.polled_pumps and self._collector.no_device_answers:
            return "no device is answering"
        return None

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def _ask_reload(self) -> None:
        self._reloading = True
        self._wake.set()

    async def run(self, duration_s: float | None = None) -> None:
        """Poll until a signal, `stop`, or the end of `duration_s`; then flush."""
        loop = asyncio.get_running_loop()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        for number, action in (
            (signal.SIGTERM, self.stop),
            (signal.SIGINT, self.stop),
            (signal.SIGHUP, self._ask_reload),
        ):
            loop.add_signal_handler(number, action)
        keeper = threading.Thread(target=self._backlog.keep, name="spool", daemon=True)
        keeper.start()
        self._writer.start()
        self._messenger.start()
        try:
            # A refusal should come before the first poll, but a slow database must not delay it for long.
            await asyncio.to_thread(self._writer.tried.wait, _CONNECT_PATIENCE_S)
            if not self._writer.refusal:
                if self.web:
                    self.web.start()
                    log.info("the dashboard is at %s", self.web.address)
                if self._feed:
                    self._feed.start()
                self._sounder.start()
                self._folder.start()
                if duration_s is not None:
                    loop.call_later(duration_s, self.stop)
                await self._poll()
        finally:
            systemd.notify("STOPPING=1")
            self._backlog.close()
            await asyncio.to_thread(self._flush, keeper)
        if self._writer.refusal:
            raise self._writer.refusal

    async def _poll(self) -> None:
        while True:
            count = len([pump for pump in self.config.polled_pumps.values() if not pump.members])
            noun = "pump" if count == 1 else "pumps"
            every_s = self.config.settings.poll_every
            if count:
                log.info("polling %d %s every %g s into %s", count, noun, every_s, self._writer.database.name)
            schedule = Schedule(every_s, self._tick)
            systemd.notify("READY=1")
            try:
                config = await self._supervise()
            finally:
                schedule.stop()
                states = await self._collector.close(_POLL_PATIENCE_S)
            if config is None:
                return
            self.config = self._writer.config = config
            self._backlog.limit = config.settings.spool_limit
            self._collector = Collector(config, self._clock, states, self._backlog.put)

    async def _supervise(self) -> Config | None:
        """Wait for a new configuration and return it, or return None when it is time to stop."""
        while not self._stopping and not self._writer.refusal:
            if self._reloading:
                self._reloading = False
                if config := await asyncio.to_thread(self._reloaded):
                    return config
            if self._is_polling():
                systemd.notify("WATCHDOG=1")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._wake.wait()
            self._wake.clear()
        return None

    def _reloaded(self) -> Config | None:
        try:
            config = load_config(self.config.path)
            _check(config)
            if _fixed_at_start(config) != _fixed_at_start(self.config):
                raise InputError(
                    "a change of database, spool, a listen address, [mqtt] or the units sent out needs a restart"
                )
        except InputError as error:
            log.error("the configuration was not reloaded, and the old one keeps running:\n%s", error)
            return None
        log.info("reloaded %s", config.path)
        return config

    def _tick(self) -> None:
        self._ticked_at = time.monotonic()
        self._collector.tick()

    def _is_polling(self) -> bool:
        limit_s = _STOPPED_AFTER_PERIODS * self.config.settings.poll_every + _STOPPED_SLACK_S
        return time.monotonic() - self._ticked_at < limit_s

    def _report(self) -> dict[str, Any]:
        storage = {
            key: self._status_file.values.get(key)
            for key in ("waiting", "lost", "rejected", "spool_error", "message_error")
        }
        return self._collector.report() | {"storage": storage, "mqtt_error": read_mqtt_note(self.config.spool_path)}

    def _flush(self, keeper: threading.Thread) -> None:
        self._folder.stop()
        if self.web:
            self.web.stop()
        if self._feed:
            self._feed.stop()
        self._sounder.stop(_POLL_PATIENCE_S)
        keeper.join()
        self._writer.stop(_FLUSH_PATIENCE_S)
        self._messenger.stop(_FLUSH_PATIENCE_S)
        if lost := self._backlog.abandon():
            log.error("%s samples could not be written anywhere and are lost", f"{lost:,}")
        if self._spool.size:
            log.warning("%s samples wait in %s for the next run", f"{self._spool.size:,}", self._spool.path)
        if not self._writer.is_alive():
            self._writer.database.close()
            self._spool.close()
        self._status_file.close()
