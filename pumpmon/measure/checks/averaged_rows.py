"""Finds coarse rows that are means over a stop. Their kWh and gallons stand, but their head is partly that at rest.

Such a row's flow and power are down by the same factor. A fault, or a move along the curve, changes the flow for
each kW instead, and a slower drive changes its speed.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pumpmon.measure.checks import PART_OF_A_RUN, Verdict
from pumpmon.measure.sample import HEAD, SETTLING, Tick
from pumpmon.times import DAY_MS

AVERAGED_ROWS = "averaged rows"
NO_WHOLE_ROWS = "the rows are means over starts and stops, so they give no head or efficiency; export finer rows"

_PART_RUN_SHARE = 0.93  # A row with less than this share of a whole row's power may hold a stop.
_SAME_RATIO = 0.05  # Its gpm per kW must then be within this share of the whole row's,
_NEAR_RATIO = 0.25  # or within this share if it has under half of the power.
_SAME_SPEED = 0.01  # A smaller relative change is no change of speed.
# An averaged speed falls in proportion to the power, and a slowed drive's by about the cube root of it.
# This exponent lies between the two.
_AVERAGED_SPEED_EXPONENT = 0.75
_WHOLE_KW_KEPT = 0.995  # A whole row's power is remembered as a peak, which fades to this share with each row.
_HIGHEST_KEPT = 0.9995  # The highest row's power fades likewise, but over weeks.
_SAME_POWER_SHARE = 0.03  # Rows whose power is this close are at one level.
_ROWS_OF_A_LEVEL = 3  # So many in a row make that level a way of running, such as one pump of two.
_LEVELS_KEPT = 4
_CHANGES_OF_CYCLING = 6  # One run's two ends give fewer changes of duty than this.
_ROWS_TO_BE_WHOLE = 8  # Short cycles do not give so many rows of one duty on end,
_ROWS_AFTER_A_REST = 5  # or so many where the pump has rested for a whole row.
_LONGEST_BACK_MS = 30 * DAY_MS  # Rows that are older than this, when cycling is found, were of another way of running.
_SHORT_RUNS = 3  # So many runs with no two like rows in them show that runs are about as short as rows.
# A row with under this share of the highest power shows how the pump is turned down: by stops, or by a drive.
_LOW_SHARE = 0.8
_DRIVEN_RATIO = 0.08  # Its gpm per kW is further than this from the highest row's only with a drive.
_DRIVEN_ROWS, _MOST_DRIVEN_ROWS, _STOPPED_WEIGHT = 3, 30, 0.2  # Each row of the one kind outweighs five of the other.
_SIGNIFICANT = 2  # standard errors


class Row(NamedTuple):
    kw: float  # or its flow, where only a counter gives the power
    per_kw: float  # its flow for each kW
    speed: float
    head_ft: float
    error: float = 0.0  # of `per_kw`, as a share of it; infinite if the flow tells nothing
    kw_error: float = 0.0  # likewise of `kw`, where that is counted


@dataclass
class AveragedRows:
    has_drive: bool
    idle_kw: float
    highest: Row | None = None
    driven_rows: float = 0.0
    whole: Row | None = None  # the best row of whole running that is known
    levels_kw: list[float] = field(default_factory=list)
    last: Row | None = None
    rows_at_level: int = 0
    # If every row holds a stop, even the best is not whole. Then the duty, which is the share of a row for which the
    # pump ran, changes again and again, and the head goes with it. These count that since rows were last whole.
    whole_ms: int | None = None
    first_ms: int = 0  # What `whole_ms` was before any row at `proven_kw` was taken as whole.
    proven_kw: float = 0.0
    whole_rows: int = 0  # on end, with no change of duty
    last_ms: int = 0
    rests: int = 0  # of a whole row or more
    changes: int = 0
    head_followed: int = 0  # the changes in which the head went the same way, less those in which it went the other
    is_cycling: bool = False

    @property
    def lasting_verdict(self) -> Verdict | None:
        return Verdict(AVERAGED_ROWS, NO_WHOLE_ROWS, SETTLING) if self.is_cycling else None

    @property
    def has_unread_drive(self) -> bool:
        """Such a pump's rows fall in flow and power together with no stop, so their heads must stand."""
        return self.driven_rows >= _DRIVEN_ROWS

    def check(self, tick: Tick, row: Row, began_ms: int) -> Verdict | None:
        """Judge a row that began at `began_ms`."""
        last, self.last = self.last, row
        is_level = last is not None and abs(row.kw - last.kw) < (_SAME_POWER_SHARE + 2 * row.kw_error) * row.kw
        self.rows_at_level = self.rows_at_level + 1 if is_level else 1
        is_part = self._is_part_of_a_run(row)
        if self.whole_ms is None:
            # A counter may share this row's amount with the one before.
            self.whole_ms = self.first_ms = began_ms - tick.held_ms
        was_misled = self._note_the_level(row)
        if was_misled:
            self.whole_ms, self.proven_kw = self.first_ms, 0.0
        is_adjacent, self.last_ms = began_ms - self.last_ms < 2 * tick.held_ms, began_ms
        self.rests += last is not None and not is_adjacent
        if last and not is_level and self._differ_by_duty(*sorted((row, last))):
            self._note_a_change(row, last)
            self.whole_rows = 0
        self.whole_rows = 0 if is_part else self.whole_rows + 1 if is_adjacent else 1
        # Where stops are longer than a row, none can hide in two like rows on end. But two can be alike by chance.
        if self.whole_rows >= (_ROWS_AFTER_A_REST if self.rests else _ROWS_TO_BE_WHOLE):
            self.whole_ms, self.is_cycling = began_ms + tick.held_ms, False
            self.proven_kw = max(self.proven_kw, row.kw)
        if self.whole_rows >= (2 if self.rests else _ROWS_TO_BE_WHOLE) and not self.is_cycling:
            self.changes = self.head_followed = 0
            self.rests = min(self.rests, 1) if self.whole_rows < _ROWS_AFTER_A_REST else 0
        back_ms = 0
        has_moved_the_head = self.head_followed > _SIGNIFICANT * math.sqrt(self.changes)
        has_short_runs = (
            self.rests >= _SHORT_RUNS and self.changes > 1 and last is not None and row.head_ft != last.head_ft
        )
        cycles = has_short_runs or (self.changes >= _CHANGES_OF_CYCLING and has_moved_the_head)
        if self.has_unread_drive:
            self.whole_ms = self.first_ms = began_ms
            self.is_cycling, self.changes, self.head_followed, self.rests = False, 0, 0, 0
        elif was_misled if self.is_cycling else cycles:
            self.is_cycling, back_ms = True, min(tick.now_ms - self.whole_ms, _LONGEST_BACK_MS)
        if verdict := self.lasting_verdict:
            return verdict._replace(withdrawn=HEAD, withdrawn_ms=back_ms)
        return Verdict(PART_OF_A_RUN, "an average over part of a run", SETTLING) if is_part else None

    def _note_the_level(self, row: Row) -> bool:
        """Set a row against the highest. Return whether it shows that rows which seemed whole were a steady duty."""
        highest = self.highest
        if highest is None or row.kw >= highest.kw:
            self.highest = row
            is_fuller = highest is not None and self._differ_by_duty(highest, row)
            return is_fuller and 0 < self.proven_kw < _PART_RUN_SHARE * row.kw
        self.highest = highest._replace(kw=_HIGHEST_KEPT * highest.kw)
        if row.kw < _LOW_SHARE * highest.kw and not self.has_drive:
            allowed = _DRIVEN_RATIO + min(self.idle_kw / row.kw, _NEAR_RATIO) + row.error + highest.error
            is_driven = abs(row.per_kw / highest.per_kw - 1) > allowed
            self.driven_rows = min(max(self.driven_rows + (1 if is_driven else -_STOPPED_WEIGHT), 0), _MOST_DRIVEN_ROWS)
        return False

    def _note_a_change(self, row: Row, last: Row) -> None:
        together = (row.head_ft - last.head_ft) * (row.kw - last.kw)
        self.head_followed += (together > 0) - (together < 0)
        self.changes += 1

    def _differ_by_duty(self, lower: Row, higher: Row) -> bool:
        power_share = lower.kw / higher.kw
        most_change = _NEAR_RATIO if power_share < 0.5 else min(_SAME_RATIO, (1 - power_share) * 0.75)
        most_change += lower.error + higher.error
        return abs(lower.per_kw / higher.per_kw - 1) < most_change and not self._is_slowed(lower, higher)

    def _is_slowed(self, row: Row, whole: Row) -> bool:
        log_speed_share = math.log(row.speed / whole.speed)
        has_changed = self.has_drive and abs(log_speed_share) >= _SAME_SPEED
        return has_changed and log_speed_share >= _AVERAGED_SPEED_EXPONENT * math.log(row.kw / whole.kw)

    def _is_part_of_a_run(self, row: Row) -> bool:
        """Judge a row against the best that is known, and learn from it if it is whole."""
        whole = self.whole
        if whole is not None and not self._is_at_a_level(row.kw):
            if row.kw < (_PART_RUN_SHARE - 2 * whole.kw_error) * whole.kw and self._differ_by_duty(row, whole):
                return True
            is_alike = abs(row.per_kw / whole.per_kw - 1) < _SAME_RATIO + row.error + whole.error
            if is_alike and not self._is_slowed(row, whole):
                row = row._replace(kw=max(row.kw, _WHOLE_KW_KEPT * whole.kw))
        self.whole = row
        return False

    def _is_at_a_level(self, kw: float) -> bool:
        """Tell whether the pump has kept to this power for rows on end, now or lately. A steady duty can do so too."""
        if self.changes >= _CHANGES_OF_CYCLING:
            return False
        if any(abs(kw - level) < _SAME_POWER_SHARE * kw for level in self.levels_kw):
            return True
        if self.rows_at_level >= _ROWS_OF_A_LEVEL:
            self.levels_kw = [*self.levels_kw[1 - _LEVELS_KEPT :], kw]
        return self.rows_at_level >= _ROWS_OF_A_LEVEL
