"""The `storage` alert. It must get out while the database is down, so it is kept in the spool's status file."""

import socket
import time
from dataclasses import asdict, replace

from pumpmon.alerts.delivery import Courier
from pumpmon.alerts.finding import STORAGE
from pumpmon.alerts.lifecycle import Event, words
from pumpmon.alerts.receivers import digest
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Database
from pumpmon.store.status_file import StatusFile
from pumpmon.times import minute, now_ms

_CAUSE = "Polling goes on, and samples wait in the spool up to its limit. `pumpmon status` shows how many."
_KEPT_MESSAGES = 12  # the status file has a fixed size
_LONGEST_REASON = 400


class StorageWatch:
    def __init__(self, status_file: StatusFile, courier: Courier) -> None:
        self._status_file, self._courier = status_file, courier
        saved = status_file.values.get("alert")
        self._alert = Alert(**saved) if saved else None
        self._recorded: Alert | None = None
        self._messages: list[list[str]] = status_file.values.get("messages", [])
        self._differs_since: float | None = None
        self._silenced_ms = 0

    def check(self, config: Config, problem: str | None) -> None:
        """Open or close the alert once the storage has been failing, or well, for the delay. Then send."""
        is_open = self._alert is not None and self._alert.closed_ms is None
        if (problem is not None) == is_open:
            self._differs_since = None
        else:
            self._differs_since = self._differs_since or time.monotonic()
            waited_s = time.monotonic() - self._differs_since
            if waited_s >= config.settings.alerts.delay:
                self._turn(config, problem, now_ms() - round(1000 * waited_s))
        urls = {digest(url): url for url in config.settings.alerts.notify}
        if now_ms() >= self._silenced_ms:
            self._messages = [
                [receiver, title, body]
                for receiver, title, body in self._messages
                if receiver in urls
                and not self._courier.send(config, urls[receiver], title, body, title.endswith("closed"))
            ]
        self._status_file.update(alert=self._alert and asdict(self._alert), messages=self._messages)

    def _turn(self, config: Config, problem: str | None, since_ms: int) -> None:
        event: Event = "closed" if problem is None else "opened"
        if problem is not None:
            message = f"Storage has been failing since {minute(since_ms, config.zone)}: {problem[:_LONGEST_REASON]}."
            self._alert = Alert(0, None, STORAGE, since_ms, now_ms(), None, None, 0, message, _CAUSE)
        elif self._alert:
            self._alert = replace(self._alert, closed_ms=now_ms())
        assert self._alert is not None
        title, body = words(config, socket.gethostname(), self._alert, event)
        new = [[digest(url), title, body] for url in dict.fromkeys(config.settings.alerts.notify)]
        self._messages = (
            [] if problem is None and now_ms() < self._silenced_ms else [*self._messages, *new][-_KEPT_MESSAGES:]
        )
        self._differs_since = None

    @property
    def is_unrecorded(self) -> bool:
        return self._alert is not self._recorded

    def record(self, database: Database) -> None:
        """While the database is there, copy the alert into it and learn of any silence."""
        with database.reading() as tx:
            self._silenced_ms = alerts.silenced_until(alerts.silences_at(tx, now_ms()), None, STORAGE) or 0
        if (alert := self._alert) and self.is_unrecorded:
            with database.writing() as tx:
                same = (each for each in alerts.find(tx) if (each.kind, each.opened_ms) == (STORAGE, alert.opened_ms))
                alerts.save(tx, replace(next(same, alert), closed_ms=alert.closed_ms))
            self._recorded = alert
