"""Says whether a drop is the pump's or an instrument's, with the evidence in plain words.

Each of the three instruments is asked in turn whether it alone could have made the drop. The pump
is named only when all three are cleared, and an instrument only when something else contradicts it.
"""

import math
from typing import NamedTuple

from pumpmon.analysis.diagnosis.shifts import Shift, Shifts
from pumpmon.analysis.findings import INSTRUMENT, PUMP, UNKNOWN

_SURE = 3  # standard errors
_PLAIN_LOSS = 0.04  # a smaller step is too near the noise to be sure that it came at once

_CHECK_FLOW = "check the flow meter against a clamp-on meter, or a timed rise of the tank"
_CHECK_GAUGE = "check the pressure and level readings against a test gauge and a sounding"
_CHECK_LEVEL = "measure the pumping water level, and compare it with the configuration"
_CHECK_SPEED = "compare the drive's display with the pump's `speed`, or give it one"
_CHECK_POWER = "time the utility's meter, or clamp a power meter on, and compare the kW"

OTHER_PUMPS = "the other pumps"
_OTHERS_ARE_SOUND = "The other pumps on the same instruments have not changed."
CLOGGING_CAUSE = "That is how rags or debris build up on an impeller, and a stop clears it: shorter runs would help."
CLOGGING_OR_DRAWDOWN = (
    " The water level is not measured, and a well that is drawn down in each run looks the same. "
    f"To settle it, {_CHECK_LEVEL}, late in a run."
)


class SecondSource(NamedTuple):
    name: str
    over_the_first: Shift
    is_independent: bool  # else only a disagreement tells anything


class Circumstances(NamedTuple):
    """What is known besides the shifts."""

    flow_is_estimated: bool = False
    power_is_estimated: bool = False
    level_is_assumed: bool = False
    speed_is_known: bool = True
    second_flow: SecondSource | None = None
    second_power: SecondSource | None = None
    gauges_are_shared: bool = False  # with pumps that have not changed


class Diagnosis(NamedTuple):
    suspect: str
    cause: str


class _Case(NamedTuple):
    """For and against one instrument."""

    name: str
    check: str
    cleared_by: str | None
    accused_by: str | None = None


def diagnose(shifts: Shifts | None, known: Circumstances) -> Diagnosis:
    if shifts is None or shifts.efficiency.size >= 0:
        return Diagnosis(UNKNOWN, f"The running before it is too unlike to show a cause. To settle it, {_CHECK_FLOW}.")
    if _is_at_another_speed(shifts):
        moved = f"Head is {_percent(shifts.head_for_flow.size)} and power {_percent(shifts.power_for_flow.size)}"
        return Diagnosis(UNKNOWN, f"{moved} for the flow, as at another speed. To settle it, {_CHECK_SPEED}.")
    cases = [_flow_meter(shifts, known), _gauge(shifts, known), _power_meter(shifts, known)]
    moved, pump_fault = _what_moved(shifts, known)
    for case in cases:
        if case.accused_by:
            advice = f"Before any work on the pump, {case.check}."
            return Diagnosis(
                INSTRUMENT, f"{moved} {case.accused_by} That points to {case.name}, not {pump_fault}. {advice}"
            )
    evidence = " ".join(dict.fromkeys([moved, *(case.cleared_by for case in cases if case.cleared_by)]))
    if unsettled := [case for case in cases if case.cleared_by is None]:
        others = unsettled[0].name if len(unsettled) == 1 else "an instrument that reads wrong"
        return Diagnosis(
            UNKNOWN, f"{moved} It is either {pump_fault}, or {others}. To settle it, {unsettled[0].check}."
        )
    return Diagnosis(PUMP, f"{evidence} No one instrument explains that. It points to {pump_fault}.")


def _percent(size: float) -> str:
    share = math.expm1(size)
    return f"{'up' if share > 0 else 'down'} {100 * abs(share):.{int(abs(share) < 0.05)}f} %"


def _is_real(shift: Shift, loss: float) -> bool:
    """Whether it is beyond chance, and no trifle beside the loss."""
    return abs(shift.size) > max(_SURE * shift.error, loss / 5)


def _rules_out(shift: Shift, needed: float) -> bool:
    """Whether it is nearer to none than to what an instrument's fault would need, and surely short of that."""
    return shift.size / needed < 0.5 and abs(needed - shift.size) > _SURE * shift.error


def _bears_out(shift: Shift, needed: float) -> bool:
    is_near = 0.65 < shift.size / needed < 1.5 + _SURE * shift.error / abs(needed)
    return is_near and abs(shift.size) > _SURE * shift.error


def _is_at_another_speed(shifts: Shifts) -> bool:
    """Speed moves head and power the same way, and power the more. No fault does."""
    head, power = shifts.head_for_flow, shifts.power_for_flow
    return _is_real(head, 0.0) and abs(power.size) > 2 * power.error and power.size / head.size > 0.8


def _curve_can_tell(known: Circumstances) -> bool:
    return known.speed_is_known and not known.flow_is_estimated


def _is_on_its_head_curve(shifts: Shifts, known: Circumstances) -> bool:
    loss = -shifts.efficiency.size
    return _curve_can_tell(known) and _rules_out(shifts.flow_for_head, -loss) and shifts.power_for_flow.size > loss / 2


def _came_at_once(shifts: Shifts) -> bool:
    return shifts.is_sudden and -shifts.efficiency.size > _PLAIN_LOSS


def _what_moved(shifts: Shifts, known: Circumstances) -> tuple[str, str]:
    """The change in words, and the fault of the pump's that would give it."""
    loss, drag = -shifts.efficiency.size, "drag (bearings, a rubbing impeller, rags or a motor fault)"
    if known.flow_is_estimated:
        return "Power is up for its head. The flow is an estimate, so wear cannot be seen.", drag
    if not known.speed_is_known:
        advice = "Head does not follow flow closely enough to say more; see that the pump has its `speed`."
        return f"Power is up for the water delivered. {advice}", "wear, a blockage or drag"
    if shifts.flow_for_head.size > -loss / 2:
        return f"Power is {_percent(shifts.power_for_flow.size)}, for the same flow and head.", drag
    impeller = "a blockage of the impeller or intake" if _came_at_once(shifts) else "wear of the impeller"
    if shifts.power_for_flow.size < loss / 8:
        return f"Head is {_percent(shifts.head_for_flow.size)} for its flow, and power is as usual for it.", impeller
    leakage = "internal leakage (worn rings, or a leaking column or check valve)"
    is_only_flow = not _is_real(shifts.power_for_head, loss)
    return (
        f"Flow is {_percent(shifts.flow_for_head.size)} for its head.",
        leakage if is_only_flow else f"{impeller}, or {leakage}",
    )


def _by_a_second_source(second: SecondSource | None, needed: float, what: str) -> tuple[str | None, str | None]:
    """What it says for the first source, and what against."""
    if second and second.name == OTHER_PUMPS:
        return _OTHERS_ARE_SOUND, None
    if second and _bears_out(second.over_the_first, needed):
        return None, f"The {what} by {second.name} is {_percent(second.over_the_first.size)} against that reading."
    if second and second.is_independent and _rules_out(second.over_the_first, needed):
        return f"The {what} by {second.name} agrees, which clears its meter unless both come from the one.", None
    return None, None


def _flow_meter(shifts: Shifts, known: Circumstances) -> _Case:
    loss, pipe = -shifts.efficiency.size, shifts.pipe_over_meter
    cleared, accused = _by_a_second_source(known.second_flow, loss, "flow")
    if known.flow_is_estimated:
        return _Case("an error in the estimated flow", _CHECK_FLOW, None)
    if accused or cleared or not _curve_can_tell(known):
        pass
    elif _is_on_its_head_curve(shifts, known):
        cleared = "Flow and head still agree with each other."
    elif _is_real(shifts.power_for_head, loss):
        cleared = f"Power is {_percent(shifts.power_for_head.size)} for the head, which a flow meter cannot cause."
    elif pipe and _rules_out(pipe, max(-shifts.flow_for_head.size, loss)):
        cleared = "Friction in the pipe agrees with the flow meter."
    elif pipe and _bears_out(pipe, loss) and _rules_out(shifts.power_for_head, -loss / 1.5):
        accused = "But the pipe's friction and the power are those of the full flow."
    elif not pipe and _came_at_once(shifts) and shifts.head.size < 0 and _is_real(shifts.head, loss):
        cleared = f"Head went {_percent(shifts.head.size)} at the same time, which a flow meter cannot cause."
    return _Case("a flow meter reading low", _CHECK_FLOW, cleared, accused)


def _gauge(shifts: Shifts, known: Circumstances) -> _Case:
    loss, rest, at_once = -shifts.efficiency.size, shifts.rest, _came_at_once(shifts)
    flow_fell = shifts.flow.size < -loss / 3 and _is_real(shifts.flow, loss)
    # A level that is a constant in the configuration can fall unseen, though hardly all at once.
    may_be_the_level = known.level_is_assumed and not at_once
    cleared = accused = None
    if known.gauges_are_shared:
        cleared = _OTHERS_ARE_SOUND
    elif not _curve_can_tell(known):
        pass
    elif _is_on_its_head_curve(shifts, known):
        cleared = "Flow and head still agree with each other."
    elif _is_real(shifts.power_for_flow, loss):
        cleared = f"Power is {_percent(shifts.power_for_flow.size)} for the flow, which a gauge cannot cause."
    elif at_once and flow_fell:
        cleared = f"Flow went {_percent(shifts.flow.size)} at the same time, which a gauge cannot cause."
    elif rest and not may_be_the_level and _rules_out(rest, 0.7 * min(shifts.head_for_flow.size, -loss)):
        cleared = "The pressure at rest has not fallen, so the gauge is sound."
    elif rest and at_once and _bears_out(rest, -0.7 * loss) and _rules_out(shifts.flow, -loss):
        accused = "But the head at rest has fallen too, while the flow has not changed."
    if may_be_the_level:
        return _Case("a water level or pressure that is not as configured or read", _CHECK_LEVEL, cleared, accused)
    return _Case("a pressure or level instrument reading low", _CHECK_GAUGE, cleared, accused)


def _power_meter(shifts: Shifts, known: Circumstances) -> _Case:
    loss = -shifts.efficiency.size
    cleared, accused = _by_a_second_source(known.second_power, -loss, "power")
    is_under_its_curve = shifts.flow_for_head.size < -loss / 2 and _is_real(shifts.flow_for_head, loss)
    if _curve_can_tell(known) and is_under_its_curve and not accused:
        cleared = ""  # by what has moved, which is said first
    name = "an error in the estimated power" if known.power_is_estimated else "a power meter reading high"
    return _Case(name, _CHECK_POWER, cleared, accused)
