"""Where a row's period ends, if its file says: in a column of its own, as "A to B", or by naming a month."""

from collections.abc import Sequence
from datetime import timedelta, tzinfo
from typing import Any

from pumpmon.sources.files.dates import is_a_month, range_end
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.timestamps import NoTime, TimeReader, stamp_of
from pumpmon.times import DAY_MS, HOUR_MS, local, to_ms


def day_after(time_ms: int, zone: tzinfo) -> int:
    return to_ms(local(time_ms, zone) + timedelta(1))


class Ends:
    def __init__(self, layout: Layout, reader: TimeReader, zone: tzinfo) -> None:
        """`reader` reads two times in a row by the wall clock, so that no change of the clock comes between them."""
        self._layout, self._reader, self._zone = layout, reader, zone

    def length_ms(self, start_ms: int, cells: Sequence[Any]) -> int:
        """A date with no time is taken as the period's last day. 0 if the end cannot be read."""
        layout, start = self._layout, local(start_ms, self._zone)
        if layout.ends == layout.times and is_a_month(str(cells[layout.times[0]])):
            return to_ms(start.replace(year=start.year + start.month // 12, month=start.month % 12 + 1)) - start_ms
        ends = list(cells)
        for at, end in zip(layout.times, layout.ends, strict=True):
            ends[at] = range_end(str(cells[end])) or cells[end]
        stamp = stamp_of(ends[layout.times[-1]])
        if stamp and stamp.day is None and len(layout.times) == 1:  # "2025-06-01 06:00 to 06:15"
            length_ms = (stamp.time_ms or 0) - 1000 * (3600 * start.hour + 60 * start.minute + start.second)
        else:
            try:
                length_ms = self._reader.read(ends) - self._reader.read(cells)
            except NoTime:
                return 0
        if stamp and stamp.day is None:
            return length_ms % DAY_MS or (DAY_MS if stamp.time_ms == DAY_MS else HOUR_MS)  # over midnight
        length_ms += DAY_MS * bool(stamp and stamp.time_ms is None)
        if length_ms < DAY_MS or self._reader.zoned:
            return length_ms
        return to_ms(start + timedelta(milliseconds=length_ms)) - start_ms
