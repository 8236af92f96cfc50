"""Joins tags that a historian logged only when they changed, so that each value holds until its next."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import groupby

from pumpmon.measure.sample import Reading
from pumpmon.sources.files.feeds import NOT_NEAR, Joined, PumpStream
from pumpmon.sources.files.sorter import SortedRow
from pumpmon.times import DAY_MS, HOUR_MS

# While nothing changes, a sample is still made this often, because samples much further apart give no run hours.
EVERY_MS = HOUR_MS
_LONG_SILENCE_MS = DAY_MS  # A level or a pressure nearly always changes within this time.


def joined_on_change(feeds: Sequence[PumpStream], silences: list[tuple[int, int]]) -> Iterator[Joined]:
    """Yield the readings of all the feeds at each time that one of them changes, and every hour between.

    The start and end of each long time with no change are added to `silences`, as the logger may have been off.
    """

    def changes(feed: PumpStream) -> Iterator[tuple[SortedRow, PumpStream]]:
        return ((row, feed) for row in feed.rows())

    readings: dict[str, Reading] = {name: NOT_NEAR for feed in feeds for name in feed.names}
    merged = heapq.merge(*map(changes, feeds), key=lambda change: change[0][0])
    last: Joined | None = None
    for time_ms, together in groupby(merged, lambda change: change[0][0]):
        if last:
            if time_ms - last.time_ms > _LONG_SILENCE_MS:
                silences.append((last.time_ms, time_ms))
            for held_ms in range(last.time_ms + EVERY_MS, time_ms, EVERY_MS):
                yield last._replace(time_ms=held_ms)
        for row, feed in together:
            readings = readings | feed.readings(row)
            last = Joined(time_ms, row[1], row[2], readings)
        assert last is not None
        yield last
