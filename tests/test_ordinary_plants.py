"""A quick set of ordinary plants. `make bench ONLY=plants` runs five hundred."""

import pytest

from tests.support.truth.plant_checks import problems
from tests.support.truth.plants import ROWS, TRAITS, Plant

SEEDS = [0, 2, 3, 7, 9, 12, 13, 15, 20, 23, 30, 32, 41, 47, 50, 54, 900363]
# These are rare: coarse means with coarse counts, a meter's false zero, or water that passes a stopped booster.
RARE = [127, 280, 396, 1040, 1170, 1180, 1331, 1374, 2129, 2286, 900048, 900067, 900129, 900211, 900299, 900337]
RARE += [950129, 950248, 960453, 960479, 970181, 970211, 970370, 980114]


@pytest.mark.parametrize("seed", SEEDS + RARE)
def test_a_sound_plant_is_left_alone_and_its_figures_are_right(tmp_path, seed):
    assert problems(seed, tmp_path / "plant") == []


@pytest.mark.parametrize("seed", [17, 21, 26, 32, 2522, 2534, 2537, 2811, 950150, 950166])
def test_with_a_fault_a_stated_ratio_is_right(tmp_path, seed):
    assert problems(seed, tmp_path / "plant", with_a_fault=True) == []


def test_the_quick_set_draws_every_trait_and_spacing():
    plants = [Plant(seed) for seed in SEEDS]
    assert {trait for plant in plants for trait in plant.traits} == set(TRAITS)
    assert {plant.spacing for plant in plants} == set(ROWS)
