"""Puts a saving into words. The row is one of `savings`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pumpmon.analysis.savings.proof import Proof
from pumpmon.config.tariff import Tariff
from pumpmon.labels import roughly
from pumpmon.units import System, show

_WORTH_TELLING = 0.01  # of the energy: an adjustment that is worth a sentence
_STILL_SHORT = 0.05  # of the efficiency that was expected before


class Remarks(NamedTuple):
    is_unsounded: bool  # A constant stands for a well's level.
    better_from: str | None  # a date shortly before the repair, from which the pump was already better
    expected_pct: float | None  # by the baseline that it had before
    basis: str  # what its yearly figures rest on


def sentences(
    row: Mapping[str, Any], proof: Proof, remarks: Remarks, tariff: Tariff | None, system: System
) -> Iterator[str]:
    yield from _the_amount(row, proof, tariff, remarks.basis)
    before_pct, after_pct = row["efficiency_before_pct"], row["efficiency_after_pct"]
    if before_pct and after_pct:
        yield f"Efficiency went from {before_pct:.1f} to {after_pct:.1f} %."
    else:
        before, after = (show(row[f"{side}_kwh_per_kgal"], "kwh_per_kgal", system) for side in ("before", "after"))
        yield f"It went from {before} to {after}. With no head to go by, the band allows for a change in that."
    if after_pct and remarks.expected_pct and after_pct < (1 - _STILL_SHORT) * remarks.expected_pct:
        yield (
            f"That is still under the {remarks.expected_pct:.1f} % that was expected of it. If the repair missed the "
            "cause, remove its entry, and the advice comes back."
        )
    if remarks.better_from:
        yield f"It was already better from about {remarks.better_from}. If the repair was then, log it for that date."
    if remarks.is_unsounded:
        yield "The band allows for a change in the water level. Soundings from before and after would narrow it."
    if abs(proof.adjustment) >= _WORTH_TELLING:
        yield (
            f"The conditions since would have taken {100 * abs(proof.adjustment):.1f} % "
            f"{'more' if proof.adjustment > 0 else 'less'} energy, and that is allowed for."
        )
    if row["shared"] and row["shown"]:
        yield "This is the pump's own. Where it runs beside others it raises their head, so its station saves less."


def _the_amount(row: Mapping[str, Any], proof: Proof, tariff: Tariff | None, basis: str) -> Iterator[str]:
    band = float(f"{row['kwh_saved_uncertainty']:.2g}")
    amount = f"{roughly(abs(row['kwh_saved'])):,.0f} ± {band:,.0f} kWh"
    over = f"in {row['days_after']} days of pumping"
    if row["shown"]:
        money = f" ({tariff.money(roughly(row['cost_saved']))})" if tariff and row["cost_saved"] is not None else ""
        yield f"It has saved {amount}{money} {over}, which is {100 * proof.saved:.1f} % of its energy."
        if row["kwh_per_year"]:
            money = (
                f" and {tariff.money(roughly(row['cost_per_year']))}"
                if tariff and row["cost_per_year"] is not None
                else ""
            )
            payback = f", which pays it back in {row['payback_years']:.1f} years" if row["payback_years"] else ""
            yield f"That is about {roughly(row['kwh_per_year']):,.0f} kWh{money} a year{payback}, {basis}."
    elif proof.is_shown:
        yield f"It has used {amount} more {over} than it would have without the repair."
    else:
        more_or_less = "less" if row["kwh_saved"] >= 0 else "more"
        yield f"A saving is not yet shown: it has used {amount} {more_or_less} {over}, which is within the band."
