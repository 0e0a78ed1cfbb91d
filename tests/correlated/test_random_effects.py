"""Mixed models against their likelihoods written out in full, and the coefficient that `term` names."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import analyse, column, numbers, run

import causaldsl

TRIAL = "design randomized\n"


def indicators(codes):
    return pd.get_dummies(codes).to_numpy(float)


def reml(y, x, parts, start):
    """By Fisher scoring on the whole covariance: the first coefficient, its error, and Kenward and Roger's, with df."""
    components = np.array(start, float)
    for _ in range(60):
        w = np.linalg.inv(np.tensordot(components, parts, 1))
        f = np.linalg.inv(x.T @ w @ x)
        p = w - w @ x @ f @ x.T @ w
        moved = p @ parts
        spread = np.linalg.inv(np.einsum("aij,bji->ab", moved, moved) / 2)
        components += (step := spread @ (moved @ p @ y @ y - np.einsum("aii->a", moved)) / 2)
        if np.abs(step).max() < 1e-7:
            break
    sides = parts @ w @ x
    first = x.T @ w @ sides
    pairs = np.ndindex(spread.shape)
    extra = sum(spread[a, b] * (sides[a].T @ w @ sides[b] - first[a] @ f @ first[b]) for a, b in pairs)
    slopes = (f @ first @ f)[:, 0, 0]
    df = 2 * f[0, 0] ** 2 / (slopes @ spread @ slopes)
    return (f @ x.T @ w @ y)[0], np.sqrt(f[0, 0]), np.sqrt((f + 2 * f @ extra @ f)[0, 0]), df


@pytest.mark.parametrize("effects", ["(1 | site)", "(1 | site / id)", "(1 + week | id) + (1 | rater)"])
def test_linear_models_nested_and_crossed(visits, effects):
    site, person, rater = (indicators(visits[each]) for each in ("site", "id", "rater"))
    slope = person * visits.week.to_numpy()[:, None]
    parts = {
        "(1 | site)": [site @ site.T],
        "(1 | site / id)": [site @ site.T, person @ person.T],
    }.get(effects, [person @ person.T, slope @ slope.T, rater @ rater.T, person @ slope.T + slope @ person.T])
    x = np.column_stack([visits.A, np.ones(len(visits)), visits.X])
    start = [1, 0.5, 0.5, 0.5, 0][: len(parts) + 1]
    estimate, se, adjusted, df = reml(visits.Y.to_numpy(), x, np.array([np.eye(len(x)), *parts]), start)
    plan = TRIAL + "conditional(Y{}) ~ model(A + X + " + effects + ")"
    usual, kenward = (analyse(plan.format(each), visits) for each in ("", ", df = kenward_roger"))
    assert numbers(usual)[0] == pytest.approx([estimate, se], rel=1e-4)
    assert [*numbers(kenward)[0], kenward.df] == pytest.approx([estimate, adjusted, df], rel=1e-3)
    assert (usual.inference, kenward.inference) == ("satterthwaite", "kenward_roger")


def test_equal_clusters_give_the_t_test_of_their_means():
    rng, site = np.random.default_rng(0), np.arange(60) // 6
    data = pd.DataFrame({"site": site, "A": site % 2, "Y": rng.normal(size=10)[site] + rng.normal(size=60)})
    mixed = analyse(TRIAL + "conditional(Y) ~ model(A + (1 | site))", data)
    assert numbers(mixed) == pytest.approx(numbers(analyse("conditional(Y) ~ model(A)", data.groupby("site").mean())))
    assert mixed.df == pytest.approx(8, rel=1e-4)


def test_a_variance_of_zero_is_a_result(visits):
    data = visits.assign(Y=visits.Y - visits.groupby("site").Y.transform("mean") + visits.A)
    result = analyse(TRIAL + "conditional(Y) ~ model(A + (1 | site))", data)
    assert "is estimated as 0" in result.notes[-1] and not result.warnings
    assert numbers(result) == pytest.approx(numbers(analyse("conditional(Y) ~ model(A)", data)), rel=1e-5)


@pytest.mark.parametrize("outcome", ["Y", "N, family = poisson"])
def test_units_origins_and_the_order_of_rows_do_not_matter(visits, outcome):
    plan = TRIAL + f"treatment B\nconditional({outcome}, term = B:week) ~ model(B * week + X + (1 + week | id))"
    moved = visits.assign(week=visits.week + 1e6, X=visits.X * 1e-6).sample(frac=1, random_state=0)
    assert numbers(analyse(plan, moved)) == pytest.approx(numbers(analyse(plan, visits)), rel=1e-3)


def first_with_its_error(loss, start):
    best, steps = optimize.minimize(loss, start, method="BFGS").x, 1e-3 * np.eye(len(start))
    bends = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    return np.exp(best[0]) * np.array([1, np.sqrt(np.linalg.inv(np.array(bends) / 4e-6)[0, 0])])


def test_quadrature_against_a_fine_grid(visits):
    grid, site, sign = np.linspace(-7, 7, 281), indicators(visits.site), 2 * visits.D.to_numpy()[:, None] - 1

    def loss(b):
        eta = b[0] * visits.A.to_numpy()[:, None] + b[1] + b[2] * grid
        return -special.logsumexp(site.T @ special.log_expit(sign * eta) - grid**2 / 2, axis=1).sum()

    result = analyse(TRIAL + "conditional(D, family = logistic) ~ model(A + (1 | site))", visits)
    assert numbers(result)[0] == pytest.approx(first_with_its_error(loss, [0, 0, 0.5]), rel=1e-4)
    assert result.df == 8 and "covariance = corrected" in result.warnings[0]


def test_laplace_against_whole_matrices(visits):
    y, a, site, rater = visits.N.to_numpy(), visits.A.to_numpy(), indicators(visits.site), indicators(visits.rater)

    def loss(b):
        z, u = np.hstack([b[2] * site, b[3] * rater]), np.zeros(15)
        for _ in range(12):
            eta = b[0] * a + b[1] + z @ u
            hessian = (z.T * np.exp(eta)) @ z + np.eye(15)
            u = u + np.linalg.solve(hessian, (y - np.exp(eta)) @ z - u)
        return np.exp(eta).sum() - y @ eta + (u @ u + np.linalg.slogdet(hessian)[1]) / 2

    result = analyse(TRIAL + "conditional(N, family = poisson) ~ model(A + (1 | site) + (1 | rater))", visits)
    assert numbers(result)[0] == pytest.approx(first_with_its_error(loss, [0, 0, 0.3, 0.3]), rel=1e-3)


def test_a_likelihood_with_no_maximum_gives_no_number(visits):
    result = run(TRIAL + "conditional(D, family = logistic) ~ model(A + (1 | site))", visits.assign(D=visits.site < 5))[
        0
    ]
    assert "does not converge" in result.error and not result.estimates


def test_the_groupings_are_the_clusters_that_are_counted_resampled_and_dealt(visits):
    plan = TRIAL + "conditional(Y) ~ model(A + (1 | id) + (1 | site)) inference bootstrap(reps = 20)"
    result = analyse(plan + " test permutation(statistic = estimate, reps = 19)", visits)
    assert (result.rows.clusters, result.df) == (10, 9)
    named = analyse("cluster site\n" + plan + " test permutation(statistic = estimate, reps = 19)", visits)
    assert result.tests == named.tests and numbers(result) == pytest.approx(numbers(named))


def test_a_product_s_coefficient_is_the_difference_between_two_fits(visits):
    for outcome, compare in (("Y", np.subtract), ("D, family = logistic", np.divide)):
        apart = column(analyse(f"conditional({outcome}) ~ model(A) by B", visits))
        result = analyse(f"{TRIAL}conditional({outcome}, term = B:A) ~ model(A * B)", visits)
        assert column(result) == pytest.approx(compare(apart[1], apart[0])) and not result.absolute
        assert column(analyse(f"conditional({outcome}, term = A) ~ model(A * B)", visits)) == pytest.approx(apart[0])


def test_the_canonical_form_compiles_to_the_same_plan():
    plan = causaldsl.compile("conditional(Y, term = A:t) ~ model(A * t + (t | a / b) + (0 + x | c))")
    assert "(1 + t | a), (1 + t | a:b), (0 + x | c))" in str(plan)
    assert causaldsl.compile(str(plan)).digest == plan.digest


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("ate(Y) ~ adjust(X, (1 | site))", "takes no random effect"),
        ("conditional(Y) ~ model(A + (1 | id) + (week | id))", "repeats an effect"),
        ("conditional(Y) ~ model(A + (1 | id + site))", "unexpected"),
        ("conditional(Y) ~ model(A + (0 | id))", "no effect that could vary"),
        ("conditional(Y, df = kenward_roger) ~ model(A)", "without random effects"),
        ("cluster site\nconditional(Y, df = kenward_roger) ~ model(A + (1 | site))", "covariance = model"),
        ("cluster id\nconditional(Y) ~ model(A + (1 | site))", "span clusters"),
        ("conditional(Y) ~ model(A + (1 | id) + (1 | rater)) inference bootstrap", "link all the rows"),
        ("conditional(D, family = logistic) ~ model(A + (1 | id)) test fisher", "cannot allow for random effects"),
        ("conditional(Y) ~ model(A * B)", "term = A:B"),
        ("conditional(Y, term = B) ~ model(A * B)", "holds the treatment"),
        ("conditional(Y, term = A:B) ~ model(A + A:B)", "no comparison of the arms"),
        ("conditional(Y, term = A:factor(week)) ~ model(A * factor(week))", "has 3 coefficients"),
    ],
)
def test_refusals(visits, plan, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(TRIAL + plan, visits)
