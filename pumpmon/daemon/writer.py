"""The one thread that writes to the database: it empties the backlog, and waits out any fault."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pumpmon.alerts.watch import Watch, close_abandoned
from pumpmon.config.settings import Config
from pumpmon.daemon.batching import Batching
from pumpmon.errors import PumpmonError
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import Sample
from pumpmon.store.appender import Appender
from pumpmon.store.backlog import Backlog
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import COLLECTING, Damaged, Database, StoreError
from pumpmon.store.days import sum_some
from pumpmon.store.internal_errors import InternalErrors
from pumpmon.store.migrate import check_integrity, upgrade
from pumpmon.store.pumps import LEASE_MS, StoredPump, claim, register, report_in, stored_pumps
from pumpmon.store.rejects import Rejects
from pumpmon.store.upkeep import purge_before, purge_some
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_BATCH = 2000  # samples in one transaction
_REPORT_EVERY_S = LEASE_MS / 1000 / 3  # three times in each lease, so that one late report does not lose it
_SECOND_REPORT_S = 0.3  # the first report precedes any poll, so another follows soon
_UPKEEP_EVERY_S = 3600  # between passes that purge samples and sum days
# A round gives only so long to each of these, so that new samples are not kept waiting.
_SUMMING_S = 0.1
_JUDGING_S = 0.2
_STALLED_S = 15.0  # a round that takes longer is reported as a fault of the database
_RETRY_S = 1.0
_DAMAGED_RETRY_S = 5.0


class _FileState(NamedTuple):
    """What shows that a SQLite file has been replaced or changed."""

    inode: int
    size: int
    modified_ns: int


def _own_pumps(config: Config) -> list[str]:
    return [*config.polled_pumps, *config.watched_pumps]


class Writer(threading.Thread):
    def __init__(
        self, config: Config, backlog: Backlog, collector_id: str, report: Callable[[], dict[str, Any]]
    ) -> None:
        super().__init__(name="writer", daemon=True)
        self.config = config
        self.database = Database(config.database, COLLECTING)
        self.fault = FaultLog("database", "can be written again")
        self.refusal: PumpmonError | None = None
        self.tried = threading.Event()  # the first attempt to connect has ended
        self.posted = threading.Event()  # the outbox may hold something new
        self.rejects = Rejects(config.spool_path)
        self.stored = 0  # samples, since the start
        self.looks = 0  # at a watched folder. They are counted only where there are no polls to show progress.
        self._working_since: float | None = None
        self._backlog = backlog
        self._id = collector_id
        self._collector_report = report
        self._errors = InternalErrors()  # These outlast a connection, so that a new one does not log them again.
        self._registered: Config | None = None  # the configuration that it connected with, while it is connected
        self._pumps: dict[str, StoredPump] = {}
        self._appender: Appender | None = None
        self._watch: Watch | None = None
        self._inode: int | None = None
        self._damaged_file: _FileState | None = None
        self._report_at = self._purge_at = self._sum_at = 0.0
        self._to_sum: list[StoredPump] = []
        self._to_purge: list[StoredPump] = []
        self._purge_before_ms: int | None = None  # for the last pump in `_to_purge`
        self._stopping = threading.Event()
        self.batching = Batching(self.database.path, config.spool_path, backlog, self._stopping)

    @property
    def problem(self) -> str | None:
        """Returns why samples are not reaching the database, or None if they are."""
        faults = (self._backlog.full_fault, self.fault, self._backlog.spool_fault)
        return next((fault.reason for fault in faults if fault.reason), None)

    def report_a_stall(self) -> None:
        """Report a fault if a round is taking too long. Another thread must call this, since the writer is stuck."""
        since = self._working_since
        if since and time.monotonic() - since > _STALLED_S and self.fault.reason is None:
            self._report_fault(f"{self.database.name} has not answered for {_STALLED_S:g} s")

    def _report_fault(self, reason: str) -> None:
        self.fault.start(f"{reason}. Samples wait in the spool")
        self._backlog.publish(database_error=reason)

    @property
    def progress(self) -> tuple[int, int]:
        """Returns the counts of samples stored and held back. One of them changes for as long as storing works."""
        return self.stored + self.looks, self._backlog.size if self.batching.held else 0

    @property
    def pump_ids(self) -> list[int]:
        """Returns the ids of the pumps whose messages this daemon sends, or none while it is not connected."""
        config = self._registered
        pumps = self._pumps
        return [pumps[name].id for name in _own_pumps(config) if name in pumps] if config else []

    def run(self) -> None:
        while self.refusal is None:
            last_round = self._stopping.is_set()
            self._backlog.arrived.clear()
            try:
                self._working_since = time.monotonic()
                busy = self._work()
                if last_round and not busy:
                    self._report_in(running=False)
                    return
            except StoreError as error:
                self._failed(str(error), damaged=isinstance(error, Damaged))
            except PumpmonError as error:
                self.refusal = error
            except Exception as error:
                if self.fault.reason is None:
                    log.exception("storing failed unexpectedly")
                self._failed(repr(error), damaged=False)
            else:
                self._working_since = None
                self.fault.end()
                self._backlog.publish(database_error=None, rejected=self.rejects.count)
                if not busy and not self._stopping.is_set():
                    self._rest()
                continue
            finally:
                self.tried.set()
            if last_round:
                return
            if self.refusal is None:
                self._stopping.wait(_DAMAGED_RETRY_S if self._damaged_file else _RETRY_S)

    def _rest(self) -> None:
        """Wait until there are samples to store, or a report is due."""
        assert self._watch is not None
        self._backlog.arrived.wait(_REPORT_EVERY_S)
        if self.batching.wait(self.config, self._watch.next_alert_s(), lambda: self.config is not self._registered):
            self._report_at = min(self._report_at, time.monotonic())

    def _failed(self, reason: str, damaged: bool) -> None:
        self.batching.release()
        self._registered = None
        self.database.close()
        if damaged:
            self._damaged_file = self._file_state()
        self._report_fault(reason)

    def _file_state(self) -> _FileState | None:
        """Returns None for PostgreSQL, and for a file that is not there."""
        if self.database.path is None:
            return None
        try:
            found = self.database.path.stat()
        except OSError:
            return None
        return _FileState(inode=found.st_ino, size=found.st_size, modified_ns=found.st_mtime_ns)

    def _work(self) -> bool:
        """Do one round of writing. Returns whether there is more to do at once."""
        state = self._file_state()
        inode = state.inode if state else None
        if self._registered and inode != self._inode:
            raise StoreError(f"{self.database.name} was moved or deleted while in use, and is being opened anew")
        if self._registered is not self.config:
            self._connect(self.config, state)
            self.tried.set()
        busy = self._backlog.forward(self._store, _BATCH)
        if time.monotonic() >= self._report_at:
            is_first = self._report_at == 0
            self._report_at = time.monotonic() + (_SECOND_REPORT_S if is_first else _REPORT_EVERY_S)
            self._report_in(running=True)
        self.batching.release()
        assert self._watch is not None
        if self._watch.judge_some(_JUDGING_S) or busy:
            return True
        if self._stopping.is_set():
            return False
        return self._purge() or self._sum_days()

    def _connect(self, config: Config, state: _FileState | None) -> None:
        if self._damaged_file and state == self._damaged_file:
            raise self.database.damaged("as before")
        check_integrity(self.database, however_large=self._damaged_file is not None)
        self._damaged_file = None
        upgrade(self.database)
        self.batching.release()
        catch_up(self.database)  # a daemon makes no reports while it holds samples back, and would seem to be dead
        with self.database.writing() as tx:
            register(tx, {name: config.pump_tables[name] for name in _own_pumps(config)})
            close_abandoned(tx, config, given_up=claim(tx, self._id, config.polled_pumps))
            report_in(tx, self._id, socket.gethostname(), running=True, report=self.report())
            self._pumps = stored_pumps(tx)
        self._appender = Appender(self.database, self._pumps)
        self._watch = Watch(config, self.database, self._pumps, self.posted.set, self._errors)
        state = self._file_state()
        self._registered = config
        self._inode = state.inode if state else None
        self._report_at = 0.0

    def _store(self, samples: Sequence[Sample]) -> None:
        assert self._appender is not None
        assert self._watch is not None
        new = self.rejects.store_the_rest(self._appender.add, samples)
        self.stored += len(new)
        self.batching.note_stored(samples[-1])
        self._watch.see(new)

    def report(self) -> dict[str, Any]:
        return self._errors.added_to(self._collector_report())

    def _report_in(self, running: bool) -> None:
        assert self._registered is not None
        with self.database.writing() as tx:
            claim(tx, self._id, self._registered.polled_pumps)
            report_in(tx, self._id, socket.gethostname(), running, self.report())

    def _purge(self) -> bool:
        """Purge one batch of old samples, if a purge is due. Returns whether there is more to do."""
        assert self._registered is not None
        keep_s = self._registered.settings.keep_samples
        if keep_s is None:
            return False
        if not self._to_purge and time.monotonic() >= self._purge_at:
            self._purge_at = time.monotonic() + _UPKEEP_EVERY_S
            self._to_purge = [self._pumps[name] for name in _own_pumps(self._registered)]
        if self._to_purge:
            pump = self._to_purge[-1]
            if self._purge_before_ms is None:
                with self.database.reading() as tx:
                    self._purge_before_ms = purge_before(tx, pump, round(keep_s * 1000), now_ms())
            if self._purge_before_ms is None or not purge_some(self.database, pump, self._purge_before_ms):
                self._to_purge.pop()
                self._purge_before_ms = None
        return bool(self._to_purge)

    def _sum_days(self) -> bool:
        """Sum days for a short while, if that is due. Returns whether there is more to do.

        A SQLite file has no other writer, so there it sums the days of every pump, and not only of its own.
        """
        assert self._registered is not None
        if not self._to_sum and time.monotonic() >= self._sum_at:
            self._sum_at = time.monotonic() + _UPKEEP_EVERY_S
            own = self._registered.polled_pumps
            self._to_sum = [pump for name, pump in self._pumps.items() if name in own or self.database.path]
        until = time.monotonic() + _SUMMING_S
        while self._to_sum and time.monotonic() < until:
            if not sum_some(self.database, self._to_sum[-1]):
                self._to_sum.pop()
        return bool(self._to_sum)

    def stop(self, patience_s: float) -> None:
        """Have the thread write what is waiting and end, and wait up to `patience_s` for that."""
        self._stopping.set()
        self._backlog.arrived.set()
        self.join(patience_s)
