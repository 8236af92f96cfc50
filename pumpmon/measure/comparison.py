"""Holds a counter against the rate that is read beside it, so that a wrong scale on either shows."""

from pumpmon.measure.counters import Counter
from pumpmon.times import HOUR_MS

_ENOUGH_MS = 300_000
_LONGEST_STEP_MS = 90_000  # a pump could stop and start unseen in a longer one
_TOLERATED = 1.5  # under the smallest usual slip, 1.732, and over any error of timing


class Comparison:
    """Compares from one move of the counter to another within a run, which coarse or late counts cannot tilt."""

    def __init__(self, counter: Counter) -> None:
        self._counter = counter
        self._total, self._breaks = counter.total, counter.breaks
        self._since_move: tuple[float, int] | None = None  # the rate's amount, and the time
        self._counted = self._rated = 0.0
        self._compared_ms = 0
        self.discord: float | None = None  # the counter over the rate, while they disagree

    def update(self, held_ms: int, per_hour: float | None) -> None:
        """Follow the counter's update. `per_hour` is the rate, if the pump ran at both ends of the step."""
        counter = self._counter
        moved, broken = counter.total - self._total, counter.breaks != self._breaks
        self._total, self._breaks = counter.total, counter.breaks
        if per_hour is None or broken or not 0 < held_ms <= _LONGEST_STEP_MS:
            self._since_move = None
            return
        if self._since_move is not None:
            rated, span_ms = self._since_move[0] + per_hour * held_ms / HOUR_MS, self._since_move[1] + held_ms
            self._since_move = rated, span_ms
            if moved:
                self._compare(moved, rated, span_ms)
        if moved:
            self._since_move = 0.0, 0

    def _compare(self, counted: float, rated: float, span_ms: int) -> None:
        self._counted += counted
        self._rated += rated
        self._compared_ms += span_ms
        if self._compared_ms >= _ENOUGH_MS:
            ratio = self._counted / self._rated
            self.discord = None if 1 / _TOLERATED < ratio < _TOLERATED else ratio
            self._counted, self._rated, self._compared_ms = 0.0, 0.0, 0
