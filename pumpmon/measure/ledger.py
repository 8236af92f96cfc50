"""The ledger owns a pump's time. Each second is in one span, whoever supplied it.

A sample can only end the span before it, or change the amounts in spans that are there already. So a second claim
on the same time replaces the first, and can never be added to it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from pumpmon.measure import release1
from pumpmon.measure.sample import HOLD_SPACINGS, Sample
from pumpmon.measure.shared_meters.combinations import CombinationKey, CombinationSums, key_of
from pumpmon.measure.sharing import Sharing, summaries
from pumpmon.measure.spans import GALLONS, KWH, Span
from pumpmon.measure.sums import Sums
from pumpmon.times import END_OF_TIME, INTERVAL_MS


class OutOfReach(Exception):
    """A sample affects time that the ledger does not hold, so the sums for that time must be made anew."""


@dataclass(slots=True)
class _Lane:
    """The spans from one setting back of the clock to the next."""

    last: Sample
    spans: list[Span] = field(default_factory=list)  # end to end, up to the last sample
    claimed_ms: dict[int, int] = field(default_factory=dict)  # by quantity: the end of its counter's last claim
    is_released: bool = False  # Its earlier spans were released, so the time before the first is not a gap.


@dataclass
class Foresight:
    """The samples that reach back to spans that a ledger will have summarised or released, in order of time."""

    samples: dict[int, Sample] = field(default_factory=dict)  # by their time
    # The first ledger that adds one of the samples decides these, by the sample's time and the quantity.
    sharings: dict[tuple[int, int], Sharing] = field(default_factory=dict)


@dataclass
class Postings:
    """Changes to the sums, by the start of their interval, with the time of the latest sample that affects each."""

    sums: dict[int, Sums] = field(default_factory=dict)
    last_ms: dict[int, int] = field(default_factory=dict)
    # A header has sums for each combination of running pumps, in place of `sums`.
    parts: dict[tuple[int, CombinationKey], CombinationSums] = field(default_factory=dict)

    def of(self, interval: int, last_ms: int) -> Sums:
        """Give an interval's sums to add to, and record that the sample at `last_ms` affects them."""
        if (sums := self.sums.get(interval)) is None:
            sums = self.sums[interval] = Sums()
        if last_ms > self.last_ms.get(interval, -1):
            self.last_ms[interval] = last_ms
        return sums


class Ledger:
    """Takes one pump's samples in order of time, and gives their sums for the time from `low` to `high`.

    `find` gives the stored sample at a time, for a step that starts before the first one added. A
    ledger that `is_whole` is given every sample that matters, so what it lacks is a gap.

    A long run of samples is kept from filling the memory either by `summarise` or by `release`. Both need `foresight`.
    """

    def __init__(
        self,
        find: Callable[[int], Sample | None] = lambda _: None,
        low: int = 0,
        high: int = END_OF_TIME,
        is_whole: bool = True,
    ) -> None:
        self.find, self.low, self.high, self.is_whole = find, low, high, is_whole
        self.foresight = Foresight()
        self._lanes: dict[int, _Lane] = {}
        self._last: Sample | None = None
        self._postings = Postings()
        self._summed: int | None = None  # for a header, the rates that its last sample took from its pumps

    def add(self, sample: Sample) -> None:
        time_ms = sample.time_ms
        if sample.members:
            self._summed = sample.members.summed
        elif sample.started and self.low <= time_ms < self.high:
            self._postings.of(time_ms - time_ms % INTERVAL_MS, time_ms).starts += 1
        if sample.lane is None:
            self._add_of_release_1(sample)
        else:
            lane = self._extend(sample.lane, sample)
            if sample.withdrawn or sample.counted_kwh is not None or sample.counted_gal is not None:
                self._change_earlier_spans(lane, sample)
        self._last = sample

    def _change_earlier_spans(self, lane: _Lane, sample: Sample) -> None:
        if sample.withdrawn:
            for span in self._reopen(lane, sample.withdrawn_ms):
                span.withdraw(sample.withdrawn)
        if sample.counted_kwh is not None or sample.counted_gal is not None:
            self._add_claims(lane, sample)

    def _at_start_of_step(self, sample: Sample) -> Sample | None:
        """Find the sample at which this one's step starts."""
        if not sample.step_ms:
            return None
        time_ms = sample.time_ms - sample.step_ms
        return self._last if self._last and self._last.time_ms == time_ms else self.find(time_ms)

    def _add_of_release_1(self, sample: Sample) -> None:
        for start_ms, end_ms, sums in release1.pieces(self._at_start_of_step(sample), sample):
            for interval, share in self._shares(start_ms, end_ms):
                self._postings.of(interval, sample.time_ms).add(sums, share)

    def _extend(self, number: int, sample: Sample) -> _Lane:
        """Add the time since the last sample in this one's lane: first while the rates hold, then any gap."""
        lane = self._lanes.get(number)
        time_ms = sample.time_ms
        step_start_ms = time_ms - (sample.step_ms or 0)
        before = self._at_start_of_step(sample) if lane is None or lane.last.time_ms < step_start_ms else None
        if lane is None:
            lane = self._lanes[number] = _Lane(before or sample)
        elif before:
            lane.spans.append(Span(lane.last.time_ms, before.time_ms, time_ms))
        before = before or lane.last
        lane.last = sample
        if not sample.step_ms:
            held_to_ms = before.time_ms
        elif before.time_ms == step_start_ms:
            held_to_ms = time_ms - sample.gap_ms
        else:  # The two were not made one after the other, so the earlier one's own spacing decides.
            held_to_ms = min(time_ms, before.time_ms + HOLD_SPACINGS * before.held_ms)
        if held_to_ms > before.time_ms and (before.input_kw is not None or not before.is_empty):
            lane.spans.append(Span.held(before, sample, held_to_ms))
        else:
            held_to_ms = before.time_ms
        if held_to_ms < time_ms:
            if lane.spans and lane.spans[-1].is_blank:
                lane.spans[-1].end_ms = time_ms
                lane.spans[-1].posted = False
            else:
                lane.spans.append(Span(held_to_ms, time_ms, time_ms))
        return lane

    def _add_claims(self, lane: _Lane, sample: Sample) -> None:
        """Share out what the counters counted among the spans that they claim."""
        claims = [
            (sample.counted_kwh_ms, KWH, sample.counted_kwh),
            (sample.counted_gal_ms, GALLONS, sample.counted_gal),
        ]
        guessed = []
        # The shorter claim goes first, as it can guide the sharing of the other.
        for span_ms, quantity, amount in sorted(claims):
            if amount is not None and span_ms:
                lane.claimed_ms[quantity] = lane.last.time_ms
                spans = self._reopen(lane, span_ms)
                sharing = self.foresight.sharings.get((sample.time_ms, quantity)) or Sharing(amount, spans, quantity)
                if sample.time_ms in self.foresight.samples:
                    self.foresight.sharings[sample.time_ms, quantity] = sharing
                guessed.append((sharing, sharing.give(spans)))
        for sharing, unguided in guessed:
            sharing.flag_guesses(unguided)

    def _reopen(self, lane: _Lane, back_ms: int) -> list[Span]:
        """Give the spans that cover exactly `back_ms` before the lane's last sample, and take them out of the sums."""
        spans = lane.spans
        now_ms = lane.last.time_ms
        start_ms = now_ms - back_ms
        first_ms = spans[0].start_ms if spans else now_ms
        if start_ms < first_ms and not lane.is_released:
            if not self.is_whole:
                raise OutOfReach
            spans.insert(0, Span(start_ms, first_ms, now_ms))
        at = len(spans)
        while at and spans[at - 1].end_ms > start_ms:
            at -= 1
            span = spans[at]
            span.last_ms = now_ms
            if span.posted:
                self._post(span, -1.0)
                span.posted = False
        if at < len(spans) and spans[at].start_ms < start_ms:
            spans.insert(at + 1, spans[at].split_off(start_ms))
            at += 1
        return spans[at:]

    def _shares(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, float]]:
        """Yield the start of each interval that a stretch of time falls in, with the share of it that falls there."""
        low, high = max(start_ms, self.low), min(end_ms, self.high)
        if low >= high:
            return
        for interval in range(low - low % INTERVAL_MS, high, INTERVAL_MS):
            yield interval, (min(high, interval + INTERVAL_MS) - max(low, interval)) / (end_ms - start_ms)

    def _post(self, span: Span, sign: float) -> None:
        """Add a span to the sums of its intervals, or with a sign of -1 take it out of them."""
        start_ms, end_ms = span.start_ms, span.end_ms
        first = start_ms - start_ms % INTERVAL_MS
        if span.opening is None and span.is_blank:
            return
        if self._summed is not None:
            self._post_to_combinations(span, sign, key_of(span, self._summed))
            return
        # Nearly every span lies within one interval, so that case has a short cut.
        if end_ms <= first + INTERVAL_MS and self.low <= start_ms and end_ms <= self.high:
            span.add_to(self._postings.of(first, span.last_ms), sign)
            return
        for interval, share in self._shares(start_ms, end_ms):
            span.add_to(self._postings.of(interval, span.last_ms), sign * share)

    def _post_to_combinations(self, span: Span, sign: float, key: CombinationKey) -> None:
        for interval, share in self._shares(span.start_ms, span.end_ms):
            self._postings.of(interval, span.last_ms)  # This only records the latest sample.
            if (combination := self._postings.parts.get((interval, key))) is None:
                combination = self._postings.parts[interval, key] = CombinationSums()
            combination.add(span, sign * share)

    def take(self) -> Postings:
        """Give what the samples since the last call add to the sums, or take from them."""
        for lane in self._lanes.values():
            at = len(lane.spans)
            while at and not lane.spans[at - 1].posted:
                at -= 1
            for span in lane.spans[at:]:
                self._post(span, 1.0)
                span.posted = True
        postings, self._postings = self._postings, Postings()
        return postings

    def summarise(self, before_ms: int) -> None:
        """Merge the spans that end by a time into a few, but for those between `low` and `high`.

        From now on, only the foreseen samples may reach back before that time.
        """
        starts = sorted(
            sample.time_ms - back_ms
            for sample in self.foresight.samples.values()
            for back_ms in (sample.counted_kwh_ms, sample.counted_gal_ms, sample.withdrawn_ms)
        )

        def stretch_of(span: Span) -> int | None:
            """Number the stretches that each foreseen sample reaches wholly or not at all. None keeps a span."""
            number = bisect_right(starts, span.start_ms)
            is_wanted = span.start_ms < self.high and span.end_ms > self.low
            return None if is_wanted or number != bisect_left(starts, span.end_ms) else number

        for lane in self._lanes.values():
            count = _count_ended(lane, before_ms)
            lane.spans[:count] = [
                span
                for number, spans in groupby(lane.spans[:count], stretch_of)
                for span in (spans if number is None else summaries(spans))
            ]

    def release(self, before_ms: int) -> Postings:
        """Drop the spans that end by a time, and give their sums as they will be after the foreseen samples.

        From now on, only those samples may reach back before that time. Another ledger must have added them already,
        with the same foresight, to decide how their claims are shared.
        """
        for number, lane in self._lanes.items():
            if not (count := _count_ended(lane, before_ms)):
                continue
            spans, lane.spans = lane.spans[:count], lane.spans[count:]
            to_come = [
                sample
                for sample in self.foresight.samples.values()
                if sample.lane == number and sample.time_ms > lane.last.time_ms
            ]
            for sample in to_come:
                self._change_earlier_spans(_Lane(sample, spans, is_released=lane.is_released), sample)
            lane.is_released = True
            for span in spans:
                if not span.posted:
                    self._post(span, 1.0)
        postings, self._postings = self._postings, Postings()
        return postings

    def is_followed_by(self, samples: Sequence[Sample]) -> bool:
        """Whether each of some samples starts its step at the one before it, with no change of the clock."""
        last_ms = self._last.time_ms if self._last else samples[0].time_ms - (samples[0].step_ms or 0)
        for sample in samples:
            if sample.time_ms - (sample.step_ms or 0) != last_ms:
                return False
            last_ms = sample.time_ms
        return True

    def carry_on(self, most_spans: int) -> None:
        """After `take`, get ready for samples beyond `high`.

        Only the spans that end after `low` are known in full, so the others are dropped.
        """
        for lane in self._lanes.values():
            lane.spans = [span for span in lane.spans[-most_spans:] if span.end_ms > self.low]
            lane.is_released = False
        self.foresight = Foresight()
        self.low, self.high = 0, END_OF_TIME
        self.is_whole = False

    def only_for(self, last: Sample) -> "Ledger":
        """Drop every lane but the one that ends at this sample, and return the ledger to carry on from there."""
        lane = self._lanes.get(last.lane) if last.lane is not None else None
        self._lanes = {last.lane or 0: lane} if lane and lane.last.time_ms == last.time_ms else {}
        self._last = last
        return self

    def forget(self, most_spans: int, unclaimed_only: bool = True) -> None:
        """After `take`, keep only the latest spans; by default, only those that a counter has yet to claim."""
        for lane in self._lanes.values():
            if not unclaimed_only:
                lane.spans = lane.spans[-most_spans:]
            elif lane.claimed_ms:
                open_from_ms = min(lane.claimed_ms.values())
                lane.spans = [span for span in lane.spans[-most_spans:] if span.end_ms > open_from_ms]
            else:
                lane.spans.clear()


def _count_ended(lane: _Lane, time_ms: int) -> int:
    """Count the spans that end by a time. The last span is never counted, since the next sample may lengthen it."""
    return bisect_right(lane.spans, time_ms, hi=max(len(lane.spans) - 1, 0), key=lambda span: span.end_ms)
