"""The statistics of ASHRAE Guideline 14, as CalTRACK 4.3.2 and the R package nmecr give them.

Its band leaves out the drift of instruments, and is too narrow for a short baseline. It is shown only beside our own.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist, fmean


def student_t(probability: float, freedom: float) -> float:
    """Return a quantile of Student's t, by its series in the normal quantile (Abramowitz and Stegun, 26.7.5).

    >>> round(student_t(0.95, 10), 4)
    1.8125
    """
    z = NormalDist().inv_cdf(probability)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


def cv_rmse(used: Sequence[float], modelled: Sequence[float], parameters: int) -> float:
    """Return the root mean square of a model's misses, as a share of the mean energy."""
    squares = sum((one - other) ** 2 for one, other in zip(used, modelled, strict=True))
    return math.sqrt(squares / (len(used) - parameters)) / fmean(used)


def autocorrelation(misses: Sequence[float]) -> float:
    """Return the correlation of each miss with the next, or 0 if that is negative."""
    mean = fmean(misses)
    squares = sum((each - mean) ** 2 for each in misses)
    together = sum((one - mean) * (following - mean) for one, following in pairwise(misses))
    return max(together / squares, 0.0) if squares else 0.0


def independent(count: float, correlation: float) -> float:
    """Return how many independent periods some correlated ones are worth."""
    return count * (1 - correlation) / (1 + correlation)


def daily_factor(months_after: float) -> float:
    """Return CalTRACK's empirical factor for daily data. The guideline's own is 1.26."""
    return -0.00024 * months_after**2 + 0.03535 * months_after + 1.00286


def uncertainty(t: float, factor: float, cv: float, before: int, after: int, correlation: float) -> float:
    """Return the band as a share of the adjusted baseline. Over the share that was saved, it is the fractional one."""
    worth = independent(before, correlation)
    return t * factor * cv * math.sqrt(before / worth * (1 + 2 / worth) / after)
