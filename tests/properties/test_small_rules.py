"""The small rules of inference, against their definitions and libraries."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import analyse

from causaldsl._inference.contrasts import wald_test
from causaldsl._inference.multiplicity import adjust
from causaldsl._model.design import Design
from causaldsl._model.fit import Fit

P_VALUES = st.lists(st.integers(0, 1000).map(lambda k: (k / 1000) ** 3), min_size=1, max_size=6).map(np.array)
SEEDS = st.integers(0, 10**6)
many = settings(max_examples=200)


def closed_test(p, local):
    """For each hypothesis, the largest p-value of an intersection that holds it."""
    sets = [list(each) for size in range(1, len(p) + 1) for each in itertools.combinations(range(len(p)), size)]
    return [min(1, max(local(p[each]) for each in sets if j in each)) for j in range(len(p))]


@many
@given(P_VALUES)
def test_holm_is_the_closure_of_bonferroni(p):
    assert adjust(p, "holm") == pytest.approx(closed_test(p, lambda each: len(each) * each.min()))


@many
@given(P_VALUES)
def test_a_sequence_is_the_closure_of_testing_the_first(p):
    assert adjust(p, "sequence") == pytest.approx(closed_test(p, lambda each: each[0]))


@many
@given(P_VALUES)
def test_bh_is_the_least_rate_at_which_the_step_up_rule_rejects(p):
    assert adjust(p, "bh") == pytest.approx(stats.false_discovery_control(p))


@many
@given(P_VALUES)
def test_bonferroni_is_a_probability_that_divides_the_level(p):
    adjusted = adjust(p, "bonferroni")
    assert adjusted.max() <= 1 and ((adjusted <= 0.0503) == (p <= 0.0503 / len(p))).all()


@given(SEEDS, st.integers(19, 60))
def test_a_permutation_counts_the_trial_among_its_own_draws(seed, reps):
    """No other allocation is as extreme as this one, so the p-value is the least that there can be."""
    a = np.arange(60) % 2
    data = pd.DataFrame({"A": a, "Y": 100 * a + np.random.default_rng(seed).normal(size=60)})
    plan = f"design randomized\nate(Y) ~ adjust() test permutation(reps = {reps}, statistic = estimate)"
    assert analyse(plan, data).tests[0].p_value == pytest.approx(1 / (reps + 1))


@given(st.lists(st.integers(0, 3), min_size=7, max_size=7).filter(lambda y: len(set(y)) > 1))
def test_an_exact_permutation_counts_ties_as_extreme(y):
    y, a = np.array(y) / 10, np.array([1, 1, 1, 0, 0, 0, 0])
    gaps = [abs(y[list(each)].mean() - np.delete(y, each).mean()) for each in itertools.combinations(range(7), 3)]
    plan = "design randomized\nate(Y) ~ adjust() test permutation(statistic = estimate)"
    found = analyse(plan, pd.DataFrame({"A": a, "Y": y})).tests[0].p_value
    assert found == pytest.approx(np.mean(np.array(gaps) >= gaps[0] - 1e-12))


@given(SEEDS, st.integers(1, 4), st.integers(6, 30))
def test_a_joint_test_of_means_is_hotelling_s(seed, count, n):
    y = np.random.default_rng(seed).normal(0.3, 1, (n, count))
    mean, covariance = y.mean(axis=0), np.atleast_2d(np.cov(y.T)) / n
    f = mean @ np.linalg.solve(covariance, mean) * (n - count) / (count * (n - 1))
    assert wald_test(mean, covariance, n - 1).p_value == pytest.approx(stats.f.sf(f, count, n - count))


@given(SEEDS, st.integers(3, 12), st.integers(1, 4))
def test_the_sandwich_of_a_mean_is_the_t_test_of_its_clusters(seed, clusters, size):
    y, cluster = np.random.default_rng(seed).normal(size=clusters * size), np.arange(clusters * size) // size
    design = Design(arm=cluster % 2, arm_labels=("0", "1"), cluster=cluster, unit=cluster)
    found = design.covariance(Fit([y.mean()], (y - y.mean())[:, None]))
    assert found.matrix[0, 0] == pytest.approx(stats.sem(y.reshape(clusters, size).mean(axis=1)) ** 2)
    assert found.df == clusters - 1


@given(SEEDS, st.sampled_from([0.01, 0.05, 0.2]))
def test_an_interval_ends_where_its_tests_begin_to_reject(seed, alpha):
    data = pd.DataFrame({"A": np.arange(24) % 2, "Y": np.random.default_rng(seed).normal(size=24)})
    plan = f"design randomized\nalpha {alpha}\nate(Y) ~ adjust()"
    row = analyse(plan, data).estimates[0]
    moved = analyse(plan, data.assign(Y=data.Y - row.lower * data.A)).estimates[0]
    assert moved.p_value == pytest.approx(alpha) and moved.lower == pytest.approx(0, abs=1e-9)
