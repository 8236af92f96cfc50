"""Adds the readings of several points into one rate, or into one counter."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pumpmon.config.devices import Point

# Meters that see the same load may differ by this share of it, so their difference may be that far below zero.
_METER_ERROR = 0.02
_ROUNDING = 4e-7  # A float32 can fall back by this share of its reading.
_MOST_EXPORT = 2  # times what the panels counted in the same step, which may be a count or a refresh behind
_PACE_MARGIN = 1.5  # Unseen, a term may count this many times as fast as it has been seen to.
# A sum is shifted by a multiple of this at each break, in kWh or gallons. No pump uses so much in one step.
_SHIFT = 1e9
_SHIFTS = 4  # The multiples go round, which keeps the sum small enough to be precise.


def summed_rate(terms: Sequence[float]) -> float:
    """Add signed rates. A sum that is below zero by no more than the meters' errors is zero."""
    total = sum(terms)
    size = sum(map(abs, terms))
    return 0.0 if -_METER_ERROR * size <= total <= _ROUNDING * size else total


@dataclass
class _Track:
    """How one term of a summed counter has moved, in kWh or gallons."""

    reading: float
    last_move: float = 0.0
    fastest: float = 0.0  # for each millisecond
    is_net: bool = False  # It has fallen twice running, as a net meter does while power is exported.

    def follow(self, reading: float, modulus: float | None, elapsed_ms: int, others_rise: float) -> bool:
        """Take the next reading. Return False if the term may have been cleared, or have gone round."""
        old, self.reading = self.reading, reading
        move = reading - old
        if modulus and (move < -modulus / 2 or _PACE_MARGIN * self.fastest * elapsed_ms >= move + modulus):
            return False
        if -_ROUNDING * abs(old) <= move <= 0:
            return True
        if old > 0 and 0 <= reading < old / 2:
            self.last_move = 0.0
            return False
        self.is_net = self.is_net or (move < 0 and self.last_move < 0)
        # A move counts towards the pace only as far as the one before bears it out, as a glitch is no pace.
        if elapsed_ms > 0:
            self.fastest = max(self.fastest, min(move, self.last_move) / elapsed_ms)
        self.last_move = move
        return move > 0 or self.is_net or -move <= _MOST_EXPORT * others_rise


@dataclass
class SummedCounter:
    """Makes one counter's readings out of several counters'.

    Only the sum is stored, and in a plain sum a term that is cleared or goes round could pass for use. So at each such
    break the sum is shifted by more than any pump could use. That step is then left out, in a recompute too.
    """

    signs: Sequence[int]
    points: Sequence[Point]
    tracks: list[_Track] = field(default_factory=list)
    time_ms: int = 0
    breaks: int = 0
    shown: float = 0.0  # the last sum that was given, before its shift
    moved: float = 0.0  # how far the terms have moved since the sum last rose

    def __post_init__(self) -> None:
        self._moduli = [each.counts_to and each.counts_to * abs(each.gain) * each.unit.size for each in self.points]

    def add(self, terms: Sequence[float], time_ms: int) -> float:
        """Give the sum of the terms' signed readings."""
        if not any(terms):  # A gateway that has lost its instruments answers zeros, and there is a check for that.
            return 0.0
        readings = [sign * term for sign, term in zip(self.signs, terms, strict=True)]
        total = sum(terms)
        if self.tracks:
            self._follow(readings, total, time_ms - self.time_ms)
        else:
            self.tracks, self.shown = [_Track(reading) for reading in readings], total
        self.time_ms = time_ms
        return self.shown + (-self.breaks % _SHIFTS) * _SHIFT

    def _follow(self, readings: Sequence[float], total: float, elapsed_ms: int) -> None:
        # Terms tick at different moments and differ a little, so their difference wavers while the pump is stopped.
        # The sum stands still through such a dip, which would otherwise be taken for a faulty counter.
        allowed_dip = 0.0
        is_unbroken = True
        rise = sum(max(reading - track.reading, 0.0) for track, reading in zip(self.tracks, readings, strict=True))
        for track, reading, modulus in zip(self.tracks, readings, self._moduli, strict=True):
            move = abs(reading - track.reading)
            allowed_dip += 2 * (abs(track.last_move) or move)
            self.moved += move
            is_unbroken &= track.follow(reading, modulus, elapsed_ms, rise)
        if not is_unbroken:
            self.breaks += 1
        if not is_unbroken or not 0 <= self.shown - total <= allowed_dip + _METER_ERROR * self.moved:
            self.shown, self.moved = total, 0.0
