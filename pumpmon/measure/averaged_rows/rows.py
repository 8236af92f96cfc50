"""Describes a coarse row, from its rates or its counts."""

from pumpmon.measure.averaged_rows.duty import UNKNOWN, Measured, Row
from pumpmon.measure.checks.flow_at_rest import is_against_a_head
from pumpmon.measure.counters.marks import Claim
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.counters.pace import MANY
from pumpmon.measure.sample import FLOW, LONG_ROW_MS, POWER, Rates, Sample, Tick
from pumpmon.times import HOUR_MS


def of_rates(rates: Rates, speed: float | None, zero_gpm: float) -> Row | None:
    flow, head, kw = rates
    if not flow or not head or not kw or head < 0:
        return None
    return Row(_flow(flow, zero_gpm), Measured(kw), head, speed)


def of_counts(
    tick: Tick, metered: Metered, last: Sample, speed: float | None, idle_kw: float, zero_gpm: float
) -> Row | None:
    """Describe the row that has just ended. A longer row's head is more likely a reading than a mean."""
    head_ft = last.instant_head_ft or last.head_ft
    if tick.held_ms > LONG_ROW_MS or not head_ft or head_ft < 0 or last.set_aside & (FLOW | POWER):
        return None
    one_kwh, one_gallon = metered.one_count
    kw, gpm = _read(last.instant_kw or last.input_kw), _flow(last.inputs.meter_flow_gpm, zero_gpm)
    if metered.from_counters & POWER:
        kw = _counted(metered.kwh, one_kwh, tick, HOUR_MS)
    if metered.from_counters & FLOW:
        gpm = _counted(metered.gallons, one_gallon, tick, 60_000)
    if metered.from_counters & (POWER | FLOW) == POWER:
        has_run = last.powered and gpm is not UNKNOWN and is_against_a_head(head_ft)
    else:
        has_lifted = metered.powered and gpm.error < 1 / MANY and is_against_a_head(head_ft)
        has_run = kw.value > idle_kw and (kw.error < 1 / MANY or has_lifted)  # A lone count may be of idling.
    return Row(gpm, kw, head_ft, speed) if has_run else None


def _read(value: float | None) -> Measured:
    return Measured(value) if value and value > 0 else UNKNOWN


def _flow(gpm: float | None, zero_gpm: float) -> Measured:
    """A meter whose zero is out adds that to a row for as long as the pump is stopped in it."""
    return Measured(gpm, zero_gpm / gpm) if gpm and gpm > 0 else UNKNOWN


def _counted(claim: Claim | None, one_count: float, tick: Tick, unit_ms: int) -> Measured:
    """Give a counter's rate, if its claim is for this row alone."""
    if claim is None or claim.span_ms != tick.held_ms or claim.amount <= 0:
        return UNKNOWN
    return Measured(claim.amount * unit_ms / claim.span_ms, one_count / claim.amount)
