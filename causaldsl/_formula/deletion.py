"""How a fitted model moves when one row or cluster is deleted, in closed form.

For a generalised linear model with information H, score r and leverage h, the coefficients less those without row i
are H^-1 x_i r_i / (1 - h_i) (Pregibon 1981). Without a cluster they are (H - H_g)^-1 X_g' r_g.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from causaldsl._bind.sample import Sample
from causaldsl._formula.models import rows_of
from causaldsl._numerics.arrays import (
    Array,
    blocks,
    centred_gram,
    centred_product,
    centred_products,
    centred_totals,
    inverse_root,
)
from causaldsl._numerics.glm import GlmFit

_ALONE = 1e-7
"""A unit within this of leverage 1 alone determines a coefficient, and deleting it leaves the others as they are."""


def inflation_of(leverage: Array) -> Array:
    """1 / (1 - h)."""
    rest = 1 - leverage
    if rest.min(initial=1) > _ALONE:
        return np.reciprocal(rest, out=rest)
    return np.divide(1, rest, out=np.zeros_like(rest), where=rest > _ALONE)


@dataclass(eq=False)
class Geometry:
    """A model's information and leverages. For least squares they do not depend on the outcome, and are shared."""

    sample: Sample
    x: Array
    train: Array
    information: Array
    centre: Array
    root: Array
    """R with R R' = H^-1, for the columns [1, x - centre]."""

    @staticmethod
    def of(sample: Sample, x: Array, train: Array, information: Array, redundant: Sequence[int]) -> Geometry:
        own = rows_of(x, train)
        centre = information @ own / information.sum()
        gram = centred_gram(own, centre, information)
        unused = [j + 1 for j in redundant]
        gram[unused] = gram[:, unused] = 0
        return Geometry(sample, x, train, information, centre, inverse_root(gram)[0])

    def whitened(self, x: Array) -> Array:
        """Rows in the coordinates in which H is the identity."""
        return centred_product(x, self.centre, self.root)

    def solve(self, gradient: Array) -> Array:
        """H^-1 times the gradient."""
        return self.root @ (self.root.T @ gradient)

    def reach(self, x_new: Array) -> Array:
        """For each training row, x_new' H^-1 x. Only the columns that the arm enters add to x' H^-1 x."""
        if x_new is self.x:
            return self._own_reach
        reach, changed = self._own_reach.copy(), np.flatnonzero((x_new != self.x).any(axis=0))
        inverse = self.root @ self.root[changed + 1].T
        for block in blocks(len(reach), self.x.shape[1]):
            own, new = self.x.take(self.train[block], axis=0), x_new[np.ix_(self.train[block], changed)]
            reach[block] += np.vecdot(new - own[:, changed], centred_product(own, self.centre, inverse))
        return reach

    @cached_property
    def _own_reach(self) -> Array:
        reach = np.empty(len(self.train))
        for block in blocks(len(reach), self.x.shape[1]):
            # `whitened`, transposed so that the sums run along memory.
            whitened = centred_products(self.x.take(self.train[block], axis=0), self.centre, self.root.T)
            reach[block] = np.einsum("ij,ij->j", whitened, whitened)
        return reach

    @cached_property
    def inflation(self) -> Array:
        """1 / (1 - h) for each training row."""
        return inflation_of(self.information * self._own_reach)

    @cached_property
    def clusters(self) -> list[tuple[Array, Array, Array, Array]]:
        """For the clusters of each size: their codes, their rows, and the axes and sizes of their leverage."""
        assert self.sample.unit is not None
        cluster = self.sample.unit[self.train]
        order = np.argsort(cluster, kind="stable")
        codes, starts, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
        batches = []
        for size in np.unique(sizes):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            z = self.whitened(self.x[self.train[rows]]) * np.sqrt(self.information[rows])[..., None]
            _, singular, axes = np.linalg.svd(z, full_matrices=False)
            batches.append((codes[sizes == size], rows, axes, inflation_of(singular**2) - 1))
        return batches

    @cached_property
    def alone(self) -> tuple[Array, Array]:
        """The whitened directions along which a unit has leverage 1, one a row, and those units."""
        if self.sample.unit is not None:
            found = [
                (axes[excess == -1], codes[np.nonzero(excess == -1)[0]]) for codes, _, axes, excess in self.clusters
            ]
            return np.concatenate([axes for axes, _ in found]), np.concatenate([units for _, units in found])
        own = np.flatnonzero(self.inflation == 0)
        return self.whitened(self.x[self.train[own]]) * np.sqrt(self.information[own, None]), self.train[own]

    def unseen_errors(self, x_new: Array) -> Array:
        """The units that alone determine other units' predictions. Their residuals are 0, whatever their errors."""
        directions, units = self.alone
        if not len(units):
            return units
        moves = centred_product(x_new, self.centre, self.root @ directions.T)
        moved = np.abs(moves, out=moves) > 1e-4 / np.sqrt(self.information.mean())
        others = self.sample.by_row(np.arange(self.sample.units))[:, None] != units
        return np.unique(units[(moved & others).any(axis=0)])

    def without_clusters(self, score: Array) -> Array:
        """For each cluster, the coefficients less those without it."""
        change = np.zeros((self.sample.units, self.root.shape[1]))
        for codes, rows, axes, excess in self.clusters:
            total = np.einsum("gi,gij->gj", score[rows], self.whitened(self.x[self.train[rows]]))
            change[codes] = total + np.einsum("gk,gkj->gj", excess * np.einsum("gkj,gj->gk", axes, total), axes)
        return change @ self.root.T


class GlmDeletion:
    """One fitted model's response to deleting each unit. Without `leverage` it is the first-order response."""

    def __init__(self, glm: GlmFit, geometry: Geometry, score: Callable[[], Array], leverage: bool) -> None:
        self.glm, self.geometry, self._sample = glm, geometry, geometry.sample
        self._training_score, self.leverage = score, leverage

    @cached_property
    def by_cluster(self) -> Array | None:
        deletes_clusters = self.leverage and self._sample.unit is not None
        return self.geometry.without_clusters(self._training_score()) if deletes_clusters else None

    @cached_property
    def score(self) -> Array:
        """For every row, with its leverage."""
        geometry, own, score = self.geometry, self._training_score(), np.zeros(len(self._sample))
        score[geometry.train] = own * geometry.inflation if self.leverage else own
        del self._training_score
        return score

    def gradient(self, x: Array, sensitivity: Array) -> Array:
        """The derivative in the coefficients of the sum of `sensitivity` times the linear predictor at x."""
        return centred_totals(x, self.geometry.centre, sensitivity)

    def effect(self, gradient: Array) -> Array:
        """Each unit's effect on a function of the coefficients with this gradient."""
        if self.by_cluster is not None:
            return self.by_cluster @ gradient
        geometry = self.geometry
        rows = centred_product(geometry.x, geometry.centre, geometry.solve(gradient))
        rows *= self.score
        return self._sample.by_unit(rows)

    def through_target(self, gradient: Array) -> Array:
        """The derivative of the same function in each training row's target."""
        geometry, family = self.geometry, self.glm.family
        x = rows_of(geometry.x, geometry.train)
        eta = self.glm.linear_predictor(x)
        moved = centred_product(x, geometry.centre, geometry.solve(gradient))
        moved *= family.working(family.mean(eta) + 1, eta, family.mean(eta))[0]
        return moved if self._sample.weights is None else moved * self._sample.weights[geometry.train]

    def own_change(self, x_new: Array) -> Array:
        """Each row's linear predictor less that from the model without its unit."""
        geometry = self.geometry
        if self.by_cluster is not None:
            change = self._sample.by_row(self.by_cluster)
            return change[:, 0] + np.einsum("ij,ij->i", x_new - geometry.centre, change[:, 1:])
        change = self.score.copy()
        change[geometry.train] *= geometry.reach(x_new)
        return change


@dataclass(frozen=True, eq=False)
class FoldPart:
    """One fold's model, with the rows that it predicts and the slope of each prediction in its linear predictor."""

    deletion: GlmDeletion
    test: Array | None
    x: Array
    """The columns of those rows."""
    slope: Array | float

    def gradient(self, sensitivity: Array) -> Array:
        """`sensitivity` covers this fold's rows."""
        return self.deletion.gradient(self.x, sensitivity * self.slope)


@dataclass(frozen=True, eq=False)
class GlmSource:
    """The predictions of a generalised linear model, or of one for each fold."""

    parts: Sequence[FoldPart]

    def effect(self, sensitivity: Array) -> Array:
        effects = (part.deletion.effect(part.gradient(rows_of(sensitivity, part.test))) for part in self.parts)
        return reduce(np.add, effects)
