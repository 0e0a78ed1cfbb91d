"""Stacked estimating equations, and each row's effect on what solves them.

Each model and each mean is one equation, which may read the solutions of earlier ones. Working back through them
gives the sandwich (Stefanski and Boos 2002). With `deleting`, each unit's effect is instead one Newton step to the
solution without it, which is the jackknife in closed form.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array, centred_gram, centred_product, centred_totals, inverse_root
from causaldsl._numerics.glm import GlmFit

_SATURATED = 1e-6
_SMALLEST_REST = 1e-3
_MOST_CELLS = 1 << 24
"""Beyond so many entries in the clusters' information matrices, a cluster's rows are deleted one by one."""


@dataclass(frozen=True, eq=False)
class _Scalar:
    """A number that many rows may read."""

    deviations: Array
    is_deferred: bool


@dataclass(frozen=True, eq=False)
class _Regression:
    x: Array
    x_new: Array
    centre: Array
    inverse: Array
    """Of the information."""
    slope: Array
    """Of each prediction in its linear predictor."""
    score: Array
    target: Rows
    pull: Array
    """The slope of each row's score in its target. Like the score, it is 0 outside the training rows."""
    by_cluster: tuple[Array, Array] | None
    """Where whole clusters are deleted: a row of each, and the change in the coefficients."""

    def back(self, sensitivity: Array) -> tuple[Array, Array]:
        """Each row's effect through this model, and the sensitivity to its target."""
        gradient = centred_totals(self.x_new, self.centre, sensitivity * self.slope)
        direction = centred_product(self.x, self.centre, self.inverse @ gradient)
        own = direction * self.score
        if self.by_cluster:
            own = np.bincount(self.by_cluster[0], self.by_cluster[1] @ gradient, len(own))
        return own, direction * self.pull


@dataclass(eq=False)
class Equations:
    weights: Array
    cluster: Array | None
    """Codes from 0. None where each row is a unit."""
    errors: bool
    deleting: bool
    _models: list[_Regression] = field(default_factory=list)

    def _of_units(self, values: Array) -> Array:
        return values if self.cluster is None else np.bincount(self.cluster, values)[self.cluster]

    def solution(self, value: float, score: Rows, slopes: Array, deferred: bool = False) -> Rows:
        """A number that makes the weighted sum of `score` 0. `slopes` are the rates at which the scores fall in it."""
        if not self.errors:
            return Rows(np.asarray(value))
        share = self.weights / (self.weights @ slopes)
        found = share * (score.value if score.held_out is None else score.held_out)
        found += self._effects({source: share * partial for source, partial in score.partials.items()})
        if self.deleting and not deferred:
            found /= np.maximum(1 - self._of_units(share * slopes), _SMALLEST_REST)
        return Rows(np.asarray(value), {_Scalar(found, deferred): 1.0})  # type: ignore[dict-item]

    def mean(self, values: Rows, weights: Rows, deferred: bool = False) -> Rows:
        """The weighted mean. If it is `deferred`, the caller allows for each deleted unit's share of the weights."""
        mass = self.weights * weights.value
        value = mass @ values.value / mass.sum()
        return self.solution(value, (values - value) * weights, weights.value, deferred)

    def regression(self, glm: GlmFit, x: Array, x_new: Array, train: Array, target: Rows) -> Rows:
        """The predictions of a model of `target` that was fitted to the rows where `train` is true."""
        family, eta = glm.family, glm.linear_predictor(x)
        mu, new = family.mean(eta), eta if x_new is x else glm.linear_predictor(x_new)
        value = mu if x_new is x else family.mean(new)
        score, information = family.working(target.value, eta, mu)
        slope, counts = family.slope(new, value), self.weights * train
        if not glm.converged:
            # Rows predicted perfectly hold no information. What rounding leaves of it would be inverted.
            counts, slope = counts * (information > _SATURATED), slope * (slope > _SATURATED)
            if not counts.any():
                return Rows(value)
        pull = counts if family.canonical else counts * information / family.slope(eta, mu)
        score, information = score * counts, information * counts
        root = inverse_root(centred_gram(x, glm.centre, information))[0]
        held_out = by_cluster = None
        if self.deleting:
            z = (x - glm.centre) @ root[1:] + root[0]
            z_new = z if x_new is x else (x_new - glm.centre) @ root[1:] + root[0]
            if self.cluster is None or (self.cluster.max() + 1) * z.shape[1] ** 2 > _MOST_CELLS:
                score = score / np.maximum(1 - information * np.einsum("ij,ij->i", z, z), _SMALLEST_REST)
                held_out = family.mean(new - score * np.einsum("ij,ij->i", z, z_new))
            else:
                changes = _without_clusters(z, score, information, self.cluster)
                held_out = family.mean(new - np.einsum("ij,ij->i", z_new, changes[self.cluster]))
                by_cluster = np.unique(self.cluster, return_index=True)[1], changes @ root.T
        equation = _Regression(x, x_new, glm.centre, root @ root.T, slope, score, target, pull, by_cluster)
        self._models.append(equation)
        return Rows(value, {equation: 1.0}, held_out)  # type: ignore[dict-item]

    def _effects(self, sensitivities: dict[Any, Any]) -> Array:
        """Each row's effect on a sum with these slopes in the predictions, from the last model back to the first."""
        total = np.zeros(len(self.weights))
        for model in reversed(self._models):
            if model in sensitivities:
                own, pull = model.back(sensitivities.pop(model))
                total += own
                for source, partial in model.target.partials.items():
                    sensitivities[source] = sensitivities.get(source, 0.0) + pull * partial
        return sum((np.sum(slopes) * each.deviations for each, slopes in sensitivities.items()), start=total)

    def deviations(self, estimate: Rows, deferred: bool = False) -> Array:
        """For each row, its part of the estimate less the estimate without its unit: through the means that were
        `deferred`, or else through the rest."""
        partials: Any = estimate.partials
        return self._effects({each: slope for each, slope in partials.items() if each.is_deferred == deferred})


def _without_clusters(z: Array, score: Array, information: Array, cluster: Array) -> Array:
    """(I - H_g)⁻¹ s_g for each cluster, in coordinates `z` in which the information is the identity."""
    order = np.argsort(cluster, kind="stable")
    starts, z = np.searchsorted(cluster[order], np.arange(cluster.max() + 1)), z[order]
    totals = np.add.reduceat(z * score[order, None], starts)
    own = np.stack([np.add.reduceat(z * (each * information[order])[:, None], starts) for each in z.T], axis=1)
    # A direction that one cluster alone determines has no score, and the ridge keeps it at 0.
    return np.linalg.solve((1 + _SATURATED) * np.eye(z.shape[1]) - own, totals[..., None])[..., 0]
