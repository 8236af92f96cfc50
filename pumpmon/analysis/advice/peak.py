"""Finds demand charges that were set by a short run, or by pumps that seldom run together."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.bills.bill import demand_periods
from pumpmon.analysis.bills.calendar import slots_of
from pumpmon.analysis.bills.load import Amounts, Mask
from pumpmon.analysis.bills.typical_year import TypicalYear
from pumpmon.config.tariff import PricePeriod

_SHORT_INTERVALS = 12  # A run is short if it comes to no more than three hours in a whole bill.
_SELDOM_SHARE = 0.1  # Pumps seldom overlap if they do so for no more than this share of the running.
_RUNNING_SHARE = 0.25  # of a pump's highest demand
_LEAST_CUT = 0.2  # of the peak. A smaller one is within what the power wanders by.
_LEAST_SAVING = 0.01  # of the year's charges


class Cut(NamedTuple):
    """One bill's demand charge that could have been lower."""

    period: PricePeriod | None
    time_ms: int  # on record, of the peak
    peak_kw: float
    lower_kw: float
    hours: float  # above that, in the bill
    pumps: list[str]  # that ran at the peak
    is_an_overlap: bool


class Peak(NamedTuple):
    cuts: list[Cut]  # the dearest first
    cost_saved: float


def peak(year: TypicalYear, pumps: Mapping[str, Amounts]) -> Peak | None:
    """Return the peaks that are worth avoiding, if any are. `pumps` has each one's demand."""
    is_running = {name: kw > _RUNNING_SHARE * kw.max() for name, kw in pumps.items()}
    demand_kw, lowered_kw = year.whole.demand_kw, year.whole.demand_kw.copy()
    cuts = []
    for period, intervals in _charges(year):
        kw = demand_kw[intervals]
        at = int(intervals[kw.argmax()])
        running = np.sum([flags[intervals] for flags in is_running.values()], axis=0)
        lower_kw, is_an_overlap = _lower_level(kw, running)
        if lower_kw < (1 - _LEAST_CUT) * kw.max():
            lowered_kw[intervals] = np.minimum(lowered_kw[intervals], lower_kw)
            cut = Cut(
                period=period,
                time_ms=int(year.recorded_ms[at]),
                peak_kw=float(kw.max()),
                lower_kw=lower_kw,
                hours=np.count_nonzero(kw > lower_kw) / 4,
                pumps=[name for name, flags in is_running.items() if flags[at]],
                is_an_overlap=is_an_overlap,
            )
            cuts.append(cut)
    saved = year.saved_by(year.whole._replace(demand_kw=lowered_kw)) if cuts else 0.0
    if not saved > _LEAST_SAVING * abs(year.cost):
        return None
    rates = year.service.tariff
    return Peak(sorted(cuts, key=lambda cut: (cut.lower_kw - cut.peak_kw) * (cut.period or rates).demand_per_kw), saved)


def _charges(year: TypicalYear) -> Iterator[tuple[PricePeriod | None, np.ndarray]]:
    """Yield each demand charge of each bill, with the indexes of the intervals that can set it."""
    rates = year.service.tariff
    for span in year.spans:
        within = year.whole.during(*span)
        indexes = np.arange(within.start, within.stop)
        if rates.needs_the_peak:
            yield None, indexes
        for period, covered in demand_periods(rates, slots_of(rates.holidays, year.service.zone, *span)):
            yield period, indexes[covered]


def _lower_level(kw: Amounts, running: np.ndarray) -> tuple[float, bool]:
    """Return the demand without its short runs or without its overlaps, and whether it was the overlaps."""
    at_the_peak = running[kw.argmax()]
    fewer: Mask = running < at_the_peak
    is_seldom = np.count_nonzero(~fewer) <= max(_SELDOM_SHARE * np.count_nonzero(running), _SHORT_INTERVALS)
    if at_the_peak > 1 and is_seldom and (fewer & (running > 0)).any():
        lower_kw = float(kw[fewer].max())
        # They can take turns only if there are slack hours for the rest of the work.
        slack = np.sum(lower_kw - kw[kw < lower_kw / 2])
        if slack >= np.sum(np.maximum(kw - lower_kw, 0)):
            return lower_kw, True
    descending = -np.sort(-kw)
    return float(descending[min(_SHORT_INTERVALS, len(kw) - 1)]), False
