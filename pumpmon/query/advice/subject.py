"""What is known of one pump's late running, for any kind of advice."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from pumpmon.alerts.evidence import at_rest
from pumpmon.alerts.judging import detector_for
from pumpmon.alerts.present import present_shortfall
from pumpmon.analysis.advice.ability import Ability
from pumpmon.analysis.curves.fit import PUMP_SLOPE, usual_curves
from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.analysis.detector.baseline import Baseline
from pumpmon.analysis.findings import CLOGGING, EFFICIENCY_DROP
from pumpmon.analysis.uncertainty import Band
from pumpmon.config.pumps import Pump
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sums import Sums
from pumpmon.query.bands import Bands
from pumpmon.query.scope import Row, Scope
from pumpmon.query.trends import yearly_waste
from pumpmon.store import baselines
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.interval_shares import header_of
from pumpmon.times import DAY_MS, YEAR_MS, interval_end

LATELY_MS = 14 * DAY_MS
LEAST_POINTS = 8
_RESTS, _MOST_POINTS = 12, 230
_MENDED = 0.03  # a rise in its efficiency, as a share
_MISFIT = 0.005


@dataclass
class Subject:
    tx: Transaction
    scope: Scope
    pump: StoredPump
    settings: Pump

    @cached_property
    def _last_ms(self) -> int:
        return (extent(self.tx, self.pump) or (0, 0))[1]

    @property
    def end_ms(self) -> int:
        return min(self.scope.high or self._last_ms, self._last_ms)

    @property
    def as_of_ms(self) -> int | None:
        """None at the end of what is stored."""
        return None if self.end_ms == self._last_ms else self.end_ms

    @property
    def alone(self) -> Scope:
        return replace(self.scope, pumps=[self.pump], station=None, whole=False)

    @cached_property
    def shortfall(self) -> Alert | None:
        return present_shortfall(self.tx, self.scope.config, self.pump, self.as_of_ms)

    @cached_property
    def baseline(self) -> Baseline | None:
        return detector_for(self.tx, self.scope.config, self.pump, baselines.load(self.tx, self.pump)).baseline

    @cached_property
    def points(self) -> list[OperatingPoint]:
        """Its last two weeks with any running, or as much of them as follows a drop or a repair. Too few are none."""
        low, high = self.scope.low or 0, interval_end(self.end_ms)
        found = baselines.operating_points(self.tx, self.pump, max(low, high - LATELY_MS), high)
        if len(found) < LEAST_POINTS:
            found = baselines.operating_points(self.tx, self.pump, max(low, high - YEAR_MS), high)
            found = [
                point
                for at, point in enumerate(found)
                if point.start_ms > found[-1].start_ms - LATELY_MS or len(found) - at <= LEAST_POINTS
            ]
        since_ms = self.shortfall.since_ms if self.shortfall and self.shortfall.kind == EFFICIENCY_DROP else 0
        since_ms = max(since_ms, baselines.load(self.tx, self.pump).learn_from_ms * (self.as_of_ms is None))
        found = [point for point in found if point.start_ms >= since_ms]
        found = (
            _since_it_last_changed(found, self.baseline)
            if not self.shortfall or self.shortfall.kind != CLOGGING
            else found
        )
        return found if len(found) >= LEAST_POINTS else []

    @cached_property
    def waste(self) -> Row:
        return yearly_waste(self.tx, self.alone, self.end_ms)

    @cached_property
    def efficiency(self) -> float:
        return sum(point.kwh * point.efficiency for point in self.points) / sum(point.kwh for point in self.points)

    @cached_property
    def ability(self) -> Ability | None:
        """None where its speed varies and is not read."""
        return None if self.baseline and self.baseline.curves.speed_is_hidden else Ability(self.points)

    @cached_property
    def sums(self) -> Sums:
        return period_totals(self.tx, self.pump, [(self.points[0].start_ms, self.points[-1].end_ms)])[0].sums

    @cached_property
    def band(self) -> Band:
        return Bands(self.tx, self.scope, self.pump).of(self.sums) or Band({})

    @property
    def share_uncertainty(self) -> float:
        return self.sums.uncertainty / self.efficiency

    @property
    def uncertainty_while_shared(self) -> float:
        return self.share_uncertainty * self.sums.run_s / self.sums.shared_s if self.sums.shared_s else 0.0

    @property
    def own_uncertainty(self) -> float:
        """Of its efficiency against another's, as a share. The errors of instruments that both use cancel."""
        own = [share for instrument, share in self.band.parts.items() if not instrument.is_shared]
        return math.hypot(*own, self.share_uncertainty, _MISFIT)

    def shares_a_header(self, other: "Subject") -> bool:
        return self.pump.header_name is not None and self.pump.header_name == other.pump.header_name

    def friction_ft(self, points: list[OperatingPoint]) -> float | None:
        """Its running head over the head at rest, where its gauges show that."""
        reader = header_of(self.tx, self.pump) if "head" in self.settings.elsewhere else self.pump
        runs = split_into_runs(points)
        rests = [
            (run, reader and at_rest(self.tx, reader, run[0].start_ms)) for run in runs[:: len(runs) // _RESTS + 1]
        ]
        frictions = [median(point.head_ft for point in run[:4]) - rest.head_ft for run, rest in rests if rest]
        return max(median(frictions), 0.0) if frictions else None

    @cached_property
    def head_ft(self) -> float:
        return median(point.head_ft for point in self.points)

    @cached_property
    def present_friction_ft(self) -> float | None:
        return self.friction_ft(self.points)


def _since_it_last_changed(points: list[OperatingPoint], baseline: Baseline | None) -> list[OperatingPoint]:
    """Going back from the last, for as long as it was no worse than it is now."""
    if len(points) < 2 * LEAST_POINTS:
        return points
    some = points[:: -(len(points) // _MOST_POINTS + 1)]  # the latest first
    curves, size = baseline.curves if baseline else usual_curves(points), LEAST_POINTS
    residuals = [curves.residual(point) for point in some]
    now = median(residuals[: 2 * size])
    for first in range(size, len(some) - size + 1, size):
        if median(residuals[first : first + 2 * size]) < now - _MENDED:
            return [point for point in points if point.start_ms > some[first].start_ms]
    return points


def head_rise(more_flow: float, friction: float) -> float:
    """The share by which the head rises, when pumps would give so much more flow at the old head.

    `friction` is its share of that head. Energy for each gallon rises by about as much.
    """
    return more_flow * 2 * friction / (1 + 2 * friction / PUMP_SLOPE)
