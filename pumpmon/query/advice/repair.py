"""What restoring a pump would save: to its own past, to its maker's curve, or to a like pump beside it."""

import contextlib
import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from pumpmon import formulas
from pumpmon.alerts.cost import Yearly, excess_between, yearly_cost
from pumpmon.analysis.curves.model import Curves
from pumpmon.analysis.detector.baseline import Judged
from pumpmon.analysis.findings import CLOGGING, INSTRUMENT
from pumpmon.analysis.power_losses import losses
from pumpmon.config.pumps import Pump
from pumpmon.measure.nameplate.curve import curve_of
from pumpmon.measure.points import OperatingPoint
from pumpmon.query.advice.subject import LATELY_MS, LEAST_POINTS, Subject, head_rise
from pumpmon.query.trends import LEAST_SHORTFALL
from pumpmon.store import baselines
from pumpmon.times import local

OWN_PAST, MAKERS_CURVE = "Its own baseline", "The maker's curve"
_MOST_POINTS = 60
# Shares of the efficiency: a new pump against its maker's curve, or its twin; and a motor against the usual one.
_AS_BUILT, _USUAL_MOTOR, _SUBMERGED = 0.03, 0.03, 0.1
# Wear changes a pump's flow or its power, and seldom both by much. So pumps that differ in both are of other models.
_LIKE_POWER, _LIKE_FLOW, _LIKE_NAMEPLATE = 0.035, 0.025, 0.2
_NEGLIGIBLE = 0.02  # of a saving


class Target(NamedTuple):
    name: str
    efficiency: float
    restored: float
    uncertainty: float  # of the one over the other, as a share
    yearly: Yearly
    new_duty_kwh: float  # that the restored pump would take for running at another point, which `yearly` allows for
    peer: str | None = None
    assumed_motor: float | None = None
    is_a_guess: bool = False  # no nameplate says that the peer is of the same model

    @property
    def gain(self) -> float:
        return self.restored / self.efficiency - 1


def targets(subject: Subject, others: Sequence[Subject]) -> list[Target]:
    """Those whose saving is greater than its own uncertainty."""
    if (
        not subject.points
        or subject.settings.estimates_flow
        or (subject.shortfall and subject.shortfall.suspect == INSTRUMENT)
    ):
        return []
    if subject.sums.long_row_s > subject.sums.run_s / 2:  # a day's mean takes in its stops, and is on no curve
        return []
    peers = filter(None, (_like_pump(subject, other) for other in others if other is not subject and other.points))
    best_peer = max(peers, key=lambda target: target.restored, default=None)
    found = filter(None, (_own_past(subject, others), _its_best(subject), _makers_curve(subject), best_peer))
    return [target for target in found if target.gain > target.uncertainty and (target.yearly.kwh_per_year or 0) > 0]


def likeliest(found: Sequence[Target]) -> Target:
    """A later one, which is less sure, is taken only where it is plainly the better, and is no guess."""
    best = found[0]
    for target in found[1:]:
        best = target if target.gain - best.gain > target.uncertainty and not target.is_a_guess else best
    return best


def _some(points: Sequence[OperatingPoint]) -> Sequence[OperatingPoint]:
    return points[:: len(points) // _MOST_POINTS + 1]


def _rise(subject: Subject, more_flow: float) -> float:
    """A drive would be slowed to give the same flow, and so the same head."""
    if more_flow <= 0 or subject.ability is None or subject.ability.varies:
        return 0.0
    return head_rise(more_flow, (subject.present_friction_ft or 0) / subject.head_ft)


def _for_a_slower_drive(subject: Subject, curves: Curves, judged: Sequence[Judged]) -> float:
    """The share of more energy than a healthy pump's at the same speed, when it is slowed to the same flow."""
    if subject.ability is None or not subject.ability.varies:
        return 0.0
    return fmean(each.expected / curves.efficiency_for(point) - 1 for point, each in judged)


def _for_the_others_work(subject: Subject, others: Sequence[Subject], more_flow: float, restored: float) -> float:
    """The share of more energy for the water that it would take over, which the station now lifts at its mean."""
    rest = [each.sums for each in others if each is not subject and each.points and each.shares_a_header(subject)]
    if not rest or subject.ability is None or subject.ability.varies:
        return 0.0
    water_kwh = subject.sums.water_kwh + sum(sums.water_kwh for sums in rest)
    kwh = subject.sums.water_kwh / restored + sum(sums.powered_kwh for sums in rest)
    return max(more_flow, 0.0) * (1 - restored * kwh / water_kwh)


def _target(
    subject: Subject,
    name: str,
    efficiencies: tuple[float, float],
    uncertainty: float,
    rise: float,
    whole: Yearly | None = None,
) -> Target:
    """`whole` is the yearly loss at the same heads, where an alert has measured it."""
    tx, config, pump = subject.tx, subject.scope.config, subject.pump
    excess = excess_between(*efficiencies)
    kwh, cost = whole or yearly_cost(tx, config, pump, subject.end_ms, excess)
    kept = max(1 - rise / efficiencies[1] / excess, 0.0) if excess > 0 else 0.0
    kept = 1.0 if abs(kept - 1) < _NEGLIGIBLE else kept
    saved = Yearly(kwh and kwh * kept, cost and cost * kept)
    return Target(name, *efficiencies, uncertainty=uncertainty, yearly=saved, new_duty_kwh=(kwh or 0) * (1 - kept))


def _own_past(subject: Subject, others: Sequence[Subject]) -> Target | None:
    baseline, waste = subject.baseline, subject.waste
    if baseline is None or not waste["kwh_per_year"] or (subject.shortfall and subject.shortfall.kind == CLOGGING):
        return None
    curves, judged = baseline.curves, baseline.judged([*_some(subject.points), *subject.points[-LEAST_POINTS:]])
    shortfall = math.log(waste["to_pct"] / waste["from_pct"])
    if not judged or -median(each.residual for _, each in judged[-LEAST_POINTS:]) < shortfall / 3:
        return None  # it has recovered
    scaled = [curves.scaled(point) for point in _some(subject.points)]
    more_flow = fmean(
        (1 + curves.flow_offset_at_head(head)) / (1 + flow_offset) - 1 for flow_offset, head, _, _ in scaled
    )
    rise = _rise(subject, more_flow)
    if rise and not subject.settings.header:  # its past shows how much more friction there was
        low = baselines.load(subject.tx, subject.pump).learn_from_ms
        low = baselines.next_interval(subject.tx, subject.pump, low) or low
        then_ft = subject.friction_ft(baselines.operating_points(subject.tx, subject.pump, low, low + LATELY_MS))
        more_ft = math.inf if then_ft is None else then_ft - (subject.present_friction_ft or 0)
        rise = min(rise, max(more_ft, 0) / subject.head_ft)
    uncertainty = math.hypot(0 if subject.shortfall else LEAST_SHORTFALL, subject.share_uncertainty)
    efficiencies = waste["from_pct"] / 100, waste["to_pct"] / 100
    rise += _for_a_slower_drive(subject, curves, judged) + _for_the_others_work(
        subject, others, more_flow, efficiencies[1]
    )
    return _target(
        subject, OWN_PAST, efficiencies, uncertainty, rise, Yearly(waste["kwh_per_year"], waste["cost_per_year"])
    )


def _its_best(subject: Subject) -> Target | None:
    """For a pump that has since done better than its baseline, as after a repair."""
    tx, pump, baseline = subject.tx, subject.pump, subject.baseline
    if baseline is None or (subject.shortfall and subject.shortfall.kind == CLOGGING):
        return None
    best = baselines.best_stretch(tx, pump, baselines.load(tx, pump).learn_from_ms, subject.end_ms, LATELY_MS)
    if best is None or best[1] < 1 + LEAST_SHORTFALL:
        return None
    judged = [(point, each) for point, each in baseline.judged(_some(subject.points)) if baseline.knows(each)]
    if len(judged) < LEAST_POINTS:
        return None
    now = fmean([math.exp(each.residual) for _, each in judged], [point.kwh for point, _ in judged])
    uncertainty = math.hypot(LEAST_SHORTFALL, 2 * baseline.scatter.by_day, subject.share_uncertainty)
    name = f"Its best, of {local(best[0], subject.scope.zone):%B %Y}"
    return _target(subject, name, (subject.efficiency, subject.efficiency * best[1] / now), uncertainty, 0.0)


def _makers_curve(subject: Subject) -> Target | None:
    settings, uncertainties = subject.settings, [subject.band.share, subject.share_uncertainty, _AS_BUILT]
    if not settings.curve or subject.ability is None:
        return None
    assumed = None
    if settings.motor_efficiency is None:
        hp = formulas.kw_to_hp(settings.motor_power or max(point.input_kw for point in subject.points))
        # A submersible's motor is far less efficient, and nothing says that this is not one.
        may_be_submerged = not settings.turbine and settings.suction_pressure is None
        of_the_drive = formulas.drive_efficiency(hp, 0.75) if settings.speed else 1.0
        assumed = (formulas.nominal_motor_efficiency(hp) - _SUBMERGED * may_be_submerged) * of_the_drive
        settings = settings.model_copy(update={"motor_efficiency": assumed})
        uncertainties.append(_USUAL_MOTOR)
    points = _some(subject.points)
    found = [(point, new) for point in points if (new := _as_new(settings, point, subject.ability.varies))]
    if len(found) < len(points) / 2:
        return None
    water_kwh = [point.kwh * point.efficiency for point, _ in found]
    gain = sum(point.kwh for point, _ in found) / sum(point.kwh / times for point, (times, _) in found)
    more_flow = fmean([flow - 1 for _, (_, flow) in found], water_kwh)
    efficiencies = subject.efficiency, subject.efficiency * gain
    target = _target(subject, MAKERS_CURVE, efficiencies, math.hypot(*uncertainties), _rise(subject, more_flow))
    return target._replace(assumed_motor=assumed)


def _as_new(settings: Pump, point: OperatingPoint, has_a_drive: bool) -> tuple[float, float] | None:
    """A new pump's efficiency and flow at the same head, each over this one's."""
    curve, ratio, gpm = curve_of(settings), settings.speed_ratio(point.speed), point.flow_gpm
    found = losses(settings, gpm, point.head_ft, point.input_kw, point.speed)
    now_pct = found.bowl_efficiency_pct if settings.turbine else found.field_efficiency_pct
    if curve is None or not ratio or not now_pct:
        return None
    head_ft = found.bowl_head_ft or point.head_ft
    if has_a_drive:
        ratio *= math.sqrt(head_ft / (curve.head_ft(gpm, ratio) or head_ft))
    else:
        with contextlib.suppress(ValueError):  # the curve does not tell the flow
            gpm = max(curve.flow_gpm(point.head_ft, ratio, (head_ft - point.head_ft) / gpm**2), gpm)
    new = curve.efficiency(gpm, ratio)
    return (100 * new / now_pct, gpm / point.flow_gpm) if new else None


def _like_pump(subject: Subject, other: Subject) -> Target | None:
    own, its = subject.settings, other.settings
    nameplates = [
        (one, two) for key in ("motor_power", "curve") if (one := getattr(own, key)) and (two := getattr(its, key))
    ]
    is_another_kind = any(one != two for one, two in nameplates) or own.speed_kind != its.speed_kind
    if other.efficiency < (1 + _AS_BUILT / 2) * subject.efficiency or its.estimates_flow or is_another_kind:
        return None
    if other.ability is None or subject.ability is None:
        return None
    points = _some(subject.points)
    pairs = [
        (point, duty)
        for point in points
        if len((duty := other.ability.at_head(point.head_ft, point.speed)).flow_gpm) == 1
    ]
    if len(pairs) < len(points) / 2:
        return None
    pairs.sort(key=lambda pair: pair[0].head_ft / (pair[0].speed or 1) ** 2)
    ratios = np.array([(duty.flow_gpm[0] / point.flow_gpm, duty.input_kw[0] / point.input_kw) for point, duty in pairs])
    flow, power = ratios.mean(axis=0).tolist()
    # One model's curves are alike at the low heads and at the high.
    flow_apart, power_apart = np.max([abs(half.mean(axis=0) - 1) for half in np.array_split(ratios, 2)], axis=0)
    is_like = power_apart < (_LIKE_NAMEPLATE if nameplates else _LIKE_POWER) or flow_apart < _LIKE_FLOW
    if not is_like or flow < 1 - 2 * _LIKE_FLOW:
        return None
    efficiencies = subject.efficiency, subject.efficiency * flow / power
    # What a shared meter takes from one pump, it gives to the other.
    of_the_split = subject.uncertainty_while_shared + other.uncertainty_while_shared
    uncertainty = math.hypot(subject.own_uncertainty, other.own_uncertainty, of_the_split, _AS_BUILT)
    name = f"{other.pump.name}, a like pump"
    target = _target(subject, name, efficiencies, uncertainty, _rise(subject, flow - 1))
    return target._replace(peer=other.pump.name, is_a_guess=not nameplates)
