"""What a family of `conditional` is given and gives back, and the limit of a likelihood that has no maximum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl.kit import Array, Fit, Study, Undefined, counted

_RANK = 1e-7
_NEARLY_PERFECT = 1e-4
_GAIN = 1e-8
_ROWS_PER_COEFFICIENT = 7


@dataclass(frozen=True, eq=False)
class ModelRows:
    """One outcome in one group."""

    study: Study
    x: Array
    """With no intercept. The treated arms' indicators come last, and the other columns are standardised."""
    arms: int
    """How many treated arms there are."""
    offset: Array
    weights: Array
    robust: bool
    own: Array | None = None
    """Where the last columns stand for a product with the treatment: that product's own columns."""

    @cached_property
    def y(self) -> Array:
        y = self.study.outcomes[0].values
        if not np.ptp(y) and not (y[0] and np.ptp(self.offset)):
            raise Undefined("the outcome never varies")
        return y

    @property
    def crowding(self) -> str | None:
        """The counts in words, where the rows are too few for methods that take the coefficients to be few."""
        rows, width = self.x.shape
        if rows < _ROWS_PER_COEFFICIENT * width:
            width = int(np.linalg.matrix_rank(self.x))
        if rows >= _ROWS_PER_COEFFICIENT * width:
            return None
        return f"{counted(rows, 'row')} for {counted(width, 'coefficient')}"


@dataclass(frozen=True, eq=False)
class TreatmentFit:
    """The treated arms' coefficients. One that has no finite and unique estimate is NaN."""

    coefficients: Array
    covariance: Array
    """The model's own."""
    deviations: Array
    """A row for each row: its weighted score times the inverse information."""
    infinite: Array
    """Which of the coefficients are NaN because they run to infinity."""
    rank: int
    """How many coefficients the whole model has."""
    perfect: int = 0
    """How many rows it predicts perfectly."""
    df: int | Callable[[Array], float] | None = None
    """Where the model has a residual variance. A function gives those of a weighted sum of the coefficients."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    corrected: bool = False
    """The deviations allow for each cluster's leverage."""
    of_arms: Fit | None = None
    """Each arm's adjusted mean or rate."""
    corrections: tuple[str, ...] = ()
    """The names of the ways in which an earlier release gave other numbers."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where a search for the maximum ended."""

    coefficients: Array
    information: Array
    scores: Array
    """A row for each row of the data, weighted."""
    slack: Array
    """For each linear predictor, about how much log-likelihood it could gain by running to infinity."""
    fitted: Array | None = None
    shape: float | None = None
    """A further parameter of the distribution."""

    @property
    def converged(self) -> bool:
        if not (np.isfinite(self.information).all() and np.isfinite(self.scores).all()):
            return False
        total = self.scores.sum(axis=0)
        return float(total @ np.linalg.pinv(self.information, hermitian=True) @ total) < _GAIN


Search = Callable[[Array, Array], Attempt | None]
"""Maximises a likelihood, given a design of full rank and which of its linear predictors are to stay finite."""


def maximise(design: Array, signs: Array, arms: int, search: Search) -> tuple[TreatmentFit, Attempt]:
    """The maximum of a concave likelihood in `design @ coefficients`, or under separation its limit (Geyer 2009).

    A linear predictor's sign is the direction in which it can run to infinity with no loss of likelihood, or 0. A
    row of data may have several predictors, stacked in blocks. The treated arms' columns come last.
    """
    finite = np.ones(len(design), dtype=bool)
    axes, basis = spanned(design)
    unique = identified(axes, arms)
    while True:
        attempt = search(design @ basis, finite)
        suspects = finite & (signs != 0)
        if attempt is not None and attempt.converged:
            suspects &= attempt.slack < _NEARLY_PERFECT
        if not (running := _running(design @ basis, signs, suspects, finite & ~suspects)).any():
            break
        finite = finite & ~running
        if not design[finite].any():
            raise Undefined("complete separation: the model predicts every outcome perfectly")
        axes, basis = spanned(design[finite])
    if attempt is None or not attempt.converged or np.linalg.cond(attempt.information) > 1e13:
        raise Undefined("the fit does not converge")
    known = identified(axes, arms)
    loadings = np.linalg.solve(attempt.information, basis[-arms:].T)
    found = TreatmentFit(
        np.where(known, basis[-arms:] @ attempt.coefficients, np.nan),
        basis[-arms:] @ loadings,
        attempt.scores @ loadings,
        unique & ~known,
        basis.shape[1],
        len(np.unique(np.flatnonzero(~finite) % len(attempt.scores))),
    )
    return found, attempt


def spanned(design: Array) -> tuple[Array, Array]:
    """Orthonormal axes of the rows' span, and those axes scaled to give the design orthogonal columns of size 1."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(design, mode="r"), full_matrices=False)
    kept = sizes > _RANK * sizes[0]
    return axes[kept].T, axes[kept].T * (np.sqrt(len(design)) / sizes[kept])


def identified(axes: Array, arms: int) -> Array:
    """Which of the last coefficients lie in the span of the axes."""
    return (axes[-arms:] ** 2).sum(axis=1) > 1 - 1e-10


def _running(design: Array, signs: Array, suspects: Array, held: Array) -> Array:
    """The suspects that can run to infinity while the held predictors stay still. It is a linear program."""
    running = np.zeros(len(design), dtype=bool)
    if not suspects.any():
        return running
    free = np.eye(design.shape[1])
    if held.any():
        _, sizes, axes = np.linalg.svd(np.linalg.qr(design[held], mode="r"))
        free = axes[np.count_nonzero(sizes > _RANK * np.sqrt(len(design))) :].T
    if not free.size:
        return running
    from scipy import optimize, sparse

    moves, same = np.unique(np.round(design[suspects] @ free * signs[suspects, None], 11), axis=0, return_inverse=True)
    count, width = moves.shape
    best = optimize.linprog(
        np.repeat([0.0, -1.0], [width, count]),
        sparse.hstack([sparse.csr_array(-moves), sparse.identity(count)]),
        np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    if not best.success:
        raise Undefined("the fit does not converge: the model is on the edge of separation")
    running[suspects] = best.x[width:][same.ravel()] > 0.5
    return running
