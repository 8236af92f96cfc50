"""Where each head and speed would be expected to be, from the readings on either side of it.

Noise in a gauge would flatten any curve that is fitted against its readings. So the curves' slopes
are taken at these points, whose noise is not the reading's own: they are instrumental variables.
"""

import numpy as np

from pumpmon.analysis.curves.model import Array
from pumpmon.analysis.shared_meters.running import Running

_NEIGHBOURS = 3  # on each side


def expected_shifts(running: Running) -> Array:
    """For each moment, the log of the expected over the read: for the head, and then for each pump's speed."""
    is_on = running.is_on
    heads = np.log(np.where(is_on, running.head_ft, 1)).sum(axis=1) / is_on.sum(axis=1)
    logs = np.column_stack([heads, np.log(np.where(is_on & (running.speed > 0), running.speed, 1))])
    sets = np.unique(is_on, axis=0, return_inverse=True)[1].ravel()
    runs = np.cumsum(np.diff(sets, prepend=-1) != 0)
    around, counts = np.zeros_like(logs), np.zeros(len(logs))
    for apart in range(1, _NEIGHBOURS + 1):
        is_near = runs[apart:] == runs[:-apart]
        for this, other in ((slice(apart, None), slice(-apart)), (slice(-apart), slice(apart, None))):
            around[this] += logs[other] * is_near[:, None]
            counts[this] += is_near
    shifts = np.zeros_like(logs)
    for each in range(sets.max() + 1):
        if (rows := (sets == each) & (counts > 0)).any():
            read, near = (values - values.mean(axis=0) for values in (logs[rows], around[rows] / counts[rows, None]))
            slopes = (read * near).sum(axis=0) / np.maximum((near**2).sum(axis=0), 1e-12)
            shifts[rows] = np.clip(slopes, 0, 1) * near - read
    return shifts
