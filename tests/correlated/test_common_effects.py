"""`mmrm(common = ...)` against generalised least squares on the long table."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import analyse, column, numbers, run

import causaldsl

HEAD = "design randomized\nmissing(outcome = sequential)\nlet y = repeated(Y1..Y3)\n"
PLAN = HEAD + "ate(y[3]) ~ adjust(X, site) using mmrm(common = site{})"


@pytest.fixture(scope="module")
def trial():
    """Nobody of site c is seen at the last visit."""
    rng, n = np.random.default_rng(5), 45
    data = pd.DataFrame(
        {"A": np.arange(n) % 2, "X": rng.normal(size=n), "site": np.array(list("abc"))[np.arange(n) % 3]}
    )
    y = rng.normal(size=(n, 3)).cumsum(axis=1) + np.outer(data.A + data.X, [1, 2, 3]) / 3 + (np.arange(n) % 3)[:, None]
    y[rng.random(n) < 0.15, 1:], y[data.site == "c", 2] = np.nan, np.nan
    return data.assign(Y1=y[:, 0], Y2=y[:, 1], Y3=y[:, 2])


def by_hand(data):
    """Each person's fitted means, the covariance, and the last visit's effect with its plain error."""
    y, own = data[["Y1", "Y2", "Y3"]].to_numpy(), np.column_stack([data.A, np.ones(len(data)), data.X])
    sites = np.column_stack([data.site == "b", data.site == "c"])
    x = np.array([np.hstack([np.kron(np.eye(3), a), np.tile(b, (3, 1))]) for a, b in zip(own, sites, strict=True)])
    seen = ~np.isnan(y)

    def at(entries):
        lower = np.zeros((3, 3))
        lower[np.tril_indices(3)] = entries
        both = np.where(seen[:, :, None] & seen[:, None], lower @ lower.T, np.eye(3))
        w = np.linalg.inv(both) * seen[:, :, None]
        information = (x.mT @ w @ x).sum(axis=0)
        beta = np.linalg.solve(information, np.einsum("ijp,ijk,ik->p", x, w, np.nan_to_num(y)))
        r = np.nan_to_num(y - x @ beta)
        deviance = (
            np.linalg.slogdet(both)[1].sum() + np.linalg.slogdet(information)[1] + np.einsum("ij,ijk,ik", r, w, r)
        )
        return deviance, x @ beta, lower @ lower.T, beta[6], np.sqrt(np.linalg.inv(information)[6, 6])

    return at(optimize.minimize(lambda each: at(each)[0], [1, 1, 1, 1, 1, 1]).x)[1:]


def test_the_estimate_and_the_adjusted_means(trial):
    means, _, estimate, se = by_hand(trial)
    result = analyse(PLAN.format(""), trial)
    assert column(result)[0] == pytest.approx(estimate, abs=1e-4)
    assert se < column(result, "se")[0] < 1.08 * se
    control = [each.estimate for each in result.summaries if (each.outcome, each.arm) == ("y[3]", "0")]
    assert control == pytest.approx([(means[:, 2] - estimate * trial.A).mean()], abs=1e-4)


def test_with_one_visit_or_nothing_missed_it_changes_only_what_it_should(trial):
    plan = HEAD.replace("Y1..Y3", "Y1") + "ate(y) ~ adjust(X, site) using mmrm(common = (X, site))"
    assert numbers(analyse(plan, trial)) == pytest.approx(
        numbers(analyse("conditional(Y1) ~ model(A + X + site)", trial))
    )


def test_jump_to_reference_is_the_analysis_of_covariance_of_the_conditional_means(trial):
    means, covariance, estimate, _ = by_hand(trial)
    y = trial[["Y1", "Y2", "Y3"]].to_numpy().copy()
    for i in np.flatnonzero(np.isnan(y[:, 2])):
        seen = ~np.isnan(y[i])
        carried = covariance[2, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], (y[i] - means[i])[seen])
        y[i, 2] = means[i, 2] - estimate * trial.A[i] + carried
    wanted = column(analyse("conditional(Y3) ~ model(A + X + site)", trial.assign(Y3=y[:, 2])))
    result = analyse(PLAN.format(", dropout = jump_to_reference, variance = frequentist"), trial)
    assert column(result) == pytest.approx(wanted, abs=1e-4) and 0.1 < column(result, "se")[0] < 1


@pytest.mark.parametrize(
    ("terms", "common", "message"),
    [
        ("X", "site", "not among the covariates"),
        ("X * site", "site", "differs between visits"),
        ("X", "A", "treatment"),
    ],
)
def test_refusals(trial, terms, common, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(HEAD + f"ate(y[3]) ~ adjust({terms}) using mmrm(common = {common})", trial)
