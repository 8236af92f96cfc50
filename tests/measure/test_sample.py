import random

import pytest

from pumpmon.measure.sample import COUNTER_READING, RATES, STOPPED
from pumpmon.measure.shared_meters.group import groups
from pumpmon.measure.shared_meters.members import from_elsewhere
from pumpmon.store import samples as stored
from pumpmon.times import END_OF_TIME
from tests.support.station import OFF, ON, PLAIN, T0, kyz

FLOW, VOLUME, HEAD = 'flow = "d.flow"\n', 'volume = "d.gallons"\n', 'head = "d.head"\n'
POWER, ENERGY, SIGNAL = 'power = "d.kw"\n', 'energy = "d.kwh"\n', 'running = "d.run"\n'
GAUGE = 'discharge_pressure = "d.psi"\nlift = "20 ft"\ndischarge_diameter = "8 in"\n'
WIRINGS = {
    "rates": PLAIN,
    "rates and a run signal": PLAIN + SIGNAL,
    "rates and counters": PLAIN + VOLUME + ENERGY + SIGNAL,
    "velocity head": FLOW + GAUGE + POWER,
    "totalizer": VOLUME + GAUGE + POWER,
    "kWh register": FLOW + HEAD + ENERGY,
    "kWh register and pulses": FLOW + HEAD + ENERGY + kyz(),
    "counters": VOLUME + HEAD + ENERGY,
    "counters and speed": VOLUME + HEAD + kyz() + 'speed = "d.speed"\n',
    "volts and amps": FLOW + HEAD + 'volts = "d.volts"\namps = "d.amps"\npower_factor = 0.86\n',
    "constant power": FLOW + HEAD + 'power = "50 kW"\n' + SIGNAL,
    "constant flow": 'flow = "990 gpm"\n' + HEAD + POWER + SIGNAL,
}
FAULTS = {
    "unread": lambda value, first: "no answer",
    "frozen": lambda value, first: first,
    "zero": lambda value, first: 0.0,
    "no-value code": lambda value, first: 65535.0,
    "reversed": lambda value, first: -value - 5,
    "spike": lambda value, first: 100 * value,
}


def sound_rows(dice, step_s):
    """Give the rows of a pump that runs and rests by turns, for 100 rows at a time."""
    rows, gallons, kwh = [], 5000.0, 300.0
    for at in range(600):
        is_on = at // 100 % 2 == 0
        rates = {name: value * dice.uniform(0.995, 1.005) for name, value in (ON if is_on else OFF).items()}
        values = rates | {"psi": (rates["head"] - 20) / 2.31, "volts": 480.0, "amps": rates["kw"] / 0.715}
        values |= {"gallons": round(gallons), "kwh": round(kwh, 2), "pulses": int(100 * kwh)}
        values |= {"run": 1.0 if is_on else 0.0, "speed": 60.0 if is_on else 0.0}
        rows.append((at * step_s, values))
        gallons += rates["flow"] * step_s / 60
        kwh += rates["kw"] * step_s / 3600
    return rows


def faulty_rows(seed, step_s):
    """Give such rows with each kind of fault, on a few points at a time."""
    dice = random.Random(seed)
    rows = sound_rows(dice, step_s)
    sound = [dict(values) for _, values in rows]
    for fault in 2 * list(FAULTS.values()):
        start, names = dice.randrange(50, len(rows)), dice.sample(sorted(sound[0]), dice.choice([1, 3, 6]))
        for at in range(start, min(start + dice.choice([1, 5, 60]), len(rows))):
            rows[at][1].update({name: fault(sound[at][name], sound[start][name]) for name in names})
    return rows


def says_so(sample):
    return (sample.reason or "").startswith("no ")


@pytest.mark.parametrize("step_s", [10, 900])
@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_stopped_sample_lacks_a_reading_when_its_reason_says_so(bench, wiring, step_s):
    made = bench(WIRINGS[wiring], spacing_s=step_s)
    made.feed(faulty_rows(f"{wiring} {step_s}", step_s))
    with made.database.reading() as tx:
        stopped = [each for each in stored.between(tx, made.pumps["p"], 0, END_OF_TIME) if each.status == STOPPED]
    assert len(stopped) > 50
    for sample in stopped:
        # Faults in a rate and in a counter at once leave the same flags as the two freezing together.
        has_two_faults = sample.set_aside & COUNTER_READING and sample.set_aside & RATES and not says_so(sample)
        assert sample.lacks_a_reading == says_so(sample) or has_two_faults, sample


def test_a_counter_that_froze_with_its_meter_is_not_awaited(bench):
    rows = sound_rows(random.Random(1), 10)[:200]
    for _, values in rows[80:]:
        values.update(kw=rows[80][1]["kw"], kwh=rows[80][1]["kwh"])
    last = bench(WIRINGS["rates and counters"]).measure(rows)[-1]
    assert (last.status, last.reason, last.lacks_a_reading) == (STOPPED, "no power (power is frozen)", True)


def test_a_pump_does_not_lack_what_it_takes_from_its_station(bench):
    pumps = {"a": 'station = "s"\n' + POWER + SIGNAL, "b": 'station = "s"\n' + ENERGY + SIGNAL}
    config = bench(pumps, top=f'timezone = "UTC"\n[stations.s]\n{FLOW}{HEAD}').config
    (group,) = groups(config, config.pumps, 10_000)
    answers = set()
    for seconds, values in faulty_rows(1, 10):
        readings = {f"d.{name}": value for name, value in values.items()}
        for sample in group.from_readings(T0 + 1000 * seconds, readings):
            if sample.status == STOPPED:
                shared = 0 if sample.members else from_elsewhere(config.pumps[sample.pump])
                answers.add((sample.lacks_a_reading_besides(shared), says_so(sample)))
    assert answers == {(True, True), (False, False)}
