"""What GEE and mixed models share: the fit that ignores the correlation, a search, and the sandwich."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from causaldsl.kit import Array, Undefined, counted
from causaldsl_builtin.regression.maximum import Attempt, ModelRows, TreatmentFit, identified, maximise, spanned

_STEPS = 100
_SOLVED, _NEAR = 1e-10, 1e-4
_FLAT = 1e-6
_UNITS_AT_ONCE = 256


@dataclass(frozen=True)
class Link:
    """A family with its canonical link, under which the variance is also the mean's slope."""

    mean: Callable[[Array], Array]
    variance: Callable[[Array], Array]
    variance_slope: Callable[[Array], Array]
    """The derivative of the variance in the mean."""
    cumulant: Callable[[Array], Array]
    """The log-likelihood is y eta less this."""


LINKS = {
    "linear": Link(lambda eta: eta, np.ones_like, np.zeros_like, lambda eta: eta**2 / 2),
    "logistic": Link(
        special.expit,
        lambda mean: mean * (1 - mean),
        lambda mean: 1 - 2 * mean,
        lambda eta: np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))),
    ),
    "poisson": Link(np.exp, lambda mean: mean, np.ones_like, np.exp),
}


@dataclass(frozen=True, eq=False)
class FixedPart:
    """A model on the rows that it does not predict perfectly, in orthogonal columns of mean square 1."""

    given: ModelRows
    link: Link
    rows: Array
    z: Array
    y: Array
    offset: Array
    start: Array
    """The coefficients, were the rows independent."""
    loadings: Array
    """A column for each treated arm, which gives its coefficient from those of `z`."""
    known: Array
    infinite: Array

    @staticmethod
    def of(given: ModelRows, family: str) -> FixedPart:
        link, design = LINKS[family], np.column_stack([np.ones(len(given.x)), given.x])
        y, offset, finite = given.y, given.offset - given.offset.mean(), np.ones(len(design), dtype=bool)
        if family == "linear":
            y, offset, infinite = y - offset - (y - offset).mean(), 0 * offset, np.zeros(given.arms, dtype=bool)
        else:

            def search(z: Array, rows: Array) -> Attempt | None:
                finite[:] = rows
                return _independent(link, z, y, offset, given.weights * rows)

            found, attempt = maximise(
                design, 2 * y - 1 if family == "logistic" else -1.0 * (y == 0), given.arms, search
            )
            infinite = found.infinite
        axes, basis = spanned(design[finite])
        z, y = design[finite] @ basis, y[finite]
        if len(z) <= z.shape[1]:
            raise Undefined(f"{counted(len(z), 'row')} are too few for the model's coefficients")
        start = y @ z / len(z) if family == "linear" else attempt.coefficients
        if family == "linear" and ((y - z @ start) ** 2).sum() <= 1e-22 * (y @ y):
            raise Undefined("the model fits every outcome exactly")
        loadings, known = basis[-given.arms :].T, identified(axes, given.arms)
        return FixedPart(given, link, np.flatnonzero(finite), z, y, offset[finite], start, loadings, known, infinite)

    def result(self, coefficients: Array, covariance: Array, deviations: Array) -> TreatmentFit:
        """From the coefficients of `z`, and the treated arms' covariance and deviations."""
        everyone = np.zeros((len(self.given.x), self.given.arms))
        everyone[self.rows] = deviations
        values = np.where(self.known, coefficients @ self.loadings, np.nan)
        return TreatmentFit(values, covariance, everyone, self.infinite, self.z.shape[1], len(everyone) - len(self.y))

    def deviations(self, x: Array, weighted: Array, residuals: Array, corrected: bool) -> Array:
        """Each row's part in the sandwich, where the information is x' weighted and the score is x' residuals.

        `corrected` takes each unit's score through the information of the other units, which is the same as
        multiplying its residuals by the inverse of I - H (Mancl and DeRouen 2001). A coefficient that rests on one
        unit is then NaN.
        """
        information, scores = x.T @ weighted, x * residuals[:, None]
        if not corrected:
            return scores @ np.linalg.solve(information, self.loadings)
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        x, weighted, scores, wanted = x @ root, weighted @ root, scores @ root, root.T @ self.loadings
        design, deviations = self.given.study.design, np.empty((len(x), self.given.arms))
        unit = design.by_row(np.arange(design.units))[self.rows]
        order = np.argsort(unit, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(unit[order])) + 1)
        for some in (members[first : first + _UNITS_AT_ONCE] for first in range(0, len(members), _UNITS_AT_ONCE)):
            leverage, axes = np.linalg.eigh(np.array([x[each].T @ weighted[each] for each in some]))
            along, alone = axes.mT @ wanted, (leverage > 1 - 1e-7)[..., None]
            directions = axes @ np.where(alone, 0, along / np.where(alone, 1, 1 - leverage[..., None]))
            lost = np.linalg.norm(along * alone, axis=1, keepdims=True) > 1e-5 * np.linalg.norm(wanted, axis=0)
            for each, direction in zip(some, np.where(lost, np.nan, directions), strict=True):
                deviations[each] = scores[each] @ direction
        return deviations


def _independent(link: Link, z: Array, y: Array, offset: Array, weights: Array) -> Attempt | None:
    """Newton's steps, until one gains next to nothing. Under separation that leaves the suspects close to perfect."""
    used = weights > 0
    x, own, base, w = z[used], y[used], offset[used], weights[used]

    def loss(coefficients: Array) -> float:
        eta = x @ coefficients + base
        return float(w @ (link.cumulant(eta) - own * eta))

    level = np.log(max(w @ own, 0.1) / (w @ np.exp(base))) if link is LINKS["poisson"] else 0.0
    coefficients = level * x.mean(axis=0)
    for _ in range(_STEPS):
        mean = link.mean(x @ coefficients + base)
        information, score = (x.T * (w * link.variance(mean))) @ x, (w * (own - mean)) @ x
        try:
            step = np.linalg.solve(information, score)
            if (gain := step @ score) < _SOLVED:
                break
            coefficients = _shortened(loss, coefficients, loss(coefficients), step, gain)
        except (np.linalg.LinAlgError, NoMinimum):
            return None
    residuals = np.zeros(len(y))
    residuals[used] = own - mean
    return Attempt(
        coefficients, information, z * (weights * residuals)[:, None], np.abs(residuals) * weights.clip(0, 1)
    )


class NoMinimum(Exception):
    """The search did not converge."""


def minimise(
    loss: Callable[[Array], float], local: Callable[[Array], tuple[float, Array, Array]], start: Array, free: int
) -> Array:
    """Newton's method on minus a log-likelihood. `local` gives its value, gradient and Hessian, and is called last at
    the minimum. The last `free` parameters are entries of Cholesky factors, so a variance of 0 is no boundary.

    Where the loss curves downwards, the step goes down that way too, which takes it off a saddle.
    """
    point = start
    for _ in range(_STEPS):
        value, gradient, hessian = local(point)
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            break
        scale = np.ones(len(point))
        scale[-free:] = np.abs(point[-free:]).clip(1)
        sizes, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
        slopes = (gradient * scale) @ axes
        along = -slopes / np.maximum(np.abs(sizes), 1e-4)
        if (gain := -along @ slopes) < _NEAR and sizes[0] < -1e-2:
            along[0], gain = np.copysign(1.0, along[0]), np.inf
        elif gain < _SOLVED * max(1, abs(value) * 1e-3):
            return point
        step = axes @ along
        point = _shortened(loss, point, value, scale * step / max(1, np.abs(step[-free:]).max()), gain)
    raise NoMinimum


def _shortened(loss: Callable[[Array], float], point: Array, value: float, step: Array, gain: float) -> Array:
    """The longest of the step's halvings that does not raise the loss, to within what rounding may hide."""
    unseen = 1e-6 + 1e-13 * abs(value) if gain < _NEAR else 0
    for length in 0.5 ** np.arange(30):
        if loss(moved := point + length * step) <= value + unseen:
            return moved
    raise NoMinimum


def inverse_curvature(hessian: Array) -> Array:
    """The inverse, in which a direction that the data do not determine has a very large variance."""
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.maximum(sizes, _FLAT) @ axes.T
