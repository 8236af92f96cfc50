"""Pure functions for a counter's first move.

A first reading is of unknown age. If the register is refreshed slowly, the move from it holds time from before the
counter was first read, and only the second move shows how much.
"""

from collections.abc import Sequence

from pumpmon.measure.counters.marks import Claim, Mark
from pumpmon.measure.counters.pace import MANY
from pumpmon.measure.counters.steps import MARGIN


def may_hold_older_time(first: Mark, new: Mark, counts: float, is_too_fast: bool) -> bool:
    """Say whether to hold a move until the next one. `is_too_fast` says that it outran the rate beside it."""
    has_stood = new.tally.ms - new.unseen_ms > first.tally.ms
    is_watched = new.tally.unwatched_ms == first.tally.unwatched_ms
    is_first = not first.is_a_change and not first.total
    return is_first and (has_stood or is_too_fast) and is_watched and counts > MANY


def opened_a_refresh_before(first: Mark, held: Mark, new: Mark) -> Mark:
    """Return the first mark, open for only one refresh before the held move if the counter's stillness was a stop."""
    if first.is_a_change or new.rest_ms is None or held.tally.since(first.open).run_ms:
        return first
    from_ms = max(held.tally.ms - held.unseen_ms - new.rest_ms, first.tally.ms)
    return first._replace(open=held.tally._replace(ms=from_ms))


def corrected_claim(marks: Sequence[Mark], span_ms: int) -> Claim | None:
    """Claim both of two moves at the pace of the second, if the first came at once and was believed too soon."""
    if len(marks) != 3 or marks[0].is_a_change or span_ms != marks[2].tally.ms - marks[1].tally.ms:
        return None
    first_ms, second = marks[1].tally.ms - marks[0].tally.ms, marks[2].total - marks[1].total
    share = second * first_ms / span_ms
    return Claim(second + share, span_ms + first_ms) if marks[1].total > MARGIN * share else None
