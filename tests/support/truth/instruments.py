"""How the pump is metered, and what sound instruments read."""

import math
import random
import struct

from tests.support.truth.pump import DAY, HOUR

AVERAGED_FROM = 300  # rows this far apart hold means, as a historian's do
UNEVEN_BY = 0.35  # the share of its period by which an uneven refresh is early or late
FEET_PER_PSI = 2.3089
KW_PER_AMP = 3**0.5 * 480 * 0.85 / 1000
LEGS = ("a1", "a2", "a3")


class Register:
    """A counter of kWh or gallons, with any resolution, modulus and time between refreshes."""

    def __init__(self, chance, extras, pump, name, per_second):
        self.name = name
        count_s = chance.choice([0.05, 1, 10, 60]) * max(pump.spacing / 60, 1)
        self.count = min(10 ** math.floor(math.log10(per_second * count_s)), 100 if name == "kwh" else 100_000)
        length = pump.times[-1] - pump.times[0]
        slow = [each for each in (15, 60, 900, HOUR) if pump.spacing < each <= length / 60]
        self.refresh = chance.choice(slow) if slow and chance.random() < 0.25 else 0
        self.phase = chance.uniform(0, self.refresh)
        # A counter that goes round within a few readings cannot be followed by anyone.
        per_row = per_second * max(pump.spacing, self.refresh) / self.count
        moduli = [each for each in (1000, 10**4, 2**16, 10**6, 10**8, 2**32) if each > 8 * per_row]
        self.is_float = chance.random() < 0.25 and per_second * length / self.count < 2e6
        self.modulus = None if self.is_float else chance.choice(moduli)
        self.start = chance.randrange(1, self.modulus or 10**6) * self.count
        self.is_pulses = name == "kwh" and not self.is_float and chance.random() < 0.3
        # Each part is a totalizer that is refreshed at its own uneven times. The register shows their sum.
        self.uneven_parts = []
        if extras and self.refresh and self.refresh < HOUR and extras.random() < 0.4:
            self.uneven_parts = [extras.random()]
        elif extras and not self.refresh and pump.spacing <= 5 and per_row * 30 < (self.modulus or 1e9) / 8:
            self.uneven_parts = [extras.random(), extras.random()] if extras.random() < 0.2 else []
            self.refresh = 15 if self.uneven_parts else 0

    @property
    def longest_wait(self):
        return self.refresh * (1 + 2 * UNEVEN_BY if self.uneven_parts else 1)

    def refreshed_at(self, time, part=0):
        if not self.uneven_parts:
            return time - (time - self.phase) % self.refresh if self.refresh else time
        seed = self.uneven_parts[part]
        turn = math.floor(time / self.refresh - seed)
        # The sine of a large multiple is as good as a random number, and is the same each time that it is asked for.
        moments = (
            self.refresh * (at + seed + UNEVEN_BY * math.sin(977 * at * seed)) for at in range(turn - 1, turn + 2)
        )
        return max(moment for moment in moments if moment <= time)

    def total(self, pump, time):
        parts = range(len(self.uneven_parts) or 1)
        counted = sum(getattr(pump.until(self.refreshed_at(time, part)), self.name) for part in parts)
        return self.start + counted / len(parts)

    def shown(self, total):
        counts = math.floor(total / self.count + 1e-9)
        if self.is_float:
            return struct.unpack("f", struct.pack("f", counts * self.count))[0]
        return counts % self.modulus * (1 if self.is_pulses else self.count)

    @property
    def point(self):
        unit = "count" if self.is_pulses else {"kwh": "kWh", "gallons": "gal"}[self.name]
        if self.is_float:
            return f'type = "float32", unit = "{unit}"'
        scale = 1 if self.is_pulses else self.count
        return f'type = "uint32", rollover = {self.modulus}, scale = {scale:f}, unit = "{unit}"'


class Instruments:
    def __init__(self, chance, extras, pump):
        self.pump, self._seed = pump, chance.random()
        flow = chance.choice(["rate", "counter", "both"])
        power = chance.choice(["rate", "counter", "both"] * 3 + ["constant"])
        if power == "constant" and (flow == "counter" or pump.has_drive or pump.standing_kw or pump.spacing > 60):
            power = "rate"
        if pump.spacing >= DAY and chance.random() < 0.6:
            flow = power = "counter"
        self.power_is_constant = power == "constant"
        self.rates = ["flow"] * (flow != "counter") + ["kw"] * (power in ("rate", "both"))
        self.counters = {}
        if flow != "rate":
            self.counters["gallons"] = Register(chance, extras, pump, "gallons", pump.gpm / 60)
        if power in ("counter", "both"):
            self.counters["kwh"] = Register(chance, extras, pump, "kwh", pump.kw / HOUR)
        self.has_rating = chance.random() < 0.5
        # A fault that needs one of these puts it in.
        self.lift_ft, self.has_legs, self.has_run_signal = None, False, False

    def configuration(self):
        points = {"head": 'type = "float32", unit = "ft"'}
        keys = ['head = "d.head"']
        for name in self.rates:
            points[name] = f'type = "float32", unit = "{"gpm" if name == "flow" else "kW"}"'
            keys.append(f'{"flow" if name == "flow" else "power"} = "d.{name}"')
        for name, register in self.counters.items():
            points[name] = register.point
            pulses = f'kyz = {{ count = "d.kwh", ke = "{register.count:f} kWh", counts_per_pulse = 1, multiplier = 1 }}'
            keys.append(pulses if register.is_pulses else f'{"energy" if name == "kwh" else "volume"} = "d.{name}"')
        keys += [f'power = "{self.pump.kw:f} kW"'] * self.power_is_constant
        keys += [f'motor_power = "{self.pump.kw:.0f} kW"'] * self.has_rating
        if self.lift_ft:
            points["head"] = 'type = "float32", unit = "psi"'
            keys[0] = f'discharge_pressure = "d.head"\nlift = "{self.lift_ft} ft"'
        if self.has_legs:
            del points["kw"]
            keys.remove('power = "d.kw"')
            points |= dict.fromkeys(LEGS, 'type = "float32", unit = "A"')
            keys.append('amps = ["d.a1", "d.a2", "d.a3"]\nvolts = "480 V"\npower_factor = 0.85')
        if self.has_run_signal:
            points["run"] = 'type = "uint16"'
            keys.append('running = "d.run"')
        lines = [f'{name} = {{ address = 0, column = "{name}", {text} }}' for name, text in points.items()]
        return "\n".join(["[devices.d.points]", *lines, "[pumps.p]", *keys, ""])

    def read(self, times):
        """A row for each time. Counters hold their totals, which `as_shown` turns into what a register shows."""
        pump, noise, rows = self.pump, random.Random(self._seed + times[0]), []
        for time, following in zip(times, [*times[1:], 2 * times[-1] - times[-2]], strict=True):
            duty = pump.mean(time, following) if pump.spacing >= AVERAGED_FROM else pump.at(time)
            true = {"head": duty.head, "flow": duty.gpm, "kw": duty.kw}
            row = {name: round(true[name] * noise.gauss(1, 0.004), 3) for name in ("head", *self.rates)}
            for name, register in self.counters.items():
                row[name] = register.total(pump, time)
            rows.append(row)
        return rows

    def as_shown(self, row):
        return row | {name: register.shown(row[name]) for name, register in self.counters.items()}

    @property
    def columns(self):
        names = ["head", *self.rates, *self.counters, *["run"] * self.has_run_signal]
        return [*(name for name in names if name != "kw"), *LEGS] if self.has_legs else names

    def as_wired(self, row):
        """A row as the points give it, where a gauge stands for the head or three legs for the power."""
        row = dict(row)
        if self.lift_ft and row.get("head"):
            row["head"] = (row["head"] - self.lift_ft) / FEET_PER_PSI
        is_dead = row.pop("dead_leg", False)
        if self.has_legs and "kw" in row:
            row |= dict.fromkeys(LEGS, row.pop("kw") / KW_PER_AMP) | ({"a2": 0.0} if is_dead else {})
        return row
