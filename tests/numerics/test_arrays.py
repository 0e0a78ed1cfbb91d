"""The products of tall matrices, against plain dense algebra."""

import numpy as np
import pytest

from causaldsl._numerics.arrays import (
    Factored,
    centred_gram,
    centred_product,
    centred_products,
    inverse_root,
    order_statistics,
)


@pytest.mark.parametrize("levels", [5, 300])
def test_products_with_a_factor_and_a_column_far_from_zero(levels):
    rng = np.random.default_rng(0)
    dummies = rng.integers(levels, size=(900, 1)) == np.arange(levels + 1)
    x, weight = np.column_stack([dummies, rng.normal(1e6, 1, 900), np.full(900, 0.1)]), rng.uniform(0, 2, 900)
    centre = np.append(x[:, :-1].mean(axis=0), 0.1)
    z, b = np.column_stack([np.ones(900), x - centre]), rng.normal(size=(levels + 4, 250))
    gram = centred_gram(x, centre, weight)
    np.testing.assert_allclose(gram, (z.T * weight) @ z, atol=1e-10)
    assert not gram[[-3, -1]].any()
    np.testing.assert_allclose(centred_product(x, centre, b), z @ b, atol=1e-7)
    np.testing.assert_allclose(centred_products(x, centre, b.T), (z @ b).T, atol=1e-7)


@pytest.mark.parametrize("dependent", [[], [0], [3], [1, 2, 17, 18, 39], list(range(40))])
@pytest.mark.parametrize("width", [40, 450])
def test_an_inverse_root_leaves_out_the_columns_that_earlier_ones_explain(dependent, width):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(900, width))
    for j in dependent:
        x[:, j] = x[:, :j] @ rng.normal(size=j)
    root, left_out = inverse_root(x.T @ x)
    kept = np.delete(x, dependent, axis=1)
    assert left_out == dependent and not root[dependent].any()
    np.testing.assert_allclose(Factored(x.T @ x).solve(x[0]), root @ (x[0] @ root), atol=1e-12)
    root = np.delete(root, dependent, axis=0)
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(kept.T @ kept), atol=1e-12)


@pytest.mark.parametrize("size", [1, 50, 5000])
def test_order_statistics_are_those_of_a_sort(size):
    rng = np.random.default_rng(2)
    ranks, normal = np.append(rng.integers(size, size=8), [0, size - 1]), rng.normal(size=size)
    for values in (normal, normal.round(), np.exp(20 * normal), 0 * normal, np.sign(normal) * 1e308, normal * 1e-320):
        assert np.array_equal(order_statistics(values, ranks), np.sort(values)[ranks])
