"""Keeps a polled station's curves up to date, and its own alert with them."""

from collections.abc import Mapping

from pumpmon.alerts.judging import OnChange, close_drop, rejudge
from pumpmon.alerts.shared_meters.attribution import station_changes
from pumpmon.analysis.shared_meters.learned import BLOCK_MS
from pumpmon.config.settings import Config
from pumpmon.store import alerts
from pumpmon.store.database import Database, Transaction
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.learning import is_surprised, learn_latest
from pumpmon.times import INTERVAL_MS

# A young station is fitted again whenever its history has grown by this share, and an older one once in each block.
_GROWTH = 0.25
_LEAST_WAIT_MS = 2000  # Even a station that is only seconds old is not fitted more often than this.
_SURPRISED_WAIT_MS = 2 * INTERVAL_MS  # Running that surprises the curves shortens the wait to this.
_RETRY_MS = INTERVAL_MS  # A fit that fails is tried again when it has another interval to go by.


class StationWatch:
    """Fits one station again when that is due, and then opens, updates or closes its alert for a drop."""

    def __init__(
        self, config: Config, database: Database, pumps: Mapping[str, StoredPump], name: str, on_change: OnChange
    ) -> None:
        self._config, self._database, self._on_change = config, database, on_change
        self._header = pumps[name]
        self._members = [pumps[each] for each in config.pumps[name].members if each in pumps]
        self.latest_ms: int | None = None  # the time of the header's latest sample, which the caller keeps up to date
        self._fitted_ms = 0
        self._wait_ms = 0  # from then until the next fit
        self._checked_ms = 0  # when the running was last checked for a surprise
        self._rejudge_from_ms: int | None = None  # A fit has changed the shares from then on, and they await judging.

    def keep_up(self) -> bool:
        """Fit the station if that is due, and say whether it was."""
        if (now_ms := self.latest_ms) is None:
            return False
        try:
            if not self._is_due(now_ms):
                return False
            self._fit(now_ms)
        except Exception:
            self._fitted_ms, self._wait_ms = now_ms, _RETRY_MS
            raise
        return True

    def _fit(self, now_ms: int) -> None:
        self._fitted_ms = now_ms
        if (from_ms := learn_latest(self._database, self._header, now_ms)) is not None:
            self._rejudge_from_ms = from_ms if self._rejudge_from_ms is None else min(self._rejudge_from_ms, from_ms)
        if self._rejudge_from_ms is not None:
            for pump in self._members:
                rejudge(self._database, self._config, pump, self._rejudge_from_ms)
            self._rejudge_from_ms = None
        with self._database.writing() as tx:
            stored = extent(tx, self._header)
            history_ms = now_ms - stored[0] if stored else 0
            self._wait_ms = min(max(round(_GROWTH * history_ms), _LEAST_WAIT_MS), BLOCK_MS)
            self._update_alert(tx, now_ms)

    def _update_alert(self, tx: Transaction, now_ms: int) -> None:
        if changes := list(station_changes(tx, self._config, self._header, now_ms)):
            last = changes[-1]
            open_alert = alerts.open_at(tx, self._header.id, [last.kind], None)
            if last.finding or (open_alert and last.time_ms > open_alert.opened_ms):
                self._on_change(tx, last._replace(time_ms=now_ms))
                return
        # The fit no longer shows the drop of any alert that is open: it has turned out to be one pump's.
        close_drop(tx, self._header)

    def _is_due(self, now_ms: int) -> bool:
        waited_ms = abs(now_ms - self._fitted_ms)  # The clock may have been set back.
        if waited_ms >= self._wait_ms:
            return True
        has_checked_this_interval = now_ms // INTERVAL_MS == self._checked_ms // INTERVAL_MS
        if waited_ms < _SURPRISED_WAIT_MS or has_checked_this_interval:
            return False
        self._checked_ms = now_ms
        with self._database.reading() as tx:
            return is_surprised(tx, self._header, now_ms)
