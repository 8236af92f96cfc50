"""Gathers what the checks found in a run of samples, for the report of an import or a recompute."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.sample import Sample
from pumpmon.times import minute, span


@dataclass
class _Found:
    first_ms: int
    reason: str
    samples: int = 0
    set_aside_ms: int = 0
    until_ms: int = 0  # where the time set aside so far ends, so that none is counted twice


@dataclass
class Findings:
    by_check: dict[str, _Found] = field(default_factory=dict)
    _standing: list[_Found] = field(default_factory=list)  # those that set the last sample aside

    def add(self, sample: Sample, verdicts: Sequence[Verdict]) -> None:
        """Take each sample in turn. One that is set aside is so until the next."""
        if not verdicts and not self._standing:
            return
        for found in self._standing:
            found.set_aside_ms += sample.held_ms
            found.until_ms = sample.time_ms
        self._standing = []
        for verdict in verdicts if sample.reason or sample.withdrawn else ():
            if verdict.check == PART_OF_A_RUN:
                continue
            found = self.by_check.setdefault(
                verdict.check, _Found(sample.time_ms - verdict.withdrawn_ms, verdict.reason)
            )
            if not found.set_aside_ms:  # A reason for setting time aside is worth more than an earlier remark.
                found.reason = verdict.reason
            found.samples += 1
            if verdict.withdrawn_ms:
                found.set_aside_ms += min(verdict.withdrawn_ms, max(sample.time_ms - found.until_ms, 0))
                found.until_ms = sample.time_ms
            if (verdict.set_aside or verdict.status) and all(each is not found for each in self._standing):
                self._standing.append(found)

    def described(self, zone: tzinfo) -> Iterator[str]:
        """Yield a line for each check that found something."""
        for check, found in self.by_check.items():
            what = f"set aside readings for {span(found.set_aside_ms)}" if found.set_aside_ms else "has a remark"
            samples = "1 sample" if found.samples == 1 else f"{found.samples:,} samples"
            yield f'the check "{check}" {what} ({samples}), first at {minute(found.first_ms, zone)}: {found.reason}'
