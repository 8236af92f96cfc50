"""A pump as it really ran: stretches of steady duty, and their exact sums."""

import math
from bisect import bisect_right
from datetime import UTC, datetime
from typing import NamedTuple

HOUR, DAY = 3600, 86_400
MONTH = 30 * DAY
ROWS = {1: 3000, 5: 2000, 10: 2000, 60: 1500, 300: 800, 900: 600, HOUR: 500, DAY: 100, MONTH: 20}
# Density, gravity, cubic metres a second in a gpm, and metres in a foot.
KW_PER_GPM_FT = 999.0 * 9.80665 * 6.30902e-5 * 0.3048 / 1000


class Duty(NamedTuple):
    gpm: float
    head: float
    kw: float


class Truth(NamedTuple):
    kwh: float = 0.0
    gallons: float = 0.0
    water_kwh: float = 0.0
    running_kwh: float = 0.0
    run_s: float = 0.0

    def plus(self, other, times=1.0):
        return Truth(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


def _per_second(duty):
    water_kw, running = duty.gpm * duty.head * KW_PER_GPM_FT, duty.gpm > 0
    return Truth(duty.kw / HOUR, duty.gpm / 60, water_kw / HOUR, running * duty.kw / HOUR, running)


class Pump:
    """Times are seconds since 1970. `times` are the moments at which it is read."""

    def __init__(self, chance):
        self.spacing = chance.choice(list(ROWS))
        self.kind = chance.choice(["steady", "cycling", "seasonal"])
        self.gpm, self.head = chance.uniform(300, 3000), chance.uniform(80, 400)
        self.efficiency = chance.uniform(0.5, 0.78)
        self.kw = self.gpm * self.head * KW_PER_GPM_FT / self.efficiency
        self.standing_kw = chance.choice([0, min(0.3, 0.003 * self.kw)])
        self.has_drive = chance.random() < 0.25
        self.times = self._times(chance)
        self._starts, self._duties, self._sums = [], [], []
        self._run(chance)

    def _times(self, chance):
        count = ROWS[self.spacing]
        if self.spacing == MONTH:
            return [datetime(2022 + at // 12, at % 12 + 1, 1, tzinfo=UTC).timestamp() for at in range(count)]
        # The end of a month falls inside, so that days can be summed to two of them.
        first = datetime(2024, 7, 1, tzinfo=UTC).timestamp() - chance.randrange(count) * self.spacing
        return [first + at * self.spacing for at in range(count)]

    def _run(self, chance):
        first, last = self.times[0], self.times[-1]
        time = first - 2 * HOUR
        while time < last + 2 * self.spacing:
            season = math.sin(2 * math.pi * (time - first) / (last - first)) if self.kind == "seasonal" else 0
            if self.spacing >= DAY:
                run = chance.uniform(7, 9) * HOUR * (1 + 0.7 * season)
                rest = DAY - run
            else:
                row = max(self.spacing, 5)
                run = chance.uniform(30, 120) * row * (1 + 0.4 * season)
                rest = chance.uniform(15, 120) * row * (1 - 0.6 * season)
            speed = chance.uniform(0.85, 1) if self.has_drive else 1
            off_best = 0.06 * season + chance.uniform(-0.02, 0.02)
            gpm, head = self.gpm * speed * (1 - off_best), self.head * speed**2 * (1 + off_best)
            self._add(time, Duty(gpm, head, self.kw * speed**3))
            time += run
            if self.kind != "steady":
                self._add(time, Duty(0, 0.7 * self.head, self.standing_kw))
                time += rest

    def _add(self, time, duty):
        self._sums.append(self.until(time) if self._starts else Truth())
        self._starts.append(time)
        self._duties.append(duty)

    def at(self, time):
        return self._duties[bisect_right(self._starts, time) - 1]

    def until(self, time):
        index = bisect_right(self._starts, time) - 1
        return self._sums[index].plus(_per_second(self._duties[index]), time - self._starts[index])

    def between(self, start, end):
        return self.until(end).plus(self.until(start), -1)

    def mean(self, start, end):
        """What a historian stores for a period: mean flow and power, and the head while water moved."""
        sums = self.between(start, end)
        if sums.gallons < 1e-3:
            return self.at(start)
        head = sums.water_kwh / (sums.gallons / 60 * KW_PER_GPM_FT)
        return Duty(60 * sums.gallons / (end - start), head, HOUR * sums.kwh / (end - start))

    @property
    def stops(self):
        return [start for start, duty in zip(self._starts, self._duties, strict=True) if not duty.gpm]
