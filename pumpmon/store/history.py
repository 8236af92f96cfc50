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
from pumpmon.store.schema import IN_RANGE
from pumpmon.times import DAY_MS, HOUR_MS, INTERVAL_MS, day_start, interval_end, interval_start

_FIELDS_OF_SUMS = (*TOTAL_FIELDS, "steady_kwh")
_SUMMED = (*_FIELDS_OF_SUMS, "judged_kwh", "expected_kwh", "peak_kw")
_PERIODS_PER_QUERY = 50
_DAYS = f"FROM days WHERE {IN_RANGE}"


class Totals(NamedTuple):
    sums: Sums
    judged_kwh: float = 0.0  # the energy of the steady running that a baseline could judge
    expected_kwh: float = 0.0  # what a healthy pump would have used for that running
    peak_kw: float = 0.0


def combine(pieces: Sequence[Totals]) -> Totals:
    if len(pieces) == 1:
        return pieces[0]
    return Totals(
        sums=total(each.sums for each in pieces),
        judged_kwh=sum(each.judged_kwh for each in pieces),
        expected_kwh=sum(each.expected_kwh for each in pieces),
        peak_kw=max((each.peak_kw for each in pieces), default=0.0),
    )


def station_totals(left: Totals, pumps: Sequence[Totals]) -> Totals:
    """Returns the totals of a station as if it were one pump.

    `left` is what remains at its header after the sharing out, and `pumps` are its pumps' totals for the same time.
    """
    whole = combine([left, *pumps])
    sums = replace(whole.sums, shared_s=0.0, doubt_kwh=0.0)
    own = [each.sums for each in pumps]
    for amount, seconds in (("kwh", "energy_s"), ("gallons", "volume_s")):
        longest_s = max(getattr(each, seconds) for each in (left.sums, *own))
        # Where the pumps have the meters, the station's mean is the sum of their means.
        mean = sum(getattr(each, amount) / getattr(each, seconds) for each in own if getattr(each, seconds))
        pumps_have_the_meters = not getattr(left.sums, seconds) and mean > 0
        setattr(sums, seconds, getattr(sums, amount) / mean if pumps_have_the_meters else longest_s)
    sums.paired_s = max(left.sums.paired_s, sum(each.paired_s for each in own) / max(len(own), 1))
    return whole._replace(sums=sums)


def intervals_of(pump: StoredPump) -> str:
    """Returns the FROM and WHERE clauses for a pump's intervals. They take its id, and a range's start and end.

    An interval whose energy and water only repeat those of the pump's twin is left out.
    """
    if pump.twin_id is None:
        return f"FROM intervals WHERE {IN_RANGE}"
    # The two pumps are compared by grouping, since Citus cannot join one pump's rows to another's.
    differ = " OR ".join(f"max({name}) - min({name}) > 1e-6 * max({name})" for name in ("kwh", "gallons"))
    kept = (
        f"SELECT start_ms FROM intervals WHERE pump_id IN (?, {pump.twin_id}) AND start_ms >= ? AND start_ms < ?"
        f" GROUP BY start_ms HAVING count(*) = 1 OR {differ}"
    )
    return f"FROM intervals WHERE pump_id = {pump.id} AND start_ms IN ({kept})"


def extent(tx: Transaction, pump: StoredPump) -> tuple[int, int] | None:
    """Returns the start and end of all that is stored for a pump."""
    edge = "SELECT start_ms, last_sample_ms FROM intervals WHERE pump_id = ? ORDER BY start_ms {} LIMIT 1"
    first, last = (run_sql(tx, edge.format(order), (pump.id,)) for order in ("ASC", "DESC"))
    if not first or not last:
        return None
    start = first[0][0]
    if start >= pump.purged_ms and (samples := stored.page(tx, pump, start, start + INTERVAL_MS, 1)):
        start = samples[0].time_ms
    return start, max(min(last[0][1], last[0][0] + INTERVAL_MS), start + 1)


def period_totals(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[Totals]:
    """Returns a pump's totals for each of some consecutive periods.

    Where a period starts or ends inside an interval, that piece is summed from the samples.
    """
    whole = [(interval_end(start), interval_start(end)) for start, end in periods]
    # The second period shows their length, since the first may be cut short.
    are_short = len(periods) > 2 and periods[1][1] - periods[1][0] <= HOUR_MS
    pieces = _from_rows(tx, pump, whole) if are_short else _from_sums(tx, pump, whole)
    for found, (start, end), (inner_start, inner_end) in zip(pieces, periods, whole, strict=True):
        ragged = [(start, end)] if inner_start > inner_end else [(start, inner_start), (inner_end, end)]
        found.extend(_part_of_interval(tx, pump, low, high) for low, high in ragged if low < high)
    return [combine(found) for found in pieces]


def _totals(row: Sequence[Any]) -> Totals:
    *sums, judged, expected, peak = row
    return Totals(
        sums=Sums(**dict(zip(_FIELDS_OF_SUMS, sums, strict=True))),
        judged_kwh=judged or 0.0,
        expected_kwh=expected or 0.0,
        peak_kw=peak,
    )


def interval_sums(tx: Transaction, pump: StoredPump, low: int, high: int) -> list[tuple[int, Sums]]:
    """Returns the start and the sums of each interval that starts in a range."""
    sql = f"SELECT start_ms, {', '.join(SUM_FIELDS)} {intervals_of(pump)} ORDER BY start_ms"
    return [(start, Sums(*sums)) for start, *sums in run_sql(tx, sql, (pump.id, low, high))]


def running_intervals(tx: Transaction, pump: StoredPump, low: int, high: int, names: Sequence[str]) -> Sequence[Any]:
    """Returns some columns of the intervals in a range in which a pump ran."""
    return run_sql(tx, f"SELECT {', '.join(names)} {intervals_of(pump)} AND run_s > 0", (pump.id, low, high))


def _from_rows(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[list[Totals]]:
    """Returns the totals of each interval in each period. It reads every row, which suits short periods."""
    pieces: list[list[Totals]] = [[] for _ in periods]
    sql = f"SELECT start_ms, {', '.join(_SUMMED[:-1])}, {DEMAND_KW} {intervals_of(pump)} ORDER BY start_ms"
    at = 0
    for row in run_sql(tx, sql, (pump.id, periods[0][0], periods[-1][1])):
        while row[0] >= periods[at][1]:
            at += 1
        pieces[at].append(_totals(row[1:]))
    return pieces


def _from_sums(tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]]) -> list[list[Totals]]:
    """Returns a list of at most one total for each period. The database adds it up, which suits long periods."""
    return [[_totals(row)] if row else [] for row in summed(tx, pump, periods, _SUMMED)]


def summed(
    tx: Transaction, pump: StoredPump, periods: Sequence[tuple[int, int]], names: tuple[str, ...]
) -> list[list[float]]:
    """Returns some of a day's columns for each period, totalled over the intervals that start in it.

    Whole days come from `days`, and the rest from `intervals`. A period with no intervals gives an empty list.
    """
    summed_ms = summed_to_ms(tx, pump)
    of_days, of_intervals = [], []
    for at, (start, end) in enumerate(periods):
        first, last = day_start(start + DAY_MS - 1), min(day_start(end), summed_ms)
        if first < last:
            of_days.append((at, first, last))
            ends = [(start, first), (last, end)]
        else:
            ends = [(start, end)]
        of_intervals += [(at, low, high) for low, high in ends if low < high]
    found: list[list[float]] = [[] for _ in periods]
    for source, ranges in ((_DAYS, of_days), (intervals_of(pump), of_intervals)):
        for first in range(0, len(ranges), _PERIODS_PER_QUERY):
            some = ranges[first : first + _PERIODS_PER_QUERY]
            values = [value for _, low, high in some for value in (pump.id, low, high)]
            for scan, count, *row in run_sql(tx, _scans(source, names, len(some)), values):
                if count:
                    period, _, _ = some[scan]
                    _add(found[period], row, names)
    return found


@lru_cache(maxsize=32)
def _scans(source: str, names: tuple[str, ...], count: int) -> str:
    """Returns one query that totals `count` ranges, with a scan for each. GROUP BY would first sort every row."""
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
    """Returns the totals for a time within one interval: from its samples, or in proportion if they were purged."""
    start = interval_start(low)
    whole = combine(_from_rows(tx, pump, [(start, start + INTERVAL_MS)])[0])
    if pump.twin_id is not None and whole.sums == Sums():
        return whole
    share = (high - low) / INTERVAL_MS
    sums = Sums().add(whole.sums, share) if low < pump.purged_ms else sum_samples(tx, pump, low, high)
    if pump.header_name and low >= pump.purged_ms:
        from pumpmon.store.shared_meters.interval_shares import with_its_share

        sums = with_its_share(tx, pump, sums, low, high)
    return Totals(
        sums=sums,
        judged_kwh=whole.judged_kwh * share,
        expected_kwh=whole.expected_kwh * share,
        peak_kw=HOUR_MS / INTERVAL_MS * (sums.kwh - sums.untimed_kwh),
    )


def idle_kwh(tx: Transaction, pump: StoredPump, low: int, high: int, include_while_running: bool) -> float:
    """Returns the energy that moved no water, in the intervals whose head is known well enough to tell.

    `include_while_running` is for a header whose water has all been shared out to its pumps. The result then
    includes the station's idle load while they run.
    """
    name = "waterless_kwh" if include_while_running else "idle_kwh"
    return sum(summed(tx, pump, [(interval_start(low), interval_start(high))], (name,))[0])


def off_range(
    tx: Transaction, pump: StoredPump, low: int, high: int, flows: tuple[float, float], by_speed: bool
) -> Sequence[tuple[int, float]]:
    """Returns the start and the steady seconds of each interval whose mean flow is outside two bounds.

    The flow is in gpm, divided by the mean speed if `by_speed` is set.
    """
    flow = "60 * steady_gallons / nullif(steady_s, 0)"
    if by_speed:
        flow += " * speed_known_s / nullif(steady_speed_s, 0)"
    sql = f"SELECT start_ms, steady_s {intervals_of(pump)} AND {flow} NOT BETWEEN ? AND ? ORDER BY start_ms"
    return run_sql(tx, sql, (pump.id, interval_start(low), high, *flows))
