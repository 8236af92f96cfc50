"""When each pump of a station was in service, so that one that was added or replaced is no hole in its coverage.

A pump counts from its first sample. It stops counting at its last if no daemon polls it, and either it has left the
configuration or another pump's samples begin within a day of that time.
"""

from collections.abc import Mapping, Sequence

from pumpmon.query.scope import Scope
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, END_OF_TIME

_HANDOVER_MS = DAY_MS  # A pump whose data begin this close to the end of another's may have replaced it.

Range = tuple[int, int]


def service_ranges(scope: Scope, pumps: Sequence[StoredPump], extents: Mapping[int, Range]) -> list[Range]:
    """Return each pump's time in service: from its first data on, or until its last if it has been taken out."""
    ranges = []
    for pump in pumps:
        if pump.id not in extents:
            ranges.append((0, END_OF_TIME))
            continue
        first, last = extents[pump.id]
        other_starts = [extents[other.id][0] for other in pumps if other is not pump and other.id in extents]
        # A successor begins at about the time that this pump ends, and in the later half of its life.
        has_successor = any(
            abs(start - last) <= _HANDOVER_MS and start - first > (last - first) / 2 for start in other_starts
        )
        is_retired = pump.collector is None and (pump.name not in scope.config.pumps or has_successor)
        ranges.append((first, last if is_retired else END_OF_TIME))
    return ranges


def service_ms(ranges: Sequence[Range], start: int, end: int) -> tuple[list[int], int]:
    """Return for how long each pump was in service during a period, and for how long any was."""
    inside = [(max(first, start), min(last, end)) for first, last in ranges]
    any_ms = 0
    reached = start
    for first, last in sorted(inside):
        any_ms += max(last - max(first, reached), 0)
        reached = max(reached, last)
    return [max(last - first, 0) for first, last in inside], any_ms
