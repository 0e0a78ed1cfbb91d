"""What the learners that tune themselves share: a sample free of units, and inner folds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from causaldsl.kit import Array, OtherArms
from causaldsl_builtin.learners.model import MeanModel


@dataclass(frozen=True, eq=False)
class Training:
    """Training rows. Columns and a continuous y have mean 0 and variance 1; weights have mean 1."""

    x: Array
    y: Array
    weight: Array
    group: Array
    """Each row's cluster, numbered from 0."""


@dataclass(frozen=True, eq=False)
class AllArms(Training):
    """One arm's training rows, and after them the other arms', on the same scale."""

    arms: Array
    """A 0/1 column for each of the other arms."""


def number_groups(groups: Array | None, rows: int) -> Array:
    """Cluster ids as 0, 1, 2 and so on. Without ids each row is its own cluster."""
    group = np.arange(rows) if groups is None else np.unique(groups, return_inverse=True)[1]
    if not group.any():
        raise ValueError(
            "this learner tunes itself on held-out rows, which needs at least 2 clusters, but its training rows "
            "are all from one; use glm"
        )
    return group


def held_out(y: Array, group: Array, folds: int, binary: bool, rng: np.random.Generator) -> Array:
    """A folds x rows table, true where the row is held out. Clusters stay whole, and events are dealt evenly."""
    clusters = group.max() + 1
    order = rng.permutation(clusters)
    if binary:
        order = order[np.argsort((np.bincount(group, y) / np.bincount(group))[order], kind="stable")]
    fold = np.empty(clusters, dtype=np.intp)
    fold[order] = np.arange(clusters) % folds
    return fold[group] == np.arange(min(folds, clusters))[:, None]


def mean_at(eta: Array, binary: bool) -> Array:
    """The inverse link: logistic for a 0/1 target, otherwise the identity."""
    return 1 / (1 + np.exp(-np.clip(eta, -30, 30))) if binary else eta


def link_at(mean: Array, binary: bool) -> Array:
    """The link. A probability of 0 or 1 is first moved a little inwards."""
    if not binary:
        return mean
    mean = np.clip(mean, 1e-4, 1 - 1e-4)
    return np.log(mean / (1 - mean))


def loss_at(eta: Array, y: Array, binary: bool) -> Array:
    """Each row's log loss for a 0/1 target, otherwise half its squared error."""
    if binary:
        return np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0) - y * eta
    return (y - eta) ** 2 / 2


def null_predictor(y: Array, weight: Array, binary: bool) -> Array:
    """The best constant on the link scale, for each row of `weight`. It is finite where a fold has no event."""
    total = weight.sum(axis=-1)
    mean = weight @ y / total
    if not binary:
        return mean
    mean = np.clip(mean, 0.01 / len(y), 1 - 0.01 / len(y))
    return np.log(mean / (1 - mean))


def _centre_and_spread(values: Array, weight: Array) -> tuple[Array, Array]:
    centre = values[0] + weight @ (values - values[0]) / len(values)
    return centre, np.sqrt(weight @ (values - centre) ** 2 / len(values))


@dataclass(eq=False, kw_only=True)
class FlexibleModel(MeanModel):
    """Standardises the data and drops constant columns. Subclasses give `_learn` and `_mean` on that scale."""

    binary: bool = False
    random_state: int | None = 0

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None, groups: Array | None = None) -> Self:
        if sample := self._standardised(X, y, sample_weight, groups):
            self._learn(sample, np.random.default_rng(self.random_state))
        return self

    def _standardised(self, X: Array, y: Array, sample_weight: Array | None, groups: Array | None) -> Training | None:
        """None where there is nothing to learn."""
        y = np.asarray(y, dtype=float)
        weight = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if not (used := weight > 0).all():
            return self._standardised(X[used], y[used], weight[used], None if groups is None else groups[used])
        weight = weight / weight.mean()
        centre, spread = _centre_and_spread(X, weight)
        self._columns = np.flatnonzero(spread > 1e-14 * np.abs(centre))
        self._centre, self._spread = centre[self._columns], spread[self._columns]
        self._origin, self._unit = map(float, _centre_and_spread(y, weight))
        self._constant = not (self._columns.size and self._unit)
        if self._constant:
            return None
        if self.binary:
            self._origin, self._unit = 0.0, 1.0
        return Training(self._scaled(X), (y - self._origin) / self._unit, weight, number_groups(groups, len(y)))

    def predict(self, X: Array) -> Array:
        if self._constant or not len(X):
            return np.full(len(X), self._origin)
        return self._origin + self._unit * self._mean(self._scaled(X))

    def _scaled(self, X: Array) -> Array:
        return np.ascontiguousarray((X[:, self._columns] - self._centre) / self._spread)

    def _learn(self, sample: Training, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _mean(self, x: Array) -> Array:
        raise NotImplementedError


class SelectingModel(FlexibleModel):
    """A model that chooses terms and then fits them. The other arms help it to choose, and have no part in the fit."""

    def fit(
        self,
        X: Array,
        y: Array,
        sample_weight: Array | None = None,
        groups: Array | None = None,
        other_arms: OtherArms | None = None,
    ) -> Self:
        if sample := self._standardised(X, y, sample_weight, groups):
            everyone = None if other_arms is None else self._all_arms(X, y, sample_weight, groups, other_arms)
            self._select_and_fit(sample, everyone, np.random.default_rng(self.random_state))
        return self

    def _all_arms(
        self, X: Array, y: Array, weight: Array | None, groups: Array | None, other: OtherArms
    ) -> AllArms | None:
        arm = np.append(np.full(len(y), -1), other.arm)
        weight = np.ones(len(arm)) if weight is None else np.append(weight, np.asarray(other.sample_weight))
        used = weight > 0
        if not used[len(y) :].any():
            return None
        groups = None if groups is None else np.append(groups, np.asarray(other.groups))[used]
        return AllArms(
            self._scaled(np.vstack([X, other.X])[used]),
            (np.append(y, other.y)[used] - self._origin) / self._unit,
            weight[used] / weight[used].mean(),
            number_groups(groups, used.sum()),
            (arm[used, None] == np.unique(arm[used])[1:]) * 1.0,
        )

    def _select_and_fit(self, sample: Training, everyone: AllArms | None, rng: np.random.Generator) -> None:
        raise NotImplementedError
