"""`[mqtt]` and `[scada]`."""

import ipaddress
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from pumpmon.config.addresses import is_loopback, listen_address
from pumpmon.config.fields import Table, listed, one_of

MOST_BLOCKS = 654  # the blocks of 100 registers that fit in 65,536 addresses, after the first block
MAP_FIELDS = ("pump", "station", "field", "address", "register", "type", "order", "unit")
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    uses_tls: bool
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def _broker(url: object) -> Broker:
    """Read a broker's URL. It may hold a password, so the error does not repeat it."""
    try:
        parts = urlsplit(str(url).strip())
        is_plain = parts.path in ("", "/") and not parts.query and not parts.fragment
        if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0 and is_plain:
            parts.hostname.encode("idna")
            uses_tls = parts.scheme == "mqtts"
            return Broker(
                host=parts.hostname,
                port=parts.port or (8883 if uses_tls else 1883),
                uses_tls=uses_tls,
                user=None if parts.username is None else unquote(parts.username),
                password=None if parts.password is None else unquote(parts.password),
            )
    except ValueError:
        pass
    raise ValueError('must be a URL such as "mqtt://user:password@host:1883", or "mqtts://" for TLS')


def _topic(text: str) -> str:
    topic = text.strip().strip("/")
    if not 0 < len(topic) <= 200 or {"+", "#"}.intersection(topic) or topic.startswith("$") or not topic.isprintable():
        raise ValueError('must be a topic such as "pumpmon" or "plant/north", with no + or #')
    return topic


def _client_id(text: str) -> str:
    if not 0 < len(text.strip()) <= 200 or not text.isprintable():
        raise ValueError("takes 1 to 200 printable characters")
    return text.strip()


class Mqtt(Table):
    url: Annotated[Broker, PlainValidator(_broker)]
    topic: Annotated[str, AfterValidator(_topic)] = "pumpmon"
    home_assistant: bool = False
    ca_file: Annotated[str, Field(min_length=1)] | None = None
    cert_file: Annotated[str | None, Field(min_length=1, repr=False)] = None
    key_file: Annotated[str | None, Field(min_length=1, repr=False)] = None
    client_id: Annotated[str, AfterValidator(_client_id)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.url.uses_tls:
                raise ValueError(f'{key} is for TLS, so the url must start with "mqtts://"')
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs the cert_file that goes with it")
        return self


def _network(text: object) -> Network:
    try:
        return ipaddress.ip_network(str(text).strip(), strict=False)
    except ValueError:
        raise ValueError(f'"{text}" is not an address, such as "192.0.2.20" or "192.0.2.0/24"') from None


def _blocks(names: tuple[str, ...]) -> tuple[str, ...]:
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f'names "{twice[0]}" twice')
    if len(names) > MOST_BLOCKS:
        raise ValueError(f"has room for {MOST_BLOCKS} at the most")
    return names


Blocks = Annotated[tuple[str, ...], BeforeValidator(listed), AfterValidator(_blocks)]


class Scada(Table):
    listen: Annotated[tuple[str, int], PlainValidator(listen_address)] = ("127.0.0.1", 5502)
    pumps: Blocks | None = None
    stations: Blocks | None = None
    allow: Annotated[tuple[Annotated[Network, PlainValidator(_network)], ...], BeforeValidator(listed)] = ()
    order: Annotated[str, one_of("ABCD", "CDAB", "BADC", "DCBA")] = "ABCD"

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not self.allow and not is_loopback(self.listen[0]):
            raise ValueError(f"Modbus has no password, so listening on {self.listen[0]} needs an allow list of clients")
        return self

    def allows(self, host: str) -> bool:
        """Return whether a client at this address may connect. With no allow list, only this machine may."""
        address = ipaddress.ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.allow) if self.allow else address.is_loopback
