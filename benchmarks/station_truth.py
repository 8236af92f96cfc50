"""The truth model's stations, which share their instruments in any mix. It was developed on seeds under 100."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.support.truth.station_checks import problems


def one_seed(folder, seed):
    return problems(seed, folder / str(os.getpid()))


def main(folder):
    first, last = map(int, os.environ.get("SEEDS", "12000-12199").split("-"))
    failed = 0
    with ProcessPoolExecutor() as pool:
        for found in pool.map(partial(one_seed, folder), range(first, last + 1)):
            failed += bool(found)
            for problem in found:
                print(problem, flush=True)
    print(f"Seeds {first} to {last}: {last + 1 - first - failed:,} pass, {failed:,} fail")
