import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import causaldsl


def run(text, frame, design="design randomized"):
    return causaldsl.run(f"{design}\n{text}", frame)[0]


def tables(frame, strata):
    return [
        [[((a == part.A) & (part.event == y)).sum() for y in (1, 0)] for a in (1, 0)]
        for _, part in frame.groupby(strata)
    ]


@pytest.mark.parametrize(
    "written, design, strata",
    [
        ("cmh(V, bins = 5)", "", ["fifth"]),
        ("cmh(V, site, bins = 5)", "", ["fifth", "site"]),
        ("cmh", "(strata = site)", ["site"]),
    ],
)
def test_cmh_agrees_with_statsmodels(trial, written, design, strata):
    expected = sm.stats.StratifiedTable(tables(trial.assign(fifth=pd.qcut(trial.V, 5, labels=False)), strata))
    (test,) = run(f"ate(event) ~ adjust() test {written}", trial, f"design randomized{design}").tests
    null = expected.test_null_odds()
    assert (test.statistic, test.p_value, test.estimate) == pytest.approx(
        (null.statistic, null.pvalue, expected.oddsratio_pooled)
    )


def test_exact_cmh_in_one_stratum_is_fishers_test(trial):
    (test,) = run("ate(event) ~ adjust() test cmh(exact = true)", trial).tests
    assert test.p_value == pytest.approx(stats.fisher_exact(tables(trial.assign(one=1), "one")[0]).pvalue)


def test_exact_cmh_agrees_with_enumeration(trial):
    frame = trial[:45]
    laws = [stats.hypergeom(len(part), part.event.sum(), part.A.sum()) for _, part in frame.groupby("site")]
    chances = np.zeros(len(frame))
    for cells in itertools.product(*(enumerate(law.pmf(range(16))) for law in laws)):
        if chance := math.prod(p for _, p in cells):
            chances[sum(a for a, _ in cells)] += chance
    expected = chances[chances <= chances[frame.A @ frame.event] * (1 + 1e-7)].sum()
    assert run("ate(event) ~ adjust() test cmh(site, exact = true)", frame).tests[0].p_value == pytest.approx(expected)


def test_cmh_says_what_it_cannot_use(trial):
    uncut = run("ate(event) ~ adjust() test cmh(V)", trial)
    assert uncut.tests[0].p_value == 1
    assert "240 rows" in uncut.warnings[0] and "bins" in uncut.warnings[0]
    with pytest.warns(UserWarning, match="0 or 1"):
        assert run("ate(Y) ~ adjust() test cmh(site)", trial).error
    with pytest.warns(UserWarning, match="`bins` has no effect"):
        assert run("ate(event) ~ adjust() test cmh(site, bins = 2)", trial).error


@pytest.mark.parametrize(
    "text, outcome, family",
    [
        ("risk_difference(event) ~ adjust(V, W)", "event", sm.families.Binomial()),
        ("regression(visits, family = poisson) ~ model(A * V + W)", "visits", sm.families.Poisson()),
        ("ate(Y) ~ adjust(V, W)", "Y", sm.families.Gaussian()),
    ],
)
def test_residual_rank_agrees_with_scipy(trial, text, outcome, family):
    residuals = sm.GLM(trial[outcome], sm.add_constant(trial[["V", "W"]]), family).fit().resid_pearson
    expected = stats.mannwhitneyu(residuals[trial.A == 1], residuals[trial.A == 0])
    result = run(f"{text} test residual_rank", trial)
    assert result.tests[0].p_value == pytest.approx(expected.pvalue)
    assert (result.tests[0].statistic > 0) == (expected.statistic > trial.A.sum() * (1 - trial.A).sum() / 2)
    assert any("not binary" in each for each in result.warnings) == (outcome != "event")


@pytest.mark.parametrize("terms, cells", [("site", "site"), ("", "one")])
def test_equal_residuals_tie(trial, terms, cells):
    risk = trial.assign(one=1).groupby(cells).event.transform("mean")
    residuals = (trial.event - risk) / np.sqrt(risk * (1 - risk))
    expected = stats.mannwhitneyu(residuals[trial.A == 1], residuals[trial.A == 0]).pvalue
    assert run(f"ate(event) ~ adjust({terms}) test residual_rank", trial).tests[0].p_value == pytest.approx(expected)


def test_residuals_that_are_only_rounding_reject_nothing(trial):
    result = run("regression(line) ~ model(A + V) test residual_rank", trial.assign(line=3 * trial.V + 0.1))
    assert result.tests[0].p_value == 1
