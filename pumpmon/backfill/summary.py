"""What a pump's imported rows add up to, so that a person can see a misread."""

from collections.abc import Iterator
from typing import NamedTuple

from pumpmon.measure.sums import Sums

_LEAST_COVERAGE_PCT = 80
_USUAL_EFFICIENCY_PCT = (20, 90)


class Summary(NamedTuple):
    kwh: float | None = None
    gallons: float | None = None
    kwh_per_kgal: float | None = None
    efficiency_pct: float | None = None
    coverage_pct: float | None = None
    flow_estimated: bool = False
    power_estimated: bool = False
    shared: bool = False


def summary_of(sums: Sums, seconds: float) -> Summary:
    is_sure = not sums.is_too_uncertain
    return Summary(
        kwh=sums.kwh if sums.energy_s > 0 else None,
        gallons=sums.gallons if sums.volume_s > 0 else None,
        kwh_per_kgal=1000 * sums.paired_kwh / sums.paired_gallons if sums.paired_gallons > 0 and is_sure else None,
        efficiency_pct=100 * sums.water_kwh / sums.powered_kwh
        if sums.powered_kwh > 0 and sums.run_s > 0 and is_sure
        else None,
        coverage_pct=min(100 * sums.paired_s / seconds, 100.0) if seconds else None,
        flow_estimated=sums.estimated_s > 0,
        power_estimated=sums.power_estimated_s > 0,
        shared=sums.shared_s > 0,
    )


def warnings_on(sums: Sums, seconds: float, is_on_change: bool) -> Iterator[str]:
    """Each figure that is unlikely, with its likeliest cause."""
    found = summary_of(sums, seconds)
    if sums.is_too_uncertain:
        yield "its efficiency is withheld, as the rows do not tell it apart from the pumps that it runs with"
    if found.coverage_pct is not None and found.coverage_pct < _LEAST_COVERAGE_PCT:
        yield f"coverage is only {found.coverage_pct:.0f} %; {_why_so_little(sums, seconds, is_on_change)}"
    if (
        found.efficiency_pct is not None
        and not _USUAL_EFFICIENCY_PCT[0] <= found.efficiency_pct <= _USUAL_EFFICIENCY_PCT[1]
    ):
        causes = "check each point's unit, the lift, and whether a column holds amounts for each row (per_row)"
        yield f"an efficiency of {found.efficiency_pct:.1f} % is unlikely; {causes}"


def _why_so_little(sums: Sums, seconds: float, is_on_change: bool) -> str:
    missing_s = seconds - sums.paired_s
    if sums.implausible_s > missing_s / 2:
        return "the readings cannot all be right, so check each point's unit, and the lift"
    if sums.set_aside_s > missing_s / 2:
        return "the checks set the rest aside, as is said above"
    if abs(sums.energy_s - sums.volume_s) > missing_s / 2:
        return f"the {'power' if sums.energy_s < sums.volume_s else 'flow'} has no value for much of the time"
    advice = "" if is_on_change else "; if they were logged only when a value changed, add --on-change"
    return f"the rows have gaps, or no values{advice}"
