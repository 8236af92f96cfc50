"""Decides when to store samples in SQLite.

Storing a dozen polls rewrites hardly more pages than storing one, so holding them back spares an SD card. Meanwhile the
samples are safe in the spool, and any command or page has them stored at once.
"""

import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from pumpmon.config.settings import Config
from pumpmon.measure.sample import Sample
from pumpmon.store.backlog import Backlog
from pumpmon.store.holding import Hold, take_over
from pumpmon.times import INTERVAL_MS

# Samples are held back until the first of these limits is reached.
_MOST_POLLS = 12
_LONGEST_S = 120.0
_MOST_SAMPLES = 2000
# Nothing is held back just after a start, or when polls are very fast, since someone is then likely to be watching.
_AFTER_START_S = 20.0
_FASTEST_POLL_S = 1.0
_CHECK_EVERY_S = 0.2  # a reader that asks for the samples waits up to this long to be noticed


class Batching:
    def __init__(self, database: Path | None, spool: Path, backlog: Backlog, stopping: threading.Event) -> None:
        """`database` is None for PostgreSQL."""
        if database:
            take_over(database)  # whatever a dead daemon held back is still in the spool, and so in the backlog
        self._hold = Hold(database, spool) if database else None
        self._backlog = backlog
        self._stopping = stopping
        self._started_at = self._stored_at = time.monotonic()
        self._stored_ms = 0  # the time of the last sample that was stored

    @property
    def held(self) -> Mapping[str, Sample]:
        """Returns each pump's latest sample while samples are held back, and otherwise nothing."""
        return self._backlog.latest if self._hold and self._hold.is_on else {}

    def wait(self, config: Config, next_alert_s: float, is_needed: Callable[[], bool]) -> bool:
        """Wait until it is time to store. Returns whether anything was held back.

        No alert could open or close sooner than `next_alert_s` after the last stored sample. The wait ends early if
        `is_needed` returns True.
        """
        every_s = config.settings.poll_every
        most_samples = min(_MOST_SAMPLES, self._backlog.limit // 2)
        hold_s = min(_MOST_POLLS * every_s, _LONGEST_S, next_alert_s)
        if every_s < _FASTEST_POLL_S or hold_s < 2 * every_s or time.monotonic() - self._started_at < _AFTER_START_S:
            return False

        def is_due() -> bool:
            newest_ms = self._backlog.newest_ms
            return (
                abs(newest_ms - self._stored_ms) / 1000 > hold_s - every_s / 2
                or time.monotonic() > self._stored_at + hold_s + every_s  # no sample has come
                or self._backlog.size >= most_samples
                or newest_ms // INTERVAL_MS != self._stored_ms // INTERVAL_MS  # an interval is to be judged
                or self._backlog.spool_fault.reason is not None
                or is_needed()
            )

        if self._hold is None or is_due() or not self._hold.begin():
            return False
        while not self._stopping.wait(_CHECK_EVERY_S) and not is_due() and not self._hold.is_wanted:
            pass
        return True

    def note_stored(self, last: Sample) -> None:
        self._stored_at = time.monotonic()
        self._stored_ms = last.time_ms

    def release(self) -> None:
        """Let readers go on, whether or not the storing worked."""
        if self._hold:
            self._hold.end()
