"""The efficiency_drop detector on EPANET's pumps, beside a plain threshold on the daily mean.

The detector's constants were tuned on seeds 0 to 59 (SEEDS=0-59), and are reported on others.
"""

import os
from bisect import bisect_left
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.hydraulics import STEPS, STEPS_A_DAY, simulate, with_drop, with_noise
from pumpmon.alerts.drop import DropDetector
from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import Inputs
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.sums import STEADY_FIELDS, operating_point, values_of
from pumpmon.times import DAY_MS, INTERVAL_MS

START = 20_000 * DAY_MS
KINDS = ("leakage", "lost head", "drag", "flow meter")
FAULTS = {"3 % step": (0.03, 1, 10), "12 % step": (0.12, 1, 3), "6 % over 120 days": (0.06, 120 * STEPS_A_DAY, 125)}
THRESHOLDS = (0.02, 0.05)
PUMP = Pump(flow="d.flow", head="d.head", power="d.kw")
POINTS = {f"d.{name}": Point(column=name, unit=unit) for name, unit in (("flow", "gpm"), ("head", "ft"), ("kw", "kW"))}


def operating_points(year, rows, first, last):
    """Rows through pumpmon's own sampler and intervals."""
    sampler, ledger = Sampler("p", PUMP, POINTS, INTERVAL_MS), Ledger()
    for step, (flow, head, kw) in enumerate(rows[first:last].tolist(), first):
        speed = 60 * float(year.speed[step]) if year.variable else None
        inputs = Inputs(meter_flow_gpm=flow, meter_head_ft=head, meter_kw=kw, speed_hz=speed)
        ledger.add(sampler.from_inputs(START + step * INTERVAL_MS, inputs, {}))
    points = (
        operating_point(start, *values_of(sums)[-len(STEADY_FIELDS) :])
        for start, sums in sorted(ledger.take().sums.items())
    )
    return [point for point in points if point]


def detector(points, saved=None):
    starts = [point.start_ms for point in points]
    return DropDetector(
        saved, lambda low, high: points[bisect_left(starts, low) : bisect_left(starts, high)], 14 * DAY_MS, None
    )


def threshold_openings(rows, share):
    """The steps at which the day's mean efficiency falls under that of the first 14 days by a share."""
    water, kw = ((rows[:, 0] * rows[:, 1]).reshape(365, -1).sum(axis=1), rows[:, 2].reshape(365, -1).sum(axis=1))
    low = (water / kw < (1 - share) * water[:14].sum() / kw[:14].sum()) & (np.arange(365) >= 14)
    return [(day + 1) * STEPS_A_DAY for day in np.flatnonzero(low & ~np.roll(low, 1))]


def one_pump(load, seed):
    year = load(seed)
    healthy = with_noise(year.runs["healthy"], seed)
    points, results = operating_points(year, healthy, 0, STEPS), defaultdict(list)
    chance = np.random.default_rng([seed, 2])
    onsets = {kind: int(chance.integers(20 * STEPS_A_DAY, 235 * STEPS_A_DAY)) for kind in KINDS}
    watching, saved, is_open, false_alerts = detector(points), {}, False, 0
    for point in points:
        for kind, onset in onsets.items():
            if kind not in saved and point.start_ms >= START + onset * INTERVAL_MS:
                saved[kind] = watching.save(), is_open
        if change := watching.step(point):
            false_alerts += bool(change.finding) and not is_open
            is_open = bool(change.finding)
    results["pumpmon", "false"].append(false_alerts)
    for share in THRESHOLDS:
        results[share, "false"].append(len(threshold_openings(healthy, share)))

    for kind, onset in onsets.items():
        for fault, (size, ramp, days) in FAULTS.items():
            rows = with_noise(with_drop(year, kind, size * np.clip((np.arange(STEPS) - onset + 1) / ramp, 0, 1)), seed)
            onset_ms, end = START + onset * INTERVAL_MS, onset + days * STEPS_A_DAY
            after = [point for point in operating_points(year, rows, onset - 8, end) if point.start_ms >= onset_ms]
            watching = detector([point for point in points if point.start_ms < onset_ms] + after, saved[kind][0])
            change = next((change for point in after if (change := watching.step(point)) and change.finding), None)
            # An alert that was already open by mistake has not found the fault.
            found = {"pumpmon": (change.time_ms - START) // INTERVAL_MS if change and not saved[kind][1] else None}
            found |= {
                share: next((at for at in threshold_openings(rows, share) if onset < at <= end), None)
                for share in THRESHOLDS
            }
            for method, step in found.items():
                waited = (
                    np.inf
                    if step is None
                    else (year.speed[onset:step] > 0).sum() / 4
                    if size > 0.1
                    else (step - onset) / STEPS_A_DAY
                )
                results[method, fault].append((waited, kind, seed))
    return results


def report(by_pump):
    years = len(by_pump) * (365 - 14) / 365
    print(
        f"{len(by_pump)} pumps, {years:.0f} healthy pump-years judged, {len(by_pump) * len(KINDS)} cases of each fault"
    )
    limits = {"3 % step": (3, "days"), "12 % step": (1, "running hours"), "6 % over 120 days": (80, "days (4 %)")}
    for method in ("pumpmon", *THRESHOLDS):
        print(method if method == "pumpmon" else f"daily mean {100 * method:.0f} % under the first 14 days'")
        print(f"  false alerts per pump-year: {sum(pump[method, 'false'][0] for pump in by_pump) / years:.2f}")
        for fault, (limit, unit) in limits.items():
            cases = [case for pump in by_pump for case in pump[method, fault]]
            waits = np.array([case[0] for case in cases])
            by_kind = {kind: f"{np.mean([w <= limit for w, k, _ in cases if k == kind]):.0%}" for kind in KINDS}
            print(
                f"  {fault}: {np.mean(waits <= limit):.1%} within {limit} {unit};",
                f"median {np.median(waits):.2f}; {by_kind}",
            )


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "1000-1059").split("-"))
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(partial(one_pump, partial(simulate, folder=folder)), range(first, last + 1))))
