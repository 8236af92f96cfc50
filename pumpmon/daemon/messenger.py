"""The threads that send alerts. The storage alert has its own, so that a hung database cannot hold it up."""

import contextlib
import threading
import time
from collections.abc import Callable

from pumpmon.alerts.delivery import Courier
from pumpmon.alerts.storage import StorageWatch
from pumpmon.daemon.writer import Writer
from pumpmon.fault_log import FaultLog
from pumpmon.store.database import StoreError
from pumpmon.store.status_file import StatusFile

_EVERY_S = 1.0
_LOOK_EVERY_S = 30.0  # when nothing has been posted


class Messenger:
    def __init__(self, writer: Writer, status_file: StatusFile) -> None:
        self._writer, self._courier = writer, Courier()
        self._storage = StorageWatch(status_file, self._courier)
        self._look_at = 0.0
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=(work,), name="alerts", daemon=True)
            for work in (self._check_storage, self._empty_outbox)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def _repeat(self, work: Callable[[], None]) -> None:
        fault, last_round = FaultLog("alerts", "are being sent again"), False
        while not last_round:
            last_round = self._stopping.wait(_EVERY_S)
            try:
                work()
                fault.end()
            except Exception as error:  # its text could quote a receiver's URL
                fault.start(f"sending failed unexpectedly with {type(error).__name__}")

    def _check_storage(self) -> None:
        self._storage.check(self._writer.config, self._writer.problem)

    def _empty_outbox(self) -> None:
        writer = self._writer
        due = writer.posted.is_set() or self._storage.is_unrecorded or time.monotonic() >= self._look_at
        if due and (pump_ids := writer.pump_ids):
            writer.posted.clear()
            self._look_at = 0.0
            with contextlib.suppress(StoreError):  # the writer reports the database's faults
                self._storage.record(writer.database)
                if not self._courier.empty_outbox(writer.config, writer.database, pump_ids):
                    self._look_at = time.monotonic() + _LOOK_EVERY_S

    def stop(self, patience_s: float) -> None:
        self._stopping.set()
        deadline = time.monotonic() + patience_s
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
