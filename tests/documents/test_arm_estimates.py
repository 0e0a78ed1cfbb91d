"""Each arm's own estimate is what the plan would get by asking for it, and moves no effect."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import analyse, confounded, numbers

from causaldsl._formula import estimation


def table():
    frame, rng = confounded(300), np.random.default_rng(2)
    return frame.assign(
        Z=frame.Y1.mask(rng.random(300) < 0.15),
        time=np.exp(frame.Y1 / 3),
        w=rng.uniform(0.5, 2, 300),
        school=np.arange(300) // 40,
        B=np.arange(300) % 3,
    )


@pytest.mark.parametrize(
    ("settings", "effect", "own", "rest", "name"),
    [
        ("", "ate(Y1, Y2)", "mean(Y1, Y2)", "by site", "mean"),
        ("weights w", "odds_ratio(D)", "mean(D)", "using tmle", "risk"),
        ("cluster school", "scaled_mean(Y2)", "mean(Y2)", "", "mean"),
        ("", "risk_ratio(D)", "mean(D)", "inference bootstrap(reps = 50)", "risk"),
        ("", "ate(Y1)", "mean(Y1)", "using aipw(folds = 3, repeats = 3)", "mean"),
        ("missing(outcome = weight)", "quantile_effect(Z)", "median(Z)", "", "median"),
        ("missing(outcome = impute)\nimputation(m = 5)", "ate(Z)", "mean(Z)", "", "mean"),
        ("treatment B (treated = (1, 2), control = 0)", "ate(Y1)", "mean(Y1)", "", "mean"),
        ("let T = event(time, D == 1)", "survival_difference(T, at = 1.5)", "survival(T, at = 1.5)", "", None),
    ],
)
def test_they_are_the_arms_own_estimands(settings, effect, own, rest, name, monkeypatch):
    found, asked = (analyse(f"{settings}\n{each} ~ adjust(X) {rest}", table()) for each in (effect, own))
    keys = [[(row.outcome, row.group, row.arm) for row in rows] for rows in (found.arm_estimates, asked.estimates)]
    assert keys[0] == keys[1]
    shown, expected = np.array([(row.estimate, row.se) for row in found.arm_estimates]), numbers(asked)
    assert shown[:, 0] == pytest.approx(expected[:, 0], rel=1e-8)
    # A risk is resampled on the logit scale.
    assert shown[:, 1] == pytest.approx(expected[:, 1], rel=0.03 if "bootstrap" in rest else 1e-7)
    assert {row.name for row in found.arm_estimates} == {name or "probability of no event"}
    assert all(row.lower < row.estimate < row.upper and row.p_value is None for row in found.arm_estimates)
    monkeypatch.setattr(estimation, "_of_arms", lambda *_: [])
    alone = analyse(f"{settings}\n{effect} ~ adjust(X) {rest}", table())
    assert numbers(found) == pytest.approx(numbers(alone), rel=1e-9)
    assert (found.warnings, found.notes, found.df) == (alone.warnings, alone.notes, pytest.approx(alone.df))


@pytest.mark.parametrize(
    ("estimand", "name", "combine"),
    [
        ("att(Y1)", "mean", np.subtract),
        ("geometric_mean_ratio(time)", "geometric mean", np.divide),
        ("rate_ratio(D, time)", "rate", np.divide),
        ("rate_difference(D, time)", "rate", np.subtract),
        ("sd_difference(Y2)", "standard deviation", np.subtract),
        ("variance_ratio(Y2)", "variance", np.divide),
    ],
)
def test_they_make_up_the_effect(estimand, name, combine):
    result = analyse(f"{estimand} ~ adjust(X)", table())
    control, treated = result.arm_estimates
    assert (control.name, control.arm, treated.arm) == (name, "0", "1")
    assert combine(treated.estimate, control.estimate) == pytest.approx(result.estimates[0].estimate)


@pytest.mark.parametrize("estimand", ["mann_whitney(Y1)", "mean(Y1)"])
def test_an_estimand_that_compares_no_value_of_each_arm_has_none(estimand):
    assert analyse(f"{estimand} ~ adjust(X)", table()).arm_estimates == ()


def test_an_arm_with_no_events_has_its_risk_and_no_interval():
    result = analyse("risk_difference(D) ~ adjust()", table().assign(D=lambda f: f.D * f.A))
    assert (result.arm_estimates[0].estimate, result.arm_estimates[0].upper) == (0, None)


@pytest.mark.parametrize("covariance", ["model", "robust"])
@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_a_model_s_arms_are_its_standardised_predictions(family, covariance):
    frame = table().assign(N=lambda f: np.random.default_rng(0).poisson(f.w * np.exp(f.X1 / 2 + f.A / 3)))
    offset = "+ offset(log(w))" if family == "poisson" else ""
    result = analyse(f"conditional(N, family = {family}, covariance = {covariance}) ~ model(A + X1 {offset})", frame)
    time = frame.w.to_numpy() if offset else np.ones(300)
    model = smf.poisson("N ~ A + X1", frame, exposure=time) if offset else smf.ols("N ~ A + X1", frame)
    fit = model.fit(cov_type="HC0" if covariance == "robust" else "nonrobust", **({"disp": 0} if offset else {}))
    for arm, row in enumerate(result.arm_estimates):
        x = np.column_stack([np.ones(300), np.full(300, arm), frame.X1])
        predicted = time * np.exp(x @ fit.params) if offset else x @ fit.params
        gradient = (predicted if offset else np.ones(300)) @ x / time.sum()
        expected = predicted.sum() / time.sum(), np.sqrt(gradient @ fit.cov_params() @ gradient)
        assert (row.estimate, row.se) == pytest.approx(expected, rel=1e-6)
    assert [row.name for row in result.arm_estimates] == ["adjusted rate" if offset else "adjusted mean"] * 2
    assert result.observed[1].time == (pytest.approx(frame.w[frame.A == 1].sum()) if offset else None)
