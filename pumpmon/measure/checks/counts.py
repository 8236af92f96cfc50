"""Checks on a pump's two counters, against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.measure.checks import Verdict
from pumpmon.measure.sample import ENERGY, HEAD, VOLUME, Tick
from pumpmon.times import HOUR_MS, span

_HIDES_A_STOP_MS = 300_000  # a register that is refreshed more seldom than this
_STEADY = 0.1  # of its pace, from one move to the next

_GROSS = 3  # A counter that is short by this factor has surely missed some. By less, the other may have leapt.

CARRY_TOLERANCE = 1.2  # beyond the range of energy per gallon that the pump has shown


class Carry(NamedTuple):
    """What a counter counted across a gap."""

    amount: float
    error: float
    start_ms: int
    end_ms: int
    has_wrapped: bool = False  # It is lower than before the gap, and is taken to have gone round.


def unlike_this_pump(
    tick: Tick, kwh: Carry, gallons: Carry, kwh_per_gal: tuple[float, float], idle_kw: float
) -> Verdict | None:
    """Energy and water across a gap that do not go together.

    A counter that was cleared or went round unseen falls far short. Otherwise either may be the wrong one.
    """
    least, most = kwh_per_gal
    gap_ms = max(kwh.end_ms, gallons.end_ms) - min(kwh.start_ms, gallons.start_ms)
    most_kwh = most * (gallons.amount + gallons.error) + idle_kw * gap_ms / HOUR_MS
    least_kwh = least * (gallons.amount - gallons.error)
    if kwh.amount - kwh.error > most_kwh:
        wrong, what, word, is_gross = gallons, VOLUME, "water", kwh.amount > _GROSS * most_kwh
    elif kwh.amount + kwh.error < least_kwh:
        wrong, what, word, is_gross = kwh, ENERGY, "energy", _GROSS * kwh.amount < least_kwh
    else:
        return None
    reason = (
        f"{kwh.amount:,.0f} kWh and {gallons.amount:,.0f} gal over {span(gap_ms)} is too little {word} for this pump"
    )
    other = kwh if wrong is gallons else gallons
    is_gross = is_gross and not other.has_wrapped  # That may have been cleared, and so seem to have counted far more.
    what, start_ms = (what, wrong.start_ms) if is_gross else (ENERGY | VOLUME, min(kwh.start_ms, gallons.start_ms))
    return Verdict("unlike this pump", reason, None, withdrawn=what, withdrawn_ms=tick.now_ms - start_ms)


@dataclass
class HiddenStop:
    """With only slow registers to go by, the head while stopped cannot be kept out of a move that holds a stop."""

    paces: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0), (0.0, 0.0)])  # of the last two moves

    def check(self, moves: Sequence[tuple[float | None, int]]) -> Verdict | None:
        """For each counter: its pace if it has just moved, and how long its last move took."""
        if any(took_ms <= _HIDES_A_STOP_MS for _, took_ms in moves):
            return None
        self.paces = [old if new is None else (old[1], new) for old, (new, _) in zip(self.paces, moves, strict=True)]
        back_ms = max(0 if pace is None else took_ms for pace, took_ms in moves)
        if not back_ms or all(abs(last - before) < _STEADY * last for before, last in self.paces):
            return None
        reason = "the counters are refreshed too seldom to tell when the pump ran"
        return Verdict("hidden stop", reason, None, withdrawn=HEAD, withdrawn_ms=back_ms)
