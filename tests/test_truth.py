"""A quick set of the truth model's seeds. `make bench ONLY=truth` runs a thousand."""

import pytest

from tests.support.truth import station_checks
from tests.support.truth.checks import problems
from tests.support.truth.faults import OF_MORE_INSTRUMENTS, OF_READINGS, OF_THE_COMPUTER, OF_TOTALS, Case

SEEDS = [*range(40), 46, 51, 77, 121, 140, 143, 243, 269, 543, 1134, 1197, 910120]
# Each of these holds a rare mix of faults in which a gross error is easily made.
SEEDS += [10022, 10116, 10487, 10489, 10604, 11205, 11322, 11458, 11847, 11972, 12439, 12578, 13239, 13287]
SEEDS += [13696, 13740, 14179, 900739, 910101, 920092, 920129, 930061, 940030, 950434, 960078, 960491]
SEEDS += [940152, 950850]  # A new file begins at an outage in monthly rows.
SEEDS += [980291]  # Most of one file's rows are blank.
# These are rare mixes, such as a wrong register with a freeze, which are drawn only without the extra faults.
RARE = [311, 1132, 1571, 3360, 3458, 3757, 100282, 100336, 100431, 100503, 100513, 100610, 200095, 200412]
RARE += [300019, 300090, 300267]


@pytest.mark.parametrize("seed", SEEDS)
def test_figures_are_right_or_withheld(tmp_path, seed):
    assert problems(seed, tmp_path / "case") == []


KNOWN_MISSES = {
    3613: "A wrong scale that runs into a gap is found only after it, and sound time is then withheld with it.",
    3636: "A wrong scale begins late in a block that still agrees, which leaves one period 3.9 % out.",
}


@pytest.mark.parametrize(
    "seed", [*RARE, *(pytest.param(seed, marks=pytest.mark.xfail(reason=why)) for seed, why in KNOWN_MISSES.items())]
)
def test_rare_mixes_of_faults(tmp_path, seed):
    assert problems(seed, tmp_path / "case", has_extras=False) == []


def test_the_quick_set_draws_nearly_every_fault():
    drawn = {fault.name for seed in SEEDS for fault in Case(seed).faults}
    assert (
        len({kind.__name__ for kind in (*OF_TOTALS, *OF_READINGS, *OF_THE_COMPUTER, *OF_MORE_INSTRUMENTS)} - drawn) <= 1
    )


@pytest.mark.parametrize("seed", [*range(5), 56])
def test_shares_of_a_stations_meters_are_right_or_withheld(tmp_path, seed):
    assert station_checks.problems(seed, tmp_path) == []
