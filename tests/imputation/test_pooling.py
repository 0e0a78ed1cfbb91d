"""Rubin's rules, and the pieces of the imputation models."""

import numpy as np
import pytest
from causaldsl_builtin.imputation import draws
from causaldsl_builtin.imputation.pooling import Pooled, degrees_of_freedom
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats


def test_a_worked_example():
    values, errors = np.array([-2.5, -3.1, -2.8, -2.2, -3.4]), np.array([1.1, 1.05, 1.2, 1, 1.15])
    found = Pooled(5, values.mean(), np.mean(errors**2) * np.eye(1), values.var(ddof=1) * np.eye(1), [169] * 2, True)
    df = degrees_of_freedom(found.missing_information[0], 5, 169)
    assert (np.sqrt(found.total[0, 0]), df) == pytest.approx((1.218606, 64.17814))
    assert found(np.eye(1), np.array([-2.8])).p_value == pytest.approx(2 * stats.t.sf(2.8 / 1.218606, df), rel=1e-5)
    assert degrees_of_freedom(0, 5, 169) == 169 and degrees_of_freedom(0.5, 5, np.inf) == 16


def test_d1_in_large_samples():
    within, between, gaps, m = np.diag([1.0, 4.0]), np.array([[0.2, 0.1], [0.1, 2.0]]), np.array([2.0, 3.0]), 10
    r, t = (1 + 1 / m) * (0.2 + 0.5) / 2, 2 * (m - 1)
    wanted = stats.f.sf((4 + 9 / 4) / 2 / (1 + r), 2, 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2)
    assert Pooled(m, gaps, within, between, [np.inf] * 3, False)(np.eye(2), gaps).p_value == pytest.approx(wanted)


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_a_donor_is_one_of_the_five_nearest(seed, rows):
    rng = np.random.default_rng(seed)
    observed, wanted = rng.normal(size=(3, rows)), 2 * rng.normal(size=(3, 200))
    distances = np.abs(wanted[:, :, None] - observed[:, None, :]).argsort(axis=2).argsort(axis=2)
    ranks = np.take_along_axis(distances, draws.matched(observed, wanted, rng)[:, :, None], axis=2)
    assert set(ranks.ravel()) == set(range(min(rows, 5)))


def test_tied_donors_all_serve():
    found = draws.matched(np.repeat([[0.0, 1.0]], 40, axis=1), np.full((1, 2000), 0.9), np.random.default_rng(0))
    assert found.min() >= 40 and len(np.unique(found)) > 30


def test_parameters_are_drawn_from_their_posterior():
    rng = np.random.default_rng(0)
    x, y = np.column_stack([np.ones(60), rng.normal(size=60)]), rng.normal(size=60)
    data = draws.Regression(np.tile(x, (8000, 1, 1)), y, np.tile([[1.0, 2.0]], (8000, 1, 1)))
    slopes, (squares,), *_ = np.linalg.lstsq(x, y)
    error = np.sqrt(squares / 58 * (np.array([1, 2]) @ np.linalg.solve(x.T @ x, [1, 2])))
    assert stats.kstest((draws.linear(data, rng)[1][:, 0] - slopes @ [1, 2]) / error, "t", [58]).pvalue > 0.001


def test_at_the_ends_a_donor_s_residual_is_carried_to_an_observed_value():
    rng, predicted = np.random.default_rng(0), np.linspace(0, 1, 200)
    y = predicted + np.tile([-2, -1, 0, 1, 2], 40)
    values, _ = draws.donated(y, predicted[None], np.repeat([[0.5, 1.4]], 5000, axis=1), rng)
    assert np.isin(values, y).all() and values.reshape(2, -1).mean(axis=1) == pytest.approx([0.5, 1.32], abs=0.06)
