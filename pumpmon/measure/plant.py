"""Works out momentary head and power from a pump's inputs and constants."""

from pumpmon import formulas
from pumpmon.config.fields import Speed
from pumpmon.config.pumps import Pump
from pumpmon.formulas.electrical import ROOT_THREE
from pumpmon.measure.nameplate.drive import supply_kw
from pumpmon.measure.sample import Inputs
from pumpmon.measure.wiring import COLUMNS, SPEED_COLUMNS

# When a coarse row's mean kW is low, the pump more often stopped within the row than ran at a light load, where the
# losses would be a far greater share. So the losses are taken at no less than this share of the motor's rating.
_LEAST_COARSE_LOAD = 0.5
_LEAST_NOISE_KW = 0.05  # A power meter may read this far below zero without being reversed.


class Plant:
    """One pump's arithmetic. Methods take inputs that have been through `with_constants`."""

    def __init__(self, pump: Pump) -> None:
        self.pump = pump
        self.is_past_the_supply = pump.power_at != "supply"
        self._has_supply_amps = bool(pump.amps) and not pump.amps_are_past_the_supply
        self.has_coarse_rows = False
        self._reversed_kw = -max(pump.idle_kw, _LEAST_NOISE_KW)
        self._constants: dict[str, float] = {}
        for key, column in COLUMNS.items():
            sources = pump.sources(key)
            if sources and not any(isinstance(source, str) for source in sources):
                self._constants[column] = sum(sources) / len(sources)
        if isinstance(pump.speed, Speed):
            percent = 100 if pump.speed.kind == "ratio" else 1
            self._constants[SPEED_COLUMNS[pump.speed.kind]] = pump.speed.value * percent
        # These are read for every sample, and a pydantic model is slow to give its fields.
        self._has_kw = pump.power is not None
        self._has_head = pump.head is not None
        self._has_lift = pump.lift is not None
        self._has_suction_gauge = pump.suction_pressure is not None
        self._has_diameters = bool(pump.discharge_diameter or pump.suction_diameter)
        self._gravity, self._phases = pump.specific_gravity, pump.phases
        self._line_volts_per_volt = 1.0
        if pump.is_split_phase:
            self._line_volts_per_volt = 2.0
        elif pump.volts_between == "line-neutral" and pump.phases == 3:
            self._line_volts_per_volt = ROOT_THREE

    def with_constants(self, inputs: Inputs) -> Inputs:
        """Give the inputs with the configuration's constants filled in."""
        return inputs._replace(**self._constants) if self._constants else inputs

    def rise_ft(self, inputs: Inputs) -> float | None:
        """Give the height from the water surface, or from the suction gauge, up to the discharge gauge."""
        pump = self.pump
        if self._has_lift:
            return inputs.lift_ft
        if pump.water_level is None:
            return pump.discharge_elevation - pump.suction_elevation
        return None if inputs.water_level_ft is None else pump.discharge_elevation - inputs.water_level_ft

    def head_ft(self, inputs: Inputs, flow_gpm: float | None) -> float | None:
        """Give the total head, or None if an input is missing. The flow is needed only for velocity head."""
        pump = self.pump
        if self._has_head:
            return inputs.meter_head_ft
        rise_ft = self.rise_ft(inputs)
        gauged = self._has_suction_gauge
        if inputs.discharge_psi is None or rise_ft is None or (gauged and inputs.suction_psi is None):
            return None
        if not self._has_diameters:
            gained_psi = inputs.discharge_psi - ((inputs.suction_psi or 0.0) if gauged else 0.0)
            return formulas.pressure_head_ft(gained_psi, self._gravity) + rise_ft
        if flow_gpm is None:
            return None
        discharge_fps, suction_fps = (
            formulas.pipe_velocity_fps(flow_gpm, inches) if inches else 0.0
            for inches in (pump.discharge_diameter, pump.suction_diameter)
        )
        return formulas.field_head_ft(
            inputs.discharge_psi,
            suction_psi=inputs.suction_psi if gauged else None,
            rise_ft=rise_ft,
            discharge_velocity_fps=discharge_fps,
            suction_velocity_fps=suction_fps,
            discharge_loss_k=pump.discharge_loss_k,
            suction_loss_k=pump.suction_loss_k,
            specific_gravity=pump.specific_gravity,
        )

    def line_volts(self, volts: float) -> float:
        """Give the volts from line to line, given the mean of the legs as they are read."""
        return volts * self._line_volts_per_volt

    def electrical_kw(self, inputs: Inputs) -> float | None:
        """Give the power from volts, amps and power factor. It is never negative, as some meters sign their amps."""
        volts, amps, power_factor = inputs.volts, inputs.amps, inputs.power_factor
        if volts is None or amps is None or not self._has_supply_amps:
            return None
        if power_factor is None:
            # Many meters have no power factor to give while no current flows.
            return 0.0 if amps == 0 and self.pump.power_factor is not None else None
        return abs(formulas.input_kw(self.line_volts(volts), amps, power_factor, self._phases))

    def is_reversed(self, inputs: Inputs) -> bool:
        """Whether the metered power is negative by more than noise."""
        return self._has_kw and (inputs.meter_kw or 0) < self._reversed_kw

    def power_kw(self, inputs: Inputs) -> float | None:
        """Give the input power from the kW reading, or failing that from volts and amps."""
        if inputs.meter_kw is None or not self._has_kw or self.is_reversed(inputs):
            return self.electrical_kw(inputs)
        return self.at_the_wire(max(inputs.meter_kw, 0.0))

    def at_the_wire(self, metered_kw: float) -> float:
        """Give the power drawn from the supply, by adding any losses between the supply and the meter."""
        if not self.is_past_the_supply:
            return metered_kw
        least_kw = _LEAST_COARSE_LOAD * (self.pump.motor_power or 0) if self.has_coarse_rows else 0.0
        if 0 < metered_kw < least_kw:
            return metered_kw * supply_kw(self.pump, least_kw) / least_kw
        return supply_kw(self.pump, metered_kw)
