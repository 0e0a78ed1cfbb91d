"""The array type, and products of a tall matrix that never copy it whole."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK_CELLS = 1 << 16
_BINS = 512
_WIDE, _SPARSE_SHARE = 200, 0.04


def blocks(rows: int, width: int, cells: int = _BLOCK_CELLS) -> Iterator[slice]:
    """Slices that cover `rows`, each of about `cells` cells."""
    step = max(cells // max(width, 1), min(width, 1024), 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def is_sparse(x: Array) -> bool:
    """Whether x is wide and nearly all 0, as a factor of many levels makes it. A few rows are taken to tell."""
    if x.ndim != 2 or x.shape[1] < _WIDE:
        return False
    if not isinstance(x, np.ndarray):
        return True
    some = x[:: len(x) // 16 + 1]
    return bool(np.count_nonzero(some) < _SPARSE_SHARE * some.size)


def compressed(x: Array) -> Any:
    """As a sparse array, which the products here take too."""
    from scipy import sparse

    if sparse.issparse(x):
        return x
    rows, columns = np.divmod(np.flatnonzero(x != 0), x.shape[1])
    return sparse.csr_array((x[rows, columns], (rows, columns)), shape=x.shape)


def centred_gram(x: Array, centre: Array, weight: Array | None) -> Array:
    """Z'WZ for Z = [1, x - centre]."""
    rows, width = x.shape
    root = np.ones(rows) if weight is None else np.sqrt(weight)
    if is_sparse(x):
        return _sparse_gram(x, centre, root)
    gram = np.zeros((width + 1, width + 1))
    for block in blocks(rows, width, _BLOCK_CELLS // 2):
        part = x[block] - centre
        if weight is not None:
            part *= root[block, None]
        gram[1:, 1:] += part.T @ part
        gram[0, 1:] += root[block] @ part
    gram[1:, 0] = gram[0, 1:]
    gram[0, 0] = root @ root
    return gram


def _sparse_gram(x: Array, centre: Array, root: Array) -> Array:
    """Columns whose weight lies mostly on zeros are centred after the product, where that loses no digits."""
    from scipy import sparse

    stored = compressed(x)
    is_late = root**2 @ (stored != 0) < root @ root / 2
    early = np.flatnonzero(~is_late)
    centred = np.column_stack([np.ones(len(root)), stored[:, early].toarray() - centre[early]])
    places = np.argsort(np.concatenate([[0], early + 1, np.flatnonzero(is_late) + 1]))
    z = sparse.hstack([sparse.csr_array(centred), stored[:, is_late]], format="csc")[:, places] * root[:, None]
    gram, shift = (z.T @ z).toarray(order="C"), np.append(0, centre * is_late)
    totals = gram[0] - shift * gram[0, 0] / 2
    gram -= np.column_stack([shift, totals]) @ np.array([totals, shift])
    return gram


def centred_product(x: Array, centre: Array, coefficients: Array) -> Array:
    """Z b for Z = [1, x - centre]. `coefficients` is a vector or has a column for each target."""
    if not len(centre):
        return np.zeros(x.shape[:-1] + coefficients.shape[1:]) + coefficients[0]
    slopes = coefficients[1:]
    product = (compressed(x) if slopes.ndim > 1 and is_sparse(x) else x) @ slopes
    product += coefficients[0] - centre @ slopes
    return product


def centred_products(x: Array, centre: Array, coefficients: Array) -> Array:
    """Z b for each row b of `coefficients`, as a row each. `centre` is one for all, or has a row for each."""
    slopes = coefficients[:, 1:]
    products = slopes @ (compressed(x) if len(slopes) >= _WIDE and is_sparse(x) else x).T
    products += (coefficients[:, 0] - np.vecdot(slopes, centre))[:, None]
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
    if len(gram) == 1 and gram[0, 0] > 0:
        return gram**-0.5, []
    factored = Factored(gram, tolerance)
    return factored.root(), factored.left_out


class Factored:
    """The Cholesky factor of a Gram matrix on its independent columns, as `inverse_root` chooses them.

    A wide one goes to LAPACK's triangular routines, whose import would take longer than a small analysis.
    """

    def __init__(self, gram: Array, tolerance: float = 1e-11) -> None:
        scale = np.sqrt(gram.diagonal())
        scale[scale == 0] = np.inf
        unit = gram / scale
        unit /= scale[:, None]
        self._lower, kept = _cholesky(unit, tolerance)
        self.left_out = sorted(set(range(len(gram))).difference(kept))
        self._kept: Any = kept if self.left_out else slice(None)
        self._scale, self._size = scale[self._kept], len(gram)

    def root(self) -> Array:
        root = np.zeros((self._size, len(self._lower)))
        if self._size < _WIDE or not root.size:
            root[self._kept] = np.linalg.inv(self._lower).T / self._scale[:, None]
        else:
            root[self._kept] = _lapack().dtrtri(self._lower, lower=True)[0].T / self._scale[:, None]
        return root

    def solve(self, values: Array) -> Array:
        """The inverse times a vector."""
        if self._size < _WIDE:
            return self._small_root @ (values @ self._small_root)
        found = np.zeros(self._size)
        found[self._kept] = _lapack().dpotrs(self._lower, values[self._kept] / self._scale, lower=True)[0] / self._scale
        return found

    _small_root = cached_property(root)


def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


def _cholesky(matrix: Array, tolerance: float) -> tuple[Array, list[int]]:
    """The lower factor of the independent columns, and which they are. A singular matrix is taken by halves."""
    size, half = len(matrix), len(matrix) // 2
    with suppress(np.linalg.LinAlgError):
        lower, failed = _lapack().dpotrf(matrix.T, lower=True) if size >= _WIDE else (np.linalg.cholesky(matrix), 0)
        if not failed and (lower.diagonal() ** 2 > tolerance).all():
            return lower, list(range(size))
    if size == 1:
        return np.zeros((0, 0)), []
    first, early = _cholesky(matrix[:half, :half], tolerance)
    link = np.linalg.solve(first, matrix[early, half:])
    second, late = _cholesky(matrix[half:, half:] - link.T @ link, tolerance)
    lower, count = np.zeros((len(early) + len(late),) * 2, order="F"), len(early)
    lower[:count, :count], lower[count:, :count], lower[count:, count:] = first, link.T[late], second
    return lower, early + [half + j for j in late]


def order_statistics(values: Array, ranks: Array) -> Array:
    """`np.sort(values)[ranks]`, with no NaN among the values. Of many, only the bins that hold those are sorted."""
    if len(values) < 2 * _BINS or not 1e-300 < (span := float(values.max()) - float(least := values.min())) < np.inf:
        return np.sort(values)[ranks]
    bins = ((values - least) * (_BINS / span)).astype(np.intp)
    counts = np.bincount(bins)
    holding, wanted = np.searchsorted(counts.cumsum(), ranks, "right"), np.zeros(len(counts), dtype=bool)
    wanted[holding] = True
    return np.sort(values[wanted.take(bins)])[ranks - (counts * ~wanted).cumsum()[holding]]


def is_binary(values: Array) -> bool:
    """Whether all that is not missing is 0 or 1."""
    return all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in (values[:16], values))
