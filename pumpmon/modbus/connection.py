"""An open port or socket: sends one read and matches its reply.

pymodbus builds and checks the frames. Matching is done here, because its client hands a late
RTU reply to whichever request comes next.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Callable
from typing import NamedTuple, cast

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest
from pymodbus.transport.serialtransport import create_serial_connection

from pumpmon.config.devices import BIT_TABLES
from pumpmon.config.links import Endpoint
from pumpmon.modbus.errors import LinkDown, NoReply, Refused

# Every request is one of these four, so no write can be sent.
_READS: dict[str, Callable[[int, int, int, int], ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_FRAMERS = {
    name: framer(DecodePDU(is_server=False))
    for name, framer in (("tcp", FramerSocket), ("rtu", FramerRTU), ("ascii", FramerAscii))
}
_LONGEST_BUFFER = 2048

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Request(NamedTuple):
    unit_id: int
    table: str
    address: int
    size: int  # registers, or bits

    @property
    def reply_bytes(self) -> int:
        return (self.size + 7) // 8 if self.table in BIT_TABLES else 2 * self.size


class Connection(asyncio.Protocol):
    def __init__(self, framing: str) -> None:
        self._framer = _FRAMERS[framing]
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._transaction = 0
        self._sent = self._buffer = b""
        self._expected = (0, 0, 0)  # unit id, function code, data bytes
        self._reply: asyncio.Future[bytes] | None = None
        self._damaged = False
        self.is_open = True
        self.stray_at = 0.0  # when bytes last came that answered nothing

    @classmethod
    async def open(cls, endpoint: Endpoint, timeout: float) -> "Connection":
        loop, connection = asyncio.get_running_loop(), cls(endpoint.framing)
        try:
            if endpoint.device:
                transport, _ = await create_serial_connection(
                    loop,
                    lambda: connection,
                    endpoint.device,
                    baudrate=endpoint.baud,
                    bytesize=endpoint.bytesize,
                    parity=endpoint.parity,
                    stopbits=endpoint.stopbits,
                )
                await asyncio.sleep(0)  # lets the transport register its reader
            else:
                async with asyncio.timeout(timeout):
                    transport, _ = await loop.create_connection(lambda: connection, endpoint.host, endpoint.port)
        except TimeoutError:
            raise LinkDown(f"cannot connect to {endpoint}: no answer in {timeout:g} s") from None
        except Exception as error:  # pyserial lets termios errors through, which are not OSErrors
            raise LinkDown(f"cannot {'open' if endpoint.device else 'connect to'} {endpoint}: {_why(error)}") from None
        connection._transport = transport
        return connection

    def close(self) -> None:
        self.is_open = False
        if self._transport:
            with contextlib.suppress(OSError, ValueError):
                self._transport.abort()
            self._transport = None

    async def exchange(self, request: Request, timeout: float) -> bytes:
        """The data bytes of the reply to one read."""
        if self._transport is None:
            raise LinkDown("the connection was closed")
        self._transaction = self._framer.next_transaction_id(self._transaction)
        pdu = _READS[request.table](request.unit_id, self._transaction, request.address, request.size)
        self._expected = (request.unit_id, pdu.function_code, request.reply_bytes)
        self._sent, self._buffer, self._damaged = self._framer.buildFrame(pdu), b"", False
        reply: asyncio.Future[bytes] = self._loop.create_future()
        self._reply = reply
        timer = self._loop.call_later(timeout, self._time_out, timeout)
        try:
            self._transport.write(self._sent)
            return await reply
        finally:
            timer.cancel()
            self._reply = None

    def _fail(self, error: Exception) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(error)

    def _time_out(self, timeout: float) -> None:
        damaged = self._damaged or self._buffer
        self._fail(
            NoReply("damaged reply; check baud rate, parity and wiring" if damaged else f"no reply in {timeout:.3g} s")
        )

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open, self._transport = False, None
        self._fail(LinkDown("the connection was lost"))

    def data_received(self, data: bytes) -> None:
        reply = self._reply
        if reply is None or reply.done():
            self.stray_at = time.monotonic()
            return
        # Two-wire adapters can hear their own request.
        self._buffer = (self._buffer + data).removeprefix(self._sent)[-_LONGEST_BUFFER:]
        if self._sent.startswith(self._buffer):
            return
        unit_id, function, size = self._expected
        while self._buffer and not reply.done():
            used, from_unit, transaction, pdu = self._decode()
            if not used:
                return
            self._buffer = self._buffer[used:]
            if not pdu:
                self._damaged = True
            elif transaction != self._transaction or from_unit != unit_id:
                self.stray_at = time.monotonic()
            elif pdu[0] == function | 0x80 and len(pdu) == 2:
                self._fail(Refused(pdu[1]))
            elif pdu[:2] != bytes((function, size)) or len(pdu) != size + 2:
                self._fail(NoReply("the reply does not fit the request"))
            elif len(self._buffer) > 4 and not transaction:
                self._fail(NoReply("two replies came to one request"))
            else:
                reply.set_result(pdu[2:])

    def _decode(self) -> tuple[int, int, int, bytes]:
        try:
            return self._framer.decode(self._buffer)
        except Exception:  # pymodbus raises assorted errors when noise looks like another function
            return len(self._buffer), 0, 0, b""


def _why(error: Exception) -> str:
    number = cast(int | None, getattr(error, "errno", None))
    if number == 13:
        return "permission denied; add this user to the port's group (usually dialout)"
    if number == 11:
        return "another program has it open"
    if number and number > 0:
        return os.strerror(number).lower()
    return str(getattr(error, "strerror", None) or error)
