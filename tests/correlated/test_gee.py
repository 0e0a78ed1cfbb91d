"""GEE against its equations written out with each cluster's whole matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import analyse, numbers, run

import causaldsl

VISITS = "design randomized\ntreatment B\nvisits week (person = id, order = (0, 1, 2, 3))\n"


def correlation(name, r, people, week, p):
    pairs = [(i, j) for own in people for i in own for j in own if week[i] < week[j]]

    def moment(chosen):
        return sum(r[i] * r[j] for i, j in chosen) / (len(chosen) - p)

    lag = np.abs(np.subtract.outer(range(4), range(4)))
    if name == "exchangeable":
        return moment(pairs) ** (lag > 0)
    if name == "ar1":
        return moment([(i, j) for i, j in pairs if week[j] == week[i] + 1]) ** lag
    matrix = np.eye(4)
    for a, b in np.argwhere(np.triu(lag)) if name == "unstructured" else ():
        matrix[a, b] = matrix[b, a] = moment([(i, j) for i, j in pairs if (week[i], week[j]) == (a, b)])
    return matrix


def by_hand(data, name):
    """The log odds ratio, with its plain and its corrected standard error."""
    x, y, week = np.column_stack([data.B, np.ones(len(data)), data.X]), data.D.to_numpy(), data.week.to_numpy()
    people, beta = list(data.groupby("id").indices.values()), np.zeros(3)
    for _ in range(25):
        mean = expit(x @ beta)
        sd = np.sqrt(mean * (1 - mean))
        r = (y - mean) / sd
        matrix = correlation(name, r / np.sqrt(r @ r / (len(r) - 3)), people, week, 3)
        slopes = [x[i] * sd[i, None] ** 2 for i in people]
        inverses = [np.linalg.inv(matrix[np.ix_(week[i], week[i])] * np.outer(sd[i], sd[i])) for i in people]
        parts = list(zip(slopes, inverses, ((y - mean)[i] for i in people), strict=True))
        bread = np.linalg.inv(sum(d.T @ w @ d for d, w, _ in parts))
        beta = beta + bread @ sum(d.T @ w @ e for d, w, e in parts)
    plain = [bread[0] @ d.T @ w @ e for d, w, e in parts]
    corrected = [bread[0] @ d.T @ w @ np.linalg.solve(np.eye(len(e)) - d @ bread @ d.T @ w, e) for d, w, e in parts]
    return beta[0], np.linalg.norm(plain) * np.sqrt(len(people) / (len(people) - 1)), np.linalg.norm(corrected)


@pytest.mark.parametrize("name", ["independence", "exchangeable", "ar1", "unstructured"])
def test_each_working_correlation_in_any_order_of_rows(visits, name):
    estimate, *errors = by_hand(visits, name)
    for covariance, se in zip(("robust", "corrected"), errors, strict=True):
        plan = f"conditional(D, family = logistic, correlation = {name}, covariance = {covariance}) ~ model(B + X)"
        result = analyse(VISITS + plan, visits.sample(frac=1, random_state=0))
        assert numbers(result)[0] == pytest.approx(np.exp(estimate) * np.array([1, se]), rel=1e-6)
        assert (result.n, result.df) == (visits.id.nunique(), visits.id.nunique() - 1)
    assert "GEE is biased unless" in result.warnings[0]


def test_the_correction_is_the_default_below_50_clusters(visits):
    plan = "design randomized\ncluster {}\nconditional(Y, correlation = exchangeable) ~ model(A)"
    few, many = (analyse(plan.format(each), visits) for each in ("site", "id"))
    assert (few.inference, many.inference) == ("corrected_sandwich", "sandwich")


def test_a_correlation_that_the_largest_cluster_cannot_have_is_replaced():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(8), [4] * 7 + [12])
    y = pd.Series(rng.normal(size=40))
    data = pd.DataFrame({"site": site, "A": site % 2, "Y": y - 0.99 * y.groupby(site).transform("mean")})
    plan = "design randomized\ncluster site\nconditional(Y, correlation = {}) ~ model(A)"
    result = analyse(plan.format("exchangeable"), data)
    assert "so 0 takes its place" in result.notes[-1]
    assert numbers(result) == pytest.approx(numbers(analyse(plan.format("independence"), data)))


def test_variances_that_grow_leave_an_unstructured_correlation_possible(visits):
    data = visits.assign(Y=visits.Y * (1 + 9 * (visits.week > 1)))
    assert (
        "scale of its own pairs"
        in analyse(VISITS + "conditional(Y, correlation = unstructured) ~ model(B)", data).notes[-1]
    )


@pytest.mark.parametrize("name", ["exchangeable", "ar1"])
def test_a_moment_estimate_above_one_is_brought_below_it(visits, name):
    """Those who stay vary far more than those seen once."""
    data = visits[(visits.id < 20) | (visits.week == 0)]
    data = data.assign(Y=(data.id < 20) * 10 * np.sin(data.id) + data.X)
    notes = analyse(VISITS + f"conditional(Y, correlation = {name}) ~ model(B)", data).notes
    assert "scale of its own pairs" in notes[-1] and " is 0.9" in notes[-2]


def test_a_coefficient_that_rests_on_one_cluster_has_no_error(visits):
    plan = "design randomized\ncluster site\nconditional(Y, correlation = exchangeable) ~ model(A)"
    (row,) = run(plan, visits[(visits.A == 0) | (visits.site == 1)])[0].estimates
    assert row.estimate is not None and row.se is None


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("conditional(Y, correlation = exchangeable) ~ model(A)", "which rows are correlated"),
        ("cluster id\nconditional(Y, correlation = ar1) ~ model(A)", "needs each row's time"),
        ("cluster id\nconditional(Y, correlation = exchangeable) ~ model(A + (1 | id))", "two models of the same"),
        ("cluster id\nconditional(Y, correlation = exchangeable, family = ordinal) ~ model(A)", "only a linear"),
        ("cluster id\nconditional(Y, covariance = corrected) ~ model(A)", "correlation = independence"),
        ("cluster id\nweights exp(X)\nconditional(Y, correlation = exchangeable) ~ model(A)", "weights differ"),
        (
            "visits week (person = site, order = (0, 1, 2, 3))\nconditional(Y, correlation = ar1) ~ model(A)",
            "than once",
        ),
        ("visits week (person = id, order = (0, 1, 2))\nconditional(Y, correlation = ar1) ~ model(A)", "does not list"),
        (VISITS + "conditional(Y[3], correlation = ar1) ~ model(B)", "names no row"),
        (
            VISITS + 'missing(outcome = drop)\nintercurrent "rescue" (strategy = hypothetical, when = X > 1)\n'
            "conditional(Y, correlation = ar1) ~ model(B)",
            "later visits",
        ),
    ],
)
def test_refusals(visits, plan, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(plan, visits)
