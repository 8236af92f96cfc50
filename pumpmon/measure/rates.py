"""Gives momentary flow, head and power from trusted readings, and tells whether they show the pump running."""

from functools import partial

from pumpmon.config.pumps import Pump
from pumpmon.measure.checks.flow_at_rest import MOST_ZERO_KW, is_pushed_through
from pumpmon.measure.nameplate.estimate import estimate_flow
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import FLOW, KW_PER_GPM_FT, POWER, Inputs, Rates
from pumpmon.measure.usual import Usual

_TURNING_SPEED = 1  # A pump is turning above this speed, whether that is in Hz, rpm or per cent.


class RateSource:
    """Knows where each of one pump's rates comes from: a meter, a constant or the maker's curve."""

    def __init__(self, pump: Pump, usual: Usual) -> None:
        self.plant = Plant(pump)
        self._pump = pump
        self._usual = usual
        self._idle_kw = pump.idle_kw
        constants = set(pump.constant_inputs)
        self._flow_is_metered = isinstance(pump.flow, str)
        self._has_no_rate = bool(pump.volume or pump.wet_well) or "flow" in pump.lacks
        self._flow_is_estimated = pump.estimates_flow
        # Each of these is the flag POWER if that way of getting the power rests on a constant.
        self._electrical_estimate = POWER if constants & {"volts", "amps", "power_factor"} else 0
        self._power_estimate = POWER if "power" in constants else 0
        self.power_is_constant = pump.power_is_constant
        self._has_energy_counter = bool(pump.energy or pump.kyz)
        self._has_speed = isinstance(pump.speed, str)
        self._always_runs = self.power_is_constant and pump.estimates_flow and not self._has_speed
        # This flags a rate that is only assumed while the pump runs. The other rate's meter must tell how long it ran.
        self.assumed = 0
        if self.power_is_constant and not self._has_energy_counter and not pump.estimates_flow:
            self.assumed = POWER
        elif pump.estimates_flow and not self.power_is_constant:
            self.assumed = FLOW

    def momentary(self, values: Inputs, counted_gpm: float) -> tuple[Rates, int, str | None]:
        """Give the rates, the flags of those that are estimates, and why the flow could not be estimated, if so.

        An estimate rests on a constant or a curve. `counted_gpm` is a totalizer's last rate, which is near enough
        for the velocity head.
        """
        pump, plant = self._pump, self.plant
        kw = None if self.power_is_constant and self._has_energy_counter else plant.power_kw(values)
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
        flow = refusal = None
        if isinstance(found, str):
            refusal = found
        elif found is not None:
            flow = 0.0 if found < 0 else found
        if self._flow_is_estimated and kw is not None and kw <= self._idle_kw:
            flow = 0.0
        head = plant.head_ft(values, counted_gpm if flow is None and self._has_no_rate else flow)
        return Rates(flow, head, kw), estimates, refusal

    def sign_of_running(self, rates: Rates, values: Inputs) -> bool | None:
        """Tell whether the pump runs, from its run signal, else its power, else its speed, else its flow.

        The quickest instrument comes first. The answer is None if none of them can tell.
        """
        if values.running is not None:
            return values.running != 0
        if rates.input_kw is not None and not self.power_is_constant:
            return rates.input_kw > self._idle_kw
        if self._has_speed and (speed := values.speed) is not None:
            return abs(speed) > _TURNING_SPEED
        if self._flow_is_metered and rates.flow_gpm is not None:
            return self._runs_by_its_flow(rates.flow_gpm, rates.head_ft)
        if self._always_runs and not self._has_energy_counter and rates.input_kw is not None:
            return rates.input_kw > self._idle_kw
        return None

    def _runs_by_its_flow(self, gpm: float, head_ft: float | None) -> bool | None:
        usual = self._usual
        if not usual.is_flowing(gpm) or not self._has_energy_counter:
            return usual.is_flowing(gpm)
        if is_pushed_through(head_ft, usual):
            return False
        # Until the pump has been seen running, only its energy counter can tell a small flow from a meter's zero.
        is_small = head_ft is not None and gpm * head_ft * KW_PER_GPM_FT <= MOST_ZERO_KW
        return None if is_small and not usual.peak_gpm else True

    def while_running(self, rates: Rates, powered: bool | None) -> Rates:
        """Give the rates with each estimate made zero if the pump is stopped, or None if that is unknown."""
        if powered:
            return rates
        nothing = None if powered is None else 0.0
        if self._flow_is_estimated:
            rates = rates._replace(flow_gpm=nothing)
        if self.power_is_constant and not self._has_energy_counter:
            rates = rates._replace(input_kw=nothing)
        return rates
