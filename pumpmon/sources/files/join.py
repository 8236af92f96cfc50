"""Joins streams that were logged at different times into one pump's readings."""

import heapq
from collections.abc import Iterator, Mapping, Sequence

from pumpmon.config.devices import Point
from pumpmon.measure.sample import HOLD_SPACINGS, LONG_ROW_MS, Reading
from pumpmon.sources.files.feeds import NOT_NEAR, Joined, PumpStream, Wired
from pumpmon.sources.files.sorter import SortedRow, Stream, with_spacing

_TOO_FEW = "too few rows in the counter's step"
_NEW_PERIOD = ""  # among the readings, where a period starts
_RATES = ("power", "amps", "flow")
_RATES_OF = {"volume": ("flow",), "energy": ("power", "amps"), "kyz.count": ("power", "amps")}
_FOLLOWS, _LEADS, _STANDS_IN = range(3)
_FOR_EVER_MS = 2**60
_SLOWER = 1.5
_NEARLY_ALL = 0.9
_SAME_VISIT = 1 / 30  # of their spacing: hand readings this near were taken together


class Join:
    """A sample for each row of the faster of a pump's power and flow. Every other column gives its latest row.

    Where one of those is only a slower counter, or periods' means, the rest is averaged over its steps.
    """

    def __init__(
        self, streams: Sequence[Stream], pump: Wired, points: Mapping[str, Point], tolerance_ms: int | None
    ) -> None:
        self._feeds = feeds = [feed for stream in streams if (feed := PumpStream(stream, pump, points)).slots]
        self._tolerance_ms = tolerance_ms
        present = {name for feed in feeds for name in feed.names}
        self._counters = {name for key in _RATES_OF for name in pump.sources(key)}
        self._rates = [name for key in _RATES for name in pump.sources(key) if name in present]
        self._primary = [feed for feed in feeds if feed.names & {*self._rates, *self._counters}] or feeds
        lead = min(self._primary, key=lambda feed: feed.spacing_ms)
        leading = lead.names & {*self._rates, *self._counters} or lead.names
        self._leads = [feed for feed in feeds if feed.names >= leading]
        self._lead_ms = self.spacing_ms = lead.spacing_ms
        self.size = sum(feed.stream.size for feed in self._leads)
        alone = [
            (feed.spacing_ms, feed.stream.size, name)
            for key, rates in _RATES_OF.items()
            for name in pump.sources(key)
            for feed in feeds
            if name in feed.names and not any(present.intersection(pump.sources(rate)) for rate in rates)
        ]
        # A counter that is read by hand keeps its own times. At another's, its amounts would be days out.
        self._by_hand = [
            feed for feed in feeds if feed.names & self._counters and min(feed.spacing_ms, self._lead_ms) > LONG_ROW_MS
        ]
        # A period's mean is like a counter's step: it cannot be set against a moment within it.
        alone += [
            (feed.spacing_ms, feed.stream.size, name)
            for feed in feeds
            for name in feed.names.intersection(self._rates)
            if feed.stream.stamped
        ]
        self.averaged_over: str | None = None
        if alone and max(alone)[0] > _SLOWER * lead.spacing_ms:
            self.spacing_ms, self.size, self.averaged_over = max(alone)
        self._periods = [feed for feed in feeds if self.averaged_over in feed.names - self._counters]

    def _behind_ms(self, feed: PumpStream, spacing_ms: int, lead_ms: int) -> float:
        """How old a reading may be."""
        if feed.stream.stamped and not feed.names & self._counters:  # an empty row ends each stretch of periods
            return _FOR_EVER_MS
        if self._tolerance_ms is not None:
            return self._tolerance_ms
        if feed in self._by_hand:
            return _SAME_VISIT * spacing_ms
        return max(_SLOWER * spacing_ms, lead_ms / 2) if spacing_ms < 0.8 * lead_ms else 0.95 * spacing_ms

    @property
    def tolerances_ms(self) -> dict[str, float]:
        """For each point that does not set the samples' times, at its usual spacing."""
        followers = [feed for feed in self._feeds if feed not in self._leads and not feed.stream.stamped]
        return {
            name: self._behind_ms(feed, feed.spacing_ms, self._lead_ms)
            for feed in followers
            for name in sorted(feed.names)
        }

    def __iter__(self) -> Iterator[tuple[int, int, int, dict[str, Reading]]]:
        if len(self._feeds) == 1:
            (feed,) = self._feeds
            return ((row[0], row[1], row[2], feed.readings(row)) for row in feed.rows())
        if self.averaged_over and self._periods:
            return self._by_periods(self.averaged_over)
        return self._averaged(self.averaged_over) if self.averaged_over else self._merged()

    def _events(self, place: int, rank: int) -> Iterator[tuple[int, int, int, SortedRow, int]]:
        feed = self._feeds[place]
        # Tags of one scan are stamped a moment apart, in any order.
        ahead_ms = min(feed.spacing_ms, self._lead_ms) // 10 if rank == _FOLLOWS and feed not in self._periods else 0
        ahead_ms = min(ahead_ms, int(self._behind_ms(feed, feed.spacing_ms, self._lead_ms)))
        return ((row[0] - ahead_ms, rank, place, row, ms) for row, ms in with_spacing(feed.rows(), feed.spacing_ms))

    def _merged(self) -> Iterator[Joined]:
        feeds = self._feeds
        events = [self._events(place, _LEADS if feed in self._leads else _FOLLOWS) for place, feed in enumerate(feeds)]
        # Where the leading column has no rows, or fewer, the other power or flow columns set the times.
        spare = [place for place, feed in enumerate(feeds) if feed in self._primary and feed not in self._leads]
        events += [self._events(place, _STANDS_IN) for place in spare]
        used: dict[str, int] = {}
        led_ms = last_ms = -(2**62)
        lead_ms = self._lead_ms
        lines: dict[int, SortedRow] = {}  # the file and line of each spare column's last row
        led_line: SortedRow = ()
        for time_ms, rank, place, row, spacing_ms in heapq.merge(*events, key=lambda event: event[:3]):
            if rank != _STANDS_IN:
                feeds[place].latest, feeds[place].latest_spacing_ms = row, spacing_ms
            if rank == _LEADS:
                led_ms, lead_ms = time_ms, spacing_ms
                led_line = row[1:3]
            idle = False
            if rank == _STANDS_IN:
                # In one table with the leading column, a row of its own is a row where that column is blank.
                in_one_table = lines.get(place) == led_line
                lines[place] = row[1:3]
                is_unused = feeds[place] in self._by_hand and row[0] not in map(used.get, feeds[place].names)
                idle = (
                    is_unused
                    or feeds[place] in self._periods
                    or in_one_table
                    or time_ms - led_ms > (0.9 * spacing_ms if spacing_ms < 0.8 * lead_ms else _SLOWER * lead_ms)
                )
            if time_ms > last_ms and (rank == _LEADS or idle):
                last_ms = time_ms
                readings = self._readings_at(time_ms, spacing_ms, used)
                if any(feed.latest and feed.latest[0] == time_ms for feed in self._periods):
                    readings[_NEW_PERIOD] = 1.0
                yield Joined(time_ms, row[1], row[2], readings)

    def _readings_at(self, time_ms: int, lead_ms: int, used: dict[str, int]) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for feed in self._feeds:
            row = feed.latest
            near = row is not None and time_ms - row[0] <= self._behind_ms(feed, feed.latest_spacing_ms, lead_ms)
            for name, value in (feed.readings(row) if row and near else dict.fromkeys(feed.names, NOT_NEAR)).items():
                # A counter's reading is used once: a second time, it would say that nothing was used.
                if row and near and name in self._counters:
                    value, used[name] = NOT_NEAR if used.get(name) == row[0] else value, row[0]
                if isinstance(readings.get(name, ""), str):
                    readings[name] = value
        return readings

    def _averaged(self, counter: str) -> Iterator[Joined]:
        step: list[tuple[Joined, int]] = []
        for row, spacing_ms in with_spacing(self._merged(), self._lead_ms):
            overdue = step and row.time_ms - step[0][0].time_ms > _SLOWER * self.spacing_ms
            if step and (overdue or row.readings[counter] != NOT_NEAR):
                yield self._mean(step, row.time_ms)
                step = []
            step.append((row, spacing_ms))
        if step:
            yield self._mean(step, step[-1][0].time_ms + step[-1][1])

    def _by_periods(self, name: str) -> Iterator[Joined]:
        """Outside the periods, the rows stay as they are."""
        step: list[tuple[Joined, int]] = []
        for row, spacing_ms in with_spacing(self._merged(), self._lead_ms):
            if row.readings.pop(_NEW_PERIOD, None) and step:
                yield self._mean(step, row.time_ms)
                step = []
            if isinstance(row.readings[name], str):
                yield row
            else:
                step.append((row, spacing_ms))

    def _mean(self, step: list[tuple[Joined, int]], end_ms: int) -> Joined:
        """One row for a counter's step: rates averaged over its time, and the rest over its running."""
        first, ends = step[0][0], [*(row.time_ms for row, _ in step[1:]), end_ms]
        held = [
            (row.readings, min(end - row.time_ms, HOLD_SPACINGS * ms))
            for (row, ms), end in zip(step, ends, strict=True)
        ]
        readings, of_periods = dict(first.readings), {name for feed in self._periods for name in feed.names}
        guide = next((name for name in self._rates if name not in of_periods), None)
        for name in readings.keys() - self._counters - of_periods:
            known = [(value, ms, each) for each, ms in held if not isinstance(value := each[name], str)]
            if sum(ms for _, ms, _ in known) < _NEARLY_ALL * (end_ms - first.time_ms):
                readings[name] = _TOO_FEW
                continue
            weights = [float(ms) for _, ms, _ in known]
            if guide and name not in self._rates:
                rates = (each[guide] for _, _, each in known)
                running = [
                    0 if isinstance(rate, str) else ms * max(rate, 0) for ms, rate in zip(weights, rates, strict=True)
                ]
                weights = running if any(running) else weights
            readings[name] = sum(value * weight for (value, _, _), weight in zip(known, weights, strict=True)) / sum(
                weights
            )
        return first._replace(readings=readings)
