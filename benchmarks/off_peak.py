"""The off_peak advice on EPANET stations with a tank, against running the hours that it names.

Each station's pumps are switched by the tank's level. Its `storage` is the water above the level at which they stop.
Four weeks of its readings give the advice. It is then run for a year as it was, and for a year as advised: off in those
hours, and filling the storage in the hours before. Both years are billed here, with no code of pumpmon's.

It is tuned on seeds under 1000 (SEEDS=0-39), and reported on others.
"""

import os
import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
import wntr
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

from pumpmon.query.advice import advise
from pumpmon.query.scope import select
from tests.support.station import PLAIN, T0, Bench

GPM, GALLONS = 15850.3, 264.172  # for each m³/s, and each m³
STEP_S, DAYS_READ, DAYS = 300, 28, 364
LOW_M, HIGH_M = 2.0, 3.0  # the levels at which the lead pump starts and stops


class Site(NamedTuple):
    flows: list[float]  # of each pump at its best, in m³/s
    head: float
    friction: float
    demand: float
    area: float
    spare_m: float  # the height of the storage
    prices: tuple[float, float]  # of a kWh, off peak and on
    demand_prices: tuple[float, float]  # of a kW, for all hours and on peak
    peak_hours: tuple[int, int]
    peak_months: list[int]


def draw(seed):
    chance = np.random.default_rng(seed)
    flow, count = chance.uniform(0.03, 0.1), int(chance.integers(1, 3))
    demand = flow * count * chance.uniform(0.3, 0.55)
    spare_m = chance.uniform(2, 6)
    first, base = int(chance.integers(12, 18)), chance.uniform(0.06, 0.14)
    return Site(
        flows=[flow] * count,
        head=chance.uniform(40, 100),
        friction=chance.uniform(0.05, 0.2),
        demand=demand,
        area=demand * 3600 * chance.uniform(3, 12) / spare_m,
        spare_m=spare_m,
        prices=(base, base * chance.uniform(1.6, 3)),
        demand_prices=(chance.choice([0, 8]), chance.choice([0, 12])),
        peak_hours=(first, first + int(chance.integers(3, 7))),
        peak_months=[[6, 7, 8, 9], list(range(1, 13))][seed % 2],
    )


def town(hours):
    return 1 + 0.35 * np.sin(2 * np.pi * (hours - 9) / 24)


def network(site, seed, path):
    model, hours = wntr.network.WaterNetworkModel(), np.arange(24 * (DAYS + 1))
    times = model.options.time
    times.duration, times.hydraulic_timestep, times.report_timestep = DAYS * 86400, STEP_S, STEP_S
    by_day = np.random.default_rng([seed, 1]).normal(1, 0.04, DAYS + 1).repeat(24)
    model.add_pattern("town", (by_day * town(hours)).tolist())
    flow = sum(site.flows)
    diameter = (flow / 1.3 / (np.pi / 4)) ** 0.5
    length = site.friction * site.head * 130**1.852 * diameter**4.87 / (10.67 * flow**1.852)
    model.add_reservoir("well", 0)
    model.add_junction("gauge")
    model.add_junction("town", site.demand, "town")
    model.add_tank("tank", site.head * (1 - site.friction) - HIGH_M, 2.5, 0, 40, (4 * site.area / np.pi) ** 0.5)
    model.add_pipe("main", "gauge", "tank", length, diameter, 130)
    model.add_pipe("out", "tank", "town", 10, 2 * diameter, 130)
    for at, best in enumerate(site.flows):
        model.add_curve(f"curve{at}", "HEAD", [(q * best, (1.35 - 0.35 * q**2) * site.head) for q in (0, 1, 1.5)])
        model.add_pump(f"p{at}", "well", "gauge", "HEAD", f"curve{at}")
    wntr.network.write_inpfile(model, str(path), units="LPS")


def is_peak(site, moment, hours):
    return moment.month in site.peak_months and moment.weekday() < 5 and hours[0] <= moment.hour < hours[1]


def operate(site, path, avoided=None, most_pumps=2):
    """Return rows of each pump's flow, the head and the tank's level. `avoided` has the hours to keep off in."""
    epanet = ENepanet()
    epanet.ENopen(str(path), f"{path}.rpt", "")
    pumps = [epanet.ENgetlinkindex(f"p{at}") for at in range(len(site.flows))]
    tank, gauge = epanet.ENgetnodeindex("tank"), epanet.ENgetnodeindex("gauge")
    epanet.ENopenH()
    epanet.ENinitH(0)
    needed_m = site.demand * 3600 * town(np.arange(*avoided)).sum() / site.area if avoided else 0
    rows, on, level, seconds = [], [False] * len(pumps), 2.5, 0
    while True:
        moment = datetime.fromtimestamp(T0 / 1000 + seconds, UTC)
        is_filling = avoided and is_peak(site, moment, (0, avoided[0]))
        for at, pump in enumerate(pumps):
            start_m, stop_m = LOW_M - 0.4 * at, HIGH_M - 0.4 * at
            if is_filling and at < most_pumps:  # The operator fills it with what the hours will take, and no more.
                stop_m = (LOW_M + HIGH_M) / 2 + 0.15 + min(needed_m, site.spare_m + 0.35)
                start_m = stop_m - 0.3
            on[at] = (level < start_m or (on[at] and level < stop_m)) and not (
                avoided and is_peak(site, moment, avoided)
            )
            epanet.ENsetlinkvalue(pump, EN.STATUS, float(on[at]))
        epanet.ENrunH()
        if seconds % STEP_S == 0:
            flows = [max(epanet.ENgetlinkvalue(pump, EN.FLOW), 0) / 1000 for pump in pumps]
            rows.append([*flows, epanet.ENgetnodevalue(gauge, EN.HEAD), level])
        if (step := epanet.ENnextH()) <= 0:
            break
        seconds += step
        level = epanet.ENgetnodevalue(tank, EN.PRESSURE)
    epanet.ENcloseH()
    epanet.ENclose()
    return np.array(rows[: DAYS * 86400 // STEP_S])


def power_kw(site, rows):
    flows, head = rows[:, :-2], rows[:, -2:-1]
    return 9.80665 * flows * head / (0.72 * (1 - (1 - flows / site.flows) ** 2) + 1e-9)


def cost(site, rows):
    kw = power_kw(site, rows).sum(axis=1).reshape(-1, 900 // STEP_S).mean(axis=1)
    moments = [datetime.fromtimestamp(T0 / 1000, UTC) + timedelta(minutes=15 * at) for at in range(len(kw))]
    on_peak = np.array([is_peak(site, moment, site.peak_hours) for moment in moments])
    months = np.array([moment.month for moment in moments])
    for_all, for_peak = site.demand_prices
    demand = sum(
        for_all * kw[months == each].max() + for_peak * (kw * on_peak)[months == each].max() for each in set(months)
    )
    return (kw / 4 * np.where(on_peak, site.prices[1], site.prices[0])).sum() + demand


def advice_for(site, rows, folder):
    tariff = f"""timezone = "UTC"
[tariff]
price_per_kwh = {site.prices[0]}
demand_per_kw = {site.demand_prices[0]}
[[tariff.periods]]
price_per_kwh = {site.prices[1]}
demand_per_kw = {site.demand_prices[1]}
months = {site.peak_months}
weekdays = ["mon", "tue", "wed", "thu", "fri"]
from_hour = {site.peak_hours[0]}
to_hour = {site.peak_hours[1]}
[stations.s]
storage = "{site.area * site.spare_m * GALLONS:.0f} gal"
"""
    keys = {f"p{at}": PLAIN.replace('"d.', f'"d{at}.') + 'station = "s"' for at in range(len(site.flows))}
    units = {"flow": "gpm", "head": "ft", "kw": "kW"}
    for at in range(len(site.flows)):
        points = (f'{name} = {{ column = "{name}{at}", unit = "{unit}" }}\n' for name, unit in units.items())
        tariff += f"[devices.d{at}.points]\n{''.join(points)}"
    bench = Bench(folder, "sqlite:///pumpmon.db", keys, top=tariff, spacing_s=STEP_S)
    rows = rows[: DAYS_READ * 86400 // STEP_S + 1]
    with closing(bench.database):
        for at, kw in enumerate(power_kw(site, rows).T):
            read = np.column_stack([rows[:, at] * GPM, rows[:, -2] / 0.3048, kw])
            read *= np.random.default_rng(at).normal(1, 0.004, read.shape)
            readings = [(STEP_S * step, dict(zip(units, row, strict=True))) for step, row in enumerate(read.tolist())]
            bench.feed(readings, f"p{at}", device=f"d{at}")
        with bench.database.reading() as tx:
            rows = advise(tx, select(tx, bench.config), "us")
    return next((row for row in rows if row["kind"] == "off_peak"), None)


def trial(folder, seed):
    """Return the advised saving, the true one, and by how much of the storage the tank left its usual levels."""
    site, folder = draw(seed), folder / str(seed)
    folder.mkdir()
    os.chdir(folder)  # EPANET leaves its scratch files here.
    network(site, seed, path := folder / "station.inp")
    before = operate(site, path)
    if (row := advice_for(site, before, folder)) is None:
        return None
    avoided = tuple(map(int, re.search(r"off from (\d+):00 to (\d+):00", row["message"]).groups()))
    gpm = float(re.search(r"up to ([\d,.]+) gpm", row["message"])[1].replace(",", ""))
    after = operate(site, path, avoided, most_pumps=1 if gpm < 1.45 * GPM * site.flows[0] else 2)
    under_m = before[:, -1].min() - after[:, -1].min()
    over_m = after[:, -1].max() - before[:, -1].max() - site.spare_m
    return row["cost_per_year"], cost(site, before) - cost(site, after), max(under_m, over_m) / site.spare_m, avoided


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12059").split("-"))
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(trial, folder), range(first, last + 1)))
    advised = {seed: result for seed, result in enumerate(results, first) if result}
    print(f"{len(advised)} of {len(results)} stations are advised")
    for title, is_whole in (("all of the peak hours", True), ("some of them", False)):
        own = {seed: each for seed, each in advised.items() if (each[3] == draw(seed).peak_hours) == is_whole}
        errors = [claimed / true - 1 for claimed, true, _, _ in own.values()]
        beyond = [outside for _, _, outside, _ in own.values()]
        for (seed, each), error in zip(own.items(), errors, strict=True):
            if abs(error) > 0.2 or each[2] > 0.02:
                print(f"  seed {seed}: {each[0]:,.0f} for {each[1]:,.0f}, and {each[2]:+.0%} beyond its storage")
        print(f"{len(own)} avoid {title}: {sum(abs(each) <= 0.2 for each in errors)} are within 20 %,", end=" ")
        print(f"by {median(map(abs, errors)):.0%} at the median, and from {min(errors):+.0%} to {max(errors):+.0%}")
        print(
            f"  {sum(each <= 0.02 for each in beyond)} tanks stay within their storage; the worst is {max(beyond):+.0%}"
        )
