"""Learns a station's curves from its stored parts, and shares its meters out again by them."""

from collections.abc import Sequence

from pumpmon.analysis.shared_meters.fit import fit_station
from pumpmon.analysis.shared_meters.idle import idle_at
from pumpmon.analysis.shared_meters.learned import BLOCK_MS, BlockSummary, FittedBlock
from pumpmon.analysis.shared_meters.split import idle_kw, is_surprising
from pumpmon.store.database import Database, Transaction
from pumpmon.store.history import extent
from pumpmon.store.pumps import StoredPump
from pumpmon.store.shared_meters import station_curves
from pumpmon.store.shared_meters.interval_shares import settle, stored_combinations
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS

# A pump drifts too far in longer than a window for one end to say much of the other.
_WINDOW_MS, _MARGIN_MS = 120 * DAY_MS, 15 * DAY_MS
_OPEN_MS = 3 * DAY_MS  # the latest time, which is always shared out again
_SURER = 0.6  # of a pump's doubt: older time is shared out again only for this
_SETTLED_AT_ONCE_MS = 30 * DAY_MS


def _block(time_ms: int) -> int:
    return time_ms - time_ms % BLOCK_MS


def _fitted(database: Database, header: StoredPump, low: int, high: int) -> list[FittedBlock]:
    with database.reading() as tx:
        parts, _ = stored_combinations(tx, header, low, high)
    starts = sorted(set((parts.start_ms // BLOCK_MS * BLOCK_MS).tolist()))
    loads = dict(zip(starts, idle_at(parts, [start + BLOCK_MS // 2 for start in starts]), strict=True))
    blocks = fit_station(parts.pumps, parts.running([loads[_block(start)][0] for start in parts.start_ms.tolist()]))
    if not blocks and starts:  # the standing load holds even so
        blocks = [FittedBlock.of_no_pump(starts[0])]
    found = []
    for summary, curves in blocks:
        kw, uncertainty_kw = loads[summary.start_ms]
        found.append(FittedBlock(summary._replace(idle_kw=kw, idle_uncertainty_kw=uncertainty_kw), curves))
    return found


def _keep(database: Database, header: StoredPump, blocks: Sequence[FittedBlock], low: int, high: int) -> None:
    for start in range(low, high, _SETTLED_AT_ONCE_MS):
        with database.writing() as tx:
            station_curves.replace(tx, header, start, end := min(start + _SETTLED_AT_ONCE_MS, high), blocks)
            settle(tx, header, start, end)


def learn(database: Database, header: StoredPump, low: int = 0, high: int = END_OF_TIME) -> int | None:
    """After the time in a range has changed. Returns where the time that was shared out again starts."""
    with database.reading() as tx:
        if (stored := extent(tx, header)) is None:
            return None
    first, last = _block(stored[0]), _block(stored[1]) + BLOCK_MS
    reach_ms = _WINDOW_MS - 2 * _MARGIN_MS
    low, end = max(_block(low) - reach_ms, first), min(_block(high) + reach_ms, last)
    while end > low:
        window_end = min(end + _MARGIN_MS, last)
        window_start = max(window_end - _WINDOW_MS, first)
        start = max(low, window_start + _MARGIN_MS * (window_start > first))
        _keep(database, header, _fitted(database, header, window_start, window_end), start, end)
        end = start
    return low


def follow(database: Database, header: StoredPump, now_ms: int) -> int | None:
    """As polls come in. Returns the first time that was shared out again, if that is before the last few days."""
    end = _block(now_ms) + BLOCK_MS
    if not (blocks := _fitted(database, header, end - _WINDOW_MS, end)):
        return None
    with database.reading() as tx:
        before = station_curves.summaries(tx, header, end - _WINDOW_MS, end)
    by_start, open_ms = {summary.start_ms: summary for summary in before}, end - _OPEN_MS
    news = [new.start_ms for new, _ in blocks[1:] if _is_news(by_start.get(new.start_ms), new)]
    low = min([*news, open_ms])
    low = end - _WINDOW_MS if len(blocks) > 1 and low <= blocks[1].summary.start_ms else low
    _keep(database, header, blocks, low, end)
    return low if min(news, default=open_ms) < open_ms else None


def _is_news(old: BlockSummary | None, new: BlockSummary) -> bool:
    if old is None or old.together.keys() - new.together.keys():
        return True
    if (new.suspects or new.jumped) and (new.suspects, new.jumped) != (old.suspects, old.jumped):
        return True
    ran = {name: condition for name, condition in new.conditions.items() if condition.has_run}
    return any(
        name not in old.conditions or ran[name].uncertainty < _SURER * old.conditions[name].uncertainty for name in ran
    )


def is_surprised(tx: Transaction, header: StoredPump, now_ms: int) -> bool:
    """Whether the last hour's running is not what the curves expect, or is something that they hardly know."""
    parts, _ = stored_combinations(tx, header, now_ms - HOUR_MS, now_ms)
    blocks = station_curves.covering(tx, header, now_ms, now_ms + 1)
    return is_surprising(parts.pumps, parts.running(idle_kw(blocks, parts.start_ms)), blocks)
