"""Pure functions that move the start of a counter's next claim, which is the `open` of its last mark.

`worth` is the kWh or gallons in one of the counter's units.
"""

from pumpmon.measure.counters.marks import Mark, Position, Tally
from pumpmon.measure.counters.register import Register


def position_of(last: Mark, register: Register, now: Tally, worth: float) -> Position:
    rated, rated_ms = now.since(last.open).rated(register.is_volume)
    return Position(register.identity, last.value, now.ms - last.open.ms, rated / worth, rated_ms, last.ahead)


def mark_at(position: Position, register: Register, now: Tally, worth: float) -> Mark:
    """Return the mark that a saved position stands for. Time with no rate is taken to be unwatched."""
    _, value, open_ms, rated, rated_ms, ahead, settled = position
    seen = Tally(ms=open_ms, unwatched_ms=max(open_ms - rated_ms, 0), busy_ms=open_ms)
    if register.is_volume:
        seen = seen._replace(gallons=rated * worth, flow_ms=rated_ms)
    else:
        seen = seen._replace(kwh=rated * worth, power_ms=rated_ms)
    opened = now.since(seen)
    return Mark(value, opened, opened, ahead + settled / worth)


def settled(last: Mark, register: Register, now: Tally, worth: float) -> Mark:
    """The figures that the ledger has from a rate so far will stand, so the next claim must leave them out."""
    seen = now.since(last.open)
    rated, rated_ms = seen.rated(register.is_volume)
    unrated_ms = seen.ms - rated_ms
    opened = now._replace(
        ms=now.ms - unrated_ms,
        busy_ms=now.busy_ms - min(seen.busy_ms, unrated_ms),
        unwatched_ms=now.unwatched_ms - min(seen.unwatched_ms, unrated_ms),
    )
    return last._replace(open=opened, ahead=last.ahead + rated / worth)


def reopened(last: Mark, now: Tally, back_ms: int, barrier_ms: int) -> Mark:
    """The pump may have run in the last while after all, so the next claim must cover it, as busy and unwatched."""
    from_ms = max(min(last.open.ms, now.ms - back_ms), last.tally.ms, barrier_ms)
    opened = last.open._replace(
        ms=from_ms,
        busy_ms=now.busy_ms - (now.ms - from_ms),
        unwatched_ms=min(last.open.unwatched_ms, now.unwatched_ms - min(back_ms, now.ms - from_ms)),
    )
    return last._replace(open=opened)


def reach_of_a_late_move(last: Mark, new: Mark, needed_ms: int, barrier_ms: int) -> int:
    """Return the span of a move that needed longer than was open, and so reaches into what had seemed a rest."""
    return max(min(needed_ms, new.tally.ms - last.tally.ms, new.tally.ms - barrier_ms), new.tally.ms - last.open.ms)
