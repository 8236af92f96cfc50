"""The energy and the demand of each quarter hour."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpmon.times import INTERVAL_MS, interval_end

Amounts = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indexes = NDArray[np.int64]


class Load(NamedTuple):
    """The energy and the demand in every interval from a start. An interval for which nothing is stored has 0."""

    start_ms: int
    kwh: Amounts
    demand_kw: Amounts
    is_stored: Mask

    def index_at(self, time_ms: int) -> int:
        """The index of the first interval that starts at or after a time."""
        return min(max((interval_end(time_ms) - self.start_ms) // INTERVAL_MS, 0), len(self.kwh))

    def during(self, start_ms: int, end_ms: int) -> slice:
        return slice(self.index_at(start_ms), self.index_at(end_ms))

    def plus(self, kwh: Amounts, demand_kw: Amounts) -> "Load":
        return self._replace(kwh=self.kwh + kwh, demand_kw=self.demand_kw + demand_kw)


def together(loads: Iterable[Load]) -> Load:
    """Add up one or more loads of the same time."""
    whole, *others = loads
    for other in others:
        whole = whole.plus(other.kwh, other.demand_kw)._replace(is_stored=whole.is_stored | other.is_stored)
    return whole
