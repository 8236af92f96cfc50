"""Pure functions of a counter's marks: how old its readings may be, whether it is moving, and its live rate.

A counter's totals are exact to one count, but a rate takes time. At one pulse a second, a poll of 5 s sees 4, 5 or 6
pulses, so its kW could be 20 % out. The counter is therefore timed over a longer *window*, from one change to
another, and flow, head and power are averaged over the same window. Until that is full, the sample is `settling`.

The window needs 100 counts or 100 polls, and grows to at least a minute. Once it is 15 minutes long, 20 of either
will do. A slowly refreshed register may be out of date when it is read, so only its polls count. The window begins
again at each start, stop or gap, but a slow register's carries on from run to run.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_high

from pumpmon.measure.counters.marks import Mark, Tally
from pumpmon.measure.sample import FINE_STEP_MS, Rates
from pumpmon.record import Record
from pumpmon.times import HOUR_MS, INTERVAL_MS

LONGEST_LAG_MS = 65 * 60_000  # that of a register that is refreshed hourly, and a little late
MANY = 2.5  # A move of fewer counts is that of a coarse counter, and says nothing of how often it is refreshed.
RECORD = 8  # So many moves show how a counter behaves.
_PROMPT_MOVES = 3  # So many with no rest before them show that it is refreshed as often as it is read.
_LATE = 1.2  # A refresh may come this many times as long after the last as any has so far.
_OVERDUE = 2.5  # A coarse counter has stopped when it has waited this many times as long as it did before.

ENOUGH = 100  # counts, or steps between readings: either makes a rate good to 1 %
_ROUGH = 20  # of either, which will do once the window is at its longest
LONGEST_WINDOW_MS = INTERVAL_MS
_SHORTEST_WINDOW_MS = 60_000  # Even a prompt register is a little old when it is read, which tells on less.


class Refresh(Record, frozen=True):
    """How a register is refreshed. Until it has shown that, it may be as slow as any."""

    lag_ms: int = LONGEST_LAG_MS  # the longest that it stands still while the pump runs, whatever its counts
    lump: float = 0.0  # what it usually moves by, if it is refreshed less often than it is read

    @property
    def is_slow(self) -> bool:
        return self.lump > 0

    @property
    def known_lag_ms(self) -> int:
        """The lag of a register that has shown itself to be slow, and 0 for any other."""
        return self.lag_ms if self.is_slow else 0


PROMPT = Refresh(lag_ms=0)


def rest_before(latest: Mark, new: Mark, counts: float, refresh: Refresh, running_ms: int | None) -> int | None:
    """Return how long a reading lagged behind the pump before a new one, if that can be told.

    `running_ms` is how long the pump ran meanwhile, not counting the last step, if anything but a counter can tell.
    """
    if new.tally.unwatched_ms > latest.tally.unwatched_ms or not latest.is_a_change:
        return None
    rest_ms = new.tally.ms - new.unseen_ms - latest.tally.ms
    if counts <= MANY:  # A few counts, as of an idle load, show no lag.
        return None if refresh.is_slow else 0
    if running_ms is None:  # Only a rest that is too long for any refresh is then surely a stop.
        return None if rest_ms > LONGEST_LAG_MS else rest_ms
    if running_ms > 0 or rest_ms <= FINE_STEP_MS:
        return min(rest_ms, LONGEST_LAG_MS)
    # The pump has only just started, which a slow register shows at once only by chance.
    return None if refresh.is_slow else 0


def refresh_of(marks: Sequence[Mark], step_ms: int, so_far: Refresh) -> Refresh:
    """Return what the latest moves show of the refresh, or what was known if they are too few."""
    recent = marks[-RECORD - 1 :]
    told = [(new.rest_ms, new.total - old.total) for old, new in pairwise(recent) if new.rest_ms is not None]
    rests = sorted(rest_ms for rest_ms, _ in told)
    if not any(rests):
        return PROMPT if len(rests) >= _PROMPT_MOVES else so_far
    # A rest of over twice the usual one held a stop, or a fault. A short rest counts if it has come twice.
    usual_ms = median_high(rests) if len(rests) > 2 else rests[0] or rests[-1]
    longest_ms = max(rest_ms for rest_ms in [0, *rests] if rest_ms <= 2 * usual_ms)
    if len(rests) > 1 and rests[-2] <= FINE_STEP_MS:
        longest_ms = max(longest_ms, rests[-2])
    if not longest_ms:
        return PROMPT
    lump = median(amount for rest_ms, amount in told if rest_ms)
    return Refresh(lag_ms=min(round(_LATE * (longest_ms + step_ms)), LONGEST_LAG_MS), lump=lump)


class Pace(Record, frozen=True):
    """How a counter was going at its last move, in its own unit."""

    least_per_hour: float
    likely_per_hour: float
    took_ms: int  # the time that these rest on
    overdue_ms: int  # If it stands still for longer, the pump has stopped.


def pace_of(marks: Sequence[Mark], refresh: Refresh, count: float) -> Pace | None:
    """Return the pace of the last move, or None if it is too soon to tell."""
    if len(marks) < 2 or not (amount := marks[-1].total - marks[-2].total):
        return None
    last, before = marks[-1], marks[-2]
    waited_ms = max(last.tally.ms - before.tally.ms, 1)
    if refresh.is_slow or amount > MANY * count:
        took_ms = min(waited_ms, max(round(refresh.lag_ms / _LATE) if refresh.is_slow else 0, last.unseen_ms, 1))
        overdue_ms = refresh.lag_ms if refresh.is_slow else 0
        return Pace((amount - count) * HOUR_MS / took_ms, amount * HOUR_MS / took_ms, took_ms, overdue_ms)
    # A lone count may come at any moment, so it takes two to show a pace. The first after a stop waited longer
    # than those in a run, so the shorter of two waits is the usual one.
    if len(marks) < 3 or not before.is_a_change:
        return None
    earlier_ms = max(before.tally.ms - marks[-3].tally.ms, 1)
    usual_ms = min(waited_ms, earlier_ms)
    return Pace(
        least_per_hour=HOUR_MS * min(amount / waited_ms, (before.total - marks[-3].total) / earlier_ms),
        likely_per_hour=HOUR_MS * amount / usual_ms,
        took_ms=waited_ms + earlier_ms,
        overdue_ms=round(_OVERDUE * usual_ms),
    )


def slowest_running_pace(marks: Sequence[Mark]) -> float:
    """Return the least that its recent moves have counted for each millisecond of running, or 0 if they are too few."""
    paces = [
        (new.total - old.total) / run_ms
        for old, new in pairwise(marks[-RECORD - 1 :])
        if old.is_a_change
        and new.tally.unwatched_ms == old.tally.unwatched_ms
        and (run_ms := new.tally.run_ms - old.tally.run_ms)
    ]
    return min(paces) if len(paces) >= RECORD / 2 else 0.0


class Mean(Record, frozen=True):
    """A counter's rate over a window, from one of its changes to another."""

    per_hour: float  # in the counter's own unit
    beside: Rates  # the means of the momentary rates over the same time
    span_ms: int


class Window(Record, frozen=True):
    """The rules for one counter's window, as they stand at one sample."""

    from_ms: int  # No mark before this can start it.
    step_ms: int
    one_count: float
    refresh: Refresh
    wanted_ms: int = 0  # the span of the other counter's window, if this one should follow that

    def span_ms(self, first: Tally, last: Tally) -> int:
        """A slow register may not move twice in one run, so its window joins the runs and leaves out the stops."""
        return last.run_ms - first.run_ms if self.refresh.lump else last.ms - first.ms

    def fineness(self, first: Mark, last: Mark) -> float:
        """The rate between two marks is good to one part in so many."""
        steps = self.span_ms(first.tally, last.tally) / (self.step_ms or 1)
        return steps if self.refresh.lag_ms else max(steps, (last.total - first.total) / self.one_count + 1e-6)

    def first_of(self, marks: Sequence[Mark]) -> int:
        """Return the index of the mark that starts the window: the latest that leaves it ample, or the earliest."""
        last, first = marks[-1], 0
        while first < len(marks) - 1 and (
            marks[first].tally.ms < self.from_ms or self._is_ample(marks[first + 1], last)
        ):
            first += 1
        return first

    def _is_ample(self, first: Mark, last: Mark) -> bool:
        span_ms = self.span_ms(first.tally, last.tally)
        if span_ms < _SHORTEST_WINDOW_MS or span_ms < self.wanted_ms:
            return False
        return self.fineness(first, last) >= (ENOUGH if span_ms < LONGEST_WINDOW_MS else _ROUGH)

    def mean(self, first: Mark, last: Mark, now_ms: int, is_stopped: bool) -> Mean | None:
        """Return the rate between two marks, if it is fine enough. An idle load may be rough."""
        span_ms = self.span_ms(first.tally, last.tally)
        is_full = now_ms - self.from_ms >= LONGEST_WINDOW_MS and span_ms >= LONGEST_WINDOW_MS / 2
        needed = ENOUGH if not is_full else 0 if is_stopped else _ROUGH
        if not span_ms or self.fineness(first, last) < needed:
            return None
        seen = last.tally.since(first.tally)
        running_hours = span_ms / seen.ms / HOUR_MS  # for each millisecond for which a rate was known
        beside = Rates(
            flow_gpm=seen.gallons / 60 / (seen.flow_ms * running_hours) if seen.flow_ms else None,
            head_ft=seen.head_ft_ms / seen.head_ms if seen.head_ms else None,
            input_kw=seen.kwh / (seen.power_ms * running_hours) if seen.power_ms else None,
        )
        return Mean((last.total - first.total) * HOUR_MS / span_ms, beside, span_ms)
