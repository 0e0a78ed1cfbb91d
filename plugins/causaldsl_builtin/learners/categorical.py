"""Models for the distribution of an outcome with few levels."""

from __future__ import annotations

from typing import Self

import numpy as np
from scipy.special import expit, log_expit, log_softmax, logit

from causaldsl.kit import Array
from causaldsl_builtin.learners.likelihood import Expansion, ModelBasis, maximise, shares
from causaldsl_builtin.learners.model import fit_notes

MOST_LEVELS = 50


class _Categorical:
    """Maximum likelihood for a model in which each distinct value of y is a level."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        share = shares(sample_weight, len(y))
        self.support_ = np.unique(y[share > 0])
        if len(self.support_) > MOST_LEVELS:
            raise ValueError(
                f"this model takes at most {MOST_LEVELS} levels, but the outcome has {len(self.support_)}; "
                "use boxcox or glm for a continuous outcome"
            )
        level = np.searchsorted(self.support_[:-1], y)
        self._basis = ModelBasis(X, share)
        z = self._basis(X)
        start = self._start(np.bincount(level, share), z.shape[1])
        found = maximise(lambda parameters: self._expand(parameters, z, level, share), start)
        self.parameters_, self.influence_ = found.parameters, found.influence
        growing = self._basis.growing(self._slopes(found.drift, z.shape[1]))
        self.notes_ = fit_notes(self._basis.redundant, not found.drift.any(), growing)
        return self

    def _start(self, frequency: Array, width: int) -> Array:
        """The parameters that give every row these frequencies."""
        raise NotImplementedError

    def _slopes(self, parameters: Array, width: int) -> Array:
        """The coefficients of the columns, with a row for each set."""
        raise NotImplementedError

    def _expand(self, parameters: Array, z: Array, level: Array, share: Array) -> Expansion | None:
        raise NotImplementedError


def _by_level(factor: Array, z: Array) -> Array:
    """Each row's products of a factor for each level but the first with each column of z."""
    return (factor[:, 1:, None] * z[:, None, :]).reshape(len(z), (factor.shape[1] - 1) * z.shape[1])


class Multinomial(_Categorical):
    """log(P(Y = k | x) / P(Y = first level | x)) = a_k + b_k'x, as (12) of Zhang, Ma, Shen and Liu (2019)."""

    def predict_distribution(self, X: Array) -> Array:
        return np.exp(self._log_probabilities(self.parameters_, self._basis(X)))

    def gradient(self, X: Array, f: Array) -> Array:
        probability = self.predict_distribution(X)
        return _by_level(probability * (f - (probability @ f)[:, None]), self._basis(X))

    @staticmethod
    def _log_probabilities(parameters: Array, z: Array) -> Array:
        return log_softmax(np.column_stack([np.zeros(len(z)), z @ parameters.reshape(-1, z.shape[1]).T]), axis=1)

    def _start(self, frequency: Array, width: int) -> Array:
        return np.outer(np.log(frequency[1:] / frequency[0]), np.arange(width) == 0).ravel()

    def _slopes(self, parameters: Array, width: int) -> Array:
        return parameters.reshape(-1, width)[:, 1:]

    def _expand(self, parameters: Array, z: Array, level: Array, share: Array) -> Expansion:
        logs = self._log_probabilities(parameters, z)
        probability, seen = np.exp(logs), level[:, None] == np.arange(logs.shape[1])
        root, width = z * np.sqrt(share)[:, None], z.shape[1]
        products = _by_level(probability, root)
        information = -products.T @ products
        for first in range(0, len(parameters), width):
            own = slice(first, first + width)
            information[own, own] += products[:, own].T @ root
        return Expansion(share @ logs[seen], _by_level((seen - probability) * share[:, None], z), information)


class Ordinal(_Categorical):
    """The proportional odds model of McCullagh (1980): logit P(Y <= k | x) = a_k - b'x."""

    def predict_distribution(self, X: Array) -> Array:
        return np.diff(self._cumulative(self._basis(X)), axis=1, prepend=0.0, append=1.0)

    def gradient(self, X: Array, f: Array) -> Array:
        z = self._basis(X)
        below = self._cumulative(z)
        by_cut = -below * (1 - below) * np.diff(np.asarray(f, dtype=float))
        return np.column_stack([by_cut, -by_cut.sum(axis=1)[:, None] * z[:, 1:]])

    def _cumulative(self, z: Array) -> Array:
        cuts, slopes = np.split(self.parameters_, [len(self.support_) - 1])
        return expit(cuts - (z[:, 1:] @ slopes)[:, None])

    def _start(self, frequency: Array, width: int) -> Array:
        return np.append(logit(np.cumsum(frequency)[:-1]), np.zeros(width - 1))

    def _slopes(self, parameters: Array, width: int) -> Array:
        return parameters[None, len(self.support_) - 1 :]

    def _expand(self, parameters: Array, z: Array, level: Array, share: Array) -> Expansion | None:
        """A level between the logits l and u has probability expit(u) expit(-l) (1 - exp(l - u))."""
        cuts, slopes = np.split(parameters, [len(self.support_) - 1])
        if (np.diff(cuts) <= 0).any():
            return None
        edges, eta = np.concatenate([[-np.inf], cuts, [np.inf]]), z[:, 1:] @ slopes
        lower, upper, gap = edges[level] - eta, edges[level + 1] - eta, np.diff(edges)[level]
        d_lower, d_upper = (
            np.column_stack([k[:, None] == np.arange(len(cuts)), -z[:, 1:]]) for k in (level - 1, level)
        )
        closeness = np.exp(-gap) / -np.expm1(-gap)
        scores = d_upper * (expit(-upper) + closeness)[:, None] - d_lower * (expit(lower) + closeness)[:, None]
        information = sum(
            (direction.T * (share * curvature)) @ direction
            for direction, curvature in (
                (d_upper, expit(upper) * expit(-upper)),
                (d_lower, expit(lower) * expit(-lower)),
                (d_upper - d_lower, closeness * (1 + closeness)),
            )
        )
        value = share @ (log_expit(upper) + log_expit(-lower) - np.log1p(closeness))
        return Expansion(value, scores * share[:, None], np.asarray(information))
