"""What was understood of a file, and what was passed over."""

from dataclasses import dataclass, field
from pathlib import Path

from pumpmon.sources.files.sorter import Tally


@dataclass
class FileReport:
    path: Path
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # of its columns or tags, to suggest from
    found: set[str] = field(default_factory=set)  # the wanted columns that it has
    rows: int = 0
    first_ms: int | None = None
    last_ms: int | None = None
    skipped: Tally = field(default_factory=Tally)
    emptied: Tally = field(default_factory=Tally)  # values, in rows that were kept
