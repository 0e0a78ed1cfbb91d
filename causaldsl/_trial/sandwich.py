"""A working model's coefficients, with a covariance that does not need the model to be right (Huber 1967)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causaldsl._bind.matrices import Matrix
from causaldsl._bind.sample import Sample
from causaldsl._engine.contrasts import wald_test
from causaldsl._engine.deletion import Geometry
from causaldsl._errors import counted, listing
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import fit_glm
from causaldsl._results import TestResult


class NoFit(Exception):
    """The model has no unique, finite estimate, or a test of it has no covariance. The message says why."""


@dataclass(frozen=True, eq=False)
class Sandwich:
    """A fit, held in the coordinates in which its information is the identity. Coefficient 0 is the intercept."""

    coefficients: Array
    loadings: Array
    """A row for each coefficient: how it moves with each coordinate."""
    position: Array
    """The coordinates that `loadings` turns into the slopes."""
    deviations: Array
    """A row for each unit. Their sum of squares and products is the covariance."""
    alone: Array
    """A row for each direction that one unit determines by itself, and whose variance therefore cannot be seen."""
    rounding: float
    """A variance no larger than this is 0."""
    unit_noun: str

    def obstacle(self, chosen: Sequence[int]) -> str | None:
        """Why these coefficients have no usable covariance, if they have none."""
        if (units := len(self.deviations)) <= len(chosen):
            return f"{counted(units, self.unit_noun)} are too few for {counted(len(chosen), 'coefficient')}"
        axes = self._axes(chosen)
        if len(self.alone) and np.abs(self.alone @ axes).max() > 1e-5:
            return f"a single {self.unit_noun} determines a coefficient, so its variance cannot be estimated"
        spread = self.deviations @ axes
        sizes = np.linalg.eigvalsh(spread.T @ spread)
        if sizes[0] > max(1e-8 * sizes[-1], self.rounding):
            return None
        return "the residuals leave a coefficient with no variance"

    def wald(self, chosen: Sequence[int], df: float | None) -> TestResult:
        """The test that these slopes are all 0: b' V^-1 b, taken on orthogonal axes to keep its precision."""
        if reason := self.obstacle(chosen):
            raise NoFit(reason)
        axes = self._axes(chosen)
        spread = self.deviations @ axes
        return wald_test(self.position @ axes, spread.T @ spread, df)

    def _axes(self, chosen: Sequence[int]) -> Array:
        rows = self.loadings[list(chosen)]
        return rows.T / np.linalg.norm(rows) if len(rows) == 1 else np.linalg.qr(rows.T)[0]


def fit_sandwich(sample: Sample, matrix: Matrix, y: Array, family: str, covariance: str) -> Sandwich:
    """Fit y on the matrix. Raises NoFit where the matrix lacks full rank or the likelihood has no maximum.

    With expected information H, score r and leverage h, a row's deviation is H^-1 x r divided by 1 (HC0),
    sqrt(1 - h) (HC2) or 1 - h (HC3). HC1 is HC0 times n / (n - k) (MacKinnon and White 1985).
    """
    z, centre, to_slopes = _orthogonal(matrix)
    origin = float(y[0]) if family == "linear" else 0.0
    y = y - origin
    fit = fit_glm(z, y, family, sample.weights)
    eta = fit.linear_predictor(z)
    score, information = fit.family.working(y, eta, fit.family.mean(eta))
    if sample.weights is not None:
        score, information = score * sample.weights, information * sample.weights
    geometry = Geometry(sample, z, np.arange(len(z)), information, ())
    if not fit.converged or geometry.root.shape[1] <= z.shape[1]:
        growing = [matrix.names[j] for j in fit_glm(matrix.values, y, family, sample.weights).separating]
        cause = f"{listing(growing)} can predict the outcome perfectly" if growing else "the likelihood has no maximum"
        cause = "the outcome never varies" if np.ptp(y) == 0 else f"{cause} (`family = linear` cannot fail so)"
        raise NoFit(f"the fit does not converge: {cause}")
    slopes = to_slopes @ fit.coefficients[1:]
    intercept = origin + fit.coefficients[0] - fit.centre @ fit.coefficients[1:] - centre @ slopes
    slope_loadings = to_slopes @ geometry.root[1:]
    intercept_loading = geometry.root[0] - geometry.centre @ geometry.root[1:] - centre @ slope_loadings
    return Sandwich(
        np.append(intercept, slopes),
        np.vstack([intercept_loading, slope_loadings]),
        np.linalg.solve(geometry.root, fit.coefficients),
        _deviations(geometry, score, covariance),
        _alone(geometry),
        1e-20 * (float(y.var()) if family == "linear" else 1.0),
        sample.unit_noun,
    )


def _orthogonal(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Orthogonal columns (x - centre) T, with the centre and T.

    Far from 0, a covariate's product with the treatment is almost the treatment itself, and a Gram matrix could not
    tell them apart.
    """
    x = matrix.values
    if len(x) <= x.shape[1] + 1:
        raise NoFit(f"{counted(len(x), 'row')} are too few for {counted(x.shape[1] + 1, 'coefficient')}")
    centre = x.mean(axis=0)
    centred = x - centre
    triangle = np.linalg.qr(centred, mode="r")
    redundant = np.abs(np.diag(triangle)) <= 1e-10 * np.sqrt(np.einsum("ij,ij->j", x, x))
    if redundant.any():
        names = listing(matrix.names[j] for j in np.flatnonzero(redundant))
        raise NoFit(f"the model is rank deficient: the other columns determine {names}")
    to_slopes = np.linalg.inv(triangle) * np.sqrt(len(x))
    return centred @ to_slopes, centre, to_slopes


def _deviations(geometry: Geometry, score: Array, covariance: str) -> Array:
    """With G clusters, HC3 deletes each in turn, and HC1's factor is G / (G - 1) (n - 1) / (n - k)."""
    sample = geometry.sample
    if covariance == "HC3" and sample.cluster is not None:
        return np.linalg.solve(geometry.root, geometry.without_clusters(score).T).T
    if covariance in ("HC2", "HC3"):
        score = score * geometry.inflation ** (0.5 if covariance == "HC2" else 1)
    rows = geometry.whitened(geometry.x) * score[:, None]
    if covariance == "HC1":
        rows *= np.sqrt(sample.units / max(sample.units - 1, 1) * (len(rows) - 1) / (len(rows) - rows.shape[1]))
    return rows if sample.cluster is None else np.column_stack([sample.by_unit(column) for column in rows.T])


def _alone(geometry: Geometry) -> Array:
    """The unit vectors along which some unit has leverage 1."""
    if geometry.sample.cluster is not None:
        return np.concatenate([axes[excess == -1] for _, _, axes, excess in geometry.clusters])
    rows = geometry.inflation == 0
    return geometry.whitened(geometry.x[rows]) * np.sqrt(geometry.information[rows, None])
