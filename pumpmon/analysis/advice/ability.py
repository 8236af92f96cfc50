"""What a pump can do as it is now, within the flows and speeds that it has recently been seen at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.curves.fit import falls, fit, through_one_duty
from pumpmon.analysis.curves.model import Array
from pumpmon.measure.points import OperatingPoint

_MARGIN = 0.03  # Its curves are trusted for this share of its flow beyond what was seen.
_LEAST_RANGE = 0.02  # A drive varies if its speed has ranged over more than this share.
_TABLE_SIZE = 41


class Duties(NamedTuple):
    """The ways in which a pump can meet one head, in order of flow. A pump with one speed has one way."""

    flow_gpm: Array
    input_kw: Array
    speed: Array  # in the unit that it is read in


class Ability:
    def __init__(self, points: Sequence[OperatingPoint]) -> None:
        fitted = fit(points)
        self.curves = curves = fitted if falls(fitted) else through_one_duty(points)
        self._ratios = np.percentile([curves.speed_ratio(point) for point in points], [1, 99])
        self.varies = bool(np.ptp(self._ratios) > _LEAST_RANGE)
        self._flow_offsets = np.linspace(curves.edges[0] - _MARGIN, curves.edges[1] + _MARGIN, _TABLE_SIZE)
        self._heads = curves.head_ft * np.array(
            [curves.head_share(flow_offset) for flow_offset in self._flow_offsets.tolist()]
        )

    def at_head(self, head_ft: float, speed: float | None = None) -> Duties:
        """Its duties at a head: at any speed that it has run at, or at the one that is given."""
        curves, flow_offsets, ratios = self.curves, self._flow_offsets, np.sqrt(head_ft / self._heads)
        least, most = self._ratios if self.varies else (1.0, 1.0)
        if speed and curves.speed:
            wanted = np.array([speed / curves.speed])
            wanted = wanted[(wanted > least - _LEAST_RANGE) & (wanted < most + _LEAST_RANGE)]
        else:
            wanted = np.unique([least, *ratios[(ratios > least) & (ratios < most)], most])
        wanted = wanted[(wanted >= ratios[0]) & (wanted <= ratios[-1])]
        flow_offsets = np.interp(wanted, ratios, flow_offsets)
        shares = np.array([curves.power_share(*each) for each in zip(flow_offsets, np.log(wanted), strict=True)])
        return Duties(
            flow_gpm=curves.flow_gpm * (1 + flow_offsets) * wanted,
            input_kw=curves.input_kw * shares * wanted**3,
            speed=wanted * (curves.speed or np.nan),
        )
