"""What a pump's imported rows add up to, so that a person can see a misread."""

from collections.abc import Iterator
from typing import NamedTuple

from pumpmon.analysis.figures import coverage_pct, covered_by_energy, measured_efficiency, period_figures
from pumpmon.measure.sums import Sums

# Outside these limits a misread file is likely enough to be worth a warning.
_LEAST_COVERAGE_PCT = 80
_LEAST_USUAL_EFFICIENCY_PCT = 20
_MOST_USUAL_EFFICIENCY_PCT = 90


class Summary(NamedTuple):
    """The figures that `pumpmon import` prints for each pump."""

    kwh: float | None = None
    gallons: float | None = None
    kwh_per_kgal: float | None = None
    efficiency_pct: float | None = None
    coverage_pct: float | None = None
    flow_estimated: bool = False
    power_estimated: bool = False
    shared: bool = False


def summary_of(sums: Sums, seconds: float, lacks_flow: bool = False) -> Summary:
    figures = period_figures(sums)
    if seconds:
        figures["coverage_pct"] = coverage_pct([covered_by_energy(sums) if lacks_flow else sums], seconds)
    return Summary(**{name: figures[name] for name in Summary._fields})


def warnings_on(
    sums: Sums, seconds: float, is_on_change: bool, lacks_flow: bool = False, station: Sums | None = None
) -> Iterator[str]:
    """Yield a warning for each unlikely figure, with its likeliest cause. `station` is for shared meters."""
    if sums.is_too_uncertain:
        yield "its efficiency is withheld, as the rows do not tell it apart from the pumps that it runs with"
    coverage = summary_of(sums, seconds, lacks_flow).coverage_pct
    if coverage is not None and coverage < _LEAST_COVERAGE_PCT:
        reason = _reason_for_low_coverage(sums, seconds, is_on_change, lacks_flow)
        if station and station.paired_s - sums.paired_s > (seconds - sums.paired_s) / 2:
            reason = "it shares the station's meters and never runs alone; an hour alone would settle its share"
        yield f"coverage is only {coverage:.0f} %; {reason}"
    # The summary withholds an impossible efficiency, but that is the surest sign of a misread.
    efficiency = measured_efficiency(sums)
    if efficiency is not None and not _LEAST_USUAL_EFFICIENCY_PCT <= 100 * efficiency <= _MOST_USUAL_EFFICIENCY_PCT:
        causes = "check each point's unit, the lift, and whether a column holds amounts for each row (per_row)"
        yield f"an efficiency of {100 * efficiency:.1f} % is unlikely; {causes}"


def _reason_for_low_coverage(sums: Sums, seconds: float, is_on_change: bool, lacks_flow: bool) -> str:
    """Name whatever accounts for more than half of the time that is not covered."""
    missing_s = seconds - (sums.energy_s if lacks_flow else sums.paired_s)
    if sums.implausible_s > missing_s / 2:
        return "the readings cannot all be right, so check each point's unit, and the lift"
    if sums.set_aside_s > missing_s / 2:
        return "the checks set the rest aside, as is said above"
    if not lacks_flow and abs(sums.energy_s - sums.volume_s) > missing_s / 2:
        return f"the {'power' if sums.energy_s < sums.volume_s else 'flow'} has no value for much of the time"
    advice = "" if is_on_change else "; if they were logged only when a value changed, add --on-change"
    return f"the rows have gaps, or no values{advice}"
