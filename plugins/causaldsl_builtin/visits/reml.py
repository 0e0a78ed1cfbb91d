"""Restricted maximum likelihood for outcomes at several visits, each visit with its own coefficients.

The deviance is sum log|V_i| + log|X'V^-1 X| + r'V^-1 r (Patterson and Thompson 1971). Everything is computed from
the sums of each pattern of visits, so a step costs the same however many people there are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.visits.covariance import Structure
from causaldsl_builtin.visits.patterns import Patterns

_STEPS = 100
_SOLVED = 1e-13
_NEAR = 0.05
_SINGULAR = 1e-8


class NotFitted(Exception):
    """The covariance has no estimate. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Point:
    """The model at one value of the covariance's parameters, with the coefficients that are best for it."""

    data: Patterns
    structure: Structure
    theta: Array
    covariance: Array
    precision: Array
    """For each pattern, the inverse covariance of the visits seen, with 0 for the others."""
    root: Array
    """R, where R R' is the covariance of the coefficients."""
    coefficients: Array
    """A row for each visit."""
    residual_z: Array
    residual_squares: Array
    deviance: float

    @staticmethod
    def at(data: Patterns, structure: Structure, theta: Array) -> Point:
        """Raises LinAlgError where the covariance is not positive definite."""
        covariance = structure.matrix(theta)
        np.linalg.cholesky(covariance)
        visits, terms = data.yz.shape[1:]
        padded = np.where(data.pairs, covariance, np.eye(visits))
        precision = np.linalg.inv(padded) * data.pairs
        information = data.crossed(precision)
        each = np.arange(visits)
        information.reshape(visits, terms, visits, terms)[each, :, each] += data.unknown
        lower = np.linalg.cholesky(information)
        root = np.linalg.inv(lower).T
        coefficients = (root @ ((precision @ data.yz).sum(axis=0).ravel() @ root)).reshape(visits, terms)
        residual_z = data.yz - coefficients @ data.zz
        squares = data.yy - residual_z @ coefficients.T - coefficients @ data.yz.transpose(0, 2, 1)
        deviance = data.count @ np.linalg.slogdet(padded)[1] + 2 * np.log(lower.diagonal()).sum()
        deviance += (precision * squares).sum()
        return Point(data, structure, theta, covariance, precision, root, coefficients, residual_z, squares, deviance)

    @cached_property
    def _fitted_squares(self) -> Array:
        """For each pattern, the sum of X_i cov(coefficients) X_i'."""
        visits, terms = self.coefficients.shape
        blocks = (self.root @ self.root.T).reshape(visits, terms, visits, terms).transpose(1, 3, 0, 2)
        zz = self.data.zz.reshape(-1, terms * terms)
        return (zz @ blocks.reshape(terms * terms, -1)).reshape(-1, visits, visits)

    @cached_property
    def slopes(self) -> Array:
        return self.structure.slopes(self.theta)

    @cached_property
    def _entry_gradient(self) -> Array:
        w, squares = self.precision, self.residual_squares + self._fitted_squares
        return (self.data.count[:, None, None] * w - w @ squares @ w).sum(axis=0)

    @property
    def gradient(self) -> Array:
        return self.slopes.reshape(len(self.theta), -1) @ self._entry_gradient.ravel()

    def _traces(self, middle: Array) -> Array:
        """The sum over patterns of tr(W V_a M V_b), for each pair of parameters."""
        size = len(self.covariance)
        products = self.precision.reshape(len(middle), -1).T @ middle.reshape(len(middle), -1)
        slopes = self.slopes.reshape(len(self.theta), -1)
        return slopes @ products.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size * size, -1) @ slopes.T

    @cached_property
    def average_hessian(self) -> Array:
        """y'P V_a P V_b P y, the mean of the observed and expected Hessians (Gilmour, Thompson and Cullis 1995)."""
        w = self.precision
        products = np.tensordot(w, w @ self.residual_z, (0, 0))
        moves = np.tensordot(self.slopes, products, ((1, 2), (1, 2))).reshape(len(self.theta), -1) @ self.root
        return self._traces(w @ self.residual_squares @ w) - moves @ moves.T

    @cached_property
    def information_slopes(self) -> Array:
        """R' X'V^-1 V_a V^-1 X R for each parameter."""
        result = np.empty((len(self.theta), *self.root.shape))
        for a, slope in enumerate(self.slopes):
            result[a] = self.root.T @ self.data.crossed(self.precision @ slope @ self.precision) @ self.root
        return result

    @cached_property
    def hessian(self) -> Array:
        """The deviance's observed second derivatives."""
        w, flat = self.precision, self.information_slopes.reshape(len(self.theta), -1)
        expected = self._traces(self.data.count[:, None, None] * w - 2 * w @ self._fitted_squares @ w) + flat @ flat.T
        return 2 * self.average_hessian - expected + self.structure.bend(self.theta, self._entry_gradient)

    @cached_property
    def inverse_hessian(self) -> Array | None:
        """None unless the deviance curves upwards in every direction."""
        return _inverse(self.hessian)


def fit_reml(data: Patterns, structure: Structure, start: Array) -> Point:
    """Average-information steps, then Newton's near the top. Raises NotFitted."""
    point = Point.at(data, structure, start)
    together = np.tensordot(data.count, data.pairs, 1) > 0
    if not (np.abs(point.slopes) * together).any(axis=(1, 2)).all():
        raise NotFitted("nobody was seen at both of some two visits")
    gain = np.inf
    for count in range(_STEPS):
        inverse = point.inverse_hessian if gain < _NEAR or count > _STEPS // 5 else None
        if inverse is None:
            diagonal = np.diag(np.abs(point.average_hessian.diagonal()))
            inverse = _inverse(point.average_hessian + 1e-6 * diagonal)
        if inverse is None:
            break
        step = inverse @ point.gradient
        gain = step @ point.gradient
        if gain < _SOLVED:
            if point.inverse_hessian is None:
                raise NotFitted("the data do not determine all its parameters")
            return point
        point = _descend(point, step, gain)
        if _smallest_correlation_axis(point.covariance) < _SINGULAR:
            raise NotFitted("its estimate is singular")
    raise NotFitted("it did not converge")


def refit(fit: Point, data: Patterns) -> Point:
    """The fit to slightly different data, by quasi-Newton (BFGS) steps from the first fit and its Hessian."""
    inverse = fit.inverse_hessian
    assert inverse is not None
    try:
        point = Point.at(data, fit.structure, fit.theta)
        gradient = point.gradient
        for _ in range(_STEPS // 5):
            step = inverse @ gradient
            if step @ gradient < 1e3 * _SOLVED:
                return point
            point, before = Point.at(data, fit.structure, point.theta - step), gradient
            gradient = point.gradient
            change = before - gradient
            if (curve := step @ change) <= 0:
                break
            turn = np.eye(len(step)) - np.outer(step, change) / curve
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curve
    except np.linalg.LinAlgError:
        pass
    return fit_reml(data, fit.structure, fit.theta)


def _descend(point: Point, step: Array, gain: float) -> Point:
    """The longest of the step's halvings that lowers the deviance, to within rounding."""
    for length in 0.5 ** np.arange(40):
        try:
            with np.errstate(all="ignore"):
                moved = Point.at(point.data, point.structure, point.theta - length * step)
        except np.linalg.LinAlgError:
            continue
        if moved.deviance <= point.deviance - 1e-4 * length * gain or (gain < 1e-6 and np.isfinite(moved.deviance)):
            return moved
    raise NotFitted("it did not converge")


def _inverse(matrix: Array) -> Array | None:
    """None unless the matrix is clearly positive definite."""
    if not np.isfinite(matrix).all() or matrix.diagonal().min() <= 0:
        return None
    scale = np.outer(matrix.diagonal(), matrix.diagonal()) ** -0.5
    sizes, axes = np.linalg.eigh(matrix * scale)
    return (axes / sizes) @ axes.T * scale if sizes[0] > 1e-13 else None


def _smallest_correlation_axis(covariance: Array) -> float:
    sd = np.sqrt(covariance.diagonal())
    return float(np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0])


def kenward_roger(fit: Point, contrasts: Array) -> tuple[Array, Array]:
    """The covariance of these contrasts of the flattened coefficients, and each one's degrees of freedom.

    The covariance is F + 2 F [sum_ab W_ab (Q_ab - P_a F P_b)] F (Kenward and Roger 1997), where W is the inverse
    observed information. The term in the structure's second derivatives is left out: it is 0 where the parameters
    are the covariance's entries, and otherwise depends on how they are chosen. For one contrast their degrees of
    freedom are Satterthwaite's.
    """
    assert fit.inverse_hessian is not None
    spread, w, whitened = 2 * fit.inverse_hessian, fit.precision, contrasts @ fit.root
    paired = np.tensordot(fit.slopes, np.tensordot(spread, fit.slopes, 1), (0, 0))
    outer = contrasts @ fit.root @ fit.root.T
    q = outer @ fit.data.crossed(w @ np.tensordot(w, paired, ((1, 2), (1, 2))) @ w) @ outer.T
    moved = whitened @ fit.information_slopes
    p = np.tensordot(moved, np.tensordot(spread, moved, 1), ((0, 2), (0, 2)))
    plain, slopes = whitened @ whitened.T, (moved * whitened).sum(axis=2)
    return plain + 2 * (q - p), 2 * plain.diagonal() ** 2 / (slopes * (spread @ slopes)).sum(axis=0)
