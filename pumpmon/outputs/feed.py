"""The one thread that reads the present from the store, for every outlet. Polling never waits for it."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from pumpmon.config.outlets import Scada
from pumpmon.config.settings import Config
from pumpmon.query.present import Present, present
from pumpmon.query.scada_names import unknown_names
from pumpmon.query.scope import NOTHING_HELD, Held, Scope, select
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import Database, StoreError, Transaction

log = logging.getLogger("pumpmon")

_SHORTEST_WAIT_S = 0.5
_LONGEST_WAIT_S = 10.0  # Alerts and the day can change with no new sample, so the store is read this often anyway.
_REST_FACTOR = 9  # The feed rests this many times as long as it worked, so it takes a tenth of a core at the most.


class Outlet(Protocol):
    """A way in which the present figures are sent out: SCADA's registers, or MQTT."""

    def start(self) -> None: ...

    def update(self, tx: Transaction, pumps: dict[str, Present], stations: dict[str, Present]) -> None:
        """Take the latest figures. This must not wait for the network."""

    def stop(self) -> None: ...


class Feed(threading.Thread):
    """Reads the present whenever there are new samples, and hands it to each outlet.

    `progress` returns any value that changes when there are new samples. A daemon also gives `held`, which returns
    the samples that it has yet to store, so that they can be sent out at once.
    """

    def __init__(
        self,
        config: Callable[[], Config],
        database: Database,
        progress: Callable[[], object],
        held: Callable[[], Held] | None = None,
    ) -> None:
        super().__init__(name="feed", daemon=True)
        self._config = config
        self._database = database
        self._progress = progress
        self._held = held
        self._outlets: list[Outlet] = []
        self._unknown: set[tuple[str, str]] = set()  # the names under [scada] that were last found to be unknown
        self._stopping = threading.Event()
        if config().settings.scada:
            from pumpmon.outputs.scada.server import ScadaServer

            self._outlets.append(ScadaServer(config))
        if config().settings.mqtt:
            from pumpmon.outputs.mqtt.publisher import Publisher

            self._outlets.append(Publisher(config))

    def run(self) -> None:
        for outlet in self._outlets:
            outlet.start()
        seen = self._progress()
        due_at = time.monotonic() + _LONGEST_WAIT_S
        wait_s = _SHORTEST_WAIT_S
        has_failed = False
        while not self._stopping.wait(wait_s):
            if (progress := self._progress()) == seen and time.monotonic() < due_at:
                continue
            seen = progress
            due_at = time.monotonic() + _LONGEST_WAIT_S
            began = time.thread_time()
            try:
                self._read()
            except StoreError:  # The writer reports this, and the outlets' figures go stale by themselves.
                pass
            except Exception:
                if not has_failed:
                    log.exception("reading the figures to send out failed unexpectedly")
                has_failed = True
            wait_s = max(_REST_FACTOR * (time.thread_time() - began), _SHORTEST_WAIT_S)

    def _read(self) -> None:
        config = self._config()
        if self._held is None:
            catch_up(self._database)
        with self._database.reading() as tx:
            scope = replace(select(tx, config), held=self._held() if self._held else NOTHING_HELD)
            self._check_names(scope)
            # Many collectors may share the database. Each sends out only its own pumps, and those named for SCADA.
            if config.pumps:
                scada = config.settings.scada or Scada()
                names = {*config.pumps, *(scada.pumps or ())}
                stations = {*(pump.station for pump in config.pumps.values()), *(scada.stations or ())} - {None}
                own = [each for each in scope.pumps if each.name in names or scope.station_of(each) in stations]
                scope = replace(scope, pumps=own)
            pumps, their_stations = present(tx, scope)
            for outlet in self._outlets:
                outlet.update(tx, pumps, their_stations)

    def _check_names(self, scope: Scope) -> None:
        """Log each unknown name once. It stops nothing, as it may be that of a station which is yet to report."""
        errors = unknown_names(scope)
        for key in sorted(errors.keys() - self._unknown):
            log.error("%s", errors[key])
        self._unknown = set(errors)

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join(2)
        for outlet in self._outlets:
            outlet.stop()
