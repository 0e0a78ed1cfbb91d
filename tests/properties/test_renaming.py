"""No number depends on what levels, strata or clusters are called, or on the order of the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run

KEYS = ("estimate", "se", "lower", "upper", "simultaneous_lower", "adjusted_p_value")
PLANS = {
    "sparse levels": """design randomized
        ate(Y) ~ adjust(X, site)
        scaled_mean(Y) ~ adjust(site) using tmle
        net_benefit(Y) ~ adjust(X, site)
        ate(Y) ~ adjust(X, site) using gformula(outcome = glm(pooled = true))
        regression(Y) ~ model(A + site) test no_effect""",
    "folds and resamples": """ate(Y) ~ adjust(X, site) using aipw(propensity = glm(terms = X), folds = 3)
        ate(Y) ~ adjust(X, group) using aipw(outcome = forest(trees = 10), folds = 2)
        ate(Y) ~ adjust(X, group) inference bootstrap(reps = 20)""",
    "groups": """design randomized
        ate(Y) ~ adjust(X) by group test homogeneity, pairwise(correction = max_t)""",
    "strata": """design randomized(strata = block)
        ate(Y) ~ adjust(X, block)
        ate(Y) ~ adjust(X) using aipw(folds = 2) inference bootstrap(reps = 20)""",
    "clusters": """cluster site
        ate(Y) ~ adjust(X) using aipw(folds = 3)
        quantile_effect(Y) ~ adjust(X) inference bootstrap(reps = 20)""",
}


def study(rng):
    site, x = rng.integers(25, size=120), rng.normal(size=120)
    a = rng.permuted(np.tile([0, 1, 1], (40, 1)), axis=1).ravel()
    y = x + a + rng.normal(size=25)[site] + rng.normal(size=120)
    return pd.DataFrame(
        {"site": site, "block": np.arange(120) // 3, "group": np.arange(120) // 40, "X": x, "A": a, "Y": y}
    )


def named(frame, rng):
    labels = {name: rng.permutation(40)[frame[name]] for name in ("site", "block", "group")}
    return frame.assign(**{name: [f"n{each}" for each in values] for name, values in labels.items()})


def all_numbers(plan, frame):
    found = []
    for result in run(plan.replace("\n        ", "\n"), frame):
        assert result.error is None
        rows = [row for row in result.estimates if row.name in (None, "A=1")]
        found += [getattr(row, key) for row in sorted(rows, key=lambda row: row.estimate) for key in KEYS]
        found += sorted(test.p_value for test in result.tests)
    return np.array(found, dtype=float)


@pytest.mark.parametrize("kind", PLANS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_names_and_row_order_change_nothing(kind, seed):
    rng = np.random.default_rng(seed)
    frame = study(rng)
    one, other = named(frame, rng), named(frame, rng).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(all_numbers(PLANS[kind], one), all_numbers(PLANS[kind], other), rtol=1e-5, atol=1e-9)
