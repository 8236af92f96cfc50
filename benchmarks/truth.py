"""The truth model: figures from faulty instruments, against what the pump really did.

The checks were developed on seeds under a million, such as SEEDS=0-999. They are reported on others.
"""

import os
import re
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.support.truth.checks import problems
from tests.support.truth.faults import Case


def one_seed(folder, seed):
    own = folder / str(os.getpid())
    own.mkdir(exist_ok=True)
    return [fault.name for fault in Case(seed).faults], problems(seed, own / "case")


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "1200000-1200999").split("-"))
    faults, at_once, failed, worst_errors = Counter(), Counter(), 0, []
    with ProcessPoolExecutor() as pool:
        for names, found in pool.map(partial(one_seed, folder), range(first, last + 1), chunksize=5):
            faults.update(names)
            at_once[len(names)] += 1
            failed += bool(found)
            if errors := re.findall(r"is [-+]([\d.]+)% out", " ".join(found)):
                worst_errors.append(max(map(float, errors)))
            for problem in found:
                print(problem, flush=True)
    print(f"Faults drawn: {dict(faults.most_common())}\nStations by their number of faults: {sorted(at_once.items())}")
    print(f"Seeds {first} to {last}: {last + 1 - first - failed:,} pass, {failed:,} fail")
    print(f"Of those, {len(worst_errors)} state a wrong figure. Their worst errors in %: {sorted(worst_errors)}")
