"""The records by which a counter is followed."""

import operator
from typing import NamedTuple

from pumpmon.measure.sample import FINE_STEP_MS, Rates, Tick
from pumpmon.record import Record, values_of
from pumpmon.times import HOUR_MS


class Claim(Record, frozen=True):
    """The whole amount for so long before now."""

    amount: float
    span_ms: int
    unwatched_ms: int = 0  # how much of that no instrument saw


class Position(NamedTuple):
    """The least that a counter needs, to lose nothing over a crash. It is small enough to save at every poll."""

    identity: str  # of its register
    value: float  # the last reading that was believed
    open_ms: int = 0  # the time that its next claim is for
    rated: float = 0.0  # what the ledger has from a rate meanwhile, in the counter's own unit
    rated_ms: int = 0
    ahead: float = 0.0  # as in `Mark`
    settled: float = 0.0  # more of that, in kWh or gallons, which only release 1.0 saved


class Scene(Record, frozen=True):
    """What the instruments other than counters showed at one sample."""

    rates: Rates = Rates()
    estimates: int = 0  # which of FLOW and POWER rest on a constant or a curve
    sign: bool | None = None  # whether the pump runs, if something quicker than a counter can tell


class Tally(Record, frozen=True):
    """Running totals of what the other instruments saw. What they saw between two times is the difference."""

    ms: int = 0
    unwatched_ms: int = 0  # in which nothing could tell whether the pump ran
    busy_ms: int = 0  # in which it may have run
    run_ms: int = 0  # in which it seemed to
    # Each of these is what the ledger has from a rate, with the time that the rate was known.
    gallons: float = 0.0
    flow_ms: int = 0
    kwh: float = 0.0
    power_ms: int = 0
    head_ft_ms: float = 0.0  # while it seemed to run
    head_ms: int = 0

    def since(self, earlier: "Tally") -> "Tally":
        return Tally(*map(operator.sub, values_of(self), values_of(earlier)))

    def after(self, tick: Tick, held: Rates, was_running: bool, is_at_rest: bool, is_watched: bool) -> "Tally":
        """Return the totals after one more step, through which the rates in `held` stand."""
        flow, head, kw = held
        step_ms = tick.held_ms
        head_ms = step_ms if was_running and head is not None else 0
        # This runs at every poll, so the record is built by position.
        return Tally(
            self.ms + tick.elapsed_ms,
            self.unwatched_ms + (tick.gap_ms if is_watched else tick.elapsed_ms),
            self.busy_ms + (tick.elapsed_ms - step_ms if is_at_rest and step_ms <= FINE_STEP_MS else tick.elapsed_ms),
            self.run_ms + (step_ms if was_running else 0),
            self.gallons + (flow or 0.0) * step_ms / 60_000,
            self.flow_ms + (0 if flow is None else step_ms),
            self.kwh + (kw or 0.0) * step_ms / HOUR_MS,
            self.power_ms + (0 if kw is None else step_ms),
            self.head_ft_ms + (head or 0.0) * head_ms,
            self.head_ms + head_ms,
        )

    def rated(self, is_volume: bool) -> tuple[float, int]:
        """Return the gallons or the kWh that a rate gave, and the time for which it was known."""
        return (self.gallons, self.flow_ms) if is_volume else (self.kwh, self.power_ms)


class Mark(Record, frozen=True):
    """One reading of a counter, as of when it was first seen. Amounts are in the counter's own unit."""

    value: float
    tally: Tally
    # The next claim is for the time since `open`, which moves on while the pump rests. The ledger has `ahead`
    # more than the counter has shown for the time before that, such as the end of a run that made no whole count.
    open: Tally
    ahead: float = 0.0
    total: float = 0.0  # all that the counter is believed to have counted so far
    is_a_change: bool = False  # The counter was seen to change to it, so it is known to be fresh.
    rest_ms: int | None = None  # how long the reading before was seen to lag behind the pump, where that can be told
    unseen_ms: int = 0  # the time in the step to it in which the counter was not read
