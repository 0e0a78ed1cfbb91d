"""Gradient boosting, by scikit-learn's histogram method."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import Training, held_out
from causaldsl_builtin.learners.trees import TreeModel

_THREADS = ThreadpoolController()
"""Made after the import above, which may be the first to load OpenMP."""
_RIDGE_CLUSTERS = 5
"""A leaf's value is shrunk as if it held this many more clusters, all with residual 0."""


@dataclass(eq=False, kw_only=True)
class Boosting(TreeModel):
    """Gradient boosting (Friedman 2001), which stops when the loss in one inner fold no longer falls."""

    trees: int = 500
    depth: int = 3
    rate: float = 0.15
    leaf: int = 5
    subsample: float = 0.7
    folds: int = 5

    def _grow(self, residuals: Training, rng: np.random.Generator) -> None:
        x, y, weight = residuals.x, residuals.y, residuals.weight
        # For a 0/1 target, the events are the rows with a positive residual.
        out = held_out((y > 0) * 1.0, residuals.group, self.folds, self.binary, rng)[0]
        clusters = residuals.group.max() + 1
        # An interaction can take many rounds to show, and a larger sample can afford the wait.
        patience = np.clip(np.sqrt(clusters) / 10, 1.5, 4) / self.rate
        self._model = HistGradientBoostingRegressor(
            max_iter=self.trees,
            max_depth=self.depth,
            max_leaf_nodes=None,
            learning_rate=self.rate,
            min_samples_leaf=self.leaf,
            max_features=float(self.subsample),
            l2_regularization=_RIDGE_CLUSTERS * len(y) / clusters,
            max_bins=int(np.clip(np.sqrt(len(y)), 8, 64)),
            early_stopping=True,
            n_iter_no_change=math.ceil(patience),
            random_state=int(rng.integers(2**32)),
        )
        with _THREADS.limit(limits=1, user_api="openmp"):
            self._model.fit(x[~out], y[~out], weight[~out], X_val=x[out], y_val=y[out], sample_weight_val=weight[out])

    def _correction(self, ranks: Array) -> Array:
        with _THREADS.limit(limits=1, user_api="openmp"):
            return self._model.predict(ranks)
