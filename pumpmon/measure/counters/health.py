"""Tells whether a counter has stuck or is erratic. Amounts are in the counter's own unit."""

import math
from dataclasses import dataclass, field

STUCK_AFTER_MS = 60_000  # A counter is stuck when it has been due to move for this long, or for as long as it may lag.
# So many glitches make it erratic, until it has made so many sound moves in a row.
_ERRATIC_GLITCHES, _SOUND_MOVES = 3, 6


@dataclass(slots=True)
class Owed:
    """The least that the pump has used, by its other instruments, since the counter's reading last changed."""

    amount: float = 0.0  # It is infinite if the counter stuck and was then lost from sight.
    due_ms: int | None = None  # when that became enough to show
    before_held: float = 0.0  # from the last reading that was believed to one that is held

    def add(self, amount: float, enough: float, now_ms: int) -> None:
        self.amount += amount
        if self.due_ms is None and self.amount > enough:
            self.due_ms = now_ms

    def is_overdue(self, now_ms: int, lag_ms: int) -> bool:
        return self.due_ms is not None and now_ms - self.due_ms > max(lag_ms, STUCK_AFTER_MS)

    def after_a_held_change(self) -> "Owed":
        return Owed(before_held=self.amount + self.before_held)

    def since_the_believed(self) -> "Owed":
        """Return what is owed if the held reading is ignored."""
        return Owed(self.amount + self.before_held, self.due_ms)

    def without_the_last(self, back_ms: int, now_ms: int) -> "Owed":
        """Return what is owed once the rates of the last while have been withdrawn."""
        had_stuck_before = self.is_overdue(now_ms - back_ms, 0)
        return Owed(math.inf, self.due_ms) if had_stuck_before else Owed(before_held=self.before_held)


@dataclass(slots=True)
class Glitches:
    """A counter's recent glitches and resets."""

    sound_until_ms: list[int] = field(default_factory=list)  # when it was last sound before each of them
    sound_moves: int = 0  # in a row since then

    @property
    def is_erratic(self) -> bool:
        return len(self.sound_until_ms) >= _ERRATIC_GLITCHES

    def add(self, sound_until_ms: int) -> None:
        self.sound_until_ms = [*self.sound_until_ms[: _ERRATIC_GLITCHES - 1], sound_until_ms]
        self.sound_moves = 0

    def note_a_sound_move(self) -> None:
        self.sound_moves += 1
        if self.sound_until_ms and self.sound_moves >= _SOUND_MOVES:
            self.sound_until_ms = []
