"""Friction in a vertical turbine's column. Source: Armstrong F51.183, section 4.

The copy of the table that was at hand had a damaged header and shifted rows. Its column sizes are
inferred from pipe friction (well for 6 to 12 in, fairly for 4 and 14 in), and the shaft size that
goes with each series is unknown. So the result is a range, and an estimate.

The estimate is the middle of the range. The table's doubtful figures for 2½ in are left out.
"""

from typing import NamedTuple

from pumpmon.formulas.tables import interpolate, nearest_size

# By column size in inches, a series for each shaft size, of gpm:feet per 100 ft of column.
_PRINTED = {
    4: ("""40:0.6 50:0.9 60:1.2 70:1.6 80:1.9 90:2.4 100:2.8 125:4.2 150:5.7 175:7.5""",),
    6: (
        """200:0.7 225:0.9 250:1.1 275:1.3 300:1.5 325:1.7 350:2 375:2.2 400:2.5 450:3.1 500:3.7 550:4.4 600:5.2
        650:6""",
        """200:1 225:1.2 250:1.4 275:1.7 300:2 325:2.3 350:2.6 375:2.9 400:3.3 450:4.1 500:5 550:5.8 600:6.8""",
    ),
    8: (
        """400:0.6 450:0.8 500:1 550:1.2 600:1.4 650:1.6 700:1.9 750:2.1 800:2.4 850:2.7 900:3 950:3.3 1000:3.6
        1200:5.1 1400:6.8 1600:8.8 1800:11""",
        """400:0.7 450:0.9 500:1.1 550:1.3 600:1.5 650:1.8 700:2 750:2.3 800:2.6 850:2.9 900:3.2 950:3.6 1000:3.9
        1200:5.6 1400:7.4 1600:9.5 1800:11.9""",
        """400:1 450:1.3 500:1.5 550:1.8 600:2.1 650:2.5 700:2.8 750:3.2 800:3.6 850:4 900:4.5 950:4.9 1000:5.4
        1200:7.6 1400:10""",
    ),
    10: (
        """800:0.7 850:0.8 900:0.8 950:0.9 1000:1 1200:1.4 1400:1.9 1600:2.4 1800:3 2000:3.7 2200:4.4 2400:5.2
        2600:6.1 2800:7 3000:7.9""",
        """800:0.8 850:0.9 900:1 950:1.1 1000:1.2 1200:1.7 1400:2.2 1600:2.8 1800:3.5 2000:4.3 2200:5.1 2400:6
        2600:7 2800:8 3000:9.1""",
    ),
    12: (
        """1000:0.4 1200:0.6 1400:0.8 1600:1 1800:1.2 2000:1.5 2200:1.8 2400:2.1 2600:2.5 2800:2.8 3000:3.2
        3400:4.1 3600:4.5 3800:5 4200:6 4400:6.6 4600:7.2 4800:7.8""",
        """1000:0.4 1200:0.6 1400:0.8 1600:1.1 1800:1.3 2000:1.6 2200:1.9 2400:2.3 2600:2.6 2800:3 3000:3.4
        3400:4.3 3600:4.8 3800:5.3 4200:6.4 4400:7 4600:7.6 4800:8.3""",
        """1000:0.5 1200:0.7 1400:1 1600:1.2 1800:1.5 2000:1.8 2200:2.1 2400:2.5 2600:2.9 2800:3.3 3000:3.8
        3400:4.8 3600:5.3 3800:5.9 4200:7.1 4400:7.7 4600:8.6 4800:9""",
    ),
    14: (
        """1600:0.5 1800:0.6 2000:0.7 2200:0.9 2400:1 2600:1.1 2800:1.3 3000:1.5 3400:1.9 3600:2.1 3800:2.3
        4200:2.8 4400:3 4600:3.3 4800:3.5 5000:3.8 5200:4.2 5500:4.6 5750:5 6000:5.4""",
        """1600:0.5 1800:0.7 2000:0.8 2200:1 2400:1.1 2600:1.3 2800:1.5 3000:1.7 3400:2.1 3600:2.4 3800:2.6
        4000:2.9 4200:3.1 4400:3.4 4600:3.7 4800:4 5000:4.3 5200:4.7 5500:5.1 5750:5.5 6000:6""",
        """1600:0.6 1800:0.7 2000:0.9 2200:1.1 2400:1.2 2600:1.4 2800:1.6 3000:1.9 3400:2.4 3600:2.6 3800:2.9
        4000:3.2 4200:3.5 4400:3.8 4600:4.1 4800:4.4 5000:4.8 5200:5.2 5500:5.7 5750:6.2 6000:6.7""",
    ),
}
_SERIES = {
    size: [[(float(gpm), float(feet)) for gpm, feet in (pair.split(":") for pair in text.split())] for text in texts]
    for size, texts in _PRINTED.items()
}


class ColumnFriction(NamedTuple):
    """A loss in feet: the middle of the range that shaft sizes give, and that range."""

    estimate_ft: float
    least_ft: float
    most_ft: float


def column_size(diameter_in: float) -> int:
    return nearest_size(diameter_in, _SERIES, 0.05, "column")


def column_friction(flow_gpm: float, diameter_in: float, length_ft: float) -> ColumnFriction:
    """The table's feet per 100 ft, interpolated in flow, × length / 100.

    >>> [round(feet, 2) for feet in column_friction(1000, 8, 200)]
    [9.0, 7.2, 10.8]
    """
    every = _SERIES[size := column_size(diameter_in)]
    losses = [interpolate(flow_gpm, each, "flow") for each in every if each[0][0] <= flow_gpm <= each[-1][0]]
    if not losses:
        low, high = min(each[0][0] for each in every), max(each[-1][0] for each in every)
        raise ValueError(f"{flow_gpm:.0f} gpm is outside the table for a {size} in column, {low:g} to {high:g} gpm")
    least, most = min(losses) * length_ft / 100, max(losses) * length_ft / 100
    return ColumnFriction((least + most) / 2, least, most)
