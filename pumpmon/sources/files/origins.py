"""What a utility's file says about where its readings come from, which decides between those that overlap."""

from typing import NamedTuple

from pumpmon.times import HOUR_MS

# The old and the new meter both count in the interval of the change, and their clocks may differ by as much again.
_CHANGEOVER_MS = HOUR_MS


class Origin(NamedTuple):
    """The origin of one record, such as a day of one channel."""

    site_column: str  # the column by which `where` picks a site
    site: str
    meter: str = ""  # its serial number
    updated: str = ""  # when the utility last changed the record, written so that later ones sort last
    copy: int = 0  # how many records for the same day come before it in its file
    use_ms: tuple[int, int] | None = None  # when its first use starts and its last ends, if it has any

    def adds_to(self, other: "Origin") -> bool:
        """Return whether two records each hold a part of the day's use, as they do when the meter is changed."""
        may_be_a_correction = self.meter == other.meter and self.updated != other.updated
        if self == other or may_be_a_correction:
            return False
        if not self.use_ms or not other.use_ms:
            return self.use_ms != other.use_ms
        (start, end), (next_start, next_end) = sorted((self.use_ms, other.use_ms))
        return start < next_start and end < next_end and end - next_start <= _CHANGEOVER_MS

    def replaces(self, other: "Origin") -> bool:
        """Return whether this record is a later version of the other."""
        return (self.updated, self.copy) > (other.updated, other.copy) and not self.adds_to(other)
