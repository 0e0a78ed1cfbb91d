"""Each arm's own estimate is what the plan would get by asking for it, and moves no effect."""

import numpy as np
import pytest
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
