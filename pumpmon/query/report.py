"""The figures of a report: a period against the one before, and each pump's rating, losses and worth of repair."""

from dataclasses import replace

from pumpmon import formulas
from pumpmon.analysis.advice.facts import LEAST_SHORTFALL
from pumpmon.analysis.advice.repair import to_a_criterion
from pumpmon.analysis.power_losses import PowerLosses, breakdown, losses
from pumpmon.config.pumps import Pump
from pumpmon.errors import InputError
from pumpmon.measure.sample import KW_PER_GPM_FT
from pumpmon.query.advice import advice, repairs_of
from pumpmon.query.alerts import list_alerts
from pumpmon.query.bands import band_in_words
from pumpmon.query.bills import bills_for_a_page
from pumpmon.query.explain import explanation_if_any
from pumpmon.query.history import history, total
from pumpmon.query.lacking import left_out_note, without
from pumpmon.query.logbook import log_rows
from pumpmon.query.pump_facts import FactReader, common_fall, stations_of
from pumpmon.query.savings import savings_rows
from pumpmon.query.scope import Row, Scope
from pumpmon.query.trends import with_partial_periods_flagged
from pumpmon.store.database import Transaction
from pumpmon.store.history import summed
from pumpmon.times import DAY_MS, Period, interval_start, parse_time, previous_period_start
from pumpmon.units import System

_STEADY = ("steady_s", "steady_gallons", "steady_kwh", "steady_water_kwh", "steady_speed_s", "speed_known_s")
# These are the bands of NC State Extension AG-452-6, by share of the Nebraska criterion. It names a repair for the
# lower two, but a rating cannot tell a worn pump from a valve or a wrong level.
_VERDICTS = ((0.8, "Acceptable, at 80 % or more"), (0.6, "Low: worth checking"), (0, "Very low: check it soon"))


def report(tx: Transaction, scope: Scope, system: System, repair_cost: float | None) -> Row:
    together = replace(scope, station=scope.station or "all")
    whole = total(tx, together)
    if whole is None or whole["kwh"] is None:
        raise InputError("nothing is stored for that, so there is nothing to report")
    low, high = (parse_time(whole[end], scope.zone, end) for end in ("start", "end"))
    scope, together = replace(scope, low=low, high=high), replace(together, low=low, high=high)
    earlier = replace(together, low=max(previous_period_start(low, high, scope.zone), 0), high=low)
    by: Period = "hour" if high - low <= 3 * DAY_MS else "day" if high - low <= 190 * DAY_MS else "month"
    stations, before = stations_of(tx, replace(scope, low=None)), total(tx, earlier)
    periods = history(tx, replace(together, with_bills=False), by)
    return {
        "total": whole,
        "left_out_note": left_out_note(scope),
        "without_flow": without(scope, "flow"),
        "before": before,
        "by": by,
        "periods": [row for row in with_partial_periods_flagged(tx, scope, periods, by) if not row["is_partial"]],
        "of_its_well": history(tx, replace(scope, station=None), by) if len(scope.pumps) == 1 else [],
        "pumps": [
            row
            for pump in scope.pumps
            if (row := _pump(tx, replace(scope, pumps=[pump], station=None), stations, repair_cost))
        ],
        **bills_for_a_page(tx, scope),
        "alerts": list_alerts(tx, scope),
        "entries": log_rows(tx, scope, system),
        "savings": savings_rows(tx, scope, system),
        "advice": advice(tx, scope, system, stations),
        "explanation": explanation_if_any(tx, scope, system, (before, whole) if len(scope.pumps) > 1 else ()),
    }


def _pump(tx: Transaction, scope: Scope, stations: list[list[FactReader]], repair_cost: float | None) -> Row | None:
    (pump,), row = scope.pumps, total(tx, replace(scope, with_bills=False))
    if row is None:
        return None
    settings = scope.settings_of(pump)
    row |= {
        "nebraska_pct": None,
        "verdict": None,
        "losses": [],
        "losses_note": None,
        "repairs": [],
        "settings": settings,
        "lacks": scope.lacks(pump),
        "band_note": None,
        "is_sounded": pump.name in scope.soundings,
    }
    if not row["efficiency_pct"]:
        return row
    rating = formulas.nebraska_rating(row["efficiency_pct"] / 100)
    row |= {"nebraska_pct": 100 * rating, "verdict": next(verdict for least, verdict in _VERDICTS if rating >= least)}
    row["band_note"] = band_in_words(tx, scope, row["efficiency_pct"])
    found, water_hp = _mean_losses(tx, scope, settings)
    row |= {"losses": breakdown(found, water_hp), "losses_note": found.losses_note}

    if repair_cost is None and settings:
        repair_cost = settings.repair_cost
    for station in stations:
        for reader in station:
            if reader.pump == pump and not common_fall(station):
                row["repairs"] = _repairs(reader, station, repair_cost)
    return row


def _repairs(reader: FactReader, station: list[FactReader], repair_cost: float | None) -> list[Row]:
    """A row for each target that a pump falls short of, and for the Nebraska criterion."""
    facts, repairs = reader.facts, repairs_of(reader, station)
    criterion = 1 / formulas.nebraska_rating(1)
    if facts.points and facts.efficiency < criterion * (1 - LEAST_SHORTFALL):
        repairs.append(to_a_criterion(facts, "The Nebraska criterion", criterion).priced(reader.work))
    return [
        {
            "target": target.name,
            "is_the_pumps": target.is_the_pumps,
            "from_pct": 100 * target.efficiency,
            "to_pct": 100 * target.restored,
            **saving._asdict(),
            "payback_years": saving.payback_years(repair_cost),
            "basis": reader.work.duty.basis,
        }
        for target, saving, _ in repairs
        if saving.kwh_per_year
    ]


def _mean_losses(tx: Transaction, scope: Scope, settings: Pump | None) -> tuple[PowerLosses, float | None]:
    """The power losses, and the water's hp, at the mean of the steady running."""
    period = interval_start(scope.low or 0), scope.high or 0
    seconds, gallons, kwh, water_kwh, speed_s, known_s = summed(tx, scope.pumps[0], [period], _STEADY)[0] or [0] * 6
    if settings is None or min(seconds, gallons, water_kwh) <= 0:
        return PowerLosses(), None
    flow, head = 60 * gallons / seconds, 60 * water_kwh / (gallons * KW_PER_GPM_FT * settings.specific_gravity)
    found = losses(settings, flow, head, 3600 * kwh / seconds, speed_s / known_s if known_s else None)
    return found, formulas.water_hp(flow, head, settings.specific_gravity)
