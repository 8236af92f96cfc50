"""Adds samples into 15-minute sums. Live totals and rebuilds use the same arithmetic."""

from collections.abc import Iterable, Iterator, Sequence
from operator import add
from typing import NamedTuple

from pumpmon import formulas
from pumpmon.measure.sample import IMPLAUSIBLE, RUNNING, Sample
from pumpmon.times import END_OF_TIME, HOUR_MS, INTERVAL_MS

KWH_PER_GALLON_FT = formulas.hp_to_kw(formulas.water_hp(1, 1)) / 60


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
# Below this the pump, or its flow meter, moves no water at all. That is no point on its curve.
NO_FLOW_EFFICIENCY = 0.03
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
    time_ms = sample.time_ms
    kwh, gallons = sample.counted_kwh, sample.counted_gal
    kwh_ms, gallons_ms = sample.counted_kwh_ms, sample.counted_gal_ms
    if sample.started:
        yield time_ms, time_ms + 1, _START
    if before is not None and sample.step_ms:
        # A count that spans exactly the time held joins the rates; any other stands alone.
        held_ms = sample.step_ms - sample.gap_ms
        whole = None if sample.gap_ms else held_ms
        if kwh is None:
            kw = before.input_kw if before.instant_kw is None else before.instant_kw
            step_kwh = None if kw is None else kw * held_ms / HOUR_MS
        elif kwh_ms == whole:
            step_kwh, kwh_ms = kwh, 0
        else:
            step_kwh = None
        if gallons is None:
            gpm = before.flow_gpm if before.inputs.meter_flow_gpm is None else max(before.inputs.meter_flow_gpm, 0)
            step_gallons = None if gpm is None else gpm * held_ms / 60_000
        elif gallons_ms == whole:
            step_gallons, gallons_ms = gallons, 0
        else:
            step_gallons = None
        yield (
            before.time_ms,
            before.time_ms + held_ms,
            _step(before, sample, held_ms / 1000, step_kwh, step_gallons),
        )
    if kwh is not None and kwh_ms:
        yield time_ms - kwh_ms, time_ms, Sums(kwh=kwh, energy_s=(kwh_ms - sample.filled_kwh_ms) / 1000)
    if gallons is not None and gallons_ms:
        seconds = (gallons_ms - sample.filled_gal_ms) / 1000
        yield time_ms - gallons_ms, time_ms, Sums(gallons=gallons, volume_s=seconds)
        if kwh is not None and (kwh_ms, sample.filled_kwh_ms) == (gallons_ms, sample.filled_gal_ms):
            yield (
                time_ms - gallons_ms,
                time_ms,
                Sums(paired_kwh=kwh, paired_gallons=gallons, paired_s=seconds),
            )


def _step(
    before: Sample, sample: Sample, seconds: float, kwh: float | None, gallons: float | None
) -> tuple[float, ...]:
    """The fields of Sums, in order, for the time that `before` holds."""
    counted = sample.counted_kwh is not None or sample.counted_gal is not None
    # A counter sees the part of a step that follows a start, as it misses the part after a stop.
    at = sample if counted and sample.powered and not before.powered else before
    implausible = at.status == IMPLAUSIBLE or (counted and sample.status == IMPLAUSIBLE)
    head = at.head_ft if at.instant_head_ft is None else at.instant_head_ft
    kwh_per_gallon_ft = KWH_PER_GALLON_FT * (before.specific_gravity or 1.0)
    water_kwh = powered_kwh = gallon_ft = head_gallons = 0.0
    if at.powered and not implausible and head is not None and gallons is not None:
        gallon_ft, head_gallons = gallons * head, gallons
        if kwh is not None:
            water_kwh, powered_kwh = gallon_ft * kwh_per_gallon_ft, kwh
    steady: tuple[float, ...] = _NOT_STEADY
    if before.status == RUNNING == sample.status and not sample.gap_ms and before.flow_gpm and before.head_ft:
        steady_gallons, speed = before.flow_gpm * seconds / 60, before.inputs.speed
        steady = (
            seconds,
            steady_gallons,
            (before.input_kw or 0.0) * seconds / 3600,
            steady_gallons * before.head_ft * kwh_per_gallon_ft,
            before.head_ft * seconds,
            abs(speed or 0.0) * seconds,
            seconds if speed else 0.0,
        )
    return (
        *((0.0, 0.0) if kwh is None else (kwh, seconds)),
        *((0.0, 0.0) if gallons is None else (gallons, seconds)),
        *((0.0, 0.0, 0.0) if kwh is None or gallons is None else (kwh, gallons, seconds)),
        water_kwh,
        powered_kwh,
        gallon_ft,
        head_gallons,
        seconds if before.powered else 0.0,
        0.0,
        seconds if before.status == IMPLAUSIBLE else 0.0,
        seconds if before.flow_estimated else 0.0,
        (gallons or 0.0) if at.powered is False else 0.0,
        *steady,
    )
