"""Folds, resamples and re-randomisations that are fitted together give what they give one by one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from causaldsl._formula import copies, folded, models
from causaldsl._inference.repeater import Repeater
from causaldsl._numerics import stacked
from causaldsl._numerics.glm import fit_glm
from tests.support import analyse


def table(n=240, seed=3):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    a = rng.binomial(1, expit(x[:, 0] / 2 - 0.4))
    frame = pd.DataFrame({"X1": x[:, 0] + 1e4, "X2": x[:, 1], "A": a, "w": rng.uniform(0.5, 2, n)})
    frame["site"] = rng.choice(list("abc"), n, p=(0.52, 0.4, 0.08))
    frame["Y1"], frame["Y2"] = x[:, 0] + a + rng.normal(size=n) + 50, np.exp(x[:, 1] + rng.normal(size=n) / 2)
    frame["D"] = rng.binomial(1, expit(x[:, 1] + a / 2 - 1))
    return frame.assign(Z=frame.Y1.mask(rng.random(n) < expit(x[:, 1] - 1)), school=np.arange(n) % 40)


def figures(result):
    found = [(each.estimate, each.se) for each in result.estimates]
    return np.array([*np.ravel(found), *(each.p_value for each in result.tests)], dtype=float)


def spied(monkeypatch, owner, name):
    """The list to which each call's results are added."""
    seen, real = [], getattr(owner, name)

    def spy(*arguments, **keywords):
        seen.extend(found := list(real(*arguments, **keywords)))
        return found

    monkeypatch.setattr(owner, name, spy)
    return seen


@pytest.mark.parametrize(
    "plan",
    [
        "ate(Y1, Y2, D) ~ adjust(X) using aipw(folds = 5)",
        "weights w\nate(Y1, Y2) ~ adjust(X, site) using aipw(folds = 3) by site",
        "weights w\nrisk_ratio(D) ~ adjust(X) using gformula(folds = 4) inference influence",
        "missing(outcome = weight)\nate(Z, Y2) ~ adjust(X) using tmle(folds = 3)",
        "cluster school\natt(Y1, D) ~ adjust(X) using aipw(folds = 2, repeats = 2)",
        "scaled_mean(Y1, Y2) ~ adjust(X) using aipw(folds = 3) test homogeneity",
        "mann_whitney(Y2) ~ adjust(X) using aipw(folds = 3)",
    ],
)
def test_folds_fitted_together_give_what_each_gives_alone(plan, monkeypatch):
    fits = spied(monkeypatch, folded.TrainingSet, "fit")
    together = analyse(plan, table())
    assert any(fits)
    monkeypatch.setattr(models.Recipe, "family_for", lambda *_: None)
    alone = analyse(plan, table())
    np.testing.assert_allclose(figures(together), figures(alone), rtol=1e-7)
    assert together.warnings == alone.warnings


@pytest.mark.parametrize(
    "plan",
    [
        "design randomized\nate(Y1, Y2) ~ adjust(X) test permutation(reps = 40)",
        "design randomized(p = 0.4)\nrisk_ratio(D) ~ adjust(X) test permutation(reps = 40)",
        "design randomized(strata = site)\nate(Y2) ~ adjust(X, site) test permutation(reps = 40)",
        "design randomized\nweights w\nate(D) ~ adjust(X) using ipw(propensity = glm) test permutation(reps = 40)",
        "design randomized\nate(Y2) ~ adjust(X) using gformula inference influence test permutation(reps = 40)",
        "design randomized\nodds_ratio(D) ~ adjust() test permutation(reps = 40, statistic = estimate)",
        "ate(Y1, D) ~ adjust(X, site) inference bootstrap(reps = 60)",
        "weights w\nrisk_ratio(D) ~ adjust(X1, poly(X2, 2)) using aipw(clip = 0.3) inference bootstrap(reps = 60)",
    ],
)
def test_copies_estimated_together_give_what_each_gives_alone(plan, monkeypatch):
    statistics = spied(monkeypatch, Repeater, "results")
    joints = spied(monkeypatch, copies.Copies, "estimates")
    together, first = analyse(plan, table()), list(statistics)
    assert sum(each is not None for each in joints) > 10
    monkeypatch.setattr(copies.Copies, "of", lambda *_, **__: None)
    alone = analyse(plan, table())
    np.testing.assert_allclose(np.concatenate(first), np.concatenate(statistics[len(first) :]), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(figures(together), figures(alone), rtol=1e-7)
    assert together.warnings == alone.warnings


def test_a_copy_with_a_thin_level_is_handed_back(monkeypatch):
    joints = spied(monkeypatch, copies.Copies, "estimates")
    analyse("ate(Y1) ~ adjust(X, site) inference bootstrap(reps = 60)", table())
    assert any(each is None for each in joints) and any(each is not None for each in joints)


def test_collinear_and_separated_models_are_marked_and_the_others_stand():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=200), np.arange(200) < 20])
    y = rng.binomial(1, expit(x[:, 0])) * 1.0
    weights = np.array([rng.uniform(1, 2, 200), 1 - x[:, 1], y == (x[:, 0] > 0)])
    stack = [stacked.RowBlock(stacked.columns_of(x, np.zeros(2)), slice(None), slice(None), weights)]
    linear, logistic = stacked.least_squares(stack, 3, y[None]), stacked.logistic(stack, 3, y)
    assert linear.is_plain.tolist() == [True, False, True]
    assert logistic.is_plain.tolist() == [True, False, False]
    for fits, name in ((linear, "linear"), (logistic, "logistic")):
        expected = fit_glm(x, y, name, weights[0]).linear_predictor(x)
        assert fits.coefficients[0, 0] @ stack[0].z == pytest.approx(expected, abs=1e-8)
