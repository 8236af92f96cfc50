"""Adds samples into 15-minute sums. Live totals and rebuilds use the same arithmetic."""

from collections.abc import Iterable, Iterator, Sequence
from operator import add
from typing import NamedTuple

from pumpmon.measure.sample import IMPLAUSIBLE, KW_PER_GPM_FT, NO_FLOW_EFFICIENCY, RUNNING, SETTLING, Sample
from pumpmon.times import END_OF_TIME, HOUR_MS, INTERVAL_MS

_SHORT_MS = 300_000  # a count over no longer than this can be set against the other rate
_NEARLY_ALL = 0.9


class Sums(NamedTuple):
    """One pump's sums over some time. Each ratio has a pair of its own, over the time both are known."""

    kwh: float = 0.0
    energy_s: float = 0.0
    gallons: float = 0.0
    volume_s: float = 0.0
    paired_kwh: float = 0.0
    paired_gallons: float = 0.0
    paired_s: float = 0.0
    water_kwh: float = 0.0
    powered_kwh: float = 0.0
    head_gallon_ft: float = 0.0
    head_gallons: float = 0.0
    run_s: float = 0.0
    starts: float = 0.0
    implausible_s: float = 0.0
    estimated_s: float = 0.0
    stopped_gallons: float = 0.0
    # Between two running samples, which is all that baselines use.
    steady_s: float = 0.0
    steady_gallons: float = 0.0
    steady_kwh: float = 0.0
    steady_water_kwh: float = 0.0
    steady_head_ft_s: float = 0.0
    steady_speed_s: float = 0.0  # speed × time, in the unit that it is read in
    speed_known_s: float = 0.0


class OperatingPoint(NamedTuple):
    """The means of one interval's steady running."""

    start_ms: int
    seconds: float
    flow_gpm: float
    head_ft: float
    input_kw: float
    efficiency: float
    speed: float | None


STEADY_FIELDS = Sums._fields[Sums._fields.index("steady_s") :]
_NOT_STEADY = (0.0,) * len(STEADY_FIELDS)
_LEAST_STEADY_S = 60

_NOT_POWERED = (0.0,) * 4
_START = Sums(starts=1.0)

# Sums spread evenly from one time to another.
_Piece = tuple[int, int, Sequence[float]]


def total(parts: Iterable[Sequence[float]]) -> Sums:
    return Sums(*map(sum, zip(*parts, strict=True)))


def operating_point(
    start_ms: int,
    seconds: float,
    gallons: float,
    kwh: float,
    water_kwh: float,
    head_ft_s: float,
    speed_s: float,
    speed_known_s: float,
) -> OperatingPoint | None:
    """From an interval's STEADY_FIELDS. None where they are too little to go by."""
    if seconds < _LEAST_STEADY_S or kwh <= 0 or water_kwh < NO_FLOW_EFFICIENCY * kwh:
        return None
    speed = speed_s / speed_known_s if speed_known_s > seconds / 2 else None
    return OperatingPoint(
        start_ms, seconds, 60 * gallons / seconds, head_ft_s / seconds, 3600 * kwh / seconds, water_kwh / kwh, speed
    )


class Ledger:
    """One pump's sums by the start of their interval, kept to the time from `low` to `high`."""

    def __init__(self, low: int = 0, high: int = END_OF_TIME) -> None:
        self._low, self._high = low, high
        self.sums: dict[int, Sequence[float]] = {}
        self.last_ms: dict[int, int] = {}  # the latest sample that adds to each interval

    def add(self, before: Sample | None, sample: Sample) -> None:
        """Add a sample. `before` is the one at the start of its step, if that is stored."""
        for start, end, sums in _pieces(before, sample):
            first = start - start % INTERVAL_MS
            if end <= first + INTERVAL_MS and self._low <= start and end <= self._high:
                self._add(first, sums, sample.time_ms)
                continue
            low, high = max(start, self._low), min(end, self._high)
            for interval in range(low - low % INTERVAL_MS, high if low < high else 0, INTERVAL_MS):
                share = (min(high, interval + INTERVAL_MS) - max(low, interval)) / (end - start)
                self._add(interval, [value * share for value in sums], sample.time_ms)

    def _add(self, interval: int, sums: Sequence[float], time_ms: int) -> None:
        if (so_far := self.sums.get(interval)) is None:
            self.sums[interval], self.last_ms[interval] = sums, time_ms
        else:
            self.sums[interval] = list(map(add, so_far, sums))
            if time_ms > self.last_ms[interval]:
                self.last_ms[interval] = time_ms


def _pieces(before: Sample | None, sample: Sample) -> Iterator[_Piece]:
    if sample.started:
        yield sample.time_ms, sample.time_ms + 1, _START
    kwh, gallons = sample.counted_kwh, sample.counted_gal
    kwh_ms, gallons_ms = sample.counted_kwh_ms, sample.counted_gal_ms
    if before is not None and sample.step_ms:
        # A count that spans exactly the time held joins the rates; any other stands alone.
        held_ms = sample.step_ms - sample.gap_ms
        whole = None if sample.gap_ms else held_ms
        step_kwh = step_gallons = None
        if kwh is None or sample.filled_kwh_ms:
            step_kwh = _by_power(before, held_ms)
        elif kwh_ms == whole:
            step_kwh, kwh_ms = kwh, 0
        if gallons is None or sample.filled_gal_ms:
            step_gallons = _by_flow(before, held_ms)
        elif gallons_ms == whole:
            step_gallons, gallons_ms = gallons, 0
        yield before.time_ms, before.time_ms + held_ms, _step(before, sample, held_ms / 1000, step_kwh, step_gallons)
    if kwh_ms or gallons_ms:
        yield from _carried(None if sample.gap_ms else before, sample, kwh_ms, gallons_ms)


def _by_power(sample: Sample, span_ms: int) -> float | None:
    kw = sample.input_kw if sample.instant_kw is None else sample.instant_kw
    return None if kw is None else kw * span_ms / HOUR_MS


def _by_flow(sample: Sample, span_ms: int) -> float | None:
    gpm, metered = sample.flow_gpm, sample.inputs.meter_flow_gpm
    return None if gpm is None else (gpm if metered is None else max(metered, 0)) * span_ms / 60_000


def _carried(before: Sample | None, sample: Sample, kwh_ms: int, gallons_ms: int) -> Iterator[_Piece]:
    """Counts that span more than one step, spread evenly, and in the ratios where their other side is known."""
    end, kwh, gallons = sample.time_ms, sample.counted_kwh or 0.0, sample.counted_gal or 0.0
    new_kwh_ms, new_gallons_ms = (
        kwh_ms and kwh_ms - sample.filled_kwh_ms,
        gallons_ms and gallons_ms - sample.filled_gal_ms,
    )
    if kwh_ms:
        yield end - kwh_ms, end, Sums(kwh=kwh, energy_s=new_kwh_ms / 1000)
    if gallons_ms:
        yield end - gallons_ms, end, Sums(gallons=gallons, volume_s=new_gallons_ms / 1000)
    if 0 < _NEARLY_ALL * max(new_kwh_ms, new_gallons_ms) <= (both_ms := min(new_kwh_ms, new_gallons_ms)):
        yield end - both_ms, end, Sums(paired_kwh=kwh, paired_gallons=gallons, paired_s=both_ms / 1000)
        return
    if before is None:
        return
    for span_ms, new_ms, is_energy in ((kwh_ms, new_kwh_ms, True), (gallons_ms, new_gallons_ms, False)):
        other = _by_flow(before, new_ms) if is_energy else _by_power(before, new_ms)
        # Either a correction to the rate that stood in, whose steps are in the ratios, or a missed read or two.
        if span_ms and other is not None and (not new_ms or new_ms == span_ms <= _SHORT_MS):
            pair = (kwh, other) if is_energy else (other, gallons)
            efficiency = _under_power(before, before, *pair) if span_ms <= INTERVAL_MS else _NOT_POWERED
            yield end - span_ms, end, Sums(0, 0, 0, 0, *pair, new_ms / 1000, *efficiency)


def _under_power(at: Sample, after: Sample, kwh: float | None, gallons: float | None) -> tuple[float, ...]:
    """water_kwh, powered_kwh, head_gallon_ft and head_gallons, at a sample's head."""
    head = at.head_ft if at.instant_head_ft is None else at.instant_head_ft
    if head is None or gallons is None or IMPLAUSIBLE in (at.status, after.status):
        return _NOT_POWERED
    # With only counts to go by, being stopped is inferred from them, and leaving some out would tilt the ratio.
    if not at.powered and not (at.input_kw is None and at.flow_gpm is None and at.counted_gal is not None):
        return _NOT_POWERED
    water_kwh = gallons * head * KW_PER_GPM_FT / 60 * (at.specific_gravity or 1.0)
    return (0.0, 0.0, gallons * head, gallons) if kwh is None else (water_kwh, kwh, gallons * head, gallons)


def _step(
    before: Sample, sample: Sample, seconds: float, kwh: float | None, gallons: float | None
) -> tuple[float, ...]:
    """The fields of Sums, in order, for the time that `before` holds."""
    counted = (sample.counted_kwh_ms and not sample.filled_kwh_ms) or (
        sample.counted_gal_ms and not sample.filled_gal_ms
    )
    # A counter sees the part of a step that follows a start, as it misses the part after a stop.
    at = sample if counted and sample.powered and not before.powered else before
    steady: tuple[float, ...] = _NOT_STEADY
    flow, head = before.flow_gpm, before.head_ft
    if before.status == RUNNING and sample.status in (RUNNING, SETTLING) and not sample.gap_ms and flow and head:
        speed, water_kw = before.inputs.speed, flow * head * KW_PER_GPM_FT * (before.specific_gravity or 1.0)
        hours = seconds / 3600
        by_speed = (abs(speed) * seconds, seconds) if speed else (0.0, 0.0)
        steady = (
            seconds,
            60 * flow * hours,
            (before.input_kw or 0.0) * hours,
            water_kw * hours,
            head * seconds,
            *by_speed,
        )
    return (
        *((0.0, 0.0) if kwh is None else (kwh, seconds)),
        *((0.0, 0.0) if gallons is None else (gallons, seconds)),
        *((0.0, 0.0, 0.0) if kwh is None or gallons is None else (kwh, gallons, seconds)),
        *_under_power(at, sample if counted else at, kwh, gallons),
        seconds if before.powered else 0.0,
        0.0,
        seconds if before.status == IMPLAUSIBLE else 0.0,
        seconds if before.flow_estimated else 0.0,
        (gallons or 0.0) if at.powered is False and not sample.counted_gal_ms else 0.0,
        *steady,
    )
