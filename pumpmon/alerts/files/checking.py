"""Runs the rules and the detectors over the samples that files have brought.

Changes in the new time are applied in order. The stored alerts are then made to agree with what holds at the end, which
takes in a file that came late or was corrected, and a check that was cut short.
"""

from collections.abc import Collection
from typing import NamedTuple

from pumpmon.alerts.condition import RECURS_WITHIN_MS
from pumpmon.alerts.diagnosing import well_of
from pumpmon.alerts.files.news import News, own_alerts
from pumpmon.alerts.files.overdue import close_overdue
from pumpmon.alerts.judging import detector_for, judge
from pumpmon.alerts.present import last_shortfall_change
from pumpmon.alerts.rules import Rules, kinds_out_of_use
from pumpmon.alerts.shared_meters.attribution import station_changes
from pumpmon.alerts.well import present_decline
from pumpmon.analysis.findings import EFFICIENCY_DROP, FAULT_KINDS, LIMIT_KINDS, SHORTFALL_KINDS, WELL_DECLINE, Change
from pumpmon.config.settings import Config
from pumpmon.store import baselines, samples
from pumpmon.store.database import Database, Transaction
from pumpmon.store.days import sum_all
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.sample_shares import with_shares
from pumpmon.times import DAY_MS, HOUR_MS, now_ms

_LEAD_MS = 2 * RECURS_WITHIN_MS  # The rules go over this much again, to know what is on its way and what recurs.
_JUDGING_LAGS_MS = 2 * HOUR_MS  # The detector stops short of the last sample by less than this.
_RECENT_MS = 2 * DAY_MS  # An alert that opened and closed before this, and before `overdue_after`, is not told.


class _Verdict(NamedTuple):
    """What holds at the last sample, for one kind of alert and any that it shares a place with."""

    kinds: Collection[str]
    change: Change  # It has a finding if the alert should be open.


def check_new_samples(database: Database, config: Config, pump: StoredPump, checked_ms: int) -> int:
    """Bring a pump's alerts up to its last sample, and return that sample's time."""
    assert config.settings.watch is not None
    with database.reading() as tx:
        latest, stored_time = samples.latest(tx, pump), extent(tx, pump)
    if latest is None or stored_time is None:
        return checked_ms
    judged: list[Change] = []
    if not pump.is_a_header:
        judge(database, config, pump, stored_time[1], lambda _, change: judged.append(change))
    with database.reading() as tx:
        if pump.is_a_header:
            judged += station_changes(tx, config, pump, latest.time_ms)
        changes, verdicts = _plain(tx, config, pump, checked_ms, latest.time_ms)
        verdicts += _learned(tx, config, pump, latest.time_ms)
    changes += [change for change in judged if change.time_ms > checked_ms - _JUDGING_LAGS_MS]
    with database.writing() as tx:
        if latest.time_ms > checked_ms:
            close_overdue(tx, config, pump)
        news = News(tx, config, pump)
        for change in changes:
            if not news.is_known(change):
                news.apply(change)
        for kinds, change in verdicts:
            if news.is_open(kinds) != bool(change.finding):
                news.apply(change)
        news.post(now_ms() - max(_RECENT_MS, round(1000 * config.settings.watch.overdue_after)))
    sum_all(database, pump)
    return latest.time_ms


def _plain(
    tx: Transaction, config: Config, pump: StoredPump, checked_ms: int, last_ms: int
) -> tuple[list[Change], list[_Verdict]]:
    """Returns the plain rules' changes after `checked_ms`, and their verdicts."""
    low = max(checked_ms - _LEAD_MS, 0)
    settings = config.pumps[pump.name]
    then_open = [each for each in own_alerts(tx, pump) if each.opened_ms < low <= (each.closed_ms or low)]
    kinds = {alert.kind for alert in then_open} - kinds_out_of_use(settings)
    recurring = {alert.kind for alert in then_open if alert.recurrences}
    rules = Rules(settings, round(config.settings.alerts.delay * 1000), config.settings.units, kinds, recurring)
    changes = []
    for sample, share in with_shares(tx, pump, samples.between(tx, pump, low, last_ms + 1)):
        changes += rules.check(sample, share)
    last_of = {change.kind: change for change in changes}
    verdicts = []
    for kind in (*FAULT_KINDS, *LIMIT_KINDS):
        if kind not in rules.open_kinds:
            verdicts.append(_Verdict([kind], Change(kind, last_ms, None)))
        elif kind in last_of:
            verdicts.append(_Verdict([kind], last_of[kind]))
    return [change for change in changes if change.time_ms > checked_ms], verdicts


def _learned(tx: Transaction, config: Config, pump: StoredPump, last_ms: int) -> list[_Verdict]:
    """Returns the verdicts of the detectors that need a history."""
    verdicts = []
    change = last_shortfall_change(tx, config, pump, None)
    if change and change.finding:
        verdicts.append(_Verdict(SHORTFALL_KINDS, change))
    elif pump.is_a_header or detector_for(tx, config, pump, baselines.load(tx, pump)).state.losses.open is None:
        verdicts.append(_Verdict(SHORTFALL_KINDS, Change(EFFICIENCY_DROP, last_ms, None)))
    if well_of(config, pump):
        decline = present_decline(tx, config, pump)
        verdicts.append(_Verdict([WELL_DECLINE], decline or Change(WELL_DECLINE, last_ms, None)))
    return verdicts
