"""A row for each set of a station's pumps that ran together."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pumpmon.analysis.figures import period_figures
from pumpmon.analysis.shared_meters.interval_shares import station_by_combination
from pumpmon.errors import InputError
from pumpmon.measure.shared_meters.combinations import UNKNOWN_PUMPS
from pumpmon.measure.sums import Sums, total
from pumpmon.query.history import figures
from pumpmon.query.scope import Row, Scope
from pumpmon.store.database import Transaction
from pumpmon.store.history import Totals, extent, interval_sums
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.interval_shares import combinations_within
from pumpmon.times import END_OF_TIME, INTERVAL_MS, interval_start, span

FIGURES = ("run_hours", "kwh", "gallons", "kwh_per_kgal", "efficiency_pct", "head_ft", "mean_flow_gpm", "mean_kw")
FIELDS = ("station", "pumps", *FIGURES, "flow_estimated", "power_estimated")
_LEAST_STEADY_S = 60  # A piece with less steady running than this is not charted.
_FLOW_STEP = 0.03  # The chart has a point for each step of this size in the log of the flow, which is about 3 %.
_SELDOM = 0.005  # A step with no more than this share of the pieces is too rare to chart.
_THROUGHOUT = 0.98  # A pump that ran for this share of an interval is taken to have run for all of it.

PumpSet = tuple[str, ...]
# A piece is the pumps that ran together, or None if that is not known, and their sums within one interval.
Piece = tuple[PumpSet | None, Sums]


class CombinationReport(NamedTuple):
    rows: list[Row]
    note: str | None
    by_flow: dict[PumpSet, list[Row]]  # for a chart: each set's steady running, in steps of flow


def combinations(tx: Transaction, scope: Scope) -> CombinationReport:
    """Give the rows of the station that is named, or of each station. The set that ran longest comes first."""
    if not scope.station and not scope.whole:
        raise InputError("combinations are of a station's pumps, so name the station")
    rows = []
    left_out_s = 0.0
    by_flow: dict[PumpSet, list[Row]] = {}
    for station in sorted({name for pump in scope.pumps if (name := scope.station_of(pump))}):
        by_set: dict[PumpSet | None, list[Sums]] = defaultdict(list)
        for pumps, sums in _pieces(tx, scope.of_station(station)):
            by_set[pumps].append(sums)
        left_out_s += total([Sums(), *by_set.pop(None, ())]).run_s
        found = [_row(station, pumps, total(sums)) for pumps, sums in by_set.items() if pumps]
        by_flow |= {pumps: _by_flow(sums) for pumps, sums in by_set.items() if pumps}
        rows += sorted(found, key=lambda row: -row["run_hours"])
    note = f"At least {span(1000 * left_out_s)} of running are in no row, as it is not known which pumps ran together."
    return CombinationReport(rows, note if left_out_s >= 1 else None, by_flow)


def _by_flow(pieces: list[Sums]) -> list[Row]:
    """Give one set's mean flow and kWh per 1000 gal for each step of flow at which it often ran steadily."""
    steps = defaultdict(list)
    for sums in pieces:
        if sums.steady_s >= _LEAST_STEADY_S and min(sums.gallons, sums.volume_s, sums.paired_gallons) > 0:
            steps[round(math.log(sums.gallons / sums.volume_s) / _FLOW_STEP)].append(sums)
    return [
        {"flow_gpm": 60 * sums.gallons / sums.volume_s, "kwh_per_kgal": period_figures(sums)["kwh_per_kgal"]}
        for sums in (total(steps[step]) for step in sorted(steps) if len(steps[step]) > _SELDOM * len(pieces))
    ]


def _row(station: str, pumps: PumpSet, sums: Sums) -> Row:
    shown = figures([Totals(sums)]) | {"station": station, "pumps": list(pumps), "run_hours": sums.run_s / 3600}
    return {name: shown[name] for name in FIELDS}


def _pieces(tx: Transaction, scope: Scope) -> Iterator[Piece]:
    """Give one station's pieces.

    Only a header knows which pumps ran at each moment. Without one, or before its first interval, they come from the
    pumps' own intervals.
    """
    low, high = scope.low or 0, scope.high or END_OF_TIME
    header = scope.own_headers[0] if len(scope.own_headers) == 1 else None
    stored = extent(tx, header) if header else None
    if header is None or stored is None or any(pump.header_name != header.name for pump in scope.counted):
        yield from _by_intervals(tx, scope.counted, low, high)
        return
    yield from _by_intervals(tx, scope.counted, low, min(high, interval_start(stored[0])))
    for stretch in combinations_within(tx, header, low, high):
        columns = station_by_combination(stretch, stretch.running(idle_kw=0.0))
        names = [name for name in columns if name != "seconds"]
        rows = zip(*(columns[name].tolist() for name in names), strict=True)
        for key, row in zip(stretch.keys, rows, strict=True):
            pumps = None if key == UNKNOWN_PUMPS else tuple(json.loads(key))
            yield pumps, Sums(**dict(zip(names, row, strict=True)))


def _by_intervals(tx: Transaction, pumps: list[StoredPump], low: int, high: int) -> Iterator[Piece]:
    """Give a piece for each interval in which a pump ran. Its set is known if only one ran, or all ran throughout."""
    by_start: dict[int, dict[str, Sums]] = defaultdict(dict)
    for pump in pumps:
        for start_ms, sums in interval_sums(tx, pump, low, high):
            by_start[start_ms][pump.name] = sums
    for by_pump in by_start.values():
        ran = {name: sums for name, sums in by_pump.items() if sums.run_s}
        if not ran:
            continue
        whole = total(by_pump.values())
        for name in ("run_s", "energy_s", "volume_s"):
            setattr(whole, name, max(getattr(sums, name) for sums in ran.values()))
        is_constant = len(ran) == 1 or all(sums.run_s >= _THROUGHOUT * INTERVAL_MS / 1000 for sums in ran.values())
        if len(ran) == 1:  # The time for which the pump was stopped is not the combination's.
            whole.energy_s = min(whole.energy_s, whole.run_s)
            whole.volume_s = min(whole.volume_s, whole.run_s)
        is_known = is_constant and not whole.long_row_s
        yield (tuple(sorted(ran)) if is_known else None), whole
