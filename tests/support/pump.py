"""Rows of a pump with a textbook curve, every 15 minutes, for the tests of baselines and alerts."""

import math
import random

STEP_S = 900
DAY_S = 86_400


def pump_rows(days, fault=lambda day: {}, lift=lambda day: 0, noise=0.005, seed=1, first_day=0):
    """It runs from 06:00 to 18:00 against a filling tank. `fault` gives factors for flow, head and kw."""
    chance, rows = random.Random(seed), []
    for second in range(first_day * DAY_S, days * DAY_S + 1, STEP_S):
        day = second / DAY_S
        if not 0.25 <= day % 1 < 0.75:
            rows.append((second, {"flow": 0, "head": 180, "kw": 0.1}))
            continue
        head = 195 + 20 * (day % 1 - 0.25) + lift(day)
        share = math.sqrt((260 - head) / 60)
        kw = 1000 * share * head / 3960 * 0.746 / (0.7 * (2 * share - share**2))
        factors = fault(day)
        true = {"flow": 1000 * share, "head": head, "kw": kw}
        rows.append(
            (second, {key: value * factors.get(key, 1) * chance.gauss(1, noise) for key, value in true.items()})
        )
    return rows


def from_day(first, last=math.inf, **factors):
    return lambda day: factors if first <= day < last else {}
