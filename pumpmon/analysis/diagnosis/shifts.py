"""How each relation between a pump's readings has moved since before a drop.

Each point of the drop is set beside the most like point, in speed, time of day and time since the
start, of each earlier day. How those days differ among themselves shows what a shift must exceed.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.curves.model import Array, Curves
from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.measure.points import OperatingPoint
from pumpmon.times import DAY_MS, HOUR_MS

_FRICTION_EXPONENT = 1.9  # of the flow: 1.85 in a pipe, and 2 in its fittings
# With less friction the pipe tells nothing. With more, the gauge has probably drained behind a check valve.
_FRICTION_SHARES = (0.03, 0.65)
_REST_HOLDS_H, _SETTLED_H = 48, 24
_LIKE_HOURS, _LIKE_SPEED = 3, 0.01  # count as equally unlike
_MOST_POINTS, _LEAST_DAYS = 48, 3
_LEAST_ERROR, _UNMATCHED = 0.003, 0.25
_VARIED_FLOW = 0.05
_AROUND_THE_ONSET, _LONGEST_PAUSE_MS = 8, 3 * DAY_MS


class Shift(NamedTuple):
    """A change as a natural log, which is near to a share."""

    size: float
    error: float


class Shifts(NamedTuple):
    """All are at like speed. Those that rest on the head at rest are None without it."""

    efficiency: Shift
    flow: Shift
    head: Shift
    flow_for_head: Shift
    head_for_flow: Shift
    power_for_head: Shift
    power_for_flow: Shift
    rest: Shift | None  # as a share of the running head
    pipe_over_meter: Shift | None  # the flow that the friction shows, over the meter's
    is_sudden: bool


def measure_shifts(
    curves: Curves, before: Sequence[OperatingPoint], after: Sequence[OperatingPoint], rests: Mapping[int, float]
) -> Shifts | None:
    """`rests` holds, by a point's start, the head that it would have with no friction."""
    if not before or not after:
        return None
    every = _relations(curves, [*before, *after], rests, onset_ms=after[0].start_ms)
    before, after = ([point for point in points if point in every] for points in (before, after))
    if not before or not after:
        return None
    days = defaultdict(list)
    for point in before:
        days[point.start_ms // DAY_MS].append(every[point])
    now = np.array([every[point] for point in after[:: math.ceil(len(after) / _MOST_POINTS)]])
    earlier = np.array([every[point] for point in before])
    differences = np.array([_mean(now - _most_like(np.array(day), now)) for day in days.values()])

    def shift(name: str, uncertainty: float = 0.0) -> Shift:
        column = _Relations._fields.index(name)
        known = differences[np.isfinite(differences[:, column]), column]
        if not known.size:
            return Shift(math.nan, math.nan)
        scatter = known.std(ddof=1) if known.size >= _LEAST_DAYS else 2 * np.nanstd(earlier[:, column])
        # No match is exact, and a fault changes the runs themselves, so some of what varies within a day gets in.
        unmatched = _UNMATCHED * np.nanstd(earlier[:, column])
        error = math.hypot(scatter * math.sqrt(1 + 1 / known.size), unmatched, uncertainty, _LEAST_ERROR)
        return Shift(float(known.mean()), error)

    was, is_now = _Relations(*_mean(earlier)), _Relations(*_mean(now))
    # The doubt of the efficiency is that of both curves together.
    by_flow, by_head = (
        curves.standard_error(flow_offset, is_now.log_speed, against=(was.flow_offset, was.log_speed)) / math.sqrt(2)
        for flow_offset in (is_now.flow_offset, is_now.flow_offset_for_head)
    )
    efficiency, rest, pipe = shift("residual"), shift("rest"), shift("pipe_over_meter")
    has_rest = math.isfinite(rest.size) and was.friction < _FRICTION_SHARES[1]
    has_pipe = math.isfinite(pipe.size) and _FRICTION_SHARES[0] < was.friction < _FRICTION_SHARES[1]
    return Shifts(
        efficiency=efficiency,
        flow=shift("flow"),
        head=shift("head"),
        flow_for_head=shift("flow_for_head"),
        head_for_flow=shift("head_for_flow"),
        power_for_head=shift("power_for_head", by_head),
        power_for_flow=shift("power_for_flow", by_flow),
        rest=rest if has_rest else None,
        pipe_over_meter=pipe if has_pipe and _friction_follows_flow(earlier) else None,
        is_sudden=_is_sudden(before, after, every, efficiency.size),
    )


class _Relations(NamedTuple):
    """Of one point, mostly as logs."""

    hours: float  # into its run
    log_speed: float
    hour_of_day: float
    flow_offset: float
    flow_offset_for_head: float
    residual: float
    flow: float
    head: float
    flow_for_head: float
    head_for_flow: float
    power_for_head: float
    power_for_flow: float
    rest: float
    friction: float  # a share of the head
    pipe_over_meter: float


def _relations(
    curves: Curves, points: Sequence[OperatingPoint], rests: Mapping[int, float], onset_ms: int
) -> dict[OperatingPoint, _Relations]:
    found = {}
    for run in split_into_runs(points):
        for point in run:
            if (compared := curves.compare(point)) is None:
                continue
            flow_offset, head, power, log_speed = curves.scaled(point)
            hours = (point.start_ms - run[0].start_ms) / HOUR_MS
            rest_ft = rests.get(point.start_ms, math.nan) if hours < _REST_HOLDS_H else math.nan
            friction_ft, for_head = point.head_ft - rest_ft, max(curves.flow_offset_at_head(head), -0.95)
            # Friction that is lost in the noise is still evidence of a small flow.
            pipe_flow = max(friction_ft, 0.002 * point.head_ft) ** (1 / _FRICTION_EXPONENT)
            found[point] = _Relations(
                hours=min(hours, _SETTLED_H),
                log_speed=log_speed,
                hour_of_day=point.start_ms % DAY_MS / HOUR_MS,
                flow_offset=flow_offset,
                flow_offset_for_head=for_head,
                residual=compared.residual,
                flow=math.log(1 + flow_offset),
                head=math.log(head),
                flow_for_head=math.log((1 + flow_offset) / (1 + for_head)),
                head_for_flow=math.log(head / curves.head_share(flow_offset)),
                power_for_head=math.log(power / curves.power_share(for_head, log_speed)),
                power_for_flow=math.log(power / curves.power_share(flow_offset, log_speed)),
                # A rest before the drop says nothing of the gauge since.
                rest=math.nan if run[0].start_ms <= onset_ms <= point.start_ms else rest_ft / curves.head_ft,
                friction=friction_ft / point.head_ft,
                pipe_over_meter=math.log(pipe_flow / point.flow_gpm),
            )
    return found


def _mean(rows: Array) -> Array:
    """Of each column, over the values that it has."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.where(counts > 0, np.nansum(rows, axis=0) / np.maximum(counts, 1), np.nan)


def _most_like(day: Array, points: Array) -> Array:
    hours, speeds, times = np.abs(points[:, None, :3] - day[None, :, :3]).transpose(2, 0, 1)
    unlike = (hours + np.minimum(times, 24 - times)) / _LIKE_HOURS + speeds / _LIKE_SPEED
    most_like: Array = day[unlike.argmin(axis=1)]
    return most_like


def _friction_follows_flow(earlier: Array) -> bool:
    """False where the flow has varied and the head has not gone with it, as when a drive holds the pressure."""
    columns = _Relations(*earlier[np.isfinite(earlier).all(axis=1)].T)
    flow = np.asarray(columns.flow + columns.log_speed)
    if flow.size < _LEAST_DAYS or flow.std() < _VARIED_FLOW:
        return True
    return bool(np.polyfit(flow, columns.pipe_over_meter, 1)[0] > -0.5)


def _is_sudden(
    before: Sequence[OperatingPoint],
    after: Sequence[OperatingPoint],
    every: Mapping[OperatingPoint, _Relations],
    whole: float,
) -> bool:
    last, first = (
        np.mean([every[point].residual for point in points])
        for points in (before[-_AROUND_THE_ONSET:], after[:_AROUND_THE_ONSET])
    )
    return bool(first - last < 0.6 * whole and after[0].start_ms - before[-1].end_ms < _LONGEST_PAUSE_MS)
