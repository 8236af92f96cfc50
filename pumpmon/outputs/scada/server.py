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
from pumpmon.outputs.scada.registers import BLOCK_SIZE, Owner
from pumpmon.query.present import Present
from pumpmon.store.database import Transaction
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

_HEADER = struct.Struct(">HHHB")  # the transaction, the protocol, the length and the unit
# The Modbus specification sets these.
_READ_FUNCTIONS = (3, 4)  # holding registers, and input registers
_MOST_REGISTERS = 125  # in one read
_LONGEST_FRAME_BYTES = 254
_EXCEPTION_BIT = 0x80
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3

# These keep clients from using up the machine's memory, log or processor.
_MOST_CLIENTS = 64
_MOST_REFUSALS_LOGGED = 20
_PAUSE_AFTER_REPLY_S = 0.02
_LONGEST_IDLE_S = 3600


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
        self._latest: dict[Owner, Present] = {}
        self._ticks: Counter[Owner] = Counter()  # how many samples each has had
        self._owners: dict[int, Owner] = {}  # by the number of the block
        self._owners_config: Config | None = None  # the configuration that they were worked out from
        self._clients: dict[asyncio.StreamWriter, float] = {}  # when each was last heard from
        self._refused: set[str] = set()
        self._began = time.monotonic()
        self._stopping = threading.Event()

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
            if owner not in self._latest or each.row["time"] != self._latest[owner].row["time"]:
                self._ticks[owner] += 1
        self._latest = found

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._serve_client, sock=self._socket, limit=4096)
        while not self._stopping.is_set():
            await asyncio.sleep(1)
        server.close()

    async def _serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = (writer.get_extra_info("peername") or ["0.0.0.0"])[0]
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
            while self._admits(host, writer):  # This is asked each time, as scada.allow can be reloaded.
                async with asyncio.timeout(_LONGEST_IDLE_S):
                    transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                    if protocol or not 2 <= length <= _LONGEST_FRAME_BYTES:
                        break
                    reply = self._reply(await reader.readexactly(length - 1))
                    writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                    await writer.drain()
                await asyncio.sleep(_PAUSE_AFTER_REPLY_S)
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
        function = request[0]
        config = self._config()
        if function not in _READ_FUNCTIONS:
            return bytes([function | _EXCEPTION_BIT, _ILLEGAL_FUNCTION])
        address, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= _MOST_REGISTERS:
            return bytes([function | _EXCEPTION_BIT, _ILLEGAL_VALUE])
        if self._owners_config is not config:
            self._owners = registers.owners(config, self._scada)
            self._owners_config = config
        first, last = address // BLOCK_SIZE, (address + count - 1) // BLOCK_SIZE
        # Blocks come in pairs, a pump's and then a station's, so the map ends with an odd block.
        if last > max(self._owners, default=0) | 1:
            return bytes([function | _EXCEPTION_BIT, _ILLEGAL_ADDRESS])
        data = b"".join(self._block(config, number) for number in range(first, last + 1))
        return bytes([function, 2 * count]) + data[2 * (address % BLOCK_SIZE) :][: 2 * count]

    def _block(self, config: Config, number: int) -> bytes:
        """Return a block's bytes. Its age is worked out at each read, so it goes stale whatever else has stopped."""
        if number == 0:
            return registers.server_block(time.monotonic() - self._began, self._scada.order)
        if number == 1:
            return bytes(2 * BLOCK_SIZE)
        owner = self._owners.get(number, Owner())
        found = self._latest.get(owner)
        row, alerts = (found.at(now_ms()), found.alerts) if found else (None, [])
        return registers.owner_block(row, alerts, self._ticks[owner], config.settings.units, self._scada.order)
