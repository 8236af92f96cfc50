"""A row for each set of a station's pumps that ran together."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pumpmon.analysis.shared_meters.interval_shares import station_by_combination
from pumpmon.errors import InputError
from pumpmon.measure.sums import Sums, total
from pumpmon.query.history import figures
from pumpmon.query.scope import Row, Scope
from pumpmon.store.database import Transaction
from pumpmon.store.history import Totals, extent, interval_sums
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.interval_shares import combinations_within
from pumpmon.times import END_OF_TIME, INTERVAL_MS, span

FIGURES = ("run_hours", "kwh", "gallons", "kwh_per_kgal", "efficiency_pct", "head_ft", "mean_flow_gpm", "mean_kw")
FIELDS = ("station", "pumps", *FIGURES, "flow_estimated", "power_estimated")
_LEAST_STEADY_S, _FLOW_STEP, _SELDOM = 60, 0.03, 0.005
_WHOLLY = 0.98  # of an interval

Piece = tuple[tuple[str, ...] | None, int, Sums]  # the pumps that ran, if that is known, in an interval


class CombinationReport(NamedTuple):
    rows: list[Row]
    note: str | None
    by_flow: dict[tuple[str, ...], list[Row]]  # for a chart: each set's steady running, in steps of flow


def combinations(tx: Transaction, scope: Scope) -> CombinationReport:
    """The longest running first. With no station named, those of each."""
    if not scope.station and not scope.whole:
        raise InputError("combinations are of a station's pumps, so name the station")
    rows, left_out_s = [], 0.0
    by_flow: dict[tuple[str, ...], list[Row]] = {}
    for station in sorted({name for pump in scope.pumps if (name := scope.station_of(pump))}):
        by_set: dict[tuple[str, ...] | None, list[Sums]] = defaultdict(list)
        for pumps, _, sums in pieces(tx, scope.of_station(station)):
            by_set[pumps].append(sums)
        left_out_s += total([Sums(), *by_set.pop(None, ())]).run_s
        found = [_row(station, pumps, total(sums)) for pumps, sums in by_set.items() if pumps]
        by_flow |= {pumps: _by_flow(sums) for pumps, sums in by_set.items() if pumps}
        rows += sorted(found, key=lambda row: -row["run_hours"])
    note = f"{span(1000 * left_out_s)} of running are in no row, as it is not known which pumps ran together."
    return CombinationReport(rows, note if left_out_s >= 1 else None, by_flow)


def _by_flow(pieces: list[Sums]) -> list[Row]:
    steps = defaultdict(list)
    for sums in pieces:
        if sums.steady_s >= _LEAST_STEADY_S and min(sums.gallons, sums.volume_s, sums.paired_gallons) > 0:
            steps[round(math.log(sums.gallons / sums.volume_s) / _FLOW_STEP)].append(sums)
    return [
        {"flow_gpm": 60 * sums.gallons / sums.volume_s, "kwh_per_kgal": 1000 * sums.paired_kwh / sums.paired_gallons}
        for sums in (total(steps[step]) for step in sorted(steps) if len(steps[step]) > _SELDOM * len(pieces))
    ]


def _row(station: str, pumps: tuple[str, ...], sums: Sums) -> Row:
    shown = figures([Totals(sums)]) | {"station": station, "pumps": list(pumps), "run_hours": sums.run_s / 3600}
    return {name: shown[name] for name in FIELDS}


def pieces(tx: Transaction, scope: Scope) -> Iterator[Piece]:
    """Of one station. Only a header knows which pumps ran at each moment."""
    low, high = scope.low or 0, scope.high or END_OF_TIME
    header = scope.own_headers[0] if len(scope.own_headers) == 1 else None
    stored = extent(tx, header) if header else None
    if header is None or stored is None or any(pump.header_name != header.name for pump in scope.counted):
        yield from _by_intervals(tx, scope.counted, low, high)
        return
    yield from _by_intervals(tx, scope.counted, low, min(high, stored[0] - stored[0] % INTERVAL_MS))
    for parts in combinations_within(tx, header, low, high):
        columns = station_by_combination(parts, parts.running(0.0))
        names = [name for name in columns if name != "seconds"]
        rows = zip(*(columns[name].tolist() for name in names), strict=True)
        for key, start_ms, row in zip(parts.keys, parts.start_ms.tolist(), rows, strict=True):
            yield tuple(json.loads(key)) if key else None, start_ms, Sums(**dict(zip(names, row, strict=True)))


def _by_intervals(tx: Transaction, pumps: list[StoredPump], low: int, high: int) -> Iterator[Piece]:
    """From the pumps' own intervals, of those in which none started or stopped."""
    by_start: dict[int, dict[str, Sums]] = defaultdict(dict)
    for pump in pumps:
        for start_ms, sums in interval_sums(tx, pump, low, high):
            by_start[start_ms][pump.name] = sums
    for start_ms, each in by_start.items():
        ran = {name: sums for name, sums in each.items() if sums.run_s}
        if not ran:
            continue
        whole = total(each.values())
        for name in ("run_s", "energy_s", "volume_s"):
            setattr(whole, name, max(getattr(sums, name) for sums in ran.values()))
        is_constant = len(ran) == 1 or all(sums.run_s >= _WHOLLY * INTERVAL_MS / 1000 for sums in ran.values())
        if len(ran) == 1:  # the time for which it stood is not the combination's
            whole.energy_s, whole.volume_s = min(whole.energy_s, whole.run_s), min(whole.volume_s, whole.run_s)
        yield tuple(sorted(ran)) if is_constant and not whole.long_row_s else None, start_ms, whole
