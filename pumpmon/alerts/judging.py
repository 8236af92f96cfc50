"""Runs the detector over a pump's stored intervals, and keeps its baseline."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial

from pumpmon.alerts.diagnosing import Diagnoser, head_constants, well_of
from pumpmon.alerts.shared_meters.attribution import OwnFindings
from pumpmon.alerts.well import present_decline, well_changes
from pumpmon.analysis.detector.detector import LEAST_POINTS, Detector, is_of_release_1, must_be_learned_again
from pumpmon.analysis.findings import CLOGGING, SHORTFALL_KINDS, WELL_DECLINE, Change
from pumpmon.config.pumps import SUCTION_SIDE
from pumpmon.config.settings import Config
from pumpmon.errors import InputError
from pumpmon.store import alerts, baselines, wells
from pumpmon.store.baselines import StoredBaseline
from pumpmon.store.database import Database, Transaction
from pumpmon.store.days import sum_all
from pumpmon.store.history import extent
from pumpmon.store.intervals import last_contributor
from pumpmon.store.pumps import StoredPump, revise
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS, interval_start, now_ms

_STRETCH_MS = 30 * DAY_MS  # No more is judged in one transaction, so that polls do not wait long to be stored.
_RUN_IS_MEASURED_IN_MS = HOUR_MS  # A wet well gives a run's flow only after the next fill.
_RETURNS_OF_A_CLOG = 2

OnChange = Callable[[Transaction, Change], None]
Rejudge = Callable[[Database, Config, StoredPump, int], None]  # The last is the time from which the past changed.


def detector_for(tx: Transaction, config: Config, pump: StoredPump, stored: StoredBaseline) -> Detector:
    learn_for_ms = round(config.settings.alerts.learn_for * 1000)
    fetch = partial(baselines.operating_points, tx, pump)
    return Detector(stored.state, fetch, learn_for_ms, stored.learn_to_ms, _level_is_assumed(config, pump))


def diagnoser_for(tx: Transaction, config: Config, pump: StoredPump, detector: Detector) -> Diagnoser:
    """The detector must have a baseline."""
    assert detector.baseline is not None
    return Diagnoser(tx, config, pump, detector.baseline.curves, detector.state.first_ms or 0)


def _level_is_assumed(config: Config, pump: StoredPump) -> bool:
    return bool({"head", *SUCTION_SIDE}.intersection(head_constants(config, pump)))


def turning_points(changes: Iterable[Change | None]) -> Iterator[Change]:
    """The first and last change of each stretch of one shortfall, and its end. The rest only repeat them."""
    first = last = None
    for change in filter(None, changes):
        if first and _which_shortfall(change) == _which_shortfall(first):
            last = change
        else:
            yield from filter(None, (last, change))
            first = change if change.finding else None
            last = None
    if last:
        yield last


def _which_shortfall(change: Change) -> tuple[str, int | None]:
    return change.kind, change.finding.since_ms if change.finding else None


def changes(
    tx: Transaction, config: Config, pump: StoredPump, detector: Detector, low: int, high: int
) -> Iterator[Change]:
    """Steps the detector through a range, and yields each turning point with its cause."""
    stepped = map(detector.step, baselines.operating_points(tx, pump, low, high))
    for change in turning_points(map(OwnFindings(tx, pump, detector).own, stepped)):
        yield diagnoser_for(tx, config, pump, detector).with_its_cause(_of_short_runs(change, config, pump))


def _of_short_runs(change: Change, config: Config, pump: StoredPump) -> Change:
    """A lift station's runs are too short to show a fall within one. Its clogs come and go from run to run."""
    settings, finding = pump.settings_in(config), change.finding
    comes_and_goes = finding is not None and finding.recurrences >= _RETURNS_OF_A_CLOG
    return change._replace(kind=CLOGGING) if settings and settings.wet_well and comes_and_goes else change


def judge(
    database: Database,
    config: Config,
    pump: StoredPump,
    to_ms: int,
    on_change: OnChange | None,
    stop_at: float = math.inf,
) -> bool:
    """Judge the intervals that ended by `to_ms` and have not been judged.

    It begins no further stretch after the monotonic time `stop_at`. Returns whether it is done.
    """
    settings = pump.settings_in(config)
    to_ms = interval_start(to_ms - (_RUN_IS_MEASURED_IN_MS if settings and settings.wet_well else 0))
    low = None
    while low is None or low < to_ms:
        if low is not None and time.monotonic() >= stop_at:
            return False
        with database.writing() as tx:
            stored = baselines.load(tx, pump, to_change=True)
            if stored.judged_to_ms > now_ms() + DAY_MS:  # A clock that was ahead left it so.
                stored = stored._replace(judged_to_ms=to_ms)
            if must_be_learned_again(stored.state, _level_is_assumed(config, pump)):
                stored = _to_learn_again(tx, config, pump, stored)
            low = baselines.next_interval(tx, pump, max(stored.judged_to_ms, stored.learn_from_ms))
            if low is None or low >= to_ms:
                break
            # A stretch ends between rows, or one row would be evidence twice.
            high = min(interval_start(last_contributor(tx, pump, low, low + _STRETCH_MS)), to_ms)
            detector = detector_for(tx, config, pump, stored)
            _follow_the_well(tx, config, pump, (low, high), on_change)
            if low < detector.state.told_to_ms:
                high = min(high, detector.state.told_to_ms)
                _go_over_again(tx, pump, detector, low, high)
            else:
                _judge_stretch(tx, config, pump, detector, (low, high), on_change)
                if detector.baseline is None and high >= (stored.learn_to_ms or END_OF_TIME):
                    detector.finish_learning()
                baselines.record_expected(tx, pump, detector.ratios)
            baselines.save(tx, pump, stored._replace(judged_to_ms=high, state=detector.save()))
            low = high
    return True


def _follow_the_well(
    tx: Transaction, config: Config, pump: StoredPump, stretch: tuple[int, int], on_change: OnChange | None
) -> None:
    if well_of(config, pump) and wells.refresh(tx, pump, *stretch) and on_change:
        for change in well_changes(tx, config, pump, stretch[0] - wells.RUN_MS, stretch[1]):
            on_change(tx, change)


def _judge_stretch(
    tx: Transaction,
    config: Config,
    pump: StoredPump,
    detector: Detector,
    stretch: tuple[int, int],
    on_change: OnChange | None,
) -> None:
    if on_change is None:
        for point in baselines.operating_points(tx, pump, *stretch):
            detector.step(point)
        return
    for change in changes(tx, config, pump, detector, *stretch):
        on_change(tx, change)


def stand_in_for_release_1(database: Database, config: Config, pump: StoredPump) -> None:
    """Saves curves for a baseline of release 1.0, until a daemon or an import judges its past again.

    Without them, the curves would be fitted anew for every query.
    """
    with database.writing() as tx:
        if is_of_release_1((stored := baselines.load(tx, pump, to_change=True)).state):
            baselines.save(tx, pump, stored._replace(state=detector_for(tx, config, pump, stored).save(stands_in=True)))


def _to_learn_again(tx: Transaction, config: Config, pump: StoredPump, stored: StoredBaseline) -> StoredBaseline:
    """A fresh baseline in place of one of an earlier release, to be learned from the same intervals."""
    detector = detector_for(tx, config, pump, stored._replace(state=None))
    detector.state.told_to_ms = stored.judged_to_ms
    return stored._replace(judged_to_ms=0, state=detector.save())


def _go_over_again(tx: Transaction, pump: StoredPump, detector: Detector, low: int, high: int) -> None:
    """Steps the detector through time that an earlier release judged.

    That release's expected figures stand, and the alert that it left open is carried on.
    """
    for point in baselines.operating_points(tx, pump, low, high):
        detector.step(point)
    told_to_ms = detector.state.told_to_ms
    if (baselines.next_interval(tx, pump, high) or told_to_ms) < told_to_ms:
        return
    if alert := alerts.open_at(tx, pump.id, SHORTFALL_KINDS, None):
        shares = ((alert.efficiency_pct or 1) / 100, (alert.expected_efficiency_pct or 1) / 100)
        alerts.save(tx, replace(alert, kind=detector.take_over(alert.since_ms, *shares)))


def forget_judging(database: Database, config: Config, pump: StoredPump, changed_from_ms: int) -> None:
    """Have the next `judge` learn again, if the past has changed in time that was already judged."""
    with database.writing() as tx:
        stored = baselines.load(tx, pump, to_change=True)
        if changed_from_ms < stored.judged_to_ms:
            baselines.forget_expected(tx, pump, stored.learn_from_ms)
            baselines.save(tx, pump, StoredBaseline(stored.learn_from_ms, stored.learn_to_ms))
        # Time before the last reset is not judged again, but its well readings must follow the change.
        if changed_from_ms < stored.learn_from_ms and well_of(config, pump):
            wells.refresh(tx, pump, changed_from_ms, stored.learn_from_ms)


def rejudge(
    database: Database, config: Config, pump: StoredPump, changed_from_ms: int, on_change: OnChange | None = None
) -> None:
    """Catch up after the past has changed, learning again if the change is in time already judged."""
    forget_judging(database, config, pump, changed_from_ms)
    with database.reading() as tx:
        stored_time = extent(tx, pump)
    if stored_time:
        judge(database, config, pump, stored_time[1], on_change)
        with database.writing() as tx:
            if detector_for(tx, config, pump, baselines.load(tx, pump)).state.losses.open is None:
                close_drop(tx, pump)
            if alerts.open_at(tx, pump.id, [WELL_DECLINE], None) and not present_decline(tx, config, pump):
                close_drop(tx, pump, [WELL_DECLINE])
        sum_all(database, pump)


def reset(database: Database, config: Config, pump: StoredPump, low: int | None, high: int | None) -> None:
    """Learn anew from `low` (or now) to `high` (or for `learn_for`). Earlier expected figures stay."""
    if high is not None and low is None:
        raise InputError("--to needs --from")
    low = now_ms() if low is None else low
    with database.writing() as tx:
        is_past = high is not None and high <= now_ms()
        if is_past and len(baselines.operating_points(tx, pump, low, high or 0)) < LEAST_POINTS:
            raise InputError(f"{pump.name} has under an hour of steady running in that range, so its baseline was kept")
        revise(tx, pump)
        baselines.load(tx, pump, to_change=True)
        baselines.forget_expected(tx, pump, low)
        baselines.save(tx, pump, StoredBaseline(low, high))
        close_drop(tx, pump)
    rejudge(database, config, pump, low)


def close_drop(tx: Transaction, pump: StoredPump, kinds: Collection[str] = SHORTFALL_KINDS) -> None:
    """Close, without a message, an alert that a correction has done away with."""
    if alert := alerts.open_at(tx, pump.id, kinds, None):
        alerts.save(tx, replace(alert, closed_ms=now_ms()))
