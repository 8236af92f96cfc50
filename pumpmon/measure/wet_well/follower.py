"""Follows one pump's wet well from sample to sample.

Each pump of a well has a follower of its own. They all see the same level and the same pumps run, so they agree.
"""

from dataclasses import dataclass, field
from statistics import fmean, median

from pumpmon.config.wet_well import WetWell
from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.sample import Inputs, Tick
from pumpmon.measure.wet_well.cycles import OWN, Cycle, Fault, OpenStretch, Stretch, from_floats, from_levels
from pumpmon.measure.wet_well.estimate import ALIKE_POWER, LONG_RUN_S, RAMP_S, Estimate, estimate
from pumpmon.measure.wet_well.lines import LEAST_LEVELS, Level, Line, is_drawn, line_of, noise_of
from pumpmon.measure.wet_well.record import Record

_SETTLES_IN_S = 20  # The flow overshoots, and a level sensor lags, for about this long after a start or a stop.
_LEAST_APART_S = 5  # Levels that are nearer in time add little, and would fill the memory.
_MOST_LEVELS = 200
# A fill is timed over its later half, by when any water has run back. It is followed for so long, with so many levels.
_FILL_S, _FILL_LEVELS = 720, 16
_DRAWN_FROM_S = 10  # Between readings that are nearer, a real level may go straight on for a moment.
_UNDER_THE_INLET_FT = 0.05
_NOISE_KEPT = 0.8
_BACKLOG_S = 86400  # Runs that had no flow are given the first that is trusted, if it comes within this time.
_RAMPS_KEPT = 30


@dataclass
class Follower:
    well: WetWell
    has_floats: bool
    record: Record = field(default_factory=Record)
    stretch: OpenStretch | None = None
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
            self.stretch = OpenStretch(pumps, switch_s, is_whole=self.stretch is not None)
        stretch = self.stretch
        stretch.readings += 1
        stretch.kw += kw or 0.0
        stretch.speed += abs(inputs.speed or 0.0)
        if inputs.discharge_psi is not None and now_s - stretch.start_s > _SETTLES_IN_S:
            stretch.psi += inputs.discharge_psi
            stretch.pressures += 1
        if powered and kw:
            stretch.end_kws.append(kw)
            if len(stretch.end_kws) > 2 + 2 * RAMP_S * 1000 // max(tick.elapsed_ms, 1000):
                del stretch.end_kws[len(stretch.end_kws) // 2]
        if self.has_floats or level_ft is None:
            return claim
        self._add_a_level(stretch, (now_s, level_ft), tick)
        has_filled = now_s - stretch.start_s >= _FILL_S and len(stretch.levels) >= _FILL_LEVELS
        if self.runs and not pumps and has_filled:
            claim = self._settle(self._as_closed(stretch, now_s), now_s)
        return claim

    def _add_a_level(self, stretch: OpenStretch, level: Level, tick: Tick) -> None:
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

    def _as_closed(self, stretch: OpenStretch, end_s: float) -> Stretch:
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

    def _close(self, stretch: OpenStretch, end_s: float, now_s: float) -> Claim | None:
        closed = self._as_closed(stretch, end_s)
        if closed.pumps:
            self._note_the_backlog(closed)
            if closed.pumps == OWN and stretch.end_kws:
                full_kw = median(stretch.end_kws)
                ramp_readings = sum(kw < (1 - ALIKE_POWER) * full_kw for kw in stretch.end_kws)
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
        if run.pumps != OWN or self.record.last_flows(OWN, run.start_s) or run.seconds > LONG_RUN_S:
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
        """Return the pump's flow at the last sample. `kw` is None unless it is metered."""
        return estimate(self.record, self.stretch, self.last_s, kw, inputs)


def _later_half(levels: list[Level]) -> list[Level]:
    """Return the last of a fill's levels: its later half, or less of a long one."""
    within = sum(time_s >= levels[-1][0] - _FILL_S / 2 for time_s, _ in levels)
    return levels[-max(min(max(within, _FILL_LEVELS // 2), len(levels) // 2), LEAST_LEVELS + 1) :]
