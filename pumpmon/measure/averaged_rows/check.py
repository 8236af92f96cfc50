"""Gives the verdict on each coarse row in which the pump ran."""

from dataclasses import dataclass, field

from pumpmon.measure.averaged_rows.cycling import Cycling
from pumpmon.measure.averaged_rows.duty import Row, are_level, differ_by_duty, has_a_snapshots_head, size
from pumpmon.measure.averaged_rows.part_rows import WHOLE_SHARE, PartRows, is_part_of
from pumpmon.measure.averaged_rows.unread_drive import UnreadDrive
from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.sample import HEAD, RUN_TIME, SETTLING, Tick
from pumpmon.times import DAY_MS

NO_WHOLE_ROWS = Verdict(
    "averaged rows",
    "the rows are means over starts and stops, so they give no head, efficiency or run hours; export finer rows",
    SETTLING,
)
_PART_ROW = Verdict(PART_OF_A_RUN, "an average over part of a run", SETTLING)
_HIGHEST_KEPT = 0.9995  # The highest row fades to this share with each row, and so over weeks.
_ROWS_KEPT = 5  # So many rows of snapshots undo any number of means, and the other way round.
_LONGEST_BACK_MS = 30 * DAY_MS  # Rows that are older than this, when cycling is found, were of another way of running.


@dataclass
class AveragedRows:
    drive: UnreadDrive
    parts: PartRows = field(default_factory=PartRows)
    cycling: Cycling = field(default_factory=Cycling)
    is_cycling: bool = False
    last: Row | None = None
    last_ms: int = 0
    highest: Row | None = None
    proven: Row | None = None  # the highest row that has seemed whole for rows on end
    resting_ft: float | None = None  # the head when the pump was last stopped
    snapshots: int = 0  # the recent part rows whose head was a reading of a moment, less those whose head was a mean
    doubted_ms: int = 0  # Rows since this time have not been shown to be whole.
    first_ms: int = 0  # That time goes back to this if the proven rows turn out to be a steady duty.

    @property
    def has_whole_rows(self) -> bool:
        """Whether rows have shown all that the pump does in one, so that a far higher row is no mere change of duty."""
        return self.proven is not None and not self.is_cycling

    @property
    def heads_stand(self) -> bool:
        """Whether even a row that seems to hold a stop has the head that the pump ran against."""
        return self.snapshots > 0 or self.drive.is_found

    def start_after(self, time_ms: int) -> None:
        """Take note that the readings up to this time are too fine to hold a stop."""
        self.doubted_ms = self.first_ms = time_ms

    def check(self, tick: Tick, row: Row, began_ms: int) -> Verdict | None:
        """Judge a row that began at `began_ms`."""
        is_part = self._compare_with_the_last(row, has_rested=began_ms - self.last_ms >= 2 * tick.held_ms)
        self.last, self.last_ms = row, began_ms
        if was_misled := self._compare_with_the_highest(row):
            self.doubted_ms, self.proven = self.first_ms, None
        is_a_steady_duty = self.is_cycling and self.highest is not None and is_part_of(row, self.highest)
        if self.cycling.shows_whole_rows and not is_a_steady_duty:
            self.doubted_ms, self.is_cycling = began_ms + tick.held_ms, False
            self.proven = row if self.proven is None or size(row, self.proven).value > 1 else self.proven
        if not self.is_cycling:
            self.cycling.discount()
        if self.heads_stand:
            self.start_after(began_ms)
            self.is_cycling, self.cycling = False, Cycling()
        elif was_misled if self.is_cycling else self.cycling.shows_stops:
            self.is_cycling, back_ms = True, min(tick.now_ms - self.doubted_ms, _LONGEST_BACK_MS)
            return NO_WHOLE_ROWS._replace(withdrawn=HEAD | RUN_TIME, withdrawn_ms=back_ms)
        if self.is_cycling:
            return NO_WHOLE_ROWS._replace(withdrawn=RUN_TIME, withdrawn_ms=tick.held_ms)
        return _PART_ROW if is_part else None

    def _compare_with_the_last(self, row: Row, has_rested: bool) -> bool:
        """Return whether the row has less duty than the whole ones."""
        last = self.last or row
        is_level = self.last is not None and are_level(row, last)
        is_part = self.parts.check(row, is_level, trusts_levels=not self.cycling.changes_often)
        has_changed = not is_level and differ_by_duty(row, last)
        self.cycling.add(row, last, has_rested and self.last is not None, has_changed, is_part)
        return is_part

    def _compare_with_the_highest(self, row: Row) -> bool:
        """Return whether the row shows that those which seemed whole were a steady duty."""
        highest = self.highest
        if highest and size(row, highest).value < 1:
            self.drive.add(row, highest)
            if (
                self.resting_ft is not None
                and (is_one := has_a_snapshots_head(row, highest, self.resting_ft)) is not None
            ):
                self.snapshots = min(max(self.snapshots + (1 if is_one else -1), -_ROWS_KEPT), _ROWS_KEPT)
            self.highest = highest.scaled(_HIGHEST_KEPT)
            return False
        self.highest = row
        is_fuller = self.proven is not None and size(self.proven, row).value < WHOLE_SHARE
        return is_fuller and highest is not None and differ_by_duty(highest, row)
