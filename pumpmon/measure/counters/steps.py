"""Pure functions that say what a change in a counter's reading means. Amounts are in the counter's own unit."""

from enum import Enum, auto

from pumpmon.measure.counters.marks import Mark, Tally
from pumpmon.record import Record

MARGIN = 1.5  # over the fastest that the pump has been seen to go
VOUCHING_TOLERANCE = 2  # beyond the range of energy per gallon that the pump has shown
_IDLE_SHARE = 0.1  # of that fastest: what heaters and controls may add to the count while the pump is stopped
_LIKE_PACE = 1.15  # A leap that is this much faster than the counting after it was no use of the pump's.
_SPEEDING_UP = 20  # From a step that holds a start to a whole one, the pace may rise by this many times.
_WRONG_SCALE = 3  # A counter that outruns its own rate by more than this is erratic, and not merely on a wrong scale.


class Kind(Enum):
    USE = auto()  # The amount was used since the last reading that was believed.
    RESET = auto()  # The counter counts on from the held reading, and the amount is what it has counted since.
    HOLD = auto()  # The next change must tell.


class Step(Record, frozen=True):
    kind: Kind
    amount: float = 0.0
    discards: bool = False  # A held reading has turned out to be a glitch or a reset.


class Physics(Record, frozen=True):
    """What one counter can do. Paces are for each millisecond."""

    modulus: float | None
    one_count: float
    pace: float  # the fastest that it is expected to go
    top_pace: float  # what the motor could not exceed, whatever speaks for it
    lag_ms: int  # how old a reading may be
    is_volume: bool
    most_for_the_other: float  # the most that it can count for each gallon or kWh of the other quantity

    def advance(self, old: float, new: float) -> float | None:
        """Return how far it went forward, round its end if it has one."""
        if new >= old:
            return new - old
        return new - old + self.modulus if self.modulus and old - new < self.modulus else None

    def most(self, seen: Tally) -> float:
        """Return the most that the pump could have added to it, in some time that the other instruments saw."""
        by_its_pace = MARGIN * self.pace * (working_ms(seen) + self.lag_ms)
        other, _ = seen.rated(not self.is_volume)
        return min(max(by_its_pace, other * self.most_for_the_other), self.ceiling(seen)) + 2 * self.one_count

    def is_too_much(self, amount: float, seen: Tally) -> bool:
        """Say whether the pump must have run in some of the time that it seemed to be stopped, with no rate to tell."""
        running_ms = seen.run_ms + seen.unwatched_ms + self.lag_ms
        stopped_ms = seen.ms - running_ms
        if not self.pace or stopped_ms <= 0 or 2 * seen.rated(self.is_volume)[1] > seen.ms:
            return False
        if amount <= _LIKE_PACE * seen.rated(not self.is_volume)[0] * self.most_for_the_other / VOUCHING_TOLERANCE:
            return False
        return amount - 2 * self.one_count > self.pace * (_LIKE_PACE * running_ms + _IDLE_SHARE * stopped_ms)

    def ceiling(self, seen: Tally) -> float:
        return self.top_pace * (seen.ms + self.lag_ms)

    def allows(self, start: Mark, end: Mark) -> bool:
        amount = self.advance(start.value, end.value)
        return amount is not None and amount <= self.most(end.tally.since(start.open)) + max(start.ahead, 0.0)


def working_ms(seen: Tally) -> float:
    """Return a time in which the pump, at its fastest, would have used as much as it may have."""
    return max(seen.busy_ms + _IDLE_SHARE * (seen.ms - seen.busy_ms), 1)


def judge(last: Mark, held: Mark | None, new: Mark, physics: Physics, is_vouched: bool) -> Step:
    """Judge a new reading, given the last that was believed and any that has been held since.

    `is_vouched` says that the pump's other counter has moved in proportion.
    """
    direct = physics.advance(last.value, new.value)
    onward = physics.advance(held.value, new.value) if held else None
    # Zero is what most faults read as, so it is believed only when the counter counts on from it.
    if new.value == 0:
        return Step(Kind.HOLD, discards=held is not None)
    if held is None or onward is None or (direct is not None and direct <= onward):
        is_use = direct is not None and (is_vouched or physics.allows(last, new))
        return Step(Kind.USE if is_use else Kind.HOLD, direct or 0.0, discards=held is not None)
    if direct is not None and _was_real(last, held, new, direct - onward, onward, physics):
        return Step(Kind.USE, direct)
    # A first move that is dropped held time from before the first reading, which is no fault of the counter's.
    is_a_fault = last.is_a_change or not physics.allows(last, held)
    return Step(Kind.RESET if physics.allows(held, new) else Kind.HOLD, onward, discards=is_a_fault)


def _was_real(last: Mark, held: Mark, new: Mark, leap: float, onward: float, physics: Physics) -> bool:
    """Say whether the step to a held reading was use, now that the counter has counted on from it."""
    before, after = held.tally.since(last.open), new.tally.since(held.open)
    is_onward_sound = physics.allows(held, new)
    # A slow register's first move may hold time from before it was first read, so only its pace can clear it.
    may_hold_older_time = not last.is_a_change and held.tally.ms - last.tally.ms <= (new.rest_ms or 0)
    if is_onward_sound and physics.allows(last, held) and not may_hold_older_time:
        return True
    # A counter that is lower after a gap has more likely been cleared than gone round.
    if held.value < last.value and before.unwatched_ms:
        return False
    ceiling = physics.ceiling(before)
    if before.rated(physics.is_volume)[1] == before.ms:
        ceiling = min(ceiling, _WRONG_SCALE * physics.most(before))
    at_the_later_pace = (onward - physics.one_count) * working_ms(before) / working_ms(after)
    keeps_the_pace = leap <= min(_LIKE_PACE * at_the_later_pace + 2 * physics.one_count, ceiling)
    # Two leaps alike are a rate, if an absurd one: a wrong constant, which should show and not vanish.
    return keeps_the_pace and (is_onward_sound or (0 != held.value < new.value and onward <= _SPEEDING_UP * leap))
