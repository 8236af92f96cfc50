"""Decides a sample's status, and gives the reason for it."""

from collections.abc import Mapping, Sequence

from pumpmon.measure.checks import COUNTER_AGAINST_RATE, Verdict
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.sample import (
    COUNTER_READING,
    FLOW,
    HEAD,
    IMPLAUSIBLE,
    INCOMPLETE,
    POWER,
    RUNNING,
    SETTLING,
    STOPPED,
    Rates,
)

# For each rate, in the order of Rates: its name, its flag, and the configuration's keys that can feed it.
_NEEDS = (
    ("flow", FLOW, ("flow", "volume")),
    ("head", HEAD, ("head", "discharge_pressure", "suction_pressure", "lift", "water_level")),
    ("power", POWER, ("power", "volts", "amps", "power_factor", "energy", "kyz.count")),
)


def status_of(
    metered: Metered, verdicts: Sequence[Verdict], missing: Mapping[str, str], settling: bool, estimates: int
) -> tuple[str, str | None]:
    """Give the status and its reason.

    `missing` says, by key, why an input could not be read. `estimates` flags the rates that are estimates.
    """
    remark = "; ".join(verdict.reason for verdict in verdicts) if verdicts else None
    for verdict in verdicts:
        # A counter and its rate that disagreed while the pump ran cast no suspicion on its being stopped.
        if verdict.status == IMPLAUSIBLE and not (metered.powered is False and verdict.check == COUNTER_AGAINST_RATE):
            return IMPLAUSIBLE, verdict.reason
    absent = _why_absent(metered, verdicts, missing, estimates) if None in metered.shown.rates else None
    if metered.powered is False:
        return STOPPED, absent or remark or metered.shown.waiting
    if absent:
        return INCOMPLETE, absent
    if None in metered.shown.rates or not metered.shown.rates.input_kw:
        return SETTLING, remark or metered.shown.waiting
    if settling or (verdicts and any(verdict.status == SETTLING for verdict in verdicts)):
        return SETTLING, remark
    return RUNNING, remark


def status_without(
    shared: int,
    metered: Metered,
    verdicts: Sequence[Verdict],
    missing: Mapping[str, str],
    settling: bool,
    estimates: int,
) -> tuple[str, str | None]:
    """Give the status of a pump that has no instruments of its own for the rates in `shared`."""
    # Any number will do for a shared rate, so long as it is neither missing nor zero.
    rates = [1.0 if shared & flag else rate for rate, (_, flag, _) in zip(metered.shown.rates, _NEEDS, strict=True)]
    complete = metered._replace(shown=metered.shown._replace(rates=Rates(*rates)))
    status, reason = status_of(complete, verdicts, missing, settling, estimates)
    if metered.powered is None and status in (RUNNING, SETTLING) and not metered.shown.waiting_for:
        causes = [*(verdict.reason for verdict in verdicts), *missing.values()]
        return INCOMPLETE, f"no run state ({causes[0]})" if causes else "no run state"
    return status, reason


def _why_absent(
    metered: Metered, verdicts: Sequence[Verdict], missing: Mapping[str, str], estimates: int
) -> str | None:
    """Say which rates are missing and why, leaving out any that only waits for a counter's window to fill."""
    reasons = []
    for value, (name, flag, keys) in zip(metered.shown.rates, _NEEDS, strict=True):
        if value is not None or metered.shown.waiting_for & flag:
            continue
        rests_on = flag | (COUNTER_READING if metered.from_counters & flag else 0)
        causes = [verdict.reason for verdict in verdicts if verdict.set_aside & rests_on]
        causes += [missing[key] for key in keys if key in missing]
        # An estimate follows from the other inputs, and head may need the flow. Their reasons are then enough.
        follows = estimates & flag or (flag == HEAD and metered.shown.rates.flow_gpm is None)
        if causes or not follows:
            reasons.append(f"no {name} ({causes[0]})" if causes else f"no {name}")
    return "; ".join(reasons) or None
