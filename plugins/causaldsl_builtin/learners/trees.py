"""What the tree learners share: a ridge regression, and trees that correct it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import FlexibleModel, Training
from causaldsl_builtin.learners.penalised import Ridge

_GRID = 2.0**-16
_JUST_PAST_HALF = 0.500001
"""Where one rank gives way to the next. At one half, rounding would decide the rank of a value that lies midway."""


@dataclass(eq=False, kw_only=True)
class TreeModel(FlexibleModel):
    """m(x) + v(x) t(x), for a ridge regression m and trees t fitted to (y - m) / v with weights v.

    v is m(1 - m) for a 0/1 target, and otherwise 1. Trees alone flatten a linear trend, and in a doubly robust
    estimator what they miss is left as confounding. Subclasses give `_grow` and `_correction`.
    """

    def _learn(self, sample: Training, rng: np.random.Generator) -> None:
        self._ridge = Ridge(binary=self.binary, random_state=int(rng.integers(2**32)))
        self._ridge.fit(sample.x, sample.y, sample.weight, sample.group)
        self._range = sample.x.min(axis=0), sample.x.max(axis=0)
        distinct = [np.unique(column) for column in sample.x.T]
        self._edges = [each[:-1] + _JUST_PAST_HALF * np.diff(each) for each in distinct]
        self._reach = max(2.0, np.sqrt(sample.group.max() + 1) / 5)
        mean, variance = self._start(sample.x)
        weight = sample.weight * variance
        residual, weight = _on_grid((sample.y - mean) / variance), np.maximum(_on_grid(weight / weight.mean()), _GRID)
        self._grow(Training(self._ranks(sample.x), residual, weight, sample.group), rng)

    def _mean(self, x: Array) -> Array:
        mean, variance = self._start(x)
        corrected = mean + variance * self._correction(self._ranks(x))
        if not self.binary:
            return corrected
        # A leaf without events would give a probability of 0. The bound widens as the sample grows.
        return np.clip(corrected, mean / self._reach, 1 - (1 - mean) / self._reach)

    def _start(self, x: Array) -> tuple[Array, Array]:
        """m and v. Like a tree, m stays level beyond the training rows, so that an outlier does no harm."""
        mean = self._ridge.predict(np.clip(x, *self._range))
        return mean, np.maximum(mean * (1 - mean), 1e-3) if self.binary else np.ones(len(x))

    def _ranks(self, x: Array) -> Array:
        """The rank of the nearest training value. The trees work in single precision, which keeps ranks apart."""
        ranks = np.empty(x.shape, np.float32)
        for column, edges in enumerate(self._edges):
            ranks[:, column] = np.searchsorted(edges, x[:, column])
        return ranks

    def _grow(self, residuals: Training, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _correction(self, ranks: Array) -> Array:
        raise NotImplementedError


def _on_grid(values: Array) -> Array:
    """Rounded, so that ties between splits fall the same way in any units."""
    return np.round(values / _GRID) * _GRID
