"""What a pump achieved at each operating point while it was healthy.

By the affinity laws a pump is at the same point of its curve, at any speed, whenever flow / √head
is the same. Log efficiency is modelled as a smooth curve over the log of that ratio, plus a term
for speed, plus the pump's condition. A Kalman filter takes a day at a time. The condition is zero
while the pump is learned and may wander afterwards, so wear goes into the condition and leaves the
curve where it was, and a new stretch of the curve is joined on where it overlaps the old.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpmon.measure.sums import OperatingPoint
from pumpmon.times import DAY_MS

Array = NDArray[np.float64]

# The lengths, in intervals, of the runs whose means the scatter is measured for.
RUNS = (2, 4, 8)
# Where the curve is less certain than this share, there is no expected efficiency.
KNOWN_WITHIN = 0.015

_BUMP_WIDTH = 0.1
_BUMPS = np.arange(-10, 11) * _BUMP_WIDTH
# The terms are level, slope, curvature, speed, the bumps, and last the condition.
_PRIOR_SPREAD = np.array([0.3, 0.35, 0.5, 0.08, *[0.008] * len(_BUMPS), 0.0])
_PRIOR_SHAPE = {"efficiency": (0.0, -0.6, 0.1), "head": (-0.5, -0.3, 0.0)}
_DRIFT_PER_DAY = 0.0012**2
_LEAST_SCATTER = 0.003
_LEAST_DAY_SCATTER = 0.005
# An instrument's wander from day to day moves the place and the efficiency together too, so later
# days teach the curve mostly by what varies within them.
_DAY_DISTRUST = 4
_OUTLIER = 4
_WIDE_DAY = 0.06
_VARIED_SPEED = 0.012
_LEAST_TO_STEADY = 12
_LEAST_AGREEMENT = 0.3
_STILL = 0.015
_BEST_EFFICIENCY = 0.99


class Judgement(NamedTuple):
    """An operating point against the baseline. All but `expected` are in natural logs."""

    expected: float
    residual: float
    doubt: float  # the standard error of the expected
    head_residual: float
    place: float

    @property
    def known(self) -> bool:
        return self.doubt <= KNOWN_WITHIN


@dataclass
class Baseline:
    centre: float  # log(flow / √head) in the middle of what was learned
    speed: float | None
    terms: Array  # a column for log efficiency, and one for log head at the learned speed
    covariance: Array
    scatter: float = 0.02  # of one interval
    day_scatter: float = 0.005
    run_scatter: list[float] = field(default_factory=list)  # for each of RUNS
    head_scatter: float = 0.0
    # The least and the most that were seen, at the learned speed for `edges`.
    ranges: dict[str, list[float]] = field(default_factory=dict)
    edges: list[float] = field(default_factory=list)
    last_day: int = 0

    @classmethod
    def learn(cls, points: Sequence[OperatingPoint]) -> "Baseline":
        speeds = [point.speed for point in points if point.speed]
        speed = float(np.median(speeds)) if len(speeds) > len(points) / 2 else None
        points = [point for point in points if point.speed or not speed]
        centre = float(np.median([_place(point.flow_gpm, point.head_ft) for point in points]))
        days = [list(day) for _, day in groupby(points, lambda point: point.start_ms // DAY_MS)]
        scatter, day_scatter, first = 0.02, 0.005, None
        # The first fit finds the scatter and the outliers, and the second uses them.
        for _ in range(2):
            model = cls(
                centre, speed, np.zeros((len(_PRIOR_SPREAD), 2)), np.diag(_PRIOR_SPREAD**2), scatter, day_scatter
            )
            model.terms[0] = np.median(model._observed(points), axis=0)
            model.terms[1:4] = np.array(list(_PRIOR_SHAPE.values())).T
            for day in days:
                model._update(first._without_outliers(day) if first else day, day_scatter)
            model._measure_scatter(days)
            scatter, day_scatter, first = model.scatter, model.day_scatter, model
        model.last_day = points[-1].start_ms // DAY_MS
        return model

    def _speed_of(self, speed: float | None) -> float:
        return math.log(speed / self.speed) if speed and self.speed else 0.0

    def _coordinates(self, points: Sequence[OperatingPoint]) -> tuple[Array, Array]:
        places = np.array([_place(point.flow_gpm, point.head_ft) - self.centre for point in points])
        return places, np.array([self._speed_of(point.speed) for point in points])

    def _observed(self, points: Sequence[OperatingPoint]) -> Array:
        return np.array([(math.log(p.efficiency), math.log(p.head_ft) - 2 * self._speed_of(p.speed)) for p in points])

    def _residuals(self, points: Sequence[OperatingPoint]) -> Array:
        return self._observed(points) - _features(*self._coordinates(points)) @ self.terms

    def _without_outliers(self, day: Sequence[OperatingPoint]) -> list[OperatingPoint]:
        """Leaves out points far from the rest of their day, such as the average of a part run."""
        residuals, rows = self._residuals(day), _features(*self._coordinates(day))
        doubt = ((rows @ self.covariance) * rows).sum(axis=1)[:, None]
        limits = _OUTLIER * np.sqrt(np.array([self.scatter, self.head_scatter]) ** 2 + doubt)
        near = (np.abs(residuals - np.median(residuals, axis=0)) <= limits).all(axis=1)
        return [point for point, kept in zip(day, near, strict=True) if kept]

    def _update(self, day: Sequence[OperatingPoint], day_scatter: float) -> None:
        if not day:
            return
        places, speeds = self._coordinates(day)
        surprises = self._residuals(day) - self.terms[-1]
        rows = _features(_steadied(_apart_from(places, surprises[:, 0]), speeds), speeds)
        rows[:, -1] = 1
        # Neighbouring intervals share their errors, which the scatter of runs shows.
        scatter = max(
            [self.scatter, *(each * math.sqrt(run) / 1.3 for each, run in zip(self.run_scatter, RUNS, strict=False))]
        )
        noise = scatter**2 * np.eye(len(day)) + day_scatter**2
        shared = rows @ self.covariance
        gain = np.linalg.solve(shared @ rows.T + noise, shared).T
        self.terms = self.terms + gain @ surprises
        covariance = self.covariance - gain @ shared
        self.covariance = (covariance + covariance.T) / 2
        for name in ("flow_gpm", "head_ft", "speed"):
            if values := [value for point in day if (value := getattr(point, name))]:
                self.ranges[name] = [min(values + self.ranges.get(name, [])), max(values + self.ranges.get(name, []))]
        middle = np.percentile(places, [10, 90]).tolist()
        self.edges = [min(middle + self.edges), max(middle + self.edges)]

    def _measure_scatter(self, days: Sequence[Sequence[OperatingPoint]]) -> None:
        by_day = [self._residuals(day) for day in days]
        within = np.concatenate([day - np.median(day, axis=0) for day in by_day if len(day) > 2] or by_day)
        self.scatter, self.head_scatter = (max(_spread(within[:, column]), _LEAST_SCATTER) for column in (0, 1))
        residuals = np.clip(np.concatenate(by_day)[:, 0], -3 * _OUTLIER * self.scatter, 3 * _OUTLIER * self.scatter)
        self.run_scatter = [
            max(_spread(np.convolve(residuals, np.ones(run) / run, "valid")), self.scatter / math.sqrt(run))
            for run in RUNS
        ]
        means = np.array([day[:, 0].mean() for day in by_day])
        from_intervals = np.mean([self.scatter**2 / len(day) for day in by_day])
        between = means.var(ddof=1) - from_intervals if len(means) > 4 else 0.01**2
        self.day_scatter = math.sqrt(max(between, _LEAST_DAY_SCATTER**2))

    def extend(self, day: Sequence[OperatingPoint]) -> None:
        """Learn from a later day of running, without taking any change in the pump's condition for its curve."""
        if day := [point for point in day if point.speed or not self.speed]:
            number = day[0].start_ms // DAY_MS
            self.covariance[-1, -1] += _DRIFT_PER_DAY * min(max(number - self.last_day, 1), 365)
            self.last_day = number
            self._update(self._without_outliers(day), _DAY_DISTRUST * self.day_scatter)

    def judge(self, point: OperatingPoint) -> Judgement | None:
        """None where the curve, carried that far, is no pump's."""
        speed, place = self._speed_of(point.speed), _place(point.flow_gpm, point.head_ft) - self.centre
        if lost_speed := bool(self.speed and not point.speed):
            # The head shows the speed well enough to judge efficiency, but then cannot show the cause.
            speed = (
                math.log(point.head_ft) - float(_features(np.array([place]), np.zeros(1))[0] @ self.terms[:, 1])
            ) / 2
        head = math.log(point.head_ft) - 2 * speed
        efficiency = math.log(point.efficiency)
        row = _features(np.array([place]), np.array([speed]))[0]
        expected, expected_head = (row @ self.terms).tolist()
        doubt = math.sqrt(max(row @ self.covariance @ row, 0))
        if doubt > KNOWN_WITHIN and place < self.edges[0]:
            # A healthy pump gives less flow only against more head, and mostly for less power. With
            # neither, it has not moved along its curve, and is held to the nearest point learned.
            edge = _features(np.array([self.edges[0]]), np.array([speed]))[0]
            at_edge, head_at_edge = (edge @ self.terms).tolist()
            more_power = place - self.edges[0] + 1.5 * (head - head_at_edge) - (efficiency - at_edge)
            if head - head_at_edge < _STILL + self.head_scatter and more_power > -_STILL - self.scatter:
                expected, doubt = at_edge, math.sqrt(max(edge @ self.covariance @ edge, 0))
        if expected > math.log(_BEST_EFFICIENCY):
            return None
        head_residual = math.nan if lost_speed else head - expected_head
        return Judgement(math.exp(expected), efficiency - expected, doubt, head_residual, place)

    @property
    def at_centre(self) -> float:
        """Log efficiency in the middle of what was learned."""
        return float(_features(np.zeros(1), np.zeros(1))[0] @ self.terms[:, 0])

    def slopes(self, place: float) -> tuple[float, float]:
        """How log efficiency and log head change with the place on the curve."""
        low, high = _features(np.array([place - 0.03, place + 0.03]), np.zeros(2)) @ self.terms
        efficiency, head = ((high - low) / 0.06).tolist()
        return efficiency, head

    def curve(self, steps: int = 9) -> list[tuple[float, float, float]]:
        """Flow, head and efficiency across what has been learned, at the learned speed."""
        places = np.linspace(self.edges[0], self.edges[1], steps)
        values = np.exp(_features(places, np.zeros(steps)) @ self.terms).tolist()
        return [
            (math.exp(place + self.centre) * math.sqrt(head), head, efficiency)
            for place, (efficiency, head) in zip(places.tolist(), values, strict=True)
        ]

    def save(self) -> dict[str, Any]:
        return vars(self) | {"terms": self.terms.tolist(), "covariance": self.covariance.tolist()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Baseline":
        arrays: dict[str, Any] = {name: np.array(saved[name]) for name in ("terms", "covariance")}
        return cls(**saved | arrays)


def _place(flow_gpm: float, head_ft: float) -> float:
    return math.log(flow_gpm) - math.log(head_ft) / 2


def _features(places: Array, speeds: Array) -> Array:
    """A row of the model's terms for each point, with the condition's left at zero."""
    rows = np.zeros((len(places), len(_PRIOR_SPREAD)))
    rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3] = 1, places, places**2, speeds
    rows[:, 4:-1] = np.exp(-0.5 * ((places[:, None] - _BUMPS) / _BUMP_WIDTH) ** 2)
    return rows


def _apart_from(places: Array, surprises: Array) -> Array:
    """The places without the noise that they share with the efficiency.

    Noise in the flow moves both together. Fitted as it is, it would teach the curve that less flow
    means less efficiency, which is just what a fault looks like. Second differences show that noise.
    """
    if len(places) < _LEAST_TO_STEADY:
        return places
    of_place, of_surprise = np.diff(places, 2), np.diff(surprises, 2)
    share = float(np.clip(of_place @ of_surprise / (of_surprise @ of_surprise + 1e-12), -1, 1))
    apart: Array = places - share * (surprises - surprises.mean())
    return apart


def _steadied(places: Array, speeds: Array) -> Array:
    """Each place as its speed and its neighbours in time predict it, lest noise pass for a range of running."""
    if len(places) < _LEAST_TO_STEADY:
        return places if places.std() > _WIDE_DAY else np.full(len(places), places.mean())
    by_speed = np.vander(speeds - speeds.mean(), 3 if speeds.std() > _VARIED_SPEED else 1)
    steadied: Array = by_speed @ np.linalg.lstsq(by_speed, places, rcond=None)[0]
    rest = places - steadied
    if rest.std() > _WIDE_DAY:
        return places
    apart = np.abs(np.subtract.outer(np.arange(len(places)), np.arange(len(places))))
    # An hourly row fills four intervals with one value, so those are no witnesses for each other.
    witnesses = (apart <= 4) & (np.abs(np.subtract.outer(places, places)) > 1e-9)
    neighbours = witnesses @ rest / np.maximum(witnesses.sum(axis=1), 1)
    neighbours -= by_speed @ np.linalg.lstsq(by_speed, neighbours, rcond=None)[0]
    agreement = float(neighbours @ rest)
    if agreement > _LEAST_AGREEMENT * math.sqrt((neighbours @ neighbours) * (rest @ rest)):
        steadied += neighbours * agreement / (neighbours @ neighbours)
    return steadied


def _spread(values: Array) -> float:
    """A standard deviation that a few wild values do not move."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))
