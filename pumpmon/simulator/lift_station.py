"""A simulated lift station: two pumps that take turns to empty a wet well, and no flow meter."""

import math
import random
import struct

from pumpmon.formulas.hydraulics import FEET_PER_PSI
from pumpmon.simulator.physics import Centrifugal, PumpState
from pumpmon.times import DAY_MS

UNIT_ID = 5
_GALLONS_PER_FT = 211.5  # a well 6 ft across
_STOP_FT, _START_FT, _OUTFALL_FT, _GAUGE_FT = 3.0, 5.5, 38.0, 12.0
_FRICTION = 1.2e-4  # feet for each gpm squared
_STEP_MS = 5000
_DRAINS_IN_S = 20  # the time constant with which water runs back through a leaking check valve


class LiftStation:
    def __init__(self, time_ms: int, seed: int = 1) -> None:
        self.pumps = {"lift-1": Centrifugal(400, 52, 0.56), "lift-2": Centrifugal(380, 52, 0.53)}
        self.drains_back_gal = 0.0  # after each stop
        self.time_ms = time_ms
        self._random = random.Random(seed)
        self._level_ft, self._in_the_main_gal = 5.0, 0.0
        self._running: str | None = None
        self._last = "lift-2"
        self._duty = PumpState(0, 0, 0, 0)

    def advance(self, time_ms: int) -> bytes:
        """Run on to a later time, and give the registers then."""
        while self.time_ms < time_ms:
            step_ms = min(_STEP_MS, time_ms - self.time_ms)
            self.time_ms += step_ms
            self._step(step_ms / 1000)
        noise = self._random.gauss
        psi = (self._duty.head_ft + self._level_ft - _GAUGE_FT) / FEET_PER_PSI
        powers = [self._duty.input_kw * noise(1, 0.004) if name == self._running else 0.0 for name in self.pumps]
        return struct.pack(">4f", self._level_ft + noise(0, 0.01), psi * noise(1, 0.004), *powers)

    def _step(self, seconds: float) -> None:
        inflow_gpm = 120 * (1 - 0.35 * math.cos(2 * math.pi * self.time_ms / DAY_MS))
        back_gal = self._in_the_main_gal * (1 - math.exp(-seconds / _DRAINS_IN_S))
        self._in_the_main_gal -= back_gal
        self._level_ft += (back_gal + (inflow_gpm - self._duty.flow_gpm) * seconds / 60) / _GALLONS_PER_FT
        if self._running is None and self._level_ft >= _START_FT:
            self._running = self._last = next(name for name in self.pumps if name != self._last)
        elif self._running and self._level_ft <= _STOP_FT:
            self._running, self._in_the_main_gal = None, self.drains_back_gal
        static_ft = _OUTFALL_FT - self._level_ft
        at_rest = PumpState(0, static_ft, 0, 0)
        self._duty = self.pumps[self._running].on_system(static_ft, _FRICTION) if self._running else at_rest
