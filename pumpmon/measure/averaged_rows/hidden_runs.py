"""Finds runs that lie wholly between two snapshots of a stopped pump. Only a totalizer shows them.

Their energy is in no reading of the power, though over many rows the snapshots make up for it. So totals stand, but no
row's energy belongs with its water.
"""

from dataclasses import dataclass

from pumpmon.measure.checks import Verdict
from pumpmon.measure.checks.flow_at_rest import is_against_a_head
from pumpmon.measure.counters.metering import Metered
from pumpmon.measure.counters.pace import MANY
from pumpmon.measure.sample import HEAD, KW_PER_GPM_FT, POWER, RUN_TIME, UNTIMED, Sample, Tick
from pumpmon.times import DAY_MS, HOUR_MS

_REASON = "whole runs fall between two readings, so they give no efficiency, peak or run hours; read it more often"
_ENOUGH, _MOST = 2, 5  # hidden runs
_MOST_IN_A_ROW = 3
_SEEN_WEIGHT = 0.05  # Twenty readings of the pump running undo one hidden run, which is then too small to matter.
_LONGEST_BACK_MS = 30 * DAY_MS


@dataclass
class HiddenRuns:
    evidence: float = 0.0
    since_ms: int = 0  # when there was last none, or when the time up to now was withdrawn
    in_a_row: int = 0

    @property
    def could_explain_water(self) -> bool:
        """Whether water that is counted with no power may be a hidden run. In row after row, a meter has failed."""
        return self.in_a_row < _MOST_IN_A_ROW

    def check(self, tick: Tick, metered: Metered, last: Sample) -> Verdict | None:
        self.in_a_row = self.in_a_row + 1 if _holds_a_run(tick, metered, last) else 0
        if self.in_a_row:
            self.evidence = min(self.evidence + 1, _MOST)
        elif last.powered:
            self.evidence = max(self.evidence - _SEEN_WEIGHT, 0.0)
            self.since_ms = self.since_ms if self.evidence else tick.now_ms
        has_worked = last.powered or metered.powered or (metered.gallons and metered.gallons.amount)
        if self.evidence < _ENOUGH or not has_worked:
            return None
        back_ms, self.since_ms = min(tick.now_ms - self.since_ms, _LONGEST_BACK_MS), tick.now_ms
        return Verdict("hidden runs", _REASON, None, withdrawn=HEAD | RUN_TIME | UNTIMED, withdrawn_ms=back_ms)


def _holds_a_run(tick: Tick, metered: Metered, last: Sample) -> bool:
    """Say whether a row's water took far more energy to lift than the power at its start could give."""
    claim, kw, head_ft = metered.gallons, last.instant_kw or last.input_kw, last.instant_head_ft or last.head_ft
    if last.powered is not False or metered.powered is not False or last.from_counters & POWER:
        return False
    if claim is None or claim.span_ms != tick.held_ms or kw is None or not head_ft or not is_against_a_head(head_ft):
        return False
    gallons = claim.amount - MANY * metered.one_count[1]
    return gallons * head_ft * KW_PER_GPM_FT / 60 > 2 * kw * tick.held_ms / HOUR_MS
