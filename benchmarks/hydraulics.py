"""A year of healthy and of damaged pumps, with hydraulics from EPANET and not from pumpmon's simulator."""

import os
from dataclasses import dataclass

import numpy as np
import wntr

STEPS_A_DAY = 96
STEPS = 365 * STEPS_A_DAY
DAMAGE = 0.25
# For each kind of damage: the share of the curve's flow and of its head that is left.
DAMAGES = {"healthy": (1, 1), "leakage": (1 - DAMAGE, 1), "lost head": (1, 1 - DAMAGE / 2)}
# Efficiency over its peak, against flow over the best flow: straight lines, as EPANET takes it.
EFFICIENCY = (
    [0, 0.3, 0.55, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0],
    [0.01, 0.5, 0.79, 0.935, 0.99, 1, 0.99, 0.94, 0.76, 0.3],
)


@dataclass
class Year:
    """By kind of damage, rows of gpm, feet and kW for each 15 minutes."""

    variable: bool
    speed: np.ndarray
    runs: dict[str, np.ndarray]


def simulate(seed, folder):
    """A well lifting to a tank through a main that feeds a town. Odd seeds have a variable-speed drive."""
    chance = np.random.default_rng(seed)
    best_flow, best_head = chance.uniform(0.03, 0.12), chance.uniform(40, 120)  # m³/s, m
    peak, shutoff, variable = chance.uniform(0.6, 0.76), chance.uniform(1.3, 1.55), bool(seed % 2)
    lift = best_head * (chance.uniform(0.5, 0.65) if variable else chance.uniform(0.7, 0.9))
    hours = np.arange(STEPS) / 4
    day_angle = 2 * np.pi * hours / 24
    starts = np.repeat(chance.uniform(3, 7) + chance.normal(0, 0.7, 365), STEPS_A_DAY)
    lengths = np.repeat(chance.uniform(8, 16) + chance.normal(0, 1, 365), STEPS_A_DAY)
    into_run = (hours % 24 - starts) / lengths
    on = (into_run >= 0) & (into_run < 1)
    daily = np.repeat(chance.normal(0, 0.01, 365), STEPS_A_DAY)
    speed = on * (np.clip(0.93 + 0.05 * np.sin(2 * day_angle + seed) + daily, 0.85, 1) if variable else 1.0)
    season = 0.075 * np.sin(2 * np.pi * (hours / 8760 + chance.uniform()))
    tank = chance.uniform(0.01, 0.06) * (np.clip(into_run, 0, 1) - 0.5)

    model = wntr.network.WaterNetworkModel()
    times = model.options.time
    times.duration, times.hydraulic_timestep, times.pattern_timestep, times.report_timestep = (
        (STEPS - 1) * 900,
        900,
        900,
        900,
    )
    for name, pattern in {"lift": 1 + season + tank, "speed": speed, "town": 1 + 0.5 * np.sin(day_angle - 2)}.items():
        model.add_pattern(name, pattern.tolist())
    diameter = (best_flow / 1.3 / (np.pi / 4)) ** 0.5
    length = 0.15 * best_head * 130**1.852 * diameter**4.87 / (10.67 * best_flow**1.852)
    for at, (flow_share, head_share) in enumerate(DAMAGES.values()):
        points = [
            (flow * best_flow * flow_share, (shutoff - (shutoff - 1) * flow**2) * best_head * head_share)
            for flow in (0, 1, 1.5)
        ]
        model.add_curve(f"curve{at}", "HEAD", points)
        model.add_reservoir(f"well{at}", 0)
        model.add_reservoir(f"tank{at}", lift, "lift")
        model.add_junction(f"main{at}", 0.15 * best_flow, "town")
        model.add_pump(f"pump{at}", f"well{at}", f"main{at}", "HEAD", f"curve{at}", pattern="speed")
        model.add_pipe(f"pipe{at}", f"main{at}", f"tank{at}", length, diameter, 130)
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=os.path.join(folder, f"epanet{seed}"))

    runs = {}
    for at, (name, (flow_share, _)) in enumerate(DAMAGES.items()):
        flow, head = (
            frame.to_numpy(float)
            for frame in (results.link["flowrate"][f"pump{at}"], results.node["head"][f"main{at}"])
        )
        turning = np.where(on, speed, 1)
        # Damage wastes what the impeller still does: power follows the healthy curves at its own flow.
        relative = np.maximum(flow / flow_share / turning / best_flow, 0.05)
        efficiency = 1 - (1 - peak * np.interp(relative, *EFFICIENCY)) * turning**-0.1
        kw = (
            9.80665
            * relative
            * best_flow
            * (shutoff - (shutoff - 1) * relative**2)
            * best_head
            * turning**3
            / efficiency
        )
        runs[name] = np.column_stack([flow * 15850.3 * on, head / 0.3048, kw * on])
    return Year(variable, speed, runs)


def with_drop(year, kind, drop):
    """The year with efficiency lower, by a share for each step, than the healthy pump's at the same time."""
    healthy = year.runs["healthy"]
    if kind in ("drag", "flow meter"):
        column, power = (2, -1) if kind == "drag" else (0, 1)
        rows = healthy.copy()
        rows[:, column] *= (1 - drop) ** power
        return rows
    on = year.speed > 0
    change = np.zeros_like(healthy)
    change[on] = np.log(np.maximum(year.runs[kind][on], 1e-3 * healthy[on]) / healthy[on])
    whole = np.where(on, change @ [1, 1, -1], -1)
    return healthy * np.exp(change * (np.log1p(-drop) / np.minimum(whole, -0.02))[:, None])


def with_noise(rows, seed):
    """1 % on each reading, and 0.3 % on each instrument from day to day."""
    chance = np.random.default_rng([seed, 1])
    return (
        rows
        * (1 + chance.normal(0, 0.01, rows.shape))
        * np.repeat(1 + chance.normal(0, 0.003, (365, 3)), STEPS_A_DAY, axis=0)
    )
