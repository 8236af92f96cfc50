"""Keeps the log quiet: a line when a fault starts and one when it ends."""

import logging

log = logging.getLogger("pumpmon")


class FaultLog:
    """Logs the faults of one thing, such as a link or the database. `reason` is None while it is sound."""

    def __init__(self, subject: str, recovery: str) -> None:
        self._subject = subject
        self._recovery = recovery
        self.reason: str | None = None

    def start(self, reason: str) -> None:
        if self.reason is None:
            log.warning("%s: %s", self._subject, reason)
        self.reason = reason

    def end(self) -> None:
        if self.reason is not None:
            log.info("%s: %s", self._subject, self._recovery)
            self.reason = None
