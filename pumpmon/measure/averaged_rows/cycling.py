"""Finds that every row holds a stop, so that even the fullest is not whole.

The duty then changes again and again, and the head goes with it. Or else no run lasts for two like rows.
"""

import math
from dataclasses import dataclass

from pumpmon.measure.averaged_rows.duty import Row, size

_CHANGES_OF_CYCLING = 6  # One run's two ends give fewer changes of duty than this.
_SIGNIFICANT = 2  # standard errors
_SHORT_RUNS = 3  # So many runs with no two like rows in them show that runs are about as short as rows.
_ROWS_TO_BE_WHOLE = 8  # Short cycles do not give so many rows of one duty on end,
_ROWS_AFTER_A_REST = 5  # or so many where the pump has rested for a whole row.


@dataclass
class Cycling:
    """Gathers the evidence since rows last seemed whole."""

    steady_rows: int = 0  # on end, with no change of duty
    rests: int = 0  # of a whole row or more
    changes: int = 0  # of duty
    head_followed: int = 0  # the changes in which the head went the same way, less those in which it went the other
    head_moves: bool = False  # With a constant head, a stop does no harm.

    @property
    def changes_often(self) -> bool:
        return self.changes >= _CHANGES_OF_CYCLING

    @property
    def shows_stops(self) -> bool:
        has_short_runs = self.rests >= _SHORT_RUNS and self.changes > 1 and self.head_moves
        return has_short_runs or (self.changes_often and self.head_followed > _SIGNIFICANT * math.sqrt(self.changes))

    @property
    def shows_whole_rows(self) -> bool:
        return self.steady_rows >= (_ROWS_AFTER_A_REST if self.rests else _ROWS_TO_BE_WHOLE)

    def add(self, row: Row, last: Row, has_rested: bool, has_changed: bool, is_part: bool) -> None:
        self.rests += has_rested
        self.head_moves = row.head_ft != last.head_ft
        if has_changed:
            together = (row.head_ft - last.head_ft) * (size(row, last).value - 1)
            self.head_followed += (together > 0) - (together < 0)
            self.changes += 1
        if is_part:
            self.steady_rows = 0
        else:
            self.steady_rows = 1 if has_rested or has_changed else self.steady_rows + 1

    def discount(self) -> None:
        """Drop the evidence if like rows have come since. Where stops last a whole row, none can hide in two such."""
        if self.steady_rows >= (2 if self.rests else _ROWS_TO_BE_WHOLE):
            self.changes = self.head_followed = 0
            self.rests = min(self.rests, 1) if self.steady_rows < _ROWS_AFTER_A_REST else 0
