"""Says which relation between flow, head and power has moved, and what that points to."""

import math

_LESS_FLOW = (
    "Flow is down for its head and for its power, while power against head is unchanged. That points to "
    "internal leakage (wear of the rings, or a leaking column or check valve) or to a flow meter reading low; "
    "the data cannot tell them apart."
)
_MORE_POWER = (
    "Power is up for its flow, while head against flow is unchanged. That points to drag (bearings, a rubbing "
    "impeller, rags or a motor fault) or to a power meter reading high; the data cannot tell them apart."
)
_LESS_HEAD = (
    "Head is down for its flow, while power against flow is unchanged. That points to {0}, or to a pressure or "
    "level instrument reading low (as when the water level has fallen under a constant lift); the data cannot "
    "tell them apart."
)
_LESS_HEAD_OR_FLOW = (
    "Head against flow has fallen, with little change in power. That points to {0}, internal leakage, or a flow "
    "meter or pressure instrument reading low; the data cannot tell them apart."
)
_BOTH = "Head against flow has fallen, and power against flow has risen. That points to {0}, with drag."
_UNCLEAR = (
    "Power is up for the water delivered. Head does not follow flow closely enough to tell {0} from drag or an "
    "instrument; if the speed varies, see that the pump has its `speed`."
)
_ESTIMATED = (
    "Power is up for its head. The flow is an estimate, so this points to drag or to an instrument, and wear "
    "cannot be seen."
)
_LOOSE_HEAD_SCATTER = 0.04
_TIE = 0.18
_MISFIT = 0.35


def cause(
    residual: float,
    head_residual: float,
    slopes: tuple[float, float],
    head_scatter: float,
    sudden: bool,
    estimated: bool,
) -> str:
    """`residual` and `head_residual` are the falls in log efficiency and log head at the same place on the curve."""
    hydraulic = "a blockage of the impeller or intake" if sudden else "wear of the impeller"
    if estimated:
        return _ESTIMATED
    if head_scatter > _LOOSE_HEAD_SCATTER or math.isnan(head_residual):
        return _UNCLEAR.format(hydraulic)
    # What a change in one instrument alone does to head for each unit that it does to efficiency.
    # It moves the place too: by 1 for flow, and by -1/2 for head.
    efficiency_slope, head_slope = min(slopes[0], 0.7), min(slopes[1], -0.05)
    signatures = {
        "power": 0.0,
        "flow": -head_slope / (1 - efficiency_slope),
        "head": (1 + head_slope / 2) / max(1 + efficiency_slope / 2, 0.3),
    }
    seen = head_residual / residual
    misfits = {name: abs(seen - signature) for name, signature in signatures.items()}
    best = min(misfits, key=lambda name: misfits[name])
    if best == "power" and seen < _TIE:
        return _MORE_POWER
    if seen < min(signatures["flow"], signatures["head"]) and min(misfits["flow"], misfits["head"]) > _TIE:
        return _BOTH.format(hydraulic)
    if abs(misfits["flow"] - misfits["head"]) < _TIE or min(misfits["flow"], misfits["head"]) > _MISFIT:
        return _LESS_HEAD_OR_FLOW.format(hydraulic)
    return _LESS_FLOW if misfits["flow"] < misfits["head"] else _LESS_HEAD.format(hydraulic)
