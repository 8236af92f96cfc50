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
from pumpmon.store.internal_errors import GOOD_POLLS_TO_RECOVER, InternalErrors
from pumpmon.store.pumps import StoredPump, stored_pumps
from pumpmon.store.shared_meters.sample_shares import shares_for
from pumpmon.times import INTERVAL_MS, now_ms

log = logging.getLogger("pumpmon")

# These name the work that can fail, in the log and in `status`.
_RULES = "checking the alert rules"
_DETECTOR = "looking for a drop in efficiency"
_SHARES = "sharing out the readings"
_FIT = "fitting the curves"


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
    """The daemon's alerts. `posted` is called when the outbox may have a new message.

    An unexpected exception goes to `errors`, and affects only the pump or the station whose work raised it.
    """

    def __init__(
        self,
        config: Config,
        database: Database,
        pumps: Mapping[str, StoredPump],
        posted: Callable[[], None],
        errors: InternalErrors | None = None,
    ) -> None:
        self._config, self._database, self._pumps, self._posted = config, database, pumps, posted
        self._errors = errors or InternalErrors()
        settings = config.settings
        # New rules take the whole delay to come to the alert that failed, so only then are they known to work.
        self._polls_to_recover = round(settings.alerts.delay / settings.poll_every) + GOOD_POLLS_TO_RECOVER
        self._watched = config.pumps.keys() & pumps.keys()
        with database.reading() as tx:
            still_open = alerts.find(tx, only_open=True)
        self._rules: dict[str, Rules] = {}
        for name in self._watched:
            with self._errors.containing(name, _RULES, self._polls_to_recover):
                self._rules[name] = self._new_rules(name, still_open)
        self._stations = {
            name: StationWatch(config, database, pumps, name, partial(record, config, pumps[name]))
            for name in self._watched
            if config.pumps[name].members
        }
        self._intervals: dict[str, int] = {}
        self._due: dict[str, int] = {}  # pumps with an interval that has ended

    def _new_rules(self, name: str, still_open: Sequence[alerts.Alert]) -> Rules:
        own = [alert for alert in still_open if alert.pump_id == self._pumps[name].id and not alert.by_centre]
        kinds = {alert.kind for alert in own}
        recurring = {alert.kind for alert in own if alert.recurrences}
        settings = self._config.settings
        return Rules(self._config.pumps[name], round(settings.alerts.delay * 1000), settings.units, kinds, recurring)

    def see(self, samples: Sequence[Sample]) -> None:
        """Runs the plain rules on some samples, and notes the pumps that have a finished interval to be judged."""
        shares = self._shares(samples)
        for sample in samples:
            if sample.pump not in self._watched:
                continue
            try:
                self._check(sample, shares.get((sample.pump, sample.time_ms), NO_SHARE))
                self._errors.worked(sample.pump, _RULES)
            except Exception as error:
                self._errors.failed(sample.pump, _RULES, error, self._polls_to_recover)
            if self._intervals.get(sample.pump) != (interval := sample.time_ms // INTERVAL_MS):
                self._intervals[sample.pump] = interval
                self._due[sample.pump] = sample.time_ms

    def _check(self, sample: Sample, share: Share) -> None:
        # Rules that raise may take an alert to be open that was never stored. So they are put back only if all goes
        # well, and are otherwise made anew from the stored alerts.
        if (rules := self._rules.pop(sample.pump, None)) is None:
            with self._database.reading() as tx:
                rules = self._new_rules(sample.pump, alerts.find(tx, only_open=True))
        for change in rules.check(sample, share):
            with self._database.writing() as tx:
                record(self._config, self._pumps[sample.pump], tx, change)
            self._posted()
        self._rules[sample.pump] = rules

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
            with self._errors.containing(name, _SHARES, GOOD_POLLS_TO_RECOVER), self._database.reading() as tx:
                shares |= shares_for(tx, self._pumps[name], own)
                self._errors.worked(name, _SHARES)
        return shares

    def judge_some(self, seconds: float) -> bool:
        """Judge ended intervals for about so long, once their stations' curves are up to date.

        Returns whether others are waiting.
        """
        for name, station in self._stations.items():
            with self._errors.containing(name, _FIT):
                if station.keep_up():
                    self._errors.worked(name, _FIT)
                    self._posted()
                    return True
        stop_at = time.monotonic() + seconds
        for name in list(self._due):
            pump, to_ms = self._pumps[name], self._due.pop(name)
            # A pump that raises is due again when its next interval ends, and then carries on from where it stopped.
            with self._errors.containing(name, _DETECTOR):
                if judge(self._database, self._config, pump, to_ms, partial(record, self._config, pump), stop_at):
                    self._errors.worked(name, _DETECTOR)
                else:
                    self._due[name] = to_ms  # A long past, as after an upgrade, takes turns with the storing.
            self._posted()
            if time.monotonic() >= stop_at:
                break
        return bool(self._due)
