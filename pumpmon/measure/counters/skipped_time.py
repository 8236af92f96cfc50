"""A computer that boots with an old time sees its counters leap, and its clock, in either order."""

from dataclasses import dataclass

from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.steps import MARGIN
from pumpmon.measure.sample import Tick
from pumpmon.times import DAY_MS


@dataclass(slots=True)
class SkippedTime:
    """Matches one counter's leap with the time that the clock skipped. Paces are for each millisecond."""

    has_restarted: bool = False  # since the counter was last read
    skipped_ms: int = 0  # likewise
    leap: float = 0.0  # one over a restart, which had no time to happen in
    leap_ms: int = 0

    def note_a_reading(self) -> None:
        self.has_restarted, self.skipped_ms = False, 0

    def see_leap(self, tick: Tick, amount: float, pace: float, modulus: float | None) -> Claim | None:
        if self.has_restarted:
            self.leap, self.leap_ms = amount, tick.now_ms
        return self._match(amount, pace, modulus)

    def see_jump(self, tick: Tick, pace: float, modulus: float | None) -> Claim | None:
        leap, self.leap, self.skipped_ms = self.leap, 0.0, max(tick.jump_ms, 0)
        return self._match(leap, pace, modulus) if tick.now_ms - self.leap_ms < DAY_MS else None

    def _match(self, amount: float, pace: float, modulus: float | None) -> Claim | None:
        skipped_ms, could_use = self.skipped_ms, MARGIN * pace * self.skipped_ms
        if not 0 < amount <= could_use or (modulus is not None and could_use >= amount + modulus):
            return None
        self.skipped_ms, self.leap = 0, 0.0
        return Claim(amount, skipped_ms, skipped_ms)
