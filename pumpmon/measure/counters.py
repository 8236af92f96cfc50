"""Turns a counter's readings into amounts, through glitches, resets and wraps.

A reading that the pump could not have produced is held as a suspect. If the counter comes back,
it was a glitch. If the counter counts on from it, that is the new level.

Where another instrument gives the rate, that fills the time between the counter's moves, and each
move corrects it. So coarse or slowly refreshed counts do not make the sums lumpy.
"""

import math
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.times import DAY_MS, INTERVAL_MS

# Times the fastest rate seen: over a poll or two, and as a mean over a long gap.
_MARGIN, _LONG_MARGIN = 3, 1.3
_ESTABLISHED = 0.01  # of the ceiling: a rate that shows the pump has run
_STUCK_AFTER_MS = 60_000
_JITTER = 1e-3  # a fall by less than this share of the value is rounding or backflow, not a reset
_LONGEST_CARRY_MS = 400 * DAY_MS
_FLOAT32_EPSILON = 2**-23


class Count(NamedTuple):
    """What a counter adds to the totals, after what a rate had already stood in for."""

    amount: float
    span_ms: int
    filled_ms: int


_AWAITED = Count(0.0, 0, 0)


class Witness(NamedTuple):
    """What the pump's other instruments say of one step."""

    held_ms: int = 0
    amount: float | None = None  # by the rate that the last sample gave
    independent: bool = False  # that rate is another instrument's, and still reads
    busy: bool = False  # it is more than noise, so the counter should be moving
    least: float = 0.0  # with no such rate, what the counter must at least have counted


class _Level(NamedTuple):
    time_ms: int
    value: float
    filled: float  # the running totals of what a rate has stood in for, at that time
    filled_ms: int


class Counter:
    """One kWh, pulse or volume counter. Amounts are in kWh or gallons.

    `worth` is the amount in one unit of the stored value. `ceiling_per_hour` bounds the rate
    until the counter has shown its own.
    """

    def __init__(self, point: Point, worth: float, ceiling_per_hour: float) -> None:
        whole = point.type is not None and "int" in point.type and point.exponent_address is None
        self._worth = worth
        self._unit = point.unit.size * worth
        self._float32 = point.type == "float32"
        counts = point.rollover or (2 ** (16 * point.size) if whole else None)
        raw_count = abs(point.gain) * self._unit
        self._modulus = counts * raw_count if counts else None
        self._learns_resolution = not whole and point.unit.kind != "count"
        self._ceiling = ceiling_per_hour / 3_600_000
        self._identity = repr((point.address, point.type, point.order, point.gain, point.unit.name))
        self._level: _Level | None = None
        self._suspect: _Level | None = None
        self._suspect_seen_ms = 0
        self._seen_ms = 0  # when it last read as its level, and when that level last moved
        self._moved_ms = 0
        self._lags = False
        self._was_busy = False
        self._peak = 0.0
        self._filled = 0.0
        self._filled_ms = 0
        self._unseen = 0.0  # what the pump has surely used since then
        self._unseen_ms = 0
        self.resolution = math.inf if self._learns_resolution else raw_count
        self.total = 0.0  # of every accepted amount
        self.breaks = 0  # how often `total` has missed an unknown amount
        self.current = False  # whether `total` stands at the latest update
        self.problem: str | None = None

    def update(self, time_ms: int, value: float | None, witness: Witness) -> Count | None:
        """Take a reading. Returns what it adds to the totals, or None where the witness's rate stands in."""
        self.current, self.problem = False, None
        if self._level and value is not None and self._lost_track(time_ms - self._seen_ms):
            self._level = self._suspect = None
            self.breaks += 1
        level = self._level
        owed = level is not None and self._filled_ms > level.filled_ms
        if witness.busy or witness.least:
            self._unseen += (witness.amount or 0.0) if witness.independent else witness.least
            self._unseen_ms += witness.held_ms
        # Once a rate has stood in, it goes on up to the counter's next move, which then corrects it.
        fills = witness.amount is not None and witness.held_ms > 0 and (witness.independent or owed)
        if fills and owed:
            self._fill(witness)
        if value is not None and witness.amount is not None:
            self._was_busy = witness.busy
        count, value = None, None if value is None else value * self._worth
        if value is not None and level:
            if value == level.value and (owed or self._was_busy):
                self._suspect, self._seen_ms, self.current, value = None, time_ms, True, None
            elif value == level.value and self._is_stuck():
                self.problem, value = "the counter is not advancing", None
            else:
                count = self._judge(level, time_ms, value, witness.held_ms)
        if count:
            return count
        if fills and not owed:
            self._fill(witness)
        if value is not None:
            self._note(time_ms, value)
        return None if fills else _AWAITED

    def _fill(self, witness: Witness) -> None:
        self._filled += witness.amount or 0.0
        self._filled_ms += witness.held_ms

    def _lost_track(self, span_ms: int) -> bool:
        """Whether the counter could have gone all the way round unseen."""
        return span_ms > _LONGEST_CARRY_MS or (self._modulus is not None and self._peak * span_ms >= self._modulus)

    def _is_stuck(self) -> bool:
        return self._unseen_ms >= (INTERVAL_MS if self._lags else _STUCK_AFTER_MS) and self._unseen > 3 * self._slack

    @property
    def _slack(self) -> float:
        return 0.0 if self.resolution == math.inf else self.resolution

    def _advance(self, old: float, new: float) -> float | None:
        """How far the counter went forward, round its end if it has one."""
        if new >= old:
            return new - old
        return new - old + self._modulus if self._modulus and old - new < self._modulus else None

    def _could_use(self, amount: float | None, span_ms: int, rate: float) -> bool:
        """Whether an amount fits a time, for a pump whose fastest is about `rate`."""
        # A register that rests, or a counter that was frozen, catches up all at once.
        rested_ms = min(self._seen_ms - self._moved_ms, INTERVAL_MS)
        near_ms = min(span_ms + rested_ms, INTERVAL_MS)
        most = rate * (_MARGIN * near_ms + _LONG_MARGIN * (span_ms + rested_ms - near_ms))
        return amount is not None and amount <= max(most, _LONG_MARGIN * self._unseen) + 2 * self._slack

    def _judge(self, level: _Level, time_ms: int, value: float, held_ms: int) -> Count | None:
        span_ms = time_ms - self._seen_ms
        far = span_ms > max(INTERVAL_MS, held_ms)
        # A first reading of zero may be a glitch, and a long gap would excuse any leap from it.
        usual = self._peak or (0.0 if far and not level.value else self._ceiling / _MARGIN)
        amount = self._advance(level.value, value)
        if suspect := self._suspect:
            onward = self._advance(suspect.value, value)
            if onward is not None and (amount is None or onward < amount):
                return self._confirm(level, suspect, onward, time_ms, value) if onward else None
            if value >= level.value and not far:
                usual = max(usual, self._ceiling / _MARGIN)
        # After an outage, a counter near zero has more likely been reset than gone round.
        if amount is not None and self._could_use(amount, span_ms, usual) and (value >= level.value or not far):
            return self._accept(level, amount, time_ms, value)
        fall = level.value - value
        if 0 < fall < _JITTER * abs(level.value) and self._could_use(fall, span_ms, usual):
            return self._accept(level, 0.0, time_ms, level.value)
        return None

    def _confirm(self, level: _Level, suspect: _Level, onward: float, time_ms: int, value: float) -> Count | None:
        """The counter has counted on from the suspect: was the leap to it real use, or a new level?"""
        leap, leap_ms = self._advance(level.value, suspect.value), max(suspect.time_ms - self._seen_ms, 1)
        onward_ms, upward = time_ms - self._suspect_seen_ms, suspect.value > level.value
        rate = max(self._peak, (onward - self._slack) / (time_ms - suspect.time_ms))
        if upward and level.value and self._peak < _ESTABLISHED * self._ceiling:
            rate = max(rate, self._ceiling / _MARGIN)
        sane = self._could_use(onward, time_ms - suspect.time_ms, max(self._peak, self._ceiling / _MARGIN))
        # Two leaps alike are a rate, if an absurd one: a wrong constant, which should show and not vanish.
        alike = upward and leap is not None and onward / onward_ms <= _MARGIN * leap / leap_ms
        reset = not upward and leap_ms > INTERVAL_MS and suspect.value <= onward + 2 * self._slack
        if leap is not None and not reset and self._could_use(leap, leap_ms, rate) and (sane or alike):
            return self._accept(level, leap + onward, time_ms, value)
        if not sane:
            return None
        self.breaks += 1
        self._moved_ms, self._unseen = suspect.time_ms, 0.0
        return self._accept(suspect, onward, time_ms, value)

    def _accept(self, since: _Level, amount: float, time_ms: int, value: float) -> Count | None:
        filled, filled_ms = self._filled - since.filled, self._filled_ms - since.filled_ms
        self._suspect = None
        caught_up = amount + 2 * self._slack >= self._unseen / 2
        if amount and not caught_up and self._is_stuck():
            # It stood still while the pump ran, and goes on from where it stopped. Any rate's figure stands.
            self._level = None
            self.breaks += 1
            return None
        if amount:
            if self._learns_resolution:
                self._learn_resolution(amount, value)
            self._lags = self._lags or (self._is_stuck() and not filled_ms)
            self._peak = max(self._peak, (amount - self.resolution) / (time_ms - self._moved_ms))
            self._moved_ms, self._unseen, self._unseen_ms = time_ms, 0.0, 0
            self.total += amount
        self._level, self._seen_ms, self.current = _Level(time_ms, value, self._filled, self._filled_ms), time_ms, True
        return Count(amount - filled, time_ms - since.time_ms, filled_ms)

    def _note(self, time_ms: int, value: float) -> None:
        level = _Level(time_ms, value, self._filled, self._filled_ms)
        if self._level is None:
            self._level, self.current = level, True
            self._seen_ms = self._moved_ms = time_ms
            self._unseen, self._unseen_ms = 0.0, 0
            return
        if self._suspect is None or self._suspect.value != value:
            self._suspect = level
        self._suspect_seen_ms = time_ms
        self.problem = "the counter jumped; waiting to see if it counts on from there"

    def _learn_resolution(self, amount: float, value: float) -> None:
        """A float's count is the last decimal place that it uses, or its precision if that is coarser."""
        grain = max(abs(value), amount) * (_FLOAT32_EPSILON if self._float32 else 1e-12)
        step = min(self.resolution, 1000 * self._unit)
        while step > grain and (amount < step / 2 or abs(math.remainder(amount, step)) > 2 * grain):
            step /= 10
        self.resolution = max(step, grain)

    def save(self) -> list[Any] | None:
        """What a restart needs, in the counter's own units so that a new constant does not upset it."""
        if self._level is None:
            return None
        level, worth = self._level, self._worth
        filled = (self._filled - level.filled, self._filled_ms - level.filled_ms)
        times = (level.time_ms, self._seen_ms, self._moved_ms)
        return [self._identity, level.value / worth, self._peak / worth, *filled, *times]

    def restore(self, saved: list[Any] | None) -> None:
        if saved and saved[0] == self._identity:
            _, value, peak, self._filled, self._filled_ms, time_ms, self._seen_ms, self._moved_ms = saved
            self._level = _Level(time_ms, value * self._worth, 0.0, 0)
            self._peak = peak * self._worth
