"""The estimators against other libraries and direct formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from causaldsl_builtin.estimators import ESTIMATORS
from scipy import optimize, special
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import analyse, column, confounded, numbers

import causaldsl

FRAME = confounded(500)


def poor_overlap(seed, n=150):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {"X": x, "A": rng.binomial(1, special.expit(3.5 * x)), "D": rng.binomial(1, special.expit(1.5 + x - x**2))}
    )


def test_cross_fitted_ate_matches_doubleml():
    doubleml = pytest.importorskip("doubleml")
    ours = analyse("ate(Y1) ~ adjust(X) using aipw(folds = 5) inference influence", FRAME)
    classifier = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-13)
    data = doubleml.DoubleMLData(FRAME[["Y1", "A", "X1", "X2"]], "Y1", "A")
    peer = doubleml.DoubleMLIRM(data, LinearRegression(), classifier, draw_sample_splitting=False)
    peer.set_sample_splitting(
        [(np.flatnonzero(ours.folds != k), np.flatnonzero(ours.folds == k)) for k in range(5)]
    ).fit()
    # DoubleML divides the sum of squares by n, not n - 1.
    np.testing.assert_allclose(numbers(ours)[0], [peer.coef[0], peer.se[0] * np.sqrt(500 / 499)], rtol=0, atol=1e-8)


@pytest.mark.parametrize("using", ["tmle", "tmle(submodel = covariate)", "itmle"])
@pytest.mark.parametrize("outcome", ["D", "Y2"])
def test_targeting_matches_a_fluctuation_fitted_by_statsmodels(using, outcome):
    result = analyse(f"mean({outcome} | treated) ~ adjust(X) within(a: X1 > 0, b: X2 < 1) using {using}", FRAME)
    low, width = FRAME[outcome].min(), np.ptp(FRAME[outcome])
    y, treated = ((FRAME[outcome] - low) / width).to_numpy(), FRAME.A.to_numpy() == 1
    offset = special.logit((result.nuisances[f"outcome[{outcome}, 1]"] - low) / width)
    w, groups = 1 / result.nuisances["propensity[1]"], np.column_stack([FRAME.X1 > 0, FRAME.X2 < 1])
    for j, inside in enumerate(groups.T):
        design = {"tmle": inside[:, None] * 1.0, "itmle": groups * w[:, None]}.get(using, (inside * w)[:, None])
        weights = w[treated] if using == "tmle" else None
        fit = sm.GLM(
            y[treated], design[treated], sm.families.Binomial(), offset=offset[treated], var_weights=weights
        ).fit(tol=1e-13)
        updated = special.expit(offset + design @ fit.params)
        assert (w * (y - updated))[treated & inside].sum() == pytest.approx(0, abs=1e-7)
        assert column(result)[j] == pytest.approx(low + width * updated[inside].mean(), rel=1e-9)


@pytest.mark.parametrize("name", ["tmle", "itmle"])
def test_the_score_equations_are_solved(name, monkeypatch):
    """The estimate is the mean of the targeted predictions, and equals the augmented mean only if the score is 0."""
    augmented = []
    average = causaldsl.kit.Task.average
    monkeypatch.setattr(
        causaldsl.kit.Task, "average", lambda *a, **k: augmented.append(average(*a, **k)) or augmented[-1]
    )
    result = analyse(
        f"mean(D | control) ~ adjust(X) within(a: X > -1, b: X < 1) using {name} inference influence", poor_overlap(0)
    )
    assert ESTIMATORS[name].linear is None
    np.testing.assert_allclose(column(result), [each.value for each in augmented], atol=1e-10)


def test_targeted_risks_stay_in_range_where_aipw_leaves_it():
    plan = "mean(D) ~ adjust(X) within(a: X > -1, b: X < 1) using {}outcome = mean, clip = 0.0001)"
    risks = {
        using: np.array([column(analyse(plan.format(using), poor_overlap(seed))) for seed in range(25)])
        for using in ("aipw(", "tmle(", "tmle(submodel = covariate, ", "itmle(")
    }
    assert (np.abs(risks.pop("aipw(") - 0.5) > 0.5).any()
    assert all((np.abs(each - 0.5) <= 0.5).all() for each in risks.values())


def test_a_negative_variance_is_named_and_tmle_has_none():
    frame = pd.DataFrame(
        {"A": [0, 0, 0, 0, 1, 1], "Y": [0, 0.1, -0.1, 9, 1, 2], "P": [0.98, 0.98, 0.98, 0.01, 0.5, 0.5]}
    )
    plan = "sd(Y | control) ~ adjust() using {}(propensity = known(P))"
    assert "tmle" in analyse(plan.format("aipw"), frame).estimates[0].undefined
    assert column(analyse(plan.format("tmle"), frame))[0] > 0


def test_direct_second_moment_regresses_the_square():
    result = analyse("variance(Y2 | control) ~ adjust(X) using aipw(second_moment = direct(glm))", FRAME)
    x, control = sm.add_constant(FRAME[["X1", "X2"]]), FRAME.A == 0
    w = control / result.nuisances["propensity[0]"]
    fitted = [sm.OLS(FRAME.Y2[control] ** k, x[control]).fit().predict(x) for k in (1, 2)]
    first, second = ((w * (FRAME.Y2**k - m) + m).mean() for k, m in zip((1, 2), fitted, strict=True))
    assert column(result)[0] == pytest.approx(second - first**2)


def test_repeats_combine_by_the_median_rule():
    from causaldsl._formula.uncertainty import median_of
    from causaldsl._inference.joint import Joint, PointEstimate

    rows = [PointEstimate("Y", None, None, causaldsl.kit.Quantity(0.0))]
    joint = median_of(
        [Joint(rows, np.array([v]), np.array([[s]]), None) for v, s in ((1.0, 4.0), (2.0, 1.0), (5.0, 2.0))]
    )
    assert (joint.values[0], joint.covariance[0, 0]) == pytest.approx((2, 5))


@pytest.mark.parametrize("learner", ["forest(trees = 10)", "lasso", "ensemble(glm, boosting)"])
def test_a_fold_never_learns_from_its_own_outcomes(learner):
    plan = f"sd(Y2 | treated) ~ adjust(X) using aipw(outcome = {learner}, folds = 2)"
    before = analyse(plan, FRAME)
    held = before.folds == 0
    after = analyse(plan, FRAME.assign(Y2=FRAME.Y2 + 50 * held * FRAME.X1))
    for key in ("outcome[Y2, 1]", "variance[Y2, 1]"):
        np.testing.assert_array_equal(before.nuisances[key][held], after.nuisances[key][held])
        assert not np.allclose(before.nuisances[key][~held], after.nuisances[key][~held])


def test_a_flexible_learner_models_out_of_fold_residuals():
    from sklearn.neighbors import KNeighborsRegressor

    plan = "sd(Y2 | control) ~ adjust(X) using aipw(outcome = one, second_moment = residual(mean))"
    result = analyse(plan, FRAME, learners={"one": KNeighborsRegressor(1)})
    assert 6 < result.nuisances["variance[Y2, 0]"].mean() < 12, "one neighbour doubles the noise's variance of 4"


def test_folds_are_balanced_and_keep_clusters_whole():
    folds = analyse("ate(Y1) ~ adjust(X) using aipw(folds = 5)", FRAME).folds
    assert np.ptp(pd.crosstab(folds, FRAME.A), axis=0).max() <= 1
    frame = FRAME.assign(school=FRAME.index // 7)
    folds = analyse("cluster school\nate(Y1) ~ adjust(X) using aipw(folds = 5)", frame).folds
    assert (pd.Series(folds).groupby(frame.school).nunique() == 1).all()


def test_an_ensemble_reports_weights_and_risks():
    rows = analyse(
        "mean(Y1 | treated) ~ adjust(X) using aipw(outcome = ensemble(mean, glm(terms = X2), glm), folds = 2)", FRAME
    ).learners
    assert sum(row["weight"] for row in rows) == pytest.approx(1)
    assert rows[2]["weight"] > 0.8 and rows[0]["risk"] > rows[1]["risk"] > rows[2]["risk"]


def test_several_arms_agree_with_one_regression():
    frame = FRAME.assign(arm=np.array(["none", "low", "high"])[FRAME.index % 3])
    plan = 'treatment arm (treated = ("low", "high"), control = "none")\ndesign randomized\nate(Y1) ~ adjust() test no_effect inference influence'
    result = analyse(plan, frame)
    fit = sm.OLS(frame.Y1, np.column_stack([np.ones(500), frame.arm == "low", frame.arm == "high"])).fit(cov_type="HC0")
    assert [row.arm for row in result.estimates] == ["low", "high"]
    np.testing.assert_allclose(column(result), fit.params.iloc[1:])
    np.testing.assert_allclose(result.covariance, fit.cov_params().iloc[1:, 1:] * 500 / 499)
    assert result.tests[0].df == 2


def test_whole_sampling_weights_equal_repeated_rows():
    frame = FRAME.assign(W=1 + FRAME.index % 3)
    for analysis in ("scaled_mean(Y1)", "scaled_median(Y1)", "net_benefit(Y1)"):
        for using in ("aipw", "tmle", "ipw"):
            plan = f"{analysis} ~ adjust(X) using {using}"
            weighted, repeated = (
                analyse("weights W\n" + plan, frame),
                analyse(plan, frame.loc[frame.index.repeat(frame.W)]),
            )
            assert column(weighted) == pytest.approx(column(repeated), rel=1e-7)


def test_diagnostics_match_their_definitions():
    result = analyse("ate(Y1) ~ adjust(X)", FRAME)
    p, treated = result.nuisances["propensity[1]"], FRAME.A == 1
    w = np.where(treated, 1 / p, 1 / (1 - p))
    arm, balance = result.diagnostics.arms[1], result.diagnostics.balance[0]
    assert (arm.min_propensity, arm.effective_n) == pytest.approx(
        (p.min(), w[treated].sum() ** 2 / (w[treated] ** 2).sum())
    )
    spread = np.sqrt(FRAME.groupby("A").X1.var(ddof=0).mean())
    after = np.average(FRAME.X1[treated], weights=w[treated]) - np.average(FRAME.X1[~treated], weights=w[~treated])
    assert (balance.before, balance.after) == pytest.approx(
        (FRAME.groupby("A").X1.mean().diff()[1] / spread, after / spread)
    )
    assert not result.diagnostics.poor_overlap


def test_an_observed_row_that_stands_for_very_many_is_warned_of():
    seen = (FRAME.X1 < 0.5) | (FRAME.X1[FRAME.A == 1].max() == FRAME.X1)
    result = analyse("missing(outcome = weight)\nate(Y1) ~ adjust(X)", FRAME.assign(Y1=FRAME.Y1.where(seen)))
    assert "below 0.05 for 1 observed row" in " ".join(result.warnings)


@pytest.mark.parametrize("weighted", [False, True])
def test_itmle_allows_for_the_leverage_of_its_step_in_a_thin_group(weighted):
    """Against deleting each row and targeting again, with the learners' predictions held fixed."""
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=2080), np.arange(2080) < 80
    chance, w = special.expit(0.8 * x - 1.5 * group), rng.uniform(0.5, 2, 2080) ** weighted
    a, y = rng.binomial(1, chance), rng.binomial(1, special.expit(x))
    plan = (
        "weights w\n" * weighted + "mean(Y | treated) ~ adjust(X) by V using {}(outcome = ridge, propensity = known(P))"
    )
    frame = {"X": x, "V": group * 1, "A": a, "Y": y, "P": chance, "w": w}
    result = analyse(plan.format("itmle"), frame)
    start, clever = special.logit(result.nuisances["outcome[Y, 1]"]), 1 / np.clip(chance, 0.01, 0.99)

    def targeted(rows):
        def score(step):
            return (w * a * clever * (y - special.expit(start + step * clever)))[rows].sum()

        return special.expit(start + optimize.brentq(score, -9, 9) * clever)

    def plain_error(rows):
        fitted = targeted(rows)
        terms = a * clever * (y - fitted) + fitted - np.average(fitted, weights=w * rows)
        return np.linalg.norm((w * terms)[rows]) / w[rows].sum()

    without = [group & (np.arange(2080) != row) for row in range(80)]
    jackknife = np.std([np.average(targeted(rows), weights=w * rows) for rows in without]) * 79**0.5
    large, thin = result.estimates
    assert large.se == pytest.approx(plain_error(~group), rel=1e-3)
    assert thin.se == pytest.approx(jackknife, rel=0.2) and abs(thin.se - jackknife) < abs(
        plain_error(group) - jackknife
    )
    assert any("leverage" in each for each in result.notes)
