"""A well that fills a tank, with all that a real plant has besides its pump. It uses nothing of pumpmon.

The pump's head is 300 - 80e-6 Q² ft and its power 30 + 0.029 Q kW. It gives about 1000 gpm at 220 ft, of which
90 ft is the water at rest, 20 the drawdown, 80 the tank and 30 the pipe's friction.
"""

import math
import random

from pumpmon.alerts.judging import rejudge
from pumpmon.query.advice import advise
from pumpmon.query.scope import select
from tests.support.detecting import QUICK, replayed

TOP = QUICK + '\n[devices.d.points.lift]\ncolumn = "lift"\nunit = "ft"'
GAUGED = 'flow = "d.flow"\ndischarge_pressure = "d.psi"\npower = "d.kw"\n'
MEASURED, CONSTANT = GAUGED + 'lift = "d.lift"\n', GAUGED + 'lift = "110 ft"\n'
ONSET_DAY = 9


def readings(hours, *, lower_ft=0, valve_ft=0, tee=0, leak=0, diameter=1, kw=0, kw_at_rest=0, held_ft=None, **errors):
    """`hours` is the time into the run, or None at rest. Feet are at 1000 gpm, and `errors` multiply readings."""
    rest_ft, tank_ft = 90 + lower_ft, 77 if hours is None else 77 + hours / 2
    gpm, pump_kw, outlet_ft = 0, 0, tank_ft
    if hours is not None:
        friction_ft = 0 if held_ft else 30 * (1 - tee) ** 2
        tank_ft = held_ft or tank_ft
        losses_ft = 80 / (1 - leak) ** 2 + 20 + valve_ft + friction_ft
        gpm = 1000 * math.sqrt((300 * diameter**2 - rest_ft - tank_ft) / losses_ft)
        # A trimmed impeller follows the affinity laws, and loses some efficiency too.
        pump_kw = (30 * diameter**3 + 0.029 * gpm / (1 - leak) * diameter**2) / diameter**0.5 + kw
        outlet_ft = tank_ft + friction_ft * (gpm / 1000) ** 2
    values = {
        "flow": gpm * (1 - tee),
        "psi": outlet_ft / 2.31,
        "lift": rest_ft + 20 * (gpm / 1000) ** 2,
        "kw": pump_kw + kw_at_rest + 0.2,
        "run": float(hours is not None),
    }
    return {name: value * errors.get(f"{name}_reads", 1) for name, value in values.items()}


def plant_rows(days, state, seed=1):
    """`state` gives the arguments of `readings`, from the day and the hours into the run. It runs from 6 to 18."""
    chance, rows = random.Random(seed), []
    for second in range(0, days * 86_400, 900):
        hour = second / 3600 % 24
        hours = hour - 6 if 6 <= hour < 18 else None
        values = readings(hours, **state(second / 86_400, hours))
        rows.append((second, {name: value * chance.gauss(1, 0.003) for name, value in values.items()}))
    return rows


def judged(bench, state, keys=MEASURED, days=14, seed=1):
    """The plant's bench, its alerts about the pump, and its advice."""
    made = bench(keys, top=TOP, spacing_s=900)
    made.feed(plant_rows(days, state, seed))
    rejudge(made.database, made.config, made.pumps["p"], 0)
    alerts = [alert for alert in replayed(made) if alert.kind in ("efficiency_drop", "clogging")]
    with made.database.reading() as tx:
        return made, alerts, advise(tx, select(tx, made.config), "us")


def from_the_onset(always=None, **fault):
    return lambda day, _: (always or {}) | (fault if day >= ONSET_DAY else {})
