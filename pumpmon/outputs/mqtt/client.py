"""Makes the MQTT client: its id, its password and its certificates."""

import hashlib
import socket
import ssl
from typing import TYPE_CHECKING, NoReturn

from pumpmon.config.outlets import Mqtt
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.store.status_file import read_status_file

if TYPE_CHECKING:
    from paho.mqtt.client import Client

_LONGEST_ID = 23  # Every broker must accept an id of this many letters and digits.


def new_client(config: Config) -> "Client":
    """Return a client that is not yet connected. A mistake in the configuration raises InputError."""
    settings = config.settings.mqtt
    assert settings is not None
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise InputError(f'{config.path}: [mqtt] needs its extra: pip install ".[mqtt]"') from None
    client = Client(CallbackAPIVersion.VERSION2, settings.client_id or _own_id(config, settings))
    broker = settings.url
    if broker.user:
        client.username_pw_set(broker.user, broker.password)
    if broker.uses_tls:
        context = _trusting(config, settings)
        if settings.cert_file:
            _add_certificate(context, config, settings.cert_file, settings.key_file)
        client.tls_set_context(context)
    return client


def _own_id(config: Config, settings: Mqtt) -> str:
    """Return an id that stays the same through restarts, and that no other installation has.

    A broker ends the old session of an id before it accepts the new one, so the old will cannot follow "online".
    Stations often have the same host name and folder, so the collector's id and the pumps' names go into it too.
    """
    collector = read_status_file(config.spool_path).get("collector")
    parts = socket.gethostname(), str(config.path.resolve()), settings.topic, collector, sorted(config.pumps)
    return f"pumpmon{hashlib.sha256(repr(parts).encode()).hexdigest()}"[:_LONGEST_ID]


def _trusting(config: Config, settings: Mqtt) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=config.resolve(settings.ca_file) if settings.ca_file else None)
    except OSError as error:
        reason = "holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{config.path}: mqtt.ca_file: {settings.ca_file}: {reason}") from None


def _add_certificate(context: ssl.SSLContext, config: Config, cert_file: str, key_file: str | None) -> None:
    """Load the client's certificate. No error repeats a file's name, in case the key itself was written there."""
    holder = "key_file" if key_file else "cert_file"

    def refuse(key: str, reason: str) -> NoReturn:
        raise InputError(f"{config.path}: mqtt.{key}: {reason}") from None

    def passphrase() -> NoReturn:  # Without this, OpenSSL would wait for one to be typed.
        refuse(holder, "the key has a passphrase; `openssl pkey` writes a copy without one")

    certificate, private_key = config.resolve(cert_file), config.resolve(key_file or cert_file)
    for key, path, kind in (("cert_file", certificate, "CERTIFICATE"), (holder, private_key, "PRIVATE KEY")):
        try:
            if f"{kind}-----".encode() not in path.read_bytes():
                refuse(key, f"the file holds no {kind.lower()} in PEM form")
        except OSError as error:
            refuse(key, f"the file cannot be read: {error.strerror}")
    try:
        context.load_cert_chain(certificate, private_key, passphrase)
    except ssl.SSLError as error:
        refuse(holder, f"the key and the certificate cannot be used together ({error.reason or 'one is damaged'})")
