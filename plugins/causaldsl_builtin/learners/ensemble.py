"""The Super Learner, and the choice of one learner among several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import link_at, loss_at
from causaldsl_builtin.learners.members import ModelOfModels


def convex_weights(errors: Array) -> Array:
    """The a >= 0 with sum 1 that minimises |errors a|^2.

    Non-negative least squares on |errors a|^2 + (sum(a) - 1)^2 gives a multiple of it, as the first term is
    homogeneous in a.
    """
    size = np.linalg.norm(errors, axis=0)
    if not size.all():
        return np.eye(len(size))[size.argmin()]
    table = np.vstack([errors / size, size.min() / size])
    weights = nnls(table, np.append(np.zeros(len(errors)), 1.0), maxiter=100 * len(size))[0] / size
    return weights / weights.sum()


@dataclass(eq=False, kw_only=True)
class Ensemble(ModelOfModels):
    """The weighted mean of `members` with the least cross-validated squared error (van der Laan, Polley and
    Hubbard 2007).

    A little weight on a member that misses a term helps prediction, as any shrinkage does, but leaves that share of the
    term as confounding. With `screen`, a member whose risk is over one standard error above the least gets none.
    """

    screen: bool = False

    def _combine(self, predictions: Array, y: Array, share: Array) -> list[str]:
        errors = (predictions - y[:, None]) * np.sqrt(share)[:, None]
        excess = errors**2 - errors[:, [(errors**2).sum(axis=0).argmin()]] ** 2
        spread = np.linalg.norm(excess - share[:, None] * excess.sum(axis=0), axis=0)
        kept, weights = (excess.sum(axis=0) <= spread) | (not self.screen), np.zeros(len(self.members))
        weights[kept] = convex_weights(errors[:, kept])
        self._weights = dict(zip(self.members, map(float, weights), strict=True))
        self.report_ = [
            {"member": label, "weight": weight, "risk": float(error @ error)}
            for (label, weight), error in zip(self._weights.items(), errors.T, strict=True)
        ]
        return [label for label, weight in self._weights.items() if weight > 0]

    def predict(self, X: Array) -> Array:
        return np.sum(
            [self._weights[label] * self._predict(label, each, X) for label, each in self._fits.items()], axis=0
        )


class Tune(ModelOfModels):
    """The member with the least cross-validated loss: log loss for a 0/1 target, and otherwise squared error."""

    def _combine(self, predictions: Array, y: Array, share: Array) -> list[str]:
        risks = share @ loss_at(link_at(predictions, self.binary), y[:, None], self.binary) * (1 if self.binary else 2)
        best = list(self.members)[int(np.argmax(risks <= risks.min() * (1 + 1e-9)))]
        self.report_ = [
            {"member": label, "weight": float(label == best), "risk": float(risk)}
            for label, risk in zip(self.members, risks, strict=True)
        ]
        self.chosen_ = {"learner": best}
        return [best]

    def predict(self, X: Array) -> Array:
        ((label, model),) = self._fits.items()
        return self._predict(label, model, X)
