"""Hazard ratios and log-rank tests under clusters, weights, surveys and small strata."""

import numpy as np
import pandas as pd
import pytest
from support import analyse

HEAD = "design randomized\nlet T = event(time, died == 1)\n"


def study(n=300, seed=1, censoring=0.0):
    rng, site = np.random.default_rng(seed), np.arange(n) // 6
    x = rng.normal(size=n)
    time = rng.exponential(np.exp(rng.normal(size=n)[site] + x + 0.4 * (site % 2)))
    end = rng.exponential(4 * np.exp(censoring * x))
    columns = {"site": site, "region": site // 10, "A": site % 2, "X": x, "w": rng.uniform(1, 4, n)}
    return pd.DataFrame({**columns, "time": np.minimum(time, end), "died": 1 * (time < end)})


@pytest.mark.parametrize(
    ("design", "log_ratio", "error", "score"),
    [
        ("cluster site", -0.70219773, 0.18749455, 17.0467468),
        ("weights w", -0.75707948, 0.14486122, 33.5834387),
        ("cluster site (strata = region)\nweights w", -0.75707948, 0.19513282, 18.6890586),
    ],
)
def test_the_ratio_and_the_test_are_those_of_r(design, log_ratio, error, score):
    """From `coxph` (Breslow, times G / (G - 1)) and `svycoxph`. The test is from their score residuals."""
    found = analyse(f"{HEAD}{design}\nhazard_ratio(T) ~ adjust() test logrank", study())
    row = found.estimates[0]
    assert (np.log(row.estimate), row.se / row.estimate) == pytest.approx((log_ratio, error), rel=1e-6)
    assert found.tests[0].statistic == pytest.approx(score, rel=1e-6)


def test_small_strata_keep_the_robust_error_honest():
    """Where the model holds, the two errors estimate the same thing. The plain sandwich is too small here."""
    data = study(4800).assign(A=np.arange(4800) % 2)
    plan = HEAD.replace("randomized", "randomized(strata = site)") + "hazard_ratio(T, covariance = {}) ~ adjust()"
    model, robust = (analyse(plan.format(each), data).estimates[0].se for each in ("model", "robust"))
    assert robust == pytest.approx(model, rel=0.03)


@pytest.mark.parametrize(
    "analysis", ["hazard_ratio(T) ~ adjust(X)", "rmst_difference(T, until = 1) ~ adjust(X) test logrank"]
)
def test_censoring_that_follows_risk_is_warned_of(analysis):
    for censoring in (0, 1):
        warnings = analyse(HEAD + analysis, study(1200, censoring=censoring)).warnings
        assert any("depends on the covariates" in each for each in warnings) == bool(censoring)
