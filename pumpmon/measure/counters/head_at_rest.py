"""Tells when a gauge was read at rest, where only counters show that the pump runs.

Counters say that the pump ran in a step, but not that it ran at the moment when the gauge was read. Water must never
be set against the head at rest, so a step with that head is left out of the efficiency. Both its kWh and its gallons
are left out, so a running head that is mistaken for the head at rest only loses a step.
"""

from dataclasses import dataclass

from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.sample import HEAD, Tick
from pumpmon.measure.usual import faded

_LEAST_RISE = 0.05  # of the running head. If the two heads are nearer, either will do.
_NEAR = 0.25  # A head within this share of the way from one to the other is taken for the first.
# A pump with one speed shows only the two heads. A drive shows those between, and may really run at the lower.
_READINGS_AFTER_A_DRIVES = 5


@dataclass
class HeadAtRest:
    resting_ft: float | None = None  # the lowest of late, at the end of a step that counted no water
    running_ft: float | None = None  # the highest of late
    readings_to_go: int = 0  # at the running head, until the pump is taken to have one speed again

    def check(self, tick: Tick, head_ft: float, steps_head_ft: float | None, has_counted: bool) -> Verdict | None:
        """Judge the step that ends at a reading of `head_ft`. Its water would be set against `steps_head_ft`."""
        self.running_ft = faded(self.running_ft or head_ft, head_ft, tick.held_ms)
        if not has_counted:
            self.resting_ft = -faded(-(self.resting_ft or head_ft), -head_ft, tick.held_ms)
        if not has_counted or self.resting_ft is None or steps_head_ft is None:
            return None
        if (rise_ft := self.running_ft - self.resting_ft) <= _LEAST_RISE * abs(self.running_ft):
            return None
        if head_ft > self.running_ft - _NEAR * rise_ft:
            self.readings_to_go = max(self.readings_to_go - 1, 0)
        elif head_ft > self.resting_ft + _NEAR * rise_ft:
            self.readings_to_go = _READINGS_AFTER_A_DRIVES
        if self.readings_to_go or steps_head_ft > self.resting_ft + _NEAR * rise_ft:
            return None
        return Verdict(PART_OF_A_RUN, "the gauge was read at rest", None, withdrawn=HEAD, withdrawn_ms=tick.held_ms)
