"""Joins streams that were logged at different times into one pump's readings."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pumpmon.config.devices import Point
from pumpmon.config.pumps import Pump
from pumpmon.files.names import folded
from pumpmon.files.stage import StagedRow, Stream
from pumpmon.measure.sample import Reading
from pumpmon.measure.scaling import scaled

_NO_VALUE = "no value in the file"
_NOT_NEAR = "no row near this time"
_COUNTERS = ("energy", "kyz.count", "volume")
_RATES = ("power", "amps", "flow")


class Joined(NamedTuple):
    time_ms: int
    file: int
    line: int
    readings: dict[str, Reading]


class _Feed:
    """One stream, as one pump sees it."""

    def __init__(self, stream: Stream, pump: Pump, points: Mapping[str, Point]) -> None:
        self.stream, self.spacing_ms = stream, stream.spacing_ms
        self.slots = [
            (name, 3 + stream.columns.index(column), points[name] if points[name].address is None else None)
            for name in pump.point_names
            if (column := folded(points[name].column or "")) in stream.columns
        ]
        self.names = {name for name, _, _ in self.slots}
        self.ahead_ms = self.behind_ms = 0
        self.latest: StagedRow | None = None

    def readings(self, row: StagedRow) -> dict[str, Reading]:
        # A polled point's scale belongs to its register; its column is already in its unit.
        return {
            name: _NO_VALUE if (value := row[at]) is None else scaled(point, value) if point else value
            for name, at, point in self.slots
        }


class Join:
    """A sample for each row of the pump's slowest counter, or else of the faster of its power and flow.

    Every other column gives its latest row within its tolerance.
    """

    def __init__(
        self, streams: Sequence[Stream], pump: Pump, points: Mapping[str, Point], tolerance_ms: int | None
    ) -> None:
        self._feeds = [feed for stream in streams if (feed := _Feed(stream, pump, points)).slots]
        self._counters = {name for key in _COUNTERS for name in pump.sources(key)}
        rates = {name for key in _RATES for name in pump.sources(key)}
        counting = [feed for feed in self._feeds if feed.names & self._counters]
        self._primary = [feed for feed in self._feeds if feed.names & (rates | self._counters)] or self._feeds
        # A totalizer read once a day must not thin out a rate logged every minute.
        fastest = min(self._primary, key=lambda feed: feed.spacing_ms)
        lead = max(
            (feed for feed in counting if not self._has_rate(feed, pump)),
            key=lambda feed: feed.spacing_ms,
            default=fastest,
        )
        leading = lead.names & (rates | self._counters) or lead.names
        self._leads = [feed for feed in self._feeds if feed.names >= leading]
        self.spacing_ms = lead.spacing_ms
        self.size = sum(feed.stream.size for feed in self._leads)
        for feed in self._feeds:
            faster = feed.spacing_ms < 0.8 * self.spacing_ms
            usual = max(1.5 * feed.spacing_ms, self.spacing_ms / 2) if faster else 0.95 * feed.spacing_ms
            feed.behind_ms = round(usual) if tolerance_ms is None else tolerance_ms
            # Tags of one scan are stamped a moment apart, in any order.
            feed.ahead_ms = (
                0 if feed in self._leads else min(min(feed.spacing_ms, self.spacing_ms) // 10, feed.behind_ms)
            )

    def _has_rate(self, counter: _Feed, pump: Pump) -> bool:
        """Whether the files also hold a rate for everything that a stream counts."""
        present = {name for feed in self._feeds for name in feed.names}
        covered = {"volume": ("flow",), "energy": ("power", "amps"), "kyz.count": ("power", "amps")}
        return all(
            any(present.intersection(pump.sources(rate)) for rate in rates)
            for key, rates in covered.items()
            if counter.names.intersection(pump.sources(key))
        )

    @property
    def tolerances_ms(self) -> dict[str, int]:
        """How old a reading may be, for each point that does not set the samples' times."""
        return {name: feed.behind_ms for feed in self._feeds if feed not in self._leads for name in sorted(feed.names)}

    def __iter__(self) -> Iterator[Joined]:
        if len(self._feeds) == 1:
            (feed,) = self._feeds
            return (Joined(row[0], row[1], row[2], feed.readings(row)) for row in feed.stream.rows())
        return self._merged()

    def _events(self, place: int) -> Iterator[tuple[int, int, int, StagedRow]]:
        feed = self._feeds[place]
        rank = 1 if feed in self._leads else 0
        return ((row[0] - feed.ahead_ms, rank, place, row) for row in feed.stream.rows())

    def _stand_ins(self, place: int) -> Iterator[tuple[int, int, int, StagedRow]]:
        return ((row[0], 2, place, row) for row in self._feeds[place].stream.rows())

    def _merged(self) -> Iterator[Joined]:
        feeds = self._feeds
        events = [self._events(place) for place in range(len(feeds))]
        # Where the leading column has no rows, the other power or flow columns still have their totals.
        events += [
            self._stand_ins(place)
            for place, feed in enumerate(feeds)
            if feed in self._primary and feed not in self._leads
        ]
        used: dict[str, int] = {}
        led_ms = last_ms = -(2**62)
        for time_ms, rank, place, row in heapq.merge(*events, key=lambda event: event[:3]):
            if rank < 2:
                feeds[place].latest = row
            if rank == 1:
                led_ms = time_ms
            if rank and time_ms > last_ms and (rank == 1 or time_ms - led_ms > 1.5 * self.spacing_ms):
                last_ms = time_ms
                yield Joined(time_ms, row[1], row[2], self._readings_at(time_ms, used))

    def _readings_at(self, time_ms: int, used: dict[str, int]) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for feed in self._feeds:
            row = feed.latest
            near = row is not None and time_ms - row[0] <= feed.behind_ms
            for name, value in (feed.readings(row) if row and near else dict.fromkeys(feed.names, _NOT_NEAR)).items():
                # A counter's reading is used once: a second time, it would say that nothing was used.
                if row and near and name in self._counters:
                    value, used[name] = _NOT_NEAR if used.get(name) == row[0] else value, row[0]
                if isinstance(readings.get(name, ""), str):
                    readings[name] = value
        return readings
