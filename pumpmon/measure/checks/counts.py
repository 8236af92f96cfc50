"""Checks on what counters have counted: against the rate that is read beside one, and against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.measure.checks import Verdict
from pumpmon.measure.sample import ENERGY, FLOW, HEAD, IMPLAUSIBLE, POWER, VOLUME, Tick
from pumpmon.times import HOUR_MS, span

DISPUTE, WARNING = 0.1, 0.03  # of the rate
_IN_A_ROW = 3  # comparisons that must disagree alike, since one alone may be a reset or a late refresh
_ALIKE = 1.15
_LEAP = 3  # times both the rate and the move before: a glitch, and no sign of a wrong scale
_LEAST_RUN_MS = 100_000  # for one comparison
_EXACT_ENOUGH = 0.005
_OLDEST_MS = 60_000  # how stale a counter's reading is taken to be, when readings are further apart than this
_STEPS_FOR_A_STOP = 10  # of running, to outweigh not knowing just when in a step the pump started or stopped
_OTHER_LOADS = 0.1  # of the running power: what an energy meter may count for the building while the pump is stopped
_BRIDGED = 2  # steps of a run for which the last rate will do
_WARNING_MEMORY = 20  # comparisons

_HIDES_A_STOP_MS = 300_000  # a register that is refreshed more seldom than this
_STEADY = 0.1  # of its pace, from one move to the next

CARRY_TOLERANCE = 1.2  # beyond the range of energy per gallon that the pump has shown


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
    _has_agreed: bool = False
    _unread: int = 0  # steps in a row with no rate
    _last_ratio: float = 1.0
    _per_hour: float = 0.0  # while running

    def check(
        self,
        tick: Tick,
        moved: float | None,
        count: float,
        per_hour: float | None,
        ran: tuple[bool, bool],
        is_excused: bool,
        carries: bool,
    ) -> Verdict | None:
        """`moved` is the counter's advance, or None if it went back. `ran` is for each end of the step.

        A step `is_excused` if its rate is no witness. The counter `carries` if it has just claimed a gap.
        """
        if self.agreed_ms is None:
            self.agreed_ms = tick.now_ms
        if not any(ran) and self._has_agreed and not self._disagreements and self._block.are_within(DISPUTE):
            self.agreed_ms = tick.now_ms
        was_disputed = self.disputed is not None
        if carries and self._disagreements and self.warned:  # no rate will come to clear it of the gap
            self.disputed = self._disagreements[-1]
        self._unread = self._unread + 1 if per_hour is None else 0
        if per_hour is None and all(ran) and self._unread <= _BRIDGED:
            per_hour = self._per_hour or None
        if moved is None and self._leg is not None:  # what goes back is no count on another scale
            self._block, self._disagreements = _Amounts(), []
        if is_excused or per_hour is None or moved is None or tick.held_ms < tick.elapsed_ms:
            self._break_off(tick, count)
        elif self._leg is not None:
            self._extend(self._leg, tick, per_hour, ran)
            if moved:
                self._close(self._leg, tick, moved, count)
        if moved:
            self._leg = _Amounts()
        if (ratio := self.disputed or self.warned) is None:
            return None
        is_volume = self.key == "volume"
        reason = f"{self.key} counts {ratio:.3g} times what the {'flow' if is_volume else 'power'} gives"
        if self.disputed is None:
            return Verdict("counter against rate", reason, None)
        both = FLOW | VOLUME if is_volume else POWER | ENERGY
        return Verdict(
            "counter against rate",
            f"{reason}; check the unit and scale of both",
            IMPLAUSIBLE,
            set_aside=both,
            withdrawn=0 if was_disputed else both,
            withdrawn_ms=0 if was_disputed else tick.now_ms - self.agreed_ms,
        )

    def _doubt_at_an_end(self, tick: Tick, count: float) -> float:
        in_a_step = self._per_hour * tick.held_ms / HOUR_MS
        return max(min(count, in_a_step), self._per_hour * min(tick.held_ms, _OLDEST_MS) / HOUR_MS)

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
            self._disagree(block.ratio)
        elif (
            difference + (doubt + block.doubt) * (self.disputed is None) <= room or doubt < _EXACT_ENOUGH * block.rated
        ):
            self._agree(tick)
        else:
            return
        self._block = _Amounts()

    def _disagree(self, ratio: float) -> None:
        self._disagreements = last = [*self._disagreements[1 - _IN_A_ROW :], ratio]
        is_gross = max(last) < 1 / _LEAP or min(last) > _LEAP
        if len(last) == _IN_A_ROW and (is_gross or max(last) <= _ALIKE * min(last)):
            self.disputed = ratio

    def _agree(self, tick: Tick) -> None:
        if self._disagreements or self.disputed or self._recent.run_ms > _WARNING_MEMORY * self._block.run_ms:
            self._recent = self._block
        if self._disagreements or self.disputed:
            self.warned = None
        self.disputed, self.agreed_ms, self._disagreements, self._has_agreed = None, tick.now_ms, [], True


class Carry(NamedTuple):
    """What a counter counted across a gap."""

    amount: float
    doubt: float
    start_ms: int
    end_ms: int


def unlike_this_pump(
    tick: Tick, kwh: Carry, gallons: Carry, kwh_per_gal: tuple[float, float], idle_kw: float
) -> Verdict | None:
    """Energy and water across a gap that do not go together.

    A counter that was cleared or went round unseen falls short, so the one that is too small is the wrong one.
    """
    least, most = kwh_per_gal
    gap_ms = max(kwh.end_ms, gallons.end_ms) - min(kwh.start_ms, gallons.start_ms)
    if kwh.amount - kwh.doubt > most * (gallons.amount + gallons.doubt) + idle_kw * gap_ms / HOUR_MS:
        wrong, what, word = gallons, VOLUME, "water"
    elif kwh.amount + kwh.doubt < least * (gallons.amount - gallons.doubt):
        wrong, what, word = kwh, ENERGY, "energy"
    else:
        return None
    reason = (
        f"{kwh.amount:,.0f} kWh and {gallons.amount:,.0f} gal over {span(gap_ms)} is too little {word} for this pump"
    )
    return Verdict("unlike this pump", reason, None, withdrawn=what, withdrawn_ms=tick.now_ms - wrong.start_ms)


@dataclass
class HiddenStop:
    """With only slow registers to go by, the head while stopped cannot be kept out of a move that holds a stop."""

    _paces: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0), (0.0, 0.0)])  # of the last two moves

    def check(self, moves: Sequence[tuple[float | None, int]]) -> Verdict | None:
        """For each counter: its pace if it has just moved, and how long its last move took."""
        if any(took_ms <= _HIDES_A_STOP_MS for _, took_ms in moves):
            return None
        self._paces = [old if new is None else (old[1], new) for old, (new, _) in zip(self._paces, moves, strict=True)]
        back_ms = max(0 if pace is None else took_ms for pace, took_ms in moves)
        if not back_ms or all(abs(last - before) < _STEADY * last for before, last in self._paces):
            return None
        reason = "the counters are refreshed too seldom to tell when the pump ran"
        return Verdict("hidden stop", reason, None, withdrawn=HEAD, withdrawn_ms=back_ms)
