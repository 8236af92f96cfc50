"""Three unlike pumps with drives on one header, which hold a pressure between them."""

from pumpmon.simulator.physics import Centrifugal, PumpState
from pumpmon.times import DAY_MS

IDLE_KW = 1.2  # lights and a heater
_ONE_IS_ENOUGH = 0.9  # of the lead pump's best flow
_TWO_ARE_ENOUGH = 1.0  # of theirs
_NIGHT_GPM = 330  # under this, a tank supplies the town


def river_pumps() -> dict[str, Centrifugal]:
    return {
        "river-1": Centrifugal(800, 185, 0.72),
        "river-2": Centrifugal(1000, 190, 0.74),
        "river-3": Centrifugal(600, 180, 0.67),
    }


def duties(pumps: dict[str, Centrifugal], time_ms: int, flow_gpm: float, head_ft: float) -> dict[str, PumpState]:
    """Of the pumps that run, all at one speed. The lead changes each day."""
    names = list(pumps)
    lead = time_ms // DAY_MS % len(names)
    order = names[lead:] + names[:lead]
    enough = (
        _NIGHT_GPM,
        _ONE_IS_ENOUGH * pumps[order[0]].best_gpm,
        _TWO_ARE_ENOUGH * sum(pumps[name].best_gpm for name in order[:2]),
    )
    running = order[: sum(flow_gpm > limit for limit in enough)]
    slow, fast = 0.5, 1.2
    for _ in range(24):
        speed = (slow + fast) / 2
        is_enough = sum(pumps[name].flow_at(head_ft, speed) for name in running) > flow_gpm
        slow, fast = (slow, speed) if is_enough else (speed, fast)
    return {name: pumps[name].at_speed(head_ft, speed) for name in running}
