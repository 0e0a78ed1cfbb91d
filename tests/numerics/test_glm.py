"""fit_glm against statsmodels."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

from causaldsl.kit import fit_glm

FAMILIES = {
    "linear": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "cloglog": sm.families.Binomial(sm.families.links.CLogLog()),
    "poisson": sm.families.Poisson(),
}
every_family = pytest.mark.parametrize("family", FAMILIES)
nonlinear = pytest.mark.parametrize("family", list(FAMILIES)[1:])


def draw(family, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(rows, 2)), rng.integers(0, 2, rows)])
    mean = FAMILIES[family].fitted(x @ [0.6, -0.4, 0.5] - 0.3)
    noise = {"linear": rng.normal, "poisson": rng.poisson}.get(family, lambda p: rng.binomial(1, p))
    return x, noise(mean) * 1.0, rng.uniform(0.2, 3, rows)


def reference(x, y, family, weight=None):
    return sm.GLM(y, np.column_stack([np.ones(len(x)), x]), FAMILIES[family], var_weights=weight).fit(tol=1e-13)


@every_family
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rows", [40, 300, 20_000])
def test_matches_statsmodels(family, weighted, rows):
    x, y, weight = draw(family, rows)
    weight = weight if weighted else None
    fit, expected = fit_glm(x, y, family, weight), reference(x, y, family, weight)
    assert fit.converged and not fit.redundant and not fit.separating
    np.testing.assert_allclose(fit.coefficients[1:], expected.params[1:], atol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict(x), expected.predict(), atol=1e-6)


@every_family
def test_no_columns_give_the_weighted_mean(family):
    x, y, weight = draw(family)
    assert fit_glm(x[:, :0], y, family, weight).predict(x[:, :0]) == pytest.approx(np.average(y, weights=weight))


@every_family
def test_redundant_columns_are_named_and_change_nothing(family):
    x, y, weight = draw(family)
    wide = np.column_stack([np.full(300, 0.1), x, 1 - x[:, 2], x[:, 0] - 3 * x[:, 1], np.zeros(300)])
    fit = fit_glm(wide, y, family, weight)
    assert fit.redundant == (0, 4, 5, 6) and fit.converged
    assert fit.predict(wide) == pytest.approx(reference(x, y, family, weight).predict(), abs=1e-7)


@every_family
@pytest.mark.parametrize("rows", [300, 20_000])
def test_covariates_near_a_million_and_in_odd_units(family, rows):
    x, y, weight = draw(family, rows)
    moved = x * [1, 1e-8, 1e8] + [1e6, 0, 0]
    fit = fit_glm(moved, y, family, weight * 1e-9)
    assert fit.converged
    np.testing.assert_allclose(fit.predict(moved), fit_glm(x, y, family, weight).predict(x), atol=1e-7)


@nonlinear
@pytest.mark.parametrize("rows", [300, 20_000])
def test_a_level_with_no_events_is_named_and_the_other_rows_are_fitted_alone(family, rows):
    x, y, _ = draw(family, rows)
    level = np.arange(rows) % 20 == 1
    wide, y = np.column_stack([x, level]), y * ~level
    fit = fit_glm(wide, y, family)
    assert not fit.converged and fit.separating == (3,)
    assert fit.predict(wide)[level].max() < 1e-6
    np.testing.assert_allclose(fit.predict(wide)[~level], reference(x[~level], y[~level], family).predict(), atol=1e-5)


@pytest.mark.parametrize("family", ["logistic", "probit", "cloglog"])
def test_complete_separation_is_reported(family):
    x = draw(family, 100)[0]
    y = (x[:, 0] > 0) * 1.0
    fit = fit_glm(x, y, family)
    assert not fit.converged and 0 in fit.separating
    assert fit.predict(x) == pytest.approx(y, abs=1e-6)


def test_least_squares_takes_several_targets_and_one_far_from_zero():
    x, y, weight = draw("linear")
    targets = np.column_stack([y, y**2, y + 1e9])
    found = fit_glm(x, targets, "linear", weight).predict(x) - [0, 0, 1e9]
    expected = [reference(x, target, "linear", weight).predict() for target in (y, y**2, y)]
    np.testing.assert_allclose(found.T, expected, atol=1e-6)


def test_least_squares_keeps_its_precision_with_nearly_collinear_columns():
    x, y, _ = draw("linear")
    powers = np.vander(x[:, 0] + 30, 4)[:, :3]
    expected = reference(np.vander(x[:, 0], 4)[:, :3], y, "linear").predict()
    assert fit_glm(powers, y).predict(powers) == pytest.approx(expected, abs=1e-8)
