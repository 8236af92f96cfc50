"""What a station's header takes from its pumps: which of them run, and the rates that it has no instrument for."""

from collections.abc import Iterable, Mapping, Sequence

from pumpmon.config.pumps import Pump
from pumpmon.measure.sample import FLOW, HEAD, POWER, Member, Members, Rates, Sample

_FLAGS = {"flow": FLOW, "head": HEAD, "power": POWER}


def from_elsewhere(pump: Pump) -> int:
    return sum(_FLAGS[quantity] for quantity in pump.elsewhere)


def members_of(header: Pump, pumps: Mapping[str, Pump], samples: Iterable[Sample | None]) -> Members:
    """`samples` are its pumps', in their order, for the header's own time."""
    each = []
    for name, sample in zip(header.members, samples, strict=True):
        shared = from_elsewhere(pumps[name])
        if sample is None:
            each.append(Member(name, shared))
            continue
        now = Rates(
            flow_gpm=sample.flow_gpm,
            head_ft=sample.head_ft if sample.instant_head_ft is None else sample.instant_head_ft,
            input_kw=sample.input_kw if sample.instant_kw is None else sample.instant_kw,
        )
        is_in_doubt = not sample.powered and sample.set_aside & POWER
        speed = sample.inputs.speed and abs(sample.inputs.speed)
        each.append(
            Member(name, shared, None if is_in_doubt else sample.powered, speed, *now.without(sample.set_aside))
        )
    return Members(summed=from_elsewhere(header), each=tuple(each))


def with_sums(own: Rates, members: Members) -> tuple[Rates, dict[str, str]]:
    """A header's rates, and by key the reason for each that its pumps cannot give."""
    missing = {}
    for key, field in (("flow", "flow_gpm"), ("power", "input_kw")):
        if members.summed & _FLAGS[key]:
            # A pump's own meter may be switched off with it.
            lacking = [each.name for each in members.each if getattr(each, field) is None and each.running is not False]
            total = None if lacking else sum(getattr(each, field) or 0.0 for each in members.each)
            own, missing[key] = own._replace(**{field: total}), f"{' and '.join(lacking)} has none"
    if members.summed & HEAD:
        own = own._replace(head_ft=_mean_head([each for each in members.each if each.running] or members.each))
        missing["head"] = "one of its pumps has none"
    return own, missing


def _mean_head(pumps: Sequence[Member]) -> float | None:
    """By the water that each lifts, as near as that can be told before the split."""
    heads = [each.head_ft for each in pumps if each.head_ft is not None]
    if len(heads) < len(pumps):
        return None
    by_flow = [each.flow_gpm or 0.0 for each in pumps]
    by_power = [(each.input_kw or 0.0) / max(head, 1.0) for each, head in zip(pumps, heads, strict=True)]
    weights = by_flow if all(by_flow) else by_power if all(by_power) else [1.0] * len(pumps)
    return sum(head * weight for head, weight in zip(heads, weights, strict=True)) / sum(weights)


def run_signal(members: Members) -> float | None:
    """How many of its pumps run, as far as that shows whether any does."""
    running = sum(each.running is True for each in members.each)
    return None if members.running is None and not running else float(running)
