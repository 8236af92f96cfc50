"""Three unlike pumps with drives on one header, which hold a pressure between them."""

from pumpmon.simulator.physics import Centrifugal, PumpState
from pumpmon.times import DAY_MS

IDLE_KW = 1.2  # lights and a heater
_ONE_IS_ENOUGH = 0.9  # up to this share of the lead pump's best flow, it runs alone
_TWO_ARE_ENOUGH = 1.0  # up to this share of the first two pumps' best flows, the third stays off
_NIGHT_GPM = 330  # under this, a tank supplies the town
_BISECTIONS = 14  # these find the speed to 0.003 Hz, and its register holds 0.01 Hz


def river_pumps() -> dict[str, Centrifugal]:
    return {
        "river-1": Centrifugal(800, 185, 0.72),
        "river-2": Centrifugal(1000, 190, 0.74),
        "river-3": Centrifugal(600, 180, 0.62),  # so poor that its turn as the lead pump wastes energy
    }


def _running(pumps: dict[str, Centrifugal], time_ms: int, flow_gpm: float) -> list[str]:
    """Name the pumps that are needed for a flow. The lead changes each day."""
    names = list(pumps)
    lead = time_ms // DAY_MS % len(names)
    order = names[lead:] + names[:lead]
    starts_at_gpm = (
        _NIGHT_GPM,
        _ONE_IS_ENOUGH * pumps[order[0]].best_gpm,
        _TWO_ARE_ENOUGH * sum(pumps[name].best_gpm for name in order[:2]),
    )
    return [name for name, gpm in zip(order, starts_at_gpm, strict=True) if flow_gpm > gpm]


def duties(pumps: dict[str, Centrifugal], time_ms: int, flow_gpm: float, head_ft: float) -> dict[str, PumpState]:
    """Give the state of each pump that runs. All run at the one speed that delivers the flow, found by bisection."""
    running = _running(pumps, time_ms, flow_gpm)
    if not running:
        return {}
    slow, fast = 0.5, 1.2
    for _ in range(_BISECTIONS):
        speed = (slow + fast) / 2
        if sum(pumps[name].flow_at(head_ft, speed) for name in running) > flow_gpm:
            fast = speed
        else:
            slow = speed
    return {name: pumps[name].at_speed(head_ft, speed) for name in running}
