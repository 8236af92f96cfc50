"""Adds up samples as release 1.0 did. Its samples are read this way for ever, so do not change the arithmetic.

In that release a counter's amount did not replace what a rate had given meanwhile, but was added to it. The
`filled_…_ms` fields say for how long the rate had stood in.
"""

from collections.abc import Iterator

from pumpmon.measure.sample import IMPLAUSIBLE, KW_PER_GPM_FT, RUNNING, SETTLING, Sample
from pumpmon.measure.sums import Sums
from pumpmon.times import HOUR_MS, INTERVAL_MS

_SHORT_MS = 300_000  # A count over no longer than this can be set against the other rate.
_NEARLY_ALL = 0.9  # Two counts are set against each other if the shorter spans this share of the longer.

# A piece is a start, an end, and the sums that are spread evenly between them.
_Piece = tuple[int, int, Sums]


def pieces(before: Sample | None, sample: Sample) -> Iterator[_Piece]:
    """Yield all that a sample adds, except its count of starts. `before` is the sample at the start of its step."""
    kwh, gallons = sample.counted_kwh, sample.counted_gal
    kwh_ms, gallons_ms = sample.counted_kwh_ms, sample.counted_gal_ms
    if before is not None and sample.step_ms:
        # A count that spans exactly the time held joins the rates; any other stands alone.
        held_ms = sample.step_ms - sample.gap_ms
        whole = None if sample.gap_ms else held_ms
        step_kwh = step_gallons = None
        if kwh is None or sample.filled_kwh_ms:
            step_kwh = _by_power(before, held_ms)
        elif kwh_ms == whole:
            step_kwh, kwh_ms = kwh, 0
        if gallons is None or sample.filled_gal_ms:
            step_gallons = _by_flow(before, held_ms)
        elif gallons_ms == whole:
            step_gallons, gallons_ms = gallons, 0
        yield before.time_ms, before.time_ms + held_ms, _step(before, sample, held_ms / 1000, step_kwh, step_gallons)
    if kwh_ms or gallons_ms:
        yield from _carried(None if sample.gap_ms else before, sample, kwh_ms, gallons_ms)


def _by_power(sample: Sample, span_ms: int) -> float | None:
    kw = sample.input_kw if sample.instant_kw is None else sample.instant_kw
    return None if kw is None else kw * span_ms / HOUR_MS


def _by_flow(sample: Sample, span_ms: int) -> float | None:
    gpm, metered = sample.flow_gpm, sample.inputs.meter_flow_gpm
    return None if gpm is None else (gpm if metered is None else max(metered, 0)) * span_ms / 60_000


def _carried(before: Sample | None, sample: Sample, kwh_ms: int, gallons_ms: int) -> Iterator[_Piece]:
    """Yield counts that span more than one step. They enter the ratios only where the other quantity is known."""
    end = sample.time_ms
    kwh, gallons = sample.counted_kwh or 0.0, sample.counted_gal or 0.0
    new_kwh_ms = kwh_ms - sample.filled_kwh_ms if kwh_ms else 0
    new_gallons_ms = gallons_ms - sample.filled_gal_ms if gallons_ms else 0
    if kwh_ms:
        yield end - kwh_ms, end, Sums(kwh=kwh, energy_s=new_kwh_ms / 1000)
    if gallons_ms:
        yield end - gallons_ms, end, Sums(gallons=gallons, volume_s=new_gallons_ms / 1000)
    if 0 < _NEARLY_ALL * max(new_kwh_ms, new_gallons_ms) <= (both_ms := min(new_kwh_ms, new_gallons_ms)):
        yield end - both_ms, end, Sums(paired_kwh=kwh, paired_gallons=gallons, paired_s=both_ms / 1000)
        return
    if before is None:
        return
    for span_ms, new_ms, is_energy in ((kwh_ms, new_kwh_ms, True), (gallons_ms, new_gallons_ms, False)):
        other = _by_flow(before, new_ms) if is_energy else _by_power(before, new_ms)
        # The count either corrects a rate that stood in, whose steps are in the ratios, or covers a missed read or two.
        if span_ms and other is not None and (not new_ms or new_ms == span_ms <= _SHORT_MS):
            pair = (kwh, other) if is_energy else (other, gallons)
            sums = _under_power(before, before, *pair) if span_ms <= INTERVAL_MS else Sums()
            sums.paired_kwh, sums.paired_gallons = pair
            sums.paired_s = new_ms / 1000
            yield end - span_ms, end, sums


def _under_power(at: Sample, after: Sample, kwh: float | None, gallons: float | None) -> Sums:
    """Give the sums for efficiency and head, using the head of the sample `at`."""
    head = at.head_ft if at.instant_head_ft is None else at.instant_head_ft
    if head is None or gallons is None or IMPLAUSIBLE in (at.status, after.status):
        return Sums()
    if not at.powered and not (at.input_kw is None and at.flow_gpm is None and at.counted_gal is not None):
        return Sums()
    sums = Sums(head_gallon_ft=gallons * head, head_gallons=gallons)
    if kwh is not None:
        sums.water_kwh, sums.powered_kwh = gallons * head * KW_PER_GPM_FT / 60 * (at.specific_gravity or 1.0), kwh
    return sums


def _step(before: Sample, sample: Sample, seconds: float, kwh: float | None, gallons: float | None) -> Sums:
    """Give the sums for the time that the rates of `before` hold."""
    counted = (sample.counted_kwh_ms and not sample.filled_kwh_ms) or (
        sample.counted_gal_ms and not sample.filled_gal_ms
    )
    at = sample if counted and sample.powered and not before.powered else before
    sums = _under_power(at, sample if counted else at, kwh, gallons)
    if kwh is not None:
        sums.kwh, sums.energy_s = kwh, seconds
    if gallons is not None:
        sums.gallons, sums.volume_s = gallons, seconds
    if kwh is not None and gallons is not None:
        sums.paired_kwh, sums.paired_gallons, sums.paired_s = kwh, gallons, seconds
    sums.run_s = seconds if before.powered else 0.0
    sums.implausible_s = seconds if before.status == IMPLAUSIBLE else 0.0
    sums.estimated_s = seconds if before.flow_estimated else 0.0
    sums.stopped_gallons = (gallons or 0.0) if at.powered is False and not sample.counted_gal_ms else 0.0
    flow, head, hours = before.flow_gpm, before.head_ft, seconds / 3600
    if before.status == RUNNING and sample.status in (RUNNING, SETTLING) and not sample.gap_ms and flow and head:
        sums.steady_s, sums.steady_gallons, sums.steady_head_ft_s = seconds, 60 * flow * hours, head * seconds
        sums.steady_kwh = (before.input_kw or 0.0) * hours
        sums.steady_water_kwh = flow * head * KW_PER_GPM_FT * (before.specific_gravity or 1.0) * hours
        if speed := before.inputs.speed:
            sums.steady_speed_s, sums.speed_known_s = abs(speed) * seconds, seconds
    return sums
