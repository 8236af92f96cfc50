"""A quick set of the truth model's seeds. `make bench ONLY=truth` runs two thousand others."""

import pytest

from tests.support.truth.checks import problems
from tests.support.truth.faults import OF_READINGS, OF_THE_COMPUTER, OF_TOTALS, Case

# The last four are rare mixes, such as a wrong register with a freeze, or a wrong scale that begins before a gap.
SEEDS = [*range(60), 3360, 3613, 3636, 3757]


@pytest.mark.parametrize("seed", SEEDS)
def test_figures_are_right_or_withheld(tmp_path, seed):
    assert problems(seed, tmp_path / "case") == []


def test_the_quick_set_draws_nearly_every_fault():
    drawn = {fault.name for seed in SEEDS for fault in Case(seed).faults}
    assert len({kind.__name__ for kind in (*OF_TOTALS, *OF_READINGS, *OF_THE_COMPUTER)} - drawn) <= 1
