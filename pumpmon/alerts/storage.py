"""The `storage` alert. It must get out while the database is down, so it is kept in the spool's status file."""

import socket
import time
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from pumpmon.alerts.courier import Courier, is_finished, trouble_with
from pumpmon.alerts.lifecycle import Event, words
from pumpmon.alerts.receivers import Letter, digest
from pumpmon.analysis.findings import STORAGE
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Database
from pumpmon.store.outbox import Progress
from pumpmon.store.status_file import StatusFile
from pumpmon.times import minute, now_ms

_CAUSE = "Polling goes on, and samples wait in the spool up to its limit. `pumpmon status` shows how many."
# The status file has a fixed size, so what is kept in it is limited.
_KEPT_MESSAGES = 12
_LONGEST_REASON = 400  # characters


class _WaitingMessage(NamedTuple):
    """A message for one receiver. The status file holds it as a list in this order, so a new field goes last."""

    receiver: str  # a digest of its URL, which holds secrets
    title: str
    body: str
    progress: Progress
    closing: bool


def _read_message(saved: list[Any]) -> _WaitingMessage:
    """Returns a message from the status file, whichever release saved it."""
    if len(saved) == len(_WaitingMessage._fields):
        return _WaitingMessage(*saved)
    # Releases 1.0 and 1.1 did not save `closing`, so their messages alone are told by their title.
    # Release 1.0 did not save the progress either.
    receiver, title, body, *rest = saved
    progress = rest[0] if rest else {}
    return _WaitingMessage(receiver, title, body, progress, closing=title.endswith("closed"))


class StorageWatch:
    def __init__(self, status_file: StatusFile) -> None:
        self._status_file = status_file
        self.courier = Courier()
        saved = status_file.values.get("alert")
        self._alert = Alert(**saved) if saved else None
        self._recorded: Alert | None = None  # the alert as it was last copied into the database
        self._messages = [_read_message(each) for each in status_file.values.get("messages", [])]
        self._trouble: str | None = None
        self._differs_since: float | None = None  # since when the alert has not matched the state of the storage
        self._silenced_until_ms = 0

    def check(self, config: Config, problem: str | None) -> None:
        """Open or close the alert once the storage has been failing, or well, for the delay. Then send."""
        is_open = self._alert is not None and self._alert.closed_ms is None
        is_failing = problem is not None
        if is_failing == is_open:
            self._differs_since = None
        else:
            self._differs_since = self._differs_since or time.monotonic()
            waited_s = time.monotonic() - self._differs_since
            if waited_s >= config.settings.alerts.delay:
                self._open_or_close(config, problem, now_ms() - round(1000 * waited_s))
        if now_ms() >= self._silenced_until_ms:
            self._send(config)
        alert = asdict(self._alert) if self._alert else None
        self._status_file.update(alert=alert, messages=self._messages, message_error=self._trouble)

    def _send(self, config: Config) -> None:
        urls = {digest(url): url for url in config.settings.alerts.notify}
        waiting = []
        self.courier.start_round()
        troubles = []
        for message in self._messages:
            if url := urls.get(message.receiver):
                letter = Letter(title=message.title, body=message.body, closing=message.closing)
                progress = self.courier.advance(config, url, (url, letter), letter, message.progress)
                self.courier.recorded((url, letter))
                troubles.append(trouble_with(config, url, progress))
                if not is_finished(config, url, progress):
                    waiting.append(message._replace(progress=progress))
        if self._messages:  # what was last given up on stays in `status` until there is another message
            self._trouble = "; ".join(dict.fromkeys(filter(None, troubles)))[:_LONGEST_REASON] or None
        self._messages = waiting

    def _open_or_close(self, config: Config, problem: str | None, since_ms: int) -> None:
        closing = problem is None
        event: Event = "closed" if closing else "opened"
        if problem is not None:
            message = f"Storage has been failing since {minute(since_ms, config.zone)}: {problem[:_LONGEST_REASON]}."
            self._alert = Alert(
                id=0,
                pump_id=None,
                kind=STORAGE,
                since_ms=since_ms,
                opened_ms=now_ms(),
                closed_ms=None,
                acknowledged_ms=None,
                recurrences=0,
                message=message,
                cause=_CAUSE,
            )
        elif self._alert:
            self._alert = replace(self._alert, closed_ms=now_ms())
        assert self._alert is not None
        title, body = words(config, socket.gethostname(), self._alert, event)
        if closing and now_ms() < self._silenced_until_ms:  # an alert that closes within a silence sends nothing
            self._messages = []
        else:
            new = [
                _WaitingMessage(receiver=digest(url), title=title, body=body, progress={}, closing=closing)
                for url in dict.fromkeys(config.settings.alerts.notify)
            ]
            self._messages = [*self._messages, *new][-_KEPT_MESSAGES:]
        self._differs_since = None

    @property
    def is_unrecorded(self) -> bool:
        """Returns whether the alert has changed since it was last copied into the database."""
        return self._alert is not self._recorded

    def record(self, database: Database) -> None:
        """Copy the alert into the database, and read any silence of it. Call this while the database works."""
        with database.reading() as tx:
            self._silenced_until_ms = alerts.silenced_until(alerts.silences_at(tx, now_ms()), None, STORAGE) or 0
        if (alert := self._alert) and self.is_unrecorded:
            with database.writing() as tx:
                same = (each for each in alerts.find(tx) if (each.kind, each.opened_ms) == (STORAGE, alert.opened_ms))
                alerts.save(tx, replace(next(same, alert), closed_ms=alert.closed_ms))
            self._recorded = alert
