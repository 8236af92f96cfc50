"""A lift station whose pumps take turns, with its true flows. Nothing here comes from pumpmon."""

import math
import random
from dataclasses import dataclass, field

from pumpmon.measure.shared_meters.group import groups
from tests.support.station import T0, Bench

GALLONS_PER_FT, STOP_FT, START_FT, LAG_FT = 376.0, 3.0, 6.0, 6.8  # an 8 ft well
KW_PER_GPM_FT, FEET_PER_PSI, GAUGE_FT = 0.7457 / 3960, 2.3067, 12
STEP_S = 5
WELL = 'wet_well = { diameter = "8 ft" }\nwater_level = "e.level"\n'
GAUGE = f'discharge_pressure = "e.psi"\ndischarge_elevation = "{GAUGE_FT} ft"\n'


@dataclass
class Totals:
    gallons: float = 0.0
    kwh: float = 0.0
    water_kwh: float = 0.0

    @property
    def efficiency_pct(self):
        return 100 * self.water_kwh / self.kwh


@dataclass
class LiftStation:
    """Each pump gives 400 gpm at 52 ft. The main lifts 30 ft, and loses 22 ft at that flow."""

    seed: int = 1
    poll_s: int = 15
    inflow: object = lambda seconds: 100 * (1 + 0.5 * math.sin(seconds / 13751))
    flow_left: object = lambda name, days: 1.0  # the share of its curve's flow that a pump has
    pipe_gallons_per_ft: float = 0  # that an inlet adds above 5 ft
    drains_back_gal: float = 0
    surge_gal: float = 0  # that a pump moves at its start, beyond its steady flow
    truth: dict = field(default_factory=lambda: {"a": Totals(), "b": Totals()})

    def _duty(self, running, level, days):
        """Return the head, and each pump's flow, where their curves meet the main's."""
        left = {name: self.flow_left(name, days) for name in running}
        static_ft = 35 - level
        squared = (68 - static_ft) / (16 + 22 * sum(left.values()) ** 2)
        return 68 - 16 * squared, {name: 400 * share * squared**0.5 for name, share in left.items()}, squared**0.5

    def rows(self, days):
        chance = random.Random(self.seed)
        level, running, turn, in_the_main = 4.0, [], 0, 0.0
        for second in range(0, round(days * 86400), STEP_S):
            if not running and level >= START_FT:
                running, turn = ["ab"[turn % 2]], turn + 1
                level -= self.surge_gal / GALLONS_PER_FT
                self.truth[running[0]].gallons += self.surge_gal
            elif running and level >= LAG_FT:
                running = ["a", "b"]
            elif running and level <= STOP_FT:
                running, in_the_main = [], self.drains_back_gal
            head_ft, flows, load = self._duty(running, level, second / 86400) if running else (35 - level, {}, 0)
            kw = 6.5 * (0.6 + 0.4 * load)
            for name, gpm in flows.items():
                self.truth[name].gallons += gpm * STEP_S / 60
                self.truth[name].kwh += kw * STEP_S / 3600
                self.truth[name].water_kwh += KW_PER_GPM_FT * gpm * head_ft * STEP_S / 3600
            if second % self.poll_s == 0:
                row = {name: kw * chance.gauss(1, 0.004) * (name in running) for name in "ab"}
                row |= {f"run_{name}": float(name in running) for name in "ab"} | {"both": row["a"] + row["b"]}
                psi = (head_ft + level - GAUGE_FT) / FEET_PER_PSI * chance.gauss(1, 0.004)
                yield second, row | {"level": level + chance.gauss(0, 0.02), "psi": psi}
            back = 0.15 * in_the_main
            in_the_main -= back
            gallons = back + (self.inflow(second) - sum(flows.values())) * STEP_S / 60
            level += gallons / (GALLONS_PER_FT + self.pipe_gallons_per_ft * (level > 5))


def configuration(station=WELL + GAUGE, pump='power = "e.{name}"'):
    """Return a station's tables for `Bench`: those of its pumps, and all that goes above them."""
    units = {"level": "ft", "psi": "psi", "a": "kW", "b": "kW", "both": "kW", "run_a": "", "run_b": ""}
    points = "".join(f'{name} = {{ column = "{name}", unit = "{unit}" }}\n' for name, unit in units.items())
    pumps = {name: f'station = "elm"\n{pump.format(name=name)}' for name in "ab"}
    return pumps, f"[devices.e.points]\n{points}[stations.elm]\n{station}"


def measured(bench, rows, station=WELL + GAUGE, pump='power = "e.{name}"', top=""):
    """Return a Bench that has been given some rows. `bench` makes one."""
    pumps, tables = configuration(station, pump)
    made: Bench = bench(pumps, top=f'timezone = "UTC"\n{top}\n{tables}', spacing_s=rows[1][0] - rows[0][0])
    for group in groups(made.config, made.config.pumps, 1000 * (rows[1][0] - rows[0][0])):
        made.appender.add(
            [
                sample
                for second, row in rows
                for sample in group.from_readings(T0 + 1000 * second, {f"e.{key}": each for key, each in row.items()})
            ]
        )
    return made
