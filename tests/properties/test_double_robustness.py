"""On a finite population the estimate is the truth, exactly, when either nuisance is right."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from populations import STRATA, VALUES, arbitrary_learner, populations, right_outcome, truths
from support import analyse, column, run

tables = st.lists(st.floats(0.2, 3), min_size=STRATA, max_size=STRATA)
ESTIMATORS = ["aipw(", "tmle(", "tmle(submodel = covariate, ", "itmle("]


def estimates(frame, using, clause="", learners=None):
    """A row for each estimand of `truths`."""
    lines = [f"{each} ~ adjust(factor(S)) {clause} using {using(each)}" for each in truths(frame)]
    results = run("\n".join(lines), frame, learners=learners)
    assert [each.error for each in results] == [None] * len(lines)
    return np.array([column(each) for each in results])


def assert_exact(found, *expected):
    np.testing.assert_allclose(found, np.array([list(each.values()) for each in expected]).T, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=6)
@given(frame=populations(), table=tables)
def test_right_propensity_and_arbitrary_outcome_model(estimator, frame, table):
    found = estimates(
        frame, lambda _: f"{estimator}outcome = wrong, folds = 1)", learners={"wrong": arbitrary_learner(table)}
    )
    assert_exact(found, truths(frame))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=6)
@given(frame=populations())
def test_right_outcome_model_and_arbitrary_propensity(estimator, frame):
    assert_exact(
        estimates(frame, lambda each: f"{estimator}{right_outcome(each)}, propensity = known(P))"), truths(frame)
    )


@settings(max_examples=6)
@given(frame=populations())
def test_single_model_estimators_need_only_their_own(frame):
    assert_exact(estimates(frame, lambda _: "ipw"), truths(frame))
    assert_exact(estimates(frame, lambda each: f"gformula({right_outcome(each)})"), truths(frame))


@pytest.mark.parametrize("estimator", ["aipw(", "tmle(", "itmle("])
@settings(max_examples=4)
@given(frame=populations())
def test_overlapping_and_collinear_subgroups(estimator, frame):
    clause = "within(low: S < 2, high: S > 0, top: S == 2, all: S >= 0)"
    expected = [truths(frame, rows) for rows in (frame.S < 2, frame.S > 0, frame.S == 2, frame.S >= 0)]
    assert_exact(estimates(frame, lambda _: f"{estimator}outcome = mean)", clause), *expected)
    assert_exact(
        estimates(frame, lambda each: f"{estimator}{right_outcome(each)}, propensity = known(P))", clause), *expected
    )


@given(frame=populations())
def test_pair_model_with_the_right_propensity(frame):
    """The paper averages over i != j, so the n pairs of a person with themself are what it leaves out."""
    n = len(frame)
    constant = np.sign(frame.Y[frame.A == 1].to_numpy()[:, None] - frame.Y[frame.A == 0].to_numpy()).mean()
    result = analyse("net_benefit(Y) ~ adjust(factor(S)) using aipw(outcome = gpi(terms = ()))", frame)
    assert column(result)[0] == pytest.approx((n * truths(frame)["net_benefit(Y)"] - constant) / (n - 1), abs=1e-7)


@given(frame=populations(null=True).map(lambda frame: frame[frame.S == 0]), wrong=tables)
def test_pair_model_that_is_right_needs_no_propensity(frame, wrong):
    """Three strata alike in their outcomes, with a shift under treatment: one constant fits every pair."""
    frame = frame.assign(Y=frame.Y + frame.A)
    whole = pd.concat([frame.assign(S=s, P=p / 4) for s, p in enumerate(wrong)])
    result = analyse("net_benefit(Y) ~ adjust(factor(S)) using aipw(outcome = gpi, propensity = known(P))", whole)
    expected = np.sign(frame.Y[frame.A == 1].to_numpy()[:, None] - frame.Y[frame.A == 0].to_numpy()).mean()
    assert column(result)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_control_with_both_wrong_every_estimand_is_off(estimator):
    cells = {
        (0, 0): [40, 20, 2, 2],
        (0, 1): [6, 1, 1, 1],
        (1, 0): [1, 1, 4, 4],
        (1, 1): [2, 2, 10, 50],
        (2, 0): [1, 1, 3, 1],
        (2, 1): [1, 2, 3, 9],
    }
    rows = [(s, a, y, float(y > 2)) for (s, a), counts in cells.items() for y in np.repeat(VALUES, counts)]
    frame = pd.DataFrame(rows, columns=["S", "A", "Y", "D"])
    found = estimates(frame, lambda _: f"{estimator}outcome = mean, propensity = mean)")[:, 0]
    assert (np.abs(found - list(truths(frame).values())) > 0.02).all()
