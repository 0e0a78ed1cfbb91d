"""A working model's coefficients, with a covariance that does not need the model to be right (Huber 1967)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from causaldsl.kit import (
    Array,
    Design,
    Fit,
    GlmFit,
    Mention,
    TestResult,
    Undefined,
    counted,
    fit_glm,
    inverse_root,
    listing,
    wald_test,
)

_PERFECT = 1e-6
_ALONE = 1e-7
"""A unit within this of leverage 1 alone determines a coefficient."""
_INFINITE = "it has no finite estimate, since it predicts some rows perfectly"


@dataclass(frozen=True, eq=False)
class ModelColumns:
    """Without the intercept."""

    values: Array
    names: Sequence[str]
    terms: Sequence[Mention]


@dataclass(frozen=True, eq=False)
class Sandwich:
    """A fit, held in the coordinates in which its information is the identity. Coefficient 0 is the intercept."""

    coefficients: Array
    loadings: Array
    """A row for each coefficient: how it moves with each coordinate."""
    position: Array
    """The coordinates that `loadings` turns into the slopes."""
    deviations: Array
    """A row for each unit. The design makes the covariance from them."""
    alone: Array
    """A row for each direction that one unit determines by itself, and whose variance therefore cannot be seen."""
    rounding: float
    """A variance no larger than this is 0."""
    design: Design
    free: Array
    """A row for each coefficient: how it moves along the directions in which the likelihood has no maximum."""
    perfect: Array
    """The rows that those directions predict perfectly, and that add nothing to the other coefficients."""

    @property
    def df(self) -> float | None:
        return self.design.df_among(np.arange(len(self.design)))

    def is_infinite(self, coefficient: int) -> bool:
        return bool(self.free[coefficient].any())

    def obstacle(self, chosen: Sequence[int]) -> str | None:
        """Why these coefficients have no usable covariance, if they have none."""
        if (units := len(self.deviations)) <= len(chosen):
            return f"{counted(units, self.design.unit_noun)} are too few for {counted(len(chosen), 'coefficient')}"
        axes = self._axes(chosen)
        if not axes.shape[1]:
            return _INFINITE
        if len(self.alone) and np.abs(self.alone @ axes).max() > 1e-5:
            return f"a single {self.design.unit_noun} determines a coefficient, so its variance cannot be estimated"
        spread = self.deviations @ axes
        sizes = np.linalg.eigvalsh(spread.T @ spread)
        if sizes[0] > max(1e-8 * sizes[-1], self.rounding):
            return None
        return "the residuals leave a coefficient with no variance"

    def wald(self, chosen: Sequence[int]) -> TestResult:
        """The test that these slopes are all 0: b' V^-1 b, taken on orthogonal axes to keep its precision."""
        if reason := self.obstacle(chosen):
            raise Undefined(reason)
        axes = self._axes(chosen)
        own = Fit(self.position @ axes, self.deviations @ axes * len(self.deviations), by_unit=True)
        return wald_test(self.position @ axes, self.design.covariance(own).matrix, self.df)

    def _axes(self, chosen: Sequence[int]) -> Array:
        """Orthonormal axes of those combinations of the coefficients that are finite."""
        rows, free = self.loadings[list(chosen)], self.free[list(chosen)]
        if free.any():
            rows = linalg.null_space(free.T, rcond=1e-7).T @ rows
        return rows.T / np.linalg.norm(rows) if len(rows) == 1 else np.linalg.qr(rows.T)[0]


def fit_sandwich(design: Design, matrix: ModelColumns, y: Array, family: str, covariance: str) -> Sandwich:
    """Fit y on the matrix. Raises Undefined where the matrix lacks full rank or no coefficient has a finite estimate.

    With expected information H, score r and leverage h, a row's deviation is H^-1 x r divided by 1 (HC0),
    sqrt(1 - h) (HC2) or 1 - h (HC3). HC1 is HC0 times n / (n - k) (MacKinnon and White 1985).

    Under separation the likelihood's limit is that of the rows not predicted perfectly (Geyer 2009). A coefficient
    that those rows determine has a finite limit, and is reported.
    """
    z, centre, to_slopes = _orthogonal(matrix)
    origin = float(y[0]) if family == "linear" else 0.0
    y, weights = y - origin, design.weights
    rows, free = np.arange(len(z)), np.zeros((z.shape[1] + 1, 0))
    to_coefficients = np.block([[1, -centre @ to_slopes], [np.zeros((len(centre), 1)), to_slopes]])
    lengths = np.linalg.norm(to_coefficients, axis=1, keepdims=True)
    while not (fit := fit_glm(z[rows], y[rows], family, None if weights is None else weights[rows])).converged:
        perfect = predicted_perfectly(fit, z[rows], y[rows])
        rows = rows[~perfect]
        if not perfect.any() or len(rows) < 3 or not np.ptp(y[rows]):
            raise _no_maximum(matrix, y, family, weights)
        middle = z[rows].mean(axis=0)
        _, sizes, axes = np.linalg.svd(z[rows] - middle, full_matrices=len(rows) < z.shape[1])
        sizes = np.pad(sizes, (0, len(axes) - len(sizes)))
        change = np.vstack([-middle @ axes.T, axes.T])
        kept = sizes > 1e-7 * np.sqrt(len(rows))
        free = np.hstack([free, to_coefficients @ change[:, ~kept]])
        to_coefficients = np.hstack([to_coefficients[:, :1], to_coefficients @ change[:, kept]])
        z = (z - middle) @ axes[kept].T
    eta = fit.linear_predictor(z[rows])
    score, information = fit.family.working(y[rows], eta, fit.family.mean(eta))
    if weights is not None:
        score, information = score * weights[rows], information * weights[rows]
    middle = information @ z[rows] / information.sum()
    own = np.column_stack([np.ones(len(rows)), z[rows] - middle])
    root = inverse_root((own.T * information) @ own)[0]
    if root.shape[1] <= z.shape[1]:
        raise _no_maximum(matrix, y, family, weights)
    coefficients = to_coefficients @ np.append(
        fit.coefficients[0] - fit.centre @ fit.coefficients[1:], fit.coefficients[1:]
    )
    coefficients[0] += origin
    return Sandwich(
        coefficients,
        to_coefficients @ np.vstack([root[0] - middle @ root[1:], root[1:]]),
        np.linalg.solve(root, fit.coefficients),
        *_deviations(design, rows, own @ root, score, information, covariance),
        1e-20 * (float(y.var()) if family == "linear" else 1.0),
        design,
        np.where(np.abs(free) > 1e-7 * lengths, free, 0),
        np.setdiff1d(np.arange(len(z)), rows),
    )


def predicted_perfectly(fit: GlmFit, x: Array, y: Array) -> Array:
    """The rows whose fitted mean has run to their outcome, at the edge of the family's range."""
    return (np.abs(fit.predict(x) - y) < _PERFECT) & (fit.family.variance(y) == 0)


def _no_maximum(matrix: ModelColumns, y: Array, family: str, weights: Array | None) -> Undefined:
    growing = [matrix.names[j] for j in fit_glm(matrix.values, y, family, weights).separating]
    cause = f"{listing(growing)} can predict the outcome perfectly" if growing else "the likelihood has no maximum"
    cause = "the outcome never varies" if np.ptp(y) == 0 else f"{cause} (`family = linear` cannot fail so)"
    return Undefined(f"the fit does not converge: {cause}")


def _orthogonal(matrix: ModelColumns) -> tuple[Array, Array, Array]:
    """Orthogonal columns (x - centre) T, with the centre and T.

    Far from 0, a covariate's product with the treatment is almost the treatment itself, and a Gram matrix could not
    tell them apart.
    """
    x = matrix.values
    if len(x) <= x.shape[1] + 1:
        raise Undefined(f"{counted(len(x), 'row')} are too few for {counted(x.shape[1] + 1, 'coefficient')}")
    centre = x.mean(axis=0)
    centred = x - centre
    triangle = np.linalg.qr(centred, mode="r")
    redundant = np.abs(np.diag(triangle)) <= 1e-10 * np.sqrt(np.einsum("ij,ij->j", x, x))
    if redundant.any():
        names = listing(matrix.names[j] for j in np.flatnonzero(redundant).tolist())
        raise Undefined(f"the model is rank deficient: the other columns determine {names}")
    to_slopes = np.linalg.inv(triangle) * np.sqrt(len(x))
    return centred @ to_slopes, centre, to_slopes


def _deviations(
    design: Design, rows: Array, z: Array, score: Array, information: Array, covariance: str
) -> tuple[Array, Array]:
    """Each unit's deviation, and the directions along which a unit has leverage 1. In z the information is 1.

    With G clusters, HC3 deletes each in turn, and HC1's factor is G / (G - 1) (n - 1) / (n - k).
    """
    unit = design.by_row(np.arange(design.units))[rows]
    deviations, alone = np.zeros((design.units, z.shape[1])), []
    np.add.at(deviations, unit, z * score[:, None])
    order = np.argsort(unit, kind="stable")
    codes, starts, sizes = np.unique(unit[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        members, own = order[starts[sizes == size, None] + np.arange(size)], codes[sizes == size]
        weighted = z[members] * np.sqrt(information[members])[..., None]
        if size == 1:
            lengths = np.linalg.norm(weighted, axis=2)
            axes = weighted / np.maximum(lengths, 1e-300)[..., None]
        else:
            _, lengths, axes = np.linalg.svd(weighted, full_matrices=False)
        rest = 1 - lengths**2
        alone.append(axes[rest <= _ALONE])
        if covariance in ("HC2", "HC3"):
            inflation = np.divide(1, rest, out=np.zeros_like(rest), where=rest > _ALONE)
            excess = inflation ** (0.5 if covariance == "HC2" else 1) - 1
            deviations[own] += np.einsum("gk,gkj->gj", excess * np.einsum("gkj,gj->gk", axes, deviations[own]), axes)
    if covariance == "HC1":
        # A survey's own factor takes the place of the first.
        units = 1 if design.survey else design.units / max(design.units - 1, 1)
        deviations *= np.sqrt(units * (len(score) - 1) / (len(score) - z.shape[1]))
    return deviations, np.concatenate(alone)
