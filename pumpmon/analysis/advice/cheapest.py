"""The pumps and speeds that would meet one flow and head for the least power."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.advice.ability import Ability
from pumpmon.analysis.curves.model import Array

_STEPS = 80  # of the flow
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
    """`head_rise` gives the share of more head for a share of more flow. Without it, the flow must be matched."""
    flows = np.arange(round(_STEPS * _MOST_FLOW) + 1) * flow_gpm / _STEPS
    tables = {name: _by_flow(ability, flows, head_ft) for name, ability in pumps.items()}
    # Dynamic programming: the least power for each total flow, taking in one more pump at a time.
    totals, left = np.where(flows > 0, np.inf, 0.0), np.subtract.outer(np.arange(len(flows)), np.arange(len(flows)))
    taken = {}
    for name, (kw, _) in tables.items():
        options = np.where(left >= 0, totals[left] + kw, np.inf)
        totals, taken[name] = options.min(axis=1), options.argmin(axis=1)
    steps = range(round(_STEPS * _LEAST_FLOW), len(flows)) if head_rise else [_STEPS]
    factors = {step: _STEPS / step * (1 + (head_rise(step / _STEPS - 1) if head_rise else 0)) for step in steps}
    step = min(factors, key=lambda each: totals[each] * factors[each])
    if not np.isfinite(totals[step]):
        return None
    choice, factor = Choice({}, {}), factors[step]
    for name in reversed(tables):
        if own := int(taken[name][step]):
            choice.input_kw[name], step = float(tables[name][0][own]) * factor, step - own
            if pumps[name].varies:
                choice.speeds[name] = float(tables[name][1][own])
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
