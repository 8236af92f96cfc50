"""Whether all is well, for /healthz. It answers within a second, however slow the database and the pages are."""

import asyncio
import threading
import time

from pumpmon.outputs.web.site import Site
from pumpmon.query.scope import select
from pumpmon.query.status import status
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import StoreError

_WAIT_S, _GLANCE_S = 0.6, 0.01
_STANDS_FOR_S = 30  # an earlier answer, while a look at the database is slow


class Health:
    """With no daemon to ask, one thread at a time looks at the database."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._looking: threading.Thread | None = None
        self._found: tuple[float, str | None] | None = None  # when, and the trouble

    async def trouble(self) -> str | None:
        if self._site.trouble:
            return self._site.trouble()
        if self._looking is None or not self._looking.is_alive():
            self._looking = threading.Thread(target=self._look, name="health", daemon=True)
            self._looking.start()
        deadline = time.monotonic() + _WAIT_S
        while self._looking.is_alive() and time.monotonic() < deadline:
            await asyncio.sleep(_GLANCE_S)
        if self._found and time.monotonic() - self._found[0] < _STANDS_FOR_S:
            return self._found[1]
        return "the database is not answering"

    def _look(self) -> None:
        try:
            catch_up(self._site.database)
            with self._site.database.reading() as tx:
                rows = status(tx, select(tx, self._site.config()))
        except StoreError:
            self._found = time.monotonic(), "the database cannot be read"
        else:
            has_stopped = any(row["collector"] and row["stale"] for row in rows)
            self._found = time.monotonic(), "a collector has stopped storing" if has_stopped else None
