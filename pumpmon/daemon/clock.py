"""Time for samples: it runs with the monotonic clock, and follows the wall clock's jumps knowingly."""

import logging
import time

from pumpmon.times import CLOCK_LANES, span

log = logging.getLogger("pumpmon")

_JUMP_MS = 500


class Clock:
    """Times are whole tens of milliseconds plus a lane, 0 to 9.

    Each jump back takes the next lane, so that a repeated hour's samples cannot have the keys of
    the stored ones.
    """

    def __init__(self, last_ms: int | None = None) -> None:
        self._offset_ms = self._measure_offset() or time.time_ns() // 1_000_000 - time.monotonic_ns() // 1_000_000
        self._lane = 0 if last_ms is None else last_ms % CLOCK_LANES
        self.skew_ms = 0  # the sum of the jumps so far
        if last_ms is not None and self.now_ms() <= last_ms:
            self._lane = (self._lane + 1) % CLOCK_LANES

    @staticmethod
    def _measure_offset() -> int | None:
        """Wall time less monotonic time, unless the process was held up between the readings."""
        before, wall, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        return (wall - before) // 1_000_000 if after - before < 50_000_000 else None

    def now_ms(self) -> int:
        offset_ms = self._measure_offset()
        if offset_ms is not None and abs(jump_ms := offset_ms - self._offset_ms) > _JUMP_MS:
            lane = self._lane if jump_ms > 0 else (self._lane + 1) % CLOCK_LANES
            self.skew_ms += jump_ms + lane - self._lane
            self._offset_ms, self._lane = offset_ms, lane
            log.warning("the clock jumped %s by %s", "forward" if jump_ms > 0 else "back", span(abs(jump_ms)))
        now = time.monotonic_ns() // 1_000_000 + self._offset_ms
        return now - now % CLOCK_LANES + self._lane
