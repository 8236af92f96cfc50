"""Follows one counter from reading to reading, and turns its steps into claims on the time that they cover.

Everything here is in the counter's own unit, so that a corrected constant does not upset what was saved.
"""

from dataclasses import astuple
from enum import StrEnum
from typing import Any, NamedTuple

from pumpmon.config.devices import Point
from pumpmon.measure.checks.steps import Kind, Limits, Odd, Step, advance, call_step, call_step_after
from pumpmon.measure.counters.account import Account, Claim
from pumpmon.measure.counters.evidence import STUCK_AFTER_MS, Evidence, Witness
from pumpmon.measure.counters.moves import Moves
from pumpmon.measure.counters.skipped_time import SkippedTime
from pumpmon.measure.sample import FINE_STEP_MS, Tick
from pumpmon.times import HOUR_MS, INTERVAL_MS

_COARSE_MS = 300_000  # of running, for one count
_SAME_PACE = 1.1
_ROUNDING = 4e-7  # of the reading: a float32 can fall back by this much
_ERRATIC_GLITCHES, _ERRATIC_OF = 3, 8  # changes


class State(StrEnum):
    NEW = "new"  # it has not been read
    STARTING = "starting"  # its first move may hold time from before it was first read, and the second will tell
    FOLLOWING = "following"
    SUSPECT = "suspect"  # its reading is odd, and the next change will tell why
    STUCK = "stuck"  # it stands still while the pump works
    ERRATIC = "erratic"  # its readings are odd again and again


class Bounds(NamedTuple):
    """What this pump's counter can count in an hour."""

    standing: float  # with the pump stopped
    assumed: float  # until it has been seen running
    ceiling: float


class Counter:
    def __init__(self, point: Point, bounds: Bounds) -> None:
        whole, worth = point.one_count is not None, abs(point.gain) * point.unit.size
        one_count = (point.one_count or 1.0) * worth
        layout = point.type or [(part.address, part.type, part.scale) for part in point.parts] or None
        self._identity = repr((point.address, layout, point.order, point.gain, point.unit.name))
        self._bounds, self._rounding, self._can_drain = bounds, 0 if whole else _ROUNDING, point.unit.kind == "volume"
        self.modulus = point.counts_to * worth if point.counts_to else None
        self.moves = Moves(point, one_count if whole or point.unit.kind == "count" else None)
        self.account = Account()
        self._skipped_time = SkippedTime()

        self.level: float | None = None  # the last reading that was believed
        self._evidence = Evidence()  # since then
        self._odd: tuple[Odd, Evidence] | None = None  # a later one that was not, and the evidence since that
        self._glitches: list[tuple[int, bool]] = []  # when it lately changed, and whether oddly
        self.has_run = True  # the pump has been seen running, so its fastest is more than a idle load
        self.is_read = False
        self._now_ms = self._unread_ms = 0
        self._stale: tuple[float, int] | None = None  # a slow register's first reading after a break, and when

    @property
    def state(self) -> State:
        if self.level is None:
            return State.NEW
        if sum(is_odd for _, is_odd in self._glitches) >= _ERRATIC_GLITCHES:
            return State.ERRATIC
        if self._odd:
            odd, evidence = self._odd
            may_be_a_refresh = self.moves.may_lag and odd.value > self.level and evidence.ms <= self.moves.refresh_ms
            return State.STARTING if may_be_a_refresh and not self.moves.has_moved else State.SUSPECT
        if self._evidence.owed_ms > (self.moves.refresh_ms if self.moves.may_lag else STUCK_AFTER_MS):
            return State.STUCK
        return State.STARTING if self.moves.first_ms else State.FOLLOWING

    @property
    def erratic_since_ms(self) -> int:
        return self._glitches[0][0]

    @property
    def still_ms(self) -> int:
        """How long it has read the same."""
        return self._all_evidence[-1].ms

    def update(self, tick: Tick, value: float | None, witness: Witness) -> Claim | None:
        """Take the next reading, or the lack of one."""
        self._now_ms = tick.now_ms
        skipped = self._across_a_jump(tick) if tick.jump_ms else None
        claim = self._take(tick, value, witness)
        if value is not None and self._stale is None:
            self._unread_ms, self._skipped_time.skipped_ms, self._skipped_time.has_restarted = 0, 0, False
        if skipped:
            step = claim or Claim(0.0, tick.elapsed_ms)
            return Claim(skipped.amount + step.amount, skipped.span_ms + step.span_ms, skipped.span_ms)
        return claim

    def _take(self, tick: Tick, value: float | None, witness: Witness) -> Claim | None:
        was_read, self.is_read = self.is_read and not tick.gap_ms, value is not None
        self.moves.wait(tick, self.is_read and (witness.throughout or witness.running is None), witness.per_hour)
        if self.level is None:
            self._start_from(value)
            return None
        is_still = value is not None and self._is_still(value, witness)
        self._unread_ms += tick.elapsed_ms
        self.account.add(tick, witness.stand_in)
        for evidence in self._all_evidence:
            evidence.add(tick, witness, self.is_read, is_still, self.moves)
        if value is None or self._is_stale(tick, value, was_read or is_still):
            return None
        return self._stand_still(tick, witness) if is_still else self._step(tick, self.level, value, witness)

    @property
    def _all_evidence(self) -> tuple[Evidence, ...]:
        return (self._evidence, self._odd[1]) if self._odd else (self._evidence,)

    def _is_still(self, value: float, witness: Witness) -> bool:
        if self._odd and value == self.level and not (self._odd[0].drained and witness.is_working):
            self._odd = None  # it has come back
        last = self._odd[0].value if self._odd else self.level or 0.0
        return 0 <= last - value <= self._rounding * abs(last)

    def _is_stale(self, tick: Tick, value: float, follows_on: bool) -> bool:
        """A slow register's first reading after a break is of unknown age, so its next move is waited for."""
        if self._stale is None and not follows_on and self.moves.is_slow and self._unread_ms > FINE_STEP_MS:
            self._stale = value, tick.now_ms
        elif self._stale and (value != self._stale[0] or tick.now_ms - self._stale[1] > self.moves.refresh_ms):
            self._stale = None
        return self._stale is not None

    def _stand_still(self, tick: Tick, witness: Witness) -> Claim | None:
        """A still counter says that nothing was used, unless the pump is working or its refresh is to come."""
        evidence, account, moves = self._all_evidence[-1], self.account, self.moves
        if witness.is_working or (evidence.owed_ms and not moves.may_lag) or evidence.owed_ms > moves.refresh_ms:
            return None
        awaits_refresh = evidence.owed_ms or (moves.first_ms and moves.rest_ms <= moves.refresh_ms)
        if awaits_refresh or (self._odd and account.open_ms > evidence.ms):
            return account.nothing_for_now(tick, witness.stand_in)
        if witness.stand_in is not None and not evidence.unwatched_ms:
            if moves.may_lag and account.open_ms < moves.refresh_ms:
                return None
            if account.filled + account.ahead <= 2 * moves.grain:  # too little for it to have shown
                account.settle()
                return None
        limits = self._limits(tick, evidence, witness) if evidence.unwatched_ms else None
        unwatched_ms, evidence.unwatched_ms, moves.first_ms = evidence.unwatched_ms, 0, 0
        # The end of a run that was too short for a very coarse counter is in its next count, and belongs here.
        is_coarse = witness.stand_in is None and moves.unshown * HOUR_MS > moves.fastest * _COARSE_MS > 0
        ran_ms, evidence.busy_ms = (evidence.busy_ms, 0) if is_coarse and not unwatched_ms else (0, evidence.busy_ms)
        unshown = min(moves.fastest * ran_ms / HOUR_MS, max(moves.unshown - account.ahead, 0.0))
        claim = account.claim(0.0, account.open_ms, unwatched_ms)
        claim, account.ahead = claim._replace(amount=claim.amount + unshown), account.ahead + unshown
        return None if limits and self.modulus and limits.unseen >= self.modulus else claim

    def _pace(self, tick: Tick) -> float:
        """The most that it is expected to count in an hour."""
        known = self.moves.fastest or self.moves.first_at_most
        # A first reading of zero may be a glitch, and a long gap would excuse any leap from it.
        may_assume = not (known and self.has_run) and (tick.elapsed_ms <= HOUR_MS or bool(self.level and tick.gap_ms))
        return max(known, self._bounds.assumed if may_assume else self._bounds.standing)

    def _limits(self, tick: Tick, evidence: Evidence, witness: Witness) -> Limits:
        # Over a restart, a leap of both counters is more likely time that the clock does not know of yet.
        if self._skipped_time.has_restarted and not tick.gap_ms and tick.elapsed_ms <= HOUR_MS:
            witness = witness._replace(vouched=False)
        return evidence.limits(tick, witness, self.moves, self._pace(tick), self._bounds.ceiling, self._unread_ms)

    def _step(self, tick: Tick, level: float, value: float, witness: Witness) -> Claim | None:
        limits = self._limits(tick, self._evidence, witness)
        if self._odd:
            odd, since_odd = self._odd[0], self._limits(tick, self._odd[1], witness)
            step = call_step_after(odd, level, value, self.modulus, limits, since_odd, witness.running)
        else:
            step = call_step(level, value, self.modulus, limits)
        if step.kind is Kind.GLITCH:
            return self._doubt(tick, level, value, limits, witness)
        if witness.running is not False:  # only a running pump can show that it counts as it should
            self._note_change(tick, is_odd=False)
        if step.kind is Kind.UNKNOWN:
            self._start_from(value)
            return None
        return self._believe(tick, step, value, witness)

    def _note_change(self, tick: Tick, is_odd: bool) -> None:
        if is_odd or self._glitches:
            recent = [*self._glitches[1 - _ERRATIC_OF :], (tick.now_ms, is_odd)]
            if is_odd and self.state is State.ERRATIC:  # the changes that seemed sound meanwhile were so by chance
                recent = [(when_ms, True) for when_ms, _ in recent]
            self._glitches = recent if any(was_odd for _, was_odd in recent) else []

    def _doubt(self, tick: Tick, level: float, value: float, limits: Limits, witness: Witness) -> Claim | None:
        leap = advance(level, value, self.modulus)
        account = self.account
        unaccounted = (leap or 0.0) - account.ahead - account.filled
        if leap and (carried := self._skipped_time.see_leap(tick, unaccounted, self._pace(tick), self.modulus)):
            self._start_from(value)
            return carried._replace(span_ms=carried.span_ms + account.open_ms - account.filled_ms)
        could_drain = self._can_drain and not witness.throughout and value > 0
        odd = Odd(
            value=value,
            leap_ms=limits.span_ms,
            is_watched=not self._evidence.unwatched_ms,
            fitted=value == 0 and leap is not None and leap <= limits.most,
            drained=could_drain and 0 < level - value <= self.moves.fastest * INTERVAL_MS / HOUR_MS,
        )
        self._odd = odd, Evidence()
        self.moves.rest_from_now()
        if odd.drained:
            return account.nothing_for_now(tick, witness.stand_in)
        self._note_change(tick, is_odd=True)
        return None

    def _believe(self, tick: Tick, step: Step, value: float, witness: Witness) -> Claim | None:
        account, moves, evidence = self.account, self.moves, self._evidence
        is_plain = not self._odd and self.state in (State.FOLLOWING, State.STARTING)
        if step.kind is Kind.RESET and self._odd:
            evidence = self._odd[1]
            account.open_ms, account.ahead = min(account.open_ms, evidence.ms), min(account.ahead, 0.0)
        elif self._odd:
            self._skipped_time.leap = 0.0  # the counter came back, or the leap was real use
        is_unbroken = not self._odd and self._unread_ms <= tick.held_ms
        is_first = step.kind is Kind.USE and is_unbroken and witness.stand_in is None
        self.level, self._odd, self._evidence = value, None, Evidence()
        if is_first and moves.holds_first(tick, step.amount, value, evidence.ms):
            account.ahead -= step.amount
            return None
        if is_plain and moves.first_was_refreshed(tick):
            if moves.first_per_hour * evidence.ms > _SAME_PACE * step.amount * HOUR_MS:  # it held older time
                account.open_ms, account.ahead = min(account.open_ms, evidence.ms), 0.0
            elif witness.running is None:  # nothing said when the pump began on it
                account.reopen(evidence.ms + min(moves.first_ms, evidence.ms))
        span_ms = account.open_ms
        if not account.ahead:
            span_ms = max(span_ms, moves.reach_ms(step.amount, span_ms, evidence.ms))
        is_watched = evidence.unwatched_ms <= 2 * tick.held_ms
        moves.add(tick, step.amount, value, evidence.ms, witness.is_working, shows_habit=is_watched)
        moves.breaks += not (is_plain and is_watched)
        if not witness.is_measured(tick) and self.state is not State.ERRATIC:
            moves.see_pace(step.amount, evidence.ms)
        return account.claim(step.amount, span_ms, evidence.unwatched_ms)

    def _across_a_jump(self, tick: Tick) -> Claim | None:
        self.account.settle()
        if carried := self._skipped_time.see_jump(tick, self._pace(tick), self.modulus):
            if self._odd:
                self._start_from(self._odd[0].value)
            return carried
        # A claim cannot reach back through a jump, so one that would reach far is given up.
        if self.account.open_ms > max(
            self.moves.refresh_ms if self.moves.is_slow else INTERVAL_MS, 3 * tick.elapsed_ms
        ):
            self._start_from(None)
        self._evidence.ms = min(self._evidence.ms, self.account.open_ms)
        return None

    def _start_from(self, value: float | None) -> None:
        """Take a reading as the level, with nothing known of the time before it."""
        self.level, self._evidence, self._odd, self._stale, self._unread_ms = value, Evidence(), None, None, 0
        self.account = Account()
        self.moves.break_off()

    def expect(self, least: float, rounding: float, since_ms: int) -> None:
        """The other counter has moved, and by that this one should have counted so much since a time."""
        for evidence in self._all_evidence:
            if self.is_read and self._now_ms - evidence.ms <= since_ms:
                evidence.expect(least, rounding)

    def lose_sight(self, tick: Tick, back_ms: int) -> None:
        """What the other instruments said of the last while has been withdrawn."""
        self.account.reopen(min(back_ms, self._evidence.ms))
        self._evidence.withdraw(tick, back_ms)

    def note_restart(self) -> None:
        self._skipped_time.has_restarted = True

    def save(self) -> dict[str, Any]:
        """What a restart needs. Most of it is usually empty, and is left out."""
        extras = {
            "evidence": self._evidence.ms and astuple(self._evidence),
            "odd": self._odd and (self._odd[0], astuple(self._odd[1])),
            "account": (self.account.open_ms or self.account.ahead) and astuple(self.account),
            "unread_ms": self._unread_ms,
            "glitches": self._glitches,
            "leap": self._skipped_time.leap and (self._skipped_time.leap, self._skipped_time.leap_ms),
        }
        saved = {"identity": self._identity, "level": self.level, "moves": self.moves.save()}
        return saved | {key: value for key, value in extras.items() if value}

    def restore(self, saved: dict[str, Any]) -> bool:
        """Returns whether what was saved is of this counter, and not of a register that it has replaced."""
        if saved["identity"] != self._identity:
            return False
        self.level, self._evidence = saved["level"], Evidence(*saved.get("evidence", ()))
        self.moves.restore(saved["moves"])
        if "odd" in saved:
            self._odd = Odd(*saved["odd"][0]), Evidence(*saved["odd"][1])
        self.account, self._glitches = Account(*saved.get("account", ())), list(saved.get("glitches", ()))
        self._unread_ms = saved.get("unread_ms", 0)
        self.is_read, self._skipped_time = not self._unread_ms, SkippedTime(True, 0, *saved.get("leap", ()))
        return True
