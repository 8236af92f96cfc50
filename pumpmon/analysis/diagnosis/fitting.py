"""Fits each row of the table to the evidence, and keeps the rows that fit.

This is Bayesian model comparison. A *hypothesis* is one form of one explanation, or two explanations together, at
one size. Each hypothesis predicts every piece of evidence, and its likelihood is how well it does so. An explanation
is kept unless the hypotheses in which it plays a real part are, all together, very unlikely.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.curves.model import HEAD, POWER, SPEED, Array
from pumpmon.analysis.diagnosis.evidence import Evidence, OnTheCurves
from pumpmon.analysis.diagnosis.shifts import Shift
from pumpmon.analysis.diagnosis.surroundings import Loss
from pumpmon.analysis.diagnosis.table import Circumstances, Effect, Explanation, possible

_LEAST_CHANCE = 0.05  # An explanation that is less likely than this is ruled out.
_COINCIDENCE = 0.02  # the chance of a second, unrelated fault, for two rows whose priors are 1
_TOGETHER = 0.5  # the same for two that have one root
_SHARES = (0.15, 0.33, 0.5, 0.67, 0.85)  # that the first of two faults may have of their whole size
_REAL_PART = 0.25  # A fault with a smaller share is not worth a check.
_SIZES = np.geomspace(0.3, 3, 31)  # times the largest change that is seen. Each is equally likely.

_SLACK = 0.08  # No fault is quite as the table has it, so each prediction may be out by this share of itself.
_SLOPE_ERROR = 0.05  # A curve's slope may be out by this, however well it was fitted.
_LOSS_LAW_ERROR = 0.15  # The change of a pipe's or a well's loss with its flow may be out by this share.
_UNSEEN_DRIFT = 0.007  # Behind a constant, the head wanders by this share even when that is not the trouble.
_WORST_MISS = 4  # If every hypothesis misses the pump's own readings by more standard errors, none is ruled out.

# The surroundings can change for reasons of their own, as when a valve after the gauge is moved. These are the
# chances of such a coincidence. Its size is about that of the trouble, and no less than _LEAST_COINCIDENCE.
_PIPE_CHANGES, _LEVEL_CHANGES, _LOAD_CHANGES, _SECOND_SOURCE_FAILS = 0.03, 0.03, 0.01, 0.005
_WELL_CLOGS, _WELL_CLEARS = 0.1, 0.005
_LEAST_COINCIDENCE = 0.05

_FLOW_OFFSETS = np.linspace(-0.98, 2, 150)  # at which the curves are tabulated


class _Mixture(NamedTuple):
    """One explanation, or two, at a size of 1."""

    effect: Array
    prior: float
    forms: set[Effect]  # those that play a real part


class _Effects(NamedTuple):
    """The fields of `Effect`, each with a row for every mixture and a column for every size."""

    impeller_flow: Array
    pipe_flow: Array
    well_flow: Array
    head: Array
    power: Array
    outlet: Array
    outlet_at_rest: Array
    inlet: Array
    power_at_rest: Array
    second_power: Array


class _Miss(NamedTuple):
    """How far each hypothesis is from one piece of evidence, and the standard error of that."""

    by: Array
    error: Array

    @property
    def density(self) -> Array:
        density: Array = np.exp(-((self.by / self.error) ** 2) / 2) / self.error
        return density


def explanations(evidence: Evidence, known: Circumstances) -> tuple[str, ...]:
    """Return the names of the explanations that fit, with the cheapest to check first."""
    rows = possible(known)
    if known.answers.found.issuperset(row.name for row in rows):
        return tuple(row.name for row in rows)
    chances = _chances([row for row in rows if row.forms != (Effect(),)], evidence, known)
    # Rows that have a form in common share its chance, since no reading can choose between them.
    of_each = {row.name: sum(chances.get(form, 1.0) for form in row.forms) for row in rows}
    kept = {name for name, chance in of_each.items() if chance >= _LEAST_CHANCE}
    return tuple(row.name for row in rows if row.name in kept or row.can_pass_for in kept)


def _chances(rows: Sequence[Explanation], evidence: Evidence, known: Circumstances) -> dict[Effect, float]:
    """Return the chance that each form plays a real part, or nothing if the evidence cannot tell."""
    shortfall, pump = evidence.shortfall, evidence.on_the_curves
    if not rows or shortfall is None or shortfall.size <= 0:
        return {}
    scale = max(shortfall.size, abs(pump.head.size), abs(pump.power.size)) if pump else shortfall.size
    mixtures = list(_mixtures(rows))
    effects = _Effects(*np.array([each.effect for each in mixtures]).T[:, :, np.newaxis] * (scale * _SIZES))
    if pump:
        misses = _misses_of_the_curves(effects, pump, _UNSEEN_DRIFT if known.constants else 0.0)
    else:
        misses = [_miss(shortfall, effects.impeller_flow - effects.head + effects.power)]
    if np.sum([(miss.by / miss.error) ** 2 for miss in misses], axis=0).min() > _WORST_MISS**2:
        return {}
    likelihood = np.prod([miss.density for miss in misses], axis=0)
    for density in _other_densities(effects, evidence, max(scale, _LEAST_COINCIDENCE)):
        likelihood *= density
    weights = likelihood.sum(axis=1) * [each.prior for each in mixtures]
    if not weights.sum() > 0:
        return {}
    chances = dict.fromkeys((form for row in rows for form in row.forms), 0.0)
    for mixture, weight in zip(mixtures, (weights / weights.sum()).tolist(), strict=True):
        for form in mixture.forms:
            chances[form] += weight
    return chances


def _mixtures(rows: Sequence[Explanation]) -> Iterator[_Mixture]:
    vectors = {form: np.array(form, float) for row in rows for form in row.forms}
    for row in rows:
        for form in row.forms:
            yield _Mixture(vectors[form], row.prior / len(row.forms), {form})
    for one, other in combinations(rows, 2):
        have_one_root = one.comes_with == other.name or other.comes_with == one.name
        prior = one.prior * other.prior * (_TOGETHER if have_one_root else _COINCIDENCE)
        prior /= len(one.forms) * len(other.forms) * len(_SHARES)
        for first, second, share in product(one.forms, other.forms, _SHARES):
            real = {form for form, part in ((first, share), (second, 1 - share)) if part >= _REAL_PART}
            yield _Mixture(share * vectors[first] + (1 - share) * vectors[second], prior, real)


def _miss(seen: Shift, predicted: Array, more_error: Array | float = 0.0) -> _Miss:
    return _Miss(seen.size - predicted, np.sqrt(seen.error**2 + (_SLACK * predicted) ** 2 + np.square(more_error)))


def _misses_of_the_curves(effects: _Effects, pump: OnTheCurves, head_drift: float) -> list[_Miss]:
    """Return the misses of the head and the power, each for the flow that is read.

    A hypothesis says what flow the impeller really moves. The further that is from where the pump ran before, the
    less certain the curves are there.
    """
    curves = pump.curves
    offsets = (1 + pump.flow_now) * np.exp(effects.impeller_flow) - 1
    moved = np.stack([offsets - pump.flow_before, offsets**2 - pump.flow_before**2], axis=-1)  # times slope and bend
    heads = [curves.head_share(offset) for offset in _FLOW_OFFSETS.tolist()]
    powers = [curves.power_share(offset, pump.log_speed) for offset in _FLOW_OFFSETS.tolist()]
    misses = []
    for column, shares, seen, direct, drift in (
        (HEAD, heads, pump.head, effects.head, head_drift),
        (POWER, powers, pump.power, effects.power, 0.0),
    ):
        real, read = np.interp(offsets, _FLOW_OFFSETS, shares), np.interp(pump.flow_now, _FLOW_OFFSETS, shares)
        covariance = curves.covariances[column][1:SPEED, 1:SPEED] + np.diag([_SLOPE_ERROR**2, 0])
        variance = np.einsum("...i,ij,...j", moved, covariance, moved)
        misses.append(_miss(seen.widened(drift), np.log(real / read) + direct, np.sqrt(np.abs(variance)) / real))
    return misses


def _other_densities(effects: _Effects, evidence: Evidence, coincidence: float) -> Iterator[Array]:
    """Yield the likelihood of each piece of evidence from outside the pump, allowing for a coincidence in each."""

    def density(miss: _Miss, chance: Array | float) -> Array:
        by_chance = miss._replace(error=np.hypot(miss.error, coincidence))
        return (1 - chance) * miss.density + chance * by_chance.density

    def of_the_pipe(view: Loss) -> Array:
        gauge_error = effects.outlet - effects.outlet_at_rest if view.is_from_rest else effects.outlet
        return view.chance * density(_miss_of_a_loss(view, effects.pipe_flow, gauge_error), _PIPE_CHANGES)

    around = evidence.surroundings
    if around.pipe:
        yield np.sum([of_the_pipe(view) for view in around.pipe], axis=0)
    if around.drawdown:
        miss = _miss_of_a_loss(around.drawdown, effects.well_flow, gauge_error=0.0)
        yield density(miss, np.where(miss.by > 0, _WELL_CLOGS, _WELL_CLEARS))
    for seen, predicted, chance in (
        (around.outlet_at_rest, effects.outlet_at_rest, _LEVEL_CHANGES),
        (around.inlet, effects.inlet, _LEVEL_CHANGES),
        (around.power_at_rest, effects.power_at_rest, _LOAD_CHANGES),
        (evidence.second_flow, effects.pipe_flow, _SECOND_SOURCE_FAILS),
        (evidence.second_power, effects.second_power, _SECOND_SOURCE_FAILS),
    ):
        if seen is not None:
            yield density(_miss(seen, predicted), chance)


def _miss_of_a_loss(loss: Loss, more_flow: Array, gauge_error: Array | float) -> _Miss:
    """Return the miss of a loss's surplus, where its real flow is more than is read."""
    real = loss.share * np.exp(loss.exponent * more_flow)
    error = np.sqrt(loss.surplus.error**2 + (_LOSS_LAW_ERROR * (real - loss.share_before)) ** 2)
    return _Miss(loss.surplus.size - (real - loss.share) - gauge_error, np.hypot(error, _SLACK * gauge_error))
