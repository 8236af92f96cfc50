"""The savings that `advise` predicts, against running EPANET again with each change made.

It was tuned on seeds 0 to 23 (SEEDS=0-23), and is reported on others.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.headers import FEET, GPM, as_read, draw, simulate
from benchmarks.hydraulics import STEPS_A_DAY
from benchmarks.stations import imported
from pumpmon.analysis.advice.cheapest import cheapest
from pumpmon.analysis.advice.facts import head_rise
from pumpmon.query.advice import advise
from pumpmon.query.pump_facts import stations_of
from pumpmon.query.scope import select

DAYS, LEAKS_FROM, LEAK = 40, 20 * STEPS_A_DAY, 0.12


def advised(folder, site, truth, seed):
    """The advice, and what each pump is taken to be able to do."""
    with (
        imported(folder / "store", site, bool(seed % 2), as_read(site, truth, seed)) as bench,
        bench.database.reading() as tx,
    ):
        scope = select(tx, bench.config)
        return advise(tx, scope, "us"), {each.pump.name: each.facts.ability for each in stations_of(tx, scope)[0]}


def yearly_saving(before, after):
    """For as much water."""
    return (before.kw.sum() - after.kw.sum() * before.gpm.sum() / after.gpm.sum()) / 4 * 365 / DAYS


def slowed(site, pump, truth):
    """The site with a restored pump's drive slowed, so that it gives the flow that it gave while it leaked."""
    low, high = np.full(len(site.lift), 0.5), np.full(len(site.lift), 1.2)
    for _ in range(30):
        speed = (low + high) / 2
        place = truth.gpm[:, pump].clip(0) / GPM / site.best_flows[pump] / speed
        head = (site.shutoffs[pump] - (site.shutoffs[pump] - 1) * place ** site.exponents[pump]) * site.best_heads[pump]
        is_enough = head * speed**2 > truth.head_ft / FEET
        low, high = np.where(is_enough, low, speed), np.where(is_enough, speed, high)
    speeds = site.speeds.copy()
    speeds[:, pump] = speed * (speeds[:, pump] > 0)
    return replace(site, speeds=speeds)


def restaged(site, truth, abilities):
    """The site with the pumps and speeds that pumpmon would choose at each step."""
    speeds = site.speeds.copy()
    for step in np.flatnonzero(truth.gpm.sum(axis=1) > 0):
        head_ft = truth.head_ft[step]
        rise = None if site.has_drives else partial(head_rise, friction=max(1 - FEET * site.lift[step] / head_ft, 0))
        choice = cheapest(abilities, truth.gpm[step].sum(), head_ft, rise)
        if choice and choice.total_kw < 0.98 * truth.kw[step].sum():
            speeds[step] = [choice.speeds.get(name, 60) / 60 * (name in choice.input_kw) for name in abilities]
    return replace(site, speeds=speeds)


def of_kind(rows, kinds, pump=None):
    return next((row["kwh_per_year"] for row in rows if row["kind"] in kinds and row["pump"] == pump), None)


def one_station(folder, seed):
    site, folder = draw(seed, DAYS), folder / str(seed)
    folder.mkdir()
    run, pump = partial(simulate, prefix=folder / "epanet"), seed % len(site.peaks)
    healthy, leaking = run(site), run(site, leaking=pump, leak=LEAK)
    restored = run(slowed(site, pump, leaking)) if site.has_drives else healthy
    rows, _ = advised(folder, site, healthy.until(LEAKS_FROM, leaking), seed)
    saving = yearly_saving(leaking, restored)
    found = {"repair": (of_kind(rows, ["repair"], f"p{pump}"), saving)}
    found["repair or check"] = of_kind(rows, ["repair", "check"], f"p{pump}"), saving

    rows, abilities = advised(folder, site, healthy, seed)
    better = restaged(site, healthy, abilities)
    found["combination"] = of_kind(rows, ["combination"]), yearly_saving(healthy, run(better))
    found["repairs of healthy, unlike pumps"] = [row["message"] for row in rows if row["kind"] == "repair"]
    found["well run"] = [row["message"] for row in advised(folder, *well_run(site, run), seed)[0]]
    return found


def well_run(site, run):
    """Pumps of one model, and no more of them at once than it pays to run, at one speed."""
    alike = {name: np.full(len(site.peaks), getattr(site, name)[0]) for name in _OF_A_MODEL}
    is_on = site.speeds > 0
    fastest = np.maximum(site.speeds.max(axis=1, keepdims=True), 0.97)
    site = replace(site, speeds=is_on * fastest, **alike)
    return site, run(site)


_OF_A_MODEL = ("best_flows", "best_heads", "shutoffs", "exponents", "peaks")


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12047").split("-"))
    with chdir(folder), ProcessPoolExecutor() as pool:
        outcomes = dict(enumerate(pool.map(partial(one_station, folder), range(first, last + 1)), first))
    for kind in ("repair", "repair or check", "combination"):
        errors = {seed: each[kind][0] / each[kind][1] - 1 for seed, each in outcomes.items() if each[kind][0]}
        sizes = np.abs(list(errors.values()))
        print(f"{kind}: advised at {len(errors)} of {len(outcomes)} stations", end="; ")
        print(f"within 20 %: {np.mean(sizes <= 0.2):.1%}; median {np.median(sizes):.1%}")
        print("  beyond it:", {seed: f"{error:+.0%}" for seed, error in errors.items() if abs(error) > 0.2})
    for kind in ("repairs of healthy, unlike pumps", "well run"):
        wrong = {seed: each[kind] for seed, each in outcomes.items() if each[kind]}
        print(f"{kind}: advice at {len(wrong)} of {len(outcomes)} stations", *wrong.items(), sep="\n  ")
