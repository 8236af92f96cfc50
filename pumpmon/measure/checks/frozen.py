"""Finds a reading that once wavered, and now repeats exactly.

A reading "rests" while it repeats. Its "liveliness" is how many values it has lately wavered among, less one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.readings import COUNTERS, INPUTS
from pumpmon.measure.sample import INCOMPLETE, Inputs, Tick
from pumpmon.times import INTERVAL_MS

_RECORDED_CHANGES = 24  # A reading's behaviour is summed up from this many changes at a time.
_SKIPPED_CHANGES = 72  # These are skipped between two records, to save time. A change after a rest is never skipped.
_FEWEST_CHANGES = 5  # Fewer tell nothing of its liveliness.
_FEWEST_TURNS = 2  # Noise goes up and down. A healthy reading, too, may ramp one way and then stay level.
_LEAST_LIVELINESS = 4  # With less, the readings' changes may have been only a coarse register's flicker.
_FINE_SHARE = 0.0015  # A reading that never changes by less than this share of its value may be held by a deadband.
_MOST_REST_SHARE = 1 / 8  # Such a reading is never called frozen if more than this share of its changes end a rest.
_PATIENCE = 8  # A reading is overdue when it has rested this many times as long as its longest rest.
_LEAST_PATIENCE_MS = 60_000
_COUNTER_PATIENCE_MS = INTERVAL_MS  # Many registers are refreshed this seldom.
_LEVELS = ("lift_ft", "water_level_ft")  # These settle, and may then stay put for hours.


@dataclass(slots=True)
class _Behaviour:
    """How one reading has changed, either while the pump ran or while it was stopped."""

    liveliness: int = 0
    longest_rest_ms: int = 0
    is_fine: bool = False  # it has changed by so little that no deadband can be holding it
    changes: int = 0
    rests: int = 0  # how many of the changes ended a rest
    least: float = 0.0
    most: float = 0.0
    to_skip: int = 0  # how many more changes to skip
    values: list[float] = field(default_factory=list)
    rests_ms: list[int] = field(default_factory=list)

    def add(self, value: float, new: float, rest_ms: int, has_rested: bool, is_counter: bool) -> None:
        """Record a change from `value` to `new`, which came after `rest_ms`."""
        self.values.append(value)
        self.rests_ms.append(rest_ms)
        self.changes += 1
        if has_rested:
            self.rests += 1
        self.is_fine = self.is_fine or is_counter or abs(new - value) < _FINE_SHARE * abs(value)
        if len(self.values) == _RECORDED_CHANGES:
            self.liveliness = 0
            # A deadband may hold a reading every night, so only a fine reading's rests are forgotten.
            if self.is_fine:
                self.longest_rest_ms = 0
            self.sum_up(is_counter)
            self.values, self.rests_ms = [], []
            self.to_skip = _SKIPPED_CHANGES if self.is_fine else 0

    def sum_up(self, is_counter: bool) -> None:
        """Bring the longest rest, the range and the liveliness up to date with the changes that are recorded."""
        self.longest_rest_ms = max([self.longest_rest_ms, *self.rests_ms])
        if not self.is_fine and self.rests > _MOST_REST_SHARE * self.changes:
            self.liveliness = 0
        elif len(self.values) >= _FEWEST_CHANGES:
            self.least, self.most = min(self.values), max(self.values)
            rising = [later > earlier for earlier, later in pairwise(self.values)]
            if is_counter or sum(first != second for first, second in pairwise(rising)) >= _FEWEST_TURNS:
                self.liveliness = max(self.liveliness, len(set(self.values)) - 1)

    def is_near(self, value: float) -> bool:
        """Whether a value is in the recorded range, or outside it by no more than its width."""
        return 2 * self.least - self.most <= value <= 2 * self.most - self.least


@dataclass(slots=True)
class _WatchedInput:
    name: str
    is_counter: bool
    value: float | None = None
    changed_ms: int = 0
    repeated_ms: int | None = None  # when it first read the same again
    rest_ms: int = 0
    is_frozen: bool = False
    frozen_at: float | None = None  # A stray reading does not end a freeze, if this value comes back.
    is_cause: bool = False  # it was found frozen itself, and did not merely go with another
    # If only counters show that the pump runs, a freeze looks like a stop, except that this stays at a running value.
    rests_as_if_running: bool = False
    # The first is for a stopped pump and the second for a running one, so `running` is the index.
    behaviours: tuple[_Behaviour, _Behaviour] = field(default_factory=lambda: (_Behaviour(), _Behaviour()))

    def repeat(self, tick: Tick, value: float, running: bool) -> None:
        """Take in a reading that is the same as the last."""
        if self.repeated_ms is None:
            self.repeated_ms = tick.now_ms
            self.behaviours[running].sum_up(self.is_counter)
            self.rests_as_if_running = running and self.behaviours[running].is_near(value)

    def is_back_at(self, value: float) -> bool:
        """Take in a new value, and say whether it is the frozen one again, straight after a stray reading."""
        was_frozen_at, self.frozen_at = self.frozen_at, self.value if self.is_cause else None
        if value == was_frozen_at:
            self.value, self.is_frozen, self.is_cause = value, True, True
        return value == was_frozen_at

    def overdue_liveliness(self, tick: Tick, running: bool, all_rest_ms: int) -> int:
        """Give its liveliness if it has now rested for far too long, and otherwise 0.

        `all_rest_ms` is how long every reading has rested together.
        """
        # A zero is a stop, and a counter that stands still beside readings that change has its own check.
        if not self.value or self.name in _LEVELS or (self.is_counter and not running):
            return 0
        behaviour = self.behaviours[running or (all_rest_ms > 0 and self.rests_as_if_running)]
        if self.is_counter:
            rest_ms, least_ms = all_rest_ms, _COUNTER_PATIENCE_MS
        else:
            rest_ms, least_ms = self.rest_ms, _LEAST_PATIENCE_MS
        longest_ms = max(behaviour.longest_rest_ms, tick.held_ms)  # Readings may now be further apart than they were.
        return behaviour.liveliness if rest_ms >= max(least_ms, _PATIENCE * longest_ms) else 0


class Frozen:
    """Watches a pump's readings. When one is found frozen, so are all those that have rested as long."""

    def __init__(self, names: Iterable[str]) -> None:
        self.readings = [_WatchedInput(name, name in COUNTERS) for name in names if name in INPUTS]

    def check(self, tick: Tick, inputs: Inputs, running: bool, settling: bool) -> Verdict | None:
        """Give a verdict if any reading is frozen. `running` and `settling` are as they were last known."""
        resting = []
        all_rest = True
        now_ms, held_ms = tick.now_ms, tick.held_ms
        # A change after a start or a gap does not show how a reading usually behaves.
        is_ordinary = not settling and held_ms == tick.elapsed_ms
        for reading in self.readings:
            if (value := getattr(inputs, reading.name)) is None:
                continue
            if running or not reading.is_counter:
                reading.rest_ms += held_ms
            if value == reading.value:
                reading.repeat(tick, value, running)
                resting.append(reading)
                continue
            if (reading.is_cause or reading.frozen_at is not None) and reading.is_back_at(value):
                resting.append(reading)
                continue
            behaviour = reading.behaviours[running]
            has_rested = reading.repeated_ms is not None
            if behaviour.to_skip and not has_rested:
                behaviour.to_skip -= 1
            elif reading.value is not None and is_ordinary and not (reading.is_frozen and behaviour.is_fine):
                behaviour.add(reading.value, value, reading.rest_ms, has_rested, reading.is_counter)
            if reading.is_frozen:
                self._thaw(reading)
            reading.value = value
            reading.changed_ms = now_ms
            reading.repeated_ms = None
            reading.rest_ms = 0
            all_rest = False
        return self._verdict(tick, resting, all_rest, running) if resting else None

    def _thaw(self, changed: _WatchedInput) -> None:
        """Release the readings that were only taken to be frozen along with others, so that they are judged afresh."""
        changed.is_cause = False
        for reading in self.readings:
            reading.is_frozen = reading.is_cause

    @staticmethod
    def _verdict(tick: Tick, resting: list[_WatchedInput], all_rest: bool, running: bool) -> Verdict | None:
        all_rest_ms = max(min(reading.rest_ms for reading in resting), 1) if all_rest else 0
        liveliness = [reading.overdue_liveliness(tick, running, all_rest_ms) for reading in resting]
        withdrawn = 0
        since_ms = tick.now_ms
        if sum(liveliness) >= _LEAST_LIVELINESS:
            overdue = [reading for reading, lively in zip(resting, liveliness, strict=True) if lively]
            latest = max(overdue, key=lambda reading: reading.changed_ms)
            for reading in overdue:
                reading.is_cause = True
            for reading in resting:
                if not reading.is_frozen and reading.changed_ms <= latest.changed_ms and (reading.value or all_rest):
                    reading.is_frozen = True
                    since_ms = latest.repeated_ms or since_ms
                    withdrawn |= COUNTERS.get(reading.name) or INPUTS[reading.name].flag
        if not (frozen := [reading for reading in resting if reading.is_frozen]):
            return None
        cause = next((reading for reading in frozen if reading.is_cause), frozen[0])
        what = "every reading" if all_rest and len(frozen) == len(resting) else INPUTS[cause.name].word
        return Verdict(
            "frozen",
            f"{what} is frozen",
            INCOMPLETE,
            set_aside=sum({INPUTS[reading.name].flag for reading in frozen}),
            withdrawn=withdrawn,
            withdrawn_ms=tick.now_ms - since_ms,
            inputs=tuple(reading.name for reading in frozen),
        )
