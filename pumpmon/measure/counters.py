"""Turns a counter's readings into amounts, through glitches, resets and wraps.

A reading that the pump could not have produced is held as a suspect. If the counter comes back,
it was a glitch. If the counter counts on from it, that is the new level.
"""

import math
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.times import DAY_MS, INTERVAL_MS

_MARGIN = 3  # times the fastest rate seen
_JITTER = 1e-3  # a fall by less than this share of the value is rounding or backflow, not a reset
_LONGEST_CARRY_MS = 400 * DAY_MS
_FLOAT32_EPSILON = 2**-23


class Count(NamedTuple):
    """What a counter adds to the totals, after what a rate had already stood in for."""

    amount: float
    span_ms: int
    filled_ms: int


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
        self._peak = 0.0
        self._filled = 0.0
        self._filled_ms = 0
        self._unseen = 0.0
        self._unseen_ms = 0
        self.resolution = math.inf if self._learns_resolution else raw_count
        self.total = 0.0  # of every accepted amount
        self.breaks = 0  # how often `total` has missed an unknown amount
        self.current = False  # whether `total` stands at the latest update
        self.problem: str | None = None

    def update(self, time_ms: int, value: float | None, fill: Count | None, busy: bool) -> Count | None:
        """Take a reading. `fill` is what a rate says of the step; it is used if None is returned.

        `busy` says that the rate is more than noise, so the counter should be moving.
        """
        self.current, self.problem = False, None
        if value is not None:
            value *= self._worth
            if self._level and self._lost_track(time_ms - self._level.time_ms):
                self._level = self._suspect = None
                self.breaks += 1
            if self._level and self._is_stuck(value, fill if busy else None):
                self.problem = "the counter is not advancing"
                value = None
            elif self._level and (count := self._judge(self._level, time_ms, value)):
                return count
        if fill:
            self._filled += fill.amount
            self._filled_ms += fill.span_ms
        if value is not None:
            self._note(time_ms, value)
        return None

    def _lost_track(self, span_ms: int) -> bool:
        """Whether the counter could have gone all the way round unseen."""
        return span_ms > _LONGEST_CARRY_MS or (self._modulus is not None and self._peak * span_ms >= self._modulus)

    def _is_stuck(self, value: float, fill: Count | None) -> bool:
        assert self._level is not None
        if value != self._level.value:
            self._unseen, self._unseen_ms = 0.0, 0
        elif fill:
            self._unseen += fill.amount
            self._unseen_ms += fill.span_ms
        return self._unseen_ms >= INTERVAL_MS and self._unseen > 5 * self._slack

    @property
    def _slack(self) -> float:
        return 0.0 if self.resolution == math.inf else self.resolution

    def _advance(self, old: float, new: float) -> float | None:
        """How far the counter went forward, round its end if it has one."""
        if new >= old:
            return new - old
        return new - old + self._modulus if self._modulus and old - new < self._modulus else None

    def _within(self, amount: float | None, rate: float, span_ms: int) -> bool:
        return amount is not None and amount <= rate * span_ms + 2 * self._slack

    def _judge(self, level: _Level, time_ms: int, value: float) -> Count | None:
        span_ms = time_ms - level.time_ms
        usual = _MARGIN * self._peak or self._ceiling
        amount = self._advance(level.value, value)
        if suspect := self._suspect:
            onward = self._advance(suspect.value, value)
            if onward is not None and (amount is None or onward < amount):
                return self._confirm(level, suspect, onward, time_ms, value) if onward else None
            if value >= level.value:
                usual = max(usual, self._ceiling)
        if amount is not None and self._within(amount, usual, span_ms):
            return self._accept(level, amount, time_ms, value)
        fall = level.value - value
        if 0 < fall < _JITTER * abs(level.value) and self._within(fall, usual, span_ms):
            return self._accept(level, 0.0, time_ms, level.value)
        return None

    def _confirm(self, level: _Level, suspect: _Level, onward: float, time_ms: int, value: float) -> Count | None:
        """The counter has counted on from the suspect: was the leap to it real use, or a new level?"""
        leap, leap_ms = self._advance(level.value, suspect.value), suspect.time_ms - level.time_ms
        onward_ms = time_ms - self._suspect_seen_ms
        rate = _MARGIN * max(self._peak, onward / onward_ms)
        upward = suspect.value > level.value
        sane = self._within(onward, max(_MARGIN * self._peak, self._ceiling), onward_ms)
        if (
            leap is not None
            and self._within(leap, max(rate, self._ceiling) if upward else rate, leap_ms)
            and (sane or (upward and self._within(onward, _MARGIN * leap / leap_ms, onward_ms)))
        ):
            return self._accept(level, leap + onward, time_ms, value)
        if not sane:
            return None
        self.breaks += 1
        return self._accept(suspect, onward, time_ms, value)

    def _accept(self, since: _Level, amount: float, time_ms: int, value: float) -> Count | None:
        span_ms, filled = time_ms - since.time_ms, self._filled - since.filled
        self._suspect = None
        if amount + 2 * self._slack < filled / 2:
            # It stood still while the rate ran, and has not caught up: the rate's figure stands.
            self._level = None
            self.breaks += 1
            return None
        if amount:
            if self._learns_resolution:
                self._learn_resolution(amount, value)
            self._peak = max(self._peak, (amount - self.resolution) / span_ms)
            self.total += amount
        self._level = _Level(time_ms, value, self._filled, self._filled_ms)
        self.current = True
        return Count(amount - filled, span_ms, self._filled_ms - since.filled_ms)

    def _note(self, time_ms: int, value: float) -> None:
        level = _Level(time_ms, value, self._filled, self._filled_ms)
        if self._level is None:
            self._level, self.current = level, True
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
        filled, filled_ms = self._filled - level.filled, self._filled_ms - level.filled_ms
        return [self._identity, level.time_ms, level.value / worth, self._peak / worth, filled, filled_ms]

    def restore(self, saved: list[Any] | None) -> None:
        if saved and saved[0] == self._identity:
            _, time_ms, value, peak, self._filled, self._filled_ms = saved
            self._level = _Level(time_ms, value * self._worth, 0.0, 0)
            self._peak = peak * self._worth
