"""Tells from its gauge when a pump is stopped, where only counters show that it runs.

Counters say that the pump ran in a step, but not that it ran at the moment when the gauge was read. A pump with one
speed shows only two heads, one running and one at rest, and water must never be set against the second.
"""

from dataclasses import dataclass

from pumpmon.measure.usual import faded

_LEAST_RISE = 0.05  # of the running head. If the two heads are nearer, either will do.
_NEAR = 0.25  # A head within this share of the way from one to the other is taken for the first.
_ENOUGH, _MOST = 2, 10  # readings of the running head, with none between the two
_BETWEEN_WEIGHT = 5  # A drive or a mean gives heads between the two. Each undoes so many at the running head.
_LONG_RUN = 8  # So many running readings on end show that runs are longer than steps.


@dataclass
class TwoHeads:
    resting_ft: float | None = None  # the lowest of late
    running_ft: float | None = None  # the highest
    last_running_ft: float | None = None
    evidence: int = 0
    running_in_a_row: int = 0  # It stays at `_LONG_RUN` once it has been there.
    resting_in_a_row: int = 0  # readings at the resting head, each at the end of a step that counted water

    def head_in_place_of(self, head_ft: float, has_counted: bool, step_ms: int) -> float | None:
        """Return the last running head if a reading is that at rest. `has_counted` is of the step that it ends."""
        self.running_ft = head_ft if self.running_ft is None else faded(self.running_ft, head_ft, step_ms)
        if not has_counted:
            self.resting_ft = head_ft if self.resting_ft is None else -faded(-self.resting_ft, -head_ft, step_ms)
        if self.running_in_a_row < _LONG_RUN:
            is_running = has_counted and head_ft > (1 - _LEAST_RISE) * self.running_ft
            self.running_in_a_row = self.running_in_a_row + 1 if is_running else 0
        if self.resting_ft is None or (rise_ft := self.running_ft - self.resting_ft) <= _LEAST_RISE * self.running_ft:
            return None
        share = (head_ft - self.resting_ft) / (rise_ft or 1.0)
        if has_counted and share > _NEAR:
            self.evidence = min(max(self.evidence + (1 if share > 1 - _NEAR else -_BETWEEN_WEIGHT), -_MOST), _MOST)
        self.resting_in_a_row = self.resting_in_a_row + 1 if has_counted and share <= _NEAR else 0
        # A long run has one end, so water in step after step at the lower head is pumped against that head.
        if self.running_in_a_row >= _LONG_RUN and self.resting_in_a_row > 1:
            self.evidence = -_MOST
        if share > 1 - _NEAR:
            self.last_running_ft = head_ft
        return self.last_running_ft if self.evidence >= _ENOUGH and share <= _NEAR else None
