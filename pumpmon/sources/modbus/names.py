"""Looks up a link's host name, in such a way that a slow or failed name service is not taken for a silent device."""

import asyncio
import contextlib
import ipaddress
import socket
import threading
import time
from concurrent.futures import Future

from pumpmon.config.links import Endpoint
from pumpmon.sources.modbus.errors import LinkDown

_LONGEST_LOOKUP_S = 30.0
_AGAIN_AFTER_S = 10.0  # a name is looked up again no more often than this


class Addresses:
    def __init__(self, endpoint: Endpoint) -> None:
        self._host = endpoint.host
        self._known: list[str] = []
        self._lookup: Future[list[str]] | None = None
        self._looked_at = 0.0
        self._is_a_name = True
        with contextlib.suppress(ValueError):
            ipaddress.ip_address(self._host)
            self._known = [self._host]
            self._is_a_name = False

    async def get(self) -> list[str]:
        """Return the host's addresses, or raise LinkDown. It waits for a look-up only while none is known."""
        if not self._known:
            self._lookup = self._lookup or self._look_up()
            deadline = time.monotonic() + _LONGEST_LOOKUP_S
            while not self._lookup.done() and time.monotonic() < deadline:
                await asyncio.sleep(0.01)
        why: object = f"no answer in {_LONGEST_LOOKUP_S:g} s"
        if self._lookup and self._lookup.done():
            lookup, self._lookup = self._lookup, None
            if (error := lookup.exception()) is None:
                self._known = lookup.result()
            why = getattr(error, "strerror", error)
        if not self._known:
            raise LinkDown(f"cannot look up the name {self._host}: {str(why).lower()}; check it, or give the address")
        return self._known

    def look_up_again(self) -> None:
        """Start a new look-up, as a device that did not answer may have moved. The old addresses serve meanwhile."""
        if self._is_a_name and self._lookup is None and time.monotonic() - self._looked_at > _AGAIN_AFTER_S:
            self._lookup = self._look_up()

    def _look_up(self) -> Future[list[str]]:
        """Start a look-up on a daemon thread, because it cannot be cancelled and must not hold up the exit."""
        self._looked_at = time.monotonic()
        lookup: Future[list[str]] = Future()

        def work() -> None:
            try:
                found = socket.getaddrinfo(self._host, None, type=socket.SOCK_STREAM)
                lookup.set_result(list(dict.fromkeys(str(entry[4][0]) for entry in found)))
            except (OSError, UnicodeError) as error:
                lookup.set_exception(error)

        threading.Thread(target=work, name="name look-up", daemon=True).start()
        return lookup
