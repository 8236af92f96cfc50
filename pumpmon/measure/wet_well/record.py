"""A wet well's last cycles: whether they can be trusted together, and the flows that they gave."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, median, stdev
from typing import NamedTuple

from pumpmon.measure.wet_well.cycles import Cycle, Fault, Stretch

_CYCLES_KEPT = 30
_LEAST_CYCLES = 10
# A pulse of inflow is what starts a pump. So where many cycles show one, those that seem clean are in doubt too.
_MOST_SPOILED_SHARE = 1 / 3
_SPOILING = (Fault.STILL, Fault.DRAWN, Fault.BENT, Fault.UNSTEADY)
# A pulse can look like any of these in one cycle, but these show in many. The first that does is given as the reason.
_SHARE_TO_BE_NAMED = {Fault.DRAWN: 0.2, Fault.STILL: 0.3, Fault.BENT: 0.65}
_MOST_BEND = 0.06  # of the usual cycle. An inlet that adds only a little to the area bends them all a little.
_MOST_SLOW_START = 0.08
_FLOWS_KEPT = 7
# When trust is lost, as in a storm, the last flows hold for as long as it had lasted, within these bounds.
_LEAST_HOLD_S, _FLOW_HOLDS_S = 3 * 3600, 3 * 86400
_TOGETHER_HOLDS_S = 90 * 86400  # Pumps may run together only in a storm.
_CYCLES_FOR_A_SURGE = 100  # Each start is timed only to a poll, so a surge shows only in the mean of many.
_LEAST_BACKFLOW = 0.06  # of what is pumped, in three cycles of four

FIRST_RUNS = "measuring its first runs from the wet well"
REASONS = {
    Fault.SPARSE: "its runs have too few readings of the level; poll or log more often",
    Fault.LONG: "its runs are too long to be timed, as when a drive holds the level; let it pump down now and then",
    Fault.STILL: "the wet well's level hardly moves as it runs; check the level sensor",
    Fault.DRAWN: "the levels are straight lines that a historian drew between its readings; export the raw readings",
    Fault.BENT: "the level falls slowly at first; if the inlet pipe floods, give wet_well its inlet_level, "
    "and if the level sensor is damped, set that to under 10 s",
    Fault.UNSTEADY: "the inflow seems to come in pulses, as from a station upstream or through a heavily damped "
    "level sensor, so the runs cannot be timed",
}


class Flow(NamedTuple):
    """What a set of pumps gave in one trusted stretch."""

    time_s: float
    gpm: float
    kw: float | None
    speed: float | None
    psi: float | None
    seconds: float


@dataclass
class Record:
    cycles: list[Cycle] = field(default_factory=list)
    flows: dict[int, list[Flow]] = field(default_factory=dict)  # by the bits of the pumps that ran
    is_trusted: bool = False
    trusted_s: float | None = None  # when the cycles were last trusted together
    trusted_for_s: float = 0.0  # and for how long they had been
    uncertainty: float = 0.0  # of the flows then, as a share
    sound_cycles: int = 0
    mean_surge: float = 0.0
    mean_backflow: float = 0.0

    @property
    def surge(self) -> float:
        """The share that starts add to the flow. A late run signal looks alike, but gives it back at the stop."""
        return max(min(self.mean_surge, -self.mean_backflow), 0.0)

    def add(self, cycle: Cycle, runs: Sequence[Stretch]) -> bool:
        """Take in a cycle, and say whether its flows can be used."""
        self.cycles = [*self.cycles[1 - _CYCLES_KEPT :], cycle]
        now_s = runs[-1].end_s
        if cycle.fault is None:
            self.sound_cycles = min(self.sound_cycles + 1, _CYCLES_FOR_A_SURGE)
            self.mean_surge += (cycle.surge - self.mean_surge) / self.sound_cycles
            self.mean_backflow += (cycle.backflow - self.mean_backflow) / self.sound_cycles
        self.is_trusted = is_trusted = self.reason is None
        was_trusted_s = self.trusted_s if self._holds_at(now_s) else None
        # Flows that are gathered before any are trusted are not used until then.
        if cycle.fault is None and (is_trusted or was_trusted_s is None):
            for run, gpm in zip(runs, cycle.flows_gpm, strict=True):
                kept = self.flows.get(run.pumps, [])[1 - _FLOWS_KEPT :]
                self.flows[run.pumps] = [*kept, Flow(now_s, gpm, run.kw, run.speed, run.psi, run.seconds)]
        if is_trusted and cycle.fault is None:
            self.trusted_for_s = 0.0 if was_trusted_s is None else self.trusted_for_s + now_s - was_trusted_s
            self.trusted_s, self.uncertainty = now_s, self._uncertainty()
        return is_trusted and cycle.fault is None

    def _holds_at(self, time_s: float) -> bool:
        hold_s = _FLOW_HOLDS_S if self.is_trusted else min(max(self.trusted_for_s, _LEAST_HOLD_S), _FLOW_HOLDS_S)
        return self.trusted_s is not None and time_s - self.trusted_s <= hold_s

    @property
    def _judged(self) -> list[Cycle]:
        """A storm makes cycles too short or too long to be judged, which says nothing against the others."""
        return [cycle for cycle in self.cycles if cycle.fault is None or cycle.fault in _SPOILING]

    @property
    def reason(self) -> str | None:
        """Why the cycles cannot be trusted together, and the cure, or None if they can."""
        judged, faults = self._judged, Counter(cycle.fault for cycle in self.cycles if cycle.fault)
        if len(judged) < _LEAST_CYCLES:
            return REASONS[faults.most_common(1)[0][0]] if faults.total() >= _LEAST_CYCLES else FIRST_RUNS
        spoiled = Counter(cycle.fault for cycle in judged if cycle.fault)
        if spoiled.total() > _MOST_SPOILED_SHARE * len(judged):
            named = (fault for fault, share in _SHARE_TO_BE_NAMED.items() if spoiled[fault] > share * len(judged))
            return REASONS[next(named, Fault.UNSTEADY)]
        if median(cycle.bend for cycle in judged) > _MOST_BEND:
            return REASONS[Fault.BENT]
        return REASONS[Fault.UNSTEADY] if _slow_start_of_fills(judged) - self.surge > _MOST_SLOW_START else None

    def _uncertainty(self) -> float:
        """Add the scatter of the flows to the errors that more cycles would not shrink."""
        judged = self._judged
        solo = [[flow.gpm for flow in flows] for pumps, flows in self.flows.items() if pumps.bit_count() == 1]
        scatters = [2 * stdev(gpm) / (fmean(gpm) or 1) / math.sqrt(len(gpm)) for gpm in solo if len(gpm) > 2]
        bend = max(median(cycle.bend for cycle in judged), 0.0)
        doubt = fmean(min(cycle.doubt, 1.0) for cycle in judged)
        unexplained = max(_slow_start_of_fills(judged) - self.surge / 2, 0.0)
        return math.hypot(min(scatters, default=0.0), bend + 2 * doubt + unexplained)

    def last_flows(self, pumps: int, time_s: float) -> Flow | None:
        """Return what a set of pumps has lately given, leaving out its highest and lowest."""
        holds_s = _FLOW_HOLDS_S if pumps.bit_count() == 1 else _TOGETHER_HOLDS_S
        flows = [flow for flow in self.flows.get(pumps, ()) if time_s - flow.time_s <= holds_s]
        if not flows or not self._holds_at(time_s):
            return None
        middle = sorted(flows, key=lambda flow: flow.gpm)[len(flows) // 3 : len(flows) - len(flows) // 3]
        return middle[len(middle) // 2]._replace(gpm=fmean(flow.gpm for flow in middle))

    @property
    def backflow(self) -> float | None:
        """The share of the pumped water that comes straight back, if it plainly does after each stop."""
        shares = sorted(cycle.backflow for cycle in self.cycles if cycle.fault is None)
        is_plain = self.reason is None and len(shares) >= _LEAST_CYCLES and shares[len(shares) // 4] > 0
        return median(shares) if is_plain and median(shares) >= _LEAST_BACKFLOW else None


def _slow_start_of_fills(cycles: Sequence[Cycle]) -> float:
    """Return the water that the usual fill lacks at its start, as a share of what is pumped.

    Pulses can keep time with the cycles, so that each fill ends in one and no run has one.
    """
    return max(-median(cycle.backflow for cycle in cycles), 0.0)
