"""Builds the frames for requests, and finds frames among the bytes received."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from pumpmon.config.devices import BIT_TABLES
from pumpmon.record import Record

# Every request is one of these four, so no write can be sent.
READS: dict[str, Callable[[int, int, int, int], ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
FRAMERS = {
    name: framer(DecodePDU(is_server=False))
    for name, framer in (("tcp", FramerSocket), ("rtu", FramerRTU), ("ascii", FramerAscii))
}
EXCEPTION = 0x80  # added to the function code
_READ_CODES = (1, 2, 3, 4)
_SHORTEST_RTU = 5  # bytes: the unit, the function, a count or an exception's code, and two of checksum


class Request(NamedTuple):
    unit_id: int
    table: str
    address: int
    size: int  # registers, or bits
    register_bytes: int = 2

    @property
    def reply_bytes(self) -> int:
        return (self.size + 7) // 8 if self.table in BIT_TABLES else self.register_bytes * self.size


class Frame(Record, frozen=True):
    used: int  # how many bytes of the buffer it takes up, with any noise before it; 0 if there is no frame yet
    unit_id: int = 0
    transaction: int = 0
    pdu: bytes = b""  # empty if it was damaged


@lru_cache(maxsize=8192)
def _built(framing: str, request: Request) -> tuple[bytes, bytes]:
    pdu = READS[request.table](request.unit_id, 0, request.address, request.size)
    return FRAMERS[framing].buildFrame(pdu), bytes((request.unit_id, pdu.function_code, request.reply_bytes))


def frame_for(framing: str, request: Request, transaction: int) -> tuple[bytes, bytes]:
    """Return the bytes to send, and how their reply will start.

    Frames are cached, because only the transaction number of a TCP frame differs from poll to poll.
    """
    frame, expected = _built(framing, request)
    return (transaction.to_bytes(2) + frame[2:] if framing == "tcp" else frame), expected


def first_frame(framing: str, buffer: bytes, expected: bytes) -> Frame:
    """Return the first frame in a buffer. `expected` is the awaited reply's unit, function and count of bytes."""
    if framing == "rtu":
        return _first_rtu_frame(buffer, expected)
    try:
        return Frame(*FRAMERS[framing].decode(buffer))
    except Exception:  # pymodbus raises assorted errors when noise looks like another function
        return Frame(len(buffer))


def _first_rtu_frame(buffer: bytes, expected: bytes) -> Frame:
    """Try each byte as the start of a frame.

    RTU has no delimiter for a frame's start, and a line often makes a stray byte when it changes direction.
    """
    for start in range(len(buffer) - _SHORTEST_RTU + 1):
        unit_id, function, count = buffer[start : start + 3]
        if function & ~EXCEPTION not in _READ_CODES:
            continue
        end = start + _SHORTEST_RTU + (0 if function & EXCEPTION else count)
        if end <= len(buffer):
            if FramerRTU.check_CRC(buffer[start : end - 2], int.from_bytes(buffer[end - 2 : end])):
                return Frame(used=end, unit_id=unit_id, pdu=buffer[start + 1 : end - 2])
        elif buffer.startswith(expected, start):
            break  # it is still coming, and its data must not be searched for frames
    return Frame(0)
