"""Feeds stored samples to a ledger, in the same memory however far back a claim or a withdrawal reaches.

The samples are read in blocks, and the ledger holds the spans of only the last two. The few samples that reach back
further than that are found beforehand, so that the ledger can allow for them when it gives the older spans up.

So a counter that answers after weeks has its count shared over all of that time. The cost is in reading: storing
waits while that time's samples are read twice, and a query that cuts an interval in it reads them once for each cut.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

from pumpmon.measure.ledger import Foresight, Ledger, Postings
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction, run_sql
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME

_BLOCK = 2000  # Two blocks of this many samples take a few MB, and an ordinary claim is far shorter than one.

_REACHING_BEFORE = (
    "SELECT time_ms FROM samples WHERE pump_id = ? AND time_ms >= ? AND time_ms < ? AND lane IS NOT NULL"
    " AND (time_ms - counted_kwh_ms < ? OR time_ms - counted_gal_ms < ? OR time_ms - withdrawn_ms < ?) ORDER BY time_ms"
)


class LedgerFeed:
    """The samples that the sums from `low` to `high` rest on, of which none that comes after `last_ms` reaches back.

    They start as early as any claim that touches the range, since a claim is shared out over all of its own time.
    """

    def __init__(self, tx: Transaction, pump: StoredPump, low: int, high: int, last_ms: int) -> None:
        self._tx, self._pump, self._low, self._high = tx, pump, low, high
        end_ms = 1 + max([last_ms, *(sample.time_ms for sample in stored.page(tx, pump, high, END_OF_TIME, 1))])
        edges = [min(stored.earliest_claim(tx, pump, low, end_ms, high) or low, low)]
        while (edge_ms := stored.nth_time(tx, pump, edges[-1], _BLOCK)) is not None and edge_ms < end_ms:
            edges.append(edge_ms)
        self._blocks = list(pairwise([*edges, end_ms]))
        self._foresight = Foresight()
        for (held_from_ms, _), block in pairwise(self._blocks[1:]):
            for (time_ms,) in run_sql(tx, _REACHING_BEFORE, (pump.id, *block, *[held_from_ms] * 3)):
                if sample := stored.at(tx, pump, time_ms):
                    self._foresight.samples[time_ms] = sample

    def sums(self) -> Postings:
        """Returns the sums, from one pass over the samples. It holds the range's own spans, so that must be short."""
        return self._summarised(self._low, self._high).take()

    def stream(self, deliver: Callable[[Postings], None]) -> Ledger:
        """Deliver the sums in parts that add up to the whole, and return the ledger that made them."""
        if self._foresight.samples:
            self._summarised(0, 0)  # This pass only decides how the far-reaching claims are shared.
        ledger = self._ledger(self._low, self._high)
        for before_ms in self._feed(ledger):
            deliver(ledger.release(before_ms))
        deliver(ledger.take())
        return ledger

    def _summarised(self, low: int, high: int) -> Ledger:
        ledger = self._ledger(low, high)
        for before_ms in self._feed(ledger):
            ledger.summarise(before_ms)
        return ledger

    def _ledger(self, low: int, high: int) -> Ledger:
        ledger = Ledger(partial(stored.at, self._tx, self._pump), low, high)
        ledger.foresight = self._foresight
        return ledger

    def _feed(self, ledger: Ledger) -> Iterator[int]:
        """Add every sample. Between blocks, yield the time before which only the foreseen samples will reach."""
        if before := stored.last_before(self._tx, self._pump, self._blocks[0][0]):
            ledger.add(before)
        for number, (start_ms, end_ms) in enumerate(self._blocks):
            if number > 1:
                yield self._blocks[number - 1][0]
            for sample in stored.between(self._tx, self._pump, start_ms, end_ms):
                ledger.add(sample)
