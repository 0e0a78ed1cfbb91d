"""The mixed model for repeated measures: visit x (arm + covariates), with one covariance for everyone.

Some covariates may instead have one effect for all visits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.visits.covariance import STRUCTURES
from causaldsl_builtin.visits.patterns import Patterns, Whitened
from causaldsl_builtin.visits.reml import NotFitted, Point, fit_reml


@dataclass(frozen=True, eq=False)
class Trial:
    """Outcomes `y`, a row for each person and a column for each visit, with NaN where one is missing."""

    y: Array
    arm: Array
    """0 for control."""
    covariates: Array
    sampling_weights: Array | None = None
    """With mean 1. They weight each person's part of the likelihood."""
    common: Array | None = None
    """True for the covariates' columns that have one coefficient for all visits."""

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.y)) if self.sampling_weights is None else self.sampling_weights

    @cached_property
    def arms(self) -> int:
        return int(self.arm.max()) + 1

    @cached_property
    def basis(self) -> Whitened:
        return Whitened.of(
            np.column_stack([self.arm[:, None] == np.arange(1, self.arms), self.covariates]), self.weights
        )

    @cached_property
    def contrasts(self) -> Array:
        """Each arm's mean at the average of the covariates, then each treated arm less control."""
        centre, steps = self.weights @ self.covariates / len(self.y), np.eye(self.arms)[:, 1:]
        means = [self.basis.point(np.concatenate([step, centre])) for step in steps]
        return np.array(means + [self.basis.change(np.concatenate([step, 0 * centre])) for step in steps[1:]])

    @cached_property
    def separate(self) -> tuple[Array, Array, Array]:
        """Least squares at each visit alone: the coefficients, the residual variance, and which contrasts it gives.

        The variance is NaN where no degree of freedom is left, and 0 where the fit is exact.
        """
        if self.common is not None:
            return self._together()
        z, visits = self.basis.z, self.y.shape[1]
        coefficients, variances = np.zeros((visits, z.shape[1])), np.full(visits, np.nan)
        for k, column in enumerate(self.y.T):
            seen = ~np.isnan(column)
            if not seen.any():
                continue
            origin = column[seen][0]
            coefficients[k], _, rank, _ = np.linalg.lstsq(z[seen], column[seen] - origin, rcond=1e-7)
            if seen.sum() > rank:
                squares = ((column[seen] - origin - z[seen] @ coefficients[k]) ** 2).sum()
                exact = squares <= 1e-20 * ((column[seen] - origin) ** 2).sum()
                variances[k] = 0.0 if exact else squares / (seen.sum() - rank)
            coefficients[k, 0] += origin
        data, _ = Patterns.of(self.y, z, self.weights)
        return coefficients, variances, np.array([data.estimable(each) for each in self.contrasts]).T

    @cached_property
    def _reduced(self) -> Trial:
        assert self.common is not None
        return Trial(self.y, self.arm, self.covariates[:, ~self.common], self.sampling_weights)

    @cached_property
    def _by_visit(self) -> Array:
        """Orthonormal axes, in `basis`, of the columns that have a coefficient at each visit."""
        return (self.basis.z.T * self.weights) @ self._reduced.basis.z / len(self.y)

    def space(self, visits: int) -> Array | None:
        """Orthonormal axes of the flattened coefficients that the model allows. None where it allows all."""
        if self.common is None:
            return None
        shared = np.linalg.svd(self._by_visit)[0][:, self._by_visit.shape[1] :]
        return np.hstack([np.kron(np.eye(visits), self._by_visit), np.tile(shared, (visits, 1)) / np.sqrt(visits)])

    def _together(self) -> tuple[Array, Array, Array]:
        """As `separate`, by least squares over all the visits that their own columns do not give exactly."""
        z, (own, variances, estimable) = self.basis.z, self._reduced.separate
        coefficients, variances, estimable = own @ self._by_visit.T, variances.copy(), estimable.copy()
        if len(visits := np.flatnonzero(variances > 0)):
            y = self.y[:, visits] - z @ coefficients[visits].T
            data = Patterns.of(y, z, self.weights, self.space(len(visits)))[0]
            assert data.space is not None
            score = data.yz.sum(axis=0).ravel() @ data.space
            step = (data.space @ np.linalg.solve(data.information + data.unknown_in_space, score)).reshape(
                len(visits), -1
            )
            left = np.nanmean((y - z @ step.T) ** 2, axis=0)
            coefficients[visits] += step
            variances[visits] = np.where(left.sum() > 1e-20 * variances[visits].sum(), left + 1e-6 * left.mean(), 0)
            estimable[visits] = np.array([data.estimable(each) for each in self.contrasts]).T
        return coefficients, variances, estimable


@dataclass(frozen=True, eq=False)
class MixedModel:
    """A fit to the residuals of each visit's own regression, over `scale`, which keeps the sums well conditioned."""

    trial: Trial
    visits: Array
    """Those in the model. One whose outcome the design gives exactly has nothing to add."""
    y: Array
    scale: float
    pattern: Array
    fit: Point
    structure: str
    failures: tuple[tuple[str, str], ...]
    """The structures tried before, each with why it failed."""

    def coefficients(self, fit: Point) -> Array:
        """A row for each of the trial's visits, in the outcome's units."""
        coefficients = np.tile(self.trial.separate[0], (*fit.coefficients.shape[:-2], 1, 1))
        coefficients[..., self.visits, :] += self.scale * fit.coefficients
        return coefficients

    @cached_property
    def defined(self) -> Array:
        """For each visit and each of the trial's contrasts, whether it has an estimate."""
        _, variances, estimable = self.trial.separate
        return estimable & ~np.isnan(variances)[:, None]

    @property
    def covariance(self) -> Array:
        return self.fit.covariance * self.scale**2

    @property
    def values(self) -> Array:
        """The trial's contrasts at each visit."""
        return np.where(self.defined, self.coefficients(self.fit) @ np.nan_to_num(self.trial.contrasts).T, np.nan)

    def estimates(self) -> tuple[Array, Array, Array]:
        """The trial's contrasts at each visit, their Kenward-Roger covariance when flattened, and their df."""
        contrasts, shape = np.nan_to_num(self.trial.contrasts), self.defined.shape
        values = self.values
        modelled = np.zeros(shape, dtype=bool)
        modelled[self.visits] = self.defined[self.visits]
        flat = np.kron(np.eye(len(self.visits)), contrasts)[modelled[self.visits].ravel()]
        covariance, df = np.zeros((values.size, values.size)), np.full(shape, np.nan)
        covariance[np.ix_(modelled.ravel(), modelled.ravel())] = self.fit.kenward_roger(flat)
        df[modelled] = self.fit.satterthwaite(flat)
        return values, covariance * self.scale**2, df

    def degrees_of_freedom(self, weights: Array) -> float:
        """Of a weighted sum of the estimates. NaN where it has no variance."""
        flat = (weights[self.visits] @ np.nan_to_num(self.trial.contrasts)).reshape(1, -1)
        return float(self.fit.satterthwaite(flat)[0]) if flat.any() else np.nan

    def influence(self) -> Array:
        """Each person's first-order effect on each visit's contrasts, with the covariance taken as known."""
        z, fit = self.trial.basis.z, self.fit
        residuals = np.nan_to_num(self.y - z @ fit.coefficients.T) * self.trial.weights[:, None]
        weighted = np.einsum("ijk,ik->ij", fit.precision[self.pattern], residuals)
        flat = np.kron(np.eye(len(self.visits)), np.nan_to_num(self.trial.contrasts))
        moves = (weighted[:, :, None] * z[:, None, :]).reshape(len(z), -1) @ (fit.root @ (flat @ fit.root).T)
        influence = np.zeros((len(z), *self.defined.shape))
        influence[:, self.visits] = self.scale * moves.reshape(len(z), len(self.visits), -1)
        return influence


def fit_mixed(trial: Trial, structures: Sequence[str] = ("unstructured",)) -> MixedModel:
    """The model with the first of these covariances that can be fitted. Raises NotFitted if none can."""
    coefficients, variances, _ = trial.separate
    visits = np.flatnonzero(variances > 0)
    if not len(visits):
        raise NotFitted("no visit has outcomes that vary about the model")
    scale = float(np.sqrt(variances[visits].mean()))
    y = (trial.y[:, visits] - trial.basis.z @ coefficients[visits].T) / scale
    data, pattern = Patterns.of(y, trial.basis.z, trial.weights, trial.space(len(visits)))
    failures: list[tuple[str, str]] = []
    for name in structures:
        structure = STRUCTURES[name](visits)
        try:
            fit = fit_reml(data, structure, structure.start(variances[visits] / scale**2))
        except NotFitted as reason:
            failures.append((name, str(reason)))
        except np.linalg.LinAlgError:
            failures.append((name, "it did not converge"))
        else:
            return MixedModel(trial, visits, y, scale, pattern, fit, name, tuple(failures))
    raise NotFitted("; ".join(f"with `{name}` {reason}" for name, reason in failures))
