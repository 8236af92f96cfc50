"""Momentary flow, head and power from trusted readings, and whether they show the pump to be running."""

from functools import partial

from pumpmon.config.pumps import Pump
from pumpmon.measure.nameplate.estimate import estimate_flow
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import FLOW, POWER, Inputs, Rates
from pumpmon.measure.usual import Usual

_TURNING = 1  # Hz, rpm or per cent


class RateSource:
    def __init__(self, pump: Pump, usual: Usual) -> None:
        self.plant = Plant(pump)
        self._pump, self._usual, self._idle_kw = pump, usual, pump.idle_kw
        constants = set(pump.constant_inputs)
        self._flow_is_metered, self._flow_is_estimated = isinstance(pump.flow, str), pump.estimates_flow
        self._electrical_estimate = POWER * bool(constants & {"volts", "amps", "power_factor"})
        self._power_estimate = POWER * ("power" in constants)
        # A set power is what the pump draws while it runs, and cannot say whether it does.
        self.power_is_set = "power" in constants or (pump.power is None and "amps" in constants)
        self._has_energy_counter = bool(pump.energy or pump.kyz)
        self._has_speed = isinstance(pump.speed, str)
        self._always_runs = self.power_is_set and pump.estimates_flow and not self._has_speed
        # The rate that is only assumed while the pump runs, where the other one's meter must say how long that was.
        self.assumed = 0
        if self.power_is_set and not self._has_energy_counter and not pump.estimates_flow:
            self.assumed = POWER
        elif pump.estimates_flow and not self.power_is_set:
            self.assumed = FLOW

    def momentary(self, values: Inputs, counted_gpm: float) -> tuple[Rates, int, str | None]:
        """The rates; which of FLOW and POWER rest on a constant or a curve; and why a flow could not be estimated.

        `counted_gpm` is a totalizer's last rate, which is near enough for the velocity head.
        """
        pump, plant = self._pump, self.plant
        kw = None if self.power_is_set and self._has_energy_counter else plant.power_kw(values)
        estimates = 0
        if kw is not None and (self._power_estimate or self._electrical_estimate):
            is_read = values.meter_kw is not None and not plant.is_reversed(values)
            estimates = self._power_estimate if is_read else self._electrical_estimate
        found: float | str | None = values.meter_flow_gpm if self._flow_is_metered else None
        if self._flow_is_estimated:
            estimates |= FLOW
            found = values.meter_flow_gpm
            if pump.flow is None:
                found = estimate_flow(pump, values.speed, values.speed_rpm, partial(plant.head_ft, values))
        flow, refusal = (None, found) if isinstance(found, str) else (found and max(found, 0.0), None)
        if self._flow_is_estimated and kw is not None and kw <= self._idle_kw:
            flow = 0.0
        head = plant.head_ft(values, counted_gpm if flow is None and pump.volume else flow)
        return Rates(flow, head, kw), estimates, refusal

    def sign_of_running(self, rates: Rates, values: Inputs) -> bool | None:
        """By the quickest instrument that can tell: a run signal, else power, else speed, else flow."""
        if values.running is not None:
            return values.running != 0
        if rates.input_kw is not None and not self.power_is_set:
            return rates.input_kw > self._idle_kw
        if self._has_speed and (speed := values.speed) is not None:
            return abs(speed) > _TURNING
        if self._flow_is_metered and rates.flow_gpm is not None:
            return self._usual.is_flowing(rates.flow_gpm)
        if self._always_runs and not self._has_energy_counter and rates.input_kw is not None:
            return rates.input_kw > self._idle_kw
        return None

    def while_running(self, rates: Rates, powered: bool | None) -> Rates:
        """An estimate holds only while the pump runs."""
        if powered:
            return rates
        nothing = None if powered is None else 0.0
        if self._flow_is_estimated:
            rates = rates._replace(flow_gpm=nothing)
        return rates._replace(input_kw=nothing) if self.power_is_set and not self._has_energy_counter else rates
