"""Keeps one counter's marks, and turns each judgement of a change into a claim on the time that it covers.

Everything here is in the counter's own unit, so that a corrected constant does not upset what was saved.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum

from pumpmon.measure.counters import first_move, open_time
from pumpmon.measure.counters.health import STUCK_AFTER_MS, Glitches, Owed
from pumpmon.measure.counters.marks import Claim, Mark, Position, Tally
from pumpmon.measure.counters.pace import LONGEST_LAG_MS, MANY, PROMPT, Refresh, refresh_of, rest_before
from pumpmon.measure.counters.register import Register
from pumpmon.measure.counters.skipped_time import SkippedTime
from pumpmon.measure.counters.steps import MARGIN, VOUCHING_TOLERANCE, Kind, Physics, Step, judge
from pumpmon.measure.sample import FINE_STEP_MS, HOLD_SPACINGS, Tick
from pumpmon.measure.usual import faded
from pumpmon.record import Record
from pumpmon.times import INTERVAL_MS

_OWED_COUNTS = 3  # A counter is due to move when the pump has surely used this many counts.
_MOVES_OF_A_PACE = 4  # Fewer may each hold only part of a run.
_COARSE_MS = 300_000  # If one count takes longer, the end of a run that made no count is worth an estimate.
_VOUCHED_MARGIN = 3  # times its fastest: the most that the other counter can vouch for, in short steps


class State(StrEnum):
    FOLLOWING = "following"
    JUMPED = "jumped; waiting to see if it counts on from there"
    STUCK = "is not advancing"
    ERRATIC = "jumps about; check its address, type and word order"


class Others(Record, frozen=True):
    """What the pump's other instruments say of one step."""

    tally: Tally
    worth: float  # the kWh or gallons in one of the counter's units
    is_working: bool | None  # The pump ran at either end of the step, or with no sign of that, it seemed to.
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
    owed: Owed = field(default_factory=Owed)
    glitches: Glitches = field(default_factory=Glitches)
    skipped_time: SkippedTime = field(default_factory=SkippedTime)

    def __post_init__(self) -> None:
        self.count = self.register.one_count or 0.0
        if self.register.refresh_ms:
            self.refresh = self.register.stated_refresh(0.0, 0)
        self.moved: float | None = None  # the amount that was believed at this reading; None if the chain broke
        self.stale_ms = 0  # how far back its claims rest on a reading that has just turned out to be doubtful
        self.shows_a_false_stop = False  # Its claim is more than the pump could use in the time that it seemed to run.

    @property
    def latest(self) -> Mark:
        return self.held or self.marks[-1]

    @property
    def grain(self) -> float:
        """What it moves by."""
        return max(self.count, self.refresh.lump)

    def update(self, tick: Tick, value: float | None, others: Others) -> Claim | None:
        """Take the next reading, or the lack of one."""
        self.moved, self.shows_a_false_stop = 0.0, False
        skipped = self._across_a_jump(tick, others) if tick.jump_ms else None
        self.owed.amount += others.least
        if self.state is State.STUCK:
            unread = others.tally.since(self.read)
            if unread.unwatched_ms or unread.ms > max(STUCK_AFTER_MS, HOLD_SPACINGS * tick.held_ms):
                self.owed.amount = math.inf
        claim = None
        if value is not None:
            claim = self._take(tick, value, others)
            self.read = others.tally
            self.skipped_time.note_a_reading()
        if skipped:
            step = claim or Claim(0.0, tick.elapsed_ms)
            return Claim(skipped.amount + step.amount, skipped.span_ms + step.span_ms, skipped.span_ms)
        return claim

    def owe(self, amount: float) -> None:
        """Take in that the pump has used so much more than the reading shows."""
        self.owed.add(amount, max(_OWED_COUNTS * self.count, MARGIN * self.refresh.lump), self.read.ms)

    def note_a_pace(self, pace: float, running_ms: int) -> None:
        """Take in a pace of the counter's own, or of the rate beside it."""
        self.fastest = faded(self.fastest, pace, running_ms)

    def _take(self, tick: Tick, value: float, others: Others) -> Claim | None:
        now = others.tally
        if not self.marks:
            self._start_from(Mark(value, now, now))
            return None
        if 2 * tick.held_ms > LONGEST_LAG_MS and not self.register.refresh_ms:
            self.refresh = PROMPT  # Rows this far apart cannot show a refresh.
        if self.held and self.register.is_the_same(self.marks[-1].value, value):
            self._note_a_glitch()
            self.held, self.owed = None, self.owed.since_the_believed()
        if self._has_drained(tick, value, others):
            self.marks[-1] = self.marks[-1]._replace(value=value)
        if self.register.is_the_same(self.latest.value, value):
            claim = self._stand_still(tick, others)
        else:
            claim = self._change(tick, self._mark_of(tick, value, others), others)
        self.state = self._state(now)
        return claim

    def _state(self, now: Tally) -> State:
        if self.glitches.is_erratic:
            return State.ERRATIC
        if self.owed.is_overdue(now.ms, self.refresh.lag_ms):
            return State.STUCK
        has_jumped = self.held and (self.marks[-1].is_a_change or self.held.value <= self.marks[-1].value)
        return State.JUMPED if has_jumped else State.FOLLOWING

    def _physics(self, tick: Tick, others: Others, may_assume: bool = False) -> Physics:
        """With `may_assume`, a pump that has not yet been seen running is taken to be as fast as any of its rating."""
        register, pace = self.register, self.fastest
        if may_assume:
            is_new = len(self.marks) <= _MOVES_OF_A_PACE and not self.read.rated(register.is_volume)[1]
            if is_new or pace * others.worth <= 2 * register.bounds.idle:
                pace = max(register.bounds.assumed / others.worth, pace)
        may_be_stale = self.refresh.is_slow or not self.marks[-1].is_a_change
        lag_ms = (self.refresh.lag_ms if may_be_stale else 0) + min(tick.elapsed_ms, FINE_STEP_MS)
        top_pace = register.bounds.ceiling / others.worth
        for_the_other = others.most_for_the_other or self._most_for_the_other()
        return Physics(register.modulus, self.count, pace, top_pace, lag_ms, register.is_volume, for_the_other)

    def _most_for_the_other(self) -> float:
        """Until the pump has shown its energy per gallon, go by this counter's recent moves against the other rate."""
        first, last = self.marks[0], self.marks[-1]
        other, _ = last.tally.since(first.tally).rated(not self.register.is_volume)
        return VOUCHING_TOLERANCE * (last.total - first.total) / other if other else 0.0

    def _has_drained(self, tick: Tick, value: float, others: Others) -> bool:
        """Say whether a column of water has run back through a net totalizer, after a stop."""
        last = self.marks[-1]
        is_a_little_back = 0 < last.value - value <= self.fastest * INTERVAL_MS and value != 0
        if not is_a_little_back or not self.register.is_volume or self.held or others.least:
            return False
        has_gone_round = self._physics(tick, others).allows(last, Mark(value, others.tally, others.tally))
        return not self.register.is_the_same(last.value, value) and not (others.is_working and has_gone_round)

    # A reading that has changed

    def _mark_of(self, tick: Tick, value: float, others: Others) -> Mark:
        now, latest = others.tally, self.latest
        if self.register.one_count is None:
            self.count = self.register.finer_count(self.count, value, value - latest.value)
        new = Mark(value, now, now, is_a_change=True, unseen_ms=now.ms - self.read.ms)
        running_ms = now.run_ms - latest.tally.run_ms - tick.held_ms if others.has_a_sign and not self.held else None
        counts = abs(value - latest.value) / self.count if self.count else math.inf
        return new._replace(rest_ms=rest_before(latest, new, counts, self.refresh, running_ms))

    def _change(self, tick: Tick, new: Mark, others: Others) -> Claim | None:
        last = self.marks[-1]
        may_assume = new.unseen_ms > FINE_STEP_MS or self.refresh.is_slow or not (last.is_a_change or self.fastest)
        physics = self._physics(tick, others, may_assume and last.value != 0)
        self._reopen_a_gap(tick, new, physics)
        last, held = self.marks[-1], self.held
        step = judge(last, held, new, physics, others.is_vouched and self._can_be_vouched(tick, new, physics))
        is_known = self._is_known(tick, step, new, others)
        if step.discards:
            self._note_a_glitch()
        if step.kind is Kind.HOLD or (step.kind is Kind.USE and self._must_await_the_next(step.amount, new, others)):
            if held and step.amount and not last.is_a_change and not self.fastest:
                self._start_from(held)  # With no pace to go by, only moves from one change to the next can give one.
            return self._hold(tick, new, others)
        self.owed, self.held = Owed(), None
        if held and step.kind is Kind.USE and not step.discards and held.value:
            self.marks.append(held._replace(total=last.total + (physics.advance(last.value, held.value) or 0.0)))
            self.skipped_time.leap = 0.0
            last = first_move.opened_a_refresh_before(last, held, new)
        if not is_known:
            self._start_from(new)
            return None
        if held and step.kind is Kind.RESET:
            # A leap that would fit in the gap before it shows that the reading which ended the gap may have been old.
            if held.value > last.value and self._ended_a_gap(tick) and physics.allows(self.marks[-2], held):
                self.stale_ms = tick.now_ms - self.marks[-2].open.ms
            self._start_from(held)
            last = self.marks[-1]
        self.moved = None if self.moved is None else step.amount
        return self._believe(tick, last, new, step.amount, others)

    def _ended_a_gap(self, tick: Tick) -> bool:
        """Say whether its last claim was for a gap, which a later claim could still cover."""
        if len(self.marks) < 2:
            return False
        before, last = self.marks[-2:]
        is_after_a_gap = last.unseen_ms > HOLD_SPACINGS * tick.held_ms
        return is_after_a_gap and last.total > before.total and before.open.ms >= self.barrier_ms

    def _reopen_a_gap(self, tick: Tick, new: Mark, physics: Physics) -> None:
        """Judge a gap again together with the change after it, if the reading that ended it was odd or was stale."""
        if self.held or not new.value or not self._ended_a_gap(tick) or self.marks[-1].open != self.marks[-1].tally:
            return
        before, last = self.marks[-2:]
        is_odd = new.value < last.value and not physics.allows(last, new)
        if (is_odd or self.refresh.is_slow) and physics.allows(before, new):
            self.marks.pop()
            self.moved = None

    def _can_be_vouched(self, tick: Tick, new: Mark, physics: Physics) -> bool:
        """A long row can hold any share of running, so the pace so far says little of it."""
        last = self.marks[-1]
        amount = physics.advance(last.value, new.value) or 0.0
        since_ms = self.read.ms + tick.elapsed_ms - last.tally.ms
        if tick.elapsed_ms > LONGEST_LAG_MS or FINE_STEP_MS < tick.held_ms == tick.elapsed_ms:
            return amount <= physics.top_pace * since_ms
        # Over a restart, a leap of both counters is more likely time that the clock does not know of yet.
        return amount <= _VOUCHED_MARGIN * physics.pace * since_ms and not self.skipped_time.has_restarted

    def _is_known(self, tick: Tick, step: Step, new: Mark, others: Others) -> bool:
        """Say whether a step tells all that was used, as it does unless the counter stuck or went round unseen."""
        start, owed = self.latest, self.owed
        if self.held and step.kind is Kind.USE:
            start, owed = self.marks[-1], owed.since_the_believed()
        lag_ms, stood_ms = self.refresh.known_lag_ms, self.read.ms - start.tally.ms
        unshown_ms = new.tally.busy_ms - self.read.busy_ms + min(lag_ms, stood_ms + start.unseen_ms)
        if self.register.modulus and MARGIN * self.fastest * unshown_ms >= step.amount + self.register.modulus:
            return False
        if stood_ms <= max(lag_ms, STUCK_AFTER_MS) and new.unseen_ms <= max(tick.held_ms, STUCK_AFTER_MS):
            return True
        least = owed.amount
        if owed.due_ms is not None and stood_ms and not others.least:
            least *= 1 + new.unseen_ms / stood_ms  # What the other counter says does not cover this step yet.
        return step.amount + 2 * self.count + self.fastest * lag_ms >= least

    def _must_await_the_next(self, amount: float, new: Mark, others: Others) -> bool:
        if self.held or not self.refresh.lag_ms:
            return False
        is_too_fast = others.has_a_sign and amount > MARGIN * self.fastest * new.unseen_ms
        return first_move.may_hold_older_time(self.marks[-1], new, amount / (self.count or 1), is_too_fast)

    def _hold(self, tick: Tick, new: Mark, others: Others) -> Claim | None:
        last, physics = self.marks[-1], self._physics(tick, others, may_assume=True)
        rated, rated_ms = new.tally.since(last.open).rated(self.register.is_volume)
        unaccounted = (physics.advance(last.value, new.value) or 0.0) - last.ahead - rated / others.worth
        if carried := self.skipped_time.see_leap(tick, unaccounted, physics.pace, physics.modulus):
            self._start_from(new)
            return carried._replace(span_ms=carried.span_ms + new.tally.ms - last.open.ms - rated_ms)
        self.held, self.owed = new, self.owed.after_a_held_change()
        return None

    def _believe(self, tick: Tick, last: Mark, new: Mark, amount: float, others: Others) -> Claim:
        """Add a mark, and claim its amount, less what the ledger has of that already."""
        seen = new.tally.since(last.open)
        span_ms = self._span_ms(last, new, amount, seen)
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
        waited_ms = new.tally.ms - last.tally.ms
        if self.refresh.is_slow and last.total and (claim := first_move.corrected_claim(self.marks, span_ms)):
            self.fastest = amount / waited_ms
            return claim
        if others.is_working:  # Only a running pump can show that it counts as it should.
            self.glitches.note_a_sound_move()
        if not self.glitches.is_erratic:
            # An uneven refresh brings a long time's amount after a short wait.
            before = self.marks[-2]  # It is later than `last` if a held move has been believed with this one.
            amount_since, took_ms = (
                total - before.total,
                max(new.tally.ms - before.tally.ms, self.refresh.known_lag_ms / 2, 1),
            )
            older = self.count if amount_since > MANY * self.count or not before.is_a_change else 0.0
            self.note_a_pace((amount_since - older) / took_ms, min(waited_ms, seen.run_ms))
        return Claim(max(amount - last.ahead, 0.0), span_ms, min(seen.unwatched_ms, span_ms))

    def _span_ms(self, last: Mark, new: Mark, amount: float, seen: Tally) -> int:
        """Return the time that a move is for, which is usually all that was open."""
        if not last.ahead and amount - 2 * self.count > MARGIN * self.fastest * seen.ms > 0:
            needed_ms = max(round(MARGIN * amount / self.fastest), self.refresh.known_lag_ms)
            return open_time.reach_of_a_late_move(last, new, needed_ms, self.barrier_ms)
        has_just_started = not (last.is_a_change or seen.run_ms or seen.unwatched_ms) and amount <= MANY * self.count
        return min(seen.ms, new.unseen_ms) if has_just_started and self.register.is_volume else seen.ms

    def _note_a_glitch(self) -> None:
        # An erratic register may have seemed sound for a move or two, by chance.
        self.glitches.add(self.marks[max(len(self.marks) - 3, 0)].tally.ms)
        self.moved = None

    def _start_from(self, mark: Mark) -> None:
        """Believe a reading, with nothing known of the step to it."""
        self.marks.append(mark._replace(total=self.marks[-1].total if self.marks else 0.0, rest_ms=None))
        self.held, self.owed, self.moved = None, Owed(), None
        self.unbroken_ms = self.barrier_ms = mark.tally.ms

    # A reading that has not changed

    def _stand_still(self, tick: Tick, others: Others) -> Claim | None:
        """A still counter says that nothing was used, unless the pump is working or the counter is due to move."""
        now, held, is_volume = others.tally, self.held, self.register.is_volume
        self.owe(0.0)
        if others.is_working or (others.is_working is None and self.state is not State.FOLLOWING):
            return None
        if self.owed.due_ms is not None or now.ms - self.latest.tally.ms <= self.refresh.lag_ms:
            has_a_rate = now.rated(is_volume)[1] > self.read.rated(is_volume)[1]
            return None if has_a_rate or tick.held_ms < tick.elapsed_ms else Claim(0.0, tick.elapsed_ms)
        if held and held.value and self._physics(tick, others, may_assume=True).allows(self.marks[-1], held):
            return self._release(tick, held, others)
        return self._close(tick, others)

    def _release(self, tick: Tick, held: Mark, others: Others) -> Claim:
        """Believe a held move that the pump could have made, since it has stopped and no other will come."""
        last, self.held = self.marks[-1], None
        self.owed.before_held = self.skipped_time.leap = 0.0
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

    # Breaks: a jump of the clock, a crash, and readings that are withdrawn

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
        reach_ms = max(self.refresh.known_lag_ms or INTERVAL_MS, HOLD_SPACINGS * tick.elapsed_ms)
        if others.tally.ms - self.marks[-1].open.ms > reach_ms:
            self.marks, self.held = [], None
        return None

    def settle(self, now: Tally, worth: float) -> None:
        """Let what the ledger has from a rate so far stand."""
        if self.marks:
            self.marks[-1] = open_time.settled(self.marks[-1], self.register, now, worth)
            self.barrier_ms = self.marks[-1].open.ms

    def position(self, now: Tally, worth: float) -> Position | None:
        return open_time.position_of(self.marks[-1], self.register, now, worth) if self.marks else None

    def resume(self, position: Position, now: Tally, worth: float) -> None:
        """Carry on from a position that is later than its marks."""
        mark = open_time.mark_at(position, self.register, now, worth)
        if self.marks and self.marks[-1].value == mark.value:
            self.marks[-1] = self.marks[-1]._replace(open=mark.open, ahead=mark.ahead)
        else:
            self._start_from(mark)
        self.read = now

    def lose_sight(self, now: Tally, back_ms: int) -> None:
        """What the other instruments said of the last while has been withdrawn, so the pump may have run then."""
        if not self.marks:
            return
        if now.flow_ms or now.power_ms:  # Otherwise what it owes is by the other counter, which stands.
            self.owed = self.owed.without_the_last(back_ms + self.refresh.lag_ms, now.ms)
        self.state = self._state(now)
        self.marks[-1] = open_time.reopened(self.marks[-1], now, back_ms, self.barrier_ms)

    def doubt_a_frozen_reading(self, tick: Tick) -> None:
        """Its reading has been found frozen. If that ended a gap, it may have frozen at any time in the gap."""
        if self._ended_a_gap(tick):
            self.stale_ms = tick.now_ms - self.marks[-2].open.ms
            self.forget_its_reading()

    def forget_its_reading(self) -> None:
        self.marks, self.held, self.owed = [], None, Owed()
