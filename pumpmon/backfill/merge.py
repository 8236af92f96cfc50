"""Merges one pump's imported rows in among its stored samples.

Stored samples on either side go through the same Sampler, so that rates hold and counters carry
across the seam whichever file, or the daemon, came first.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile
from typing import Any

from pumpmon.backfill.findings import Findings
from pumpmon.backfill.replay import UNKNOWN_SPACING_MS, Replay
from pumpmon.config.settings import Config
from pumpmon.measure.ledger import Ledger
from pumpmon.measure.sample import HOLD_SPACINGS, STATUSES, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.sums import Sums, total
from pumpmon.record import values_of
from pumpmon.sources.files.sorter import SPACING_STEPS, with_spacing
from pumpmon.store import samples as stored
from pumpmon.store.database import Database
from pumpmon.store.history import period_totals
from pumpmon.store.intervals import last_contributor
from pumpmon.store.pumps import StoredPump
from pumpmon.store.revisions import Revisions
from pumpmon.times import END_OF_TIME

_PAGE = 2000  # samples that a dry run sums at a time
_ROWS_PER_PROGRESS = 4096
_SPANS_OF_A_DRY_RUN = 20_000  # These are kept in memory, for a counter to claim.
_SAMPLES_TO_SETTLE = 3  # A counter at a seam is confirmed by the readings after it.

# An arriving row is a time, its file's index, its line, and the readings or inputs to measure.
Arrival = tuple[int, int, int, Any]


@dataclass
class Outcome:
    """What an import did for one pump."""

    pump: str
    stored: int = 0
    replaced: int = 0
    first_ms: int | None = None
    last_ms: int | None = None
    changed_from_ms: int | None = None
    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    findings: Findings = field(default_factory=Findings)
    sums: Sums = field(default_factory=Sums)  # from its first sample to its last

    @property
    def seconds(self) -> float:
        return ((self.last_ms or 0) - (self.first_ms or 0)) / 1000


def _is_blank(payload: Any) -> bool:
    """Whether a row holds no number at all."""
    values = payload.values() if isinstance(payload, dict) else values_of(payload)
    return all(value is None or isinstance(value, str) for value in values)


class Merger:
    """Walks through a pump's new rows and its stored samples together, in order of time."""

    def __init__(
        self,
        config: Config,
        database: Database,
        pump: StoredPump,
        sampler: Sampler,
        replace: bool,
        dry_run: bool,
        revised: Sequence[tuple[int, int]] = (),
    ) -> None:
        self._replay = Replay(config, database, pump)
        self._database, self._pump, self._sampler = database, pump, sampler
        self._spacing_ms, self._replace = sampler.timeline.usual_ms, replace
        self._revised = revised  # the ranges in which imported samples give way, though polled ones stand
        self._revisions = Revisions(None if dry_run else database, pump)
        self._old: Iterator[Sample] = iter(())
        self._next: Sample | None = None  # the next stored sample
        self._last_ms: int | None = None  # the time of the last sample through the sampler
        self._last_is_row = False  # That sample came from a new row.
        self._last_was_read = False  # The last stored sample that was passed holds a reading, and stands.
        self._seam_ms = 0  # Stored samples that reach back before this have their accounts made anew.
        self._preview = Ledger() if dry_run else None
        self.outcome = Outcome(pump.name)

    def merge(
        self,
        rows: Iterable[Arrival],
        measure: Callable[[int, Any], Sample],
        skip: Callable[[str, int, int], None],
        progress: Callable[[int], None],
    ) -> Outcome:
        """Measure and store the rows. `skip` is told the reason, file and line of each that is passed over."""
        rows = iter(rows)
        if (first := next(rows, None)) is None:
            return self.outcome
        earlier = self._start_before(first[0])
        row_ms = None  # the time of the row before
        # The rows of the files before give the same spacing as if they were all one file.
        spaced = with_spacing(chain(earlier, [first], rows), self._spacing_ms)
        for _, self._spacing_ms in islice(spaced, len(earlier)):
            self._sampler.timeline.expect(self._spacing_ms)
        for done, ((time_ms, file, line, payload), spacing_ms) in enumerate(spaced):
            if not done % _ROWS_PER_PROGRESS:
                progress(done)
            if time_ms < self._pump.purged_ms:
                skip("in time whose samples were purged", file, line)
                continue
            follows_a_row = self._last_is_row
            if self._next:
                is_between_rows = row_ms is not None and time_ms - row_ms <= HOLD_SPACINGS * self._spacing_ms
                self._pass_stored(time_ms, is_between_rows)
            row_ms = time_ms
            self._spacing_ms = spacing_ms
            if not (self._next and self._is_taken(self._next, time_ms, _is_blank(payload))):
                self._add(measure(time_ms, payload))
            elif _is_blank(payload) and follows_a_row:  # It only ends the last row's period.
                self.outcome.last_ms = time_ms
            else:
                skip("where samples are already stored; --replace overwrites them", file, line)
        self._finish(first[0], row_ms or first[0])
        return self.outcome

    def _add(self, sample: Sample) -> None:
        """Take a new row's sample."""
        outcome, sampler = self.outcome, self._sampler
        sampler.timeline.expect(self._spacing_ms)
        self._last_ms = outcome.last_ms = sample.time_ms
        self._last_is_row = True
        if not outcome.stored:
            outcome.first_ms = sample.time_ms
            self._revisions.outdate_checkpoints(sample.time_ms)
        self._revisions.add(sample)
        outcome.stored += 1
        outcome.statuses[sample.status] += 1
        outcome.findings.add(sample, sampler.verdicts)
        if self._preview:
            self._add_to_the_preview(self._preview, sample)
        if self._revisions.is_full:
            self._revisions.apply()

    def _start_before(self, time_ms: int) -> list[Arrival]:
        """Bring the sampler up to the last stored sample before a time, which is then the next to be passed.

        Return the last few imported rows up to that sample, with nothing but their times.
        """
        with self._database.reading() as tx:
            latest = stored.last_few_before(tx, self._pump, time_ms, SPACING_STEPS)
        before = latest[0] if latest else None
        if before and len(latest) > 1:
            self._sampler.memory.take_over(self._replay.state_before(before.time_ms))
            if self._sampler.timeline.usual_ms == UNKNOWN_SPACING_MS:
                self._sampler.timeline.expect(self._spacing_ms)
        self._old = stored.paged(self._database, self._pump, before.time_ms if before else time_ms, END_OF_TIME)
        self._next = next(self._old, None)
        return [(row.time_ms, 0, 0, None) for row in takewhile(lambda sample: sample.imported, latest)][::-1]

    def _add_to_the_preview(self, preview: Ledger, sample: Sample) -> None:
        """In a dry run, add a sample to the sums that would have been stored."""
        if self.outcome.stored == 1:
            preview.low = sample.time_ms
        preview.add(sample)
        if not self.outcome.stored % _PAGE:
            self.outcome.sums.add(total(preview.take().sums.values()))
            preview.forget(_SPANS_OF_A_DRY_RUN, unclaimed_only=False)

    def _advance(self) -> None:
        self._last_was_read = self._next is not None and not self._gives_way(self._next)
        self._next = next(self._old, None)

    def _gives_way(self, old: Sample) -> bool:
        """Whether new rows may replace a stored sample. One that holds no reading is a gap, so they always may."""
        return self._is_replaced(old) or old.is_empty

    def _is_replaced(self, old: Sample) -> bool:
        return self._replace or (old.imported and any(low <= old.time_ms <= high for low, high in self._revised))

    def _drop(self, old: Sample) -> None:
        self._revisions.remove(old)
        self.outcome.replaced += 1
        self._advance()

    def _pass_stored(self, until_ms: int, is_between_rows: bool) -> None:
        """Keep or drop each stored sample before a time. Only one that lies between new rows can be dropped."""
        while (old := self._next) and old.time_ms < until_ms:
            if is_between_rows and self._gives_way(old):
                self._drop(old)
            else:
                self._keep(old)
            if self._revisions.is_full:
                self._revisions.apply()

    def _is_taken(self, old: Sample, time_ms: int, is_blank: bool) -> bool:
        """Tell whether a row must be skipped, as it falls on a stored sample that stands or between two with no gap.

        A stored sample at the row's own time is dealt with here: it is either dropped or kept.
        """
        if old.time_ms != time_ms:
            is_held = not old.gap_ms and old.time_ms - (old.step_ms or 0) < time_ms
            return is_held and self._last_was_read and not self._gives_way(old)
        if self._gives_way(old) and (self._is_replaced(old) or not (is_blank and old.imported)):
            self._drop(old)
            return False
        self._keep(old)
        self._sampler.timeline.expect(self._spacing_ms)
        return True

    def _keep(self, old: Sample) -> None:
        """Pass a stored sample through the sampler. Where it follows new rows, its account is made anew."""
        has_changes = self._last_is_row or self.outcome.replaced > 0
        is_at_a_seam = has_changes and old.time_ms - (old.step_ms or 0) != self._last_ms
        if old.lane is not None:
            self._sampler.timeline.lane = old.lane
        made = self._sampler.from_stored(old, as_it_was=not is_at_a_seam)
        if is_at_a_seam:
            self._seam_ms = old.time_ms
        if is_at_a_seam or min(old.reach_ms, made.reach_ms) < self._seam_ms:
            self._revisions.change(old, old.with_account_of(made))
        elif old.lane is None and self._sampler.metering:
            self._sampler.metering.settle()
        self._last_ms = old.time_ms
        self._last_is_row = False
        self._advance()

    def _finish(self, first_ms: int, last_ms: int) -> None:
        """Join the stored samples that follow, as far as any of them reaches back over the rows, and add up."""
        with self._database.reading() as tx:
            until_ms = last_contributor(tx, self._pump, first_ms, last_ms + 1) + 1
        self._pass_stored(until_ms, is_between_rows=False)
        for _ in range(_SAMPLES_TO_SETTLE):
            if self._next:
                self._keep(self._next)
        self._revisions.apply(is_last=True)
        outcome = self.outcome
        outcome.changed_from_ms = self._revisions.earliest_ms
        if self._preview:
            outcome.sums.add(total(self._preview.take().sums.values()))
        elif outcome.first_ms and outcome.last_ms:
            with self._database.reading() as tx:
                outcome.sums = period_totals(tx, self._pump, [(outcome.first_ms, outcome.last_ms)])[0].sums
