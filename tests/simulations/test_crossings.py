"""Generated plans, each against its scenario's truth. `make simulations` runs those that cover every pair."""

import random
import sys

import pytest
from support import ROOT

sys.path.append(str(ROOT))

from benchmarks.crossings.features import FEATURES
from benchmarks.crossings.judge import judge
from benchmarks.crossings.known import KNOWN, features_of
from benchmarks.crossings.pairs import all_pairs, containing, covering, pairs_in, recipe_of

_SAMPLED = 7


@pytest.fixture(scope="module")
def plans():
    return list(covering())


@pytest.mark.parametrize("case", KNOWN)
def test_a_crossing_that_was_once_wrong(case):
    assert judge(recipe_of(containing(*features_of(case)))).fault is None


@pytest.mark.parametrize("place", range(_SAMPLED))
def test_a_sample_of_the_covering_plans(plans, place):
    recipe = recipe_of(random.Random(0).sample(plans, _SAMPLED)[place])
    recipe.n = min(recipe.n, 15_000)
    assert judge(recipe, seed=place).fault is None, recipe.plan()


def test_every_feature_is_used_and_the_pairs_left_out_cannot_meet(plans):
    covered = set().union(*map(pairs_in, plans))
    assert set().union(*covered) == {each.name for each in FEATURES} and len(set().union(*covered)) == len(FEATURES)
    left = [(one.name, other.name) for one, other in all_pairs() if {one.name, other.name} not in covered]
    assert not any(containing(*pair, seed=1) for pair in left[::10])


def test_the_judge_catches_a_plan_whose_assumption_is_false():
    recipe = recipe_of(containing(*features_of("a responder made by `if`")))
    recipe.missing["outcome"] = "weight"
    assert "from the truth" in judge(recipe).fault


@pytest.mark.parametrize("features", ["ate wide by_history mmrm", "ate wide continuous hypothetical"])
def test_a_scenario_with_visits_has_a_truth(features):
    recipe = recipe_of(containing(*features.split(), "default"))
    recipe.n = 3000
    assert judge(recipe).fault is None
