"""The Super Learner."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import held_out, number_groups
from causaldsl_builtin.learners.model import MeanModel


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
class Ensemble(MeanModel):
    """The weighted mean of `members` with the least cross-validated squared error (van der Laan, Polley and
    Hubbard 2007)."""

    members: Mapping[str, Callable[[], Any]]
    folds: int = 5
    binary: bool = False
    random_state: int | None = 0

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None, groups: Array | None = None) -> Self:
        def fitted(label: str, rows: Array | slice) -> Any:
            given = {"sample_weight": sample_weight, "groups": groups}
            model = self.members[label]()
            model.fit(X[rows], y[rows], **{key: value[rows] for key, value in given.items() if value is not None})
            return model

        rng = np.random.default_rng(self.random_state)
        predictions = np.empty((len(y), len(self.members)))
        for out in held_out(y, number_groups(groups, len(y)), self.folds, self.binary, rng):
            if np.ptp(y[~out]) == 0:
                predictions[out] = y[~out][0]
                continue
            for number, label in enumerate(self.members):
                predictions[out, number] = self._predict(label, fitted(label, ~out), X[out])
        share = np.ones(len(y)) if sample_weight is None else sample_weight
        errors = (predictions - y[:, None]) * np.sqrt(share / share.sum())[:, None]
        weights = dict(zip(self.members, map(float, convex_weights(errors)), strict=True))
        self.report_ = [
            {"member": label, "weight": weight, "risk": float(error @ error)}
            for (label, weight), error in zip(weights.items(), errors.T, strict=True)
        ]
        self._parts = [(label, weight, fitted(label, slice(None))) for label, weight in weights.items() if weight > 0]
        self.notes_ = list(dict.fromkeys(note for *_, model in self._parts for note in getattr(model, "notes_", ())))
        return self

    def predict(self, X: Array) -> Array:
        return np.sum([weight * self._predict(label, model, X) for label, weight, model in self._parts], axis=0)

    def _predict(self, label: str, model: Any, X: Array) -> Array:
        prediction = model.predict_proba(X)[:, 1] if self.binary else model.predict(X)
        if not np.isfinite(prediction).all():
            raise ValueError(f"the member `{label}` gave a prediction that is not finite")
        return prediction
