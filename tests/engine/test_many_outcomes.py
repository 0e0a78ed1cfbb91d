"""Outcomes that go through the cross-fitted jackknife together."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causaldsl


def table(rows=240):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    a = rng.binomial(1, expit(x / 2))
    outcomes = {f"Y{k}": k * x + a * (1 + x**2) + rng.normal(size=rows) for k in range(1, 14)}
    outcomes["Y2"], outcomes["Y3"] = rng.binomial(1, expit(x)), np.where(rng.random(rows) < 0.2, np.nan, outcomes["Y3"])
    return pd.DataFrame(outcomes).assign(X=x, A=a, w=rng.uniform(0.5, 2, rows))


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("estimator", ["aipw", "ipw", "tmle"])
def test_each_outcome_has_the_influence_that_it_has_alone(estimand, estimator):
    text = f"weights w\nmissing(outcome = weight)\n{estimand}({{}}) ~ adjust(X) using {estimator}(folds = 3)"
    together = causaldsl.run(text.format("Y1..Y13"), table())[0]
    for k in (1, 2, 3, 13):
        alone = causaldsl.run(text.format(f"Y{k}"), table())[0]
        np.testing.assert_allclose(together.influence[:, k - 1], alone.influence[:, 0], atol=1e-9)


def test_cross_fitted_regression_moves_as_when_each_row_is_deleted():
    frame = table(60)
    result = causaldsl.run("ate(Y1, Y4) ~ adjust(X) using gformula(folds = 3)", frame)[0]
    z, y, a, fold = np.c_[np.ones(60), frame.X], frame[["Y1", "Y4"]].to_numpy(), frame.A.to_numpy(), result.folds

    def estimate(kept):
        total = 0
        for k in range(3):
            control, treated = (kept & (fold != k) & (a == arm) for arm in (0, 1))
            gap = np.linalg.lstsq(z[treated], y[treated])[0] - np.linalg.lstsq(z[control], y[control])[0]
            total = total + z[kept & (fold == k)].sum(axis=0) @ gap
        return total / kept.sum()

    without = np.array([estimate(np.arange(60) != row) for row in range(60)])
    np.testing.assert_allclose(result.influence, 59 * (without.mean(axis=0) - without), atol=1e-9)
