"""An open port or socket: sends one read and matches its reply.

pymodbus builds and checks the frames. Matching is done here, because its client hands a late
RTU reply to whichever request comes next.
"""

import asyncio
import contextlib
import errno
import logging
import os
import time
from collections.abc import Callable
from typing import cast

from pumpmon.config.links import Endpoint
from pumpmon.sources.modbus.errors import LinkDown, NoReply, Refused
from pumpmon.sources.modbus.frames import EXCEPTION, FRAMERS, Frame, Request, first_frame, frame_for
from pumpmon.sources.modbus.names import Addresses
from pumpmon.sources.modbus.serial_port import SerialPort

_LONGEST_BUFFER = 2048  # bytes, which is room for several of the longest frames
_STRAY_BYTES = 4  # this many bytes are too few to be a frame
_ACKNOWLEDGE = 5  # the exception code by which a device asks for more time
_ACKNOWLEDGED = bytes([_ACKNOWLEDGE])
_DAMAGED = "damaged reply; check baud rate, parity and wiring"

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Connection(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, framing: str) -> None:
        self._framing, self._framer = framing, FRAMERS[framing]
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | asyncio.DatagramTransport | SerialPort | None = None
        self._send: Callable[[bytes], None]
        self._transaction = 0
        self._sent = b""
        self._expected = b""  # how the reply will start: its unit, function and count of bytes
        self._buffer = b""
        self._reply: asyncio.Future[bytes] | None = None
        self._timeout_reason: str | None = None  # what to report if no reply comes, when something else did
        self.is_open = True
        self.stray_at = 0.0  # when bytes last came that answered nothing

    @classmethod
    async def open(cls, endpoint: Endpoint, addresses: Addresses, timeout: float) -> "Connection":
        """Open the serial port, or connect to the first of the addresses that answers. Raises LinkDown."""
        connection = cls(endpoint.framing)
        if endpoint.device:
            try:
                connection._transport = port = SerialPort(endpoint, connection)
            except Exception as error:  # pyserial lets termios errors through, which are not OSErrors
                raise LinkDown(f"cannot open {endpoint}: {_in_words(error)}") from None
            connection._send = port.write
            return connection
        for address in await addresses.get():
            try:
                async with asyncio.timeout(timeout):
                    await connection._connect(address, endpoint)
                return connection
            except OSError as error:
                why = _in_words(error) if error.errno else f"no answer in {timeout:g} s"
        addresses.look_up_again()
        raise LinkDown(f"cannot connect to {endpoint}: {why}")

    async def _connect(self, address: str, endpoint: Endpoint) -> None:
        if endpoint.is_udp:
            datagrams, _ = await self._loop.create_datagram_endpoint(lambda: self, remote_addr=(address, endpoint.port))
            self._transport, self._send = datagrams, datagrams.sendto
        else:
            stream, _ = await self._loop.create_connection(lambda: self, address, endpoint.port)
            self._transport, self._send = stream, stream.write
            stream.max_size = _LONGEST_BUFFER  # type: ignore[attr-defined]  # or each read would allocate 256 KB

    def close(self) -> None:
        self.is_open = False
        if self._transport:
            with contextlib.suppress(OSError, ValueError):
                self._transport.abort()
            self._transport = None

    async def exchange(self, request: Request, timeout: float) -> bytes:
        """Send one read, and return the data bytes of its reply. Raises LinkDown, NoReply or Refused."""
        if self._transport is None:
            raise LinkDown("the connection was closed")
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._sent, self._expected = frame_for(self._framing, request, self._transaction)
        self._buffer = b""
        self._timeout_reason = None
        reply: asyncio.Future[bytes] = self._loop.create_future()
        self._reply = reply
        timer = self._loop.call_later(timeout, self._time_out, timeout)
        try:
            self._send(self._sent)
            return await reply
        finally:
            timer.cancel()
            self._reply = None

    def _fail(self, error: Exception) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(error)

    def _time_out(self, timeout: float) -> None:
        self._fail(NoReply(self._timeout_reason or (_DAMAGED if self._buffer else f"no reply in {timeout:.3g} s")))

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        self._transport = None
        self._fail(LinkDown("the connection was lost"))

    def error_received(self, exc: Exception) -> None:
        self._fail(LinkDown(f"the request was not taken: {_in_words(exc)}"))

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._buffer = b""  # a frame never spans two datagrams
        self.data_received(data)

    def data_received(self, data: bytes) -> None:
        reply = self._reply
        if reply is None or reply.done():
            self.stray_at = time.monotonic()
            return
        self._buffer = (self._buffer + data)[-_LONGEST_BUFFER:]
        # Two-wire adapters can echo their own request.
        if 0 <= (echo_at := self._buffer.find(self._sent)) <= _STRAY_BYTES:
            self._buffer = self._buffer[echo_at + len(self._sent) :]
        if self._sent.startswith(self._buffer):  # this may be the start of an echo
            return
        while self._buffer and not reply.done():
            frame = first_frame(self._framing, self._buffer, self._expected)
            if not frame.used:
                return
            self._buffer = self._buffer[frame.used :]
            self._take(frame, reply)

    def _take(self, frame: Frame, reply: asyncio.Future[bytes]) -> None:
        """Settle the reply with a frame, or go on waiting if the frame does not answer this request."""
        unit_id, function, size = self._expected
        pdu = frame.pdu
        if not pdu:
            self._timeout_reason = _DAMAGED
        elif frame.transaction != self._transaction:
            self.stray_at = time.monotonic()
        elif frame.unit_id != unit_id:
            self.stray_at = time.monotonic()
            self._timeout_reason = f"the reply came from unit {frame.unit_id}, not {unit_id}; check unit_id"
            if frame.transaction:  # it is numbered as the answer to this request, so no other will come
                self._fail(NoReply(f"{self._timeout_reason}, or set it to {frame.unit_id} if it always answers so"))
        elif pdu[0] == function | EXCEPTION and pdu[1:] == _ACKNOWLEDGED:  # the real reply may follow
            self._timeout_reason = f"{Refused(_ACKNOWLEDGE)}, and no reply followed"
        elif pdu[0] == function | EXCEPTION and len(pdu) == 2:
            self._fail(Refused(pdu[1]))
        elif pdu[:2] != self._expected[1:] or len(pdu) != size + 2:
            is_double = pdu[:2] == bytes((function, 2 * size % 256))
            hint = "; for an Enron or Daniel device, set register_bits = 32" if is_double else ""
            self._fail(NoReply(f"the reply does not fit the request{hint}"))
        elif len(self._buffer) > _STRAY_BYTES and not frame.transaction:
            self._fail(NoReply("two replies came to one request"))
        else:
            reply.set_result(pdu[2:])


def _in_words(error: Exception) -> str:
    number = cast(int | None, getattr(error, "errno", None))
    if number == errno.EACCES:
        return "permission denied; add this user to the port's group (usually dialout)"
    if number == errno.EAGAIN:
        return "another program has it open"
    if number and number > 0:
        return os.strerror(number).lower()
    return str(getattr(error, "strerror", None) or error)
