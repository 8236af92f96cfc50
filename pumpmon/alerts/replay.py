"""Runs the detectors over stored history from its start. It changes and sends nothing."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

from pumpmon.alerts.judging import changes, detector_for
from pumpmon.alerts.lifecycle import advance
from pumpmon.alerts.rules import Rules
from pumpmon.alerts.shared_meters.attribution import station_changes
from pumpmon.alerts.well import well_changes
from pumpmon.analysis.findings import EFFICIENCY_DROP, Change
from pumpmon.config.settings import Config
from pumpmon.store import baselines, logbook, samples
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters.sample_shares import with_shares


def replay(tx: Transaction, config: Config, pump: StoredPump, high: int) -> list[Alert]:
    """The alerts that a pump would have had up to a time."""
    found: list[Alert] = []  # While they are replayed, an alert's id is its position here, counted from 1.

    def latest_of(kind: str) -> Alert | None:
        return next((alert for alert in reversed(found) if alert.kind == kind), None)

    for change in chain(
        _drops(tx, config, pump, high), well_changes(tx, config, pump, 0, high), _plain(tx, config, pump, high)
    ):
        for alert, _ in advance(tx, config, pump, latest_of, change):
            if alert.id:
                found[alert.id - 1] = alert
            else:
                found.append(replace(alert, id=len(found) + 1))
    return [replace(alert, id=0) for alert in found]


def _drops(tx: Transaction, config: Config, pump: StoredPump, high: int) -> Iterator[Change]:
    """The detector starts afresh at each repair and at the last reset, since the time before is no measure of it."""
    if pump.is_a_header:
        yield from station_changes(tx, config, pump, high)
        return
    repairs = logbook.entries(tx, [pump.id], [logbook.REPAIR])
    resets_ms = {0, baselines.load(tx, pump).learn_from_ms, *(entry.time_ms for entry in repairs)}
    for low, end in pairwise([*sorted(time_ms for time_ms in resets_ms if time_ms < high), high]):
        detector = detector_for(tx, config, pump, baselines.StoredBaseline())
        yield from changes(tx, config, pump, detector, low, end)
        if end < high:
            yield Change(EFFICIENCY_DROP, end, None)


def _plain(tx: Transaction, config: Config, pump: StoredPump, high: int) -> Iterator[Change]:
    if settings := pump.dated_settings_in(config):
        rules = Rules(settings, round(config.settings.alerts.delay * 1000), config.settings.units)
        for sample, share in with_shares(tx, pump, samples.between(tx, pump, 0, high)):
            yield from rules.check(sample, share)
