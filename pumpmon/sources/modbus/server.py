"""A read-only Modbus TCP server on loopback, for the simulator."""

import contextlib
import logging
import struct
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pumpmon.errors import PumpmonError

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it dumps each request for a unit that is not there

_REGISTERS = 125
_READ_REGISTERS = (3, 4)

# A unit's registers from address 0, as they stand now. Holding and input registers are the same.
Registers = Callable[[], bytes]


async def _refresh(
    source: Registers, function: int, start: int, address: int, count: int, registers: list[int], values: object
) -> ExcCodes | None:
    if function not in _READ_REGISTERS:
        return ExcCodes.ILLEGAL_FUNCTION
    data = source()
    registers[: len(data) // 2] = struct.unpack(f">{len(data) // 2}H", data)
    return None


@contextlib.asynccontextmanager
async def serving(units: Mapping[int, Registers], port: int) -> AsyncIterator[int]:
    """Serve until the block ends. Yields the port, which the system picks if 0 was asked for."""
    devices = [
        SimDevice(unit_id, SimData(0, count=_REGISTERS, datatype=DataType.REGISTERS), action=partial(_refresh, source))
        for unit_id, source in units.items()
    ]
    server = ModbusTcpServer(devices, address=("127.0.0.1", port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise PumpmonError(f"cannot listen on 127.0.0.1:{port}; is it in use? --port chooses another") from None
    try:
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
