"""A quick set of ordinary plants. `make bench ONLY=plants` runs five hundred."""

import pytest

from tests.support.truth.plant_checks import problems
from tests.support.truth.plants import ROWS, TRAITS, Plant

SEEDS = [0, 2, 3, 7, 9, 12, 13, 15, 20, 23, 30, 32, 41, 47, 50, 54, 900363]
KNOWN_MISSES = {
    3: "In hourly means, water that passes a stopped booster is taken in part for pumped water.",
    13: "The difference of two coarse energy counters reads as a load while the pump is stopped.",
}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=pytest.mark.xfail(seed in KNOWN_MISSES, reason=KNOWN_MISSES.get(seed, "")))
        for seed in SEEDS
    ],
)
def test_a_sound_plant_is_left_alone_and_its_figures_are_right(tmp_path, seed):
    assert problems(seed, tmp_path / "plant") == []


@pytest.mark.parametrize("seed", [17, 21, 26, 32])
def test_with_a_fault_a_stated_ratio_is_right(tmp_path, seed):
    assert problems(seed, tmp_path / "plant", with_a_fault=True) == []


def test_the_quick_set_draws_every_trait_and_spacing():
    plants = [Plant(seed) for seed in SEEDS]
    assert {trait for plant in plants for trait in plant.traits} == set(TRAITS)
    assert {plant.spacing for plant in plants} == set(ROWS)
