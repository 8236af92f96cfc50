"""The simulated pumps, the demand on them, and their instruments' registers.

The registers are the ones that pumpmon.toml, shared-meters.toml and lift-station.toml in config/ describe.
"""

import math
import random
import struct
from datetime import tzinfo

from pumpmon import formulas
from pumpmon.formulas.hydraulics import FEET_PER_PSI
from pumpmon.simulator import header, lift_station
from pumpmon.simulator.physics import Centrifugal, PumpState, Tank
from pumpmon.times import DAY_MS, HOUR_MS, YEAR_MS, local

_KWH_PER_PULSE = 0.0018 * 10 / 4  # the meter's kh, times its multiplier, over its counts per revolution
_IDLE_KW = 0.15  # what a stopped pump's panel draws
_NOISE = 0.004  # an instrument's standard deviation, as a share of its reading
_DRAWDOWN_FT_PER_GPM = 0.035  # once the level has settled, in a healthy well
_DRAWDOWN_S = 1500  # the time constant with which the level settles
_MOST_RAGS = 0.12  # the largest share of its head that rags take from a pump
_LONGEST_LIFT_STEP_S = 60
RIVER_WEAR = 0.12  # the share of its flow that river-2 has lost


class Station:
    """Holds a well, two boosters, three river pumps that share their meters, and a lift station, on five devices."""

    def __init__(self, time_ms: int, zone: tzinfo, seed: int = 1) -> None:
        self.pumps = {
            "well-1": Centrifugal(900, 330, 0.68),
            "booster-1": Centrifugal(700, 170, 0.71),
            "booster-2": Centrifugal(1100, 165, 0.74),
        }
        self._river = header.river_pumps()
        self._river["river-2"].faults["wear"] = RIVER_WEAR
        self.lift_station = lift_station.LiftStation(time_ms, seed)
        self.pumps |= self._river | self.lift_station.pumps
        self.tanks = {"well-1": Tank(14_000, 14, 26, 15), "booster-2": Tank(9000, 10, 24, 11)}
        self.registers: dict[int, bytes] = {}  # by unit id, from address 0
        self.time_ms = time_ms
        self._zone = zone
        self._random = random.Random(seed)
        self._drawdown_ft = 25.0
        self._well_started_ms = time_ms
        self.well_decline = 0.0  # the share of its specific capacity that the well has lost
        self.rags_per_hour = 0.0  # the share of booster-2's head that rags take, until it stops
        # The meter's count follows from the time, so that it does not go back to zero when the simulator restarts.
        self._kwh = time_ms / 3_600_000 * 40 % (2**32 * _KWH_PER_PULSE)
        self._well = self._booster = PumpState(0, 0, _IDLE_KW, 0)
        self.advance(time_ms)

    @property
    def well_is_in_its_first_hour(self) -> bool:
        return self._well.speed > 0 and self.time_ms - self._well_started_ms < HOUR_MS

    def advance(self, time_ms: int) -> None:
        """Run on to a later time, and refresh the registers."""
        seconds = max(time_ms - self.time_ms, 0) / 1000
        self.time_ms = time_ms
        if not self._well.speed:
            self._well_started_ms = time_ms  # if it starts in this step
        season = -math.cos(2 * math.pi * (time_ms % YEAR_MS - 25 * DAY_MS) / YEAR_MS)  # 1 in late July
        demand = self._demand() * (1 + 0.12 * season)
        self._kwh += self._well.input_kw * seconds / 3600
        settled_ft = _DRAWDOWN_FT_PER_GPM * self._well.flow_gpm / (1 - self.well_decline)
        self._drawdown_ft += (settled_ft - self._drawdown_ft) * (1 - math.exp(-seconds / _DRAWDOWN_S))
        self.tanks["well-1"].advance(self._well.flow_gpm - 520 * demand, seconds)
        self.tanks["booster-2"].advance(self._booster.flow_gpm - 480 * demand, seconds)
        self._gather_rags(seconds)
        self.registers = {
            1: self._run_well(season),
            2: self._run_drive(demand),
            3: self._run_booster(demand),
            4: self._run_river(demand),
        }
        # Its cycles take minutes, so it is left where it is while the others are run on by the hour.
        if seconds > _LONGEST_LIFT_STEP_S:
            self.lift_station.time_ms = time_ms
        self.registers[lift_station.UNIT_ID] = self.lift_station.advance(time_ms)

    def _gather_rags(self, seconds: float) -> None:
        """Rags build up in booster-2 while it runs, and a stop clears them."""
        faults = self.pumps["booster-2"].faults
        if self._booster.speed > 0:
            faults["rags"] = min(faults.get("rags", 0) + self.rags_per_hour * seconds / 3600, _MOST_RAGS)
        else:
            faults["rags"] = 0.0

    def _demand(self) -> float:
        """Give the demand over its mean. It is low at night, peaks morning and evening, and varies with the weather."""
        moment = local(self.time_ms, self._zone)
        angle = 2 * math.pi * (moment.hour + moment.minute / 60) / 24
        weather = 0.05 * math.sin(self.time_ms / (0.83 * DAY_MS)) + 0.03 * math.sin(self.time_ms / (0.31 * DAY_MS))
        return 1 - 0.25 * math.cos(angle - 0.5) - 0.15 * math.cos(2 * angle - 0.9) + weather

    def _sensed(self, value: float) -> float:
        return value * self._random.gauss(1, _NOISE)

    def _flow(self, name: str, duty: PumpState) -> float:
        return self._sensed(duty.flow_gpm * (1 - self.pumps[name].faults.get("flow-meter", 0)))

    def _discharge(self, name: str, psi: float) -> float:
        return math.nan if "dead-sensor" in self.pumps[name].faults else self._sensed(psi)

    def _fixed_speed(self, name: str, static_ft: float, friction: float) -> PumpState:
        if self.tanks[name].filling:
            return self.pumps[name].on_system(static_ft, friction)
        return PumpState(0, static_ft, _IDLE_KW, 0)

    def _run_well(self, season: float) -> bytes:
        lift_ft = 150 + 8 * season + self._drawdown_ft
        self._well = duty = self._fixed_speed("well-1", lift_ft + 105 + self.tanks["well-1"].level_ft, 3.2e-5)
        psi = self._discharge("well-1", (duty.head_ft - lift_ft) / FEET_PER_PSI)
        microamps = 0 if math.isnan(psi) else round(4000 + 16000 * psi / 200)
        flow = struct.pack(">f", self._flow("well-1", duty))
        pulses = int(self._kwh / _KWH_PER_PULSE) % 2**32
        return struct.pack(">HH2s2sI", microamps, round(100 * self._sensed(lift_ft)), flow[2:], flow[:2], pulses)

    def _run_drive(self, demand: float) -> bytes:
        flow = 520 * demand
        suction_psi = 32 - 5 * demand**2
        duty = self.pumps["booster-1"].at_duty(flow, (80 - suction_psi) * FEET_PER_PSI + 3e-5 * flow**2)
        unbalance = self.pumps["booster-1"].faults.get("unbalance", 0.002)
        legs = (unbalance, -unbalance / 2, -unbalance / 2)
        volts = [478 * (1 + leg) * self._random.gauss(1, 0.0004) for leg in legs]
        power_factor = round(0.9 + 0.001 * duty.input_kw, 3)
        amps = self._sensed(duty.input_kw / formulas.input_kw(478, 1, power_factor))
        discharge = self._discharge("booster-1", suction_psi + duty.head_ft / FEET_PER_PSI)
        hydraulics = (self._flow("booster-1", duty), self._sensed(suction_psi), discharge)
        return struct.pack(">7fhH", *hydraulics, *volts, amps, round(1000 * power_factor), round(6000 * duty.speed))

    def _run_booster(self, demand: float) -> bytes:
        suction_psi = 30 - 3 * demand**2
        static_ft = 190 + self.tanks["booster-2"].level_ft - suction_psi * FEET_PER_PSI
        self._booster = duty = self._fixed_speed("booster-2", static_ft, 1.8e-5)
        discharge = self._discharge("booster-2", suction_psi + duty.head_ft / FEET_PER_PSI)
        watts = round(1000 * self._sensed(duty.input_kw))
        return struct.pack(">3fi", self._flow("booster-2", duty), self._sensed(suction_psi), discharge, watts)

    def _run_river(self, demand: float) -> bytes:
        """These pumps share their instruments, so an instrument's fault given to any of them affects all."""
        wanted_gpm = 1000 * demand**2.2
        suction_psi = 12 - 2 * demand**2
        head_ft = (70 - suction_psi) * FEET_PER_PSI + 6e-6 * wanted_gpm**2
        running = header.duties(self._river, self.time_ms, wanted_gpm, head_ft)
        faults = {kind: size for pump in self._river.values() for kind, size in pump.faults.items()}
        flow = sum(duty.flow_gpm for duty in running.values()) * (1 - faults.get("flow-meter", 0))
        psi = math.nan if "dead-sensor" in faults else suction_psi + head_ft / FEET_PER_PSI
        kw = header.IDLE_KW + sum(duty.input_kw for duty in running.values())
        bits = sum(1 << bit for bit, name in enumerate(self._river) if name in running)
        speeds = [round(6000 * running[name].speed) if name in running else 0 for name in self._river]
        return struct.pack(">4f4H", *map(self._sensed, (flow, suction_psi, psi, kw)), bits, *speeds)
