"""The model behind the `lightgbm` learner."""

from dataclasses import dataclass
from typing import Self

import lightgbm
import numpy as np

from causaldsl.kit import Array


@dataclass(eq=False)
class LightGbm:
    """Boosted trees (Ke et al. 2017). LightGBM holds targets in single precision, so they are standardised first."""

    objective: str
    trees: int = 100
    rate: float = 0.05
    leaves: int = 8
    leaf: int | None = None
    penalty: float = 5.0
    random_state: int = 0

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        self._mean = float(np.average(y, weights=sample_weight))
        self._origin, self._unit = (0.0, 1.0) if self.objective == "binary" else (self._mean, float(y.std()) or 1.0)
        self._values = [np.unique(column) for column in X.T]
        self.booster_ = None
        if any(len(values) > 1 for values in self._values):
            settings = {
                "objective": self.objective,
                "learning_rate": self.rate,
                "num_leaves": self.leaves,
                "min_data_in_leaf": self.leaf or min(20, max(2, len(y) // 10)),
                "lambda_l2": self.penalty,
                "seed": self.random_state % 2**31,
                "feature_pre_filter": False,
                "deterministic": True,
                "force_col_wise": True,
                "num_threads": 1,
                "verbosity": -1,
            }
            weight = None if sample_weight is None else sample_weight / sample_weight.mean()
            rows = lightgbm.Dataset(self._ranks(X), (y - self._origin) / self._unit, weight=weight)
            self.booster_ = lightgbm.train(settings, rows, self.trees)
        return self

    def predict(self, X: Array) -> Array:
        if self.booster_ is None or not len(X):
            return np.full(len(X), self._mean)
        return self._origin + self._unit * np.asarray(self.booster_.predict(self._ranks(X), num_threads=1))

    def predict_proba(self, X: Array) -> Array:
        risk = self.predict(X)
        return np.column_stack([1 - risk, risk])

    def _ranks(self, X: Array) -> Array:
        """Each value's rank among the training values. LightGBM's bins treat 0 specially, and ranks have no origin."""
        return 1.0 + np.column_stack([np.searchsorted(*pair) for pair in zip(self._values, X.T, strict=True)])
