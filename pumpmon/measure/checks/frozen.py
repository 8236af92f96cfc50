"""The check for a reading that used to waver, and now repeats exactly."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.readings import COUNTERS, INPUTS
from pumpmon.measure.sample import INCOMPLETE, Inputs, Tick
from pumpmon.times import INTERVAL_MS

_RECORD = 24  # how many of a reading's changes make up its habit
_UNRECORDED = 72  # changes between two records, to save time. One that follows a rest is always recorded
_FEWEST_CHANGES = 5
_LIVELY = 4  # values beyond the first that a reading must waver among; fewer is a coarse register's flicker
_FINE = 0.0015  # of its value: a reading that never changes by less may be held within a deadband
_SELDOM = 1 / 8  # of its changes: how often such a reading may have rested, and still be called frozen
_PATIENCE = 8  # times its longest rest
_LEAST_PATIENCE_MS = 60_000
_COUNTER_PATIENCE_MS = INTERVAL_MS  # many registers are refreshed this seldom
_LEVELS = ("lift_ft", "water_level_ft")  # these settle, and may then stay put for hours


@dataclass(slots=True)
class _Habit:
    """How one reading has changed, while the pump ran or while it stood."""

    liveliness: int = 0  # how many values it has lately wavered among, less one
    longest_rest_ms: int = 0
    is_fine: bool = False
    changes: int = 0
    rests: int = 0
    least: float = 0.0
    most: float = 0.0
    unrecorded: int = 0
    values: list[float] = field(default_factory=list)
    rests_ms: list[int] = field(default_factory=list)

    def add(self, value: float, new: float, rest_ms: int, has_rested: bool, is_counter: bool) -> None:
        self.values.append(value)
        self.rests_ms.append(rest_ms)
        self.changes, self.rests = self.changes + 1, self.rests + has_rested
        self.is_fine = self.is_fine or is_counter or abs(new - value) < _FINE * abs(value)
        if len(self.values) == _RECORD:
            # A deadband may hold a reading every night, so its rests are not forgotten.
            self.liveliness, self.longest_rest_ms = 0, 0 if self.is_fine else self.longest_rest_ms
            self.sum_up(is_counter)
            self.values, self.rests_ms, self.unrecorded = [], [], _UNRECORDED * self.is_fine

    def sum_up(self, is_counter: bool) -> None:
        self.longest_rest_ms = max([self.longest_rest_ms, *self.rests_ms])
        if not self.is_fine and self.rests > _SELDOM * self.changes:
            self.liveliness = 0
        elif len(self.values) >= _FEWEST_CHANGES:
            self.least, self.most = min(self.values), max(self.values)
            rising = [later > earlier for earlier, later in pairwise(self.values)]
            # Noise goes up and down. A ramp that ends on a level is what a healthy reading does too.
            if is_counter or sum(first != second for first, second in pairwise(rising)) >= 2:
                self.liveliness = max(self.liveliness, len(set(self.values)) - 1)

    def is_near(self, value: float) -> bool:
        return 2 * self.least - self.most <= value <= 2 * self.most - self.least


@dataclass(slots=True)
class _WatchedInput:
    name: str
    place: int
    is_counter: bool
    value: float | None = None
    changed_ms: int = 0
    repeated_ms: int | None = None  # when it first read the same again
    rest_ms: int = 0
    is_frozen: bool = False
    is_cause: bool = False  # it was found frozen itself, and did not merely go with another
    # Where only counters show that the pump runs, a freeze looks like a stop, but for the level that this stays at.
    rests_as_if_running: bool = False
    habits: tuple[_Habit, _Habit] = field(default_factory=lambda: (_Habit(), _Habit()))  # stopped, and running

    def repeat(self, tick: Tick, value: float, running: bool) -> None:
        if self.repeated_ms is None:
            self.repeated_ms = tick.now_ms
            self.habits[running].sum_up(self.is_counter)
            self.rests_as_if_running = running and self.habits[running].is_near(value)

    def overdue_liveliness(self, tick: Tick, running: bool, all_rest_ms: int) -> int:
        """How lively it used to be, if it has now stood still for far too long."""
        # A zero is a stop, and a counter that stands still beside readings that change has its own check.
        if not self.value or self.name in _LEVELS or (self.is_counter and not running):
            return 0
        habit = self.habits[running or (all_rest_ms > 0 and self.rests_as_if_running)]
        rest_ms, least_ms = (
            (all_rest_ms, _COUNTER_PATIENCE_MS) if self.is_counter else (self.rest_ms, _LEAST_PATIENCE_MS)
        )
        longest_ms = max(habit.longest_rest_ms, tick.held_ms)  # readings may now be further apart than they were
        return habit.liveliness if rest_ms >= max(least_ms, _PATIENCE * longest_ms) else 0


class Frozen:
    """The readings that have stood still as long as a frozen one go with it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._readings = [
            _WatchedInput(name, Inputs._fields.index(name), name in COUNTERS) for name in names if name in INPUTS
        ]

    def check(self, tick: Tick, inputs: Inputs, running: bool, settling: bool) -> Verdict | None:
        """`running` and `settling` are as they were last known."""
        resting, all_rest, now_ms, held_ms = [], True, tick.now_ms, tick.held_ms
        is_ordinary = not settling and held_ms == tick.elapsed_ms  # a change after a start or a gap shows no habit
        for reading in self._readings:
            if (value := inputs[reading.place]) is None:
                continue
            if running or not reading.is_counter:
                reading.rest_ms += held_ms
            if value == reading.value:
                reading.repeat(tick, value, running)
                resting.append(reading)
                continue
            habit, has_rested = reading.habits[running], reading.repeated_ms is not None
            if habit.unrecorded and not has_rested:
                habit.unrecorded -= 1
            elif reading.value is not None and is_ordinary and not (reading.is_frozen and habit.is_fine):
                habit.add(reading.value, value, reading.rest_ms, has_rested, reading.is_counter)
            if reading.is_frozen:
                self._thaw(reading)
            reading.value, reading.changed_ms, reading.repeated_ms, reading.rest_ms = value, now_ms, None, 0
            all_rest = False
        return self._verdict(tick, resting, all_rest, running) if resting else None

    def _thaw(self, changed: _WatchedInput) -> None:
        """Whatever froze with a reading that has changed is judged afresh."""
        changed.is_cause = False
        for reading in self._readings:
            reading.is_frozen = reading.is_cause

    @staticmethod
    def _verdict(tick: Tick, resting: list[_WatchedInput], all_rest: bool, running: bool) -> Verdict | None:
        all_rest_ms = max(min(reading.rest_ms for reading in resting), 1) if all_rest else 0
        liveliness = [reading.overdue_liveliness(tick, running, all_rest_ms) for reading in resting]
        withdrawn, since_ms = 0, tick.now_ms
        if sum(liveliness) >= _LIVELY:
            overdue = [reading for reading, lively in zip(resting, liveliness, strict=True) if lively]
            latest = max(overdue, key=lambda reading: reading.changed_ms)
            for reading in overdue:
                reading.is_cause = True
            for reading in resting:
                if not reading.is_frozen and reading.changed_ms <= latest.changed_ms and (reading.value or all_rest):
                    reading.is_frozen, since_ms = True, latest.repeated_ms or since_ms
                    withdrawn |= COUNTERS.get(reading.name) or INPUTS[reading.name][1]
        if not (frozen := [reading for reading in resting if reading.is_frozen]):
            return None
        cause = next((reading for reading in frozen if reading.is_cause), frozen[0])
        what = "every reading" if all_rest and len(frozen) == len(resting) else INPUTS[cause.name][0]
        return Verdict(
            "frozen",
            f"{what} is frozen",
            INCOMPLETE,
            set_aside=sum({INPUTS[reading.name][1] for reading in frozen}),
            withdrawn=withdrawn,
            withdrawn_ms=tick.now_ms - since_ms,
            inputs=tuple(reading.name for reading in frozen),
        )

    def save(self) -> dict[str, list[Any]]:
        return {
            each.name: [
                (each.value, each.changed_ms, each.repeated_ms, each.rest_ms, each.is_frozen, each.is_cause),
                [(it.liveliness, it.longest_rest_ms, it.is_fine, it.changes, it.rests) for it in each.habits],
            ]
            for each in self._readings
        }

    def restore(self, saved: Mapping[str, list[Any]]) -> None:
        for each in self._readings:
            if each.name in saved:
                state, (stopped, running) = saved[each.name]
                each.value, each.changed_ms, each.repeated_ms, each.rest_ms, each.is_frozen, each.is_cause = state
                each.habits = _Habit(*stopped), _Habit(*running)
