"""Flow without a meter: from the maker's curve and the head, or from displacement and speed."""

from pumpmon import formulas
from pumpmon.measure.curve import curve_of
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import Inputs

_ROUNDS = 4


def estimate_flow(plant: Plant, inputs: Inputs) -> float | str | None:
    """The flow in gpm if the pump is on, or why it cannot be told. None where the head is missing."""
    pump, speed = plant.pump, plant.pump.speed_ratio(inputs.speed)
    if pump.displacement:
        rpm = inputs.speed_rpm if inputs.speed_rpm is not None or speed is None else speed * (pump.rated_rpm or 0)
        return "the speed is missing" if rpm is None else formulas.displacement_flow_gpm(pump.displacement, abs(rpm))
    curve, still_ft = curve_of(pump), plant.head_ft(inputs, 0.0)
    if curve is None or still_ft is None:
        return None
    if not speed:
        return "the speed is missing, or zero"
    # Velocity head goes with flow squared, and the column's loss nearly does.
    velocity = ((plant.head_ft(inputs, 1000.0) or 0.0) - still_ft) / 1000**2
    try:
        if pump.turbine is None:
            return curve.flow_gpm(still_ft, speed, velocity)
        flow = speed * (curve.best_gpm or curve.heads[len(curve.heads) // 2][0])
        for _ in range(_ROUNDS):
            flow = curve.flow_gpm(still_ft, speed, velocity + pump.turbine.internal_ft(flow) / flow**2)
    except ValueError as error:
        return str(error)
    return flow
