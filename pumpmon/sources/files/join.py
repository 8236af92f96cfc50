"""Joins streams that were logged at different times into one pump's readings.

A column's latest value counts as missing once it is too old. If the column is logged no more often than the samples,
the limit is just under its own spacing, so an hourly level holds for 57 minutes. If it is logged more often, the
limit is 1.5 times its spacing or half the samples' spacing, whichever is longer. With hourly kWh and a flow for each
minute, the samples are hourly, and each has that hour's mean flow. Counters that are read over 2 hours apart, as by
hand, each keep their own times.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence

from pumpmon.config.devices import Point
from pumpmon.measure.sample import HOLD_SPACINGS, LONG_ROW_MS, Reading
from pumpmon.sources.files.feeds import NOT_NEAR, Joined, PumpStream, WiredPumps
from pumpmon.sources.files.sorter import SortedRow, Stream, with_spacing

_TOO_FEW = "too few rows in the counter's step"
_NEW_PERIOD = ""  # a key that no point has, put among a row's readings to show that a period starts there
_RATES = ("power", "amps", "flow")
_RATES_OF = {"volume": ("flow",), "energy": ("power", "amps"), "kyz.count": ("power", "amps")}
# The roles of a row, in the order that rows with one time are taken. A follower's row only supplies values. A lead's
# row makes a sample. A stand-in's row makes a sample if the lead has none nearby.
_FOLLOWS, _LEADS, _STANDS_IN = range(3)
_FOR_EVER_MS = 2**60
_SLOWER = 1.5  # a step of over this many spacings is a slower rate or a missed row, and not jitter
_FASTER = 0.8  # a column with under this share of the lead's spacing is logged at a faster rate
_LEAST_COVERED_SHARE = 0.9  # of a step's time, that a column must have values for to be averaged over it
_SAME_VISIT = 1 / 30  # readings by hand that are within this share of their spacing were taken together


class Join:
    """Makes a sample's readings for each row of the lead, which is the most often logged of a pump's power and flow.

    Every other column gives its latest row, if that is recent enough. Where power or flow comes only from a slower
    counter, or from means over periods, the other columns are averaged over each of its steps.
    """

    def __init__(
        self, streams: Sequence[Stream], pump: WiredPumps, points: Mapping[str, Point], tolerance_ms: int | None
    ) -> None:
        self._feeds = feeds = [feed for stream in streams if (feed := PumpStream(stream, pump, points)).slots]
        self._tolerance_ms = tolerance_ms
        present = {name for feed in feeds for name in feed.names}
        self._counters = {name for key in _RATES_OF for name in pump.sources(key)}
        self._rates = [name for key in _RATES for name in pump.sources(key) if name in present]
        self._terms = {
            name: [(term.name, term.sign * points[term.name].unit.size) for term in pump.summed_with(name)]
            for name in self._rates
        }
        self._flow_or_power = [feed for feed in feeds if feed.names & {*self._rates, *self._counters}] or feeds
        lead = min(self._flow_or_power, key=lambda feed: feed.spacing_ms)
        leading_names = (lead.names & {*self._rates, *self._counters}) or lead.names
        self._leads = [feed for feed in feeds if feed.names >= leading_names]
        self._lead_ms = self.spacing_ms = lead.spacing_ms
        self._states_ends = all(feed.stream.states_lengths for feed in self._flow_or_power)
        self.size = sum(feed.stream.size for feed in self._leads)
        # These points have values only for whole steps. The first are the counters that have no rate beside them.
        stepped = [
            (feed.spacing_ms, feed.stream.size, name)
            for key, rates in _RATES_OF.items()
            for name in pump.sources(key)
            for feed in feeds
            if name in feed.names and not any(present.intersection(pump.sources(rate)) for rate in rates)
        ]
        # A period's mean is like a counter's step: it cannot be set against a moment within it.
        stepped += [
            (feed.spacing_ms, feed.stream.size, name)
            for feed in feeds
            for name in feed.names.intersection(self._rates)
            if feed.stream.stamped
        ]
        self.averaged_over: str | None = None
        if stepped and max(stepped)[0] > _SLOWER * lead.spacing_ms:
            self.spacing_ms, self.size, self.averaged_over = max(stepped)
        elif len(self._flow_or_power) > 1:
            self.averaged_over = self._rate_with_a_long_period()
        self._period_feeds = [feed for feed in feeds if self.averaged_over in feed.names - self._counters]
        # A counter that is read by hand keeps its own times. Moved to another's times, its amounts could be days out.
        self._by_hand = [
            feed for feed in feeds if feed.names & self._counters and min(feed.spacing_ms, self._lead_ms) > LONG_ROW_MS
        ]

    def _rate_with_a_long_period(self) -> str | None:
        """Return a rate whose file states some periods much longer than the lead's rows, as a month among hours."""
        for feed in self._flow_or_power:
            if feed.stream.states_lengths and any(row[-1] > _SLOWER * self._lead_ms for row in feed.stream.rows()):
                return next((name for name in self._rates if name in feed.names), None)
        return None

    def is_a_stated_period(self, readings: Mapping[str, Reading]) -> bool:
        """Return whether a row stands for a whole period that its file states, which the next row ends."""
        if self._states_ends:
            return any(not isinstance(reading, str) for reading in readings.values())
        if self.averaged_over and any(feed.stream.states_lengths for feed in self._period_feeds):
            return not isinstance(readings[self.averaged_over], str)
        return False

    def _greatest_age_ms(self, feed: PumpStream, spacing_ms: int, lead_ms: int) -> float:
        """Return how old a feed's latest row may be and still be used, given its spacing and the lead's."""
        if feed.stream.stamped and not feed.names & self._counters:  # an empty row ends each stretch of periods
            return _FOR_EVER_MS
        if self._tolerance_ms is not None:
            return self._tolerance_ms
        if feed in self._by_hand:
            return _SAME_VISIT * spacing_ms
        if spacing_ms < _FASTER * lead_ms:
            return max(_SLOWER * spacing_ms, lead_ms / 2)
        return 0.95 * spacing_ms  # just under its spacing, so that a missing row is not filled with the one before

    @property
    def tolerances_ms(self) -> dict[str, float]:
        """The greatest age allowed, at its usual spacing, to each point that does not set the samples' times."""
        followers = [feed for feed in self._feeds if feed not in self._leads and not feed.stream.stamped]
        return {
            name: self._greatest_age_ms(feed, feed.spacing_ms, self._lead_ms)
            for feed in followers
            for name in sorted(feed.names)
        }

    def __iter__(self) -> Iterator[tuple[int, int, int, dict[str, Reading]]]:
        if len(self._feeds) == 1:
            (feed,) = self._feeds
            return ((row[0], row[1], row[2], feed.readings(row)) for row in feed.rows())
        if self.averaged_over and self._period_feeds:
            return self._by_periods(self.averaged_over)
        return self._averaged(self.averaged_over) if self.averaged_over else self._merged()

    def _events(self, index: int, role: int) -> Iterator[tuple[int, int, int, SortedRow, int]]:
        """Yield a feed's rows for merging, each as its time, role, feed's index, row and spacing."""
        feed = self._feeds[index]
        # Tags of one scan are stamped a moment apart, in any order, so a follower's rows are taken a little early.
        ahead_ms = (
            min(feed.spacing_ms, self._lead_ms) // 10 if role == _FOLLOWS and feed not in self._period_feeds else 0
        )
        ahead_ms = min(ahead_ms, int(self._greatest_age_ms(feed, feed.spacing_ms, self._lead_ms)))
        return ((row[0] - ahead_ms, role, index, row, ms) for row, ms in with_spacing(feed.rows(), feed.spacing_ms))

    def _merged(self) -> Iterator[Joined]:
        """Yield the readings at each row of the lead, and at each row of a stand-in where the lead has none."""
        feeds = self._feeds
        events = [self._events(index, _LEADS if feed in self._leads else _FOLLOWS) for index, feed in enumerate(feeds)]
        events += [
            self._events(index, _STANDS_IN)
            for index, feed in enumerate(feeds)
            if feed in self._flow_or_power and feed not in self._leads
        ]
        used: dict[str, int] = {}  # the time of each counter's last row that went into a sample
        last_lead_ms = last_sample_ms = -(2**62)
        lead_spacing_ms = self._lead_ms
        last_lead_line: SortedRow = ()  # its file and line
        last_lines: dict[int, SortedRow] = {}  # the same for each stand-in
        for time_ms, role, index, row, spacing_ms in heapq.merge(*events, key=lambda event: event[:3]):
            feed = feeds[index]
            if role == _STANDS_IN:
                # If its last row was also the lead's last, they share a table, and the lead's cell is blank here.
                lead_is_blank = last_lines.get(index) == last_lead_line
                last_lines[index] = row[1:3]
                is_unused_visit = feed in self._by_hand and row[0] not in map(used.get, feed.names)
                is_faster = spacing_ms < _FASTER * lead_spacing_ms
                longest_wait_ms = 0.9 * spacing_ms if is_faster else _SLOWER * lead_spacing_ms
                makes_a_sample = (
                    is_unused_visit
                    or feed in self._period_feeds
                    or lead_is_blank
                    or time_ms - last_lead_ms > longest_wait_ms
                )
            else:
                feed.latest, feed.latest_spacing_ms = row, spacing_ms
                makes_a_sample = role == _LEADS
                if makes_a_sample:
                    last_lead_ms, lead_spacing_ms, last_lead_line = time_ms, spacing_ms, row[1:3]
            if makes_a_sample and time_ms > last_sample_ms:
                last_sample_ms = time_ms
                readings = self._readings_at(time_ms, spacing_ms, used)
                if any(each.latest and each.latest[0] == time_ms for each in self._period_feeds):
                    readings[_NEW_PERIOD] = 1.0
                yield Joined(time_ms, row[1], row[2], readings)

    def _readings_at(self, time_ms: int, lead_ms: int, used: dict[str, int]) -> dict[str, Reading]:
        """Return each point's latest reading that is recent enough, and note the counters' rows in `used`."""
        readings: dict[str, Reading] = {}
        for feed in self._feeds:
            row = feed.latest
            near = row is not None and time_ms - row[0] <= self._greatest_age_ms(feed, feed.latest_spacing_ms, lead_ms)
            for name, value in (feed.readings(row) if row and near else dict.fromkeys(feed.names, NOT_NEAR)).items():
                # A counter's reading is used once: a second time, it would say that nothing was used.
                if row and near and name in self._counters:
                    if used.get(name) == row[0]:
                        value = NOT_NEAR
                    used[name] = row[0]
                # If several feeds have the point, the first that has a number gives it.
                if isinstance(readings.get(name, ""), str):
                    readings[name] = value
        return readings

    def _averaged(self, counter: str) -> Iterator[Joined]:
        """Yield one averaged row for each step of a counter."""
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
        """Yield one averaged row for each period of the point `name`. Rows outside its periods stay as they are."""
        step: list[tuple[Joined, int]] = []
        for row, spacing_ms in with_spacing(self._merged(), self._lead_ms):
            if row.readings.pop(_NEW_PERIOD, None) and step:
                yield self._mean(step, row.time_ms)
                step = []
            if isinstance(row.readings[name], str):
                yield row
            else:
                step.append((row, spacing_ms))

    def _whole_rate(self, name: str, readings: Mapping[str, Reading]) -> Reading:
        """Return the rate that a point gives, with any other terms of its sum."""
        total = 0.0
        for term, factor in self._terms[name]:
            if isinstance(reading := readings.get(term, NOT_NEAR), str):
                return reading
            total += factor * reading
        return total

    def _mean(self, step: list[tuple[Joined, int]], end_ms: int) -> Joined:
        """Return one row for the rows of a step, each of which comes with its spacing.

        Power and flow are averaged over time. Other points, such as a pressure, are also weighted by power or flow,
        so that time with the pump stopped does not count. Counters and periods' means keep the first row's values.
        """
        first = step[0][0]
        ends = [*(row.time_ms for row, _ in step[1:]), end_ms]
        held = [
            (row.readings, min(end - row.time_ms, HOLD_SPACINGS * spacing_ms))
            for (row, spacing_ms), end in zip(step, ends, strict=True)
        ]
        readings = dict(first.readings)
        already_means = {name for feed in self._period_feeds for name in feed.names}
        weighting_rate = next((name for name in self._rates if name not in already_means), None)
        for name in readings.keys() - self._counters - already_means:
            known = [(value, ms, each) for each, ms in held if not isinstance(value := each[name], str)]
            if sum(ms for _, ms, _ in known) < _LEAST_COVERED_SHARE * (end_ms - first.time_ms):
                readings[name] = _TOO_FEW
                continue
            weights = [float(ms) for _, ms, _ in known]
            if weighting_rate and name not in self._rates:
                rates = (self._whole_rate(weighting_rate, each) for _, _, each in known)
                by_rate = [
                    0 if isinstance(rate, str) else ms * max(rate, 0) for ms, rate in zip(weights, rates, strict=True)
                ]
                if any(by_rate):
                    weights = by_rate
            total = sum(value * weight for (value, _, _), weight in zip(known, weights, strict=True))
            readings[name] = total / sum(weights)
        return first._replace(readings=readings)
