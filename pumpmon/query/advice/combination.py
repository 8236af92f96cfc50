"""What a station would save by meeting its late flows and heads with other pumps, or at other speeds."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pumpmon.alerts.cost import Yearly, yearly_cost
from pumpmon.analysis.advice.cheapest import Choice, cheapest
from pumpmon.query.advice.duties import duties_of
from pumpmon.query.advice.subject import Subject, head_rise

_WORTH_A_CHANGE, _WORTH_SAYING = 0.02, 0.01  # of a duty's energy, and of the station's
_USUAL_FRICTION = 0.15

Names = tuple[str, ...]


class PumpChange(NamedTuple):
    ran: Names
    better: Choice  # at the duty that would save most
    flow_gpm: float  # of that duty
    flows_gpm: tuple[float, float]
    kwh: float


class Saving(NamedTuple):
    share: float  # of the station's running energy
    yearly: Yearly
    changes: list[PumpChange]  # the best first
    relieved: set[str]  # the pumps whose work would change


def saving(subjects: Sequence[Subject]) -> Saving | None:
    """For one station's pumps. None where it is within its own uncertainty."""
    known = {each.pump.name: each for each in subjects if each.points and not each.settings.estimates_flow}
    abilities = {name: each.ability for name, each in known.items() if each.ability}
    if len(abilities) < 2:
        return None
    duties, moved = duties_of(subjects), dict.fromkeys(abilities, 0.0)
    options: dict[tuple[Names, Names], list[tuple[float, float, Choice]]] = defaultdict(list)
    rests = [each.head_ft - feet for each in known.values() if (feet := each.present_friction_ft) is not None]
    for duty in duties:
        ran, head_ft, kwh = tuple(duty.kwh), duty.head_ft, sum(duty.kwh.values())
        if not abilities.keys() >= {*ran} or head_ft <= 0:
            continue
        rise = None if any(abilities[name].varies for name in ran) else partial(_rise, rests, head_ft)
        better = cheapest(abilities, duty.flow_gpm, head_ft, rise)
        is_the_same = better and {*better.input_kw} == {*ran} and (len(ran) == 1 or not better.speeds)
        if better and not is_the_same and better.total_kw * duty.hours < (1 - _WORTH_A_CHANGE) * kwh:
            option = kwh - better.total_kw * duty.hours, duty.flow_gpm, better
            options[ran, tuple(sorted(better.input_kw))].append(option)
            for name in moved:
                moved[name] += duty.kwh.get(name, 0.0) - better.input_kw.get(name, 0.0) * duty.hours
    saved, whole = sum(moved.values()), sum(sum(duty.kwh.values()) for duty in duties)
    uncertainty = math.hypot(*(kwh * known[name].own_uncertainty for name, kwh in moved.items()))
    if saved <= max(uncertainty, _WORTH_SAYING * whole):
        return None
    excess = saved / sum(duty.water_kwh for duty in duties)
    years = [yearly_cost(each.tx, each.scope.config, each.pump, each.end_ms, excess) for each in subjects]
    return Saving(
        share=saved / whole,
        yearly=Yearly(*(sum(filter(None, amounts)) or None for amounts in zip(*years, strict=True))),
        changes=sorted((_change(key[0], each) for key, each in options.items()), key=lambda change: -change.kwh),
        relieved={name for name, kwh in moved.items() if abs(kwh) > _WORTH_SAYING * whole},
    )


def _rise(rests_ft: Sequence[float], head_ft: float, more_flow: float) -> float:
    """Where the friction is not known, less flow is given no credit for it."""
    if not rests_ft:
        return head_rise(max(more_flow, 0), _USUAL_FRICTION)
    return head_rise(more_flow, max(1 - min(rests_ft) / head_ft, 0))


def _change(ran: Names, options: Sequence[tuple[float, float, Choice]]) -> PumpChange:
    _, flow_gpm, better = max(options, key=lambda option: option[0])
    flows = [flow for _, flow, _ in options]
    return PumpChange(ran, better, flow_gpm, (min(flows), max(flows)), kwh=sum(kwh for kwh, _, _ in options))
