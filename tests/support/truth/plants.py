"""Ordinary plants that are not the textbook's: what each really did, and what its instruments read.

A plant runs in short stretches in which nothing changes, so its sums are exact. Nothing here comes from pumpmon.
"""

import math
import random
from bisect import bisect_right
from datetime import UTC, datetime
from itertools import accumulate
from typing import NamedTuple

from tests.support.truth.instruments import AVERAGED_FROM, FEET_PER_PSI
from tests.support.truth.pump import DAY, HOUR, KW_PER_GPM_FT, Truth

FIRST_S = datetime(2024, 6, 10, 8, tzinfo=UTC).timestamp()  # by day, so that the shortest record has sun
ROWS = {10: 1900, 30: 1500, 60: 1700, 300: 864, 900: 672, HOUR: 480}
HOURS_A_DAY = (2, 2, 4, 8, 12, 18, 24)

WIRINGS = ("split_phase", "high_leg", "corner_grounded")
BEHIND_THE_METER = ("solar", "other_load")
OF_THE_FLOW = ("reads_at_rest", "water_passes", "after_tank")
NEED_STOPS = (*OF_THE_FLOW, "means_hold_stops", "standing_load")
TRAITS = (*NEED_STOPS, *WIRINGS, *BEHIND_THE_METER, "two_flow_meters", "no_gauge", "power_only")
# No plant has two traits of one group.
APART = (
    (*WIRINGS, *BEHIND_THE_METER),
    (*OF_THE_FLOW, "power_only"),
    ("two_flow_meters", "power_only"),
    # Only the head tells a meter's false zero from water that passes.
    ("reads_at_rest", "water_passes", "no_gauge", "power_only"),
)
UNITS = {
    **dict.fromkeys(("flow", "flow2"), "gpm"),
    **dict.fromkeys(("gallons", "gallons2"), "gal"),
    **dict.fromkeys(("kw", "solar", "house"), "kW"),
    **dict.fromkeys(("kwh", "solar_kwh", "house_kwh"), "kWh"),
    **dict.fromkeys(("psi", "suction"), "psi"),
    **dict.fromkeys(("v1", "v2", "v3"), "V"),
    **dict.fromkeys(("a1", "a2", "a3"), "A"),
    "lift": "ft",
}
# What each leg reads to neutral or to ground, and the volts that turn a leg's amps into volt-amperes.
LEGS = {
    "split_phase": ((120, 120), 240),
    "high_leg": ((120, 120 * 3**0.5, 120), 240 * 3**0.5),
    "corner_grounded": ((480, 0, 480), 480 * 3**0.5),
}


class State(NamedTuple):
    """What is true at a moment. Its sum over time, in seconds, has the same fields."""

    on: float
    gpm: float  # through the pump
    metered_gpm: float  # where the meter is
    kw: float
    running_kw: float
    water_kw: float
    other_kw: float  # of the panels, or of the other load
    discharge_ft: float
    suction_ft: float  # negative in a well


class Fault(NamedTuple):
    name: str
    first: int  # rows
    end: int


class Plant:
    """One seed's plant. It is the same with a fault as without. `shown[row]` is None in a gap."""

    def __init__(self, seed, with_a_fault=False):
        self.seed, self.chance = seed, random.Random(f"plant {seed}")
        self._draw_traits()
        self._draw_machine()
        self._starts, self._states = [], []
        self.tank_gallons = 0.0
        rows = self._fill_a_tank() if self.has("after_tank") else self._run_by_turns()
        self.times = [FIRST_S + row * self.spacing for row in range(rows)]
        self._sums = [[0.0] * len(State._fields)]
        for start, end, state in zip(self._starts, self._starts[1:], self._states, strict=False):
            self._sums.append([done + rate * (end - start) for done, rate in zip(self._sums[-1], state, strict=True)])
        self.meters = Meters(self)
        self.shown = [self.meters.read(time) for time in self.times]
        self.fault = self._spoil() if with_a_fault else None

    def __str__(self):
        fault = f", {self.fault.name} in rows {self.fault.first} to {self.fault.end - 1}" if self.fault else ""
        return (
            f"seed {self.seed} ({' + '.join(self.traits) or 'textbook'}; {self.kind}, {self.hours} h a day, "
            f"every {self.spacing} s; {' '.join(self.meters.columns)}{fault})"
        )

    def has(self, *traits):
        return any(trait in self.traits for trait in traits)

    def _draw_traits(self):
        chance = self.chance
        count = chance.choice([0, 1, 1, 1, 1, 2, 2, 2])  # a few have none, as a check on the model itself
        self.traits = sorted(chance.sample(TRAITS, count))
        while any(len({*group} & {*self.traits}) > 1 for group in APART):
            self.traits = sorted(chance.sample(TRAITS, count))
        self.kind = "booster" if self.has("water_passes") else chance.choice(["well", "booster"])
        self.hours = chance.choice(HOURS_A_DAY[:-1] if self.has(*NEED_STOPS) else HOURS_A_DAY)
        if self.has("after_tank"):
            self.hours = chance.choice([6, 10, 15])
        self.spacing = chance.choice([s for s in ROWS if s >= AVERAGED_FROM or not self.has("means_hold_stops")])
        self.is_averaged = self.spacing >= AVERAGED_FROM
        self.rows_hold_stops = self.is_averaged and self.has("means_hold_stops", "after_tank")

    def _draw_machine(self):
        chance = self.chance
        self.head = chance.uniform(180, 400) if self.kind == "well" else chance.uniform(90, 200)
        if self.has("split_phase"):
            self.kw, self.efficiency = chance.uniform(2, 7), chance.uniform(0.4, 0.55)
        else:
            self.kw, self.efficiency = (
                chance.uniform(8, 40 if self.has("high_leg") else 120),
                chance.uniform(0.55, 0.76),
            )
        self.gpm = self.kw * self.efficiency / (KW_PER_GPM_FT * self.head)
        self.standing_kw = self.has("standing_load") * chance.uniform(0.004, 0.02) * self.kw
        self._shutoff = chance.uniform(1.25, 1.45)
        # Shares of the head: what the water falls by on the suction side, and what the pipe loses.
        self._drawdown = chance.uniform(0.05, 0.15) if self.kind == "well" else chance.uniform(0.02, 0.05)
        self._friction = 0 if self.has("after_tank") else chance.uniform(0.05, 0.25)
        is_a_well = self.kind == "well"
        self._suction_ft = -chance.uniform(0.25, 0.45) * self.head if is_a_well else chance.uniform(70, 140)
        self._passing = self.has("water_passes") * chance.uniform(0.1, 0.4)
        self._other_kw = self.has(*BEHIND_THE_METER) * chance.uniform(0.1, 0.6) * self.kw
        self._phase = chance.uniform(0, math.tau)

    def _state(self, time, on, tank_ft=0.0, demand=None):
        """The pump works where its curve meets the system's."""
        tide = math.sin(math.tau * time / DAY + self._phase)
        suction = self._suction_ft + 0.01 * self.head * math.sin(time / DAY)
        discharge = self._suction_ft + self.head * (1 - self._drawdown - self._friction) + tank_ft
        discharge += 0.02 * self.head * tide if demand is None else 0
        gpm = water_kw = 0.0
        kw = self.standing_kw
        if on:
            static = (discharge - suction) / self.head
            squared = (self._shutoff - static) / (self._shutoff - 1 + self._drawdown + self._friction)
            suction -= self._drawdown * self.head * squared
            discharge += self._friction * self.head * squared
            gpm = self.gpm * squared**0.5
            water_kw = KW_PER_GPM_FT * gpm * (discharge - suction)
            kw += water_kw / (self.efficiency * (1 - (1 - squared**0.5) ** 2))
        elif self._passing:
            gpm = self.gpm * self._passing * (1 + 0.2 * tide)
            discharge = suction - 8 * (gpm / self.gpm) ** 2  # the loss in the bypass
        other_kw = self._other_kw and self._other_kw * self.chance.uniform(0.4, 1)
        if self.has("solar"):
            other_kw *= max(-math.cos(math.tau * time / DAY), 0)
        return State(on, gpm, gpm if demand is None else demand, kw, on * kw, water_kw, other_kw, discharge, suction)

    def _hold(self, start, end, on):
        while start < end:
            self._starts.append(start)
            self._states.append(self._state(start, on))
            start += min(10 * self.spacing, HOUR)

    def _run_by_turns(self):
        chance, spacing, share, rows = self.chance, self.spacing, self.hours / 24, ROWS[self.spacing]
        end = FIRST_S + (rows + 1) * spacing
        if not self.is_averaged:
            cycle = min(max(chance.uniform(150, 300) * spacing / share, HOUR), DAY, 0.95 * rows * spacing)
        elif not self.rows_hold_stops:
            cycle = DAY
        elif self.has("reads_at_rest"):
            cycle = chance.uniform(3, 6) * spacing / (1 - share)  # a false zero shows only in a whole row of rest
        else:
            cycle = max(chance.uniform(0.5, 3) * spacing, 300 / share, 900)
        is_timed = self.is_averaged and not self.rows_hold_stops  # it starts and stops between one row and the next

        def moment(time):
            return round(time / spacing) * spacing if is_timed else time

        time = FIRST_S if share == 1 else moment(FIRST_S + chance.uniform(3, 12) * spacing)
        self._hold(FIRST_S, time, on=False)
        while time < end:
            length = cycle if is_timed else cycle * chance.uniform(0.9, 1.1)
            following = moment(time + length)
            stop = following if share == 1 else moment(time + share * length * chance.uniform(0.9, 1.1))
            self._hold(time, stop, on=True)
            self._hold(stop, following, on=False)
            time = following
        return rows

    def _fill_a_tank(self):
        """A pressure switch runs the pump. The record ends as it began, with the tank at its lowest."""
        chance, share, steps = self.chance, self.hours / 24, 4
        run_s = chance.uniform(600, 1800) if self.is_averaged else chance.uniform(20, 30) * self.spacing
        self.tank_gallons = self.gpm * (1 - share) * run_s / 60
        band_ft = 0.15 * self.head
        time = empty_at = FIRST_S
        while time < FIRST_S + (ROWS[self.spacing] + 1) * self.spacing:
            if time < FIRST_S + (ROWS[self.spacing] - 1) * self.spacing:
                empty_at = time
            for on, levels in ((True, range(steps)), (False, reversed(range(steps)))):
                for level in levels:
                    demand = self.gpm * share * (1 + 0.15 * math.sin(math.tau * time / DAY)) * chance.uniform(0.9, 1.1)
                    state = self._state(time, on, band_ft * ((level + 0.5) / steps - 0.5), demand)
                    self._starts.append(time)
                    self._states.append(state)
                    time += 60 * self.tank_gallons / steps / abs(state.gpm - demand)
        return round((empty_at - FIRST_S) / self.spacing) + 1

    def at(self, time):
        return self._states[bisect_right(self._starts, time) - 1]

    def until(self, time):
        index = bisect_right(self._starts, time) - 1
        seconds = time - self._starts[index]
        return State(
            *(done + rate * seconds for done, rate in zip(self._sums[index], self._states[index], strict=True))
        )

    def mean(self, start, end):
        """Plain means over time, of pressure and level too, whether the pump ran or not."""
        return State(*((b - a) / (end - start) for a, b in zip(self.until(start), self.until(end), strict=True)))

    def between(self, start, end):
        mean, hours = self.mean(start, end), (end - start) / HOUR
        rates = Truth(mean.kw, 60 * mean.gpm, mean.water_kw, mean.running_kw, HOUR * mean.on)
        return Truth().plus(rates, hours)

    def _spoil(self):
        """One fault, which begins once the pump has done a fair part of its work."""
        chance, meters, shown, count = self.chance, self.meters, self.shown, len(self.times)
        worked = list(accumulate(self.at(time).on for time in self.times))
        first = min(bisect_right(worked, chance.uniform(0.5, 0.75) * worked[-1]), int(0.75 * count))
        end = first + int(chance.uniform(0.05, 0.2) * count)
        rates = [name for name in ("flow", "kw") if name in meters.columns]
        kinds = ["dead_instrument", "gap", "frozen_gateway", *["spikes"] * bool(rates)]
        name = chance.choice(kinds + ["dead_gauge"] * ("psi" in meters.columns))
        if name == "spikes":
            point = chance.choice(rates)
            for row in range(first, end, chance.randint(7, 15)):
                shown[row][point] = chance.uniform(5, 30) * (self.gpm if point == "flow" else self.kw)
            return Fault(f"spikes of {point}", first, end)
        if name == "dead_instrument":
            dead = chance.choice(meters.instruments)
            shown[first:end] = [{key: row[key] for key in row if key not in dead} for row in shown[first:end]]
            return Fault(f"nothing from {' '.join(dead)}", first, end)
        for row in range(first, end):
            shown[row] = {"gap": None, "frozen_gateway": shown[first], "dead_gauge": shown[row] | {"psi": 0.0}}[name]
        return Fault(name, first, end)


class Meters:
    """A plant's instruments. `counts` has the size of each counter's count, and `keys` the pump's table."""

    def __init__(self, plant):
        self.plant, self.chance = plant, plant.chance
        self.keys, self.counts, self.instruments = {}, {}, []
        self._noise = self.chance.uniform(0.002, 0.006)
        self._meter_power()
        if not plant.has("power_only"):
            self._meter_flow()
        if not plant.has("power_only", "no_gauge"):
            side = "lift" if plant.kind == "well" else "suction"
            self.keys |= {"discharge_pressure": "d.psi", "lift" if side == "lift" else "suction_pressure": f"d.{side}"}
            self.instruments += [["psi"], [side]]
        self.columns = [name for instrument in self.instruments for name in instrument]
        self._gauge_error = self.chance.uniform(-0.3, 0.3)
        self._first_counts = {name: self.chance.uniform(10**7, 10**8) for name in self.counts}

    def _declare(self, key, names):
        points = [f"-d.{name}" if name.startswith("house") else f"d.{name}" for name in names]
        self.keys[key] = points if len(points) > 1 else points[0]

    def _count(self, key, names, per_hour):
        """A count is a power of ten, and comes at least once or twice in a row of running."""
        most = per_hour * min(self.plant.spacing, 300) / HOUR * self.chance.choice([0.05, 0.5])
        self.counts |= dict.fromkeys(names, 10.0 ** math.floor(math.log10(most)))
        self._declare(key, names)

    def _meter_power(self):
        plant, chance = self.plant, self.chance
        self._wiring = next((each for each in WIRINGS if plant.has(each)), None)
        kind = chance.choice(["rate", "both"] if self._wiring else ["rate", "rate", "counter", "both"])
        other = ["solar"] * plant.has("solar") + ["house"] * plant.has("other_load")
        rates, counters, legs = ["kw", *other], ["kwh", *(f"{name}_kwh" for name in other)], []
        if kind == "counter" or self._wiring in ("split_phase", "high_leg"):
            rates = []
        else:
            self._declare("power", rates)
        if kind == "rate":
            counters = []
        else:
            self._count("energy", counters, plant.kw)
        if self._wiring:
            is_split = self._wiring == "split_phase"
            volts, amps = (["v1", "v2"], ["a1"]) if is_split else (["v1", "v2", "v3"], ["a1", "a2", "a3"])
            self._declare("volts", volts)
            self._declare("amps", amps)
            self._power_factor = round(chance.uniform(0.8, 0.92), 2)
            self.keys |= {"volts_between": "line-neutral", "power_factor": self._power_factor}
            self.keys |= {"phases": 1} if is_split else {}
            legs = volts + amps
        self.instruments.append([*rates[:1], *counters[:1], *legs])
        if other:
            self.instruments.append([*rates[1:], *counters[1:]])
        # The difference of two meters is too noisy to tell a stop by, unless the motor's size is known.
        if other or chance.random() < 0.5:
            self.keys["motor_power"] = f"{plant.kw:.1f} kW"
        if plant.standing_kw > 0.4:
            self.keys["idle_power"] = f"{2 * plant.standing_kw:.1f} kW"

    def _meter_flow(self):
        plant, chance = self.plant, self.chance
        kind = chance.choice(["rate", "both"] if plant.has("reads_at_rest") else ["rate", "rate", "counter", "both"])
        ends = ["", "2"] if plant.has("two_flow_meters") else [""]
        self._first_share = chance.uniform(0.3, 0.7) if len(ends) > 1 else 1
        self._false_gpm = plant.has("reads_at_rest") * chance.uniform(0.005, 0.025) * plant.gpm
        self._counts_false_flow = chance.random() < 0.6  # or else the totalizer has a low-flow cutoff
        if kind != "counter":
            self._declare("flow", [f"flow{end}" for end in ends])
        if kind != "rate":
            self._count("volume", [f"gallons{end}" for end in ends], 60 * plant.gpm)
        names = ["flow"] * (kind != "counter") + ["gallons"] * (kind != "rate")
        self.instruments += [[name + end for name in names] for end in ends]
        if plant.has("after_tank"):
            self.keys["flow_after_tank"] = True

    def configuration(self):
        lines = ["[devices.d.points]"]
        for name in self.columns:
            kind = f'"uint32", scale = {self.counts[name]:f}' if name in self.counts else '"float32"'
            lines.append(f'{name} = {{ address = 0, column = "{name}", unit = "{UNITS[name]}", type = {kind} }}')
        lines.append("[pumps.p]")
        lines += [f"{key} = {'true' if value is True else repr(value)}" for key, value in self.keys.items()]
        return "\n".join([*lines, ""])

    def as_wired(self, row):
        return row

    def read(self, time):
        plant, gauss = self.plant, self.chance.gauss
        now = plant.mean(time, time + plant.spacing) if plant.is_averaged else plant.at(time)
        done = plant.until(time)
        sign = -1 if plant.has("solar") else 1  # the main meter is net of the panels, and may run backward
        rates = {"kw": now.kw + sign * now.other_kw, "solar": now.other_kw, "house": now.other_kw}
        rates |= {"psi": now.discharge_ft / FEET_PER_PSI + self._gauge_error}
        rates |= {"suction": now.suction_ft / FEET_PER_PSI, "lift": -now.suction_ft}
        totals = dict.fromkeys(("solar_kwh", "house_kwh"), done.other_kw / HOUR)
        totals["kwh"] = (done.kw + sign * done.other_kw) / HOUR
        if not plant.has("power_only"):
            gpm = now.metered_gpm + (1 - now.on) * self._false_gpm * gauss(1, 0.08)
            false_s = self._counts_false_flow * (time - FIRST_S - done.on)
            gallons = (done.metered_gpm + self._false_gpm * false_s) / 60
            rates |= {"flow": gpm * self._first_share, "flow2": gpm * (1 - self._first_share)}
            totals |= {"gallons": gallons * self._first_share, "gallons2": gallons * (1 - self._first_share)}
        if self._wiring:
            volts, per_amp = LEGS[self._wiring]
            rates |= {f"v{leg}": each for leg, each in enumerate(volts, 1)}
            amps = 1000 * now.kw / (per_amp * self._power_factor)
            rates |= {"a1": amps, "a2": 1.02 * amps, "a3": 0.98 * amps}
        row = {}
        for name in self.columns:
            if count := self.counts.get(name):
                row[name] = math.floor(self._first_counts[name] + totals[name] / count) * count
            else:
                row[name] = round(rates[name] * gauss(1, self._noise), 3) + 0.0
        return row
