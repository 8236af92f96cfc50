"""One pump's figures over a range, at a resolution that suits a chart."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Literal

from pumpmon.alerts.present import present_shortfall
from pumpmon.analysis.advice.facts import LEAST_SHORTFALL
from pumpmon.analysis.bills.yearly import excess_between
from pumpmon.measure.sample import IMPLAUSIBLE, RUNNING
from pumpmon.query.history import history
from pumpmon.query.scope import Row, Scope
from pumpmon.store import baselines, samples
from pumpmon.store.alerts import Alert
from pumpmon.store.costs import duty_at, year_of_work
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent
from pumpmon.store.shared_meters.sample_shares import with_shares
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS, Period, interval_start, now_ms, parse_time, periods

_RESOLUTIONS: tuple[tuple[int, Period], ...] = ((2, "15min"), (10, "hour"), (800, "day"))  # up to so many days
_SAMPLES_UP_TO_MS, _MOST_SAMPLES = 6 * HOUR_MS, 4000
RECENT_MS = 7 * DAY_MS
_SERIES = ("efficiency_pct", "expected_efficiency_pct", "flow_gpm", "head_ft", "input_kw")
_NEARLY_WHOLE = 0.95  # A period with this share of its time is not marked as partial.
_A_SCRAP = 1 / 3  # A period with less than this share of the usual running is not charted.


def with_range(tx: Transaction, scope: Scope, days: int) -> Scope:
    """The scope with both ends set: by default the last days, or the last that have any data."""
    stored = [found for pump in scope.pumps if (found := extent(tx, pump))] or [(now_ms() - DAY_MS, now_ms())]
    first, last = min(low for low, _ in stored), max(high for _, high in stored)
    high = scope.high or (last if scope.low is None and last < now_ms() - days * DAY_MS else now_ms())
    low = interval_start(high - days * DAY_MS) if scope.low is None else scope.low
    low = max(low, first) if first < high else low
    return replace(scope, low=low, high=max(high, low + 60_000))


def trend(tx: Transaction, scope: Scope) -> tuple[Period | Literal["sample"], list[Row]]:
    """The resolution, and rows with `start` and each charted figure. A gap is a row of unknowns."""
    (pump,), low, high = scope.pumps, scope.low or 0, scope.high or now_ms()
    found = samples.page(tx, pump, low, high, _MOST_SAMPLES) if high - low <= _SAMPLES_UP_TO_MS else []
    if not 0 < len(found) < _MOST_SAMPLES:
        by: Period = next((each for days, each in _RESOLUTIONS if high - low <= days * DAY_MS), "month")
        return by, while_running(history(tx, scope, by))
    whole = replace(scope, low=interval_start(low))
    expected = {row["start"]: row["expected_efficiency_pct"] for row in history(tx, whole, "15min")}
    rows = []
    for own, share in with_shares(tx, pump, found):
        sample = share.given_to(own)
        if sample.gap_ms or not sample.step_ms:
            rows.append(dict.fromkeys(_SERIES) | {"start": scope.time(sample.time_ms - 1)})
        row: Row = dict.fromkeys(_SERIES)
        row |= {"start": scope.time(sample.time_ms), "flow_gpm": sample.flow_gpm, "input_kw": sample.input_kw}
        if sample.powered and sample.status != IMPLAUSIBLE:
            row["head_ft"] = sample.head_ft
        if sample.status == RUNNING and not share.is_withheld:
            row["efficiency_pct"] = sample.efficiency_pct
            row["expected_efficiency_pct"] = expected.get(scope.time(interval_start(sample.time_ms)))
        rows.append(row)
    return "sample", rows


def while_running(rows: Sequence[Row]) -> list[Row]:
    """Rows of history for a chart, with `flow_gpm` and `input_kw` as the means of the running alone.

    A period with a mere scrap of a run has none of these, as a start or an idle load would make a spike of it.
    """
    hours = [row["run_hours"] for row in rows if row["run_hours"]]
    least_hours, found = _A_SCRAP * min(median(hours or [0]), 1), []
    for row in rows:
        if row["run_hours"] is None:  # its rows are too far apart to show the runs
            found.append(row | {"flow_gpm": row["mean_flow_gpm"], "input_kw": row["mean_kw"]})
        elif row["run_hours"] <= least_hours:
            found.append(row | dict.fromkeys((*_SERIES, "kwh_per_kgal")))
        else:
            gpm = None if row["gallons"] is None else row["gallons"] / row["run_hours"] / 60
            intensity = row["kwh_per_kgal"]
            kw = 0.06 * gpm * intensity if gpm and intensity else row["kwh"] / row["run_hours"]
            found.append(row | {"flow_gpm": gpm, "input_kw": kw})
    return found


def with_partial_periods_flagged(tx: Transaction, scope: Scope, rows: list[Row], by: Period) -> list[Row]:
    """The rows with `is_partial`, which is true of a first or last period that the range or the data cuts short."""
    marked: list[Row] = [row | {"is_partial": False} for row in rows]
    stored = [found for pump in scope.pumps if (found := extent(tx, pump))]
    for row in (*marked[:1], *marked[-1:]):
        start, end = (parse_time(row[edge], scope.zone, edge) for edge in ("start", "end"))
        low, high = next(periods(start, end, by, scope.zone))
        held_ms = min(end, max(last for _, last in stored)) - max(start, min(first for first, _ in stored))
        row["is_partial"] = held_ms < _NEARLY_WHOLE * (high - low)
    return marked


def recent_points(tx: Transaction, scope: Scope, speed: float | None = None) -> list[Row]:
    """Steady running in the range's last week, brought to one speed by the affinity laws."""
    (pump,), high = scope.pumps, scope.high or now_ms()
    rows = []
    for point in baselines.operating_points(tx, pump, max(scope.low or 0, high - RECENT_MS), high):
        ratio = speed / point.speed if speed and point.speed else 1.0
        rows.append({"flow_gpm": point.flow_gpm * ratio, "head_ft": point.head_ft * ratio**2})
    return rows


def yearly_waste(tx: Transaction, scope: Scope) -> Row:
    """What a pump wastes in a year against its baseline, as of its last sample."""
    (pump,) = scope.pumps
    waste = waste_of(tx, scope, present_shortfall(tx, scope.config, pump, None), END_OF_TIME)
    stored = extent(tx, pump) if waste["kwh_per_year"] else None
    return waste | {"basis": duty_at(tx, scope.config, pump, stored[1]).basis if stored else None}


def waste_of(tx: Transaction, scope: Scope, alert: Alert | None, time_ms: int) -> Row:
    """The same as of a time. It is the figure of the alert that was open then, or with none, the week's shortfall."""
    (pump,), found = scope.pumps, dict.fromkeys(("from_pct", "to_pct", "kwh_per_year", "cost_per_year"))
    last_ms = (extent(tx, pump) or (0, 0))[1]
    end_ms = min(time_ms, last_ms)
    if alert:
        return {
            "from_pct": alert.efficiency_pct,
            "to_pct": alert.expected_efficiency_pct,
            "kwh_per_year": alert.kwh_per_year,
            "cost_per_year": alert.cost_per_year,
        }
    low, high = interval_start(max(end_ms - RECENT_MS, 0)), None if end_ms == last_ms else end_ms
    for week in history(tx, replace(scope, low=low, high=high, with_bills=False), "total"):
        actual, expected = week["efficiency_pct"], week["expected_efficiency_pct"]
        if expected and actual < expected * (1 - LEAST_SHORTFALL):
            yearly = year_of_work(tx, scope.config, pump, end_ms).cost_of(excess_between(actual / 100, expected / 100))
            return {"from_pct": actual, "to_pct": expected, **yearly._asdict()}
    return found
