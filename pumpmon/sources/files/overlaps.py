"""Makes each moment count once, where a utility's readings overlap within a file or between files.

A corrected record replaces the one before it, and the records of an old and a new meter are added. Short intervals
are used in place of a long one, which keeps only the energy and the time that they leave over.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from operator import attrgetter
from typing import NamedTuple

from pumpmon.errors import InputError
from pumpmon.sources.files.origins import Origin
from pumpmon.sources.files.report import FileReport
from pumpmon.sources.files.sorter import Stream

# A period with less than this share of itself inside another is its neighbour, and not a part of it. A file may give
# the short day of spring 24 hours, or end a bill on the first day of the next.
_LEAST_SHARE_INSIDE = 0.1
# What short intervals leave of a long one may be used at up to this many times the highest rate of any reading. More
# than that shows that the two disagree, and would be a false peak.
_MOST_TIMES_THE_PEAK = 2


class _Period(NamedTuple):
    """A row of the stream, in which a blank amount is 0 and not `is_read`."""

    start_ms: int
    file: int
    line: int
    amount: float
    length_ms: int
    is_read: bool

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.length_ms

    def amount_within(self, other: "_Period") -> float:
        share = (min(self.end_ms, other.end_ms) - max(self.start_ms, other.start_ms)) / self.length_ms
        return share * self.amount if share >= _LEAST_SHARE_INSIDE else 0.0


_START, _END = attrgetter("start_ms"), attrgetter("end_ms")


def settle_overlaps(streams: Iterable[Stream], files: Sequence[FileReport]) -> None:
    """Rewrite the rows that came from utilities' files, and refuse a column that has those of several sites."""
    if indexes := [index for index, report in enumerate(files) if report.origins]:
        for stream in streams:
            if stream.states_lengths:
                stream.replace_rows(indexes, _Settler(stream, files, indexes).rows())


class _Settler:
    def __init__(self, stream: Stream, files: Sequence[FileReport], indexes: Sequence[int]) -> None:
        self._stream, self._files, self._indexes = stream, files, indexes
        self._first_lines = {index: sorted(files[index].origins) for index in indexes}
        self._lowest_rate = self._highest_rate = 0.0
        sites: dict[str, _Period] = {}
        for period in self._periods():
            sites.setdefault(self._origin(period).site, period)
            rate = period.amount / period.length_ms
            self._lowest_rate, self._highest_rate = min(self._lowest_rate, rate), max(self._highest_rate, rate)
        sites.pop("", None)
        if len(sites) > 1:
            raise self._which_site(list(sites.values()))

    def _which_site(self, periods: Sequence[_Period]) -> InputError:
        """Return the question to ask, given a period of each site."""
        paths = " and ".join(dict.fromkeys(str(self._files[period.file].path) for period in periods))
        names = " or ".join(f'"{self._origin(period).site}"' for period in periods)
        first = self._origin(periods[0])
        return InputError(
            f"{paths}: which {first.site_column} is the pump's, {names}? Say with where = "
            f'{{ {first.site_column} = "{first.site}" }} on the device. If one followed another, import each in turn'
        )

    def _periods(self) -> Iterator[_Period]:
        for start_ms, file, line, amount, length_ms in self._stream.rows_of(self._indexes):
            yield _Period(start_ms, file, line, amount or 0.0, length_ms, amount is not None)

    def _origin(self, period: _Period) -> Origin:
        lines = self._first_lines[period.file]
        return self._files[period.file].origins[lines[bisect_right(lines, period.line) - 1]]

    def _skip(self, period: _Period, reason: str) -> None:
        self._files[period.file].skipped.add(reason, period.line)

    def rows(self) -> Iterator[tuple[float | None, ...]]:
        for group in _overlapping(self._periods()):
            read = [period for period in group if period.is_read]
            for each in self._settled(read) if len(read) > 1 else read or group[:1]:
                yield each.start_ms, each.file, each.line, each.amount if each.is_read else None, each.length_ms

    def _settled(self, group: Sequence[_Period]) -> Iterable[_Period]:
        origins = set(map(self._origin, group))
        current = {origin for origin in origins if not any(other.replaces(origin) for other in origins)}
        kept = []
        for period in group:
            if self._origin(period) in current:
                kept.append(period)
            else:
                self._skip(period, "replaced by a later record")
        if not any(one.adds_to(other) for one, other in combinations(current, 2)):
            return self._shortest_first(kept)
        amounts = {(self._origin(period), period.start_ms): period.amount for period in kept}
        return [kept[0]._replace(amount=sum(amounts.values()), length_ms=max(map(_END, kept)) - kept[0].start_ms)]

    def _shortest_first(self, group: Sequence[_Period]) -> Iterator[_Period]:
        """Yield what each period adds to the shorter ones.

        A repeat of a period that is used whole is yielded too, as repeats are judged alike in every kind of file.
        """
        used: list[_Period] = []  # in order of time, with no overlap
        for period in sorted(group, key=attrgetter("length_ms")):
            inside = used[bisect_right(used, period.start_ms, key=_END) : bisect_left(used, period.end_ms, key=_START)]
            if [(each.start_ms, each.end_ms) for each in inside] == [(period.start_ms, period.end_ms)]:
                yield period
                continue
            for part in self._left_over(period, inside) if inside else [period]:
                insort(used, part, key=_START)
                yield part

    def _left_over(self, period: _Period, inside: Sequence[_Period]) -> list[_Period]:
        """Return the gaps between the periods inside a longer one, which share the rest of its amount by length."""
        edges = zip([period.start_ms, *map(_END, inside)], [*map(_START, inside), period.end_ms], strict=True)
        gaps = [(start_ms, end_ms - start_ms) for start_ms, end_ms in edges if start_ms < end_ms]
        if not gaps:
            self._skip(period, "that shorter intervals also cover")
            return []
        rate = (period.amount - sum(each.amount_within(period) for each in inside)) / sum(ms for _, ms in gaps)
        if not self._lowest_rate <= rate / _MOST_TIMES_THE_PEAK <= self._highest_rate:
            self._skip(period, "at odds with the shorter intervals inside, whose gaps stay empty")
            return []
        return [period._replace(start_ms=start_ms, amount=rate * ms, length_ms=ms) for start_ms, ms in gaps]


def _overlapping(periods: Iterable[_Period]) -> Iterator[list[_Period]]:
    """Split periods that are in order of time into groups, wherever none runs on into the next."""
    group: list[_Period] = []
    end_ms = 0
    for period in periods:
        if group and period.start_ms >= end_ms:
            yield group
            group = []
        group.append(period)
        end_ms = max(end_ms, period.end_ms)
    if group:
        yield group
