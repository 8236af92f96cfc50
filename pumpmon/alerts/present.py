"""The alerts that hold now. An import opens none, so one that is not stored is worked out as it would be."""

from dataclasses import replace

from pumpmon.alerts.diagnosing import well_of
from pumpmon.alerts.judging import detector_for, diagnoser_for
from pumpmon.alerts.lifecycle import advance
from pumpmon.alerts.shared_meters.attribution import OwnFindings, station_changes
from pumpmon.alerts.well import present_decline
from pumpmon.analysis.findings import SHORTFALL_KINDS, WELL_DECLINE, Change
from pumpmon.config.settings import Config
from pumpmon.store import alerts, baselines
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME


def present_shortfall(tx: Transaction, config: Config, pump: StoredPump, time_ms: int | None) -> Alert | None:
    """The drop or clogging that holds at a time, or with no time, at the end of what is stored."""
    if alert := alerts.open_at(tx, pump.id, SHORTFALL_KINDS, time_ms):
        return alert
    return _worked_out(tx, config, pump, time_ms)


def _worked_out(tx: Transaction, config: Config, pump: StoredPump, time_ms: int | None) -> Alert | None:
    return _as_an_alert(tx, config, pump, last_shortfall_change(tx, config, pump, time_ms))


def last_shortfall_change(tx: Transaction, config: Config, pump: StoredPump, time_ms: int | None) -> Change | None:
    """What the detector last said of a drop or clogging. It has a finding only if one still holds."""
    if pump.is_a_header:
        changes = list(station_changes(tx, config, pump, time_ms or END_OF_TIME))
        return changes[-1] if changes else None
    stored = baselines.load(tx, pump)
    detector = detector_for(tx, config, pump, stored)
    if time_ms is not None or detector.baseline is None or (shortfall := detector.state.losses.open) is None:
        return None
    change = Change(
        shortfall.kind, stored.judged_to_ms, shortfall.finding(detector.state.track.runs.pattern, stored.judged_to_ms)
    )
    own = OwnFindings(tx, pump, detector).own(change)
    return own and diagnoser_for(tx, config, pump, detector).with_its_cause(own)


def present_well_alert(tx: Transaction, config: Config, pump: StoredPump, time_ms: int | None) -> Alert | None:
    if not well_of(config, pump):
        return None
    stored = alerts.open_at(tx, pump.id, [WELL_DECLINE], time_ms)
    return stored or _as_an_alert(tx, config, pump, present_decline(tx, config, pump, time_ms or END_OF_TIME))


def bring_up_to_date(tx: Transaction, config: Config, pump: StoredPump) -> None:
    """Word a pump's open alerts anew after an entry in the logbook, without waiting for it to run. Nothing is sent."""
    for kinds in (SHORTFALL_KINDS, [WELL_DECLINE]):
        if (stored := alerts.open_at(tx, pump.id, kinds, None)) is None:
            continue
        if stored.kind == WELL_DECLINE:
            now = _as_an_alert(tx, config, pump, present_decline(tx, config, pump))
        else:
            now = _worked_out(tx, config, pump, None)
        if now and now.kind == stored.kind:
            kept = {name: getattr(stored, name) for name in ("id", "opened_ms", "acknowledged_ms", "recurrences")}
            alerts.save(tx, replace(now, **kept))


def _as_an_alert(tx: Transaction, config: Config, pump: StoredPump, change: Change | None) -> Alert | None:
    if change is None or change.finding is None:
        return None
    ((alert, _),) = advance(tx, config, pump, lambda _: None, change)
    return alert
