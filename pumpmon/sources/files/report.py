"""What was understood of a file, and what was passed over."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pumpmon.sources.files.origins import Origin

_EXAMPLE_LINES = 5


@dataclass
class Tally:
    """Counts rows by the reason that they were passed over, and keeps the first few line numbers for each."""

    counts: Counter[str] = field(default_factory=Counter)
    lines: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] += 1
        if len(lines := self.lines[reason]) < _EXAMPLE_LINES:
            lines.append(line)

    def described(self) -> Iterator[str]:
        for reason, count in self.counts.items():
            lines = ", ".join(map(str, self.lines[reason])) + (", ..." if count > _EXAMPLE_LINES else "")
            yield f"{count:,} {reason} ({'lines' if count > 1 else 'line'} {lines})"


@dataclass
class FileReport:
    path: Path
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # all its columns or tags, from which an error suggests one
    found: set[str] = field(default_factory=set)  # the wanted columns that it has
    origins: Mapping[int, Origin] = field(default_factory=dict)  # of a utility's records, by the first line of each
    rows: int = 0
    first_ms: int | None = None
    last_ms: int | None = None
    skipped: Tally = field(default_factory=Tally)
    emptied: Tally = field(default_factory=Tally)  # values that were dropped from rows that were kept
