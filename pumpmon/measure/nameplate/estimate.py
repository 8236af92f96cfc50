"""Flow without a meter: from the maker's curve and the head, or from displacement and speed."""

from collections.abc import Callable

from pumpmon import formulas
from pumpmon.config.pumps import Pump
from pumpmon.measure.nameplate.curve import curve_of

_ROUNDS = 4


def estimate_flow(
    pump: Pump, speed_read: float | None, rpm: float | None, head_at: Callable[[float], float | None]
) -> float | str | None:
    """The flow in gpm if the pump is on, or why it cannot be told. None where the head is missing.

    `rpm` is the speed if it is read in rpm, and `head_at` gives the measured head in ft at a flow in gpm.
    """
    speed = pump.speed_ratio(speed_read)
    if pump.displacement:
        if rpm is None and speed is not None:
            rpm = speed * (pump.rated_rpm or 0)
        return "the speed is missing" if rpm is None else formulas.displacement_flow_gpm(pump.displacement, abs(rpm))
    curve, still_ft = curve_of(pump), head_at(0.0)
    if curve is None or still_ft is None:
        return None
    if not speed:
        return "the speed is missing, or zero"
    # Velocity head goes with flow squared, and the column's loss nearly does.
    velocity = ((head_at(1000.0) or 0.0) - still_ft) / 1000**2
    try:
        if pump.turbine is None:
            return curve.flow_gpm(still_ft, speed, velocity)
        flow = speed * (curve.best_gpm or curve.heads[len(curve.heads) // 2][0])
        for _ in range(_ROUNDS):
            flow = curve.flow_gpm(still_ft, speed, velocity + pump.turbine.internal_ft(flow) / flow**2)
    except ValueError as error:
        return str(error)
    return flow
