"""The parametric models of a mean: a generalised linear model, a constant, and a column that is already known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from causaldsl.kit import Array, GlmFit, fit_glm
from causaldsl_builtin.learners import family_of
from causaldsl_builtin.learners.model import MeanModel, fit_notes

_RANGES = {"linear": (-np.inf, np.inf), "poisson": (0.0, np.inf)}


@dataclass(eq=False)
class Glm(MeanModel):
    """g(E(y | x)) = b0 + b'x by maximum likelihood (Nelder and Wedderburn 1972), for each column of y."""

    binary: bool = False
    family: str = "auto"

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        y = np.asarray(y, dtype=float)
        family = family_of(self.binary, self.family)
        if family != "linear":
            _check_range(y, family)
        self.glm_: GlmFit | list[GlmFit]
        if y.ndim == 1:
            self.glm_ = fit_glm(X, y, family, sample_weight)
            fits = [self.glm_]
        else:
            fits = self.glm_ = _fit_columns(X, y, family, sample_weight)
        self.notes_ = fit_notes(
            (column for fit in fits for column in fit.redundant),
            all(fit.converged for fit in fits),
            (column for fit in fits for column in fit.separating),
        )
        return self

    def predict(self, X: Array) -> Array:
        if isinstance(self.glm_, GlmFit):
            return self.glm_.predict(X)
        first, coefficients = self.glm_[0], np.array([fit.coefficients for fit in self.glm_])
        linear = coefficients[:, 1:] @ X.T
        linear += (coefficients[:, 0] - coefficients[:, 1:] @ first.centre)[:, None]
        return first.family.mean(linear.T)


def _check_range(y: Array, family: str) -> None:
    low, high = _RANGES.get(family, (0.0, 1.0))
    if y.min() < low or y.max() > high:
        needed = "that is never negative" if family == "poisson" else "between 0 and 1"
        raise ValueError(
            f"the {family} family needs a target {needed}, but this one runs from {y.min():g} to {y.max():g}; "
            "use family = linear"
        )


def _fit_columns(X: Array, y: Array, family: str, weight: Array | None) -> list[GlmFit]:
    if family == "linear":
        joint = fit_glm(X, y, family, weight)
        return [replace(joint, coefficients=row) for row in np.ascontiguousarray(joint.coefficients.T)]
    fits = [fit_glm(X, column, family, weight) for column in y.T]
    return [replace(fit, centre=fits[0].centre) for fit in fits]


@dataclass(eq=False)
class Mean(Glm):
    """Least squares on no columns."""

    family: str = "linear"

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        return super().fit(X[:, :0], y, sample_weight)

    def predict(self, X: Array) -> Array:
        return super().predict(X[:, :0])


@dataclass(eq=False)
class Known(MeanModel):
    """The prediction is the one column of X."""

    binary: bool = False

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        self.predict(X)
        return self

    def predict(self, X: Array) -> Array:
        if X.shape[1] != 1:
            raise ValueError(f"known values must be one column of numbers, but there are {X.shape[1]} columns")
        if self.binary and not ((X >= 0) & (X <= 1)).all():
            raise ValueError(
                f"a known probability must lie between 0 and 1, but this column runs from {X.min():g} to {X.max():g}"
            )
        return X[:, 0].copy()
