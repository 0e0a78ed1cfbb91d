"""Restricted maximum likelihood for outcomes at several visits, each with its own coefficients or some shared.

The deviance is sum log|V_i| + log|X'V^-1 X| + r'V^-1 r (Patterson and Thompson 1971). Everything is computed from
the sums of each pattern of visits, so a step costs the same however many people there are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.visits.covariance import Structure
from causaldsl_builtin.visits.patterns import Patterns

_STEPS = 100
_SOLVED = 1e-13
_NEAR = 0.05
_SINGULAR = 1e-11
_ROUNDING = 1e-15
_FEW_CELLS, _STACK_CELLS = 2000, 1 << 15


class NotFitted(Exception):
    """The covariance has no estimate. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Point:
    """The model at one value of the covariance's parameters, with the coefficients that are best for it.

    With V = L L', the private fields are for the outcomes L^-1 y, whose covariance is the identity. The curvature is
    in parameters whose effects on that covariance are orthonormal. In V's own entries it has the square of V's
    condition number, which highly correlated visits take beyond double precision.

    For a stack of trials, with one `theta` or one for each, it gives the coefficients and `gradient_as`.
    """

    data: Patterns
    structure: Structure
    theta: Array
    covariance: Array
    deviance: Array
    _lower: Array
    """L."""
    _whitening: Array
    """For each pattern, the inverse Cholesky factor of the covariance of the visits seen, with 0 for the others."""
    _projection: Array
    """For each pattern, L' V_i^-1 L."""
    _root: Array
    _coefficients: Array
    _residual_z: Array
    _residual_squares: Array
    """These two are sums of the residuals L' V_i^-1 r_i: times the design, and times themselves."""

    @staticmethod
    def at(data: Patterns, structure: Structure, theta: Array) -> Point:
        """Raises LinAlgError where the covariance is not positive definite."""
        covariance = structure.matrix(theta)
        lower = np.linalg.cholesky(covariance)
        *stack, _, visits, terms = data.yz.shape
        factors = np.linalg.cholesky(np.where(data.pairs, covariance[..., None, :, :], np.eye(visits)))
        whitening = _inverse_of_lower(factors) * data.pairs
        turn = whitening @ lower[..., None, :, :]
        projection, back = turn.mT @ turn, turn.mT @ whitening
        yz, yy = back @ data.yz, back @ data.yy @ back.mT
        information = data.crossed(projection)
        free, stretch = None, terms * _log_determinant(lower)
        if data.space is not None:
            free = (_inverse_of_lower(lower) @ data.space.reshape(visits, -1)).reshape(
                *lower.shape[:-2], *data.space.shape
            )
            information, stretch = free.mT @ information @ free + data.unknown_in_space, 0 * stretch
        elif data.unknown.any():
            unknown = np.einsum("...ka,...kb,...kij->...aibj", lower, lower, data.unknown, optimize=True)
            information += unknown.reshape(information.shape)
        factor = np.linalg.cholesky(information)
        root = _inverse_of_lower(factor).mT
        root = root if free is None else free @ root
        coefficients = (yz.sum(axis=-3).reshape(*stack, 1, -1) @ root @ root.mT).reshape(*stack, visits, terms)
        fitted = projection @ coefficients[..., None, :, :]
        residual_z = yz - fitted @ data.zz
        squares = yy - residual_z @ fitted.mT - fitted @ yz.mT
        deviance = (data.count * _log_determinant(factors)).sum(axis=-1) + np.einsum("...sii->...", squares)
        deviance += _log_determinant(factor) - stretch
        whitened = lower, whitening, projection, root, coefficients, residual_z, squares
        return Point(data, structure, theta, covariance, deviance, *whitened)

    @cached_property
    def precision(self) -> Array:
        """For each pattern, the inverse covariance of the visits seen, with 0 for the others."""
        return self._whitening.mT @ self._whitening

    @cached_property
    def coefficients(self) -> Array:
        """A row for each visit."""
        return self._lower @ self._coefficients

    @property
    def residual_sums(self) -> Array:
        """For each visit, the design times the residuals' conditional means. It is 0 unless visits share effects."""
        return self._lower @ self._residual_z.sum(axis=-3)

    @cached_property
    def root(self) -> Array:
        """R, where R R' is the covariance of the coefficients."""
        return (self._lower @ self._root.reshape(len(self._lower), -1)).reshape(self._root.shape)

    @cached_property
    def _fitted_squares(self) -> Array:
        """As `_residual_squares`, for the variance of the fitted values."""
        *stack, visits, terms = self._coefficients.shape
        blocks = (self._root @ self._root.mT).reshape(*stack, visits, terms, visits, terms).swapaxes(-3, -2)
        totals = self.data.zz.reshape(*stack, -1, terms**2) @ blocks.reshape(*stack, -1, terms**2).mT
        return self._projection @ totals.reshape(*stack, -1, visits, visits) @ self._projection

    @cached_property
    def _unmixing(self) -> Array:
        return _inverse_of_lower(self._lower)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        slopes = self._unmixing @ self.structure.slopes(self.theta) @ self._unmixing.T
        q, r = np.linalg.qr(slopes.reshape(len(self.theta), -1).T)
        slopes = q.T.reshape(-1, *self.covariance.shape)
        return (slopes + slopes.mT) / 2, np.linalg.inv(r)

    @property
    def slopes(self) -> Array:
        """The covariance's derivative in each of the orthonormal parameters."""
        return self._directions[0]

    @property
    def to_theta(self) -> Array:
        """Turns a step in those into a step in the structure's own."""
        return self._directions[1]

    @cached_property
    def _entry_gradient(self) -> Array:
        expected = np.einsum("...s,...sij->...ij", self.data.count, self._projection)
        return expected - self._residual_squares.sum(axis=-3) - self._fitted_squares.sum(axis=-3)

    @property
    def _covariance_gradient(self) -> Array:
        """In the entries of V itself."""
        return self._unmixing.mT @ self._entry_gradient @ self._unmixing

    @property
    def gradient(self) -> Array:
        return self.slopes.reshape(len(self.theta), -1) @ self._entry_gradient.ravel()

    def gradient_as(self, other: Point) -> Array:
        """The gradient in the other point's parameters."""
        slopes = self.structure.slopes(self.theta)
        return np.einsum("...aij,...ij->...a", slopes, self._covariance_gradient) @ other.to_theta

    @cached_property
    def smallest_axis(self) -> float:
        """The least eigenvalue of the visits' correlation matrix."""
        sd = np.sqrt(self.covariance.diagonal())
        return float(np.linalg.eigvalsh(self.covariance / np.outer(sd, sd))[0])

    @property
    def tolerance(self) -> float:
        """A gain in deviance that is too small to matter, or to tell from rounding."""
        return max(_SOLVED, self.data.count.sum() * len(self.theta) * (_ROUNDING / self.smallest_axis) ** 2)

    def _traces(self, middle: Array) -> Array:
        """The sum over patterns of tr(W V_a M V_b), for each pair of parameters."""
        size = len(self.covariance)
        products = self._projection.reshape(len(middle), -1).T @ middle.reshape(len(middle), -1)
        slopes = self.slopes.reshape(len(self.theta), -1)
        return slopes @ products.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size * size, -1) @ slopes.T

    @cached_property
    def average_hessian(self) -> Array:
        """y'P V_a P V_b P y, the mean of the observed and expected Hessians (Gilmour, Thompson and Cullis 1995)."""
        products = np.tensordot(self._projection, self._residual_z, (0, 0))
        moves = np.tensordot(self.slopes, products, ((1, 2), (1, 2))).reshape(len(self.theta), -1) @ self._root
        return self._traces(self._residual_squares) - moves @ moves.T

    @cached_property
    def _information_slopes(self) -> Array:
        """R' X'V^-1 V_a V^-1 X R for each parameter."""
        result, w = np.empty((len(self.theta), *self._root.shape[-1:] * 2)), self._projection
        step = max(_STACK_CELLS // (w.size + len(self._root) ** 2), 1)
        for some in (slice(start, start + step) for start in range(0, len(result), step)):
            result[some] = self._root.T @ self.data.crossed(w @ self.slopes[some, None] @ w) @ self._root
        return result

    @cached_property
    def hessian(self) -> Array:
        """The deviance's observed second derivatives."""
        flat, counted = self._information_slopes.reshape(len(self.theta), -1), self.data.count[:, None, None]
        expected = self._traces(counted * self._projection - 2 * self._fitted_squares) + flat @ flat.T
        bend = self.structure.bend(self.theta, self._covariance_gradient)
        return 2 * self.average_hessian - expected + np.dot(self.to_theta.T, bend) @ self.to_theta

    @cached_property
    def inverse_hessian(self) -> Array | None:
        """None unless the deviance curves upwards in every direction."""
        return _inverse(self.hessian)

    def kenward_roger(self, contrasts: Array) -> Array:
        """The covariance of these contrasts of the flattened coefficients.

        The covariance is F + 2 F [sum_ab W_ab (Q_ab - P_a F P_b)] F (Kenward and Roger 1997), where W is the inverse
        observed information. The term in the structure's second derivatives is left out: it is 0 where the parameters
        are the covariance's entries, and otherwise depends on how they are chosen.
        """
        assert self.inverse_hessian is not None
        spread, w, whitened = 2 * self.inverse_hessian, self._projection, contrasts @ self.root
        paired = np.tensordot(self.slopes, np.tensordot(spread, self.slopes, 1), (0, 0))
        outer = whitened @ self._root.T
        q = outer @ self.data.crossed(w @ np.tensordot(w, paired, ((1, 2), (1, 2))) @ w) @ outer.T
        moved = whitened @ self._information_slopes
        p = np.tensordot(moved, np.tensordot(spread, moved, 1), ((0, 2), (0, 2)))
        return whitened @ whitened.T + 2 * (q - p)

    def satterthwaite(self, contrasts: Array) -> Array:
        """Each contrast's degrees of freedom, which for one contrast are also Kenward and Roger's."""
        whitened = contrasts @ self.root
        slopes = np.vecdot(whitened @ self._information_slopes, whitened)
        return np.vecdot(whitened, whitened) ** 2 / (slopes * (self.inverse_hessian @ slopes)).sum(axis=0)


def fit_reml(data: Patterns, structure: Structure, start: Array) -> Point:
    """Average-information steps, then Newton's near the top. Raises NotFitted."""
    point = Point.at(data, structure, start)
    together = np.tensordot(data.count, data.pairs, 1) > 0
    if not (np.abs(structure.slopes(start)) * together).any(axis=(1, 2)).all():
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
        if gain < point.tolerance:
            if point.inverse_hessian is None:
                raise NotFitted("the data do not determine all its parameters")
            return point
        point = _descend(point, point.to_theta @ step, gain)
        if point.smallest_axis < _SINGULAR:
            raise NotFitted("its estimate is singular")
    raise NotFitted("it did not converge")


def refit(fit: Point, data: Patterns) -> Point:
    """The fits to a stack of slightly different trials, by quasi-Newton steps from the first fit and its Hessian."""
    trials = len(data.count)
    try:
        point, solved = _quasi_newton(fit, data)
        if solved.all():
            return point
        thetas = [
            point.theta[j] if solved[j] else fit_reml(data[j], fit.structure, fit.theta).theta for j in range(trials)
        ]
    except np.linalg.LinAlgError:
        if trials == 1:
            thetas = [fit_reml(data[0], fit.structure, fit.theta).theta]
        else:
            thetas = [theta for half in (data[: trials // 2], data[trials // 2 :]) for theta in refit(fit, half).theta]
    return Point.at(data, fit.structure, np.array(thetas))


def _quasi_newton(fit: Point, data: Patterns) -> tuple[Point, Array]:
    """BFGS in its two-loop form (Nocedal 1980), which updates no matrix. Also gives which trials are solved."""
    theta = np.tile(fit.theta, (len(data.count), 1))
    point = replace(Point.at(data, fit.structure, fit.theta), theta=theta)
    gradient, moving = point.gradient_as(fit), np.ones(len(theta), dtype=bool)
    solved, history = ~moving, list[tuple[Array, Array, Array]]()
    for _ in range(_STEPS // 5):
        step, shares = gradient, []
        for taken, change, curve in reversed(history):
            shares.append(np.vecdot(taken, step)[:, None] / curve)
            step = step - shares[-1] * change
        step = step @ fit.inverse_hessian
        for (taken, change, curve), share in zip(history, reversed(shares), strict=True):
            step = step + taken * (share - np.vecdot(change, step)[:, None] / curve)
        solved |= moving & (np.vecdot(step, gradient) < max(1e3 * _SOLVED, fit.tolerance))
        if not (moving := moving & ~solved).any():
            break
        step *= moving[:, None]
        point, before = Point.at(data, fit.structure, point.theta - step @ fit.to_theta.T), gradient
        gradient = point.gradient_as(fit)
        curve = np.vecdot(step, before - gradient)
        moving &= curve > 0
        history.append((step, before - gradient, np.where(moving, curve, np.inf)[:, None]))
    return point, solved


def _descend(point: Point, step: Array, gain: float) -> Point:
    """The longest of the step's halvings that lowers the deviance, to within rounding."""
    unseen = max(1e-6, point.data.count.sum() * _ROUNDING / point.smallest_axis)
    for length in 0.5 ** np.arange(40):
        try:
            with np.errstate(all="ignore"):
                moved = Point.at(point.data, point.structure, point.theta - length * step)
        except np.linalg.LinAlgError:
            continue
        if moved.deviance <= point.deviance - 1e-4 * length * gain or (gain < unseen and np.isfinite(moved.deviance)):
            return moved
    raise NotFitted("it did not converge")


def _inverse(matrix: Array) -> Array | None:
    """None unless the matrix is clearly positive definite."""
    if not np.isfinite(matrix).all() or matrix.diagonal().min() <= 0:
        return None
    scale = np.outer(matrix.diagonal(), matrix.diagonal()) ** -0.5
    sizes, axes = np.linalg.eigh(matrix * scale)
    return (axes / sizes) @ axes.T * scale if sizes[0] > 1e-13 else None


def _inverse_of_lower(factors: Array) -> Array:
    """Of a stack of lower triangular matrices, by halves, which is several times as fast as a general inverse."""
    size = factors.shape[-1]
    if size == 1:
        return 1 / factors
    if factors.size < _FEW_CELLS:
        return np.linalg.inv(factors)
    top, bottom, inverse = slice(size // 2), slice(size // 2, None), np.zeros_like(factors)
    first = inverse[..., top, top] = _inverse_of_lower(factors[..., top, top])
    second = inverse[..., bottom, bottom] = _inverse_of_lower(factors[..., bottom, bottom])
    inverse[..., bottom, top] = -second @ (factors[..., bottom, top] @ first)
    return inverse


def _log_determinant(factor: Array) -> Array:
    """Of the matrices with these Cholesky factors."""
    return 2 * np.log(factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
