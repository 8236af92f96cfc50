"""Checks on what the instruments read, before anything is worked out from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pumpmon.measure.checks import Verdict
from pumpmon.measure.sample import COUNTER_READING, FLOW, HEAD, INCOMPLETE, POWER, RATES, Inputs, Tick
from pumpmon.times import INTERVAL_MS, span

# The word for each input, and what rests on it.
_INPUTS = {
    "meter_flow_gpm": ("flow", FLOW),
    "meter_head_ft": ("head", HEAD),
    "discharge_psi": ("discharge pressure", HEAD),
    "suction_psi": ("suction pressure", HEAD),
    "lift_ft": ("lift", HEAD),
    "water_level_ft": ("water level", HEAD),
    "meter_kw": ("power", POWER),
    "volts": ("volts", POWER),
    "amps": ("amps", POWER),
    "volume_gal": ("volume", COUNTER_READING),
    "energy_kwh": ("energy", COUNTER_READING),
    "kyz_count": ("pulses", COUNTER_READING),
}
_COUNTERS = {"volume_gal": FLOW, "energy_kwh": POWER, "kyz_count": POWER}  # and the rate that each stands for
# The least that shows an instrument to be alive while the pump is stopped.
_ALIVE_AT_REST = {
    "meter_head_ft": 5,
    "discharge_psi": 2,
    "suction_psi": 2,
    "lift_ft": 5,
    "water_level_ft": 5,
    "volts": 50,
}

_NOTHING = Inputs()

_RECORD = 24  # how many of a reading's changes make up its habit
_UNRECORDED = 72  # changes between two records, to save time. One that follows a rest is always recorded
_FEWEST_CHANGES = 5
_LIVELY = 4  # values beyond the first that a reading must waver among; fewer is a coarse register's flicker
_PATIENCE = 8  # times its longest rest
_LEAST_PATIENCE_MS = 60_000
_COUNTER_PATIENCE_MS = INTERVAL_MS  # many registers are refreshed this seldom


def _resting_on(names: Iterable[str]) -> int:
    return sum({_INPUTS[name][1] for name in names})


def no_value_code(inputs: Inputs, codes: Mapping[str, float]) -> Verdict | None:
    """A register with every bit set, which is how many devices say that they have no value."""
    for name, code in codes.items():
        if getattr(inputs, name) == code:
            reason = f"the {_INPUTS[name][0]} is a spike to its register's largest value, which stands for none"
            return Verdict("no-value code", reason, INCOMPLETE, set_aside=_INPUTS[name][1], inputs=(name,))
    return None


@dataclass
class AllZeros:
    """A gateway that has lost its instruments answers zeros, which look like a stop."""

    alive_at_rest: bool = False
    counts: dict[str, float] = field(default_factory=dict)  # the last that were read
    since_ms: int | None = None
    is_certain: bool = False
    _before: Inputs = _NOTHING  # the last that were not zeros

    def check(self, tick: Tick, inputs: Inputs, was_running: bool | None) -> Verdict | None:
        if any(inputs):
            self._before = inputs
            return None if self.since_ms is None else self._end(tick, inputs)
        if self.since_ms is None and inputs.count(0) > 0:
            self.since_ms = tick.now_ms
            self.counts = {name: count for name in _COUNTERS if (count := getattr(self._before, name))} or self.counts
            # A counter can be cleared while the pump is stopped, but hardly in the very step that it stops.
            self.is_certain = self.alive_at_rest or bool(self.counts and was_running is not False)
        if not self.is_certain or not inputs.count(0):
            return None
        return Verdict("all zeros", "every reading is zero", INCOMPLETE, set_aside=RATES, inputs=Inputs._fields)

    def _end(self, tick: Tick, inputs: Inputs) -> Verdict | None:
        back_ms, was_certain = tick.now_ms - (self.since_ms or 0), self.is_certain
        came_back = any((getattr(inputs, name) or 0) >= count for name, count in self.counts.items())
        self.since_ms, self.is_certain, self.counts = None, False, {}
        if was_certain or not came_back:
            return None
        reason = f"every reading was zero for {span(back_ms)}, counters too"
        return Verdict("all zeros", reason, None, withdrawn=RATES, withdrawn_ms=back_ms)

    def save(self) -> list[Any]:
        return [self.alive_at_rest, self.counts, self.since_ms, self.is_certain]

    def see_at_rest(self, inputs: Inputs) -> None:
        if read := [
            abs(value) > least for name, least in _ALIVE_AT_REST.items() if (value := getattr(inputs, name)) is not None
        ]:
            self.alive_at_rest = any(read)


@dataclass(slots=True)
class _Habit:
    """How one reading has lately changed, while the pump ran or while it stood."""

    liveliness: int = 0
    longest_rest_ms: int = 0
    least: float = 0.0
    most: float = 0.0
    unrecorded: int = 0
    values: list[float] = field(default_factory=list)
    rests_ms: list[int] = field(default_factory=list)

    def add(self, value: float, rest_ms: int, is_counter: bool) -> None:
        self.values.append(value)
        self.rests_ms.append(rest_ms)
        if len(self.values) == _RECORD:
            self.liveliness = self.longest_rest_ms = 0
            self.sum_up(is_counter)
            self.values, self.rests_ms, self.unrecorded = [], [], _UNRECORDED

    def sum_up(self, is_counter: bool) -> None:
        self.longest_rest_ms = max([self.longest_rest_ms, *self.rests_ms])
        if len(self.values) >= _FEWEST_CHANGES:
            self.least, self.most = min(self.values), max(self.values)
            rising = [later > earlier for earlier, later in pairwise(self.values)]
            # Noise goes up and down. A ramp that ends on a level is what a healthy reading does too.
            if is_counter or sum(first != second for first, second in pairwise(rising)) >= 2:
                self.liveliness = max(self.liveliness, len(set(self.values)) - 1)


@dataclass(slots=True)
class _Reading:
    name: str
    place: int
    is_counter: bool
    value: float | None = None
    changed_ms: int = 0
    repeated_ms: int | None = None  # when it first read the same again
    rest_ms: int = 0
    # Where only counters show that the pump runs, a freeze looks like a stop, but for the level that this stays at.
    rests_as_if_running: bool = False
    is_frozen: bool = False
    is_lively: bool = False  # it was found frozen itself, and did not merely go with another
    habits: tuple[_Habit, _Habit] = field(default_factory=lambda: (_Habit(), _Habit()))  # stopped, and running


class Frozen:
    """A reading that used to waver, and now repeats exactly. Those that have stood still as long go with it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._readings = [
            _Reading(name, Inputs._fields.index(name), name in _COUNTERS) for name in names if name in _INPUTS
        ]

    def check(self, tick: Tick, inputs: Inputs, running: bool, settling: bool) -> Verdict | None:
        """`running` and `settling` are as they were last known."""
        resting, all_rest = [], True
        for reading in self._readings:
            if (value := inputs[reading.place]) is None:
                continue
            if running or not reading.is_counter:
                reading.rest_ms += tick.held_ms
            if value == reading.value:
                if reading.repeated_ms is None:
                    reading.repeated_ms = tick.now_ms
                    (habit := reading.habits[running]).sum_up(reading.is_counter)
                    margin = habit.most - habit.least
                    reading.rests_as_if_running = running and habit.least - margin <= value <= habit.most + margin
                resting.append(reading)
                continue
            habit = reading.habits[running]
            if habit.unrecorded and reading.repeated_ms is None:
                habit.unrecorded -= 1
            elif reading.value is not None and not settling:
                habit.add(reading.value, reading.rest_ms, reading.is_counter)
            reading.value, reading.changed_ms, reading.repeated_ms = value, tick.now_ms, None
            if reading.is_frozen:  # whatever froze with it is judged afresh
                for other in self._readings:
                    other.is_frozen = other.is_frozen and other.is_lively
            reading.rest_ms, reading.is_frozen, reading.is_lively, all_rest = 0, False, False, False
        return self._verdict(tick, resting, all_rest, running) if resting else None

    @staticmethod
    def _verdict(tick: Tick, resting: list[_Reading], all_rest: bool, running: bool) -> Verdict | None:
        overdue, liveliness = [], 0
        for reading in resting:
            habit = reading.habits[running or (all_rest and reading.rests_as_if_running)]
            # A counter that stands still beside readings that change has its own check, and a zero is a stop.
            if habit.liveliness and reading.value and (not reading.is_counter or (all_rest and running)):
                least_ms = _COUNTER_PATIENCE_MS if reading.is_counter else _LEAST_PATIENCE_MS
                if reading.rest_ms >= max(least_ms, _PATIENCE * habit.longest_rest_ms):
                    overdue.append(reading)
                    liveliness += habit.liveliness
        withdrawn, since_ms = 0, tick.now_ms
        if liveliness >= _LIVELY:
            latest = max(overdue, key=lambda reading: reading.changed_ms)
            for reading in overdue:
                reading.is_lively = True
            for reading in resting:
                if not reading.is_frozen and reading.changed_ms <= latest.changed_ms and (reading.value or all_rest):
                    reading.is_frozen, since_ms = True, latest.repeated_ms or since_ms
                    withdrawn |= _COUNTERS.get(reading.name) or _INPUTS[reading.name][1]
        if not (names := tuple(reading.name for reading in resting if reading.is_frozen)):
            return None
        what = "every reading" if all_rest and len(names) == len(resting) else _INPUTS[names[0]][0]
        return Verdict(
            "frozen",
            f"{what} is frozen",
            INCOMPLETE,
            set_aside=_resting_on(names),
            withdrawn=withdrawn,
            withdrawn_ms=tick.now_ms - since_ms,
            inputs=names,
        )

    def save(self) -> dict[str, list[Any]]:
        return {
            reading.name: [
                *(reading.value, reading.changed_ms, reading.repeated_ms, reading.rest_ms),
                (reading.is_frozen, reading.is_lively),
                *((habit.liveliness, habit.longest_rest_ms) for habit in reading.habits),
            ]
            for reading in self._readings
        }

    def restore(self, saved: Mapping[str, list[Any]]) -> None:
        for reading in self._readings:
            if found := saved.get(reading.name):
                reading.value, reading.changed_ms, reading.repeated_ms, reading.rest_ms = found[:4]
                reading.is_frozen, reading.is_lively = found[4]
                reading.habits = _Habit(*found[5]), _Habit(*found[6])
