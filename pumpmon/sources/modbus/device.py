"""Polls one device: its blocks, its back-off, and its health."""

import sys
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct

from pumpmon.config.devices import BIT_TABLES, Device, Point, from_register
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import unless_invalid
from pumpmon.record import Record
from pumpmon.sources.modbus.decode import decode, decoder
from pumpmon.sources.modbus.errors import LinkDown, NoReply, ReadError, Refused
from pumpmon.sources.modbus.frames import Request
from pumpmon.sources.modbus.link import LinkClient
from pumpmon.sources.modbus.plan import Block, Field, fields_of, plan
from pumpmon.times import now_ms

_TIMEOUTS_PER_POLL = 2  # after this many running, the device's other blocks wait for the next poll
_FULL_TIMEOUT_EVERY = 6  # one in this many tries of a silent device gets the full timeout, in case it is only slow
_CLEAN_POLLS_TO_RECOVER = 3  # so that a device that comes and goes does not fill the log


class DeviceHealth(Struct):
    """A device's record since the daemon started."""

    last_good_ms: int | None = None
    polls: int = 0
    timeouts: int = 0
    refusals: int = 0
    link_errors: int = 0
    response_ms: float | None = None
    error: str | None = None


class Backoff(NamedTuple):
    """How a silent device is tried, in seconds."""

    first_wait: float  # the wait between tries is doubled from this, for each poll that gets no answer
    longest_wait: float
    brief_timeout: float | None  # most tries get this timeout, so that the other devices on the link miss no poll


class _Read(Record, frozen=True):
    """A block, with what it takes to ask for it and to cut up its reply."""

    block: Block
    request: Request
    cuts: tuple[tuple[int, int, int], ...]  # each field's place, and where its bytes start and end
    is_of_bits: bool


class DevicePoller:
    def __init__(self, name: str, device: Device, points: Mapping[str, Point], backoff: Backoff) -> None:
        self.name = name
        self.health = DeviceHealth()
        bits = device.register_bits
        self._unit_id, self._register_bytes = device.unit_id, bits // 8
        # Each field's bytes, or why it was not read, go in a list. This has each field's place in it.
        self._places: dict[Field, int] = {}
        self._plain: list[tuple[str, int, Callable[[bytes], Reading]]] = []
        self._scaled: list[tuple[str, Point, int, int]] = []  # those with a second field, for an exponent or decimals
        for key, point in points.items():
            first, *more = (self._places.setdefault(each, len(self._places)) for each in fields_of(point, bits))
            if more:
                self._scaled.append((key, point, first, more[0]))
            else:
                self._plain.append((sys.intern(key), first, decoder(point, self._register_bytes)))
        self._statuses = {key: f"{name}.{point.invalid_when}" for key, point in points.items() if point.invalid_when}
        self._reads = [self._read_of(block) for block in plan(points, device)]
        self._backoff = backoff
        self._fault = FaultLog(f"device {name} (link {device.link}, unit {device.unit_id})", "answering again")
        self._clean_polls = 0
        self._retry_at = 0.0
        self.silent_polls = 0  # how many polls running have had no answer

    @property
    def requests(self) -> list[Request]:
        return [read.request for read in self._reads]

    def _read_of(self, block: Block) -> _Read:
        span = block.span
        is_of_bits = span.table in BIT_TABLES
        size = 1 if is_of_bits else self._register_bytes
        cuts = tuple(
            (self._places[field], size * (field.address - span.address), size * (field.end - span.address))
            for field in block.fields
        )
        return _Read(block, Request(self._unit_id, *span, self._register_bytes), cuts, is_of_bits)

    async def poll(self, link: LinkClient, readings: dict[str, Reading]) -> str | None:
        """Put a reading for every point into `readings`. Returns the reason if the link is down."""
        found: list[bytes | str | None] = [None] * len(self._places)
        down = None
        if not self.silent_polls or time.monotonic() >= self._retry_at:
            self.health.polls += 1
            try:
                await self._read_blocks(link, found)
            except LinkDown as error:
                self.health.link_errors += 1
                self.health.error = down = str(error)
        unread = self.health.error or "not read"
        for key, place, decode_it in self._plain:
            data = found[place] or unread
            readings[key] = data if isinstance(data, str) else decode_it(data)
        for key, point, place, scale_place in self._scaled:
            data, scale = found[place] or unread, found[scale_place] or unread
            if isinstance(data, str):
                readings[key] = data
            elif isinstance(scale, str):
                readings[key] = f"its {'decimals' if point.exponent_address is None else 'exponent'}: {scale}"
            else:
                readings[key] = decode(point, data, scale, self._register_bytes)
        for key, status in self._statuses.items():
            readings[key] = unless_invalid(readings[key], status, readings[status])
        return down

    async def _read_blocks(self, link: LinkClient, found: list[bytes | str | None]) -> None:
        """Put each field's bytes, or why it was not read, into `found`. A block that is refused is split for good."""
        health, reads = self.health, self._reads
        health.error = None
        answered = False
        timeouts = 0
        at = 0
        # A silent device gets one request a turn, so that it holds up its link as little as can be.
        while at < len(reads) and timeouts < (1 if self.silent_polls and not answered else _TIMEOUTS_PER_POLL):
            read = reads[at]
            brief = self.silent_polls % _FULL_TIMEOUT_EVERY != 0 and not answered
            try:
                data = await link.read(read.request, self._backoff.brief_timeout if brief else None)
            except (NoReply, Refused) as error:
                if isinstance(error, Refused) and not error.by_gateway:
                    answered = True
                    if error.blames_the_range and len(read.cuts) > 1:
                        reads[at : at + 1] = map(self._read_of, read.block.split())
                        continue
                    health.refusals += 1
                else:
                    health.timeouts += 1
                    timeouts += 1
                health.error = _explain(error, read.block.span)
                for place, _, _ in read.cuts:
                    found[place] = found[place] or health.error
            else:
                answered = True
                timeouts = 0
                health.last_good_ms = now_ms()
                health.response_ms = link.response_s * 1000
                data = _a_byte_for_each_bit(data) if read.is_of_bits else data
                for place, start, end in read.cuts:
                    found[place] = data[start:end]
            at += 1
        if at < len(reads):
            # The next poll starts with the blocks not reached, so that one the device ignores cannot shut them out.
            self._reads = reads[at:] + reads[:at]
        self._record(answered)

    def _record(self, answered: bool) -> None:
        """After a poll, set when a silent device is next tried, and log a fault's start or end."""
        self.silent_polls = 0 if answered else self.silent_polls + 1
        if self.silent_polls > 1:
            first, longest, _ = self._backoff
            self._retry_at = time.monotonic() + min(first * 2 ** min(self.silent_polls - 1, 20), longest)
        self._clean_polls = 0 if self.health.error else self._clean_polls + 1
        if self.health.error:
            self._fault.start(self.health.error)
        elif self._clean_polls == _CLEAN_POLLS_TO_RECOVER:
            self._fault.end()


def _a_byte_for_each_bit(data: bytes) -> bytes:
    return bytes(byte >> bit & 1 for byte in data for bit in range(8))


def _explain(error: ReadError, span: Field) -> str:
    """Return an error's message, with a hint if the refused address looks like a manual's register number."""
    if not isinstance(error, Refused) or error.by_gateway:
        return str(error)
    message = f"{span.table} {span.address} refused with {error}"
    if error.blames_the_range and (meant := from_register(span.address)):
        table, address = meant
        with_table = "" if table == span.table else f' with table = "{table}"'
        message += (
            f"; if {span.address} is from a manual, write address = {address}{with_table}, or register = {span.address}"
        )
    return message
