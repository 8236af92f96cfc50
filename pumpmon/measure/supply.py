"""Makes one figure of volts and one of amps out of a supply's legs, and tells an unusual supply from a lost leg.

A sample keeps only those figures. So for a delta they are what an ordinary supply would read at the same power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.config.pumps import Pump
from pumpmon.formulas.electrical import ROOT_THREE

_LIVE_VOLTS = 50  # Below this the supply is off, so its unbalance means nothing.
_LOAD_AMPS = 2  # Less than this may be a CT's noise.
_DEAD_SHARE = 0.1  # A leg is dead if it reads less than this share of the highest leg.
_ALIKE = 0.1  # Two legs' volts fit a pattern if they are within this share of it.
_LOST_HALF = 0.6  # One half of a split phase is lost if it reads less than this share of the other.
# No usual wye has these volts to neutral, so they can only be a delta's volts to its grounded corner.
_ONLY_DELTA_VOLTS = (440, 630)
# No usual delta has these volts, which are those to neutral of a 480 V or a 600 V wye.
_ONLY_WYE_VOLTS = (260, 370)
_LEAST_DELTA_VOLTS = 200
# A metered kW bears out the live legs if it is within this share of their power. A lost leg takes a third or more off.
_AGREES = 0.15
_LOADED_POWER_FACTORS = (0.7, 1.05)  # what the kW over the kVA must be, where no power factor is known
_MOST_VOTES = 10  # A few odd samples, such as those of a start, cannot overturn this many.


class Legs(NamedTuple):
    """The fields of Inputs that come from the legs, and why there are no volts if they are withheld."""

    volts: float | None
    amps: float | None
    unbalance_pct: float | None = None
    dead_amps_legs: float | None = None
    refusal: str | None = None


def _live(legs: Sequence[float]) -> list[float]:
    most = max(map(abs, legs), default=0.0)
    return [leg for leg in legs if abs(leg) >= _DEAD_SHARE * most]


def _mean(legs: Sequence[float]) -> float | None:
    return sum(legs) / len(legs) if legs else None


def _are_alike(one: float, other: float) -> bool:
    return abs(one - other) <= _ALIKE * max(one, other)


def _high_leg_lines(to_neutral: Sequence[float]) -> list[float] | None:
    """Give the volts from line to line if these are a high-leg delta's, whose neutral is the middle of one winding.

    >>> [round(volts) for volts in _high_leg_lines([120, 208, 120])]
    [240, 240, 240]
    """
    low, middle, high = sorted(to_neutral)
    if not _are_alike(low, middle) or not _are_alike(high, ROOT_THREE * (low + middle) / 2):
        return None
    return [low + middle, math.hypot(high, low), math.hypot(high, middle)]


def _voted(votes: int, agrees: bool | None) -> int:
    if agrees is None:
        return votes
    return min(votes + 1, _MOST_VOTES) if agrees else max(votes - 1, -_MOST_VOTES)


@dataclass
class Supply:
    """One pump's supply. A leg that has once been live is lost when it reads nothing, and is not merely unusual."""

    pump: Pump
    has_had_three_volts: bool = False
    has_had_three_amps: bool = False
    # These count the samples whose metered kW bore out two live legs of three, less those whose kW did not.
    corner_votes: int = 0
    two_ct_votes: int = 0

    def __post_init__(self) -> None:
        pump = self.pump
        self._is_to_neutral = pump.volts_between == "line-neutral"
        self._lines_over_read = ROOT_THREE if self._is_to_neutral else 1.0
        self._set_volts = _mean([leg for leg in pump.volts if not isinstance(leg, str)])
        self._set_power_factor = pump.power_factor if isinstance(pump.power_factor, float) else None
        self._can_vote = isinstance(pump.power, str) and any(isinstance(leg, str) for leg in pump.amps)

    def read(self, volts: Sequence[float], amps: Sequence[float], kw: float | None, power_factor: float | None) -> Legs:
        """Give one sample's figures from its legs. The metered kW and power factor help to tell what the supply is."""
        live_amps = _live(amps)
        found = Legs(volts=_mean(volts), amps=_mean(amps))
        is_corner_grounded = self.pump.corner_grounded
        if len(volts) == 3 and fmean(volts) > _LIVE_VOLTS:
            found = found._replace(unbalance_pct=100 * formulas.voltage_unbalance(*volts))
            live = _live(volts)
            if len(live) == 3:
                self.has_had_three_volts = True
                if self._is_to_neutral and (lines := _high_leg_lines(volts)):
                    found = self._with_lines(found, lines)
            elif len(live) == 2 and _are_alike(*live):
                verdict = self._is_a_corner(fmean(live), self._agrees(fmean(live), live_amps, kw, power_factor))
                if verdict:
                    found, is_corner_grounded = self._with_lines(found, live), True
                elif verdict is None:
                    refusal = "one leg reads no volts; on a corner-grounded delta, set corner_grounded = true"
                    found = Legs(volts=None, amps=found.amps, refusal=refusal)
        elif self.pump.is_split_phase and volts and max(volts) > _LIVE_VOLTS and min(volts) < _LOST_HALF * max(volts):
            found = found._replace(volts=None, refusal="one leg has lost its volts")
        if len(amps) != 3:
            return found
        if len(live_amps) == 3:
            self.has_had_three_amps = self.has_had_three_amps or min(map(abs, amps)) > _LOAD_AMPS
            return found
        if len(live_amps) == 2 and not self.has_had_three_amps:
            if read_volts := found.volts or self._set_volts:
                agrees = self._agrees(read_volts * self._lines_over_read, live_amps, kw, power_factor)
                self.two_ct_votes = _voted(self.two_ct_votes, agrees)
            if is_corner_grounded or self.two_ct_votes > 0:
                return found._replace(amps=fmean(map(abs, live_amps)))
        return found._replace(dead_amps_legs=float(3 - len(live_amps)))

    def _with_lines(self, found: Legs, lines: Sequence[float]) -> Legs:
        """Give the figures for these volts from line to line. A corner-grounded delta shows only two of the three."""
        mean = fmean(lines)
        unbalance = max(abs(line - mean) for line in lines) / mean
        return found._replace(volts=mean / self._lines_over_read, unbalance_pct=100 * unbalance)

    def _is_a_corner(self, volts: float, agrees: bool | None) -> bool | None:
        """Say whether two legs at these volts and one at none are a corner-grounded delta. None is "not yet known"."""
        if self.pump.corner_grounded or (self._is_to_neutral and _ONLY_DELTA_VOLTS[0] <= volts <= _ONLY_DELTA_VOLTS[1]):
            return True
        is_a_wye = volts < _LEAST_DELTA_VOLTS or _ONLY_WYE_VOLTS[0] <= volts <= _ONLY_WYE_VOLTS[1]
        if is_a_wye or self.has_had_three_volts or not self._can_vote:
            return False
        self.corner_votes = _voted(self.corner_votes, agrees)
        return self.corner_votes > 0 if self.corner_votes else None

    def _agrees(
        self, line_volts: float, live_amps: Sequence[float], kw: float | None, power_factor: float | None
    ) -> bool | None:
        """Say whether a metered kW is that of three sound phases at these volts and amps, or None with no load."""
        if kw is None or kw <= self.pump.idle_kw or not any(live_amps) or self.pump.phases != 3:
            return None
        kva = ROOT_THREE * line_volts * fmean(map(abs, live_amps)) / 1000
        if power_factor := power_factor or self._set_power_factor:
            return abs(kw - kva * power_factor) <= _AGREES * kva * power_factor
        return _LOADED_POWER_FACTORS[0] * kva <= kw <= _LOADED_POWER_FACTORS[1] * kva
