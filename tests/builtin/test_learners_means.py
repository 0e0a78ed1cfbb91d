"""Each learner of a mean against a library or brute force."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from causaldsl_builtin.learners import gam
from causaldsl_builtin.learners.ensemble import Ensemble, convex_weights
from causaldsl_builtin.learners.flexible import held_out
from causaldsl_builtin.learners.glm import Glm, Known, Mean
from causaldsl_builtin.learners.penalised import Lasso, Ridge, solve_lasso
from scipy import interpolate, optimize
from scipy.special import expit
from sklearn import linear_model


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_glm_is_least_squares_or_logistic(rng):
    x = rng.normal(size=(200, 3))
    y, z = x[:, 0] + rng.normal(size=200), sm.add_constant(x)
    assert Glm().fit(x, y).predict(x) == pytest.approx(sm.OLS(y, z).fit().predict(z))
    assert Glm(True).fit(x, y > 0).predict_proba(x)[:, 1] == pytest.approx(sm.Logit(y > 0, z).fit(disp=0).predict(z))


@pytest.mark.parametrize("family", ["auto", "poisson"])
def test_glm_fits_several_outcomes_as_it_would_each(rng, family):
    x, y, weight = rng.normal(5, 1, (80, 3)), rng.poisson(3, (80, 4)), rng.uniform(1, 2, 80)
    model = Glm(family=family).fit(x, y, weight)
    assert model.predict(x).flags.f_contiguous
    for fit, column, found in zip(model.glm_, y.T, model.predict(x).T, strict=True):
        assert fit.centre is model.glm_[0].centre
        assert found == pytest.approx(Glm(family=family).fit(x, column, weight).predict(x))
        assert found == pytest.approx(fit.predict(x))


def test_glm_names_redundant_and_separating_columns(rng):
    x, y = rng.normal(size=(100, 2)), rng.integers(0, 2, 100)
    notes = Glm(True).fit(np.column_stack([x, 2 * x[:, 0], y * (x[:, 1] > 0)]), y).notes_
    assert [columns for _, columns in notes] == [(2,), (3,)]
    assert "left out" in notes[0][0] and "separation" in notes[1][0]


@pytest.mark.parametrize(("family", "bad"), [("logistic", 2), ("probit", -1), ("cloglog", 2), ("poisson", -1)])
def test_glm_refuses_a_target_outside_its_family(family, bad):
    with pytest.raises(ValueError, match=f"the {family} family needs"):
        Glm(family=family).fit(np.eye(3), np.array([0, 1, bad]))


def test_known_returns_its_column():
    x = np.array([[0.2], [0.7]])
    assert Known(True).fit(x, np.array([0, 1])).predict_proba(x) == pytest.approx(np.array([[0.8, 0.2], [0.3, 0.7]]))
    assert Known().fit(9 * x, x[:, 0]).predict(9 * x) == pytest.approx([1.8, 6.3])
    with pytest.raises(ValueError, match="between 0 and 1"):
        Known(True).fit(9 * x, np.array([0, 1]))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("lasso", [False, True])
def test_penalised_fits_match_scikit_learn(rng, lasso, binary):
    x, weight = rng.normal(size=(150, 8)) + rng.normal(size=(150, 1)), rng.uniform(0.5, 2, 150)
    y, weight = x[:, 0] - x[:, 1] + rng.normal(size=150), weight / weight.mean()

    def standard(values):
        centred = values - np.average(values, axis=0, weights=weight)
        return centred / np.sqrt(np.average(centred**2, axis=0, weights=weight))

    x, y = standard(x), (y > 0) * 1.0 if binary else standard(y)
    model = (Lasso if lasso else Ridge)(binary=binary).fit(x, y, weight)
    settings = {"l1_ratio": float(lasso), "tol": 1e-10, "max_iter": 20_000, "random_state": 0}
    if binary:
        other = linear_model.LogisticRegression(C=1 / (150 * model.penalty_), solver="saga", **settings)
        expected = other.fit(x, y, weight).predict_proba(x)[:, 1]
    else:
        other = (
            linear_model.ElasticNet(model.penalty_, **settings) if lasso else linear_model.Ridge(150 * model.penalty_)
        )
        expected = other.fit(x, y, weight).predict(x)
    assert model.predict(x) == pytest.approx(expected, abs=1e-6)


def test_ridge_picks_the_penalty_with_least_held_out_error(rng):
    x = rng.normal(size=(60, 12))
    y = x[:, 0] + rng.normal(size=60)
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean()) / y.std()
    held = held_out(y, np.arange(60), 5, False, np.random.default_rng(0))

    def risk(penalty):
        fits = [linear_model.Ridge(48 * penalty).fit(x[~out], y[~out]) for out in held]
        return sum(((fit.predict(x[out]) - y[out]) ** 2).sum() for fit, out in zip(fits, held, strict=True))

    assert Ridge().fit(x, y).penalty_ == pytest.approx(min(np.geomspace(1200, 0.01 / 60, 25), key=risk))


def test_lasso_solver_meets_the_optimality_conditions_with_more_columns_than_rows(rng):
    for _ in range(20):
        x = rng.integers(0, 2, (12, 25)) * 1.0
        z, y = np.column_stack([np.ones(12), x, x[:, :5], 1 - x[:, :5]]), rng.normal(size=12)
        penalty = 0.01 * (np.arange(36) > 0)
        beta = solve_lasso(z.T @ z, z.T @ y, penalty, np.zeros(36))
        slope = z.T @ (y - z @ beta)
        assert (np.abs(slope) <= penalty + 1e-7).all()
        assert slope[beta != 0] == pytest.approx((penalty * np.sign(beta))[beta != 0], abs=1e-7)


def test_gam_basis_is_a_natural_spline_whose_roughness_is_a_sum_of_squares(rng):
    knots, grid = np.sort(rng.normal(size=7)), np.linspace(-3, 3, 20_001)
    curve = gam._Curve(0, knots, knots)
    spline = interpolate.CubicSpline(knots, curve(knots), bc_type="natural")
    inside = grid[(grid > knots[0]) & (grid < knots[-1])]
    assert curve(inside) == pytest.approx(spline(inside), abs=1e-8)
    roughness = spline(inside, 2).T @ spline(inside, 2)
    assert roughness / roughness[0, 0] == pytest.approx(np.eye(5), abs=1e-3)


def test_gam_smooths_each_column_as_it_needs(rng):
    x = rng.uniform(-2, 2, (1000, 3))
    truth = np.sin(3 * x[:, 0]) + x[:, 1]
    # About 11 degrees of freedom are needed, and the unpenalised model has 28.
    assert np.mean((gam.Gam().fit(x, truth + rng.normal(size=1000)).predict(x) - truth) ** 2) < 0.02


def test_convex_weights_match_a_general_optimiser(rng):
    errors = (rng.normal(size=(40, 1)) + rng.normal(size=(40, 5))) * [1, 1, 1.2, 3, 9]
    best = optimize.minimize(
        lambda a: np.mean((errors @ a) ** 2),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda a: a.sum() - 1},
        tol=1e-14,
    )
    for scale in (1e-20, 1, 1e20):
        assert convex_weights(errors * scale) == pytest.approx(best.x, abs=1e-6)


class Recorded:
    """Predicts `shift` more than `model`, and records the clusters it is fitted to."""

    def __init__(self, model, calls, shift=0.0):
        self.model, self.calls, self.shift = model(), calls, shift

    def fit(self, x, y, sample_weight=None, groups=None):
        self.calls.append(groups)
        self.model.fit(x, y, sample_weight)

    def predict(self, x):
        return self.model.predict(x) + self.shift * x[:, 0]


def test_ensemble_reports_cross_validated_risks_and_refits_only_what_it_uses(rng):
    x, weight, groups = rng.normal(size=(90, 2)), rng.uniform(1, 2, 90), np.arange(90) // 3
    y, used, unused = 2 * x[:, 0] + rng.normal(size=90), [], []
    members = {"glm": partial(Recorded, Glm, used), "mean": partial(Recorded, Mean, [])}
    model = Ensemble(members=members, folds=3).fit(x, y, weight, groups)
    error = np.empty(90)
    for seen in (np.isin(groups, ids) for ids in used[:3]):
        error[~seen] = y[~seen] - linear_model.LinearRegression().fit(x[seen], y[seen], weight[seen]).predict(x[~seen])
    assert [len(ids) for ids in used] == [60, 60, 60, 90]
    assert model.report_[0]["risk"] == pytest.approx(np.average(error**2, weights=weight))
    share = model.report_[0]["weight"]
    assert share > 0.9 and share + model.report_[1]["weight"] == pytest.approx(1)
    expected = share * Glm().fit(x, y, weight).predict(x) + (1 - share) * np.average(y, weights=weight)
    assert model.predict(x) == pytest.approx(expected)

    members = {"bad": partial(Recorded, Glm, [], 1.0), "worse": partial(Recorded, Glm, unused, 2.0)}
    assert [row["weight"] for row in Ensemble(members=members).fit(x, y).report_] == [1, 0]
    assert len(unused) == 5


def test_ensemble_names_a_member_that_is_not_finite(rng):
    x = rng.normal(size=(30, 1))
    with pytest.raises(ValueError, match="`broken`"):
        Ensemble(members={"broken": partial(Recorded, Glm, [], np.nan)}).fit(x, expit(x[:, 0]))


def test_folds_are_refused_with_a_fixed_penalty():
    with pytest.raises(ValueError, match="no effect"):
        Lasso(penalty=0.1, folds=3)
