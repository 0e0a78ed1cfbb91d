"""A learner's predictions, recalibrated on rows that it did not see."""

from __future__ import annotations

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import link_at, mean_at, null_predictor
from causaldsl_builtin.learners.members import ModelOfModels
from causaldsl_builtin.learners.penalised import PenalisedFit, solve_ridge


class Calibrated(ModelOfModels):
    """logit p = a + b logit q, for the member's probability q (Platt 1999); for a continuous target, a + b q.

    a and b are fitted to the member's held-out predictions. Where b would be negative, the prediction is a constant.
    """

    def _combine(self, predictions: Array, y: Array, share: Array) -> list[str]:
        score = link_at(predictions[:, 0], self.binary)
        self._centre = float(share @ score)
        spread = float(np.sqrt(share @ (score - self._centre) ** 2))
        self._level, self._slope = float(null_predictor(y, share, self.binary)), 0.0
        if spread > 1e-12 * abs(self._centre):
            z = np.column_stack([np.ones(len(y)), (score - self._centre) / spread])
            fit = PenalisedFit(z, y, share, self.binary, solve_ridge)
            fit.refit(np.array([0, fit.least_penalty]))
            if fit.beta[1] > 0:
                self._level, self._slope = float(fit.beta[0]), float(fit.beta[1] / spread)
        self.chosen_ = {"slope": self._slope}
        return list(self.members)

    def predict(self, X: Array) -> Array:
        ((label, model),) = self._fits.items()
        score = link_at(self._predict(label, model, X), self.binary)
        return mean_at(self._level + self._slope * (score - self._centre), self.binary)
