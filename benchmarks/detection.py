"""The detector on EPANET's pumps, through the real measuring, storing and alerts.

Its constants were tuned on seeds 0 to 119 and 1000 to 1119 (SEEDS=0-119), and it is reported on others.
"""

import copy
import os
import shutil
import sqlite3
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.hydraulics import STEPS, STEPS_A_DAY, as_read, efficiency, simulate, with_drop
from pumpmon.alerts.judging import judge
from pumpmon.alerts.watch import record
from pumpmon.store import alerts
from pumpmon.times import INTERVAL_MS
from tests.support.station import PLAIN, T0, Bench

KINDS = {"leakage": "pump", "lost head": "pump", "drag": "pump", "flow meter": "instrument", "gauge": "instrument"}
TOLD_BY_THE_PIPE = ("leakage", "lost head", "flow meter")
WEEK = 7 * STEPS_A_DAY


class Case(NamedTuple):
    seed: int
    fault: str
    kind: str
    size: float
    is_hourly: bool
    friction: float
    running_hours: float  # until it was found
    days: float
    first_suspect: str | None = None
    suspect: str | None = None  # a day after it was found
    cost_error: float | None = None


class Station:
    """One pump's database, fed step by step."""

    def __init__(self, folder, site):
        folder.mkdir(exist_ok=True)
        self.folder, self.site, self.step, self.steps_a_row = folder, site, 0, 4 if site.is_hourly else 1
        keys = PLAIN + 'speed = "d.speed"' * site.has_drive
        self.bench = Bench(folder, f"sqlite:///{folder}/pumpmon.db", keys, spacing_s=900 * self.steps_a_row)

    def branch(self):
        folder = self.folder / "branch"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        with (
            closing(sqlite3.connect(self.folder / "pumpmon.db")) as source,
            closing(sqlite3.connect(folder / "pumpmon.db")) as target,
        ):
            source.backup(target)
        other = Station(folder, self.site)
        other.step, other.bench.samplers = self.step, copy.deepcopy(self.bench.samplers)
        return other

    def run_to(self, step, read):
        """Returns the alerts so far, newest first."""
        bench, size = self.bench, self.steps_a_row
        rows = range(self.step // size, min(step, STEPS) // size)
        names = ("flow", "head", "kw", "speed")
        bench.feed([(900 * size * row, dict(zip(names, read[row].tolist(), strict=True))) for row in rows])
        self.step, pump = rows.stop * size, bench.pumps["p"]
        judge(
            bench.database,
            bench.config,
            pump,
            T0 + (self.step - size) * INTERVAL_MS,
            partial(record, bench.config, pump),
        )
        with bench.database.reading() as tx:
            return alerts.find(tx)


def try_fault(station, year, seed, fault, kind, size, onset):
    site, steps = year.site, np.arange(STEPS)
    running = np.flatnonzero((site.speed > 0) & (steps >= onset))
    grown, sized_over, days = {
        "large": (steps >= onset, running[:8], 7),
        "2 %": (steps >= onset, running[running < onset + 3 * STEPS_A_DAY], 3),
        "slow": (np.clip((steps - onset) / (120 * STEPS_A_DAY), 0, 1), running[running < onset + WEEK], 80),
    }[fault]
    if (rows := with_drop(year, kind, size, sized_over, 1.0 * grown)) is None:
        return None
    read, branch = as_read(site, rows, seed), station.branch()

    def alert_at(step):
        # One that was already open by mistake has not found the fault.
        found = [alert for alert in branch.run_to(step + 8, read) if alert.opened_ms > T0 + onset * INTERVAL_MS]
        return found[-1] if found else None

    with closing(branch.bench.database):
        first = alert_at(running[7] if fault == "large" else onset + days * STEPS_A_DAY)
        if fault == "large":
            a_day_on, a_week_on = alert_at(running[7] + STEPS_A_DAY), alert_at(onset + WEEK)
    alert = a_week_on if fault == "large" else first
    found = (alert.opened_ms - T0) // INTERVAL_MS if alert else None
    case = Case(
        seed=seed,
        fault=fault,
        kind=kind,
        size=size,
        is_hourly=site.is_hourly,
        friction=site.friction,
        running_hours=(running < found).sum() / 4 if alert else np.inf,
        days=(found - onset) / STEPS_A_DAY if alert else np.inf,
        suspect=alert and alert.suspect,
    )
    if fault != "large" or not alert:
        return case
    week, healthy = slice(onset, onset + WEEK), year.healthy
    water_kwh = efficiency(healthy) * healthy[:, 2].sum() / 4
    true_kwh = water_kwh * (1 / efficiency(rows[week]) - 1 / efficiency(healthy[week]))
    return case._replace(
        first_suspect=first and first.suspect,
        suspect=a_day_on and a_day_on.suspect,
        cost_error=alert.kwh_per_year / true_kwh - 1,
    )


def try_clogging(folder, year, seed):
    """From the first day, each run loses up to 6 to 20 %. Returns the kinds that opened, and the excess's error."""
    site, chance = year.site, np.random.default_rng([seed, 4])
    on, steps, days = site.speed > 0, np.arange(STEPS), 21
    hours = (steps - np.maximum.accumulate(np.where(on, 0, steps))) / 4
    kind, weeks = ("leakage", "lost head", "drag")[seed % 3], slice(0, days * STEPS_A_DAY)
    rows = with_drop(year, kind, chance.uniform(0.06, 0.2), np.flatnonzero(on[weeks]), np.minimum(hours / 10, 1))
    station = Station(folder / f"clogging{seed}", site)
    with closing(station.bench.database):
        found = station.run_to(weeks.stop, as_read(site, rows, seed))
        excess_kwh = station.bench.total()["excess_kwh"] or 0
    true_kwh = rows[weeks, 2].sum() / 4 * (1 - efficiency(rows[weeks]) / efficiency(year.healthy[weeks]))
    return [alert.kind for alert in found], excess_kwh / true_kwh - 1


def one_pump(load, folder, seed):
    year, chance, cases = load(seed), np.random.default_rng([seed, 2]), []
    faults = [("large", kind, chance.uniform(0.1, 0.4)) for kind in KINDS] + [("2 %", kind, 0.02) for kind in KINDS]
    faults += [("slow", list(KINDS)[seed // 5 % len(KINDS)], 0.06)]
    onsets = chance.integers(20 * STEPS_A_DAY, 280 * STEPS_A_DAY, len(faults)).tolist()
    healthy, station = as_read(year.site, year.healthy, seed), Station(folder / f"pump{seed}", year.site)
    with closing(station.bench.database):
        for onset, fault in sorted(zip(onsets, faults, strict=True)):
            station.run_to(onset, healthy)
            cases.append(try_fault(station, year, seed, *fault, onset))
        false_alerts = station.run_to(STEPS, healthy)
    shutil.rmtree(station.folder)
    return list(filter(None, cases)), false_alerts, try_clogging(folder, year, seed)


def share(cases, test):
    return f"{np.mean([test(case) for case in cases]):.1%} of {len(cases)}"


def report(by_pump):
    cases, years = [case for own, _, _ in by_pump for case in own], len(by_pump) * (365 - 14) / 365
    large, small, slow = ([case for case in cases if case.fault == fault] for fault in ("large", "2 %", "slow"))
    false_alerts = sum(1 + alert.recurrences for _, found, _ in by_pump for alert in found)
    print(f"False alerts: {false_alerts} in {years:.0f} healthy pump-years, or {false_alerts / years:.3f} a year")
    for name, rows in (("every", (False, True)), ("15-minute", (False,)), ("hourly", (True,))):
        own, own_small = ([case for case in some if case.is_hourly in rows] for some in (large, small))
        print(f"In {name} rows:")
        print("  10 to 40 %, within 2 running hours:", share(own, lambda case: case.running_hours <= 2), end="; ")
        print(
            f"median {np.median([case.running_hours for case in own])} h, slowest {max(c.running_hours for c in own)} h"
        )
        print("  2 %, within 3 days:", share(own_small, lambda case: case.days <= 3))
    print("6 % over 120 days, before it reaches 4 %:", share(slow, lambda case: case.days <= 80))
    told = [case for case in large if case.kind in TOLD_BY_THE_PIPE and case.friction >= 0.2]
    print("Suspect right, with 20 % friction or more:", share(told, lambda case: case.suspect == KINDS[case.kind]))
    print("  in the first hours:", share(told, lambda case: case.first_suspect == KINDS[case.kind]))
    found = [case for case in cases if case.suspect]
    print("Suspect wrong, of all drops:", share(found, lambda case: case.suspect not in (KINDS[case.kind], "unknown")))
    print("  in the first hours:", share(large, lambda c: c.first_suspect not in (KINDS[c.kind], "unknown", None)))
    for kind, right in KINDS.items():
        own = [case for case in large if case.kind == kind]
        errors = np.array([np.inf if case.cost_error is None else case.cost_error for case in own])
        print(f"{kind}: suspect right {share(own, lambda case, right=right: case.suspect == right)};", end=" ")
        print(f"cost within 25 % {np.mean(abs(errors) <= 0.25):.1%}, from {errors.min():+.0%} to {errors.max():+.0%}")
    clogs = [clog for _, _, clog in by_pump]
    print("Clogging from the first day, as one alert of that kind:", share(clogs, lambda clog: clog[0] == ["clogging"]))
    print("  its excess kWh within a third:", share(clogs, lambda clog: abs(clog[1]) <= 1 / 3), end="; ")
    print(f"median {np.median([error for _, error in clogs]):+.0%}")


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12119").split("-"))
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(partial(one_pump, partial(simulate, folder=folder), folder), range(first, last + 1))))
