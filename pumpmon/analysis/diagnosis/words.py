"""Puts the evidence, and the checks that would settle it, into words."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pumpmon.analysis.diagnosis.evidence import Evidence
from pumpmon.analysis.diagnosis.shifts import Shift
from pumpmon.analysis.diagnosis.table import BY_NAME, Circumstances, Explanation, Where

_LEAST_TOLD = 0.01  # A smaller change is told as none.
_WORKING_DAY_MINUTES = 480
_A_LOOK_AROUND = "Look over the valves, the pipes and the wiring above ground (20 minutes)."
_LATE, _SAME_SPEED = "late in a run", "for the same speed"


def duration(minutes: int) -> str:
    """Return a time that a check takes, such as "10 minutes", to no more precision than it deserves."""
    if minutes < 55:
        return f"{minutes} minutes"
    if minutes < _WORKING_DAY_MINUTES:
        hours = round(minutes / 30) / 2
        return "an hour" if hours == 1 else f"{hours:g} hours"
    days = round(minutes / _WORKING_DAY_MINUTES)
    return "a day" if days == 1 else f"{days} days"


def points_below_ground(names: Sequence[str]) -> bool:
    """Return whether any explanation is in the pump or its well."""
    return any(BY_NAME[name].where in (Where.IN_THE_PUMP, Where.IN_THE_WELL) for name in names)


def may_be_unreal(names: Sequence[str]) -> bool:
    """Return whether a shortfall may be only in the figures, because a reading or a constant is wrong."""
    return any(BY_NAME[name].where == Where.INSTRUMENTS or name == "assumed_head" for name in names)


def check_of(row: Explanation, constants: Sequence[str] = ()) -> str:
    named = " and ".join(f"`{key}`" for key in constants)
    return row.check.format(constants=f"the real {named}" if named else "it")


class Step(NamedTuple):
    text: str
    names: tuple[str, ...] = ()  # the explanations that it would settle


def steps(names: Sequence[str], known: Circumstances | None = None) -> list[Step]:
    """Return a step for each explanation, in order. Those for which the pump must be opened share the last."""
    rows = [BY_NAME[name] for name in names]
    if known and known.answers.found.issuperset(names):
        return [Step(f"This was found: {_lower(row.meaning)}.") for row in rows]
    needs_opening = [row for row in rows if row.name in ("impeller", "leakage")]
    # The steps never begin inside the pump, until someone has looked outside it.
    is_unlooked = rows and rows[0].where == Where.IN_THE_PUMP and not (known and known.answers.ruled_out)
    found = [Step(_A_LOOK_AROUND)] if is_unlooked else []
    constants = known.constants if known else ()
    found += [
        Step(f"{row.meaning}: {_lower(check_of(row, constants))} ({duration(row.minutes)}).", (row.name,))
        for row in rows
        if row not in needs_opening
    ]
    if needs_opening:
        faults = ", and for ".join(_lower(row.meaning) for row in needs_opening)
        opening = "Only if those find nothing, have" if found else "Have"
        text = f"{opening} the pump opened ({duration(needs_opening[0].minutes)}). Look for {faults}."
        found.append(Step(text, tuple(row.name for row in needs_opening)))
    return found


def cause(said: str, names: Sequence[str], known: Circumstances) -> str:
    """Return an alert's cause: a paragraph of evidence, and then a numbered line for each check."""
    if not names:
        return f"{said} All that fits has been ruled out.".strip()
    if known.answers.found.issuperset(names):
        return " ".join([said, *(step.text for step in steps(names, known))]).strip()
    if not points_below_ground(names):
        said += " That does not point to the pump."
    lines = [f"{number}. {step.text}" for number, step in enumerate(steps(names, known), 1)]
    return "\n".join([f"{said} What fits, with the cheapest check first:".strip(), *lines])


def what_moved(evidence: Evidence, within_runs: bool = False) -> str:
    """Return some sentences on what the readings show."""
    if evidence.shortfall is None:
        return "There is too little running to compare it with, so little is ruled out."
    if readings := evidence.readings:
        flow, head, power = map(_change, readings)
        has_a_drive = evidence.on_the_curves is not None and evidence.on_the_curves.curves.speed is not None
        conditions = [words for words, holds in ((_LATE, within_runs), (_SAME_SPEED, has_a_drive)) if holds]
        first = ", ".join([*conditions, f"flow is {flow}, head is {head} and power is {power}."]).capitalize()
    else:
        first = "Without both its `speed` and a flow meter, head and power cannot show where the fault is."
    return " ".join([first, *_from_the_surroundings(evidence, evidence.shortfall.size)])


def _from_the_surroundings(evidence: Evidence, shortfall: float) -> Iterator[str]:
    def matters(shift: Shift | None, sign: int) -> bool:
        return shift is not None and shift.is_real and sign * shift.size > shortfall / 4

    around = evidence.surroundings
    if matters(around.power_at_rest, 1):
        yield "Power has risen with the pump stopped, too."
    if matters(around.outlet_at_rest, -1):
        yield "The pressure has fallen with the pump stopped, too."
    pipe = around.pipe[0] if around.pipe and around.pipe[0].is_from_rest else None
    if pipe and pipe.surplus.is_real and pipe.surplus.size > pipe.share * shortfall / 2:
        yield "The pipe's friction is that of more flow than is read."
    if matters(evidence.second_flow, 1):
        yield "The totalizer shows more water than the rate does."
    if matters(evidence.second_power, -1):
        yield "A second source of power shows less."


def _change(shift: Shift) -> str:
    share = math.expm1(shift.size)
    if abs(share) < _LEAST_TOLD:
        return "as it was"
    return f"{'up' if share > 0 else 'down'} {100 * abs(share):.0f} %"


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
