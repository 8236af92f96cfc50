"""Ordinary plants that are not the textbook's: no alert, full coverage and right figures.

SEEDS=0-99 chooses the plants, and FAULTS=1 gives each one a fault.
"""

import os
from collections import Counter

from tests.support.truth.plant_checks import ALERT, COVERAGE, REFUSED, WRONG, kinds_of, problems


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "1200000-1200499").split("-"))
    with_a_fault, tally = os.environ.get("FAULTS") == "1", Counter()
    for seed in range(first, last + 1):
        found = problems(seed, folder / "plant", with_a_fault)
        for problem in found:
            print(problem, flush=True)
        kinds = kinds_of(found)
        tally.update(kinds)
        tally.update(passed=not found, left_alone=not kinds & {REFUSED, ALERT, COVERAGE})
    print(f"Seeds {first} to {last}: {tally['passed']:,} of {last + 1 - first:,} pass, {tally[REFUSED]:,} are refused")
    if with_a_fault:
        print("Each has a fault, so alerts and coverage are not judged")
    else:
        print(f"{tally['left_alone']:,} have no alert and over 95 % coverage")
    print(f"{tally[WRONG]:,} state a wrong figure")
