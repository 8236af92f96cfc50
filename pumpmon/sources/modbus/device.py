"""Polls one device: its blocks, its back-off, and its health."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pumpmon.config.devices import BIT_TABLES, Device, Point, from_register
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import unless_invalid
from pumpmon.sources.modbus.decode import decode
from pumpmon.sources.modbus.errors import LinkDown, NoReply, ReadError, Refused
from pumpmon.sources.modbus.frames import Request
from pumpmon.sources.modbus.link import LinkClient
from pumpmon.sources.modbus.plan import Block, Field, fields_of, plan
from pumpmon.times import now_ms

_TIMEOUTS_PER_POLL = 2  # after this many running, the device's other blocks wait for the next poll
_FULL_TIMEOUT_EVERY = 6  # one in this many tries of a silent device gets the full timeout, in case it is only slow
_CLEAN_POLLS_TO_RECOVER = 3  # so that a device that comes and goes does not fill the log


@dataclass
class DeviceHealth:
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


class DevicePoller:
    def __init__(self, name: str, device: Device, points: Mapping[str, Point], backoff: Backoff) -> None:
        self.name = name
        self.health = DeviceHealth()
        self._unit_id, self._register_bytes = device.unit_id, device.register_bits // 8
        self._points = [(key, point, fields_of(point, device.register_bits)) for key, point in points.items()]
        self._statuses = {key: f"{name}.{point.invalid_when}" for key, point in points.items() if point.invalid_when}
        self._blocks = plan(points, device)
        self._backoff = backoff
        self._fault = FaultLog(f"device {name} (link {device.link}, unit {device.unit_id})", "answering again")
        self._clean_polls = 0
        self._retry_at = 0.0
        self.silent_polls = 0  # how many polls running have had no answer

    @property
    def requests(self) -> list[Request]:
        return [self._request(block) for block in self._blocks]

    def _request(self, block: Block) -> Request:
        return Request(self._unit_id, *block.span, self._register_bytes)

    async def poll(self, link: LinkClient, readings: dict[str, Reading]) -> str | None:
        """Put a reading for every point into `readings`. Returns the reason if the link is down."""
        found: dict[Field, bytes | str] = {}
        down = None
        if not self.silent_polls or time.monotonic() >= self._retry_at:
            self.health.polls += 1
            try:
                await self._read_blocks(link, found)
            except LinkDown as error:
                self.health.link_errors += 1
                self.health.error = down = str(error)
        unread = self.health.error or "not read"
        for key, point, fields in self._points:
            data = found.get(fields[0], unread)
            scale = found.get(fields[1], unread) if len(fields) > 1 else None
            if isinstance(data, str):
                readings[key] = data
            elif isinstance(scale, str):
                readings[key] = f"its {'decimals' if point.exponent_address is None else 'exponent'}: {scale}"
            else:
                readings[key] = decode(point, data, scale, self._register_bytes)
        for key, status in self._statuses.items():
            readings[key] = unless_invalid(readings[key], status, readings[status])
        return down

    async def _read_blocks(self, link: LinkClient, found: dict[Field, bytes | str]) -> None:
        """Put each field's bytes, or why it was not read, into `found`. A block that is refused is split for good."""
        health, blocks = self.health, self._blocks
        health.error = None
        answered = False
        timeouts = 0
        at = 0
        # A silent device gets one request a turn, so that it holds up its link as little as can be.
        while at < len(blocks) and timeouts < (1 if self.silent_polls and not answered else _TIMEOUTS_PER_POLL):
            block = blocks[at]
            brief = self.silent_polls % _FULL_TIMEOUT_EVERY != 0 and not answered
            try:
                data = await link.read(self._request(block), self._backoff.brief_timeout if brief else None)
            except (NoReply, Refused) as error:
                if isinstance(error, Refused) and not error.by_gateway:
                    answered = True
                    if error.blames_the_range and len(block.fields) > 1:
                        blocks[at : at + 1] = block.split()
                        continue
                    health.refusals += 1
                else:
                    health.timeouts += 1
                    timeouts += 1
                health.error = _explain(error, block.span)
                for field in block.fields:
                    found.setdefault(field, health.error)
            else:
                answered = True
                timeouts = 0
                health.last_good_ms = now_ms()
                health.response_ms = link.response_s * 1000
                _cut_into_fields(block, data, self._register_bytes, found)
            at += 1
        if at < len(blocks):
            # The next poll starts with the blocks not reached, so that one the device ignores cannot shut them out.
            self._blocks = blocks[at:] + blocks[:at]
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


def _cut_into_fields(block: Block, data: bytes, register_bytes: int, found: dict[Field, bytes | str]) -> None:
    first = block.span.address
    if block.span.table in BIT_TABLES:
        bits = int.from_bytes(data, "little")
        for field in block.fields:
            found[field] = bytes([bits >> (field.address - first) & 1])
    else:
        for field in block.fields:
            start = register_bytes * (field.address - first)
            found[field] = data[start : start + register_bytes * field.size]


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
