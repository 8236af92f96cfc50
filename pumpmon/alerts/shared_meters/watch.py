"""Keeps a polled station's curves up to date, and its own alert with them."""

from collections.abc import Mapping

from pumpmon.alerts.judging import OnChange, close_drop, rejudge
from pumpmon.alerts.shared_meters.attribution import station_changes
from pumpmon.analysis.shared_meters.learned import BLOCK_MS
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.database import Database
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.learning import follow, is_surprised
from pumpmon.times import INTERVAL_MS

_SOONEST_MS = 2000
_GROWTH = 0.25  # a young station is learned again when it has so much more to go by
_WHEN_SURPRISED_MS = 2 * INTERVAL_MS


class StationWatch:
    def __init__(
        self, config: Config, database: Database, pumps: Mapping[str, StoredPump], name: str, on_change: OnChange
    ) -> None:
        self._config, self._database, self._on_change = config, database, on_change
        self._header, self._members = pumps[name], [pumps[each] for each in config.pumps[name].members if each in pumps]
        self.latest_ms: int | None = None  # of its samples
        self._learned_ms = self._looked_ms = self._wait_ms = 0

    def keep_up(self) -> bool:
        """Returns whether it had anything to do."""
        if self.latest_ms is None or not self._is_due(now_ms := self.latest_ms):
            return False
        self._learned_ms, self._wait_ms = now_ms, BLOCK_MS
        if (from_ms := follow(self._database, self._header, now_ms)) is not None:
            for pump in self._members:
                rejudge(self._database, self._config, pump, from_ms)
        with self._database.writing() as tx:
            first_ms = (extent(tx, self._header) or [now_ms])[0]
            self._wait_ms = min(max(round(_GROWTH * (now_ms - first_ms)), _SOONEST_MS), BLOCK_MS)
            last = next(reversed(list(station_changes(tx, self._header, now_ms))), None)
            is_open = alerts.open_at(tx, self._header.id, [last.kind], None) if last else None
            if last and (last.finding or (is_open and last.time_ms > is_open.opened_ms)):
                self._on_change(tx, last._replace(time_ms=now_ms))
            else:  # it has turned out to be one pump's
                close_drop(tx, self._header)
        return True

    def _is_due(self, now_ms: int) -> bool:
        since_ms = abs(now_ms - self._learned_ms)
        if since_ms >= self._wait_ms:
            return True
        if since_ms < _WHEN_SURPRISED_MS or now_ms // INTERVAL_MS == self._looked_ms // INTERVAL_MS:
            return False
        self._looked_ms = now_ms
        with self._database.reading() as tx:
            return is_surprised(tx, self._header, now_ms)
