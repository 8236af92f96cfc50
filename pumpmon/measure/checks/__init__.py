"""One small check for each kind of fault. docs/measurement.md has a row for each.

A check gives a verdict, or None. It adds nothing up, and knows of no other check.
"""

from typing import NamedTuple


class Verdict(NamedTuple):
    check: str  # its name in the manual
    reason: str
    status: str | None  # INCOMPLETE leaves the rates empty, and IMPLAUSIBLE shows them. None is only a remark
    set_aside: int = 0  # of this sample
    withdrawn: int = 0  # of the time before it
    withdrawn_ms: int = 0
    inputs: tuple[str, ...] = ()  # the fields of Inputs that count as missing
