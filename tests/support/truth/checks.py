"""Holds what pumpmon says of a case against the truth."""

import random
import shutil
from itertools import pairwise

import numpy as np

from tests.support.truth.faults import Case
from tests.support.truth.feeding import COMPARED, Site
from tests.support.truth.instruments import AVERAGED_FROM
from tests.support.truth.pump import DAY, MONTH, Truth

TOTAL, INTENSITY, EFFICIENCY, AGREEMENT = 0.03, 0.03, 0.05, 0.01
ACROSS_A_CUT = 0.001  # of each sum, added up over the intervals whichever way each one differs
FULL_PCT, ENOUGH_PCT = 99.5, 95
RECOVERY_S, RECOVERY_ROWS = 900, 3
# Only a running pump can show that these have ended.
SEEN_WHILE_RUNNING = ("wrong_scale", "stuck_counter")
# With one of these and no other fault, recompute has all that it needs to give the same totals.
ALONE = (["clock_step"], ["run_with_the_clock_ahead"], ["outage_filled_by_import"])
ZONES = ("America/Chicago", "Asia/Kathmandu", "Australia/Lord_Howe", "Pacific/Kiritimati", "Pacific/Pago_Pago")
TARIFF = "[tariff]\nprice_per_kwh = 0.1\n[[tariff.periods]]\nprice_per_kwh = 0.3\nfrom_hour = 14\n"


def problems(seed, folder, has_extras=True):
    """Everything that is wrong with one seed's figures, as sentences. `folder` is made, and removed."""
    case, sites, found = Case(seed, has_extras), [], []
    cuts = sorted(random.Random(f"cuts {seed}").sample(range(2, len(case.times) - 2), 2))
    folder.mkdir()
    try:
        sites.append(imported := Site(case, folder, "imported"))
        imported.load_all()
        found += [f"imported: {problem}" for problem in _against_the_truth(case, imported, polled=False)]
        whole = imported.intervals()
        imported.recompute(from_s=case.times[cuts[seed % 2]])
        found += _changes(whole, imported.intervals(), f"a recompute from row {cuts[seed % 2]}")
        sites.append(in_parts := Site(case, folder, "in parts"))
        in_parts.load_all(cuts)
        found += _changes(whole, in_parts.intervals(), f"new files at rows {cuts}")
        last, is_one_record = imported, True
        if case.pump.spacing < MONTH:
            sites.append(last := Site(case, folder, "polled"))
            last.poll(restarts=() if any(case.clock_errors) else cuts)
            found += [f"polled: {problem}" for problem in _against_the_truth(case, last, polled=True)]
            # A historian's rows, or a wrong clock's times, are not the readings that the other two paths are given.
            is_one_record = not any(case.clock_errors) and not any("import" in fault.name for fault in case.faults)
            if is_one_record:
                found += _changes(whole, last.intervals(), f"polling, with restarts at rows {cuts}")
        before = last.history()
        last.recompute()
        is_prompt = not any(register.refresh for register in case.counters.values())
        if is_one_record or (is_prompt and [fault.name for fault in case.faults] in ALONE):
            found += _differences(before, last.history(), "recompute")
        if not is_one_record:
            found += [f"recomputed: {problem}" for problem in _against_the_truth(case, last, polled=True)]
        found += [f"recomputed: {problem}" for problem in _days_sum_to_months(last)]
        last.purge(case.times[len(case.times) // 2])
        last.move_to(ZONES[seed % len(ZONES)], TARIFF)
        found += [f"purged, in another zone: {problem}" for problem in _days_sum_to_months(last)]
    finally:
        for site in sites:
            site.database.close()
        shutil.rmtree(folder)
    return [f"{case}: {problem}" for problem in found]


def _changes(whole, cut, how):
    """Where the readings are cut must change no figure."""
    starts = np.union1d(whole[:, 0], cut[:, 0])
    differences = np.zeros((len(starts), len(COMPARED)))
    differences[np.searchsorted(starts, whole[:, 0])] += whole[:, 1:]
    differences[np.searchsorted(starts, cut[:, 0])] -= cut[:, 1:]
    for name, changed, total in zip(COMPARED, abs(differences).sum(axis=0), whole[:, 1:].sum(axis=0), strict=True):
        if changed > ACROSS_A_CUT * total + 1e-6:
            yield f"{name} changes by {changed:.4g} in {total:.6g} with {how}"
            return


def _differences(expected, got, how):
    for field in ("kwh", "gallons", "kwh_per_kgal", "efficiency_pct"):
        first, second = (rows[0][field] or 0 if rows else 0 for rows in (expected, got))
        if abs(first - second) > AGREEMENT * first:
            yield f"{field} is {first:.6g}, but {second:.6g} by {how}"


def _against_the_truth(case, site, polled):
    wrong_clock = polled and any(case.clock_errors)
    yield from _each_second_once(case, site, wrong_clock)
    yield from _days_sum_to_months(site)
    times, count = case.times, len(case.times)
    # What a wrong clock stamped is filed under the wrong time, and only the sum of everything can be right.
    clear = [(0, count - 1)]
    if wrong_clock:
        yield from _everything(case, site)
        rows = [row for row, error in enumerate(case.clock_errors) if error]
        first = min(fault.first for fault in case.faults if "clock" in fault.name)
        # A counter's amount for time that is in the wrong place comes only when it next moves.
        stray = int((min(abs(case.clock_errors[rows[0]]), 3600) + _slowest_s(case)) / case.pump.spacing) + 2
        clear = [(0, first - stray), (rows[-1] + stray, count - 1)]
    # Within a fault, a counter's amount is spread evenly, so the period's ends must lie outside them.
    shadows = [_shadow(case, fault) for fault in case.faults if 0 < fault.end < count]
    for first, last in clear:
        ends = [row for row in range(first, last + 1) if not any(row in shadow for shadow in shadows)]
        for parts in (1, 2, 4) if len(ends) > 8 else ():
            for start, end in pairwise(ends[(len(ends) - 1) * at // parts] for at in range(parts + 1)):
                yield from _period(case, site, times[start], times[end])
    if not wrong_clock:
        yield from _withholds_no_more_than_it_must(case, site)


def _long_s(case):
    """The running that makes a period long against the spacing and the counters' resolution."""
    spacing = case.pump.spacing
    rows = 200 if spacing < AVERAGED_FROM else 6  # A row of means is exact.
    needs = [rows * (spacing if spacing < DAY else spacing / 4)]
    for name, register in case.counters.items():
        needs += [150 * register.count / case.per_second(name), 50 * register.refresh]
    return max(needs)


def _totals(row, truth, is_full, where):
    for field in ("kwh", "gallons"):
        if row[field] is not None:
            error = row[field] / getattr(truth, field) - 1
            if error > TOTAL or (is_full and error < -TOTAL):
                yield f"{where}: {field} is {error:+.1%} out"


def _period(case, site, start, end):
    truth, where = case.pump.between(start, end), f"rows {case.times.index(start)} to {case.times.index(end)}"
    found = site.history("total", start, end)
    if not found or truth.run_s < _long_s(case):
        return
    (row,) = found
    yield from _totals(row, truth, row["coverage_pct"] >= FULL_PCT, where)
    ratios = (
        ("kwh_per_kgal", "paired_s", lambda true: 1000 * true.kwh / true.gallons, INTENSITY),
        (
            "efficiency_pct",
            "paired_s * (powered_kwh > 0)",
            lambda true: 100 * true.water_kwh / true.running_kwh,
            EFFICIENCY,
        ),
    )
    sound = _truth_while_sound(case, start, end)
    for field, seconds, ratio_of, tolerance in ratios:
        covered = _truth_while_covered(case, site, start, end, seconds)
        if row[field] is not None and covered.run_s >= _long_s(case):
            # Coverage is stored by the quarter hour, which is too coarse for some; the sound rows are the other guide.
            errors = [row[field] / ratio_of(true) - 1 for true in (covered, sound) if true.run_s]
            if min(map(abs, errors)) > tolerance:
                yield f"{where}: {field} is {errors[0]:+.1%} out"


def _truth_while_sound(case, start, end):
    sound, from_s = Truth(), start
    for first, last in sorted(
        (case.times[f.first], case.times[f.end]) for f in case.faults if 0 < f.end < len(case.times)
    ):
        if from_s < min(first, end):
            sound = sound.plus(case.pump.between(from_s, min(first, end)))
        from_s = max(from_s, last)
    return sound.plus(case.pump.between(from_s, end)) if from_s < end else sound


def _truth_while_covered(case, site, start, end, seconds):
    """A ratio speaks for the time that it covers, so that is the truth that it is held to."""
    first_ms, last_ms = round(1000 * case.times[0]), round(1000 * case.times[-1])
    share = f"round(1000 * {seconds} / (min(start_ms + 900000, {last_ms}) - max(start_ms, {first_ms})), 2)"
    stretches = site.sql(
        f"SELECT min(start_ms), max(start_ms) + 900000, share FROM ("
        f" SELECT start_ms, {share} AS share,"
        f"  start_ms / 900000 - row_number() OVER (PARTITION BY {share} ORDER BY start_ms) AS stretch"
        f" FROM intervals WHERE pump_id = 1 AND start_ms > {1000 * start - 900_000} AND start_ms < {1000 * end}"
        f") GROUP BY share, stretch"
    )
    covered = Truth()
    for low_ms, high_ms, share in stretches:
        covered = covered.plus(case.pump.between(max(low_ms / 1000, start), min(high_ms / 1000, end)), share)
    return covered


def _everything(case, site):
    (row,), truth = site.history(), case.pump.between(case.times[0], case.times[-1])
    ((paired_s,),) = site.sql("SELECT sum(paired_s) FROM intervals")
    if truth.run_s >= _long_s(case):
        yield from _totals(row, truth, 100 * paired_s / (case.times[-1] - case.times[0]) >= FULL_PCT, "everything")
    if row["start"] < "2020":
        yield f"history starts at {row['start']}"


def _each_second_once(case, site, wrong_clock):
    real_s = case.times[-1] - case.times[0] + 4 * case.pump.spacing + _slowest_s(case)
    # Only the wall clock can say how long the daemon was off, so an outage is as long as a wrong one makes it.
    starts = [row for row in range(1, len(case.times)) if case.shown[row - 1] is None and case.shown[row] is not None]
    if wrong_clock and any(fault.name == "clock_step" for fault in case.faults):
        real_s += sum(abs(case.clock_errors[row]) for row in starts)
    for column in ("energy_s", "volume_s", "paired_s", "run_s"):
        ((most, total),) = site.sql(f"SELECT max({column}), sum({column}) FROM intervals")
        # A clock that is set back files two real seconds under one time.
        if (most > 900.01 and not wrong_clock) or total > real_s:
            yield f"{column} is {most:.1f} in one interval, and {total:.0f} in all"


def _days_sum_to_months(site):
    """The months come from the stored sums for each day, and the days from the intervals alone."""
    months, summed_to = site.history("month"), site.sql("SELECT to_ms FROM summed_to")[0][0]
    site.sql("UPDATE summed_to SET to_ms = 0")
    days = site.history("day")
    site.sql(f"UPDATE summed_to SET to_ms = {summed_to}")
    for month in months:
        own = [day for day in days if day["start"][:7] == month["start"][:7]]
        # A day that has only a long row's share of energy has no cost by the hour.
        is_priced = month["cost"] is not None and all(day["cost"] is not None for day in own if day["kwh"])
        for field in ("kwh", "gallons", *["cost"] * is_priced):
            summed = sum(day[field] or 0 for day in own)
            if abs(summed - (month[field] or 0)) > 1e-6 * summed:
                yield f"the days of {month['start'][:7]} do not sum to its {field}"


def _slowest_s(case):
    """A counter can show nothing sooner than it next moves."""
    waits = (max(each.longest_wait, each.count / case.per_second(name)) for name, each in case.counters.items())
    return max(waits, default=0)


def _shadow(case, fault):
    """The rows of a fault, and those in which the figures need not be back yet."""
    times, pump, slowest_s = case.times, case.pump, _slowest_s(case)
    allowed_s = max(RECOVERY_S, RECOVERY_ROWS * max(pump.spacing * 31 / 30, slowest_s))

    # With no flow to be read at rest, a stop counts only after a run whose flow was known.
    needs_running = fault.name in SEEN_WHILE_RUNNING or any(other.name.endswith("at_rest") for other in case.faults)

    def wait_s(row):
        """What the step after a row does toward recovery."""
        if not needs_running:
            return times[row + 1] - times[row]
        is_hidden = any(other.first <= row < other.end < len(times) for other in case.faults)
        return 0 if is_hidden else pump.between(times[row], times[row + 1]).run_s

    first, end, waited_s = max(fault.first - 1 - int(slowest_s / pump.spacing), 0), fault.end, 0
    # Nor can anything show just when one of those began.
    while first and fault.name in SEEN_WHILE_RUNNING and waited_s <= allowed_s:
        first, waited_s = first - 1, waited_s + wait_s(first - 1)
    waited_s = 0
    while end < len(times) - 1 and waited_s <= allowed_s:
        end, waited_s = end + 1, waited_s + wait_s(end)
    return range(first, end)


def _withholds_no_more_than_it_must(case, site):
    """Coverage of each stretch that is clear of every fault, and of the time allowed for recovering from it."""
    times, slowest_s = case.times, _slowest_s(case)
    shadows = [_shadow(case, fault) for fault in case.faults if fault.end]
    is_clear = [not any(row in shadow for shadow in shadows) for row in range(len(times))]
    edges = [row for row, clear in enumerate(is_clear) if clear != (row > 0 and is_clear[row - 1])]
    for first, end in zip(edges[::2], [*edges[1::2], len(times)], strict=False):
        start_s, end_s = times[first], times[end - 1]
        if end - first >= min(40, len(times) - 1) and end_s - start_s > 40 * slowest_s:
            coverage = sum(row["coverage_pct"] for row in site.history("total", start_s, end_s))
            if coverage < ENOUGH_PCT:
                yield f"rows {first} to {end - 1} are sound, but only {coverage:.0f} % covered"
