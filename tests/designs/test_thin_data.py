"""Few treated, few missing, few events, and skew."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from support import analyse, column, run

import causaldsl


def counts(x1, n1, x0, n0):
    return pd.DataFrame({"A": np.repeat([1, 1, 0, 0], [x1, n1 - x1, x0, n0 - x0])}).assign(
        Y=np.repeat([1, 0, 1, 0], [x1, n1 - x1, x0, n0 - x0])
    )


def test_att_is_not_clipped_where_few_are_treated():
    rng = np.random.default_rng(0)
    x, a = np.repeat([0, 0, 1, 1], [3000, 6, 400, 9]), np.repeat([0, 1, 0, 1], [3000, 6, 400, 9])
    frame = pd.DataFrame({"X": x, "A": a, "Y": 3 * x + rng.normal(size=len(x))})
    means = frame.groupby(["X", "A"]).Y.mean().unstack()
    result = analyse("att(Y) ~ adjust(X) using ipw", frame)
    assert result.estimates[0].estimate == pytest.approx(np.average(means[1] - means[0], weights=[6, 9]))
    assert result.diagnostics.clipped == 0


@pytest.mark.parametrize("seed", range(4))
def test_few_missing_outcomes_cost_little_precision(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(120, 5)), columns=[f"X{j}" for j in range(1, 6)])
    frame = frame.assign(A=np.arange(120) % 2, Y=frame.sum(axis=1) + rng.normal(size=120))
    frame.loc[:4, "Y"] = np.nan
    weighted, dropped = (
        analyse(f"design randomized\nmissing(outcome = {how})\nate(Y) ~ adjust(X)", frame) for how in ("weight", "drop")
    )
    assert column(weighted, "se") == pytest.approx(column(dropped, "se"), rel=0.1)


def test_a_skewed_variance_ratio_agrees_with_real_deletion_and_satterthwaite():
    rng = np.random.default_rng(0)
    a, y = np.arange(200) % 2, rng.lognormal(size=200)
    rest = [np.arange(200) != i for i in range(200)]
    without = np.log([y[each & (a == 1)].var() / y[each & (a == 0)].var() for each in rest])
    squares = (without - without.mean()) ** 2
    row = analyse("design randomized\nvariance_ratio(Y) ~ adjust()", {"A": a, "Y": y}).estimates[0]
    assert row.se / row.estimate == pytest.approx(np.sqrt(199 * squares.mean()), rel=0.03)
    assert row.denominator_df == pytest.approx(2 * squares.sum() ** 2 / (200 * squares.var()), rel=0.1)


@pytest.mark.parametrize(
    ("table", "limits"), [((56, 70, 48, 80), (0.0528297, 0.3381729)), ((0, 10, 0, 20), (-0.1657602, 0.2843813))]
)
def test_score_intervals_are_the_published_ones(table, limits):
    row = analyse("design randomized\nrisk_difference(Y) ~ adjust() inference score", counts(*table)).estimates[0]
    assert (row.lower, row.upper) == pytest.approx(limits, abs=1e-6)


@pytest.mark.parametrize("estimand", ["risk_ratio", "odds_ratio"])
def test_score_limits_of_ratios_solve_the_score_equation(estimand):
    x, n = np.array([3, 9]), np.array([40, 35])
    row = analyse(f"design randomized\n{estimand}(Y) ~ adjust()", counts(3, 40, 9, 35)).estimates[0]
    for limit in (row.lower, row.upper):

        def risks(q, limit=limit):
            return np.array(
                [limit * q if estimand == "risk_ratio" else special.expit(special.logit(q) + np.log(limit)), q]
            )

        best = optimize.minimize_scalar(
            lambda q: -stats.binom.logpmf(x, n, risks(q)).sum(), bounds=(1e-6, 0.8), options={"xatol": 1e-10}
        )
        q = risks(best.x)
        pearson = ((x - n * q) ** 2 / (n * q * (1 - q))).sum() * 74 / 75
        assert pearson == pytest.approx(stats.chi2.isf(0.05, 1), rel=1e-5)


def test_one_risk_has_wilsons_interval():
    row = analyse("design randomized\nmean(Y | treated) ~ adjust() inference score", counts(2, 30, 9, 35)).estimates[0]
    assert (row.lower, row.upper) == pytest.approx(stats.binomtest(2, 30).proportion_ci(method="wilson"))


def test_noninferiority_is_not_declared_from_almost_no_events():
    plan = "design randomized\nrisk_difference(Y) ~ adjust() test noninferiority(margin = 0.03, better = lower)"
    result = analyse(plan, counts(0, 50, 1, 52))
    assert result.inference == "score" and any("fewer than 5 events" in note for note in result.notes)
    assert result.tests[0].p_value > 0.025 and result.estimates[0].upper > 0.03


def test_the_score_test_of_no_effect_is_pearsons_with_n_less_one():
    test = analyse("design randomized\nrisk_ratio(Y) ~ adjust() test no_effect", counts(0, 40, 7, 35)).tests[0]
    assert test.statistic == pytest.approx(stats.chi2_contingency([[0, 40], [7, 28]], correction=False)[0] * 74 / 75)


def test_score_inference_refuses_covariates():
    with pytest.raises(causaldsl.CausalDSLError, match="cannot adjust"):
        causaldsl.compile("risk_difference(Y) ~ adjust(X) inference score")


def barren_site(name):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.repeat(["m", "n", name], [100, 100, 4]), "A": np.arange(204) % 2})
    return frame.assign(Y=rng.binomial(1, 0.2 + 0.2 * frame.A) * (frame.site != name))


@pytest.mark.parametrize("name", ["a", "z"])
@pytest.mark.parametrize("terms", ["A + site", "A * site"])
def test_a_site_without_events_leaves_the_test_of_the_other_sites(name, terms):
    frame = barren_site(name)
    plan = f"design randomized\nregression(Y, family = logistic) ~ model({terms})"
    result, rest = analyse(plan, frame), analyse(plan, frame[frame.site != name])
    assert result.tests[0].p_value == pytest.approx(rest.tests[0].p_value, rel=1e-6)
    assert "perfectly in 4 rows" in result.warnings[0]
    if terms == "A + site":
        wanted = smf.logit("Y ~ A + site", frame[frame.site != name]).fit(disp=0).params["A"]
        assert result.estimates[1].estimate == pytest.approx(wanted)
        assert result.estimates[-1].estimate is None


def test_an_arm_without_events_still_fails_to_reject():
    result = run("design randomized\nregression(Y, family = logistic) ~ model(A)", counts(0, 40, 9, 35))[0]
    assert result.tests[0].p_value == 1 and result.estimates[1].estimate is None


def test_a_stratum_with_one_arm_keeps_its_events_under_score_inference():
    frame = {"S": [0] * 100 + [1] * 4, "A": [0, 1] * 50 + [1] * 4, "Y": [0] * 100 + [1] * 4}
    result = analyse("design randomized(strata = S)\nrisk_difference(Y) ~ adjust() inference score", frame)
    assert result.estimates[0].estimate == pytest.approx(4 / 54)
