"""The chance of an event in m equal steps of hazard s, at relative risk r: 1 - (1 - s r)^m.

A logarithm and an exponential for every cell and row would take a third of an analysis's time. Where s r is small,
the binomial series gives the same table, to rounding, as one product of matrices.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from causaldsl.kit import Array

_TERMS = 16
_LARGEST_STEP, _LARGEST_SUM = 0.05, 0.5
"""With s r and m s r within these, the terms left out are under 1e-18 of the chance."""
_TINY = 1e-300


def any_step(size: Array, number: Array) -> Callable[[Array], Array]:
    """From a column of s and one of m, a function from the risks to a table of cells by risks. A step is at most 1."""
    if (number == 1).all():
        return lambda risk: np.minimum(size * risk, 1)
    unit = max((size * np.maximum(1 / _LARGEST_STEP, number / _LARGEST_SUM)).max(), _TINY)
    k = np.arange(_TERMS)
    coefficients = -np.cumprod((k - number) / (k + 1) * (size / unit), axis=1)

    def chances(risk: Array) -> Array:
        far = risk * unit > 1
        if 2 * np.count_nonzero(far) >= len(risk):
            return _by_logarithms(size, number, risk)
        table = coefficients @ _powers(np.minimum(risk * unit, 1))
        if far.any():
            table[:, far] = _by_logarithms(size, number, risk[far])
        return table

    return chances


def _powers(values: Array) -> Array:
    powers = np.empty((_TERMS, len(values)))
    powers[0] = values
    for k in range(1, _TERMS):
        np.multiply(powers[k - 1], values, out=powers[k])
    return powers


def _by_logarithms(size: Array, number: Array, risk: Array) -> Array:
    table = size * risk
    np.log(np.maximum(np.subtract(1, table, out=table), _TINY, out=table), out=table)
    return np.subtract(1, np.exp(np.multiply(table, number, out=table), out=table), out=table)
