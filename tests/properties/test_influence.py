"""Influence values are the derivatives of the estimate in each row's weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from populations import populations, right_outcome, truths
from support import analyse, column, confounded, run

STEP = 1e-4


def derivatives(text, frame, row):
    """n times the slope of every estimate in one row's sampling weight."""
    ends = []
    for step in (STEP, -STEP):
        weights = np.ones(len(frame))
        weights[row] += step
        ends.append(np.concatenate([column(each) for each in run("weights W\n" + text, frame.assign(W=weights))]))
    return len(frame) * (ends[0] - ends[1]) / (2 * STEP)


@pytest.mark.parametrize("estimator", ["aipw", "tmle"])
@settings(max_examples=5)
@given(frame=populations(), row=st.integers(0, 23))
def test_efficient_influence_under_saturated_models(estimator, frame, row):
    smooth = [each for each in truths(frame) if "median" not in each and "quantile" not in each]
    text = "\n".join(
        f"{each} ~ adjust(factor(S)) using {estimator}({right_outcome(each)}) inference influence" for each in smooth
    )
    text += f"\nscaled_mean(Y) ~ adjust(factor(S)) by S using {estimator}({right_outcome('sd')}) inference influence"
    influence = np.concatenate([each.influence[row] for each in run(text, frame)])
    np.testing.assert_allclose(influence, derivatives(text, frame, row), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    "analysis",
    [
        "scaled_mean(Y1, Y2) ~ adjust(X) using ipw",
        "att(Y1) ~ adjust(X) by site using ipw",
        "net_benefit(Y1) ~ adjust(X) using ipw",
        "odds_ratio(D) ~ adjust(X, site) using gformula",
        "risk_ratio(D) ~ adjust(X) using gformula(outcome = glm(pooled = true))",
        "variance_ratio(Y2) ~ adjust(X) using gformula",
        "ate(Y1) ~ adjust(X) using gformula(folds = 3)",
        "mann_whitney(level) ~ adjust(X) using gformula(outcome = ordinal)",
        "mann_whitney(level) ~ adjust(X) using gformula(outcome = multinomial(pooled = true))",
        "ate(Y1) ~ adjust(X) along(X1, at = (-1, 0.5), smoother = linear) using gformula",
    ],
)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), row=st.integers(0, 199))
def test_sandwich_accounts_for_the_fitted_models(analysis, seed, row):
    frame = confounded(200, seed).assign(level=lambda f: np.digitize(f.Y1, [0, 1.5]))
    text = analysis + " inference influence"
    np.testing.assert_allclose(analyse(text, frame).influence[row], derivatives(text, frame, row), rtol=1e-3, atol=1e-3)
