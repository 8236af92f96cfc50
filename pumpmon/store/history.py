"""Sums over periods, from the intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from pumpmon.measure.sums import SUM_FIELDS, TOTAL_FIELDS, Sums, total
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.days import DEMAND_KW, aggregate, summed_to_ms
from pumpmon.store.intervals import sum_samples
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS, day_start, interval_end, interval_start

_OF_SUMS = (*TOTAL_FIELDS, "steady_kwh")
_SUMMED = (*_OF_SUMS, "judged_kwh", "expected_kwh", "peak_kw")
_PERIODS_PER_QUERY = 50
_DAYS = "FROM days WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?"


class Totals(NamedTuple):
    sums: Sums
    # What the steady running that a baseline could judge took, and what a healthy pump would have.
    judged_kwh: float = 0.0
    expected_kwh: float = 0.0
    peak_kw: float = 0.0


def combine(parts: Sequence[Totals]) -> Totals:
    if len(parts) == 1:
        return parts[0]
    return Totals(
        total(part.sums for part in parts),
        sum(part.judged_kwh for part in parts),
        sum(part.expected_kwh for part in parts),
        max((part.peak_kw for part in parts), default=0.0),
    )


def as_one(left: Totals, pumps: Sequence[Totals]) -> Totals:
    """A station that is metered as one, from what its header has left and its pumps' shares of the same time."""
    whole = combine([left, *pumps])
    sums, own = replace(whole.sums, shared_s=0.0, doubt_kwh=0.0), [each.sums for each in pumps]
    for amount, seconds in (("kwh", "energy_s"), ("gallons", "volume_s")):
        longest_s = max(getattr(each, seconds) for each in (left.sums, *own))
        # Where the pumps have the meters, the station's mean is the sum of their means.
        mean = sum(getattr(each, amount) / getattr(each, seconds) for each in own if getattr(each, seconds))
        setattr(sums, seconds, longest_s if getattr(left.sums, seconds) or mean <= 0 else getattr(sums, amount) / mean)
    sums.paired_s = max(left.sums.paired_s, sum(each.paired_s for each in own) / max(len(own), 1))
    return whole._replace(sums=sums)


def intervals_of(pump: StoredPump) -> str:
    return "FROM intervals WHERE pump_id = ? AND start_ms >= ? AND start_ms < ?" + _but_not_repeats(pump)


def _but_not_repeats(pump: StoredPump) -> str:
    if pump.twin_id is None:
        return ""
    alike = " AND ".join(f"abs(twin.{name} - intervals.{name}) <= 1e-6 * twin.{name}" for name in ("kwh", "gallons"))
    twin = f"twin.pump_id = {pump.twin_id} AND twin.start_ms = intervals.start_ms"
    return f" AND (pump_id <> {pump.id} OR NOT EXISTS (SELECT 1 FROM intervals twin WHERE {twin} AND {alike}))"


def extent(tx: Transaction, pump: StoredPump) -> tuple[int, int] | None:
    """The start and end of all that is stored for a pump."""
    edge = "SELECT start_ms, last_sample_ms FROM intervals WHERE pump_id = ? ORDER BY start_ms {} LIMIT 1"
    first, last = (run_sql(tx, edge.format(order), (pump.id,)) for order in ("ASC", "DESC"))
    if not first or not last:
        return None
    start = first[0][0]
    if start >= pump.purged_ms and (samples := stored.page(tx, pump, start, start + INTERVAL_MS, 1)):
        start = samples[0].time_ms
    return start, max(min(last[0][1], last[0][0] + INTERVAL_MS), start + 1)


def period_totals(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[Totals]:
    """A pump's totals for each of some consecutive periods. Ends between intervals come from the samples."""
    whole = [(interval_end(start), interval_start(end)) for start, end in periods]
    short = len(periods) > 2 and periods[1][1] - periods[1][0] <= HOUR_MS
    parts = _from_rows(tx, pump, whole) if short else _from_sums(tx, pump, whole)
    for found, (start, end), (inner_start, inner_end) in zip(parts, periods, whole, strict=True):
        ragged = [(start, end)] if inner_start > inner_end else [(start, inner_start), (inner_end, end)]
        found.extend(_part_of_interval(tx, pump, low, high) for low, high in ragged if low < high)
    return [combine(found) for found in parts]


def _totals(row: Sequence[Any]) -> Totals:
    *sums, judged, expected, peak = row
    return Totals(Sums(**dict(zip(_OF_SUMS, sums, strict=True))), judged or 0.0, expected or 0.0, peak)


def interval_sums(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[tuple[int, Sums]]:
    """The start and the sums of each interval that starts in a range."""
    sql = f"SELECT start_ms, {', '.join(SUM_FIELDS)} {intervals_of(pump)} ORDER BY start_ms"
    return [(start, Sums(*sums)) for start, *sums in run_sql(tx, sql, (pump.id, low, high))]


def running_intervals(tx: Transaction, pump: StoredPump, low: int, high: int, names: Sequence[str]) -> Sequence[Any]:
    """Some columns of those in which it ran."""
    return run_sql(tx, f"SELECT {', '.join(names)} {intervals_of(pump)} AND run_s > 0", (pump.id, low, high))


def _from_rows(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[list[Totals]]:
    parts: list[list[Totals]] = [[] for _ in periods]
    sql = f"SELECT start_ms, {', '.join(_SUMMED[:-1])}, {DEMAND_KW} {intervals_of(pump)} ORDER BY start_ms"
    at = 0
    for row in run_sql(tx, sql, (pump.id, periods[0][0], periods[-1][1])):
        while row[0] >= periods[at][1]:
            at += 1
        parts[at].append(_totals(row[1:]))
    return parts


def _from_sums(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[list[Totals]]:
    return [[_totals(row)] if row else [] for row in summed(tx, pump, periods, _SUMMED)]


def summed(
    tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]], names: tuple[str, ...]
) -> list[list[float]]:
    """For each period, some of a day's columns over the intervals that start in it. Empty where there are none."""
    summed_ms = summed_to_ms(tx, pump)
    of_days, of_intervals = [], []
    for at, (start, end) in enumerate(periods):
        first, last = day_start(start + DAY_MS - 1), min(day_start(end), summed_ms)
        of_days += [(at, first, last)] * (first < last)
        ends = [(start, first), (last, end)] if first < last else [(start, end)]
        of_intervals += [(at, low, high) for low, high in ends if low < high]
    found: list[list[float]] = [[] for _ in periods]
    for source, ranges in ((_DAYS, of_days), (intervals_of(pump), of_intervals)):
        for first in range(0, len(ranges), _PERIODS_PER_QUERY):
            some = ranges[first : first + _PERIODS_PER_QUERY]
            values = [value for _, low, high in some for value in (pump.id, low, high)]
            for place, count, *row in run_sql(tx, _scans(source, names, len(some)), values):
                if count:
                    _add(found[some[place][0]], row, names)
    return found


@lru_cache(maxsize=32)
def _scans(source: str, names: tuple[str, ...], count: int) -> str:
    """A range scan for each period, many to a query: GROUP BY would first sort every row."""
    sums = ", ".join(aggregate(name, of_intervals=source != _DAYS) for name in names)
    return " UNION ALL ".join(f"SELECT {at}, count(*), {sums} {source}" for at in range(count))


def _add(sums: list[float], row: list[float | None], names: tuple[str, ...]) -> None:
    values = [value or 0.0 for value in row]
    if not sums:
        sums += values
    else:
        sums[:] = [
            max(one, other) if name == "peak_kw" else one + other
            for name, one, other in zip(names, sums, values, strict=True)
        ]


def _part_of_interval(tx: Transaction, pump: StoredPump, low: int, high: int) -> Totals:
    start = interval_start(low)
    whole = combine(_from_rows(tx, pump, [(start, start + INTERVAL_MS)])[0])
    if pump.twin_id is not None and whole.sums == Sums():
        return whole
    share = (high - low) / INTERVAL_MS
    sums = Sums().add(whole.sums, share) if low < pump.purged_ms else sum_samples(tx, pump, low, high)
    if pump.header_name and low >= pump.purged_ms:
        from pumpmon.store.shared_meters.interval_shares import with_its_share

        sums = with_its_share(tx, pump, sums, low, high)
    return Totals(sums, whole.judged_kwh * share, whole.expected_kwh * share, 4 * (sums.kwh - sums.untimed_kwh))


def idle_kwh(tx: Transaction, pump: StoredPump, low: int, high: int, even_under_way: bool) -> float:
    """The energy that moved no water, in the intervals whose head is known well enough to tell.

    `even_under_way` is for a header, whose pumps have all the water: it takes in the standing load while they run.
    """
    name = "waterless_kwh" if even_under_way else "idle_kwh"
    return sum(summed(tx, pump, [(interval_start(low), interval_start(high))], (name,))[0])


def off_range(
    tx: Transaction, pump: StoredPump, low: int, high: int, flows: tuple[float, float], by_speed: bool
) -> Sequence[tuple[int, float]]:
    """The start and steady seconds of each interval whose mean gpm, or gpm over speed, is outside two bounds."""
    flow = "60 * steady_gallons / nullif(steady_s, 0)" + " * speed_known_s / nullif(steady_speed_s, 0)" * by_speed
    sql = f"SELECT start_ms, steady_s {intervals_of(pump)} AND {flow} NOT BETWEEN ? AND ? ORDER BY start_ms"
    return run_sql(tx, sql, (pump.id, interval_start(low), high, *flows))
