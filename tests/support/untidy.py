"""The pump of the tests of untidy data: 1000 gpm at 200 ft for 60 kW, which is 62.8 % and 1 kWh per 1000 gal."""

import random

from pumpmon.alerts.replay import replay
from pumpmon.times import END_OF_TIME

HOUR, DAY = 3600, 86_400
EFFICIENCY = 100 * 1000 * 200 / 3960 * 0.746 / 60
WATER = 'flow = "d.flow"\nhead = "d.head"\n'
RATES = WATER + 'power = "d.kw"\n'
ENERGY, VOLUME = 'energy = "d.kwh"\n', 'volume = "d.gallons"\n'
COUNTERS_ONLY = 'head = "d.head"\n' + ENERGY + VOLUME


def readings(end_s, step_s=10, on=lambda at: True, noise=0.003, start_s=0, seed=1):
    """Rows of seconds and values, `end_s` included. Starts and stops fall on rows."""
    chance, rows, run_s = random.Random(seed), [], 0
    for at in range(0, end_s + 1, step_s):
        true = {"flow": 1000, "head": 200, "kw": 60} if on(at) else {"flow": 0, "head": 150, "kw": 0}
        values = {name: round(value * chance.gauss(1, noise), 2) for name, value in true.items()}
        rows.append((at, values | {"kwh": round(5000 + run_s / 60, 3), "gallons": round(90_000 + run_s / 0.06)}))
        run_s += step_s * on(at)
    return [row for row in rows if row[0] >= start_s]


def changed(rows, change, start_s=0, end_s=float("inf")):
    """`change` gives the new values for each row in a time, from its seconds and its values."""
    return [(at, values | change(at, values) if start_s <= at < end_s else values) for at, values in rows]


def alert_kinds(bench, pump="p"):
    with bench.database.reading() as tx:
        return [alert.kind for alert in replay(tx, bench.config, bench.pumps[pump], END_OF_TIME)]
