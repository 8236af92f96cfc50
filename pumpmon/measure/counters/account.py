"""A counter's account with the ledger: the time that it has yet to claim, and what stands there meanwhile."""

from dataclasses import dataclass
from typing import NamedTuple

from pumpmon.measure.sample import Tick


class Claim(NamedTuple):
    """The whole amount for so long before now."""

    amount: float
    span_ms: int
    unwatched_ms: int = 0  # how much of that no instrument saw


@dataclass(slots=True)
class Account:
    open_ms: int = 0  # the time that the next claim is for
    filled_ms: int = 0  # the part of it for which the ledger has figures meanwhile
    filled: float = 0.0  # and their sum
    ahead: float = 0.0  # what the ledger has for earlier time beyond what was counted; negative if it has less

    def add(self, tick: Tick, stand_in: float | None) -> None:
        self.open_ms += tick.elapsed_ms
        if stand_in is not None:
            self.filled += stand_in
            self.filled_ms += tick.held_ms

    def claim(self, counted: float, span_ms: int, unwatched_ms: int) -> Claim:
        amount, self.ahead = max(counted - self.ahead, 0.0), max(self.ahead - counted, 0.0)
        self.open_ms, self.filled_ms, self.filled = 0, 0, 0.0
        return Claim(amount, span_ms, min(unwatched_ms, span_ms))

    def nothing_for_now(self, tick: Tick, stand_in: float | None) -> Claim | None:
        """A stopped pump's step, while earlier time is still to be claimed."""
        if stand_in is not None or tick.gap_ms:
            return None
        self.filled_ms += tick.elapsed_ms
        return Claim(0.0, tick.elapsed_ms)

    def settle(self) -> None:
        """The figures that the ledger has so far will stand, so the next claim must leave them out."""
        self.ahead, self.open_ms = self.ahead + self.filled, max(self.open_ms - self.filled_ms, 0)
        self.filled, self.filled_ms = 0.0, 0

    def reopen(self, back_ms: int) -> None:
        """The ledger's figures for the last while have been withdrawn."""
        kept_ms = max(self.filled_ms - back_ms, 0)
        self.open_ms = max(self.open_ms, back_ms)
        self.filled, self.filled_ms = self.filled * kept_ms / (self.filled_ms or 1), kept_ms
