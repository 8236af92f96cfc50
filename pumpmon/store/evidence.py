"""Reads what the plant around a pump shows: its gauges and its power at rest, and its second sources."""

import math
from collections.abc import Callable, Sequence
from statistics import median

from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.analysis.diagnosis.shifts import Series, Shift, shift_between
from pumpmon.analysis.diagnosis.surroundings import REST_WITHIN_MS, Stretch, shows_the_static_head
from pumpmon.config.fields import device_of
from pumpmon.config.pumps import Pump
from pumpmon.config.settings import Config
from pumpmon.measure.plant import Plant
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sample import RUNNING, STOPPED
from pumpmon.store import baselines, samples
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.store.schema import IN_RANGE
from pumpmon.store.shared_meters.interval_shares import header_of
from pumpmon.times import HOUR_MS, INTERVAL_MS

_NO_FLOW_SHARE = 0.1  # of the running flow. A meter may show this much with no water moving.
_HEAD_AT_REST_WITHIN_MS, _REST_SAMPLES = 3 * HOUR_MS, 200
_MOST_READINGS = 48  # of a second source, on each side of a drop. More would only take longer.
_MOST_RESTS = 12  # likewise
_FIRST_POINTS = 4  # A run's first hour, before a tank has risen far.

Points = Sequence[OperatingPoint]


def stretch(
    tx: Transaction, pump: StoredPump, gauged: StoredPump, points: Points, within: tuple[int, int], has_own_power: bool
) -> Stretch:
    """Returns some points with the readings around them, from no further out than a range.

    `gauged` is the pump itself, or the header whose gauges it shares.
    """
    low = max(points[0].start_ms - REST_WITHIN_MS, within[0])
    high = min(points[-1].end_ms + REST_WITHIN_MS, within[1])
    most_gpm = _NO_FLOW_SHARE * median(point.flow_gpm for point in points)
    return Stretch(
        points=points,
        samples=samples.first_of_each_interval(tx, gauged, low, high),
        kw_at_rest=_kw_at_rest(tx, pump, low, high, most_gpm) if has_own_power else [],
    )


def _kw_at_rest(tx: Transaction, pump: StoredPump, low: int, high: int, most_gpm: float) -> Series:
    """Returns the mean power of each interval in which no water moved, and none did just before or after.

    The flow decides, because a large enough heater makes a stopped pump seem to run.
    """
    sql = (
        f"SELECT start_ms, 3600 * kwh / energy_s FROM intervals WHERE {IN_RANGE}"
        " AND energy_s > 0 AND volume_s > 0 AND 60 * gallons <= ? * volume_s ORDER BY start_ms"
    )
    kw = dict(run_sql(tx, sql, (pump.id, low, high, most_gpm)))
    return [(ms, value) for ms, value in kw.items() if ms - INTERVAL_MS in kw and ms + INTERVAL_MS in kw]


def head_at_rest_ft(tx: Transaction, pump: StoredPump, run_ms: int) -> float | None:
    """Returns the head just before a run, when a well has had longest to recover."""
    low, high = run_ms - _HEAD_AT_REST_WITHIN_MS, run_ms + INTERVAL_MS
    lately = samples.last_with_status(tx, pump, STOPPED, low, high, _REST_SAMPLES)
    heads = [sample.head_ft or 0.0 for sample in lately if shows_the_static_head(sample)]
    return median(heads) if heads else None


def friction_ft(tx: Transaction, pump: StoredPump, settings: Pump, points: Points) -> float | None:
    """Returns the running head less the head at rest, where the pump's gauges show that."""
    gauged = header_of(tx, pump) if "head" in settings.elsewhere else pump
    runs, frictions = split_into_runs(points), []
    for run in runs[:: len(runs) // _MOST_RESTS + 1]:
        if gauged and (rest_ft := head_at_rest_ft(tx, gauged, run[0].start_ms)) is not None:
            frictions.append(median(point.head_ft for point in run[:_FIRST_POINTS]) - rest_ft)
    return max(median(frictions), 0.0) if frictions else None


def _second_source(
    ratio_of: Callable[[OperatingPoint], float | None], before: Points, after: Points, is_independent: bool
) -> Shift | None:
    """Returns how the ratio of two sources has changed. Two from one instrument tell something only if they differ."""
    sides = []
    for points in (before, after):
        ratios = [(point, ratio_of(point)) for point in points[:: math.ceil(len(points) / _MOST_READINGS)]]
        sides.append([(point.start_ms, math.log(ratio)) for point, ratio in ratios if ratio and ratio > 0])
    shift = shift_between(*sides)
    return shift if shift and (is_independent or shift.is_real) else None


def second_flow(tx: Transaction, pump: StoredPump, settings: Pump, before: Points, after: Points) -> Shift | None:
    if not isinstance(settings.flow, str) or not settings.volume:
        return None
    is_independent = device_of(settings.flow) != device_of(settings.volume)  # A totalizer is mostly the meter's own.
    return _second_source(
        lambda point: baselines.counter_to_rate_ratios(tx, pump, point)[1], before, after, is_independent
    )


def second_power(
    tx: Transaction, config: Config, pump: StoredPump, settings: Pump, before: Points, after: Points
) -> Shift | None:
    first = settings.power if settings.power is not None else next(iter(settings.amps), None)
    if not isinstance(first, str):
        return None
    plant = Plant(settings)

    def by_the_counter(point: OperatingPoint) -> float | None:
        return baselines.counter_to_rate_ratios(tx, pump, point)[0]

    def by_volts_and_amps(point: OperatingPoint) -> float | None:
        for sample in samples.page(tx, pump, point.start_ms, point.end_ms, 1):
            kw = plant.electrical_kw(plant.with_constants(sample.inputs))
            if kw and sample.status == RUNNING and sample.inputs.meter_kw:
                return kw / plant.at_the_wire(sample.inputs.meter_kw)
        return None

    def is_independent(point_name: str) -> bool:
        device = config.devices.get(device_of(first))
        return device_of(point_name) != device_of(first) or not (device and device.profile)

    if counter := settings.energy or (settings.kyz and settings.kyz.count):
        return _second_source(by_the_counter, before, after, is_independent(counter))
    if settings.power is not None and settings.amps and isinstance(settings.amps[0], str):
        return _second_source(by_volts_and_amps, before, after, is_independent(settings.amps[0]))
    return None
