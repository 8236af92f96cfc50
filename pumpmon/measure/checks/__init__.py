"""Has one small check for each kind of fault. docs/measurement.md has a row for each.

A check gives a verdict, or None. It adds nothing up, and knows of no other check.

This is what each one sets aside. Its limits are beside its code.

- "all zeros" sets everything aside, and "no-value code" each such reading, with any sum that it is in.
- "frozen" sets aside that reading, and any that have stood still for as long.
- "beyond the motor" sets aside the power, or the flow and the head. "dead leg" sets aside power and energy, but keeps a
  metered kW that differs from what the legs give, as it cannot rest on them.
- "dead gauge" sets aside the head, until the gauge reads again. "spike" and "reversed" set aside that one quantity,
  and "long rows" the constant or the estimate.
- "flow at rest" sets nothing aside. The flow counts as none, and is taken off rows and counts that hold a stop. A
  meter that is off while the pump rests also counts as no flow, provided that it worked in the run before.
- "water with no power" sets aside flow and power, while the counters still count.
- "run signal" sets aside the signal until it changes, and the meters decide meanwhile.
- "over 100 %" sets aside energy, water and head. If flow or power is an estimate, the metered one is kept.
- "part of a run" sets aside the row's head and level. "averaged rows" also withholds run hours and starts, back to
  the last whole rows, and "hidden runs" the peak as well. The kWh and gallons stand in all three.
- "counter's step" sets aside what was counted. "counter against rate" sets aside both, back to when they last agreed.
- "unlike this pump" sets aside both counts, or the smaller alone if it is under a third of what it should be.
- "hidden stop" sets aside the head, and so the efficiency.
- "wet well" sets aside the flow of a run whose power or pressure is unlike that of the measured runs.
"""

from collections.abc import Iterable

from pumpmon.record import Record

COUNTER_AGAINST_RATE = "counter against rate"  # the check that compares a counter with its rate
COUNTERS_STEP = "counter's step"  # the check that judges each change of a counter
FLOW_AT_REST = "flow at rest"
PART_OF_A_RUN = "part of a run"


class Verdict(Record, frozen=True):
    """What one check found wrong with one sample."""

    check: str  # its name in the manual
    reason: str
    status: str | None  # INCOMPLETE leaves the rates empty, and IMPLAUSIBLE shows them. None is only a remark.
    set_aside: int = 0  # the flags of what is not to be used in this sample
    withdrawn: int = 0  # the flags of what is not to be used in the `withdrawn_ms` before it
    withdrawn_ms: int = 0
    inputs: tuple[str, ...] = ()  # the fields of Inputs that count as missing


def together(verdicts: Iterable[Verdict]) -> tuple[int, int, int]:
    """Give all that some verdicts set aside, all that they withdraw, and the longest time that they withdraw."""
    set_aside = withdrawn = withdrawn_ms = 0
    for verdict in verdicts:
        set_aside |= verdict.set_aside
        if verdict.withdrawn and verdict.withdrawn_ms:
            withdrawn |= verdict.withdrawn
            withdrawn_ms = max(withdrawn_ms, verdict.withdrawn_ms)
    return set_aside, withdrawn, withdrawn_ms
