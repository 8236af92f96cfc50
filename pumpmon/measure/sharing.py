"""Shares what a counter counted among the spans that it claims."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from math import copysign

from pumpmon.measure.spans import CORRECTION_SHARE, GALLONS, KWH, OTHER, Span

_MOST_UNPAIRED_SHARE = 0.05  # A count stays in the ratios if the other quantity is unknown for this little of its time.

_ShareOf = Callable[[Span], float]


class Sharing:
    """How what a counter counted is shared among the spans that it claims, so that their amounts add up to it.

    It is decided from all of those spans, or from their `summaries`. It can then be applied to a few at a time.
    """

    __slots__ = ("_is_a_guess", "_is_undivided", "_quantity", "_share_of")

    def __init__(self, amount: float, spans: Sequence[Span], quantity: int) -> None:
        self._quantity = quantity
        self._is_undivided = len(spans) == 1
        self._share_of = (lambda _: amount) if self._is_undivided else _by_guides(amount, spans, quantity)
        self._is_a_guess: bool | None = None

    def give(self, spans: Sequence[Span]) -> list[Span]:
        """Give some spans their shares, and return those that had no figure of their own to go by."""
        quantity = self._quantity
        unguided = []
        for span in spans:
            if not self._is_undivided and span.rated[quantity] is None and span.guide(quantity) is None:
                unguided.append(span)
            span.counted[quantity] = self._share_of(span)
        return unguided

    def flag_guesses(self, unguided: Sequence[Span]) -> None:
        """Keep the count out of the ratios, if some of it went to spans that lack the other quantity.

        How much of the count belongs with the other quantity, where that is known, is then only a guess. The first
        call decides that, so it must be given all of the unguided spans, or their summaries.
        """
        other = OTHER[self._quantity]
        if self._is_a_guess is None:
            self._is_a_guess = bool(unguided) and _is_much_unpaired(unguided, other)
        if self._is_a_guess:
            for span in unguided:
                if span.amount(other) is not None:
                    span.is_guessed = True


def _is_much_unpaired(spans: Sequence[Span], other: int) -> bool:
    alone_ms = sum(span.length_ms for span in spans if span.amount(other) is None and not span.awaits(other))
    return alone_ms > _MOST_UNPAIRED_SHARE * sum(span.length_ms for span in spans)


def _by_guides(amount: float, spans: Sequence[Span], quantity: int) -> _ShareOf:
    """Share an amount by the spans' own figures, as far as they have any."""
    figures = [span.guide(quantity) for span in spans]
    unknown = [span for span, figure in zip(spans, figures, strict=True) if figure is None]
    lengths = [span.length_ms for span in spans]
    known = sum(figure for figure in figures if figure is not None)
    known_ms = sum(length for figure, length in zip(figures, lengths, strict=True) if figure is not None)
    if not unknown or (known and abs(amount * known_ms / (known * sum(lengths)) - 1) < CORRECTION_SHARE):
        return _in_proportion(amount, spans, lambda span: span.guide(quantity))
    # The known figures stand, unless they alone exceed the count. The other spans share what is left.
    share_of_rest = _by_work(max(amount - known, 0.0), unknown, quantity)
    scale = min(amount / known, 1.0) if known else 0.0
    return lambda span: share_of_rest(span) if (figure := span.guide(quantity)) is None else figure * scale


def _by_work(amount: float, spans: Sequence[Span], quantity: int) -> _ShareOf:
    """Share energy by where the water moved, or water by where the energy went. Failing that, go by running time."""

    def other_of(span: Span) -> float | None:
        return span.counted[OTHER[quantity]] or span.rated[OTHER[quantity]]

    by_time = not any(other_of(span) for span in spans if span.running)

    def weight_of(span: Span) -> float | None:
        if span.running is None:
            return None if by_time else other_of(span) or None
        if span.is_unsteady:
            return None
        if not span.running:
            return 0.0
        return span.length_ms if by_time else other_of(span)

    return _in_proportion(amount, spans, weight_of)


def _in_proportion(amount: float, spans: Sequence[Span], weight_of: Callable[[Span], float | None]) -> _ShareOf:
    """Share an amount by weight.

    A span with no weight gets the mean weight for its length. If the weights come to nothing, all go by length.
    """
    weights = [weight_of(span) for span in spans]
    lengths = [span.length_ms for span in spans]
    weighed_ms = sum(length for weight, length in zip(weights, lengths, strict=True) if weight is not None)
    mean = sum(filter(None, weights)) / (weighed_ms or 1) or 1.0
    whole = sum(mean * length if weight is None else weight for weight, length in zip(weights, lengths, strict=True))
    if not whole:
        whole_ms = sum(lengths)
        return lambda span: amount * span.length_ms / whole_ms
    return lambda span: amount * (mean * span.length_ms if (weight := weight_of(span)) is None else weight) / whole


def summaries(spans: Iterable[Span]) -> list[Span]:
    """Merge spans that lie end to end into a few that cover the same time, with one for each kind.

    A claim or a withdrawal on all of that time treats the summaries as it would the spans. Their order within it is
    lost, so they must never be added to the sums.
    """
    by_kind: dict[tuple[object, ...], Span] = {}
    for span in spans:
        summary = by_kind.setdefault(_kind(span), span)
        if summary is not span:
            summary.end_ms += span.length_ms
            for amounts, more in ((summary.rated, span.rated), (summary.counted, span.counted)):
                for quantity in (KWH, GALLONS):
                    if amount := more[quantity]:
                        amounts[quantity] = (amounts[quantity] or 0.0) + amount
    merged = list(by_kind.values())
    for before, summary in pairwise(merged):
        summary.start_ms, summary.end_ms = before.end_ms, before.end_ms + summary.length_ms
    return merged


def _kind(span: Span) -> tuple[object, ...]:
    """Give all that `Sharing` and `Span.withdraw` go by, other than a span's length and the size of its amounts."""
    signs = [amount and copysign(1, amount) for amount in span.rated + span.counted]
    from_counters = span.opening.from_counters if span.opening else None
    return span.running, span.is_unsteady, span.set_aside, from_counters, *signs
