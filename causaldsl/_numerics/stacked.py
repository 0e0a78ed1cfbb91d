"""Many linear or logistic models on the same columns, fitted together. They differ in the weights of their rows.

The folds of cross-fitting are such models, and so are resamples and re-randomisations. Only the plain case is solved:
a model whose columns are nearly collinear, or whose likelihood has no clear maximum, is marked for `fit_glm`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causaldsl._numerics.arrays import Array

_MOST_INFLATION = 1e5
_STEPS = 25
_FAR, _CONVERGED = 0.25, 1e-8
"""Bounds on how far a step moves any linear predictor."""
_LARGEST_LOGIT = 25


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Some rows, few enough to stay in the processor's cache, and the models that they train."""

    z: Array
    """[1, x - centre], with a column for each row."""
    span: slice
    """Their place among the rows of all the blocks."""
    models: Array | slice
    weights: Array | None = None
    """A value for each row, or a row of them for each of `models`."""
    pairs: Array | None = None
    """The product of each two columns. It saves time where the models are many and the columns few."""

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def grams(self, weights: Array | None) -> Array:
        """Z'WZ, or one for each row of `weights`."""
        if weights is None or weights.ndim == 1:
            return (self.z if weights is None else self.z * weights) @ self.z.T
        width, rows = self.z.shape
        if self.pairs is not None:
            return (weights @ self.pairs.T).reshape(-1, width, width)
        return ((self.z * weights[:, None]).reshape(-1, rows) @ self.z.T).reshape(-1, width, width)

    def products(self, vectors: Array) -> Array:
        """v'z for a stack of vectors, with the rows on the last axis."""
        return (vectors.reshape(-1, len(self.z)) @ self.z).reshape(*vectors.shape[:-1], -1)

    def reach(self, roots: Array) -> Array:
        """z' R R' z for each root R and each row."""
        if self.pairs is not None:
            return (roots @ roots.mT).reshape(len(roots), -1) @ self.pairs
        whitened = self.products(roots.mT)
        return np.einsum("kji,kji->ki", whitened, whitened)


@dataclass(frozen=True, eq=False)
class StackedFits:
    """Each array has an entry for each model."""

    coefficients: Array
    """Targets by columns."""
    roots: Array
    """R with R R' the inverse of the information."""
    is_plain: Array


def columns_of(x: Array, centre: Array) -> Array:
    """A block's `z`."""
    z = np.empty((x.shape[1] + 1, len(x)))
    z[0] = 1
    np.subtract(x.T, centre[:, None], out=z[1:])
    return z


def expit(eta: Array) -> Array:
    """In place, and several times as fast as scipy's."""
    np.exp(np.negative(eta, out=eta), out=eta)
    eta += 1
    return np.reciprocal(eta, out=eta)


def least_squares(stack: Sequence[RowBlock], count: int, y: Array) -> StackedFits:
    """`y` has a row for each target, over the blocks' rows."""
    width, origin = len(stack[0].z), y[:, :1]
    grams, totals = np.zeros((count, width, width)), np.zeros((count, len(y), width))
    for block in stack:
        own = y[:, block.span] - origin
        grams[block.models] += block.grams(block.weights)
        totals[block.models] += (own if block.weights is None else own * block.weights[..., None, :]) @ block.z.T
    roots, is_plain = _inverse_roots(grams)
    coefficients = totals @ roots @ roots.mT
    coefficients[..., :1] += origin
    return StackedFits(coefficients, roots, is_plain)


def logistic(stack: Sequence[RowBlock], count: int, y: Array) -> StackedFits:
    """Newton's method, for one target. `y` covers the blocks' rows, or has a row of them for each model.

    The models move as one while they are far from the maximum. Near it, the information is formed only at the end.
    """
    extent = np.max([np.maximum(block.z.max(axis=1), -block.z.min(axis=1)) for block in stack], axis=0)
    beta, is_plain = np.zeros(len(extent)), np.ones(count, dtype=bool)
    afresh, drift = True, np.inf
    with np.errstate(all="ignore"):
        beta[0] = np.log(y.mean() / (1 - y.mean()))
        for _ in range(_STEPS):
            gradients, grams = _derivatives(stack, count, y, beta, afresh)
            if afresh:
                roots, is_regular = _inverse_roots(grams)
                is_plain &= is_regular
            step = np.where(is_plain[:, None], (gradients[:, None] @ roots @ roots.mT)[:, 0], 0)
            if beta.ndim == 1 and np.abs(shared := step.mean(axis=0)) @ extent > _FAR:
                beta = beta + shared
                continue
            beta, moves = beta + step, np.abs(step) @ extent
            if (moved := moves.max()) < _CONVERGED and afresh:
                break
            # Each step shrinks the next in proportion to how far it is from where the information was formed.
            drift = moved if afresh else drift
            afresh = drift > _FAR or moved * drift < 10 * _CONVERGED
        else:
            is_plain &= afresh and beta.ndim == 2 and moves < _CONVERGED
    beta = np.broadcast_to(beta, (count, len(extent)))
    if (np.abs(beta) @ extent).max() > _LARGEST_LOGIT:
        for block in stack:
            is_plain[block.models] &= np.abs(beta[block.models] @ block.z).max(axis=1) < _LARGEST_LOGIT
    return StackedFits(beta[:, None], roots, is_plain)


def _derivatives(stack: Sequence[RowBlock], count: int, y: Array, beta: Array, both: bool) -> tuple[Array, Array]:
    """Each model's score, and if `both` its information. `beta` is the same for all, or has a row for each."""
    width = beta.shape[-1]
    gradients, grams = np.zeros((count, width)), np.zeros((count, width, width))
    for block in stack:
        mean = expit((beta if beta.ndim == 1 else beta[block.models]) @ block.z)
        gradients[block.models] += block.weighted(y[..., block.span] - mean) @ block.z.T
        if both:
            grams[block.models] += block.grams(block.weighted(mean * (1 - mean)))
    return gradients, grams


def _inverse_roots(grams: Array) -> tuple[Array, Array]:
    """The roots, and which matrices are far from singular. The others' roots mean nothing."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.diagonal(grams, axis1=1, axis2=2))
        unit = grams / (scale[:, None] * scale[..., None])
    is_plain, identity = np.isfinite(unit).all(axis=(1, 2)), np.eye(grams.shape[1])
    unit[~is_plain], scale[~is_plain] = identity, 1
    try:
        lower = np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:
        is_plain &= np.linalg.eigvalsh(unit)[:, 0] > 1 / _MOST_INFLATION
        lower = np.linalg.cholesky(np.where(is_plain[:, None, None], unit, identity))
    roots = np.linalg.inv(lower).mT
    return roots / scale[..., None], is_plain & (np.vecdot(roots, roots).max(axis=1) < _MOST_INFLATION)
