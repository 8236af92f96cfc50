"""`[links.NAME]`: one serial port or network connection."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import Field, PlainValidator

from pumpmon.config.fields import Seconds, Table
from pumpmon.errors import InputError, suggest

_FRAMING = {"tcp": "tcp", "rtu+tcp": "rtu", "rtu": "rtu", "ascii": "ascii", "udp": "tcp", "ascii+tcp": "ascii"}
_LEAST_SILENCE_S = 0.00175  # the Modbus serial line specification sets this for rates above 19200 baud
_SERIAL_CHOICES = {"parity": ("N", "E", "O"), "bytesize": ("7", "8"), "stopbits": ("1", "2")}


@dataclass(frozen=True)
class Endpoint:
    framing: str  # "tcp", "rtu" or "ascii"
    host: str = ""
    port: int = 502
    is_udp: bool = False
    device: str = ""  # the serial port, where there is no host
    baud: int = 9600
    parity: str = "N"
    bytesize: int = 8
    stopbits: int = 1

    def __str__(self) -> str:
        return self.device or f"{self.host}:{self.port}"

    def wire_seconds(self, frame_bytes: float) -> float:
        """Return how long an RTU frame of this size, or its ASCII form, takes on a serial line."""
        if not self.device:
            return 0.0
        parity_bits = 0 if self.parity == "N" else 1
        bits = 1 + self.bytesize + parity_bits + self.stopbits  # the 1 is the start bit
        return frame_bytes * (2 if self.framing == "ascii" else 1) * bits / self.baud

    @property
    def silence_seconds(self) -> float:
        """The silence between frames on a serial line: 3.5 characters, with a floor at high baud rates."""
        return max(self.wire_seconds(3.5), _LEAST_SILENCE_S) if self.device else 0.0


def parse_url(url: object) -> Endpoint:
    """Read a link's URL."""
    forms = (
        "tcp://HOST:502, udp://HOST:502, rtu+tcp://HOST:PORT, ascii+tcp://HOST:PORT, "
        "rtu:///dev/ttyUSB0?baud=9600&parity=N or ascii:///dev/..."
    )
    try:
        parts = urlsplit(str(url).strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise InputError(f"the host or port is not valid; write {forms}") from None
    if parts.scheme not in _FRAMING:
        raise InputError(f"not a link's URL; write {forms}")
    framing = _FRAMING[parts.scheme]
    if parts.scheme.endswith(("tcp", "udp")):
        if not parts.hostname or parts.query or parts.path.strip("/") or port == 0:
            raise InputError(f"a network link takes a host and a port only, as in {parts.scheme}://10.0.0.5:502")
        return Endpoint(framing, host=parts.hostname, port=port or 502, is_udp=parts.scheme == "udp")
    if parts.netloc or not parts.path:
        raise InputError(f"a serial link takes three slashes, as in {parts.scheme}:///dev/ttyUSB0")
    options = {"baud": "9600", "parity": "N", "bytesize": "8", "stopbits": "1"}
    for key, value in parse_qsl(parts.query, keep_blank_values=True):
        if key not in options:
            raise InputError(f'"{key}" is not a serial option{suggest(key, options)}')
        options[key] = {"NONE": "N", "EVEN": "E", "ODD": "O"}.get(value.upper(), value.upper())
    for key, choices in _SERIAL_CHOICES.items():
        if options[key] not in choices:
            raise InputError(f"{key} must be {' or '.join(choices)}")
    if not options["baud"].isdecimal() or not 50 <= int(options["baud"]) <= 4_000_000:
        raise InputError("baud must be a number such as 9600 or 19200")
    return Endpoint(
        framing,
        device=unquote(parts.path),
        baud=int(options["baud"]),
        parity=options["parity"],
        bytesize=int(options["bytesize"]),
        stopbits=int(options["stopbits"]),
    )


class Link(Table):
    url: Annotated[Endpoint, PlainValidator(parse_url)]
    timeout: Annotated[Seconds, Field(gt=0, le=60)] = 1.0
    quiet_period: Annotated[Seconds, Field(gt=0, le=60)] | None = None  # the timeout, unless set
    pause_after_connect: Annotated[Seconds, Field(le=60)] = 0.0
    pause_between_requests: Annotated[Seconds, Field(le=60)] = 0.0
    close_after_poll: bool = False
