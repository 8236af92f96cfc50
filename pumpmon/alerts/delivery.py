"""Empties the outbox, with retries. It runs in a thread of its own, so a slow receiver holds nothing up."""

import time
from collections.abc import Collection

from pumpmon.alerts.receivers import digest, label, send
from pumpmon.config.settings import Config
from pumpmon.fault_log import FaultLog
from pumpmon.store import alerts
from pumpmon.store.database import Database
from pumpmon.times import now_ms

_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 300.0


class Courier:
    def __init__(self) -> None:
        self._retries: dict[str, tuple[float, float]] = {}  # by URL: when, and after how long
        self._faults: dict[str, FaultLog] = {}
        self._sent: set[alerts.Message] = set()  # but still in the outbox, as the database has failed since

    def send(self, config: Config, url: str, title: str, body: str, closing: bool) -> bool:
        """Try a receiver, unless it failed a moment ago."""
        retry_at, wait_s = self._retries.get(url, (0.0, _FIRST_RETRY_S / 2))
        if time.monotonic() < retry_at:
            return False
        fault = self._faults.setdefault(url, FaultLog(label(config, url), "is receiving again"))
        if send(url, title, body, closing):
            self._retries.pop(url, None)
            fault.end()
            return True
        wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
        self._retries[url] = time.monotonic() + wait_s, wait_s
        fault.start("a message could not be delivered; it is kept, and will be tried again")
        return False

    def empty_outbox(self, config: Config, database: Database, pump_ids: Collection[int]) -> bool:
        """Send these pumps' messages, each receiver's in order. Returns whether any are left."""
        with database.reading() as tx:
            waiting = [(message, alert) for message, alert in alerts.unsent(tx) if alert.pump_id in pump_ids]
            silences = alerts.silences_at(tx, now_ms())
        urls, left = {digest(url): url for url in config.settings.alerts.notify}, False
        for message, alert in waiting:
            url = urls.get(message.receiver)
            silenced = alerts.silenced_until(silences, alert.pump_id, alert.kind)
            # A silence holds an open alert's message back for later. What opens and closes within it is dropped.
            if url and message not in self._sent and not (silenced and alert.closed_ms):
                if silenced or not self.send(config, url, message.title, message.body, message.closing):
                    left = True
                    continue
                self._sent.add(message)
            with database.writing() as tx:
                alerts.remove(tx, [message.id])
            self._sent.discard(message)
        return left
