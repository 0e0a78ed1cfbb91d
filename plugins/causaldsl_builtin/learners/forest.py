"""A random forest of scikit-learn's regression trees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import Training
from causaldsl_builtin.learners.trees import TreeModel


@dataclass(eq=False, kw_only=True)
class Forest(TreeModel):
    """The mean of trees (Breiman 2001), each grown on a bootstrap sample of the clusters.

    scikit-learn's own forest resamples rows, so its out-of-bag rows would share clusters with those in the bag.
    """

    trees: int = 50
    leaf: int = 5
    features: int | None = None

    def _grow(self, residuals: Training, rng: np.random.Generator) -> None:
        (rows, width), clusters = residuals.x.shape, residuals.group.max() + 1
        tried, state = min(width, self.features or width), np.random.RandomState(rng.integers(2**32))
        self._grown, total, votes = [], np.zeros(rows), np.zeros(rows)
        # On a small sample, scikit-learn's checks take longer than a tree.
        with config_context(skip_parameter_validation=True):
            for _ in range(self.trees):
                drawn = np.bincount(rng.integers(clusters, size=clusters), minlength=clusters)[residuals.group]
                tree = DecisionTreeRegressor(min_samples_leaf=self.leaf, max_features=tried, random_state=state)
                tree.fit(residuals.x, residuals.y, drawn * residuals.weight, check_input=False)
                self._grown.append(tree)
                out = drawn == 0
                total[out] += tree.predict(residuals.x[out], check_input=False)
                votes += out
        self.scale_ = _largest_plausible_slope(total / np.maximum(votes, 1), residuals)

    def _correction(self, ranks: Array) -> Array:
        total = np.zeros(len(ranks))
        for tree in self._grown:
            total += tree.predict(ranks, check_input=False)
        return self.scale_ * total / self.trees


def _largest_plausible_slope(predicted: Array, residuals: Training) -> float:
    """The slope of the residuals on their out-of-bag predictions plus three standard errors, kept within [0, 1.5].

    The slope itself would predict best, but it shrinks a weak signal away, and that signal may be confounding.
    """
    weighted = residuals.weight * predicted
    information = weighted @ predicted
    if not information:
        return 1.0
    slope = weighted @ residuals.y / information
    scores = np.bincount(residuals.group, weighted * (residuals.y - slope * predicted))
    return float(np.clip(slope + 3 * np.linalg.norm(scores) / information, 0, 1.5))
