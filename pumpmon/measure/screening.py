"""Readings that are each believable, but not beside what the same pump has just been doing."""

import math
from typing import Any

from pumpmon.config.pumps import Pump
from pumpmon.measure.metering import Rates
from pumpmon.measure.sample import KW_PER_GPM_FT, NO_FLOW_EFFICIENCY, Inputs

_SPIKE = 20  # times the most seen while running
_SPIKES_IN_A_ROW = 2  # more is the new normal, and shows as it is
_OVERLOAD = 5  # times the motor's rating
_LIVE_PSI = 10
_MORE_FLOW = 1.15
_PART_RUN_POWER, _SAME_RATIO, _NEAR_RATIO = 0.93, 0.05, 0.25


class Screen:
    def __init__(self, pump: Pump) -> None:
        self._idle_kw, self._driven = pump.idle_kw, isinstance(pump.speed, str)
        self._most_kw = _OVERLOAD * pump.motor_power if pump.motor_power else math.inf
        self._peak_gpm = self._peak_kw = 0.0
        self._spikes = 0
        self._psi = 0.0  # when it last ran
        self._gauge_dead = False
        self._whole: tuple[float, float, float] | None = None  # kW, gpm per kW and speed of a row of whole running

    def screened(self, rates: Rates, inputs: Inputs) -> tuple[Rates, dict[str, str] | None]:
        """The rates without any that cannot be right, and by input the reason for each of those."""
        flow, head, kw = rates
        if kw is not None and kw > self._most_kw:
            return Rates(flow, head, None), {"power": f"{kw:,.0f} kW is far beyond the motor's rating"}
        if inputs.discharge_psi:
            self._gauge_dead = False
        if not flow or (kw is not None and kw <= self._idle_kw):
            return rates, None
        # An open discharge also reads nothing, but then the flow rises.
        if inputs.discharge_psi == 0 and (
            self._gauge_dead or (self._psi > _LIVE_PSI and flow < _MORE_FLOW * self._peak_gpm)
        ):
            self._gauge_dead = True
            return Rates(flow, None, kw), {"discharge_pressure": "the discharge pressure fell to 0 with no more flow"}
        high_flow, high_kw = flow > _SPIKE * self._peak_gpm > 0, (kw or 0) > _SPIKE * self._peak_kw > 0
        if (high_flow or high_kw) and self._spikes < _SPIKES_IN_A_ROW and not _is_plausible(flow, head, kw):
            self._spikes += 1
            key, value = ("flow", f"{flow:,.0f} gpm") if high_flow else ("power", f"{kw:,.0f} kW")
            return Rates(None if high_flow else flow, head, None if high_kw else kw), {key: f"{value} is a spike"}
        self._spikes, self._psi = 0, inputs.discharge_psi or 0.0
        if (flow > self._peak_gpm or (kw or 0) > self._peak_kw) and (kw is None or _is_plausible(flow, head, kw)):
            self._peak_gpm, self._peak_kw = max(self._peak_gpm, flow), max(self._peak_kw, kw or 0)
        return rates, None

    def is_part_run(self, flow: float, kw: float, speed: float | None) -> bool:
        """Whether a coarse row is an average over a stop: flow and power are down by the same factor.

        A fault, or a move along the curve, changes the flow for each kW. A slower drive changes its speed.
        """
        whole, ratio = self._whole, flow / kw
        speed = abs(speed or 1.0)
        if whole is not None:
            share, change = kw / whole[0], abs(ratio / whole[1] - 1)
            slower = math.log(speed / whole[2])
            # An averaged speed falls with the power; a drive's falls by about the cube root of it.
            not_slowed = not self._driven or abs(slower) < 0.01 or slower < 0.75 * math.log(share)
            if share < _PART_RUN_POWER and not_slowed and change < (_NEAR_RATIO if share < 0.5 else _SAME_RATIO):
                return True
            if change < _SAME_RATIO and not_slowed:
                kw = max(kw, 0.995 * whole[0])
        self._whole = kw, ratio, speed
        return False

    def save(self) -> list[Any]:
        return [self._peak_gpm, self._peak_kw, self._psi, self._gauge_dead]

    def restore(self, saved: list[Any]) -> None:
        self._peak_gpm, self._peak_kw, self._psi, self._gauge_dead = saved


def _is_plausible(flow: float, head: float | None, kw: float | None) -> bool:
    return head is not None and bool(kw) and NO_FLOW_EFFICIENCY < flow * head * KW_PER_GPM_FT / (kw or 1) <= 1
