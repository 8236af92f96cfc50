"""History: a row for each period and pump, or for each period of a station."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from pumpmon.errors import InputError
from pumpmon.measure.nameplate.curve import PREFERRED_FLOW, curve_of
from pumpmon.measure.sums import Sums
from pumpmon.query.bands import Bands, share_of_several
from pumpmon.query.in_service import in_service, service_ms
from pumpmon.query.scope import Row, Scope
from pumpmon.query.wells import WELL_FIGURES, well_figures
from pumpmon.store.costs import mean_prices
from pumpmon.store.database import Transaction
from pumpmon.store.history import Totals, as_one, combine, extent, off_range, period_totals
from pumpmon.store.loads import peaks_kw
from pumpmon.store.pumps import StoredPump
from pumpmon.times import Period, interval_end, interval_start, now_ms, periods

MAX_ROWS = 1_000_000
_MOSTLY, _LITTLE = 0.6, 0.03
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
    *WELL_FIGURES,
)


def history_fields(scope: Scope) -> tuple[str, ...]:
    return ("start", "end", "station" if scope.station else "pump", *FIGURES)


def history(tx: Transaction, scope: Scope, by: Period, max_rows: int = MAX_ROWS) -> list[Row]:
    """Rows in order of time. Periods with no data between stored ones are kept, with unknown figures."""
    groups = [[*scope.counted, *scope.own_headers]] if scope.station else [[pump] for pump in scope.pumps]
    extents = {pump.id: found for pumps in groups for pump in pumps if (found := extent(tx, pump))}
    plans = []
    for pumps in groups:
        if own := [extents[pump.id] for pump in pumps if pump.id in extents]:
            spans = _spans(scope, by, min(low for low, _ in own), max(high for _, high in own), max_rows + 1)
            plans.append((pumps, spans))
        if sum(len(spans) for _, spans in plans) > max_rows:
            raise InputError(f"that is over the limit of {max_rows:,} rows; shorten the range or lengthen the period")
    rows = [row for pumps, spans in plans if spans for row in _rows(tx, scope, pumps, spans, extents, by)]
    return [row for _, row in sorted(rows, key=lambda entry: entry[0])]


def total(tx: Transaction, scope: Scope) -> Row | None:
    """The one row of a station, or of one pump, over the whole range."""
    return next(iter(history(tx, scope, "total")), None)


def _spans(scope: Scope, by: Period, first: int, last: int, most: int) -> list[tuple[int, int]]:
    """The periods that overlap the stored time, cut to the range that was asked for."""
    low, high = scope.low or 0, scope.high or 2**62
    if max(low, first) >= min(high, last):
        return []
    if by == "total":
        return [(first if scope.low is None else low, last if scope.high is None else high)]
    whole = islice(periods(max(low, first), min(high, last), by, scope.zone), most)
    return [(max(start, low), min(end, high)) for start, end in whole]


def _rows(
    tx: Transaction,
    scope: Scope,
    pumps: Sequence[StoredPump],
    spans: list[tuple[int, int]],
    extents: dict[int, tuple[int, int]],
    by: Period,
) -> list[tuple[int, Row]]:
    reads = list(spans)
    if by == "total":  # an end that was not asked for needs no cut between intervals
        low, high = reads[0]
        reads[0] = (
            interval_start(low) if scope.low is None else low,
            interval_end(high + 1) if scope.high is None else high,
        )
    by_period: list[Sequence[Totals]] = list(zip(*(period_totals(tx, pump, reads) for pump in pumps), strict=True))
    totals = [combine(parts) for parts in by_period]
    # A station's peak is that of its pumps together, not the sum or the greatest of their own.
    peaks = peaks_kw(tx, pumps, reads) if len(pumps) > 1 and scope.with_bills else [0.0] * len(spans)
    own = [extents[pump.id] for pump in pumps if pump.id in extents]
    now = max(now_ms(), *(last for _, last in own))
    name = {"station": scope.station} if scope.station else {"pump": pumps[0].name}
    prices = _mean_prices(tx, scope, pumps, spans, by_period)
    off_best = [hours for pump in pumps if (hours := _off_best_hours(tx, scope, pump, spans))]
    repeated = {
        at: period_totals(tx, replace(pump, twin_id=None), reads) for at, pump in enumerate(pumps) if pump.twin_id
    }
    bands = [Bands(tx, scope, pump) for pump in pumps]
    of_wells = [{}] * len(spans) if scope.station else well_figures(tx, scope, pumps[0], reads)
    ranges, rows = in_service(scope, pumps, extents), []
    for at, ((start, end), parts, totalled, price) in enumerate(zip(spans, by_period, totals, prices, strict=True)):
        each_ms, any_ms = service_ms(ranges, start, min(end, now))
        shares = [own_ms / any_ms if any_ms else 1.0 for own_ms in each_ms]
        for place, with_repeats in repeated.items():  # a repeat is no hole in the coverage
            if seconds := with_repeats[at].sums.energy_s:
                shares[place] *= parts[place].sums.energy_s / seconds
        of_instruments = share_of_several(bands, [part.sums for part in parts])
        if scope.station and scope.headers:
            parts, shares = _with_headers_as_one(pumps, parts, shares)
        row: Row = {"start": scope.time(start), "end": scope.time(end), **name}
        row |= figures(parts, max(totalled.peak_kw, peaks[at]), shares) | of_wells[at]
        if not scope.with_bills:
            row["peak_kw"] = None
        if of_instruments is not None and row["efficiency_pct"] is not None:
            points = row["efficiency_pct"] * of_instruments, row["efficiency_uncertainty_pct"] or 0
            row["efficiency_uncertainty_pct"] = math.hypot(*points)
        row["off_bep_hours"] = sum(hours[at] for hours in off_best) if off_best and row["kwh"] is not None else None
        if _is_priced_by_time(scope) and totalled.sums.long_row_s > _MOSTLY * totalled.sums.run_s:
            price = None  # daily or monthly readings do not show the hours of use, or the peak
        for cost, kwh in (("cost", "kwh"), ("cost_per_kgal", "kwh_per_kgal")):
            row[cost] = None if price is None or row[kwh] is None else price * row[kwh]
        # Time in which no pump was in service is a gap like any other.
        period_s = (min(end, now) - start) / 1000
        covered_s = sum(min(part.sums.paired_s, period_s) for part in parts)
        row["coverage_pct"] = min(100 * covered_s / (period_s * sum(shares)), 100.0) if period_s > 0 else 0.0
        rows.append((start, row))
    return rows


def _with_headers_as_one(
    pumps: Sequence[StoredPump], parts: Sequence[Totals], shares: Sequence[float]
) -> tuple[list[Totals], list[float]]:
    """A header and its pumps count as one, once it has readings. Before that, they are pumps like any other."""
    by_name = {pump.name: (part, share) for pump, part, share in zip(pumps, parts, shares, strict=True)}
    for header in (pump for pump in pumps if pump.is_a_header):
        left, share = by_name[header.name]
        if left.sums != Sums():
            own = [by_name.pop(pump.name) for pump in pumps if pump.header_name == header.name != pump.name]
            by_name[header.name] = as_one(left, [part for part, _ in own]), max([share, *(each for _, each in own)])
        else:
            del by_name[header.name]
    return [part for part, _ in by_name.values()], [share for _, share in by_name.values()]


def _is_priced_by_time(scope: Scope) -> bool:
    tariff = scope.config.settings.tariff
    return tariff is not None and tariff.depends_on_the_hour


def _mean_prices(
    tx: Transaction,
    scope: Scope,
    pumps: Sequence[StoredPump],
    spans: Sequence[tuple[int, int]],
    by_period: Sequence[Sequence[Totals]],
) -> Sequence[float | None]:
    """What a kWh cost in each span. Each station has a bill of its own, and so has a pump that is in none."""
    tariff = scope.config.settings.tariff
    if tariff is None or not scope.with_bills:
        return [None] * len(spans)
    bills: dict[object, list[int]] = defaultdict(list)
    for place, pump in enumerate(pumps):
        bills[scope.station_of(pump) or pump.id].append(place)
    money = [0.0] * len(spans)
    for places in bills.values():
        prices = mean_prices(tx, [pumps[place] for place in places], spans, tariff, scope.zone)
        if len(bills) == 1:
            return prices
        for at, (price, parts) in enumerate(zip(prices, by_period, strict=True)):
            money[at] += price * sum(parts[place].sums.kwh for place in places)
    energy = (sum(part.sums.kwh for part in parts) for parts in by_period)
    return [cost / kwh if kwh > 0 else tariff.price_per_kwh for cost, kwh in zip(money, energy, strict=True)]


def _off_best_hours(tx: Transaction, scope: Scope, pump: StoredPump, spans: Sequence[tuple[int, int]]) -> list[float]:
    """For each span, the steady running outside the preferred range of flow. Empty for a pump with no curve."""
    settings = scope.settings_of(pump)
    curve = curve_of(settings) if settings else None
    if settings is None or curve is None or curve.best_gpm is None:
        return []
    least, most = (share * curve.best_gpm * (settings.speed_ratio(1) or 0) for share in PREFERRED_FLOW)
    hours, starts = [0.0] * len(spans), [start for start, _ in spans]
    for start, seconds in off_range(tx, pump, starts[0], spans[-1][1], (least, most), isinstance(settings.speed, str)):
        hours[max(bisect_right(starts, start) - 1, 0)] += seconds / 3600
    return hours


def figures(parts: Sequence[Totals], peak_kw: float = 0.0, shares: Sequence[float] | None = None) -> Row:
    """The figures of one period, from each pump's totals and the share of the time for which it was in service."""
    summed = combine(parts)
    sums, own = summed.sums, list(zip((part.sums for part in parts), shares or [1.0] * len(parts), strict=True))
    has_energy, has_volume = sums.energy_s > 0, sums.volume_s > 0
    saw_the_runs = has_energy and sums.long_row_s <= _LITTLE * sums.run_s
    saw_the_peak = has_energy and sums.untimed_kwh <= _MOSTLY * sums.kwh
    efficiency = sums.water_kwh / sums.powered_kwh if sums.powered_kwh > 0 and sums.run_s > 0 else None
    if efficiency is not None and (not 0 <= efficiency <= 1 or sums.is_too_uncertain):
        efficiency = None
    # A flow meter's trickle at standstill is no pumping, and would give an idle day a figure.
    pumped = sums.paired_kwh > 0 and sums.paired_gallons > 0 and sums.gallons > sums.stopped_gallons * (1 + 1e-9)
    pumped = pumped and not sums.is_too_uncertain
    # What held for a small part of the running says little of the rest.
    judged = efficiency is not None and summed.expected_kwh > 0 and summed.judged_kwh >= _MOSTLY * sums.steady_kwh
    mean_kw = sum(share * 3600 * each.kwh / each.energy_s for each, share in own if each.energy_s > 0)
    mean_gpm = sum(share * 60 * each.gallons / each.volume_s for each, share in own if each.volume_s > 0)
    return dict.fromkeys(FIGURES) | {
        "kwh": sums.kwh if has_energy else None,
        "gallons": sums.gallons if has_volume else None,
        "kwh_per_kgal": 1000 * sums.paired_kwh / sums.paired_gallons if pumped else None,
        "efficiency_pct": None if efficiency is None else 100 * efficiency,
        "expected_efficiency_pct": 100 * (efficiency or 0) * summed.judged_kwh / summed.expected_kwh
        if judged
        else None,
        "head_ft": sums.head_gallon_ft / sums.head_gallons if sums.head_gallons > 0 else None,
        "mean_flow_gpm": mean_gpm if has_volume else None,
        "mean_kw": mean_kw if has_energy else None,
        "run_hours": sums.run_s / 3600 if saw_the_runs else None,
        "starts": round(sums.starts) if saw_the_runs else None,
        # Less than a whole interval has no 15-minute mean, but the peak is never below the period's mean.
        "peak_kw": max(summed.peak_kw, peak_kw, mean_kw) if saw_the_peak else None,
        "implausible_hours": sums.implausible_s / 3600,
        "set_aside_hours": sums.set_aside_s / 3600,
        "flow_estimated": sums.estimated_s > 0,
        "power_estimated": sums.power_estimated_s > 0,
        "shared": sums.shared_s > 0,
        "efficiency_uncertainty_pct": 100 * sums.uncertainty if efficiency is not None and sums.uncertainty else None,
        "excess_kwh": sums.powered_kwh * (1 - summed.expected_kwh / summed.judged_kwh) if judged else None,
    }
