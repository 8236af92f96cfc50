"""Samples that the database does not hold yet: in the spool, or in memory while the spool fails."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import Sample
from pumpmon.store.database import StoreError
from pumpmon.store.spool import Spool, States
from pumpmon.store.status_file import StatusFile

_MOST_SAMPLES_IN_MEMORY = 10_000  # so that a failing spool cannot use up the memory
_RETRY_S = 1.0  # between attempts to write a failing spool


class Backlog:
    """Passes samples from the poller, through the spool, to the writer.

    The poller calls `put`, which never waits for a disk. One thread runs `keep`, which moves samples to the spool, and
    another calls `forward`, which takes them from there.
    """

    def __init__(self, spool: Spool, status_file: StatusFile, limit: int) -> None:
        self.limit = limit
        self.lost: int = status_file.values.get("lost", 0)
        self.spool_fault = FaultLog("spool", "can be written again")
        self.full_fault = FaultLog("storage", "samples are being kept again")
        self.arrived = threading.Event()  # there may be something to forward
        self.latest: dict[str, Sample] = {}  # by pump
        self.newest_ms = 0  # the time of the last sample that was put
        self._spool = spool
        self._status_file = status_file
        self._unsaved: deque[Sequence[Sample]] = deque()
        self._states: dict[str, Any] = {}
        self._in_memory = 0
        self._lock = threading.Lock()
        self._saving = threading.Lock()
        self._offered = threading.Event()
        self._closing = False

    @property
    def size(self) -> int:
        return self._spool.size + self._in_memory

    def put(self, samples: Sequence[Sample], states: States) -> None:
        """Take samples and each pump's measuring state after them. If there is no room, count the samples as lost."""
        with self._lock:
            for pump, state in states.items():  # a state may leave out the keys that have not changed
                self._states[pump] = self._states[pump] | state if pump in self._states else state
            cause = self._why_full()
            if samples and not cause:
                self._unsaved.append(samples)
                self._in_memory += len(samples)
                self.latest = self.latest | {sample.pump: sample for sample in samples}
                self.newest_ms = samples[-1].time_ms
        if samples and cause:
            self.lost += len(samples)
            self.full_fault.start(f"{cause}, so new samples are being lost")
        elif samples:
            self.full_fault.end()
        self._offered.set()

    def _why_full(self) -> str | None:
        if self.size >= self.limit:
            return f"the spool is at its limit of {self.limit:,} samples"
        if self._in_memory >= _MOST_SAMPLES_IN_MEMORY:
            return f"the spool cannot be written ({self.spool_fault.reason or 'it is too slow'})"
        return None

    def keep(self) -> None:
        """Move samples from memory to the spool until `close`."""
        while True:
            self._offered.wait(_RETRY_S if self._unsaved else None)
            self._offered.clear()
            closing = self._closing
            self._save()
            self.publish()
            self.arrived.set()
            if closing:
                return

    def _save(self) -> None:
        with self._saving:
            with self._lock:
                batches = list(self._unsaved)
                states = dict(self._states)
            if not batches and not states:
                return
            try:
                self._spool.append([sample for batch in batches for sample in batch], states)
            except StoreError as error:
                self.spool_fault.start(str(error))
                return
            self.spool_fault.end()
            self._release(batches)
            with self._lock:
                self._states = {pump: state for pump, state in self._states.items() if state is not states.get(pump)}

    def _release(self, batches: Sequence[Sequence[Sample]]) -> None:
        """Drop from memory the batches that the spool or the database now holds."""
        with self._lock:
            for batch in batches:
                if self._unsaved and self._unsaved[0] is batch:
                    self._in_memory -= len(self._unsaved.popleft())

    def forward(self, store: Callable[[Sequence[Sample]], None], about: int) -> bool:
        """Hand roughly `about` of the oldest samples to `store`, and forget them once it returns.

        Returns whether there were any.
        """
        try:
            last_batch_id, samples = self._spool.oldest(about) if self._spool.size else (0, [])
        except StoreError as error:
            self.spool_fault.start(str(error))
            last_batch_id = 0
            samples = []
        if samples:
            store(samples)
        if last_batch_id:
            self._spool.delivered(last_batch_id, len(samples))
        if samples:
            return True
        # While the spool is failing, samples go to the database straight from memory.
        with self._saving, self._lock:
            batches = list(self._unsaved) if self.spool_fault.reason else []
        if batches:
            store([sample for batch in batches for sample in batch])
            self._release(batches)
        return bool(batches)

    def publish(self, **more: Any) -> None:
        """Update what `status` shows.

        Waiting samples are counted only from a fault until they have drained, since to rewrite the count at each poll
        would wear the disk.
        """
        stuck = (
            self._status_file.values.get("database_error")
            or self.spool_fault.reason
            or self._status_file.values.get("waiting")
        )
        self._status_file.update(
            waiting=self.size if stuck else 0, lost=self.lost, spool_error=self.spool_fault.reason, **more
        )

    def close(self) -> None:
        self._closing = True
        self._offered.set()

    def abandon(self) -> int:
        """At exit, count what is only in memory as lost. Returns how many that is."""
        with self._lock:
            count, self._in_memory = self._in_memory, 0
            self._unsaved.clear()
        self.lost += count
        self._status_file.update(waiting=self._spool.size, lost=self.lost)
        return count
