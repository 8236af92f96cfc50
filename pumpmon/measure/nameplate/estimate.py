"""Estimates flow without a meter: from the maker's curve and the head, or from displacement and speed."""

from collections.abc import Callable

from pumpmon import formulas
from pumpmon.config.pumps import Pump
from pumpmon.measure.nameplate.curve import curve_of

_ROUNDS = 4  # The column's loss and the flow depend on each other, so they are found by turns.
_PROBE_GPM = 1000.0  # Any flow would do to find how the measured head grows with flow squared.


def estimate_flow(
    pump: Pump, speed_read: float | None, rpm: float | None, head_at: Callable[[float], float | None]
) -> float | str | None:
    """Give the flow in gpm if the pump is on, or why it cannot be told. Give None if the head is missing.

    `rpm` is the speed if it is read in rpm, and `head_at` gives the measured head in ft at a flow in gpm.
    """
    speed = pump.speed_ratio(speed_read)
    if pump.displacement:
        if rpm is None and speed is not None:
            rpm = speed * (pump.rated_rpm or 0)
        return "the speed is missing" if rpm is None else formulas.displacement_flow_gpm(pump.displacement, abs(rpm))
    curve = curve_of(pump)
    still_ft = head_at(0.0)  # the head without velocity head
    if curve is None or still_ft is None:
        return None
    if not speed:
        return "the speed is missing, or zero"
    # Velocity head goes with flow squared, and the column's loss nearly does.
    ft_per_gpm_squared = ((head_at(_PROBE_GPM) or 0.0) - still_ft) / _PROBE_GPM**2
    try:
        if pump.turbine is None:
            return curve.flow_gpm(still_ft, speed, ft_per_gpm_squared)
        flow = speed * (curve.best_gpm or curve.heads[len(curve.heads) // 2][0])
        for _ in range(_ROUNDS):
            flow = curve.flow_gpm(still_ft, speed, ft_per_gpm_squared + pump.turbine.internal_ft(flow) / flow**2)
    except ValueError as error:
        return str(error)
    return flow
