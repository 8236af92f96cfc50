"""The threads that watch a folder. One looks for files, and may hang with a network share. The other notices that."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable

from pumpmon.alerts.files.overdue import open_overdue, open_overdue_alerts
from pumpmon.config.settings import Config
from pumpmon.config.watch import WatchedFolder
from pumpmon.daemon.folder.child import Child
from pumpmon.daemon.folder.listing import Stamps, list_files
from pumpmon.daemon.writer import Writer
from pumpmon.fault_log import FaultLog
from pumpmon.store.database import StoreError
from pumpmon.store.pumps import pumps_named
from pumpmon.store.status_file import StatusFile
from pumpmon.store.watch_memory import read_memory
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_TICK_S = 1.0  # A reload is noticed within this time.
_MOST_LOOKS_HELD = 5  # While new files keep coming, the others wait for so many looks, to be imported with them.
_AFTER_A_FAILURE_S = 15.0
_RETRY_FILES_S = 900.0  # between tries of the files that could not be read
_LONGEST_EXCUSE_S = 3600.0  # An import that takes longer no longer holds `no_data` back.


class FolderWatcher:
    """It does nothing while the configuration has no `[watch]`, which a reload may add."""

    def __init__(self, writer: Writer, status_file: StatusFile) -> None:
        self._writer, self._status_file = writer, status_file
        self._child = Child()
        self._stopping = threading.Event()
        self._folder_fault = FaultLog("watch", "the folder can be read again")
        self._import_fault = FaultLog("watch", "importing works again")
        self._config: Config | None = None  # that of the last look
        self._seen: Stamps = {}  # at the last look
        self._handled: object = None  # the listing of the last round that was finished
        self._looks_held = 0
        self._failed_at = -math.inf
        self._retry_files_at = 0.0
        self._started_ms = now_ms()
        self._busy_since: float | None = time.monotonic()  # Files may be waiting, so none can be called overdue.

    def start(self) -> None:
        self._status_file.update(watch_error=None)
        for job in (self._look, self._check_for_overdue):
            threading.Thread(target=self._repeat, args=(job,), name="watch", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._child.stop()

    def _repeat(self, job: Callable[[Config, WatchedFolder], None]) -> None:
        fault = FaultLog("watch", "works again")
        done_at, done_with, wait_s = -math.inf, None, 0.0
        while not self._stopping.wait(wait_s):
            config = self._writer.config
            watch = config.settings.watch
            wait_s = min(watch.every, _TICK_S) if watch else _TICK_S
            if watch is None or (config is done_with and time.monotonic() - done_at < watch.every):
                continue
            try:
                job(config, watch)
                fault.end()
            except Exception as error:
                fault.start(f"failed unexpectedly with {error!r}")
            done_at, done_with = time.monotonic(), config

    def _look(self, config: Config, watch: WatchedFolder) -> None:
        folder = config.resolve(watch.folder)
        if config is not self._config:
            log.info("watching %s every %g s", folder, watch.every)
            self._config, self._seen, self._handled, self._retry_files_at = config, {}, None, 0.0
        try:
            stamps = list_files(config, folder)
        except OSError as error:
            self._folder_fault.start(f"{folder} cannot be read: {error.strerror}")
            self._seen, self._busy_since = {}, None
        else:
            self._folder_fault.end()
            self._take(config, stamps)
        self._status_file.update(watch_error=self._folder_fault.reason or self._import_fault.reason)

    def _take(self, config: Config, stamps: Stamps) -> None:
        """Have a round done, if the files that have stopped growing are not those of the last one."""
        seen, self._seen = self._seen, stamps
        if stamps.keys() - seen.keys() and self._looks_held < _MOST_LOOKS_HELD:
            self._looks_held += 1
            self._busy_since = self._busy_since or time.monotonic()
            return
        self._looks_held = 0
        listing = {name: stamp if seen.get(name) == stamp else None for name, stamp in stamps.items()}
        retries = time.monotonic() >= self._retry_files_at
        is_due = retries or listing != self._handled
        if is_due and time.monotonic() - self._failed_at >= _AFTER_A_FAILURE_S:
            self._busy_since = self._busy_since or time.monotonic()
            ending = self._child.do_a_round(config, listing, retries)
            self._writer.posted.set()
            if ending.failure:
                self._failed_at = time.monotonic()
                self._import_fault.start(f"importing failed, and will be tried again: {ending.failure}")
            elif ending.is_done:
                self._import_fault.end()
                self._handled = listing
                if not any(file.problem for file in read_memory(config.spool_path).files.values()):
                    self._retry_files_at = math.inf
                elif retries or self._retry_files_at == math.inf:
                    self._retry_files_at = time.monotonic() + _RETRY_FILES_S
        self._busy_since = None

    def _check_for_overdue(self, config: Config, watch: WatchedFolder) -> None:
        writer = self._writer
        if not config.polled_pumps and writer.problem is None:
            writer.looks += 1
        if not writer.pump_ids or self._is_busy():
            return
        known = read_memory(config.spool_path).pumps
        arrived_ms = {
            name: known[name].arrived_ms if name in known else self._started_ms
            for name in config.watched_pumps
            if not config.pumps[name].members  # A header leaves this alert to its pumps.
        }
        late = [name for name, time_ms in arrived_ms.items() if now_ms() - time_ms > 1000 * watch.overdue_after]
        if not late:
            return
        with contextlib.suppress(StoreError), writer.database.writing() as tx:  # The writer reports such faults.
            # A round may have begun, or even ended, while this waited for the database.
            if self._is_busy() or read_memory(config.spool_path).pumps != known:
                return
            already = open_overdue_alerts(tx)
            for name, pump in pumps_named(tx, late).items():
                if pump.id not in already:
                    open_overdue(tx, config, pump, arrived_ms[name])
        writer.posted.set()

    def _is_busy(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since < _LONGEST_EXCUSE_S
