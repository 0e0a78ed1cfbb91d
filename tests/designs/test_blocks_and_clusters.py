"""Small strata and few clusters, against textbook tests and real deletion."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import analyse, column, run

PAIRS = "design randomized(p = 0.5, strata = S)\n"


def blocked(count, block, seed=0):
    rng = np.random.default_rng(seed)
    s, a = np.repeat(np.arange(count), len(block)), rng.permuted(np.tile(block, (count, 1)), axis=1).ravel()
    return pd.DataFrame({"S": s, "A": a, "Y": 2 * rng.normal(size=count)[s] + a / 2 + rng.normal(size=len(s))})


def schools(sizes, seed=0):
    rng = np.random.default_rng(seed)
    c = np.repeat(np.arange(len(sizes)), sizes)
    x, v = rng.normal(size=len(c)), rng.normal(size=len(sizes))[c]
    y = x + c % 2 + rng.normal(size=len(sizes))[c] + rng.normal(size=len(c))
    return pd.DataFrame({"C": c, "S": c // 2, "A": c % 2, "X": x, "V": v, "Y": y})


def differences(frame):
    means = frame.groupby(["S", "A"]).Y.mean().unstack()
    return means[1] - means[0]


@pytest.mark.parametrize("covariates", ["", "factor(S)"])
@pytest.mark.parametrize("using", ["aipw", "tmle", "gformula", "ipw", "aipw inference influence"])
def test_pairs_give_the_paired_t_test(covariates, using):
    frame = blocked(15, [0, 1])
    covariates = "" if using == "ipw" else covariates
    row = analyse(f"{PAIRS}ate(Y) ~ adjust({covariates}) using {using}", frame).estimates[0]
    wanted = stats.ttest_1samp(differences(frame), 0)
    assert (row.p_value, row.lower, row.upper) == pytest.approx((wanted.pvalue, *wanted.confidence_interval()))


def test_the_bootstrap_draws_whole_pairs():
    frame = blocked(30, [0, 1])
    row = analyse(f"{PAIRS}ate(Y) ~ adjust() inference bootstrap(reps = 400)", frame).estimates[0]
    assert row.se == pytest.approx(stats.sem(differences(frame)), rel=0.1)


def test_strata_with_one_control_give_the_t_test_of_their_differences():
    frame = blocked(20, [0, 1, 1, 1])
    row = analyse("design randomized(p = 0.75, strata = S)\nate(Y) ~ adjust()", frame).estimates[0]
    assert row.p_value == pytest.approx(stats.ttest_1samp(differences(frame), 0).pvalue)


def test_three_arms_in_blocks_give_hotellings_test():
    frame = blocked(20, [0, 0, 1, 2])
    plan = "treatment A (treated = (1, 2), control = 0)\ndesign randomized(p = 0.25, strata = S)\n"
    means = frame.groupby(["S", "A"]).Y.mean().unstack().to_numpy()
    gaps = means[:, 1:] - means[:, :1]
    t2 = 20 * gaps.mean(axis=0) @ np.linalg.solve(np.cov(gaps.T), gaps.mean(axis=0))
    test = analyse(plan + "ate(Y) ~ adjust() test no_effect", frame).tests[0]
    assert test.p_value == pytest.approx(stats.f.sf(t2 * 18 / (19 * 2), 2, 18))


def test_pairs_of_equal_clusters_give_the_paired_t_test_of_their_means():
    frame = schools([6] * 24)
    row = analyse(f"{PAIRS}cluster C\nate(Y) ~ adjust(factor(S))", frame).estimates[0]
    assert row.p_value == pytest.approx(stats.ttest_1samp(differences(frame), 0).pvalue)


def test_influence_has_a_row_for_each_row_of_a_pair():
    assert analyse(f"{PAIRS}ate(Y) ~ adjust()", blocked(15, [0, 1])).influence.shape == (30, 1)


def by_real_deletion(plan, frame):
    without = np.array([column(analyse(plan, frame[c != frame.C])) for c in frame.C.unique()])
    return np.sqrt((len(without) - 1) * without.var(axis=0))


@pytest.mark.parametrize(
    "analysis", ["ate(Y) ~ adjust(X)", "ate(Y) ~ adjust()", "scaled_mean(Y) ~ adjust(X) using tmle"]
)
def test_few_unequal_clusters_are_really_deleted(analysis):
    frame, plan = schools([90, 8, 12, 70, 5, 9, 20, 6, 7, 11]), f"design randomized\ncluster C\n{analysis}"
    assert column(analyse(plan, frame), "se") == pytest.approx(by_real_deletion(plan, frame), rel=1e-6)


def test_a_curve_in_a_variable_of_the_cluster_agrees_with_real_deletion():
    frame = schools([5] * 40)
    plan = "design randomized(p = 0.5)\ncluster C\nate(Y) ~ adjust(X) along(V, smoother = linear, at = (-1, 0, 1))"
    assert column(analyse(plan, frame), "se") == pytest.approx(by_real_deletion(plan, frame), rel=0.1)


@pytest.mark.parametrize("covariate", ["factor(C)", "wing"])
def test_a_covariate_that_fixes_the_arm_is_refused(covariate):
    frame = schools([6] * 24).assign(wing=lambda f: np.where(f.A == 1, "east", "west"))
    assert "fixes the arm" in run(f"design randomized\ncluster C\nate(Y) ~ adjust({covariate})", frame)[0].error


def test_cross_fitting_keeps_the_adjustment_for_the_cluster():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(20), 60)
    a = rng.binomial(1, np.where(site < 10, 0.25, 0.75))
    frame = {"site": site, "A": a, "Y": 4.0 * (site >= 10) + rng.normal(size=1200)}
    result = analyse("cluster site\nate(Y) ~ adjust(factor(site)) using aipw(folds = 5)", frame)
    assert abs(result.estimates[0].estimate) < 0.25
