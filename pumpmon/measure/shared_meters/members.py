"""What a station's header takes from its pumps: which of them run, and the rates that it has no instrument for."""

from collections.abc import Iterable, Mapping, Sequence

from pumpmon.config.pumps import Pump
from pumpmon.measure.sample import FLOW, HEAD, POWER, Member, Members, Rates, Sample

_FLAGS = {"flow": FLOW, "head": HEAD, "power": POWER}


def from_elsewhere(pump: Pump) -> int:
    """Give, as flags, the rates that a pump takes from its header, or that a header takes from its pumps."""
    return sum(_FLAGS[quantity] for quantity in pump.elsewhere)


def not_its_own(pump: Pump) -> int:
    """Give, as flags, the rates that a pump's own samples never have: those that it shares, and those that it lacks."""
    flags = sum(_FLAGS[quantity] for quantity in (*pump.elsewhere, *pump.lacks))
    return 0 if pump.members else flags | (FLOW if pump.flow_after_tank else 0)


def members_of(header: Pump, pumps: Mapping[str, Pump], samples: Iterable[Sample | None]) -> Members:
    """Give the state of a header's pumps at one time. `samples` has one for each, in their order, or None."""
    each = []
    for name, sample in zip(header.members, samples, strict=True):
        shared = from_elsewhere(pumps[name])
        if sample is None:
            each.append(Member(name, shared))
            continue
        rates = Rates(
            flow_gpm=sample.flow_gpm,
            head_ft=sample.head_ft if sample.instant_head_ft is None else sample.instant_head_ft,
            input_kw=sample.input_kw if sample.instant_kw is None else sample.instant_kw,
        )
        # A pump that seems stopped may be running, if its power reading has been set aside.
        running = None if not sample.powered and sample.set_aside & POWER else sample.powered
        speed = sample.inputs.speed
        # This runs for every pump at every poll, so the record is built by position.
        each.append(Member(name, shared, running, abs(speed) if speed else speed, *rates.without(sample.set_aside)))
    return Members(summed=from_elsewhere(header), each=tuple(each))


def with_sums(own: Rates, members: Members) -> tuple[Rates, dict[str, str]]:
    """Fill in the rates that a header takes from its pumps.

    Also give, for each such quantity, the reason to show if its rate is None.
    """
    reasons = {}
    for quantity, field in (("flow", "flow_gpm"), ("power", "input_kw")):
        if members.summed & _FLAGS[quantity]:
            # A pump's own meter may be switched off with it, so a stopped pump needs no reading.
            lacking = [each.name for each in members.each if getattr(each, field) is None and each.running is not False]
            total = None if lacking else sum(getattr(each, field) or 0.0 for each in members.each)
            own = own._replace(**{field: total})
            reasons[quantity] = f"{' and '.join(lacking)} has none"
    if members.summed & HEAD:
        own = own._replace(head_ft=_mean_head([each for each in members.each if each.running] or members.each))
        reasons["head"] = "one of its pumps has none"
    return own, reasons


def _mean_head(pumps: Sequence[Member]) -> float | None:
    """Give the pumps' mean head, weighted by flow as nearly as that can be told before the split."""
    heads = [each.head_ft for each in pumps if each.head_ft is not None]
    if len(heads) < len(pumps):
        return None
    by_flow = [each.flow_gpm or 0.0 for each in pumps]
    by_power = [(each.input_kw or 0.0) / max(head, 1.0) for each, head in zip(pumps, heads, strict=True)]
    if all(by_flow):
        weights = by_flow
    elif all(by_power):
        weights = by_power
    else:
        weights = [1.0] * len(pumps)
    return sum(head * weight for head, weight in zip(heads, weights, strict=True)) / sum(weights)


def run_signal(members: Members) -> float | None:
    """Give a header's run signal: how many of its pumps are known to run, or None if it is not known whether any is."""
    running = len([each for each in members.each if each.running is True])
    return None if members.running is None and not running else float(running)
