"""The one thread that reads the present from the store, for every outlet. Polling never waits for it."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

from pumpmon.config.outlets import Scada
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Sample
from pumpmon.query.present import Present, present
from pumpmon.query.scope import select
from pumpmon.store.catching_up import catch_up
from pumpmon.store.database import Database, StoreError, Transaction

log = logging.getLogger("pumpmon")

_SOONEST_S, _LATEST_S = 0.5, 10.0
_RESTS = 9  # times as long as it worked, so that it takes a tenth of a core at the most


class Outlet(Protocol):
    def start(self) -> None: ...

    def update(self, tx: Transaction, pumps: dict[str, Present], stations: dict[str, Present]) -> None:
        """It must not wait for the network."""

    def stop(self) -> None: ...


class Feed(threading.Thread):
    """`progress` gives something that changes when there are new samples.

    A daemon gives those that it has `held` back, so that they need not be stored to be sent out.
    """

    def __init__(
        self,
        config: Callable[[], Config],
        database: Database,
        progress: Callable[[], object],
        held: Callable[[], Mapping[str, Sample]] | None = None,
    ) -> None:
        super().__init__(name="feed", daemon=True)
        self._config, self._database, self._progress, self._held = config, database, progress, held
        self._outlets: list[Outlet] = []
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
        seen, due_at, wait_s, has_failed = self._progress(), time.monotonic() + _LATEST_S, _SOONEST_S, False
        while not self._stopping.wait(wait_s):
            if (progress := self._progress()) == seen and time.monotonic() < due_at:
                continue
            seen, due_at, began = progress, time.monotonic() + _LATEST_S, time.thread_time()
            try:
                self._read()
            except StoreError:  # the writer tells of that, and the outlets' figures go stale
                pass
            except Exception:
                if not has_failed:
                    log.exception("reading the figures to send out failed unexpectedly")
                has_failed = True
            wait_s = max(_RESTS * (time.thread_time() - began), _SOONEST_S)

    def _read(self) -> None:
        config = self._config()
        if self._held is None:
            catch_up(self._database)
        with self._database.reading() as tx:
            scope = replace(select(tx, config), held=self._held() if self._held else {})
            if config.pumps:  # of a database that many share, only what is its own, or is named for SCADA
                scada = config.settings.scada or Scada()
                names = {*config.pumps, *(scada.pumps or ())}
                stations = {*(pump.station for pump in config.pumps.values()), *(scada.stations or ())} - {None}
                own = [each for each in scope.pumps if each.name in names or scope.station_of(each) in stations]
                scope = replace(scope, pumps=own)
            found = present(tx, scope)
            for outlet in self._outlets:
                outlet.update(tx, *found)

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join(2)
        for outlet in self._outlets:
            outlet.stop()
