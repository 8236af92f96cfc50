"""Has one small check for each kind of fault. docs/measurement.md has a row for each.

A check gives a verdict, or None. It adds nothing up, and knows of no other check.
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
