"""What is known of one pump's recent running, from which every kind of advice is worked out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import NamedTuple

from pumpmon.analysis.advice.ability import Ability
from pumpmon.analysis.bills.yearly import Yearly
from pumpmon.analysis.curves.fit import PUMP_SLOPE, usual_curves
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.analysis.diagnosis.table import Circumstances
from pumpmon.analysis.findings import CLOGGING
from pumpmon.analysis.uncertainty import Band
from pumpmon.config.pumps import SUCTION_SIDE, Pump
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sums import Sums
from pumpmon.times import DAY_MS

RECENT_MS = 14 * DAY_MS
LEAST_POINTS = 8  # Two hours of steady running, for a median that one odd interval cannot move.
LEAST_SHORTFALL = 0.02  # A smaller share of the efficiency is within what instruments wander by.
_MOST_POINTS = 230  # More would only take longer.
_MENDED = 0.03  # A rise in efficiency by this share is taken for a repair.
_MISFIT = 0.005  # The share by which fitted curves miss a real pump's.


class Waste(NamedTuple):
    """How far a pump is under its baseline, and what that costs."""

    efficiency: float
    expected: float
    yearly: Yearly
    explanations: tuple[str, ...]


class OpenShortfall(NamedTuple):
    """A drop or clogging that holds now."""

    kind: str
    explanations: tuple[str, ...]
    comes_and_goes: bool


class BestStretch(NamedTuple):
    """The two weeks in which a pump did best against its baseline."""

    month: str
    over_expected: float
    explanations: tuple[str, ...]  # of its having fallen since, if it has


@dataclass
class PumpFacts:
    name: str
    settings: Pump
    header_name: str | None
    known: Circumstances  # for a comparison with another pump or with a curve
    shortfall: OpenShortfall | None
    waste: Waste | None
    baseline: Baseline | None
    # Its last two weeks with any running, or as much of them as follows a drop or a repair.
    # With too few points to go by, this is empty and the fields below are not filled in.
    points: Sequence[OperatingPoint] = ()
    sums: Sums = field(default_factory=Sums)
    band: Band = field(default_factory=lambda: Band({}))
    best_stretch: BestStretch | None = None
    # The running head less the head at rest, now and while its baseline was learned. None where that is not known.
    friction_ft: float | None = None
    first_friction_ft: float | None = None

    @property
    def clogs(self) -> bool:
        return self.shortfall is not None and self.shortfall.kind == CLOGGING

    @cached_property
    def efficiency(self) -> float:
        return sum(point.kwh * point.efficiency for point in self.points) / sum(point.kwh for point in self.points)

    @cached_property
    def head_ft(self) -> float:
        return median(point.head_ft for point in self.points)

    @cached_property
    def ability(self) -> Ability | None:
        """What it can do as it is now, or None where its speed varies and is not read."""
        return None if self.baseline and self.baseline.curves.speed_is_hidden else Ability(self.points)

    @property
    def has_one_speed(self) -> bool:
        return self.ability is not None and not self.ability.varies

    @property
    def share_uncertainty(self) -> float:
        """What the split of a shared meter adds to the uncertainty of its efficiency, as a share of that."""
        return self.sums.uncertainty / self.efficiency

    @property
    def uncertainty_while_shared(self) -> float:
        """The same, for only the time in which it ran with other pumps."""
        return self.share_uncertainty * self.sums.run_s / self.sums.shared_s if self.sums.shared_s else 0.0

    @property
    def own_uncertainty(self) -> float:
        """The uncertainty of its efficiency beside another pump's. The errors of instruments that both use cancel."""
        own = [share for instrument, share in self.band.parts.items() if not instrument.is_shared]
        return math.hypot(*own, self.share_uncertainty, _MISFIT)

    def quantities_shared_with(self, other: "PumpFacts") -> set[str]:
        """Which of flow, head and power the two pumps take from the same instruments."""
        own, its = self.settings, other.settings
        if not self.shares_a_header(other):
            return set()
        shared = set(own.elsewhere) & set(its.elsewhere)
        # A pump with a flow meter of its own works out its own head, though the gauges are the station's.
        if all(getattr(own, key) == getattr(its, key) for key in ("head", "discharge_pressure", *SUCTION_SIDE)):
            shared.add("head")
        return shared

    def shares_a_header(self, other: "PumpFacts") -> bool:
        return self.header_name is not None and self.header_name == other.header_name


def since_the_last_repair(points: list[OperatingPoint], baseline: Baseline | None) -> list[OperatingPoint]:
    """The latest of some points, going back for as long as the pump was no worse than it is now."""
    if len(points) < 2 * LEAST_POINTS:
        return points
    latest_first = points[:: -(len(points) // _MOST_POINTS + 1)]
    curves = baseline.curves if baseline else usual_curves(points)
    residuals = [curves.residual(point) for point in latest_first]
    now = median(residuals[: 2 * LEAST_POINTS])
    for first in range(LEAST_POINTS, len(latest_first) - LEAST_POINTS + 1, LEAST_POINTS):
        if median(residuals[first : first + 2 * LEAST_POINTS]) < now - _MENDED:
            return [point for point in points if point.start_ms > latest_first[first].start_ms]
    return points


def head_rise(more_flow: float, friction: float) -> float:
    """The share by which the head rises, when pumps would give so much more flow at the old head.

    `friction` is the pipe's share of that head. Energy for each gallon rises by about as much as the head.
    """
    return more_flow * 2 * friction / (1 + 2 * friction / PUMP_SLOPE)
