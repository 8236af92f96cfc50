"""Works out the flows of one cycle, and whether they can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pumpmon.measure.wet_well.lines import Level, Line

OWN = 1  # the pump's own bit. The other pumps of its well have the bits above it.
# A flow is trusted if the inflow, or the fall of the level, is steady within this share of it, beyond the noise.
_STEADY_WITHIN = 0.05
_TOGETHER_WITHIN = 0.12  # Pumps run together when the inflow is high and changing, so less can be asked of that.
_FLOATS_WITHIN = 0.08
_OWN_BEND = 0.025  # A pump's flow changes by about this share either way as the level falls.
_NOISE_ERRORS = 2.0
_MOST_NOISE = 0.08  # of the flow, as a standard error
_LONGEST_CYCLE_S = 45 * 60  # The inflow cannot be carried across a longer one.
_LEAST_SWING_FT = 0.25
_FEWEST_READINGS = 3  # of a run between floats


class Fault(StrEnum):
    """Why a cycle gives no flow."""

    SPARSE = "too few readings"
    LONG = "too long"
    STILL = "the level does not move"
    DRAWN = "the levels are straight lines"
    BENT = "the level falls faster as a run goes on"
    UNSTEADY = "the inflow is unsteady"


@dataclass(slots=True)
class OpenStretch:
    """The stretch that is going on."""

    pumps: int
    start_s: float
    is_whole: bool  # Its start was seen.
    readings: int = 0
    levels: list[Level] = field(default_factory=list)  # those that can be trusted
    kw: float = 0.0  # This and the next are sums over its readings.
    speed: float = 0.0
    psi: float = 0.0  # the sum of the pressures, once the main is up to pressure
    pressures: int = 0
    end_kws: list[float] = field(default_factory=list)  # its first and last few powers, which show any ramps
    unlike_s: float | None = None  # since when it has been unlike the measured runs
    was_withdrawn: bool = False


class Stretch(NamedTuple):
    pumps: int  # a bit for each that runs
    start_s: float
    end_s: float
    readings: int
    line: Line | None  # A fill's leaves out its first third, in which water may run back.
    tail: Line | None  # through its last levels alone
    kw: float | None  # the mean of this pump's own
    speed: float | None
    psi: float | None

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s


class Cycle(NamedTuple):
    """What one cycle showed."""

    fault: Fault | None
    flows_gpm: tuple[float, ...] = ()  # of all that ran, in each of its stretches
    doubt: float = 0.0  # how far the changes in the inflow could put them out, as a share
    bend: float = 0.0  # by what share the flow seemed to rise in the course of a run
    backflow: float = 0.0  # the water that came straight back after the stop, as a share of what was pumped
    surge: float = 0.0  # the extra water that the pump moved at its start, before the main was up to pressure; likewise


def by_times(band_gal: float, before_s: float, run_s: float, after_s: float) -> tuple[float, float]:
    """Return the inflow and the pump's flow in gpm, from the volume between two floats and how long each part took.

    >>> by_times(1128, 12 * 60, 4 * 60, 8 * 60)
    (117.5, 399.5)
    """
    inflow_gpm = 60 * (band_gal / before_s + band_gal / after_s) / 2
    return inflow_gpm, 60 * band_gal / run_s + inflow_gpm


def from_floats(band_gal: float, before_s: float, runs: Sequence[Stretch], after_s: float) -> Cycle:
    """Where a second pump joins in, the level at which it did is not known, so the cycle tells nothing."""
    run, *others = runs
    if others or run.seconds > _LONGEST_CYCLE_S:
        return Cycle(Fault.LONG)
    if run.readings < _FEWEST_READINGS:
        return Cycle(Fault.SPARSE)
    _, gpm = by_times(band_gal, before_s, run.seconds, after_s)
    # The fills are out by up to a poll each.
    timing_gpm = 60 * band_gal * run.seconds / run.readings * math.hypot(before_s**-2, after_s**-2)
    doubt = max(60 * band_gal * abs(1 / before_s - 1 / after_s) - timing_gpm, 0) / 2 / gpm
    return Cycle(Fault.UNSTEADY if doubt > _FLOATS_WITHIN else None, (gpm,), doubt)


def from_levels(
    gallons_per_ft: float,
    fill_before: Stretch,
    runs: Sequence[Stretch],
    fill_after: Stretch,
    has_an_inlet: bool,
    ramp_s: float = 0.0,
) -> Cycle:
    """The inflow is that of each fill's last levels. A pulse anywhere in a fill puts it in doubt.

    For `ramp_s` of a run, the pump is starting or stopping, and moves no water.
    """
    before, after = fill_before.tail, fill_after.tail
    if runs[-1].end_s - runs[0].start_s > _LONGEST_CYCLE_S:
        return Cycle(Fault.LONG)
    lines = [run.line for run in runs if run.line]
    if before is None or after is None or len(lines) < len(runs):
        return Cycle(Fault.SPARSE)
    start_s, end_s = runs[0].start_s, runs[-1].end_s
    if max(before.at(start_s), lines[-1].at(runs[-1].start_s)) - lines[-1].at(end_s) < _LEAST_SWING_FT:
        return Cycle(Fault.STILL)

    def inflow_at(time_s: float) -> float:
        return before.slope + (after.slope - before.slope) * (time_s - before.time_s) / (after.time_s - before.time_s)

    flows = [max(inflow_at(line.time_s) - line.slope, 0.0) for line in lines]
    scale = max(flows)
    fills_error = math.hypot(before.error, after.error)
    if max(math.hypot(line.error, fills_error / 2) for line in lines) >= _MOST_NOISE * scale:
        return Cycle(Fault.SPARSE)
    between_fills = abs(after.slope - before.slope) - _NOISE_ERRORS * fills_error
    in_fills = max(_beyond_the_noise(line) for line in (before, after, fill_before.line, fill_after.line) if line)
    in_runs = max(map(_beyond_the_noise, lines)) - 2 * _OWN_BEND * scale
    doubt = max(between_fills, in_fills, in_runs, 0.0) / 2 / scale
    # A run signal that is early or late makes a step at the stop, and the opposite step at the start.
    surge_ft = 0.0 if has_an_inlet else before.at(start_s) - lines[0].at(start_s)
    step_ft = after.at(end_s) - lines[-1].at(end_s) - surge_ft
    step_ft -= flows[-1] * (ramp_s / 2 if has_an_inlet else ramp_s)
    pumped_ft = sum(flow * run.seconds for flow, run in zip(flows, runs, strict=True))
    is_steady = doubt <= (_STEADY_WITHIN if runs[-1].pumps.bit_count() == 1 else _TOGETHER_WITHIN)
    bend = -lines[-1].bend / scale
    # An inlet pipe that floods slows the level both ways, so the top of a fill is slow too. A pulse would speed it.
    is_bent = bend > 2 * _STEADY_WITHIN and before.bend + before.slope - after.slope < fills_error
    return Cycle(
        fault=None if is_steady else Fault.BENT if is_bent else Fault.UNSTEADY,
        flows_gpm=tuple(60 * gallons_per_ft * flow for flow in flows),
        doubt=doubt,
        bend=bend,
        backflow=step_ft / pumped_ft,
        surge=surge_ft / pumped_ft,
    )


def _beyond_the_noise(line: Line) -> float:
    return line.spread - _NOISE_ERRORS * line.spread_error
