"""A well's static level, drawdown and specific capacity, for each of some periods."""

from bisect import bisect_left
from collections.abc import Sequence
from statistics import fmean

from pumpmon.alerts.diagnosing import well_of
from pumpmon.query.scope import Row, Scope
from pumpmon.store import wells
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import interval_start


def well_figures(tx: Transaction, scope: Scope, pump: StoredPump, spans: Sequence[tuple[int, int]]) -> list[Row]:
    """Return each span's means over the runs that began in it. The rows of a pump with no well are empty."""
    if (settings := well_of(scope.config, pump)) is None:
        return [{}] * len(spans)
    readings = wells.between(tx, pump, interval_start(spans[0][0]), spans[-1][1])
    age_ms = wells.usual_age_ms(tx, pump)
    starts = [each.start_ms for each in readings]
    rows = []
    for low, high in spans:
        inside = readings[bisect_left(starts, low) : bisect_left(starts, high)]
        row: Row = {}
        if statics := [each.static_ft for each in inside if not each.age_ms]:
            row["static_lift_ft"] = fmean(statics) + settings.discharge_elevation
        if tests := [each for each in inside if each.age_ms == age_ms]:
            row["drawdown_ft"] = fmean(each.drawdown_ft for each in tests)
            row["specific_capacity_gpm_ft"] = fmean(each.flow_gpm for each in tests) / row["drawdown_ft"]
        rows.append(row)
    return rows


def with_pumping_lift(rows: Sequence[Row]) -> list[Row]:
    """Add the lift while pumping to rows of history, for a chart."""
    return [row | {"pumping_lift_ft": _pumping_lift_ft(row)} for row in rows]


def _pumping_lift_ft(row: Row) -> float | None:
    drawdown_ft: float | None = row["drawdown_ft"]
    return row["static_lift_ft"] + drawdown_ft if drawdown_ft else drawdown_ft
