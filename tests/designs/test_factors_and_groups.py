"""Levels that an arm lacks, and groups whose variable is no covariate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import analyse, column, numbers


def small_sites():
    rng = np.random.default_rng(0)
    site = rng.integers(30, size=100)
    return pd.DataFrame(
        {"S": site, "A": rng.integers(2, size=100), "Y": rng.normal(size=30)[site] + rng.normal(size=100)}
    )


def grouped(n=400):
    rng = np.random.default_rng(0)
    x, v, a = rng.normal(size=n), rng.integers(2, size=n), rng.integers(2, size=n)
    return pd.DataFrame({"X": x, "V": v, "A": a, "Y": x + 2 * v + a * v + rng.normal(size=n)})


@pytest.mark.parametrize("using", ["aipw", "gformula"])
def test_sparse_sites_share_their_effects_as_in_analysis_of_covariance(using):
    frame = small_sites()
    result = analyse(f"design randomized\nate(Y) ~ adjust(factor(S)) using {using}", frame)
    assert result.estimates[0].estimate == pytest.approx(smf.ols("Y ~ A + C(S)", frame).fit().params["A"])
    assert any("shares the effects of `S`" in note for note in result.notes)


@pytest.mark.parametrize("using", ["aipw", "gformula", "tmle", "aipw(outcome = glm(terms = X, pooled = true))"])
def test_a_groups_variable_joins_the_models(using):
    left_out = analyse(f"design randomized(p = 0.5)\nate(Y) ~ adjust(X) by V using {using}", grouped())
    using = using.replace("terms = X", "terms = (X, A * V)")
    written = analyse(f"design randomized(p = 0.5)\nate(Y) ~ adjust(X, V) by V using {using}", grouped())
    np.testing.assert_allclose(numbers(left_out), numbers(written), rtol=1e-8)
    assert column(left_out) == pytest.approx([0, 1], abs=0.35)


def test_after_dropout_the_arms_shares_replace_the_declared_probability():
    frame = grouped()
    frame.loc[frame.index[frame.A == 1][:60], "Y"] = np.nan
    result = analyse("design randomized(p = 0.5)\nmissing(outcome = drop)\nate(Y) ~ adjust(X)", frame)
    assert result.nuisances["propensity[1]"] == pytest.approx(frame.dropna().A.mean())


def test_balance_is_reported_within_groups():
    frame = grouped()
    balance = analyse("design randomized\nate(Y) ~ adjust(X) by V", frame).diagnostics.group_balance
    arms = frame[frame.V == 1].groupby("A").X
    wanted = arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean())
    assert [(each.term, each.before) for each in balance if each.group == "V=1"] == [("X", pytest.approx(wanted))]


PAIRS = "design randomized(p = 0.5, strata = S)\n"


def test_broken_pairs_do_not_shrink_a_risk_difference():
    y = [0, 1] * 30 + [1, 0] * 10 + [0, 0] * 10 + [1, 1] * 10
    frame = {"S": [*np.arange(120) // 2, *range(100, 220)], "A": [0, 1] * 120, "Y": y * 2}
    result = analyse(PAIRS + "risk_difference(Y) ~ adjust(factor(S))", frame)
    assert result.estimates[0].estimate == pytest.approx(1 / 3) and any("linear" in note for note in result.notes)


def test_a_logistic_regression_on_mostly_concordant_pairs_has_a_test_and_a_warning():
    rows = np.arange(220)
    frame = {"S": rows // 2, "A": rows % 2, "Y": [0, 1] * 40 + [1, 0] * 10 + [0, 0] * 60}
    result = analyse(PAIRS + "regression(Y, family = logistic) ~ model(A + factor(S))", frame)
    assert result.estimates[1].estimate == pytest.approx(2 * np.log(4)) and result.tests[0].p_value < 0.001
    assert any("factor of 2" in each for each in result.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_a_separated_models_standard_error_does_not_depend_on_labels(seed):
    rng = np.random.default_rng(seed)
    site, x = np.repeat(np.arange(8), [100, 100, 100, 100, 4, 4, 4, 4]), rng.normal(size=416)
    frame = pd.DataFrame({"S": site, "X": x, "A": np.arange(416) % 2, "Y": rng.binomial(1, 0.3 + 0.2 * np.tanh(x))})
    plan = "design randomized\nrisk_difference(Y) ~ adjust(X, factor(S)) using aipw(outcome = glm(family = logistic))"
    np.testing.assert_allclose(numbers(analyse(plan, frame)), numbers(analyse(plan, frame.assign(S=-site))), rtol=1e-5)
