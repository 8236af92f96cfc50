"""Follows one pump's wet well from sample to sample.

Each pump of a well has a follower of its own. They all see the same level and the same pumps run, so they agree.
"""

from dataclasses import dataclass, field
from statistics import fmean, median
from typing import NamedTuple

from pumpmon.config.wet_well import WetWell
from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.sample import Inputs, Tick
from pumpmon.measure.wet_well.cycles import Cycle, Fault, Stretch, from_floats, from_levels
from pumpmon.measure.wet_well.lines import LEAST_LEVELS, Level, Line, is_drawn, line_of, noise_of
from pumpmon.measure.wet_well.record import FIRST_RUNS, REASONS, Flow, Record

OWN = 1  # the pump's own bit. The other pumps of its well have the bits above it.
_SETTLES_IN_S = 20  # The flow overshoots, and a level sensor lags, for about this long after a start or a stop.
_LEAST_APART_S = 5  # Levels that are nearer in time add little, and would fill the memory.
_MOST_LEVELS = 200
# A fill is timed over its later half, by when any water has run back. It is followed for so long, with so many levels.
_FILL_S, _FILL_LEVELS = 720, 16
_DRAWN_FROM_S = 10  # Between readings that are nearer, a real level may go straight on for a moment.
_UNDER_THE_INLET_FT = 0.05
_NOISE_KEPT = 0.8
_BACKLOG_S = 86400  # Runs that had no flow are given the first that is trusted, if it comes within this time.
# The last runs' flow stands for a run at their speed, and at about their power. A run that goes on and on may be a
# storm's or a blocked pump's, so its power or pressure must bear them out closely.
_SAME_SPEED, _ALIKE_POWER = 0.02, 0.25
_SAME_POWER, _SAME_PRESSURE = 0.08, 0.06
_LONG_RUN_S, _LONG_RUN_TIMES = 45 * 60, 4  # A run is long past either this time, or this many times the last ones.
_RAMP_S = 60  # A soft start or stop is over within this time.
_RAMPS_KEPT = 30
RAMPING = "it is starting or stopping"
_OTHER_SPEED = "it runs at another speed than in the runs that the wet well measured"
OTHER_DUTY = "its power or pressure is not that of the runs that the wet well measured"
_TOGETHER = "it runs with another pump, and the wet well has yet to measure them together"
_OTHERS_UNREAD = "it is not known whether the other pumps of its wet well run"


class Estimate(NamedTuple):
    gpm: float | None
    uncertainty: float | None = None  # as a share
    reason: str | None = None  # that there is none
    withdrawn_ms: int = 0  # the time before, in which it was wrongly given the last runs' flow


@dataclass(slots=True)
class _Open:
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


@dataclass
class Follower:
    well: WetWell
    has_floats: bool
    record: Record = field(default_factory=Record)
    stretch: _Open | None = None
    latest: list[Level] = field(default_factory=list)  # the last four levels, whatever they were
    last_s: float = 0.0
    noise_ft: float | None = None
    ramps_s: list[float] = field(default_factory=list)  # the time that each of its last runs spent far under power
    # These are of the cycle that is going on, or that awaits the fill after it.
    before: Stretch | None = None
    runs: list[Stretch] = field(default_factory=list)
    is_drawn: bool = False
    # These are since when the pump has had no flow, and how long it has run by itself in that time.
    backlog_s: float | None = None
    backlog_run_s: float = 0.0

    def follow(self, tick: Tick, inputs: Inputs, powered: bool | None, kw: float | None) -> Claim | None:
        """Take in a sample, and return the water of any run that it settles."""
        now_s, level_ft, others = tick.now_ms / 1000, inputs.water_level_ft, inputs.others_running
        is_broken = tick.held_ms < tick.elapsed_ms or tick.now_ms - tick.elapsed_ms != round(1000 * self.last_s)
        self.last_s = now_s
        if is_broken or powered is None or others is None:
            self.stretch, self.before, self.runs, self.latest, self.backlog_s = None, None, [], [], None
            if powered is None or others is None:
                return None
        pumps = OWN * powered + 2 * int(others)
        claim = None
        if self.stretch is None or self.stretch.pumps != pumps:
            # On average, a start or a stop comes half way between two samples.
            switch_s = now_s - tick.elapsed_ms / 2000
            claim = self._close(self.stretch, switch_s, now_s) if self.stretch else None
            self.stretch = _Open(pumps, switch_s, is_whole=self.stretch is not None)
        stretch = self.stretch
        stretch.readings += 1
        stretch.kw += kw or 0.0
        stretch.speed += abs(inputs.speed or 0.0)
        if inputs.discharge_psi is not None and now_s - stretch.start_s > _SETTLES_IN_S:
            stretch.psi += inputs.discharge_psi
            stretch.pressures += 1
        if powered and kw:
            stretch.end_kws.append(kw)
            if len(stretch.end_kws) > 2 + 2 * _RAMP_S * 1000 // max(tick.elapsed_ms, 1000):
                del stretch.end_kws[len(stretch.end_kws) // 2]
        if self.has_floats or level_ft is None:
            return claim
        self._add_a_level(stretch, (now_s, level_ft), tick)
        has_filled = now_s - stretch.start_s >= _FILL_S and len(stretch.levels) >= _FILL_LEVELS
        if self.runs and not pumps and has_filled:
            claim = self._settle(self._as_closed(stretch, now_s), now_s)
        return claim

    def _add_a_level(self, stretch: _Open, level: Level, tick: Tick) -> None:
        time_s, level_ft = level
        self.latest = [*self.latest[-3:], level]
        if stretch.readings == 2 and len(self.latest) == 4 and tick.elapsed_ms >= 1000 * _DRAWN_FROM_S:
            self.is_drawn = self.is_drawn or is_drawn(self.latest)
        inlet_ft, levels = self.well.inlet_level, stretch.levels
        is_flooded = inlet_ft is not None and level_ft > inlet_ft - _UNDER_THE_INLET_FT
        is_too_soon = time_s < (levels[-1][0] + _LEAST_APART_S if levels else stretch.start_s + _SETTLES_IN_S)
        if not is_flooded and not is_too_soon:
            levels.append(level)
            if len(levels) > _MOST_LEVELS:
                del levels[_MOST_LEVELS // 4]

    def _as_closed(self, stretch: _Open, end_s: float) -> Stretch:
        own = stretch.readings if stretch.pumps & OWN else 0
        kw, speed = (total / own if own and total else None for total in (stretch.kw, stretch.speed))
        psi = stretch.psi / stretch.pressures if own and stretch.pressures else None
        levels = stretch.levels
        line, tail = (
            self._line(levels if stretch.pumps else levels[len(levels) // 3 :]),
            self._line(_later_half(levels)),
        )
        return Stretch(stretch.pumps, stretch.start_s, end_s, stretch.readings, line, tail, kw, speed, psi)

    def _line(self, levels: list[Level]) -> Line | None:
        if len(levels) < LEAST_LEVELS:
            return None
        noise_ft = noise_of(levels)
        self.noise_ft = _NOISE_KEPT * (self.noise_ft or noise_ft) + (1 - _NOISE_KEPT) * noise_ft
        return line_of(levels, self.noise_ft)

    def _close(self, stretch: _Open, end_s: float, now_s: float) -> Claim | None:
        closed = self._as_closed(stretch, end_s)
        if closed.pumps:
            self._note_the_backlog(closed)
            if closed.pumps == OWN and stretch.end_kws:
                full_kw = median(stretch.end_kws)
                ramp_readings = sum(kw < (1 - _ALIKE_POWER) * full_kw for kw in stretch.end_kws)
                self.ramps_s = [*self.ramps_s[1 - _RAMPS_KEPT :], ramp_readings * closed.seconds / closed.readings]
            if self.before:
                self.runs.append(closed)
            return None
        claim = self._settle(closed, now_s) if self.runs else None
        # Between floats, a fill must be timed from its start.
        self.before = closed if stretch.is_whole or not self.has_floats else None
        return claim

    @property
    def _ramp_s(self) -> float:
        """The time in which a soft start and stop move no water. Between floats, the times allow for it already."""
        return fmean(self.ramps_s) if self.ramps_s and not self.has_floats else 0.0

    def _note_the_backlog(self, run: Stretch) -> None:
        if not run.pumps & OWN:
            return
        if run.pumps != OWN or self.record.last_flows(OWN, run.start_s) or run.seconds > _LONG_RUN_S:
            self.backlog_s = None
            return
        if self.backlog_s is None or run.start_s - self.backlog_s > _BACKLOG_S:
            self.backlog_s, self.backlog_run_s = run.start_s, 0.0
        self.backlog_run_s += max(run.seconds - self._ramp_s, 0.0)

    def _settle(self, after: Stretch, now_s: float) -> Claim | None:
        """Judge the cycle that a fill has ended, and claim its water if this pump ran it alone."""
        before, runs, was_drawn = self.before, self.runs, self.is_drawn
        self.before, self.runs, self.is_drawn = None, [], False
        assert before is not None
        if was_drawn:
            cycle = Cycle(Fault.DRAWN)
        elif self.has_floats:
            cycle = from_floats(self.well.gallons_per_ft * (self.well.band or 0), before.seconds, runs, after.seconds)
        else:
            cycle, runs = self._from_levels(before, runs, after)
        is_measured = self.record.add(cycle, runs) and [run.pumps for run in runs] == [OWN]
        if self.backlog_s is not None and (last := self.record.last_flows(OWN, now_s)):
            start_s, self.backlog_s = self.backlog_s, None
            return Claim(last.gpm * (1 + self.record.surge) * self.backlog_run_s / 60, round(1000 * (now_s - start_s)))
        if not is_measured:
            return None
        pumping_s = max(runs[0].seconds - self._ramp_s, 0.0) * (1 + self.record.surge)
        return Claim(cycle.flows_gpm[0] * pumping_s / 60, round(1000 * (now_s - runs[0].start_s)))

    def _from_levels(self, before: Stretch, runs: list[Stretch], after: Stretch) -> tuple[Cycle, list[Stretch]]:
        """Return a cycle, and those of its stretches that it gives the flows of.

        A storm can keep one pump running for hours before another joins it. The inflow before that is then the
        first pump's known flow, plus the rise of the level.
        """
        area, has_an_inlet = self.well.gallons_per_ft, self.well.inlet_level is not None
        cycle = from_levels(area, before, runs, after, has_an_inlet, self._ramp_s)
        if cycle.fault is None or len(runs) == 1:
            return cycle, runs
        lead, last = runs[-2:]
        if lead.tail and (known := self.record.last_flows(lead.pumps, lead.end_s)):
            as_a_fill = lead._replace(line=None, tail=lead.tail._replace(slope=lead.tail.slope + known.gpm / 60 / area))
            if (cycle := from_levels(area, as_a_fill, [last], after, has_an_inlet)).fault is None:
                return cycle._replace(bend=0.0, backflow=0.0), [last]
        return Cycle(Fault.LONG), runs

    def estimate(self, kw: float | None, inputs: Inputs) -> Estimate:
        """Return the pump's flow at the last sample, which is that of its last runs. `kw` is None unless metered."""
        stretch, record = self.stretch, self.record
        if stretch is None:
            return Estimate(None, reason=_OTHERS_UNREAD)
        if not stretch.pumps & OWN:  # Its stops alone would add up to no water at all.
            return Estimate(0.0) if record.last_flows(OWN, self.last_s) else Estimate(None, reason=record.reason)
        last = record.last_flows(stretch.pumps, self.last_s)
        run_s = self.last_s - stretch.start_s
        if last is None:
            reason = record.reason or (FIRST_RUNS if stretch.pumps == OWN else _TOGETHER)
            return Estimate(
                None, reason=REASONS[Fault.LONG] if run_s > _LONG_RUN_S and reason == FIRST_RUNS else reason
            )
        if unlike := _why_unlike(last, run_s, kw, inputs):
            if unlike == OTHER_DUTY and stretch.pumps != OWN:  # The level in a storm changes what they give together.
                unlike = _TOGETHER
            stretch.unlike_s = stretch.unlike_s or self.last_s
            if self.last_s - stretch.unlike_s <= _RAMP_S:
                return Estimate(None, reason=RAMPING)
            # A run that is unlike the others as soon as it is long may have been so from its start.
            withdraws = unlike == OTHER_DUTY and not stretch.was_withdrawn and run_s < _LONG_RUN_S + 3 * _RAMP_S
            stretch.was_withdrawn = True
            return Estimate(None, reason=unlike, withdrawn_ms=round(1000 * run_s) if withdraws else 0)
        stretch.unlike_s = None
        gpm = last.gpm * self._own_share(stretch.pumps)
        return Estimate(gpm * (1 + record.surge) if run_s < 2 * last.seconds else gpm, record.uncertainty)

    def _own_share(self, pumps: int) -> float:
        """Pumps that run together share their flow as they would give it alone, or equally if that is not known."""
        alone = [self.record.last_flows(1 << bit, self.last_s) for bit in range(pumps.bit_length()) if pumps >> bit & 1]
        flows_gpm = [flow.gpm for flow in alone if flow]
        return flows_gpm[0] / sum(flows_gpm) if len(flows_gpm) == len(alone) and any(flows_gpm) else 1 / len(alone)


def _why_unlike(last: Flow, run_s: float, kw: float | None, inputs: Inputs) -> str | None:
    """Say why the flow of the last runs cannot stand for this one, if it cannot."""
    if _differs(inputs.speed, last.speed, _SAME_SPEED):
        return _OTHER_SPEED
    if run_s <= min(_LONG_RUN_S, _LONG_RUN_TIMES * last.seconds):
        return OTHER_DUTY if _differs(kw, last.kw, _ALIKE_POWER) else None
    if _differs(kw, last.kw, _SAME_POWER) or _differs(inputs.discharge_psi, last.psi, _SAME_PRESSURE):
        return OTHER_DUTY
    has_a_witness = (kw and last.kw) or (inputs.discharge_psi and last.psi)
    return None if has_a_witness else REASONS[Fault.LONG]


def _differs(now: float | None, last: float | None, share: float) -> bool:
    return now is not None and last is not None and abs(abs(now) - last) > share * last


def _later_half(levels: list[Level]) -> list[Level]:
    """Return the last of a fill's levels: its later half, or less of a long one."""
    within = sum(time_s >= levels[-1][0] - _FILL_S / 2 for time_s, _ in levels)
    return levels[-max(min(max(within, _FILL_LEVELS // 2), len(levels) // 2), LEAST_LEVELS + 1) :]
