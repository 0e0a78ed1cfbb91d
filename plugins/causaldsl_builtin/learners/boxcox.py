"""A normal linear model for a power of a positive outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from causaldsl.kit import Array, ShiftedDistribution
from causaldsl_builtin.learners.likelihood import ModelBasis, shares
from causaldsl_builtin.learners.model import fit_notes

_LARGEST_POWER = 5.0


def _transform(logs: Array, power: float, derivative: int = 0) -> Array:
    """(y^power - 1) / power from log y, or a derivative of it in the power, with no loss of precision near power 0."""
    if derivative == 0:
        return logs * special.exprel(power * logs)
    order = derivative + 1
    return logs**order * special.hyp1f1(order, order + 1, power * logs) / order


def _midpoints(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


def _normal(location: Array, cuts: Array, sigma: float) -> ShiftedDistribution:
    return ShiftedDistribution(location, cuts, lambda e: special.ndtr(e / sigma), reach=6 * sigma, cells=16384)


@dataclass(eq=False)
class BoxCox:
    """(Y^power - 1) / power = b0 + b'x + sigma e for a standard normal e (Box and Cox 1964).

    Each observed value of Y gets the mass that is nearest to it on that scale. `parameters_` holds b, log sigma and,
    where it is estimated, the power. They belong to Y over its geometric mean, which has no units.
    """

    power: float | None = None

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        if y.min() <= 0:
            raise ValueError(
                f"boxcox needs a positive outcome, but the smallest value is {y.min():g}; "
                "add a constant to the outcome, or use glm"
            )
        share = shares(sample_weight, len(y))
        self.support_, self._basis = np.unique(y[share > 0]), ModelBasis(X, share)
        self.notes_ = fit_notes(self._basis.redundant)
        unit = np.exp(share @ np.log(y))
        z, logs, self._logs = self._basis(X), np.log(y / unit), np.log(self.support_ / unit)
        self.power_, estimated = (self.power, False) if self.power is not None else self._best_power(z, logs, share)
        target = _transform(logs, self.power_)
        beta = (share * target) @ z
        residual = target - z @ beta
        floor = 1e-6 * (np.sqrt(share @ target**2) or 1.0)
        sigma = max(np.sqrt(share @ residual**2), floor)
        if sigma == floor:
            self.notes_.append(("the terms predict the outcome exactly, so its fitted distribution has no spread", ()))
        self.parameters_ = np.concatenate([beta, [np.log(sigma)], [self.power_] if estimated else []])

        # The log-likelihood is -log sigma - e^2 / 2 + power log y. `slopes` holds -de / d(b, log sigma, power).
        error, size = residual / sigma, len(self.parameters_)
        slopes = np.column_stack([z / sigma, error, -_transform(logs, self.power_, 1) / sigma])
        scores = error[:, None] * slopes
        scores[:, -2] -= sigma > floor
        scores[:, -1] += logs
        information = (slopes.T * share) @ slopes
        information[-2, -2] = 2
        information[-2, -1] = information[-1, -2] = 2 * information[-2, -1]
        information[-1, -1] += share @ (error * _transform(logs, self.power_, 2)) / sigma
        self.influence_ = np.linalg.solve(information[:size, :size], scores[:, :size].T * share).T
        return self

    def predict_distribution(self, X: Array) -> ShiftedDistribution:
        return _normal(*self._parts(self._basis(X))[:3])

    def gradient(self, X: Array, f: Array) -> Array:
        """E(f | x) = f_last - sum over cuts c of (the jump of f) Phi((c - location) / sigma). Each derivative is
        therefore the slope in the location of another step function, whose jumps are those of f times a factor."""
        z = self._basis(X)
        location, cuts, sigma, power = self._parts(z)
        distribution, jumps = _normal(location, cuts, sigma), np.diff(np.asarray(f, dtype=float))

        def slope(factor: Array | float) -> Array:
            return distribution.slopes(np.append(0, np.cumsum(jumps * factor)), 0.0)

        by_location = slope(1.0)
        columns = [z * by_location[:, None], slope(cuts) - location * by_location]
        if len(self.parameters_) > z.shape[1] + 1:
            columns.append(-slope(_midpoints(_transform(self._logs, power, 1))))
        return np.column_stack(columns)

    def _parts(self, z: Array) -> tuple[Array, Array, float, float]:
        """Each row's location, the cuts, sigma and the power."""
        width = z.shape[1]
        log_sigma, power, *_ = (*self.parameters_[width:], self.power_)
        return z @ self.parameters_[:width], _midpoints(_transform(self._logs, power)), np.exp(log_sigma), power

    def _best_power(self, z: Array, logs: Array, share: Array) -> tuple[float, bool]:
        """The power with the least residual sum of squares, and whether it is a stationary point."""

        def residual(power: float) -> Array:
            target = _transform(logs, power)
            return target - z @ ((share * target) @ z)

        def slope(power: float) -> float:
            return float(share @ (residual(power) * _transform(logs, power, 1)))

        if len(self.support_) < 3 or np.count_nonzero(share) <= z.shape[1] + 1:
            self.notes_.append(("there are too few distinct outcomes to estimate the power, so it is 1", ()))
            return 1.0, False
        limit = min(_LARGEST_POWER, 30 / np.abs(logs).max())
        grid = np.linspace(-limit, limit, 21)
        best = int(np.argmin([share @ residual(power) ** 2 for power in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        if slope(low) < 0 < slope(high):
            return optimize.brentq(slope, low, high, xtol=1e-12), True
        self.notes_.append((f"the likelihood has no clear maximum in the power, so it is held at {grid[best]:.3g}", ()))
        return float(grid[best]), False
