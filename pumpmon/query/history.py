"""History: a row for each period and pump, or for each period of a station."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise

from pumpmon.analysis.figures import FIGURES, coverage_pct, covered_by_energy, period_figures
from pumpmon.errors import InputError
from pumpmon.measure.nameplate.curve import PREFERRED_FLOW, curve_of
from pumpmon.measure.sums import Sums
from pumpmon.query.bands import Bands, combined_relative_uncertainty
from pumpmon.query.in_service import Range, service_ms, service_ranges
from pumpmon.query.scope import Row, Scope
from pumpmon.query.wells import well_figures
from pumpmon.store.accounts import accounts_of
from pumpmon.store.costs import costs_of, hides_its_hours, hides_its_peaks
from pumpmon.store.database import Transaction
from pumpmon.store.history import Totals, combine, extent, off_range, period_totals, station_totals
from pumpmon.store.loads import peaks_kw
from pumpmon.store.pumps import StoredPump
from pumpmon.times import Period, interval_end, interval_start, now_ms, periods

MAX_ROWS = 1_000_000


def history_fields(scope: Scope) -> tuple[str, ...]:
    return ("start", "end", "station" if scope.station else "pump", *FIGURES)


def history(tx: Transaction, scope: Scope, by: Period, max_rows: int = MAX_ROWS) -> list[Row]:
    """Return the rows in order of time. A period with no data between stored ones is kept, with unknown figures."""
    groups = [[*scope.counted, *scope.own_headers]] if scope.station else [[pump] for pump in scope.pumps]
    extents = {pump.id: found for pumps in groups for pump in pumps if (found := extent(tx, pump))}
    plans = []
    for pumps in groups:
        if stored := [extents[pump.id] for pump in pumps if pump.id in extents]:
            first_ms, last_ms = min(low for low, _ in stored), max(high for _, high in stored)
            plans.append((pumps, _spans(scope, by, first_ms, last_ms, max_rows + 1)))
        if sum(len(spans) for _, spans in plans) > max_rows:
            raise InputError(f"that is over the limit of {max_rows:,} rows; shorten the range or lengthen the period")
    rows = [row for pumps, spans in plans if spans for row in _rows(tx, scope, pumps, spans, extents, by)]
    return [row for _, row in sorted(rows, key=lambda entry: entry[0])]


def total(tx: Transaction, scope: Scope) -> Row | None:
    """Return the one row of a station, or of one pump, over the whole range."""
    return next(iter(history(tx, scope, "total")), None)


def figures(by_pump: Sequence[Totals], peak_kw: float = 0.0, shares: Sequence[float] | None = None) -> Row:
    """Return one period's figures, from each pump's totals and the share of the time for which it was in service."""
    whole = combine(by_pump)
    return period_figures(
        whole.sums,
        pumps=[(totals.sums, share) for totals, share in zip(by_pump, shares or [1.0] * len(by_pump), strict=True)],
        judged_kwh=whole.judged_kwh,
        expected_kwh=whole.expected_kwh,
        peak_kw=max(whole.peak_kw, peak_kw),
    )


def _spans(scope: Scope, by: Period, first_ms: int, last_ms: int, most: int) -> list[Range]:
    """Return up to `most` periods that overlap the stored time, cut to the range that was asked for."""
    low, high = scope.low or 0, scope.high or 2**62
    if max(low, first_ms) >= min(high, last_ms):
        return []
    if by == "total":
        return [(first_ms if scope.low is None else low, last_ms if scope.high is None else high)]
    uncut = islice(periods(max(low, first_ms), min(high, last_ms), by, scope.zone), most)
    return [(max(start, low), min(end, high)) for start, end in uncut]


def _spans_to_read(scope: Scope, spans: list[Range], by: Period) -> list[Range]:
    """Widen a total to whole intervals at an end that was not asked for, which saves reading samples there."""
    if by != "total":
        return spans
    ((low, high),) = spans
    return [(interval_start(low) if scope.low is None else low, interval_end(high + 1) if scope.high is None else high)]


def _rows(
    tx: Transaction,
    scope: Scope,
    pumps: Sequence[StoredPump],
    spans: list[Range],
    extents: dict[int, Range],
    by: Period,
) -> list[tuple[int, Row]]:
    """Return the start and the row of each span, for one pump or for a station's pumps together."""
    to_read = _spans_to_read(scope, spans, by)
    by_period: list[Sequence[Totals]] = list(zip(*(period_totals(tx, pump, to_read) for pump in pumps), strict=True))
    # A station's peak is that of its pumps together, not the sum or the greatest of their own.
    peaks = peaks_kw(tx, pumps, to_read) if len(pumps) > 1 and scope.with_bills else [0.0] * len(spans)
    now = max(now_ms(), *(extents[pump.id][1] for pump in pumps if pump.id in extents))
    owner = {"station": scope.station} if scope.station else {"pump": pumps[0].name}
    costs = _costs(tx, scope, pumps, spans, by_period)
    off_bep = [hours for pump in pumps if (hours := _off_bep_hours(tx, scope, pump, spans))]
    with_repeats = {
        position: period_totals(tx, replace(pump, twin_id=None), to_read)
        for position, pump in enumerate(pumps)
        if pump.twin_id
    }
    bands = [Bands(tx, scope, pump) for pump in pumps]
    wells = [{}] * len(spans) if scope.station else well_figures(tx, scope, pumps[0], to_read)
    in_service = service_ranges(scope, pumps, extents)
    lack_flow = ["flow" in scope.lacks(pump) for pump in pumps]
    rows = []
    for index, ((start, end), by_pump, cost) in enumerate(zip(spans, by_period, costs, strict=True)):
        whole = combine(by_pump)
        each_ms, any_ms = service_ms(in_service, start, min(end, now))
        shares = [own_ms / any_ms if any_ms else 1.0 for own_ms in each_ms]
        # Time that is left out because it repeats a twin's readings is no hole in the coverage.
        for position, repeated in with_repeats.items():
            if seconds := repeated[index].sums.energy_s:
                shares[position] *= by_pump[position].sums.energy_s / seconds
        relative_uncertainty = combined_relative_uncertainty(
            bands, [totals.sums for totals in by_pump], (start + min(end, now)) // 2
        )
        by_pump = [
            totals._replace(sums=covered_by_energy(totals.sums)) if lacks_flow else totals
            for totals, lacks_flow in zip(by_pump, lack_flow, strict=True)
        ]
        if scope.station and scope.headers:
            by_pump, shares = _with_headers_as_one(pumps, by_pump, shares)

        row: Row = {"start": scope.time(start), "end": scope.time(end), **owner}
        row |= figures(by_pump, max(whole.peak_kw, peaks[index]), shares)
        row |= wells[index]
        if not scope.with_bills:
            row["peak_kw"] = None
        if relative_uncertainty is not None and row["efficiency_pct"] is not None:
            from_instruments = row["efficiency_pct"] * relative_uncertainty
            from_shared_meters = row["efficiency_uncertainty_pct"] or 0
            row["efficiency_uncertainty_pct"] = math.hypot(from_instruments, from_shared_meters)
        if off_bep and row["kwh"] is not None:
            row["off_bep_hours"] = sum(hours[index] for hours in off_bep)
        if row["kwh"] is not None and not math.isnan(cost):
            row["cost"] = cost
            if row["kwh_per_kgal"] is not None and row["kwh"] > 0:
                row["cost_per_kgal"] = cost / row["kwh"] * row["kwh_per_kgal"]
        # Time in which no pump was in service is a gap like any other.
        period_s = (min(end, now) - start) / 1000
        row["coverage_pct"] = coverage_pct([totals.sums for totals in by_pump], period_s, sum(shares))
        rows.append((start, row))
    return rows


def _with_headers_as_one(
    pumps: Sequence[StoredPump], by_pump: Sequence[Totals], shares: Sequence[float]
) -> tuple[list[Totals], list[float]]:
    """Merge each header that has readings with its pumps. Until it has any, they are pumps like any other."""
    by_name = {pump.name: (totals, share) for pump, totals, share in zip(pumps, by_pump, shares, strict=True)}
    for header in (pump for pump in pumps if pump.is_a_header):
        remainder, header_share = by_name[header.name]
        if remainder.sums == Sums():
            del by_name[header.name]
            continue
        members = [by_name.pop(pump.name) for pump in pumps if pump.header_name == header.name != pump.name]
        merged = station_totals(remainder, [totals for totals, _ in members])
        by_name[header.name] = merged, max([header_share, *(share for _, share in members)])
    return [totals for totals, _ in by_name.values()], [share for _, share in by_name.values()]


def _costs(
    tx: Transaction,
    scope: Scope,
    pumps: Sequence[StoredPump],
    spans: Sequence[Range],
    by_period: Sequence[Sequence[Totals]],
) -> list[float]:
    """Return each span's share of the bills that the pumps are on, or NaN where that cannot be worked out."""
    if scope.config.any_tariff is None or not scope.with_bills:
        return [math.nan] * len(spans)
    costs = [0.0] * len(spans)
    for account in accounts_of(scope.config, pumps, scope.every):
        versions = account.tariff.versions if account.tariff else ()
        needs_the_hours = any(rates.prices_the_hour for rates in versions)
        needs_the_peaks = any(rates.charges_for_demand for rates in versions)
        positions = [position for position, pump in enumerate(pumps) if pump in account.pumps]
        for index, (price, by_time) in enumerate(costs_of(tx, account, spans)):
            sums = combine([by_period[index][position] for position in positions]).sums
            is_hidden = (needs_the_hours and hides_its_hours(sums)) or (needs_the_peaks and hides_its_peaks(sums))
            costs[index] += math.nan if is_hidden else price * sums.kwh + by_time
    return costs


def _off_bep_hours(tx: Transaction, scope: Scope, pump: StoredPump, spans: Sequence[Range]) -> list[float]:
    """Return each span's hours of steady running outside the preferred range of flow, or [] with no pump curve."""
    dated = pump.dated_settings_in(scope.config)
    starts, hours, has_a_curve = [start for start, _ in spans], [0.0] * len(spans), False
    dates = [change.from_ms for change in dated.changes if starts[0] < change.from_ms < spans[-1][1]] if dated else []
    for low, high in pairwise([starts[0], *dates, spans[-1][1]]):
        settings = dated.at(low) if dated else None
        curve = curve_of(settings) if settings else None
        if settings is None or curve is None or curve.best_gpm is None:
            continue
        has_a_curve = True
        least, most = (share * curve.best_gpm * (settings.speed_ratio(1) or 0) for share in PREFERRED_FLOW)
        for start, seconds in off_range(tx, pump, low, high, (least, most), isinstance(settings.speed, str)):
            hours[max(bisect_right(starts, start) - 1, 0)] += seconds / 3600
    return hours if has_a_curve else []
