"""What goes wrong, and the readings that come of it.

A fault changes `totals` (what the counters have counted), `shown` (what is read) or `events` (what
befalls the computer). Its function returns False where the station has not the instrument for it.
"""

import random
from collections import defaultdict
from typing import NamedTuple

from tests.support.truth.instruments import Instruments
from tests.support.truth.pump import DAY, HOUR, MONTH, Pump

RATE_OF = {"kwh": "kw", "gallons": "flow"}
OF_TOTALS, OF_READINGS, OF_THE_COMPUTER, OF_MORE_INSTRUMENTS = [], [], [], []


class Fault(NamedTuple):
    name: str
    first: int  # rows
    end: int


class Case:
    """One seed's station. `shown[row]` is None while the daemon is off, and lacks what could not be read."""

    def __init__(self, seed, has_extras=True):
        """The extras have chances of their own, so that without them a seed draws what it did for release 1.1."""
        self.seed, self.chance = seed, random.Random(seed)
        self.extras = random.Random(f"extras {seed}") if has_extras else None
        self._draw(self.chance)
        while self.is_beyond_seeing:
            self._draw(self.chance)
        if self.extras:
            self.chance = self.extras
            self._apply(OF_MORE_INSTRUMENTS, [kind for kind in OF_MORE_INSTRUMENTS if self.extras.random() < 0.15])

    def _draw(self, chance):
        self.pump = Pump(chance)
        self.instruments = Instruments(chance, self.extras, self.pump)
        self.times, self.counters, self.rates = self.pump.times, self.instruments.counters, self.instruments.rates
        self.totals = self.instruments.read(self.times)
        self.events = defaultdict(list)  # by the row that they come before
        self.clock_errors = [0.0] * len(self.times)
        self.faults = []
        drawn = chance.sample([*OF_TOTALS, *OF_READINGS, *OF_THE_COMPUTER], chance.choice([0, 1, 2, 3, 4, 5]))
        self._apply(OF_TOTALS, drawn)
        self.shown = [self.instruments.as_shown(row) for row in self.totals]
        self._apply(OF_READINGS, drawn)
        self._apply(OF_THE_COMPUTER, drawn)

    @property
    def is_beyond_seeing(self):
        return self._is_cleared_unseen or self._is_slightly_off_unseen

    @property
    def _is_slightly_off_unseen(self):
        """Whether a counter was out by 20 % only while nothing was read, which could as well be the pump's doing."""
        wrong = [range(fault.first, fault.end) for fault in self.faults if fault.name == "wrong_scale"]
        read = [row for rows in wrong for row in rows if self.shown[row]]
        return bool(wrong) and abs(self.scale - 1) < 0.21 and len(read) < len(wrong[0]) / 10

    @property
    def _is_cleared_unseen(self):
        """Whether a small counter was cleared or replaced while nothing read it, which can look like a wrap."""
        length = self.times[-1] - self.times[0]
        is_small = any(
            each.modulus and each.modulus * each.count < self.per_second(name) * length
            for name, each in self.counters.items()
        )
        changes = [fault.first for fault in self.faults if fault.name in ("reset", "replaced_meter")]
        return is_small and any(
            other.first <= row <= other.end and 1 < other.end - other.first < len(self.times)
            for row in changes
            for other in self.faults
        )

    def _apply(self, kinds, drawn):
        count = len(self.times)
        for kind in (kind for kind in kinds if kind in drawn):
            first = self.chance.randrange(count // 4, count * 2 // 3)
            end = first + self.chance.randrange(count // 20, count // 5)
            if (rows := kind(self, first, end)) is not False:
                self.faults.append(Fault(kind.__name__, *(rows or (first, end))))

    def any_of(self, names):
        return self.chance.choice(sorted(names)) if names else None

    def a_counter_beside_its_rate(self):
        return self.any_of([name for name in self.counters if RATE_OF[name] in self.rates])

    def per_second(self, counter):
        return self.pump.kw / HOUR if counter == "kwh" else self.pump.gpm / 60

    def add_to(self, counter, first, amount):
        for row in self.totals[first:]:
            row[counter] += amount

    def __str__(self):
        counters = {name: (each.count, each.modulus, each.refresh) for name, each in self.counters.items()}
        faults = ", ".join(f"{name} {first}-{end}" for name, first, end in self.faults)
        return f"seed {self.seed}: {self.pump.kind} every {self.pump.spacing} s, {self.rates} {counters}; {faults}"


def _one_of(kinds):
    def register(function):
        kinds.append(function)
        return function

    return register


def _is_clear_of_the_top(case, name, row):
    """Just under its modulus, a counter that is cleared looks like one that wraps."""
    register = case.counters[name]
    room = register.modulus and -case.totals[row][name] % (register.modulus * register.count)
    return not room or room > 4 * case.per_second(name) * max(case.pump.spacing, register.refresh)


@_one_of(OF_TOTALS)
def reset(case, first, end):
    if not (name := case.any_of(case.counters)) or not _is_clear_of_the_top(case, name, first - 1):
        return False
    case.add_to(name, first, -case.totals[first][name])
    return first, first + 1


@_one_of(OF_TOTALS)
def replaced_meter(case, first, end):
    """The new meter reads further on than the pump could have taken it in the whole run."""
    name = case.any_of(case.counters)
    leap = name and case.per_second(name) * (case.times[-1] - case.times[0]) * case.chance.uniform(2, 4)
    if not name or leap > case.counters[name].count * (case.counters[name].modulus or 2e6) / 2:
        return False
    case.add_to(name, first, leap)
    return first, first + 1


@_one_of(OF_TOTALS)
def cleared_at_midnight(case, first, end):
    register = case.counters.get("gallons")
    if not register or not 60 <= case.pump.spacing <= 900:
        return False
    if (register.modulus or 2**32) * register.count < 3 * DAY * case.per_second("gallons"):
        return False
    day = cleared = None
    for time, row in zip(case.times, case.totals, strict=True):
        if (today := register.refreshed_at(time) // DAY) != day:
            day, cleared = today, register.start + case.pump.until(max(today * DAY, case.times[0] - HOUR)).gallons
        row["gallons"] = max(row["gallons"] - cleared, 0)
    return 0, len(case.times)


@_one_of(OF_TOTALS)
def backflow(case, first, end):
    """A net totalizer: after each stop, the column drains back over a few rows."""
    register, spacing = case.counters.get("gallons"), case.pump.spacing
    if not register or spacing > 60 or register.refresh or case.pump.kind == "steady":
        return False
    if register.count > 0.2 * case.per_second("gallons") * spacing:
        return False
    for stop in case.pump.stops:
        if (row := int(stop - case.times[0]) // spacing + 2) > 1:
            for later in range(row, row + 5):
                case.add_to("gallons", later, -0.2 * case.per_second("gallons") * spacing)
    case.add_to("gallons", 0, case.per_second("gallons") * (case.times[-1] - case.times[0]))
    return 0, 0


@_one_of(OF_TOTALS)
def stuck_counter(case, first, end):
    """It stands still, and then counts on from where it stopped."""
    name = case.any_of(case.counters)
    # With nothing else to say that the pump ran, that is what a stop looks like.
    if not name or not (case.rates or len(case.counters) == 2):
        return False
    missed = case.totals[end][name] - case.totals[first][name]
    for row in case.totals[first:end]:
        row[name] = case.totals[first][name]
    case.add_to(name, end, -missed)
    return first, end + 1


@_one_of(OF_TOTALS)
def wrong_scale(case, first, end):
    if not (name := case.a_counter_beside_its_rate()) or case.pump.spacing == MONTH:
        return False
    # In long rows, one rate beside two counters may be a snapshot, and says nothing against them.
    if case.pump.spacing > 900 and len(case.counters) == 2 and len(case.rates) == 1:
        return False
    factor = case.scale = case.chance.choice([0.025, 0.5, 0.8, 1.2, 1.732, 2])
    if case.chance.random() < 0.5:
        first, end = 0, len(case.times)
    base, last = case.totals[first][name], case.totals[end - 1][name]
    for row in case.totals[first:end]:
        row[name] = base + (row[name] - base) * factor
    case.add_to(name, end, (last - base) * (factor - 1))
    return first, end


@_one_of(OF_READINGS)
def wrong_register(case, first, end):
    """Two words that wander about, in place of a counter."""
    name = case.a_counter_beside_its_rate()
    if not name or case.counters[name].modulus != 2**32:
        return False
    for row in case.shown:
        high, low = (880 + case.chance.randint(-2, 2) for _ in range(2))
        row[name] = case.counters[name].shown((65_536 * high + low) * case.counters[name].count)
    return 0, 3  # it takes three odd readings to know it for what it is


@_one_of(OF_READINGS)
def stuck_flow(case, first, end):
    running = [row for row in range(first, end) if case.shown[row].get("flow")]
    if not running or end - running[0] < 20 or case.pump.spacing * (end - running[0]) < 200:
        return False
    for row in case.shown[running[0] : end]:
        row["flow"] = case.shown[running[0]]["flow"]
    return running[0], end


@_one_of(OF_READINGS)
def all_ones_at_rest(case, first, end):
    if "flow" not in case.rates or case.instruments.power_is_constant:
        return False
    # Scaled, the code looks like a flow. Only power can then tell that the pump has stopped.
    code = case.chance.choice([65_535.0, 6553.5]) if "kw" in case.rates else 65_535.0
    for row in case.shown:
        row["flow"] = row["flow"] or code
    return 0, len(case.times)


@_one_of(OF_READINGS)
def spikes(case, first, end):
    for row in case.chance.sample(range(first, end), min(3, end - first)):
        name = case.any_of([*case.rates, *case.counters])
        if name in case.counters:
            # Beside a reset, an odd reading may fall just where the old count would have been.
            if any(fault.name == "reset" and abs(fault.first - row) < 3 for fault in case.faults):
                continue
            far = case.totals[row][name] + case.counters[name].count * (case.counters[name].modulus or 10**7) * 0.4
            case.shown[row][name] = case.chance.choice([0.0, case.counters[name].shown(far)])
        else:
            usual = case.pump.kw if name == "kw" else case.pump.gpm
            case.shown[row][name] = usual * case.chance.choice([5, 30, 1000])
    return


@_one_of(OF_READINGS)
def frozen_gateway(case, first, end):
    if end - first < 20 or case.pump.spacing * (end - first) < 200:
        return False
    case.shown[first:end] = [dict(case.shown[first]) for _ in range(first, end)]
    return None


@_one_of(OF_READINGS)
def all_zeros(case, first, end):
    # Until a pump has been seen at rest, zeros with no counter among them are what a stop may look like.
    needed = 150 // case.pump.spacing + 3
    stood = "".join("01"[row.get("flow") == 0] for row in case.shown[:first])
    seen_at_rest = "1" * needed in stood
    if not case.counters and not seen_at_rest:
        return False
    case.shown[first:end] = [dict.fromkeys(row, 0.0) for row in case.shown[first:end]]
    return None


@_one_of(OF_READINGS)
def flow_meter_off_at_rest(case, first, end):
    if "flow" not in case.rates or "kw" not in case.rates:
        return False
    for row in case.shown:
        if row["flow"] == 0:
            del row["flow"]
    return 0, 0


@_one_of(OF_READINGS)
def dropped_reads(case, first, end):
    for row in case.shown[first:end]:
        for name in [name for name in row if case.chance.random() < 0.1]:
            del row[name]


@_one_of(OF_READINGS)
def dead_instrument(case, first, end):
    name = case.any_of(["head", *case.rates, *case.counters])
    for row in case.shown[first:end]:
        row.pop(name, None)


@_one_of(OF_READINGS)
def link_down(case, first, end):
    case.shown[first:end] = [{} for _ in range(first, end)]


@_one_of(OF_THE_COMPUTER)
def outage(case, first, end):
    case.shown[first:end] = [None] * (end - first)


@_one_of(OF_THE_COMPUTER)
def restarts(case, first, end):
    for row in case.chance.sample(range(1, len(case.times)), 4):
        case.events[row].append("restart")
    return 0, 0


def _clock_is_free(case):
    return case.pump.spacing <= 900 and not case.events and not any(case.clock_errors)


@_one_of(OF_THE_COMPUTER)
def clock_step(case, first, end):
    """The clock is set wrong while the daemon runs, and later set right."""
    if not _clock_is_free(case):
        return False
    error = case.chance.choice([-HOUR, -90, 2, HOUR, 40 * DAY])
    case.clock_errors[first:end] = [error] * (end - first)
    return None


@_one_of(OF_THE_COMPUTER)
def run_with_the_clock_ahead(case, first, end):
    if not _clock_is_free(case):
        return False
    case.clock_errors[first : first + 2] = [60 * DAY] * 2
    case.events[first].append("restart")
    case.events[first + 2].append("restart")
    return first, first + 2


@_one_of(OF_THE_COMPUTER)
def boot_with_an_old_clock(case, first, end):
    """The computer is off, and boots at its shutdown time or in 1970. The clock is soon set."""
    if not _clock_is_free(case):
        return False
    case.shown[first:end] = [None] * (end - first)
    boots_at = case.chance.choice([case.times[first], 30])
    wrong = case.chance.randint(1, 4)
    case.clock_errors[end : end + wrong] = [boots_at - case.times[end]] * wrong
    return first, end + wrong


@_one_of(OF_THE_COMPUTER)
def outage_filled_by_import(case, first, end):
    """A historian's rows, which reach past both ends, arrive before the polls around them, among them or after."""
    # It reads the same counters, so it would share their faults.
    in_totals = {kind.__name__ for kind in OF_TOTALS} | {"wrong_register"}
    if case.pump.spacing > HOUR or any(case.clock_errors) or any(fault.name in in_totals for fault in case.faults):
        return False
    case.shown[first:end] = [case.chance.choice([None, {}])] * (end - first)
    times = [time + 0.4 * case.pump.spacing for time in case.times[first - 20 : end + 20]]
    rows = [case.instruments.as_shown(row) for row in case.instruments.read(times)]
    when = case.chance.choice([first - 40, end - 1, len(case.times)])
    case.events[when].append(list(zip(times, rows, strict=True)))
    return None


def _rows_of(case, *names):
    return {row for fault in case.faults if fault.name in names for row in range(fault.first, fault.end)}


@_one_of(OF_MORE_INSTRUMENTS)
def dead_gauge(case, first, end):
    """The discharge gauge reads exactly 0, which leaves only the constant lift in the head."""
    case.instruments.lift_ft = round(0.4 * case.pump.head)
    for row in case.shown[first:end]:
        if row and row.get("head"):
            row["head"] = case.instruments.lift_ft


@_one_of(OF_MORE_INSTRUMENTS)
def dead_leg(case, first, end):
    # A counter would be on the same meter, and would lose the same leg.
    if "kw" not in case.rates or "kwh" in case.counters:
        return False
    case.instruments.has_legs = True
    for row in filter(None, case.shown[first:end]):
        row["dead_leg"] = True
    return None


@_one_of(OF_MORE_INSTRUMENTS)
def stuck_run_signal(case, first, end):
    if case.rates != ["flow", "kw"] or case.pump.spacing > HOUR:
        return False
    case.instruments.has_run_signal = True
    stuck_at, zeros, frozen = case.chance.choice([0, 1]), _rows_of(case, "all_zeros"), _rows_of(case, "frozen_gateway")
    signal = 0
    for at, (row, true) in enumerate(zip(case.shown, case.totals, strict=True)):
        if not {at - 1, at} <= frozen:
            signal = stuck_at if first <= at < end else int(true["flow"] > 0)
        if row:
            row["run"] = 0 if at in zeros else signal
    return None
