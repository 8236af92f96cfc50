"""Publishes the present to an MQTT broker. It subscribes to nothing.

Only the present matters, so nothing is queued: while the broker is down or behind, a round is skipped.
"""

import contextlib
import json
import re
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from pumpmon.config.outlets import Mqtt
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.fault_log import FaultLog
from pumpmon.measure.sample import HOLD_SPACINGS
from pumpmon.outputs.mqtt import discovery
from pumpmon.outputs.mqtt.odometers import Odometers
from pumpmon.query.formats import shown
from pumpmon.query.present import Present
from pumpmon.query.scope import Row
from pumpmon.store.database import Transaction
from pumpmon.times import now_ms
from pumpmon.units import System

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessageInfo

_KEEPALIVE_S, _LONGEST_RETRY_S = 20, 15
_REPEAT_S = 60  # for a state that has not changed


def level(name: str) -> str:
    """A name as one level of a topic."""
    return re.sub(r"[/+#%$]", lambda mark: f"%{ord(mark[0]):02X}", name)


def new_client(config: Config) -> "Client":
    """Not yet connected. What is wrong with the configuration is an InputError."""
    settings = config.settings.mqtt
    assert settings is not None
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise InputError(f'{config.path}: [mqtt] needs its extra: pip install ".[mqtt]"') from None
    client, broker = Client(CallbackAPIVersion.VERSION2), settings.url
    if broker.user:
        client.username_pw_set(broker.user, broker.password)
    if broker.uses_tls:
        try:
            client.tls_set_context(
                ssl.create_default_context(cafile=settings.ca_file and config.resolve(settings.ca_file))
            )
        except OSError as error:
            reason = "holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"{config.path}: mqtt.ca_file: {settings.ca_file}: {reason}") from None
    return client


class Publisher:
    def __init__(self, config: Callable[[], Config]) -> None:
        settings = config().settings.mqtt
        assert settings is not None
        self._config, self._client = config, new_client(config())
        self._settings: Mqtt = settings
        self._availability = f"{settings.topic}/availability"
        self._odometers = Odometers(config().spool_path.with_name(f"{config().spool_path.name}-totals"))
        self._fault = FaultLog(f"MQTT broker {settings.url}", "is connected")
        self._found: dict[str, tuple[str, str, Present, Row]] = {}  # by topic: its name, its kind, and its totals
        self._retained: dict[str, str] = {}  # by topic, as the broker has them
        self._told: dict[str, tuple[object, float]] = {}  # by topic: what its last state was of, and when
        self._last: MQTTMessageInfo | None = None
        self._is_new = self._is_stopping = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        client, broker = self._client, self._settings.url
        client.on_connect, client.on_connect_fail, client.on_disconnect = self._connected, self._failed, self._lost
        client.will_set(self._availability, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
        client.loop_start()
        self._thread.start()

    def _connected(self, client: "Client", _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._fault.start(f"refuses the connection: {reason}")
            return
        self._fault.end()
        self._is_new = True
        self._wake.set()

    def _failed(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, and does not pass it
        reason = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or "no answer"
        self._fault.start(f"cannot be reached: {reason}. It is tried again and again")

    def _lost(self, *_: Any) -> None:
        if not self._is_stopping:
            self._fault.start("the connection was lost. It is tried again and again")

    def update(self, tx: Transaction, pumps: dict[str, Present], stations: dict[str, Present]) -> None:
        found, topic, own = {}, self._settings.topic, self._config().pumps
        pumps = {name: each for name, each in pumps.items() if (name in own or not own) and each.parts[0].id}
        for kind, under, each in (("pump", topic, pumps), ("station", f"{topic}/stations", stations)):
            for name, present in each.items():
                key = f"{kind} {present.parts[0].id if kind == 'pump' else name}"  # an id outlasts a new name
                kwh, gallons = self._odometers.read(tx, key, present.parts)
                found[f"{under}/{level(name)}"] = name, kind, present, {"total_kwh": kwh, "total_gallons": gallons}
        self._odometers.save()
        self._found = found
        self._wake.set()

    def _run(self) -> None:
        """On a thread apart from the feed, so that a state goes stale even while the store cannot be read."""
        while not self._is_stopping:
            self._wake.wait(2)
            self._wake.clear()
            if self._is_new:
                self._is_new, self._last, self._told = False, None, {}
                self._retained = dict.fromkeys(self._retained, "?")
            if self._client.is_connected() and not self._is_behind() and not self._is_stopping:
                self._publish()

    def _is_behind(self) -> bool:
        try:
            return self._last is not None and not self._last.is_published()
        except (RuntimeError, ValueError):  # it was lost with the connection
            return False

    def _publish(self) -> None:
        found, system = self._found, self._config().settings.units
        wanted = dict(self._to_retain(found))
        for topic, text in (dict.fromkeys(self._retained, "") | wanted).items():  # an empty one removes what has gone
            if self._retained.get(topic) != text:
                self._last = self._client.publish(topic, text, retain=True)
        self._retained = wanted
        for topic, (_, _, present, totals) in found.items():
            row = present.at(now_ms()) | totals
            news = row["time"], row["stale"], row["open_alerts"]
            told, told_at = self._told.get(topic, (None, 0.0))
            if row["time"] and (news != told or time.monotonic() - told_at > _REPEAT_S):
                self._last = self._client.publish(f"{topic}/state", json.dumps(shown(row, system)))
                self._told[topic] = news, time.monotonic()

    def _to_retain(self, found: dict[str, tuple[str, str, Present, Row]]) -> Iterator[tuple[str, str]]:
        system = self._config().settings.units
        yield self._availability, "online"
        for topic, (name, kind, present, _) in found.items():
            yield f"{topic}/alerts", json.dumps([shown(alert, system) for alert in present.alerts])
            if self._settings.home_assistant:
                yield from _discovery(name, kind, f"{topic}/state", self._availability, system)

    def stop(self) -> None:
        """A broker that is not told in time sends the will."""
        self._is_stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)
        with contextlib.suppress(RuntimeError, ValueError):
            goodbye = self._client.publish(self._availability, "offline", qos=1, retain=True)
            goodbye.wait_for_publish(1)
            if goodbye.is_published():
                self._client.disconnect()
        threading.Thread(target=self._client.loop_stop, daemon=True).start()  # which waits for a broker that hangs


@lru_cache(maxsize=8192)
def _discovery(name: str, kind: str, state_topic: str, availability: str, system: System) -> list[tuple[str, str]]:
    found = discovery.messages(name, kind, state_topic, availability, system, HOLD_SPACINGS * _REPEAT_S)
    return [(topic, json.dumps(message)) for topic, message in found]
