"""How the unrepaired pump's energy would have followed the conditions of each day.

A pump with one speed is set against the *static head*, which is the running head less the friction and the drawdown.
That follows the aquifer and the tank, which the repair did not move. The repaired pump's own head will not do: it
gives more water, and so makes more friction and drawdown than the unrepaired one would have had.

A drive that holds a flow or a pressure would have run the unrepaired pump faster, for the same flow and head. One whose
speed is set by hand would not. The speeds before and after show which it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from statistics import fmean, median
from typing import NamedTuple

from pumpmon.analysis.curves.fit import falls, fit, usual_curves
from pumpmon.analysis.curves.model import Curves
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS

# Where no reading shows them, friction and drawdown are taken as this share of the head, give or take as much.
USUAL_LOSS = 0.12
_VARIED_SPEED = 0.02  # A pump whose speed ranges over more than this share has a drive that is in use.
_DRIVE_DOUBT = 0.5  # The band takes in this share of the way to the other kind of drive.
_HALVINGS = 24
_MOST_POINTS_TO_FIT = 600  # More would only take longer.

Points = Sequence[OperatingPoint]


class Day(NamedTuple):
    """One day of pumping, or one row of readings that are further apart."""

    start_ms: int
    gallons: float
    kwh: float
    adjustment: float = 0.0  # the log of the unrepaired pump's energy for each gallon, from any datum

    @property
    def modelled(self) -> float:
        """The unrepaired pump's energy, to a scale that the days before the repair settle."""
        return self.gallons * math.exp(self.adjustment)


class Side(NamedTuple):
    """The steady running before a repair, or after it."""

    points: Points
    near: Points  # those of the few days next to the repair
    near_loss_ft: float | None  # their running head less the head at rest, if the gauges show that

    @property
    def flow_gpm(self) -> float:
        return _by_time(self.points, lambda point: point.flow_gpm)

    @property
    def head_ft(self) -> float:
        return _by_time(self.points, lambda point: point.head_ft)

    @property
    def loss_ft(self) -> float | None:
        """That loss at the mean flow of all the points."""
        if self.near_loss_ft is None:
            return None
        return self.near_loss_ft * (self.flow_gpm / _by_time(self.near, lambda point: point.flow_gpm)) ** 2


class Adjusted(NamedTuple):
    before: list[Day]
    after: list[Day]
    by_head: float  # the share of more energy for each share of more static head
    uncertainty: float = 0.0  # from what had to be assumed, as a share of the energy


def _gallons(point: OperatingPoint) -> float:
    return point.flow_gpm * point.seconds / 60


def _days(points: Points, adjustment_of: Callable[[Points], float]) -> list[Day]:
    days = [list(own) for _, own in groupby(points, lambda point: point.start_ms // DAY_MS)]
    return [
        Day(own[0].start_ms, sum(map(_gallons, own)), sum(point.kwh for point in own), adjustment_of(own))
        for own in days
    ]


def _mean(points: Points, value_of: Callable[[OperatingPoint], float]) -> float:
    return fmean(map(value_of, points), list(map(_gallons, points)))


def _by_time(points: Points, value_of: Callable[[OperatingPoint], float]) -> float:
    return fmean(map(value_of, points), [point.seconds for point in points])


def by_the_head(before: Points, after: Points) -> Adjusted:
    """Adjust means that hold stops, which lie on no curve. How much of a change in head the repair made is unknown."""

    def log_head(points: Points) -> float:
        return math.log(_mean(points, lambda point: point.head_ft))

    return Adjusted(_days(before, log_head), _days(after, log_head), 1.0, abs(log_head(after) - log_head(before)))


def by_the_curves(before: Side, after: Side, speed_is_hidden: bool, is_sounded: bool, learns: bool) -> Adjusted:
    """Adjust steady running. Unless it `learns` the curves from the days before, they have a usual shape."""
    thinned = before.points[:: len(before.points) // _MOST_POINTS_TO_FIT + 1]
    curves = fit(thinned, speed_is_hidden) if learns else None
    if curves is None or not falls(curves):
        curves = usual_curves(thinned, speed_is_hidden)
    speeds = [point.speed for point in (*before.points, *after.points) if point.speed]
    if speed_is_hidden or (speeds and _spread(speeds) > _VARIED_SPEED):
        return _with_a_drive(curves, before, after, is_sounded)
    return _with_one_speed(curves, before, after, is_sounded)


def _spread(values: Sequence[float]) -> float:
    """Return the range of the middle nine tenths of some values, as a share of the highest of those."""
    ordered = sorted(values)
    least, most = ordered[len(ordered) // 20], ordered[-1 - len(ordered) // 20]
    return 1 - least / most


def _log_energy(curves: Curves, static_ft: float, loss_ft: float, at_gpm: float, speed: float = 1.0) -> float:
    """Find where the unrepaired pump's curve meets the system's, and give the log of its energy for each gallon there.

    The system loses `loss_ft` at a flow of `at_gpm`. The speed is a share of the curves' own.
    """
    low, high = -0.9, 1.5
    for _ in range(_HALVINGS):
        offset = (low + high) / 2
        needed_ft = static_ft + loss_ft * ((1 + offset) * speed * curves.flow_gpm / at_gpm) ** 2
        low, high = (
            (offset, high) if curves.head_share(offset) * curves.head_ft * speed**2 > needed_ft else (low, offset)
        )
    return math.log(curves.power_share(low, math.log(speed)) * speed**2 / (1 + low))


def _with_a_drive(curves: Curves, before: Side, after: Side, is_sounded: bool) -> Adjusted:
    def for_the_same_duty(points: Points) -> float:
        return math.log(_mean(points, lambda point: point.head_ft / curves.efficiency_for(point)))

    old_speed, needed_speed = (_mean(side.points, curves.speed_ratio_for) for side in (before, after))
    if all(map(curves.knows_speed_of, after.points)):
        new_speed = _mean(after.points, curves.speed_ratio)
    else:  # A pump that has won back a share of its head needs half that share less speed.
        gain = _mean(after.points, lambda point: point.efficiency / curves.efficiency_for(point))
        new_speed = needed_speed / math.sqrt(gain)
    loss_ft = (after.loss_ft or 0.0) + (USUAL_LOSS * after.head_ft if is_sounded or after.loss_ft is None else 0.0)
    # It would have kept to its old speed, as far as that lies between those of the two kinds of drive.
    by_hand, holding, likeliest = (
        _log_energy(curves, after.head_ft - loss_ft, loss_ft, after.flow_gpm, speed)
        for speed in (new_speed, needed_speed, median((new_speed, old_speed, needed_speed)))
    )
    return Adjusted(
        before=_days(before.points, for_the_same_duty),
        after=_days(after.points, lambda points: for_the_same_duty(points) + likeliest - holding),
        by_head=1.0,
        uncertainty=_DRIVE_DOUBT * max(abs(likeliest - by_hand), abs(likeliest - holding)),
    )


def _with_one_speed(curves: Curves, before: Side, after: Side, is_sounded: bool) -> Adjusted:
    more_loss = (after.flow_gpm / before.flow_gpm) ** 2
    # A sounding is of the level while pumping, so the drawdown in it does not show at rest.
    is_read = before.loss_ft is not None and after.loss_ft is not None
    assumed_ft = USUAL_LOSS * before.head_ft if is_sounded or not is_read else 0.0
    old_loss_ft = (before.loss_ft or 0.0 if is_read else 0.0) + assumed_ft
    new_loss_ft = (after.loss_ft or 0.0 if is_read else 0.0) + assumed_ft * more_loss
    log_energy = partial(_log_energy, curves, loss_ft=old_loss_ft, at_gpm=before.flow_gpm)

    def days(side: Side, loss_ft: float) -> list[Day]:
        gpm = side.flow_gpm

        def static_ft(point: OperatingPoint) -> float:
            return point.head_ft - loss_ft * (point.flow_gpm / gpm) ** 2

        return _days(side.points, lambda points: log_energy(_mean(points, static_ft)))

    usual_ft, step = before.head_ft - old_loss_ft, 0.01
    by_head = (log_energy(usual_ft + step * before.head_ft) - log_energy(usual_ft)) / step
    uncertainty = abs(by_head * assumed_ft / before.head_ft * (more_loss - 1))
    return Adjusted(days(before, old_loss_ft), days(after, new_loss_ft), by_head, uncertainty)
