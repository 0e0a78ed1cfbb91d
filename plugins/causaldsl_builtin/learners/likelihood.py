"""What the distribution and pair models share: a well-conditioned basis for their columns, and Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array, fit_glm

_STEPS = 100
_FLAT = 1e-13


def shares(weight: Array | None, rows: int) -> Array:
    """Weights that sum to 1."""
    return np.full(rows, 1 / rows) if weight is None else weight / weight.sum()


class ModelBasis:
    """Maps x to [1, z], where z spans the independent columns of x and is orthonormal under the weights `share`."""

    def __init__(self, x: Array, share: Array) -> None:
        self.redundant = fit_glm(x, np.zeros(len(x)), "linear", share).redundant
        self._kept = np.delete(np.arange(x.shape[1]), list(self.redundant))
        self._centre = share @ x[:, self._kept]
        upper = np.linalg.qr((x[:, self._kept] - self._centre) * np.sqrt(share)[:, None], mode="r")
        self._spread = np.linalg.norm(upper, axis=0)
        self._whiten = np.linalg.inv(upper * np.sign(np.diag(upper))[:, None])

    def __call__(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), (x[:, self._kept] - self._centre) @ self._whiten])

    def growing(self, steps: Array) -> Array:
        """The columns of x that most of a change in the coefficients of z falls on. `steps` has a row for each set."""
        growth = np.abs(steps @ self._whiten.T * self._spread).max(axis=0, initial=0)
        return self._kept[growth > max(0.2 * growth.max(initial=0), 1e-4)]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A mean log-likelihood at some parameters, each row's share of its gradient, and minus its Hessian."""

    value: float
    scores: Array
    information: Array

    def solve(self, right: Array) -> Array:
        """H^-1 right. Under separation H tends to be singular, and the small ridge keeps this finite."""
        return np.linalg.solve(self.information + 1e-14 * np.eye(len(self.information)), right)


@dataclass(frozen=True, eq=False)
class Maximum:
    parameters: Array
    influence: Array
    """H^-1 s_i for each row."""
    drift: Array
    """Zero; or where the likelihood has no maximum, the direction in which the parameters were still moving."""


def maximise(expand: Callable[[Array], Expansion | None], start: Array) -> Maximum:
    """Newton's method with step halving, for a concave likelihood. `expand` gives None outside its domain."""
    parameters, here = start, expand(start)
    assert here is not None
    for _ in range(_STEPS):
        score = here.scores.sum(axis=0)
        step = here.solve(score)
        if abs(step @ score) < _FLAT:
            # Near a true maximum this last step is tiny, and needs no check.
            if np.abs(step).max(initial=0) < 1e-3:
                return Maximum(parameters + step, here.solve(here.scores.T).T, np.zeros_like(step))
            break
        for halvings in range(50):
            trial = parameters + step / 2**halvings
            there = expand(trial)
            if there is not None and there.value > here.value - _FLAT / 10:
                parameters, here = trial, there
                break
        else:
            break
    return Maximum(parameters, here.solve(here.scores.T).T, step)
