"""`well_decline`: the well, and not its pump, gives less for each foot of drawdown."""

import math
from collections.abc import Iterator

from pumpmon.alerts.answers import answered
from pumpmon.alerts.diagnosing import well_of
from pumpmon.analysis.curves.fit import PUMP_SLOPE
from pumpmon.analysis.diagnosis import words
from pumpmon.analysis.diagnosis.table import Circumstances, Trouble, possible
from pumpmon.analysis.findings import WELL_DECLINE, Change, Finding, Measured
from pumpmon.analysis.uncertainty import Instruments
from pumpmon.analysis.wells.decline import Decline, Record
from pumpmon.config.settings import Config
from pumpmon.store import baselines, wells
from pumpmon.store.database import Transaction
from pumpmon.store.evidence import head_at_rest_ft
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, END_OF_TIME, interval_end, interval_start, local, span
from pumpmon.units import show

# Shares of its best specific capacity. Rehabilitation is usually advised from the first.
_OPENS, _CLOSES = 0.15, 0.10
_LATELY_MS = 3 * DAY_MS
_FALLEN_AQUIFER = 0.25  # A fall in the static level is mentioned if it is over this share of the drawdown.

_HIDDEN_FLOW = frozenset({"flow_meter", "bypass"})  # Each makes a well seem to give less than it does.


def well_changes(tx: Transaction, config: Config, pump: StoredPump, low: int, high: int) -> Iterator[Change]:
    """The well's state after each day on which it was read. A day on which it only rested changes nothing."""
    if (settings := well_of(config, pump)) is None or settings.estimates_flow:
        return
    readings = wells.between(tx, pump, baselines.load(tx, pump).learn_from_ms, high)
    record, instruments = Record(readings), Instruments(settings, config.pumps.get(settings.header or ""))
    days = {each.start_ms // DAY_MS: each for each in readings if each.age_ms and each.start_ms >= low}
    for last in days.values():
        time_ms = min(interval_end(last.start_ms + last.age_ms), high)
        if (decline := record.decline_at(last.start_ms + 1)) is None:
            continue
        if decline.share < _CLOSES:
            yield Change(WELL_DECLINE, time_ms, None)
        elif _is_sure(decline, instruments) and not _may_be_the_flow_meter(tx, pump, decline):
            yield Change(WELL_DECLINE, time_ms, _finding(tx, config, pump, decline, time_ms))


def present_decline(tx: Transaction, config: Config, pump: StoredPump, high: int = END_OF_TIME) -> Change | None:
    """The decline that the well's last runs before a time show, if they show one."""
    last_ms = wells.last_drawdown_ms(tx, pump, high)
    changes = list(well_changes(tx, config, pump, last_ms - _LATELY_MS, high)) if last_ms else []
    return changes[-1] if changes and changes[-1].finding else None


def _is_sure(decline: Decline, instruments: Instruments) -> bool:
    """Whether the instruments' errors could not have made the decline.

    A drawdown is the difference of two readings, so an air line cannot judge one of ten feet.
    """
    best, level = decline.best, instruments.of_the_level()
    of_the_level = math.sqrt(2) * level.tolerance.at(best.static_ft) / best.drawdown_ft
    uncertainty = math.hypot(
        of_the_level, instruments.of_flow.tolerance.at(best.flow_gpm) / best.flow_gpm, decline.scatter
    )
    return decline.share >= _OPENS and (uncertainty < _OPENS or decline.share - uncertainty >= _OPENS)


def _may_be_the_flow_meter(tx: Transaction, pump: StoredPump, decline: Decline) -> bool:
    """Whether it looks like a flow meter that reads low, which leaves the drawdown but lowers the efficiency."""
    if decline.now.drawdown_ft > (1 + decline.share / 3) * decline.best.drawdown_ft:
        return False
    return _efficiency_fell_too(tx, pump, decline)


def _efficiency_fell_too(tx: Transaction, pump: StoredPump, decline: Decline) -> bool:
    """Whether the pump's efficiency has fallen by half as much, as it must if the flow that is read is too low."""
    days = [(start_ms, start_ms + DAY_MS) for start_ms in (decline.best.start_ms, decline.since_ms)]
    best, now = (period_totals(tx, pump, [day])[0].sums for day in days)
    return now.water_kwh * best.powered_kwh < (1 - decline.share / 2) * best.water_kwh * now.powered_kwh


def _taken_back_ft(tx: Transaction, pump: StoredPump, decline: Decline, head_ft: float, extra_ft: float) -> float:
    """The head that a sound well would add in friction, by giving back the flow that the extra lift has cost."""
    now, best, rest_ft = decline.now, decline.best, head_at_rest_ft(tx, pump, decline.since_ms)
    pipe_ft = 0.0 if rest_ft is None else max(head_ft - rest_ft - extra_ft / decline.share, 0.0)
    slope_ft = 2 * pipe_ft + now.drawdown_ft * (1 - decline.share)  # for all of the flow
    more_flow = min(best.flow_gpm / now.flow_gpm - 1, extra_ft / (slope_ft + PUMP_SLOPE * head_ft))
    return slope_ft * max(more_flow, 0.0)


def _finding(tx: Transaction, config: Config, pump: StoredPump, decline: Decline, time_ms: int) -> Finding:
    now, best, system = decline.now, decline.best, config.settings.units
    capacity, its_best = (
        show(now.specific_capacity / share, "specific_capacity_gpm_ft", system) for share in (1, 1 - decline.share)
    )
    period = decline.since_ms, interval_start(time_ms)
    sums, depth_ft = period_totals(tx, pump, [period])[0].sums, wells.pumping_depth_ft(tx, pump, *period)
    extra_ft = decline.extra_lift_ft if depth_ft is None else max(depth_ft - now.static_ft, 0) * decline.share
    measured = None
    if sums.water_kwh > 0 and sums.head_gallon_ft > 0:
        head_ft = sums.head_gallon_ft / sums.head_gallons
        saved_ft = extra_ft - _taken_back_ft(tx, pump, decline, head_ft, extra_ft)
        measured = Measured(saved_ft / head_ft * sums.powered_kwh / sums.water_kwh, time_ms - decline.since_ms)
    ruled_out = frozenset() if _efficiency_fell_too(tx, pump, decline) else _HIDDEN_FLOW
    known = answered(tx, pump, Circumstances(Trouble.WELL_DECLINE, ruled_out=ruled_out), decline.since_ms, time_ms)
    explanations = tuple(row.name for row in possible(known))
    said = "The well is drawn down further than it was for the flow that is read."
    if (fall_ft := now.static_ft - best.static_ft) > _FALLEN_AQUIFER * best.drawdown_ft:
        said += f" The static level is {show(fall_ft, 'head_ft', system)} lower too, which may be part of the cause."
    return Finding(
        since_ms=decline.since_ms,
        summary=(
            f"The well's specific capacity, {span(now.age_ms)} into a run, is {capacity}: {100 * decline.share:.0f} % "
            f"under its {its_best} of {local(best.start_ms, config.zone):%Y-%m-%d}. That adds "
            f"{show(extra_ft, 'head_ft', system)} of lift"
        ),
        cause=words.cause(said, explanations, known),
        explanations=explanations,
        measured=measured,
    )
