"""Follows a pump's starts and stops."""

import math
from dataclasses import dataclass

from pumpmon.measure.sample import Tick


@dataclass(slots=True)
class Runs:
    """Whether a pump runs, and whether its instruments have settled since it last started or stopped."""

    settle_ms: int  # how long the instruments take to follow a start or a stop
    powered: bool | None = None  # as last known
    settled_ms: int = 0  # when they will have followed the last start or stop; 0 if none was seen
    flow_was_known: bool = True  # when it last ran

    def follow(self, tick: Tick, powered: bool | None) -> bool:
        """Take in whether the pump is now under power, and return whether it has just started."""
        if powered is None or powered == self.powered:
            return False
        was, self.powered = self.powered, powered
        self.settled_ms = 0 if was is None else tick.now_ms + self.settle_ms
        return was is False

    def follow_a_change(self, tick: Tick, window_ms: int) -> None:
        """Settle again, as one of a header's pumps has started or stopped. A counted rate needs its whole window."""
        self.settled_ms = tick.now_ms + max(self.settle_ms, window_ms)

    def is_settling(self, tick: Tick) -> bool:
        return tick.now_ms < self.settled_ms

    def stopped_ms(self, tick: Tick) -> float:
        """Give the time since the pump stopped. It is 0 while the pump runs, and infinite if the stop was not seen."""
        if self.powered:
            return 0
        return tick.now_ms - self.settled_ms + self.settle_ms if self.settled_ms else math.inf
