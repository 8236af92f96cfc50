"""A read-only Modbus TCP server, on a thread of its own.

It frames its own replies, as pymodbus's server cannot turn a client away by its address, or slow a greedy one.
"""

import asyncio
import contextlib
import logging
import socket
import struct
import threading
import time
from collections import Counter
from collections.abc import Callable

from pumpmon.config.outlets import Scada
from pumpmon.config.settings import Config
from pumpmon.errors import PumpmonError
from pumpmon.outputs.scada import registers
from pumpmon.outputs.scada.registers import BLOCK, Owner
from pumpmon.query.present import Present
from pumpmon.store.database import Transaction
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_HEADER = struct.Struct(">HHHB")  # the transaction, the protocol, the length and the unit
_READS, _MOST_REGISTERS, _LONGEST = (3, 4), 125, 254
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_MOST_CLIENTS, _MOST_REFUSALS_LOGGED = 64, 20
_PAUSE_S, _IDLE_S = 0.02, 3600  # after each reply; and before a silent client is let go


class ScadaServer:
    """Listens as soon as it is made, so that a port in use is an error before anything starts."""

    def __init__(self, config: Callable[[], Config]) -> None:
        self._config = config
        host, port = self._scada.listen
        try:
            self._socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            raise PumpmonError(f"scada.listen: cannot listen on {host}:{port}: {error.strerror}") from None
        self._address = f"{host}:{self._socket.getsockname()[1]}"
        self._found: dict[Owner, Present] = {}
        self._ticks: Counter[Owner] = Counter()
        self._owners: tuple[Config | None, dict[int, Owner]] = None, {}
        self._clients: dict[asyncio.StreamWriter, float] = {}  # when each was last heard from
        self._refused: set[str] = set()
        self._began, self._stopping = time.monotonic(), threading.Event()

    @property
    def _scada(self) -> Scada:
        scada = self._config().settings.scada
        assert scada is not None
        return scada

    def start(self) -> None:
        threading.Thread(target=lambda: asyncio.run(self._serve()), name="scada", daemon=True).start()
        log.info("SCADA can read its registers at %s", self._address)

    def stop(self) -> None:
        self._stopping.set()

    def update(self, tx: Transaction, pumps: dict[str, Present], stations: dict[str, Present]) -> None:
        found = {Owner(pump=name): each for name, each in pumps.items()}
        found |= {Owner(station=name): each for name, each in stations.items()}
        for owner, each in found.items():
            self._ticks[owner] += owner not in self._found or each.row["time"] != self._found[owner].row["time"]
        self._found = found

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._talk, sock=self._socket, limit=4096)
        while not self._stopping.is_set():
            await asyncio.sleep(1)
        server.close()

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = (writer.get_extra_info("peername") or ["0.0.0.0"])[0]
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
            while self._admits(host, writer):  # the list may be reloaded meanwhile
                async with asyncio.timeout(_IDLE_S):
                    transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                    if protocol or not 2 <= length <= _LONGEST:
                        break
                    reply = self._reply(await reader.readexactly(length - 1))
                    writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                    await writer.drain()
                await asyncio.sleep(_PAUSE_S)
        self._clients.pop(writer, None)
        writer.close()

    def _admits(self, host: str, writer: asyncio.StreamWriter) -> bool:
        if not self._scada.allows(host):
            if host not in self._refused and len(self._refused) < _MOST_REFUSALS_LOGGED:
                self._refused.add(host)
                log.warning("scada: %s was turned away, as it is not in scada.allow", host)
            return False
        # A client that restarts often leaves dead connections, which must not shut it out.
        if writer not in self._clients and len(self._clients) >= _MOST_CLIENTS:
            idlest = min(self._clients, key=self._clients.__getitem__)
            del self._clients[idlest]
            idlest.transport.abort()
        self._clients[writer] = time.monotonic()
        return True

    def _reply(self, request: bytes) -> bytes:
        function, config = request[0], self._config()
        if function not in _READS:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        address, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= _MOST_REGISTERS:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        if self._owners[0] is not config:
            self._owners = config, registers.owners(config, self._scada)
        first, last = address // BLOCK, (address + count - 1) // BLOCK
        if last > max(self._owners[1], default=0) | 1:
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        data = b"".join(self._block(config, number) for number in range(first, last + 1))
        return bytes([function, 2 * count]) + data[2 * (address % BLOCK) :][: 2 * count]

    def _block(self, config: Config, number: int) -> bytes:
        """It is aged as it is read, so it goes stale by itself whatever has stopped."""
        if number < 2:
            return (
                bytes(2 * BLOCK)
                if number
                else registers.of_the_server(time.monotonic() - self._began, self._scada.order)
            )
        owner = self._owners[1].get(number, Owner())
        found = self._found.get(owner)
        row, alerts = (found.at(now_ms()), found.alerts) if found else (None, [])
        return registers.of_a_block(row, alerts, self._ticks[owner], config.settings.units, self._scada.order)
