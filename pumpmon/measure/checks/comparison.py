"""The check of a counter against the rate that is read beside it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.measure.checks import COUNTER_AGAINST_RATE, Verdict
from pumpmon.measure.sample import ENERGY, FINE_STEP_MS, FLOW, IMPLAUSIBLE, POWER, VOLUME, Tick
from pumpmon.times import HOUR_MS

DISPUTE, WARNING = 0.1, 0.03  # of the rate
_IN_A_ROW = 3  # comparisons that must disagree alike, since one alone may be a reset or a late refresh
_ALIKE = 1.15
_ON_ONE_SIDE = 6  # or so many that are not alike, as a coarse counter's are not
_LEAP = 3  # times both the rate and the move before: a glitch, and no sign of a wrong scale
_LEAST_RUN_MS = 100_000  # for one comparison
_EXACT_ENOUGH = 0.005
_OLDEST_MS = 60_000  # how stale a counter's reading is taken to be, when readings are further apart than this
_STEPS_FOR_A_STOP = 10  # of running, to outweigh not knowing just when in a step the pump started or stopped
_OTHER_LOADS = 0.1  # of the running power: what an energy meter may count for the building while the pump is stopped
_BRIDGED = 2  # steps of a run for which the last rate will do
_WARNING_MEMORY = 20  # comparisons


class Compared(NamedTuple):
    """One step, by the counter and by the rate. Amounts are in kWh or gallons."""

    moved: float | None  # None if the counter went back
    one_count: float
    per_hour: float | None
    ran: tuple[bool, bool]  # at each end
    is_excused: bool  # the rate is no witness
    carries: bool  # the counter has just claimed a gap


@dataclass(slots=True)
class _Amounts:
    counted: float = 0.0
    rated: float = 0.0
    doubt: float = 0.0  # how far apart the two could be by timing alone
    run_ms: int = 0
    idle_ms: int = 0

    def add(self, other: "_Amounts") -> None:
        self.counted += other.counted
        self.rated += other.rated
        self.doubt += other.doubt
        self.run_ms += other.run_ms

    def surely_differ(self, share: float, doubt: float) -> bool:
        return abs(self.counted - self.rated) > share * self.rated + self.doubt + doubt

    def are_within(self, share: float) -> bool:
        return abs(self.counted - self.rated) <= share * self.rated + self.doubt

    @property
    def ratio(self) -> float:
        return self.counted / self.rated if self.rated else 1e6


@dataclass
class CounterAgainstRate:
    """Compares from one move of the counter to another, which coarse or late counts cannot tilt."""

    key: str
    disputed: float | None = None  # the counter over the rate, while they disagree
    warned: float | None = None
    agreed_ms: int | None = None  # when they last did, or the pump was last stopped after that
    _leg: _Amounts | None = None  # since the last move
    _block: _Amounts = field(default_factory=_Amounts)  # the comparison under way
    _recent: _Amounts = field(default_factory=_Amounts)
    _disagreements: list[float] = field(default_factory=list)
    _differing: _Amounts = field(default_factory=_Amounts)  # their sum
    _passed: float | None = None  # their ratio, at the step that ends them short of a dispute
    _moves_in_lumps: bool = False  # of several counts, so that a move does not mark the moment of one
    _has_agreed: bool = False
    _unread: int = 0  # steps in a row with no rate
    _last_ratio: float = 1.0
    _per_hour: float = 0.0  # while running

    def check(self, tick: Tick, step: Compared) -> Verdict | None:
        if self.agreed_ms is None:
            self.agreed_ms = tick.now_ms
        if not any(step.ran) and self._has_agreed and not self._disagreements and self._block.are_within(DISPUTE):
            self.agreed_ms = tick.now_ms
        was_disputed, back_ms, self._passed = self.disputed is not None, tick.now_ms - self.agreed_ms, None
        if step.carries and self._disagreements and self.warned:  # no rate will come to clear it of the gap
            self.disputed = self._disagreements[-1]
        self._follow(tick, step)
        return self._verdict(0 if was_disputed else back_ms)

    def _follow(self, tick: Tick, step: Compared) -> None:
        per_hour, moved = step.per_hour, step.moved
        self._unread = self._unread + 1 if per_hour is None else 0
        if per_hour is None and all(step.ran) and self._unread <= _BRIDGED:
            per_hour = self._per_hour or None
        if moved is None and self._leg is not None:  # what goes back is no count on another scale
            self._block, self._differing, self._disagreements = _Amounts(), _Amounts(), []
        if per_hour is None or tick.held_ms < tick.elapsed_ms:
            self._break_off(tick, step.one_count)
            return  # a move that is first seen after a break is of unknown age, and no place to start from
        if step.is_excused or moved is None:
            self._break_off(tick, step.one_count)
        elif self._leg is not None:
            self._extend(self._leg, tick, per_hour, step.ran)
            if moved:
                self._close(self._leg, tick, moved, step.one_count)
        if moved:
            self._leg = _Amounts()

    def _verdict(self, back_ms: int) -> Verdict | None:
        if (ratio := self.disputed or self._passed or self.warned) is None:
            return None
        rate, both = ("flow", FLOW | VOLUME) if self.key == "volume" else ("power", POWER | ENERGY)
        reason = f"{self.key} counts {ratio:.3g} times what the {rate} gives"
        if self.disputed is not None:
            reason += "; check the unit and scale of both"
            return Verdict(
                COUNTER_AGAINST_RATE, reason, IMPLAUSIBLE, set_aside=both, withdrawn=both, withdrawn_ms=back_ms
            )
        if self._passed is not None:
            return Verdict(COUNTER_AGAINST_RATE, f"for a while, {reason}", None, withdrawn=both, withdrawn_ms=back_ms)
        return Verdict(COUNTER_AGAINST_RATE, reason, None)

    def _doubt_at_an_end(self, tick: Tick, count: float) -> float:
        in_a_step = self._per_hour * tick.held_ms / HOUR_MS
        rounding = count if self._moves_in_lumps else min(count, in_a_step)
        return max(rounding, self._per_hour * min(tick.held_ms, _OLDEST_MS) / HOUR_MS)

    def _break_off(self, tick: Tick, count: float) -> None:
        for amounts in (self._block, self._recent) if self._leg is not None else ():
            # The errors at the ends of separate stretches are independent, so they add as squares.
            amounts.doubt = (amounts.doubt**2 + self._doubt_at_an_end(tick, count) ** 2) ** 0.5 * bool(amounts.run_ms)
        self._leg = None

    def _extend(self, leg: _Amounts, tick: Tick, per_hour: float, ran: tuple[bool, bool]) -> None:
        leg.rated += per_hour * tick.held_ms / HOUR_MS
        if all(ran):
            self._per_hour = per_hour
            leg.run_ms += tick.held_ms
        elif any(ran):
            leg.doubt += self._per_hour * tick.held_ms / HOUR_MS / 2
        else:
            leg.idle_ms += tick.held_ms

    def _close(self, leg: _Amounts, tick: Tick, moved: float, count: float) -> None:
        ratio, last_ratio, self._last_ratio = moved / (leg.rated or 1e-9), self._last_ratio, moved / (leg.rated or 1e-9)
        is_lone_leap = ratio > _LEAP * max(last_ratio, 1)
        if (
            is_lone_leap
            or not leg.run_ms
            or ((leg.doubt or leg.idle_ms) and leg.run_ms < _STEPS_FOR_A_STOP * tick.held_ms)
        ):
            self._break_off(tick, count)
            return
        self._moves_in_lumps = self._moves_in_lumps or moved > 1.5 * count
        other_loads = (self.key != "volume") * _OTHER_LOADS * self._per_hour * leg.idle_ms / HOUR_MS
        leg.counted = max(min(moved, leg.rated), moved - other_loads)
        block, recent, doubt = self._block, self._recent, self._doubt_at_an_end(tick, count)
        block.add(leg)
        recent.add(leg)
        self.warned = recent.ratio if recent.surely_differ(WARNING, doubt) else None
        if block.run_ms < _LEAST_RUN_MS:
            return
        difference, room = abs(block.counted - block.rated), DISPUTE * block.rated
        if block.surely_differ(DISPUTE, doubt):
            self._differing.add(block)
            self._disagree(block.ratio)
        elif (
            difference + (doubt + block.doubt) * (self.disputed is None) <= room or doubt < _EXACT_ENOUGH * block.rated
        ):
            self._agree(tick, doubt)
        else:
            return
        self._block = _Amounts()

    def _disagree(self, ratio: float) -> None:
        self._disagreements = every = [*self._disagreements[1 - _ON_ONE_SIDE :], ratio]
        last = every[-_IN_A_ROW:]
        is_gross = max(last) < 1 / _LEAP or min(last) > _LEAP
        are_alike = len(last) == _IN_A_ROW and (is_gross or max(last) <= _ALIKE * min(last))
        if are_alike or (len(every) == _ON_ONE_SIDE and (max(every) < 1 or min(every) > 1)):
            self.disputed = ratio

    def _agree(self, tick: Tick, doubt: float) -> None:
        differing, self._differing = self._differing, _Amounts()
        if differing.run_ms and self.disputed is None and tick.held_ms <= FINE_STEP_MS:
            differing.counted += self._block.counted - self._block.rated  # a late refresh has now made up for it
            self._passed = differing.ratio if differing.surely_differ(DISPUTE, doubt) else None
        if self._disagreements or self.disputed or self._recent.run_ms > _WARNING_MEMORY * self._block.run_ms:
            self._recent = self._block
        if self._disagreements or self.disputed:
            self.warned = None
        self.disputed, self.agreed_ms, self._disagreements, self._has_agreed = None, tick.now_ms, [], True
