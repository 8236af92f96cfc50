"""Soundings from the logbook, which replace the constant that stands for a pump's level or suction pressure.

The level lies on a straight line between two soundings, and is held after the last. Before the first, the constant
holds. A dated change of the constant overrules the soundings before it.

`query.entries` checks an entry, and `query.log_writing` stores it and marks the time that it changes in the table
`to_measure`. That time is measured again by the pump's own daemon if it is running (`daemon.sounder`), wherever the
entry was written, and otherwise by the command or by `serve` (`backfill.soundings`). It stays marked until that is
done, so a crash loses nothing. `store.earlier_settings` and `backfill.constants` know which constants each time was
measured with, so that a sounding changes only the level.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from pumpmon.config.pumps import SUCTION_SIDE, Pump
from pumpmon.times import DAY_MS, END_OF_TIME

_RECENT = 4  # soundings


class Sounding(NamedTuple):
    time_ms: int
    key: str  # the constant that it replaces
    value: float  # in ft or psi
    # When the drop began that was open at the sounding. The constant is taken to have been right until then.
    drop_ms: int | None = None
    reached_ms: int | None = None  # when the level got there, if that drop was sudden


def constant_key(pump: Pump) -> str | None:
    """Return the key that a sounding can replace, if the pump has one."""
    return next((key for key in SUCTION_SIDE if isinstance(getattr(pump, key), float)), None)


class Levels:
    """One pump's level at any time, for as long as one value of its constant holds."""

    def __init__(self, dated: Pump, soundings: Sequence[Sounding], time_ms: int) -> None:
        """Take up the soundings of the stretch that holds `time_ms`."""
        self.key = key = constant_key(dated) or ""
        self.constant: float = getattr(dated.at(time_ms), key, 0.0)
        steps = pairwise([(0, dated), *((change.from_ms, change.pump) for change in dated.changes)])
        edges = [new_ms for (_, old), (new_ms, new) in steps if getattr(old, key, 0) != getattr(new, key, 0)]
        self.low = max((edge for edge in edges if edge <= time_ms), default=0)
        self.high = min((edge for edge in edges if edge > time_ms), default=END_OF_TIME)
        self.soundings = [each for each in soundings if each.key == key and self.low <= each.time_ms < self.high]
        self.soundings.sort(key=lambda each: each.time_ms)
        self._line = [(each.time_ms, each.value) for each in self.soundings]
        if self.soundings and (drop_ms := self.soundings[0].drop_ms) is not None:
            first = self.soundings[0]
            reached = [] if first.reached_ms is None else [(max(first.reached_ms, self.low), first.value)]
            self._line = [(max(drop_ms, self.low), self.constant), *reached, *self._line]
        self._times = [at_ms for at_ms, _ in self._line]

    def at(self, time_ms: int) -> float:
        count = bisect_right(self._times, time_ms)
        if count in (0, len(self._line)):
            return self._line[-1][1] if count else self.constant
        (from_ms, first), (to_ms, second) = self._line[count - 1 : count + 1]
        return first + (second - first) * (time_ms - from_ms) / (to_ms - from_ms)

    def age_ms(self, time_ms: int) -> int | None:
        """Return how far a time is from the nearest sounding, or None if the constant still holds then."""
        if not self._times or time_ms < self._times[0]:
            return None
        return min(abs(time_ms - each.time_ms) for each in self.soundings)

    @cached_property
    def fastest_per_ms(self) -> float:
        """How fast the level has moved between its last few soundings. Those of one week differ by chance."""
        pairs = pairwise(self.soundings[-_RECENT:])
        paces = (abs(new.value - old.value) / max(new.time_ms - old.time_ms, 7 * DAY_MS) for old, new in pairs)
        return max(paces, default=0.0)

    def range_of(self, time_ms: int) -> tuple[int, int]:
        """Return the time whose level rests on a sounding at `time_ms`, which must be one of its own."""
        earlier = max((at_ms for at_ms in self._times if at_ms < time_ms), default=time_ms)
        if self.soundings and time_ms == self.soundings[0].time_ms:  # Without it, the next would reach back instead.
            earlier = min([earlier, *(max(each.drop_ms, self.low) for each in self.soundings[:2] if each.drop_ms)])
        return earlier, min((at_ms for at_ms in self._times if at_ms > time_ms), default=self.high)
