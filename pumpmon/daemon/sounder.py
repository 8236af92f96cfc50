"""The thread that follows the logbook's soundings, wherever they were entered."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pumpmon.config.settings import Config
from pumpmon.errors import PumpmonError
from pumpmon.fault_log import FaultLog
from pumpmon.measure.soundings import Sounding
from pumpmon.store import logbook
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import Database, StoreError
from pumpmon.store.pumps import pumps_named
from pumpmon.times import END_OF_TIME, now_ms

log = logging.getLogger("pumpmon")

_EVERY_S = 2.0
_RETRY_S = 60.0  # after a failure that is no fault of the database's
_BATCH_S = 1.0  # The collector hands over what it has measured within this time.

Soundings = Mapping[str, Sequence[Sounding]]


class Polling(NamedTuple):
    """What a daemon that polls lends to the thread."""

    collector_id: str
    take_up: Callable[[Soundings], list[str]]  # It returns the pumps whose samplers had other soundings.
    is_connected: Callable[[], bool]
    progress: Callable[[], tuple[int, int]]  # the counts of samples that have been stored, and that are waiting


class Sounder(threading.Thread):
    """Gives a daemon's samplers their soundings, and measures again the time that each new one changes."""

    def __init__(self, config: Callable[[], Config], database: Database, polling: Polling | None = None) -> None:
        super().__init__(name="soundings", daemon=True)
        self._config, self._database, self._polling = config, database, polling
        self._fault = FaultLog("soundings", "are measured again")
        self._stopping = threading.Event()
        self._read: tuple[object, Soundings] = (None, {})  # with the state of the logbook that they were read at
        self._agreed_ms = now_ms()  # Until this time, the samplers had the logbook's soundings.

    def run(self) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            wait_s = _EVERY_S
            try:
                if self._polling is None or self._polling.is_connected():
                    self._follow()
                self._fault.end()
            except StoreError:
                continue  # The writer and the pages tell of that.
            except Exception as error:
                if self._fault.reason is None and not isinstance(error, PumpmonError):
                    log.exception("measuring again after a sounding failed unexpectedly")
                self._fault.start(f"could not be measured again: {error}")
                wait_s = _RETRY_S

    def _follow(self) -> None:
        config, polling = self._config(), self._polling
        with self._database.reading() as tx:
            has_work = bool(logbook.yet_to_measure(tx))
        if polling:
            has_work |= self._hand_over(config, polling)
        if not has_work:
            return
        from pumpmon.backfill.soundings import measure_again, work_for  # Most daemons never need it.

        with self._database.reading() as tx:
            work = work_for(tx, config, polling.collector_id if polling else None)
        if work and polling:
            self._hand_over(config, polling)  # Whatever asked for this work is in the logbook by now.
            self._await_what_was_polled(polling)
        for names, ranges in work.items() if not self._stopping.is_set() else ():
            measure_again(config, self._database, names, ranges)

    def _hand_over(self, config: Config, polling: Polling) -> bool:
        """Give the samplers the logbook's soundings. Return whether they have measured any time by others."""
        checked_ms = now_ms()
        with self._database.reading() as tx:
            version = logbook.version(tx), id(config)
            if has_changed := version != self._read[0]:
                self._read = version, logbook.soundings_by_pump(tx, pumps_named(tx, config.polled_pumps).values())
        behind = polling.take_up(self._read[1]) if has_changed or self._read[1] else []
        if behind:
            with self._database.writing() as tx:
                for pump in pumps_named(tx, behind).values():
                    logbook.ask_to_measure(tx, pump, self._agreed_ms, END_OF_TIME)
        self._agreed_ms = checked_ms
        return bool(behind)

    def _await_what_was_polled(self, polling: Polling) -> None:
        self._stopping.wait(_BATCH_S)
        wanted = sum(polling.progress())
        while not self._stopping.is_set():
            catch_up(self._database)
            stored, waiting = polling.progress()
            if stored >= wanted or not waiting:
                return
            self._stopping.wait(_BATCH_S)

    def stop(self, patience_s: float) -> None:
        """Work that is cut short stays marked in the database, and is done at the next start."""
        self._stopping.set()
        if self.is_alive():
            self.join(patience_s)
