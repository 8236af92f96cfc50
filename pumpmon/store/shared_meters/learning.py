"""Learns a station's curves from its stored combinations, and shares its meters out again by them."""

from collections.abc import Sequence

from pumpmon.analysis.shared_meters import refitting
from pumpmon.analysis.shared_meters.learned import BLOCK_MS, FittedBlock, block_start
from pumpmon.analysis.shared_meters.split import idle_kw, is_surprising
from pumpmon.store.database import Database, Transaction
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters import station_curves
from pumpmon.store.shared_meters.interval_shares import AT_ONCE_MS, settle, stored_combinations
from pumpmon.times import END_OF_TIME, HOUR_MS


def learn(database: Database, header: StoredPump, low: int = 0, high: int = END_OF_TIME) -> int | None:
    """Fit and share out again all the time that a change from `low` to `high` affects.

    Return the start of that time, or None if nothing is stored.
    """
    with database.reading() as tx:
        if (stored := extent(tx, header)) is None:
            return None
    low, high = refitting.affected_range(stored, low, high)
    for window in refitting.windows(stored, low, high):
        blocks = _fit(database, header, window.start_ms, window.end_ms)
        _keep(database, header, blocks, window.kept_start_ms, window.kept_end_ms)
    return low


def learn_latest(database: Database, header: StoredPump, now_ms: int) -> int | None:
    """Fit the latest window, as polls come in, and share out again the time that the fit leaves outdated.

    Return the start of that time if the fit has news from before the last few days, and else None.
    """
    high = block_start(now_ms) + BLOCK_MS
    low = high - refitting.WINDOW_MS
    if not (blocks := _fit(database, header, low, high)):
        return None
    with database.reading() as tx:
        before = station_curves.summaries(tx, header, low, high)
    outdated = refitting.outdated(before, blocks, high)
    _keep(database, header, blocks, outdated.start_ms, high)
    return outdated.start_ms if outdated.has_older_news else None


def is_surprised(tx: Transaction, header: StoredPump, now_ms: int) -> bool:
    """Say whether the last hour's running is not what the curves expect, or is something that they hardly know."""
    last_hour, _ = stored_combinations(tx, header, now_ms - HOUR_MS, now_ms)
    blocks = station_curves.covering(tx, header, now_ms, now_ms + 1)
    return is_surprising(last_hour.pumps, last_hour.running(idle_kw(blocks, last_hour.start_ms)), blocks)


def _fit(database: Database, header: StoredPump, low: int, high: int) -> list[FittedBlock]:
    with database.reading() as tx:
        combinations, _ = stored_combinations(tx, header, low, high)
    return refitting.fit_window(combinations)


def _keep(database: Database, header: StoredPump, blocks: Sequence[FittedBlock], low: int, high: int) -> None:
    """Store the blocks of a range and share it out by them, in several short transactions."""
    for start in range(low, high, AT_ONCE_MS):
        end = min(start + AT_ONCE_MS, high)
        with database.writing() as tx:
            station_curves.replace(tx, header, start, end, blocks)
            settle(tx, header, start, end)
