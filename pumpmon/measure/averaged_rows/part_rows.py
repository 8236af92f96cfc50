"""Finds a row that has less duty than the pump's whole rows."""

from dataclasses import dataclass, field

from pumpmon.measure.averaged_rows.duty import Row, are_level, differ_by_duty, is_like, size

WHOLE_SHARE = 0.93  # A row with less than this share of a whole row's size may hold a stop.
_WHOLE_KEPT = 0.995  # A whole row is remembered as a peak, which fades to this share with each row.
_ROWS_OF_A_LEVEL = 3  # So many in a row make that level a way of running, such as one pump of two.
_LEVELS_KEPT = 4


def is_part_of(row: Row, whole: Row) -> bool:
    share, error = size(row, whole)
    return share < WHOLE_SHARE - error and differ_by_duty(row, whole)


@dataclass
class PartRows:
    whole: Row | None = None  # the fullest of the recent rows
    levels: list[Row] = field(default_factory=list)
    rows_at_level: int = 0

    def check(self, row: Row, is_level: bool, trusts_levels: bool) -> bool:
        """Say whether a row holds a stop, and learn from it if not. `is_level` says that it is like the one before."""
        self.rows_at_level = self.rows_at_level + 1 if is_level else 1
        whole = self.whole
        if whole and not (trusts_levels and self._is_at_a_level(row)):
            if is_part_of(row, whole):
                return True
            if is_like(row, whole):
                row = row.scaled(max(_WHOLE_KEPT / size(row, whole).value, 1.0))
        self.whole = row
        return False

    def _is_at_a_level(self, row: Row) -> bool:
        """Tell whether the pump has kept to this size for rows on end, now or lately. A steady duty can do so too."""
        if any(are_level(row, level) for level in self.levels):
            return True
        if self.rows_at_level >= _ROWS_OF_A_LEVEL:
            self.levels = [*self.levels[1 - _LEVELS_KEPT :], row]
        return self.rows_at_level >= _ROWS_OF_A_LEVEL
