"""The threads that send alerts and the heartbeat. Each job has its own, so a hung database holds up no other job."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from pumpmon.alerts.centre import Centre
from pumpmon.alerts.courier import Courier
from pumpmon.alerts.delivery import empty_outbox
from pumpmon.alerts.storage import StorageWatch
from pumpmon.config.settings import Config
from pumpmon.daemon.heartbeat import Heartbeat
from pumpmon.daemon.writer import Writer
from pumpmon.fault_log import FaultLog
from pumpmon.store.database import Database, StoreError
from pumpmon.store.status_file import StatusFile

_EVERY_S = 1.0
_LOOK_EVERY_S = 30.0  # between reads of the outbox, while this daemon has posted nothing
_CENTRE_EVERY_S = 5.0  # between checks of the collectors, while no message is waiting


class _Job(NamedTuple):
    work: Callable[[], None]
    courier: Courier | None = None


class _Repeater:
    """Does each job once a second. At a stop, messages that are under way are seen to their end and recorded."""

    def __init__(self, *jobs: _Job) -> None:
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._repeat, args=job, name="alerts", daemon=True) for job in jobs]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def _repeat(self, work: Callable[[], None], courier: Courier | None) -> None:
        fault = FaultLog("alerts", "are being sent again")
        while True:
            is_stopping = self._stopping.wait(_EVERY_S)
            try:
                work()
                fault.end()
            except Exception as error:  # its text could quote a receiver's URL
                fault.start(f"sending failed unexpectedly with {type(error).__name__}")
            # If attempts were under way at a stop, another round records how they ended.
            if is_stopping and (courier is None or not courier.finish_attempts()):
                return

    def stop(self, patience_s: float) -> None:
        self._stopping.set()
        deadline = time.monotonic() + patience_s
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))


class Messenger(_Repeater):
    """Sends a collector's messages: the `storage` alert, what is in the outbox, and the heartbeat."""

    def __init__(self, writer: Writer, status_file: StatusFile) -> None:
        self._writer = writer
        self._courier = Courier()
        self._heartbeat = Heartbeat()
        self._storage = StorageWatch(status_file)
        self._look_at = 0.0
        super().__init__(
            _Job(self._check_storage, self._storage.courier), _Job(self._empty_outbox, self._courier), _Job(self._beat)
        )

    def _check_storage(self) -> None:
        self._writer.report_a_stall()
        self._storage.check(self._writer.config, self._writer.problem)

    def _beat(self) -> None:
        self._heartbeat.beat(self._writer.config.settings.alerts.heartbeat, self._writer.progress)

    def _empty_outbox(self) -> None:
        writer = self._writer
        due = writer.posted.is_set() or self._storage.is_unrecorded or time.monotonic() >= self._look_at
        if due and (pump_ids := writer.pump_ids):
            writer.posted.clear()
            self._look_at = 0.0
            with contextlib.suppress(StoreError):  # the writer reports the database's faults
                self._storage.record(writer.database)
                if not empty_outbox(self._courier, writer.config, writer.database, None, pump_ids):
                    self._look_at = time.monotonic() + _LOOK_EVERY_S


class CentreMessenger(_Repeater):
    """Watches the collectors for `serve`, and sends an alert when one goes silent."""

    def __init__(self, config: Config, database: Database) -> None:
        self._config = config
        self._database = database
        self._centre = Centre(config, database)
        self._courier = Courier()
        self._fault = FaultLog("database", "can be used again")
        self._look_at = 0.0
        super().__init__(_Job(self._watch, self._courier))

    def _watch(self) -> None:
        if time.monotonic() < self._look_at:
            return
        try:
            self._centre.check()
            if not empty_outbox(self._courier, self._config, self._database, self._centre.sender):
                self._look_at = time.monotonic() + _CENTRE_EVERY_S
        except StoreError as error:
            self._fault.start(f"{error}. Silent collectors cannot be seen meanwhile")
        else:
            self._fault.end()
