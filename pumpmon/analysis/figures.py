"""A period's figures for a pump or a station, worked out from its sums. A figure that cannot be trusted is None.

To add a figure, put its name at the end of `FIGURES` and work it out in `period_figures`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pumpmon.measure.sums import Sums

# These are the columns of `pumpmon history`, in their order.
FIGURES = (
    "kwh",
    "gallons",
    "kwh_per_kgal",
    "efficiency_pct",
    "expected_efficiency_pct",
    "head_ft",
    "mean_flow_gpm",
    "mean_kw",
    "run_hours",
    "starts",
    "peak_kw",
    "coverage_pct",
    "implausible_hours",
    "off_bep_hours",
    "flow_estimated",
    "excess_kwh",
    "cost",
    "cost_per_kgal",
    "set_aside_hours",
    "power_estimated",
    "shared",
    "efficiency_uncertainty_pct",
    "static_lift_ft",
    "drawdown_ft",
    "specific_capacity_gpm_ft",
)

# A long row may hide any number of stops, so run hours and starts are withheld past this share of the running.
_MOST_LONG_ROW_SHARE = 0.03
# The peak is withheld when more than this share of the energy may have been used in another interval.
_MOST_UNTIMED_SHARE = 0.6
# What a baseline expects over a small share of the steady running's energy says little of the rest.
_LEAST_JUDGED_SHARE = 0.6
# An efficiency and a head must rest on this share of the water or of the energy.
_LEAST_GAUGED_SHARE = 0.1
# Two sums of the same gallons can differ by this share through rounding alone.
_ROUNDING_SHARE = 1e-9


def period_figures(
    sums: Sums,
    *,
    pumps: Sequence[tuple[Sums, float]] = (),
    judged_kwh: float = 0.0,
    expected_kwh: float = 0.0,
    peak_kw: float = 0.0,
) -> dict[str, Any]:
    """Return every field of `FIGURES` for one period.

    For a station, `sums` is the total, and `pumps` has each pump's own sums with the share of the period for which
    it was in service. `judged_kwh` is the energy of the steady running that a baseline could judge, and
    `expected_kwh` is what a healthy pump would have used for it. `peak_kw` is the highest 15-minute mean.

    The coverage, the costs, the hours off best efficiency and a well's figures need more than sums. They are left
    None, for the caller to fill in.
    """
    pumps = pumps or [(sums, 1.0)]
    has_energy, has_volume = sums.energy_s > 0, sums.volume_s > 0
    mean_kw = sum(share * 3600 * each.kwh / each.energy_s for each, share in pumps if each.energy_s > 0)
    mean_gpm = sum(share * 60 * each.gallons / each.volume_s for each, share in pumps if each.volume_s > 0)
    figures: dict[str, Any] = dict.fromkeys(FIGURES) | {
        "kwh": sums.kwh if has_energy else None,
        "gallons": sums.gallons if has_volume else None,
        "kwh_per_kgal": _kwh_per_kgal(sums),
        "head_ft": mean_head_ft(sums),
        "mean_flow_gpm": mean_gpm if has_volume else None,
        "mean_kw": mean_kw if has_energy else None,
        "implausible_hours": sums.implausible_s / 3600,
        "set_aside_hours": sums.set_aside_s / 3600,
        "flow_estimated": sums.estimated_s > 0,
        "power_estimated": sums.power_estimated_s > 0,
        "shared": sums.shared_s > 0,
    }
    if has_energy and sums.long_row_s <= _MOST_LONG_ROW_SHARE * sums.run_s:
        figures["run_hours"] = sums.run_s / 3600
        figures["starts"] = round(sums.starts)
    if has_energy and not is_untimed(sums):
        # Less than a whole interval has no 15-minute mean, but the peak is never below the period's mean.
        figures["peak_kw"] = max(peak_kw, mean_kw)
    efficiency = measured_efficiency(sums)
    if efficiency is not None and 0 <= efficiency <= 1:
        figures["efficiency_pct"] = 100 * efficiency
        figures["efficiency_uncertainty_pct"] = 100 * sums.uncertainty or None
        if expected_kwh > 0 and judged_kwh >= _LEAST_JUDGED_SHARE * sums.steady_kwh:
            figures["expected_efficiency_pct"] = 100 * efficiency * judged_kwh / expected_kwh
            figures["excess_kwh"] = sums.powered_kwh * (1 - expected_kwh / judged_kwh)
    return figures


def is_untimed(sums: Sums) -> bool:
    return sums.untimed_kwh > _MOST_UNTIMED_SHARE * sums.kwh


def measured_efficiency(sums: Sums) -> float | None:
    """Return the water's energy over the input energy under power, even where that is impossibly high or low."""
    if _has_too_few_heads(sums):
        return None
    if sums.powered_kwh > 0 and sums.run_s > 0 and not sums.is_too_uncertain:
        return sums.water_kwh / sums.powered_kwh
    return None


def mean_head_ft(sums: Sums) -> float | None:
    """Return the mean head under power, weighted by the water pumped."""
    return sums.head_gallon_ft / sums.head_gallons if sums.head_gallons > 0 and not _has_too_few_heads(sums) else None


def _has_too_few_heads(sums: Sums) -> bool:
    """Say whether the head was withheld for nearly all of the work. What is left is then mostly starts and stops."""
    pumped = sums.gallons - sums.stopped_gallons
    if pumped <= 1 or sums.head_gallons >= _LEAST_GAUGED_SHARE * pumped:
        return False
    return sums.head_gallons < 1 or sums.powered_kwh < _LEAST_GAUGED_SHARE * sums.kwh


def _kwh_per_kgal(sums: Sums) -> float | None:
    # A flow meter's trickle at standstill is no pumping, and would give an idle day a figure.
    has_pumped = sums.gallons > sums.stopped_gallons * (1 + _ROUNDING_SHARE)
    if has_pumped and sums.paired_kwh > 0 and sums.paired_gallons > 0 and not sums.is_too_uncertain:
        return 1000 * sums.paired_kwh / sums.paired_gallons
    return None


def covered_by_energy(sums: Sums) -> Sums:
    """Return the sums of a pump that has no flow meter, with its time covered wherever its energy is known."""
    return replace(sums, paired_s=sums.energy_s)


def coverage_pct(by_pump: Sequence[Sums], period_s: float, pumps_in_service: float = 1.0) -> float:
    """Return the share of the pumps' time in service for which both energy and water are known.

    In `pumps_in_service`, a pump that was in service for half of the period counts as a half.
    """
    if period_s <= 0:
        return 0.0
    covered_s = sum(min(sums.paired_s, period_s) for sums in by_pump)
    return min(100 * covered_s / (period_s * pumps_in_service), 100.0)
