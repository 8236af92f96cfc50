"""A rate from a counter: timed from one move to another, over long enough to be precise."""

from collections import deque
from typing import NamedTuple

from pumpmon.measure.counters.moves import Moves
from pumpmon.measure.sample import Rates, Tick
from pumpmon.times import HOUR_MS, INTERVAL_MS

ENOUGH = 100  # counts, or steps between readings: either makes the rate good to 1 %
_ROUGH = 20  # of either, which will do once the window is at its longest
LONGEST_MS = INTERVAL_MS
# A register is up to one refresh old when it is read, which tells on a short window however many its counts.
_SHORTEST_MS = 60_000


class _Mark(NamedTuple):
    time_ms: int  # on the window's own clock
    total: float
    sums: tuple[float, ...]  # for each rate: value × time, then time


class Mean(NamedTuple):
    per_hour: float  # in the counter's own unit
    beside: Rates  # the means of the momentary rates over the same time
    span_ms: int


class Window:
    def __init__(self, moves: Moves) -> None:
        self._moves = moves
        self._marks: deque[_Mark] = deque()
        self._sums = [0.0] * (2 * len(Rates._fields))
        self._time_ms = self._opened_ms = self._step_ms = 0
        self._breaks = 0
        self._starts_on_a_move = False

    def advance(
        self, tick: Tick, held: Rates, is_read: bool, was_running: bool, switched: bool, wanted_ms: int
    ) -> None:
        """Follow the counter's update. `wanted_ms` is the span of the window beside this one, if there is one."""
        moves, marks = self._moves, self._marks
        # A slow register may not move twice in one run, so its window joins the runs and leaves out the stops.
        if was_running or not moves.is_slow:
            self._time_ms += tick.held_ms
            for place, value in enumerate(held):
                if value is not None:
                    self._sums[2 * place] += value * tick.held_ms
                    self._sums[2 * place + 1] += tick.held_ms
        self._step_ms = tick.held_ms or self._step_ms
        if tick.held_ms < tick.elapsed_ms or moves.breaks != self._breaks or (switched and not moves.is_slow):
            marks.clear()
            self._breaks, self._opened_ms = moves.breaks, self._time_ms
        if not is_read or (marks and not moves.amount):
            return
        if not marks:
            self._starts_on_a_move = moves.amount > 0 and not moves.rest_ms and tick.held_ms == tick.elapsed_ms
        elif not self._starts_on_a_move and (moves.is_slow or self._time_ms - marks[0].time_ms > tick.held_ms):
            marks.clear()  # the counter rested after the first mark, which is therefore no edge to time from
        self._starts_on_a_move = self._starts_on_a_move or moves.amount > 0
        marks.append(_Mark(self._time_ms, moves.total, tuple(self._sums)))
        while len(marks) > 2 and self._is_ample(marks[1], max(wanted_ms, _SHORTEST_MS)):
            marks.popleft()

    def _fineness(self, first: _Mark) -> float:
        """The rate from a mark to the last is good to one part in so many."""
        steps = (self._marks[-1].time_ms - first.time_ms) / (self._step_ms or 1)
        return steps if self._moves.may_lag else max(steps, self.counts(first))

    def _is_ample(self, first: _Mark, least_ms: int) -> bool:
        span_ms = self._marks[-1].time_ms - first.time_ms
        return span_ms >= least_ms and self._fineness(first) >= (ENOUGH if span_ms < LONGEST_MS else _ROUGH)

    @property
    def span_ms(self) -> int:
        return self._marks[-1].time_ms - self._marks[0].time_ms if self._marks else 0

    def counts(self, first: _Mark | None = None) -> float:
        if not self._marks or not self._moves.count:
            return 0
        return (self._marks[-1].total - (first or self._marks[0]).total) / self._moves.count + 1e-6

    def mean(self, is_stopped: bool) -> Mean | None:
        """The counter's rate, if it has shown one and has not fallen silent since. A idle load may be rough."""
        if len(self._marks) < 2 or self._moves.is_overdue:
            return None
        first, last = self._marks[0], self._marks[-1]
        span_ms = last.time_ms - first.time_ms
        is_full = self._time_ms - self._opened_ms >= LONGEST_MS and span_ms >= LONGEST_MS / 2
        needed = ENOUGH if not is_full else 0 if is_stopped else _ROUGH
        if not span_ms or self._fineness(first) < needed:
            return None
        added = [end - start for start, end in zip(first.sums, last.sums, strict=True)]
        beside = Rates._make(total / ms if ms else None for total, ms in zip(added[::2], added[1::2], strict=True))
        return Mean((last.total - first.total) * HOUR_MS / span_ms, beside, span_ms)
