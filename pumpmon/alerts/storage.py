"""The `storage` alert. It must get out while the database is down, so it is kept in the spool's status file."""

import socket
import time
from dataclasses import asdict, replace
from typing import Any

from pumpmon.alerts.courier import Courier, is_finished, trouble_with
from pumpmon.alerts.lifecycle import Event, words
from pumpmon.alerts.receivers import Letter, digest
from pumpmon.analysis.findings import STORAGE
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
    def __init__(self, status_file: StatusFile) -> None:
        self._status_file, self.courier = status_file, Courier()
        saved = status_file.values.get("alert")
        self._alert = Alert(**saved) if saved else None
        self._recorded: Alert | None = None
        # Each is a receiver's digest, a title, a body and its progress, which release 1.0 did not keep.
        self._messages: list[list[Any]] = [[*each, {}][:4] for each in status_file.values.get("messages", [])]
        self._trouble: str | None = None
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
        if now_ms() >= self._silenced_ms:
            self._send(config)
        alert = self._alert and asdict(self._alert)
        self._status_file.update(alert=alert, messages=self._messages, message_error=self._trouble)

    def _send(self, config: Config) -> None:
        urls, left = {digest(url): url for url in config.settings.alerts.notify}, []
        self.courier.start_round()
        troubles = []
        for receiver, title, body, progress in self._messages:
            if url := urls.get(receiver):
                letter = Letter(title=title, body=body, closing=title.endswith("closed"))
                progress = self.courier.advance(config, url, (url, letter), letter, progress)
                self.courier.recorded((url, letter))
                troubles.append(trouble_with(config, url, progress))
                if not is_finished(config, url, progress):
                    left.append([receiver, title, body, progress])
        if self._messages:  # what was last given up on stays in `status` until there is another message
            self._trouble = "; ".join(dict.fromkeys(filter(None, troubles)))[:_LONGEST_REASON] or None
        self._messages = left

    def _turn(self, config: Config, problem: str | None, since_ms: int) -> None:
        event: Event = "closed" if problem is None else "opened"
        if problem is not None:
            message = f"Storage has been failing since {minute(since_ms, config.zone)}: {problem[:_LONGEST_REASON]}."
            self._alert = Alert(0, None, STORAGE, since_ms, now_ms(), None, None, 0, message, _CAUSE)
        elif self._alert:
            self._alert = replace(self._alert, closed_ms=now_ms())
        assert self._alert is not None
        title, body = words(config, socket.gethostname(), self._alert, event)
        new = [[digest(url), title, body, {}] for url in dict.fromkeys(config.settings.alerts.notify)]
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
