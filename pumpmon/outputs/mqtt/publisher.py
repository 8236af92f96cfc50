"""Publishes the present to an MQTT broker. It subscribes to nothing.

Only the present matters, so nothing is queued: while the broker is down or behind, a round is skipped.
"""

import contextlib
import json
import re
import threading
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from pumpmon.config.outlets import Mqtt
from pumpmon.config.settings import Config
from pumpmon.measure.sample import HOLD_SPACINGS
from pumpmon.outputs.mqtt import discovery
from pumpmon.outputs.mqtt.client import new_client
from pumpmon.outputs.mqtt.odometers import Odometers
from pumpmon.outputs.mqtt.trouble import Trouble
from pumpmon.query.formats import shown
from pumpmon.query.present import Present
from pumpmon.query.scope import Row
from pumpmon.store.database import Transaction
from pumpmon.times import now_ms
from pumpmon.units import System

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessageInfo

_KEEPALIVE_S = 20
_LONGEST_RETRY_S = 15
_REPEAT_S = 60  # A state that has not changed is sent again this often, so that it does not expire.


class _Subject(NamedTuple):
    """A pump or a station that has a topic."""

    name: str
    kind: str  # "pump" or "station"
    present: Present
    totals: Row


def topic_level(name: str) -> str:
    """Escape a name, so that it is one level of a topic."""
    return re.sub(r"[/+#%$]", lambda match: f"%{ord(match[0]):02X}", name)


class Publisher:
    def __init__(self, config: Callable[[], Config]) -> None:
        settings = config().settings.mqtt
        assert settings is not None
        self._config = config
        self._client = new_client(config())
        self._settings: Mqtt = settings
        self._availability = f"{settings.topic}/availability"
        self._odometers = Odometers(config().spool_path.with_name(f"{config().spool_path.name}-totals"))
        self._trouble = Trouble(settings.url, config().spool_path)
        self._subjects: dict[str, _Subject] = {}  # by topic
        self._retained: dict[str, str] = {}  # the messages that the broker is keeping, by topic
        self._sent: dict[str, tuple[object, float]] = {}  # what each topic's last state showed, and when it was sent
        self._last_message: MQTTMessageInfo | None = None
        self._has_just_connected = False
        self._is_stopping = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        client, broker = self._client, self._settings.url
        client.on_connect = self._connected
        client.on_connect_fail = self._trouble.failed
        client.on_log = self._trouble.notice_tls_error
        client.on_disconnect = self._lost
        client.will_set(self._availability, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
        client.loop_start()
        self._thread.start()

    def _connected(self, client: "Client", _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._trouble.refused(reason)
            return
        self._trouble.connected()
        self._has_just_connected = True
        self._wake.set()

    def _lost(self, *_: Any) -> None:
        if not self._is_stopping:
            self._trouble.lost()

    def update(self, tx: Transaction, pumps: dict[str, Present], stations: dict[str, Present]) -> None:
        topic = self._settings.topic
        own = self._config().pumps
        pumps = {name: each for name, each in pumps.items() if (name in own or not own) and each.pumps[0].id}
        subjects = {}
        for kind, prefix, by_name in (("pump", topic, pumps), ("station", f"{topic}/stations", stations)):
            for name, present in by_name.items():
                # A pump's odometer goes by its id, so that it carries on when the pump is renamed.
                key = f"{kind} {present.pumps[0].id if kind == 'pump' else name}"
                kwh, gallons = self._odometers.read(tx, key, present.pumps)
                totals = {"total_kwh": kwh, "total_gallons": gallons}
                subjects[f"{prefix}/{topic_level(name)}"] = _Subject(name, kind, present, totals)
        self._odometers.save()
        self._subjects = subjects
        self._wake.set()

    def _run(self) -> None:
        """Publish on a thread apart from the feed, so that a state goes stale even while the store cannot be read."""
        while not self._is_stopping:
            self._wake.wait(2)
            self._wake.clear()
            if self._has_just_connected:
                self._has_just_connected = False
                self._last_message = None
                self._sent = {}
                # The broker may have lost what it kept. No message matches "?", so each is sent again.
                self._retained = dict.fromkeys(self._retained, "?")
            if self._client.is_connected() and not self._is_behind() and not self._is_stopping:
                self._publish()

    def _is_behind(self) -> bool:
        try:
            return self._last_message is not None and not self._last_message.is_published()
        except (RuntimeError, ValueError):  # The message was lost with the connection.
            return False

    def _publish(self) -> None:
        subjects = self._subjects
        system = self._config().settings.units
        wanted = dict(self._to_retain(subjects))
        # An empty message makes the broker drop a retained one that is no longer wanted.
        for topic, text in (dict.fromkeys(self._retained, "") | wanted).items():
            if self._retained.get(topic) != text:
                self._last_message = self._client.publish(topic, text, retain=True)
        self._retained = wanted
        for topic, subject in subjects.items():
            row = subject.present.at(now_ms()) | subject.totals
            state = row["time"], row["stale"], row["open_alerts"]
            sent, sent_at = self._sent.get(topic, (None, 0.0))
            if row["time"] and (state != sent or time.monotonic() - sent_at > _REPEAT_S):
                self._last_message = self._client.publish(f"{topic}/state", json.dumps(shown(row, system)))
                self._sent[topic] = state, time.monotonic()

    def _to_retain(self, subjects: dict[str, _Subject]) -> Iterator[tuple[str, str]]:
        """Yield the topic and the text of each message that the broker should keep."""
        system = self._config().settings.units
        yield self._availability, "online"
        for topic, (name, kind, present, _) in subjects.items():
            yield f"{topic}/alerts", json.dumps([shown(alert, system) for alert in present.alerts])
            if self._settings.home_assistant:
                yield from _discovery(name, kind, f"{topic}/state", self._availability, system)

    def stop(self) -> None:
        """Say that pumpmon is offline. If that does not arrive in time, the broker says so itself, from the will."""
        self._is_stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)
        with contextlib.suppress(RuntimeError, ValueError):
            goodbye = self._client.publish(self._availability, "offline", qos=1, retain=True)
            goodbye.wait_for_publish(1)
            if goodbye.is_published():
                self._client.disconnect()
        self._trouble.close()
        # loop_stop would wait for a broker that hangs, so it has a thread of its own.
        threading.Thread(target=self._client.loop_stop, daemon=True).start()


@lru_cache(maxsize=8192)
def _discovery(name: str, kind: str, state_topic: str, availability: str, system: System) -> list[tuple[str, str]]:
    found = discovery.messages(name, kind, state_topic, availability, system, HOLD_SPACINGS * _REPEAT_S)
    return [(topic, json.dumps(message)) for topic, message in found]
