"""The one alert that a collector cannot send: that it has gone silent."""

import math
import socket
import time
from dataclasses import replace

from pumpmon.alerts.delivery import announce
from pumpmon.alerts.receivers import digest
from pumpmon.analysis.findings import NO_DATA
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.alerts import Alert
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import Database, StoreError, Transaction, try_lock
from pumpmon.store.pumps import LEASE_MS, StoredCollector, StoredPump, stored_collectors, stored_pumps
from pumpmon.times import minute, now_ms

_CENTRES_LOCK = -1  # the other locks are 0 for migrations, and the pumps' ids
# With no `notify`, an alert is left open this long, so that a centre which has one can close it and say so.
_DEFERENCE_S = 15.0
_CAUSE = (
    "The station has lost its power or its network, or pumpmon is not running there. If it is still polling, its "
    "samples wait in its spool, and will arrive when it can reach the database."
)


class Centre:
    """Watches the collectors that write to a database, and opens `no_data` for each pump of a silent one.

    With no `notify` it opens none, but still closes those that were opened before.
    """

    def __init__(self, config: Config, database: Database) -> None:
        self.sender = digest(f"{socket.gethostname()}:{config.path.absolute()}")
        self._config = config
        self._database = database
        self._silence_ms = max(LEASE_MS, round(1000 * config.settings.alerts.delay))
        self._answering_since: float | None = None
        self._notifies = bool(config.settings.alerts.notify)
        self._close_from: dict[int, float] = {}  # by alert, the time before which it is left to another centre

    def check(self) -> None:
        try:
            with self._database.reading() as tx:
                has_changes = bool(self._changes(tx))
            if has_changes:
                catch_up(self._database)  # A daemon that is holding samples back only seems to be silent.
                with self._database.writing() as tx:
                    self._record(tx)
        except StoreError:
            self._answering_since = None
            raise

    def _changes(self, tx: Transaction) -> list[tuple[StoredPump, Alert]]:
        """Returns the alerts to open and to close, each with its pump."""
        collectors = stored_collectors(tx)
        still_open = {alert.pump_id: alert for alert in alerts.find(tx, only_open=True) if alert.by_centre}
        # After an outage of the database every collector seems silent, until each has had time to report.
        self._answering_since = self._answering_since or time.monotonic()
        can_open = self._notifies and 1000 * (time.monotonic() - self._answering_since) >= LEASE_MS
        changes = []
        for pump in stored_pumps(tx).values():
            if pump.is_a_header:  # its pumps' alerts already say that the collector is silent
                continue
            collector = collectors.get(pump.collector or "")
            alert = still_open.get(pump.id)
            if alert and (collector is None or collector.alive):
                if time.monotonic() >= self._close_from.get(alert.id, -math.inf):
                    changes.append((pump, replace(alert, closed_ms=now_ms())))
            elif alert and not self._notifies:
                self._close_from[alert.id] = time.monotonic() + _DEFERENCE_S
            elif not alert and can_open and collector and collector.silent_ms >= self._silence_ms:
                changes.append((pump, self._alert_for(pump, collector)))
        return changes

    def _record(self, tx: Transaction) -> None:
        if not try_lock(tx, _CENTRES_LOCK):  # another centre is recording the same changes
            return
        for pump, alert in self._changes(tx):
            saved = replace(alert, id=alerts.save(tx, alert))
            announce(tx, self._config, pump.name, saved, "closed" if saved.closed_ms else "opened", self.sender)

    def _alert_for(self, pump: StoredPump, collector: StoredCollector) -> Alert:
        what = "has been silent since" if collector.running else "was stopped at"
        return Alert(
            id=0,
            pump_id=pump.id,
            kind=NO_DATA,
            since_ms=collector.seen_ms,
            opened_ms=now_ms(),
            closed_ms=None,
            acknowledged_ms=None,
            recurrences=0,
            message=f"Its collector, on {collector.name}, {what} {minute(collector.seen_ms, self._config.zone)}.",
            cause=_CAUSE,
            by_centre=True,
        )
