"""What a station would save by meeting its recent flows and heads with other pumps, or at other speeds.

A change is advised if it saves over 1 % of the station's energy, and more than the pumps' errors could explain. Each
pump is kept within the flows and speeds of its last two weeks of running, and pumps whose heads differ by over 5 %
are not swapped. The time in which a pump with no gauge or no flow meter runs is left out of the search.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from pumpmon.analysis.advice.ability import Ability
from pumpmon.analysis.advice.cheapest import Choice, cheapest
from pumpmon.analysis.advice.duties import Duty
from pumpmon.analysis.advice.facts import PumpFacts, head_rise

_WORTH_A_CHANGE = 0.02  # of a duty's energy
_WORTH_SAYING = 0.01  # of the station's energy
_USUAL_FRICTION = 0.15  # of the head, where no gauge shows it

Names = tuple[str, ...]


class PumpChange(NamedTuple):
    """Other pumps or speeds, for a range of flows that one set of pumps has been meeting."""

    ran: Names
    better: Choice  # at the duty that would save most
    flow_gpm: float  # of that duty
    flows_gpm: tuple[float, float]
    kwh: float


class Saving(NamedTuple):
    share: float  # of the station's running energy
    per_water_kwh: float
    changes: list[PumpChange]  # the best first
    relieved: set[str]  # the pumps whose work would change


class _Option(NamedTuple):
    kwh_saved: float
    flow_gpm: float
    better: Choice


def abilities_of(station: Sequence[PumpFacts]) -> dict[str, Ability]:
    """What each pump can do, for those whose flow and speed are known well enough to plan with."""
    measured = [pump for pump in station if pump.points and not pump.settings.estimates_flow]
    return {pump.name: pump.ability for pump in measured if pump.ability}


def saving(station: Sequence[PumpFacts], duties: Sequence[Duty]) -> Saving | None:
    """The saving for one station's pumps, or None where it is within its own uncertainty."""
    abilities = abilities_of(station)
    measured = {pump.name: pump for pump in station if pump.points and not pump.settings.estimates_flow}
    rests_ft = [pump.head_ft - pump.friction_ft for pump in measured.values() if pump.friction_ft is not None]
    kwh_less = dict.fromkeys(abilities, 0.0)  # It is negative for a pump that would take work on.
    options: dict[tuple[Names, Names], list[_Option]] = defaultdict(list)
    for duty in duties:
        if better := _better_choice(abilities, duty, rests_ft):
            kwh_saved = sum(duty.kwh.values()) - better.total_kw * duty.hours
            options[tuple(duty.kwh), tuple(sorted(better.input_kw))].append(_Option(kwh_saved, duty.flow_gpm, better))
            for name in kwh_less:
                kwh_less[name] += duty.kwh.get(name, 0.0) - better.input_kw.get(name, 0.0) * duty.hours
    saved = sum(kwh_less.values())
    whole = sum(sum(duty.kwh.values()) for duty in duties)
    uncertainty = math.hypot(*(kwh * measured[name].own_uncertainty for name, kwh in kwh_less.items()))
    if saved <= max(uncertainty, _WORTH_SAYING * whole):
        return None
    changes = [_change(ran, each) for (ran, _), each in options.items()]
    return Saving(
        share=saved / whole,
        per_water_kwh=saved / sum(duty.water_kwh for duty in duties),
        changes=sorted(changes, key=lambda change: -change.kwh),
        relieved={name for name, kwh in kwh_less.items() if abs(kwh) > _WORTH_SAYING * whole},
    )


def _better_choice(abilities: Mapping[str, Ability], duty: Duty, rests_ft: Sequence[float]) -> Choice | None:
    """The pumps and speeds that would have met a duty for enough less energy to be worth the change."""
    ran = set(duty.kwh)
    if not ran.issubset(abilities) or duty.head_ft <= 0:
        return None
    must_match_the_flow = any(abilities[name].varies for name in ran)
    rise = None if must_match_the_flow else partial(_rise, rests_ft, duty.head_ft)
    better = cheapest(abilities, duty.flow_gpm, duty.head_ft, rise)
    if better is None or (set(better.input_kw) == ran and (len(ran) == 1 or not better.speeds)):
        return None
    return better if better.total_kw * duty.hours < (1 - _WORTH_A_CHANGE) * sum(duty.kwh.values()) else None


def _rise(rests_ft: Sequence[float], head_ft: float, more_flow: float) -> float:
    """The share of more head for a share of more flow. Where the friction is not known, less flow gets no credit."""
    if not rests_ft:
        return head_rise(max(more_flow, 0), _USUAL_FRICTION)
    return head_rise(more_flow, max(1 - min(rests_ft) / head_ft, 0))


def _change(ran: Names, options: Sequence[_Option]) -> PumpChange:
    best = max(options, key=lambda option: option.kwh_saved)
    flows = [option.flow_gpm for option in options]
    return PumpChange(
        ran=ran,
        better=best.better,
        flow_gpm=best.flow_gpm,
        flows_gpm=(min(flows), max(flows)),
        kwh=sum(option.kwh_saved for option in options),
    )
