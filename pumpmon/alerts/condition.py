"""Follows one rule's verdicts through time, and says when its alert opens, returns and closes.

A *spell* is a time for which the condition holds. It begins and ends when the evidence has lasted for the delay.
The first spell's alert closes as the spell ends. Once the condition has come back, the alert stays open between
spells, so that a condition which returns each night is not announced each night.

Such an alert closes when it has been clear for three times the longest pause between its spells, up to four days.
After a restart or a reload, and for a limit that the user has set, it waits for the whole four days. A return counts
only if it lasts for the delay, so one failed read keeps nothing open. It is told as "worse" if it lasts for over half
an hour, and three times as long as any before it. Evidence is not carried over a break once it is four days old.
"""

from dataclasses import dataclass
from enum import Enum, auto

from pumpmon.measure.sample import Sample
from pumpmon.times import DAY_MS, HOUR_MS

# Four days outlast a long weekend. What comes back later than this is a new alert.
RECURS_WITHIN_MS = 4 * DAY_MS
# A pause or a spell is out of the ordinary when it is this many times as long as the longest so far.
_UNUSUAL_TIMES = 3
_LEAST_WORSE_MS = HOUR_MS // 2  # A shorter spell is not worth a second message, however brief the others were.


class Turn(Enum):
    """What one verdict has changed."""

    OPENED = auto()
    RETURNED = auto()  # A spell has begun while the alert was still open.
    OUTLASTED = auto()  # Such a spell has gone on for much longer than any before it.
    ENDED = auto()  # A spell has ended. The alert closes with it only if CLOSED follows.
    CLOSED = auto()


@dataclass
class Condition:
    """The state of one kind of alert. One that recurs stays open for at least `least_wait_ms` after a spell."""

    delay_ms: int
    least_wait_ms: int = 0
    is_open: bool = False
    holds: bool = False
    wait_ms: int = 0  # how long the alert stays open after a spell

    # These are the evidence that a spell has begun, or ended.
    since_ms: int | None = None
    evidence_ms: int = 0
    judged_ms: int | None = None  # the time of the latest verdict

    # These describe the latest spell. Its length counts only the time for which there were verdicts.
    began_ms: int = 0
    spell_ms: int = 0
    is_untold: bool = False  # No message has been sent for it.
    ended_ms: int = 0

    longest_spell_ms: int = 0
    closed_ms: int | None = None

    def forget_a_start(self) -> None:
        """Drop the evidence for a spell that has not yet begun."""
        if not self.holds:
            self.since_ms = None

    def advance(self, bad: bool, sample: Sample) -> list[Turn]:
        """Take one sample's verdict, which is True if the sample shows the condition."""
        turns = []
        has_turned = self._weigh(bad, sample)
        if has_turned:
            turns.append(self._begin(sample.time_ms) if bad else self._end())
        elif bad and self.holds:
            self.spell_ms += sample.held_ms
            if self.is_untold and self._is_unusually_long():
                self.is_untold = False
                turns.append(Turn.OUTLASTED)
        if self.is_open and not self.holds and not bad and self._has_waited(sample.time_ms):
            self.is_open, self.closed_ms = False, sample.time_ms
            turns.append(Turn.CLOSED)
        return turns

    def _weigh(self, bad: bool, sample: Sample) -> bool:
        """Add a verdict to the evidence, and return whether that has now lasted for the delay."""
        follows_on = self.judged_ms == sample.time_ms - sample.held_ms
        self.judged_ms = sample.time_ms
        if bad == self.holds:
            self.since_ms = None
            return False
        is_after_a_break = bad and not follows_on
        if self.since_ms is None or (is_after_a_break and sample.time_ms - self.since_ms >= RECURS_WITHIN_MS):
            self.since_ms, self.evidence_ms = sample.time_ms, 0
        elif is_after_a_break:
            # Two odd rows with a stop between them show nothing that lasted, however long a row is. It takes a third.
            self.evidence_ms += min(sample.held_ms, self.delay_ms // 2)
        else:
            self.evidence_ms += sample.held_ms
        return self.evidence_ms >= self.delay_ms

    def _begin(self, time_ms: int) -> Turn:
        assert self.since_ms is not None
        self.holds, self.began_ms, self.spell_ms, self.since_ms = True, self.since_ms, self.evidence_ms, None
        if self.is_open or (self.closed_ms is not None and time_ms - self.closed_ms < RECURS_WITHIN_MS):
            pause_ms = self.began_ms - self.ended_ms
            self.wait_ms = min(max(self.wait_ms, self.least_wait_ms, _UNUSUAL_TIMES * pause_ms), RECURS_WITHIN_MS)
        else:
            self.wait_ms = self.longest_spell_ms = 0
        self.is_untold, self.is_open = self.is_open, True
        return Turn.RETURNED if self.is_untold else Turn.OPENED

    def _end(self) -> Turn:
        assert self.since_ms is not None
        self.holds, self.ended_ms, self.since_ms = False, self.since_ms, None
        self.longest_spell_ms = max(self.longest_spell_ms, self.spell_ms)
        return Turn.ENDED

    def _is_unusually_long(self) -> bool:
        # After a restart, no spell's length is known until one has ended.
        longest_ms = self.longest_spell_ms
        return longest_ms > 0 and self.spell_ms > max(_UNUSUAL_TIMES * longest_ms, _LEAST_WORSE_MS)

    def _has_waited(self, time_ms: int) -> bool:
        return not self.wait_ms or time_ms - self.ended_ms >= self.wait_ms
