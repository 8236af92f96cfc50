"""Spots a start or stop in a counter's counts alone, for pumps with no faster sign of one."""

from pumpmon.measure.counters import Counter

_CHANGE = 4  # a factor in the rate
_PROMPT_STREAK = 3
_LONGEST_REST_MS = 3_900_000


class Pace:
    def __init__(self, counter: Counter) -> None:
        self._counter = counter
        self._total = 0.0
        self._moved_ms: int | None = None
        self._amount = 0.0  # of the last move
        self._took_ms = 0
        self._moves = 0
        self._streak = 0  # polls in a row at which it moved
        self._rests = False  # a register that is refreshed more slowly than it is polled
        self.stalled = False
        self.regular = False  # the last two moves were at much the same rate

    @property
    def count(self) -> float:
        """The amount that the counter moves by. A register that rests moves by many of its counts."""
        return max(self._counter.resolution, self._amount if self._rests else 0.0)

    def changed(self, time_ms: int) -> bool:
        """Follow the counter's latest update. Returns whether its rate has just changed abruptly."""
        counter = self._counter
        if not counter.current:
            self._streak = 0 if counter.problem else self._streak
            return False
        if self._moved_ms is None:
            self._total, self._moved_ms = counter.total, time_ms
            return False
        amount, took_ms = counter.total - self._total, time_ms - self._moved_ms
        coarse = self._amount < _CHANGE * counter.resolution
        if amount <= 0:
            prompt = self._streak >= _PROMPT_STREAK and not self._rests
            patience = _CHANGE if coarse else 0 if prompt else 2.5
            # The first move's time is cut short by the start of polling, so it is no measure.
            stalls = self._moves > 1 and not self.stalled and took_ms > patience * self._took_ms
            self._streak, self.stalled = 0, self.stalled or stalls
            return stalls
        ratio = amount * self._took_ms / (self._amount * took_ms) if self._amount else 0.0
        catching_up = self.stalled and amount > _CHANGE * self._amount
        self.regular = 1 / _CHANGE < ratio < _CHANGE and not catching_up
        if not coarse and not self._streak and took_ms < _LONGEST_REST_MS and 1 / 2 < amount / self._amount < 2:
            self._rests = self._rests or self.regular
        # One count after a silence sets no pace; it may be a slow counter's first.
        changed = not self.regular and (amount > 2.5 * counter.resolution or (ratio > 0 and not self.stalled))
        self._total, self._moved_ms, self._amount, self._took_ms = counter.total, time_ms, amount, took_ms
        self.stalled, self._streak, self._moves = False, self._streak + 1, self._moves + 1
        return changed
