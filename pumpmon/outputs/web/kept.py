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

# Each is kept for so many times as long as it took, so a small site's are always fresh.
_TIMES, _QUICK_S, _LONGEST_S = 300, 0.25, 900


class _Entry(NamedTuple):
    state: object
    until: float
    value: Any


class Kept:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[Hashable, _Entry] = {}

    def of(self, key: Hashable, tx: Transaction, config: Config, make: Callable[[], Value]) -> Value:
        """It is made anew after a reload, an import or a reset, and when a loss opens or closes."""
        losses = [alert.id for alert in alerts.find(tx, only_open=True) if alert.kwh_per_year]
        state = config, changes_to_the_past(tx), losses
        with self._lock:
            entry, began = self._entries.get(key), time.monotonic()
            if entry is None or entry.state != state or began > entry.until:
                value, took_s = make(), time.monotonic() - began
                kept_s = min(_TIMES * took_s, _LONGEST_S) * (took_s > _QUICK_S)
                entry = self._entries[key] = _Entry(state, time.monotonic() + kept_s, value)
        found: Value = entry.value
        return found
