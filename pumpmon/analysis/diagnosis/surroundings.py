"""What the plant around a pump shows of a drop: its readings at rest, its pipe's friction and its well's drawdown.

A head has two sides. The *inlet* is the lift, level or suction pressure, if that is read, and the *outlet* is the
rest. The outlet while running, less the outlet at rest, is the pipe's friction, which is a second flow meter.
The same difference at a well's inlet is its drawdown, which is a third.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from pumpmon import formulas
from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.analysis.curves.scatter import noise_of
from pumpmon.analysis.diagnosis.shifts import Series, Shift, shift_between
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sample import RUNNING, STOPPED, Sample
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS

REST_WITHIN_MS = 2 * HOUR_MS  # A reading at rest tells of a run's tank only for this long before or after it.
_RESTS_USED = 3  # on each side of a run
_LONGEST_RUN_MS = 2 * DAY_MS  # In a longer run, the levels have moved too far from those at rest.
_LEAST_REST_PSI = 2.0  # Under this, the gauge has drained behind its check valve.
_MOST_FRICTION = 0.65  # A greater share of the head means the same.

# A loss goes with a power of the flow: 1.85 in a pipe and 2 in fittings, and from 1 to 2 in a well.
_PIPE_EXPONENT, _WELL_EXPONENT = 1.9, 1.25
_USUAL_FRICTIONS = (0.04, 0.08, 0.15, 0.27, 0.45)  # shares of the head, for a pipe that is never seen at rest
_LEAST_DRAWDOWN = 0.02  # A smaller share of the head tells nothing.
_DRAWDOWN_WITHIN_MS = 3 * HOUR_MS  # Drawdown grows through a run, so only the first hours of runs are compared.

# A valve that holds the pressure hides the friction. These are the chances that there is one, if the pressure
# has been seen to move within runs by over _MOVES of the head, and if it has not.
_HELD_THOUGH_IT_MOVES, _HELD = 0.002, 0.2
_MOVES = 0.0025
_DRIFT_PER_ROOT_DAY = 0.0015  # A water table or a tank's level wanders by this share of the head in a day.


class Loss(NamedTuple):
    """One view of a head that goes with the flow, and how that head has changed beyond what the flow explains."""

    share_before: float  # of the pump's head
    share: float  # the same, at the flow that is now read
    exponent: float
    surplus: Shift  # as a share of the pump's head
    is_from_rest: bool  # It is measured from the reading at rest, so an error in the gauge's zero cancels.
    chance: float = 1.0  # that this view is the right one


class Surroundings(NamedTuple):
    """The shifts are shares of the running head, or of the running power."""

    pipe: Sequence[Loss] = ()  # rival views of the same pipe
    drawdown: Loss | None = None
    outlet_at_rest: Shift | None = None
    inlet: Shift | None = None
    power_at_rest: Shift | None = None


class Stretch(NamedTuple):
    """Some days of a pump's running, with a sample from each interval of them and its power in those at rest."""

    points: Sequence[OperatingPoint]
    samples: Sequence[Sample]
    kw_at_rest: Series


class _Sides(NamedTuple):
    outlet_ft: float
    inlet_ft: float


class _Moment(NamedTuple):
    """An operating point, with what its run's gauges showed at rest. A side that was not seen at rest is None."""

    time_ms: int
    age_ms: int  # since its run began
    flow_gpm: float
    running: _Sides
    outlet_at_rest_ft: float | None
    inlet_at_rest_ft: float | None


def measure_surroundings(before: Stretch, after: Stretch, inlet_is_read: bool, is_a_well: bool) -> Surroundings:
    """Compare the plant during a drop with the plant before it. Both stretches must have points."""
    head_ft = fmean(median(point.head_ft for point in side.points) for side in (before, after))
    kw = fmean(median(point.input_kw for point in side.points) for side in (before, after))
    power_at_rest = shift_between(*([(ms, value / kw) for ms, value in side.kw_at_rest] for side in (before, after)))
    gauges = _Gauges(_moments(before, inlet_is_read), _moments(after, inlet_is_read), head_ft)
    if len(gauges.before) < 2 or not gauges.after:
        return Surroundings(power_at_rest=power_at_rest)
    return Surroundings(
        pipe=gauges.views_of_the_pipe(),
        drawdown=gauges.drawdown() if is_a_well else None,
        outlet_at_rest=gauges.outlet_at_rest(),
        inlet=gauges.inlet() if inlet_is_read else Shift(0.0, _MOVES),  # What is not read cannot read wrong.
        power_at_rest=power_at_rest,
    )


def shows_the_static_head(sample: Sample) -> bool:
    psi = sample.inputs.discharge_psi
    is_sound = sample.status == STOPPED and not sample.set_aside and sample.head_ft is not None
    return is_sound and (psi is None or psi >= _LEAST_REST_PSI)


def _inlet_ft(sample: Sample, inlet_is_read: bool) -> float | None:
    """Return what the suction side adds to a sample's head, from any datum, or None if its reading is missing."""
    if not inlet_is_read:
        return 0.0
    if (psi := sample.inputs.suction_psi) is not None:
        return -formulas.pressure_head_ft(psi, sample.specific_gravity or 1.0)
    return sample.inputs.depth_ft


@dataclass
class _Record:
    """One figure at some times, in order."""

    times_ms: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, time_ms: int, value: float) -> None:
        self.times_ms.append(time_ms)
        self.values.append(value)

    def between(self, low: int, high: int) -> list[float]:
        return self.values[bisect_left(self.times_ms, low) : bisect_left(self.times_ms, high)]


def _moments(stretch: Stretch, inlet_is_read: bool) -> list[_Moment]:
    inlets, inlets_at_rest, outlets_at_rest = _Record(), _Record(), _Record()
    for sample in stretch.samples:
        if (inlet_ft := _inlet_ft(sample, inlet_is_read)) is None:
            continue
        if sample.status == RUNNING:
            inlets.add(sample.time_ms, inlet_ft)
        elif sample.status == STOPPED and not sample.set_aside:
            inlets_at_rest.add(sample.time_ms, inlet_ft)
            if shows_the_static_head(sample):
                outlets_at_rest.add(sample.time_ms, (sample.head_ft or 0.0) - inlet_ft)
    moments = []
    for run in split_into_runs(stretch.points):
        start_ms, end_ms = run[0].start_ms, run[-1].end_ms
        just_before = (start_ms - REST_WITHIN_MS, start_ms + 1)
        first = outlets_at_rest.between(*just_before)[-_RESTS_USED:]
        last = outlets_at_rest.between(end_ms - INTERVAL_MS + 1, end_ms + REST_WITHIN_MS)[:_RESTS_USED]
        is_known = first and last and end_ms - start_ms < _LONGEST_RUN_MS
        levels = inlets_at_rest.between(*just_before)[-_RESTS_USED:]
        for point in run:
            if found := inlets.between(point.start_ms, point.end_ms) if inlet_is_read else [0.0]:
                # A tank rises as the pump runs, so its level is taken on a line between the two ends of the run.
                done = ((point.start_ms + point.end_ms) / 2 - start_ms) / (end_ms - start_ms)
                outlet_ft = (1 - done) * median(first) + done * median(last) if is_known else None
                moment = _Moment(
                    time_ms=point.start_ms,
                    age_ms=point.start_ms - start_ms,
                    flow_gpm=point.flow_gpm,
                    running=_Sides(outlet_ft=point.head_ft - found[-1], inlet_ft=found[-1]),
                    outlet_at_rest_ft=outlet_ft,
                    inlet_at_rest_ft=median(levels) if levels else None,
                )
                moments.append(moment)
    return moments


_Heads = list[tuple[_Moment, float]]  # moments, each with a head in feet


@dataclass
class _Gauges:
    """The gauges' readings before a drop and during it."""

    before: Sequence[_Moment]
    after: Sequence[_Moment]
    head_ft: float

    @property
    def _drift(self) -> float:
        days_apart = (fmean(each.time_ms for each in self.after) - fmean(each.time_ms for each in self.before)) / DAY_MS
        return _DRIFT_PER_ROOT_DAY * math.sqrt(abs(days_apart))

    def _shift(self, before: _Heads, after: _Heads) -> Shift | None:
        return shift_between(*([(each.time_ms, ft / self.head_ft) for each, ft in side] for side in (before, after)))

    def outlet_at_rest(self) -> Shift | None:
        before, after = (
            [(each, each.outlet_at_rest_ft) for each in side if each.outlet_at_rest_ft is not None]
            for side in (self.before, self.after)
        )
        shift = self._shift(before, after)
        has_drained = not shift or self._share(_frictions(self.before)) > _MOST_FRICTION
        return None if has_drained or not shift else shift.widened(self._drift / 2)

    def inlet(self) -> Shift | None:
        """Return the change in the inlet at rest, or failing that while running, which is less sure."""
        before, after = (
            [(each, each.inlet_at_rest_ft) for each in side if each.inlet_at_rest_ft is not None]
            for side in (self.before, self.after)
        )
        if shift := self._shift(before, after):
            return shift.widened(self._drift)
        shift = self._shift(*([(each, each.running.inlet_ft) for each in side] for side in (self.before, self.after)))
        return shift and shift.widened(2 * self._drift)

    def drawdown(self) -> Loss | None:
        before, after = (
            [
                (each, each.running.inlet_ft - each.inlet_at_rest_ft)
                for each in side
                if each.inlet_at_rest_ft is not None and each.age_ms < _DRAWDOWN_WITHIN_MS
            ]
            for side in (self.before, self.after)
        )
        share = self._share(before)
        return self._loss(before, after, share, _WELL_EXPONENT, is_from_rest=True) if share > _LEAST_DRAWDOWN else None

    def views_of_the_pipe(self) -> list[Loss]:
        """Return each thing that the pipe may be: one of known or guessed friction, or one at a held pressure."""
        outlets = [[(each, each.running.outlet_ft) for each in side] for side in (self.before, self.after)]
        frictions = [_frictions(self.before), _frictions(self.after)]
        measured = self._share(frictions[0])
        is_measured = len(frictions[0]) >= 2 and measured < _MOST_FRICTION
        if is_measured and frictions[1]:
            views = [self._loss(frictions[0], frictions[1], max(measured, 0), _PIPE_EXPONENT, is_from_rest=True)]
        else:
            shares = [max(measured, 0)] if is_measured else _USUAL_FRICTIONS
            views = [self._loss(outlets[0], outlets[1], share, _PIPE_EXPONENT, is_from_rest=False) for share in shares]
        held = self._loss(outlets[0], outlets[1], 0.0, _PIPE_EXPONENT, is_from_rest=False)
        is_held = _HELD_THOUGH_IT_MOVES if self._outlet_moves() else _HELD
        found = [view._replace(chance=(1 - is_held) / len(views)) for view in views if view]
        return [*found, held._replace(chance=is_held)] if held else found

    def _outlet_moves(self) -> bool:
        """Say whether the running pressure moved within a day, before the drop, by more than its noise."""
        outlets = np.array([each.running.outlet_ft for each in self.before]) / self.head_ft
        _, day_of, counts = np.unique(
            [each.time_ms // DAY_MS for each in self.before], return_inverse=True, return_counts=True
        )
        from_the_day = outlets - (np.bincount(day_of, outlets) / counts)[day_of]
        # Noise alone gives a variance that is known only roughly, so the movement must be well beyond it.
        return bool(from_the_day.var() > 1.3 * noise_of(outlets) ** 2 + _MOVES**2)

    def _share(self, heads: _Heads) -> float:
        return fmean(ft for _, ft in heads) / self.head_ft if heads else 0.0

    def _loss(self, before: _Heads, after: _Heads, share: float, exponent: float, is_from_rest: bool) -> Loss | None:
        """Return how some heads have changed, beyond a loss that took a share of the pump's head before the drop."""
        if not before or not after:
            return None
        usual = fmean(each.flow_gpm**exponent for each, _ in before)

        def loss_ft(moment: _Moment) -> float:
            return float(share * self.head_ft * moment.flow_gpm**exponent / usual)

        surplus = self._shift(*([(each, ft - loss_ft(each)) for each, ft in side] for side in (before, after)))
        if surplus is None:
            return None
        share_now = fmean(loss_ft(each) for each, _ in after) / self.head_ft
        surplus = surplus.widened(0.0 if is_from_rest else self._drift / 2)
        return Loss(share_before=share, share=share_now, exponent=exponent, surplus=surplus, is_from_rest=is_from_rest)


def _frictions(moments: Sequence[_Moment]) -> _Heads:
    return [
        (each, each.running.outlet_ft - each.outlet_at_rest_ft)
        for each in moments
        if each.outlet_at_rest_ft is not None
    ]
