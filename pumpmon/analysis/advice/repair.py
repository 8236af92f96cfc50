"""What restoring a pump would save: to its own past, to its maker's curve, or to a like pump beside it.

There are four targets, and the shortfall from each must be more than error could explain:

- From its own baseline, it must be what opens a drop, or 2 % for a week.
- From its best two weeks, if it has since beaten its baseline, it must be over 2 % together with its scatter from day
  to day.
- From its maker's curve, it must be over its error band, together with 3 % because new pumps vary, and another 3 % if
  it has no `motor_efficiency`. A pump with a `turbine` table or a suction gauge is then taken to have a usual motor,
  and any other to be a submersible.
- From a like pump in its station, at the same head and speed, it must be over both pumps' errors together with that 3
  % for new pumps.

A like pump has the same `motor_power` or `curve`, and a power within 20 % at the same heads. Without those keys, its
power must be within 3.5 %. In either case, a flow within 2.5 % will do instead.

A pump gets one item of advice, which is for the baseline unless another target is plainly higher and no less sure. An
alert's cost assumes that the heads stay the same. The saving here allows for a restored pump giving more flow,
meeting more friction and taking over some of its neighbours' work, or for its drive being slowed down.
"""

import contextlib
import math
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from pumpmon import formulas
from pumpmon.analysis.advice.facts import LEAST_POINTS, LEAST_SHORTFALL, PumpFacts, head_rise
from pumpmon.analysis.bills.yearly import Yearly, YearOfWork, excess_between
from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.detector.baseline import Judged
from pumpmon.analysis.diagnosis.evidence import Evidence, OnTheCurves, against_curves
from pumpmon.analysis.diagnosis.fitting import explanations
from pumpmon.analysis.diagnosis.shifts import Shift
from pumpmon.analysis.diagnosis.table import OF_THE_INSTRUMENTS, in_order, suspect_of
from pumpmon.analysis.findings import PUMP
from pumpmon.analysis.power_losses import losses
from pumpmon.config.pumps import Pump
from pumpmon.measure.nameplate.curve import curve_of
from pumpmon.measure.points import OperatingPoint

OWN_PAST, MAKERS_CURVE = "Its own baseline", "The maker's curve"
_MOST_POINTS = 60  # More would only take longer.
_AS_BUILT = 0.03  # The share by which a new pump's efficiency may differ from its maker's curve, or from its twin's.
_USUAL_MOTOR = 0.03  # The share by which a motor's efficiency may differ from the usual one for its size.
_SUBMERGED = 0.1  # How much lower a submersible motor's efficiency is.
# Wear changes a pump's flow or its power, and seldom both by much. So pumps that differ in both are of other models.
# These are shares. The last is for the power of pumps whose nameplates agree.
_LIKE_POWER, _LIKE_FLOW, _LIKE_NAMEPLATE = 0.035, 0.025, 0.2
_NEGLIGIBLE = 0.02  # A smaller share of a saving is not worth a sentence.
_NO_OTHER_PUMP = frozenset({"other_model"})


class Target(NamedTuple):
    """An efficiency that a pump could be restored to."""

    name: str
    efficiency: float
    restored: float
    uncertainty: float  # of the one over the other, as a share
    explanations: tuple[str, ...]  # of its falling short
    extra_energy: float = 0.0  # the share that the restored pump would take for running at another flow or speed
    more_flow: float | None = None  # the share that it would gain at the same head, where that is known
    measured: Yearly | None = None  # the yearly waste at the same heads, where that has been measured
    peer: str | None = None
    assumed_motor: float | None = None
    is_a_guess: bool = False  # no nameplate says that the peer is of the same model

    @property
    def gain(self) -> float:
        return self.restored / self.efficiency - 1

    @property
    def is_the_pumps(self) -> bool:
        """Whether only the pump can be at fault, once a look above ground has found nothing."""
        return suspect_of(self.explanations) == PUMP

    def allowing_for(self, others: Iterable[str]) -> "Target":
        return self._replace(explanations=in_order([*self.explanations, *others]))

    def priced(self, work: YearOfWork) -> "Repair":
        excess = excess_between(self.efficiency, self.restored)
        kw_times = 1.0 if self.more_flow is None else (1 + self.more_flow) / (1 + self.gain)
        at_the_same_heads = self.measured or work.cost_of(excess, kw_times)
        taken_back = min(self.extra_energy / self.restored / excess, 1.0)
        new_duty_kwh = (at_the_same_heads.kwh_per_year or 0) * taken_back if abs(taken_back) >= _NEGLIGIBLE else 0.0
        saving = at_the_same_heads.less(work.energy_alone(new_duty_kwh)) if new_duty_kwh else at_the_same_heads
        return Repair(target=self, saving=saving, new_duty_kwh=new_duty_kwh)


class Repair(NamedTuple):
    target: Target
    saving: Yearly
    new_duty_kwh: float  # what running at another flow or speed takes back in a year. The saving allows for it


def targets(pump: PumpFacts, station: Sequence[PumpFacts]) -> list[Target]:
    """The targets that a pump falls short of by more than their uncertainty, the surest first."""
    if not pump.points or pump.settings.estimates_flow:
        return []
    if pump.sums.long_row_s > pump.sums.run_s / 2:  # A day's mean takes in its stops, and so is on no curve.
        return []
    others = [other for other in station if other is not pump and other.points]
    peers = filter(None, (_like_pump(pump, other) for other in others))
    best_peer = max(peers, key=lambda target: target.restored, default=None)
    found = filter(None, (_own_past(pump, others), _its_best(pump), _makers_curve(pump), best_peer))
    # Whatever may have lowered it against its own past has lowered it against every other target too.
    lately = pump.shortfall or pump.waste
    also = lately.explanations if lately else ()
    return [target.allowing_for(also) for target in found if target.gain > target.uncertainty]


def likeliest(repairs: Sequence[Repair]) -> Repair:
    """The first of some repairs, unless a later one, which is less sure, is plainly the better and is no guess.

    A repair for which the pump is the suspect never gives way to one that needs more checks.
    """
    best = repairs[0]
    for repair in repairs[1:]:
        target = repair.target
        is_plainly_better = target.gain - best.target.gain > target.uncertainty and not target.is_a_guess
        if is_plainly_better and (target.is_the_pumps or not best.target.is_the_pumps):
            best = repair._replace(target=target.allowing_for(best.target.explanations))
    return best


def to_a_criterion(pump: PumpFacts, name: str, efficiency: float) -> Target:
    """A criterion gives no curves, so the readings rule nothing out."""
    known = pump.known._replace(ruled_out=_NO_OTHER_PUMP)
    return Target(name, pump.efficiency, efficiency, LEAST_SHORTFALL, explanations(Evidence(), known))


def _thinned(points: Sequence[OperatingPoint]) -> Sequence[OperatingPoint]:
    return points[:: len(points) // _MOST_POINTS + 1]


def _for_more_friction(pump: PumpFacts, more_flow: float) -> float:
    """The share of more energy for the friction of a greater flow. A drive would be slowed to the same flow."""
    if more_flow <= 0 or not pump.has_one_speed:
        return 0.0
    return head_rise(more_flow, (pump.friction_ft or 0) / pump.head_ft)


def _for_a_slower_drive(pump: PumpFacts, curves: Curves, judged: Sequence[Judged]) -> float:
    """The share of more energy than a healthy pump's at the same speed, when it is slowed to the same flow."""
    if pump.ability is None or not pump.ability.varies:
        return 0.0
    return fmean(each.expected / curves.efficiency_for(point) - 1 for point, each in judged)


def _for_the_others_work(pump: PumpFacts, others: Sequence[PumpFacts], more_flow: float, restored: float) -> float:
    """The share of more energy for the water that it would take over, which the station now lifts at its mean."""
    rest = [other.sums for other in others if other.shares_a_header(pump)]
    if not rest or not pump.has_one_speed:
        return 0.0
    water_kwh = pump.sums.water_kwh + sum(sums.water_kwh for sums in rest)
    kwh = pump.sums.water_kwh / restored + sum(sums.powered_kwh for sums in rest)
    return max(more_flow, 0.0) * (1 - restored * kwh / water_kwh)


def _own_past(pump: PumpFacts, others: Sequence[PumpFacts]) -> Target | None:
    baseline, waste = pump.baseline, pump.waste
    if baseline is None or waste is None or pump.clogs:
        return None
    curves = baseline.curves
    judged = baseline.judged([*_thinned(pump.points), *pump.points[-LEAST_POINTS:]])
    shortfall = math.log(waste.expected / waste.efficiency)
    if not judged:
        return None
    has_recovered = -median(each.residual for _, each in judged[-LEAST_POINTS:]) < shortfall / 3
    if has_recovered and not (pump.shortfall and pump.shortfall.comes_and_goes):
        return None
    scaled = [curves.scaled(point) for point in _thinned(pump.points)]
    more_flow = fmean((1 + curves.flow_offset_at_head(head)) / (1 + offset) - 1 for offset, head, _, _ in scaled)
    extra_energy = _for_more_friction(pump, more_flow)
    if pump.first_friction_ft is not None:  # Its past shows how much more friction there was.
        extra_energy = min(extra_energy, max(pump.first_friction_ft - (pump.friction_ft or 0), 0) / pump.head_ft)
    extra_energy += _for_a_slower_drive(pump, curves, judged) + _for_the_others_work(
        pump, others, more_flow, waste.expected
    )
    return Target(
        name=OWN_PAST,
        efficiency=waste.efficiency,
        restored=waste.expected,
        uncertainty=math.hypot(0 if pump.shortfall else LEAST_SHORTFALL, pump.share_uncertainty),
        explanations=waste.explanations,
        extra_energy=extra_energy,
        measured=waste.yearly,
    )


def _its_best(pump: PumpFacts) -> Target | None:
    """The target for a pump that has since done better than its baseline, as after a repair."""
    baseline, best = pump.baseline, pump.best_stretch
    if baseline is None or pump.clogs or best is None:
        return None
    judged = [(point, each) for point, each in baseline.judged(_thinned(pump.points)) if baseline.knows(each)]
    if len(judged) < LEAST_POINTS:
        return None
    now = fmean([math.exp(each.residual) for _, each in judged], [point.kwh for point, _ in judged])
    return Target(
        name=f"Its best, of {best.month}",
        efficiency=pump.efficiency,
        restored=pump.efficiency * best.over_expected / now,
        uncertainty=math.hypot(LEAST_SHORTFALL, 2 * baseline.scatter.by_day, pump.share_uncertainty),
        explanations=best.explanations,
    )


def _makers_curve(pump: PumpFacts) -> Target | None:
    settings = pump.settings
    if not settings.curve or pump.ability is None:
        return None
    uncertainties = [pump.band.share, pump.share_uncertainty, _AS_BUILT]
    assumed_motor = None
    if settings.motor_efficiency is None:
        assumed_motor = _usual_motor_efficiency(pump)
        settings = settings.model_copy(update={"motor_efficiency": assumed_motor})
        uncertainties.append(_USUAL_MOTOR)
    points = _thinned(pump.points)
    found = [(point, new) for point in points if (new := _as_new(settings, point, pump.ability.varies))]
    if len(found) < len(points) / 2:
        return None
    water_kwh = [point.kwh * point.efficiency for point, _ in found]
    gain = sum(point.kwh for point, _ in found) / sum(point.kwh / new.efficiency for point, new in found)
    more_flow = fmean([new.flow - 1 for _, new in found], water_kwh)
    uncertainty = math.hypot(*uncertainties)
    evidence = _against_the_makers_curve(pump.ability.curves, settings, points, error=uncertainty / 2)
    return Target(
        name=MAKERS_CURVE,
        efficiency=pump.efficiency,
        restored=pump.efficiency * gain,
        uncertainty=uncertainty,
        explanations=explanations(evidence, pump.known._replace(ruled_out=_NO_OTHER_PUMP)),
        extra_energy=_for_more_friction(pump, more_flow),
        more_flow=more_flow,
        assumed_motor=assumed_motor,
    )


def _against_the_makers_curve(own: Curves, settings: Pump, points: Sequence[OperatingPoint], error: float) -> Evidence:
    """The pump's head and power for its flow, against a new one's. Its own curves lend only their slopes."""
    heads, efficiencies = [], []
    for point in points:
        found = losses(settings, point.flow_gpm, point.head_ft, point.input_kw, point.speed)
        new_pct, shortfall_pct = found.curve_efficiency_pct, found.efficiency_shortfall_pct
        if new_pct and shortfall_pct is not None and found.head_shortfall_pct is not None:
            heads.append(math.log(1 - found.head_shortfall_pct / 100))
            efficiencies.append(math.log(1 - shortfall_pct / new_pct))
    if not heads:
        return Evidence()
    head, shortfall = fmean(heads), -fmean(efficiencies)
    on_the_curves = OnTheCurves(
        curves=own,
        flow_before=0.0,
        flow_now=0.0,
        log_speed=0.0,
        head=Shift(head, error),
        power=Shift(head + shortfall, error),
    )
    return Evidence(shortfall=Shift(shortfall, error), on_the_curves=on_the_curves)


def _usual_motor_efficiency(pump: PumpFacts) -> float:
    """The efficiency of a usual motor of the pump's size, and of its drive if it has one."""
    settings = pump.settings
    hp = formulas.kw_to_hp(settings.motor_power or max(point.input_kw for point in pump.points))
    efficiency = formulas.nominal_motor_efficiency(hp)
    if not settings.turbine and settings.suction_pressure is None:  # Nothing says that it is not a submersible.
        efficiency -= _SUBMERGED
    return efficiency * formulas.drive_efficiency(hp, 0.75) if settings.speed else efficiency


class _AsNew(NamedTuple):
    """A new pump's efficiency and flow at the same head, each over this pump's."""

    efficiency: float
    flow: float


def _as_new(settings: Pump, point: OperatingPoint, has_a_drive: bool) -> _AsNew | None:
    curve, ratio, gpm = curve_of(settings), settings.speed_ratio(point.speed), point.flow_gpm
    found = losses(settings, gpm, point.head_ft, point.input_kw, point.speed)
    now_pct = found.bowl_efficiency_pct if settings.turbine else found.field_efficiency_pct
    if curve is None or not ratio or not now_pct:
        return None
    head_ft = found.bowl_head_ft or point.head_ft
    if has_a_drive:
        ratio *= math.sqrt(head_ft / (curve.head_ft(gpm, ratio) or head_ft))
    else:
        with contextlib.suppress(ValueError):  # The curve does not tell the flow at this head.
            gpm = max(curve.flow_gpm(point.head_ft, ratio, (head_ft - point.head_ft) / gpm**2), gpm)
    new = curve.efficiency(gpm, ratio)
    return _AsNew(efficiency=100 * new / now_pct, flow=gpm / point.flow_gpm) if new else None


def _like_pump(pump: PumpFacts, other: PumpFacts) -> Target | None:
    own, its = pump.settings, other.settings
    nameplates = [
        (one, two) for key in ("motor_power", "curve") if (one := getattr(own, key)) and (two := getattr(its, key))
    ]
    is_another_kind = any(one != two for one, two in nameplates) or own.speed_kind != its.speed_kind
    if other.efficiency < (1 + _AS_BUILT / 2) * pump.efficiency or its.estimates_flow or is_another_kind:
        return None
    if other.ability is None or pump.ability is None:
        return None
    points = _thinned(pump.points)
    duties = [other.ability.at_head(point.head_ft, point.speed) for point in points]
    pairs = [(point, duty) for point, duty in zip(points, duties, strict=True) if len(duty.flow_gpm) == 1]
    if len(pairs) < len(points) / 2:
        return None
    pairs.sort(key=lambda pair: pair[0].head_ft / (pair[0].speed or 1) ** 2)
    ratios = np.array([(duty.flow_gpm[0] / point.flow_gpm, duty.input_kw[0] / point.input_kw) for point, duty in pairs])
    flow, power = ratios.mean(axis=0).tolist()
    # Two pumps of one model are alike at the low heads and at the high ones.
    flow_apart, power_apart = np.max([abs(half.mean(axis=0) - 1) for half in np.array_split(ratios, 2)], axis=0)
    is_like = power_apart < (_LIKE_NAMEPLATE if nameplates else _LIKE_POWER) or flow_apart < _LIKE_FLOW
    if not is_like or flow < 1 - 2 * _LIKE_FLOW:
        return None
    # What a shared meter's split takes from one pump, it gives to the other, so those two errors add.
    of_the_split = pump.uncertainty_while_shared + other.uncertainty_while_shared
    uncertainty = math.hypot(pump.own_uncertainty, other.own_uncertainty, of_the_split, _AS_BUILT)
    # An instrument that both use cannot set them apart. Motors of one size drive many models, but a curve names one.
    ruled_out = {name for shared in pump.quantities_shared_with(other) for name in OF_THE_INSTRUMENTS[shared]}
    if own.curve and own.curve == its.curve:
        ruled_out.add("other_model")
    evidence = against_curves(other.ability.curves, points, error=uncertainty / 2)
    known = pump.known._replace(constants=pump.known.constants or other.known.constants, ruled_out=frozenset(ruled_out))
    return Target(
        name=f"{other.name}, a like pump",
        efficiency=pump.efficiency,
        restored=pump.efficiency * flow / power,
        uncertainty=uncertainty,
        explanations=explanations(evidence, known),
        extra_energy=_for_more_friction(pump, flow - 1),
        more_flow=flow - 1,
        peer=other.name,
        is_a_guess=not nameplates,
    )
