"""What each repair in the logbook has saved, as rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from pumpmon.alerts.diagnosing import head_constants
from pumpmon.analysis.bills.yearly import Yearly, running_kw_of
from pumpmon.analysis.curves import best
from pumpmon.analysis.figures import period_figures
from pumpmon.analysis.savings import unrepaired
from pumpmon.analysis.savings.proof import (
    LEAST_DAYS,
    MOST_DAYS_BEFORE,
    Drift,
    Proof,
    better_from,
    last_of_one_state,
    prove,
)
from pumpmon.analysis.savings.unrepaired import Adjusted, Day, Points, Side
from pumpmon.analysis.savings.words import Remarks, sentences
from pumpmon.config.pumps import Pump
from pumpmon.measure.sums import Sums
from pumpmon.query.bands import Bands
from pumpmon.query.scope import Row, Scope
from pumpmon.store import baselines, logbook
from pumpmon.store.costs import cost_saved, duty_at, year_of_work
from pumpmon.store.database import Transaction
from pumpmon.store.evidence import friction_ft
from pumpmon.store.history import extent, period_totals
from pumpmon.store.logbook import Entry
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, END_OF_TIME, YEAR_MS, day_start, interval_end, interval_start, minute
from pumpmon.units import System

# Each of these is given for both sides, with "before" or "after" in place of the braces.
_OF_A_SIDE = ("days_{}", "efficiency_{}_pct", "{}_kwh_per_kgal", "flow_{}_gpm", "head_{}_ft", "input_{}_kw")
FIELDS = (
    *("id", "pump", "time", "note", "start", "end", "shown", "message"),
    *(name.format(side) for name in _OF_A_SIDE for side in ("before", "after")),
    *("gallons", "kwh_unrepaired", "kwh_used", "kwh_saved", "kwh_saved_uncertainty", "adjustment_pct"),
    *("cost", "cost_saved", "kwh_per_year", "cost_per_year", "payback_years"),
    *("cv_rmse_pct", "guideline_14_uncertainty", "flow_estimated", "power_estimated", "shared"),
)
_UNSEEN_HEAD = 0.1  # With no gauge, or a water level that is never sounded, the head may have moved by this share.
_NEAR_THE_REPAIR_MS = 4 * DAY_MS
_POINTS_OF_A_DRIVE = 600  # So many show whether the speed varies.


def savings_rows(tx: Transaction, scope: Scope, system: System) -> list[Row]:
    """Return a row for each repair in the range, newest first. Each is followed to the next, for a year at most."""
    rows = []
    for pump in scope.pumps:
        jobs, settings = _jobs(logbook.entries(tx, [pump.id], [logbook.REPAIR])), scope.settings_of(pump)
        for index, job in enumerate(jobs):
            began_ms, ended_ms = job[0].time_ms, job[-1].time_ms
            if settings and (scope.low or 0) <= ended_ms < (scope.high or END_OF_TIME):
                earlier_ms = jobs[index - 1][-1].time_ms if index else 0
                later_ms = jobs[index + 1][0].time_ms if index + 1 < len(jobs) else END_OF_TIME
                last_ms = min(later_ms, scope.high or END_OF_TIME, (extent(tx, pump) or (0, 0))[1])
                before = interval_end(max(earlier_ms, began_ms - YEAR_MS)), interval_start(began_ms)
                after = interval_end(ended_ms), interval_start(min(last_ms, ended_ms + YEAR_MS))
                rows.append((ended_ms, _Repair(tx, scope, pump, settings, _as_one(job), before, after).row(system)))
    return [row for _, row in sorted(rows, key=lambda each: -each[0])]


def _jobs(repairs: Sequence[Entry]) -> list[list[Entry]]:
    """Group the entries that are within a day of each other, since nothing could tell their savings apart."""
    jobs: list[list[Entry]] = []
    for entry in repairs:
        if jobs and entry.time_ms - jobs[-1][-1].time_ms <= DAY_MS:
            jobs[-1].append(entry)
        else:
            jobs.append([entry])
    return jobs


def _as_one(job: Sequence[Entry]) -> Entry:
    costs = [each.value for each in job if each.value is not None]
    notes = "\n".join(each.text for each in job if each.text)
    return replace(job[-1], value=sum(costs) if costs else None, text=notes or None)


@dataclass
class _Repair:
    tx: Transaction
    scope: Scope
    pump: StoredPump
    settings: Pump
    entry: Entry
    before: tuple[int, int]  # It is narrowed to the days that show the unrepaired pump.
    after: tuple[int, int]
    better_ms: int | None = None  # a day shortly before the repair, from which the pump was already better

    def row(self, system: System) -> Row:
        entry = self.entry
        row = dict.fromkeys(FIELDS) | {"id": entry.id, "pump": self.pump.name, "time": self.scope.time(entry.time_ms)}
        row |= {"note": entry.text, "cost": entry.value, "shown": False}
        if self.settings.estimates_flow or "flow" in self.settings.lacks:
            return row | {"message": "A saving cannot be shown without a flow meter."}
        if self.settings.estimates_power and self.settings.power_at == "supply":
            return row | {"message": "A saving cannot be shown while the power rests on a constant."}
        adjusted = self._adjusted()
        sums = self._sums(self.before), self._sums(self.after)
        row |= _of_a_side("before", sums[0], adjusted.before) | _of_a_side("after", sums[1], adjusted.after)
        row |= {name: period_figures(sums[1])[name] for name in ("flow_estimated", "power_estimated", "shared")}
        if len(adjusted.before) < LEAST_DAYS:
            return row | {"message": f"A saving cannot be shown with under {LEAST_DAYS} days of pumping before it."}
        if len(adjusted.after) < LEAST_DAYS:
            return row | {"message": f"A saving is not yet shown: that takes {LEAST_DAYS} days of pumping after it."}
        proof = prove(adjusted, self._drift(*sums))
        row |= {"start": self.scope.time(self.before[0]), "end": self.scope.time(self.after[1])}
        row |= self._amounts(proof, adjusted.after, sums[1])
        day, better_day = (minute(ms, self.scope.zone)[:10] for ms in (entry.time_ms, self.better_ms or entry.time_ms))
        remarks = Remarks(
            is_unsounded=self._has_an_unsounded_level,
            better_from=better_day if better_day < day else None,
            expected_pct=self._expected_pct(),
            basis=duty_at(self.tx, self.scope.config, self.pump, self.after[1]).basis,
        )
        return row | {"message": " ".join(sentences(row, proof, remarks, self.scope.config.any_tariff, system))}

    def _sums(self, period: tuple[int, int]) -> Sums:
        return period_totals(self.tx, self.pump, [period])[0].sums if period[0] < period[1] else Sums()

    def _expected_pct(self) -> float | None:
        """Return the efficiency that its baseline expected of it before the repair."""
        sums, judged_kwh, expected_kwh, _ = period_totals(self.tx, self.pump, [self.before])[0]
        figures: dict[str, float | None] = period_figures(sums, judged_kwh=judged_kwh, expected_kwh=expected_kwh)
        return figures["expected_efficiency_pct"]

    def _adjusted(self) -> Adjusted:
        """Return the days of both sides, each with what the unrepaired pump would have made of it."""
        before, after = (baselines.operating_points(self.tx, self.pump, *each) for each in (self.before, self.after))
        if min(len({point.start_ms // DAY_MS for point in points}) for points in (before, after)) < LEAST_DAYS:
            days = self._days_with_no_head(self.before)
            days = list(last_of_one_state(days)) if len(days) >= LEAST_DAYS else days
            self.before = days[0].start_ms if days else self.before[1], self.before[1]
            return Adjusted(days, self._days_with_no_head(self.after), by_head=1.0, uncertainty=_UNSEEN_HEAD)
        first_day = sorted({point.start_ms // DAY_MS for point in before})[-MOST_DAYS_BEFORE:][0]
        before = [point for point in before if point.start_ms // DAY_MS >= first_day]
        # Curves that are learned across a change in wear are wrong, so usual ones must first show where that was.
        all_days = self._by_its_points(before, after, False).before
        self.before, self.better_ms = (last_of_one_state(all_days)[0].start_ms, self.before[1]), better_from(all_days)
        return self._by_its_points([point for point in before if point.start_ms >= self.before[0]], after, True)

    def _by_its_points(self, before: Points, after: Points, learns: bool) -> Adjusted:
        sums = self._sums(self.before)
        if sums.long_row_s > sums.run_s / 2:
            return unrepaired.by_the_head(before, after)
        # The repair is credited only with a change in the losses that came with it. Any other counts as static head.
        old = self._side(before, [point for point in before if point.end_ms > before[-1].end_ms - _NEAR_THE_REPAIR_MS])
        new = self._side(after, [point for point in after if point.start_ms < after[0].start_ms + _NEAR_THE_REPAIR_MS])
        speed_is_hidden = self.settings.speed is None and best.learn(after[:_POINTS_OF_A_DRIVE])[0].speed_is_hidden
        is_sounded = self.pump.name in self.scope.soundings
        return unrepaired.by_the_curves(old, new, speed_is_hidden, is_sounded, learns)

    def _side(self, points: Points, near: Points) -> Side:
        return Side(points, near, friction_ft(self.tx, self.pump, self.settings, near))

    def _days_with_no_head(self, period: tuple[int, int]) -> list[Day]:
        low, high = period
        spans = list(pairwise([low, *range(day_start(low) + DAY_MS, high, DAY_MS), high])) if low < high else []
        totals = period_totals(self.tx, self.pump, spans) if spans else []
        days = [
            Day(start, each.sums.paired_gallons, each.sums.paired_kwh)
            for (start, _), each in zip(spans, totals, strict=True)
        ]
        # On a day with little water, what is used at rest would outweigh the pump.
        least = max((day.gallons for day in days), default=0.0) / 10
        return [day for day in days if day.gallons > least and day.kwh > 0]

    def _drift(self, before: Sums, after: Sums) -> Drift:
        """Take each instrument to be able to move by its tolerance, and a constant by that on each side."""
        bands = Bands(self.tx, self.scope, self.pump)
        instruments = self.scope.instruments_of(self.settings)
        of_head = {each.key for each in instruments.of_head}
        constants = head_constants(self.scope.config, self.pump)
        others, heads = [], []
        for sums, (low, high) in ((before, self.before), (after, self.after)):
            band = bands.of(sums, (low + high) // 2) or instruments.band(*_mean_duty(sums))
            for instrument, share in band.parts.items():
                if instrument.key not in of_head:
                    others.append(share / math.sqrt(2))
                elif sums.head_gallons > 0:
                    heads.append(share if instrument.key in constants else share / math.sqrt(2))
            if sums.water_kwh > 0:  # A share of a station's meters has its own band.
                others.append(sums.uncertainty * sums.powered_kwh / sums.water_kwh)
        head = math.hypot(*heads)
        if self._has_an_unsounded_level:
            # The step from the constant to a first sounding may be only the constant's error.
            heads_ft = [period_figures(sums)["head_ft"] for sums in (before, after)]
            step = abs(heads_ft[1] / heads_ft[0] - 1) if self.pump.name in self.scope.soundings and all(heads_ft) else 0
            head = max(head, _UNSEEN_HEAD + step)
        return Drift(flow_and_power=math.hypot(*others), head=head)

    @property
    def _has_an_unsounded_level(self) -> bool:
        """Whether a constant stands for a well's level, on either side of the repair."""
        if "lift" not in head_constants(self.scope.config, self.pump):
            return False
        times_ms = [each.time_ms for each in logbook.soundings(self.tx, self.pump)]
        return not times_ms or min(times_ms) > sum(self.before) / 2 or max(times_ms) < self.entry.time_ms

    def _amounts(self, proof: Proof, days: Sequence[Day], sums: Sums) -> Row:
        # The proof rests on steady running. The rest of the water is taken to have needed as much for each gallon.
        gallons = sums.paired_gallons - sums.stopped_gallons
        used = min(gallons * sum(day.kwh for day in days) / sum(day.gallons for day in days), sums.paired_kwh)
        would_use = used / (1 - proof.saved)
        saved = would_use - used
        amounts = {
            "shown": proof.is_shown and saved > 0,
            "gallons": gallons,
            "kwh_unrepaired": would_use,
            "kwh_used": used,
            "kwh_saved": saved,
            "kwh_saved_uncertainty": proof.uncertainty * would_use,
            "adjustment_pct": 100 * proof.adjustment,
            "cv_rmse_pct": 100 * proof.cv_rmse,
            "guideline_14_uncertainty": proof.guideline_14 * would_use,
        }
        return amounts | self._money(saved, gallons) if amounts["shown"] else amounts

    def _money(self, kwh: float, gallons: float) -> Row:
        tx, config = self.tx, self.scope.config
        work = year_of_work(tx, config, self.pump, self.after[1])
        before_kw, after_kw = (running_kw_of(self._sums(side)) for side in (self.before, self.after))
        unrepaired_times = None if work.has_a_drive else before_kw / after_kw if before_kw and after_kw else 1.0
        # The saving is what going back to the unrepaired pump would add.
        added = work.saving(-kwh / gallons * work.gallons, unrepaired_times)
        yearly = Yearly(*(None if amount is None else -amount for amount in added))
        return yearly._asdict() | {
            "cost_saved": cost_saved(tx, config, self.pump, self.after, kwh, unrepaired_times),
            "payback_years": yearly.payback_years(self.entry.value),
        }


def _mean_duty(sums: Sums) -> tuple[float, float, float]:
    """Return a running flow, any head, and a running power."""
    run_s = sums.run_s or sums.paired_s or 1.0
    return 60 * sums.gallons / run_s, 1.0, 3600 * sums.kwh / run_s


def _of_a_side(side: str, sums: Sums, days: Sequence[Day]) -> Row:
    figures = period_figures(sums)
    gpm, _, kw = _mean_duty(sums)
    has_runs = bool(figures["run_hours"])
    values = (
        len(days),
        figures["efficiency_pct"],
        figures["kwh_per_kgal"],
        gpm if has_runs else None,
        figures["head_ft"],
        kw if has_runs else None,
    )
    return {name.format(side): value for name, value in zip(_OF_A_SIDE, values, strict=True)}
