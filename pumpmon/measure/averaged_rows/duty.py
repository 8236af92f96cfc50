"""Pure functions that tell whether two coarse rows differ in how long the pump ran.

A mean over a stop lies on the straight line between the pump at rest and the pump running. At rest it draws no power,
and either no water passes it or there is no head across it. So the row has the gpm per kW of a whole row, or its feet
per kW. A fault, or a move along the curve, changes both of those, and so does a slower drive.
"""

import math
from typing import NamedTuple

_SAME_SIZE = 0.03  # Rows whose size is this close are at one level.
_SAME_RATIO = 0.05  # Rows that differ in duty have their gpm per kW within this share,
_NEAR_RATIO = 0.25  # or within this share if one has under half of the other's power, where an idle load tells.
# A drive that follows a pipe's friction changes the feet per kW by a third of the change in power, so less is allowed.
_HEAD_RATIO_FOR_POWER = 0.15
_MORE_PASSING = 1.1  # The water that passes may rise by this factor from one row to another.
_GAUGE_ZERO_FT = 2  # Two gauges with no head between them may differ by this much.
_PLAIN_LOSS = 0.05  # A tank or a well does not move the head by this share from one row to another.
_SAME_SPEED = 0.01  # A smaller relative change is no change of speed,
_LEAST_SPEED_EXPONENT = 0.08  # unless the power has changed little too. Against a high lift, a little speed does much.
# An averaged speed falls in proportion to the power, and a slowed drive's by about the cube root of it.
# This exponent lies between the two.
_AVERAGED_SPEED_EXPONENT = 0.75


class Measured(NamedTuple):
    value: float
    error: float = 0.0  # as a share of the value, from the size of a count or a meter's zero

    def over(self, other: "Measured") -> "Measured":
        return Measured(self.value / other.value, self.error + other.error)


UNKNOWN = Measured(1.0, math.inf)


class Row(NamedTuple):
    """The means of a row in which the pump ran."""

    gpm: Measured
    kw: Measured
    head_ft: float
    speed: float | None = None  # only if a drive's speed is read

    def scaled(self, share: float) -> "Row":
        gpm, kw = (each._replace(value=share * each.value) for each in (self.gpm, self.kw))
        return Row(gpm, kw, share * self.head_ft, self.speed)


def size(row: Row, other: Row) -> Measured:
    """Return a row's size as a share of another's, by its power unless that is roughly known and its flow better.

    Where water passes a stopped pump, the flow says little of how long it ran.
    """
    by_power, by_flow = row.kw.over(other.kw), row.gpm.over(other.gpm)
    return by_power if by_power.error <= max(by_flow.error, _SAME_SIZE) else by_flow


def are_level(row: Row, other: Row) -> bool:
    """The head must agree too, since coarse counts can hide a change that it shows."""
    share, error = size(row, other)
    has_the_head = abs(row.head_ft - other.head_ft) < _SAME_SIZE * other.head_ft + _GAUGE_ZERO_FT
    return abs(share - 1) < _SAME_SIZE + error and (has_the_head or not error)


def has_the_flow_per_kw(row: Row, other: Row, tolerance: float) -> bool:
    ratio, error = row.gpm.over(other.gpm).over(row.kw.over(other.kw))
    return abs(ratio - 1) < tolerance + error


def has_the_head_per_kw(lower: Row, higher: Row) -> bool:
    """Say whether the head fell with the power while the flow fell by less, as where water passes the stopped pump."""
    power, flow = lower.kw.over(higher.kw), lower.gpm.over(higher.gpm)
    allowed = _HEAD_RATIO_FOR_POWER * (1 - power.value) + _GAUGE_ZERO_FT / lower.head_ft + power.error
    has_more_flow = flow.value + flow.error > power.value * (1 - power.error)
    return has_more_flow and abs(lower.head_ft / higher.head_ft / power.value - 1) < allowed


def has_a_snapshots_head(row: Row, highest: Row, resting_ft: float) -> bool | None:
    """Say whether a part row has the whole running head, as no mean could. Return None if the row cannot tell."""
    share, error = size(row, highest)
    mean_would_lose_ft = max(1 - share * (1 + error), 0.0) * (highest.head_ft - resting_ft)
    if not mean_would_lose_ft > _PLAIN_LOSS * highest.head_ft + _GAUGE_ZERO_FT or not differ_by_duty(row, highest):
        return None
    lost_share = (highest.head_ft - row.head_ft) / mean_would_lose_ft
    # A snapshot that has lost far more than a mean would was taken at rest.
    return True if lost_share < 0.25 else False if 0.75 < lost_share < 1.25 else None


def is_slowed(lower: Row, higher: Row) -> bool:
    if not lower.speed or not higher.speed:
        return False
    log_speed, log_size = math.log(lower.speed / higher.speed), math.log(size(lower, higher).value)
    has_changed = abs(log_speed) > min(_SAME_SPEED, -_LEAST_SPEED_EXPONENT * log_size)
    return has_changed and log_speed >= _AVERAGED_SPEED_EXPONENT * log_size


def differ_by_duty(row: Row, other: Row) -> bool:
    lower, higher = (row, other) if size(row, other).value < 1 else (other, row)
    share = size(lower, higher).value
    tolerance = _NEAR_RATIO if share < 0.5 else min(_SAME_RATIO, 0.75 * (1 - share))
    # An axial pump's head and power fall together as its flow rises, with no stop.
    flow = lower.gpm.over(higher.gpm)
    is_passed = flow.value < _MORE_PASSING + flow.error and has_the_head_per_kw(lower, higher)
    is_on_the_line = is_passed or has_the_flow_per_kw(lower, higher, tolerance)
    return is_on_the_line and not is_slowed(lower, higher)


def is_like(row: Row, other: Row) -> bool:
    """Say whether a row is of the same way of running as another, whatever their duties."""
    return has_the_flow_per_kw(row, other, _SAME_RATIO) and not is_slowed(row, other)
