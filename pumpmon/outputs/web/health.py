"""Whether all is well, for /healthz. It answers within a second, however slow the database and the pages are."""

import asyncio
import threading
import time

from pumpmon.outputs.web.site import Site
from pumpmon.query.scope import select
from pumpmon.query.status import status
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import StoreError

_LONGEST_WAIT_S = 0.6  # This leaves time to answer within the second.
_POLL_S = 0.01
_ANSWER_HOLDS_S = 30  # While the database is slow, an earlier answer is given for up to this long.


class Health:
    """Asks the daemon how it is. With no daemon, it checks the database, on one thread at a time."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._checker: threading.Thread | None = None
        self._answer: tuple[float, str | None] | None = None  # the time of the last check, and its trouble

    async def trouble(self) -> str | None:
        """Return what is wrong, or None if all is well."""
        if self._site.trouble:
            return self._site.trouble()
        if self._checker is None or not self._checker.is_alive():
            self._checker = threading.Thread(target=self._check_database, name="health", daemon=True)
            self._checker.start()
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while self._checker.is_alive() and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_S)
        if self._answer and time.monotonic() - self._answer[0] < _ANSWER_HOLDS_S:
            return self._answer[1]
        return "the database is not answering"

    def _check_database(self) -> None:
        try:
            catch_up(self._site.database)
            with self._site.database.reading() as tx:
                rows = status(tx, select(tx, self._site.config()))
        except StoreError:
            self._answer = time.monotonic(), "the database cannot be read"
        else:
            has_stopped = any(row["collector"] and row["stale"] for row in rows)
            self._answer = time.monotonic(), "a collector has stopped storing" if has_stopped else None
