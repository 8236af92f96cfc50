"""How the pump is metered, and what sound instruments read."""

import math
import random
import struct

from tests.support.truth.pump import DAY, HOUR

AVERAGED_FROM = 300  # rows this far apart hold means, as a historian's do


class Register:
    """A counter of kWh or gallons, with any resolution, modulus and time between refreshes."""

    def __init__(self, chance, pump, name, per_second):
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

    def refreshed_at(self, time):
        return time - (time - self.phase) % self.refresh if self.refresh else time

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
    def __init__(self, chance, pump):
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
            self.counters["gallons"] = Register(chance, pump, "gallons", pump.gpm / 60)
        if power in ("counter", "both"):
            self.counters["kwh"] = Register(chance, pump, "kwh", pump.kw / HOUR)
        self.has_rating = chance.random() < 0.5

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
                row[name] = register.start + getattr(pump.until(register.refreshed_at(time)), name)
            rows.append(row)
        return rows

    def as_shown(self, row):
        return row | {name: register.shown(row[name]) for name, register in self.counters.items()}
