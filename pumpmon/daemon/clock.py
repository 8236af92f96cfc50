"""The time for samples. It runs with the monotonic clock, and follows and records each jump of the wall clock.

After a step back, polling goes on within two polls, and no sample is overwritten. After a step forward, the skipped
time is a gap with no energy in it. If the computer booted with an old time, though, what the counters counted while
it was off is spread over that skipped time. Samples that were stamped by a clock that was ahead stay under the wrong
date, and the time between is not counted as covered.
"""

import logging
import time
from typing import Protocol

from pumpmon.times import span

log = logging.getLogger("pumpmon")

_JUMP_MS = 500  # a larger change of the wall clock against the monotonic clock is a jump
_DIGITS = 10  # the values that a time's last digit can take
_HELD_UP_NS = 50_000_000  # readings of the two clocks that are further apart than this cannot be compared
_EARLIEST_MS = 1_293_840_000_000  # 2011. A clock that has lost its time starts again in 1970, 1980, 2000 or 2010
_RESTART_MS = 1000  # the time that a restart is taken to last when the wall clock cannot tell


class TimeSource(Protocol):
    def time_ns(self) -> int: ...

    def monotonic_ns(self) -> int: ...


class Clock:
    """Gives times in whole tens of milliseconds, plus a last digit that changes at each jump back.

    So a repeated hour's samples cannot have the keys of the stored ones. While the wall clock has not been set, time
    carries on from the last sample, as if the computer had never been off.
    """

    def __init__(self, last_ms: int | None = None, source: TimeSource = time) -> None:
        self._source = source
        self._offset_ms = self._measure_offset() or (source.time_ns() - source.monotonic_ns()) // 1_000_000
        self._digit = 0 if last_ms is None else last_ms % _DIGITS
        self.skew_ms = 0  # the sum of the jumps so far
        if self._wall_ms(self._offset_ms) < _EARLIEST_MS:
            doing = "polling waits for it" if last_ms is None else "times carry on from the last sample"
            log.warning("the clock has not been set, so %s", doing)
            if last_ms is not None:
                self._offset_ms += last_ms + _RESTART_MS - self._wall_ms(self._offset_ms)
        self._has_a_past = last_ms is not None
        if last_ms is not None and self.now_ms() <= last_ms:
            self._digit = (self._digit + 1) % _DIGITS

    def _wall_ms(self, offset_ms: int) -> int:
        return self._source.monotonic_ns() // 1_000_000 + offset_ms

    def _measure_offset(self) -> int | None:
        """Returns wall time less monotonic time, or None if the process was held up between the readings."""
        source = self._source
        before, wall, after = source.monotonic_ns(), source.time_ns(), source.monotonic_ns()
        return (wall - before) // 1_000_000 if after - before < _HELD_UP_NS else None

    @property
    def knows_the_time(self) -> bool:
        return self._has_a_past or self.now_ms() >= _EARLIEST_MS

    def now_ms(self) -> int:
        offset_ms = self._measure_offset()
        jump_ms = 0 if offset_ms is None else offset_ms - self._offset_ms
        if offset_ms is not None and abs(jump_ms) > _JUMP_MS and self._wall_ms(offset_ms) >= _EARLIEST_MS:
            digit = self._digit if jump_ms > 0 else (self._digit + 1) % _DIGITS
            self.skew_ms += jump_ms + digit - self._digit
            self._offset_ms = offset_ms
            self._digit = digit
            log.warning("the clock jumped %s by %s", "forward" if jump_ms > 0 else "back", span(abs(jump_ms)))
        now = self._wall_ms(self._offset_ms)
        return now - now % _DIGITS + self._digit
