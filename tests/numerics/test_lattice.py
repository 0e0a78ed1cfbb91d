"""ShiftedDistribution against the whole table."""

import numpy as np
import pytest
from scipy import stats

from causaldsl.kit import ShiftedDistribution


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def normal_table(location, cuts):
    return np.diff(stats.norm.cdf(cuts - location[:, None]), axis=1, prepend=0, append=1)


def test_normal_errors_match_the_table(rng):
    location, cuts = np.append(rng.normal(size=50), [-1e9, 1e9]), np.sort(rng.normal(0, 2, 30))
    operator, table = ShiftedDistribution(location, cuts, stats.norm.cdf, reach=6), normal_table(location, cuts)
    weight = rng.dirichlet(np.ones(52))
    assert operator.shape == table.shape
    assert np.cumsum(weight @ operator) == pytest.approx(np.cumsum(weight @ table), abs=2e-3)
    for f in np.tri(31):
        assert operator @ f == pytest.approx(table @ f, abs=2e-3)


def test_sampled_errors_match_the_table(rng):
    location, cuts, errors = rng.normal(size=40), np.sort(rng.normal(0, 2, 30)), rng.exponential(size=2000)
    weights = rng.uniform(1, 3, 2000)
    classes = np.searchsorted(cuts, location[:, None] + errors)
    table = np.array([np.bincount(row, weights, 31) for row in classes]) / weights.sum()
    operator, f, c = ShiftedDistribution(location, cuts, errors, weights), np.linspace(0, 1, 31), np.full(40, 1 / 40)
    assert operator @ f == pytest.approx(table @ f, abs=5e-4)
    assert c @ operator == pytest.approx(c @ table, abs=1e-3)
    assert operator.by_error(f, c, 0.1)[0] == pytest.approx(c @ f[classes], abs=3e-3)


def test_it_is_a_proper_distribution_and_both_products_agree(rng):
    operator = ShiftedDistribution(rng.normal(size=40), np.sort(rng.normal(size=9)), rng.normal(size=25))
    f, c = rng.normal(size=10), rng.normal(size=40)
    assert operator @ np.ones(10) == pytest.approx(1, abs=1e-12)
    assert min((operator @ unit).min() for unit in np.eye(10)) > -1e-12
    assert (c @ operator) @ f == pytest.approx(c @ (operator @ f), abs=1e-12)


def test_slopes_are_derivatives(rng):
    location, cuts, f = rng.normal(size=60), np.sort(rng.normal(0, 2, 400)), np.linspace(0, 1, 401)
    expected = stats.norm.pdf(cuts - location[:, None]) @ np.diff(f)
    assert ShiftedDistribution(location, cuts, stats.norm.cdf, reach=6).slopes(f, 0.02) == pytest.approx(
        expected, abs=2e-3
    )

    errors, c = rng.normal(size=30), np.full(60, 1 / 60)
    inner = (errors > errors.min() + 0.2) & (errors < errors.max() - 0.2)
    up, down = (c @ f[np.searchsorted(cuts, location[:, None] + errors + step)] for step in (0.2, -0.2))
    found = ShiftedDistribution(location, cuts, errors).by_error(f, c, 0.2)[1]
    assert found[inner] == pytest.approx((up - down)[inner] / 0.4, abs=3e-3)


def test_degenerate_inputs():
    assert ShiftedDistribution(np.zeros(3), np.array([]), np.zeros(2)) @ np.array([7.0]) == pytest.approx(7)
    certain = ShiftedDistribution(np.array([0.0, 1, 2]), np.array([0.5, 1.5]), np.zeros(4))
    assert certain @ np.array([3.0, 5, 4]) == pytest.approx([3, 5, 4])
