"""Keeps one counter's marks, and turns each judgement of a change into a claim on the time that it covers.

Everything here is in the counter's own unit, so that a corrected constant does not upset what was saved.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pumpmon.measure.counters.marks import Claim, Mark, Position, Tally
from pumpmon.measure.counters.pace import LONGEST_LAG_MS, MANY, PROMPT, Refresh, refresh_of
from pumpmon.measure.counters.register import Register
from pumpmon.measure.counters.skipped_time import SkippedTime
from pumpmon.measure.counters.steps import MARGIN, Kind, Physics, judge
from pumpmon.measure.sample import FINE_STEP_MS, HOLD_SPACINGS, Tick
from pumpmon.measure.usual import faded
from pumpmon.times import INTERVAL_MS

_OWED_COUNTS = 3  # A counter is due to move when the pump has surely used this many counts.
_STUCK_AFTER_MS = 60_000  # It is stuck when it has been due for this long, or for as long as it may lag.
_SHORTFALL = 0.75  # One that then shows less than this share of what was used has missed some.
_ERRATIC_FAULTS, _SOUND_MOVES = (
    3,
    6,
)  # So many glitches make it erratic, until it has made so many sound moves in a row.
VOUCHING_TOLERANCE = 2  # beyond the range of energy per gallon that the pump has shown
_MOVES_OF_A_PACE = 4
_COARSE_MS = 300_000  # If one count takes longer, the end of a run that made no count is worth an estimate.
_VOUCHED_MARGIN = 3  # times its fastest: the most that the other counter can vouch for, in short steps


class State(StrEnum):
    FOLLOWING = "following"
    JUMPED = "jumped; waiting to see if it counts on from there"
    STUCK = "is not advancing"
    ERRATIC = "jumps about; check its address, type and word order"


class Others(NamedTuple):
    """What the pump's other instruments say of one step."""

    tally: Tally
    worth: float  # the kWh or gallons in one of the counter's units
    is_working: bool  # The pump ran at either end of the step, or with no sign of that, it seemed to.
    least: float  # that the counter should have counted in the step
    most_for_the_other: float  # as in `Physics`
    is_vouched: bool  # The other counter has moved in proportion.
    has_a_sign: bool = False  # Something quicker than a counter tells whether the pump runs.


@dataclass
class Counter:
    register: Register
    state: State = State.FOLLOWING
    marks: list[Mark] = field(default_factory=list)  # the readings that were believed
    held: Mark | None = None  # a later one that the next change must judge
    read: Tally = field(default_factory=Tally)  # when it was last read
    unbroken_ms: int = 0  # Every step since this time is known, and was watched.
    barrier_ms: int = 0  # No claim may reach back past this time, as the clock jumped there.
    count: float = 0.0
    fastest: float = 0.0  # for each millisecond
    refresh: Refresh = field(default_factory=Refresh)
    # The pump has used at least `owed` since the reading last changed, which has been enough to show since `due_ms`.
    # It is infinite if the counter stuck and the pump then went unwatched.
    owed: float = 0.0
    due_ms: int | None = None
    faults_ms: list[int] = field(default_factory=list)  # when it was last sound before each recent glitch or reset
    sound_moves: int = 0  # in a row since then
    skipped_time: SkippedTime = field(default_factory=SkippedTime)

    def __post_init__(self) -> None:
        self.count = self.register.one_count or 0.0
        if self.register.refresh_ms:
            self.refresh = self.register.stated_refresh(0.0, 0)
        self.moved: float | None = None  # the amount that was believed at this reading; None if the chain broke
        self.shows_a_false_stop = False  # Its claim is more than the pump could use in the time that it seemed to run.

    @property
    def latest(self) -> Mark:
        return self.held or self.marks[-1]

    @property
    def is_new(self) -> bool:
        """Whether it has moved too seldom to have shown its pace, with no rate beside it to do so."""
        return len(self.marks) <= _MOVES_OF_A_PACE and not self.read.rated(self.register.is_volume)[1]

    @property
    def grain(self) -> float:
        """What it moves by."""
        return max(self.count, self.refresh.lump)

    def update(self, tick: Tick, value: float | None, others: Others) -> Claim | None:
        """Take the next reading, or the lack of one."""
        self.moved, self.shows_a_false_stop = 0.0, False
        skipped = self._across_a_jump(tick, others) if tick.jump_ms else None
        self.owed += others.least
        if self.state is State.STUCK and others.tally.unwatched_ms > self.read.unwatched_ms:
            self.owed = math.inf
        claim = None
        if value is not None:
            claim = self._take(tick, value, others)
            self.read = others.tally
            self.skipped_time.note_a_reading()
        if skipped:
            step = claim or Claim(0.0, tick.elapsed_ms)
            return Claim(skipped.amount + step.amount, skipped.span_ms + step.span_ms, skipped.span_ms)
        return claim

    def _take(self, tick: Tick, value: float, others: Others) -> Claim | None:
        now = others.tally
        if not self.marks:
            self._start_from(Mark(value, now, now))
            return None
        if (
            2 * tick.held_ms > LONGEST_LAG_MS and not self.register.refresh_ms
        ):  # Rows this far apart cannot show a refresh.
            self.refresh = PROMPT
        if self.held and self.register.is_the_same(self.marks[-1].value, value):
            self._note_a_fault()
            self.held = None
        if self.register.is_the_same(self.latest.value, value):
            claim = self._stand_still(tick, others)
        else:
            claim = self._change(tick, value, others)
        self.state = self._state(now)
        return claim

    def _state(self, now: Tally) -> State:
        if len(self.faults_ms) >= _ERRATIC_FAULTS:
            return State.ERRATIC
        if self.due_ms is not None and now.ms - self.due_ms > max(self.refresh.lag_ms, _STUCK_AFTER_MS):
            return State.STUCK
        has_jumped = self.held and (self.marks[-1].is_a_change or self.held.value <= self.marks[-1].value)
        return State.JUMPED if has_jumped else State.FOLLOWING

    def _physics(self, tick: Tick, others: Others, may_assume: bool = False) -> Physics:
        """With `may_assume`, a pump that has not yet been seen running is taken to be as fast as any of its rating."""
        register = self.register
        pace = self.fastest
        # A first few moves may each hold only part of a run.
        if may_assume and (pace * others.worth <= 2 * register.bounds.idle or self.is_new):
            pace = max(register.bounds.assumed / others.worth, pace)
        may_be_stale = self.refresh.is_slow or not self.marks[-1].is_a_change
        lag_ms = (self.refresh.lag_ms if may_be_stale else 0) + min(tick.elapsed_ms, FINE_STEP_MS)
        top_pace = register.bounds.ceiling / others.worth
        return Physics(
            register.modulus,
            self.count,
            pace,
            top_pace,
            lag_ms,
            register.is_volume,
            others.most_for_the_other or self._most_for_the_other(),
        )

    def _most_for_the_other(self) -> float:
        """Until the pump has shown its energy per gallon, go by this counter's recent moves against the other rate."""
        first, last = self.marks[0], self.marks[-1]
        other, _ = last.tally.since(first.tally).rated(not self.register.is_volume)
        return VOUCHING_TOLERANCE * (last.total - first.total) / other if other else 0.0

    def _change(self, tick: Tick, value: float, others: Others) -> Claim | None:
        now, latest = others.tally, self.latest
        if self._has_drained(tick, value, others):
            self.marks[-1] = latest._replace(value=value)
            return self._stand_still(tick, others)
        if self.register.one_count is None:
            self.count = self.register.finer_count(self.count, value, value - latest.value)
        unread = now.since(self.read)
        new = Mark(value, now, now, 0.0, 0.0, True, self._rest_ms(tick, value, others), unread.ms)
        may_assume = (
            unread.ms > FINE_STEP_MS or self.refresh.is_slow or not (self.marks[-1].is_a_change or self.fastest)
        )
        physics = self._physics(tick, others, may_assume and self.marks[-1].value > 0)
        self._reopen_a_gap(tick, new, physics)
        last, held = self.marks[-1], self.held
        step = judge(last, held, new, physics, others.is_vouched and self._can_be_vouched(tick, value, physics))
        is_known = self._is_known(tick, step.amount, unread, physics, others.least)
        if step.discards:
            self._note_a_fault()
        if step.kind is Kind.HOLD or (step.kind is Kind.USE and self._may_hold_older_time(step.amount, new, others)):
            if held and step.amount and not last.is_a_change and not self.fastest:
                self._start_from(held)  # With no pace to go by, only moves from one change to the next can give one.
            return self._hold(tick, new, others)
        self.owed, self.due_ms, self.held = 0.0, None, None
        if held and not step.discards and step.kind is Kind.USE and held.value:
            self.marks.append(held._replace(total=last.total + (physics.advance(last.value, held.value) or 0.0)))
            self.skipped_time.leap = 0.0
            if not last.is_a_change and new.rest_ms is not None and not held.tally.since(last.open).run_ms:
                # The first move was of the one refresh before it, and its standing still until then was a stop.
                from_ms = max(held.tally.ms - held.unseen_ms - new.rest_ms, last.tally.ms)
                last = last._replace(open=held.tally._replace(ms=from_ms))
        if not is_known:
            self._start_from(new)
            return None
        if held and step.kind is Kind.RESET:
            self._start_from(last := held)
        self.moved = None if self.moved is None else step.amount
        return self._believe(tick, self.marks[-1] if last is held else last, new, step.amount, others)

    def _rest_ms(self, tick: Tick, value: float, others: Others) -> int | None:
        """Return how long the last reading lagged behind the pump before this change, if that can be told."""
        latest = self.latest
        if others.tally.unwatched_ms > latest.tally.unwatched_ms or not latest.is_a_change:
            return None
        rest_ms = self.read.ms - latest.tally.ms
        if abs(value - latest.value) <= MANY * self.count:  # A few counts, as of an idle load, show no lag.
            return None if self.refresh.is_slow else 0
        if not others.has_a_sign:  # Only a rest that is too long for any refresh is then surely a stop.
            return None if rest_ms > LONGEST_LAG_MS else rest_ms
        run_ms = others.tally.run_ms - latest.tally.run_ms
        was_a_stop = rest_ms > FINE_STEP_MS and run_ms <= tick.held_ms and not (self.held or self.refresh.is_slow)
        return 0 if was_a_stop else min(rest_ms, LONGEST_LAG_MS)

    def _has_drained(self, tick: Tick, value: float, others: Others) -> bool:
        """Say whether a column of water has run back through a net totalizer, after a stop."""
        last = self.marks[-1]
        is_a_little_back = 0 < last.value - value <= self.fastest * INTERVAL_MS and value > 0
        if not self.register.is_volume or not is_a_little_back or self.held or others.least:
            return False
        return not (
            others.is_working and self._physics(tick, others).allows(last, Mark(value, others.tally, others.tally))
        )

    def _reopen_a_gap(self, tick: Tick, new: Mark, physics: Physics) -> None:
        """Judge a gap again together with the change after it, if the reading that ended it was odd or was stale."""
        if len(self.marks) < 2 or self.held or not new.value:
            return
        before, last = self.marks[-2:]
        ended_a_gap = last.unseen_ms > HOLD_SPACINGS * tick.held_ms and last.total > before.total
        if not ended_a_gap or last.open != last.tally or before.open.ms < self.barrier_ms:
            return
        is_odd = new.value < last.value and not physics.allows(last, new)
        if (is_odd or self.refresh.is_slow) and physics.allows(before, new):
            self.marks.pop()
            self.moved = None

    def _can_be_vouched(self, tick: Tick, value: float, physics: Physics) -> bool:
        """A long row can hold any share of running, so the pace so far says little of it."""
        last = self.marks[-1]
        amount = physics.advance(last.value, value) or 0.0
        since_ms = self.read.ms + tick.elapsed_ms - last.tally.ms
        if tick.elapsed_ms > LONGEST_LAG_MS or FINE_STEP_MS < tick.held_ms == tick.elapsed_ms:
            return amount <= physics.top_pace * since_ms
        # Over a restart, a leap of both counters is more likely time that the clock does not know of yet.
        return amount <= _VOUCHED_MARGIN * physics.pace * since_ms and not self.skipped_time.has_restarted

    def _is_known(self, tick: Tick, amount: float, unread: Tally, physics: Physics, least: float) -> bool:
        """Say whether a step tells all that was used, as it does unless the counter stuck or went round unseen."""
        lag_ms = self.refresh.known_lag_ms
        if physics.modulus and MARGIN * self.fastest * (unread.busy_ms + lag_ms) >= amount + physics.modulus:
            return False
        stood_ms = self.read.ms - self.latest.tally.ms
        has_missed_readings = stood_ms > max(lag_ms, _STUCK_AFTER_MS) or unread.ms > max(tick.held_ms, _STUCK_AFTER_MS)
        # What the other counter says is owed does not cover this step yet.
        owed = (
            self.owed * (1 + unread.ms / stood_ms) if self.due_ms is not None and stood_ms and not least else self.owed
        )
        return not has_missed_readings or amount + 2 * self.count + self.fastest * lag_ms >= _SHORTFALL * owed

    def _may_hold_older_time(self, amount: float, new: Mark, others: Others) -> bool:
        """Say whether a first move may be a slow register's, and so be of earlier time."""
        last = self.marks[-1]
        is_first = not last.is_a_change and not self.held and not last.total
        may_be_late = self.read.ms > last.tally.ms or (
            amount > MARGIN * self.fastest * new.unseen_ms and others.has_a_sign
        )
        is_watched = new.tally.unwatched_ms == last.tally.unwatched_ms
        return is_first and may_be_late and is_watched and self.refresh.lag_ms > 0 and amount > MANY * self.count

    def _hold(self, tick: Tick, new: Mark, others: Others) -> Claim | None:
        last = self.marks[-1]
        rated, rated_ms = new.tally.since(last.open).rated(self.register.is_volume)
        leap = self._physics(tick, others).advance(last.value, new.value) or 0.0
        unaccounted = leap - last.ahead - rated / others.worth
        pace = self._physics(tick, others, may_assume=True).pace
        if carried := self.skipped_time.see_leap(tick, unaccounted, pace, self.register.modulus):
            self._start_from(new)
            return carried._replace(span_ms=carried.span_ms + new.tally.ms - last.open.ms - rated_ms)
        # What a stuck counter owed is still owed, should it come back to its old reading.
        self.held, self.due_ms = new, None
        self.owed = self.owed if self.state is State.STUCK else 0.0
        return None

    def _believe(self, tick: Tick, last: Mark, new: Mark, amount: float, others: Others) -> Claim:
        """Add a mark, and claim its amount, less what the ledger has of that already."""
        seen = new.tally.since(last.open)
        waited_ms = new.tally.ms - last.tally.ms
        span_ms = seen.ms
        if self.register.is_volume and not (last.is_a_change or seen.run_ms or seen.unwatched_ms):
            span_ms = min(span_ms, new.unseen_ms) if amount <= MANY * self.count else span_ms  # It has just started.
        # A late move reaches back into time that had seemed to be at rest, as far as its amount needs.
        if not last.ahead and amount - 2 * self.count > MARGIN * self.fastest * seen.ms > 0:
            needed_ms = max(round(MARGIN * amount / self.fastest), self.refresh.known_lag_ms)
            span_ms = max(min(needed_ms, waited_ms, new.tally.ms - self.barrier_ms), span_ms)
        if span_ms > HOLD_SPACINGS * tick.held_ms:
            physics = self._physics(tick, others, may_assume=True)
            self.shows_a_false_stop = physics.is_too_much(amount, new.tally.since(last.tally))
        ahead, total = max(last.ahead - amount, 0.0), last.total + amount
        self.marks.append(Mark(new.value, new.tally, new.open, ahead, total, True, new.rest_ms, new.unseen_ms))
        if seen.unwatched_ms > 2 * tick.held_ms or tick.gap_ms or tick.jump_ms:
            self.unbroken_ms = new.tally.ms
        if self.register.refresh_ms:
            self.refresh = self.register.stated_refresh(amount, tick.held_ms)
        elif self.refresh.lag_ms or new.rest_ms:
            self.refresh = refresh_of(self.marks, tick.held_ms, self.refresh)
        if self.refresh.is_slow and len(self.marks) == 3 and not self.marks[0].is_a_change and last.total:
            # The first move came at once and was believed, but it held time from before the first reading.
            first_ms = last.tally.ms - self.marks[0].tally.ms
            if last.total > MARGIN * (share := amount * first_ms / waited_ms) and span_ms == waited_ms:
                self.fastest = amount / waited_ms
                return Claim(amount + share, span_ms + first_ms)
        if self.faults_ms:
            self._note_a_sound_move(others)
        if len(self.faults_ms) < _ERRATIC_FAULTS:
            # An uneven refresh brings a long time's amount after a short wait.
            took_ms = max(waited_ms, self.refresh.lag_ms / 2 if self.refresh.is_slow else 1)
            older = self.count if amount > MANY * self.count or not last.is_a_change else 0.0
            self.note_a_pace((amount - older) / took_ms, min(waited_ms, seen.run_ms))
        return Claim(max(amount - last.ahead, 0.0), span_ms, min(seen.unwatched_ms, span_ms))

    def owe(self, amount: float) -> None:
        """Take in that the pump has used so much more than the reading shows."""
        self.owed += amount
        if self.due_ms is None and self.owed > max(_OWED_COUNTS * self.count, MARGIN * self.refresh.lump):
            self.due_ms = self.read.ms

    def note_a_pace(self, pace: float, running_ms: int) -> None:
        """Take in a pace of the counter's own, or of the rate beside it."""
        self.fastest = faded(self.fastest, pace, running_ms)

    def _stand_still(self, tick: Tick, others: Others) -> Claim | None:
        """A still counter says that nothing was used, unless the pump is working or the counter is due to move."""
        now, latest = others.tally, self.latest
        self.owe(0.0)
        if others.is_working:
            return None
        is_volume = self.register.is_volume
        if self.due_ms is not None or now.ms - latest.tally.ms <= self.refresh.lag_ms:
            has_a_rate = now.rated(is_volume)[1] > self.read.rated(is_volume)[1]
            return None if has_a_rate or tick.held_ms < tick.elapsed_ms else Claim(0.0, tick.elapsed_ms)
        if (
            self.held
            and self.held.value
            and self._physics(tick, others, may_assume=True).allows(self.marks[-1], self.held)
        ):
            return self._release(tick, self.held, others)
        return self._close(tick, others)

    def _release(self, tick: Tick, held: Mark, others: Others) -> Claim:
        """Believe a held move that the pump could have made, since it has stopped and no other will come."""
        last, self.held = self.marks[-1], None
        amount = self._physics(tick, others).advance(last.value, held.value) or 0.0
        claim = self._believe(tick, last, held, amount, others)
        self.marks[-1] = self.marks[-1]._replace(open=others.tally)
        return claim._replace(span_ms=claim.span_ms + others.tally.ms - held.tally.ms)

    def _close(self, tick: Tick, others: Others) -> Claim | None:
        """Settle the time since the last claim, in which the pump used less than the counter can show."""
        now, latest = others.tally, self.latest
        seen = now.since(latest.open)
        rated, rated_ms = seen.rated(self.register.is_volume)
        is_coarse = self.count > self.fastest * _COARSE_MS and not self.refresh.is_slow
        estimate = rated / others.worth if rated_ms else self.fastest * seen.run_ms if is_coarse else 0.0
        # A rate's small errors are let stand for a while, but it cannot run far ahead of its counter.
        unshown = min(estimate, max((2 * self.grain if rated_ms else self.count) - latest.ahead, 0.0))
        closed = latest._replace(open=now, ahead=latest.ahead + unshown)
        if self.held:
            self.held = closed
        else:
            self.marks[-1] = closed
        modulus = self.register.modulus
        could_have_gone_round = modulus and MARGIN * self.fastest * now.since(self.read).unwatched_ms >= modulus
        if could_have_gone_round or (rated_ms == seen.ms and unshown == estimate) or not seen.ms:
            return None
        return Claim(unshown, seen.ms, seen.unwatched_ms)

    def _note_a_fault(self) -> None:
        # An erratic register may have seemed sound for a move or two, by chance.
        self.faults_ms = [*self.faults_ms[: _ERRATIC_FAULTS - 1], self.marks[max(len(self.marks) - 3, 0)].tally.ms]
        self.sound_moves = 0
        self.moved = None

    def _note_a_sound_move(self, others: Others) -> None:
        if others.is_working:  # Only a running pump can show that it counts as it should.
            self.sound_moves += 1
        if self.sound_moves >= _SOUND_MOVES:
            self.faults_ms = []

    def _start_from(self, mark: Mark) -> None:
        """Believe a reading, with nothing known of the step to it."""
        self.marks.append(mark._replace(total=self.marks[-1].total if self.marks else 0.0, rest_ms=None))
        self.held, self.owed, self.due_ms, self.moved = None, 0.0, None, None
        self.unbroken_ms = self.barrier_ms = mark.tally.ms

    def _across_a_jump(self, tick: Tick, others: Others) -> Claim | None:
        if not self.marks:
            return None
        self.settle(others.tally, others.worth)
        pace = self._physics(tick, others, may_assume=True).pace
        if carried := self.skipped_time.see_jump(tick, pace, self.register.modulus):
            if self.held:
                self._start_from(self.held)
            return carried
        # A claim cannot reach back through a jump, so one that would reach far is given up.
        reach_ms = max(self.refresh.lag_ms if self.refresh.is_slow else INTERVAL_MS, 3 * tick.elapsed_ms)
        if others.tally.ms - self.marks[-1].open.ms > reach_ms:
            self.marks, self.held = [], None
        return None

    def forget_its_reading(self) -> None:
        self.marks, self.held, self.owed, self.due_ms = [], None, 0.0, None

    def position(self, now: Tally, worth: float) -> Position | None:
        if not self.marks:
            return None
        last = self.marks[-1]
        rated, rated_ms = now.since(last.open).rated(self.register.is_volume)
        return Position(self.register.identity, last.value, now.ms - last.open.ms, rated / worth, rated_ms, last.ahead)

    def resume(self, position: Position, now: Tally, worth: float) -> None:
        """Carry on from a position that is later than its marks. Time with no rate is taken to be unwatched."""
        _, value, open_ms, rated, rated_ms, ahead, settled = position
        rated, ahead = rated * worth, ahead + settled / worth
        seen = Tally(ms=open_ms, unwatched_ms=max(open_ms - rated_ms, 0), busy_ms=open_ms)
        if self.register.is_volume:
            seen = seen._replace(gallons=rated, flow_ms=rated_ms)
        else:
            seen = seen._replace(kwh=rated, power_ms=rated_ms)
        opened = now.since(seen)
        if self.marks and self.marks[-1].value == value:
            self.marks[-1] = self.marks[-1]._replace(open=opened, ahead=ahead)
        else:
            self._start_from(Mark(value, opened, opened, ahead))
        self.read = now

    def settle(self, now: Tally, worth: float) -> None:
        """The figures that the ledger has from a rate so far will stand, so the next claim must leave them out."""
        if not self.marks:
            return
        last = self.marks[-1]
        seen = now.since(last.open)
        rated, rated_ms = seen.rated(self.register.is_volume)
        unrated_ms = seen.ms - rated_ms
        earlier = {
            name: getattr(now, name) - min(getattr(seen, name), unrated_ms)
            for name in ("ms", "busy_ms", "unwatched_ms")
        }
        self.marks[-1] = last._replace(open=now._replace(**earlier), ahead=last.ahead + rated / worth)
        self.barrier_ms = now.ms - unrated_ms

    def lose_sight(self, now: Tally, back_ms: int) -> None:
        """What the other instruments said of the last while has been withdrawn, so the pump may have run then."""
        if not self.marks:
            return
        had_stuck_before = self.state is State.STUCK and now.ms - (self.due_ms or 0) > back_ms + _STUCK_AFTER_MS
        self.owed, self.due_ms = (math.inf, self.due_ms) if had_stuck_before else (0.0, None)
        self.state = self._state(now)
        last = self.marks[-1]
        from_ms = max(min(last.open.ms, now.ms - back_ms), last.tally.ms, self.barrier_ms)
        # The time is made busy and unwatched by setting back the totals that it is measured from.
        reopened = last.open._replace(
            ms=from_ms,
            busy_ms=now.busy_ms - (now.ms - from_ms),
            unwatched_ms=min(last.open.unwatched_ms, now.unwatched_ms - min(back_ms, now.ms - from_ms)),
        )
        self.marks[-1] = last._replace(open=reopened)
