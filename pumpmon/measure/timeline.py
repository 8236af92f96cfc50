"""Follows the time between one pump's samples: how much passed, how much was a gap, and how the clock jumped.

A sample's rates hold until the next sample, but for no more than three times the usual spacing. So at polls of 10 s,
the time past 30 s is a gap. Before a gap, a coarse row holds for one spacing only. The newest sample adds nothing
until another comes.
"""

from dataclasses import dataclass, field

from pumpmon.measure.sample import HOLD_SPACINGS, Tick

COARSE_MS = 300_000  # Rows this far apart are likely to be averages.
_SPACINGS = 5  # The usual spacing is the median of this many steps.


@dataclass(slots=True)
class Timeline:
    usual_ms: int = 0
    is_coarse: bool = False
    time_ms: int | None = None  # the last sample's time, by the wall clock
    skew_ms: int = 0  # the sum of the wall clock's jumps
    now_ms: int = 0  # the time that has really passed, whatever the wall clock did
    lane: int = 0
    jumped_ms: int = 0  # `now_ms` when the wall clock last jumped
    _skipped_ms: int = 0  # the last step by the wall clock, if the clock jumped forward in it
    _steps: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.is_coarse = self.usual_ms >= COARSE_MS
        self.expect(self.usual_ms)

    @property
    def reach_ms(self) -> int:
        """How far back a check can withdraw: to the clock's last jump, and over any time that it has just skipped."""
        return self.now_ms - self.jumped_ms + self._skipped_ms

    def expect(self, spacing_ms: int) -> None:
        """Take this as the usual spacing from here on."""
        self._steps = [spacing_ms] * _SPACINGS

    def tick(self, time_ms: int, skew_ms: int, known_gap_ms: int | None) -> Tick:
        """Move on to the next sample's time, and describe the step. `known_gap_ms` overrules the usual spacing."""
        last_ms = self.time_ms
        jump_ms = skew_ms - self.skew_ms
        self.time_ms, self.skew_ms = time_ms, skew_ms
        if last_ms is None:
            return Tick(now_ms=self.now_ms, elapsed_ms=0, held_ms=0)
        elapsed_ms = time_ms - last_ms - jump_ms
        if self._steps.count(self.usual_ms) < _SPACINGS:
            self.usual_ms = sorted(self._steps)[_SPACINGS // 2]
            self.is_coarse = self.usual_ms >= COARSE_MS
        if elapsed_ms <= 0:  # The clock was set back while nothing watched it.
            elapsed_ms = self.usual_ms
            jump_ms = time_ms - last_ms - elapsed_ms
        self.now_ms += elapsed_ms
        self._skipped_ms = elapsed_ms + jump_ms if jump_ms > 0 else 0
        if jump_ms:
            if jump_ms < 0:
                self.lane += 1
            self.jumped_ms = self.now_ms
            return Tick(now_ms=self.now_ms, elapsed_ms=elapsed_ms, held_ms=0, jump_ms=jump_ms)
        del self._steps[0]
        self._steps.append(elapsed_ms)
        if known_gap_ms is not None:
            return Tick(self.now_ms, elapsed_ms, elapsed_ms - known_gap_ms)
        if elapsed_ms <= HOLD_SPACINGS * self.usual_ms:
            return Tick(self.now_ms, elapsed_ms, elapsed_ms)
        # A coarse row is likely to be the mean of one step, and says nothing of the gap after that.
        return Tick(self.now_ms, elapsed_ms, self.usual_ms if self.is_coarse else HOLD_SPACINGS * self.usual_ms)
