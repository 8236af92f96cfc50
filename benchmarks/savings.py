"""Savings on wells from EPANET whose level moves and whose instruments drift, against a twin that was not repaired.

It is tuned on seeds under 1000 (SEEDS=0-199), and reported on others. SHOW=1 prints a line for each well.
"""

import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.diagnosis import TOP
from benchmarks.whole_plants import WEARS, Change, Trial, draw_site, keys_of, opened, operate, readings
from pumpmon.backfill.soundings import measure_again, work_for
from pumpmon.query import log_writing
from pumpmon.query.entries import Asked
from pumpmon.query.savings import savings_rows
from pumpmon.query.scope import select
from pumpmon.times import DAY_MS, iso
from tests.support.station import T0, Bench

# This is the standard deviation of each reading's drift, from the middle of the time before to that of the time after.
DRIFT = {"flow": 0.01, "kw": 0.005, "psi": 0.005, "lift": 0.002}
LEVELS = ("sensor", "sensor", "soundings", "constant")


@dataclass(frozen=True)
class Mended:
    """Wear, of which a repair leaves a share."""

    wear: Change
    repair_day: float
    left: float

    @property
    def name(self):
        return self.wear.name

    def size_on(self, day):
        return self.wear.size_on(day) if day < self.repair_day else self.left * self.wear.size_on(self.repair_day)


class Result(NamedTuple):
    seed: int
    traits: tuple[str, ...]
    did_nothing: bool
    true_kwh: float
    row: dict

    @property
    def is_held(self):
        return abs(self.row["kwh_saved"] - self.true_kwh) <= self.row["kwh_saved_uncertainty"]

    def pct(self, kwh):
        return 100 * kwh / self.row["kwh_unrepaired"]


def draw_well(chance, level):
    site = draw_site(chance, ["ordinary drawdown"])
    repair_day = int(chance.integers(20, 70))
    # The water table's yearly range is 6 to 20 % of the head, as far as there is room for that below the ground.
    season = min(chance.uniform(0.03, 0.1) * site.head, -0.8 * site.source)
    days = repair_day + int(chance.integers(20, 90))
    return replace(site, is_metered=level == "sensor", season=season, days=days, row_minutes=15), repair_day


def draw_wear(chance, trial, repair_day):
    """Half of the pumps were worn all along, and half were still wearing up to their repair."""
    names, drop, sizes = WEARS[chance.integers(len(WEARS))], chance.uniform(0.04, 0.25), {}
    for name in names:
        sizes[name] = trial.size_for(name, drop / len(names), beside=sizes)
    ramp_days = chance.uniform(1, 5) * repair_day if chance.uniform() < 0.5 else 0.0
    onset_day = repair_day - ramp_days if ramp_days else -1
    return [Change(name, onset_day, ramp_days, size) for name, size in sizes.items()]


def after(network, changes, repair_day, seed):
    """The true kWh and gallons after the repair. One seed gives one demand."""
    operated = operate(network, changes, network.site.days, np.random.default_rng(seed))
    states = [state for day, _, _, state in operated if day >= repair_day]
    return sum(state.kw for state in states) / 4, sum(state.flow for state in states) * 15


def soundings(network, changes, seed, chance):
    """A tape's reading, late in a run, each month."""
    due_day = chance.uniform(0, 20)
    for day, moment, _, state in operate(network, changes, network.site.days, np.random.default_rng(seed)):
        if day >= due_day and moment.run_hours >= network.site.run_hours / 2:
            due_day = day + 30
            yield day, -state.intake + chance.normal(0, 0.5)


def drifted(rows, days, chance):
    by_the_end = {name: 2 * chance.normal(0, spread) for name, spread in DRIFT.items()}
    return [
        (at_s, {name: value * (1 + by_the_end.get(name, 0) * at_s / 86_400 / days) for name, value in values.items()})
        for at_s, values in rows
    ]


def stated(folder, keys, rows, entries):
    folder.mkdir()
    bench = Bench(folder, f"sqlite:///{folder}/pumpmon.db", keys, TOP, spacing_s=900)
    config = bench.config
    with closing(bench.database) as database:
        bench.feed(rows)
        for day, asked in entries:
            at = iso(T0 + round(day * DAY_MS), config.zone)
            log_writing.add(database, config, "p", None, asked._replace(at=at), "us")
        with database.reading() as tx:
            work = work_for(tx, config)
        for names, ranges in work.items():
            measure_again(config, database, names, ranges)
        with database.reading() as tx:
            (row,) = savings_rows(tx, select(tx, config), "us")
    shutil.rmtree(folder)
    return row


def one_well(folder, seed):
    chance = np.random.default_rng([seed, 1])
    level = LEVELS[chance.integers(len(LEVELS))]
    site, repair_day = draw_well(chance, level)
    left = 1.0 if chance.uniform() < 0.4 else chance.uniform(0, 0.6)
    with opened(site) as network:
        trial = Trial(network, chance)
        wear = draw_wear(chance, trial, repair_day)
        real, twin = ([Mended(each, repair_day, share) for each in wear] for share in (left, 1.0))
        (kwh, gallons), (twins_kwh, twins_gallons) = (after(network, each, repair_day, seed) for each in (real, twin))
        rows = drifted(readings(network, real, np.random.default_rng(seed)), site.days, chance)
        taped = list(soundings(network, real, seed, chance)) if level == "soundings" else []
    entries = [(day, Asked(lift=f"{lift:.1f} ft")) for day, lift in taped] + [(repair_day, Asked(repair=True))]
    row = stated(folder / str(seed), keys_of(site, trial.constant), rows, entries)
    flags = {"drive": site.has_drive, "held pressure": site.holds_pressure, "never stops": site.never_stops}
    flags |= {"gauge drains": site.gauge_drains, "still wearing": wear[0].ramp_days > 0}
    traits = (level, *(name for name, is_so in flags.items() if is_so))
    return Result(seed, traits, left == 1, twins_kwh * gallons / twins_gallons - kwh, row)


def summary(name, results):
    mended, idle = ([each for each in results if each.did_nothing == flag] for flag in (False, True))
    errors = [abs(each.pct(each.row["kwh_saved"] - each.true_kwh)) for each in results]
    bands = [each.pct(each.row["kwh_saved_uncertainty"]) for each in results]
    return (
        f"{name:>14}: the band holds {sum(each.is_held for each in mended)} of {len(mended)} repairs, "
        f"and {sum(each.row['shown'] for each in mended)} are shown. "
        f"{sum(each.row['shown'] for each in idle)} of {len(idle)} that did nothing are shown. "
        f"The median error is {median(errors):.1f} % of the energy, and band {median(bands):.1f} %"
    )


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12199").split("-"))
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(one_well, folder), range(first, last + 1)))
    for each in results:
        if each.row["kwh_saved"] is None:
            print(f"seed {each.seed} is withheld: {each.row['message']}")
        elif os.environ.get("SHOW") or not each.is_held:
            true, saved, band = map(each.pct, (each.true_kwh, each.row["kwh_saved"], each.row["kwh_saved_uncertainty"]))
            print(f"seed {each.seed} ({', '.join(each.traits)}): {saved:.1f} ± {band:.1f} % for a true {true:.1f} %")
    results = [each for each in results if each.row["kwh_saved"] is not None]
    for trait in sorted({trait for each in results for trait in each.traits}):
        print(summary(trait, [each for each in results if trait in each.traits]))
    print(summary(f"{first}-{last}", results))
