"""The array type, and products of a tall matrix that never copy it whole."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK_CELLS = 1 << 16


def blocks(rows: int, width: int, cells: int = _BLOCK_CELLS) -> Iterator[slice]:
    """Slices that cover `rows`, each of about `cells` cells."""
    step = max(cells // max(width, 1), min(width, 1024), 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def centred_gram(x: Array, centre: Array, weight: Array | None) -> Array:
    """Z'WZ for Z = [1, x - centre]."""
    rows, width = x.shape
    gram = np.zeros((width + 1, width + 1))
    root = np.ones(rows) if weight is None else np.sqrt(weight)
    for block in blocks(rows, width, _BLOCK_CELLS // 2):
        part = x[block] - centre
        if weight is not None:
            part *= root[block, None]
        gram[1:, 1:] += part.T @ part
        gram[0, 1:] += root[block] @ part
    gram[1:, 0] = gram[0, 1:]
    gram[0, 0] = root @ root
    return gram


def centred_product(x: Array, centre: Array, coefficients: Array) -> Array:
    """Z b for Z = [1, x - centre]. `coefficients` is a vector or has a column for each target."""
    product = x @ coefficients[1:] if len(centre) else np.zeros(x.shape[:-1] + coefficients.shape[1:])
    product += coefficients[0] - centre @ coefficients[1:]
    return product


def centred_products(x: Array, centre: Array, coefficients: Array) -> Array:
    """Z b for each row b of `coefficients`, as a row each. `centre` is one for all, or has a row for each."""
    slopes = coefficients[:, 1:]
    products = slopes @ x.T
    products += (coefficients[:, 0] - (slopes * centre).sum(axis=1))[:, None]
    return products


def centred_totals(x: Array, centre: Array, values: Array) -> Array:
    """Z'v for Z = [1, x - centre]."""
    total = values.sum(axis=0)
    totals = np.empty((len(centre) + 1, *total.shape))
    totals[0] = total
    if len(centre):
        totals[1:] = x.T @ values - np.multiply.outer(centre, total)
    return totals


def inverse_root(gram: Array, tolerance: float = 1e-11) -> tuple[Array, list[int]]:
    """R with R R' the inverse of `gram` on its independent columns, and the columns left out.

    A column is left out where the earlier ones explain all but `tolerance` of it. Its row of R is zero.
    """
    size = len(gram)
    if size == 1 and gram[0, 0] > 0:
        return gram**-0.5, []
    scale = np.sqrt(gram.diagonal())
    scale[scale == 0] = np.inf
    unit = gram / (scale[:, None] * scale)
    try:
        lower = np.linalg.cholesky(unit)
        if lower.diagonal().min() ** 2 > tolerance:
            return np.linalg.inv(lower).T / scale[:, None], []
    except np.linalg.LinAlgError:
        pass
    lower = np.zeros((size, size))
    kept = []
    for j in range(size):
        rest = unit[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > tolerance:
            lower[j:, j] = rest / np.sqrt(rest[0])
            kept.append(j)
    root = np.zeros((size, len(kept)))
    root[kept] = np.linalg.inv(lower[np.ix_(kept, kept)]).T / scale[kept, None]
    return root, sorted(set(range(size)) - set(kept))


def is_binary(values: Array) -> bool:
    """Whether all that is not missing is 0 or 1."""
    return all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in (values[:16], values))
