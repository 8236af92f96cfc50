"""A row for each bill of each meter, to lay beside the utility's own."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pumpmon.analysis.bills.bill import Bill, Demand, Service
from pumpmon.analysis.bills.calendar import table_of
from pumpmon.analysis.bills.hours import in_words
from pumpmon.analysis.bills.load import Load
from pumpmon.analysis.figures import is_untimed
from pumpmon.config.tariff import Rates
from pumpmon.errors import InputError, suggest
from pumpmon.labels import cell
from pumpmon.measure.sums import Sums, total
from pumpmon.query.scope import NotFound, Row, Scope
from pumpmon.store import samples
from pumpmon.store.accounts import Account, accounts_of
from pumpmon.store.costs import billed, hides_its_hours
from pumpmon.store.database import Transaction
from pumpmon.store.history import period_totals
from pumpmon.times import END_OF_TIME, INTERVAL_MS, local, span
from pumpmon.units import finite

FIELDS = (
    *("start", "end", "pump", "station", "tariff", "kwh", "peak_kw", "peak_time"),
    *("energy_cost", "demand_cost", "fixed_cost", "cost", "coverage_pct", "power_estimated", "shared", "note"),
)
DEFAULT = "default"  # stands for `[tariff]`
_WHOLE_PCT = 99.5
_LEVEL_SHARE = 0.97  # A row this near to the peak is at the same power.


def bill_rows(tx: Transaction, scope: Scope, tariff_name: str | None = None) -> list[Row]:
    """Return each whole bill that overlaps the range, in order of time. `tariff_name` prices them by that tariff."""
    config = scope.config
    if config.any_tariff is None:
        raise InputError("a bill needs a [tariff] in the configuration")
    stored = [pump for pump in (*scope.counted, *scope.own_headers) if pump.id]
    accounts = accounts_of(config, stored, scope.every)
    if tariff_name is not None:
        names = [*config.settings.tariffs, *([DEFAULT] if config.settings.tariff else [])]
        if tariff_name not in names:
            raise NotFound(f'there is no tariff "{tariff_name}"{suggest(tariff_name, names)}')
        chosen = tariff_name if tariff_name in config.settings.tariffs else None
        accounts = [account._replace(tariff_name=chosen) for account in accounts]
    rows = [each for account in accounts if account.tariff for each in _of_an_account(tx, scope, account)]
    return [row for _, row in sorted(rows, key=lambda each: each[0])]


def _of_an_account(tx: Transaction, scope: Scope, account: Account) -> list[tuple[int, Row]]:
    """A bill with no readings is kept if there are some before and after it, as its fixed charges were still due."""
    rows = [
        (bill.start_ms, _Statement(tx, scope, account, load, service, bill).row())
        for load, service, bills in billed(tx, account, scope.low or 0, scope.high or END_OF_TIME)
        for bill in bills
    ]
    read = [at for at, (_, row) in enumerate(rows) if row["kwh"] is not None]
    return rows[read[0] : read[-1] + 1] if read else []


def bills_for_a_page(tx: Transaction, scope: Scope) -> Row:
    """Return the bills, newest first, or else why there are none. With no tariff there is neither."""
    try:
        return {"bills": bill_rows(tx, scope)[::-1] if scope.config.any_tariff else [], "bills_problem": None}
    except InputError:
        return {"bills": [], "bills_problem": "The tariff's file of prices cannot be used. pumpmon check says why."}


def demand_sentences(row: Row, rates: Rates) -> Iterator[str]:
    """Yield what set each of a bill's demand charges."""
    for charge in row["demand_charges"]:
        when = f" at {cell('peak_time', charge)}" if charge["peak_time"] else ""
        billed_as = f", billed as {charge['billed_kw']:,.1f} kW" if charge["billed_kw"] != charge["peak_kw"] else ""
        cost = rates.money(charge["cost"])
        yield f"Demand for {charge['hours']}: {charge['peak_kw']:,.1f} kW{when}{billed_as}, {cost}."


class _Statement:
    """One bill, less the charges that its readings cannot give."""

    def __init__(
        self, tx: Transaction, scope: Scope, account: Account, load: Load, service: Service, bill: Bill
    ) -> None:
        self._tx, self._scope, self._account, self._bill, self._service = tx, scope, account, bill, service
        self._within = load.during(bill.start_ms, bill.end_ms)
        self._load = load
        first_day, last_day = (local(time_ms, scope.zone).date() for time_ms in (bill.start_ms, bill.end_ms - 1))
        tariff = service.tariff
        later = [change for change in tariff.changes if first_day < change.first_day <= last_day]
        self._rates: Sequence[Rates] = [tariff.on(first_day), *later]
        self._sums = {pump: period_totals(tx, pump, [(bill.start_ms, bill.end_ms)])[0].sums for pump in account.pumps}

    def row(self) -> Row:
        bill, account, sums = self._bill, self._account, total(self._sums.values())
        has_readings = sums.energy_s > 0
        no_peak, peak_remark = self._doubt_of_the_peak(sums) if has_readings else (None, None)
        has_a_peak = has_readings and not no_peak
        no_hours = hides_its_hours(sums) and any(rates.prices_the_hour for rates in self._rates)
        blocks_need_the_peak = any(block.up_to.per == "kw" for rates in self._rates for block in rates.blocks)
        has_energy_cost = has_readings and not no_hours and (has_a_peak or not blocks_need_the_peak)
        charges_for_demand = any(rates.charges_for_demand for rates in self._rates)
        costs = {
            "energy_cost": bill.energy_cost if has_energy_cost else math.nan,
            "demand_cost": float(bill.demand_cost) if has_a_peak or not charges_for_demand else math.nan,
            "fixed_cost": bill.fixed_cost,
        }
        coverage_pct = self._coverage_pct()
        notes = [
            *self._notes_on_the_readings(coverage_pct),
            "The rows are too far apart to show the hours of use." if no_hours else None,
            no_peak or peak_remark if charges_for_demand else None,
            *self._notes_on_the_tariff(),
        ]
        return {
            "start": self._scope.time(bill.start_ms),
            "end": self._scope.time(bill.end_ms),
            "pump": account.only_pump if not self._scope.station else None,
            "station": account.station,
            "tariff": account.tariff_name,
            "kwh": bill.kwh if has_readings else None,
            "peak_kw": bill.peak_kw if has_a_peak else None,
            "peak_time": self._scope.time(bill.peak_ms) if has_a_peak else None,
            **{name: finite(cost) for name, cost in costs.items()},
            "cost": finite(sum(costs.values())),
            "coverage_pct": coverage_pct,
            "power_estimated": sums.power_estimated_s > 0,
            "shared": sums.shared_s > 0 and not account.is_whole and self._shares_a_power_meter,
            "note": " ".join(filter(None, notes)) or None,
            "demand_charges": [self._charge(demand) for demand in bill.demands] if has_a_peak else [],
        }

    @property
    def _shares_a_power_meter(self) -> bool:
        return any(each and "power" in each.elsewhere for each in self._account.settings.values())

    def _charge(self, demand: Demand) -> Row:
        return {
            "hours": in_words(table_of(demand.period)) if demand.period else "all hours",
            "peak_kw": demand.peak_kw,
            "peak_time": self._scope.time(demand.peak_ms),
            "billed_kw": demand.billed_kw,
            "cost": demand.cost,
        }

    def _coverage_pct(self) -> float:
        """Return the share of the bill for which the energy is known: at the station's meter, or else at its pumps'."""
        current = self._account.settings
        at_the_header = max((sums.energy_s for pump, sums in self._sums.items() if pump.is_a_header), default=0.0)
        at_the_pumps = [sums.energy_s for pump, sums in self._sums.items() if pump.name in current]
        seconds = max(at_the_header, sum(at_the_pumps) / max(len(at_the_pumps), 1))
        return min(100_000 * seconds / (self._bill.end_ms - self._bill.start_ms), 100.0)

    def _doubt_of_the_peak(self, sums: Sums) -> tuple[str | None, str | None]:
        """Return why the peak is withheld, if it is, and otherwise any remark on it.

        A row that is longer than the time over which demand is measured hides any shorter peak. But two such rows on
        end at one power show a run that lasted through both.
        """
        bill, minutes = self._bill, self._rates[-1].demand_minutes
        if is_untimed(sums):
            return "The energy is not known by the quarter hour, so neither is the demand.", None
        if bill.peak_ms is None:
            return None, None
        pump = max(self._sums, key=lambda each: self._sums[each].kwh)
        following = (
            samples.page(self._tx, pump, bill.peak_ms + 1, END_OF_TIME, 1) if bill.peak_ms >= pump.purged_ms else []
        )
        step_ms = following[0].held_ms if following else 0
        if step_ms < 1.5 * 60_000 * minutes:
            return None, None
        apart = f"The rows are {span(step_ms)} apart"
        is_level = self._load.demand_kw[self._within] >= _LEVEL_SHARE * bill.peak_kw
        two_rows = 2 * round(step_ms / INTERVAL_MS)
        if np.convolve(is_level, np.ones(two_rows), "valid").max() < two_rows:
            return f"{apart}, so they do not show the {minutes}-minute demand; export finer rows.", None
        return None, f"{apart}, so a shorter peak than the one that is billed here would be missed."

    def _notes_on_the_readings(self, coverage_pct: float) -> Iterator[str]:
        if not coverage_pct:
            yield "There are no readings for it."
        elif coverage_pct < _WHOLE_PCT:
            yield f"The readings cover {coverage_pct:.0f} % of it, and only their energy is billed."
        if not self._account.is_whole:
            yield "It is priced as if it had a meter of its own, less the fixed charge; its station has the whole bill."

    def _notes_on_the_tariff(self) -> Iterator[str]:
        load, listed = self._load, self._service.listed_prices
        if any(rates.needs_the_horsepower for rates in self._rates) and math.isnan(self._service.hp):
            names = [name for name, each in self._account.settings.items() if not (each and each.motor_power)]
            yield f"A charge by the horsepower needs the motor_power of {' and '.join(names)}."
        if ratchet := self._rates[-1].ratchet:
            days_stored = np.count_nonzero(load.is_stored[: self._within.start]) / 96
            if days_stored < 28 * ratchet.months:
                yield f"The ratchet looks back {ratchet.months} months, so a peak before the record could raise it."
        kwh = load.kwh[self._within]
        if (
            listed is not None
            and self._rates[-1].prices_file
            and (unlisted := kwh[np.isnan(listed[self._within])].sum())
        ):
            outcome = "" if math.isnan(self._bill.energy_cost) else ", which is priced by the tariff's other keys"
            yield f"The file of prices has none for {max(100 * unlisted / kwh.sum(), 1):.0f} % of the energy{outcome}."
