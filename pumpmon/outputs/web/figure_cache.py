"""Figures that change slowly and take long to work out, kept for a page that is asked for every few seconds."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import changes_to_the_past

Value = TypeVar("Value")

# A value is kept for many times as long as it took to make. One that was quick is not kept at all, so a small site's
# figures are always fresh.
_KEEP_FACTOR = 300
_QUICK_S = 0.25
_LONGEST_KEPT_S = 900


class _KeptValue(NamedTuple):
    state: object
    until: float
    value: Any


class FigureCache:
    """A cache of slow figures."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[Hashable, _KeptValue] = {}

    def of(self, key: Hashable, tx: Transaction, config: Config, make: Callable[[], Value]) -> Value:
        """Return the kept value, or make it.

        It is made anew after a reload, an import or a reset, and when an alert with a yearly cost opens or closes.
        """
        costly_alerts = [alert.id for alert in alerts.find(tx, only_open=True) if alert.kwh_per_year]
        state = config, changes_to_the_past(tx), costly_alerts
        with self._lock:
            entry = self._entries.get(key)
            began = time.monotonic()
            if entry is None or entry.state != state or began > entry.until:
                value = make()
                took_s = time.monotonic() - began
                kept_s = min(_KEEP_FACTOR * took_s, _LONGEST_KEPT_S) if took_s > _QUICK_S else 0.0
                entry = self._entries[key] = _KeptValue(state, time.monotonic() + kept_s, value)
        found: Value = entry.value
        return found
