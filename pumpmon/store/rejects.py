"""Samples that the database will not take. They are kept beside the spool, so that the rest can go on."""

import json
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec import to_builtins

from pumpmon.measure.sample import Sample
from pumpmon.store.database import Rejected, StoreError
from pumpmon.store.spool_formats import read_sample
from pumpmon.times import now_ms

log = logging.getLogger("pumpmon")

# With more rejected samples than this, the database is taken to be at fault, and samples wait in the spool.
LIMIT = 1000


class Rejects:
    """Keeps a file with a line of JSON for each rejected sample, which holds the reason and the sample."""

    def __init__(self, spool: Path) -> None:
        self.path = spool.with_name(spool.name + "-rejected")
        self.count = 0
        self._reasons: set[str] = set()

    def store_the_rest(
        self, store: Callable[[Sequence[Sample]], Sequence[Sample]], samples: Sequence[Sample]
    ) -> list[Sample]:
        """Store samples, in halves if need be, and keep any that fails alone. Returns those that were new."""
        try:
            return list(store(samples))
        except Rejected as error:
            if self.count >= LIMIT:
                raise
            if len(samples) == 1:
                self._keep(samples[0], str(error))
                return []
        half = len(samples) // 2
        return self.store_the_rest(store, samples[:half]) + self.store_the_rest(store, samples[half:])

    def _keep(self, sample: Sample, reason: str) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(json.dumps({"reason": reason, "sample": to_builtins(sample)}).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise StoreError(f"{reason}, and {self.path} cannot be written: {error.strerror}") from None
        self.count += 1
        if reason not in self._reasons:
            self._reasons.add(reason)
            log.warning("a sample of %s was refused, and is kept in %s: %s", sample.pump, self.path, reason)

    def offer_again(self, queue: Callable[[Sequence[Sample]], None]) -> None:
        """Queue the rejected samples again when the daemon starts, since the cause may have been put right.

        `queue` must have saved them by the time it returns.
        """
        try:
            lines = self.path.read_bytes().splitlines()
        except OSError:
            return
        samples = [sample for line in lines if (sample := _sample_in(line))]
        try:
            queue(samples)
            if len(samples) == len(lines):
                self.path.unlink()
            else:
                kept = self.path.replace(f"{self.path}.damaged-{now_ms()}")
                log.error("some refused samples cannot be read; their file is kept as %s", kept)
        except (StoreError, OSError):
            self.count = len(lines)


def _sample_in(line: bytes) -> Sample | None:
    try:
        return read_sample(json.loads(line)["sample"])
    except (ValueError, TypeError, KeyError):
        return None
