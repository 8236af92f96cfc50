"""Runs the detectors over stored history from its start. It changes and sends nothing."""

from collections.abc import Iterator
from itertools import chain

from pumpmon.alerts.finding import EFFICIENCY_DROP, Change
from pumpmon.alerts.judging import detector_for, turning_points
from pumpmon.alerts.lifecycle import advance
from pumpmon.alerts.rules import Rules
from pumpmon.config.settings import Config
from pumpmon.store import baselines, samples
from pumpmon.store.alerts import Alert
from pumpmon.store.database import Transaction
from pumpmon.store.pumps import StoredPump


def replay(tx: Transaction, config: Config, pump: StoredPump, high: int) -> list[Alert]:
    found: list[Alert] = []
    latest: dict[str, int] = {}  # by kind, where its last alert is in `found`
    for change in chain(_drops(tx, config, pump, high), _plain(tx, config, pump, high)):
        alert, event = advance(tx, config, pump, found[latest[change.kind]] if change.kind in latest else None, change)
        if alert and event == "opened":
            latest[change.kind] = len(found)
            found.append(alert)
        elif alert:
            found[latest[change.kind]] = alert
    return found


def _drops(tx: Transaction, config: Config, pump: StoredPump, high: int) -> Iterator[Change]:
    """The detector starts afresh where the baseline was last reset, since the time before is no measure of it."""
    reset_ms = min(baselines.load(tx, pump).learn_from_ms, high)
    for low, end in ((0, reset_ms), (reset_ms, high)):
        detector = detector_for(tx, config, pump, baselines.StoredBaseline())
        yield from turning_points(map(detector.step, baselines.operating_points(tx, pump, low, end)))
        if end < high:
            yield Change(EFFICIENCY_DROP, end, None)


def _plain(tx: Transaction, config: Config, pump: StoredPump, high: int) -> Iterator[Change]:
    if settings := config.pumps.get(pump.name) or pump.pump:
        rules = Rules(settings, round(config.settings.alerts.delay * 1000), config.settings.units)
        for sample in samples.between(tx, pump, 0, high):
            yield from rules.check(sample)
