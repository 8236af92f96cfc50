"""Describes a coarse row, from its rates or its counts, for the check that finds means over a stop."""

import math
from typing import NamedTuple

from pumpmon.measure.checks.averaged_rows import Row
from pumpmon.measure.checks.flow_at_rest import FlowAtRest
from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.counters.pace import MANY
from pumpmon.measure.sample import FLOW, LONG_ROW_MS, POWER, Rates, Sample, Tick
from pumpmon.times import HOUR_MS


def _per_hour(claim: Claim | None, one_count: float, tick: Tick) -> tuple[float | None, float]:
    """Give a row's counted rate and its error as a share, which is infinite if no count is that row's alone."""
    if claim is None or claim.span_ms != tick.held_ms or not claim.amount:
        return None, math.inf
    return claim.amount * HOUR_MS / claim.span_ms, one_count / claim.amount


class Rows(NamedTuple):
    idle_kw: float
    flow_at_rest: FlowAtRest

    def of_rates(self, rates: Rates, speed: float | None) -> Row | None:
        flow, head, kw = rates
        if not flow or not head or not kw:
            return None
        # Where water passes the stopped pump, the flow tells nothing, and any fall in power may be a stop.
        return Row(kw, flow / kw, abs(speed or 1.0), head, math.inf if self.flow_at_rest.water_passes else 0.0)

    def counted(self, tick: Tick, metered: Metered, last: Sample | None) -> Row | None:
        """Describe the row that has just ended. A longer row's head is more likely a reading than a mean."""
        if last is None or tick.held_ms > LONG_ROW_MS or not (head := last.instant_head_ft or last.head_ft):
            return None
        one_kwh, one_gallon = metered.one_count
        kw, kw_error = last.instant_kw or last.input_kw, 0.0
        gph, flow_error = last.inputs.meter_flow_gpm and 60 * last.inputs.meter_flow_gpm, 0.0
        if metered.from_counters & POWER:
            kw, kw_error = _per_hour(metered.kwh, one_kwh, tick)
        if metered.from_counters & FLOW:
            gph, flow_error = _per_hour(metered.gallons, one_gallon, tick)
        # The better known of the two shows for how much of the row the pump ran.
        if metered.from_counters & (POWER | FLOW) == POWER:
            size = gph if last.powered and not self.flow_at_rest.water_passes else None
        else:
            size = kw if kw and kw > self.idle_kw and kw_error < 1 / MANY else None  # A lone count may be of idling.
        if size is None or size <= 0:
            return None
        per_kw, error = 1.0, math.inf
        if gph and kw and not self.flow_at_rest.water_passes:
            per_kw, error = gph / kw, kw_error + flow_error
        size_error = kw_error if size is kw else 0.0
        return Row(size, per_kw, abs(last.inputs.speed or 1.0), head, error, size_error)
