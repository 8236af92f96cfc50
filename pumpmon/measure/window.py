"""Rates from counters, over a trailing window long enough to make them precise."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from pumpmon.measure.counters import Counter
from pumpmon.measure.pace import Pace
from pumpmon.times import INTERVAL_MS

ENOUGH_COUNTS = 100
_FEWEST_COUNTS = 3
LONGEST_MS = INTERVAL_MS
_MARK_EVERY_MS = 30_000  # while no counter moves
# A register is up to one refresh old when it is read, which tells on a short window however many its counts.
_PREFERRED_MS = 60_000


class _Mark(NamedTuple):
    time_ms: int
    totals: tuple[float | None, ...]  # of each counter, where it was read at that time
    sums: tuple[float, ...]  # for each averaged quantity: value × time, then time


class Span(NamedTuple):
    """A stretch of the window: what each counter added, and the mean of each averaged quantity."""

    duration_ms: int
    amounts: tuple[float, ...]
    means: tuple[float | None, ...]
    counts: float  # of the coarsest counter
    ready: bool


class Window:
    """Running totals of some counters, and of some quantities to be averaged beside them."""

    def __init__(self, counters: Sequence[Counter], averaged: int) -> None:
        self._counters = counters
        self.paces = [Pace(counter) for counter in counters]
        self._breaks = 0
        self._sums = [0.0] * (2 * averaged)
        self._marks: deque[_Mark] = deque()
        self._now: _Mark | None = None
        self._opened_ms = 0

    def advance(
        self, time_ms: int, held_ms: int, held: Sequence[float | None], used: Sequence[int], restart: bool
    ) -> None:
        """Move to a new sample, after its counters' update. `held` are the values over the step before it."""
        for index, value in enumerate(held):
            if value is not None:
                self._sums[2 * index] += value * held_ms
                self._sums[2 * index + 1] += held_ms
        totals = tuple(counter.total if counter.current else None for counter in self._counters)
        before, now = self._now, _Mark(time_ms, totals, tuple(self._sums))
        self._now, marks = now, self._marks
        breaks = sum(counter.breaks for counter in self._counters)
        paces = [pace.changed(time_ms) for pace in self.paces]
        if before is None or restart or breaks != self._breaks:
            marks.clear()
            self._opened_ms, self._breaks = time_ms, breaks
        elif any(paces[index] for index in used) and before.time_ms > self._opened_ms:
            marks.clear()
            marks.append(before)
            self._opened_ms = before.time_ms
        if not marks or totals != marks[-1].totals or time_ms - marks[-1].time_ms >= _MARK_EVERY_MS:
            marks.append(now)
        everything = range(len(totals))
        while len(marks) > 1 and marks[1] is not now:
            ample = (
                time_ms - marks[1].time_ms >= _PREFERRED_MS and self._counts(marks[1], now, everything) >= ENOUGH_COUNTS
            )
            if time_ms - marks[0].time_ms <= LONGEST_MS and not ample:
                break
            marks.popleft()

    def _counts(self, first: _Mark, last: _Mark, used: Sequence[int]) -> float:
        """The counts of the coarsest counter between two marks, or -1 if one was not read at either."""
        fewest = float("inf")
        for index in used:
            start, end = first.totals[index], last.totals[index]
            if start is None or end is None:
                return -1
            fewest = min(fewest, (end - start) / self.paces[index].count + 1e-6)
        return fewest

    def span(self, used: Sequence[int]) -> Span | None:
        """The shortest stretch with enough time and counts of each counter in `used`, or the longest there is."""
        now = self._now
        assert now is not None
        first, counts = None, 0.0
        for mark in self._marks:
            here = self._counts(mark, now, used) if mark is not now else -1
            if first is not None and (0 <= here < ENOUGH_COUNTS or now.time_ms - mark.time_ms < _PREFERRED_MS):
                break
            if here >= 0:
                first, counts = mark, here
        if first is None:
            return None
        last, length_ms = now, now.time_ms - first.time_ms
        # A count or two in a whole window may be a start, or hours of standing load. That is no rate.
        lone = 0 < round(counts) < _FEWEST_COUNTS and len(self._marks) > _FEWEST_COUNTS
        full = now.time_ms - self._opened_ms >= LONGEST_MS and length_ms >= LONGEST_MS / 2 and not lone
        if full and counts < ENOUGH_COUNTS:
            first, last = self._between_counts(first, now, used)
        amounts = tuple((last.totals[index] or 0.0) - (first.totals[index] or 0.0) for index in used)
        added = [end - start for start, end in zip(first.sums, last.sums, strict=True)]
        means = tuple(total / ms if ms else None for total, ms in zip(added[::2], added[1::2], strict=True))
        ready = full or (counts >= ENOUGH_COUNTS and all(self.paces[index].regular for index in used))
        return Span(last.time_ms - first.time_ms, amounts, means, counts, ready)

    def _between_counts(self, first: _Mark, now: _Mark, used: Sequence[int]) -> tuple[_Mark, _Mark]:
        """With few counts, timing from one count to another beats dividing by the whole window."""
        coarsest = min(used, key=lambda index: self._counts(first, now, (index,)))
        edges, total = [], first.totals[coarsest]
        for mark in self._marks:
            if mark.time_ms > first.time_ms and mark.totals[coarsest] != total and self._counts(mark, now, used) >= 0:
                edges.append(mark)
                total = mark.totals[coarsest]
        if len(edges) < 2:
            return first, now
        usual_ms = (edges[-1].time_ms - edges[0].time_ms) / (len(edges) - 1)
        return (edges[0], edges[-1]) if now.time_ms - edges[-1].time_ms <= 2 * usual_ms else (first, now)
