"""Gathers from the store what can tell a pump's fault from an instrument's, and adds the verdict to a finding."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean, median
from typing import NamedTuple

from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.curves.runs import split_into_runs
from pumpmon.analysis.curves.scatter import spread
from pumpmon.analysis.detector.track import Fetch
from pumpmon.analysis.diagnosis.shifts import Shift, measure_shifts
from pumpmon.analysis.diagnosis.suspect import (
    CLOGGING_CAUSE,
    CLOGGING_OR_DRAWDOWN,
    OTHER_PUMPS,
    Circumstances,
    SecondSource,
    diagnose,
)
from pumpmon.analysis.findings import CLOGGING, INSTRUMENT, PUMP, UNKNOWN, Change, Finding
from pumpmon.config.fields import device_of
from pumpmon.config.pumps import HEAD_KEYS, Pump
from pumpmon.config.settings import Config
from pumpmon.measure.plant import Plant
from pumpmon.measure.points import OperatingPoint
from pumpmon.measure.sample import RUNNING, STOPPED, Sample
from pumpmon.store import baselines, samples, wells
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters import station_curves
from pumpmon.store.shared_meters.interval_shares import header_of
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS, INTERVAL_MS, YEAR_MS

_DAYS_BEFORE = 10
_MOST_RUNS, _MOST_READINGS = 60, 24
_REST_WITHIN_MS, _REST_SAMPLES = 3 * HOUR_MS, 200
_SAME_DRAWDOWN = 0.05
_LEAST_REST_PSI = 2.0  # under this, the gauge has drained


def head_constants(config: Config, pump: StoredPump) -> tuple[str, ...]:
    """The keys of a pump's head that are constants. For a pump that shares gauges, they are its header's."""
    settings = pump.settings_in(config)
    if settings and settings.header and "head" in settings.elsewhere:
        settings = config.pumps.get(settings.header)
    return tuple(key for key in settings.constant_inputs if key in ("head", *HEAD_KEYS)) if settings else ()


def _days_before(fetch: Fetch, low: int) -> Sequence[OperatingPoint]:
    before = fetch(low - _DAYS_BEFORE * DAY_MS, low)
    if not before and (earlier := fetch(low - YEAR_MS, low)):
        before = [point for point in earlier if point.start_ms > earlier[-1].start_ms - _DAYS_BEFORE * DAY_MS]
    return before


def with_its_cause(tx: Transaction, config: Config, pump: StoredPump, curves: Curves, change: Change) -> Change:
    finding, settings = change.finding, pump.settings_in(config)
    if finding is None:
        return change
    level_is_assumed = bool(settings and {"lift", "water_level"}.intersection(settings.constant_inputs))
    if change.kind == CLOGGING or finding.episode is None:
        cause = CLOGGING_CAUSE + CLOGGING_OR_DRAWDOWN if level_is_assumed else CLOGGING_CAUSE
        return change._replace(finding=finding._replace(cause=cause, suspect=UNKNOWN if level_is_assumed else PUMP))
    fetch = partial(baselines.operating_points, tx, pump)
    before, after = _days_before(fetch, finding.since_ms), fetch(*finding.episode)
    known = Circumstances(
        flow_is_estimated=bool(settings and settings.estimates_flow),
        power_is_estimated=bool(settings and settings.estimates_power),
        level_is_assumed=level_is_assumed,
        speed_is_known=all(map(curves.knows_speed_of, after)),
        second_flow=_second_flow(tx, pump, settings, before, after) if settings else None,
        second_power=_second_power(tx, config, pump, settings, before, after) if settings else None,
    )
    known = _with_its_station(known, settings.elsewhere if settings and _has_company(tx, pump, finding) else ())
    runs = split_into_runs([*before, *after])
    rests = [(run, at_rest(tx, pump, run[0].start_ms)) for run in runs[:: math.ceil(len(runs) / _MOST_RUNS) or 1]]
    heads = {point.start_ms: rest.head_ft for run, rest in rests if rest for point in run}
    suspect, cause = diagnose(measure_shifts(curves, before, after, heads), known)
    if suspect == INSTRUMENT and settings and settings.level_point and runs:
        # Drawdown passes for friction, and a well that clogs keeps it up as the flow falls. The pipe alone is surer.
        depths = wells.pumping_depths(tx, pump, runs[0][0].start_ms, runs[-1][-1].end_ms)
        heads = {
            point.start_ms: rest.head_ft - rest.depth_ft + depths[point.start_ms]
            for run, rest in rests
            for point in run
            if rest and point.start_ms in depths
        }
        by_the_pipe = diagnose(measure_shifts(curves, before, after, heads), known)
        if by_the_pipe[0] == PUMP or _drawdown_has_moved(rests, depths, finding.since_ms):
            suspect, cause = by_the_pipe
    return change._replace(finding=finding._replace(cause=cause, suspect=suspect))


def _has_company(tx: Transaction, pump: StoredPump, finding: Finding) -> bool:
    """Whether another pump of its station has run since the drop began."""
    header = header_of(tx, pump)
    summaries = station_curves.summaries(tx, header, finding.since_ms, END_OF_TIME) if header else []
    return any(own.has_run for each in summaries for name, own in each.conditions.items() if name != pump.name)


def _with_its_station(known: Circumstances, shared: Sequence[str]) -> Circumstances:
    """A drop is one pump's only if the others on its meters have not changed, and that clears those meters."""
    others = SecondSource(OTHER_PUMPS, Shift(0.0, 0.0), is_independent=True)
    return known._replace(
        second_flow=others if "flow" in shared else known.second_flow,
        second_power=others if "power" in shared else known.second_power,
        gauges_are_shared="head" in shared,
    )


class Rest(NamedTuple):
    head_ft: float
    depth_ft: float  # 0 where no level is read


def at_rest(tx: Transaction, pump: StoredPump, run_ms: int) -> Rest | None:
    """The head and the level just before a run, when the well has had longest to recover."""
    lately = samples.last_with_status(tx, pump, STOPPED, run_ms - _REST_WITHIN_MS, run_ms + INTERVAL_MS, _REST_SAMPLES)
    found = [
        (sample.head_ft, sample.inputs.depth_ft or 0.0)
        for sample in lately
        if _shows_the_static_head(sample) and sample.head_ft is not None
    ]
    return Rest(*map(median, zip(*found, strict=True))) if found else None


def _drawdown_has_moved(
    rests: Sequence[tuple[Sequence[OperatingPoint], Rest | None]], depths: Mapping[int, float], since_ms: int
) -> bool:
    """Whether the drawdown differs from that before a time. A flow meter that reads low would leave it as it was."""
    sides: tuple[list[float], list[float]] = [], []
    for run, rest in rests:
        sides[run[0].start_ms >= since_ms].extend(
            depths[point.start_ms] - rest.depth_ft for point in run if rest and point.start_ms in depths
        )
    return all(sides) and abs(median(sides[1]) - median(sides[0])) > _SAME_DRAWDOWN * median(sides[0])


def _shows_the_static_head(sample: Sample) -> bool:
    psi = sample.inputs.discharge_psi
    return sample.status == STOPPED and not sample.set_aside and (psi is None or psi >= _LEAST_REST_PSI)


def _shift(
    ratio_of: Callable[[OperatingPoint], float | None],
    before: Sequence[OperatingPoint],
    after: Sequence[OperatingPoint],
) -> Shift | None:
    """How the ratio of two sources has changed, from some points on each side."""
    sides = []
    for points in (before, after):
        ratios = map(ratio_of, points[:: math.ceil(len(points) / _MOST_READINGS) or 1])
        sides.append([math.log(ratio) for ratio in ratios if ratio and ratio > 0])
    if min(map(len, sides)) < 2:
        return None
    scatter = max(spread(sides[0]), spread(sides[1]))
    error = math.hypot(scatter * math.sqrt(1 / len(sides[0]) + 1 / len(sides[1])), 0.004)
    return Shift(fmean(sides[1]) - fmean(sides[0]), error)


def _second_flow(
    tx: Transaction, pump: StoredPump, settings: Pump, before: Sequence[OperatingPoint], after: Sequence[OperatingPoint]
) -> SecondSource | None:
    if not isinstance(settings.flow, str) or not settings.volume:
        return None
    shift = _shift(lambda point: baselines.counter_to_rate_ratios(tx, pump, point)[1], before, after)
    # A totalizer is nearly always the flow meter's own.
    is_independent = device_of(settings.flow) != device_of(settings.volume)
    return shift and SecondSource("the totalizer", shift, is_independent)


def _second_power(
    tx: Transaction,
    config: Config,
    pump: StoredPump,
    settings: Pump,
    before: Sequence[OperatingPoint],
    after: Sequence[OperatingPoint],
) -> SecondSource | None:
    first = settings.power if settings.power is not None else next(iter(settings.amps), None)
    if not isinstance(first, str):
        return None
    plant = Plant(settings)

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
        shift = _shift(lambda point: baselines.counter_to_rate_ratios(tx, pump, point)[0], before, after)
        return shift and SecondSource("the energy counter", shift, is_independent(counter))
    if settings.power is not None and settings.amps and isinstance(settings.amps[0], str):
        shift = _shift(by_volts_and_amps, before, after)
        return shift and SecondSource("volts and amps", shift, is_independent(settings.amps[0]))
    return None
