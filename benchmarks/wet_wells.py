"""Lift stations from EPA's SWMM, with no flow meter: clean, with a trap, or with a pump that loses flow.

It is tuned on seeds under 7000 (SEEDS=0-39), and reported on others. PARTS chooses among clean, traps and losses.
"""

import math
import os
import random
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
from pyswmm import Links, Nodes, Simulation

from pumpmon.alerts.replay import replay
from pumpmon.times import DAY_MS, END_OF_TIME
from tests.support.station import T0, Bench

STEP_S, GAUGE_FT, KW_PER_GPM_FT, FEET_PER_PSI = 2, 14, 0.7457 / 3960, 2.3067
TRAPS = ("flooded inlet", "declared inlet", "pulses", "drawn levels", "sparse polls", "drain back")
LEARN_DAYS, LOSS_DAY = 3, 3.5


class Site(NamedTuple):
    seed: int
    diameter: float
    stop_ft: float
    start_ft: float
    gpm: float  # at the pumps' best point
    head_ft: float
    friction: float  # a share of that head
    sizes: list[float]  # of each pump, beside the first
    inflow_gpm: float
    storm_gpm: float
    poll_s: int
    noise_ft: float
    trap: str | None

    @property
    def names(self):
        return "abc"[: len(self.sizes)]

    @property
    def inlet_ft(self):
        return self.start_ft - 1 if self.trap in TRAPS[:2] else self.start_ft + 3


def draw(seed, trap=None):
    chance = random.Random(seed)
    diameter, band = chance.choice([6, 8, 10, 12]), chance.uniform(2.5, 4)
    gpm = 7.48 * math.pi / 4 * diameter**2 * band / chance.uniform(2.5, 5)  # With no inflow, it takes so many minutes.
    return Site(
        seed=seed,
        diameter=diameter,
        stop_ft=3.0,
        start_ft=3.0 + band,
        gpm=gpm,
        head_ft=chance.uniform(40, 90),
        friction=chance.uniform(0.2, 0.55),
        sizes=[1, *(chance.uniform(0.88, 1.05) for _ in range(chance.choice([1, 1, 2])))],
        inflow_gpm=gpm * chance.uniform(0.12, 0.35),
        storm_gpm=gpm * chance.choice([0, 0.3, 0.6, 0.9]),
        poll_s=chance.choice([120, 180, 300] if trap == "sparse polls" else [10, 20, 30]),
        noise_ft=chance.uniform(0.005, 0.03),
        trap=trap,
    )


def model(site, days):
    main_ft = (site.gpm / 448.83 / 4 / (math.pi / 4)) ** 0.5  # The water moves at 4 ft/s.
    # SWMM gives a node the surface of its pipes even when they are full, so the main is short and as much rougher.
    length = 4
    roughness = (4.73 * length * (site.gpm / 448.83) ** 1.852 / (site.friction * site.head_ft * main_ft**4.87)) ** 0.54
    stage = site.head_ft * (1 - site.friction) + (site.stop_ft + site.start_ft) / 2
    curves = [
        f"{name} {'PUMP3' * (not at)} {(1.35 - 0.35 * share**2) * site.head_ft:.3f} {share * size * site.gpm:.2f}"
        for name, size in zip(site.names, site.sizes, strict=True)
        for at, share in enumerate(np.linspace(1.9, 0, 20))
    ]
    return "\n".join(
        [
            "[OPTIONS]\nFLOW_UNITS GPM\nFLOW_ROUTING DYNWAVE\nFORCE_MAIN_EQUATION H-W\nSTART_DATE 06/02/2025",
            f"END_DATE 06/{2 + math.ceil(days):02}/2025\nEND_TIME 01:00\nROUTING_STEP {STEP_S}\nVARIABLE_STEP 0",
            "REPORT_STEP 12:00:00\nTHREADS 1\nMIN_SURFAREA 0.01",
            f"[JUNCTIONS]\nmanhole {site.inlet_ft + 1.2} 15 0 0 0",
            f"[OUTFALLS]\nout 0 FIXED {stage}",
            f"[STORAGE]\nwell 0 25 4 FUNCTIONAL 0 0 {math.pi / 4 * site.diameter**2} 0 0",
            # A header with no room in it makes the pumps' flow swing from one step to the next.
            f"header 0 900 {stage} FUNCTIONAL 0 0 {12 * site.gpm / 448.83 / site.head_ft} 0 0",
            f"[CONDUITS]\ninlet manhole well 400 0.013 0 {site.inlet_ft} 0 0\nmain header out {length} 0.01 0 0 0 0",
            "[PUMPS]",
            *(f"{name} well header {name} OFF 0 0" for name in site.names),
            f"[XSECTIONS]\ninlet CIRCULAR {2 * main_ft} 0 0 0\nmain FORCE_MAIN {main_ft} {roughness} 0 0",
            "[CURVES]",
            *curves,
        ]
    )


def inflow_gpm(site, second):
    storm = site.storm_gpm * math.exp(-(((second % 172_800 - 80_000) / 7000) ** 2))
    pulse = 0.4 * site.gpm * (second % (700 + 97 * (site.seed % 13)) < 240) if site.trap == "pulses" else 0
    return site.inflow_gpm * (1 + 0.5 * math.sin(second / 13751) + 0.06 * math.sin(second / 410)) + storm + pulse


def setting_for(site, loss):
    """The share of its curve's flow that leaves a pump with so much less on its main."""
    flow = 1 - loss
    return flow / ((0.35 + site.friction * (1 - flow**1.852)) / 0.35) ** 0.5


def simulate(site, days, folder, loss=0.0):
    """Return the readings, and each pump's true gallons, kWh, kWh into the water, and minutes."""
    path = folder / "station.inp"
    path.write_text(model(site, days))
    chance, rows, truth = random.Random(site.seed), [], {name: np.zeros(4) for name in site.names}
    with Simulation(str(path)) as simulation:
        nodes, links = Nodes(simulation), Links(simulation)
        well, header, manhole = nodes["well"], nodes["header"], nodes["manhole"]
        pumps = {name: links[name] for name in site.names}
        running, turn, in_the_main = [], 0, 0.0
        for step, _ in enumerate(simulation):
            second, level, head_ft = STEP_S * step, well.depth, header.head - well.head
            kw = {}
            for name, size in zip(site.names, site.sizes, strict=True):
                setting = setting_for(site, loss) if name == "b" and second > 86400 * LOSS_DAY else 1
                gpm = pumps[name].flow
                load = gpm / (size * site.gpm * setting)
                kw[name] = (
                    (name in running) * KW_PER_GPM_FT * size * site.gpm * site.head_ft / 0.6 * (0.65 + 0.35 * load)
                )
                if name in running:
                    truth[name] += np.array([60 * gpm, kw[name], KW_PER_GPM_FT * gpm * head_ft, 60]) * STEP_S / 3600
            if second % site.poll_s == 0:
                row = {name: each * chance.gauss(1, 0.004) for name, each in kw.items()}
                psi = (header.head - GAUGE_FT) / FEET_PER_PSI * chance.gauss(1, 0.004)
                rows.append((second, row | {"level": round(level + chance.gauss(0, site.noise_ft), 2), "psi": psi}))
            if running and level <= site.stop_ft:
                running, in_the_main = [], (site.trap == "drain back") * 0.8 * site.gpm
            elif level >= site.start_ft + 0.7 * len(running) and len(running) < len(pumps):
                running, turn = [*running, site.names[turn % len(pumps)]], turn + 1
            for name, pump in pumps.items():
                setting = setting_for(site, loss) if name == "b" and second > 86400 * LOSS_DAY else 1
                pump.target_setting = setting * (name in running)
            well.generated_inflow(2 * in_the_main)
            in_the_main -= 2 * in_the_main * STEP_S / 60
            manhole.generated_inflow(inflow_gpm(site, second))
            if second >= 86400 * days:
                break
    if site.trap == "drawn levels":
        every = round((120 + 60 * (site.seed % 5)) / site.poll_s)
        times = [second for second, _ in rows]
        drawn = np.interp(times, times[::every], [row["level"] for _, row in rows[::every]]).round(2).tolist()
        rows = [(second, row | {"level": level}) for (second, row), level in zip(rows, drawn, strict=True)]
    return rows, truth


def measured(site, rows, folder, has_floats=False):
    units = dict.fromkeys(site.names, "kW") | {"level": "ft", "psi": "psi"}
    well = f'diameter = "{site.diameter} ft"' + f', inlet_level = "{site.inlet_ft} ft"' * (site.trap == TRAPS[1])
    level = f'"{(site.stop_ft + site.start_ft) / 2} ft"' if has_floats else '"e.level"'
    well += f', band = "{site.start_ft - site.stop_ft} ft"' * has_floats
    top = f'timezone = "UTC"\n[alerts]\nlearn_for = "{LEARN_DAYS} d"\n[devices.e.points]\n'
    top += "".join(f'{name} = {{ column = "{name}", unit = "{unit}" }}\n' for name, unit in units.items())
    top += f'[stations.s]\nwet_well = {{ {well} }}\nwater_level = {level}\ndischarge_pressure = "e.psi"\n'
    top += f'discharge_elevation = "{GAUGE_FT} ft"\n'
    pumps = {name: f'station = "s"\npower = "e.{name}"' for name in site.names}
    bench = Bench(folder, f"sqlite:///{has_floats}.db", pumps, top=top, spacing_s=site.poll_s)
    for name in site.names:
        bench.feed(rows, name, device="e")
    return bench


def errors(bench, truth):
    """Return each pump's error in its flow, its band and its share of the gallons, or None where it is withheld."""
    with closing(bench.database):
        found = []
        for row in bench.history():
            gallons, kwh, _, _ = truth[row["pump"]]
            if row["efficiency_pct"] is None:
                found.append(None)
                continue
            band = row["efficiency_uncertainty_pct"] / row["efficiency_pct"]
            # Its kWh are metered, so the error in kWh per 1000 gal is that of the flow, over the time that has one.
            found.append((1000 * kwh / gallons / row["kwh_per_kgal"] - 1, band, row["gallons"] / gallons))
        return found


def clean(folder, seed):
    rows, truth = simulate(site := draw(seed), 2, folder)
    return [errors(measured(site, rows, folder, has_floats), truth) for has_floats in (False, True)]


def traps(folder, seed):
    rows, truth = simulate(site := draw(seed, TRAPS[seed % len(TRAPS)]), 1.5, folder)
    return errors(measured(site, rows, folder), truth)


def losses(folder, seed):
    rows, _ = simulate(site := draw(seed), LOSS_DAY + 2, folder, loss=0.1)
    bench = measured(site, rows, folder)
    with closing(bench.database), bench.database.reading() as tx:
        found = [
            (name, each) for name in site.names for each in replay(tx, bench.config, bench.pumps[name], END_OF_TIME)
        ]
    return [(name, alert.kind, round((alert.opened_ms - T0) / DAY_MS - LOSS_DAY, 2)) for name, alert in found]


def _in_a_folder(folder, trial, seed):
    (own := folder / f"{trial.__name__}-{seed}").mkdir()
    return trial(own, seed)


def _shown(found):
    return ", ".join(f"{each[0]:+.1%} ± {each[1]:.1%} ({each[2]:.0%})" if each else "withheld" for each in found)


def report_clean(results):
    for at, (title, most) in enumerate((("a level sensor", 0.03), ("floats", 0.05))):
        passed = [all(each and abs(each[0]) <= most for each in found[at]) for found in results.values()]
        for (seed, found), has_passed in zip(results.items(), passed, strict=True):
            if not has_passed or os.environ.get("SHOW"):
                print(f"  seed {seed}, {title}: {_shown(found[at])}; storm {draw(seed).storm_gpm / draw(seed).gpm:.1f}")
        shares = sorted(each[2] for found in results.values() for each in found[at] if each)
        print(f"With {title}, every flow is within {most:.0%} at {sum(passed)} of {len(passed)} stations", end="; ")
        print(
            f"the gallons are {shares[len(shares) // 2]:.1%} of the truth at the median, and {shares[0]:.1%} at least"
        )


def report_traps(results):
    for trap in TRAPS:
        own = {seed: found for seed, found in results.items() if TRAPS[seed % len(TRAPS)] == trap}
        wrong = [seed for seed, found in own.items() if any(each and abs(each[0]) > each[1] for each in found)]
        for seed in own if os.environ.get("SHOW") else wrong:
            print(f"  seed {seed}: {_shown(own[seed])}")
        withheld = sum(not any(found) for found in own.values())
        print(f"{trap}: {len(own) - len(wrong)} of {len(own)} are within their band or withheld ({withheld} withheld)")


def report_losses(results):
    pinned = {
        seed for seed, found in results.items() if found and all(name == "b" and days > 0 for name, _, days in found)
    }
    for seed in results.keys() - pinned:
        print(f"  seed {seed}: {results[seed]}")
    print(f"A loss of 10 % is pinned on its pump, and on no other, within two days at {len(pinned)} of {len(results)}")


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12059").split("-"))
    seeds = range(first, last + 1)
    for trial, report in ((clean, report_clean), (traps, report_traps), (losses, report_losses)):
        if trial.__name__ in os.environ.get("PARTS", trial.__name__):
            with ProcessPoolExecutor() as pool:
                report(dict(zip(seeds, pool.map(partial(_in_a_folder, folder, trial), seeds), strict=True)))
