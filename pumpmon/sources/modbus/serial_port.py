"""A serial port on the event loop.

pyserial opens and sets it up, but is not used to read or write: it calls select(), which fails
above descriptor 1023, as in a daemon with many links.
"""

import asyncio
import contextlib
import os

import serial

from pumpmon.config.links import Endpoint


class SerialPort:
    def __init__(self, endpoint: Endpoint, protocol: asyncio.Protocol) -> None:
        self._protocol, self._loop = protocol, asyncio.get_running_loop()
        self._port = serial.Serial(
            endpoint.device,
            baudrate=endpoint.baud,
            bytesize=endpoint.bytesize,
            parity=endpoint.parity,
            stopbits=endpoint.stopbits,
            timeout=0,
            exclusive=True,
        )
        self._fd: int = self._port.fileno()
        self._loop.add_reader(self._fd, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._protocol.data_received(data)
        else:  # ready with nothing to read: the adapter has been unplugged
            self._lose()

    def write(self, data: bytes) -> None:
        """Send a request. It is far shorter than the port's buffer, so if it does not fit, the port is stuck."""
        try:
            is_sent = os.write(self._fd, data) == len(data)
        except OSError:
            is_sent = False
        if not is_sent:
            self._lose()

    def _lose(self) -> None:
        self.abort()
        self._protocol.connection_lost(None)

    def abort(self) -> None:
        if self._port.is_open:
            self._loop.remove_reader(self._fd)
            with contextlib.suppress(OSError):
                self._port.close()
