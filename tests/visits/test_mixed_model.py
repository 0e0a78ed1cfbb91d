"""The mixed model and the imputations, against plain dense versions and published numbers."""

import numpy as np
import pandas as pd
import pytest
from causaldsl_builtin.visits.covariance import STRUCTURES
from causaldsl_builtin.visits.imputation import RETAINED, impute, missing_share
from causaldsl_builtin.visits.mixed import Trial, fit_mixed
from causaldsl_builtin.visits.reml import NotFitted, fit_reml, refit
from scipy import linalg, optimize, stats
from support import SHARED, analyse, needs_shared
from visiting import WIDE, wide

from causaldsl._parallel.workers import Workers


def made_up(people=36, visits=3, arms=2, seed=1, lost=0.15):
    rng = np.random.default_rng(seed)
    arm, x = np.arange(people) % arms, rng.normal(size=(people, 1))
    y = x + 0.4 * arm[:, None] * np.arange(visits) + rng.normal(size=(people, visits + 1)).cumsum(axis=1)[:, 1:]
    y[(rng.random(y.shape) < lost).cumsum(axis=1) > 0] = np.nan
    if lost and visits > 2:
        y[:4, 1] = np.nan
    return Trial(y, arm, x)


def design(trial):
    return np.column_stack([np.ones(len(trial.y)), trial.arm[:, None] == np.arange(1, trial.arms), trial.covariates])


def dense(trial, covariance):
    """The stacked design, outcomes and covariance."""
    seen = ~np.isnan(trial.y)
    x = np.vstack([np.kron(np.eye(len(own)), row)[own] for own, row in zip(seen, design(trial), strict=True)])
    return x, trial.y[seen], linalg.block_diag(*(covariance[np.ix_(own, own)] for own in seen if own.any()))


def deviance(trial, covariance):
    x, y, v = dense(trial, covariance)
    information = x.T @ np.linalg.solve(v, x)
    r = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
    logs = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
    return logs + r @ np.linalg.solve(v, r) + (len(y) - x.shape[1]) * np.log(2 * np.pi)


def banded(*values):
    return linalg.toeplitz(values)


def scaled(variances, *correlations):
    return np.sqrt(np.outer(variances, variances)) * banded(1, *correlations)


WRITTEN_OUT = {
    "unstructured": (lambda t: t[[[0, 3, 4], [3, 1, 5], [4, 5, 2]],], [2, 3, 4, 1, 1, 1]),
    "toeplitz": (lambda t: banded(*t), [3, 1, 1]),
    "ar1": (lambda t: t[0] * banded(1, t[1], t[1] ** 2), [3, 0.5]),
    "compound_symmetry": (lambda t: t[0] * np.eye(3) + t[1], [1, 1]),
    "heterogeneous_toeplitz": (lambda t: scaled(t[:3], t[3], t[4]), [2, 3, 4, 0.5, 0.5]),
    "heterogeneous_ar1": (lambda t: scaled(t[:3], t[3], t[3] ** 2), [2, 3, 4, 0.5]),
    "heterogeneous_compound_symmetry": (lambda t: scaled(t[:3], t[3], t[3]), [2, 3, 4, 0.5]),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_gives_the_dense_fit_and_kenward_rogers_formulas(name):
    trial, (matrix, start) = made_up(people=24), WRITTEN_OUT[name]
    model = fit_mixed(trial, [name])
    same = optimize.least_squares(lambda t: (matrix(t) - model.covariance).ravel(), start, xtol=1e-14, gtol=1e-14)
    theta, steps = same.x, 3e-4 * np.eye(len(start))
    assert same.cost < 1e-16

    def slope(f, t):
        return np.array([(f(t + step) - f(t - step)) / 6e-4 for step in steps])

    def gradient(t):
        return slope(lambda u: deviance(trial, matrix(u)), t)

    spread = np.linalg.inv(slope(gradient, theta) / 2)
    assert np.abs(spread @ gradient(theta)).max() < 1e-3
    x, y, v = dense(trial, matrix(theta))
    w, changes = np.linalg.inv(v), [dense(trial, each)[2] for each in slope(matrix, theta)]
    phi = np.linalg.inv(x.T @ w @ x)
    p = [x.T @ w @ each @ w @ x for each in changes]
    pairs = np.ndindex(spread.shape)
    middle = sum(spread[a, b] * (x.T @ w @ changes[a] @ w @ changes[b] @ w @ x - p[a] @ phi @ p[b]) for a, b in pairs)
    g = np.array([(phi @ each @ phi)[7, 7] for each in p])
    values, covariance, df = model.estimates()
    assert values[:, 2] == pytest.approx((phi @ x.T @ w @ y)[1::3])
    assert covariance[2::3, 2::3] == pytest.approx((phi + 2 * phi @ middle @ phi)[1::3, 1::3], rel=1e-4)
    assert df[2, 2] == pytest.approx(2 * phi[7, 7] ** 2 / (g @ spread @ g), rel=1e-3)


@pytest.mark.parametrize("visits", [1, 4])
def test_with_no_dropout_it_is_an_analysis_of_covariance_at_each_visit(visits):
    trial = made_up(arms=3, visits=visits, lost=0)
    values, covariance, df = fit_mixed(trial).estimates()
    x = design(trial)
    coefficients, squares, _, _ = np.linalg.lstsq(x, trial.y[:, -1])
    assert values[-1, 3:] == pytest.approx(coefficients[1:3])
    assert values[-1, 0] == pytest.approx(coefficients[0] + coefficients[3] * trial.covariates.mean())
    assert covariance[-2:, -2:] == pytest.approx(squares / 32 * np.linalg.inv(x.T @ x)[1:3, 1:3])
    assert df == pytest.approx(32)


def test_units_and_redundant_covariates_change_nothing():
    trial = made_up()
    x = trial.covariates
    moved = Trial(trial.y * [1e-3, 1, 1e3] + 1e6, trial.arm, np.column_stack([x + 1e6, 2 * x, 0 * x + 0.1]))
    (values, _, df), (other, _, other_df) = fit_mixed(trial).estimates(), fit_mixed(moved).estimates()
    assert other[:, 2] == pytest.approx(values[:, 2] * [1e-3, 1, 1e3], rel=1e-5)
    assert other_df == pytest.approx(df, rel=1e-5)


def test_a_visit_that_does_not_vary_leaves_the_others_as_they_are():
    trial = made_up()
    longer = Trial(np.column_stack([np.zeros(36), trial.covariates, trial.y]), trial.arm, trial.covariates)
    values, covariance, _ = fit_mixed(longer).estimates()
    assert values[2:] == pytest.approx(fit_mixed(trial).estimates()[0])
    assert values[:2, 2] == pytest.approx(0, abs=1e-12) and not covariance[:6].any()


def test_a_site_that_nobody_stays_in_leaves_the_effect_but_not_the_means():
    trial = made_up()
    site = np.isnan(trial.y[:, 2]) & ~np.isnan(trial.y[:, 0])
    values = fit_mixed(Trial(trial.y, trial.arm, np.column_stack([trial.covariates, site]))).estimates()[0]
    assert np.isnan(values[2, :2]).all() and np.isfinite(values[0]).all() and np.isfinite(values[2, 2])


def test_the_first_structure_that_fits_is_used():
    trial = made_up(people=60, lost=0)
    trial.y[:30, 0] = trial.y[30:, 2] = np.nan
    model = fit_mixed(trial, ["unstructured", "toeplitz", "ar1", "compound_symmetry"])
    assert model.structure == "ar1" and [name for name, _ in model.failures] == ["unstructured", "toeplitz"]
    with pytest.raises(NotFitted, match="with `unstructured`"):
        fit_mixed(made_up(people=8, visits=7, lost=0))


def imputed(trial, dropout):
    """The table of conditional means, person by person."""
    x, y, v = dense(trial, covariance := fit_mixed(trial).covariance)
    beta = np.linalg.solve(x.T @ np.linalg.solve(v, x), x.T @ np.linalg.solve(v, y)).reshape(len(covariance), -1)
    table = trial.y.copy()
    for row, z in zip(table, design(trial), strict=True):
        seen = ~np.isnan(row)
        stop = max(np.flatnonzero(seen), default=-1) + 1
        own, control = beta @ z, beta @ np.r_[1, np.zeros(trial.arms - 1), z[trial.arms :]]
        mean = {
            None: own,
            "jump_to_reference": np.r_[own[:stop], control[stop:]],
            "copy_reference": control,
            "copy_increments": np.r_[own[:stop], control[stop:] + ((own - control)[stop - 1] if stop else 0)],
        }[dropout]
        slopes = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        at_random, after = (each + slopes @ (row - each)[seen] for each in (own, mean))
        row[:] = np.r_[at_random[:stop], after[stop:]]
    return table


def ancova(trial, table):
    beta = np.linalg.lstsq(design(trial), table)[0].T
    means = beta[:, :1] + beta[:, -1:] * trial.covariates.mean() + np.c_[np.zeros(3), beta[:, 1:-1]]
    return np.c_[means, beta[:, 1:-1]]


@pytest.mark.parametrize("dropout", RETAINED)
def test_imputation_and_its_jackknives_equal_the_long_way_round(dropout):
    trial = made_up(arms=3, people=39)
    model, table = fit_mixed(trial), imputed(trial, dropout)
    shift = table - imputed(trial, None)
    (values, frequentist), (_, anchored) = (impute(model, dropout, each, Workers().map) for each in (False, True))
    assert values == pytest.approx(ancova(trial, table))
    slope, slope_deviations = missing_share(trial, 1)
    marked = np.isnan(trial.y) * (trial.arm == 1)[:, None] * 1.0
    assert slope == pytest.approx(ancova(trial, marked))
    for person in range(0, 39, 4):
        kept = np.arange(39) != person
        rest = Trial(trial.y[kept], trial.arm[kept], trial.covariates[kept])
        assert values - frequentist[person] == pytest.approx(ancova(rest, imputed(rest, dropout)), abs=1e-5)
        assert values - anchored[person] == pytest.approx(ancova(rest, imputed(rest, None) + shift[kept]), abs=1e-5)
        assert (slope - slope_deviations[person])[:, 3:] == pytest.approx(ancova(rest, marked[kept])[:, 3:])


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("people", [15, 150])
def test_a_stack_of_refits_equals_each_full_fit(structure, people):
    trial = made_up(people=people, lost=0.05)
    model = fit_mixed(trial, [structure])
    rest = model.fit.data.without(model.pattern, model.y, trial.basis.z, trial.weights)
    together = refit(model.fit, rest)
    for person in range(0, people, people // 15):
        alone = fit_reml(rest[person], model.fit.structure, model.fit.theta)
        assert together.covariance[person] == pytest.approx(alone.covariance, abs=1e-4)
        assert together.coefficients[person] == pytest.approx(alone.coefficients, abs=1e-5)


@needs_shared
def test_the_antidepressant_trial():
    frame = pd.read_csv(SHARED / "data/studies/antidepressant_wide.csv")
    arm = (frame.THERAPY == "DRUG").to_numpy(int)
    trial = Trial(frame.filter(like="CHANGE").to_numpy(float), arm, frame[["BASVAL"]].to_numpy(float))
    model = fit_mixed(trial)
    values, covariance, df = model.estimates()
    assert deviance(trial, model.covariance) == pytest.approx(3494.20285, abs=1e-5)
    assert (values[3, 2], covariance[-1, -1] ** 0.5) == pytest.approx((-2.8018335841, 1.11628448132), rel=1e-5)
    assert df[3, 2] == pytest.approx(150.10, abs=0.01)
    values, deviations = impute(model, "jump_to_reference", False, Workers().map)
    assert (values[3, 2], deviations[:, 3, 2].std() * 171**0.5) == pytest.approx((-2.12558009, 0.85813516), rel=1e-4)


def test_strata_that_the_model_leaves_out_are_named():
    plan = "design randomized(strata = G)\n" + WIDE + "ate(Y[3]) ~ adjust({}) using mmrm"
    said = [any("leaves out the strata" in n for n in analyse(plan.format(x), wide()).notes) for x in ("X", "X, G")]
    assert said == [True, False]


def test_dropout_can_make_arms_of_unequal_variance_unequal_in_size():
    frame = wide(200, leaving=-9)
    frame.loc[frame.A == 1, ["Y1", "Y2", "Y3"]] *= 2
    plan = "design randomized\n" + WIDE + "ate(Y[3]) ~ adjust() using mmrm"
    assert not analyse(plan, frame).warnings
    frame.loc[(frame.A == 1) & (frame.index < 100), "Y3"] = np.nan
    assert any("both size and variance" in each for each in analyse(plan, frame).warnings)


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_highly_correlated_visits_give_the_t_test(noise):
    rng, arm = np.random.default_rng(0), np.arange(60) % 2
    y = rng.normal(size=(60, 2)) @ [np.ones(6), np.arange(6)] + noise * rng.normal(size=(60, 6))
    y[:5, 2] = np.nan  # With the other visits complete, this one tells nothing about the last.
    values, covariance, df = fit_mixed(Trial(y, arm, np.zeros((60, 0)))).estimates()
    expected = stats.ttest_ind(y[arm == 1, -1], y[arm == 0, -1]).statistic
    assert (values[-1, -1] / covariance[-1, -1] ** 0.5, df[-1, -1]) == pytest.approx((expected, 58), rel=1e-5)
