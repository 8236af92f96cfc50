"""Watches newly stored samples, keeps their alerts in the database, and posts their messages."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from pumpmon.alerts.delivery import announce
from pumpmon.alerts.judging import judge
from pumpmon.alerts.lifecycle import advance
from pumpmon.alerts.rules import Rules, kinds_out_of_use
from pumpmon.alerts.shared_meters.watch import StationWatch
from pumpmon.analysis.findings import Change
from pumpmon.analysis.shared_meters.sample_shares import NO_SHARE, Share
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Sample
from pumpmon.store import alerts
from pumpmon.store.database import Database, Transaction, is_postgres
from pumpmon.store.pumps import StoredPump, stored_pumps
from pumpmon.store.shared_meters.sample_shares import shares_for
from pumpmon.times import INTERVAL_MS, now_ms

log = logging.getLogger("pumpmon")


def record(config: Config, pump: StoredPump, tx: Transaction, change: Change) -> None:
    """Apply a change to the stored alerts, and post its message in the same transaction."""
    for alert, event in advance(tx, config, pump, partial(alerts.latest, tx, pump.id), change):
        saved = replace(alert, id=alerts.save(tx, alert))
        if event is not None:
            announce(tx, config, pump.name, saved, event)


def close_abandoned(tx: Transaction, config: Config, given_up: Collection[str]) -> None:
    """Close, without a message, the alerts that nothing will judge again: their pump or their limit has gone."""
    by_id = {pump.id: pump for pump in stored_pumps(tx).values()}
    for alert in alerts.find(tx, only_open=True):
        if (pump := by_id.get(alert.pump_id or 0)) is None:
            continue
        settings = config.pumps.get(pump.name)
        # On PostgreSQL, a pump with no collector may be waiting for another station's.
        has_gone = pump.name in given_up or (pump.collector is None and not is_postgres(tx))
        is_abandoned = alert.kind in kinds_out_of_use(settings) if settings else has_gone
        if is_abandoned and alerts.close_unless_busy(tx, alert.id, now_ms()):
            log.info("alert %d: %s: %s closed, as it is no longer watched for", alert.id, pump.name, alert.kind)


class Watch:
    """The daemon's alerts. `posted` is called when the outbox may have a new message."""

    def __init__(
        self, config: Config, database: Database, pumps: Mapping[str, StoredPump], posted: Callable[[], None]
    ) -> None:
        self._config, self._database, self._pumps, self._posted = config, database, pumps, posted
        with database.reading() as tx:
            still_open = alerts.find(tx, only_open=True)
        self._rules = {}
        for name in config.pumps.keys() & pumps.keys():
            own = [alert for alert in still_open if alert.pump_id == pumps[name].id and not alert.by_centre]
            kinds = {alert.kind for alert in own}
            recurring = {alert.kind for alert in own if alert.recurrences}
            self._rules[name] = Rules(
                config.pumps[name], round(config.settings.alerts.delay * 1000), config.settings.units, kinds, recurring
            )
        self._stations = {
            name: StationWatch(config, database, pumps, name, partial(record, config, pumps[name]))
            for name in self._rules
            if config.pumps[name].members
        }
        self._intervals: dict[str, int] = {}
        self._due: dict[str, int] = {}  # pumps with an interval that has ended

    def see(self, samples: Sequence[Sample]) -> None:
        """Runs the plain rules on some samples, and notes the pumps that have a finished interval to be judged."""
        shares = self._shares(samples)
        for sample in samples:
            if (rules := self._rules.get(sample.pump)) is None:
                continue
            for change in rules.check(sample, shares.get((sample.pump, sample.time_ms), NO_SHARE)):
                with self._database.writing() as tx:
                    record(self._config, self._pumps[sample.pump], tx, change)
                self._posted()
            if self._intervals.get(sample.pump) != (interval := sample.time_ms // INTERVAL_MS):
                self._intervals[sample.pump] = interval
                self._due[sample.pump] = sample.time_ms

    def next_alert_s(self) -> float:
        """The soonest that a plain rule could open or close an alert, after the last sample that it saw."""
        return min((rules.soonest_ms for rules in self._rules.values()), default=0) / 1000

    def _shares(self, samples: Sequence[Sample]) -> dict[tuple[str, int], Share]:
        shares: dict[tuple[str, int], Share] = {}
        if not self._stations:
            return shares
        by_header = defaultdict(list)
        for sample in samples:
            if sample.pump in self._stations:
                by_header[sample.pump].append(sample)
        for name, own in by_header.items():
            self._stations[name].latest_ms = own[-1].time_ms
            with self._database.reading() as tx:
                shares |= shares_for(tx, self._pumps[name], own)
        return shares

    def judge_some(self, seconds: float) -> bool:
        """Judge ended intervals for about so long, once their stations' curves are up to date.

        Returns whether others are waiting.
        """
        if any(station.keep_up() for station in self._stations.values()):
            self._posted()
            return True
        stop_at = time.monotonic() + seconds
        for name in list(self._due):
            pump, to_ms = self._pumps[name], self._due.pop(name)
            if not judge(self._database, self._config, pump, to_ms, partial(record, self._config, pump), stop_at):
                self._due[name] = to_ms  # A long past, as after an upgrade, takes turns with the storing.
            self._posted()
            if time.monotonic() >= stop_at:
                break
        return bool(self._due)
