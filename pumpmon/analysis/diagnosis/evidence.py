"""What the readings show of a trouble: chiefly, how the pump's head and power for its flow have changed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.curves.runs import FRESH_MS, fresh, split_into_runs
from pumpmon.analysis.diagnosis.shifts import Shift, shift_between
from pumpmon.analysis.diagnosis.surroundings import Surroundings
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import HOUR_MS

_LEAST_FALL = 0.02  # A run that lost a smaller share of its efficiency would only dilute the evidence of the others.

Points = Sequence[OperatingPoint]


class OnTheCurves(NamedTuple):
    """Where a pump runs against a healthy pump's curves. The flows are flow offsets, as in `curves.model`."""

    curves: Curves
    flow_before: float
    flow_now: float
    log_speed: float
    head: Shift  # the change in ln(head / the curve's head at the flow that is read)
    power: Shift  # the same for power


class Readings(NamedTuple):
    """The changes in the logs of the readings, at like speed. They are for the words, and are no further evidence."""

    flow: Shift
    head: Shift
    power: Shift


@dataclass
class Evidence:
    """Whatever is None or left out is not known, and rules nothing out."""

    shortfall: Shift | None = None  # the fall in the log of the efficiency, against what is expected
    on_the_curves: OnTheCurves | None = None
    readings: Readings | None = None
    surroundings: Surroundings = field(default_factory=Surroundings)
    # These are the changes in the log of a second source over the first.
    second_flow: Shift | None = None
    second_power: Shift | None = None
    intensity: Shift | None = None  # the change in the log of the kWh for each gallon

    @property
    def uses_less_energy(self) -> bool:
        """Whether the pump has been made smaller, as by trimming, so that each gallon takes less energy than it did."""
        if self.intensity is None or self.on_the_curves is None:
            return False
        return all(shift.size < 0 and shift.is_real for shift in (self.intensity, self.on_the_curves.power))


def across_time(curves: Curves, before: Points, after: Points, flow_is_measured: bool) -> Evidence:
    """Compare a pump's running with some earlier running of its own."""

    def shift(figure: Callable[[OperatingPoint], float]) -> Shift:
        found = shift_between(*([(point.start_ms, figure(point)) for point in side] for side in (before, after)))
        assert found is not None
        return found

    if len(before) < 2 or not after:
        return Evidence()
    evidence = Evidence(
        shortfall=shift(lambda point: -curves.residual(point)),
        intensity=shift(lambda point: math.log(point.input_kw / point.flow_gpm)),
    )
    # An unknown speed or flow is worked out from the head curve, so every point then lies on that curve.
    if not flow_is_measured or not all(map(curves.knows_speed_of, after)):
        return evidence
    scaled = {point: _Scaled(*curves.scaled(point)) for point in (*before, *after)}
    evidence.readings = Readings(
        flow=shift(lambda point: math.log(1 + scaled[point].flow_offset)),
        head=shift(lambda point: math.log(scaled[point].head)),
        power=shift(lambda point: math.log(scaled[point].power)),
    )
    evidence.on_the_curves = OnTheCurves(
        curves=curves,
        flow_before=fmean(scaled[point].flow_offset for point in before),
        flow_now=fmean(scaled[point].flow_offset for point in after),
        log_speed=fmean(scaled[point].log_speed for point in after),
        head=shift(lambda point: scaled[point].head_for_flow(curves)),
        power=shift(lambda point: scaled[point].power_for_flow(curves)),
    )
    return evidence


def within_runs(curves: Curves, points: Points, flow_is_measured: bool) -> Evidence:
    """Compare the last hour of each run that fell with its first half hour."""
    starts: list[OperatingPoint] = []
    ends: list[OperatingPoint] = []
    for run in split_into_runs(points):
        from_ms = max(run[0].start_ms + FRESH_MS, min(run[-1].end_ms - HOUR_MS, run[-1].start_ms))
        first, last = fresh(run), [point for point in run if point.start_ms >= from_ms]
        if last and fmean(map(curves.residual, first)) - fmean(map(curves.residual, last)) > _LEAST_FALL:
            starts += first
            ends += last
    evidence = across_time(curves, starts, ends, flow_is_measured)
    evidence.intensity = None  # Nobody trims an impeller in the course of a run.
    return evidence


def against_curves(curves: Curves, points: Points, error: float) -> Evidence:
    """Compare a pump with another's curves. `error` is the standard error of each comparison, as a share."""
    scaled = [_Scaled(*curves.scaled(point)) for point in points]
    head = fmean(each.head_for_flow(curves) for each in scaled)
    power = fmean(each.power_for_flow(curves) for each in scaled)
    return Evidence(
        shortfall=Shift(power - head, error),
        on_the_curves=OnTheCurves(
            curves=curves,
            flow_before=0.0,  # The other pump's curves are best known in the middle of its running.
            flow_now=fmean(each.flow_offset for each in scaled),
            log_speed=fmean(each.log_speed for each in scaled),
            head=Shift(head, error),
            power=Shift(power, error),
        ),
    )


class _Scaled(NamedTuple):
    """A point as `Curves.scaled` gives it."""

    flow_offset: float
    head: float
    power: float
    log_speed: float

    def head_for_flow(self, curves: Curves) -> float:
        return math.log(self.head / curves.head_share(self.flow_offset))

    def power_for_flow(self, curves: Curves) -> float:
        return math.log(self.power / curves.power_share(self.flow_offset, self.log_speed))
