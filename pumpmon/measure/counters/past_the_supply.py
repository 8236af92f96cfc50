"""What a kWh on a drive's own counter took from the supply, which depends on the loads that it was used at."""

from dataclasses import dataclass, field

from pumpmon.measure.counters.marks import Tally
from pumpmon.measure.counters.meter import Meter
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import Inputs, Tick
from pumpmon.times import HOUR_MS

# Until the pump has shown its own load, this share of its rating is assumed, and counts as this much running.
_USUAL_LOAD, _USUAL_FOR_H = 0.75, 0.25


@dataclass
class _Energy:
    metered_kwh: float = 0.0
    supplied_kwh: float = 0.0

    def add(self, metered_kw: float, supplied_kw: float, hours: float) -> None:
        self.metered_kwh += metered_kw * hours
        self.supplied_kwh += supplied_kw * hours


@dataclass
class PastTheSupply:
    plant: Plant
    meter: Meter
    ever: _Energy = field(default_factory=_Energy)
    since_its_move: _Energy = field(default_factory=_Energy)
    held_kw: float | None = None
    was_watched: bool = False  # ever since its last move

    def __post_init__(self) -> None:
        pump = self.plant.pump
        self._factor = pump.factor("energy")
        usual_kw = _USUAL_LOAD * pump.motor_power if pump.motor_power else pump.idle_kw + 1
        self.ever.add(usual_kw, self.plant.at_the_wire(usual_kw), _USUAL_FOR_H)

    def set_worth(self, tick: Tick, inputs: Inputs, last: Tally) -> None:
        """Go by the loads since the counter last moved, or over time that nothing saw, by all that it has shown."""
        meter = self.meter
        if not meter.rest_ms(last):
            self.since_its_move, self.was_watched = _Energy(), True
        kw, self.held_kw = self.held_kw, inputs.meter_kw
        if kw is None and (mean := meter.mean(last, is_stopped=False)):
            kw = mean.per_hour * self._factor
        self.was_watched = self.was_watched and kw is not None and tick.held_ms == tick.elapsed_ms
        if kw is not None and kw > 0:
            for energy in (self.ever, self.since_its_move):
                energy.add(kw, self.plant.at_the_wire(kw), tick.held_ms / HOUR_MS)
        known = self.since_its_move if self.was_watched and self.since_its_move.metered_kwh else self.ever
        meter.worth = self._factor * known.supplied_kwh / known.metered_kwh
