"""The flow to show while a pump runs, before the wet well has measured that run: that of its last runs, or none."""

from typing import NamedTuple

from pumpmon.measure.sample import Inputs
from pumpmon.measure.wet_well.cycles import OWN, Fault, OpenStretch
from pumpmon.measure.wet_well.record import FIRST_RUNS, REASONS, Flow, Record

# The last runs' flow stands for a run at their speed, and at about their power. A run that goes on and on may be a
# storm's or a blocked pump's, so its power or pressure must bear them out closely.
_SAME_SPEED, ALIKE_POWER = 0.02, 0.25
_SAME_POWER, _SAME_PRESSURE = 0.08, 0.06
LONG_RUN_S, _LONG_RUN_TIMES = 45 * 60, 4  # A run is long past either this time, or this many times the last ones.
RAMP_S = 60  # A soft start or stop is over within this time.
RAMPING = "it is starting or stopping"
_OTHER_SPEED = "it runs at another speed than in the runs that the wet well measured"
OTHER_DUTY = "its power or pressure is not that of the runs that the wet well measured"
_TOGETHER = "it runs with another pump, and the wet well has yet to measure them together"
_OTHERS_UNREAD = "it is not known whether the other pumps of its wet well run"


class Estimate(NamedTuple):
    gpm: float | None
    uncertainty: float | None = None  # as a share
    reason: str | None = None  # that there is none
    withdrawn_ms: int = 0  # the time before, in which it was wrongly given the last runs' flow


def estimate(record: Record, stretch: OpenStretch | None, now_s: float, kw: float | None, inputs: Inputs) -> Estimate:
    """Return the pump's flow at a sample, which is that of its last runs. `kw` is None unless metered."""
    if stretch is None:
        return Estimate(None, reason=_OTHERS_UNREAD)
    if not stretch.pumps & OWN:  # Its stops alone would add up to no water at all.
        return Estimate(0.0) if record.last_flows(OWN, now_s) else Estimate(None, reason=record.reason)
    last = record.last_flows(stretch.pumps, now_s)
    run_s = now_s - stretch.start_s
    if last is None:
        reason = record.reason or (FIRST_RUNS if stretch.pumps == OWN else _TOGETHER)
        return Estimate(None, reason=REASONS[Fault.LONG] if run_s > LONG_RUN_S and reason == FIRST_RUNS else reason)
    if unlike := _why_unlike(last, run_s, kw, inputs):
        if unlike == OTHER_DUTY and stretch.pumps != OWN:  # The level in a storm changes what they give together.
            unlike = _TOGETHER
        stretch.unlike_s = stretch.unlike_s or now_s
        if now_s - stretch.unlike_s <= RAMP_S:
            return Estimate(None, reason=RAMPING)
        # A run that is unlike the others as soon as it is long may have been so from its start.
        withdraws = unlike == OTHER_DUTY and not stretch.was_withdrawn and run_s < LONG_RUN_S + 3 * RAMP_S
        stretch.was_withdrawn = True
        return Estimate(None, reason=unlike, withdrawn_ms=round(1000 * run_s) if withdraws else 0)
    stretch.unlike_s = None
    gpm = last.gpm * _own_share(record, stretch.pumps, now_s)
    return Estimate(gpm * (1 + record.surge) if run_s < 2 * last.seconds else gpm, record.uncertainty)


def _own_share(record: Record, pumps: int, now_s: float) -> float:
    """Pumps that run together share their flow as they would give it alone, or equally if that is not known."""
    alone = [record.last_flows(1 << bit, now_s) for bit in range(pumps.bit_length()) if pumps >> bit & 1]
    flows_gpm = [flow.gpm for flow in alone if flow]
    return flows_gpm[0] / sum(flows_gpm) if len(flows_gpm) == len(alone) and any(flows_gpm) else 1 / len(alone)


def _why_unlike(last: Flow, run_s: float, kw: float | None, inputs: Inputs) -> str | None:
    """Say why the flow of the last runs cannot stand for this one, if it cannot."""
    if _differs(inputs.speed, last.speed, _SAME_SPEED):
        return _OTHER_SPEED
    if run_s <= min(LONG_RUN_S, _LONG_RUN_TIMES * last.seconds):
        return OTHER_DUTY if _differs(kw, last.kw, ALIKE_POWER) else None
    if _differs(kw, last.kw, _SAME_POWER) or _differs(inputs.discharge_psi, last.psi, _SAME_PRESSURE):
        return OTHER_DUTY
    has_a_witness = (kw and last.kw) or (inputs.discharge_psi and last.psi)
    return None if has_a_witness else REASONS[Fault.LONG]


def _differs(now: float | None, last: float | None, share: float) -> bool:
    return now is not None and last is not None and abs(abs(now) - last) > share * last
