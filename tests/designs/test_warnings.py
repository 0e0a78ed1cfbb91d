"""Each warning of thin data is given, and goes once its advice is followed."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import analyse, confounded

TRIAL = "design randomized\n"


def study():
    rng = np.random.default_rng(0)
    x, v, noise = rng.normal(size=1500), rng.integers(2, size=1500), rng.normal(size=1500)
    bent = rng.uniform(-1, 1, 1500)
    return pd.DataFrame(
        {
            "X": x,
            "V": v,
            "U": bent,
            "gappy": np.where(rng.random(1500) < 0.1, np.nan, x),
            "outlying": np.where(np.arange(1500) == 0, 4000, np.exp(x)),
            "A": np.arange(1500) % 2,
            "inside": rng.binomial(1, special.expit(0.8 * x * (2 * v - 1))),
            "curved": rng.binomial(1, special.expit(2.5 * (bent > 0.5) - 1.5)),
            "Y": x + noise,
            "cost": np.exp(1.2 * noise),
            "rare": (np.arange(1500) % 59 == 0) * 1,
        }
    )


@pytest.mark.parametrize(
    ("words", "before", "after"),
    [
        ("out of balance within V=", "treatment inside\nate(Y) ~ adjust(X, V) by V", "treatment inside\nate(Y) ~ adjust(X * V) by V"),
        ("out of balance (", "treatment curved\nate(Y) ~ adjust(U) using aipw(propensity = glm(terms = X))", "treatment curved\nate(Y) ~ adjust(U) using aipw(propensity = glm(terms = poly(U, 3)))"),
        ("outside a trial", "missing(covariate = indicator)\nate(Y) ~ adjust(gappy)", "missing(covariate = drop)\nate(Y) ~ adjust(gappy)"),
        ("tails too heavy", TRIAL + "scaled_mean(shifted) ~ adjust()", TRIAL + "scaled_median(shifted) ~ adjust()"),
        ("far beyond the outcomes", TRIAL + "ate(Y) ~ adjust(outlying)", TRIAL + "ate(Y) ~ adjust(log(outlying))"),
        ("too few for a test of 4", TRIAL + "regression(rare, family = logistic) ~ model(A * (X + V + U))", TRIAL + "regression(rare, family = logistic) ~ model(A + X + V + U)"),
    ],
)  # fmt: skip
def test_advice_stops_once_it_is_followed(words, before, after):
    frame = study().assign(shifted=lambda f: f.cost + 3 * f.A)
    assert any(words in each for each in analyse(before, frame).warnings)
    assert not any(words in each for each in analyse(after, frame).warnings)


@pytest.mark.parametrize(
    "analysis",
    ["scaled_mean(Y1, Y2) ~ adjust(X, site)", "risk_ratio(D) ~ adjust(X) by site", "att(Y1) ~ adjust(X) using tmle"],
)
def test_sound_analyses_are_quiet(analysis):
    assert analyse(analysis, confounded(1000)).warnings == ()
