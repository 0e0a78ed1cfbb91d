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
