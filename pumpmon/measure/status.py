"""A sample's status, and the reason for it."""

from collections.abc import Mapping

from pumpmon.measure.counters import Counter
from pumpmon.measure.metering import Rates
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import IMPLAUSIBLE, INCOMPLETE, KW_PER_GPM_FT, RUNNING, SETTLING, STOPPED, Inputs

# Water power below zero by less than this share of the input is a meter's noise at no flow.
_NOISE_SHARE = 0.05

_FLOW_KEYS = ("flow", "volume")
_HEAD_KEYS = ("head", "discharge_pressure", "suction_pressure", "lift", "water_level")
_POWER_KEYS = ("power", "volts", "amps", "power_factor", "energy", "kyz.count")


class StatusJudge:
    def __init__(self, plant: Plant, counters: Mapping[str, Counter]) -> None:
        self._plant, self._counters = plant, counters
        self._idle_kw, self._estimated = plant.pump.idle_kw, plant.pump.estimates_flow
        self._kw_per_gpm_ft = KW_PER_GPM_FT * plant.pump.specific_gravity

    def status(
        self,
        values: Inputs,
        rates: Rates,
        powered: bool | None,
        settling: bool,
        waiting: str | None,
        missing: Mapping[str, str],
    ) -> tuple[str, str | None]:
        flow, head, kw = rates
        water_kw = None if flow is None or head is None else flow * head * self._kw_per_gpm_ft
        absent = self._absent(rates, waiting, missing) if water_kw is None or kw is None else None
        if kw is None and self._plant.is_reversed(values):
            return IMPLAUSIBLE, f"power is negative ({values.meter_kw:.1f} kW); a CT may be reversed"
        if powered is False:
            # A damped flow meter runs on after a stop, and an idle one shows a trickle.
            if water_kw is not None and water_kw > 2 * max(self._idle_kw, 0.5) and not settling:
                return IMPLAUSIBLE, f"{flow:.0f} gpm at {head:.1f} ft with no power ({kw or 0:.2f} kW)"
            return STOPPED, absent or waiting
        if absent:
            return INCOMPLETE, absent
        if water_kw is None or not kw:
            return SETTLING, waiting
        if water_kw > kw:
            return (
                IMPLAUSIBLE,
                f"efficiency {100 * water_kw / kw:.1f} % from {flow:.0f} gpm, {head:.1f} ft, {kw:.2f} kW",
            )
        assert head is not None
        backward = (values.meter_flow_gpm or 0) * abs(head) * self._kw_per_gpm_ft < -_NOISE_SHARE * kw
        if backward and not settling:
            return (IMPLAUSIBLE, f"flow is negative ({values.meter_flow_gpm:.0f} gpm); the meter may be reversed")
        if water_kw < 0:
            return IMPLAUSIBLE, f"head is negative ({head:.1f} ft); the gauges may be swapped"
        return SETTLING if settling else RUNNING, None

    def _absent(self, rates: Rates, waiting: str | None, missing: Mapping[str, str]) -> str | None:
        """Why a needed input is missing, unless it only waits for a counter's window to fill."""
        counters = self._counters
        reasons = []
        for name, value, keys in zip(
            ("flow", "head", "power"), rates, (_FLOW_KEYS, _HEAD_KEYS, _POWER_KEYS), strict=True
        ):
            own = [counters[key] for key in keys if key in counters]
            if value is not None or (waiting and any(counter.current for counter in own)):
                continue
            causes = [missing[key] for key in keys if key in missing]
            causes += [counter.problem for counter in own if counter.problem]
            if not causes and name == "flow" and self._estimated:
                continue  # it follows from the head or the power, which say why
            if causes or name != "head" or rates.flow_gpm is not None:
                reasons.append(f"no {name} ({causes[0]})" if causes else f"no {name}")
        return "; ".join(reasons) or None
