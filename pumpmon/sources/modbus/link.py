"""One link: opens and reopens it, paces its requests, and keeps replies with their requests."""

import asyncio
import time

from pumpmon.config.links import Link
from pumpmon.sources.modbus.connection import Connection
from pumpmon.sources.modbus.errors import LinkDown, NoReply, Refused
from pumpmon.sources.modbus.frames import Request
from pumpmon.sources.modbus.names import Addresses

# The wait before a link that failed to open is tried again doubles from the first of these to the second.
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_BUSY_WAITS_S = (0.02, 0.06, 0.15)  # before each further try of a request that found its device busy
_LATE_AFTER_BUSY_S = 0.04  # a margin on the wait for a busy device's late replies
_MOST_QUIET_PERIODS = 5  # the wait for silence ends after this many, on a line that never falls silent
# An RTU request, a reply's header and checksum, and the silence after each.
_FRAME_OVERHEAD_BYTES = 8 + 5 + 7


def wire_seconds(link: Link, request: Request) -> float:
    """Return how long a request and its reply occupy a serial line."""
    return link.url.wire_seconds(_FRAME_OVERHEAD_BYTES + request.reply_bytes)


class LinkClient:
    """Sends reads over one link. The caller sends one at a time."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._timeout = self._full_timeout = link.timeout
        self._is_serial = bool(link.url.device)
        self._closes_after_poll = link.close_after_poll
        self._replies_are_numbered = link.url.framing == "tcp"
        self._quiet_s = link.quiet_period or link.timeout
        self._pause_s = max(link.pause_between_requests, link.url.silence_seconds)
        self._addresses = Addresses(link.url)
        self._connection: Connection | None = None
        self._ready_at = 0.0  # when the next request may be sent
        self._retry_at = 0.0  # when the link may next be opened
        self._retry_s = _FIRST_RETRY_S
        self._why_down = ""
        # RTU and ASCII replies do not say which request they answer. These units may still owe one, each since a time.
        self._may_reply_late: dict[int, float] = {}
        self.response_s = 0.0  # how long the last answered request took

    async def read(self, request: Request, timeout: float | None = None) -> bytes:
        """Return the data bytes of a request's reply. Raises LinkDown, NoReply or Refused.

        `timeout` can only shorten the link's own. A busy device is asked again a few times.
        """
        self._timeout = timeout if timeout and timeout < self._full_timeout else self._full_timeout
        waits = 0
        while True:
            try:
                data = await self._read(request)
                break
            except Refused as refusal:
                if not refusal.is_busy or waits == len(_BUSY_WAITS_S):
                    raise
            await asyncio.sleep(_BUSY_WAITS_S[waits])
            waits += 1
        if waits and not self._replies_are_numbered:
            # A busy device may answer the earlier tries after all, and those replies must pass.
            await asyncio.sleep(sum(_BUSY_WAITS_S[:waits]) + _LATE_AFTER_BUSY_S)
        return data

    async def _read(self, request: Request) -> bytes:
        if request.unit_id in self._may_reply_late:
            await self._resynchronise(request)
        reused = self._connection is not None
        try:
            return await self._exchange(request)
        except LinkDown:
            if not reused:
                raise
        # Gateways drop idle connections without notice, so the read is tried once more on a new connection.
        return await self._read(request)

    async def _resynchronise(self, request: Request) -> None:
        """Wait for a late reply to pass, then send a request and discard its reply, which may be the late one."""
        await self._connected()
        await self._quiet_since(self._may_reply_late[request.unit_id])
        try:
            await self._exchange(request)
        except Refused as refusal:
            if refusal.by_gateway:
                raise
        await self._quiet_since(time.monotonic())
        del self._may_reply_late[request.unit_id]

    async def _quiet_since(self, since: float) -> None:
        """Wait until a quiet period has passed after `since` with no stray bytes."""
        give_up = time.monotonic() + _MOST_QUIET_PERIODS * self._quiet_s
        while True:
            stray_at = self._connection.stray_at if self._connection else 0.0
            wait = min(max(since, stray_at) + self._quiet_s, give_up) - time.monotonic()
            if wait <= 0:
                return
            await asyncio.sleep(wait)

    async def _exchange(self, request: Request) -> bytes:
        connection = self._connection if self._connection and self._connection.is_open else await self._connected()
        if (sent := time.monotonic()) < self._ready_at:
            await asyncio.sleep(self._ready_at - sent)
            sent = time.monotonic()
        on_the_wire_s = wire_seconds(self._link, request) if self._is_serial else 0.0
        try:
            data = await connection.exchange(request, self._timeout + on_the_wire_s)
        except Refused as refusal:
            if (
                refusal.by_gateway and not self._replies_are_numbered
            ):  # it has given up, but may yet pass a late reply on
                self._may_reply_late[request.unit_id] = time.monotonic()
            raise
        except (LinkDown, NoReply) as error:
            if not self._replies_are_numbered:
                self._may_reply_late[request.unit_id] = time.monotonic()
            if self._link.url.is_udp:  # UDP makes no connection, so only a failed read shows that a host moved
                self._addresses.look_up_again()
            # A new socket cannot hold half of an old frame, and cures a gateway that has hung.
            if self._link.url.host or isinstance(error, LinkDown):
                self.close()
            raise
        finally:
            self._ready_at = time.monotonic() + self._pause_s
        self.response_s = self._ready_at - self._pause_s - sent
        return data

    async def _connected(self) -> Connection:
        if self._connection and self._connection.is_open:
            return self._connection
        self.close()
        if time.monotonic() < self._retry_at:
            raise LinkDown(self._why_down)
        try:
            self._connection = await Connection.open(self._link.url, self._addresses, max(self._link.timeout, 1.0))
        except LinkDown as error:
            self._why_down = str(error)
            self._retry_at = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            raise
        self._retry_s = _FIRST_RETRY_S
        self._ready_at = max(self._ready_at, time.monotonic() + self._link.pause_after_connect)
        return self._connection

    def end_poll(self) -> None:
        if self._closes_after_poll:
            self.close()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
