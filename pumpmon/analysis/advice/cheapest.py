"""The pumps and speeds that would meet one flow and head for the least power."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.advice.ability import Ability
from pumpmon.analysis.curves.model import Array

_STEPS = 80  # The flow is shared among the pumps in this many equal steps.
# Pumps with one speed cannot match a flow, so those that would have filled the same tank about as fast will do.
_LEAST_FLOW, _MOST_FLOW = 0.95, 1.1


class Choice(NamedTuple):
    input_kw: dict[str, float]  # by pump, for as much water
    speeds: dict[str, float]  # of those with drives

    @property
    def total_kw(self) -> float:
        return sum(self.input_kw.values())


def cheapest(
    pumps: Mapping[str, Ability], flow_gpm: float, head_ft: float, head_rise: Callable[[float], float] | None
) -> Choice | None:
    """The choice that takes least power, or None if the pumps cannot meet the flow and head.

    `head_rise` gives the share of more head for a share of more flow. Without it, the flow must be matched.
    """
    flows = np.arange(round(_STEPS * _MOST_FLOW) + 1) * flow_gpm / _STEPS
    tables = {name: _by_flow(ability, flows, head_ft) for name, ability in pumps.items()}
    # Dynamic programming: the least power for each total flow, taking in one more pump at a time.
    totals = np.where(flows > 0, np.inf, 0.0)
    # For each total and each flow of this pump, this is the step that is left for the pumps before it.
    left = np.subtract.outer(np.arange(len(flows)), np.arange(len(flows)))
    taken = {}
    for name, (kw, _) in tables.items():
        options = np.where(left >= 0, totals[left] + kw, np.inf)
        totals, taken[name] = options.min(axis=1), options.argmin(axis=1)
    steps = range(round(_STEPS * _LEAST_FLOW), len(flows)) if head_rise else [_STEPS]
    # These bring the power at another flow to that for as much water, at the head that the flow would meet.
    factors = {step: _STEPS / step * (1 + (head_rise(step / _STEPS - 1) if head_rise else 0)) for step in steps}
    step = min(factors, key=lambda each: totals[each] * factors[each])
    if not np.isfinite(totals[step]):
        return None
    choice, factor = Choice({}, {}), factors[step]
    for name in reversed(tables):
        if own := int(taken[name][step]):
            kw, speeds = tables[name]
            choice.input_kw[name] = float(kw[own]) * factor
            if pumps[name].varies:
                choice.speeds[name] = float(speeds[own])
            step -= own
    return choice


def _by_flow(ability: Ability, flows: Array, head_ft: float) -> tuple[Array, Array]:
    """A pump's kW and speed for each flow. The kW is infinite for one that it cannot give."""
    duties, kw = ability.at_head(head_ft), np.where(flows > 0, np.inf, 0.0)
    if not len(duties.flow_gpm):
        return kw, kw
    half_a_step = flows[1] / 2
    can = (flows > 0) & (flows >= duties.flow_gpm[0] - half_a_step) & (flows <= duties.flow_gpm[-1] + half_a_step)
    kw[can] = flows[can] * np.interp(flows[can], duties.flow_gpm, duties.input_kw / duties.flow_gpm)
    return kw, np.interp(flows, duties.flow_gpm, duties.speed)
