"""The import's command-line options, which settle what the files themselves leave open."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, tzinfo

from pumpmon.sources.files.dates import Order
from pumpmon.sources.files.source import Stamped


@dataclass(frozen=True)
class Options:
    zone: tzinfo
    encoding: str | None = None
    order: Order | None = None
    decimal: str | None = None  # "." or ","
    day: date | None = None  # the first row's date, for times that have none
    time_columns: Sequence[str] = ()
    good_quality: Sequence[str] = ()
    on_change: bool = False
    runs: bool = False  # Each row is a run, and the pump is stopped in between.
    stamped: Stamped | None = None
    value_column: str | None = None
    zone_was_chosen: bool = False  # for these files, and not merely by the configuration
