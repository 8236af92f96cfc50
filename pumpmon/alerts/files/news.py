"""Stores the changes that a pump's files hold, and posts messages only for those that are still news."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from pumpmon.alerts.delivery import announce
from pumpmon.alerts.files.overdue import is_for_overdue_files
from pumpmon.alerts.lifecycle import Event, advance
from pumpmon.analysis.findings import SHORTFALL_KINDS, Change
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump


class _Happening(NamedTuple):
    time_ms: int
    alert: Alert  # as it then was
    event: Event


def own_alerts(tx: Transaction, pump: StoredPump) -> list[Alert]:
    """Returns the alerts that a pump's samples have opened, in the order that they were stored."""
    own = [each for each in alerts.find(tx) if each.pump_id == pump.id and not each.by_centre]
    return sorted((each for each in own if not is_for_overdue_files(each)), key=lambda alert: alert.id)


class News:
    """One pump's alerts during one transaction."""

    def __init__(self, tx: Transaction, config: Config, pump: StoredPump) -> None:
        self._tx, self._config, self._pump = tx, config, pump
        self._alerts = {alert.id: alert for alert in own_alerts(tx, pump)}
        self._before = dict(self._alerts)
        self._happenings: dict[int, list[_Happening]] = defaultdict(list)

    def is_open(self, kinds: Collection[str]) -> bool:
        return any(alert.kind in kinds and alert.closed_ms is None for alert in self._alerts.values())

    def is_known(self, change: Change) -> bool:
        """Whether the alerts that were already stored have got as far as a change."""
        kinds = SHORTFALL_KINDS if change.kind in SHORTFALL_KINDS else (change.kind,)
        stored = (alert for alert in self._before.values() if alert.kind in kinds)
        return any(change.time_ms <= (alert.closed_ms or alert.opened_ms) for alert in stored)

    def _latest(self, kind: str) -> Alert | None:
        return next((alert for alert in reversed(self._alerts.values()) if alert.kind == kind), None)

    def apply(self, change: Change) -> None:
        for alert, event in advance(self._tx, self._config, self._pump, self._latest, change):
            saved = replace(alert, id=alerts.save(self._tx, alert))
            self._alerts[saved.id] = saved
            if event is not None:
                self._happenings[saved.id].append(_Happening(change.time_ms, saved, event))

    def post(self, recent_from_ms: int) -> None:
        told = [each for alert_id in self._happenings for each in self._to_tell(alert_id, recent_from_ms)]
        for each in sorted(told, key=lambda each: each.time_ms):
            announce(self._tx, self._config, self._pump.name, each.alert, each.event)

    def _to_tell(self, alert_id: int, recent_from_ms: int) -> list[_Happening]:
        """Returns an alert's recent events, after one that sums up the earlier ones if they still matter."""
        happenings = self._happenings[alert_id]
        earlier = [each for each in happenings if each.time_ms < recent_from_ms]
        told = [each for each in happenings if each.time_ms >= recent_from_ms]
        was_open = alert_id in self._before and self._before[alert_id].closed_ms is None
        if earlier and (was_open or earlier[-1].event != "closed"):
            told.insert(0, earlier[-1])
        if told and alert_id not in self._before:
            told[0] = told[0]._replace(event="opened")
        # An alert that is still open is told with its latest figures.
        if told and told[-1].event != "closed" and self._alerts[alert_id].closed_ms is None:
            told[-1] = told[-1]._replace(alert=self._alerts[alert_id])
        return told
