"""Makes operating points from stored intervals. Each is a mean of steady running, and is one piece of evidence."""

from collections.abc import Iterable
from typing import NamedTuple

from pumpmon.measure.sample import NO_FLOW_EFFICIENCY
from pumpmon.times import HOUR_MS, INTERVAL_MS

_LEAST_STEADY_S = 60  # An interval with less steady running gives no point.
UNSEEN_STOP_MS = 2 * HOUR_MS  # Any longer break in the readings is taken to hold a stop.
# An interval between steady ones, with less than this share of their power, is taken to hold a short stop.
_DIP_SHARE = 0.8


class Interval(NamedTuple):
    """What is stored of one interval and its steady running."""

    start_ms: int
    row_ms: int | None  # the time of the sample that it rests on, if samples are further apart than intervals
    starts: float
    kwh: float
    energy_s: float
    steady_s: float
    steady_gallons: float
    steady_kwh: float
    steady_water_kwh: float
    steady_head_ft_s: float
    steady_speed_s: float
    speed_known_s: float


class OperatingPoint(NamedTuple):
    """The means of the steady running in one interval, or in all the intervals that one coarse row fills."""

    start_ms: int
    end_ms: int
    seconds: float
    flow_gpm: float
    head_ft: float
    input_kw: float
    efficiency: float
    speed: float | None
    has_a_start: bool = False

    @property
    def kwh(self) -> float:
        return self.input_kw * self.seconds / 3600


def operating_points(intervals: Iterable[Interval]) -> list[OperatingPoint]:
    """Give the points of some intervals, in order of time. Those with too little steady pumping are left out."""
    rows: list[tuple[list[Interval], list[Interval]]] = []  # a point's intervals, and those left out before it
    left_out: list[Interval] = []
    for each in intervals:
        lifts_water = each.steady_kwh > 0 and each.steady_water_kwh >= NO_FLOW_EFFICIENCY * each.steady_kwh
        if each.steady_s < _LEAST_STEADY_S or not lifts_water:
            left_out.append(each)
        elif rows and each.row_ms is not None and each.row_ms == rows[-1][0][-1].row_ms:
            rows[-1][0].append(each)
        else:
            rows.append(([each], left_out))
            left_out = []
    return [_point(row, before) for row, before in rows]


def _point(row: list[Interval], before: list[Interval]) -> OperatingPoint:
    """Make one point. Its figures are the last interval's, since the first may hold the end of the row before."""
    last = row[-1]
    seconds = last.steady_s
    whole_s = 0.0
    has_a_start = False
    for each in row:
        whole_s += each.steady_s
        if each.starts > 0:
            has_a_start = True
    for each in before:
        if each.starts > 0 or each.kwh * seconds < _DIP_SHARE * last.steady_kwh * each.energy_s:
            has_a_start = True
    # This does the same as calling the class, which is three times as slow with keywords.
    return OperatingPoint.__new__(
        OperatingPoint,
        start_ms=row[0].start_ms,
        end_ms=last.start_ms + INTERVAL_MS,
        seconds=whole_s,
        flow_gpm=60 * last.steady_gallons / seconds,
        head_ft=last.steady_head_ft_s / seconds,
        input_kw=3600 * last.steady_kwh / seconds,
        efficiency=last.steady_water_kwh / last.steady_kwh,
        speed=last.steady_speed_s / last.speed_known_s if last.speed_known_s > seconds / 2 else None,
        has_a_start=has_a_start,
    )
