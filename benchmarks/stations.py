"""Stations with one flow meter, from EPANET, through the real import, split and alerts.

The fit was tuned on seeds 0 to 35 (SEEDS=0-35), and is reported on others.
"""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.headers import as_read, draw, simulate
from benchmarks.hydraulics import STEPS_A_DAY
from pumpmon.store.shared_meters.learning import learn
from tests.support.sharing import SharedBench

DAYS, DAYS_TO_PIN = 30, 4
_UNITS = {"flow": "gpm", "head": "ft", "kw": "kW", "hz": "Hz", "run": "count"}


class Outcome(NamedTuple):
    seed: int
    has_own_power: bool
    errors: list  # in points, for each pump; None where it is withheld
    bands: list
    false_alerts: int
    is_pinned: bool
    blames_a_sound_pump: bool
    meter_alerts: list  # the pump and the suspect of each, when the flow meter reads 8 % low


def configuration(site, has_own_power, columns):
    lines = ["[devices.s.points]"]
    lines += [f'{name} = {{ column = "{name}", unit = "{_UNITS[name.rstrip("0123")]}" }}' for name in columns]
    lines += ["[stations.s]", 'flow = "s.flow"', 'head = "s.head"', *['power = "s.kw"'] * (not has_own_power)]
    for at in range(len(site.peaks)):
        lines += [
            f"[pumps.p{at}]",
            'station = "s"',
            f'power = "s.kw{at}"' if has_own_power else f'running = "s.run{at}"',
        ]
        lines += [f'speed = "s.hz{at}"'] * site.has_drives
    return "\n".join(lines)


def imported(folder, site, has_own_power, columns, steps=None):
    bench = SharedBench(folder, configuration(site, has_own_power, columns))
    table = np.column_stack(list(columns.values()))[:steps].round(3).tolist()
    bench.load([(900 * step, dict(zip(columns, row, strict=True))) for step, row in enumerate(table)])
    return bench


def one_station(folder, seed):
    """Each fault is judged on only the readings up to four days after it began."""
    site, chance, folder = draw(seed, DAYS), np.random.default_rng([seed, 19]), folder / str(seed)
    folder.mkdir()
    leaking, onset = int(chance.integers(len(site.peaks))), int(chance.integers(16 * STEPS_A_DAY, 26 * STEPS_A_DAY))
    healthy, steps = simulate(site, folder / "healthy"), onset + DAYS_TO_PIN * STEPS_A_DAY
    sound = as_read(site, healthy, seed)
    leak = as_read(site, healthy.until(onset, simulate(site, folder / "leak", leaking)), seed)
    low_meter = sound | {"flow": sound["flow"] * np.where(np.arange(len(sound["flow"])) < onset, 1, 0.92)}
    outcomes = []
    for has_own_power in (True, False):
        load = partial(imported, folder / "store", site, has_own_power)
        with load(sound) as bench:
            rows, false_alerts = bench.history(), len(bench.replayed())
        with load(leak, steps) as bench:
            blamed = {alert["pump"] for alert in bench.replayed()}
        with load(low_meter, steps) as bench:
            meter_alerts = [(alert["pump"], alert["suspect"]) for alert in bench.replayed()]
        truths = zip(rows, healthy.efficiencies(), strict=True)
        outcomes.append(
            Outcome(
                seed=seed,
                has_own_power=has_own_power,
                errors=[row["efficiency_pct"] and abs(row["efficiency_pct"] - true) for row, true in truths],
                bands=[row["efficiency_uncertainty_pct"] for row in rows],
                false_alerts=false_alerts,
                is_pinned=f"p{leaking}" in blamed,
                blames_a_sound_pump=bool(blamed - {f"p{leaking}", None}),
                meter_alerts=meter_alerts,
            )
        )
    return outcomes


def report(outcomes, title, points):
    errors, bands = (
        np.array([value for each in outcomes for value in getattr(each, name)], float) for name in ("errors", "bands")
    )
    print(f"{title}: {len(errors)} pumps of {len(outcomes)} stations, of which {np.isnan(errors).sum()} are withheld")
    print(f"  within {points} points: {np.mean(errors <= points):.1%}", end="; ")
    print(f"median {np.nanmedian(errors):.2f}, worst {np.nanmax(errors):.2f}")
    print(f"  within the stated band: {np.mean(errors <= bands):.1%}; the median band is {np.nanmedian(bands):.2f}")
    print(f"  alerts on healthy stations: {sum(each.false_alerts for each in outcomes)}")
    print(f"  an 8 % leak is pinned within four days: {np.mean([each.is_pinned for each in outcomes]):.1%}", end="; ")
    print(f"on a sound pump: {np.mean([each.blames_a_sound_pump for each in outcomes]):.1%}")
    is_one = [each.meter_alerts == [(None, "instrument")] for each in outcomes]
    print(f"  a flow meter that reads 8 % low is one alert, for the station's instruments: {np.mean(is_one):.1%}")
    for each in outcomes:
        if (
            each.false_alerts
            or not each.is_pinned
            or each.blames_a_sound_pump
            or each.meter_alerts != [(None, "instrument")]
        ):
            print(f"    seed {each.seed}: {each[4:]}")


def a_year_again(folder):
    site = draw(5, 365)
    with imported(folder / "year", site, False, as_read(site, simulate(site, folder / "epanet"), 5)) as bench:
        began = time.perf_counter()
        learn(bench.database, bench.pumps["s (station)"])
        print(f"A year of {len(site.peaks)} pumps is learned and split again in {time.perf_counter() - began:.1f} s")


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12059").split("-"))
    with chdir(folder), ProcessPoolExecutor() as pool:  # EPANET leaves scratch files where it runs
        outcomes = [each for own in pool.map(partial(one_station, folder), range(first, last + 1)) for each in own]
        report([each for each in outcomes if each.has_own_power], "With each pump's own power", 1)
        report([each for each in outcomes if not each.has_own_power], "With one power meter", 1.5)
        a_year_again(folder)
