"""What the built-in models have in common."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from causaldsl.kit import Array

Note = tuple[str, tuple[int, ...]]


class MeanModel:
    """A model of E(y | x). For a 0/1 target that mean is the probability of a 1."""

    def predict(self, X: Array) -> Array:
        raise NotImplementedError

    def predict_proba(self, X: Array) -> Array:
        risk = np.clip(self.predict(X), 0.0, 1.0)
        return np.array([1 - risk, risk]).T


def fit_notes(redundant: Iterable[int], converged: bool = True, separating: Iterable[int] = ()) -> list[Note]:
    """What an unpenalised fit has to say about its columns."""
    notes: list[Note] = []
    if left_out := tuple(sorted(set(map(int, redundant)))):
        notes.append(("{columns} adds nothing to the other terms and was left out", left_out))
    if growing := tuple(sorted(set(map(int, separating)))):
        notes.append(
            ("{columns} predicts some rows perfectly (separation), so their fitted values are extreme", growing)
        )
    elif not converged:
        notes.append(("the fit did not converge", ()))
    return notes
