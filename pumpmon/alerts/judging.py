"""Runs the drop detector over a pump's stored intervals, and keeps its baseline."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from pumpmon.alerts.drop import DropDetector
from pumpmon.alerts.finding import EFFICIENCY_DROP, Change
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.store import alerts, baselines
from pumpmon.store.baselines import StoredBaseline
from pumpmon.store.database import Database, Transaction
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, interval_start, now_ms

_STRETCH_MS = 30 * DAY_MS  # to a transaction

OnChange = Callable[[Transaction, Change], None]


def detector_for(tx: Transaction, config: Config, pump: StoredPump, stored: StoredBaseline) -> DropDetector:
    settings = config.pumps.get(pump.name) or pump.pump
    return DropDetector(
        stored.state,
        partial(baselines.operating_points, tx, pump),
        round(config.settings.alerts.learn_for * 1000),
        stored.learn_to_ms,
        bool(settings and settings.estimates_flow),
    )


def turning_points(changes: Iterable[Change | None]) -> Iterator[Change]:
    """The first and last change of each stretch of a drop, and its end. The rest only repeat them."""
    first = last = None
    for change in filter(None, changes):
        if change.finding is None:
            yield from filter(None, (last, change))
            first = last = None
        elif first is None:
            yield (first := change)
        else:
            last = change
    if last:
        yield last


def judge(database: Database, config: Config, pump: StoredPump, to_ms: int, on_change: OnChange | None) -> None:
    """Judge the intervals that ended by `to_ms` and have not been judged."""
    to_ms, low = interval_start(to_ms), None
    while low is None or low < to_ms:
        with database.writing() as tx:
            stored = baselines.load(tx, pump, to_change=True)
            if stored.judged_to_ms > now_ms() + DAY_MS:  # left by a clock that was ahead
                stored = stored._replace(judged_to_ms=to_ms)
            low = baselines.next_interval(tx, pump, max(stored.judged_to_ms, stored.learn_from_ms))
            if low is None or low >= to_ms:
                return
            high = min(low + _STRETCH_MS, to_ms)
            detector = detector_for(tx, config, pump, stored)
            for change in turning_points(map(detector.step, baselines.operating_points(tx, pump, low, high))):
                if on_change:
                    on_change(tx, change)
            if detector.baseline is None and high >= (stored.learn_to_ms or 2**62):
                detector.finish_learning()
            baselines.record_expected(tx, pump, detector.ratios)
            baselines.save(tx, pump, stored._replace(judged_to_ms=high, state=detector.save()))
            low = high


def rejudge(
    database: Database, config: Config, pump: StoredPump, changed_from_ms: int, on_change: OnChange | None = None
) -> None:
    """Catch up after the past has changed, learning again if the change is in time already judged."""
    with database.writing() as tx:
        stored, stored_time = baselines.load(tx, pump, to_change=True), extent(tx, pump)
        if changed_from_ms < stored.judged_to_ms:
            baselines.forget_expected(tx, pump, stored.learn_from_ms)
            baselines.save(tx, pump, StoredBaseline(stored.learn_from_ms, stored.learn_to_ms))
    if stored_time:
        judge(database, config, pump, stored_time[1], on_change)
        with database.writing() as tx:
            if detector_for(tx, config, pump, baselines.load(tx, pump)).state.since_ms is None:
                _close_drop(tx, pump)


def reset(database: Database, config: Config, pump: StoredPump, low: int | None, high: int | None) -> None:
    """Learn anew from `low` (or now) to `high` (or for `learn_for`). Earlier expected figures stay."""
    if high is not None and low is None:
        raise InputError("--to needs --from")
    low = now_ms() if low is None else low
    with database.writing() as tx:
        if high is not None and high <= now_ms() and len(baselines.operating_points(tx, pump, low, high)) < 4:
            raise InputError(f"{pump.name} has under an hour of steady running in that range, so its baseline was kept")
        baselines.load(tx, pump, to_change=True)
        baselines.forget_expected(tx, pump, low)
        baselines.save(tx, pump, StoredBaseline(low, high))
        _close_drop(tx, pump)
    rejudge(database, config, pump, low)


def _close_drop(tx: Transaction, pump: StoredPump) -> None:
    """Close, without a message, a drop that the user's own correction has done away with."""
    alert = alerts.latest(tx, pump.id, EFFICIENCY_DROP)
    if alert and alert.closed_ms is None:
        alerts.save(tx, replace(alert, closed_ms=now_ms()))
